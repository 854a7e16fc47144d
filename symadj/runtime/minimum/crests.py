"""Tell a minimum from a maximum or a saddle, on which a Gauss-Newton step is zero too.

From a small distance u off the point, a step leaves T u. In the metric of JᵀJ the map T is symmetric, and the Hessian
of [pvv] is a multiple of I - T. So an eigenvalue of T beyond 1 is a way down, and Lanczos's method finds the largest.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from symadj.runtime.linear.datum import Settled
from symadj.runtime.linear.rows import Floats, Rows, stacked_product, transposed_product

MOST_CREST_PROBES = 20
# The search ends when eigenvalues of 1 or more can hold at most this share of what an average one holds of the probe.
UNSEEN_SHARE = 1e-3


class Crest(NamedTuple):
    """A `direction` of length 1 in the weighted residuals, and the factor by which a step multiplies it."""

    direction: Floats
    growth: float


def steepest_crest(rows: list[Rows], settled: Settled, remainder: Callable[[Floats], Floats]) -> Crest:
    """The largest eigenvalue of T = `remainder` that was found, with its vector."""
    size = len(settled.scales)
    misfit = np.random.default_rng(0).standard_normal(sum(map(len, rows)))
    vector = settled.times(transposed_product(rows, misfit, size)[None])[0]
    length = float(np.linalg.norm(stacked_product(rows, vector)))
    crest, unseen = Crest(vector, 0.0), math.sqrt(size)
    basis: list[Floats] = []
    projected = np.zeros((MOST_CREST_PROBES,) * 2)
    while length > 0 and len(basis) < min(size, MOST_CREST_PROBES):
        basis.append(vector / length)
        vector, count = remainder(basis[-1]), len(basis)
        # Q JᵀJ takes away what the constraints and the datum forbid.
        forces = transposed_product(rows, stacked_product(rows, vector), size)
        if not np.isfinite(forces).all():
            break
        projected[count - 1, :count] = along = np.array(basis) @ forces
        vector = settled.times(forces[None])[0] - along @ np.array(basis)
        length = float(np.linalg.norm(stacked_product(rows, vector)))
        growths, mixtures = np.linalg.eigh(projected[:count, :count])
        crest = Crest(mixtures[:, -1] @ np.array(basis), float(growths[-1]))
        unseen *= length
        if length < 1e-6 or crest.growth > 1.1 or unseen < UNSEEN_SHARE * np.prod(np.abs(1 - growths)):
            break
    return crest
