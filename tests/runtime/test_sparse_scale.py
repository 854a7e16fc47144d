"""The sparse solver on larger and on ill-conditioned problems, against SuperLU and orthogonal factorizations."""

from fractions import Fraction

import numpy as np
import pytest
from runtime.test_sparse_problems import (
    dense,
    hub_line,
    levelling_loops,
    matrix,
    running_sum,
    survey_network,
    table_sum,
    traverse,
    unit_rows,
)
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import splu

from symadj.runtime.linear.rows import Rows
from symadj.runtime.sparse import solver as sparse_solver
from symadj.runtime.sparse.core import SparseCore
from symadj.runtime.sparse.solver import SparseAnalysis, TooManyDefects


def factorized(rows, constraints, size):
    return SparseAnalysis(rows, constraints, size).factorize(rows, constraints)


def variances(solver, size):
    units = unit_rows(np.arange(size))
    return solver.cofactors(units, units)


def reweighted(rows, pattern):
    """The rows with weights that differ by 1e8."""
    random = np.random.default_rng(6)
    factors = {
        "scattered": lambda number, count: np.where(random.random(count) < 0.02, 1e4, 1),
        "spread": lambda number, count: 1e4 ** random.random(count),
        "few": lambda number, count: np.where(np.arange(count) < 80, 1e4, 1),
        "directions": lambda number, count: 1e4**number,
    }[pattern]
    return [Rows(block.index, block.values * factors(number, len(block))) for number, block in enumerate(rows)]


def exact_gradient(J, z, r):
    """Jᵀ(J z + r) in rational arithmetic: a dense solution is itself too inexact to judge by."""
    entries = [(row, column, Fraction(J[row, column])) for row, column in np.argwhere(J)]
    residuals, gradient = list(map(Fraction, r)), [0] * len(z)
    for row, column, value in entries:
        residuals[row] += value * Fraction(z[column])
    for row, column, value in entries:
        gradient[column] += value * residuals[row]
    return np.array(gradient, float)


def unconstrained(rows, size):
    return rows, [], size


@pytest.mark.parametrize(
    "make",
    [lambda: unconstrained(*survey_network(2500, 10)), lambda: levelling_loops(50), lambda: running_sum(3000)],
    ids=["network", "loops", "running sum"],
)
def test_against_superlu(make):
    rows, constraints, size = make()
    solver = factorized(rows, constraints, size)
    J, C = matrix(rows, size), matrix(constraints, size)
    reference = splu(sparse.csc_array(sparse.bmat([[J.T @ J, C.T], [C, None]]) if constraints else J.T @ J))
    random = np.random.default_rng(7)
    r, w = random.normal(size=J.shape[0]), random.normal(size=C.shape[0])
    z = -reference.solve(np.r_[J.T @ r, w])[:size]
    np.testing.assert_allclose(solver.solve(r, w), z, rtol=0, atol=1e-8 * np.abs(z).max())

    some = random.choice(size, 30, replace=False)
    units = np.zeros((size + len(w), len(some)))
    units[some, np.arange(len(some))] = 1
    Q = reference.solve(units)[some]
    np.testing.assert_allclose(variances(solver, size)[some], Q.diagonal(), rtol=1e-8)
    far_apart = solver.cofactors(unit_rows(some), unit_rows(some[::-1]))
    np.testing.assert_allclose(far_apart, Q[::-1].diagonal(), rtol=0, atol=1e-8 * Q.max())
    assert sum(solver.cofactors(block, block).sum() for block in rows) == pytest.approx(size - len(w), rel=1e-9)


def test_rows_and_wanted_pairs_need_no_solve(monkeypatch):
    rows, size = survey_network(1000, 5)
    index = np.random.default_rng(8).integers(size, size=(2, 20))
    solver = SparseAnalysis(rows, [], size, [index]).factorize(rows, [])
    one, other = unit_rows(index[0]), unit_rows(index[1])
    want = np.sum(solver.times(dense([one], size)) * dense([other], size), axis=1)
    monkeypatch.delattr(SparseCore, "times")
    np.testing.assert_allclose(solver.cofactors(one, other), want, rtol=0, atol=1e-10 * np.abs(want).max())
    copy = Rows(rows[1].index.copy(), rows[1].values.copy())
    np.testing.assert_allclose(solver.cofactors(copy, rows[1]), solver.cofactors(rows[1], rows[1]), atol=1e-10)


