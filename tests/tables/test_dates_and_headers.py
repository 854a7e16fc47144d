"""Dates counted from an epoch, compass letters, and headers that are not the names."""

import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.every_use import assert_same, loaded, python_evaluators

from symadj import Constant, InputError, Observation, Problem, Table, Unknown
from symadj.runtime.data.angles import parse_dms, parse_packed_dms
from symadj.runtime.data.columns import as_elapsed


@pytest.mark.parametrize(
    ("text", "degrees"),
    [
        ("N 45-30-00 E", 45.5),
        ("S45°30'E", 134.5),
        ("s 45 30 w", 225.5),
        ("N 45.5 W", 314.5),
        ("N 0 00 00 W", 0),
        ("0 07 30 S", -0.125),
        ("W 178°30′", -178.5),
        ("12.5E", 12.5),
    ],
)
def test_compass_letters(text, degrees):
    assert parse_dms(text) == degrees


def test_compass_letters_of_a_packed_angle():
    assert parse_packed_dms("S 45.3000 E") == 134.5


@pytest.mark.parametrize("text", ["N 91 00 00 E", "-37 57 03 S", "91 N", "46 17 38s", "E 45 N", "N 45 S", "N E", "S"])
def test_doubtful_compass_letters_are_refused(text):
    with pytest.raises(InputError, match=text):
        parse_dms(text)


@pytest.mark.parametrize(
    ("cell", "seconds"),
    [
        ("2024-03-01", 60 * 86400),
        ("2024-061", 60 * 86400),
        ("2023/12/31 6:30", -17.5 * 3600),
        ("20240101T000010Z", 10),
        ("2024-01-01T02:00+02:00", 0),
        ("2024-01-01 00:00:01,123456789 UTC", 1.123456789),
        (datetime.date(1624, 1, 1), -146097 * 86400),
        (datetime.datetime(2024, 1, 1, tzinfo=datetime.timezone(datetime.timedelta(hours=-5))), 18000),
        (np.datetime64("2024-01-01T00:00:00.000000001"), 1e-9),
        (np.datetime64("2024-02"), 31 * 86400),
        (np.datetime64("NaT", "s"), np.nan),
        (None, np.nan),
        (7, 7),
    ],
)
def test_dates(cell, seconds):
    assert_allclose(as_elapsed([cell], "2024-01-01", "s", 1.0), seconds, 1e-15)


@pytest.mark.parametrize(
    "cell", ["01/02/2024", "2024.5", "2023-02-29", "2023-366", "2024-01-01+02:00", "12:30", "2024-01-01 12:30.5"]
)
def test_what_is_no_iso_date_is_refused(cell):
    with pytest.raises(InputError, match=r"row 1: .* is not an ISO date"):
        as_elapsed([cell], "2024-01-01", "s", 1.0)


DRIFT = """
unknowns = { U0 = { unit = "V" }, drift = { unit = "uV/day" } }
constants.due = { value = 2024-01-21, epoch = 2024-01-01, unit = "h" }
functions.then = { expression = "U0 + drift*due", unit = "V" }
[tables.log]
headers = { t = "Time (UTC)" }
constants.t = { epoch = "2024-01-01", unit = "day" }
observations.U = { unit = "V", error_unit = "uV", sigma = 1 }
equations = ["U = U0 + drift*t"]
"""
TIMES = ["2023-12-30T00:00", "2024-01-02T12:00", "2024-01-05T06:00", "2024-01-11T00:00"]
DAYS, VOLTS = np.array([-2, 1.5, 4.25, 10]), np.array([9.999997, 10.000004, 10.000008, 10.000021])


def drift(folder, header="Time (UTC);U [volt]"):
    rows = "".join(f"{time};{volts}\n" for time, volts in zip(TIMES, VOLTS, strict=True))
    return loaded(f'{DRIFT}data = """\nZener no. 4\n\n{header}\n{rows}"""', folder)


def test_dates_and_headers_in_every_evaluator(tmp_path):
    problem = drift(tmp_path)
    result, line = problem.adjust(), np.polyfit(DAYS, VOLTS, 1)
    assert (result.values["drift"], result.values["then"]) == pytest.approx((1e6 * line[0], np.polyval(line, 20)), 1e-8)
    assert not result.warnings
    assert result.predict("U", {"Time (UTC)": ["2024-01-21"]}).value == pytest.approx(result.values["then"], 1e-12)
    for each in python_evaluators(problem, tmp_path):
        for times in (TIMES, np.array(TIMES, "datetime64[ns]"), DAYS):
            assert_same(each.adjust(log={"Time (UTC)": times, "U [volt]": VOLTS}), result, ["drift", "then"])
        assert_same(each.adjust(log={"t": TIMES, "U": VOLTS}, due="2024-01-21"), result, ["then"])


