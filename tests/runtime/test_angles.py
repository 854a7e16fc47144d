"""Angles in degrees, minutes and seconds."""

import math
from contextlib import suppress
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from symadj.runtime.data.angles import parse_dms, parse_packed_dms
from symadj.runtime.errors import InputError

seeded = settings(derandomize=True, deadline=None, database=None)


def exact(degrees, minutes=0, seconds=0):
    return float(Fraction(degrees) + Fraction(minutes) / 60 + Fraction(seconds) / 3600)


@pytest.mark.parametrize(
    "text",
    [
        "46 17 38.3",
        "46-17-38.3",
        "46 - 17 - 38.3",
        "46–17–38,3",
        "46:17:38.3",
        "46°17'38.3\"",
        "46°17'38.3",
        "46°17'38.3''",
        "46° 17′ 38.3″",
        "46º 17’ 38,3”",
        "46°17'38\".3",
        "46°17'38.\"3",
        " +046\u00a017\t 38.30 ",
    ],
)
def test_spellings_of_one_angle(text):
    assert parse_dms(text) == exact(46, 17, "38.3")


@pytest.mark.parametrize(
    ("text", "degrees"),
    [
        ("46 17.638", exact(46, "17.638")),
        ("46°17'", exact(46, 17)),
        ("46°", 46),
        ("46,25", 46.25),
        ("1e-05", 1e-5),
        ("720 0 0", 720),
        ("-0 30 14", -exact(0, 30, 14)),
        ("−0-30-14", -exact(0, 30, 14)),
    ],
)
def test_short_and_signed_angles(text, degrees):
    assert parse_dms(text) == degrees


@pytest.mark.parametrize(
    "text",
    [
        *["", "-", ".", "nan", "inf", "1e999", "1_0", "1.2.3", "--1 2 3", "1 2 3 4", "46 17 38 X"],
        *["10 60 00", "10 00 60.1", "10.5 30", "10 30.5 10", "0 -30 14", '46°38"', "17'", "17'38\"", "46,17,38"],
    ],
)
def test_refusal_quotes_the_text(text):
    with pytest.raises(InputError) as refusal:
        parse_dms(text)
    assert f"'{text}'" in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "degrees"),
    [
        ("12.3", 12.5),
        ("12", 12),
        ("12.03", exact(12, 3)),
        ("12.301", exact(12, 30, 10)),
        ("46,17383", exact(46, 17, "38.3")),
        ("−0.3014", -exact(0, 30, 14)),
        (".3", 0.5),
    ],
)
def test_packed_angles_are_split_as_text(text, degrees):
    assert parse_packed_dms(text) == degrees


@pytest.mark.parametrize("text", ["", ".", "12.6", "12.306", "12 30", "1e2", "12.3°", "9" * 5000])
def test_packed_refusals(text):
    with pytest.raises(InputError):
        parse_packed_dms(text)


@seeded
@given(st.sampled_from("+-"), st.integers(0, 999), st.integers(0, 59), st.integers(0, 59), st.integers(0, 10**20))
def test_results_are_correctly_rounded(sign, degrees, minutes, seconds, fraction):
    value = exact(degrees, minutes, f"{seconds}.{fraction}") * int(f"{sign}1")
    assert parse_dms(f"{sign}{degrees} {minutes} {seconds}.{fraction}") == value
    assert parse_packed_dms(f"{sign}{degrees}.{minutes:02}{seconds:02}{fraction}") == value


@seeded
@given(st.text("0159 .,-−:°'\"e²", max_size=12), st.sampled_from([parse_dms, parse_packed_dms]))
def test_any_text_is_a_finite_angle_or_refused(text, parse):
    with suppress(InputError):
        assert math.isfinite(parse(text))
