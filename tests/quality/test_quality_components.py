"""Variance components, held to a direct maximization of the restricted likelihood."""

import numpy as np
import pytest
from quality.test_quality_problems import network, network_data, shifted
from scipy import optimize

from symadj import Problem

TIMES = np.arange(14.0)


def two_instruments(u, v, correlation=0, errors=None):
    table = {
        "data": {"t": TIMES, "u": u, "v": v},
        "observations": {"u": errors or {}, "v": errors or {}},
        "correlations": [["u", "v", correlation]] if correlation else [],
        "equations": ["u = a + b*t", "v = a + b*t"],
    }
    return Problem(unknowns={"a": {}, "b": {}}, tables={"rows": table}, variance_components=True)


def restricted_maximum(u, v, correlation):
    design, measured = np.tile(np.c_[TIMES**0, TIMES], (2, 1)), np.r_[u, v]

    def deviance(logarithms):
        sigmas = np.exp(logarithms)
        weights = np.linalg.inv(np.kron(np.outer(sigmas, sigmas) * [[1, correlation], [correlation, 1]], np.eye(14)))
        normal = design.T @ weights @ design
        residuals = design @ np.linalg.solve(normal, design.T @ weights @ measured) - measured
        return residuals @ weights @ residuals + np.linalg.slogdet(normal)[1] - np.linalg.slogdet(weights)[1]

    return np.exp(optimize.minimize(deviance, np.log([u.std(), v.std()]), method="Nelder-Mead", tol=1e-9).x)


@pytest.mark.parametrize("correlation", [0, 0.6, -0.9, 0.95])
@pytest.mark.parametrize("errors", [{}, {"sigma": 1e-4}, {"weight": 1e-6}, {"limit": 3}])
def test_factors_maximize_the_restricted_likelihood(correlation, errors):
    covariance = np.outer([0.1, 0.7], [0.1, 0.7]) * [[1, correlation], [correlation, 1]]
    u, v = np.random.default_rng(1).multivariate_normal([0, 0], covariance, 14).T
    result = two_instruments(u, v, correlation, errors).adjust()
    stated = {"sigma": 1e-4, "weight": 1e3, "limit": 3**0.5}.get(next(iter(errors), ""), 1)
    factors = np.array([result.components[name] for name in "uv"])
    np.testing.assert_allclose(stated * factors, restricted_maximum(u, v, correlation), rtol=1e-5)
    assert result.m0 == pytest.approx(1) and result.to_dict()["tests"]["global"]["passed"] is None


def test_a_component_that_runs_to_zero_is_not_applied():
    result = two_instruments(1 + 0.5 * TIMES, 1 + 0.5 * TIMES + np.random.default_rng(1).normal(0, 1, 14)).adjust()
    assert list(result.components) == ["v"] and "u tends to zero" in result.warnings[0]


def test_double_measurements_give_only_the_joint_effect():
    out, back = np.random.default_rng(1).normal(0, 3, (2, 12))
    table = {
        "data": {"out": out, "back": back},
        "observations": {"out": {}, "back": {}},
        "equations": ["out - back = d"],
    }
    result = Problem(unknowns={"d": {}}, tables={"pairs": table}, variance_components=True).adjust()
    assert result.components == pytest.approx(dict.fromkeys(["out", "back"], np.std(out - back, ddof=1) / 2**0.5))
    assert "cannot be told apart" in result.warnings[0]


def test_components_are_estimated_again_without_a_blunder():
    data = network_data(np.random.default_rng(1))
    cleaned = network(shifted(data, "s", 6, 0.1), variance_components=True).adjust().without_blunders()
    gappy = network(shifted(data, "s", 6, np.nan), variance_components=True).adjust()
    assert cleaned.components == pytest.approx(gappy.components, rel=1e-5)


def test_evaluators_say_that_they_estimate_none(tmp_path):
    problem = two_instruments(TIMES, TIMES)
    with pytest.warns(RuntimeWarning, match="variance components"):
        problem.compile("numpy")
    with pytest.warns(RuntimeWarning, match="variance components"):
        problem.generate(tmp_path / "evaluator.py")
