"""The adjusted unknowns, the corrections, [pvv] in three ways, and the error of unit weight."""

from decimal import Decimal

from symadj.report.rounding import magnitude, rounded
from symadj.worksheet.hand.decimals import computed, factor, result
from symadj.worksheet.hand.schemes import MOST_WITH_PRODUCTS
from symadj.worksheet.hand.working import Working
from symadj.worksheet.sections.coefficient_tables import is_correlated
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
    lead,
    math,
)


def corrections(working: Working) -> Blocks:
    yield Heading("Corrections and adjusted values")
    yield from _unknowns(working)
    yield from _row_correlates(working) if working.system.form == "general" else ()
    yield from _observations(working)
    yield from _orthogonality(working)
    yield from _sum_of_squares(working)
    yield from _unit_error(working)


def _unknowns(working: Working) -> Blocks:
    calculation, rows = working.calculation, []
    for place, cell in enumerate(working.taylor.unknowns):
        decimals = working.unknown_places(place)
        start = working.value(cell, working.given.step.start[place], decimals + 4, trim=True)
        adjusted = computed(working.value(cell, calculation.adjusted[0][place], decimals))
        increment = [result(calculation.increments[place], sign=True), working.unit(cell)]
        rows.append(Row([working.sheet.label(*cell), start, *increment, adjusted, unit_text(cell.subject.unit)]))
    if rows:
        yield lead("The increments are added to the approximate values:")
        yield Tabular("unknowns", [["", "approximate", "increment", "", "adjusted", ""]], rows)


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


def _observations(working: Working) -> Blocks:
    sheet, calculation, taylor = working.sheet, working.calculation, working.taylor
    squares: dict[int, Decimal] = dict(enumerate(calculation.squares))
    if working.system.form == "observations":
        squares = {taylor.observations.index(working.observed(place)): each for place, each in squares.items()}
    rows = []
    for i, cell in enumerate(taylor.observations):
        decimals = max(calculation.correction_decimals[i], working.typed_places(cell))
        measured = working.value(cell, taylor.measured[i], working.typed_places(cell))
        adjusted = computed(working.value(cell, taylor.measured[i] + calculation.adjusted[1][i], decimals))
        cells = [measured, result(calculation.corrections[i], sign=True), working.unit(cell), adjusted]
        rows.append(Row([sheet.label(*cell), *cells, unit_text(cell.subject.unit), result(squares.get(i, Decimal(0)))]))
    rows.append(Row(["sum", *[""] * 5, result(calculation.pvv)], ruled=True))
    square = f"{sheet.p} {sheet.v} {sheet.v}"
    if is_correlated(working):
        weighted = r"\mathbf P\mathbf v" if working.system.form == "observations" else r"\mathbf B^\top\mathbf k"
        square = f"{sheet.v}_i({weighted})_i"
    yield lead(f"The corrections are ${_rule(working)}$:")
    yield Tabular("corrections", [["", "measured", math(sheet.v), "", "adjusted", "", math(square)]], rows)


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
    yield formulas(r",\quad\allowbreak ".join(f"\\mbox{{${each}$}}" for each in lines))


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
    return f"difference~${result(value - other, sign=True)}$"


def _unit_error(working: Working) -> Blocks:
    sheet, findings = working.sheet, working.findings
    if not findings.redundancy:
        yield Paragraph(f"With no redundancy nothing checks the observations, and ${sheet.m0}$ cannot be estimated.")
    elif findings.is_exact:
        yield Paragraph(
            f"The observations fit exactly, so all of this is rounding, and ${sheet.m0} = {computed('0')}$."
        )
    else:
        steps = (
            rf"\sqrt{{\frac{{{sheet.pvv}}}{{{sheet.r}}}}} ="
            rf" \sqrt{{\frac{{{result(working.pvv)}}}{{{computed(str(findings.redundancy))}}}}}"
        )
        exponent = working.units.exponent
        yield lead("The error of unit weight is")
        yield formulas(
            Line(f"{sheet.m0} = {steps} = {result(working.m0)}", f"in units of $10^{{{exponent}}}$" * bool(exponent))
        )
