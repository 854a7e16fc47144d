"""Numbers as they are written down: exact decimals, and their LaTeX.

A number's text holds marks for its decimal point and, if it was computed, for its two ends. `finished` turns them into
a point or a comma, and into a blank for an exercise. Users' text never holds these characters.
"""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import ROUND_DOWN, Context, Decimal, localcontext

import numpy as np

from symadj.declare.language.units import Unit
from symadj.report.rounding import WIDE, Number, magnitude, rounded, sexagesimal

POINT, OPEN, CLOSE, BLANK = "\ue000", "\ue001", "\ue002", "\ue003"
_MOST_FIGURES, _FIGURES_LEFT = 10, 6  # of a number that is written whole, and of one that loses a common part
_PLAIN = re.compile(r"-?[\d.]+")
_COMPUTED = re.compile(f"{OPEN}([^{CLOSE}]*){CLOSE}")


class Numeral(str):
    """A number in math mode. In a table it aligns on the decimal mark."""


class UnitMark(str):
    """A unit in text mode. In a table its column follows the numbers closely."""


@contextmanager
def hand_arithmetic() -> Iterator[None]:
    """Exact products of long decimals, and no warning of what is undefined."""
    with np.errstate(all="ignore"), localcontext(Context(prec=60)):
        yield


def significant(value: Number, digits: int) -> Decimal:
    return rounded(value, max(digits - 1 - magnitude(value), 0 if abs(float(value)) < 1e6 else -400))


def places(value: Decimal) -> int:
    """The decimals that it needs."""
    return max(0, -int(value.normalize(WIDE).as_tuple().exponent))


def trimmed(value: Decimal) -> Decimal:
    return rounded(value, places(value)) if abs(value) < 1e9 else value.normalize(WIDE)


def given_places(values: Iterable[float], unit: Unit) -> int:
    """The decimals with which the values were typed: of the seconds, for degrees, minutes and seconds."""
    if unit.is_sexagesimal:
        return max((places(rounded(each * 3600, 7)) for each in values if math.isfinite(each)), default=0)
    return max((places(Decimal(f"{each:.15g}")) for each in values if math.isfinite(each)), default=0)


def looks_typed(value: float, unit: Unit) -> bool:
    """False for NaN, and for a number with all the digits that a computation leaves."""
    if unit.is_sexagesimal:
        return math.isfinite(value) and given_places([value], unit) < 7
    return float(f"{value:.12g}") == value


def plain(value: Decimal | int, sign: bool = False) -> Numeral:
    """All its decimals. What rounds to nothing is 0, never 0.000."""
    text = "0" if not value else f"{Decimal(value):{'+' * sign}f}"
    return Numeral(text.replace(".", POINT))


def compact(value: Decimal, sign: bool = False) -> Numeral:
    """With a power of ten where the plain form would be mostly zeros."""
    exponent = value.adjusted()
    if exponent > 14 and int(value.as_tuple().exponent) <= 0:
        value = value.normalize(WIDE)
    if not value or not (exponent < -6 or (exponent > 5 and int(value.as_tuple().exponent) > 0)):
        return plain(value, sign)
    return Numeral(rf"{plain(value.scaleb(-exponent, WIDE), sign)}{{\cdot}}10^{{{exponent}}}")


def typed_number(value: Decimal) -> Numeral:
    """An exact number in a formula, where 10⁻⁶ reads better than its zeros."""
    exponent = value.adjusted()
    mantissa = value.scaleb(-exponent, WIDE).normalize(WIDE)
    zeros = -exponent if exponent < 0 else int(value.normalize(WIDE).as_tuple().exponent)
    if not value or zeros < 5:
        return plain(value)
    return Numeral(rf"{plain(mantissa)}{{\cdot}}" * (mantissa != 1) + f"10^{{{exponent}}}")


def fixed(value: Number, decimals: int, sign: bool = False) -> Numeral:
    return compact(rounded(value, decimals), sign) if math.isfinite(value) else Numeral(r"\text{–}")


def figures(value: Number, digits: int) -> Numeral:
    return compact(significant(value, digits)) if math.isfinite(value) else Numeral(r"\text{–}")


def short(value: Number, digits: int = 6) -> Numeral:
    """To so many figures, without zeros at the end."""
    return compact(trimmed(significant(value, digits))) if math.isfinite(value) else Numeral(r"\text{–}")


def degrees(count: float) -> Numeral:
    """Of freedom."""
    return short(count, max(3, magnitude(count) + 1)) if count < 1e6 else Numeral(r"\infty")


def in_unit(value: Number, decimals: int, unit: Unit) -> Numeral:
    """`decimals` are those of the seconds for degrees, minutes and seconds."""
    if not unit.is_sexagesimal or not math.isfinite(value):
        return fixed(value, decimals)
    sign, degrees, minutes, seconds = sexagesimal(float(value), decimals)
    return Numeral(rf"{sign}{degrees}^\circ{minutes:02}'{seconds.replace('.', POINT)}''")


def computed(text: str) -> Numeral:
    """Mark a number as one that an exercise leaves blank."""
    return Numeral(f"{OPEN}{text}{CLOSE}")


def result(value: Decimal, sign: bool = False) -> Numeral:
    return computed(plain(value, sign))


def factor(value: Decimal) -> str:
    """A computed number as it is substituted into a formula: a negative one keeps its brackets."""
    return computed(f"({plain(value)})" if value < 0 else plain(value))


def less_common_parts(rows: Sequence[Sequence[Numeral]]) -> list[list[str]]:
    """Each row's numbers without the leading figures that they share, after those figures. Unless some number in the
    table is long, they stay whole, after an empty cell."""
    texts = [[finished(each, ".", False) for each in row] for row in rows]
    values = [list(map(Decimal, row)) if all(map(_PLAIN.fullmatch, row)) else [] for row in texts]
    if all(len(each.as_tuple().digits) <= _MOST_FIGURES for row in values for each in row):
        return [["", *row] for row in rows]
    return [_less_common_part(*pair) for pair in zip(rows, values, strict=True)]


def _less_common_part(numbers: Sequence[Numeral], values: list[Decimal]) -> list[str]:
    if not values:
        return ["", *numbers]
    least, last = min(values, key=abs), min(int(each.as_tuple().exponent) for each in values)
    place = max(last + _FIGURES_LEFT, (max(values) - min(values)).adjusted() + 1, min(0, least.adjusted() - 2))
    if least.adjusted() - place < 1:
        return ["", *numbers]
    common = least.quantize(Decimal(1).scaleb(place), ROUND_DOWN)
    rests = [(result if OPEN in text else plain)(value - common) for text, value in zip(numbers, values, strict=True)]
    return [(result if all(OPEN in each for each in numbers) else plain)(common), *rests]


def with_point(text: str) -> str:
    """Digits whose point is to follow the decimal-comma option."""
    return text.replace(".", POINT)


def finished(text: str, point: str | None, blank: bool) -> str:
    """With this decimal mark, if it is settled yet. `blank` puts `BLANK` in place of each computed number."""
    text = _COMPUTED.sub(BLANK, text) if blank else text
    return text.replace(OPEN, "").replace(CLOSE, "").replace(POINT, point or POINT)
