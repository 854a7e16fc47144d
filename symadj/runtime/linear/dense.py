"""The solver for problems with few variables: orthogonal throughout, so that the condition is never squared."""

from collections.abc import Iterator, Sequence

import numpy as np

from symadj.runtime.linear.rows import (
    DEPENDENCE_TOLERANCE,
    RANK_TOLERANCE,
    Floats,
    Rows,
    densified,
    stacked_product,
    transposed_product,
    variable_scales,
)

# Beyond this condition, rounding in Jᵀr shows in the solution, and the product is taken in double length.
REFINED_CONDITION = 100.0
DENSE_CHUNK = 1 << 18  # matrix elements in memory at a time
FEWEST_SUBSTITUTED = 100  # constraints
LEAST_OWN_SHARE = 0.01


class DenseSolver:
    """J is restricted to the null space of C, and reduced to its triangle R chunk by chunk; an SVD then gives Q = F Fᵀ.

    Steps come from the corrected semi-normal equations, which the outer iteration refines.
    """

    is_plain = False

    def __init__(
        self, rows: Sequence[Rows], constraints: Sequence[Rows], size: int, tolerance: float = DEPENDENCE_TOLERANCE
    ) -> None:
        self._rows, self._size = rows, size
        self.scales = variable_scales(rows, constraints, size)
        self._constraints = (
            np.vstack([np.zeros((0, size)), *(densified(each, size) for each in constraints)]) / self.scales
        )
        split = _split_by_substitution(self._constraints) or _split_by_reflections(self._constraints, tolerance)
        self.independence, self._closing, self._free = split
        self._kept = self.independence > tolerance
        self.dependent = np.flatnonzero(~self._kept)
        triangle = np.zeros((self._free.shape[1],) * 2)
        for chunk in _dense_chunks(rows, size):
            restricted = chunk / self.scales @ self._free if self._kept.any() else chunk / self.scales
            triangle = np.asarray(np.linalg.qr(np.vstack([triangle, restricted]), mode="r"))
        self._triangle = triangle @ self._free.T
        _, singular, directions = np.linalg.svd(triangle, full_matrices=False)
        seen = singular > RANK_TOLERANCE
        directions = directions @ self._free.T / self.scales
        self.null_space = directions[~seen]
        self._factor = directions[seen].T / singular[seen]
        self.condition = float(singular[seen].max() / singular[seen].min()) if seen.any() else 1.0

    def proves_accurate(self) -> bool:
        return True

    def solve(self, residuals: Floats, misclosures: Floats) -> Floats:
        closing = self._closing_step(misclosures)
        return closing - self.times(self._gradient(residuals, closing))

    def times(self, vectors: Floats) -> Floats:
        return vectors @ self._factor @ self._factor.T

    def cofactors(self, left: Rows, right: Rows) -> Floats:
        parts = [np.zeros(0)]
        for a, b in zip(_dense_chunks([left], self._size), _dense_chunks([right], self._size), strict=True):
            projected = a @ self._factor
            parts.append(np.einsum("rk,rk->r", projected, projected if right is left else b @ self._factor))
        return np.concatenate(parts)

    def bounded(self, residuals: Floats, misclosures: Floats, metric: Floats, radius: float) -> Floats:
        """The best step of length `radius` in the metric: Levenberg and Marquardt's, after a share of the closing."""
        closing = self._closing_step(misclosures)
        closing *= min(1.0, 0.8 * radius / max(float(np.linalg.norm(closing * metric)), 1e-300))
        relative = (metric / self.scales)[:, None]
        tangent = np.linalg.qr(self._free * relative)[0] if self._kept.any() else np.eye(self._size)
        _, singular, directions = np.linalg.svd(self._triangle @ (tangent / relative), full_matrices=False)
        directions = directions @ tangent.T / metric
        slopes = directions @ self._gradient(residuals, closing)
        high = float(np.linalg.norm(slopes)) / radius
        if not high > 0:
            return closing
        low = max(high * 1e-40, 1e-300)
        while high > 1.02 * low:
            damping = np.sqrt(low) * np.sqrt(high)
            too_long = np.linalg.norm(slopes / (singular**2 + damping)) > radius
            low, high = (damping, high) if too_long else (low, damping)
        return closing - (slopes / (singular**2 + high)) @ directions

    def sources_of(self, constraint: int) -> list[int]:
        """The independent constraints that this one is a combination of."""
        shares = np.abs(self._constraints[constraint] @ self._closing) * np.linalg.norm(
            self._constraints[self._kept], axis=1
        )
        chosen = np.flatnonzero(self._kept)[shares > 1e-3 * shares.max(initial=0)]
        return [int(each) for each in chosen if each != constraint]

    def _closing_step(self, misclosures: Floats) -> Floats:
        return -(self._closing @ misclosures[self._kept]) / self.scales

    def _gradient(self, residuals: Floats, step: Floats) -> Floats:
        if step.any():
            residuals = residuals + stacked_product(self._rows, step)
        if self.condition < REFINED_CONDITION:
            return transposed_product(self._rows, residuals, self._size)
        parts, start = [np.zeros(self._size)], 0
        for chunk in _dense_chunks(self._rows, self._size):
            parts += _double_length_dot(chunk, residuals[start : start + len(chunk), None])
            start += len(chunk)
        return np.add(*_double_length_sum(np.array(parts)))


