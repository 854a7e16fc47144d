"""Dates and times as numbers, counted from an epoch. Times are UTC unless they say, and every day has 86,400 s."""

import datetime
import re
from typing import Any

import numpy as np

from symadj.runtime.errors import InputError
from symadj.runtime.linear.rows import Floats

_ISO_MOMENT = re.compile(
    r"""(?P<day> \d{4}[-/]\d\d[-/]\d\d | \d{8} | \d{4}-W\d\d-\d | (?P<ordinal> \d{4}-\d{3} ) )
        (?: (?:T|\ +) (?P<time> \d{1,2}:\d\d | \d\d | \d{4} | (?: \d{1,2}:\d\d:\d\d | \d{6} ) (?=(?P<has_seconds>)) )
            (?(has_seconds) (?: [.,] (?P<fraction> \d{1,30} ) )? )
            \ * (?P<zone> Z | UTC | GMT | [-+]\d\d (?: :?[0-5]\d )? )? )?""",
    re.VERBOSE | re.ASCII | re.IGNORECASE,
)


def moment_of(given: Any) -> tuple[int, float]:
    """The whole seconds since 1970, and the fraction of a second. Apart, they keep every digit."""
    text = str(given).strip()
    match = _ISO_MOMENT.fullmatch(text.replace("−", "-"))
    try:
        if match is None:
            raise ValueError
        day = match["day"].replace("/", "-").upper()
        if match["ordinal"]:
            date = datetime.datetime.strptime(day, "%Y-%j").date()
            day = date.isoformat() if date.year == int(day[:4]) else ""
        time, zone = re.sub(r"^(\d:)", r"0\1", match["time"] or "00"), match["zone"] or "Z"
        moment = datetime.datetime.fromisoformat(f"{day}T{time}{'Z' if zone.isalpha() else zone}")
    except ValueError:
        raise InputError(
            f"'{text[:60]}' is not an ISO date or time. Write it like 2024-03-31, 2024-03-31 14:30:05.2"
            " or 2024-03-31T16:30+02:00."
        ) from None
    return round(moment.timestamp()), float(f"0.{match['fraction'] or 0}")


def seconds_between(epoch: tuple[int, float], given: Any) -> float:
    whole, fraction = moment_of(given)
    return (whole - epoch[0]) + (fraction - epoch[1])


def seconds_of_datetimes(epoch: tuple[int, float], moments: Any) -> Floats:
    """The same for NumPy's datetime64, with NaN for NaT."""
    whole = moments.astype("datetime64[s]")
    return (whole.astype(np.int64) - epoch[0]) + ((moments - whole) / np.timedelta64(1, "s") - epoch[1])
