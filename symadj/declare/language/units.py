"""The units that convert, as exact multiples of the metre and of π radians."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction

from symadj.runtime.errors import InputError, suggestion


@dataclass(frozen=True)
class Unit:
    """One of it is `multiple` × π radians where `of_pi`, and otherwise `multiple` radians or metres."""

    name: str
    multiple: Fraction
    is_angle: bool = False
    of_pi: bool = False

    @property
    def factor(self) -> float:
        """The size in radians or metres."""
        return (math.pi if self.of_pi else 1.0) * self.multiple.numerator / self.multiple.denominator

    @property
    def is_sexagesimal(self) -> bool:
        """Read and shown as degrees, minutes and seconds, and held as decimal degrees."""
        return self.name in ("dms", "ddd.mmss")


_HALF_TURN = {"deg": 180, "dms": 180, "ddd.mmss": 180, "gon": 200, "arcmin": 10_800, "arcsec": 648_000}
_HALF_TURN |= {"mgon": 200_000, "cc": 2_000_000}
_METRES = {"m": "1", "km": "1000", "dm": "0.1", "cm": "0.01", "mm": "0.001"}
# Where the nearest spelling would be another unit, or none.
_OTHER_NAMES = {"grad": "gon", "grads": "gon", "g": "gon", "°": "deg", "'": "arcmin", '"': "arcsec", "sec": "arcsec"}
_DEGREES = "°|º|deg(?:ree)?s?"
_PREFIXES = {"": "", "k": "kilo", "d": "deci", "c": "centi", "m": "milli"}
_SPELLINGS = {
    **{f"{sign}m": f"{prefix}met(?:re|er)s?" for sign, prefix in _PREFIXES.items()},
    "rad": "radians?",
    "deg": _DEGREES,
    "dms": rf"{_DEGREES}|[°º]\W+|d+\W*m+\W*s+(?:\.s+)?",
    "ddd.mmss": r"dms|d+\.m+s+",
    "gon": "gons|g|grad(?:ian|e)?s?",
    "arcmin": "['′]|(?:arc ?)?min(?:ute)?s?",
    "arcsec": "[\"″]|''|a?s|(?:arc ?)?sec(?:ond)?s?",
}

NO_UNIT = Unit("", Fraction(1))
UNITS = {
    "rad": Unit("rad", Fraction(1), is_angle=True),
    **{name: Unit(name, Fraction(1, parts), is_angle=True, of_pi=True) for name, parts in _HALF_TURN.items()},
    **{name: Unit(name, Fraction(metres)) for name, metres in _METRES.items()},
}
# The names that stand for numbers in an expression.
CONSTANTS = {"pi": math.pi} | {u.name: u.factor for u in UNITS.values() if u.name != "m" and not u.is_sexagesimal}


def unit_pair(unit: str | None, error_unit: str | None) -> tuple[Unit, Unit]:
    """A quantity's unit and the unit of its errors, with the defaults filled in."""
    of_value = NO_UNIT if unit is None else _unit(unit)
    of_error = of_value if error_unit is None else _unit(error_unit)
    if error_unit is not None and unit is None:
        raise InputError(f"error_unit '{error_unit}' needs a unit to convert from. Give 'unit' too.")
    if of_value.is_angle != of_error.is_angle:
        raise InputError(f"error_unit '{error_unit}' does not fit unit '{unit}'. Use two angles or two lengths.")
    if error_unit is not None and of_error.is_sexagesimal:
        raise InputError(f'\'{error_unit}\' cannot be an error_unit. Write "arcsec", "arcmin" or "deg".')
    return of_value, UNITS["arcsec"] if of_error.is_sexagesimal else of_error


def function_units(unit: str | None, error_unit: str | None) -> tuple[Unit, Unit]:
    """As `unit_pair`, but an error unit alone will do, since an expression gives radians or metres."""
    if unit is None and error_unit is not None:
        unit = "rad" if _unit(error_unit).is_angle else "m"
    return unit_pair(unit, error_unit)


def is_spelling_of(name: str, text: str) -> bool:
    """Whether the text in a table's header is this unit."""
    return text.lower() == name or re.fullmatch(_SPELLINGS.get(name, name), text.lower()) is not None


def _unit(name: str) -> Unit:
    found = UNITS.get("ddd.mmss" if name.lower() == "ddd.mmss" else name)
    if found is None:
        hint = f" Did you mean '{_OTHER_NAMES[name]}'?" if name in _OTHER_NAMES else suggestion(name, UNITS)
        raise InputError(
            f"'{name[:40]}' is not a unit.{hint} The units are {' '.join(UNITS)};"
            " leave 'unit' out to take numbers as they stand."
        )
    return found
