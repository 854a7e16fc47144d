"""Tables in pieces give what they give in memory, or an error that says why not."""

import csv
import json
import tracemalloc

import numpy as np
import pytest

import symadj
from symadj import Function, InputError, NoSolutionError, Observation, Problem, Table, Unknown
from symadj.cli import main
from symadj.host import spill
from symadj.host.toolchain import NoCompilerError
from symadj.runtime.progress import PROGRESS_LISTENER


def curve(equation="y = a + b*x", unknowns=None, sigma=1, **more):
    table = Table(columns=["x", "y"], observations={"y": Observation(sigma=sigma)}, equations=[equation])
    return Problem(unknowns=unknowns or {"a": Unknown(), "b": Unknown()}, tables={"rows": table}, **more)


def circle():
    observations = {"x": Observation(sigma=0.1), "y": Observation(sigma=0.2)}
    table = Table(
        columns=["x", "y"],
        observations=observations,
        correlations=[("x", "y", 0.3)],
        equations=["(x - a)^2 + (y - b)^2 = r^2"],
    )
    return Problem(unknowns={"a": 1.1, "b": 1.9, "r": 4.9}, tables={"rows": table}, functions={"area": "pi*r^2"})


def line_rows(count=500, offset=0.0):
    x = np.linspace(0, 1, count)
    return {"x": x + offset, "y": 2 + 3 * x + np.random.default_rng(1).normal(0, 0.1, count)}


def circle_rows(count=500):
    angle, noise = np.linspace(0, 5, count), np.random.default_rng(2).normal(0, 0.1, (2, count))
    return {"x": 1 + 5 * np.cos(angle) + noise[0], "y": 2 + 5 * np.sin(angle) + noise[1]}


def pieces(columns, length=123):
    count = len(next(iter(columns.values())))
    return lambda: ({name: each[i : i + length] for name, each in columns.items()} for i in range(0, count, length))


def assert_same(streamed, whole):
    assert streamed.converged and streamed.redundancy == whole.redundancy
    assert streamed.m0 == pytest.approx(whole.m0, rel=1e-6)
    assert streamed.unknowns == whole.unknowns
    scales = np.sqrt(np.outer(np.diag(whole.cofactors), np.diag(whole.cofactors)))
    np.testing.assert_allclose(streamed.cofactors / scales, whole.cofactors / scales, atol=1e-4)
    for name in streamed.values:
        assert np.all(np.abs(streamed.values[name] - whole.values[name]) < 2e-4 * whole.sigmas[name])
        np.testing.assert_allclose(streamed.sigmas[name], whole.sigmas[name], rtol=1e-4)


@pytest.mark.parametrize("backend", ["numpy", "c"])
def test_gauss_helmert_with_missing_cells(backend):
    try:
        evaluator = circle().compile(backend)
    except NoCompilerError:
        pytest.skip("there is no C compiler")
    rows = circle_rows()
    rows["y"][100:260] = np.nan  # one piece is blank throughout
    fit, whole = evaluator.adjust(rows=pieces(rows)), evaluator.adjust(rows=rows)
    assert list(fit.values) == ["a", "b", "r", "area"]
    assert_same(fit, whole)
    assert fit.cofactor("area", "a") == pytest.approx(whole.cofactor("area", "a"), rel=1e-4)


@pytest.mark.parametrize(
    ("problem", "rows"),
    [
        (lambda: curve(functions={"middle": "a + b*(1e7 + 0.5)"}), line_rows(offset=1e7)),
        (lambda: curve("y = a + b*exp(c*x)", {"a": Unknown(), "b": Unknown(), "c": 0.01}), line_rows()),
        (lambda: curve("y = a + b*x/count(x)", sigma="sqrt(count(y))", functions={"n": "a*count(x)"}), line_rows()),
    ],
    ids=["ill-conditioned", "weak and nonlinear", "count"],
)
def test_as_in_memory(problem, rows):
    evaluator = problem().compile("numpy")
    assert_same(evaluator.adjust(rows=pieces(rows)), evaluator.adjust(rows=rows))


