"""The linear equations, the units that they are counted in, and the values at which one step is shown."""

from collections.abc import Iterable, Mapping
from fractions import Fraction

import numpy as np

from symadj.declare.language.expression import Expr, Label, changes_row, node, references, walk
from symadj.declare.language.units import Unit
from symadj.declare.language.unparse import to_text
from symadj.declare.model.checked import Equation
from symadj.runtime.careful.evaluation import Evaluation
from symadj.runtime.linear.rows import Floats
from symadj.worksheet.hand.calculation import column
from symadj.worksheet.hand.decimals import (
    computed,
    figures,
    less_common_parts,
    places,
    result,
    short,
    significant,
    trimmed,
    typed_number,
)
from symadj.worksheet.hand.substitution import Substitution
from symadj.worksheet.hand.working import Working
from symadj.worksheet.hand.working_units import WorkingUnit
from symadj.worksheet.sections.sheet import Worksheet, unit_text
from symadj.worksheet.typesetting.document import Blocks, Heading, Paragraph, Row, Tabular, in_a_row, lead
from symadj.worksheet.typesetting.markup import emphasized, in_words, literal, math
from symadj.worksheet.typesetting.unit_marks import ANGLE_MARKS
from symadj.worksheet.worked.chain_formulas import ChainFormulas
from symadj.worksheet.worked.iterating import which_step

_MOST_TABULATED = 8  # steps that are given for every row; of more, the first row is an example
_MOST_FIGURES = 9


def linear_equations(chain: ChainFormulas, is_linear: bool) -> Blocks:
    sheet, model = chain.sheet, chain.sheet.model
    yield Heading("The linear equations" if is_linear else "Linearization")
    text = f"Each observation gets a correction ${sheet.v}$, adjusted less measured."
    if model.unknowns:
        has_fixed = any(each.fixed or each.fixed_values for each in model.unknowns)
        text += f" Each unknown is an approximate value plus an increment ${sheet.delta}$"
        text += ", which is zero where it is fixed." if has_fixed else "."
    if gaps := [math(sheet.names(each.stands_for)) for each in model.unknowns if each.stands_for]:
        text += f" Where {in_words(gaps)} is not measured, an increment takes the place of the correction."
    text += " Taylor's series, cut after the first order, makes the equations linear." * (not is_linear)
    if blocks := chain.equation_blocks():
        text += f" A name now stands for the measured{' or the approximate' * bool(model.unknowns)} value"
        yield lead(f"{text}{sheet.in_si_units}:")
        yield from blocks
    else:
        yield Paragraph(f"{text} The derivatives are too long to be printed.")


def linearization(working: Working, chain: ChainFormulas) -> Blocks:
    sheet, system, step = working.sheet, working.system, working.given.step
    yield from linear_equations(chain, working.taylor.layout.plan.linear)
    text = counting(working, {chain.absolute_letter(e): unit for e, unit in working.units.of_equations.items()})
    text += _factors(working, chain) * bool(text)
    yield from [Paragraph(text)] * bool(text)
    if system.dependent:
        names = in_words([sheet.equation_label(*working.taylor.equations[each]) for each in system.dependent])
        yield Paragraph(f"Left out, since the other equations already say as much: {names}.")
    yield from which_step(working)
    yield from _start(working)
    evaluation = working.taylor.evaluation(step.start, step.corrections)
    for table in dict.fromkeys(each.table for each in sheet.model.equations):
        rows = sorted({row for equation, row in working.taylor.equations if equation.table == table})
        yield from step_values(chain, evaluation, table, rows, working.given.digits + 2 + 2 * bool(system.common.any()))
    yield from _absolute_terms(working) if system.form == "observations" else ()


def counting(working: Working, others: Mapping[str, WorkingUnit]) -> str:
    """A sentence on the working units of the corrections, the increments and these other letters."""
    sheet, groups = working.sheet, dict[str, list[str]]()
    for symbol, unit in [*((_change(sheet, name), unit) for name, unit in _units(working)), *others.items()]:
        groups.setdefault(unit.words, []).append(math(symbol))
    groups.pop("", None)
    return f"We count {'; '.join(f'{_listed(sheet, names)} in {unit}' for unit, names in groups.items())}." * bool(
        groups
    )


