"""The careful path of the generated C ends on the minimum, and on the one that the start means."""

import shutil

import numpy as np
import pytest
from support.hard_starts import FAMILIES, faults
from support.standalone_driver import Built

from symadj import Problem, Table
from symadj.emit import standalone

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")


@pytest.fixture(autouse=True)
def no_generated_solver(monkeypatch):
    monkeypatch.setattr(standalone, "generated_solver", lambda *_: None)


def adjusted(folder, equation, unknowns, sigmas=(("y", 1),), **columns):
    rows = Table(columns, observations={name: {"sigma": sigma} for name, sigma in sigmas}, equations=[equation])
    return Built(Problem(unknowns=unknowns, tables={"rows": rows}), folder).adjust()


@pytest.mark.parametrize("name", FAMILIES)
def test_a_misleading_start(name, tmp_path):
    built = Built(FAMILIES[name].problem(), tmp_path)
    for seed in (0, 2, 5):
        draw = FAMILIES[name].draw(np.random.default_rng(seed))
        found = built.adjust({"rows": draw.columns, **draw.start})
        estimates = {each: (found["entries"][each]["value"], found["entries"][each]["sigma"]) for each in draw.start}
        assert found["status"] == "converged"
        assert faults(draw, found["pvv"], estimates) == []


def test_each_row_keeps_the_sign_of_its_own_start(tmp_path):
    x, widths = np.linspace(-8, 8, 33), np.array([1.2, -1.5, 1.8, -1.1])
    starts = {"id": np.arange(4), "h": np.full(4, 5.0), "w": np.sign(widths) * [4, 5, 7, 8]}
    y = 20 * np.exp(-((x / widths[:, None]) ** 2))
    rows = {"g": np.repeat(np.arange(4), 33), "x": np.tile(x, 4), "y": y.ravel()}
    tables = {
        "groups": Table(starts, key="id", unknowns={"h": {}, "w": {}}),
        "rows": Table(rows, observations={"y": {}}, equations=["y = h[g]*exp(-x^2/w[g]^2)"]),
    }
    entries = Built(Problem(tables=tables), tmp_path).adjust()["entries"]
    assert [entries[f"w[{i}]"]["value"] for i in range(4)] == pytest.approx(widths, rel=1e-9)


def test_each_row_is_corrected_to_its_nearest_foot_point(tmp_path):
    """From the middle point the way across the contours ends on the vertex, and both branches are nearer."""
    x, y = np.array([-2.0, -1, 0, 1, 2]), np.array([4.0, 1, 3, 1, 4])
    found = adjusted(tmp_path, "y = x^2 + b", {"b": 0}, (("x", 1), ("y", 1)), x=x, y=y)
    feet = np.linspace(-3, 3, 600_001)[:, None]
    distances = ((feet - x) ** 2 + (feet**2 + found["entries"]["b"]["value"] - y) ** 2).min(0)
    assert found["pvv"] == pytest.approx(distances.sum(), rel=1e-8)


def test_a_measured_value_on_the_edge_of_the_domain(tmp_path_factory):
    x, y, sigmas = np.array([0.0, 1, 4, 9]), np.array([0.5, 2.01, 3.98, 6.01]), (("x", 1), ("y", 1))
    edge, inside = (
        adjusted(tmp_path_factory.mktemp("root"), "y = a*sqrt(x)", {"a": 1}, sigmas, x=x + shift, y=y)
        for shift in (0, 1e-9)
    )
    assert edge["pvv"] == pytest.approx(inside["pvv"], rel=1e-6)


@pytest.mark.parametrize(
    ("equation", "status"),
    [("y = a*b*x", "undetermined"), ("y = sqrt(a - 1)*x + b", "undefined"), ("y = b - sqrt(a)*x", "undefined")],
)
def test_no_nudge_makes_up_a_solution(equation, status, tmp_path):
    assert adjusted(tmp_path, equation, {"a": 0, "b": 0}, x=[1, 2, 3, 4], y=[1.1, 1.9, 3.2, 3.9])["status"] == status
