"""The careful iteration for streamed tables: a trust region on the rows' triangle, so no condition is squared."""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from symadj.host.streamed_rows import Reduction
from symadj.runtime.careful.layout import Layout
from symadj.runtime.careful.solve import POOR_CONDITION
from symadj.runtime.data.plan import Plan
from symadj.runtime.errors import InputError, NoSolutionError, listing
from symadj.runtime.linear.dense import DenseSolver
from symadj.runtime.linear.rows import EPSILON, Floats, Mask, Rows
from symadj.runtime.minimum.equal_minima import on_starting_side, within_half_a_period

MOST_CAREFUL_PASSES = 500


class StreamedSolution(NamedTuple):
    """In radians and metres. The weight coefficients are `root` times its transpose."""

    unknowns: Floats
    root: Floats
    pvv: float
    redundancy: float
    misfit: float  # m0² times the redundancy


class ReducedPoint:
    """The linear problem at some unknowns, and its full step. Lengths are in units of the weighted residuals."""

    def __init__(self, unknowns: Floats, reduction: Reduction) -> None:
        self.unknowns, self.reduction, count = unknowns, reduction, len(unknowns)
        self.design, self.residuals = reduction.triangle[:count, :count], reduction.triangle[:count, count]
        index = np.broadcast_to(np.arange(count)[:, None], (count, count))
        self.solver = DenseSolver([Rows(index, self.design.T)], [], count)
        self.step = self.solver.solve(self.residuals, np.zeros(0))
        self.size = float(np.linalg.norm(self.design @ self.step))
        self.pvv = float(reduction.triangle[count, count] ** 2)
        self.cost = self.pvv + float(self.residuals @ self.residuals)
        self.unit_error = math.sqrt(self.pvv / max(reduction.equations - count, 1))
        self.noise = EPSILON * math.sqrt(reduction.magnitude + np.square(unknowns * self.solver.scales).sum())

    def is_within(self, share: float, noises: float) -> bool:
        """Whether the step is below that share of the standard errors, or so many times what rounding adds to it."""
        rounding = self.noise + EPSILON * min(self.solver.condition, POOR_CONDITION) * math.sqrt(self.cost)
        return self.size <= max(share * self.unit_error, noises * rounding)

    def gain(self, change: Floats) -> float:
        moved = self.design @ change
        return -float((2 * self.residuals + moved) @ moved)


def descend_by_pieces(
    sample: Layout, reduce_at: Callable[[Floats], Reduction], start: Floats, first: Reduction, blank: Mask
) -> StreamedSolution:
    """`sample` has some rows, and `first` is the reduction at `start`. `blank` unknowns were given no value."""
    plan, approximate = sample.plan, start
    if not first.equations:
        raise InputError("no equation is left, since there are no measured values. Fill them in.")
    if not first.is_defined():
        raise NoSolutionError("the equations overflow at the start. Give closer approximate values.", "undefined")
    point = ReducedPoint(start, first)
    if blank.any() and not plan.linear:
        start, scales = start.copy(), point.solver.scales[blank]
        start[blank] -= np.linalg.lstsq(point.design[:, blank] / scales, point.residuals, rcond=None)[0] / scales
        point = ReducedPoint(start, nearer) if (nearer := reduce_at(start)).is_defined() else point

    def solution(is_relative: bool) -> StreamedSolution:
        end = _descended(point, reduce_at, plan.linear, is_relative)
        if not plan.linear:
            end = _on_starting_side(sample, _off_a_crest(end, reduce_at), approximate, reduce_at)
        return _concluded_by_pieces(plan, end)

    try:
        return solution(is_relative=False)
    except NoSolutionError:
        # From a poor start the path depends on how steps are measured, and no one measure suits every problem.
        if not plan.linear and point.unknowns.any():
            with contextlib.suppress(NoSolutionError):
                return solution(is_relative=True)
        raise


def _off_a_crest(end: ReducedPoint, reduce_at: Callable[[Floats], Reduction]) -> ReducedPoint:
    """A step is 0 on a maximum and a saddle too. From beside those the descent leads to a lower end."""
    push = 0.1 * end.unit_error * np.sin(np.arange(1.0, len(end.unknowns) + 1))
    beside = end.unknowns + end.solver.solve(push, np.zeros(0))
    if not (reduction := reduce_at(beside)).is_defined():
        return end
    other = _descended(ReducedPoint(beside, reduction), reduce_at, False, False)
    return other if other.cost < (1 - 1e-6) * end.cost - 100 * end.noise**2 else end


