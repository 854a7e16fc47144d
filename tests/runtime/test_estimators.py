"""Losses, weights from adjusted values, bounds and degrees of freedom, on random problems of every shape."""

import numpy as np
import pytest
from support import drawn_problems
from support.drawn_estimators import FACTORS, KINDS, Estimated
from support.drawn_problems import SHAPES

from symadj.host.compiler import Compilation
from symadj.runtime.evaluator import Evaluator

# Each shape meets two kinds, and each kind five shapes or so.
PAIRS = [(shape, KINDS[(i + step) % len(KINDS)]) for i, shape in enumerate(SHAPES) for step in (0, 3)]
PAIRS = [(shape, kind) for shape, kind in PAIRS if (e := Estimated(shape, 0, kind)).bounds or e.changed]


def assert_close(fit, expected, parts=("values", "sigmas", "residuals")):
    assert np.array_equal(fit.redundancy, expected.redundancy)
    for part in parts:
        for name, own in getattr(expected, part).items():
            allowed = 1e-4 * np.nanmax(expected.sigmas[name]) + 1e-12
            np.testing.assert_allclose(getattr(fit, part)[name], own, 0, allowed, err_msg=f"{part} of {name}")


def both_solvers(estimated, backend, with_gaps):
    compilation, inputs = Compilation(estimated.problem()._model), estimated.data((3,), with_gaps)
    careful = Evaluator(compilation.careful_plan).adjust(**inputs)
    fit = Evaluator(compilation.plan(backend)).adjust(**inputs)
    assert careful.converged.all()
    assert_close(fit, careful)
    np.testing.assert_allclose(fit.m0, careful.m0, 1e-4)
    for name, own in careful.robust_weights.items():
        np.testing.assert_allclose(fit.robust_weights[name], own, 0, 1e-4)
    for name, own in careful.dofs.items():
        np.testing.assert_allclose(1 / fit.dofs[name], 1 / own, 0, 1e-6)
    return inputs, fit, careful


@pytest.mark.parametrize(("shape", "kind"), PAIRS, ids=lambda each: getattr(each, "__name__", each))
def test_both_solvers_end_on_an_ordinary_adjustment_with_the_final_weights(shape, kind):
    estimated = Estimated(shape, 0, kind)
    inputs, _, careful = both_solvers(estimated, "numpy", SHAPES.index(shape) % 2)
    if kind in (*FACTORS, "adjusted"):
        plain = estimated.problem(with_estimator=False).compile("numpy")
        ordinary = plain.adjust(**estimated.with_final_weights(inputs, careful))
        assert_close(ordinary, careful, ("values", "residuals"))
        np.testing.assert_allclose(ordinary.pvv, careful.pvv, 1e-5, 1e-6)
        np.testing.assert_allclose(ordinary.cofactors, careful.cofactors, 1e-4, 1e-5 * careful.cofactors.max(initial=0))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.usefixtures("compiler")
def test_the_generated_solver_serves_alone_in_c(kind):
    shape = {"cauchy": drawn_problems.gauss_helmert, "bounds": drawn_problems.groups}.get(kind, drawn_problems.fit)
    _, fit, _ = both_solvers(Estimated(shape, 1, kind), "c", with_gaps=False)
    assert not len(fit._outcome._handed_over)
