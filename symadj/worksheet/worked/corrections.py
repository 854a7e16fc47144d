"""The adjusted unknowns, the corrections, [pvv] in three ways, and the error of unit weight."""

from decimal import Decimal

from symadj.report.rounding import magnitude, rounded
from symadj.worksheet.hand.decimals import computed, factor, less_common_parts, result
from symadj.worksheet.hand.schemes import MOST_WITH_PRODUCTS
from symadj.worksheet.hand.working import Working
from symadj.worksheet.hand.working_units import WorkingUnit
from symadj.worksheet.sections.estimators import FOR_THE_LOSS
from symadj.worksheet.sections.sheet import unit_text
from symadj.worksheet.typesetting.document import (
    Blocks,
    Display,
    Heading,
    Line,
    Paragraph,
    Row,
    Tabular,
    formulas,
    in_a_row,
    lead,
)
from symadj.worksheet.typesetting.markup import TIE, math
from symadj.worksheet.worked.coefficient_tables import is_correlated


def corrections(working: Working) -> Blocks:
    yield Heading("Corrections and adjusted values")
    yield from _unknowns(working)
    yield from _row_correlates(working) if working.system.form == "general" else ()
    yield lead(f"The corrections are ${_rule(working)}$:")
    yield _observations(working)
    yield from _orthogonality(working)
    yield from _sum_of_squares(working)
    yield from _unit_error(working) if working.is_last else ()


def last_corrections(last: Working) -> Blocks:
    yield lead("The last step leaves these corrections:")
    yield _observations(last)
    yield from _unit_error(last)


def _unknowns(working: Working) -> Blocks:
    sheet, calculation, rows, lines, values = working.sheet, working.calculation, [], [], []
    for place, cell in enumerate(working.taylor.unknowns):
        decimals = working.unknown_places(place)
        start = working.value(cell, working.given.step.start[place], decimals + 4, trim=True)
        values.append([start, computed(working.value(cell, calculation.adjusted[0][place], decimals))])
    for place, (common, before, after) in enumerate(less_common_parts(values)):
        cell, increment = working.taylor.unknowns[place], calculation.increments[place]
        cells = [common, before, *working.with_unit(cell, increment, sign=True), after, unit_text(cell.subject.unit)]
        rows.append(Row([sheet.label(*cell), *cells]))
        pairs = zip(working.system.common[place], calculation.solved, strict=True)
        if products := [rf"{factor(part)} \cdot {factor(other)}" for part, other in pairs if part]:
            steps = " - ".join([result(calculation.solved[place]), *products])
            lines.append(f"{sheet.increment(sheet.symbol(*cell))} = {steps} = {result(increment)}")
    yield from (lead("The common parts are put back:"), formulas(*lines)) if lines else ()
    if rows:
        yield lead("The increments are added to the approximate values:")
        heads = ["", "common part", "approximate", "increment", "", "adjusted", ""]
        yield Tabular("unknowns", [heads], rows, side_by_side=len(rows) > 7)


def _row_correlates(working: Working) -> Blocks:
    sheet, calculation = working.sheet, working.calculation
    e, terms = (
        sheet.names.own(r"\varepsilon"),
        [rf"{a}\,{x}" for a, x in zip(working.letters, working.increments, strict=True)],
    )
    terms = terms if len(terms) <= 3 else [*terms[:2], r"\cdots"]
    is_plain = len(working.system.blocks) == len(working.system.rows)
    rule = f"{sheet.k} = -{working.weight}\\,{e}" if is_plain else r"\mathbf k = -\mathbf P\boldsymbol\varepsilon"
    if terms:
        left = sheet.either(
            f"{e} = {' + '.join(terms)} - {sheet.l}", r"\boldsymbol\varepsilon = \mathbf A\mathbf x - \mathbf l"
        )
        yield lead(f"Each equation is left with ${left}$ for the corrections to remove. Its correlate is ${rule}$:")
    else:
        yield lead(
            f"No two conditions share an error, so each has its own correlate ${sheet.k} ="
            f" -{working.weight}\\,{sheet.w}$:"
        )
    rows = []
    for place, (misfit, k) in enumerate(zip(calculation.misfits, calculation.correlates, strict=True)):
        weight = result(working.given.weights[place, place]) if is_plain else ""
        rows.append(Row([working.row_label(place), result(misfit), weight, result(k)]))
    heads = ["equation", math(e if terms else sheet.w), math(working.weight), math(sheet.k)]
    yield Tabular("correlates", [heads], rows, side_by_side=True)


