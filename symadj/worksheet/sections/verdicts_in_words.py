"""The global test and the search for blunders, with what was removed and why."""

from symadj.worksheet.hand.decimals import computed, figures, fixed, short
from symadj.worksheet.hand.findings import Findings
from symadj.worksheet.sections.sheet import Worksheet, unit_text
from symadj.worksheet.typesetting.document import Blocks, Paragraph, Row, Tabular, lead
from symadj.worksheet.typesetting.markup import THIN, in_words, prose, strong

_MOST_RIVALS = 4


def _verdict(words: str) -> str:
    return computed(strong(words))


def tests_in_words(sheet: Worksheet, findings: Findings) -> Blocks:
    tests = findings.adjustment.tests
    overall = tests.overall
    if not sheet.model.equations:
        return
    if not findings.redundancy:
        yield Paragraph("Not applicable: there is no redundancy.")
        return
    if not tests.is_a_priori:
        yield Paragraph(f"The global test is not applicable: only relative weights are given, and no ${sheet.sigma0}$.")
    elif overall.passed is None:
        yield Paragraph(f"The global test is {prose(overall.note)}.")
    else:
        statistic = computed(figures(findings.pvv / sheet.model.sigma0**2, min(4, findings.digits)))
        quantile = rf"\chi^2({short(1 - tests.significance)};\ {findings.redundancy})"
        quantile += f" = {computed(figures(overall.critical, 4))}"
        low = f" It lies in the lowest 5{THIN}%, so the a priori errors look too large." * overall.is_low
        yield Paragraph(
            f"The global test asks whether the corrections fit the a priori errors: ${sheet.pvv}/{sheet.sigma0}^2 ="
            f" {statistic}$ must not exceed ${quantile}$. The test is"
            f" {_verdict('passed' if overall.passed else 'failed')}.",
        )
        yield from [Paragraph(low.strip(), shows_answer=True)] * overall.is_low
    worst = tests.worst
    if worst is None:
        yield Paragraph(f"The search for a blunder is {prose(tests.note)}.")
        return
    law = f"the a priori ${sheet.sigma0}$ (Baarda)" if tests.is_a_priori else f"the estimated ${sheet.m0}$ (Pope)"
    group = " A correlated group is tried as a whole." * (bool(sheet.model.correlations) or worst.degrees > 1)
    yield Paragraph(
        f"The search for a blunder compares normalized residuals with {law}.{group} Each of its"
        f" {tests.count} trials has"
        f" the level ${figures(tests.each_significance, 2)}$, so that together they have ${short(tests.significance)}$."
        f" A blunder of ${figures(tests.shift, 3)}$ standard errors, over the root of the redundancy number, is"
        f" found with the probability ${short(tests.power)}$. The largest statistic is"
        f" ${computed(fixed(worst.statistic, 2))}$, against the bound ${computed(fixed(worst.critical, 2))}$:"
        f" {_verdict('a blunder is suspected' if worst.fails else 'nothing is suspect')}."
    )
    if worst.fails:
        names = in_words([sheet.result_label(each) for each in sorted({*worst.labels, *worst.rivals})][:12])
        text = f"The data cannot tell which of {names} holds it."
        if not worst.rivals:
            sizes = [
                f"{sheet.result_label(label)} by"
                f" ${figures(size, 2)}${unit_text(sheet.model.estimated(cell.name).error_unit)}"
                for label, cell, size in zip(worst.labels, worst.cells, worst.sizes, strict=True)
            ]
            text = f"Too large, by estimate: {in_words(sizes)}."
        yield Paragraph(text + " Nothing has been removed." * (not findings.adjustment.removed), shows_answer=True)


def blunder_table(sheet: Worksheet, findings: Findings) -> Blocks:
    search, removed = findings.adjustment.search, findings.adjustment.removed
    if search is None:
        return
    if not search.found:
        yield Paragraph("The search found no blunder, so nothing was removed.", shows_answer=True)
        return
    rows = []
    for suspect in search.found:
        rivals = in_words([sheet.result_label(each) for each in suspect.rivals[:_MOST_RIVALS]])
        if suspect.label in removed:
            outcome = "removed" + f", together with {rivals}" * bool(rivals)
        else:
            outcome = "kept" + f", and cannot be told from {rivals}" * bool(rivals)
        test = [computed(fixed(each, 2)) for each in (suspect.statistic, suspect.critical)]
        for place, (label, cell, size) in enumerate(zip(suspect.labels, suspect.cells, suspect.sizes, strict=True)):
            subject = sheet.model.estimated(cell.name)
            off = [computed(("+" if size > 0 else "") + figures(size, 3)), unit_text(subject.error_unit)]
            rows.append(Row([sheet.result_label(label), *(["", ""] if place else test), *off, outcome * (not place)]))
    text = (
        "The search sets the worst observation aside where its statistic exceeds the bound, adjusts again, and goes on"
        " until none fails. It found these, in this order."
    )
    if removed:
        text += " All else on this sheet is without those that were removed."
    yield lead(f"{text} {prose(search.note)}".strip())
    yield Tabular("blunders", [["", "statistic", "bound", "too large by", "", ""]], rows)
