"""Every generated solver is held to the careful one, on random problems of every shape."""

import itertools

import numpy as np
import pytest
from support.drawn_problems import SHAPES, drawn

from symadj.host.compiler import Compilation
from symadj.runtime.careful import general
from symadj.runtime.evaluator import Evaluator

each_shape = pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: shape.__name__)


def assert_same(fit, careful, parts=("values", "sigmas", "residuals", "redundancies")):
    assert np.array_equal(fit.redundancy, careful.redundancy)
    np.testing.assert_allclose(fit.pvv, careful.pvv, rtol=1e-7, atol=1e-12)
    for part in parts:
        for name, expected in getattr(careful, part).items():
            found = getattr(fit, part)[name]
            assert np.array_equal(np.isnan(found), np.isnan(expected)), f"{part} of {name}"
            allowed = 1e-5 if part == "redundancies" else 1e-4 * np.nanmax(careful.sigmas[name])
            assert np.nanmax(np.abs(found - expected)) <= allowed, f"{part} of {name}"


def check(shape, seed, backend, batch, with_gaps, monkeypatch):
    drawing = drawn(shape, seed)
    compilation, inputs = Compilation(drawing.problem()._model), drawing.data(batch, with_gaps)
    careful = Evaluator(compilation.careful_plan).adjust(**inputs)
    assert np.all(careful.converged)
    with monkeypatch.context() as patch:
        patch.setattr(general, "solve_carefully", lambda *_: pytest.fail("it was left to the careful solver"))
        fit = Evaluator(compilation.plan(backend)).adjust(**inputs)
        assert_same(fit, careful, ("values", "sigmas", "residuals"))
    assert_same(fit, careful, ("redundancies",))
    return fit, careful


@each_shape
@pytest.mark.parametrize("seed", range(3))
def test_in_numpy(shape, seed, monkeypatch):
    check(shape, seed, "numpy", (), seed == 1, monkeypatch)
    fit, careful = check(shape, seed, "numpy", (5,), seed != 1, monkeypatch)
    assert fit.unknowns == careful.unknowns
    np.testing.assert_allclose(
        fit.cofactors, careful.cofactors, rtol=1e-4, atol=1e-5 * careful.cofactors.max(initial=0)
    )
    labels = [f"{name}[{fit.keys[name][-1]}]" if name in fit.keys else name for name in fit.values]
    for pair in list(itertools.combinations(labels, 2))[:: len(labels)]:
        scale = np.sqrt(np.nanmax(careful.cofactor(pair[0], pair[0])) * np.nanmax(careful.cofactor(pair[1], pair[1])))
        np.testing.assert_allclose(fit.cofactor(*pair), careful.cofactor(*pair), atol=1e-4 * scale, err_msg=str(pair))


@each_shape
@pytest.mark.parametrize("batch", [(), (19,)])
@pytest.mark.usefixtures("compiler")
def test_in_c(shape, batch, monkeypatch):
    check(shape, 3 + len(batch), "c", batch, not batch, monkeypatch)
