"""Eliminate many small stations that share no row with each other, such as a bundle adjustment's points, at once.

Their fronts have block diagonal tops, of which the panels keep only the blocks, side by side. No front updates them,
so the blocks of all fronts are factorized together, before anything else.
"""

from collections.abc import Mapping

import numpy as np

from symadj.runtime.linear.rows import Floats
from symadj.runtime.linear.small_matrices import rowwise_inverse
from symadj.runtime.sparse.fronts import Front, FrontTree, front_panel


class LeafFactor:
    """Overwrites the panels of `fronts`, which are equally deep, with their part of L.

    `floors` are the least diagonal entries of L, at which a variable is pinned.
    """

    def __init__(self, tree: FrontTree, fronts: Mapping[int, Front], panels: Floats, floors: Floats) -> None:
        self._fronts = fronts
        self._width = width = next(iter(fronts.values())).depth
        positions = np.concatenate([np.arange(each.start, each.stop) for each in fronts.values()])
        self._positions = np.ascontiguousarray(positions.reshape(-1, width).T)  # (variable, station)
        down = np.arange(width)[:, None] - np.arange(width)
        addresses = tree.diagonal[self._positions] + down[..., None] * tree.stride[self._positions[0]]
        lower = panels[addresses]
        for j, floor in enumerate(floors[self._positions]):
            lower[j:, j] -= np.einsum("ikm,km->im", lower[j:, :j], lower[j, :j])
            pivot = np.sqrt(np.where(lower[j, j] > np.square(floor), lower[j, j], np.inf))
            lower[j + 1 :, j] /= pivot
            lower[j, j] = pivot
        panels[addresses] = lower
        self._inverse = rowwise_inverse(lower)  # of each station's L
        stops = np.cumsum([(each.stop - each.start) // width for each in fronts.values()])
        self._transposes = dict(zip(fronts, np.split(self._inverse.T.copy(), stops[:-1]), strict=True))
        self._rests = {number: front_panel(panels, front)[width:] for number, front in fronts.items()}
        for number, rest in self._rests.items():
            self._by_station(rest)[...] = self._by_station(rest) @ self._transposes[number]

    def substitute_forward(self, work: Floats) -> None:
        work[self._positions] = np.einsum("ijm,jmk->imk", self._inverse, work[self._positions])
        for front, rest in zip(self._fronts.values(), self._rests.values(), strict=True):
            if len(rest):
                work[front.below] -= rest_product(rest, work[front.start : front.stop], transposed=False)

    def substitute_backward(self, work: Floats) -> None:
        for front, rest in zip(self._fronts.values(), self._rests.values(), strict=True):
            if len(rest):
                work[front.start : front.stop] -= rest_product(rest, work[front.below], transposed=True)
        work[self._positions] = np.einsum("jim,jmk->imk", self._inverse, work[self._positions])

    def invert(self, number: int, panel: Floats, later: Floats | None) -> None:
        """Fill a front's panel of the selected inverse, given the lower triangle of that for the positions below."""
        from scipy.linalg.blas import dsymm

        inverse, rest = self._transposes[number].swapaxes(1, 2).copy(), self._rests[number]
        corner = self._transposes[number] @ inverse
        if later is not None:
            side, reduced = panel[self._width :], np.empty(rest.shape)
            self._by_station(reduced)[...] = self._by_station(rest) @ inverse
            dsymm(-1.0, later.T, reduced.T, 0.0, side.T, side=1, overwrite_c=1)
            corner -= self._by_station(reduced).swapaxes(1, 2) @ self._by_station(side)
        self._by_station(panel[: self._width])[...] = corner

    def _by_station(self, rows: Floats) -> Floats:
        """A view of a panel's rows: (station, row, column)."""
        return rows.reshape(len(rows), rows.shape[1] // self._width, self._width).swapaxes(0, 1)


def leaf_factors(tree: FrontTree, panels: Floats, floors: Floats) -> dict[int, LeafFactor]:
    """The factors of all fronts of leaves, by their depth."""
    by_depth: dict[int, dict[int, Front]] = {}
    for number, front in enumerate(tree.fronts):
        if front.holds_leaves:
            by_depth.setdefault(front.depth, {})[number] = front
    return {depth: LeafFactor(tree, fronts, panels, floors) for depth, fronts in by_depth.items()}


def rest_product(rest: Floats, columns: Floats, transposed: bool) -> Floats:
    from scipy.linalg.blas import dgemm, dgemv

    if columns.shape[1] == 1:
        return dgemv(1.0, rest.T, columns[:, 0], trans=not transposed)[:, None]
    return dgemm(1.0, rest.T, columns, trans_a=not transposed)
