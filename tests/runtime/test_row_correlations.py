"""Correlations that name rows, against generalized least squares with the whole matrix."""

import runpy

import numpy as np
import pytest

import symadj
from symadj import Observation, Table, Unknown

T = np.arange(6.0)
U, V, W = 1 + 2 * T + np.sin(3 * T) / 9, np.array([0.9, 1.2, 1.0]), 2.1
PAIRS = [("u[1]", "u[4]", 0.4), ("u[4]", "v['b']", -0.3), ("v[c]", "w", "rho"), ("u[2]", "u[6]", 0.2)]


def problem(correlations=PAIRS, **more):
    line = Table({"t": T, "u": U}, observations={"u": Observation(sigma=0.1)}, equations=["u = a + b*t"])
    zero = Table({"id": list("abc"), "v": V}, key="id", observations={"v": Observation(sigma=0.2)}, equations=["v = a"])
    return symadj.Problem(
        constants={"rho": 0.5},
        unknowns={"a": Unknown(), "b": Unknown()},
        observations={"w": Observation(W, sigma=0.3)},
        equations=["w = b"],
        tables={"line": line, "zero": zero},
        correlations=correlations,
        **more,
    )


def reference():
    correlation, sigmas = np.eye(10), np.repeat([0.1, 0.2, 0.3], [6, 3, 1])
    for i, j, coefficient in ((0, 3, 0.4), (3, 7, -0.3), (8, 9, 0.5), (1, 5, 0.2)):
        correlation[i, j] = correlation[j, i] = coefficient
    weights = np.linalg.inv(correlation * np.outer(sigmas, sigmas))
    design, measured = np.array([[1] * 9 + [0], [*T, 0, 0, 0, 1]]).T, np.array([*U, *V, W])
    cofactors = np.linalg.inv(design.T @ weights @ design)
    values = cofactors @ design.T @ weights @ measured
    residuals = design @ values - measured
    return values, cofactors, residuals @ weights @ residuals, 1 - np.diag(design @ cofactors @ design.T @ weights)


def test_one_problem(backend):
    values, cofactors, pvv, redundancies = reference()
    result = problem().adjust(backend=backend)
    assert [result.values["a"], result.values["b"], result.pvv] == pytest.approx([*values, pvv])
    assert result.cofactor("a", "b") == pytest.approx(cofactors[0, 1])
    assert np.hstack([result.redundancies[name] for name in "uvw"]) == pytest.approx(redundancies)


def test_a_batch_in_a_generated_module(tmp_path):
    problem().generate(tmp_path / "module.py")
    adjust = runpy.run_path(str(tmp_path / "module.py"))["adjust"]
    fit = adjust(line={"t": T, "u": np.stack([U + 1, U])}, zero={"id": list("abc"), "v": V})
    assert [fit.values["a"][1], fit.values["b"][1]] == pytest.approx(reference()[0])


def test_formulas_and_worksheets_speak_of_a_matrix_and_c_refuses(tmp_path):
    assert "covariance matrix" in str(problem().derive())
    problem().worksheet(tmp_path / "sheet.tex")
    assert f"{reference()[0][1]:.3f}" in (tmp_path / "sheet.tex").read_text(encoding="utf-8")
    with pytest.raises(symadj.InputError, match="correlations that name rows"):
        problem().generate(tmp_path / "module.c")


@pytest.mark.parametrize(
    ("correlations", "message"),
    [
        ([("u[1]", "u[7]", 0.1)], "table 'line' has no row '7'"),
        ([("u[1]", "v", 0.1)], "'v' is a column"),
        ([("u[1]", "w[1]", 0.1)], "'w' is single"),
        ([("u[1]", "u[1]", 0.1)], "two different"),
        ([("u[1]", "u[2]", 0.1), ("u[2]", "u[1]", 0.2)], "given twice"),
        ([("u[1]", "u[2]", 0.9), ("u[2]", "v[a]", 0.9)], r"u\[1\], u\[2\] and v\[a\] are impossible"),
    ],
)
def test_faults(correlations, message):
    with pytest.raises(symadj.InputError, match=message):
        problem(correlations).adjust()
