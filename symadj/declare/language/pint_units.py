"""Look a unit up in Pint, and give its exact size in SI units. Pint starts slowly, so it is imported on first use."""

import difflib
import functools
import math
import re
import unicodedata
from collections import defaultdict
from fractions import Fraction
from typing import Any, NamedTuple

from symadj import limits
from symadj.runtime.errors import InputError

# Base units with their exponents, in the order of their names.
Dimension = tuple[tuple[str, Fraction], ...]

_ADDED = ["centesimal_second = grade / 10000 = symadj_cc", "parts_per_billion = 1e-9 = ppb"]
_ADDED += ["@alias ohm = Ohm", "@alias torr = Torr"]
_BASE_UNITS = {"gram": "kg", "meter": "m", "second": "s", "ampere": "A", "kelvin": "K", "mole": "mol", "candela": "cd"}
_BASE_UNITS |= {"radian": "rad", "count": "", "bit": ""}
# No factor takes these to SI units, so their numbers stay as typed, and each scale is a dimension of its own.
_AS_TYPED = {"degree_Celsius": "K", "degree_Fahrenheit": "degF", "degree_Reaumur": "degRe", "neper": "Np"}
_AS_TYPED |= dict.fromkeys(["decibel", "decibelwatt", "decibelmilliwatt", "decibelmicrowatt"], "dB")
_AS_TYPED |= {"octave": "octave", "decade": "decade"}
# Pint keeps these in the Gaussian system, apart from the SI units that they are used as fractions of.
_MAGNETIC = {"gauss": ("T", Fraction(1, 10**4)), "maxwell": ("Wb", Fraction(1, 10**8))}
_MAGNETIC |= {"oersted": ("A/m/pi", Fraction(250))}

_SIGNS = str.maketrans({"℃": "°C", "℉": "°F", "º": "°", "−": "-", "⋅": "·", "×": "*", "\u00a0": " "})
_EXPONENT = re.compile(
    r" *(?:\^|\*\*) *(?:-?\d{1,2}(?:\.\d{1,3})?|\(-?\d{1,2}(?:\.\d{1,3}|/[1-9])?\))|⁻?[⁰¹²³⁴-⁹]{1,2}"
)
_POWER_WORD = re.compile(r"\b(?:squared?|cubed|cubic|sq)\b")
_NAME = r"(?:[^\W\d⁰¹²³⁴-⁹]|°)[^\W⁰¹²³⁴-⁹]*+|[%‰]"
_PRODUCT = re.compile(rf"(?:(?:{_NAME}|\))\0?+|1(?= */)|[ (/·]|\*(?! *\*))+")
_COMMON = "m g s A K mol V W J N Pa Hz ohm F H T S L rad Gal bar Wh eV"
_COMMON_WORDS = "meter metre gram second amp ampere kelvin volt watt joule newton pascal hertz ohm liter litre radian"


class Size(NamedTuple):
    """`multiple` of the SI unit, times π where `of_pi`. A `scale` is one whose zero is not that of the SI unit."""

    multiple: Fraction
    of_pi: bool
    dimension: Dimension
    scale: str = ""


def size_of(text: str) -> Size:
    powers = _powers(text)
    multiple, exponents = Fraction(1), defaultdict[str, Fraction](Fraction)
    for name, power in powers.items():
        own, dimension = _named_size(name)
        if abs(power) > limits.UNIT_EXPONENT:
            raise InputError(f"the unit '{text}' has an exponent past the limit of {limits.UNIT_EXPONENT}. Correct it.")
        multiple *= own**power.numerator if power.denominator == 1 else _root(own, power)
        for base, exponent in dimension:
            exponents[base] += exponent * power
    if not 1 / limits.UNIT_SIZE < multiple < limits.UNIT_SIZE:
        raise InputError(f"the unit '{text}' is too far from the SI unit to compute with. Take a nearer one.")
    # Pint's π is a fraction of fifty digits, so the right power of it leaves a short one.
    in_half_turns = multiple / _named_size("pi")[0]
    of_pi = _height(in_half_turns) < min(_height(multiple), 120)
    if not of_pi and _height(multiple) >= 120:
        multiple = Fraction(repr(float(multiple)))
    found = tuple(sorted((base, exponent) for base, exponent in exponents.items() if base and exponent))
    scale = next((name for name in powers if name in _AS_TYPED and powers == {name: 1}), "")
    return Size(in_half_turns if of_pi else multiple, of_pi, found, scale)


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(non_int_type=Fraction, on_redefinition="ignore")
    for definition in _ADDED:
        registry.define(definition)
    return registry


