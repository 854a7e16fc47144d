"""Numbers as a surveyor writes them: a standard error to two figures, and its value to the same place."""

import math
from decimal import Decimal

from symadj.declare.language.units import Unit

SIGNIFICANT = 2
MOST_DIGITS = 15


def decimals_for(error: float, value: float = 0.0) -> int:
    """The decimal place of the error's second figure, but none that a double does not hold. An exact value gets 10."""
    size = math.floor(math.log10(abs(value))) if value and math.isfinite(value) else 0
    if not 0 < error < math.inf or error < 1e-15 * abs(value):
        return 9 - size
    leading = int(f"{error:.{SIGNIFICANT - 1}e}".partition("e")[2])
    return min(SIGNIFICANT - 1 - leading, MOST_DIGITS - 1 - size) if value else SIGNIFICANT - 1 - leading


def fixed(value: float, decimals: int, sign: bool = False) -> str:
    """Rounded to a decimal place; with an exponent where the plain form would be mostly zeros."""
    if not math.isfinite(value):
        return "-"
    rounded = round(float(value), decimals) + 0.0
    plus = "+" if sign and rounded > 0 else ""
    if rounded and (abs(rounded) < 1e-6 or (abs(rounded) >= 1e9 and decimals < 0)):
        return f"{plus}{rounded:.{max(0, Decimal(repr(rounded)).adjusted() + decimals)}e}"
    return "0" if not rounded and decimals > 9 else f"{plus}{rounded:.{max(decimals, 0)}f}"


def figures(value: float, count: int, sign: bool = False) -> str:
    """Rounded to a number of significant figures."""
    if not value or not math.isfinite(value):
        return fixed(value, 0)
    return fixed(value, count - 1 - int(f"{value:.{count - 1}e}".partition("e")[2]), sign)


def sexagesimal(degrees: float, decimals: int) -> tuple[str, int, int, str]:
    """(sign, degrees, minutes, seconds), with the seconds rounded first, so that they never read 60."""
    decimals = min(max(decimals, 0), 8)
    ticks = round(abs(degrees) * 3600 * 10**decimals)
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
