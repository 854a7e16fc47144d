"""What is computed only on request: single intervals, ellipses and budgets, the blunder search, and plans."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from symadj.declare.model.checked import Model
from symadj.quality.blunders import Search, Stage, search_blunders, set_aside_labels
from symadj.quality.budget import Budget, budget_of
from symadj.quality.confidence import Confidence, Ellipse, Requirement, ellipse_fields
from symadj.quality.influence import Cell, cell_named, gradient_of, label_of, settled_of
from symadj.quality.planning import planned_solutions
from symadj.quality.prediction import Prediction, predict
from symadj.quality.simulation import Simulation, shown, simulate
from symadj.report.adjustment import Adjustment, assess
from symadj.report.entries import Entries, ellipse_entries
from symadj.runtime.careful.solution import Solution
from symadj.runtime.errors import InputError, listing

_PLANNED_FIELDS = ("sigma", "cofactor", "dof", "interval", "redundancy", "detectable")


class Interval(NamedTuple):
    """`low` and `high` are in the quantity's unit, and `half_width` in its error unit. `law` is "normal" or "t"."""

    low: float
    high: float
    half_width: float
    probability: float
    law: str


def interval(adjustment: Adjustment, label: str, probability: float | None) -> Interval:
    probability = (adjustment.model.probability or 0.95) if probability is None else probability
    confidence = replace(_confidence_of(adjustment, label), probability=probability)
    subject, value, sigma = _estimate(adjustment, label)
    half = confidence.interval_factor * sigma
    reach = half * subject.error_unit.factor / subject.unit.factor
    return Interval(value - reach, value + reach, half, probability, confidence.interval_law)


def probability_within(adjustment: Adjustment, label: str, bound: float) -> float:
    if not bound >= 0:
        raise InputError(f"the bound {bound} must not be negative. Give it in the quantity's error unit.")
    sigma = _estimate(adjustment, label)[2]
    return _confidence_of(adjustment, label).probability_within(bound / sigma if sigma else math.inf)


def ellipse(
    adjustment: Adjustment, pair: Sequence[str], origin: Sequence[str] | None, probability: float | None
) -> Ellipse:
    """Of a pair of quantities, or of its difference from the pair `origin`."""
    if origin is not None and (isinstance(origin, str) or len(origin) != 2):
        raise InputError("a relative ellipse needs the other point's two quantities, as in ('x[A]', 'y[A]').")
    confidence = (
        adjustment.confidence if probability is None else replace(adjustment.confidence, probability=probability)
    )
    solution, cells = _carrying(adjustment, [*pair, *(origin or ())])
    labels = [label_of(solution.layout, each) for each in cells]
    gradients = np.array([gradient_of(solution, each) for each in cells])
    if origin:
        gradients, labels = gradients[:2] - gradients[2:], [f"{labels[i]}-{labels[i + 2]}" for i in (0, 1)]
    if not np.isfinite(gradients).all():
        raise InputError(f"{listing(labels)} have no ellipse, as a derivative is undefined.")
    (xx, xy), (_, yy) = settled_of(solution).times(gradients) @ gradients.T
    unit = adjustment.model.estimated(cells[0].name).error_unit
    scale = adjustment.unit_error * confidence.ellipse_factor / unit.factor
    major, minor, angle = map(float, ellipse_fields(np.maximum(xx, 0), xy, np.maximum(yy, 0), scale).values())
    return Ellipse(
        ",".join(labels), major, minor, angle, unit.name, confidence.ellipse_probability, confidence.ellipse_law
    )


def relative_ellipses(adjustment: Adjustment, start: str, end: str) -> list[Ellipse]:
    """Between two rows, for each of the model's ellipses whose table has them."""
    binding, model = adjustment.solutions.plain().layout.binding, adjustment.model
    pairs = [pair for pair in model.ellipses if all(model.estimated(name).table for name in pair)]
    if not pairs:
        raise InputError('relative ellipses need a pair of columns. Declare it in its table: ellipses = [["x", "y"]].')
    holding = [p for p in pairs if {start, end} <= set(binding.keys_of(model.estimated(p[0]).table or "").astype(str))]
    return [
        ellipse(adjustment, [f"{name}[{end}]" for name in pair], [f"{name}[{start}]" for name in pair], None)
        for pair in holding or pairs
    ]