def _on_starting_side(
    layout: Layout, end: ReducedPoint, start: Floats, reduce_at: Callable[[Floats], Reduction]
) -> ReducedPoint:
    """Of the minima that signs and periods make equal."""
    names = [each.name for each in layout.plan.with_role("unknown")]
    approximate = dict(zip(names, start[:, None, None], strict=True))
    for symmetry in (*layout.plan.symmetries, None):
        now = dict(zip(names, end.unknowns[:, None, None], strict=True))
        image = (
            on_starting_side(layout, now, approximate, symmetry)
            if symmetry
            else within_half_a_period(layout, now, approximate)
        )
        if image:
            unknowns = np.array([image[name].item() for name in names])
            if (reduction := reduce_at(unknowns)).is_defined():
                other = ReducedPoint(unknowns, reduction)
                end = other if math.sqrt(other.cost) <= (1 + 1e-7) * math.sqrt(end.cost) + 1e3 * end.noise else end
    return end


def _descended(
    point: ReducedPoint, reduce_at: Callable[[Floats], Reduction], is_linear: bool, is_relative: bool
) -> ReducedPoint:
    """The last point. Steps are measured by the columns of the Jacobian, or relative to the start."""
    start, stalled = point.unknowns, 0
    metric = 1 / np.where(start != 0, np.abs(start), 1) if is_relative else point.solver.scales
    radius = math.inf if is_linear or not start.any() else float(np.linalg.norm(start * metric))
    for _ in range(MOST_CAREFUL_PASSES):
        if point.is_within(1e-8, 1) or stalled > 3:
            break
        metric, change = metric if is_relative else np.maximum(metric, point.solver.scales), point.step
        # A gain that rounding would hide cannot be judged. Such steps are taken in full for as long as they shrink.
        hidden = 1e-12 * point.cost + 8 * point.noise * (math.sqrt(point.cost) + 8 * point.noise)
        is_small = point.size**2 <= hidden
        if not is_small and np.linalg.norm(change * metric) > 1.1 * radius:
            change = point.solver.bounded(point.residuals, np.zeros(0), metric, radius)
        reduction = reduce_at(point.unknowns + change)
        trial = ReducedPoint(point.unknowns + change, reduction) if reduction.is_defined() else None
        predicted, length = point.gain(change), float(np.linalg.norm(change * metric))
        ratio = (point.cost - trial.cost) / predicted if trial and predicted > 0 else -1.0
        if is_small:
            stalled += not trial or trial.size > 0.99 * point.size
        elif ratio < 0.25:
            radius, stalled = length * (0.25 if ratio < 0 else 0.5), stalled + (predicted <= hidden)
        elif ratio > 0.75:
            radius = max(radius, 2 * length)
        if trial and (is_small or ratio > 1e-4):
            point = trial
    return point


def _concluded_by_pieces(plan: Plan, point: ReducedPoint) -> StreamedSolution:
    names = np.array([each.name for each in plan.with_role("unknown")])
    scaled, redundancy = point.design / point.solver.scales, point.reduction.equations - len(names)
    if len(point.solver.null_space) or point.solver.condition > POOR_CONDITION:
        weakest = np.abs(np.linalg.svd(scaled)[2][-max(1, len(point.solver.null_space)) :]).max(0)
        involved = names[weakest > 1e-4 * weakest.max()].tolist()
        raise NoSolutionError(
            f"{listing(involved)} {'is' if len(involved) == 1 else 'are'} not determined, or so weakly that rounding"
            f" would decide (a condition past {POOR_CONDITION:.0e}). Reduce the data to their centre, add observations,"
            f" or make an unknown a constant.{'' if plan.linear else ' Poor approximate values can also cause this.'}"
        )
    is_settled = point.reduction.drift <= 1e-12 * point.cost + 64 * point.noise**2
    if not (point.is_within(1e-4, 8) and is_settled):
        moves = np.abs(point.step * point.solver.scales)
        moving = listing(names[moves >= 0.05 * moves.max(initial=0)].tolist()) if is_settled else "the corrections"
        raise NoSolutionError(
            f"the adjustment does not converge; still moving: {moving}. Check the equations, and give closer"
            " approximate values, such as those from adjusting a part of the table in memory.",
            "not converging",
        )
    root = np.linalg.inv(scaled) / point.solver.scales[:, None]
    return StreamedSolution(point.unknowns + point.step, root, point.pvv, redundancy, point.pvv)
