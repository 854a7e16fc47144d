"""Factorizations of one small matrix per row. The matrix axes come first, so each operation runs along the rows."""

import contextlib
from typing import Any

import numpy as np

from symadj.runtime.linear.rows import Floats

# From this size on, one matrix is better left to LAPACK than looped over with the others.
LAPACK_SIZE = 100


def rowwise_product(left: Floats, right: Floats) -> Floats:
    if left.shape[1] == 1:
        return left * right
    if left.shape[1] < 16:
        return np.einsum("ij...,jk...->ik...", left, right)
    return _matrix_axes_first(_matrix_axes_last(left) @ _matrix_axes_last(right))


def rowwise_cholesky(matrix: Floats) -> Floats:
    """The lower factor, with NaN where the matrix is not positive definite."""
    if len(matrix) >= LAPACK_SIZE:
        with contextlib.suppress(np.linalg.LinAlgError):  # the loop then finds the row at fault
            lower = _matrix_axes_first(np.linalg.cholesky(_matrix_axes_last(matrix)))
            if (np.einsum("ii...->i...", lower) ** 2 > 1e-14 * np.einsum("ii...->i...", matrix)).all():
                return lower
    lower = np.zeros(matrix.shape)
    for j in range(len(matrix)):
        column = matrix[j:, j] - np.einsum("ik...,k...->i...", lower[j:, :j], lower[j, :j])
        lower[j:, j] = column / np.sqrt(np.where(column[0] > 1e-14 * matrix[j, j], column[0], np.nan))
    return lower


def rowwise_inverse(lower: Floats) -> Floats:
    """The inverse of a lower triangle."""
    inverse = np.zeros(lower.shape)
    if len(lower) >= LAPACK_SIZE:  # by halves, so that the work is in matrix products
        top, bottom = slice(len(lower) // 2), slice(len(lower) // 2, None)
        inverse[top, top], inverse[bottom, bottom] = (rowwise_inverse(lower[each, each]) for each in (top, bottom))
        coupling = rowwise_product(lower[bottom, top], inverse[top, top])
        inverse[bottom, top] = -rowwise_product(inverse[bottom, bottom], coupling)
        return inverse
    for i in range(len(lower)):
        inverse[i, i] = 1 / lower[i, i]
        if i:
            inverse[i, :i] = -np.einsum("k...,kj...->j...", lower[i, :i], inverse[:i, :i]) * inverse[i, i]
    return inverse


def rowwise_orthonormal(matrix: Floats, filler: Floats) -> tuple[Floats, Floats]:
    """(T, U) with matrix = T U, T a lower triangle and U's rows orthonormal. `filler` adds to T's squared pivots."""
    lower, basis = np.zeros((len(matrix), len(matrix), *matrix.shape[2:])), np.empty(matrix.shape)
    for i, row in enumerate(matrix):
        for _ in range(2 if i else 0):  # twice, to stay orthogonal in floating point
            along = np.einsum("kj...,j...->k...", basis[:i], row)
            row = row - np.einsum("k...,kj...->j...", along, basis[:i])
            lower[i, :i] += along
        lower[i, i] = np.sqrt(np.square(row).sum(0) + filler[i])
        basis[i] = row / lower[i, i]
    return lower, basis


def _matrix_axes_last(matrices: Floats) -> Floats:
    return np.ascontiguousarray(np.moveaxis(matrices, (0, 1), (-2, -1)))


def _matrix_axes_first(matrices: Any) -> Floats:
    return np.moveaxis(matrices, (-2, -1), (0, 1))
