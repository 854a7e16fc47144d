"""The operations that a procedure for NumPy calls.

In a batch a column has the shape (rows, problems) and a single value (problems,). What all problems share has (rows, 1)
or is a number, so that it is computed once. For one problem a column has one axis. Any column may be a number.
"""

import functools
from typing import Any

import numpy as np

from symadj.runtime.linear.rows import Floats, Indices

_FEWEST_FOR_ROW_LOOPS = 256  # problems. From here on a loop over rows is quicker than NumPy's own along that axis


def picked(truth: Any, chosen: Any, otherwise: Any) -> Any:
    if truth is not np.True_ and truth is not np.False_:
        return np.where(truth, chosen, otherwise)
    value = chosen if truth else otherwise
    return np.float64(value) if type(value) is float else value


def collapsed(truth: Any) -> Any:
    """One truth for all where that will do, since choosing element by element is slow."""
    if truth is np.True_ or truth is np.False_:
        return truth
    count = np.count_nonzero(truth)
    return np.True_ if count == np.size(truth) else truth if count else np.False_


def is_measured(values: Any) -> Any:
    return collapsed(values == values)


def is_finite(values: Any) -> Any:
    return collapsed(np.isfinite(values))


class TableRows:
    """Sums and running sums over a table's rows. `axes` is the number that a column has."""

    def __init__(self, rows: int, axes: int) -> None:
        self.count, self._shape = np.float64(rows), (rows, 1)[:axes]

    def column(self, values: Any) -> Floats:
        if getattr(values, "ndim", 0) == len(self._shape):
            return values
        return np.broadcast_to(values, np.broadcast_shapes(self._shape, np.shape(values)))

    def sum(self, values: Any) -> Any:
        return np.add.reduce(values) if getattr(values, "ndim", 0) == len(self._shape) else values * self.count

    def dot(self, left: Any, right: Any) -> Any:
        if not getattr(left, "ndim", 0) == getattr(right, "ndim", 0) == len(self._shape):
            return self.sum(left * right)
        if left.ndim == 1:
            return left.dot(right)
        if left.shape[1] == 1 or right.shape[1] == 1:
            return left[:, 0] @ right if left.shape[1] == 1 else right[:, 0] @ left
        return np.einsum("rp,rp->p", left, right)

    def most(self, values: Any) -> Any:
        return np.maximum.reduce(values) if getattr(values, "ndim", 0) == len(self._shape) else values

    def least(self, values: Any) -> Any:
        return np.minimum.reduce(values) if getattr(values, "ndim", 0) == len(self._shape) else values

    def cumsum(self, values: Any) -> Floats:
        values = self.column(values)
        if values.size < _FEWEST_FOR_ROW_LOOPS * len(values):
            return values.cumsum(0)
        sums = np.empty(values.shape)
        sums[0] = values[0]
        for row in range(1, len(values)):
            np.add(sums[row - 1], values[row], out=sums[row])
        return sums


class KeyedRows:
    """Where each of the `source` rows leads in the `target`. With no source there is one row, and values are single."""

    def __init__(self, route: Indices, source: TableRows | None, target: TableRows | None) -> None:
        self.route, self.source, self._target = route, source, target

    def gather(self, values: Any) -> Any:
        assert self._target
        return self._target.column(values).take(self.route if self.source else self.route[0], 0)

    def scatter(self, values: Any) -> Floats:
        assert self._target
        if self.source:
            values = self.source.column(values)
        else:
            values = np.reshape(values, (1, -1)[: self._target.column(0.0).ndim])
        sums = np.zeros((int(self._target.count), *values.shape[1:]))
        if values.ndim == 1 and 4 * len(self._runs) < len(values):
            add_by_key(sums, self.route[self._runs], np.add.reduceat(values, self._runs))
        else:
            add_by_key(sums, self.route, values)
        return sums

    @functools.cached_property
    def _runs(self) -> Indices:
        """Where the key changes."""
        return np.append(0, np.flatnonzero(self.route[1:] != self.route[:-1]) + 1)


def add_by_key(sums: Floats, route: Indices, values: Floats) -> None:
    """Adds each row of the values to its row of the sums."""
    problems = sums[0].size
    if problems >= _FEWEST_FOR_ROW_LOOPS:
        for key, row in zip(route.tolist(), values, strict=True):
            sums[key] += row
    elif sums.ndim == 1:
        sums += np.bincount(route, values, len(sums))
    else:
        cells = route[:, None] * problems + np.arange(problems)
        sums += np.bincount(cells.ravel(), np.broadcast_to(values, cells.shape).ravel(), sums.size).reshape(sums.shape)
