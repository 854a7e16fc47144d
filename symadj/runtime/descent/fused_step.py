"""One step from normal equations, for many problems side by side. Every array has the problems on its last axis."""

from typing import NamedTuple

import numpy as np

from symadj.runtime.linear.rows import Floats


class NormalStep(NamedTuple):
    """`gain` is the step's squared length in the weighted residuals. `reduced` is N after Gauss's elimination.

    It holds each row over its pivot, and the pivot's inverse. `inverse` is left None until it is needed.
    """

    change: Floats
    gain: Floats
    pvv: Floats
    diagonal: Floats
    reduced: Floats
    inverse: tuple[Floats, Floats] | None = None


def diagonal_of(matrices: Floats) -> Floats:
    """A view, of a contiguous array."""
    return matrices.reshape(-1, matrices.shape[2])[:: len(matrices) + 1]


def free_step(normal: Floats) -> NormalStep:
    """From the upper triangle of [J r]ᵀ[J r], which is reduced in place."""
    k = len(normal) - 1
    diagonal, gain = diagonal_of(normal)[:k].copy(), np.zeros(normal.shape[2])
    # An unknown with no effect yet, as a frequency at zero amplitude, stays put.
    has_idle = not diagonal.min(initial=1) > 0
    for j in range(k):
        pivot, row = np.where(diagonal[j] == 0, 1, normal[j, j]) if has_idle else normal[j, j], normal[j, j + 1 :]
        inverse = np.divide(1, pivot, out=normal[j, j])
        for i in range(j + 1, k):
            normal[i, i:] -= (normal[j, i] * inverse) * normal[j, i:]
        gain += np.square(row[-1]) * inverse
        row *= inverse
    change = -normal[:k, k]
    for j in reversed(range(1, k)):
        change[:j] -= normal[:j, j] * change[j]
    return NormalStep(change, np.abs(gain), normal[k, k] - gain, diagonal, normal)


def inverse_of(reduced: Floats, diagonal: Floats) -> tuple[Floats, Floats]:
    """The weight coefficients, and each N_jj Q_jj, which tells how many digits they have lost."""
    k = len(diagonal)
    cofactors = np.zeros((k, *diagonal.shape))
    for j in reversed(range(k)):
        for i in range(j + 1, k):
            cofactors[j, j + 1 :] -= reduced[j, i] * cofactors[i, j + 1 :]
        cofactors[j + 1 :, j] = cofactors[j, j + 1 :]
        cofactors[j, j] = reduced[j, j]
        for i in range(j + 1, k):
            cofactors[j, j] -= reduced[j, i] * cofactors[j, i]
    return cofactors, diagonal * diagonal_of(cofactors)


def constrained_step(normal: Floats, constraints: Floats) -> NormalStep:
    """The constraints [C w] first join the rows, which makes N regular, and are then met exactly, one after another."""
    k = len(normal) - 1
    rows = constraints / np.sqrt((np.square(constraints[:, :k]) / diagonal_of(normal)[:k]).sum(1, keepdims=True))
    for row in rows:
        normal += row[:, None] * row
    change, _, pvv, diagonal, reduced, _ = free_step(normal)
    cofactors, inflation = inverse_of(reduced, diagonal)
    for row in rows:
        spread = (cofactors * row[:k, None]).sum(0)
        pivot = (spread * row[:k]).sum(0)
        pivot[pivot < 1e-7] = np.nan  # it all but follows from those before it
        correlate = (row[k] + (change * row[:k]).sum(0)) / pivot
        change -= spread * correlate
        cofactors -= spread[:, None] * (spread / pivot)
        pvv += correlate**2 * pivot
    np.maximum(diagonal_of(cofactors), 0, out=diagonal_of(cofactors))
    gain = sum(
        np.square(change[j] + (reduced[j, j + 1 : k] * change[j + 1 :]).sum(0)) / reduced[j, j] for j in range(k)
    )
    return NormalStep(change, np.abs(gain), pvv, diagonal, reduced, (cofactors, inflation))
