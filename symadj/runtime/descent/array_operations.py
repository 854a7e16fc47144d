"""The operations that a procedure for NumPy calls.

In a batch a column has the shape (rows, problems) and a single value (problems,). What all problems share has
(rows, 1) or is a number, and is computed once. For one problem a column has one axis. Any column may be a number.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from symadj.runtime.linear.rows import Floats, Indices

_RUN = 16
_SAMPLED_ROWS = 4096
_FEWEST_PICKED_BY_BITS = 2000
_FEWEST_FOR_ROW_LOOPS = 256  # problems. From here on a loop over rows is quicker than NumPy's own along that axis


def picked(truth: Any, chosen: Any, otherwise: Any) -> Any:
    if truth is not np.True_ and truth is not np.False_:
        if np.size(truth) < _FEWEST_PICKED_BY_BITS:
            return np.where(truth, chosen, otherwise)
        # np.where branches, and takes several times as long where the truths follow no pattern.
        own, other = (np.asarray(each, np.float64).view(np.int64) for each in (chosen, otherwise))
        mask = -truth.astype(np.int64)
        return (own & mask if not other.ndim and not other else ((own ^ other) & mask) ^ other).view(np.float64)
    value = chosen if truth else otherwise
    return np.float64(value) if type(value) is float else value


def collapsed(truth: Any) -> Any:
    """One truth for all where that will do, since choosing element by element is slow."""
    if truth is np.True_ or truth is np.False_:
        return truth
    count = np.count_nonzero(truth)
    return np.True_ if count == np.size(truth) else truth if count else np.False_


def picked_late(truth: Any, chosen: Any, otherwise: Any) -> Any:
    """An operand may be a function that gives it."""
    chosen = chosen() if truth is not np.False_ and callable(chosen) else chosen
    return picked(truth, chosen, otherwise() if truth is not np.True_ and callable(otherwise) else otherwise)


def and_then(truth: Any, other: Callable[[], Any]) -> Any:
    truth = collapsed(truth)
    return truth if truth is np.False_ else collapsed(other() if truth is np.True_ else truth & other())


def or_else(truth: Any, other: Callable[[], Any]) -> Any:
    truth = collapsed(truth)
    return truth if truth is np.True_ else collapsed(other() if truth is np.False_ else truth | other())


def is_measured(values: Any) -> Any:
    return collapsed(values == values)


def is_finite(values: Any) -> Any:
    return collapsed(np.isfinite(values))


def sine_from(angle: Any, cosine: Any) -> Any:
    """Where NumPy has vector code for the tangent, that takes an eighth of the sine's time."""
    return np.tan(angle) * cosine if _has_vector_tangent() else np.sin(angle)


@functools.cache
def _has_vector_tangent() -> bool:
    if not hasattr(np.lib, "introspect"):  # before NumPy 2
        return False
    targets = np.lib.introspect.opt_func_info("^tan$", "float64").get("tan", {})
    return any(not each["current"].startswith("baseline") for each in targets.values())


