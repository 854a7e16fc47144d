"""Settle a rank defect by the least sum of squared corrections to the datum unknowns (an S-transformation)."""

import functools

import numpy as np

from symadj.runtime.linear.rows import Floats, Rows, Solver, unbatched

# A free motion that moves the datum unknowns by less than this share is not held by them.
DATUM_TOLERANCE = 1e-8


class Settled:
    """A solver's answers in the datum. `unsettled` spans the motions that stay free.

    With N the null space and T = (N D Nᵀ)⁻¹ N D, a solution z becomes S z and Q becomes S Q Sᵀ, where S = I - Nᵀ T.
    """

    def __init__(self, solver: Solver, scales: Floats, weights: Floats) -> None:
        self.solver = solver
        self.scales = scales
        self.motions = self.unsettled = self._projector = solver.null_space
        if not len(solver.null_space):
            return
        null = np.linalg.qr((solver.null_space * scales).T)[0].T
        on_datum = np.pad(null[:, weights > 0], ((0, 0), (0, len(null))))
        mixing, shares, _ = np.linalg.svd(on_datum, full_matrices=False)
        motions = mixing.T @ null / scales
        self.motions, self.unsettled = motions[shares > DATUM_TOLERANCE], motions[shares <= DATUM_TOLERANCE]
        basis, triangle = np.linalg.qr((self.motions * weights).T)
        self._projector = np.linalg.solve(triangle, basis.T) * weights

    def shift(self, corrections: Floats) -> Floats:
        """The free motion that makes these total corrections least on the datum."""
        return -(corrections @ self._projector.T) @ self.motions

    def times(self, vectors: Floats) -> Floats:
        """Q applied to each row of (count, variables)."""
        products = self.solver.times(vectors - vectors @ self.motions.T @ self._projector)
        return products + self.shift(products)

    def cofactors(self, left: Rows, right: Rows) -> Floats:
        """The diagonal of L Q Rᵀ, as (1, rows)."""
        same = right is left
        left = unbatched(left)
        right = left if same else unbatched(right)
        result = self.solver.cofactors(left, right)
        if len(self.motions):
            spread, inner = self._datum_terms
            for motion, towards, own in zip(self.motions, spread, inner @ self.motions, strict=True):
                result = (
                    result + left.times(motion) * right.times(own - towards) - left.times(towards) * right.times(motion)
                )
        return result[None]

    def leading_block(self, count: int) -> Floats:
        return self.times(np.eye(count, len(self.scales)))[None, :, :count]

    @functools.cached_property
    def _datum_terms(self) -> tuple[Floats, Floats]:
        spread = self.solver.times(self._projector)
        return spread, spread @ self._projector.T