def budget(adjustment: Adjustment, label: str, most_terms: int | None = None) -> Budget:
    solution, (cell,) = _carrying(adjustment, [label])
    with np.errstate(all="ignore"):
        return budget_of(solution, cell, adjustment.unit_error, most_terms)


def prediction(adjustment: Adjustment, name: str, rows: Any, probability: float | None) -> Prediction:
    probability = (adjustment.model.probability or 0.95) if probability is None else probability
    confidence = replace(adjustment.confidence, probability=probability)
    with np.errstate(all="ignore"):
        return predict(adjustment.model, adjustment.solutions.plain(), name, rows, adjustment.unit_error, confidence)


def blunders(adjustment: Adjustment) -> Search:
    if adjustment.search:
        return adjustment.search
    with np.errstate(all="ignore"):
        first = Stage(adjustment.model, adjustment.solutions, adjustment.components, start_notes=adjustment.start_notes)
        return search_blunders(first, adjustment.tests)


def without_blunders(adjustment: Adjustment) -> Adjustment:
    search = blunders(adjustment)
    stage, cleaned = search.cleaned, adjustment
    if search.removable and not adjustment.removed:
        with np.errstate(all="ignore"):
            cleaned = assess(stage)
        cleaned = replace(
            cleaned,
            kind=adjustment.kind,
            unknowns=cleaned.unknowns[: len(adjustment.unknowns)],
            misclosures=(),
            removed=tuple(set_aside_labels(stage)),
            warnings=(f"Removed as blunders: {listing(set_aside_labels(stage))}.", *cleaned.warnings),
        )
    if kept := [each.label for each in search.found[search.removable :]]:
        reason = "it cannot be told from its rivals" if search.found[search.removable].rivals else "it is needed"
        note = f"Suspect, but not removed: {listing(kept)}. The removal stopped at {kept[0]}, as {reason}."
        cleaned = replace(cleaned, warnings=tuple(dict.fromkeys([*cleaned.warnings, note])))
    return replace(cleaned, search=search)


def searched(adjustment: Adjustment, action: str | None) -> Adjustment:
    """After the search for blunders, if the `action` is to "find" or to "remove" them."""
    if action == "remove":
        return without_blunders(adjustment)
    return replace(adjustment, search=blunders(adjustment)) if action else adjustment


def monte_carlo(adjustment: Adjustment, trials: int | None, seed: int) -> Simulation:
    with np.errstate(all="ignore"):
        return simulate(adjustment.model, adjustment.solutions.extended(), adjustment.unit_error, trials, seed)


def plan(model: Model, inputs: Mapping[str, Any], probability: float | None) -> Adjustment:
    """An adjustment of the measurements that the geometry would give, less all that would tell of their values."""
    probability = model.probability if probability is None else probability
    model = replace(model, a_priori=True, variance_components=False, probability=probability)
    with np.errstate(all="ignore"):
        full = assess(Stage(model, planned_solutions(model, inputs)))

    def predicted(groups: tuple[Entries, ...]) -> tuple[Entries, ...]:
        return tuple(replace(e, fields={k: v for k, v in e.fields.items() if k in _PLANNED_FIELDS}) for e in groups)

    sections = {name: predicted(getattr(full, name)) for name in ("unknowns", "observations", "functions")}
    warnings = tuple(each.replace("Not measured", "Not to be measured") for each in full.warnings)
    return replace(full, **sections, warnings=warnings, precision=None, is_plan=True)  # type: ignore[arg-type]


