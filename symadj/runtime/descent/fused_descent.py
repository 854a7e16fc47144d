"""Gauss-Newton on normal equations, for many problems side by side. `fused.h` follows the same rules in C.

A step that raises [pvv] is halved. A problem that needs many halvings, or is poorly conditioned, is only left as not
converged, and the careful path takes it up.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from symadj.runtime.descent.fused_step import constrained_step, diagonal_of, free_step, inverse_of
from symadj.runtime.linear.rows import EPSILON, Floats, Indices, Mask

FAST_ITERATIONS = 50
FAST_HALVINGS = 8
# N_jj Q_jj beyond this would leave the weight coefficients fewer than about 7 digits.
FAST_INFLATION = 1e8


class Sums(NamedTuple):
    """One pass over the rows. Each part has the problems on its last axis."""

    normal: Floats  # the upper triangle of [J r]ᵀ[J r]: (unknowns + 1, unknowns + 1, problems)
    equations: Floats  # how many are in force
    magnitude: Floats  # about the weighted squares of the measured values, which bound the rounding
    drift: Floats  # the weighted squared change in the corrections of curved observations
    constraints: Any = 0.0  # the rows [C w], if there are any: (constraints, unknowns + 1, problems)


class Finished(NamedTuple):
    """The problems that have converged with a step, and their figures. Where `lanes` is a mask, every lane has some."""

    lanes: Indices | Mask
    unknowns: Floats
    cofactors: Floats
    pvv: Floats
    redundancy: Floats


def added_sums(parts: Iterable[Sums]) -> Sums:
    first, *others = parts
    return Sums(*(sum(values[1:], values[0]) for values in zip(first, *others, strict=True))) if others else first


class Lanes:
    """The iteration's memory for each problem. Sizes of steps are squared, in units of the weighted residuals."""

    def __init__(self, start: Floats) -> None:
        self.unknowns = start
        self.step = np.zeros(start.shape)
        self.cost = np.full(start.shape[1], np.inf)
        self.size = np.zeros(start.shape[1])  # of the last step; 0 unless it was taken in full
        self.halvings = np.zeros(start.shape[1], np.int8)
        self.running = np.ones(start.shape[1], bool)

    def keep(self, lanes: Indices) -> None:
        for name, values in vars(self).items():
            setattr(self, name, values.take(lanes, -1))

    def advance(self, sums: Sums) -> Finished | None:
        """Take the next step from the sums at the current unknowns, which it uses up."""
        is_constrained = isinstance(sums.constraints, np.ndarray)
        step = constrained_step(sums.normal, sums.constraints) if is_constrained else free_step(sums.normal)
        cost, size, previous = step.reduced[-1, -1], step.gain + sums.drift, self.size
        noise = EPSILON**2 * (sums.magnitude + np.einsum("ip,ip->p", step.diagonal * self.unknowns, self.unknowns))
        # Meeting constraints may well raise the sum, so with them only an undefined point counts.
        rose = ~(cost < (np.inf if is_constrained else self.cost))
        if rose.any():
            rose &= ~(cost < self.cost * (1 + 1e-9) + 10 * (np.sqrt(cost * noise) + noise) + sums.drift + 1e-300)
            self.halvings += rose
            self.running &= self.halvings <= FAST_HALVINGS
            self.step = np.where(rose, 0.5 * self.step, step.change)
            self.unknowns = self.unknowns + np.where(rose, -self.step, self.step)
            self.cost, self.size = np.where(rose, self.cost, cost + sums.drift), np.where(rose, 0, size)
        else:
            self.unknowns, self.step = self.unknowns + step.change, step.change
            self.cost, self.size = cost + sums.drift, size
        self.running &= self.size + self.cost < np.inf
        # No lane outside this cheap bound can pass the full test.
        near = (size * size <= 1e-8 * step.pvv * previous) | (size <= 4 * noise + 1e-16 * cost)
        near &= self.running & ~rose
        count = np.count_nonzero(near)
        if not count:
            return None
        lanes = np.flatnonzero(near) if 2 * count < len(near) and not step.inverse else slice(None)
        inverse = step.inverse or inverse_of(_of(step.reduced, lanes), _of(step.diagonal, lanes))
        parts = (sums.equations, step.pvv, size, step.gain, previous, noise, self.unknowns)
        settled, sound, figures = _judged(*inverse, *(_of(each, lanes) for each in parts))
        settled &= near[lanes]
        self.running[lanes] &= ~settled
        sound &= settled
        if not sound.any():
            return None
        if isinstance(lanes, slice):
            return Finished(sound, *figures)
        return Finished(lanes[sound], *(each[..., sound] for each in figures))


def _of(values: Floats, lanes: Indices | slice) -> Floats:
    return values if isinstance(lanes, slice) else values.take(lanes, -1)


def _judged(
    cofactors: Floats,
    inflation: Floats,
    equations: Floats,
    pvv: Floats,
    size: Floats,
    gain: Floats,
    previous: Floats,
    noise: Floats,
    unknowns: Floats,
) -> tuple[Mask, Mask, tuple[Floats, Floats, Floats, Floats]]:
    """Whether the rest after this step is negligible, whether the result can be trusted, and its figures.

    The rest is foretold by the rate of shrinking. It must be below 1e-4 of each standard error and 1e-7 of each value,
    and the weight coefficients, which date from before the step, must be good to about 1e-5.
    """
    pvv, redundancy = np.maximum(pvv, 0), equations - len(unknowns)
    unit_variance, rate = pvv / np.maximum(redundancy, 1), size / previous
    rest = size * rate * np.where(rate < 0.01, 1.25, 100)
    shares = diagonal_of(cofactors) / np.square(unknowns)
    settled = (rate < 0.8) & (rest <= 1e-8 * unit_variance)
    settled &= (gain < 1e-5 * previous) | (size <= 1e-10 * unit_variance)
    settled &= (rest <= 1e-14 * unit_variance) | (rest * shares.max(0, initial=0) <= 1e-14)
    settled |= size <= np.maximum(1e-16 * unit_variance, 4 * noise)
    sound = (redundancy >= 0) & (equations > 0) & (inflation.min(0, initial=1) > 0.5)
    if not inflation.max(initial=1) < 1e4:
        # Rounding in Jᵀr moves the unknowns, however long the iteration.
        exact = (inflation < 1e4) | (EPSILON**2 * inflation * shares * pvv < 1e-16)
        sound &= (exact & (inflation < FAST_INFLATION)).all(0)
    return settled, sound, (unknowns, cofactors, pvv, redundancy)


def iterate_passes(one_pass: Callable[[Floats], Sums], lanes: Lanes) -> tuple[Finished | None, int]:
    """Iterate one problem to its result, or None, and count the passes."""
    for iteration in range(1, FAST_ITERATIONS + 1):
        finished = lanes.advance(one_pass(lanes.unknowns))
        if not lanes.running[0]:
            return finished, iteration
    return None, FAST_ITERATIONS


def iterate_roughly(one_pass: Callable[[Floats], Sums], lanes: Lanes) -> tuple[Floats, float] | None:
    """The unknowns once the next step would be below their standard errors, and the variance of unit weight."""
    for _ in range(FAST_ITERATIONS):
        sums, previous = one_pass(lanes.unknowns), lanes.size[0]
        finished = lanes.advance(sums)
        variance = lanes.cost[0] / max(sums.equations[0], 1)
        size = lanes.size[0] - sums.drift[0]
        if finished or (lanes.running[0] and 0 < size < 0.01 * previous and size**2 < variance * previous):
            return lanes.unknowns, variance
        if not lanes.running[0]:
            break
    return None
