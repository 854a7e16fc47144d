"""The sections of the terminal report that judge the result: tests, misclosures, components and budgets."""

import textwrap
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from symadj.quality.budget import Budget
from symadj.quality.misclosures import TOLERANCE_FACTOR
from symadj.quality.testing import Suspect
from symadj.report.adjustment import Adjustment
from symadj.report.cautions import WEIGHTED_DOWN
from symadj.report.rounding import decimals_for, figures, fixed, rounded
from symadj.report.text_tables import Line, aligned, dof_text, levelled, printable, unit_mark
from symadj.runtime.errors import listing

MOST_LISTED = 200  # entries in one section; a longer one shows the worst cases of each quantity
WORST_LISTED = 10
USUAL_BUDGETS = 3
WIDTH = 118


class Section(NamedTuple):
    """One with no body is left out."""

    title: str
    note: str
    body: str


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def percent(share: float, is_rounded: bool = False) -> str:
    return f"{fixed(100 * share, 1)} %" if is_rounded else f"{100 * share:.10g} %"


def paragraphs(texts: Iterable[str]) -> str:
    wrapper = textwrap.TextWrapper(WIDTH, "  ", "    ", break_long_words=False, break_on_hyphens=False)
    return "\n".join(wrapper.fill(printable(each)) for each in texts)


def tests(adjustment: Adjustment) -> Section:
    if adjustment.is_plan or not adjustment.model.equations:
        return Section("", "", "")
    note = f"significance {percent(adjustment.tests.significance)}" if adjustment.fit.redundancy else ""
    note += "; with the final weights" * any(each.loss for each in adjustment.model.observations) * bool(note)
    return Section("Tests", note, paragraphs([_global_test(adjustment), *_first_search(adjustment)]))


def _global_test(adjustment: Adjustment) -> str:
    test = adjustment.tests.overall
    if test.note:
        return f"Global test: {'' if test.passed is None else 'not applicable: '}{test.note}."
    verdict, relation = ("passed", "≤") if test.passed else ("FAILED", ">")
    statistic = rounded(test.statistic, 2) if np.isfinite(test.statistic) else test.statistic
    name = "r m0²" if any(each.loss for each in adjustment.model.observations) else "[pvv]"
    text = f"Global test: {verdict}. {name}/sigma0² = {statistic:,} {relation} {test.critical:,.2f} by χ²,"
    text += f" and m0/sigma0 = {fixed(adjustment.fit.m0 / adjustment.model.sigma0, 3)}."
    if not test.passed:
        return text + " There is a blunder, the equations lack something, or the stated errors are too small."
    return text + " That is unusually low: the stated errors seem too large." * test.is_low


def _first_search(adjustment: Adjustment) -> Iterator[str]:
    tests = adjustment.tests
    if not (worst := tests.worst):
        yield f"Blunder search: {tests.note}."
        return
    basis = f"{counted(tests.count, 'test')} against {'sigma0' if tests.is_a_priori else 'm0'}"
    if not worst.fails:
        figures = f"{fixed(worst.statistic, 2)} ≤ {worst.critical:.2f}"
        yield f"Blunder search: no suspect. The worst is {listing(worst.labels)}, with {figures} for {basis}."
        return
    together = ", tested together" * (len(worst.labels) > 1)
    yield (
        f"Blunder search: SUSPECT {listing(worst.labels)}{together}, with {fixed(worst.statistic, 2)}"
        f" > {worst.critical:.2f} for {basis}. It seems off by {_sizes(adjustment, worst)}."
    )
    if worst.rivals:
        yield f"A blunder in {listing(worst.rivals, 8)} would look the same."
    if not adjustment.search:
        yield "Nothing was removed. To look for more: --blunders find."


def _sizes(adjustment: Adjustment, suspect: Suspect) -> str:
    unit = [unit_mark(adjustment.model.estimated(each.name).error_unit) for each in suspect.cells]
    place = decimals_for(max(map(abs, suspect.sizes)) / suspect.statistic) - 1
    return ", ".join(
        f"{fixed(size, place, sign=True)} {u}".strip() for size, u in zip(suspect.sizes, unit, strict=True)
    )


