"""The one rule of rounding, and numbers as a surveyor writes them.

A half goes away from zero. A standard error has two figures, and its value goes to the same place.
"""

import math
from decimal import ROUND_HALF_UP, Context, Decimal

from symadj.declare.language.units import Unit

SIGNIFICANT = 2
MOST_DIGITS = 15
WIDE = Context(prec=800, rounding=ROUND_HALF_UP)

Number = float | Decimal


def rounded(value: Number, decimals: int) -> Decimal:
    """A float is first rounded four places further, so that its last bits cannot decide a tie."""
    if not isinstance(value, Decimal):
        value = Decimal(repr(float(value))).quantize(Decimal(1).scaleb(-decimals - 4), context=WIDE)
    return value.quantize(Decimal(1).scaleb(-decimals), context=WIDE)


def magnitude(value: Number) -> int:
    """The place of the first figure: 0 for 3.7, and also for 0.9999999999."""
    return int(f"{float(value):.7e}".partition("e")[2]) if math.isfinite(value) else 0


def _place_of_figure(value: float, count: int) -> int:
    """The decimal place of the last of so many figures, once the value is rounded to them."""
    return count - 1 - rounded(value, count - 1 - magnitude(value)).adjusted()


def decimals_for(error: float, value: float = 0.0) -> int:
    """The decimal place of the error's second figure, but none that a double does not hold. An exact value gets 10."""
    size = math.floor(math.log10(abs(value))) if value and math.isfinite(value) else 0
    if not 0 < error < math.inf or error < 1e-15 * abs(value):
        return 9 - size
    place = _place_of_figure(error, SIGNIFICANT)
    return min(place, MOST_DIGITS - 1 - size) if value else place


def fixed(value: float, decimals: int, sign: bool = False) -> str:
    """Rounded to a decimal place; with an exponent where the plain form would be mostly zeros."""
    if not math.isfinite(value):
        return "-"
    exact = rounded(value, decimals)
    shown = float(exact) + 0.0
    plus = "+" if sign and shown > 0 else ""
    if shown and (abs(shown) < 1e-6 or (abs(shown) >= 1e9 and decimals < 0)):
        return f"{plus}{shown:.{max(0, exact.adjusted() + decimals)}e}"
    return "0" if not shown and decimals > 9 else f"{plus}{shown:.{max(decimals, 0)}f}"


def figures(value: float, count: int, sign: bool = False) -> str:
    """Rounded to a number of significant figures."""
    return fixed(value, _place_of_figure(value, count) if value and math.isfinite(value) else 0, sign)


def brief(value: float, count: int) -> str:
    """As `figures`, without zeros at the end."""
    return f"{float(figures(value, count)) if math.isfinite(value) else value:.{count}g}"


def bearing(angle: float) -> Number:
    """An ellipse's direction to a tenth of a degree, and below 180 even once it is rounded."""
    return rounded(angle, 1) % 180 if math.isfinite(angle) else angle


def sexagesimal(degrees: float, decimals: int) -> tuple[str, int, int, str]:
    """(sign, degrees, minutes, seconds), with the seconds rounded first, so that they never read 60."""
    decimals = min(max(decimals, 0), 8)
    ticks = int(rounded(abs(degrees) * 3600, decimals).scaleb(decimals, WIDE))
    minutes, seconds = divmod(ticks, 60 * 10**decimals)
    text = f"{seconds / 10**decimals:0{2 + bool(decimals) + decimals}.{decimals}f}"
    return "-" if degrees < 0 and ticks else "", minutes // 60, minutes % 60, text


def value_decimals(value: float, sigma: float, unit: Unit, error_unit: Unit) -> int:
    """The place to which a value goes, given its error in the error unit: in the unit, or in seconds of a dms angle."""
    per_unit = 3600 if unit.is_sexagesimal else 1
    return decimals_for(sigma * error_unit.factor / unit.factor * per_unit, value * per_unit)


def in_unit(value: float, decimals: int, unit: Unit) -> str:
    if not unit.is_sexagesimal or not math.isfinite(value):
        return fixed(value, decimals)
    sign, degrees, minutes, seconds = sexagesimal(value, decimals)
    return f"{sign}{degrees}°{minutes:02}'{seconds}\""
