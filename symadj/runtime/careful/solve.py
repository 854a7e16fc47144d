"""Adjust one problem of any kind, or say why it has no solution. Every faster path hands its hard cases to this one."""

import contextlib
import dataclasses
import math
from collections.abc import Callable

import numpy as np

from symadj.runtime.careful.diagnosis import constraint_name, contradictory, dependence_notes, loose_parts, undetermined
from symadj.runtime.careful.factorizer import Factorizer
from symadj.runtime.careful.grouping import carried_from_the_start
from symadj.runtime.careful.input_checks import check_inputs
from symadj.runtime.careful.iteration import (
    FEW_VARIABLES,
    MOST_ITERATIONS,
    DegenerateGroup,
    FullStep,
    constraint_lengths,
)
from symadj.runtime.careful.layout import Estimate, Layout
from symadj.runtime.careful.linearization import SUSPECT_DEPENDENCE
from symadj.runtime.careful.solution import Solution
from symadj.runtime.careful.start import starting_estimate, within_one_turn
from symadj.runtime.data.binding import Binding
from symadj.runtime.errors import NoSolutionError, listing
from symadj.runtime.estimators.bounds import BoundsChange, Releases, held_labels, within_bounds
from symadj.runtime.linear.dense import DenseSolver
from symadj.runtime.linear.rows import EPSILON, stacked_product
from symadj.runtime.minimum.nudges import with_some_solved
from symadj.runtime.minimum.search import MinimumSearch

POOR_CONDITION = 1e10


def solve_carefully(
    binding: Binding, start: Estimate | None = None, most_iterations: int = MOST_ITERATIONS
) -> Solution:
    """`start` replaces the approximate values as the first estimate, but not as the origin of the datum."""
    carried = carried_from_the_start(binding.plan)
    while True:
        layout = Layout(binding, carried)
        check_inputs(layout)
        try:
            if layout.plan.bounded:
                return _with_bounds(layout, start, most_iterations)
            return _with_restarts(layout, start, most_iterations)
        except DegenerateGroup as group:
            carried |= set(group.observations)


def _with_bounds(layout: Layout, start: Estimate | None, most_iterations: int) -> Solution:
    """An unknown at a bound that binds is no variable, so the descent goes on in another layout when that changes."""
    releases, most_changes = Releases(), 100 + 10 * layout.unknown_count

    def check(step: FullStep) -> None:
        releases.check(step.point.layout, step.estimate, step.settled.solver, 1e-6 * step.unit_error + 10 * step.noise)

    for changes in range(most_changes):
        try:
            solution = _with_restarts(layout, start, most_iterations, check)
        except BoundsChange as change:
            layout = Layout(layout.binding, layout.carried, held=change.held, weighting=change.layout.weighting)
            start = change.estimate
        except NoSolutionError as failure:
            if held := held_labels(layout):
                failure.args = (f"{failure} This is with {held} at a bound.",)
            raise
        else:
            estimate = within_bounds(layout, solution.estimate)
            return dataclasses.replace(solution, estimate=estimate, iterations=solution.iterations + changes)
    raise NoSolutionError("the bounds bind and let go by turns. Give closer approximate values.", "not converging")


def _with_restarts(
    layout: Layout, start: Estimate | None, most_iterations: int, check: Callable[[FullStep], None] = lambda _: None
) -> Solution:
    approximate, factorizer = starting_estimate(layout), Factorizer(layout)
    linear = {each.name: np.full(1, each.start == "zero") for each in layout.plan.with_role("unknown")}
    blank = {name: mask & np.isnan(layout.measured(name)[0]) for name, mask in linear.items()}
    # Unknowns with no value enter linearly, so one solution with the others held puts them near their place.
    first = {**approximate, **start} if start else with_some_solved(layout, approximate, blank)

    def solved(origin: Estimate, metric: str = "columns") -> Solution:
        search = MinimumSearch(factorizer, approximate, metric)
        check(step := search.run(origin, most_iterations))
        return _concluded(step, search.iterations, search.notes)

    if layout.plan.linear or not 0 < layout.size <= FEW_VARIABLES:
        return solved(first)
    try:
        solution = solved(first)
    except NoSolutionError as failure:
        if failure.reason == "undefined":
            raise
        # From a poor start the path depends on how steps are measured, and no one measure suits every problem.
        others = [(first, "relative"), (first, "plain")]
        if (fitted := with_some_solved(layout, first, linear)) is not first:
            others.insert(0 if any(each.curved for each in layout.specs.values()) else 2, (fitted, "columns"))
        for origin, metric in others:
            with contextlib.suppress(NoSolutionError):
                return solved(origin, metric)
        raise
    if solution.point.curved and not start:
        # With errors in both coordinates a ridge of [pvv] lies between a slope's two signs.
        fitted = with_some_solved(layout, first, linear)
        if any((fitted[name] * solution.estimate[name] < 0).any() for name in linear if linear[name]):
            with contextlib.suppress(NoSolutionError):
                other = solved(fitted)
                return other if other.misfit < (1 - 1e-6) * solution.misfit - 100 * other.noise[0] ** 2 else solution
    return solution


def _concluded(step: FullStep, iterations: int, notes: list[str]) -> Solution:
    point, settled, layout = step.point, step.settled, step.point.layout
    dependent = settled.solver.dependent[~point.idle[0][settled.solver.dependent]]
    left = (point.misclosures + stacked_product(point.constraints, step.change[None]))[0]
    allowed = (1e-6 * math.sqrt(step.pvv) + 100 * step.noise) * constraint_lengths(point, settled.scales)
    for constraint in dependent[
        np.abs(left[dependent]) > np.maximum(allowed[dependent], 10 * EPSILON * (allowed[dependent] == 0))
    ]:
        raise contradictory(point, settled, int(constraint), float(left[constraint]))
    if len(settled.unsettled):
        raise undetermined(layout, settled)
    notes = notes + dependence_notes(point, settled, dependent)
    if step.is_on_kink:
        notes.append("The minimum lies on a kink of the equations, so the standard errors hold for one side of it.")
    if len(settled.motions) > 1 and (parts := loose_parts(layout, settled.motions, settled.scales)):
        notes.append(f"No observation ties {listing(parts, 5)} to the rest: the datum alone holds them there.")
    if isinstance(solver := settled.solver, DenseSolver):
        for constraint in np.flatnonzero((solver.independence < SUSPECT_DEPENDENCE) & np.isfinite(step.lengths))[:10]:
            notes.append(
                f"The equation {constraint_name(point, constraint)} nearly follows from the others, so rounding in its"
                " constants can distort the result. Remove it if it is meant to follow from them."
            )
        if solver.condition > POOR_CONDITION:
            notes.append(
                f"The problem is ill-conditioned ({solver.condition:.0e}): rounding leaves the unknowns about"
                f" {max(0, round(-math.log10(EPSILON * solver.condition)))} digits. Reduce the data to their centre."
            )
    estimate = within_one_turn(layout, step.estimate)
    pvv, redundancy, count, noise = (np.array([each]) for each in (step.pvv, step.redundancy, iterations, step.noise))
    return Solution(point, estimate, settled, pvv, redundancy, count, noise, tuple(notes))