def blunders(adjustment: Adjustment) -> Section:
    if not (search := adjustment.search):
        return Section("", "", "")
    lines = [
        [
            ", ".join(each.labels),
            fixed(each.statistic, 2),
            f"{each.critical:.2f}",
            _sizes(adjustment, each),
            "  removed" * (each.label in adjustment.removed),
            f"  or {listing(each.rivals, 5)}" * bool(each.rivals),
        ]
        for each in search.found
    ]
    table = aligned(["", "statistic", "critical", "off by", "", ""], lines) or "  None."
    return Section("Blunders", "in the order found", "\n".join(filter(None, [table, paragraphs([search.note])])))


def weighted_down(adjustment: Adjustment) -> Section:
    groups = [each for each in adjustment.observations if "robust_weight" in each.fields]
    stated = adjustment.solutions.plain().layout.stated_errors
    found: list[tuple[float, Line]] = []
    for entries in groups:
        subject, weights = entries.subjects[0], entries.fields["robust_weight"]
        sigmas = (
            stated[subject.name][0, entries.rows] * adjustment.loss_sigma0(subject.name) / subject.error_unit.factor
        )
        rows = np.argsort(-np.abs(entries.fields["residual"] / sigmas), kind="stable")[: MOST_LISTED // 4]
        for row, label in zip(rows.tolist(), entries.picked(rows.tolist()).labels(), strict=True):
            if weights[row] < WEIGHTED_DOWN:
                residual, size = entries.fields["residual"][row], entries.fields["residual"][row] / sigmas[row]
                cells = [fixed(residual, decimals_for(sigmas[row]), sign=True), unit_mark(subject.error_unit)]
                found.append((-abs(size), [label, *cells, fixed(size, 1, sign=True), fixed(weights[row], 3)]))
    count = sum(int((each.fields["robust_weight"] < WEIGHTED_DOWN).sum()) for each in groups)
    lines = [line for _, line in sorted(found)[: MOST_LISTED // 4]]
    note = f"to less than {WEIGHTED_DOWN:g} of their weight" + f"; the worst of {count:,}" * (len(lines) < count)
    table = aligned(["", "residual", "", "in sigmas", "robust weight"], lines)
    return Section("Weighted down", note, table or "  None." * bool(groups))


def components(adjustment: Adjustment) -> Section:
    lines = []
    for each in adjustment.components:
        place = decimals_for(each.sigma if each.sigma > 0 else each.factor / 10)
        factor = [fixed(each.factor, place), fixed(each.sigma, place)]
        lines.append([each.name, *factor, fixed(each.redundancy, 1)])
    note = "factors on the stated standard errors, applied throughout"
    return Section("Variance components", note, aligned(["", "factor", "± error", "redundancy"], lines))


def misclosures(adjustment: Adjustment) -> Section:
    count = sum(len(each.rows) for each in adjustment.misclosures)
    lines: list[Line] = []
    for each in adjustment.misclosures:
        shown = np.arange(len(each.rows))
        if count > MOST_LISTED // 4:
            badness = np.abs(each.values) / np.where(each.roots > 0, each.roots, 1)
            shown = np.argsort(-badness, kind="stable")[:WORST_LISTED]
        scales = np.where(np.isfinite(each.sigmas), each.sigmas, each.roots * adjustment.unit_error)
        scales = np.where(scales > 0, scales, np.abs(each.values))
        for i, scale in zip(shown.tolist(), levelled(scales[shown]), strict=True):
            value, tolerance, place = each.values[i], each.tolerances[i], decimals_for(scale) if scale else 0
            is_exceeded = abs(value) > tolerance and not adjustment.is_plan
            lines.append(
                [
                    each.label(i) if len(each.label(i)) <= 70 else f"{each.label(i)[:50]} … {each.label(i)[-15:]}",
                    "" if adjustment.is_plan else fixed(value, place, sign=True),
                    fixed(tolerance, place) if np.isfinite(tolerance) else "",
                    unit_mark(each.unit),
                    "  EXCEEDED" * bool(is_exceeded),
                ]
            )
    if any(line[2] for line in lines):
        note = f"the tolerance is {TOLERANCE_FACTOR:.2f} a priori standard errors, which 95 % stay within"
    else:
        note = "tolerances need sigma or sigma0" * (not adjustment.tests.is_a_priori)
    cut = f"the worst of {count:,}" * (len(lines) < count)
    heads = ["", "misclosure", "tolerance", "", ""]
    return Section("Misclosures", "; ".join(filter(None, [cut, note])), aligned(heads, lines))


def budgets(adjustment: Adjustment, every: bool) -> Iterator[Section]:
    telling = [each for each in adjustment.budgets if every or each.count > 1]
    shown = telling if every else telling[:USUAL_BUDGETS]
    for budget in shown:
        more = "for another: --budget NAME" * (budget is shown[-1] and len(shown) < len(telling))
        heads = ["", "sensitivity", "± error", "", "contribution", "", "share", "dof"]
        if (table := aligned(heads, _terms(adjustment, budget))) and adjustment.has_dofs:
            coverage = adjustment.coverage(budget)
            table += (
                f"\n  Effective degrees of freedom {dof_text(budget.dof)}, and coverage factor"
                f" {coverage.interval_factor:.3f} for {percent(coverage.probability or 0)}."
            )
        yield Section(f"Error budget of {budget.label}", more, table or "  It has no error of the first order.")


def _terms(adjustment: Adjustment, budget: Budget) -> list[Line]:
    def unit_of(label: str) -> str:
        return unit_mark(adjustment.model.estimated(label.partition("[")[0]).error_unit)

    def total(name: str, share: float) -> Line:
        return [name, "", "", "", "", "", percent(share, is_rounded=True), ""]

    place, terms = decimals_for(budget.sigma), budget.terms[:WORST_LISTED]
    lines = [
        [
            *(each.label, figures(each.sensitivity, 3, sign=True), fixed(each.sigma, decimals_for(each.sigma))),
            *(unit_of(each.label), fixed(each.contribution, place), unit_of(budget.label), percent(each.share, True)),
            dof_text(adjustment.source_dof(each.label)) * adjustment.has_dofs,
        ]
        for each in terms
    ]
    if budget.count > len(terms):
        rest = sum(budget.sources.values()) - sum(each.share for each in terms)
        lines.append(total(f"{budget.count - len(terms):,} more", max(rest, 0)))
    if abs(budget.correlation) >= 0.0005:
        lines.append(total("correlations", budget.correlation))
    if 1 < len(budget.sources) < budget.count:
        columns = [name for name in budget.sources if adjustment.model.estimated(name).table]
        lines += [total(f"all of {name}", budget.sources[name]) for name in columns]
    return lines


def requirements(adjustment: Adjustment) -> Iterator[Section]:
    probability = adjustment.confidence.probability
    note = "as a standard error" if probability is None else f"with probability {percent(probability)}"
    for each in adjustment.requirements:
        unit, lines = f" {unit_mark(each.unit)}".rstrip(), []
        for observation in adjustment.model.observations:
            ends = dict.fromkeys(figures(end(each.sigmas[observation.name]), 3) for end in (np.nanmin, np.nanmax))
            lines.append([observation.name, " to ".join(ends), unit_mark(observation.error_unit)])
        text = f"The plan gives {each.predicted:.4g}{unit}, so the assumed errors "
        text += f"{'may' if each.factor >= 1 else 'must'} be multiplied by {each.factor:.3f}:"
        body = f"{paragraphs([text])}\n{aligned(['', 'sigma', ''], lines)}"
        yield Section(f"To keep {each.label} within {each.tolerance:g}{unit}", note, body)
