"""Hold a problem's evaluators and generated files to its own adjustment."""

import importlib.util
import shutil

import numpy as np
from numpy.testing import assert_allclose
from support.plain_drivers import Call, in_c
from support.standalone_driver import Built, differences

import symadj


def loaded(text, folder):
    (folder / "problem.toml").write_text(text, encoding="utf-8")
    return symadj.load(folder / "problem.toml")


def module_of(problem, path, plain=False):
    problem.generate(path, plain=plain)
    spec = importlib.util.spec_from_file_location(path.stem, path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def python_evaluators(problem, folder):
    return [problem.compile("numpy"), module_of(problem, folder / "full.py"), module_of(problem, folder / "p.py", True)]


def assert_same(fit, result, names):
    for name in names:
        sigmas = np.asarray(result.sigmas[name])
        assert_allclose(fit.values[name], result.values[name], 1e-9, 1e-5 * sigmas.min(), err_msg=name)
        assert_allclose(fit.sigmas[name], sigmas, 1e-4, err_msg=name)


def assert_same_in_c(problem, folder, names):
    """Stand-alone C, and plain C."""
    if not shutil.which("gcc"):
        return
    result = problem.adjust()
    assert not differences(Built(problem, folder).adjust(), result.to_dict(), 1e-5)
    call = Call(problem, {}, folder / "short.c")
    status, found = call.read(*in_c([call], folder))
    assert status == "converged"
    values = {port.name: each for port, each in found.items() if port.kind == "value"}
    for name in names:
        assert_allclose(values[name], result.values[name], 1e-7, err_msg=name)
