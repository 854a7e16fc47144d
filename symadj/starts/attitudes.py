"""Of the values that mean one rotation, take the customary one: a vector no longer than π, a quaternion with w ≥ 0."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from symadj.runtime.linear.rows import Floats, Indices


class Attitudes:
    """An attitude is the three or four cells of one row that stand for a rotation. `groups` are their unknowns."""

    def __init__(self, groups: Sequence[Sequence[str]], cells: Mapping[str, Indices], size: int) -> None:
        self._first, self._sizes = np.arange(size), np.zeros(size, np.intp)  # of each cell's attitude
        for names in groups:
            for name in names:
                self._first[cells[name]], self._sizes[cells[name]] = cells[names[0]], len(names)
        self.is_in_vector = self._sizes == 3

    def customary(self, cells: Indices, values: Floats) -> Floats:
        """The values of these cells, along the last axis. An attitude that is not all among them stays as it is."""
        if not self._sizes[cells].any():
            return values
        cells, values = np.broadcast_arrays(cells, values)
        rows = np.arange(values.size).reshape(values.shape) // values.shape[-1]
        owners = np.unique((rows * len(self._first) + self._first[cells]).ravel(), return_inverse=True)[1]

        def total(terms: Floats) -> Floats:
            return np.bincount(owners, terms.ravel())[owners].reshape(values.shape).astype(float)

        angle, scalar_part = np.sqrt(total(np.square(values))), total(values * (self._first[cells] == cells))
        shrunk = 1 - math.tau * np.rint(angle / math.tau) / np.maximum(angle, 1)
        factors = np.where(self.is_in_vector[cells], shrunk, np.where(scalar_part < 0, -1, 1))
        is_whole = total(1.0 * np.isfinite(values)) == self._sizes[cells]
        return np.where(is_whole & (self._sizes[cells] > 0), factors * values, values)
