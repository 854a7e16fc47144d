"""Bounds in the careful descent: a step stops at one, which then holds its unknown until the others pull it back."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from symadj.runtime.careful.layout import Estimate, Layout
from symadj.runtime.careful.linearization import Linearization
from symadj.runtime.errors import NoSolutionError, listing
from symadj.runtime.linear.rows import (
    EPSILON,
    Floats,
    Mask,
    Solver,
    column_squares,
    stacked_product,
    transposed_product,
    unbatched,
)


class BoundsChange(Exception):
    """Other unknowns are to be `held`, and the descent goes on from `estimate`, with the weights of `layout`."""

    def __init__(self, layout: Layout, held: Mapping[str, Mask], estimate: Estimate) -> None:
        self.layout, self.held, self.estimate = layout, held, estimate


def within_bounds(layout: Layout, estimate: Estimate) -> Estimate:
    bounded = (each for each in layout.plan.with_role("unknown") if each.is_bounded)
    return {
        **estimate,
        **{
            e.name: np.where(layout.binding.fixed[e.name], estimate[e.name], np.clip(estimate[e.name], *e.bounds))
            for e in bounded
        },
    }


def up_to_bounds(point: Linearization, change: Floats) -> Floats:
    """The change as far as the first bound, or if that gains more, with each unknown stopped at its own."""
    layout, values = point.layout, point.layout.vector(point.estimate)[0]
    low, high = _limits(layout)
    ends = np.clip(values + change, low, high)
    if not (crosses := ends != values + change).any():
        return change
    reach = np.where(crosses, (ends - values) / change, 1)
    blocked = crosses & ((np.abs(ends - values) <= 4 * EPSILON * np.abs(ends)) | (reach < 1e-12))
    if blocked.any():
        if point.constraints:  # holding several at once could leave one that cannot be met
            blocked = np.arange(len(blocked)) == blocked.argmax()
        held, estimate = dict(layout.held), dict(point.estimate)
        for name in held:
            own = np.append(blocked, False)[layout.variables[name]]
            held[name] = held[name] | own
            estimate[name] = np.where(own, np.append(ends, 0)[layout.variables[name]], estimate[name])
        raise BoundsChange(layout, held, estimate)
    choices = [
        change * reach.min() * (1 + 1e-12),
        *[np.where(crosses, ends - values, change)] * (not point.constraints),
    ]
    return min(choices, key=lambda each: np.square(point.residuals + stacked_product(point.rows, each[None])).sum())


class Releases:
    """At the end of each descent, lets go of the unknowns that would move inward."""

    def __init__(self) -> None:
        self._seen: Counter[bytes] = Counter()

    def check(self, layout: Layout, estimate: Estimate, solver: Solver, least_pull: float) -> None:
        """`solver` is that of the last step. A pull is the gain in √[pvv] that an unknown could make alone."""
        if not any(each.any() for each in layout.held.values()):
            return
        free = Layout(layout.binding, layout.carried, weighting=layout.weighting)
        pulls = _inward_pulls(layout, Linearization(free, estimate), solver)
        if not (loose := pulls > least_pull).any():
            return
        self._seen[key := np.concatenate(list(layout.held.values())).tobytes()] += 1
        if self._seen[key] > 1:
            loose = np.arange(len(pulls)) == pulls.argmax()
        if self._seen[key] > 3:
            raise NoSolutionError(
                f"the bound of '{free.label(int(pulls.argmax()))}' binds and lets go by turns."
                " Give closer approximate values.",
                "not converging",
            )
        held = {name: mask & ~np.append(loose, False)[free.variables[name]] for name, mask in layout.held.items()}
        raise BoundsChange(layout, held, estimate)


def held_labels(layout: Layout) -> str:
    cells = [(name, row) for name, mask in layout.held.items() for row in np.flatnonzero(mask).tolist()]
    labels = [layout.binding.label(name, layout.specs[name].table, row) for name, row in cells[:12]]
    return listing(labels + [""] * len(cells[12:]))


def _limits(layout: Layout) -> tuple[Floats, Floats]:
    limits = np.array([[-np.inf], [np.inf]]).repeat(layout.size + 1, 1)
    for spec in (each for each in layout.plan.with_role("unknown") if each.is_bounded):
        limits[:, layout.variables[spec.name]] = np.array(spec.bounds)[:, None]
    return limits[0, :-1], limits[1, :-1]


def _inward_pulls(layout: Layout, point: Linearization, solver: Solver) -> Floats:
    """By the variables of `point`, in which none is held. Closing an open constraint comes before all else."""
    free = point.layout
    is_held = np.zeros(free.size, bool)
    for name, mask in layout.held.items():
        is_held[free.variables[name][mask]] = True
    inward = np.where(free.vector(point.estimate)[0] <= _limits(free)[0], 1.0, -1.0) * is_held
    lengths = np.sqrt(column_squares([unbatched(each) for each in point.rows], free.size))
    slopes, constraints = point.gradient.copy(), [unbatched(each) for each in point.constraints]
    in_constraints = is_held & (column_squares(constraints, free.size) > 0)

    def closing(misclosures: Floats) -> tuple[Floats, Floats]:
        """The least change of the free variables that takes these up, and what it leaves of them."""
        change = np.zeros(free.size)
        change[~is_held] = solver.solve(0 * point.residuals[0], misclosures)
        return change, misclosures + stacked_product(point.constraints, change[None])[0]

    open_parts = closing(point.misclosures[0])[1] if in_constraints.any() else np.zeros(0)
    for variable in np.flatnonzero(in_constraints).tolist():
        column = stacked_product(point.constraints, np.eye(1, free.size, variable))[0]
        change, left = closing(column)
        slopes[variable] += point.gradient @ change
        moved = stacked_product(point.rows, (change + np.eye(1, free.size, variable)[0])[None])
        lengths[variable] = np.linalg.norm(moved)
        if np.linalg.norm(left) > 1e-8 * np.linalg.norm(column):  # it cannot move without opening a constraint
            size = np.abs(transposed_product(constraints, np.abs(left), free.size)) @ np.abs(
                free.vector(point.estimate)[0]
            )
            is_open = abs(left @ open_parts) > 1e-9 * size
            slopes[variable] = np.sign(left @ open_parts) * np.inf if is_open else 0
    return np.nan_to_num(np.where(is_held, -inward * slopes / np.maximum(lengths, 1e-150), 0))