def _dense_chunks(blocks: Sequence[Rows], size: int) -> Iterator[Floats]:
    length = max(DENSE_CHUNK // (size + 1), 2 * size)
    for block in blocks:
        for start in range(0, len(block), length):
            yield densified(Rows(block.index[:, start : start + length], block.values[:, start : start + length]), size)


def _split_by_reflections(matrix: Floats, tolerance: float) -> tuple[Floats, Floats, Floats]:
    """Each row's independence, the pseudo-inverse of the independent rows, and an orthonormal basis of what is free."""
    independence = _independence(matrix, tolerance)
    kept = matrix[independence > tolerance]
    basis, triangle = np.linalg.qr(kept.T, mode="complete")
    return independence, np.linalg.solve(triangle[: len(kept)], basis[:, : len(kept)].T).T, basis[:, len(kept) :]


def _split_by_substitution(matrix: Floats) -> tuple[Floats, Floats, Floats] | None:
    """The same, far sooner, where each of many rows has a variable to itself, as a carried observation is.

    That variable's share of the row is then a lower bound of its independence.
    """
    count, size = matrix.shape
    if count < FEWEST_SUBSTITUTED:
        return None
    alone = np.abs(matrix) * (np.count_nonzero(matrix, axis=0) == 1)
    own = alone.argmax(1)
    independence = alone.max(1) / np.maximum(np.linalg.norm(matrix, axis=1), 1e-300)
    if not independence.min() > LEAST_OWN_SHARE:
        return None
    pivots, others = matrix[np.arange(count), own], np.delete(np.arange(size), own)
    free, closing = np.zeros((size, len(others))), np.zeros((size, count))
    free[others, np.arange(len(others))], free[own] = 1, -matrix[:, others] / pivots[:, None]
    free = np.linalg.qr(free)[0]
    closing[own, np.arange(count)] = 1 / pivots
    return independence, closing - free @ (free[own].T / pivots), free


def _independence(matrix: Floats, tolerance: float) -> Floats:
    """The share of each row that lies outside the span of the independent rows before it."""
    lengths = np.linalg.norm(matrix, axis=1)
    basis, count = np.empty((min(matrix.shape), matrix.shape[1])), 0
    shares = np.zeros(len(matrix))
    for i in np.flatnonzero(lengths):
        row = matrix[i] / lengths[i]
        for _ in range(2):
            row = row - basis[:count] @ row @ basis[:count]
        shares[i] = np.linalg.norm(row)
        if shares[i] > tolerance:
            basis[count] = row / shares[i]
            count += 1
    return shares


def _double_length_dot(matrix: Floats, column: Floats) -> list[Floats]:
    """Each column's dot product as a rounded part and its error, by Dekker's exact product."""
    (a_high, a_low), (b_high, b_low) = _halves(matrix), _halves(column)
    products = matrix * column
    errors = ((a_high * b_high - products) + a_high * b_low + a_low * b_high) + a_low * b_low
    total, error = _double_length_sum(products)
    return [total, error + errors.sum(0)]


def _halves(values: Floats) -> tuple[Floats, Floats]:
    spread = values * (2.0**27 + 1)
    high = spread - (spread - values)
    return high, values - high


def _double_length_sum(terms: Floats) -> tuple[Floats, Floats]:
    """The sum over the first axis and its rounding error, by Knuth's exact sum of pairs."""
    error = np.zeros(terms.shape[1:])
    while len(terms) > 1:
        half = len(terms) // 2
        a, b = terms[:half], terms[half : 2 * half]
        total = a + b
        from_b = total - a
        error += ((a - (total - from_b)) + (b - from_b)).sum(0)
        terms = np.concatenate([total, terms[2 * half :]])
    return terms[0], error
