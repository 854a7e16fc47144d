"""The terminal report, JSON, CSV and rounding."""

import csv
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from quality.test_quality_problems import KINDS, network, network_data
from quality.test_quality_rates import line

from symadj import Problem
from symadj.cli import main
from symadj.report.rounding import decimals_for, figures, fixed, sexagesimal
from symadj.report.serializing import csv_line
from symadj.report.terminal_report import aligned

LEVELLING = """
title = "Four bench marks"
[tables.marks]
data = "id,H,t\\nA,10,0\\nB,11,1\\nC,13,3\\nD,16,2"
key = "id"
unknowns.H = { unit = "m", error_unit = "mm", fixed = ["A"] }
functions.double = { expression = "2*H", unit = "m", error_unit = "mm" }
ellipses = [["H", "double"]]
[tables.lines]
data = "from,to,h\\nA,B,1.001\\nA,C,2.999\\nA,D,6\\nB,C,2.1\\nB,D,5.001\\nC,D,3\\nD,A,-6.001"
observations.h = { unit = "m", error_unit = "mm", sigma = 1 }
equations = ["h = H[to] - H[from]"]
"""


@pytest.fixture
def run(tmp_path, capsys):
    (tmp_path / "p.toml").write_text(LEVELLING)

    def command(*options, status=0):
        assert main(["adjust", str(tmp_path / "p.toml"), *options]) == status
        captured = capsys.readouterr()
        return captured.err if status else captured.out

    return command


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [(1.23456, 0.0123, "1.235"), (1.23456, 0.0996, "1.23"), (12345.6, 230, "12350"), (-0.0001, 0.1, "0.00")],
)
def test_values_go_to_the_second_figure_of_their_error(value, error, shown):
    assert fixed(value, decimals_for(error, value)) == shown


def test_extreme_numbers():
    assert fixed(np.float64(1.234e-9), 11) == "1.23e-09" and fixed(np.nan, 2) == "-"
    assert [figures(each, 3) for each in (9.996, 49_962, 0.012345, 0)] == ["10.0", "50000", "0.0123", "0"]


@given(st.floats(-360, 360), st.integers(0, 5))
def test_seconds_never_read_sixty(degrees, decimals):
    sign, whole, minutes, seconds = sexagesimal(degrees, decimals)
    assert minutes < 60 and float(seconds) < 60
    assert float(f"{sign}1") * (whole * 3600 + minutes * 60 + float(seconds)) == pytest.approx(
        degrees * 3600, abs=0.51 * 10**-decimals
    )


def test_columns_align_on_the_point():
    assert aligned(["", "value"], [["a", "1.25"], ["bb", "10.5"]]) == "       value\n  a     1.25\n  bb   10.5"


def test_the_values_of_one_quantity_line_up():
    text = repr(network(network_data(np.random.default_rng(1))).adjust())
    observations = text.partition("\nObservations\n")[2].partition("\n\n")[0].splitlines()
    for start in ("  r[", "  s["):
        lines = [each for each in observations if each.startswith(start)]
        assert len(lines) == 20 and len({each.index(" gon" if "r" in start else " m ") for each in lines}) == 1
        assert len({len(each.split()[1].partition(".")[2]) for each in lines}) == 1
    assert text.index("x[2]") < text.index("y[2]") < text.index("x[3]")


def test_angles_are_in_degrees_minutes_and_seconds():
    values = {"a": "46 17 38.3", "b": "73 35 16.2", "c": "60 07 02.4"}
    angles = {name: {"value": value, "unit": "dms", "sigma": 0.5} for name, value in values.items()}
    lines = repr(Problem(observations=angles, equations={"sum": "a + b + c = 180*deg"}).adjust()).splitlines()
    assert ["sum", "-3.10", "1.70", '"', "EXCEEDED"] in [each.split() for each in lines]
    assert any("46°17'38.3\"" in each and "46°17'39.3\"" in each for each in lines)


def test_a_long_report_shows_the_worst_cases():
    y = np.random.default_rng(1).normal(0, 0.5, 3000)
    y[1234] = 9
    text = repr(line(y, np.arange(3000)).adjust())
    assert len(text.splitlines()) < 40 and text.partition("largest normalized")[2].splitlines()[2].startswith(
        "  y[1235]"
    )


def test_an_exact_fit_shows_no_rounding():
    text = repr(line(0.1 * np.arange(7), np.arange(7)).adjust())
    assert "fit exactly" in text and "e-" not in text


def test_text_cannot_steer_a_terminal_or_a_spreadsheet():
    assert "\033" not in repr(Problem(title="a\033[2Jb", observations={"l": 1}, functions={"f": "l"}).adjust())
    assert csv_line(["=1+1", "-3", -2.5]) == "'=1+1,-3,-2.5\n"


@pytest.mark.parametrize("kind", KINDS)
def test_json_and_csv_hold_the_same_numbers(kind, tmp_path):
    make, simulate, *_ = KINDS[kind]
    result = make(simulate(np.random.default_rng(1)), probability=0.9).adjust()
    for ending in ("json", "csv", "txt"):
        result.save(tmp_path / f"out.{ending}")
    found = json.loads((tmp_path / "out.json").read_text("utf-8"))
    assert found == result.to_dict() and (tmp_path / "out.txt").read_text("utf-8") == repr(result)
    for row in csv.DictReader((tmp_path / "out.csv").read_text("utf-8").splitlines()):
        label = ",".join(f"{name}[{row['key']}]" if row["key"] else name for name in row["name"].split(","))
        for field, value in found[row["kind"] + "s"][label].items():
            assert (float(row[field]) if row[field] else None) == value


def test_nothing_is_removed_unless_asked(run):
    plain, found, removed = (json.loads(run("--json", *o)) for o in ([], ["--blunders=find"], ["--blunders=remove"]))
    assert plain["tests"]["suspect"] == "h[4]" and "blunders" not in plain
    assert found["pvv"] == plain["pvv"] and found["blunders"]["removed"] == []
    assert removed["blunders"]["removed"] == ["h[4]"] and list(removed["unknowns"]) == list(plain["unknowns"])
    assert "SUSPECT h[4]" in run() and "Removed as blunders: h[4]" in run("--blunders=remove")


def test_requests_reach_the_report_and_the_json(run):
    options = ["--blunders=remove", "--probability=0.95", "--monte-carlo=500", "--budget=H[C]", "--relative", "B", "C"]
    text, found = run(*options), json.loads(run("--json", *options))
    assert all(
        each in text for each in ("by t with 3", "by F with 2 and 3", "Monte Carlo", "budget of H[C]", "H[C]-H[B]")
    )
    assert found["confidence"]["interval"] == {"law": "t", "factor": pytest.approx(3.182446)}
    assert found["monte_carlo"]["quantities"]["H[C]"]["sigma"] == pytest.approx(
        found["unknowns"]["H[C]"]["sigma"], rel=0.15
    )
    assert list(found["budgets"]) == ["H[C]"] and len(found["relative_ellipses"]) == 1


@pytest.mark.parametrize(
    "options",
    [
        ["--probability=95"],
        ["--budget=H[Z]"],
        ["--relative", "B", "Z"],
        ["--monte-carlo=0"],
        ["--by=t", "--blunders=find"],
    ],
)
def test_bad_options_are_refused(run, options):
    assert run(*options, status=2).startswith("symadj: ")
