"""Every path through the engine, crossed with every kind of problem, against an independent adjustment."""

import numpy as np
import pytest
from support.engine_reference import CASES, as_batch, assert_agrees

from symadj import Observation, Problem, Table, Unknown
from symadj.host.compiler import Compilation
from symadj.host.native import NativeProcedure
from symadj.runtime import evaluator
from symadj.runtime.careful import factorizer
from symadj.runtime.careful import solve as careful
from symadj.runtime.descent import generated, piecewise
from symadj.runtime.descent.array_runs import ArrayProcedure

each_case = pytest.mark.parametrize("make", CASES, ids=lambda make: make.__name__)


@each_case
def test_one_problem(make, backend):
    case = make(np.random.default_rng(1))
    assert_agrees(case.problem.compile(backend).adjust(**case.inputs), case)
    assert_agrees(case.problem.adjust(backend=backend), case)


@each_case
def test_a_batch(make, backend):
    cases = [make(np.random.default_rng(seed)) for seed in range(19)]
    fit = cases[0].problem.compile(backend).adjust(**as_batch(cases))
    assert fit.converged.all()
    for problem in (0, 15, 18):
        assert_agrees(fit, cases[problem], problem)


@each_case
def test_the_path_of_long_tables(make, backend, monkeypatch):
    monkeypatch.setattr(generated, "FEWEST_LONG_ROWS", 1)
    monkeypatch.setattr(piecewise, "LONGEST_WHOLE", 1)
    for runner in (ArrayProcedure, NativeProcedure):
        monkeypatch.setattr(runner, "longest_piece", 3)
    case = make(np.random.default_rng(2))
    assert_agrees(case.problem.compile(backend).adjust(**case.inputs), case)


@each_case
def test_with_every_observation_carried(make, monkeypatch):
    monkeypatch.setattr(
        careful, "carried_from_the_start", lambda plan: {each.name for each in plan.with_role("observation")}
    )
    case = make(np.random.default_rng(3))
    assert_agrees(evaluator.Evaluator(Compilation(case.problem._model).careful_plan).adjust(**case.inputs), case)


@each_case
def test_the_sparse_solver(make, monkeypatch):
    monkeypatch.setattr(factorizer.Factorizer, "_is_better_dense", lambda *_: False)
    case = make(np.random.default_rng(4))
    plan = Compilation(case.problem._model).careful_plan
    fit = evaluator.Evaluator(plan).adjust(**case.inputs)
    expected = case.solve()
    for name in fit.values:
        assert np.all(np.abs(fit.values[name] - expected["values"][name]) <= 1e-4 * expected["sigmas"][name] + 1e-12)
        np.testing.assert_allclose(fit.sigmas[name], expected["sigmas"][name].squeeze(), rtol=1e-4, atol=1e-8)


def test_conditions_and_observation_equations_are_routes_to_one_answer(backend):
    lines = {
        "from": list("AABBCA"),
        "to": list("BCCDDD"),
        "h": [1.002, 3.001, 1.996, 4.503, 2.499, 5.508],
        "L": [1, 2, 3, 1, 2, 4],
    }
    observed = {"h": Observation(weight="1/L", unit="m", error_unit="mm")}
    by_heights = Problem(
        unknowns={"H": Unknown(indexed=True, fixed={"A": 0})},
        tables={"lines": Table(lines, observations=observed, equations=["h = H[to] - H[from]"])},
        functions={"rise": "H['D'] - H['B']"},
    ).adjust(backend=backend)
    by_loops = Problem(
        tables={"lines": Table(lines, observations=observed)},
        equations=["h[1] + h[3] = h[2]", "h[3] + h[5] = h[4]", "h[2] + h[5] = h[6]"],
        functions={"rise": "h[3] + h[5]"},
    ).adjust(backend=backend)
    assert (by_heights.model, by_loops.model) == ("observation-equations", "conditions")
    assert by_heights.m0 == pytest.approx(by_loops.m0, rel=1e-10)
    for name in ("h", "rise"):
        np.testing.assert_allclose(by_heights.values[name], by_loops.values[name], rtol=1e-13)
        np.testing.assert_allclose(by_heights.sigmas[name], by_loops.sigmas[name], rtol=1e-10)
    np.testing.assert_allclose(by_heights.redundancies["h"], by_loops.redundancies["h"], rtol=1e-10)
