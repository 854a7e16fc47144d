"""The careful solver ends on the minimum, and on the one that the start means."""

import numpy as np
import pytest
from support.hard_starts import FAMILIES, faults

from symadj import NoSolutionError, Problem, Table


def fitting(equation, unknowns, observations=("y",), **columns):
    rows = Table(columns, observations={name: {} for name in observations}, equations=[equation])
    return Problem(unknowns=unknowns, tables={"rows": rows})


def by_group(equation, unknowns, starts, x, y):
    """One fit with each group's unknowns in a table, which takes the sparse path if the groups are many."""
    count, length = y.shape
    groups = Table({"id": np.arange(count), **starts}, key="id", unknowns=unknowns)
    columns = {"g": np.repeat(np.arange(count), length), "x": np.tile(x, count), "y": y.ravel()}
    rows = Table(columns, observations={"y": {}}, equations=[equation])
    return (
        Problem(tables={"groups": groups, "rows": rows})
        .compile("numpy")
        .adjust(groups={"id": np.arange(count), **starts}, rows=columns)
    )


@pytest.mark.parametrize("name", FAMILIES)
def test_a_misleading_start(name):
    evaluator = FAMILIES[name].problem().compile("numpy")
    for seed in (0, 2, 5):
        draw = FAMILIES[name].draw(np.random.default_rng(seed))
        fit = evaluator.adjust(rows=draw.columns, **draw.start)
        assert faults(draw, fit.pvv, {each: (fit.values[each], fit.sigmas[each]) for each in draw.start}) == []


@pytest.mark.parametrize("count", [3, 500])
def test_one_group_of_many_starts_on_its_maximum(count):
    x, phases = np.radians([-150.0, -90, -30, 30, 90, 150]), np.append(np.pi, np.linspace(-1, 1, count - 1))
    y = 1.01 * np.cos(x - phases[:, None])
    fit = by_group("y = cos(x - c[g])", {"c": {}}, {"c": np.zeros(count)}, x, y)
    np.testing.assert_allclose(np.abs(fit.values["c"]), np.abs(phases), atol=1e-5)


def test_each_row_keeps_the_sign_of_its_own_start():
    x, widths = np.linspace(-8, 8, 33), np.array([1.2, -1.5, 1.8, -1.1])
    starts = {"h": np.full(4, 5.0), "w": np.sign(widths) * [4, 5, 7, 8]}
    y = 20 * np.exp(-((x / widths[:, None]) ** 2))
    fit = by_group("y = h[g]*exp(-x^2/w[g]^2)", {"h": {}, "w": {}}, starts, x, y)
    np.testing.assert_allclose(fit.values["w"], widths, rtol=1e-9)


def test_a_fixed_unknown_keeps_its_partner_from_turning():
    x = np.linspace(0, 6, 12)
    unknowns, starts = {"a": {}, "c": {"fixed": ["0"]}}, {"a": [1.0, 1], "c": [0.5, 0.5]}
    fit = by_group("y = a[g]*sin(x + c[g])", unknowns, starts, x, np.tile(-2 * np.sin(x + 0.5), (2, 1)))
    np.testing.assert_allclose([fit.values["a"], np.cos(fit.values["c"] - 0.5)], [[-2, 2], [1, -1]])


def test_a_start_between_two_equal_solutions_is_called_ambiguous():
    ranges = {"X": [0, 100, 200], "Y": [0, 0, 0], "r": [50.01, 80.62, 174.64]}
    result = fitting("r = hypot(x - X, y - Y)", {"x": 35, "y": 0}, ("r",), **ranges).adjust().to_dict()
    assert abs(result["unknowns"]["y"]["value"]) == pytest.approx(40, abs=0.05)
    assert "ambiguous" in " ".join(result["warnings"])


def test_the_two_ways_round_to_one_angle_are_not_ambiguous():
    x = np.radians([-150.0, -90, -30, 30, 90, 150])
    result = fitting("y = cos(x - c)", {"c": 0}, x=x, y=-1.01 * np.cos(x)).adjust().to_dict()
    assert abs(result["unknowns"]["c"]["value"]) == pytest.approx(np.pi)
    assert result["warnings"] == []


def test_a_minimum_on_a_kink_is_named():
    x = np.arange(9.0)
    fit = fitting("y = a + abs(x - c)", {"a": 0, "c": 4.4}, x=x, y=np.abs(x - 4) * (1 + x / 999) - 0.3 * (x == 4))
    assert "kink" in " ".join(fit.adjust().to_dict()["warnings"])


def test_a_measured_value_on_the_edge_of_the_domain():
    x, y = np.array([0.0, 1, 4, 9]), np.array([0.5, 2.01, 3.98, 6.01])
    edge, inside = (fitting("y = a*sqrt(x)", {"a": 1}, ("x", "y"), x=x + each, y=y).adjust() for each in (0, 1e-9))
    assert edge.to_dict()["pvv"] == pytest.approx(inside.to_dict()["pvv"], rel=1e-6)


@pytest.mark.parametrize(
    ("equation", "unknowns", "reason"),
    [
        ("y = a*b*x", {"a": 0, "b": 0}, "not determined"),
        ("y = sqrt(a - 1)*x + b", {"a": 0, "b": 0}, "undefined at the start"),
        ("y = b - sqrt(a)*x", {"a": 0, "b": 0}, "undefined at the start"),
    ],
)
def test_no_nudge_makes_up_a_solution(equation, unknowns, reason):
    with pytest.raises(NoSolutionError, match=reason):
        fitting(equation, unknowns, x=[1, 2, 3, 4], y=[1.1, 1.9, 3.2, 3.9]).adjust()
