"""The final check, and the results as value ± standard error, rounded by that error."""

import math as maths
import re
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from symadj.declare.language.units import NO_UNIT, Unit
from symadj.declare.model.checked import Equation, sole_observation
from symadj.linearize.kinds import explicit_sides
from symadj.report.adjustment import Entries
from symadj.report.rounding import decimals_for, magnitude, rounded
from symadj.runtime.careful.start import wrap_angle
from symadj.worksheet.hand.decimals import compact, computed, figures, fixed, in_unit, result, short, with_point
from symadj.worksheet.hand.findings import Estimated, Findings
from symadj.worksheet.hand.full_matrices import place_in_kernel
from symadj.worksheet.hand.working import Working
from symadj.worksheet.sections.in_symbols import prose
from symadj.worksheet.sections.sheet import Worksheet, unit_text
from symadj.worksheet.sections.weight_tables import standard_error
from symadj.worksheet.typesetting.document import Blocks, Heading, Paragraph, Row, Tabular, formulas, lead, math

MOST_LISTED, WORST_LISTED = 400, 20


def final_check(working: Working) -> Blocks:
    sheet, system, calculation = working.sheet, working.system, working.calculation
    yield Heading("The final check")
    yield lead("The adjusted values are put into the original equations. What is left of each must be rounding:")
    rows = []
    for place, (equation, row) in enumerate(working.taylor.equations):
        own = [i for i, each in enumerate(system.rows) if working.taylor.equations[each].equation is equation]
        error = system.equation_errors[own].min() if own else min(system.lone_errors, default=system.errors.min())
        left = rounded(calculation.closures[place], max(0, 3 - magnitude(error)))
        rows.append(Row([sheet.equation_label(equation, row), result(left), working.units.of_equations[equation].mark]))
    yield Tabular("closures", [["equation", "left over", ""]], rows, side_by_side=True)
    yield from _comparison(working)


def _comparison(working: Working) -> Blocks:
    sheet, system, calculation = working.sheet, working.system, working.calculation
    unit_error = working.findings.unit_error / 10.0**working.units.exponent
    rows = []

    def compared(label: str, own: Decimal, exact: float, decimals: int) -> None:
        pair = rounded(own, decimals), rounded(exact, decimals)
        rows.append(Row([label, *(computed(compact(each)) for each in (*pair, pair[0] - pair[1]))]))

    increments = (working.taylor.adjusted - working.given.step.start) / working.units.unknowns
    for place, name in enumerate(working.increments):
        compared(math(name), calculation.increments[place], increments[place], working.unknown_places(place))
    for place, cell in enumerate(working.taylor.unknowns):
        if sigma := unit_error * maths.sqrt(system.unknown_cofactors[place]):
            own = standard_error(working, calculation.inverse[place, place])
            compared(f"error of {sheet.label(*cell)}", own, sigma, 2 - magnitude(sigma))
    if working.findings.redundancy:
        compared(
            math(sheet.pvv),
            calculation.pvv,
            working.findings.pvv / 100.0**working.units.exponent,
            calculation.square_decimals,
        )
    yield lead(
        "Last, this calculation is compared with the adjustment in full precision, from which the results are taken:"
    )
    yield Tabular("comparison", [["", "above", "in full", "difference"]], rows, side_by_side=True)


def summary(sheet: Worksheet, findings: Findings, reason: str) -> Blocks:
    """What stands in place of the schemes."""
    yield Heading("The solution, in summary")
    iterated = "" if findings.solution.layout.plan.linear else ", and repeated until the step was negligible"
    yield Paragraph(
        f"The coefficient table and the schemes are left out, because {reason}. The calculation was made in full"
        f" precision{iterated * bool(sheet.model.equations)}."
    )
    if not sheet.model.equations:
        return
    if findings.redundancy:
        pvv, m0 = (computed(figures(each, findings.digits)) for each in (findings.pvv, findings.m0))
        yield formulas(rf"{sheet.pvv} = {pvv},\qquad {sheet.m0} = \sqrt{{{sheet.pvv}/{sheet.r}}} = {m0}")
    yield lead(
        "As the final check, the adjusted values are put into the original equations. The most that is left"
        " in any row is"
    )
    layout, rows = findings.solution.layout, []
    evaluation = layout.evaluation(findings.solution.estimate, layout.present)
    units = summary_units(findings)
    for equation in sheet.model.equations:
        place = place_in_kernel(sheet.model, equation)
        value = evaluation.run(layout.kernels[equation.table])[place].value
        left = np.abs(wrap_angle(value) if equation.periodic else value)[layout.in_force[equation.table][place]]
        unit, error = units[equation]
        decimals = max(0, 2 - magnitude(error))
        largest = rounded(left.max(initial=0) / unit.factor, decimals)
        text = compact(largest) if largest else f"{{<}}{compact(Decimal(1).scaleb(-decimals))}"
        rows.append(Row([sheet.equation_number(equation), computed(text), unit_text(unit)]))
    yield Tabular("closures", [], rows, side_by_side=True)