def _listed(sheet: Worksheet, changes: list[str]) -> str:
    """The corrections of many observations are named together, if all are among them."""
    every = [math(_change(sheet, each.name)) for each in sheet.model.observations]
    if len(every) > 3 and sheet.model.equations and set(every) <= set(changes):
        changes = [f"all ${sheet.v}$", *(each for each in changes if each not in every)]
    return in_words(changes)


def _units(working: Working) -> list[tuple[str, WorkingUnit]]:
    present = {each.subject.name for each in (*working.taylor.observations, *working.taylor.unknowns)}
    return [(name, unit) for name, unit in working.units.by_name.items() if name in present]


def _change(sheet: Worksheet, name: str) -> str:
    is_corrected = sheet.model.equations and any(each.name == name for each in sheet.model.observations)
    return sheet.correction(name) if is_corrected else sheet.increment(sheet.names(name))


def _factors(working: Working, chain: ChainFormulas) -> str:
    """What takes the formulas above to the numbers below. Equations that share a unit share these factors."""
    sheet, rhos, sentences = working.sheet, dict[str, str](), []
    groups: dict[WorkingUnit, list[Equation]] = {}
    for equation, unit in working.units.of_equations.items():
        groups.setdefault(unit, []).append(equation)
    for unit, equations in groups.items():
        read = {each.name for e in equations for each in references(e.left, e.right)}
        read |= {each.name for each in sheet.model.unknowns if each.stands_for in read}
        scaled: dict[str, list[str]] = {}
        for name, own in _units(working):
            if name in read and (factor := _ratio(sheet, own, unit, rhos)):
                scaled.setdefault(factor, []).append(math(_change(sheet, name)))
        parts = [
            f"the coefficient{'s' * (len(e) > 1)} of {_listed(sheet, e)} by ${factor}$" for factor, e in scaled.items()
        ]
        if factor := _ratio(sheet, WorkingUnit(), unit, rhos):
            letters = in_words([math(chain.absolute_letter(each)) for each in equations])
            parts.append(f"the term{'s' * (len(equations) > 1)} {letters} by ${factor}$")
        where = f"in {in_words(list(map(sheet.equation_number, equations)))} " * (len(groups) > 1)
        sentences += [where + ", ".join(parts[:-1]) + ", and " * (len(parts) > 1) + "".join(parts[-1:])] * bool(parts)
    text = f" So we multiply {'; '.join(sentences)}." * bool(sentences)
    return text + f" One radian is {in_words([f'${rho} = {size}$' for rho, size in rhos.items()])}." * bool(rhos)


def _ratio(sheet: Worksheet, above: WorkingUnit, below: WorkingUnit, rhos: dict[str, str]) -> str:
    """The size of one unit in another, with ρ for the step between radians and parts of the circle."""

    def rho(unit: Unit) -> str:
        symbol = sheet.names.own(r"\rho") + ANGLE_MARKS.get(unit.name, f"^{{{WorkingUnit(unit).latex}}}")
        rhos[symbol] = figures(1 / unit.factor, 8)
        return symbol

    number = Fraction(10) ** (above.exponent - below.exponent)
    turning = [each.base for each in (above, below) if each.base.of_pi]
    if len(turning) != 1 or not turning[0].is_angle:
        return "" if abs(above.factor / below.factor - 1) < 1e-12 else _factor(above.factor / below.factor)
    if below.base.of_pi:
        number *= above.base.multiple
        return rho(below.base) if number == 1 else rf"{_factor(float(number))}\,{rho(below.base)}"
    return f"{_factor(float(number / below.base.multiple))}/{rho(above.base)}"


def _factor(size: float) -> str:
    return typed_number(trimmed(significant(size, 9)))


def _start(working: Working) -> Blocks:
    sheet, step, taylor = working.sheet, working.given.step, working.taylor
    is_given = working.solved.origin == "file" and not working.solved.earlier and taylor.has_value().all()
    if taylor.unknowns and not step.start.any():
        yield Paragraph("The approximate values are taken as zero, so the increments are the unknowns themselves.")
    elif taylor.unknowns and not is_given:
        near = "The approximate values are chosen near the result, so that the absolute terms stay small:"
        yield lead(near if taylor.layout.plan.linear else "The step starts from these approximate values:")
        rows = []
        for place, (cell, value) in enumerate(zip(taylor.unknowns, step.start, strict=True)):
            start = working.value(cell, value, working.unknown_places(place) + 4, trim=True)
            rows.append(Row([sheet.label(*cell), start, unit_text(cell.subject.unit)]))
        yield Tabular("start", [], rows, side_by_side=True, aligned=False)
    if step.corrections.any():
        v0 = f"{sheet.v}^0"
        yield lead(
            f"The derivatives are taken at the observations corrected by these ${v0}$. Each misclosure is taken there"
            f" too, and then the equation's terms in ${v0}$ are subtracted from it."
        )
        moved = zip(taylor.observations, step.corrections / working.units.observations, strict=True)
        rows = [
            Row([sheet.label(*cell), short(value, 9), working.units.by_name[cell.subject.name].mark])
            for cell, value in moved
            if value
        ]
        yield Tabular("start-corrections", [["", math(v0), ""]], rows, side_by_side=True)


