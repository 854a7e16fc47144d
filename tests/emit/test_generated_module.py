"""Generated Python modules stand alone, and give what the engine gives."""

import ast
import importlib.util
import pickle
import subprocess
import sys

import numpy as np
import pytest
from support.engine_reference import CASES, as_batch, assert_agrees, correlated_circle, curve, traverse

from symadj import InputError, Observation, Problem, Table, Unknown
from symadj.emit.bundle import runtime_names


def imported(problem, path, monkeypatch):
    problem.generate(path)
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, path.stem, module)
    spec.loader.exec_module(module)
    return module


@pytest.mark.parametrize("make", CASES, ids=lambda make: make.__name__)
def test_a_module_agrees_with_the_reference(make, tmp_path, monkeypatch):
    cases = [make(np.random.default_rng(seed)) for seed in range(2)]
    module = imported(cases[0].problem, tmp_path / "module.py", monkeypatch)
    assert_agrees(module.adjust(**cases[1].inputs), cases[1])
    assert_agrees(pickle.loads(pickle.dumps(module.with_threads(2))).adjust(**as_batch(cases)), cases[1], 1)


@pytest.mark.parametrize("make", [curve, traverse])
def test_a_small_problem_runs_on_numpy_alone(make, tmp_path):
    case = make(np.random.default_rng(0))
    case.problem.generate(tmp_path / "module.py")
    (tmp_path / "inputs").write_bytes(pickle.dumps(case.inputs))
    script = (
        "import pickle, sys; sys.modules.update(dict.fromkeys(['symadj', 'sympy', 'scipy', 'jinja2'])); import module;"
        "fit = module.adjust(**pickle.load(open('inputs', 'rb'))); dict(fit.sigmas); print(fit.pvv)"
    )
    run = subprocess.run(
        [sys.executable, "-W", "error", "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert float(run.stdout) == pytest.approx(case.solve()["pvv"])


def test_a_module_carries_only_what_its_problem_uses(tmp_path):
    correlated_circle(np.random.default_rng(0)).problem.generate(tmp_path / "circle.py")
    source = (tmp_path / "circle.py").read_text(encoding="utf-8")
    assert "class FootPointSearch" in source
    for needless in ("scipy", "class Damping", "class Clusters", "parse_dms", "moment_of", "def _route", "def scatter"):
        assert needless not in source


def test_no_runtime_name_occurs_twice():
    names = runtime_names()
    assert len(names) == len(set(names)) > 100


def test_units_are_the_files(tmp_path, monkeypatch):
    table = Table(columns=["z"], observations={"z": Observation(unit="dms", sigma=2)}, equations=["z = x"])
    problem = Problem(unknowns={"x": Unknown(unit="gon", error_unit="cc")}, tables={"rows": table}, errors="a-priori")
    module = imported(problem, tmp_path / "module.py", monkeypatch)
    for readings in (["-0 53 59", "-0°54'01\""], [-0.9 + 1 / 3600, -0.9 - 1 / 3600]):
        fit = module.adjust(rows={"z": readings})
        assert (fit.values["x"], fit.sigmas["x"]) == (pytest.approx(-1), pytest.approx(2**0.5 / 0.324))
        np.testing.assert_allclose(fit.residuals["z"], [-1, 1])


def test_users_text_stays_text(tmp_path, monkeypatch):
    text = "\"\"\"\nraise SystemExit # \\N{ ''' \r\x00 " + " long" * 60
    table = Table(columns=["to", "h"], observations={"h": {}}, equations={text: "h = H[to] - H['A\\']"})
    problem = Problem(
        title=text, source=text, unknowns={"H": Unknown(indexed=True, fixed={"A\\": 1})}, tables={'"""': table}
    )
    module = imported(problem, tmp_path / "module.py", monkeypatch)
    fit = module.adjust(**{'"""': {"to": [text, text], "h": [2, 4]}})
    assert dict(zip(fit.keys["H"], fit.values["H"], strict=True)) == {text: pytest.approx(4), "A\\": 1}
    assert "raise SystemExit" in ast.get_docstring(ast.parse((tmp_path / "module.py").read_text(encoding="utf-8")))


def test_an_output_needs_a_known_ending_and_a_folder(tmp_path):
    problem = curve(np.random.default_rng(0)).problem
    with pytest.raises(InputError, match=r"Use \.py or \.c"):
        problem.generate(tmp_path / "module.f90")
    with pytest.raises(InputError, match="cannot be written"):
        problem.generate(tmp_path / "absent" / "module.py")
    assert not list(tmp_path.iterdir())