def summary_units(findings: Findings) -> dict[Equation, tuple[Unit, float]]:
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


def chosen(groups: tuple[Entries, ...], worst_by: str) -> Iterator[tuple[Entries, list[int]]]:
    """All entries, or of too many the worst of each quantity."""
    is_cut = sum(len(each.rows) for each in groups) > MOST_LISTED
    for each in groups:
        sizes = np.abs(np.nan_to_num(each.fields[worst_by]))
        coarse = np.round(sizes / (sizes.max(initial=0) or 1), 6)
        worst = np.sort(np.argsort(-coarse, kind="stable")[:WORST_LISTED]) if is_cut else np.arange(len(each.rows))
        yield each, worst.tolist()


def cut_note(groups: tuple[Entries, ...], what: str) -> str:
    count = sum(len(each.rows) for each in groups)
    return f" Of all {count}, only the {WORST_LISTED} of each quantity with the largest {what} are listed." * (
        count > MOST_LISTED
    )


def error_source(sheet: Worksheet, findings: Findings) -> str:
    if findings.adjustment.is_estimated:
        m0 = computed(figures(findings.m0, min(3, findings.digits)))
        return f"The standard errors are estimated (a posteriori): they use ${sheet.m0} = {m0}$."
    return f"The standard errors are a priori: they use ${sheet.sigma0} = {short(sheet.model.sigma0, 12)}$."


def results(sheet: Worksheet, findings: Findings) -> Blocks:
    adjustment = findings.adjustment
    confidence = adjustment.confidence
    yield Heading("Results")
    groups = adjustment.unknowns + adjustment.functions
    text = f"{error_source(sheet, findings)} Each is given to two figures, and its value to the same place."
    if confidence.probability is not None and groups:
        law = (
            "the normal law"
            if confidence.degrees is None
            else f"Student's $t$ with {confidence.degrees} degrees of freedom"
        )
        text += (
            f" The bound holds with the probability ${short(confidence.probability)}$: it is"
            f" ${computed(figures(confidence.interval_factor, 4))}$ standard errors, by {law}."
        )
    yield Paragraph(text + cut_note(groups, "errors"), leads=bool(groups))
    estimates = [e for entries, positions in chosen(groups, "sigma") for e in findings.estimates(entries, positions)]
    tables = [None, *(each.name for each in sheet.model.tables)]
    estimates.sort(
        key=lambda e: (
            not hasattr(e.subject, "role"),
            getattr(e.subject, "nuisance", False),
            tables.index(e.subject.table),
            e.row,
        )
    )
    rows = [
        Row(_estimate(sheet, each, confidence.interval_factor * (confidence.probability is not None)))
        for each in estimates
    ]
    yield Tabular("results", [["", "value", "", "", "error", "", "bound", "weight"]], rows, side_by_side=True)
    yield from _correlations(sheet, findings)
    yield from _observations(sheet, findings) if sheet.model.equations else ()
    for warning in adjustment.warnings:
        text = re.sub(r"(?<= )-?\d+\.\d+(?=[ ,.)])", lambda number: math(with_point(number[0])), prose(warning))
        yield Paragraph(rf"\textbf{{Note.}} {text}", shows_answer=not warning.startswith("Not measured"))


def _estimate(sheet: Worksheet, each: Estimated, bound: float) -> list[str]:
    subject = each.subject
    interval = computed(fixed(bound * each.sigma, decimals_for(each.sigma))) if bound else ""
    weight = computed(figures(1 / each.cofactor, 3) if each.cofactor else r"\infty")
    cells = [computed(each.value_text), unit_text(subject.unit), r"$\pm$", computed(each.sigma_text)]
    return [sheet.label(subject, each.row), *cells, unit_text(subject.error_unit), interval, weight]