class TableRows:
    """Sums and running sums over a table's rows. `axes` is the number that a column has."""

    def __init__(self, rows: int, axes: int) -> None:
        self.count, self._shape = np.float64(rows), (rows, 1)[:axes]

    def column(self, values: Any) -> Floats:
        if getattr(values, "ndim", 0) == len(self._shape):
            return values
        return np.broadcast_to(values, np.broadcast_shapes(self._shape, np.shape(values)))

    def sum(self, values: Any) -> Any:
        if getattr(values, "ndim", 0) != len(self._shape):
            return values * self.count
        return np.add.reduce(values) if values.flags.c_contiguous else np.ones(len(values)) @ values

    def combined(self, sign: int, rest: Any, *factors: Any) -> Floats:
        """`sign` times `rest`, plus each single value among the `factors` times the column that follows it."""
        values, columns = factors[::2], factors[1::2]
        if (design := self._design(columns)) is not None:
            weights = np.reshape(np.broadcast_arrays(*values), (len(values), -1))
            total = (weights.T @ design).T if np.isfortran(np.asarray(rest)) else design.T @ weights
            return added_in_place(total, rest, sign)
        total = values[0] * columns[0]
        for value, column in zip(values[1:], columns[1:], strict=True):
            total = added_in_place(total, value * column, 1)
        return added_in_place(total, rest, sign)

    def _design(self, columns: Sequence[Any]) -> Floats | None:
        """The columns as the rows of a matrix, if they are the same for all problems of a batch."""
        if len(self._shape) == 1 or any(getattr(each, "shape", ()) not in ((), self._shape) for each in columns):
            return None
        design = np.empty((len(columns), self._shape[0]))
        for row, column in zip(design, columns, strict=True):
            row[:, None] = column
        return design

    def dots(self, values: Any, *columns: Any) -> Any:
        """The `dot` with each column. One product of matrices pays only for short ones."""
        if np.ndim(values) == 2 and len(values) <= 10 * len(columns) and (design := self._design(columns)) is not None:
            # BLAS is quickest where both factors lie row by row.
            return (values.T @ design.T.copy()).T.copy() if np.isfortran(values) else design @ values
        return [self.dot(each, values) if type(each) is not float else self.sum(values) for each in columns]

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
        if values.ndim == 1 and len(values) > 64 * _RUN and (sums := _running_sums(values)) is not None:
            return sums
        if values.size < _FEWEST_FOR_ROW_LOOPS * len(values) or np.isfortran(values):
            return values.cumsum(0)
        sums = np.empty(values.shape)
        sums[0] = values[0]
        for row in range(1, len(values)):
            np.add(sums[row - 1], values[row], out=sums[row])
        return sums


def _running_sums(values: Floats) -> Floats | None:
    """Run by run, as a product with a triangle of ones, since in cumsum each addition waits for the last.

    None if a value is not finite, as it would spoil the rows before it.
    """
    runs = np.empty((-(-len(values) // _RUN), _RUN))
    runs[-1], runs.reshape(-1)[: len(values)] = 0, values
    ends = (runs @ np.ones(_RUN)).cumsum()
    runs[1:, 0] += ends[:-1]
    return (runs @ np.tri(_RUN).T).reshape(-1)[: len(values)] if np.isfinite(ends[-1]) else None


def added_in_place(total: Any, more: Any, sign: int) -> Any:
    """In the place of the total, if that has room."""
    if type(more) is float and not more:
        return total
    fits = np.ndim(total) and np.shape(more) in ((), total.shape, total.shape[1:])
    return (np.add if sign > 0 else np.subtract)(total, more, out=total if fits else None)


class KeyedRows:
    """Where each of the `source` rows leads in the `target`. With no source there is one row, and values are single."""

    def __init__(self, route: Indices, source: TableRows | None, target: TableRows | None) -> None:
        self.route, self.source, self._target = route, source, target

    def gather(self, values: Any) -> Any:
        assert self._target
        return self._target.column(values).take(self.route if self.source else self.route[0], 0, mode="wrap")

    def scatter(self, values: Any) -> Floats:
        assert self._target
        if self.source:
            values = self.source.column(values)
        else:
            values = np.reshape(values, (1, -1)[: self._target.column(0.0).ndim])
        sums = np.zeros((int(self._target.count), *values.shape[1:]))
        if values.ndim == 1 and self._runs is not None:
            add_by_key(sums, self.route[self._runs], np.add.reduceat(values, self._runs))
        else:
            add_by_key(sums, self.route, values)
        return sums

    @functools.cached_property
    def _runs(self) -> Indices | None:
        """Where the key changes, if the first rows show runs that are long enough to gain from."""
        sample = self.route[:_SAMPLED_ROWS]
        if _RUN * np.count_nonzero(sample[1:] != sample[:-1]) >= len(sample):
            return None
        return np.append(0, np.flatnonzero(self.route[1:] != self.route[:-1]) + 1)


def add_by_key(sums: Floats, route: Indices, values: Floats) -> None:
    """Adds each row of the values to its row of the sums."""
    problems = sums[0].size
    if problems >= _FEWEST_FOR_ROW_LOOPS:
        for key, row in zip(route.tolist(), values, strict=True):
            sums[key] += row
    elif sums.ndim == 1:
        np.add.at(sums, route, values)
    else:
        cells = route[:, None] * problems + np.arange(problems)
        sums += np.bincount(cells.ravel(), np.broadcast_to(values, cells.shape).ravel(), sums.size).reshape(sums.shape)
