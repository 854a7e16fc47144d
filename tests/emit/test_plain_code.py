"""Plain code in all four languages is built, run, and held to `adjust`."""

import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import drawn_problems
from support.plain_drivers import DRIVERS, Call

import symadj
from symadj import Observation, Problem, Table, Unknown
from symadj.cli import main

EXAMPLES = Path(__file__).parents[2] / "examples"
SHAPES = [e for e in drawn_problems.SHAPES if e not in (drawn_problems.free_network, drawn_problems.full_covariance)]
T = np.linspace(0, 4, 12)


def example(name):
    return lambda: (symadj.load(EXAMPLES / f"{name}.toml"), {})


def drawn(shape, seed):
    def make():
        drawing = drawn_problems.drawn(shape, seed)
        inputs = drawing.data(with_gaps=seed == 1)
        drawing.inputs |= {table: inputs[table] for table in drawing.inputs if table}
        return drawing.problem(), inputs

    return make


def curve(equation, y, t=T, **unknowns):
    rows = Table({"t": t, "y": y}, observations={"y": Observation()}, equations=[equation])
    return Problem(unknowns=unknowns, tables={"rows": rows})


def awkward_names():
    names = ["lambda", "np", "total", "fn", "end", "i", "NAN", "σ", "double", "cost", "size"]
    text = " + ".join(f"{name}*sin({k + 1}*t)" for k, name in enumerate(names[1:4]))
    columns = {name: np.cos((k + 1) * T) for k, name in enumerate(names[4:])}
    columns |= {"t": T, "y": np.exp(-T) + 0.01 * np.sin(17 * T) + sum(columns.values())}
    equation = f"y = exp(-lambda*t) + {text} + {' + '.join(names[4:])}"
    return Problem(
        title='A "title" */ that \\ ends """ comments\n%{ ??/',
        unknowns={"lambda": 1.2, **dict.fromkeys(names[1:4], 0.1)},
        tables={"class": Table(columns, observations={"y": Observation()}, equations=[equation])},
    ), {}


def blank_amplitude():
    return curve("y = a*exp(-b*t)", 3 * np.exp(-0.7 * T) + 0.01 * np.sin(17 * T), a=Unknown(), b=1), {}


def indexed_offsets():
    columns = {"run": list("BACB") * 3, "t": T, "y": 2 * T + np.tile([1, 2, 3, 1], 3) + 0.01 * np.sin(17 * T)}
    rows = Table(columns, observations={"y": Observation()}, equations=["y = b*t + c[run]"])
    return Problem(unknowns={"b": Unknown(), "c": Unknown(indexed=True)}, tables={"rows": rows}), {}


def packed_angles():
    angles = {
        name: Observation(value, unit="ddd.mmss") for name, value in zip("abc", [50.1, 59.5959, 69.5007], strict=True)
    }
    return Problem(observations=angles, equations=["a + b + c = 180*deg"]), {"a": 50.1002}


SOUND = {path.stem.replace("-", "_"): example(path.stem) for path in sorted(EXAMPLES.glob("*.toml"))}
SOUND |= {f"{shape.__name__}{seed}": drawn(shape, seed) for shape in SHAPES for seed in (0, 1)}
SOUND |= {each.__name__: each for each in (awkward_names, blank_amplitude, indexed_offsets, packed_angles)}
FAILING = {
    "pivot": lambda: (curve("y = a + b*t", np.sin(T), t=np.full(12, 0.1), a=0, b=0), {}),
    "unsettled": lambda: (curve("y = sqrt(abs(a - 1))*t", -T, a=2), {}),
}


def assert_agrees(problem, inputs, values, sigmas, residuals, m0):
    expected = problem.adjust(inputs) if inputs else problem.adjust()
    assert (set(values), set(sigmas), set(residuals)) == tuple(map(set, (expected.values,) * 2 + (expected.residuals,)))
    np.testing.assert_allclose(m0, np.nan if expected.m0 is None else expected.m0, rtol=1e-6)
    for name, spec in problem.compile()._plan.estimated().items():
        scale = max(np.nanmax(expected.sigmas[name]), 1e-4)  # a constraint can leave it 0
        difference = np.asarray(values[name]) - expected.values[name]
        if spec.start == "orientation":
            difference = np.angle(np.exp(1j * difference * spec.factor)) / spec.factor
        np.testing.assert_array_equal(
            np.isnan(difference), np.isnan(np.broadcast_to(expected.values[name], difference.shape))
        )
        assert np.nanmax(np.abs(difference)) * spec.factor <= 1e-5 * scale * spec.error_factor, name
        np.testing.assert_allclose(sigmas[name], expected.sigmas[name], atol=1e-4 * scale, err_msg=name)
        if name in residuals:
            np.testing.assert_allclose(residuals[name], expected.residuals[name], atol=1e-4 * scale, err_msg=name)


