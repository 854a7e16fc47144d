"""What a worksheet opens with: what was adjusted, the results, the verdict of the tests, and any warning."""

import re
from collections.abc import Iterator

import numpy as np

from symadj.worksheet.hand.decimals import computed, figures, short, with_point
from symadj.worksheet.hand.findings import Findings
from symadj.worksheet.sections.final_results import bound_in_words, in_opening, main_results, results_table
from symadj.worksheet.sections.sheet import Worksheet, unit_text
from symadj.worksheet.typesetting.document import Blocks, Paragraph, lead
from symadj.worksheet.typesetting.markup import counted, in_words, math, prose, strong

_MOST_NAMED = 8


def opening(sheet: Worksheet, findings: Findings) -> Blocks:
    results = main_results(findings)
    shown = in_opening(results)
    text = f"{_task(sheet, findings)} {_errors(sheet, findings)}{bound_in_words(sheet, findings)}"
    yield lead(text + " The other results follow below." * (len(shown) < len(results)))
    yield results_table(sheet, findings, shown, "results" if len(shown) == len(results) else "first-results")
    if verdict := _verdict(sheet, findings):
        yield Paragraph(verdict, shows_answer=True)
    for warning in (each for each in findings.adjustment.warnings if not each.startswith("Removed as blunders")):
        text = re.sub(r"(?<= )-?\d+\.\d+(?=[ ,.)])", lambda number: math(with_point(number[0])), prose(warning))
        yield Paragraph(f"{strong('Note.')} {text}", shows_answer=not warning.startswith("Not measured"))


def _task(sheet: Worksheet, findings: Findings) -> str:
    model, count = sheet.model, findings.observation_count
    names = [math(sheet.names(each.name)) for each in model.observations]
    measured = counted(count, "observation")
    measured += f" of {in_words(names)}" * (len(names) < count and len(names) <= _MOST_NAMED)
    if not model.equations:
        return f"The error{'s' * (count != 1)} of {measured} {'was' if count == 1 else 'were'} propagated."
    aim = f"for {counted(findings.unknown_count, 'unknown')}"
    aim = aim if findings.unknown_count else f"under {counted(findings.equation_count, 'condition')}"
    redundancy = computed(str(findings.redundancy))
    return f"{measured} {'was' if count == 1 else 'were'} adjusted {aim}, with the redundancy ${redundancy}$."


def _errors(sheet: Worksheet, findings: Findings) -> str:
    m0 = f"${sheet.m0} = {computed(figures(findings.m0, min(3, findings.digits)))}$"
    if findings.adjustment.is_estimated:
        return f"The error of unit weight is {m0}, and the standard errors are estimated (a posteriori) with it."
    text = f"The standard errors are a priori: they use ${sheet.sigma0} = {short(sheet.model.sigma0, 12)}$"
    if not sheet.model.equations and sheet.model.sigma0 == 1:
        return "The standard errors are a priori: they follow from the stated ones."
    return text + f", where the corrections give {m0}" * bool(findings.redundancy) + "."


def _verdict(sheet: Worksheet, findings: Findings) -> str:
    tests = findings.adjustment.tests
    if not sheet.model.equations:
        return ""
    if not findings.redundancy:
        return f"With no redundancy, {strong('nothing checks the observations')}."
    parts, model = list(_removals(sheet, findings)), sheet.model
    lost = [(each, int(row)) for each in model.observations for row in np.flatnonzero(findings.weighted_down(each))]
    if lost:
        names = [sheet.label(*each) for each in lost[:_MOST_NAMED]]
        names += [f"{len(lost) - _MOST_NAMED} more"] * (len(lost) > _MOST_NAMED)
        parts.append(
            f"{strong('Weighted down')} to less than half: {in_words(names)}. The tests use the final weights."
        )
    if tests.is_a_priori and tests.overall.passed is not None:
        fit = "fit" if tests.overall.passed else "are too large for"
        verdict = strong("passed" if tests.overall.passed else "failed")
        parts.append(f"The global test is {verdict}: the corrections {fit} the stated errors.")
    elif not tests.is_a_priori:
        parts.append("The weights are only relative, so there is no global test.")
    if suspect := tests.suspect:
        names = [sheet.result_label(each) for each in sorted({*suspect.labels, *suspect.rivals})][:_MOST_NAMED]
        parts.append(f"{strong('A blunder is suspected')} in {'one of ' * bool(suspect.rivals)}{in_words(names)}.")
    elif tests.worst:
        parts.append(f"No {'other ' * bool(findings.adjustment.removed or lost)}observation is suspect.")
    return " ".join(parts)


def _removals(sheet: Worksheet, findings: Findings) -> Iterator[str]:
    search, removed = findings.adjustment.search, findings.adjustment.removed
    reasons = [
        f"{sheet.result_label(label)}, too {'large' if size > 0 else 'small'} by"
        f" ${figures(abs(size), 2)}${unit_text(sheet.model.estimated(cell.name).error_unit)}"
        for suspect in (search.found if search else ())
        for label, cell, size in zip(suspect.labels, suspect.cells, suspect.sizes, strict=True)
        if label in removed
    ]
    if reasons:
        more = f"; and {len(reasons) - _MOST_NAMED} more" * (len(reasons) > _MOST_NAMED)
        yield f"{strong('Removed')} by the search for blunders: {'; '.join(reasons[:_MOST_NAMED])}{more}."
