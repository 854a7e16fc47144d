"""Place data on paper: strokes in centimetres, and axes with round ticks."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from symadj.report.rounding import magnitude, rounded
from symadj.worksheet.hand.decimals import compact
from symadj.worksheet.typesetting.document import Point, Stroke

WIDTH = 10.0  # centimetres; with its labels a figure fits the narrowest page


def at(x: float, y: float) -> Point:
    return str(rounded(x, 2) + 0), str(rounded(y, 2) + 0)


def line(style: str, *points: tuple[float, float]) -> Stroke:
    return Stroke("line", style, [at(*each) for each in points])


def label(placement: str, x: float, y: float, text: str) -> Stroke:
    return Stroke("label", placement, [at(x, y)], text)


def round_size(most: float) -> float:
    """The largest 1, 2 or 5 times a power of ten that does not exceed it."""
    power = 10.0 ** magnitude(most)
    return power * max(each for each in (1, 2, 5) if each <= most / power * (1 + 1e-6))


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    length: float

    @classmethod
    def around(cls, values: Iterable[float], length: float) -> "Axis":
        listed = list(values)
        low, high = min(listed), max(listed)
        margin = 0.06 * (high - low) if high - low > 1e-13 * abs(high) else 0.1 * abs(high) or 1.0
        return cls(low - margin, high + margin, length)

    def __call__(self, value: float) -> float:
        return (value - self.low) / (self.high - self.low) * self.length

    def ticks(self) -> Iterator[tuple[float, str]]:
        digits = magnitude(max(abs(self.low), abs(self.high))) - magnitude(self.high - self.low)
        step = round_size((self.high - self.low) / (4 if self.length > 5 and digits < 3 else 2.2))
        for count in range(math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9) + 1):
            yield self(count * step), f"${compact(rounded(count * step, -magnitude(step)))}$"


def frame(
    x: Axis, y: Axis, x_title: str, y_title: str, x_ticks: Iterable[tuple[float, str]] | None = None
) -> list[Stroke]:
    strokes = [line("frame", (0, 0), (x.length, 0), (x.length, y.length), (0, y.length), (0, 0))]
    for place, text in x.ticks() if x_ticks is None else x_ticks:
        strokes += [line("frame", (place, 0), (place, -0.08)), label("below", place, -0.05, text)]
    for place, text in y.ticks():
        strokes += [line("frame", (0, place), (-0.08, place)), label("left", -0.05, place, text)]
    return [*strokes, label("below", x.length / 2, -0.5, x_title), label("above right", 0, y.length, y_title)]
