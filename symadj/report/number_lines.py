"""Millions of numbers as `repr` writes them, several times sooner.

A number is scaled to an integer of 17 digits in twice the precision of a double, and cut to 16 or 15 where those still
lie within half its spacing. The few numbers that are too close to call are left to `repr`.
"""

import functools
import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from symadj.runtime.linear.rows import Floats, Indices, Mask

_FEWEST_IN_BULK = 300
_MOST_EXPONENT = 200
_TOO_CLOSE = 1e-6  # in units of the 17th digit
# Every number has the same slots: a sign, "0.000", 17 digits with room for a point behind each, and an exponent.
# The slots that it leaves empty hold a zero byte, which is dropped at the end.
_SLOTS, _FIRST_DIGIT, _EXPONENT = 48, 6, 40


def number_lines(layout: str, columns: Sequence[Floats], blank: str) -> list[str]:
    """A line for each row: `layout` with each %s filled from a column. What is not finite is `blank`, and -0 is 0."""
    values = np.column_stack(columns) + 0.0
    if values.size < _FEWEST_IN_BULK:
        return [layout % tuple(_written(each, blank) for each in row) for row in values.tolist()]
    slots = _in_slots(values.ravel(), blank).reshape(*values.shape, _SLOTS)
    empty = np.frombuffer((layout % (("\0" * _SLOTS,) * len(columns)) + "\n").encode(), np.uint8)
    lines = np.tile(empty, (len(values), 1))
    for column, start in enumerate(np.flatnonzero(empty == 0)[::_SLOTS].tolist()):
        lines[:, start : start + _SLOTS] = slots[:, column]
    return lines.tobytes().translate(None, b"\0").decode().split("\n")[:-1]


def _written(value: float, blank: str) -> str:
    return repr(value) if math.isfinite(value) else blank


def _in_slots(values: Floats, blank: str) -> NDArray[np.uint8]:
    sizes = np.abs(values)
    is_ordinary = (sizes > 10.0 ** (1 - _MOST_EXPONENT)) & (sizes < 10.0 ** (_MOST_EXPONENT - 1))
    sizes[~is_ordinary] = 1.5
    exponents = np.floor(np.log10(sizes)).astype(np.intp)
    digits, is_sure = _shortest_digits(sizes, exponents)
    words = _frames().take(exponents + _MOST_EXPONENT, 0)
    is_last = np.ones(len(values), bool)
    for word in (4, 3, 2, 1):
        rest = digits // 10_000
        group = digits - 10_000 * rest
        words[:, word] |= _groups().take(group + 10_000 * is_last)
        digits, is_last = rest, is_last & (group == 0)
    slots = words.view(np.uint8)
    slots[:, 0], slots[:, _FIRST_DIGIT] = (values < 0) * np.uint8(ord("-")), digits + ord("0")
    is_sure &= is_ordinary & ~(is_last & (slots[:, _EXPONENT] > 0))  # 1e-05 has no point
    others, positions = np.unique(values[~is_sure], return_inverse=True)
    texts = np.array([_written(each, blank) for each in others.tolist()], f"S{_SLOTS}")
    slots[~is_sure] = texts.view(np.uint8).reshape(-1, _SLOTS)[positions]
    return slots


def _shortest_digits(sizes: Floats, exponents: Indices) -> tuple[NDArray[np.int64], Mask]:
    """The fewest digits that read back as each number, filled up to 17 with zeros, and whether that is certain."""
    scale, scale_rest = (each.take(exponents + _MOST_EXPONENT) for each in _scales())
    product = sizes * scale
    (a, b), (c, d) = _halves(sizes), _halves(scale)
    lost = ((a * c - product) + a * d + b * c) + b * d + sizes * scale_rest  # Dekker's exact product
    whole = product.astype(np.int64)
    hundreds = whole // 100 * 100
    ending = (whole - hundreds) + lost
    mantissas = np.frexp(sizes)[0]
    reach = product / mantissas * 2.0**-54
    is_sure = mantissas > 0.5  # below a power of two the spacing is another
    chosen = ending
    for unit in (1, 10, 100):
        nearest = np.rint(ending / unit) * unit
        distance = np.abs(nearest - ending)
        is_sure &= (np.abs(distance - reach) > _TOO_CLOSE) & (distance < unit / 2 - _TOO_CLOSE)
        chosen = np.where(distance < reach, nearest, chosen)
    digits = hundreds + chosen.astype(np.int64)
    return digits, is_sure & (digits > 10**16 + 100) & (digits < 10**17)


def _halves(values: Floats) -> tuple[Floats, Floats]:
    """Two parts of 26 bits each, whose products are exact."""
    spread = values * (2.0**27 + 1)
    high = spread - (spread - values)
    return high, values - high


@functools.cache
def _scales() -> tuple[Floats, Floats]:
    """For each exponent e, 10^(16 - e) as the sum of two doubles."""
    exact = [Fraction(10) ** (16 - each) for each in range(-_MOST_EXPONENT, _MOST_EXPONENT)]
    return np.array(exact, float), np.array([each - Fraction(float(each)) for each in exact], float)


@functools.cache
def _frames() -> NDArray[np.uint64]:
    """For each exponent, all that does not depend on the digits. A digit has every bit of "0", and so can cover it."""

    def frame(exponent: int) -> str:
        if 0 <= exponent < 16:
            return "\0" * _FIRST_DIGIT + "0\0" * exponent + "0.0"
        if -4 <= exponent < 0:
            return "\0" + "0." + "0" * (-1 - exponent)
        return ("\0" * _FIRST_DIGIT + "0.").ljust(_EXPONENT, "\0") + f"e{exponent:+03}"

    frames = np.array([frame(each) for each in range(-_MOST_EXPONENT, _MOST_EXPONENT)], f"S{_SLOTS}")
    return frames.view(np.uint64).reshape(len(frames), -1)


@functools.cache
def _groups() -> NDArray[np.uint64]:
    """The slots of 0000 to 9999, and then of the same without zeros at the end."""
    groups = [f"{each:04}" for each in range(10_000)]
    groups += [each.rstrip("0") for each in groups]
    return np.array(["\0".join(each) for each in groups], "S8").view(np.uint64)
