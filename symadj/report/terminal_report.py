"""The terminal report of an adjustment or a plan. That of a large problem is a summary with the worst cases."""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from symadj.quality.influence import fits_exactly
from symadj.report import text_findings as findings
from symadj.report import text_tables as tables
from symadj.report.adjustment import Adjustment, Entries
from symadj.report.empty_cells import LOST_EQUATIONS
from symadj.report.export import simulated_entries
from symadj.report.rounding import brief, decimals_for, fixed, rounded
from symadj.report.text_findings import MOST_LISTED, WORST_LISTED, Section, counted, percent
from symadj.report.text_tables import Line
from symadj.report.text_tables import aligned as aligned
from symadj.report.text_tables import printable as printable
from symadj.runtime.errors import listing
from symadj.runtime.linear.rows import Floats

_KINDS = {
    "observation-equations": "Observation equations",
    "conditions": "Condition equations",
    "constrained": "Observation equations with constraints",
    "general": "General model (Gauss-Helmert)",
    "propagation": "Propagation of errors",
}


def report(adjustment: Adjustment, emphasis: Callable[[str], str] = str, every_budget: bool = False) -> str:
    """`emphasis` marks headings. Only the first few budgets are shown, unless `every_budget`."""
    title = adjustment.model.title
    if _is_exact(adjustment):
        adjustment = _without_rounding(adjustment)
    parts = ["\n".join([*([emphasis(printable(title))] if title else []), *_summary(adjustment)])]
    urgent = [each for each in adjustment.warnings if each.startswith(LOST_EQUATIONS)]
    sections = [
        Section("Warning", "", findings.paragraphs(urgent)),
        findings.weighted_down(adjustment),
        findings.tests(adjustment),
        findings.blunders(adjustment),
        findings.components(adjustment),
        findings.misclosures(adjustment),
        _estimates("Unknowns", adjustment.unknowns),
        _observations(adjustment),
        _estimates("Functions", adjustment.functions),
        *_ellipses(adjustment),
        _correlations(adjustment),
        *findings.budgets(adjustment, every_budget),
        _simulation(adjustment),
        *findings.requirements(adjustment),
        Section("Warnings", "", findings.paragraphs([each for each in adjustment.warnings if each not in urgent])),
    ]
    parts += [f"{emphasis(printable(title))}{note and f' ({note})'}\n{body}" for title, note, body in sections if body]
    return "\n\n".join(parts) + "\n"


def _is_exact(adjustment: Adjustment) -> bool:
    return adjustment.precision is not None and fits_exactly(adjustment.solutions.plain())


def _without_rounding(adjustment: Adjustment) -> Adjustment:
    """The residuals of an exact fit, and the errors estimated from them, would otherwise set the decimal places."""
    noise = 1000 * float(adjustment.solutions.plain().noise[0])
    zeroed = {"residual", *(("sigma", "interval", "major", "minor") if adjustment.is_estimated else ())}

    def cleaned(entries: Entries) -> Entries:
        fields = {name: values * (name not in zeroed) for name, values in entries.fields.items()}
        if "value" in fields:
            subject = entries.subjects[0]
            floor = noise * np.sqrt(fields["cofactor"]) * subject.error_unit.factor / subject.unit.factor
            fields["value"] = np.where(np.abs(fields["value"]) < floor, 0, fields["value"])
        return replace(entries, fields=fields)

    return replace(
        adjustment,
        unknowns=tuple(map(cleaned, adjustment.unknowns)),
        observations=tuple(map(cleaned, adjustment.observations)),
        functions=tuple(map(cleaned, adjustment.functions)),
        ellipses=tuple(map(cleaned, adjustment.ellipses)),
        budgets=() if adjustment.is_estimated else adjustment.budgets,
    )


def _summary(adjustment: Adjustment) -> Iterator[str]:
    fit, model, confidence = adjustment.fit, adjustment.model, adjustment.confidence
    counts = [
        counted(sum(len(each.rows) for each in adjustment.observations), "observation"),
        counted(sum(len(each.rows) for each in adjustment.unknowns), "unknown") if adjustment.unknowns else "",
        f"redundancy {fit.redundancy:,}" if model.equations else "",
        counted(fit.iterations, "iteration") if model.equations and not adjustment.is_plan else "",
    ]
    yield f"{'Plan. ' * adjustment.is_plan}{_KINDS[adjustment.kind]}: {', '.join(filter(None, counts))}"
    if _is_exact(adjustment):
        yield "[pvv] = 0, m0 = 0: the data fit exactly, but for rounding"
    elif precision := adjustment.precision:
        place = decimals_for(precision.m0_sigma)
        figures = (precision.mean, precision.m0_sigma, precision.average, precision.probable)
        m0, sigma, average, probable = (fixed(each, place) for each in figures)
        yield f"[pvv] = {brief(fit.pvv, 5)}, m0 = {m0} ± {sigma}"
        yield f"Of unit weight: average error {average}, probable error {probable}, h = {brief(precision.h, 3)}"
    source = "m0 (a posteriori)" if adjustment.is_estimated else f"sigma0 = {model.sigma0:g} (a priori)"
    yield f"Standard errors use {source}."
    yield from (line for each in weighting_notes(adjustment) for line in textwrap.wrap(printable(each), findings.WIDTH))
    if confidence.probability is not None and adjustment.has_dofs:
        yield f"Intervals hold with probability {percent(confidence.probability)}, by t with each quantity's dof."
    elif confidence.probability is not None:
        law = (
            "Gauss's law"
            if confidence.degrees is None
            else f"t with {counted(int(confidence.degrees), 'degree')} of freedom"
        )
        factor = f"{confidence.interval_factor:.3f} standard errors"
        yield f"Intervals hold with probability {percent(confidence.probability)}: {factor}, by {law}."


