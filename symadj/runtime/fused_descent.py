"""Gauss-Newton on normal equations, for many problems side by side. `fused.h` follows the same rules in C.

A step that raises [pvv] is halved. A problem that needs many halvings, or is poorly conditioned, is only marked as not
converged, and the careful path takes it up.
"""

from typing import NamedTuple

import numpy as np

from symadj.runtime.linear import EPSILON, Floats, Indices, Mask

FAST_ITERATIONS = 50
FAST_HALVINGS = 8
# N_jj Q_jj beyond this would leave the weight coefficients fewer than about 7 digits.
FAST_INFLATION = 1e8


class Sums(NamedTuple):
    """One pass over the rows. Each part has the problems on its last axis."""

    normal: Floats  # [J r]ᵀ[J r]: (unknowns + 1, unknowns + 1, problems)
    equations: Floats  # how many are in force
    magnitude: Floats  # the weighted squares of the measured values, which bound the rounding
    drift: Floats  # the weighted squared change in the corrections of curved observations


class Verdict(NamedTuple):
    """The state after a pass. The figures are final where `converged`."""

    unknowns: Floats
    cofactors: Floats
    pvv: Floats
    redundancy: Floats
    size: Floats
    converged: Mask
    running: Mask


class Lanes:
    """The iteration's memory for each problem."""

    def __init__(self, start: Floats) -> None:
        self.unknowns = start
        self.step = np.zeros(start.shape)
        self.cost = np.full(start.shape[1], np.inf)
        self.size = np.zeros(start.shape[1])  # of the last step, squared; 0 unless it was taken in full
        self.halvings = np.zeros(start.shape[1])

    def keep(self, lanes: Indices) -> None:
        for name, values in vars(self).items():
            setattr(self, name, values[..., lanes])

    def advance(self, sums: Sums) -> Verdict:
        """Take the next step from the sums at the current unknowns."""
        k = len(self.unknowns)
        diagonal = np.einsum("ii...->i...", sums.normal)[:k].copy()
        cost, gradient = sums.normal[k, k].copy(), sums.normal[:k, k].copy()
        swept = _swept(sums.normal, diagonal)
        step, cofactors = -swept[:k, k], swept[:k, :k]
        gain = np.abs(np.einsum("ip,ip->p", step, gradient))
        noise = EPSILON**2 * (sums.magnitude + np.einsum("ip,ip,ip->p", diagonal, self.unknowns, self.unknowns))
        size, pvv, redundancy = gain + sums.drift, np.maximum(cost - gain, 0), sums.equations - k
        descends = cost <= self.cost * (1 + 1e-9) + 10 * (np.sqrt(cost * noise) + noise) + sums.drift
        if not descends.all():
            self.halvings = self.halvings + ~descends
            step = np.where(descends, step, -0.5 * self.step)
        self.unknowns = self.unknowns + step
        variances = -np.einsum("ii...->i...", cofactors)
        settled = descends & _is_settled(
            size, self.size, pvv / np.maximum(redundancy, 1), noise, self.unknowns, variances
        )
        converged = settled & (redundancy >= 0) & (sums.equations > 0)
        if converged.any():
            inflation = diagonal * variances
            rounding = EPSILON**2 * inflation * variances * cost
            exact = (inflation < 1e4) | (rounding < 1e-16 * self.unknowns**2)
            converged &= ((inflation > 0.5) & (inflation < FAST_INFLATION) & exact).all(0)
        running = ~settled & (self.halvings <= FAST_HALVINGS) & np.isfinite(np.where(descends, size, self.cost))
        self.step = np.where(descends, step, -step)
        self.cost, self.size = np.where(descends, cost, self.cost), np.where(descends, size, 0)
        return Verdict(self.unknowns, cofactors, pvv, redundancy, size, converged, running)


def _swept(normal: Floats, diagonal: Floats) -> Floats:
    """Gauss's elimination of every unknown, in place. It leaves -N⁻¹, and N⁻¹ times the last column."""
    for j in range(len(diagonal)):
        # An unknown with no effect yet, as a frequency at zero amplitude, stays where it is.
        inverse = 1 / np.where(diagonal[j] == 0, 1, normal[j, j])
        column = normal[j].copy()
        scaled = column * inverse
        normal -= column[:, None] * scaled
        normal[j] = normal[:, j] = scaled
        normal[j, j] = -inverse
    return normal


def _is_settled(
    size: Floats, previous: Floats, unit_variance: Floats, noise: Floats, unknowns: Floats, variances: Floats
) -> Mask:
    """Whether what remains after this step is negligible. Sizes are squared, and so are the bounds.

    The rest is foretold by the rate of shrinking. It must be below 1e-4 of each standard error and 1e-7 of each value,
    and the weight coefficients, which date from before the step, must be good to about 1e-6.
    """
    settled = size <= np.maximum(1e-16 * unit_variance, 4 * noise)
    rate = size / previous
    rest = size * rate * np.where(rate < 0.01, 1.25, 100)
    near = (rate < 0.8) & (rest <= 1e-8 * unit_variance) & ((rate < 1e-6) | (size <= 1e-10 * unit_variance))
    if near.any():
        settled |= near & ((rest <= 1e-14 * unit_variance) | (rest * variances <= 1e-14 * unknowns**2).all(0))
    return settled