def requirement(adjustment: Adjustment, target: str, tolerance: float) -> Requirement:
    """`target` is a quantity, or two with a comma for their ellipse. A column's name stands for its worst row."""
    if not 0 < tolerance < math.inf:
        raise InputError(f"the tolerance of '{target}' must be a positive number, in its error unit.")
    with np.errstate(all="ignore"):
        label, predicted, unit = _predicted(adjustment, [each.strip() for each in re.split(r",(?![^\[]*\])", target)])
    if not predicted > 0:
        raise InputError(f"'{target}' has no standard error that measuring could change. Choose another quantity.")
    layout, factor = adjustment.solutions.plain().layout, tolerance / predicted
    sigma0 = factor * adjustment.model.sigma0
    sigmas = {
        name: shown(np.where(present, sigma0 * layout.errors[name], np.nan)[0] / spec.error_factor, spec.table)
        for name, present in layout.present.items()
        for spec in [layout.specs[name]]
    }
    return Requirement(label, tolerance, predicted, unit, factor, sigma0, sigmas)


def _predicted(adjustment: Adjustment, labels: list[str]) -> tuple[str, float, str]:
    """The worst label, its half-width or major semi-axis, and their unit."""
    model, layout = adjustment.model, adjustment.solutions.plain().layout
    if len(labels) > 2:
        raise InputError("a tolerance is for one quantity, or for the ellipse of two: x[P1], or x,y.")
    are_columns = all(each in layout.specs and layout.specs[each].table for each in labels)
    if len(labels) == 2 and not are_columns:
        found = ellipse(adjustment, labels, None, None)
        return found.label, found.major, found.unit
    if not are_columns:
        subject, _, sigma = _estimate(adjustment, labels[0])
        return labels[0], sigma * _confidence_of(adjustment, labels[0]).interval_factor, subject.error_unit.name
    if len(labels) == 2:
        solution = adjustment.solutions.extended([each for each in labels if each in layout.present])
        scale = adjustment.unit_error * adjustment.confidence.ellipse_factor
        entries = ellipse_entries(model.estimated(labels[0]), model.estimated(labels[1]), solution, scale)
        sizes = entries.fields["major"]
    else:
        every = (*adjustment.unknowns, *adjustment.observations, *adjustment.functions)
        entries = next(each for each in every if each.subjects[0].name == labels[0])
        sizes = entries.fields.get("interval", entries.fields["sigma"] * adjustment.confidence.interval_factor)
    if not np.isfinite(sizes).any():
        return "", 0.0, ""
    worst = int(np.nanargmax(sizes))
    return entries.picked([worst]).labels()[0], float(sizes[worst]), entries.subjects[0].error_unit.name


def _confidence_of(adjustment: Adjustment, label: str) -> Confidence:
    if not adjustment.has_dofs:
        return adjustment.confidence
    return replace(adjustment.coverage(budget(adjustment, label, 0)), probability=adjustment.confidence.probability)


def _cell(adjustment: Adjustment, label: str) -> Cell:
    layout = adjustment.solutions.plain().layout
    cell = cell_named(layout, str(label))
    is_missing = cell.name in layout.present and not layout.present[cell.name][0, cell.row]
    if is_missing and (stand_in := layout.binding.stand_in(cell.name)) != cell.name:
        return Cell(stand_in, cell.row)
    if is_missing or label_of(layout, cell) in adjustment.removed:
        raise InputError(f"'{label}' took no part in the adjustment. Declare a function for its value.")
    return cell


def _carrying(adjustment: Adjustment, labels: Sequence[str]) -> tuple[Solution, list[Cell]]:
    """A solution in which all these quantities have gradients."""
    cells, plain = [_cell(adjustment, each) for each in labels], adjustment.solutions.plain()
    if all(each.name in plain.layout.variables for each in cells):
        return plain, cells
    with np.errstate(all="ignore"):
        return adjustment.solutions.extended([each.name for each in cells if each.name in plain.layout.present]), cells


def _estimate(adjustment: Adjustment, label: str) -> tuple[Any, float, float]:
    """The quantity, its adjusted value and its standard error."""
    (name, row), fit = _cell(adjustment, label), adjustment.fit
    value, sigma = (float(np.atleast_1d(each[name])[row]) for each in (fit.values, fit.sigmas))
    return adjustment.model.estimated(name), value, sigma
