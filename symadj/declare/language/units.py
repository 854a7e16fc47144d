"""The units that convert, as exact multiples of the SI units and of π radians.

The lengths and angles of surveying are listed here, and may be factors in expressions. All others come from Pint.
"""

import functools
import math
import re
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import chain

from symadj import limits
from symadj.declare.language.pint_units import Dimension, size_of
from symadj.runtime.errors import InputError

ANGLE: Dimension = (("rad", Fraction(1)),)
LENGTH: Dimension = (("m", Fraction(1)),)
TIME: Dimension = (("s", Fraction(1)),)


@dataclass(frozen=True)
class Unit:
    """One of it is `multiple` SI units or radians, times π where `of_pi`. `name` is the user's own text.

    With no `dimension` it fits anything. A `scale`, such as degrees Celsius or decibels, has a zero of its own.
    """

    name: str
    multiple: Fraction
    of_pi: bool = False
    dimension: Dimension | None = None
    scale: str = ""
    is_label: bool = False

    @property
    def factor(self) -> float:
        """The size in SI units or radians."""
        return (math.pi if self.of_pi else 1.0) * self.multiple.numerator / self.multiple.denominator

    @property
    def is_angle(self) -> bool:
        return self.dimension == ANGLE

    @property
    def read_as(self) -> str:
        """The name by which cells and other libraries' quantities are read. A label has no say in that."""
        return "" if self.is_label else self.name

    def is_like(self, other: "Unit") -> bool:
        """Whether the two measure the same kind of thing, as degF and K do."""
        return _in_kelvins(self)[1] == _in_kelvins(other)[1]

    @property
    def is_sexagesimal(self) -> bool:
        """Read and shown as degrees, minutes and seconds, and held as decimal degrees."""
        return self.read_as in ("dms", "ddd.mmss")


_HALF_TURN = {"deg": 180, "dms": 180, "ddd.mmss": 180, "gon": 200, "arcmin": 10_800, "arcsec": 648_000}
_HALF_TURN |= {"mgon": 200_000, "cc": 2_000_000}
_METRES = {"m": "1", "km": "1000", "dm": "0.1", "cm": "0.01", "mm": "0.001"}
# What a surveyor may mean by a name that is another unit, or none.
_OTHER_NAMES = {"g": "gon", "'": "arcmin", "min": "arcmin", '"': "arcsec", "s": "arcsec", "sec": "arcsec"}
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
_TEMPERATURE_SPELLINGS = {"degree_Celsius": "(?:°|º|o|deg\\.?)? ?C", "degree_Fahrenheit": "(?:°|º|o|deg\\.?)? ?F"}
_KELVINS = {"K": Fraction(1), "degF": Fraction(5, 9), "degRe": Fraction(5, 4)}  # in a step of one degree
_NAMED_SI_UNITS = ("V", "ohm", "W", "J", "N", "Pa", "C", "F", "H", "S", "T", "Wb")

NO_UNIT = Unit("", Fraction(1))
UNITS = {
    "rad": Unit("rad", Fraction(1), dimension=ANGLE),
    **{name: Unit(name, Fraction(1, parts), True, ANGLE) for name, parts in _HALF_TURN.items()},
    **{name: Unit(name, Fraction(metres), dimension=LENGTH) for name, metres in _METRES.items()},
}
# The names that stand for numbers in an expression.
CONSTANTS = {"pi": math.pi} | {u.name: u.factor for u in UNITS.values() if u.name != "m" and not u.is_sexagesimal}


def unit_pair(unit: str | None, error_unit: str | None, label: str | None = None) -> tuple[Unit, Unit]:
    """A quantity's unit and the unit of its errors, with the defaults filled in."""
    if label is not None:
        if unit is not None or error_unit is not None:
            raise InputError("'unit_label' stands in place of 'unit' and 'error_unit'. Keep one or the other.")
        if not label.isprintable() or len(label) > limits.UNIT_LENGTH:
            raise InputError(f"'unit_label' must be one line of at most {limits.UNIT_LENGTH} characters. Shorten it.")
        return (shown := Unit(label.strip(), Fraction(1), is_label=True)), shown
    of_value = NO_UNIT if unit is None else unit_named(unit)
    if error_unit is None:
        return of_value, UNITS["arcsec"] if of_value.is_sexagesimal else of_value
    of_error = unit_named(error_unit)
    if unit is None:
        raise InputError(f"error_unit '{error_unit}' needs a unit to convert from. Give 'unit' too.")
    if of_error.is_sexagesimal:
        raise InputError(f'\'{error_unit}\' cannot be an error_unit. Write "arcsec", "arcmin" or "deg".')
    return of_value, _fitted(of_error, of_value)