@pytest.mark.parametrize("make", [running_sum, lambda n: table_sum(n, 0), lambda n: hub_line(n, 0)])
def test_sums_and_hubs_stay_sparse(make):
    rows, constraints, size = make(10_000)
    analysis = SparseAnalysis(rows, constraints, size)
    assert analysis.tree.entries < 120 * len(analysis.tree.position)
    z = np.random.default_rng(9).normal(size=size)
    got = analysis.factorize(rows, constraints).solve(-matrix(rows, size) @ z, -matrix(constraints, size) @ z)
    np.testing.assert_allclose(got, z, rtol=0, atol=1e-10)


@pytest.mark.parametrize("pattern", ["scattered", "spread", "few", "directions"])
def test_defect_under_unequal_weights(pattern):
    rows, size = survey_network(2000, 0)
    solver = factorized(reweighted(rows, pattern), [], size)
    assert len(solver.null_space) == 3
    assert np.abs(matrix(rows, size) @ np.linalg.qr(solver.null_space.T)[0]).max() < 1e-6


@pytest.mark.parametrize("pattern", ["scattered", "few", "traverse", "weak datum"])
def test_ill_conditioned_is_not_undetermined(pattern):
    if pattern == "traverse":
        rows, size = traverse(400, 2)
    elif pattern == "weak datum":
        rows, size = survey_network(200, 0)
        rows.append(unit_rows([0, 1, 200, 201], 1e-6))
    else:
        rows, size = survey_network(200, 2)
        rows = reweighted(rows, pattern)
    solver = factorized(rows, [], size)
    assert len(solver.null_space) == 0
    J = dense(rows, size)
    inverse = solve_triangular(np.linalg.qr(J, mode="r"), np.eye(size))
    want = np.square(inverse).sum(1)
    np.testing.assert_allclose(variances(solver, size), want, rtol=1e-5)
    r = np.random.default_rng(10).normal(size=len(J))
    error = inverse @ (inverse.T @ exact_gradient(J, solver.solve(r, np.zeros(0)), r))
    assert np.abs(error / np.sqrt(want)).max() < 1e-5


def test_defect_that_no_pivot_shows():
    """Each variable is tied to the next by a pivot near 1, but the null vector grows steadily along the chain."""
    steps = np.arange(200)
    random = np.random.default_rng(11)
    chain = np.array([steps, steps + 1]), np.array([np.ones(200), -1.2 * np.ones(200)])
    rows = [Rows(chain[0], chain[1] * random.uniform(0.9, 1.1, 200))]
    for order in np.arange(201), np.arange(201)[::-1]:
        assert len(factorized([Rows(order[rows[0].index], rows[0].values)], [], 201).null_space) == 1


def test_too_many_defects_are_named(monkeypatch):
    monkeypatch.setattr(sparse_solver, "MOST_PINS", 20)
    rows, size = survey_network(200, 5)
    loose = np.arange(50)
    index = np.array([loose, 195 + loose, size + loose, size + 50 + loose])
    distances = Rows(index, np.array([[0.6], [0.8], [-0.6], [-0.8]]) * np.full(50, 300))
    with pytest.raises(TooManyDefects) as caught:
        factorized([*rows, distances], [], size + 100)
    assert sorted((caught.value.variables - size) % 50) == loose.tolist()
    assert caught.value.variables.min() >= size


def test_too_many_dependent_constraints_are_named(monkeypatch):
    monkeypatch.setattr(sparse_solver, "MOST_PINS", 20)
    rows, (loops,), size = levelling_loops(8)
    with pytest.raises(TooManyDefects) as caught:
        factorized(rows, [loops, loops], size)
    assert sorted(caught.value.constraints % len(loops)) == list(range(len(loops)))