def test_ill_conditioned_gauss_helmert():
    table = Table(columns=["x", "y"], observations={"x": {"sigma": 0.01}, "y": {}}, equations=["y = a + b*x"])
    evaluator = Problem(unknowns={"a": -3e5, "b": 3}, tables={"rows": table}).compile("numpy")
    rows = line_rows(offset=1e5)
    assert_same(evaluator.adjust(rows=pieces(rows)), evaluator.adjust(rows=rows))


def test_with_single_equations_and_a_table_in_memory():
    evaluator = Problem(
        unknowns={"a": Unknown(unit="deg", error_unit="arcsec"), "b": Unknown()},
        observations={"prior": Observation(sigma=0.001)},
        equations=["prior = b"],
        tables={
            "rows": Table(columns=["x", "y"], observations={"y": {"unit": "deg"}}, equations=["y = a + b*x"]),
            "wanted": Table(columns=["t"], functions={"at": Function("a + b*t", unit="deg")}),
        },
    ).compile("numpy")
    others = {"prior": 0.05, "wanted": {"t": [0.0, 2.0]}}
    fit = evaluator.adjust(rows=pieces(line_rows()), **others)
    assert fit.keys == {"at": ["1", "2"]}
    assert_same(fit, evaluator.adjust(rows=line_rows(), **others))


def test_results_for_rows_are_refused():
    fit = curve(functions={"total": "sum(y)"}).compile("numpy").adjust(rows=pieces(line_rows()))
    assert list(dict(fit.values)) == ["a", "b"]
    for mapping, name in ((fit.residuals, "y"), (fit.redundancies, "y"), (fit.values, "y"), (fit.sigmas, "total")):
        with pytest.raises(InputError, match=f"'{name}' needs the rows"):
            mapping[name]
    with pytest.raises(InputError, match="needs the rows"):
        fit.cofactor("a", "y[3]")


def test_what_rounding_would_decide_is_refused():
    with pytest.raises(NoSolutionError, match=r"a and b are not determined.*centre"):
        curve().compile("numpy").adjust(rows=pieces(line_rows(offset=1e12)))


@pytest.mark.parametrize(
    ("column", "cell", "error", "message"),
    [
        ("x", np.nan, InputError, "row 301: 'x' is empty"),
        ("y", np.inf, InputError, "row 301: 'y' is infinite"),
        ("x", -2.0, NoSolutionError, "row 301: .* is undefined"),
    ],
)
def test_a_bad_cell_is_named(column, cell, error, message):
    rows = line_rows()
    rows[column][300] = cell
    with pytest.raises(error, match=message):
        curve("y = a + b*log(1 + x)").compile("numpy").adjust(rows=pieces(rows))


def test_faulty_functions():
    evaluator, rows = curve().compile("numpy"), line_rows()
    spent = pieces(rows)()
    faults = {
        "must begin anew": lambda: spent,
        "has no rows": lambda: [{"x": [], "y": []}],
        "must return or yield pieces": lambda: rows,
        "expected a mapping": lambda: [rows["x"]],
        "starts at row 501.*'y'.*missing": lambda: [rows, {"x": [1.0]}],
        "a batch": lambda: [{"x": np.ones((2, 3)), "y": np.ones((2, 3))}],
        "no measured values": lambda: [{"x": [1.0, 2.0], "y": [np.nan, np.nan]}],
    }
    for message, function in faults.items():
        with pytest.raises(InputError, match=message):
            evaluator.adjust(rows=function)
    assert_same(evaluator.adjust(rows=lambda: [{"x": [], "y": []}, rows]), evaluator.adjust(rows=rows))


