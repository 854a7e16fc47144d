"""Other places to start from, where the given one leads nowhere."""

from collections.abc import Iterator, Mapping

import numpy as np

from symadj.runtime.careful.factorizer import Factorizer
from symadj.runtime.careful.layout import Estimate, Layout
from symadj.runtime.careful.linearization import Linearization
from symadj.runtime.linear.rows import Floats, Mask

EDGE_NUDGE = 1e-8  # of a value, or of 1 where that is 0
MOST_NUDGED_APART = 50  # quantities


def inside_the_domain(layout: Layout, start: Estimate) -> Iterator[list[Estimate]]:
    """Points next to the start at which the equations are defined: one, or two on opposite sides of it.

    A value of 0 tells nothing of its scale, so it then goes farther the same way.
    """
    for change in _edge_nudges(layout, start):

        def moved(factor: float, for_zeros: float, change: Estimate = change) -> Estimate:
            shares = {
                name: np.where((start[name] == 0) & (name not in layout.present), for_zeros, 1) for name in change
            }
            return {**start, **{name: start[name] + factor * shares[name] * change[name] for name in change}}

        if signs := [sign for sign in (1, -1) if Linearization(layout, moved(sign, 1)).is_defined[0]]:
            yield from ([moved(sign, reach) for sign in signs] for reach in (1, 0.5 / EDGE_NUDGE))
            return


def _edge_nudges(layout: Layout, start: Estimate) -> Iterator[dict[str, Floats]]:
    """Everything upwards, or towards 0; then the same with one quantity going the other way."""
    random, sizes = np.random.default_rng(0), {}
    for name, values in start.items():
        if name in layout.present:
            size = 1e-3 * layout.errors[name] * layout.present[name] * layout.specs[name].curved
        else:
            size = EDGE_NUDGE * np.where(values == 0, 1, np.abs(values)) * (layout.variables[name] >= 0)
        if size.any():
            sizes[name] = size * random.uniform(0.5, 1.5, size.shape)
    places = {name: start[name] + (layout.measured(name) if name in layout.present else 0) for name in sizes}
    inward = {name: np.where(places[name] > 0, -size, size) for name, size in sizes.items()}
    for contrary in [None, *list(sizes)[:MOST_NUDGED_APART]] if sizes else ():
        for changes in sizes, inward:
            yield {name: -change if name == contrary else change for name, change in changes.items()}


def free_motion(point: Linearization, motions: Floats, scales: Floats) -> Floats:
    """An arbitrary sum of the motions, which changes no variable by more than its value, or than 1 where that is 0."""
    values = np.abs(point.layout.vector(point.estimate)[0])
    values = np.where(values * scales > 1e-9 * np.linalg.norm(values * scales), values, 1)
    units = motions / np.abs(motions / values).max(1, keepdims=True)
    motion = np.random.default_rng(0).uniform(0.5, 1.5, len(motions)) @ units
    return motion / np.abs(motion / values).max()


def with_some_solved(layout: Layout, start: Estimate, solved: Mapping[str, Mask]) -> Estimate:
    """The start after one linear solution for the `solved` unknowns, with the others held and no constraint."""
    if layout.plan.linear or not any(mask.any() for mask in solved.values()):
        return start
    held = {name: ~mask | layout.held[name] for name, mask in solved.items()}
    partial = Layout(layout.binding, layout.carried, held=held, weighting=layout.weighting)
    point = Linearization(partial, start)
    if not point.is_defined[0]:
        return start
    ignored = np.arange(point.misclosures.shape[1]) >= partial.size - partial.first_aggregate
    solver = Factorizer(partial).factorize(point, ignored).solver
    moved = point.moved(solver.solve(point.residuals[0], 0 * point.misclosures[0])[None])
    return {**start, **{name: moved[name] for name in solved}}
