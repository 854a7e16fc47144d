"""The core of a sparse problem: what is left without the long rows and the pinned unknowns. It is well conditioned.

A stands for the short rows of J followed by those of C. Adding C to J changes nothing where the constraints hold, and
makes AᵀA definite wherever the problem is determined. The core's matrix is [[AᵀA, Cᵀ], [C, 0]].
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from symadj.runtime.linear.rows import EPSILON, Floats, Indices, Rows
from symadj.runtime.sparse.assembly import compressed_rows
from symadj.runtime.sparse.cholesky import SignedCholesky
from symadj.runtime.sparse.ordering import SparseMatrix

# Where the norm of the inverse is below this, the factor is trusted without measuring its error.
TRUSTED_AMPLIFICATION = 1e9
# So many right-hand sides are solved at a time.
SOLVE_BLOCK = 32


@dataclass
class SparseCore:
    """A factor, with the rows that refine its solutions. Vectors are columns."""

    blocks: Sequence[Rows]  # A
    constraints: SparseMatrix
    factor: SignedCholesky
    error: float = EPSILON  # the relative error of one solve, as `unreliable_unknowns` estimates it

    @property
    def size(self) -> int:
        return self.constraints.shape[1]

    @cached_property
    def rows(self) -> SparseMatrix:
        return compressed_rows(self.blocks, self.size)

    @property
    def passes(self) -> int:
        """How many solves bring a solution to working precision."""
        return max(2, math.ceil(math.log(EPSILON) / math.log(min(0.01, 10 * self.error))))

    def times(self, forces: Floats) -> Floats:
        """The core's Q times (variables, count). It is not refined, so that it agrees with the selected inverse."""
        padding = np.zeros((self.constraints.shape[0], forces.shape[1]))
        return self.factor.solve(np.vstack([forces, padding]))[: self.size]

    def imbalance(self, unknowns: Floats) -> Floats:
        """The matrix times (unknowns, count), from the rows themselves and so free of the rounding in AᵀA."""
        variables, multipliers = unknowns[: self.size], unknowns[self.size :]
        gradient = self.rows.T @ (self.rows @ variables) + self.constraints.T @ multipliers
        return np.vstack([gradient, self.constraints @ variables])

    def minimiser(self, residuals: Floats, misclosures: Floats, passes: int) -> Floats:
        """The z that minimises |A z + residuals|² under the core's constraints."""
        gradient = self.rows.T @ residuals
        unknowns = -self.factor.solve(np.concatenate([gradient, misclosures])[:, None])[:, 0]
        for _ in range(passes - 1):
            variables, multipliers = unknowns[: self.size], unknowns[self.size :]
            gradient = self.rows.T @ (self.rows @ variables + residuals) + self.constraints.T @ multipliers
            right = np.concatenate([gradient, self.constraints @ variables + misclosures])
            unknowns -= self.factor.solve(right[:, None])[:, 0]
        return unknowns[: self.size]

    def balanced(self, vectors: Floats, *, as_forces: bool, passes: int = 0) -> Floats:
        """Refined unknowns that answer the vectors as forces, or else that keep the vectors' pinned variables."""
        unknowns = np.zeros((len(self.factor.pinned), vectors.shape[1]))
        for first in range(0, vectors.shape[1], SOLVE_BLOCK):
            block = slice(first, first + SOLVE_BLOCK)
            if not as_forces:
                unknowns[: self.size, block] = vectors[:, block]
            for _ in range(passes or self.passes):
                right = self.imbalance(unknowns[:, block])
                if as_forces:
                    right[: self.size] -= vectors[:, block]
                unknowns[:, block] -= self.factor.solve(right)
        return unknowns

    def unreliable_unknowns(self, tolerance: float, most: int) -> Indices:
        """Estimate `error`. If it exceeds the tolerance, return up to `most` unknowns whose pinning would lower it.

        Pivots alone do not show every defect: rounding can lift a zero pivot far above any threshold.
        """
        from scipy.linalg import qr

        random, count = np.random.default_rng(most), len(self.factor.pinned)
        probe = random.standard_normal((count, 1))
        answer = self.factor.solve(probe)
        amplification = float(np.linalg.norm(answer))
        self.error = EPSILON * max(1.0, min(amplification, TRUSTED_AMPLIFICATION))
        if amplification < TRUSTED_AMPLIFICATION:
            return np.zeros(0, np.intp)
        # A single probe can underrate the error, hence the margin.
        if np.linalg.norm(self.factor.solve(probe - self.imbalance(answer))) < 0.1 * tolerance * amplification:
            return np.zeros(0, np.intp)
        probes = random.standard_normal((count, most))
        answers = self.factor.solve(probes)
        errors = self.factor.solve(probes - self.imbalance(answers))
        self.error = max(EPSILON * TRUSTED_AMPLIFICATION, float(np.linalg.norm(errors) / np.linalg.norm(answers)))
        if self.error <= tolerance:
            return np.zeros(0, np.intp)
        triangle, order = qr(errors.T, mode="r", pivoting=True)
        sizes = np.abs(triangle.diagonal())
        return order[: np.count_nonzero(sizes >= sizes[0] * max(1e-6, 0.01 * tolerance / self.error))].astype(np.intp)