def _rule(working: Working) -> str:
    sheet, form = working.sheet, working.system.form
    terms = [rf"{a}\,{x}" for a, x in zip(working.letters, working.solved_for, strict=False)]
    total = " + ".join(terms if len(terms) <= 4 else [*terms[:2], r"\cdots", terms[-1]])
    if form == "observations":
        return sheet.either(f"{sheet.v} = {total} - {sheet.l}", r"\mathbf v = \mathbf A\mathbf x - \mathbf l")
    if sheet.in_matrices or is_correlated(working):
        return r"\mathbf v = \mathbf Q\mathbf B^\top\mathbf k"
    if form == "general":
        return rf"{sheet.v} = {sheet.q}\,[{sheet.names.own('B')} {sheet.k}]"
    return rf"{sheet.v} = {sheet.q}\,({total})" if len(terms) > 1 else rf"{sheet.v} = {sheet.q}\,{total}"


def _observations(working: Working) -> Tabular:
    """Adjusted values are given only for the last step."""
    sheet, calculation, taylor = working.sheet, working.calculation, working.taylor
    squares: dict[int, Decimal] = dict(enumerate(calculation.squares))
    if working.system.form == "observations":
        squares = {taylor.observations.index(working.observed(place)): each for place, each in squares.items()}
    rows, pairs = [], []
    for i, cell in enumerate(taylor.observations):
        decimals = max(calculation.correction_decimals[i], working.typed_places(cell))
        adjusted = working.value(cell, taylor.measured[i] + calculation.adjusted[1][i], decimals)
        pairs.append([working.value(cell, taylor.measured[i], working.typed_places(cell)), computed(adjusted)])
    for i, (cell, pair) in enumerate(zip(taylor.observations, less_common_parts(pairs), strict=True)):
        values = [*pair, unit_text(cell.subject.unit)]
        common, before, after, unit = values if working.is_last else [""] * 4
        cells = [common, before, *working.with_unit(cell, calculation.corrections[i], sign=True), after, unit]
        rows.append(Row([sheet.label(*cell), *cells, result(squares.get(i, Decimal(0)))]))
    rows.append(Row(["sum", *[""] * 6, result(calculation.pvv)], ruled=True))
    square = f"{sheet.p} {sheet.v} {sheet.v}"
    if is_correlated(working):
        weighted = r"\mathbf P\mathbf v" if working.system.form == "observations" else r"\mathbf B^\top\mathbf k"
        square = sheet.indexed(f"{sheet.v}_i({weighted})_i")
    heads = ["", "common part", "measured", math(sheet.v), "", "adjusted", "", math(square)]
    return Tabular(
        "corrections" if working.is_last else "step-corrections",
        [heads],
        rows,
        side_by_side=len(rows) > 12 or not working.is_last,
    )


def _orthogonality(working: Working) -> Blocks:
    sheet, calculation = working.sheet, working.calculation
    if not working.increments:
        return
    lines = []
    for place, (letter, value) in enumerate(zip(working.letters, calculation.orthogonality, strict=True)):
        name = sheet.bracket(sheet.p, letter, sheet.v)
        matrix = r"\mathbf A^\top\mathbf P\mathbf v"
        if working.system.form == "general":
            name, matrix = "-" + sheet.bracket(letter, sheet.k), r"-\mathbf A^\top\mathbf k"
        if working.system.constraint_count:
            name += rf" + [{sheet.names.own('C')}_{{{place + 1}}} {sheet.k}]"
            matrix += r" + \mathbf C^\top\mathbf k"
        decimals = max(0, 4 - magnitude(working.system.scale**2 / working.system.lone_errors[place]))
        lines.append(f"{sheet.either(name, f'({matrix})_{{{place + 1}}}')} = {result(rounded(value, decimals))}")
    yield lead("As a check, these sums must vanish but for rounding:")
    yield in_a_row(lines)