def test_rows_that_are_tied_together_are_refused():
    with pytest.raises(InputError, match="cannot be adjusted in pieces"):
        curve("y = a + b*cumsum(x)").compile("numpy").adjust(rows=pieces(line_rows()))


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_does_not_grow_and_progress_is_told():
    evaluator, rows, told = circle().compile("numpy"), circle_rows(5000), []
    short = peak_bytes(lambda: evaluator.adjust(rows=lambda: [rows] * 2))
    token = PROGRESS_LISTENER.set(lambda stage, share: told.append((stage, share)))
    try:
        assert peak_bytes(lambda: evaluator.adjust(rows=lambda: [rows] * 20)) < 1.3 * short
    finally:
        PROGRESS_LISTENER.reset(token)
    assert ("pass 2, rows", 0.5) in told


def test_memory_mapped_columns_are_not_copied(tmp_path):
    rows, evaluator = line_rows(1_000_000), curve(functions={"end": "a + b"}).compile("numpy")
    for name, values in rows.items():
        values.tofile(tmp_path / name)
    mapped = {name: np.memmap(tmp_path / name, float, "r") for name in rows}
    assert peak_bytes(lambda: evaluator.adjust(rows=mapped).sigmas["end"]) < rows["x"].nbytes / 2
    assert evaluator.adjust(rows=mapped).values["end"] == evaluator.adjust(rows=rows).values["end"]


FILE = """
ellipses = [["a", "b"]]
probability = 0.95
[unknowns]
a = { value = 1.3, unit = "m", error_unit = "mm" }
b = { value = 1.8, unit = "m", error_unit = "cm" }
r = 4.5
[functions]
area = "pi*r^2"
total = "sum(x)"
[tables.rows]
file = "rows.csv"
observations.x = { sigma = 0.1 }
observations.y = { sigma = 0.2 }
equations = ["(x - a)^2 + (y - b)^2 = r^2"]
"""


@pytest.fixture
def problem_file(tmp_path, monkeypatch):
    monkeypatch.setattr(spill, "_PARSED_CELLS", 1)
    monkeypatch.setattr(spill, "_PIECE_CELLS", 3000)
    lines = [f"{x};{y}" for x, y in zip(*circle_rows(3500).values(), strict=True)]
    (tmp_path / "rows.csv").write_text("\n".join(["X;Y", *lines, "1.5;"]))
    (tmp_path / "circle.toml").write_text(FILE)
    return tmp_path / "circle.toml"


def stream(path, *more):
    return main(["adjust", str(path), "--stream", "--backend", "numpy", *map(str, more)])


def test_command_line(problem_file, capsys):
    assert stream(problem_file, "--json", "-o", problem_file.with_name("out.csv")) == 0
    result, whole = json.loads(capsys.readouterr().out), symadj.load(problem_file).adjust(backend="numpy")
    whole.save(problem_file.with_name("whole.json"))
    expected = json.loads(problem_file.with_name("whole.json").read_text(encoding="utf-8"))
    for key in ("model", "redundancy", "pvv", "m0"):
        assert result[key] == pytest.approx(expected[key])
    for section in ("unknowns", "functions", "ellipses", "correlations"):
        for label, fields in result[section].items():
            assert fields == pytest.approx(expected[section][label], rel=1e-4)
    assert "Not measured: 1 of y" in result["warnings"][0] and "total" in result["warnings"][1]
    saved = list(csv.DictReader(problem_file.with_name("out.csv").read_text().splitlines()))
    assert [each["name"] for each in saved] == ["a", "b", "r", "area", "a,b"]
    assert stream(problem_file) == 0
    assert "redundancy 3,497" in capsys.readouterr().out


def test_command_line_errors(problem_file, capsys):
    table = problem_file.with_name("rows.csv")
    assert stream(problem_file, "-o", table) == 2
    assert "never written over" in capsys.readouterr().err
    table.write_text(table.read_text() + "\n2.5;oops")
    assert stream(problem_file) == 2
    assert "rows.csv, row 3502, column 'Y'" in capsys.readouterr().err
    table.write_text("x,y\n")
    assert stream(problem_file) == 2
    assert "has no rows" in capsys.readouterr().err
    problem_file.write_text(FILE.replace("= r^2", "= r^2 + cumsum(1)"))
    assert stream(problem_file) == 2
    assert "Leave out --stream" in capsys.readouterr().err
