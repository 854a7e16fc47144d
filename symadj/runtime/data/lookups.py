"""Match keys to rows: through a table of slots, and by sorting only for the keys that collide there."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symadj.runtime.linear.rows import Indices

Keys = NDArray[Any]  # integers or text; see `as_keys`
BLANK, ABSENT = -1, -2
_CACHED_ROWS = 1 << 16
_GOLDEN_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴/φ, which spreads evenly spaced numbers evenly


def rows_of(keys: Keys, wanted: Keys) -> Indices:
    """The row of each wanted key, or BLANK for an empty cell, or ABSENT."""
    if keys.dtype.kind != wanted.dtype.kind:
        keys, wanted = keys.astype(str), wanted.astype(str)
    if not len(keys):
        rows = np.full(len(wanted), ABSENT)
    elif (span := _narrow_span(keys, wanted)) is not None:
        table = np.full(len(span), ABSENT)
        table[_offsets(keys, span)] = np.arange(len(keys))
        rows = table.take(_offsets(wanted, span))
    else:
        bits = (16 * len(keys)).bit_length()
        table = np.zeros(1 << bits, np.intp)
        table[_hashed(keys, bits)] = np.arange(len(keys))
        rows = table.take(_hashed(wanted, bits))
        if len(missed := np.flatnonzero(keys.take(rows) != wanted)):
            order = np.argsort(keys, kind="stable")
            nearest = order[np.minimum(np.searchsorted(keys[order], wanted[missed]), len(keys) - 1)]
            rows[missed] = np.where(keys[nearest] == wanted[missed], nearest, ABSENT)
    return np.where(wanted == "", BLANK, rows) if wanted.dtype.kind == "U" else rows


def counted_off(keys: Keys, wanted: Keys) -> Indices | None:
    """As `rows_of`, in one pass, where the keys are consecutive numbers and no other is wanted."""
    if not keys.dtype.kind == wanted.dtype.kind == "i" or int(keys[-1]) - int(keys[0]) != len(keys) - 1:
        return None
    rows = np.empty(len(wanted), np.int64)
    for part in (slice(first, first + _CACHED_ROWS) for first in range(0, len(rows), _CACHED_ROWS)):
        if np.subtract(wanted[part], keys[0], rows[part], dtype=np.int64).view(np.uint64).max() >= len(keys):
            return None
    return rows if (keys[1:] > keys[:-1]).all() else None


def distinct_keys(columns: Sequence[Keys]) -> Keys:
    """The keys in the order in which they are first read, row by row."""
    if len({column.dtype.kind for column in columns}) > 1:
        columns = [column.astype(str) for column in columns]
    cells = columns[0]
    if len(columns) > 1:
        lengths = dict.fromkeys(map(len, columns))
        cells = np.concatenate([np.column_stack([c for c in columns if len(c) == n]).ravel() for n in lengths])
    changes = cells[1:] != cells[:-1]
    if 4 * np.count_nonzero(changes) < len(cells):  # rows come group by group
        cells = cells[np.append(0, np.flatnonzero(changes) + 1)]
    span, bits = _narrow_span(cells), len(cells).bit_length()
    slots = _hashed(cells, bits) if span is None else _offsets(cells, span)
    table = np.full(1 << bits if span is None else len(span), len(cells))
    np.minimum.at(table, slots, np.arange(len(cells)))
    firsts = table[table < len(cells)]
    if span is None:
        missed = np.flatnonzero(cells.take(table.take(slots)) != cells)
        firsts = np.append(firsts, missed[np.unique(cells[missed], return_index=True)[1]])
    is_first = np.zeros(len(cells), bool)
    is_first[firsts] = True
    keys = cells[is_first]
    return keys[keys != ""] if keys.dtype.kind == "U" else keys


def first_repeat(keys: Keys) -> tuple[int, int] | None:
    """Two rows with one key, if there are any."""
    if keys.dtype.kind == "i" and (keys[1:] > keys[:-1]).all():
        return None
    order = np.argsort(keys, kind="stable")
    same = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
    return (int(order[same[0]]), int(order[same[0] + 1])) if len(same) else None


def _narrow_span(*columns: Keys) -> range | None:
    """A range that holds all these integers, if it is short enough to give each number a slot of its own."""
    if columns[0].dtype.kind != "i" or not all(map(len, columns)):
        return None
    low, high = min(int(each.min()) for each in columns), max(int(each.max()) for each in columns)
    room = 4 * sum(map(len, columns))
    return range(0 if low >= 0 and high < room else low, high + 1) if high - low < room else None


def _offsets(keys: Keys, span: range) -> Indices:
    return np.subtract(keys, span.start, dtype=np.intp) if span.start else keys


def _hashed(keys: Keys, bits: int) -> Indices:
    if keys.dtype.kind == "U":
        characters = np.ascontiguousarray(keys).view(np.uint32).reshape(len(keys), keys.itemsize // 4)
        slots = characters @ np.full(characters.shape[1], _GOLDEN_MULTIPLIER).cumprod()
    else:
        slots = np.multiply(keys, _GOLDEN_MULTIPLIER, dtype=np.uint64, casting="unsafe")
    slots >>= np.uint64(64 - bits)
    return slots.view(np.int64)
