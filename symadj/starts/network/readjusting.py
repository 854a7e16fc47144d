"""Adjust part of a growing network, so that errors do not pile up."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from symadj.runtime.linear.rows import Floats, Indices
from symadj.starts.system import System


def readjusted(
    system: System, values: Floats, cells: Indices, equations: Indices, outlier: float, iterations: int
) -> Floats:
    """All values, with these cells moved. Damping holds free motions, and Huber's weights beyond `outlier` blunders."""
    if not len(cells) or not len(equations):
        return values
    numbers = np.full(len(values), -1)
    numbers[cells] = np.arange(len(cells))
    columns = numbers[system.cells_in[equations]]
    rows, slots = np.nonzero(columns >= 0)

    def linearized(at: Floats) -> tuple[float, Floats, Floats]:
        found = system.linearized(equations, at)
        defined = np.isfinite(found.values / found.sigmas + found.slopes.sum(1))
        sizes = np.where(defined, np.abs(found.values / found.sigmas), 1e12)
        cost = np.where(sizes < outlier, sizes**2, outlier * (2 * sizes - outlier)).sum()
        weights = np.sqrt(np.minimum(1, outlier / sizes)) / found.sigmas
        slopes = np.where(defined[:, None], found.slopes * weights[:, None], 0)
        return float(cost), np.where(defined, found.values * weights, 0), slopes

    (cost, residuals, slopes), damping = linearized(values), 1e-9
    for _ in range(iterations):
        design = sparse.csc_array((slopes[rows, slots], (rows, columns[rows, slots])), (len(equations), len(cells)))
        normal = (design.T @ design).tocsc()
        diagonal = normal.diagonal()
        normal += sparse.diags_array(damping * np.maximum(diagonal, 1e-3 * np.median(diagonal) + 1e-100))
        try:
            factors = splu(normal.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError:  # singular in spite of the damping, as after an overflow
            break
        step = factors.solve(-(design.T @ residuals))
        if -(design @ step) @ residuals < 0.02 * cost + 1e-6 and damping <= 1e-6:
            break
        for share in (1, 0.3):
            trial = values.copy()
            trial[cells] += share * step
            if (following := linearized(trial))[0] < cost:
                values, (cost, residuals, slopes), damping = trial, following, max(damping / 10, 1e-9)
                break
        else:
            damping *= 300
    return values
