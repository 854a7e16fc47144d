"""A call like an earlier one takes a short way, and must give what the first call of a new evaluator gives."""

import numpy as np
import pytest
from support import drawn_problems

from symadj import NoSolutionError, Observation, Problem, Table, Unknown
from symadj.host import compiled_evaluator

pytestmark = pytest.mark.usefixtures("compiler")
T = np.linspace(0, 3, 12)


def assert_same(fit, expected):
    assert (fit.pvv, fit.redundancy, fit.iterations, fit.converged) == (
        expected.pvv, expected.redundancy, expected.iterations, True,
    )  # fmt: skip
    np.testing.assert_equal(fit.m0, expected.m0)
    for part in ("values", "sigmas", "residuals"):
        np.testing.assert_equal(dict(getattr(fit, part)), dict(getattr(expected, part)))


def used(problem, inputs):
    evaluator = problem.compile("c")
    for _ in range(2):
        evaluator.adjust(**inputs)
    return evaluator


@pytest.mark.parametrize("shape", ["conditions", "fit", "groups", "fixed_network"])
def test_new_numbers_and_no_binding(shape, monkeypatch):
    drawing = drawn_problems.drawn(getattr(drawn_problems, shape), 3)
    first, second = ({k: v if isinstance(v, dict) else float(v) for k, v in drawing.data().items()} for _ in range(2))
    evaluator, expected = used(drawing.problem(), first), drawing.problem().compile("c").adjust(**second)
    monkeypatch.setattr(compiled_evaluator.Evaluator, "_adjusted", lambda *_: pytest.fail("it went the long way"))
    assert_same(evaluator.adjust(**second), expected)


def offsets(**more):
    rows = Table(columns=["t", "y", "run"], observations={"y": Observation()}, equations=["y = exp(-b*t) + c[run]"])
    return Problem(unknowns={"b": 1, "c": Unknown(indexed=True, **more)}, tables={"rows": rows})


@pytest.mark.parametrize(
    "change",
    [
        {"run": np.arange(12) // 4},
        {"run": np.arange(12.0) % 2},
        {"y": np.where(T == 0, np.nan, np.exp(-T) + 0.01 * np.sin(7 * T))},
        {"y": np.exp(-2 * T + np.sin(9 * T) / 50)[::-1].copy()[::-1]},
        {"t": np.arange(12)},
    ],
    ids=["keys", "keys as floats", "a gap", "strides", "integers"],
)
def test_what_else_can_change(change):
    rows = {"t": T, "y": np.exp(-T) + 0.01 * np.sin(9 * T), "run": np.arange(12) % 3}
    evaluator, expected = used(offsets(), {"rows": rows}), offsets().compile("c").adjust(rows=rows | change)
    for _ in range(3):
        assert_same(evaluator.adjust(rows=rows | change), expected)


def test_the_fit_keeps_its_inputs_and_a_failure_is_raised():
    rows = {"t": T.copy(), "y": np.exp(-T) + 0.01 * np.sin(9 * T), "run": np.arange(12) % 3}
    evaluator, expected = used(offsets(), {"rows": rows}), offsets().compile("c").adjust(rows=rows)
    fit = evaluator.adjust(rows=rows)
    rows["t"][:], rows["run"][0] = 0, 1
    assert_same(fit, expected)
    rows["run"][0] = 0
    with pytest.raises(NoSolutionError, match="determined"):
        evaluator.adjust(rows=rows)
