"""Measures of precision, error budgets, the second-order check and Monte Carlo."""

import numpy as np
import pytest
from quality.test_quality_problems import KINDS, network, network_data, shifted

from symadj import InputError, Problem


def propagated(expression, **observations):
    return Problem(observations=observations, functions={"f": expression}).adjust()


def curvature(result, name="f"):
    return next(each for each in result._adjustment.curvatures if each.name == name)


def test_measures_of_precision():
    table = {"data": {"l": [1, 2, 6.0], "p": [4, 1, 1]}, "observations": {"l": {"weight": "p"}}, "equations": ["l = x"]}
    found = Problem(unknowns={"x": {}}, tables={"rows": table}).adjust().to_dict()["precision"]
    m0 = 10**0.5
    assert found == pytest.approx({"average": 6**0.5, "probable": 0.6744897 * m0, "h": 20**-0.5, "m0_sigma": m0 / 2})


@pytest.mark.parametrize("kind", KINDS)
def test_budgets_add_up_and_have_the_sensitivities_of_the_adjustment(kind):
    make, simulate, _, column, unit, function = KINDS[kind]
    data = simulate(np.random.default_rng(1))
    result = make(data).adjust()
    budget = result.budget(function)
    assert budget.sigma == pytest.approx(result.sigmas[function])
    assert sum(each.contribution**2 for each in budget.terms) == pytest.approx(
        (1 - budget.correlation) * budget.sigma**2
    )
    assert bool(budget.correlation) == (kind in ("vectors", "parabola"))
    term = next(each for each in budget.terms if each.label.startswith(column))
    row = int(term.label[len(column) + 1 : -1]) - 1
    high, low = (make(shifted(data, column, row, s * term.sigma * unit)).adjust().values[function] for s in (1, -1))
    assert (high - low) / (2 * term.sigma) * (1 if unit == 1 else 1000) == pytest.approx(term.sensitivity, rel=2e-3)
    assert result.budget(f"{column}[1]").sigma == pytest.approx(result.sigmas[column][0])


@pytest.mark.parametrize("kind", KINDS)
def test_monte_carlo_agrees_where_the_problem_is_nearly_linear(kind):
    make, simulate, *_, function = KINDS[kind]
    result = make(simulate(np.random.default_rng(1))).adjust()
    trials = 100 if kind == "free" else 2000
    run = result.monte_carlo(trials)
    assert run.failed == 0 and function in run.sigmas
    for name, sigmas in run.sigmas.items():
        np.testing.assert_allclose(sigmas, result.sigmas[name], rtol=4 / np.sqrt(2 * trials), atol=1e-9)


def test_a_relative_ellipse_is_that_of_the_differences():
    result = network(network_data(np.random.default_rng(1)), {"datum": True}).adjust()
    differences = np.zeros((2, len(result.unknowns)))
    for row, name in zip(differences, "xy", strict=True):
        row[[result.unknowns.index(f"{name}[{key}]") for key in (2, 4)]] = 1, -1
    axes = result.m0 * np.sqrt(np.linalg.eigvalsh(differences @ result.cofactors @ differences.T))
    ellipse = result.ellipse("x[2]", "y[2]", relative_to=("x[4]", "y[4]"))
    assert (ellipse.minor, ellipse.major) == pytest.approx(axes)


def test_a_limit_is_uniform():
    result = propagated("2*a", a={"value": 5, "limit": 0.5})
    run = result.monte_carlo(40_000, seed=1)
    assert result.sigmas["f"] == pytest.approx(3**-0.5) and run.sigmas["f"] == pytest.approx(3**-0.5, rel=0.01)
    assert (run.lows["f"], run.highs["f"]) == pytest.approx((9.05, 10.95), abs=0.01)
    assert run == result.monte_carlo(40_000, seed=1) != result.monte_carlo(40_000, seed=2)


def test_a_vanishing_first_order_is_noticed():
    result = propagated("100*cos(z)", z={"value": 0, "sigma": 0.01})
    assert "linearization is poor for f" in result.warnings[0]
    assert (curvature(result).second[0], curvature(result).bias[0]) == pytest.approx((0.0070711, -0.005), rel=1e-4)
    assert result.monte_carlo(40_000).sigmas["f"] == pytest.approx(0.00707, rel=0.04)


def test_the_second_order_term_of_a_correlated_product():
    observations = {"a": {"value": 1, "sigma": 2}, "b": {"value": 0, "sigma": 3}}
    found = curvature(
        Problem(observations=observations, correlations=[("a", "b", 0.5)], functions={"f": "a*b"}).adjust()
    )
    assert (found.first[0], found.second[0], found.bias[0]) == pytest.approx((3, 6 * 1.25**0.5, 3))


def test_curvature_inside_a_long_sum():
    table = {"data": {"z": np.zeros(100)}, "observations": {"z": {"sigma": 0.1}}}
    found = curvature(Problem(tables={"rows": table}, functions={"f": "sum(z^2)"}).adjust())
    assert (found.second[0], found.bias[0]) == pytest.approx((0.02**0.5, 1), rel=0.33)


def test_curvature_of_an_unknown():
    result = Problem(
        observations={"l": {"value": 0, "sigma": 0.5}}, unknowns={"x": 1.2}, equations=["l = log(x)"]
    ).adjust()
    assert curvature(result, "x").bias[0] == pytest.approx(0.125, rel=0.05) and "poor for x" in result.warnings[0]


def test_a_function_that_a_curved_condition_fixes_is_not_blamed():
    observations = {"a": {"value": 3.01, "sigma": 0.01}, "b": {"value": 4, "sigma": 0.02}}
    result = Problem(observations=observations, equations=["hypot(a, b) = 5"], functions={"f": "a^2 + b^2"}).adjust()
    assert result.warnings == [] and result.budget("f").terms == ()


def test_the_edge_of_a_domain_is_noticed():
    result = propagated("sqrt(a)", a={"value": 0.2, "sigma": 1})
    assert "undefined within the errors" in result.warnings[0]
    assert 350 < result.monte_carlo(1000).failed < 490


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda r: r.interval("x[2]", 95), "0.95"),
        (lambda r: r.interval("x"), r"x\[P1\]"),
        (lambda r: r.budget("diagonl"), "Did you mean"),
        (lambda r: r.ellipse("x[2]", "y[2]", relative_to="3"), "two quantities"),
        (lambda r: r.monte_carlo(1), "2 or more"),
        (lambda r: r.monte_carlo(10**9), "at most"),
    ],
)
def test_bad_requests_name_the_remedy(ask, words):
    with pytest.raises(InputError, match=words):
        ask(network(network_data(np.random.default_rng(1))).adjust())