def weighting_notes(adjustment: Adjustment) -> Iterator[str]:
    """How the final weights, and the standard errors from them, came about."""
    model, losses = adjustment.model, dict[str, list[str]]()
    if renewed := [each.name for each in model.observations if each.follows_adjusted]:
        yield f"The weights of {listing(renewed)} are those at the adjusted values."
    for each in (each for each in model.observations if each.loss):
        scale = f"a robust scale of {brief(adjustment.loss_sigma0(each.name), 3)}" if model.is_scaled(each) else "sigma"
        losses.setdefault(f"{each.loss.title()}'s loss with k = {each.loss_scale:g} times {scale}", []).append(
            each.name
        )
    if losses and not adjustment.is_plan:
        yield (
            f"{'; '.join(f'{loss}, on {listing(names)}' for loss, names in losses.items())}. [pvv] and the weight"
            " coefficients are those of an ordinary adjustment with the final weights. m0 is corrected for the loss."
        )


def _worst(
    groups: Sequence[Entries], badness: Callable[[Entries], Floats], which: str
) -> tuple[Sequence[Entries], str]:
    """All entries; or of too many the worst of each quantity, and a note that says so."""
    count = sum(len(each.rows) for each in groups)
    if count <= MOST_LISTED or all(len(each.rows) <= WORST_LISTED for each in groups):
        return groups, ""
    orders = (np.argsort(-np.nan_to_num(badness(each)), kind="stable")[:WORST_LISTED].tolist() for each in groups)
    picked = [each.picked(order) for each, order in zip(groups, orders, strict=True)]
    return picked, f"{count:,}; the {which} of each quantity. All are in the JSON and CSV results"


def _by_rows(groups: Sequence[Entries], lines: Sequence[Line]) -> list[Line]:
    """A table's lines row by row, so that a point's x and y stand together."""
    first: dict[str, int] = {}
    places = [
        (first.setdefault(each.subjects[0].table or each.subjects[0].name, i), row)
        for i, each in enumerate(groups)
        for row in each.rows.tolist()
    ]
    return [lines[i] for i in sorted(range(len(lines)), key=places.__getitem__)]


def _estimates(title: str, groups: Sequence[Entries]) -> Section:
    groups, note = _worst(groups, lambda each: each.fields["sigma"], "largest errors")
    lines = [line for each in groups for line in tables.estimate_lines(each)]
    return Section(title, note, aligned(tables.ESTIMATE_HEADS, lines if note else _by_rows(groups, lines)))


def _observations(adjustment: Adjustment) -> Section:
    if adjustment.is_plan:
        groups, note = _worst(adjustment.observations, lambda each: -each.fields["redundancy"], "least checked")
    else:
        groups, note = _worst(
            adjustment.observations, lambda e: np.abs(e.fields["normalized"]), "largest normalized residuals"
        )
    has_normalized = adjustment.tests.is_a_priori and not adjustment.is_plan
    lines = tables.observation_lines(groups, adjustment.fit.redundancy > 0, has_normalized)
    if not adjustment.tests.count:
        lines = [[*line[:-2], "", ""] for line in lines]
    return Section("Observations", note, aligned(tables.OBSERVATION_HEADS, lines))


def _ellipses(adjustment: Adjustment) -> Iterator[Section]:
    confidence = adjustment.confidence
    law = "χ²" if confidence.degrees is None else f"F with 2 and {confidence.degrees:,} degrees of freedom"
    scale = "standard" if confidence.probability is None else f"{confidence.ellipse_factor:.3f} times the standard ones"
    basis = f"{scale}; probability {percent(confidence.ellipse_probability, confidence.probability is None)}, by {law}"
    groups, note = _worst(adjustment.ellipses, lambda each: each.fields["major"], "largest")
    lines = [line for each in groups for line in tables.ellipse_lines(each)]
    yield Section("Error ellipses", "; ".join(filter(None, [basis, note])), aligned(tables.ELLIPSE_HEADS, lines))
    lines = [
        tables.ellipse_line(*each[:4], each.minor if each.minor > 1e-3 * each.major else each.major, each.unit)
        for each in adjustment.relative_ellipses
    ]
    yield Section("Relative ellipses", basis, aligned(tables.ELLIPSE_HEADS, lines))


def _correlations(adjustment: Adjustment) -> Section:
    strong = [(pair, value) for pair, value in adjustment.correlations.items() if abs(value) >= 0.0005]
    note = f"the {WORST_LISTED} strongest" if len(strong) > WORST_LISTED else ""
    shown = sorted(strong, key=lambda each: -abs(each[1]))[:WORST_LISTED] if note else strong
    return Section(
        "Correlations", note, aligned([], [[", ".join(pair), f" {rounded(value, 3):+}"] for pair, value in shown])
    )


def _simulation(adjustment: Adjustment) -> Section:
    if not (run := adjustment.simulation):
        return Section("", "", "")
    groups, cut = _worst(
        simulated_entries(adjustment, run),
        lambda each: np.abs(each.fields["sigma"] / np.maximum(each.fields["derived"], 1e-300) - 1),
        "largest differences",
    )
    scatter = percent((2 * (run.trials - run.failed - 1)) ** -0.5, is_rounded=True)
    notes = [
        f"{run.trials:,} trials" + f", of which {run.failed:,} failed and are left out" * bool(run.failed),
        f"{percent(run.probability)} lie in the range; chance alone moves a ratio by {scatter}",
        cut.partition(". ")[0],
    ]
    lines = [line for each in groups for line in tables.simulation_lines(each)]
    return Section("Monte Carlo", "; ".join(filter(None, notes)), aligned(tables.SIMULATION_HEADS, lines))