def in_python(problem, folder):
    problem.generate(folder / "plain.py", plain=True)
    return runpy.run_path(str(folder / "plain.py"))["adjust"]


@pytest.mark.parametrize("name", SOUND)
def test_python(name, tmp_path):
    problem, inputs = SOUND[name]()
    fit = in_python(problem, tmp_path)(**{**problem._data, **inputs})
    assert fit.converged
    assert_agrees(problem, inputs, fit.values, fit.sigmas, fit.residuals, fit.m0)


@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: shape.__name__)
def test_a_batch_in_python(shape, tmp_path):
    drawing = drawn_problems.drawn(shape, 2)
    problem, inputs = drawing.problem(), drawing.data((2, 3))
    fit, expected = in_python(problem, tmp_path)(**inputs), problem.compile("numpy").adjust(**inputs)
    np.testing.assert_array_equal(fit.converged, np.ones((2, 3), bool), strict=True)
    for name, values in expected.values.items():
        assert fit.values[name].shape == fit.sigmas[name].shape == values.shape
        np.testing.assert_allclose(fit.values[name], values, atol=1e-5 * expected.sigmas[name].max(), rtol=1e-12)


def test_a_failure_in_python_is_no_number_and_spares_the_rest_of_its_batch(tmp_path):
    for make in FAILING.values():
        problem = make()[0]
        fit = in_python(problem, tmp_path)(**problem._data)
        assert not fit.converged
        assert np.isnan([fit.values["a"], fit.m0]).all()
    adjust, y = in_python(blank_amplitude()[0], tmp_path), 3 * np.exp(-0.7 * T)
    fit = adjust(rows={"t": T, "y": np.ma.masked_array([y, y], [T < 0, T > 3])})
    assert fit.converged.tolist() == [True, False]
    np.testing.assert_allclose(fit.values["b"], [0.7, np.nan])


@pytest.mark.parametrize("suffix", DRIVERS)
def test_other_languages(suffix, tmp_path):
    program, run = DRIVERS[suffix]
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    cases = {name: make() for name, make in (SOUND | FAILING).items() if name not in ("camera", "many_unknowns0")}
    calls = [Call(*case, tmp_path / f"{name}_plain{suffix}") for name, case in cases.items()]
    for (name, case), call, line in zip(cases.items(), calls, run(calls, tmp_path), strict=True):
        status, found = call.read(line)
        assert status == (name if name in FAILING else "converged"), name
        if name in SOUND:
            kinds = ("value", "sigma", "residual", "figure")
            *parts, figures = ({p.name: v if p.table else v[0] for p, v in found.items() if p.kind == k} for k in kinds)
            assert_agrees(*case, *parts, figures["m0"])


@pytest.mark.parametrize(("name", "most"), [("levelling-line", 30), ("stadia", 35), ("trilateration", 85)])
def test_the_function_is_short(name, most, tmp_path):
    assert main(["generate", str(EXAMPLES / f"{name}.toml"), "--plain", "-o", str(tmp_path / "plain.py")]) == 0
    function = (tmp_path / "plain.py").read_text().partition("def adjust")[2].partition("\n\n\n")[0]
    assert len([line for line in function.splitlines() if line.strip()]) <= most


def test_a_huge_sigma_under_a_condition_gets_a_warning(tmp_path):
    observations = {name: Observation(value=60, sigma=sigma) for name, sigma in zip("xyz", (1e8, 1, 1), strict=True)}
    with pytest.warns(RuntimeWarning, match="some sigma of x is so large"):
        Problem(observations=observations, equations=["x + y + z = 180"]).generate(tmp_path / "plain.py", plain=True)


def test_a_large_or_free_network_is_refused_with_a_pointer(tmp_path):
    lines = {"from": np.arange(300), "to": np.arange(1, 301) % 300, "h": np.zeros(300)}
    table = Table(lines, observations={"h": Observation()}, equations=["h = H[to] - H[from]"])
    for datum, reason in (({"fixed": {"0": 0}}, "too large"), ({"datum": True}, "datum is free")):
        problem = Problem(unknowns={"H": Unknown(indexed=True, **datum)}, tables={"lines": table})
        with pytest.raises(symadj.InputError, match=f"{reason}.*full module"):
            problem.generate(tmp_path / "plain.py", plain=True)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("page", ["README.md", "docs/plain-code.md"])
def test_the_manual_quotes_what_is_generated(page, tmp_path):
    blocks = dict(re.findall(r"^```(toml|text)\n(.*?)^```$", (EXAMPLES.parent / page).read_text("utf-8"), re.S | re.M))
    (tmp_path / "line.toml").write_text(blocks["toml"])
    symadj.load(tmp_path / "line.toml").generate(tmp_path / "line.py", plain=True)
    assert blocks["text"] in (tmp_path / "line.py").read_text()
