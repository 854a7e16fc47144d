"""From misleading starts, every path ends on the minimum that an independent computation finds, or says it fails."""

import runpy

import numpy as np
import pytest
from support.hard_starts import FAMILIES, faults

from symadj import NoSolutionError
from symadj.runtime.descent import generated, piecewise

each_family = pytest.mark.parametrize("name", FAMILIES)
SEEDS = (0, 2, 5)


def drawn(name):
    draws = [FAMILIES[name].draw(np.random.default_rng(seed)) for seed in SEEDS]
    rows = {column: np.array([each.columns[column] for each in draws]) for column in draws[0].columns}
    starts = {unknown: np.array([each.start[unknown] for each in draws], float) for unknown in draws[0].start}
    return draws, {"rows": rows, **starts}


def faults_of(draw, fit, pvv, problem=()):
    estimates = {n: (np.asarray(fit.values[n])[problem], np.asarray(fit.sigmas[n])[problem]) for n in draw.start}
    return faults(draw, pvv, estimates)


@each_family
def test_a_batch(name, backend):
    draws, inputs = drawn(name)
    fit = FAMILIES[name].problem().compile(backend).adjust(**inputs)
    assert [faults_of(draw, fit, fit.pvv[i], i) for i, draw in enumerate(draws)] == [[]] * len(draws)


@each_family
def test_a_generated_module_and_plain_code(name, tmp_path):
    (draws, inputs), problem = drawn(name), FAMILIES[name].problem()
    problem.generate(tmp_path / "module.py")
    problem.generate(tmp_path / "plain.py", plain=True)
    module, plain = (runpy.run_path(str(tmp_path / each))["adjust"](**inputs) for each in ("module.py", "plain.py"))
    for i, draw in enumerate(draws):
        assert faults_of(draw, module, module.pvv[i], i) == []
        assert not plain.converged[i] or faults_of(draw, plain, plain.m0[i] ** 2 * module.redundancy[i], i) == []


@each_family
def test_in_pieces_and_from_a_sample(name, monkeypatch):
    monkeypatch.setattr(generated, "FEWEST_LONG_ROWS", 1)
    monkeypatch.setattr(piecewise, "_thinned", lambda binding: binding)
    evaluator = FAMILIES[name].problem().compile("numpy")
    for draw in drawn(name)[0]:
        fit = evaluator.adjust(rows=draw.columns, **draw.start)
        assert faults_of(draw, fit, fit.pvv) == []


@pytest.mark.parametrize("name", [name for name, family in FAMILIES.items() if not family.constraints])
def test_a_stream(name):
    evaluator = FAMILIES[name].problem().compile("numpy")
    for draw in drawn(name)[0]:
        pieces = [{column: cells[half::2] for column, cells in draw.columns.items()} for half in (0, 1)]
        try:
            fit = evaluator.adjust(rows=pieces.copy, **draw.start)
        except NoSolutionError:
            continue
        assert faults_of(draw, fit, fit.pvv) == []