def step_values(
    chain: ChainFormulas, evaluation: Evaluation, table: str | None, rows: list[int], digits: int
) -> Blocks:
    """The numbers of the names that the derivatives use."""
    sheet, digits = chain.sheet, min(digits, _MOST_FIGURES)
    sides = [side for each in sheet.model.equations if each.table == table for side in (each.left, each.right)]
    substitution = Substitution(chain.bodies | _calls_in(sides), evaluation)
    shared, columns = {}, {}
    for name, step in chain.steps_read(table).items() if rows else ():
        try:
            values = np.nan_to_num(substitution.values(step, table)[rows])
        except KeyError:  # it belongs to another table, or has parameters or a shape
            continue
        if np.ptp(values):
            columns[name] = values
        else:
            shared[name] = values[0]
    where = f" in the rows of {emphasized(literal(table or ''))}" * bool(columns)
    if table and len(columns) > _MOST_TABULATED:
        where = f" in row {literal(sheet.key(table, rows[0]))} of {emphasized(literal(table))}, as an example"
        shared, columns = shared | {name: each[0] for name, each in columns.items()}, {}
    if shared or columns:
        yield lead(f"The names in the derivatives have these values{where}:")
    if shared:
        yield in_a_row(f"{name} = {computed(figures(value, digits))}" for name, value in shared.items())
    if columns:
        cells = [[literal(sheet.key(table, row)) for row in rows]]
        cells += [_numbers(each, digits) for each in columns.values()]
        body = [Row(each) for each in zip(*cells, strict=True)]
        yield Tabular("intermediates", [["row", *map(math, columns)]], body, side_by_side=True)


def _numbers(values: Floats, digits: int) -> list[str]:
    """To one place, unless they span decades."""
    if 0 < values.min() < values.max() / 300:
        return [computed(figures(each, digits - 1)) for each in values]
    return list(map(result, column(values, digits)))


def _calls_in(sides: Iterable[Expr]) -> dict[Expr, Expr]:
    """Each use of a definition in the current row, in scalars, by the step that stands for it."""
    calls = (each for each in walk(sides, changes_row) if each.op == "named")
    return {node("named", data=Label(to_text(each))): each for each in calls if each.data.is_declared}


def _absolute_terms(working: Working) -> Blocks:
    sheet, taylor, rows = working.sheet, working.taylor, []
    cells = [working.observed(place) for place in range(len(working.system.rows))]
    measured = [float(taylor.measured[taylor.observations.index(each)]) for each in cells]
    factors = working.units.factors(cells)
    decimals = max(map(places, working.given.absolute), default=0)
    is_measured = np.allclose(measured, -working.given.step.misclosures * factors, 1e-12, 0)
    if is_measured and not working.given.step.start.any():
        return
    pairs = []
    for cell, value, absolute, size in zip(cells, measured, working.given.absolute, factors, strict=True):
        from_start = working.value(cell, value - float(absolute) * size, max(decimals, working.typed_places(cell)))
        pairs.append([working.value(cell, value, working.typed_places(cell)), computed(from_start)])
    for cell, values, absolute in zip(cells, less_common_parts(pairs), working.given.absolute, strict=True):
        numbers = [*values, unit_text(cell.subject.unit), *working.with_unit(cell, absolute)]
        rows.append(Row([sheet.label(*cell), *numbers]))
    yield lead(
        f"The absolute term ${sheet.l}$ is the measured value less the one computed from the approximate values:"
    )
    heads = ["", "common part", "measured", "computed", "", math(sheet.l), ""]
    yield Tabular("absolute-terms", [heads], rows, side_by_side=True)