def _sum_of_squares(working: Working) -> Blocks:
    sheet, calculation, scheme = working.sheet, working.calculation, working.calculation.scheme
    size, absolute = scheme.size, scheme.system[:-1, -2]
    products = [rf"{factor(a)} \cdot {factor(x)}" for a, x in zip(absolute, calculation.solution, strict=True)]
    by_solution = calculation.pvv_by_solution
    if working.by_correlates:
        name = sheet.either("-" + sheet.bracket(sheet.k, sheet.w), r"-\mathbf k^\top\mathbf w")
        numbers = "- " + " - ".join(products)
    elif not size:
        name, numbers = (
            sheet.either(sheet.bracket(working.weight, sheet.w, sheet.w), r"\mathbf w^\top\mathbf P\mathbf w"),
            "",
        )
    else:
        terms = [rf"{working.element(i, size)}\,{x}" for i, x in enumerate(working.increments)]
        name = " - ".join(
            [working.element(size, size), *(terms if len(terms) <= 4 else [terms[0], r"\cdots", terms[-1]])]
        )
        name = sheet.either(name, r"\mathbf l^\top\mathbf P\mathbf l - \mathbf x^\top\mathbf A^\top\mathbf P\mathbf l")
        if working.system.constraint_count:
            name += " + " + sheet.either(sheet.bracket(sheet.k, sheet.w), r"\mathbf k^\top\mathbf w")
        numbers = " - ".join([result(scheme.system[-1, -2]), *products])
    numbers = f"{numbers} = " if 0 < size <= MOST_WITH_PRODUCTS else ""
    lines = [Line(f"{sheet.pvv} = {result(calculation.pvv)}", "from the corrections")]
    lines.append(Line(f"{name} = {numbers}{result(by_solution)}", _difference(by_solution, calculation.pvv)))
    if size and calculation.approximations is None:
        last = "-" * working.by_correlates + working.element(size, size, size)
        lines.append(
            Line(
                f"{last} = {result(calculation.pvv_by_scheme)}", _difference(calculation.pvv_by_scheme, calculation.pvv)
            )
        )
    yield lead(f"The sum of squares is found in {'two' if len(lines) == 2 else 'three'} ways, which must agree:")
    yield Display(lines)


def _difference(value: Decimal, other: Decimal) -> str:
    return f"difference{TIE}${result(value - other, sign=True)}$"


def _unit_error(working: Working) -> Blocks:
    sheet, findings = working.sheet, working.findings
    if not findings.redundancy:
        yield Paragraph(f"With no redundancy nothing checks the observations, and ${sheet.m0}$ cannot be estimated.")
    elif findings.is_exact:
        yield Paragraph(
            f"The observations fit exactly, so all of this is rounding, and ${sheet.m0} = {computed('0')}$."
        )
    else:
        gain = rf"{result(working.loss_factor)}\," * (working.loss_factor != 1)
        steps = (
            rf"\sqrt{{{gain}\frac{{{sheet.pvv}}}{{{sheet.r}}}}} ="
            rf" \sqrt{{{gain}\frac{{{result(working.pvv)}}}{{{computed(str(findings.redundancy))}}}}}"
        )
        power = WorkingUnit(exponent=working.units.exponent).suffix
        yield lead(f"The error of unit weight{FOR_THE_LOSS * bool(gain)} is")
        yield formulas(f"{sheet.m0} = {steps}{power} = {result(working.m0)}{power}")
