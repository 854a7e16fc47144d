"""Match keys to rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symadj.runtime.linear.rows import Indices

Keys = NDArray[Any]  # integers or text; see `as_keys`
BLANK, ABSENT = -1, -2


def rows_of(keys: Keys, wanted: Keys) -> Indices:
    """The row of each wanted key, or BLANK for an empty cell, or ABSENT."""
    if keys.dtype.kind != wanted.dtype.kind:
        keys, wanted = keys.astype(str), wanted.astype(str)
    rows = np.full(len(wanted), ABSENT)
    if len(keys):
        order = np.argsort(keys, kind="stable")
        nearest = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
        rows = np.where(keys[nearest] == wanted, nearest, ABSENT)
    return np.where(wanted == "", BLANK, rows) if wanted.dtype.kind == "U" else rows


def distinct_keys(columns: Sequence[Keys]) -> Keys:
    """The keys in the order in which they are first read, row by row."""
    if len({column.dtype.kind for column in columns}) > 1:
        columns = [column.astype(str) for column in columns]
    lengths = dict.fromkeys(map(len, columns))
    cells = np.concatenate([np.column_stack([c for c in columns if len(c) == n]).ravel() for n in lengths])
    keys = cells[np.sort(np.unique(cells, return_index=True)[1])]
    return keys[keys != ""] if keys.dtype.kind == "U" else keys


def first_repeat(keys: Keys) -> tuple[int, int] | None:
    """Two rows with one key, if there are any."""
    order = np.argsort(keys, kind="stable")
    same = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
    return (int(order[same[0]]), int(order[same[0] + 1])) if len(same) else None
