"""Place data on paper: strokes in centimetres, and axes with round ticks."""

import math as maths
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np

from symadj.declare.language.units import UNITS, Unit
from symadj.report.rounding import magnitude, rounded
from symadj.runtime.linear.rows import Floats, Indices, Mask
from symadj.worksheet.hand.decimals import compact, plain
from symadj.worksheet.hand.working_units import WorkingUnit
from symadj.worksheet.typesetting.document import Point, Stroke
from symadj.worksheet.typesetting.markup import math

WIDTH = 10.0  # centimetres; with its labels a figure fits the narrowest page
MOST_POINTS, _MOST_WITH_BARS = 600, 200
_DECADES = 50  # the ratio of the largest value to the least, from which on an axis may be logarithmic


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
    """It begins at `offset` on the paper. `low` and `high` are logarithms where it `is_log`."""

    low: float
    high: float
    length: float
    offset: float = 0.0
    is_log: bool = False

    @classmethod
    def around(cls, values: Iterable[float], length: float) -> "Axis":
        listed = list(filter(maths.isfinite, values))
        low, high = min(listed), max(listed)
        margin = 0.06 * (high - low) if high - low > 1e-13 * abs(high) else 0.1 * abs(high) or 1.0
        return cls(low - margin, high + margin, length)

    @classmethod
    def fitting(cls, values: Floats, others: Sequence[Floats], length: float) -> "Axis":
        """Logarithmic where the values span decades, and would crowd together at one end. It holds the `others` too."""
        every = np.concatenate([values, *others])
        if values.min() > 0 and values.max() >= _DECADES * values.min():
            linear, logarithmic = (abs((np.median(e) - e.min()) / np.ptp(e) - 0.5) for e in (values, np.log(values)))
            if logarithmic < linear:
                return replace(cls.around(np.log10(every[every > values.min() / 3]), length), is_log=True)
        return cls.around(every, length)

    def __call__(self, value: Any) -> Any:
        """Its place on the paper. A logarithmic axis has none that is finite for nought or less."""
        value = np.log10(np.maximum(value, 0)) if self.is_log else value
        return self.offset + (value - self.low) / (self.high - self.low) * self.length

    def value_at(self, places: Floats) -> Floats:
        values = self.low + (places - self.offset) / self.length * (self.high - self.low)
        return 10**values if self.is_log else values

    def clipped(self, places: Floats) -> Floats:
        return np.clip(places, self.offset, self.offset + self.length)

    def ticks(self) -> Iterator[tuple[float, str]]:
        if self.is_log:
            yield from self._decades()
            return
        digits = magnitude(max(abs(self.low), abs(self.high))) - magnitude(self.high - self.low)
        step = round_size(
            (self.high - self.low) / (2.2 if digits >= 3 or self.length < 3 else 4 if self.length > 5 else 3)
        )
        step = round_size(2.5 * step) if self.length * step < 0.42 * (self.high - self.low) else step  # room for a line
        for count in range(maths.ceil(self.low / step - 1e-9), maths.floor(self.high / step + 1e-9) + 1):
            yield self(count * step), math(compact(rounded(count * step, -magnitude(step))))

    def _decades(self) -> Iterator[tuple[float, str]]:
        every = maths.ceil((self.high - self.low) / self.length * 0.8)
        for power in range(maths.floor(self.low), maths.floor(self.high) + 1):
            text = plain(Decimal(10) ** power) if self.low > -4 and self.high < 5 else f"10^{{{power}}}"
            for figure in range(1, 10 if every == 1 else 2):
                if self.low <= power + maths.log10(figure) <= self.high:
                    yield self(figure * 10.0**power), math(text) * (figure == 1 and power % every == 0)


def axis_title(name: str, unit: Unit) -> str:
    words = WorkingUnit(UNITS["deg"] if unit.is_sexagesimal else unit).words
    return (math(name) + f" in {words}" * bool(words)).strip()


def frame(
    x: Axis,
    y: Axis,
    x_title: str,
    y_title: str,
    x_ticks: Iterable[tuple[float, str]] | None = None,
    is_numbered: bool = True,
) -> list[Stroke]:
    """A tick with no text is a short one."""
    bottom, top = y.offset, y.offset + y.length
    strokes = [line("frame", (0, bottom), (x.length, bottom), (x.length, top), (0, top), (0, bottom))]
    for place, text in x.ticks() if x_ticks is None else x_ticks:
        strokes.append(line("frame", (place, bottom), (place, bottom - (0.08 if text else 0.04))))
        strokes += [label("below", place, bottom - 0.05, text)] * (bool(text) and is_numbered)
    for place, text in y.ticks():
        strokes.append(line("frame", (0, place), (-0.08 if text else -0.04, place)))
        strokes += [label("left", -0.05, place, text)] * bool(text)
    titles = [label("below", x.length / 2, bottom - 0.5, x_title), label("above right", 0, top, y_title)]
    return strokes + [each for each in titles if each.text]


def thinned(present: Mask, kept: Mask) -> tuple[Indices, str]:
    """The rows to draw, with those that are `kept` among them, and a note if that is not all."""
    rows = np.flatnonzero(present)
    step = max(1, -(-len(rows) // MOST_POINTS))
    chosen = np.union1d(rows[::step], np.flatnonzero(present & kept)[:MOST_POINTS])
    return chosen, f" One point in {step} is drawn." * (step > 1)


def marks(across: Floats, up: Floats, is_doubted: Mask) -> list[Stroke]:
    known = np.isfinite(across + up)
    return [
        Stroke("marks", style, list(map(at, across[chosen], up[chosen])))
        for style, chosen in (("datum", known), ("outlier", known & is_doubted))
        if chosen.any()
    ]


def whiskers(x: Axis, y: Axis, across: Floats, up: Floats, x_errors: Floats, y_errors: Floats) -> list[Stroke]:
    """Error bars, but none that the point's mark would hide, and none in a crowd."""
    strokes = []
    for wide, high in ((0, y_errors), (x_errors, 0)) if len(across) <= _MOST_WITH_BARS else ():
        ends = [(x.clipped(x(across + sign * wide)), y.clipped(y(up + sign * high))) for sign in (-1, 1)]
        for left, bottom, right, top in zip(*ends[0], *ends[1], strict=True):
            strokes += [line("whisker", (left, bottom), (right, top))] if right - left + top - bottom > 0.1 else []
    return strokes
