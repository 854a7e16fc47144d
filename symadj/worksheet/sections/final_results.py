"""The results as value ± standard error, rounded by that error."""

import math as maths
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from symadj.declare.language.units import Unit
from symadj.declare.model.checked import ModelFunction
from symadj.report.adjustment import Entries
from symadj.report.rounding import decimals_for, magnitude, rounded
from symadj.worksheet.hand.blunder_free import blunders_in
from symadj.worksheet.hand.decimals import computed, degrees, figures, fixed, in_unit, result, short
from symadj.worksheet.hand.findings import Estimated, Findings
from symadj.worksheet.hand.working_units import WorkingUnit
from symadj.worksheet.sections.sheet import Worksheet, unit_text
from symadj.worksheet.typesetting.document import Block, Blocks, Heading, Paragraph, Row, Tabular, lead
from symadj.worksheet.typesetting.markup import math

MOST_LISTED, WORST_LISTED, MOST_IN_OPENING = 400, 20, 24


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


def main_results(findings: Findings) -> list[Estimated]:
    """The unknowns and the functions, with auxiliary ones last; and under conditions the adjusted observations too."""
    adjustment = findings.adjustment
    groups = adjustment.unknowns + adjustment.functions
    estimates = [e for entries, positions in chosen(groups, "sigma") for e in findings.estimates(entries, positions)]
    tables = [None, *(each.name for each in findings.model.tables)]

    def place(each: Estimated) -> tuple[bool, bool, bool, int, int]:
        subject, is_function = each.subject, isinstance(each.subject, ModelFunction)
        is_last = getattr(subject, "nuisance", False)
        return is_last, is_function and bool(subject.table), is_function, tables.index(subject.table), each.row

    estimates.sort(key=place)
    is_sought = findings.model.equations and all(
        e.stands_for or e in blunders_in(findings.model) for e in findings.model.unknowns
    )
    if is_sought and (not groups or len(estimates) + findings.observation_count <= MOST_IN_OPENING):
        estimates += [
            e for each, at in chosen(findings.kept_observations, "sigma") for e in findings.estimates(each, at)
        ]
    return estimates


def in_opening(estimates: list[Estimated]) -> list[Estimated]:
    wanted = [each for each in estimates if not getattr(each.subject, "nuisance", False)] or estimates
    return wanted if len(wanted) <= MOST_IN_OPENING else wanted[: MOST_IN_OPENING // 2]


def bound_in_words(sheet: Worksheet, findings: Findings) -> str:
    confidence = findings.adjustment.confidence
    if confidence.probability is None:
        return ""
    if findings.adjustment.has_dofs:
        return (
            f" The bound holds with the probability ${short(confidence.probability)}$, by Student's $t$ with each"
            f" result's own degrees of freedom ${sheet.dof}$."
        )
    law = "the normal law"
    law = law if confidence.degrees is None else f"Student's $t$ with {confidence.degrees} degrees of freedom"
    return (
        f" The bound holds with the probability ${short(confidence.probability)}$: it is"
        f" ${computed(figures(confidence.interval_factor, 4))}$ standard errors, by {law}."
    )


def results_table(sheet: Worksheet, findings: Findings, estimates: list[Estimated], name: str) -> Tabular:
    rows = [Row(_estimate(sheet, each)) for each in estimates]
    return Tabular(
        name,
        [["", "value", "", "", "error", "", "bound", *[math(sheet.dof)] * findings.adjustment.has_dofs]],
        rows,
        side_by_side=len(rows) > 4,
        aligned=False,
    )


def _estimate(sheet: Worksheet, each: Estimated) -> list[str]:
    """A small or large value takes one power of ten together with its error."""
    subject, size = each.subject, max(abs(each.value), each.sigma)
    is_extreme = (size < 0.01 and each.decimals > 5) or each.decimals < -3
    exponent = 3 * (magnitude(size) // 3) if is_extreme and each.sigma > 0 and subject.unit == subject.error_unit else 0
    shown = replace(each, value=each.value / 10.0**exponent, sigma=each.sigma / 10.0**exponent)
    units = [
        WorkingUnit(unit, exponent).mark if exponent else unit_text(unit) for unit in (subject.unit, subject.error_unit)
    ]
    interval = computed(fixed(each.interval / 10.0**exponent, decimals_for(shown.sigma))) if each.interval >= 0 else ""
    cells = [computed(shown.value_text), units[0], r"$\pm$", computed(shown.sigma_text), units[1], interval]
    return [sheet.label(subject, each.row), *cells, "" if maths.isnan(each.dof) else computed(degrees(each.dof))]


def results(sheet: Worksheet, findings: Findings, is_by_hand: bool) -> Blocks:
    """What the opening had no room for."""
    adjustment, estimates = findings.adjustment, main_results(findings)
    groups = adjustment.unknowns + adjustment.functions
    blocks: list[Block] = []
    if groups and (others := estimates[len(in_opening(estimates)) :]):
        is_auxiliary = all(getattr(each.subject, "nuisance", False) for each in others)
        estimates = others if is_auxiliary else estimates
        text = "These are the auxiliary unknowns." if is_auxiliary else "These are the results with their errors."
        blocks += [lead(text + cut_note(groups, "errors")), results_table(sheet, findings, estimates, "results")]
    blocks += _correlations(sheet, findings)
    blocks += _observations(sheet, findings, is_by_hand) if sheet.model.equations else ()
    yield from [Heading("The results in full"), *blocks] if blocks else ()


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
        rule = sheet.indexed(rf"{q}_{{ij}}/\sqrt{{{q}_{{ii}} {q}_{{jj}}}}")
        yield Paragraph(f"{opening} ${rule}$ {verb} {'; '.join(items)}.")


def _common_errors(findings: Findings) -> dict[Unit, float]:
    """The median standard error of the adjusted single observations in each error unit."""
    errors: dict[Unit, list[float]] = {}
    for entries in (each for each in findings.adjustment.observations if each.keys is None):
        for each in findings.estimates(entries):
            errors.setdefault(each.subject.error_unit, []).append(each.sigma or each.resolution)
    return {unit: float(np.median(each)) for unit, each in errors.items()}


def _observations(sheet: Worksheet, findings: Findings, is_by_hand: bool) -> Blocks:
    adjustment, rows = findings.adjustment, []
    tests = adjustment.tests
    unit_error, symbol = (sheet.model.sigma0, sheet.sigma0) if tests.is_a_priori else (findings.m0, sheet.m0)
    is_tested = findings.redundancy > 0 and (tests.is_a_priori or not findings.is_exact)
    singles = _common_errors(findings)
    for entries, positions in chosen(findings.kept_observations, "residual"):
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
                "" if is_by_hand else in_unit(fields["measured"][i], typed, unit),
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
        r"\mathbf P)_{ii}$, with the weights $\mathbf"
        r" P$, is the share of an observation's error that shows in its correction; these add"
        f" up to ${r}$."
    )
    if is_tested:
        text += rf" The normalized residual is $\bar{{{v}}} = {v}/({symbol}\sqrt{{{q}_{{vv}}}})$."
        text += (
            " The detectable blunder is the smallest that the search below would find, in the unit of the correction."
            * bool(tests.count)
        )
    yield lead(sheet.indexed(text) + cut_note(adjustment.observations, "corrections"))
    heads = [
        "",
        "measured",
        math(v),
        "",
        "adjusted",
        "",
        "error",
        math(sheet.indexed(f"{r}_i")),
        math(rf"\bar{{{v}}}"),
        "detectable",
    ]
    yield Tabular("observations", [heads], rows, side_by_side=len(rows) > 12)
