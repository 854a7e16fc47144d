"""The generated C gives what `symadj adjust` gives, or a status and no number."""

import shutil

import numpy as np
import pytest
from support.standalone_driver import Built, differences
from support.standalone_problems import LINE, POINTS, SOLVABLE, load

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")


def curve(unknowns, equation):
    return f"unknowns = {unknowns}\n[tables.t]\ncolumns = ['x', 'y']\nobservations.y = {{}}\nequations = ['{equation}']"


def values(found, *labels):
    return [found["entries"][label]["value"] for label in labels]


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    folder = tmp_path_factory.mktemp("line")
    return Built(load(LINE, folder), folder)


def table(**columns):
    return {"t": {"x": [1, 2, 3, 4], "y": [1.1, 1.9, 3.2, 3.9], "p": [1, 2, 1, 1]} | columns}


@pytest.mark.parametrize("name", SOLVABLE)
def test_agrees_with_adjust(name, tmp_path):
    problem = load(SOLVABLE[name], tmp_path)
    found = Built(problem, tmp_path).adjust()
    assert found["status"] == "converged"
    assert differences(found, problem.adjust(backend="numpy").to_dict()) == []


@pytest.mark.parametrize("columns", [True, False])
def test_cofactor_matrix(line, columns):
    design = np.column_stack([np.ones(4), [1, 2, 3, 4]])
    expected = np.linalg.inv(design.T * [1, 2, 1, 1] @ design)
    assert line.adjust(table(), columns=columns)["cofactors"] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("columns", "status", "culprit", "row"),
    [
        ({"x": [2, 2, 2, 2]}, "undetermined", None, 0),
        ({"y": [1, np.nan, np.nan, np.nan]}, "undetermined", None, 0),
        ({"y": [np.nan] * 4}, "bad input", "y = a + b*x", 0),
        ({"x": [1, 2, np.nan, 4]}, "bad input", "x", 2),
        ({"y": [1, np.inf, 3, 4]}, "bad input", "y", 1),
        ({"p": [1, 1, 1, 0]}, "bad input", "y", 3),
        ({"p": [1, -1, 1, 1]}, "bad input", "y", 1),
        ({"x": [], "y": [], "p": []}, "bad input", "t", 0),
    ],
)
def test_a_failure_leaves_no_number(line, columns, status, culprit, row):
    found = line.adjust(table(**columns))
    assert (found["status"], found["culprit_row"]) == (status, row)
    assert found["culprit"] in ([culprit] if culprit else ["a", "b"])
    numbers = [each for fields in found["entries"].values() for each in fields.values()]
    assert np.isnan([found["pvv"], found["m0"], *numbers, *found["cofactors"].ravel()]).all()


def test_a_missing_column_is_named(line):
    found = line.adjust({"t": {"y": [1, 2, 3], "p": [1, 1, 1]}})
    assert (found["status"], found["culprit"]) == ("bad input", "x")


@pytest.mark.parametrize(
    ("text", "status"),
    [
        ("equations = ['a + b = 3', '2*a + 2*b = 7']\nobservations = { a = 1, b = 2 }", "contradictory"),
        ("equations = ['l = log(x)']\nobservations.l = 1\nunknowns.x = -1", "undefined"),
        ("equations = ['l^2 = -1']\nobservations.l = 0.7", "not converging"),
        (POINTS.format(held='fixed = ["A"]'), "undetermined"),
        (POINTS.format(held='fixed = ["A", "B"]').replace("B,D,", "B,E,"), "bad input"),
    ],
    ids=lambda each: each if len(each) < 20 else "",
)
def test_statuses(text, status, tmp_path):
    assert Built(load(text, tmp_path), tmp_path).adjust()["status"] == status


def test_work_space_does_not_grow_with_the_rows(line):
    x = np.linspace(0, 1, 20_000)
    long = line.adjust({"t": {"x": x + 1e6, "y": 2 * x + np.cos(1e3 * x), "p": x + 1}})
    assert long["status"] == "converged"
    assert long["work_size"] == line.adjust(table())["work_size"]


def test_too_little_work_space(line):
    needed = line.adjust(table())["work_size"]
    found = line.adjust(table(), work_size=needed - 1)
    assert (found["status"], found["work_needed"]) == ("no space", needed)


def test_long_levelling_line(tmp_path):
    text = "equations = ['sum(h) = 5']\n[tables.t]\ncolumns = ['h', 'L']\nobservations.h = { weight = '1/L' }"
    random = np.random.default_rng(1)
    h, lengths = random.normal(size=5000), random.uniform(0.5, 2, 5000)
    found = Built(load(text, tmp_path), tmp_path).adjust({"t": {"h": h, "L": lengths}})
    assert found["work_size"] < 10 * len(h)
    assert [each["residual"] for each in found["entries"].values()] == pytest.approx(
        (5 - h.sum()) * lengths / lengths.sum(), rel=1e-10
    )


def test_ill_conditioned_polynomial_with_large_residuals(tmp_path):
    """Sixth differences are orthogonal to a quintic, so every coefficient is exactly 1."""
    x = np.arange(10.0, 31)
    y = np.polyval(np.ones(6), x) + 1e5 * np.tile([1, -6, 15, -20, 15, -6, 1], 3)
    unknowns = "{ " + ", ".join(f"b{i} = {{}}" for i in range(6)) + " }"
    problem = load(curve(unknowns, "y = " + " + ".join(f"b{i}*x^{i}" for i in range(6))), tmp_path)
    found = Built(problem, tmp_path).adjust({"t": {"x": x, "y": y}})
    assert values(found, *(f"b{i}" for i in range(6))) == pytest.approx(np.ones(6), rel=1e-5)


def test_poor_start_needs_the_trust_region(tmp_path):
    x = np.arange(50.0, 130, 5)
    problem = load(curve("{ a = 2, b = 4e5, c = 2.5e4 }", "y = a*exp(b/(x + c))"), tmp_path)
    found = Built(problem, tmp_path).adjust({"t": {"x": x, "y": 0.006 * np.exp(6200 / (x + 345))}})
    assert values(found, "a", "b", "c") == pytest.approx([0.006, 6200, 345], rel=1e-9)
