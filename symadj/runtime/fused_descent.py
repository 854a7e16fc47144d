"""Gauss-Newton on normal equations, for many problems side by side. `fused.h` follows the same rules in C.

A step that raises [pvv] is halved. A problem that needs many halvings, or is poorly conditioned, is only left as not
converged, and the careful path takes it up.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from symadj.runtime.linear import EPSILON, Floats, Indices, Mask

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


class Finished(NamedTuple):
    """The problems that have converged with a step, and their figures."""

    lanes: Indices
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
        k, normal = len(self.unknowns), sums.normal
        diagonal, cost = normal.reshape(-1, normal.shape[2])[: k * (k + 2) : k + 2].copy(), normal[k, k]
        noise = EPSILON**2 * (sums.magnitude + np.einsum("ip,ip->p", diagonal * self.unknowns, self.unknowns))
        step, gain = _eliminated_step(normal, diagonal)
        size, previous = gain + sums.drift, self.size
        rose = ~(cost <= self.cost)
        if rose.any():
            rose = ~(cost <= self.cost * (1 + 1e-9) + 10 * (np.sqrt(cost * noise) + noise) + sums.drift)
            self.halvings += rose
            self.running &= self.halvings <= FAST_HALVINGS
            self.step = np.where(rose, 0.5 * self.step, step)
            self.unknowns = self.unknowns + np.where(rose, -self.step, step)
            self.cost, self.size = np.where(rose, self.cost, cost), np.where(rose, 0, size)
        else:
            self.unknowns, self.step, self.cost, self.size = self.unknowns + step, step, cost, size
        self.running &= self.size + self.cost < np.inf
        # No lane outside this cheap bound can pass the full test.
        lanes = np.flatnonzero((size * size <= 1e-8 * cost * previous) | (size <= 4 * noise + 1e-16 * cost))
        lanes = lanes[(self.running & ~rose)[lanes]]
        if not len(lanes):
            return None
        parts = (normal, diagonal, sums.equations, size, gain, previous, noise, self.unknowns)
        if 2 * len(lanes) < len(cost):
            settled, sound, figures = _judged(*(each.take(lanes, -1) for each in parts))
            chosen = np.flatnonzero(settled & sound)
            self.running[lanes[settled]] = False
            return Finished(lanes[chosen], *(each.take(chosen, -1) for each in figures))
        settled, sound, figures = _judged(*parts)
        chosen = lanes[(settled & sound)[lanes]]
        self.running[lanes[settled[lanes]]] = False
        return Finished(chosen, *(each.take(chosen, -1) for each in figures))


def _eliminated_step(normal: Floats, diagonal: Floats) -> tuple[Floats, Floats]:
    """Gauss's elimination in place, leaving each row over its pivot and the pivot's inverse; the step, and its gain."""
    k = len(diagonal)
    gain = np.zeros(normal.shape[2])
    has_idle = not diagonal.all()  # an unknown with no effect yet, as a frequency at zero amplitude, stays put
    for j in range(k):
        inverse = np.reciprocal(np.where(diagonal[j] == 0, 1, normal[j, j]) if has_idle else normal[j, j])
        scaled = normal[j, j + 1 :] * inverse
        for i in range(j + 1, k):
            normal[i, i:] -= scaled[i - j - 1] * normal[j, i:]
        gain += scaled[-1] * normal[j, k]
        normal[j, j], normal[j, j + 1 :] = inverse, scaled
    step = -normal[:k, k]
    for j in reversed(range(1, k)):
        step[:j] -= normal[:j, j] * step[j]
    return step, np.abs(gain)


def _judged(
    reduced: Floats,
    diagonal: Floats,
    equations: Floats,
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
    k = len(diagonal)
    cofactors = np.zeros((k, k, len(size)))
    for j in reversed(range(k)):
        for i in range(j + 1, k):
            cofactors[j, j + 1 :] -= reduced[j, i] * cofactors[i, j + 1 :]
        cofactors[j + 1 :, j] = cofactors[j, j + 1 :]
        cofactors[j, j] = reduced[j, j]
        for i in range(j + 1, k):
            cofactors[j, j] -= reduced[j, i] * cofactors[j, i]
    variances = cofactors.reshape(-1, len(size))[:: k + 1]
    cost, redundancy = reduced[k, k], equations - k
    pvv = np.maximum(cost - gain, 0)
    unit_variance, rate = pvv / np.maximum(redundancy, 1), size / previous
    rest = size * rate * np.where(rate < 0.01, 1.25, 100)
    shares, inflation = variances / np.square(unknowns), diagonal * variances
    settled = (
        (rate < 0.8) & (rest <= 1e-8 * unit_variance) & ((gain < 1e-5 * previous) | (size <= 1e-10 * unit_variance))
    )
    settled &= (rest <= 1e-14 * unit_variance) | (rest * shares.max(0, initial=0) <= 1e-14)
    settled |= size <= np.maximum(1e-16 * unit_variance, 4 * noise)
    sound = (redundancy >= 0) & (equations > 0) & (inflation.min(0, initial=1) > 0.5)
    if not inflation.max(initial=1) < 1e4:
        # Rounding in Jᵀr moves the unknowns, however long the iteration.
        exact = (inflation < 1e4) | (EPSILON**2 * inflation * shares * cost < 1e-16)
        sound &= (exact & (inflation < FAST_INFLATION)).all(0)
    return settled, sound, (unknowns, cofactors, pvv, redundancy)


def iterate_passes(one_pass: Callable[[Floats], Sums], start: Floats) -> tuple[Finished | None, int]:
    """Iterate one problem to its result, or None, and count the passes."""
    lanes = Lanes(start)
    for iteration in range(1, FAST_ITERATIONS + 1):
        finished = lanes.advance(one_pass(lanes.unknowns))
        if not lanes.running[0]:
            return finished if finished and len(finished.lanes) else None, iteration
    return None, FAST_ITERATIONS


def iterate_roughly(one_pass: Callable[[Floats], Sums], start: Floats) -> tuple[Floats, float] | None:
    """The unknowns once the next step would be below their standard errors, and the variance of unit weight."""
    lanes = Lanes(start)
    for _ in range(FAST_ITERATIONS):
        sums, previous = one_pass(lanes.unknowns), lanes.size[0]
        finished = lanes.advance(sums)
        variance = lanes.cost[0] / max(sums.equations[0], 1)
        size = lanes.size[0] - sums.drift[0]
        if (finished and len(finished.lanes)) or (
            lanes.running[0] and 0 < size < 0.01 * previous and size**2 < variance * previous
        ):
            return lanes.unknowns, variance
        if not lanes.running[0]:
            break
    return None
