"""Eliminate many small stations that share no row with each other, such as a bundle adjustment's points, at once.

Their front has a block diagonal top, of which the panel keeps only the blocks, side by side.
"""

import numpy as np

from symadj.runtime.linear.rows import Floats
from symadj.runtime.linear.small_matrices import rowwise_inverse
from symadj.runtime.sparse.fronts import Front


class LeafFactor:
    """Overwrites a panel with its part of L. `floors` are the least diagonal entries, at which a variable is pinned."""

    def __init__(self, front: Front, panel: Floats, floors: Floats) -> None:
        self.front, width = front, front.depth
        lower = self._blocks(panel)
        for j in range(width):
            lower[j:, j] -= np.einsum("ikm,km->im", lower[j:, :j], lower[j, :j])
            pivot = np.sqrt(np.where(lower[j, j] > np.square(floors[j::width]), lower[j, j], np.inf))
            lower[j + 1 :, j] /= pivot
            lower[j, j] = pivot
        self.inverse = np.ascontiguousarray(rowwise_inverse(lower).transpose(2, 0, 1))  # of each station's L
        self.rest = panel[width:]
        self._by_station(self.rest)[...] = self._by_station(self.rest) @ self.inverse.swapaxes(1, 2).copy()

    def substitute_forward(self, work: Floats) -> None:
        own = work[self.front.start : self.front.stop]
        own[...] = (self.inverse @ own.reshape(len(self.inverse), -1, own.shape[1])).reshape(own.shape)
        if len(self.rest):
            work[self.front.below] -= self._rest_times(own, transposed=False)

    def substitute_backward(self, work: Floats) -> None:
        own = work[self.front.start : self.front.stop]
        if len(self.rest):
            own -= self._rest_times(work[self.front.below], transposed=True)
        own[...] = (self.inverse.swapaxes(1, 2) @ own.reshape(len(self.inverse), -1, own.shape[1])).reshape(own.shape)

    def invert(self, panel: Floats, later: Floats | None) -> None:
        """Fill a panel of the selected inverse, given the lower triangle of its part for the positions below."""
        from scipy.linalg.blas import dsymm

        corner = self.inverse.swapaxes(1, 2) @ self.inverse
        if later is not None:
            side, reduced = panel[self.front.depth :], np.empty(self.rest.shape)
            self._by_station(reduced)[...] = self._by_station(self.rest) @ self.inverse
            dsymm(-1.0, later.T, reduced.T, 0.0, side.T, side=1, overwrite_c=1)
            corner -= self._by_station(reduced).swapaxes(1, 2) @ self._by_station(side)
        self._blocks(panel)[...] = corner.transpose(1, 2, 0)

    def _rest_times(self, columns: Floats, transposed: bool) -> Floats:
        from scipy.linalg.blas import dgemm, dgemv

        if columns.shape[1] == 1:
            return dgemv(1.0, self.rest.T, columns[:, 0], trans=not transposed)[:, None]
        return dgemm(1.0, self.rest.T, columns, trans_a=not transposed)

    def _blocks(self, panel: Floats) -> Floats:
        """A view of the top: (row, column, station)."""
        return self._by_station(panel[: self.front.depth]).transpose(1, 2, 0)

    def _by_station(self, rows: Floats) -> Floats:
        """A view of a panel's rows: (station, row, column)."""
        return rows.reshape(len(rows), rows.shape[1] // self.front.depth, self.front.depth).swapaxes(0, 1)
