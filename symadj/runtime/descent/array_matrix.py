"""The dense matrix of a small network, inverted for all problems side by side by the sweep operator."""

from typing import Any

import numpy as np

from symadj.runtime.descent.array_operations import KeyedRows, add_by_key
from symadj.runtime.descent.contract import MARGINS
from symadj.runtime.linear.rows import Floats, Mask

# Unknowns are eliminated in rounds, the well-determined first, so that those left over are a sound choice of datum.
PIVOT_ROUNDS = (1e-2, 1e-5, 1e-8)
FREE_PIVOT = 1e-11  # of its diagonal element. Between this and the last round, an unknown is in doubt
CORRELATE_MARGIN = 100.0  # equations may be this much less near to dependent than unknowns


class DenseMatrix:
    """`edges` are where its soft, unknown and hard places end. See `MARGINS` for what else it holds."""

    def __init__(self, edges: tuple[int, ...], axes: int) -> None:
        self._edges, self._axes = edges, axes

    def cell(self, inverse: Floats, first: KeyedRows, second: KeyedRows) -> Any:
        cells = inverse[first.route, second.route] if first.source else inverse[first.route[0], second.route[0]]
        return cells if self._axes == 2 else cells[..., 0][()]

    def inverse(self, *entries: tuple[KeyedRows, KeyedRows, Any]) -> Floats:
        size = self._edges[-1]
        problems = max(np.shape(value)[-1] if np.ndim(value) and self._axes == 2 else 1 for _, _, value in entries)
        halves = np.zeros((size * size, problems))
        for first, second, value in entries:
            values = np.reshape(first.source.column(value) if first.source else value, (len(first.route), -1))
            add_by_key(halves, first.route * size + second.route, values / 2 if first is second else values)
        halves = halves.reshape(size, size, problems)
        return Sweeps(halves + halves.swapaxes(0, 1), self._edges).inverse()


class Sweeps:
    """It works on the places from the absolute terms on, which are its place 0."""

    def __init__(self, whole: Floats, edges: tuple[int, ...]) -> None:
        absolute = len(MARGINS) - 1
        self._whole, self._matrix = whole, whole[absolute:, absolute:].copy()
        soft, unknown, hard = (each - absolute for each in edges)
        self._soft, self._unknowns, self._hard = range(1, soft), slice(soft, unknown), range(unknown, hard)
        self._diagonal = np.einsum("iip->ip", self._matrix)
        self._gross = np.abs(self._diagonal)
        self._inflation = np.ones(whole.shape[2])

    def inverse(self) -> Floats:
        matrix, whole, unknowns, absolute = self._matrix, self._whole, self._unknowns, len(MARGINS) - 1
        for place in self._soft:
            self._sweep_checked(place)
        cost = matrix[0, 0].copy()
        self._augment()
        diagonal = self._diagonal[unknowns].copy()
        is_free = np.ones(diagonal.shape, bool)
        for share in PIVOT_ROUNDS:
            for k in np.flatnonzero(is_free.any(1)).tolist():
                if (wanted := is_free[k] & (self._diagonal[unknowns][k] > share * diagonal[k])).any():
                    self._sweep(unknowns.start + k, wanted)
                    is_free[k] &= ~wanted
        is_doubtful = (is_free & ~(np.abs(self._diagonal[unknowns]) < FREE_PIVOT * diagonal)).any(0)
        self._gross = np.abs(self._diagonal)
        for place in self._hard:
            self._sweep_checked(place)
        pvv = matrix[0, 0].copy()
        np.negative(matrix, out=matrix)
        if is_free.any():
            offsets, weights = whole[:2, absolute:][:, unknowns]
            is_doubtful |= ~self._settle_datum(is_free, diagonal, offsets, weights)
        inflation = np.maximum(self._inflation, np.abs(diagonal * self._diagonal[unknowns]).max(0, initial=0))
        whole[:absolute], whole[:, :absolute], whole[absolute:, absolute:] = 0, 0, matrix
        whole[absolute:][unknowns, 2] = diagonal
        whole[absolute, :3] = cost, is_free.sum(0), np.where(is_doubtful, np.inf, inflation)
        whole[absolute, absolute] = pvv
        return whole

    def _sweep(self, place: int, wanted: Any = np.True_) -> None:
        matrix, column = self._matrix, self._matrix[place].copy()
        inverse = np.where(wanted, 1 / column[place], 0)
        scaled = column * inverse
        for row, multiple in zip(matrix, scaled, strict=True) if column.size > 2000 else [(matrix, scaled[:, None])]:
            row -= multiple * column
        scaled[place] = -inverse
        matrix[place] = matrix[:, place] = scaled if wanted.all() else np.where(wanted, scaled, column)

    def _sweep_checked(self, place: int) -> None:
        np.maximum(self._gross, np.abs(self._diagonal), out=self._gross)
        self._inflation = np.maximum(
            self._inflation, CORRELATE_MARGIN * self._gross[place] / np.abs(self._diagonal[place])
        )
        self._sweep(place)

    def _augment(self) -> None:
        """Constraints also join the rows, with a weight to match. That changes no solution, and makes N regular."""
        diagonal = self._diagonal[self._unknowns]
        inverse = np.where(diagonal > 0, 1 / diagonal, 0)
        for place in self._hard:
            row = self._matrix[place].copy()
            row[self._hard.start :] = 0
            length = (np.square(row[self._unknowns]) * inverse).sum(0)
            self._matrix += row[:, None] * (row / np.where(length > 0, length, 1))

    def _settle_datum(self, is_free: Mask, diagonal: Floats, offsets: Floats, weights: Floats) -> Mask:
        """Moves the solution along each free motion to where the datum's offsets are least. False where none is."""
        matrix, unknowns, places = self._matrix, self._unknowns, np.flatnonzero(is_free.any(1))
        motions = matrix[unknowns, unknowns][places] * ~is_free
        motions[np.arange(len(places)), places] = 1
        motions *= is_free[places, None]
        matrix[unknowns] *= ~is_free[:, None]
        matrix[:, unknowns] *= ~is_free
        is_held = np.ones(is_free.shape[1], bool)
        for i, (motion, exists) in enumerate(zip(motions, is_free[places], strict=True)):
            squares = diagonal * np.square(motion)
            is_held &= ~exists | ((squares * (weights > 0)).sum(0) > 1e-10 * squares.sum(0))
            measure = weights * motion / np.where(exists, (weights * np.square(motion)).sum(0), 1)
            shares = np.einsum("up,uvp->vp", measure, matrix[unknowns])
            shares[0] += (measure * offsets).sum(0)
            shares[unknowns] -= motion * ((measure * shares[unknowns]).sum(0) / 2)
            change = motion[:, None] * shares
            matrix[unknowns] -= change
            matrix[:, unknowns] -= change.swapaxes(0, 1)
            motions[i + 1 :] -= np.einsum("up,mup->mp", measure, motions[i + 1 :])[:, None] * motion
        return is_held
