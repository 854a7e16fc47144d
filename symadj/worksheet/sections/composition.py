"""Put a worksheet together, section by section."""

from contextlib import suppress

from symadj.declare.language.expression import references, walk
from symadj.declare.model.checked import Data, Equation, Model
from symadj.derive.algebra.size import size
from symadj.derive.derivation import derive
from symadj.derive.parts import Derivation
from symadj.report import inquiries
from symadj.report.adjustment import Adjustment, adjust
from symadj.runtime.errors import InputError, NoSolutionError
from symadj.worksheet.figures.gallery import Gallery
from symadj.worksheet.hand.blunder_free import as_ordinary
from symadj.worksheet.hand.decimals import hand_arithmetic
from symadj.worksheet.hand.findings import Findings
from symadj.worksheet.hand.full_matrices import Taylor
from symadj.worksheet.hand.step_problem import MOST_EQUATIONS, NoSchemeError, SortedEquations
from symadj.worksheet.hand.steps import HandSolution, solve
from symadj.worksheet.hand.working import Working
from symadj.worksheet.options import Options
from symadj.worksheet.sections.budget_tables import has_whole_budgets
from symadj.worksheet.sections.estimators import final_state
from symadj.worksheet.sections.final_results import results
from symadj.worksheet.sections.general_formulas import ellipse_formulas, in_matrices, law_of_propagation
from symadj.worksheet.sections.in_symbols import Symbolic
from symadj.worksheet.sections.opening import opening
from symadj.worksheet.sections.sheet import Worksheet
from symadj.worksheet.sections.statement import MOST_ROWS, statement
from symadj.worksheet.sections.theory import theory_of_errors
from symadj.worksheet.typesetting.document import Blocks, Document, Heading, Paragraph, reworded
from symadj.worksheet.typesetting.markup import literal
from symadj.worksheet.worked.chain_formulas import ChainFormulas
from symadj.worksheet.worked.coefficient_tables import coefficient_table, normal_equations
from symadj.worksheet.worked.corrections import corrections, last_corrections
from symadj.worksheet.worked.final_checks import final_check, summary
from symadj.worksheet.worked.iterating import further_steps
from symadj.worksheet.worked.linear_equations import linear_equations, linearization, step_values
from symadj.worksheet.worked.scheme_tables import solution_scheme
from symadj.worksheet.worked.weight_tables import weights

_LONGEST_CLOSED = 250  # operations in the closed forms that stand beside numbers, or for one step of an iteration


def has_data(model: Model, data: Data) -> bool:
    singles = [each for each in model.quantities if each.table is None and each.role != "unknown"]
    return all(each.indexed or each.name in data for each in model.tables) and all(e.value is not None for e in singles)


def compose(model: Model, data: Data, options: Options) -> Document:
    if not has_data(model, data):
        with hand_arithmetic():
            sheet = Worksheet(model, None, options)
            return _document(sheet, _without_numbers(sheet, derive(model, data)))
    return compose_adjusted(inquiries.searched(adjust(model, data, "numpy"), options.blunders), data, options)


def compose_adjusted(adjustment: Adjustment, data: Data | None, options: Options) -> Document:
    """Without the `data` that it was made from, there are no closed forms."""
    with hand_arithmetic():
        findings = Findings(as_ordinary(adjustment))
        sheet = Worksheet(findings.model, findings.given, options)
        return _document(sheet, _with_numbers(sheet, findings, data))


def _document(sheet: Worksheet, blocks: Blocks) -> Document:
    relettered = sheet.names.with_free_matrices
    title = literal(sheet.model.title) or "Adjustment by least squares"
    return Document(title, literal(sheet.model.source), [reworded(each, relettered, relettered) for each in blocks])


def _without_numbers(sheet: Worksheet, derivation: Derivation) -> Blocks:
    yield from statement(sheet, None)
    is_short = derivation.formulas and _length(derivation) <= _LONGEST_CLOSED
    if sheet.model.equations and (derivation.linear or is_short):
        yield from Symbolic(sheet, derivation).blocks()
        return
    chain = ChainFormulas(sheet, _logarithmic(derivation), derivation.kind in ("observation-equations", "constrained"))
    if sheet.model.equations:
        yield from linear_equations(chain, is_linear=False)
        yield from in_matrices(sheet, derivation.kind)
    yield from law_of_propagation(chain, ())
    if sheet.model.ellipses:
        is_estimated = sheet.model.equations and not sheet.model.a_priori
        yield from (Heading("Error ellipses"), *ellipse_formulas(sheet, sheet.m0 if is_estimated else sheet.sigma0))