def test_repeated_calls_read_a_column_under_its_header(tmp_path, compiler):
    adjust = drift(tmp_path).compile("c").adjust
    found = [adjust(log={"t": DAYS, "U [volt]": times * DAYS}).values["drift"] for times in range(1, 5)]
    assert found == pytest.approx([1e6, 2e6, 3e6, 4e6])


def test_dates_of_frames(tmp_path):
    pandas, polars = pytest.importorskip("pandas"), pytest.importorskip("polars")
    problem, times = drift(tmp_path), pandas.to_datetime(TIMES)
    zoned = polars.Series(np.array(TIMES, "datetime64[us]")).dt.replace_time_zone("UTC")
    frames = [
        pandas.DataFrame({"U": VOLTS}, times.rename("t")),
        pandas.DataFrame({"t": times.tz_localize("UTC").tz_convert("+09:00"), "U": VOLTS}),
        polars.DataFrame({"t": zoned.dt.convert_time_zone("Asia/Tokyo"), "U": VOLTS}),
    ]
    for frame in frames:
        assert_same(problem.adjust({"log": frame}), problem.adjust(), ["U0", "drift"])


def test_dates_of_a_workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [("time (utc)", "U"), *zip(map(datetime.datetime.fromisoformat, TIMES), VOLTS, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    assert_same(loaded(DRIFT + 'file = "log.xlsx"', tmp_path).adjust(), drift(tmp_path).adjust(), ["U0", "drift"])


def mean_of(header, headers=None, **keys):
    observed = {"T": Observation(sigma="u", **keys)}
    rows = Table(f"{header}\n1,1\n3,1\n", headers=headers or {}, observations=observed, equations=["T = mean"])
    return Problem(unknowns={"mean": Unknown()}, tables={"rows": rows})


@pytest.mark.parametrize("header", ["T [°C],u", "T (deg C),u [K]", "T [C],u (degC)", "T (℃),u"])
def test_spellings_of_a_unit_in_a_header(header):
    assert mean_of(header, unit="degC").adjust().values["mean"] == pytest.approx(2)


def test_a_stated_header_comes_before_a_column_of_that_name():
    rows = Table("T,Temp (A)\n9,1\n9,3\n", headers={"T": "Temp (A)"}, observations={"T": Observation(unit="K")})
    assert list(Problem(tables={"rows": rows}).adjust().values["T"]) == [1, 3]


@pytest.mark.parametrize(
    ("header", "keys", "words"),
    [
        ("T [K],u", {"unit": "degC"}, "'T' is in degC, but its header says 'K'"),
        ("T [Mohm],u", {"unit": "mohm"}, "header says 'Mohm'"),
        ("T,u [mK]", {"unit": "K"}, "'u' is in K, but its header says 'mK'"),
        ("Temp (°F),u", {"unit": "K", "headers": {"T": "Temp (°F)"}}, "header says '°F'"),
        ("Temp 1,u", {"headers": {"T": "Temp 2"}}, "no header 'Temp 2' for 'T'. Did you mean 'Temp 1'"),
        ("T,u", {"headers": {"T": "x"}}, "no header 'x'"),
        ("T,u", {"epoch": "2024-01-01", "unit": "day"}, "row 1, column 'T': '1' is not an ISO date"),
        ("T,u", {"epoch": "2024-01-01"}, "unit of time"),
        ("T,u\n2024-01-01,1", {}, "epoch"),
    ],
)
def test_refusals(header, keys, words):
    with pytest.raises(InputError, match=words):
        mean_of(header, **keys)


def test_two_epochs_and_an_ignored_unit_get_warnings():
    dated = {name: Constant("2024-05-01", epoch=f"{year}-01-01", unit="s") for name, year in [("a", 2020), ("b", 2024)]}
    rows = Table("t [h],y\n1,1\n2,3\n", observations={"y": Observation(unit="s")}, equations=["y = c + t + a - b"])
    warnings = Problem(constants=dated, unknowns={"c": Unknown(unit="s")}, tables={"rows": rows}).adjust().warnings
    assert "different epochs" in warnings[0]
    assert "header says h" in warnings[1]