def _powers(text: str) -> dict[str, Fraction]:
    """Pint's own names. Its parser does arithmetic, so it gets nothing but names with short exponents."""
    if len(text) > limits.UNIT_LENGTH:
        raise _unknown(text, f" It is longer than the limit of {limits.UNIT_LENGTH} characters.")
    plain = re.sub(
        r"\b([kdcm]?m|s|ft|in)([234])\b", r"\1^\2", unicodedata.normalize("NFC", text).translate(_SIGNS).strip()
    )
    marked, exponents = _EXPONENT.subn("\0", plain)
    words = len(_POWER_WORD.findall(plain))
    is_product = "\0" not in plain and _PRODUCT.fullmatch(marked)
    if text == "1":
        return {}
    if not is_product or (words and words + exponents > 1):
        raise _unknown(text, " Write names with *, / and short exponents, as in kg/(m*s^2).")
    if re.search(r"\bdms\b", plain):
        raise _unknown(text, " Only an angle alone can be in dms. Write deg or arcsec.")
    registry = _registry()
    try:
        found = registry.parse_units_as_container(re.sub(r"\bcc\b", "symadj_cc", plain), as_delta=False)
    except Exception as error:  # Pint lets through whatever Python's tokenizer and its own evaluator raise
        raise _unknown(text, _nearest(getattr(error, "unit_names", ()))) from None
    return {name: Fraction(power) for name, power in found.items()}


@functools.cache
def _named_size(name: str) -> tuple[Fraction, Dimension]:
    registry = _registry()
    prefix, stem, _ = registry.parse_unit_name(name)[0]
    if stem in _AS_TYPED or stem in _MAGNETIC:
        times = _named_size(prefix + "second")[0]
        if stem in _AS_TYPED:
            return times, ((_AS_TYPED[stem], Fraction(1)),)
        size = size_of(_MAGNETIC[stem][0])
        return times * _MAGNETIC[stem][1] * size.multiple, size.dimension
    factor, root = registry.get_root_units(name)
    roots = {base: Fraction(power) for base, power in registry.Quantity(1, root).unit_items()}
    if roots.get("gram", Fraction(0)).denominator != 1:
        raise InputError(f"'{name}' belongs to the Gaussian system, and has no size in SI units. Use an SI unit.")
    in_si = Fraction(factor) / Fraction(1000) ** int(roots.get("gram", 0))
    return in_si, tuple((_BASE_UNITS.get(base, base), power) for base, power in roots.items())


def _height(number: Fraction) -> int:
    """The bits that it takes, beside its factors 2 and 5."""
    parts = (abs(number.numerator), number.denominator)
    return sum((part // math.gcd(part, 10**200)).bit_length() for part in parts)


def _root(size: Fraction, power: Fraction) -> Fraction:
    whole = math.floor(power)
    return size**whole * Fraction(f"{abs(float(size)) ** float(power - whole):.15g}")


def _nearest(unknown: Any) -> str:
    word = unknown if isinstance(unknown, str) else next(iter(unknown), "")
    prefixed = [prefix + name for prefix in ("", *"pnumkMG") for name in _COMMON.split()]
    prefixed += [p + name for p in ("nano", "micro", "milli", "kilo", "mega") for name in _COMMON_WORDS.split()]
    names = dict.fromkeys([*prefixed, *(each for each in _registry() if "symadj" not in each), "dms"])
    alike = [each for each in names if each.casefold() == word.casefold()]
    nearest = alike[:3] or difflib.get_close_matches(word, names, n=3)
    return f" Did you mean {' or '.join(map(repr, nearest))}?" if nearest else ""


def _unknown(text: str, hint: str) -> InputError:
    return InputError(
        f"{text[:40]!r} is not a unit.{hint} For a word that is only shown, and converts nothing, use 'unit_label'."
    )
