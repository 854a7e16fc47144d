"""A unit as it is printed: kΩ for kohm, and m/s² for m/s^2."""

import re

from symadj.declare.language.units import UNITS, Unit
from symadj.worksheet.typesetting.markup import literal

ANGLE_MARKS = {"arcsec": "''", "arcmin": "'", "deg": r"^\circ"}
PREFIXED = "m|s|g|A|V|F|H|W|J|K|L|N|Pa|T|S|Hz|rad|mol|Gal|Ω|ohm"  # units that are usual with a prefix
_SPELLINGS = {
    r"\b(?:deg|º)([CF])\b": r"°\1", rf"\bu(?=(?:{PREFIXED})\b)": "µ", r"\b([µmkMG]?)[Oo]hm\b": r"\1Ω",
    r"\bpercent\b": "%", r"\s*\*\*\s*": "^", r"\s*\*\s*": "·", "_": " ", "^(?:1|dimensionless)$": "",
    r"^1 ?/ ?([^\s/·^()]+)$": r"\1^-1",  # or its 1 would join the number before it
}  # fmt: skip
_APART = re.compile(r"(Ω)|\^\(?(-?[\d./]*\d)\)?")


def unit_latex(unit: Unit) -> str:
    """For math mode. Neither µ nor Ω needs a Greek font for text."""
    if unit.read_as in UNITS:
        return rf"\mathrm{{{unit.name}}}"
    name = unit.name.replace("μ", "µ").replace("\u2126", "Ω")
    if unit.is_label:
        return r"\Omega ".join(map(_words, name.split("Ω")))
    for spelling, sign in _SPELLINGS.items():
        name = re.sub(spelling, sign, name)
    first, *rest = _APART.split(name)
    signs = (r"\Omega " if ohm else f"^{{{power}}}" for ohm, power in zip(rest[::3], rest[1::3], strict=True))
    return _words(first) + "".join(sign + _words(words) for sign, words in zip(signs, rest[2::3], strict=True))


def _words(text: str) -> str:
    return rf"\text{{{' ' * text.startswith(' ')}{literal(text)}{' ' * text.endswith(' ')}}}" if text else ""
