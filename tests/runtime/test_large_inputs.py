"""Hundreds of single observations and large covariance matrices take shorter ways, to the same results."""

import itertools

import numpy as np
import pytest

from symadj import InputError, Observation, Problem, Table, Unknown

COUNT = 420
RANDOM = np.random.default_rng(5)
SIGMAS = RANDOM.uniform(0.01, 0.03, COUNT)
MEASURED = 1 + SIGMAS * RANDOM.normal(size=COUNT) + 0.5 * (np.arange(COUNT) == 77)
NAMES = [f"l{i}" for i in range(COUNT)]
SINGLES = {name: Observation(value, sigma=sigma) for name, value, sigma in zip(NAMES, MEASURED, SIGMAS, strict=True)}
CHAIN = np.eye(COUNT)[:-1] - np.eye(COUNT)[1:]


def gathered(figures):
    return np.array([figures[name] for name in NAMES])


@pytest.mark.parametrize("correlation", [0, 0.4])
@pytest.mark.parametrize(
    ("equations", "unknowns"),
    [([f"{a} = {b}" for a, b in itertools.pairwise(NAMES)], {}), ([f"{a} = x^2" for a in NAMES], {"x": 2})],
    ids=["conditions", "observation equations"],
)
def test_many_single_observations(equations, unknowns, correlation):
    correlations = [("l3", "l9", correlation)] * bool(correlation)
    result = Problem(observations=SINGLES, unknowns=unknowns, equations=equations, correlations=correlations).adjust()
    q = np.diag(SIGMAS**2)
    q[3, 9] = q[9, 3] = correlation * SIGMAS[3] * SIGMAS[9]
    gain = q @ CHAIN.T @ np.linalg.solve(CHAIN @ q @ CHAIN.T, CHAIN)
    assert gathered(result.residuals) == pytest.approx(-gain @ MEASURED, abs=1e-10)
    assert gathered(result.redundancies) == pytest.approx(np.diag(gain), abs=1e-8)
    assert gathered(result.sigmas) == pytest.approx(result.m0 * np.sqrt(np.diag(q - gain @ q)), rel=1e-6)
    assert (result.redundancy, result.suspect) == (COUNT - 1, "l77")
    tolerances = [each["tolerance"] for each in result.to_dict()["misclosures"].values()]
    assert unknowns or tolerances == pytest.approx(1.959964 * np.sqrt(np.diag(CHAIN @ q @ CHAIN.T)))


def correlated_line(covariance, t, y):
    rows = Table(
        data={"t": t, "y": y}, observations={"y": Observation(covariance=covariance)}, equations=["y = a + b*t"]
    )
    return Problem(unknowns={"a": Unknown(), "b": Unknown()}, tables={"rows": rows})


@pytest.mark.parametrize("separator", [",", " ", ";"])
def test_a_large_covariance_matrix_against_generalized_least_squares(separator, tmp_path):
    t = np.arange(230.0)
    covariance = 0.9 ** np.abs(t - t[:, None]) * np.outer(1 + t / 50, 1 + t / 50)
    y = 3 + t + np.linalg.cholesky(covariance) @ np.random.default_rng(1).normal(size=len(t))
    np.savetxt(tmp_path / "c.txt", covariance, delimiter=separator)
    result = correlated_line(tmp_path / "c.txt", t, y).adjust()
    design, weights = np.column_stack([t**0, t]), np.linalg.inv(covariance)
    cofactors = np.linalg.inv(design.T @ weights @ design)
    assert [result.values["a"], result.values["b"]] == pytest.approx(cofactors @ design.T @ weights @ y, rel=1e-10)
    assert result.cofactors == pytest.approx(cofactors, rel=1e-9)
    assert result.redundancies["y"] == pytest.approx(1 - np.diag(design @ cofactors @ design.T @ weights), abs=1e-9)


@pytest.mark.parametrize("cell", ["nan", "1e999", "", "0x1"])
def test_a_bad_cell_of_a_large_matrix_is_named(cell, tmp_path):
    cells = np.eye(120).astype(str)
    cells[100, 7] = cell
    np.savetxt(tmp_path / "c.csv", cells, "%s", ",")
    with pytest.raises(InputError, match="row 101, column 8"):
        correlated_line(tmp_path / "c.csv", np.arange(120), np.arange(120))
