"""The limits of a derivation. Work is counted in steps, never in time, so a problem fares alike on every machine.

A step is about one visit to one part of a formula. It is charged whether or not a cache has the answer.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import lru_cache

from symadj.derive.algebra.notation import Formula

# Each counts from the start of the derivation.
STEPS_TO_LINEARIZE, STEPS_TO_SOLVE, STEPS_IN_ALL = 200_000, 560_000, 620_000
MOST_PARTS = 20_000  # of one formula, with names left closed
MOST_DEPTH = 120  # printers recurse, at several calls to a level
MOST_DIGITS = 1_000  # of an exact numerator or denominator
MOST_BITS = MOST_DIGITS * 10 // 3


class LimitError(Exception):
    """The message is a clause that names the limit."""

    def __init__(self, message: str, remedy: str) -> None:
        super().__init__(message)
        self.remedy = remedy


@dataclass
class Meter:
    limit: int
    spent: float = 0


_METER: ContextVar[Meter | None] = ContextVar("meter", default=None)


@contextmanager
def metered() -> Iterator[Meter]:
    """Count the work done inside."""
    meter = Meter(STEPS_TO_LINEARIZE)
    token = _METER.set(meter)
    try:
        yield meter
    finally:
        _METER.reset(token)


def spend(steps: float) -> None:
    if (meter := _METER.get()) is not None:
        meter.spent += steps
        if meter.spent > meter.limit:
            raise LimitError(
                f"the work is beyond the limit of {meter.limit:,} steps",
                "Put like terms and equations into a table, and use sum()",
            )


def extent(formula: Formula) -> int:
    """The number of its parts. A formula that could not be handled further is refused."""
    return _shape(formula)[0]


def bits(number: Formula) -> int:
    return int(max(abs(number.p), number.q).bit_length())


@lru_cache(maxsize=100_000)
def _shape(formula: Formula) -> tuple[int, int]:
    if formula.is_Rational and bits(formula) > MOST_BITS:
        raise LimitError(
            f"an exact number is beyond the limit of {MOST_DIGITS:,} digits", "Declare the numbers under 'constants'"
        )
    shapes = [_shape(each) for each in formula.args]
    parts, depth = 1 + sum(each for each, _ in shapes), 1 + max((each for _, each in shapes), default=0)
    if parts > MOST_PARTS or depth > MOST_DEPTH:
        raise LimitError(
            f"a formula is beyond the limit of {MOST_PARTS:,} parts or {MOST_DEPTH} levels",
            "Name its parts as definitions",
        )
    return parts, depth
