"""Adjust one problem of any kind, or say why it has no solution. Every faster path hands its hard cases to this one."""

import math

import numpy as np

from symadj.runtime.careful.diagnosis import constraint_name, contradictory, dependence_notes, loose_parts, undetermined
from symadj.runtime.careful.factorizer import Factorizer
from symadj.runtime.careful.input_checks import check_inputs
from symadj.runtime.careful.iteration import DegenerateGroup, Descent, Step, constraint_lengths
from symadj.runtime.careful.layout import Estimate, Layout
from symadj.runtime.careful.linearization import SUSPECT_DEPENDENCE, Linearization
from symadj.runtime.careful.solution import Solution
from symadj.runtime.careful.start import starting_estimate, within_one_turn
from symadj.runtime.careful.ties import shared_observations
from symadj.runtime.data.binding import Binding
from symadj.runtime.errors import NoSolutionError, listing
from symadj.runtime.linear.dense import DenseSolver
from symadj.runtime.linear.rows import EPSILON, stacked_product

POOR_CONDITION = 1e10


def solve_carefully(binding: Binding, start: Estimate | None = None) -> Solution:
    """`start` replaces the approximate values as the first estimate, but not as the origin of the datum."""
    carried = shared_observations(binding.plan)
    while True:
        layout = Layout(binding, carried)
        check_inputs(layout)
        try:
            return _with_restarts(layout, start)
        except DegenerateGroup as group:
            carried |= set(group.observations)


def _with_restarts(layout: Layout, start: Estimate | None) -> Solution:
    approximate = starting_estimate(layout)
    first = {**approximate, **start} if start else _with_linear_unknowns_solved(layout, approximate)
    factorizer = Factorizer(layout)
    # From a poor start the path depends on how steps are measured, and no one measure suits every problem.
    can_differ = not layout.plan.linear and 0 < layout.size <= 50
    failures = []
    for metric in ("columns", "relative", "plain") if can_differ else ("columns",):
        descent = Descent(layout, factorizer, approximate, metric)
        try:
            step = descent.run(first, lenient=True)
            if descent.iterations == 1 and can_differ and not start:
                step = _off_a_crest(step, Descent(layout, factorizer, approximate, metric))
            if descent.ignored is not None and descent.ignored.any():
                step = descent.run(step.point.moved(step.change[None]), lenient=False)
            return _concluded(step, descent.iterations)
        except NoSolutionError as failure:
            failures.append(failure)
    raise failures[0]


def _off_a_crest(step: Step, descent: Descent) -> Step:
    """A start with no slope, as symmetry gives, may be a maximum or a saddle. A nudge leads away from one."""
    push = np.sin(np.arange(1.0, len(step.change) + 1)) * step.settled.scales
    nudge = step.settled.times(push[None])
    if not nudge[0] @ push > 0:
        return step
    try:
        nudged = descent.run(
            step.point.moved(nudge * (0.01 * step.unit_error / math.sqrt(nudge[0] @ push))), lenient=True
        )
    except NoSolutionError:
        return step
    return nudged if nudged.pvv < (1 - 1e-6) * step.pvv - 100 * step.noise**2 else step


def _with_linear_unknowns_solved(layout: Layout, approximate: Estimate) -> Estimate:
    """Unknowns with no value enter linearly, so one solution with the others held puts them near their place."""
    unknowns = layout.plan.with_role("unknown")
    held = {each.name: ~np.isnan(layout.measured(each.name)[0]) | (each.start != "zero") for each in unknowns}
    if layout.plan.linear or all(mask.all() for mask in held.values()):
        return approximate
    partial = Layout(layout.binding, layout.carried, held=held)
    point = Linearization(partial, approximate)
    if not point.is_defined[0]:
        return approximate
    ignored = np.arange(point.misclosures.shape[1]) >= partial.size - partial.first_aggregate
    solver = Factorizer(partial).factorize(point, ignored).solver
    moved = point.moved(solver.solve(point.residuals[0], 0 * point.misclosures[0])[None])
    return {**approximate, **{name: moved[name] for name in held}}


def _concluded(step: Step, iterations: int) -> Solution:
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
    notes = dependence_notes(point, settled, dependent)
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
    estimate = within_one_turn(layout, point.moved(step.change[None]))
    pvv, redundancy, count, noise = (np.array([each]) for each in (step.pvv, step.redundancy, iterations, step.noise))
    return Solution(point, estimate, settled, pvv, redundancy, count, noise, tuple(notes))