def _with_numbers(sheet: Worksheet, findings: Findings, data: Data | None) -> Blocks:
    model, gallery, derivation = sheet.model, Gallery(sheet, findings), None
    is_linear = findings.solution.layout.plan.linear
    data = None if findings.adjustment.removed or _has_no_closed_form(model) else data
    if model.equations and ((is_linear and data is not None) or any(map(_may_be_side_condition, model.equations))):
        with suppress(InputError, NoSolutionError):  # the numbers stand without the formulas
            derivation = derive(model, data or {})
    logarithmic = _logarithmic(derivation) if derivation else []
    yield from opening(sheet, findings)
    yield from gallery.main()
    yield from statement(sheet, findings)
    yield from final_state(sheet, findings)
    is_by_hand = False
    if not model.equations:
        yield from _propagated(sheet, findings)
    else:
        try:
            solved = solved_by_hand(findings, logarithmic, sheet.options.scheme)
        except NoSchemeError as reason:
            yield from linear_equations(ChainFormulas(sheet, logarithmic, findings.is_explicit), is_linear)
            yield from summary(sheet, findings, str(reason))
        else:
            is_by_hand = True
            yield from _calculated(sheet, solved, logarithmic)
    yield from results(sheet, findings, is_by_hand)
    yield from gallery.others()
    yield from theory_of_errors(sheet, findings, gallery)
    if derivation and data is not None:
        yield from _closed_forms(sheet, derivation)


def _has_no_closed_form(model: Model) -> bool:
    """Whether the result decides on weights or bounds, or the data on what is unknown."""
    return any(each.loss or each.follows_adjusted or each.is_bounded or each.stands_for for each in model.quantities)


def _may_be_side_condition(equation: Equation) -> bool:
    sides = (equation.left, equation.right)
    return any(each.op == "sin" for each in walk(sides)) and all(each.role != "unknown" for each in references(*sides))


def _logarithmic(derivation: Derivation) -> list[Equation]:
    return [each.equation for each in derivation.equations if each.logarithmic and each.equation]


def solved_by_hand(findings: Findings, logarithmic: list[Equation], method: str) -> HandSolution:
    """Raises `NoSchemeError` where no reader could follow it."""
    if findings.unknown_count > MOST_EQUATIONS:
        raise NoSchemeError(f"no one could read a scheme for {findings.unknown_count} unknowns")
    if max(findings.observation_count, findings.equation_count, *findings.binding.rows.values()) > MOST_ROWS:
        raise NoSchemeError(f"no one would check more than {MOST_ROWS} rows by hand")
    if findings.digits < 3:
        raise NoSchemeError("its corrections are hardly larger than the rounding of the computer's arithmetic")
    return solve(SortedEquations(findings, Taylor(findings, logarithmic)), method)


def _calculated(sheet: Worksheet, solved: HandSolution, logarithmic: list[Equation]) -> Blocks:
    shown, last = (Working(sheet, solved, each) for each in (solved.shown, solved.steps[-1]))
    chain = ChainFormulas(sheet, logarithmic, shown.system.form == "observations")
    yield from linearization(shown, chain)
    yield from coefficient_table(shown)
    if shown.system.size:
        yield from normal_equations(shown)
        yield from solution_scheme(shown)
    yield from corrections(shown)
    if solved.later:
        yield Heading("The further steps")
        yield from further_steps(last)
        yield from last_corrections(last)
    yield from weights(Working(sheet, solved, solved.weighing), chain.function_blocks())
    yield from final_check(last)


def _propagated(sheet: Worksheet, findings: Findings) -> Blocks:
    """The budgets give the numbers. Only where they leave something out is there a table of weight coefficients too."""
    chain, layout = ChainFormulas(sheet, (), False), findings.solution.layout
    yield from law_of_propagation(chain, step_values(chain, layout.given, None, [0], 6))
    if not has_whole_budgets(findings):
        with suppress(NoSchemeError):
            solved = solved_by_hand(findings, [], "gauss")
            yield from weights(Working(sheet, solved, solved.shown), [])


def _length(derivation: Derivation) -> int:
    return sum(map(size, [*derivation.formulas.values(), *derivation.definitions.values()]))


def _closed_forms(sheet: Worksheet, derivation: Derivation) -> Blocks:
    """Of a linear problem, where they say more than the scheme does."""
    if derivation.linear and derivation.formulas and _length(derivation) <= _LONGEST_CLOSED:
        yield Heading("The same in closed form")
        yield Paragraph("These formulas hold for any values, and any number of rows. Their letters are defined afresh.")
        yield from Symbolic(sheet, derivation, level=2).blocks()
