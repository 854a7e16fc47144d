"""The sparse solver against dense references, on small problems of every kind."""

import numpy as np
import pytest
from runtime.test_sparse_problems import (
    dense,
    hub_line,
    levelling_loops,
    random_rows,
    running_sum,
    survey_network,
    table_sum,
    unit_rows,
)
from scipy.linalg import null_space

from symadj.runtime.linear.rows import Rows
from symadj.runtime.sparse.solver import SparseAnalysis


def dependent_rows(matrix):
    """The rows that follow from those before them."""
    basis, dependent = np.zeros((0, matrix.shape[1])), []
    for number, row in enumerate(matrix):
        rest = row - basis.T @ (basis @ row)
        rest -= basis.T @ (basis @ rest)
        if np.linalg.norm(rest) <= 1e-10 * np.linalg.norm(row):
            dependent.append(number)
        else:
            basis = np.vstack([basis, rest / np.linalg.norm(rest)])
    return dependent


def assert_close(got, want, tolerance=1e-8):
    np.testing.assert_allclose(got, want, rtol=0, atol=tolerance * max(np.abs(want).max(initial=0), 1e-3))


def check(rows, constraints, size, wanted=(), seed=0):
    """Compare everything with the null-space method, and return the solver."""
    random = np.random.default_rng(seed)
    solver = SparseAnalysis(rows, constraints, size, wanted).factorize(rows, constraints)
    J, C = dense(rows, size), dense(constraints, size)
    dependent = dependent_rows(C)
    assert solver.dependent.tolist() == dependent
    kept = np.setdiff1d(np.arange(len(C)), dependent)
    feasible = null_space(C[kept]) if len(kept) else np.eye(size)
    left, values, right = np.linalg.svd(J @ feasible, full_matrices=False)
    rank = np.count_nonzero(values > 1e-12 * np.abs(J).max(initial=0))
    root = feasible @ right[:rank].T / values[:rank]
    Q = root @ root.T

    null = np.linalg.qr(solver.null_space.T)[0]
    assert null.shape == (size, feasible.shape[1] - rank)
    assert np.abs(np.vstack([J, C]) @ null).max(initial=0) <= 1e-11 * np.abs(np.vstack([J, C])).max(initial=0)
    datum = np.eye(size) - null @ null.T

    r, w = random.normal(size=len(J)), random.normal(size=len(C))
    z = -np.linalg.lstsq(C[kept], w[kept], rcond=None)[0] if len(kept) else np.zeros(size)
    z -= root @ (left[:, :rank].T @ (J @ z + r))
    # The SVD's rounding reaches z with the square of the condition number, differently in each BLAS. The gradient
    # from the rows themselves is free of it.
    z -= root @ (root.T @ (J.T @ (J @ z + r)))
    assert_close(datum @ solver.solve(r, w), datum @ z)

    own = solver.times(np.eye(size))
    assert_close(datum @ own @ datum, Q)
    assert_close(solver.solve(r, 0 * w), -own @ (J.T @ r))
    queries = [(block, block) for block in (*rows, unit_rows(np.arange(size)))]
    if size:
        queries += [(random_rows(random, 3, 40, size), random_rows(random, 2, 40, size))]
        queries += [(random_rows(random, 90, 2, size),) * 2]
    for one, other in queries:
        by_solves = np.sum(solver.times(dense([one], size)) * dense([other], size), axis=1)
        assert_close(solver.cofactors(one, other), by_solves)
    return solver


@pytest.mark.parametrize(("known", "defect"), [(5, 0), (1, 1), (0, 3)])
def test_survey_network(known, defect):
    rows, size = survey_network(150, known)
    assert len(check(rows, [], size).null_space) == defect


def test_directions_alone_leave_the_scale_free():
    rows, size = survey_network(100, 0)
    assert len(check(rows[1:], [], size).null_space) == 4


def test_unconnected_parts_and_untouched_variables():
    (one, first), (other, second) = survey_network(60, 3), survey_network(50, 0, seed=1)
    rows = one + [Rows(block.index + first, block.values) for block in other]
    assert len(check(rows, [], first + second + 2).null_space) == 5


def test_free_network_under_inner_constraints():
    rows, size = survey_network(120, 0)
    inner = SparseAnalysis(rows, [], size).factorize(rows, []).null_space[:, :240]
    constraints = [Rows(np.tile(np.arange(240)[:, None], 3), inner.T)]
    assert len(check(rows, constraints, size).null_space) == 0


@pytest.mark.parametrize("outer_loop", [False, True])
def test_levelling_loops(outer_loop):
    solver = check(*levelling_loops(12, outer_loop))
    assert len(solver.dependent) == outer_loop


def test_the_last_of_a_dependent_set_is_left_out():
    rows, (loops, outer), size = levelling_loops(12, True)
    again = Rows(loops.index[:, [70, 3]], 2 * loops.values[:, [70, 3]])
    assert check(rows, [outer, again, loops], size).dependent.tolist() == [6, 73, 123]


def test_tolerance_of_dependence():
    rows, (loops,), size = levelling_loops(12)
    constraints = [loops, Rows(loops.index[:, [40]], loops.values[:, [40]] * [[1], [1], [1], [1 + 1e-4]])]
    analysis = SparseAnalysis(rows, constraints, size)
    assert analysis.factorize(rows, constraints).dependent.tolist() == []
    assert analysis.factorize(rows, constraints, 1e-3).dependent.tolist() == [len(loops)]


