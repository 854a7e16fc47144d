"""Angles written in degrees, minutes and seconds, read from their text so that no digit is lost."""

import math
import re
from collections.abc import Callable

from symadj.runtime.errors import InputError

_DMS_LONGEST_TEXT = 100
_DMS_PLAIN_SIGNS = str.maketrans(
    dict.fromkeys("−‐‑‒–—﹣－", "-")
    | dict.fromkeys("º˚ᵒ∘", "°")
    | dict.fromkeys("′’‘´`ʹʼ", "'")
    | dict.fromkeys("″”“ʺ˝", '"')
    | {",": "."}
)
# A dash has a space on both sides or on neither: in "0 -30 14" it is a misplaced sign.
_DMS_PARTS = re.compile(
    r"""[-+]?\ ?(?P<degrees>[0-9.]+)
        (?: \ ?°
          | (?:\ ?[°:]\ ?|-|\ -\ |\ )(?P<minutes>[0-9.]+)
            (?: \ ?' | (?:\ ?[':]\ ?|-|\ -\ |\ )(?P<seconds>[0-9.]+)(?:\ ?")? )?
        )?""",
    re.VERBOSE,
)
_DMS_DECIMAL = re.compile(r"[0-9]+\.?[0-9]*|\.[0-9]+")
_DMS_SCIENTIFIC = re.compile(r"[-+]?[0-9]+\.?[0-9]*[eE][-+]?[0-9]+")
# The old style that sets the last mark over the decimal point: 38".3 or 38."3.
_DMS_MARK_AT_POINT = re.compile(r"""(?<=[0-9])(?:([°'"])\.|\.([°'"]))([0-9]+)$""")
_DMS_BEARING = re.compile(r"([NS]) ?([^A-Z]+?) ?([EW])", re.IGNORECASE)
# In capitals only, since a small s after an angle means seconds.
_DMS_HEMISPHERE = re.compile(r"([NSEW]) ?([^A-Za-z]+)|([^A-Za-z]+?) ?([NSEW])")
_DMS_PACKED = re.compile(r"[-+]? ?(?=\.?[0-9])([0-9]*)(?:\.([0-9]*))?")


def parse_dms(text: str) -> float:
    """Decimal degrees from `46 17 38.3`, `46-17-38.3`, `46:17:38.3`, `46°17'38.3"`, `46 17.638` or `46.294`.

    The sign belongs to the whole angle. The result is the double nearest to the exact value.
    """
    return _with_compass_letters(text, _dms_fraction)


def parse_packed_dms(text: str) -> float:
    """Decimal degrees from DDD.MMSSsss, in which 12.3 is 12°30′ and 46.17383 is 46°17′38.3″."""
    return _with_compass_letters(text, _packed_fraction)


def _with_compass_letters(text: str, read: Callable[[str, str], tuple[int, int]]) -> float:
    """A quadrant bearing, N 45-30-10 E, gives the azimuth. A hemisphere, 37 57 03.7 S, gives the sign."""
    plain, letters = _plain_dms_text(text), ""
    if match := _DMS_BEARING.fullmatch(plain):
        plain, letters = match[2], (match[1] + match[3]).upper()
    elif match := _DMS_HEMISPHERE.fullmatch(plain):
        plain, letters = match[2] or match[3], match[1] or match[4]
    count, parts = read(text, plain)
    if letters and plain[0] in "+-":
        raise InputError(f"'{text}' has both a sign and a compass letter. Keep one of the two.")
    if letters and count > (most := 360 if letters in ("E", "W") else 90) * parts:
        raise InputError(f"'{text}' has more than {most} degrees. Correct it, or write the angle with no letter.")
    if len(letters) == 2:
        origin, sense = {"NE": (0, 1), "SE": (180, -1), "SW": (180, 1), "NW": (360, -1)}[letters]
        return (origin * parts + sense * count) % (360 * parts) / parts
    return -(count / parts) if letters in ("S", "W") or plain[0] == "-" else count / parts


def _dms_fraction(text: str, plain: str) -> tuple[int, int]:
    """The angle's size in degrees, as a numerator and a denominator."""
    match = _DMS_PARTS.fullmatch(plain) or _DMS_PARTS.fullmatch(_DMS_MARK_AT_POINT.sub(r".\3\1\2", plain))
    if match is None and _DMS_SCIENTIFIC.fullmatch(plain) and math.isfinite(float(plain)):
        return abs(float(plain)).as_integer_ratio()
    parts = [part for part in match.group("degrees", "minutes", "seconds") if part] if match else []
    if match is None or not all(map(_DMS_DECIMAL.fullmatch, parts)):
        raise InputError(
            f"'{text}' is not an angle in degrees, minutes and seconds. "
            "Write it like 46 17 38.3 with any sign in front, 46 17 38.3 S, or N 46 17 38.3 E."
        )
    if "." in "".join(parts[:-1]):
        raise InputError(f"'{text}' has a fraction before its last part. Write it like 46 17 38.3 or 46 17.638.")
    return _fraction_of_dms_parts(text, parts)


def _packed_fraction(text: str, plain: str) -> tuple[int, int]:
    match = _DMS_PACKED.fullmatch(plain)
    if match is None:
        raise InputError(f"'{text}' is not a packed angle DDD.MMSS. Write 46°17'38.3\" as 46.17383.")
    degrees, digits = match.groups("")
    if digits[2:].startswith("99999999"):  # the binary noise of a computed number, just below a whole minute
        degrees, digits = f"{float(f'0{degrees}.{digits}'):.2f}".split(".")
    digits = digits.ljust(4, "0")
    if digits[2:4] == "60":  # here it more likely means decimal degrees than a rounded reading
        raise InputError(f"'{text}' has 60 seconds. If these are decimal degrees, the unit is deg.")
    return _fraction_of_dms_parts(text, [degrees or "0", digits[:2], f"{digits[2:4]}.{digits[4:]}"])


def _plain_dms_text(text: str) -> str:
    """The text with keyboard signs, a decimal point and single spaces."""
    plain = " ".join(text.split())
    if len(plain) > _DMS_LONGEST_TEXT:
        raise InputError(f"'{plain[:30]}…' is too long for an angle.")
    return plain.translate(_DMS_PLAIN_SIGNS).replace("''", '"')


def _fraction_of_dms_parts(text: str, parts: list[str]) -> tuple[int, int]:
    """Sum the parts as integers, so that the one division is the only rounding."""
    last, _, fraction = parts[-1].partition(".")
    count = 0
    for name, digits in zip(("degrees", "minutes", "seconds"), [*parts[:-1], last or "0"], strict=False):
        # Exactly 60 seconds is what instruments and programs print for a rounded 59.996.
        rounded_up = name == "seconds" and int(digits) == 60 and not fraction.strip("0")
        if name != "degrees" and int(digits) >= 60 and not rounded_up:
            raise InputError(f"'{text}' has {int(digits)} {name}. Minutes and seconds must be less than 60.")
        count = 60 * count + int(digits)
    return int(f"{count}{fraction}"), 60 ** (len(parts) - 1) * 10 ** len(fraction)
