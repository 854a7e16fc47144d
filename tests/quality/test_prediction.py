"""Fitted values and their bands at new rows."""

import csv
import io

import numpy as np
import pytest
from scipy import stats

from symadj import InputError, Observation, Problem, Table, Unknown
from symadj.cli import main

X = np.linspace(0, 5, 12)
Y = 1 + 0.5 * X + 0.1 * np.sin(9 * X)


def fitted(equation="y = a + b*x", observations=None, columns=None, unknowns=None, functions=(), **more):
    data = {"x": X, "y": Y, **(columns or {})}
    observations = observations or {"y": Observation()}
    table = Table(data, observations=observations, equations=[equation], functions=dict(functions))
    return Problem(unknowns=unknowns or {"a": 1, "b": 1}, tables={"rows": table}, **more).adjust()


@pytest.mark.parametrize("equation", ["y = a + b*x", "y = a + b*(x - sum(x)/count(x))", "2*y - b*x = a"])
def test_a_line_has_the_textbooks_bands(equation):
    grid, line = np.array([-1, 2.5, 9]), stats.linregress(X, Y)
    variance = np.square(Y - line.intercept - line.slope * X).sum() / 10
    share = 1 / 12 + (grid - X.mean()) ** 2 / np.square(X - X.mean()).sum()
    found, factor = fitted(equation).predict("y", {"x": grid}, probability=0.9), stats.t.ppf(0.95, 10)
    assert found.value == pytest.approx(line.intercept + line.slope * grid)
    assert found.sigma == pytest.approx(np.sqrt(variance * share))
    assert found.high - found.value == pytest.approx(factor * found.sigma)
    assert found.value - found.new_low == pytest.approx(factor * np.sqrt(variance * (1 + share)))


def test_an_observed_abscissa_counts_as_exact_and_either_column_can_be_predicted():
    both = {"x": Observation(sigma=0.1), "y": Observation(sigma=0.05)}
    result = fitted(observations=both, functions={"twice": "2*a + 2*b*x"})
    y = result.predict("y", {"x": [2.0]})
    x, twice = result.predict("x", {"y": y.value}), result.predict("twice", {"x": 2})
    assert y.sigma**2 == pytest.approx(result.m0**2 * (result.cofactors @ [1, 2] @ [1, 2]))
    assert [*x.value, *x.sigma] == pytest.approx([2, *y.sigma / result.values["b"]])
    assert [*twice.value, *twice.sigma] == pytest.approx([*2 * y.value, *2 * y.sigma])
    assert np.isnan(twice.new_low).all()


def test_an_implicit_curve_goes_by_the_given_value_and_is_nan_where_there_is_none():
    turn = np.linspace(0, 6, 12)
    points = {"x": 2 * np.cos(turn) + 0.01 * np.sin(9 * turn), "y": 2 * np.sin(turn)}
    result = fitted("hypot(x, y) = r", {"x": Observation(), "y": Observation()}, points, {"r": 1})
    found = result.predict("y", {"x": [1, 1, 3], "y": [1, -1, 1]}).value
    assert found == pytest.approx(np.sqrt(result.values["r"] ** 2 - 1) * np.array([1, -1, np.nan]), nan_ok=True)


def test_keys_units_and_the_columns_of_a_sigma_are_read_in_the_new_rows():
    observations = {"y": Observation(unit="m", error_unit="mm", sigma="s")}
    columns = {"set": ["A", "B"] * 6, "s": np.full(12, 50.0)}
    unknowns = {"a": Unknown(indexed=True, unit="m", error_unit="mm"), "b": Unknown()}
    result = fitted("y = a[set] + b*x", observations, columns, unknowns, errors="a-priori")
    found = result.predict("y", {"x": 0, "set": ["B", "A"], "s": [30, 40]})
    assert found.value == pytest.approx(result.values["a"][::-1])
    assert found.new_high - found.value == pytest.approx(1.959964e-3 * np.hypot(result.sigmas["a"][::-1], [30, 40]))
    assert np.isnan(result.predict("y", {"x": 0, "set": "A"}).new_high).all()
    with pytest.raises(InputError, match="'C' is not in"):
        result.predict("y", {"x": 0, "set": "C"})


def test_a_new_count_has_the_error_of_its_fitted_value_and_a_new_reading_its_columns_dof():
    counts = fitted(observations={"y": Observation(sigma="sqrt(adjusted(y))")}, errors="a-priori").predict(
        "y", {"x": 9}
    )
    assert counts.new_high - counts.value == pytest.approx(1.959964 * np.sqrt(counts.sigma**2 + counts.value))
    few = fitted(observations={"y": Observation(sigma=0.1, dof=4)}, errors="a-priori").predict("y", {"x": 9})
    assert few.new_high - few.value == pytest.approx(stats.t.ppf(0.975, 4) * np.hypot(few.sigma, 0.1))


@pytest.mark.parametrize(
    ("equation", "name", "rows", "words"),
    [
        ("y = a + b*x", "Y", {"x": 1}, "Did you mean 'y'"),
        ("y = a + b*x", "y", {"t": 1}, "the new rows lack x"),
        ("y = a + b*x", "y", {"x": np.ones((2, 3))}, "several axes"),
        ("y = a + b*cumsum(x)", "y", {"x": 1}, "running sum"),
    ],
)
def test_what_cannot_be_predicted_is_named(equation, name, rows, words):
    with pytest.raises(InputError, match=words):
        fitted(equation).predict(name, rows)


@pytest.fixture
def line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = "\n".join(f"{x},{y}" for x, y in zip(X, Y, strict=True))
    table = f'[tables.rows]\nobservations.y = {{}}\nequations = ["y = a + b*x"]\ndata = """\nx,y\n{rows}\n"""'
    (tmp_path / "line.toml").write_text(f"[unknowns]\na = {{}}\nb = {{}}\n{table}")
    (tmp_path / "new.csv").write_text("note;X\nfirst;0,0\nsecond;2,5\nthird;5,0\n")
    return ["adjust", "line.toml", "--predict", "y"]


@pytest.mark.parametrize("rows", ["x=0:5:3", "x=0,2.5,5", "new.csv"])
def test_the_command_gives_csv(line, rows, capsys):
    assert main([*line, "--at", rows]) == 0
    text = capsys.readouterr().out
    found, expected = list(csv.DictReader(io.StringIO(text))), fitted().predict("y", {"x": [0, 2.5, 5]})
    assert list(found[0]) == ["x", "y", "y_sigma", "y_low", "y_high", "y_new_low", "y_new_high"]
    assert [float(each["y_new_high"]) for each in found] == pytest.approx(expected.new_high)
    assert main([*line, "--at", rows, "-o", "band.csv"]) == 0
    with open("band.csv", encoding="utf-8") as written:
        assert written.read() == text


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ([], "go together"),
        (["--at", "x=0:5:1"], "number of values"),
        (["--at", "x=a,b"], "not a number"),
        (["--at", "t=1"], "not a further column"),
        (["--at", "absent.csv"], "absent.csv"),
        (["--at", "new.csv", "-o", "new.csv"], "new.csv"),
        (["--at", "x=1", "--json"], "CSV"),
    ],
)
def test_the_command_refuses(line, more, words, capsys):
    assert main([*line, *more]) == 2
    assert words in capsys.readouterr().err
