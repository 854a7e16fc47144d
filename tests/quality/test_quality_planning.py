"""Plans, held to the adjustment of measurements without error."""

import json

import numpy as np
import pytest
from quality.test_quality_problems import KINDS, circle, loop_data, loops, network, network_data, vector_data, vectors

from symadj import InputError, NoSolutionError, Problem
from symadj.cli import main

# J. Śledziński, after lectures of S. Hausbrandt, section 16
TRIANGLE = """
ellipses = [["x", "y"]]
equations = ["alpha = atan2(y, x)", "beta = atan2(y, b - x)", "gamma = atan2(x, y) + atan2(b - x, y)"]
constants.b = { value = 300, unit = "m" }
unknowns.x = { value = 202, unit = "m", error_unit = "mm" }
unknowns.y = { value = 117, unit = "m", error_unit = "mm" }
observations = { alpha = { unit = "dms" }, beta = { unit = "dms" }, gamma = { unit = "dms" } }
"""


class Faultless:
    def standard_normal(self, shape):
        return np.zeros(shape)


def assert_alike(forecast, result, rtol=1e-6):
    assert forecast.redundancy == result.redundancy
    for field in ("sigmas", "redundancies", "detectable"):
        for name, values in getattr(result, field).items():
            np.testing.assert_allclose(getattr(forecast, field)[name], values, rtol=rtol, atol=1e-9)


def without(data, *columns):
    return {name: values for name, values in data.items() if name not in columns}


def test_25_mm_at_99_percent_needs_7_7_seconds(tmp_path, capsys):
    (tmp_path / "p.toml").write_text(TRIANGLE)
    assert main(["plan", str(tmp_path / "p.toml"), "--json", "--probability", "0.99", "--tolerance", "x,y=25"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["required"]["x,y"]["sigmas"]["alpha"] == pytest.approx(7.7, abs=0.02)
    assert "m0" not in found and set(found["unknowns"]["x"]) == {"sigma", "cofactor", "interval"}
    assert main(["plan", str(tmp_path / "p.toml"), "--tolerance", "25 mm"]) == 2


@pytest.mark.parametrize("held", [None, {"datum": True}])
def test_missing_columns_and_empty_columns_are_planned_in_every_row(held):
    exact = network_data(Faultless())
    result = network(exact, held, errors="a-priori").adjust()
    assert_alike(network(without(exact, "r", "s"), held).plan(), result)
    assert_alike(network(exact | {"r": np.full(20, np.nan)}, held).plan(), result)


def test_single_empty_cells_are_left_out_and_marks_are_not_read():
    exact = network_data(Faultless())
    exact["s"][::2] = np.nan
    forecast = network(without(exact, "r") | {"s": 0 * exact["s"] + 1}).plan()
    assert_alike(forecast, network(exact, errors="a-priori").adjust())


def test_conditions_and_correlations_need_no_values():
    for make, data, names in (
        (loops, loop_data(Faultless()), ["h"]),
        (vectors, vector_data(np.random.default_rng(1)), ["dx", "dy", "dz"]),
    ):
        assert_alike(make(without(data, *names)).plan(), make(data, errors="a-priori").adjust())


@pytest.mark.parametrize("kind", KINDS)
def test_a_measured_problem_can_be_planned(kind):
    make, simulate, *_ = KINDS[kind]
    problem = make(simulate(np.random.default_rng(1)), errors="a-priori")
    assert_alike(problem.plan(), problem.adjust(), rtol=1e-4)
    assert "Plan." in repr(problem.plan())


def test_an_implicit_equation_gives_its_observation():
    def planned(equation):
        return Problem(unknowns={"x": 30}, observations={"s": {"sigma": "s/1000"}}, equations=[equation]).plan()

    assert_alike(planned("s^2 = x^2 + 1600"), planned("s = hypot(x, 40)"))


@pytest.mark.parametrize(
    "problem",
    [
        circle({"u": [None] * 6, "v": [None] * 6}),
        Problem(observations={"a": {}, "b": {}}, functions={"area": "a*b"}),
        Problem(observations={"a": {}, "b": {}, "c": {}}, equations=["hypot(a, b) = c"]),
        Problem(observations={"s": {"sigma": "2 + 0.002*s"}}, unknowns={"x": {}}, equations=["s = x"]),
    ],
)
def test_a_plan_that_rests_on_unknown_sizes_is_refused(problem):
    with pytest.raises(InputError, match="approximate values"):
        problem.plan()


def test_an_undetermined_plan_is_named():
    with pytest.raises(NoSolutionError, match=r"x\["):
        network(without(network_data(Faultless()), "r", "s"), {"fixed": ["0"]}).plan()


def test_the_required_errors_meet_the_tolerance():
    sights = without(network_data(Faultless()), "r", "s")
    forecast = network(sights, probability=0.95).plan()
    worst = max((forecast.ellipse(f"x[{i}]", f"y[{i}]") for i in (2, 3, 4)), key=lambda each: each.major)
    required = forecast.required("x,y", 2)
    assert (required.label, required.factor) == (worst.label, pytest.approx(2 / worst.major))
    np.testing.assert_allclose(required.sigmas["r"], 10 * required.factor)
    assert forecast.required("x[3]", 2).factor == pytest.approx(2 / 1.959964 / forecast.sigmas["x"][3])
    with pytest.raises(InputError, match="no standard error"):
        forecast.required("x[0]", 2)
