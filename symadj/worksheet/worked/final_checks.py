"""The final check, after a calculation by hand or in the summary that takes its place."""

import math as maths
from decimal import Decimal

import numpy as np

from symadj.declare.language.units import NO_UNIT, Unit
from symadj.declare.model.checked import Equation, sole_observation
from symadj.linearize.kinds import explicit_sides
from symadj.report.rounding import magnitude, rounded
from symadj.runtime.careful.start import wrap_angle
from symadj.runtime.linear.rows import Floats
from symadj.worksheet.hand.decimals import compact, computed, figures, plain
from symadj.worksheet.hand.findings import Findings
from symadj.worksheet.hand.full_matrices import place_in_kernel
from symadj.worksheet.hand.working import Working
from symadj.worksheet.hand.working_units import WorkingUnit
from symadj.worksheet.sections.estimators import m0_formula
from symadj.worksheet.sections.sheet import Worksheet
from symadj.worksheet.typesetting.document import Blocks, Heading, Paragraph, Row, Tabular, formulas, lead
from symadj.worksheet.typesetting.markup import math


def final_check(working: Working) -> Blocks:
    system, rows = working.system, []
    for equation, unit in working.units.of_equations.items():
        places = [place for place, each in enumerate(working.taylor.equations) if each.equation is equation]
        own = [i for i, each in enumerate(system.rows) if each in places]
        error = system.equation_errors[own].min() if own else min(system.lone_errors, default=system.errors.min())
        rows.append(_closure(working.sheet, equation, working.calculation.closures[places], error, unit))
    yield Heading("The final check")
    yield from _closures(working.sheet, rows)
    yield Paragraph(_comparison(working), shows_answer=True)


def _closure(sheet: Worksheet, equation: Equation, left: Floats, error: float, unit: WorkingUnit) -> Row:
    decimals = max(0, 3 - magnitude(error))
    largest = rounded(np.abs(left).max(initial=0), decimals)
    text = compact(largest or Decimal(1).scaleb(-decimals))
    return Row([sheet.equation_number(equation), computed(text), unit.mark])


def _closures(sheet: Worksheet, rows: list[Row]) -> Blocks:
    is_by_rows = any(each.table for each in sheet.model.equations)
    text = "The adjusted values are put into the original equations. What is left must be rounding, and is"
    text += " in any row" * is_by_rows + " at most"
    if len(rows) == 1:
        yield Paragraph(f"{text} {math(rows[0].cells[1])}{rows[0].cells[2]}.")
    else:
        yield from (lead(f"{text}:"), Tabular("closures", [], rows, side_by_side=True, aligned=False))


def _comparison(working: Working) -> str:
    sheet, system, calculation, taylor = working.sheet, working.system, working.calculation, working.taylor
    unknowns, corrections = calculation.adjusted
    shares = np.append(
        (unknowns - taylor.adjusted) / working.units.unknowns / system.unknown_errors,
        (corrections - taylor.corrections) / working.units.observations / system.errors,
    )
    bound = plain(Decimal(max(1, maths.ceil(1000 * np.abs(shares).max()))).scaleb(-3))
    text = (
        "The results on this sheet are taken from the adjustment in full precision. No adjusted value above differs"
        f" from it by more than ${bound}$ of a standard error"
    )
    if not working.findings.redundancy:
        return f"{text}."
    pvv = rounded(working.findings.pvv / 100.0**working.units.exponent, calculation.square_decimals)
    power = WorkingUnit(exponent=2 * working.units.exponent).suffix * bool(pvv)
    return f"{text}, and it has ${sheet.pvv} = {plain(pvv)}{power}$."


def summary(sheet: Worksheet, findings: Findings, reason: str) -> Blocks:
    """What stands in place of the schemes."""
    yield Heading("The solution, in summary")
    iterated = "" if findings.solution.layout.plan.linear else ", and repeated until the step was negligible"
    yield Paragraph(
        f"The coefficient table and the schemes are left out, because {reason}. The calculation was made in full"
        f" precision{iterated}."
    )
    if findings.redundancy:
        pvv, m0 = (computed(figures(each, findings.digits)) for each in (findings.pvv, findings.m0))
        yield formulas(rf"{sheet.pvv} = {pvv},\qquad {m0_formula(sheet, findings)} = {m0}")
    layout, rows = findings.solution.layout, []
    evaluation = layout.evaluation(findings.solution.estimate, layout.present)
    for equation, (unit, error) in _summary_units(findings).items():
        place = place_in_kernel(findings.model, equation)
        value = evaluation.run(layout.kernels[equation.table])[place].value
        left = (wrap_angle(value) if equation.periodic else value)[layout.in_force[equation.table][place]]
        rows.append(_closure(sheet, equation, left / unit.factor, 10 * error, WorkingUnit(unit)))
    yield from _closures(sheet, rows)


def _summary_units(findings: Findings) -> dict[Equation, tuple[Unit, float]]:
    """For each equation its observation's error unit where it has just one, and a typical error in that unit."""
    errors = {
        each.subjects[0].name: float(np.median(findings.typical_errors(each)))
        for each in findings.adjustment.observations
        if len(each.rows)
    }
    units = {}
    for equation in findings.model.equations:
        sides = explicit_sides(equation)
        observed = sole_observation(sides[0]) if sides else None
        if observed and observed.name in errors:
            units[equation] = findings.model.quantity(observed).error_unit, errors[observed.name]
        else:
            sizes = [errors.get(each.name, 1) * each.error_unit.factor for each in findings.model.observations]
            units[equation] = NO_UNIT, min(sizes, default=1)
    return units
