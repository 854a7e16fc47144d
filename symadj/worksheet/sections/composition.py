"""Put a worksheet together, section by section."""

import decimal

import numpy as np

from symadj.declare.model.checked import Data, Model
from symadj.derive.algebra.size import size
from symadj.derive.derivation import derive
from symadj.derive.parts import Derivation
from symadj.report.adjustment import adjust
from symadj.runtime.errors import InputError, NoSolutionError
from symadj.worksheet.figures.plots import fit_figures, residual_figures
from symadj.worksheet.hand.findings import Findings
from symadj.worksheet.hand.full_matrices import Taylor
from symadj.worksheet.hand.linear_equations import WorkingEquations, linearization
from symadj.worksheet.hand.step_problem import MOST_EQUATIONS, NoSchemeError, SortedEquations
from symadj.worksheet.hand.steps import HandSolution, solve
from symadj.worksheet.hand.working import Working
from symadj.worksheet.hand.working_units import WorkingUnit
from symadj.worksheet.options import Options
from symadj.worksheet.sections.coefficient_tables import coefficient_table, normal_equations
from symadj.worksheet.sections.corrections import corrections
from symadj.worksheet.sections.final_results import final_check, results, summary, summary_units
from symadj.worksheet.sections.in_symbols import Symbolic
from symadj.worksheet.sections.scheme_tables import solution_scheme
from symadj.worksheet.sections.sheet import Worksheet
from symadj.worksheet.sections.statement import MOST_ROWS, statement
from symadj.worksheet.sections.theory import theory_of_errors
from symadj.worksheet.sections.weight_tables import weights
from symadj.worksheet.typesetting.document import Block, Blocks, Heading, Paragraph

# The operations in the closed forms that a worksheet with data still shows.
_LONGEST_APPENDIX, _LONGEST_PROPAGATION = 250, 2000


def has_data(model: Model, data: Data) -> bool:
    singles = [each for each in model.quantities if each.table is None and each.role != "unknown"]
    return all(each.indexed or each.name in data for each in model.tables) and all(e.value is not None for e in singles)


def compose(model: Model, data: Data, options: Options) -> list[Block]:
    with np.errstate(all="ignore"), decimal.localcontext(decimal.Context(prec=60)):
        if has_data(model, data):
            return list(_with_numbers(model, data, options))
        derivation = derive(model, data)
        sheet = Worksheet(model, derivation, None, options)
        return [*statement(sheet, None), *Symbolic(sheet, derivation).blocks()]


def _with_numbers(model: Model, data: Data, options: Options) -> Blocks:
    findings = Findings(adjust(model, data, "numpy"))
    try:
        derivation = derive(model, data)
    except (InputError, NoSolutionError):  # the numbers stand without the formulas
        derivation = None
    sheet = Worksheet(model, derivation, findings.binding, options)
    yield from statement(sheet, findings)
    if derivation and not model.equations and _length(derivation) <= _LONGEST_PROPAGATION:
        yield Heading("The law of propagation, in formulas")
        yield from Symbolic(sheet, derivation, level=2).blocks()
    try:
        working = Working(sheet, solved_by_hand(findings, data, derivation, options.scheme))
    except NoSchemeError as reason:
        yield from _summarized(sheet, findings, str(reason))
    else:
        yield from _calculated(working)
    yield from results(sheet, findings)
    yield from fit_figures(sheet, findings)
    yield from residual_figures(sheet, findings)
    yield from theory_of_errors(sheet, findings)
    yield from _closed_forms(sheet, derivation) if derivation and model.equations else ()


def solved_by_hand(findings: Findings, data: Data, derivation: Derivation | None, method: str) -> HandSolution:
    """Raises `NoSchemeError` where no reader could follow it."""
    if findings.unknown_count > MOST_EQUATIONS:
        raise NoSchemeError(f"no one could read a scheme for {findings.unknown_count} unknowns")
    if max(findings.observation_count, findings.equation_count, *findings.binding.rows.values()) > MOST_ROWS:
        raise NoSchemeError(f"no one would check more than {MOST_ROWS} rows by hand")
    if findings.digits < 3:
        raise NoSchemeError("its corrections are hardly larger than the rounding of the computer's arithmetic")
    equations = derivation.equations if derivation else ()
    logarithmic = [each.equation for each in equations if each.logarithmic and each.equation]
    return solve(SortedEquations(findings, Taylor(findings.adjustment, data, logarithmic)), method)


def _calculated(working: Working) -> Blocks:
    has_equations = bool(working.system.rows or working.system.size)
    if has_equations:
        yield from linearization(working)
        yield from coefficient_table(working)
        if working.system.size:
            yield from normal_equations(working)
            yield from solution_scheme(working)
        yield from corrections(working)
    yield from weights(working)
    yield from final_check(working) if has_equations else ()


def _summarized(sheet: Worksheet, findings: Findings, reason: str) -> Blocks:
    if sheet.derivation and sheet.model.equations:
        units = {each.name: WorkingUnit(each.error_unit) for each in (*sheet.model.observations, *sheet.model.unknowns)}
        of_equations = {equation: WorkingUnit(unit) for equation, (unit, _) in summary_units(findings).items()}
        yield Heading("The linear equations" if sheet.derivation.linear else "Linearization")
        yield from WorkingEquations(
            sheet, sheet.derivation, units, of_equations, findings.adjustment.kind != "general"
        ).blocks()
    yield from summary(sheet, findings, reason)


def _length(derivation: Derivation) -> int:
    return sum(map(size, [*derivation.formulas.values(), *derivation.definitions.values()]))


def _closed_forms(sheet: Worksheet, derivation: Derivation) -> Blocks:
    """Of a linear problem, where they say more than the scheme does."""
    if derivation.linear and derivation.formulas and _length(derivation) <= _LONGEST_APPENDIX:
        yield Heading("The same in closed form")
        yield Paragraph("These formulas hold for any values, and any number of rows. Their letters are defined afresh.")
        yield from Symbolic(sheet, derivation, level=2).blocks()
