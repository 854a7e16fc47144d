"""Fused kernels in NumPy: what they call, and the sums of their rows.

A table's fused kernel takes its columns and returns a function of the unknowns, so that what no iteration changes is
computed once. That function gives the weighted rows [J r], with the observations already eliminated.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from symadj.runtime.data.plan import Input
from symadj.runtime.descent.fused_descent import Sums
from symadj.runtime.linear.rows import Floats


class FusedKernel(NamedTuple):
    """`function(*inputs)(*unknowns, *errors)` gives (rows, constraints, equations, magnitude, changes, new errors).

    An entry of a row is None where it is always 0. `errors` are measured minus adjusted values, of the `curved`
    observations alone, and `changes` are their weighted changes.
    """

    function: Callable[..., Any]
    table: str | None
    inputs: tuple[Input, ...]
    curved: int = 0
    constraints: int = 0


def is_measured(values: Floats) -> Any:
    """Where the values are not NaN: plainly True if they all are, which spares every later mask."""
    return values == values if np.isnan(values.min()) else True


def only_where(mask: Any, values: Any, otherwise: float) -> Any:
    return values if mask is True else np.where(mask, values, otherwise)


def if_positive(test: Any, values: Any) -> Any:
    """NaN where the test value is not a positive number, so that the problem goes to the path that explains it."""
    test = np.asarray(test)
    return values if test.min() > 0 and test.max() < np.inf else np.where((test > 0) & (test < np.inf), values, np.nan)


def first_row(values: Any) -> Any:
    """Stands for all rows, where an order of magnitude will do."""
    return values[:1] if getattr(values, "ndim", 0) else values


def summed_rows(function: Callable[..., Any], unknowns: Floats, errors: list[Any], shape: tuple[int, ...]) -> Sums:
    """One pass, which updates the list `errors`. `shape` is (rows, problems), or (rows,) for one problem."""
    rows, constraints, equations, magnitude, changes, errors[:] = function(*unknowns, *errors)
    lanes = shape[1:] or (1,)
    normal = np.zeros((len(unknowns) + 1, len(unknowns) + 1, *lanes))
    for number, row in enumerate(rows):
        for (i, left), (j, right) in itertools.combinations_with_replacement(_full_entries(row, shape), 2):
            if number or len(shape) == 1:
                normal[i, j] += _dot_over_rows(left, right)
            else:
                np.einsum("rp,rp->p", left, right, out=normal[i, j])
    drift = sum((_dot_over_rows(each, each) for _, each in _full_entries(changes, shape)), np.zeros(lanes))
    sums = Sums(normal, _over_rows(equations, shape[0], lanes), _over_rows(magnitude, shape[0], lanes), drift)
    if not constraints:
        return sums
    return sums._replace(constraints=np.array([[np.full(shape, e).reshape(lanes) for e in row] for row in constraints]))


def _dot_over_rows(left: Floats, right: Floats) -> Floats:
    return np.einsum("rp,rp->p", left, right) if left.ndim > 1 else left.dot(right)


def _full_entries(entries: Sequence[Any], shape: tuple[int, ...]) -> list[tuple[int, Floats]]:
    return [
        (i, e if getattr(e, "shape", ()) == shape else np.full(shape, e))
        for i, e in enumerate(entries)
        if e is not None
    ]


def _over_rows(values: Any, rows: int, lanes: tuple[int, ...]) -> Floats:
    if getattr(values, "ndim", 0) and len(values) > 1:
        values, rows = values.sum(0), 1
    return np.multiply(values, rows, out=np.empty((1, *lanes)))[0]