def _correlations(sheet: Worksheet, findings: Findings) -> Blocks:
    known = {
        pair: rounded(value, 3) for pair, value in findings.adjustment.correlations.items() if maths.isfinite(value)
    }
    strongest = sorted((pair for pair in known if known[pair]), key=lambda pair: -abs(known[pair]))[:6]
    if strongest:
        q = sheet.Q
        items = [
            f"${result(known[a, b], sign=True)}$ for ${sheet.names(a)}$ and ${sheet.names(b)}$" for a, b in strongest
        ]
        opening = (
            "The correlation" if len(known) == 1 else f"The {'strongest ' * (len(known) > len(strongest))}correlations"
        )
        verb = "is" if len(items) == 1 else "are"
        yield Paragraph(rf"{opening} ${q}_{{ij}}/\sqrt{{{q}_{{ii}} {q}_{{jj}}}}$ {verb} {'; '.join(items)}.")


def _common_errors(findings: Findings) -> dict[Unit, float]:
    """The median standard error of the adjusted single observations in each error unit."""
    errors: dict[Unit, list[float]] = {}
    for entries in (each for each in findings.adjustment.observations if each.keys is None):
        for each in findings.estimates(entries):
            errors.setdefault(each.subject.error_unit, []).append(each.sigma or each.resolution)
    return {unit: float(np.median(each)) for unit, each in errors.items()}


def _observations(sheet: Worksheet, findings: Findings) -> Blocks:
    adjustment, rows = findings.adjustment, []
    tests = adjustment.tests
    unit_error, symbol = (sheet.model.sigma0, sheet.sigma0) if tests.is_a_priori else (findings.m0, sheet.m0)
    is_tested = findings.redundancy > 0 and (tests.is_a_priori or not findings.is_exact)
    singles = _common_errors(findings)
    for entries, positions in chosen(adjustment.observations, "residual"):
        subject, fields, typical = entries.subjects[0], entries.fields, findings.typical_errors(entries)
        unit, ratio = subject.unit, subject.error_unit.factor / subject.unit.factor
        ratio *= 3600 if unit.is_sexagesimal else 1
        estimates = list(findings.estimates(entries, positions))
        errors = [each.sigma or typical[i] for i, each in zip(positions, estimates, strict=True)]
        typed = min(sheet.typed_places(subject), decimals_for(min(errors, default=1) * ratio) + 4)
        common = float(np.median(errors)) if errors and subject.table else singles.get(subject.error_unit, 1.0)
        for i, each, error in zip(positions, estimates, errors, strict=True):
            # One place for the whole column, unless a row's error is of another size.
            error = common if common / 3 < error < 10 * common else error
            place = decimals_for(error)
            cells: list[str] = [
                in_unit(fields["measured"][i], typed, unit),
                computed(fixed(fields["residual"][i], place, sign=True)),
            ]
            cells += [
                unit_text(subject.error_unit),
                computed(in_unit(each.value, decimals_for(error * ratio, each.value), unit)),
            ]
            cells += [unit_text(unit), computed(fixed(each.sigma, place)), computed(fixed(fields["redundancy"][i], 2))]
            if is_tested:
                cells.append(computed(fixed(fields["normalized"][i] * sheet.model.sigma0 / unit_error, 1, sign=True)))
                cells.append(computed(figures(fields["detectable"][i], 2)) if tests.count else "")
            rows.append(Row([sheet.label(subject, each.row), *cells]))
    v, q, r = sheet.v, sheet.Q, sheet.r
    text = (
        f"The adjusted observations follow, with their standard errors. The redundancy number ${r}_i ="
        r" (\mathbf Q_{vv}"
        r"\mathbf P)_{ii}$ is the share of an observation's error that shows in its correction; these add"
        f" up to ${r}$."
    )
    if is_tested:
        text += rf" The normalized residual is $\bar{{{v}}} = {v}/({symbol}\sqrt{{{q}_{{vv}}}})$."
        text += (
            r" $\nabla$ is the smallest blunder that the search below would find, in the unit of the correction."
            * bool(tests.count)
        )
    yield lead(text + cut_note(adjustment.observations, "corrections"))
    heads = ["", "measured", math(v), "", "adjusted", "", "error", math(f"{r}_i"), math(rf"\bar{{{v}}}"), r"$\nabla$"]
    yield Tabular("observations", [heads], rows)
