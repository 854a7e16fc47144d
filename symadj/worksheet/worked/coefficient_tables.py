"""The coefficient table, and the normal or correlate equations that its brackets form."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from symadj.worksheet.hand.decimals import result
from symadj.worksheet.hand.schemes import NOUGHT, Decimals
from symadj.worksheet.hand.working import Working
from symadj.worksheet.sections.sheet import signed_sum
from symadj.worksheet.typesetting.document import Blocks, Heading, Paragraph, Row, Tabular, formulas, lead
from symadj.worksheet.typesetting.markup import math
from symadj.worksheet.typesetting.symbols import subscripted

MOST_WRITTEN_OUT = 4  # equations that are written term by term


def coefficient_table(working: Working) -> Blocks:
    yield Heading("The coefficient table")
    if working.units.exponent:
        sheet = working.sheet
        yield Paragraph(
            f"In this calculation ${sheet.m0}$ and ${sheet.sigma0}$ are counted in units of"
            f" $10^{{{working.units.exponent}}}$,"
            f" and so ${sheet.pvv}$ in units of $10^{{{2 * working.units.exponent}}}$."
        )
    if working.by_correlates:
        yield from _of_conditions(working)
        return
    if working.system.form == "general":
        yield from _equation_weights(working)
    elif is_correlated(working):
        yield from observation_cofactors(working)
    if len(working.system.blocks) < len(working.system.rows):
        yield from _weight_matrix(working)
    yield from _of_unknowns(working) if working.increments else ()
    yield from _constraints(working)


def is_correlated(working: Working) -> bool:
    return len(working.given.observation_blocks) < len(working.taylor.observations)


def _by_blocks(name: str, labels: Sequence[str], matrix: Decimals, blocks: list[list[int]]) -> Tabular:
    rows = [
        Row([labels[i], *map(result, matrix[i, block])], ruled=i == block[0] and block is not blocks[0])
        for block in blocks
        if len(block) > 1
        for i in block
    ]
    return Tabular(name, [], rows)


def observation_cofactors(working: Working) -> Blocks:
    """Those of the correlated observations."""
    sheet, given = working.sheet, working.given
    if is_correlated(working):
        yield lead(
            sheet.indexed(
                rf"Correlated observations have the cofactors ${sheet.q}_{{ij}} = \operatorname{{corr}}_{{ij}}"
                rf"\sqrt{{{sheet.q}_i {sheet.q}_j}}$, where ${sheet.q} ="
                rf" 1/{sheet.p}$. They form these blocks of the matrix"
                r" $\mathbf Q$, with the columns in the order of the rows:"
            )
        )
        labels = [sheet.label(*each) for each in working.taylor.observations]
        yield _by_blocks("cofactors", labels, given.cofactors, given.observation_blocks)


def _weight_matrix(working: Working) -> Blocks:
    system, given = working.system, working.given
    labels = [working.row_label(place) for place in range(len(system.rows))]
    if system.form == "general":
        yield lead(r"Equations that share errors form these blocks of $\mathbf M = \mathbf B\mathbf Q\mathbf B^\top$:")
        yield _by_blocks("equation-cofactors", labels, given.equation_cofactors, system.blocks)
    double = _double_sum(working)
    yield lead(r"Their inverses are the blocks of the weight matrix $\mathbf P$." + working.sheet.either(double, ""))
    yield _by_blocks("weights", labels, given.weights, system.blocks)


def _double_sum(working: Working) -> str:
    weight, (a, b) = working.weight, [*working.letters, *[working.absolute] * 2][:2]
    terms = rf"{weight}_{{ij}}\,{subscripted(a, 'i')} {subscripted(b, 'j')}"
    double = working.sheet.indexed(rf"\sum_i\sum_j {terms}")
    return f" A bracket is then the double sum ${working.sheet.bracket(weight, a, b)} = {double}$."


def _equation_weights(working: Working) -> Blocks:
    sheet, given = working.sheet, working.given
    b, m = sheet.names.own("B"), sheet.names.own("M")
    yield from observation_cofactors(working)
    cofactor = sheet.indexed(r"(\mathbf B\mathbf Q\mathbf B^\top)_{ii}")
    cofactor = cofactor if is_correlated(working) else sheet.either(sheet.bracket(sheet.q, b, b), cofactor)
    yield lead(
        f"Let ${b}$ be the coefficient of a correction, and ${sheet.q} = 1/{sheet.p}$. An equation's"
        " corrections together"
        f" act as those of one observation, with the cofactor ${m} = {cofactor}$."
        + f" Its weight is ${working.weight} = 1/{m}$."
        * (len(working.system.blocks) == len(working.system.rows))
    )
    rows = []
    for place, coefficients in enumerate(given.by_observations):
        for order, i in enumerate(np.flatnonzero(coefficients)):
            cells = [sheet.label(*working.taylor.observations[i], with_keys=False)]
            cells += [result(coefficients[i]), result(given.cofactors[i, i])]
            own = [result(given.equation_cofactors[place, place]), result(-given.absolute[place])]
            rows.append(Row(["", *cells] if order else [working.row_label(place), *cells, *own]))
    heads = ["equation", "", math(b), math(sheet.q), math(m), math(sheet.w)]
    yield Tabular("equations", [heads], rows, labels=2)


def _sum_column(working: Working) -> str:
    return f" The sum ${working.sheet.s}$ of each row is carried along, and will check the arithmetic."


def _of_unknowns(working: Working) -> Blocks:
    sheet, given, system = working.sheet, working.given, working.system
    text = "Each equation gives a row: its weight, the whole coefficient of each increment, and"
    text += f" ${sheet.l} = -{sheet.w}$." if system.form == "general" else " the absolute term."
    text += sheet.either(
        "", r" These are the diagonal of $\mathbf P$, the matrix $\mathbf A$ and the vector $\mathbf l$."
    )
    text += _sum_column(working)
    yield from _common_parts(working)
    labels = [working.row_label(place) for place in range(len(system.rows))]
    weights = list(np.diag(given.weights))
    if system.singular:
        text += (
            " These rows alone would leave a pivot zero. So each constraint is added as a row of weight 1,"
            " which changes"
            " no result, since it will be met exactly."
        )
        labels += working.constraint_labels()
        weights += [Decimal(1)] * system.constraint_count
    rows = [
        Row([label, result(p), *map(result, row)]) for label, p, row in zip(labels, weights, given.table, strict=True)
    ]
    rows.append(Row(["sum", "", *map(result, given.table.sum(0))], ruled=True))
    letters = ["", math(working.weight), *map(math, working.letters), math(sheet.l), math(sheet.s)]
    yield lead(text)
    yield Tabular("coefficients", [letters, ["", "", *map(math, working.increments)]], rows)


def _common_parts(working: Working) -> Blocks:
    sheet, common = working.sheet, working.system.common
    if not common.any():
        return
    lines = []
    for place in np.flatnonzero(common.any(1)):
        terms = [(False, sheet.increment(sheet.symbol(*working.taylor.unknowns[place])))]
        terms += [
            (e < 0, rf"{result(abs(e))}\,{name}")
            for e, name in zip(common[place], working.increments, strict=True)
            if e
        ]
        lines.append(f"{working.increments[place]} = {signed_sum(terms)}")
    yield lead(
        "Some coefficients hardly differ from row to row, which would cost many figures. So their common part is taken"
        f" out of them, and goes into {'a new unknown' if len(lines) == 1 else 'new unknowns'}:"
    )
    yield formulas(*lines)


def _constraints(working: Working) -> Blocks:
    sheet, given, system = working.sheet, working.given, working.system
    if not system.constraint_count:
        return
    text = f"Each constraint gets a correlate. Its coefficients ${sheet.names.own('C')}_j$ times the increments, plus"
    text += f" ${sheet.w}$, must make zero."
    if len(system.datum):
        text += (
            " The datum asks for the least sum of squared changes to its given values. So those changes must have no"
            " part in any motion that the observations leave free, and each such motion gives a constraint."
        )
    cells = zip(
        working.constraint_labels(), working.correlates, given.constraints, given.constraint_misclosures, strict=True
    )
    rows = [Row([label, math(k), *map(result, row), result(w)]) for label, k, row, w in cells]
    yield lead(text)
    yield Tabular("constraints", [["", "", *map(math, working.increments), math(sheet.w)]], rows, labels=2)


def _of_conditions(working: Working) -> Blocks:
    sheet, given = working.sheet, working.given
    yield from observation_cofactors(working)
    text = (
        f"Each observation gives a row: ${sheet.q} = 1/{sheet.p}$, and the whole coefficient of its correction in each"
    )
    text += f" condition. The misclosures ${sheet.w}$ stand beneath."
    text += sheet.either(
        "", r" These are the diagonal of $\mathbf Q$, the matrix $\mathbf B^\top$ and the vector $\mathbf w$."
    )
    if is_correlated(working):
        text += sheet.either(_double_sum(working), "")
    yield lead(text + _sum_column(working))
    cells = zip(working.taylor.observations, np.diag(given.cofactors), given.table, strict=True)
    rows = [Row([sheet.label(*cell), result(q), *map(result, row)]) for cell, q, row in cells]
    rows.append(Row(["sum", "", *map(result, given.table.sum(0))], ruled=True))
    rows.append(Row([math(sheet.w), "", *map(result, -given.absolute)]))
    equations = [working.taylor.equations[each] for each in working.system.rows]
    numbers = [sheet.equation_label(*e) if e.equation.table else sheet.equation_number(e.equation) for e in equations]
    yield Tabular(
        "coefficients", [["", math(sheet.q), *map(math, working.letters), math(sheet.s)], ["", "", *numbers]], rows
    )


def normal_equations(working: Working) -> Blocks:
    sheet, size = working.sheet, working.system.size
    plural = "s" * (size > 1)
    if working.by_correlates:
        yield Heading(f"The correlate equation{plural}")
        yield lead(
            f"Each condition gets a correlate ${sheet.k}$. The least ${sheet.pvv}$ under the conditions asks for"
        )
    else:
        yield Heading(f"The normal equation{plural}")
        border = " The constraints bring in their correlates." * bool(working.system.constraint_count)
        yield lead(f"Where ${sheet.pvv}$ is least, its derivatives by the increments vanish.{border} That gives")
    yield formulas(*_in_letters(working))
    yield from _brackets(working)
    if size <= MOST_WRITTEN_OUT:
        yield lead("In numbers:")
        yield formulas(*(_in_numbers(working, row) for row in working.calculation.scheme.system[:size]))


def _in_letters(working: Working) -> list[str]:
    sheet, size, count = working.sheet, working.system.size, len(working.letters)
    if sheet.in_matrices:
        if working.by_correlates:
            return [r"\mathbf M\mathbf k + \mathbf w = \mathbf 0,\qquad \mathbf M = \mathbf B\mathbf Q\mathbf B^\top"]
        border = r" + \mathbf C^\top\mathbf k" * (size > count)
        normal = (
            rf"\mathbf N\mathbf x{border} = \mathbf A^\top\mathbf P\mathbf l,\qquad \mathbf N = \mathbf"
            r" A^\top\mathbf P\mathbf A"
        )
        return [normal] + [r"\mathbf C\mathbf x = -\mathbf w"] * (size > count)
    shown: list[int | None] = [*range(count)] if count <= MOST_WRITTEN_OUT else [0, 1, None, count - 1]
    lines = []
    for i in shown:
        if i is None:
            lines.append(r"\cdots")
            continue
        terms = [
            r"\cdots" if j is None else rf"{working.element(*sorted((i, j)))}\,{working.solved_for[j]}" for j in shown
        ]
        if working.by_correlates:
            number = sheet.equation_index(working.taylor.equations[working.system.rows[i]].equation)
            is_single = all(each.table is None for each in sheet.model.equations)
            index = (number if is_single else str(i + 1)) if len(working.taylor.equations) > 1 else ""
            lines.append(f"{' + '.join(terms)} + {subscripted(sheet.w, index) if index else sheet.w} = 0")
        else:
            terms += [rf"[{sheet.names.own('C')}_{{{i + 1}}} {sheet.k}]"] * (size > count)
            lines.append(f"{' + '.join(terms)} = {working.element(i, size)}")
    if size > count:
        c = sheet.names.own("C")
        terms = [r"\cdots" if j is None else rf"{c}_{{{j + 1}}}\,{working.solved_for[j]}" for j in shown]
        lines.append(rf"{' + '.join(terms)} = -{sheet.w}\quad\text{{for each constraint}}")
    return lines


def _brackets(working: Working) -> Blocks:
    sheet, brackets = working.sheet, working.calculation.brackets
    letters = [*working.letters, *[sheet.l] * (not working.by_correlates)]
    count = len(letters)
    decimals = working.calculation.decimals
    yield lead(
        f"{sheet.either('The brackets are', 'The elements are')} the weighted sums of products of two columns, to"
        f" {decimals} decimal{'s' * (decimals != 1)}. They are symmetric, so a row is read down to the"
        " diagonal and then"
        f" across. The product with ${sheet.s}$ must equal the sum of that row."
    )
    rows = []
    for i, letter in enumerate(letters):
        total = sum(brackets[i, :count], NOUGHT)
        cells = [*[""] * i, *map(result, brackets[i, i:]), result(total), result(total - brackets[i, count])]
        rows.append(Row([math(sheet.either(f"[{working.weight} {letter}", letter)), *cells]))
    heads = [math(sheet.either(f"{each}]", each)) for each in (*letters, sheet.s)]
    yield Tabular("brackets", [["", *heads, "sum", "difference"]], rows)


def _in_numbers(working: Working, row: Decimals) -> str:
    size = working.system.size
    terms = [(row[j] < 0, rf"{result(abs(row[j]))}\,{working.solved_for[j]}") for j in range(size) if row[j]]
    if working.by_correlates:
        return f"{signed_sum([*terms, (row[size] < 0, result(abs(row[size])))])} = 0"
    return f"{signed_sum(terms)} = {result(row[size])}"