def function_units(unit: str | None, error_unit: str | None, label: str | None = None) -> tuple[Unit, Unit]:
    """As `unit_pair`, but an error unit alone will do, since an expression gives SI units."""
    if unit is None and error_unit is not None and label is None:
        of_error = unit_named(error_unit)
        is_own = of_error.factor == 1 or not of_error.dimension
        unit = "1" if not of_error.dimension else error_unit if is_own else si_name(of_error.dimension)
    return unit_pair(unit, error_unit, label)


@functools.lru_cache(maxsize=1024)
def unit_named(name: str) -> Unit:
    if found := UNITS.get("ddd.mmss" if name.lower() == "ddd.mmss" else name.strip()):
        return found
    if name in ("'", '"'):
        raise InputError(f"{name} is not a unit. Did you mean '{_OTHER_NAMES[name]}'?")
    return Unit(name.strip(), *size_of(name))


def si_name(dimension: Dimension) -> str:
    """The unit in which expressions see a quantity of this dimension."""
    if any(base in ("kg", "A") for base, _ in dimension) and len(dimension) > 1:
        factors = ("m", "s", "kg", "A", "K", "m^2", "m^3", *_NAMED_SI_UNITS)
        pairs = (f"{first}{sign}{second}" for sign in "/*" for second in factors for first in factors)
        if name := next((each for each in chain(_NAMED_SI_UNITS, pairs) if size_of(each).dimension == dimension), ""):
            return name

    def product(sign: int) -> list[str]:
        powers = ((base, sign * power) for base, power in dimension if sign * power > 0)
        return [base + f"^{float(power):.4g}" * (power != 1) for base, power in powers]

    return "/".join(["*".join(product(1)) or "1", *product(-1)])


def unit_in_header(text: str) -> Unit | None:
    try:
        return unit_named(text)
    except InputError:
        return None


def is_spelling_of(unit: Unit, text: str, of_errors: bool = False) -> bool:
    """Whether the text in a table's header is this unit. Errors are differences, so for them a scale's zero is moot."""
    if text == unit.name or re.fullmatch(_TEMPERATURE_SPELLINGS.get(unit.scale, "(?!)"), text, re.IGNORECASE):
        return True
    if unit.name in UNITS and re.fullmatch(f"{unit.name}|{_SPELLINGS.get(unit.name, unit.name)}", text.lower()):
        return True
    if unit.name == "ddd.mmss" or (other := unit_in_header(text.replace("OHM", "ohm"))) is None:
        return text in ("-", "–") and unit.dimension == () and unit.factor == 1
    is_same_size = math.isclose(other.factor, unit.factor, rel_tol=1e-12) and other.dimension == unit.dimension
    return is_same_size and (of_errors or other.scale == unit.scale)


def _fitted(of_error: Unit, of_value: Unit) -> Unit:
    """The error unit, counted in the degrees that the value's scale has."""
    if of_error.dimension == of_value.dimension:
        return of_error
    if of_error.is_like(of_value):
        steps = _in_kelvins(of_error)[0] / _in_kelvins(of_value)[0]
        return replace(of_error, multiple=of_error.multiple * steps, dimension=of_value.dimension)
    hint = "Use two units of one dimension."
    for angle, other in ((of_value, of_error), (of_error, of_value)):
        if angle.is_angle and other.name in _OTHER_NAMES:
            hint = f"Did you mean '{_OTHER_NAMES[other.name]}' for '{other.name}'?"
    if of_error.dimension == ():
        hint = "For a relative error write sigma as an expression, in which the measured value is in SI units."
    raise InputError(f"error_unit '{of_error.name}' does not fit unit '{of_value.name}'. {hint}")


def _in_kelvins(unit: Unit) -> tuple[Fraction, Dimension]:
    powers = unit.dimension or ()
    size = math.prod((_KELVINS.get(base, 1) ** int(power) for base, power in powers), start=Fraction(1))
    return size, tuple(sorted(("K" if base in _KELVINS else base, power) for base, power in powers))