def test_running_sum():
    check(*running_sum(200))


@pytest.mark.parametrize("prior", [0, 1e-5, 1, 1e3])
def test_sum_over_a_table(prior):
    check(*table_sum(300, prior))


@pytest.mark.parametrize("weight", [1e-3, 1, 1e3])
def test_long_row_that_removes_a_defect(weight):
    rows, size = survey_network(80, 0)
    mean = Rows(np.arange(80)[:, None], np.full((80, 1), weight))
    assert len(check([rows[0], mean, rows[1]], [], size).null_space) == 2


@pytest.mark.parametrize("prior", [0, 1e-8, 1])
def test_hub_variables(prior):
    check(*hub_line(200, prior))


def test_constraints_that_differ_only_in_hubs():
    rows, (line,), size = hub_line(200, 0)
    twin = Rows(line.index[:, :3], line.values[:, :3] * [[1], [2], [3]])
    assert len(check(rows, [line, twin], size).dependent) == 1


def test_dense_block_of_rows():
    random = np.random.default_rng(5)
    check([Rows(np.tile(np.arange(70)[:, None], 90), random.normal(size=(70, 90)))], [], 70)


def test_empty_problems():
    nothing = Rows(np.full((2, 3), -1), np.zeros((2, 3)))
    no_slots, no_rows = (Rows(np.zeros(shape, np.intp), np.zeros(shape)) for shape in [(0, 2), (2, 0)])
    for size in 0, 3:
        check([], [], size)
        check([nothing, no_slots, no_rows], [], size)
        check([], [nothing, no_slots, no_rows], size)
    check([], [unit_rows([0, 2, 0])], 3)


@pytest.mark.parametrize("seed", range(60))
def test_random_problem(seed):
    random = np.random.default_rng(seed)
    size = int(random.integers(1, 160))

    def blocks(most_rows):
        short = [
            random_rows(random, random.integers(1, 5), random.integers(most_rows + 1), size)
            for _ in range(random.integers(3))
        ]
        return short + [random_rows(random, slots, 2, size) for slots in (20, 120) if random.random() < 0.3]

    check(blocks(2 * size), blocks(size // 2), size, [random.integers(-1, size, (2, 10))], seed)


def test_one_analysis_serves_new_values():
    rows, size = survey_network(60, 4)
    analysis = SparseAnalysis([Rows(block.index, 0 * block.values) for block in rows], [], size)
    first = analysis.factorize(rows, [])
    second = analysis.factorize([Rows(block.index, 3 * block.values) for block in rows], [])
    units = unit_rows(np.arange(size))
    np.testing.assert_allclose(first.cofactors(units, units), 9 * second.cofactors(units, units), rtol=1e-10)


def sightings(random, cameras, points, width):
    """Points of `width` variables, each tied to one of a few cameras in each row. The last point has too few rows."""
    point = np.repeat(np.arange(points), width + 1)[:-2]
    camera = (point % 3 + random.integers(2, size=len(point))) % cameras
    index = np.vstack([2 * camera + np.arange(2)[:, None], 2 * cameras + width * point + np.arange(width)[:, None]])
    return Rows(index, random.normal(size=index.shape)), 2 * cameras + width * points


@pytest.mark.parametrize("width", [1, 2, 3])
@pytest.mark.parametrize("constrained", [False, True])
def test_points_are_eliminated_together(width, constrained):
    random = np.random.default_rng(width)
    block, size = sightings(random, 4, 120, width)
    solver = check([block], [random_rows(random, 2, 3, size)] * constrained, size)
    assert solver.core.factor.leaves
    assert len(solver.null_space) == 1


def test_stations_that_nothing_joins():
    random = np.random.default_rng(0)
    index = np.repeat(np.arange(200).reshape(100, 2).T, 3, axis=1)
    assert len(check([Rows(index, random.normal(size=index.shape))], [], 200).analysis.tree.fronts) == 1


def test_equations_of_one_table_are_assembled_together():
    random = np.random.default_rng(0)
    index = random.integers(-1, 90, (5, 150))
    indices = [index[:4], np.tile(index[[3, 0, 1, 1]], 2), index[[4, 0]], random.integers(90, size=(2, 150))]
    rows = [Rows(each, random.normal(size=each.shape) * (each >= 0)) for each in indices]
    assert sorted(len(each.strands) for each in check(rows, [], 90).analysis.pairs) == [1, 4]


@pytest.mark.parametrize("make", [lambda: levelling_loops(8), lambda: table_sum(300, 1), lambda: hub_line(200, 0)])
def test_damping(make):
    rows, constraints, size = make()
    random = np.random.default_rng(1)
    J, C, damping = dense(rows, size), dense(constraints, size), random.uniform(0.1, 2, size)
    r, w = random.normal(size=len(J)), random.normal(size=len(C))
    system = np.block([[J.T @ J + np.diag(damping**2), C.T], [C, np.zeros((len(C),) * 2)]])
    solver = SparseAnalysis(rows, constraints, size).factorize(rows, constraints, damping=damping)
    assert_close(solver.solve(r, w), -np.linalg.solve(system, np.append(J.T @ r, w))[:size])
