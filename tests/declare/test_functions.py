"""Each entry of the table of functions, against mpmath, in every language and every product."""

import math
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import mpmath
import numpy as np
import pytest
import sympy
from support.plain_drivers import DRIVERS, Call
from support.standalone_driver import Built

from symadj import Function, Observation, Problem, Table
from symadj.declare.language.functions import FUNCTIONS, LANGUAGES, USERS_FUNCTIONS, helpers_for, numerical

# A new function needs a line here: what it means, and where to try it.
MEANINGS = {
    **{name: (getattr(mpmath, name), 0.3) for name in ("sin", "cos", "tan", "cot", "asin", "acos", "atan", "sinh")},
    **{name: (getattr(mpmath, name), 0.3) for name in ("cosh", "tanh", "asinh", "atanh", "exp", "expm1", "log")},
    **{name: (getattr(mpmath, name), 0.3) for name in ("log10", "log1p", "sqrt", "erf", "erfc", "sinc", "sign")},
    "acosh": (mpmath.acosh, 1.3),
    "atan2": (mpmath.atan2, 0.3, -0.7),
    "hypot": (mpmath.hypot, 0.3, -0.7),
    "abs": (abs, -0.3),
    "min": (min, 0.3, -0.7),
    "max": (max, 0.3, -0.7),
    "wrap": (lambda x: x - 2 * mpmath.pi * mpmath.nint(x / (2 * mpmath.pi)), 7.0),
}
NAMES = list(USERS_FUNCTIONS)
TRIED = [
    (-2.5, 0.5, 3.0, math.nan),
    (0.0, 0.0, 1.0, 4.0),
    (0.4, -1.5, 2.0, 4.0),
    (1.7, 2.0, -1.0, 4.0),
    (math.nan, 1.5, 1.0, 4.0),
    (2.0, math.nan, 1.0, 4.0),
]


def expected(name):
    """The value, and its standard error where the arguments have 1 and 2."""
    meaning, *at = MEANINGS[name]
    slopes = [mpmath.diff(meaning, at, [int(i == j) for j in range(len(at))]) for i in range(len(at))]
    return float(meaning(*at)), math.hypot(*((1 + i) * each for i, each in enumerate(slopes)))


def problem_of(*names):
    observations, functions = {}, {}
    for name in names:
        own = {f"{name}_{i}": Observation(value, sigma=1 + i) for i, value in enumerate(MEANINGS[name][1:])}
        observations |= own
        functions[f"f_{name}"] = Function(f"{name}({', '.join(own)})")
    return Problem(observations=observations, functions=functions)


@pytest.mark.parametrize("backend", ["numpy", "c", "module", "stand-alone"])
def test_value_and_derivative_in_every_back_end(backend, tmp_path):
    if backend in ("c", "stand-alone") and not shutil.which("gcc"):
        pytest.skip("needs gcc")
    problem = problem_of(*NAMES)
    if backend == "stand-alone":
        found = {name: (e["value"], e["sigma"]) for name, e in Built(problem, tmp_path).adjust()["entries"].items()}
    else:
        if backend == "module":
            problem.generate(tmp_path / "fit.py")
        fit = (
            runpy.run_path(tmp_path / "fit.py")["adjust"]() if backend == "module" else problem.adjust(backend=backend)
        )
        found = {name: (fit.values[name], fit.sigmas[name]) for name in fit.values}
    for name in NAMES:
        assert found[f"f_{name}"] == pytest.approx(expected(name), rel=1e-12), name


@pytest.mark.parametrize("suffix", [".py", *DRIVERS])
def test_value_and_derivative_in_plain_code(suffix, tmp_path):
    problem, path = problem_of(*NAMES), tmp_path / f"every{suffix}"
    if suffix == ".py":
        problem.generate(path, plain=True)
        fit = runpy.run_path(path)["adjust"]()
        found = {name: (fit.values[name], fit.sigmas[name]) for name in fit.values}
    else:
        tool, run = DRIVERS[suffix]
        if not shutil.which(tool):
            pytest.skip(f"needs {tool}")
        call = Call(problem, {}, path)
        results = {(port.kind, port.name): x[0] for port, x in call.read(run([call], tmp_path)[0])[1].items()}
        found = {name: (x, results["sigma", name]) for (kind, name), x in results.items() if kind == "value"}
    for name in NAMES:
        assert found[f"f_{name}"] == pytest.approx(expected(name), rel=1e-12), name


@pytest.mark.parametrize("name", [each for each in NAMES if each not in ("sign", "wrap")])
def test_a_curve_is_fitted_derived_and_set_out(name, tmp_path):
    meaning, first, *others = MEANINGS[name]
    others = [1.0] if name == "min" else others
    call = f"{name}({', '.join(['k*t', *map(str, others)])})"
    t = np.array([0.9, 1.0, 1.1])
    y = np.array([float(meaning(first * each, *others)) for each in t]) + 1e-4 * np.array([1, -2, 1])
    rows = Table({"t": t, "y": y}, observations={"y": Observation(sigma=1e-4)}, equations=[f"y = {call}"])
    problem = Problem(
        unknowns={"k": 1.01 * first}, tables={"rows": rows}, functions={"f": call.replace("k*t", str(first)) + "*k"}
    )
    assert problem.adjust().values["k"] == pytest.approx(first, rel=1e-3)
    assert f"{name}(" in str(problem.derive()) or name == "hypot"
    problem.worksheet(tmp_path / "sheet.tex")
    assert "The coefficient table" in (tmp_path / "sheet.tex").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", NAMES)
def test_formula_and_worksheet(name, tmp_path):
    problem = problem_of(name)
    formulas = problem.derive()
    assert f"f_{name}" in str(formulas)
    problem.worksheet(tmp_path / "sheet.tex")
    typeset = FUNCTIONS[name].spelling["latex"].format("@", "@").partition("@")[0]
    assert name == "hypot" or typeset in (tmp_path / "sheet.tex").read_text(encoding="utf-8")


def test_the_manuals_recipe_adds_a_function(tmp_path):
    root = Path(__file__).parents[2]
    if "logistic" in FUNCTIONS:
        pytest.skip("the recipe has been followed")
    entry, meaning = re.findall(r"```py\n(.*?)```", (root / "docs/architecture.md").read_text("utf-8"), re.DOTALL)
    for folder in ("symadj", "templates", "tests"):
        shutil.copytree(root / folder, tmp_path / folder)
    tests = "tests/declare/test_functions.py"
    for file, head, line in (
        ("symadj/declare/language/functions.py", "_ENTRIES = [\n", entry),
        (tests, "MEANINGS = {\n", meaning),
    ):
        (tmp_path / file).write_text((root / file).read_text("utf-8").replace(head, head + line, 1), "utf-8")
    command = [sys.executable, "-m", "pytest", tests, "-k", "logistic or every_back_end or plain_code"]
    run = subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": "."}, capture_output=True, text=True)
    assert run.returncode == 0 and " passed" in run.stdout, run.stdout


def test_the_way_in_from_sympy():
    x = sympy.Symbol("x")
    given = sympy.Max(x, 2 * x, sympy.erf(x)) + sympy.sinc(x) * sympy.Min(sympy.erfc(x), sympy.asinh(x))
    assert Problem(observations={x: 0.7}, functions={"f": given}).adjust().values["f"] == pytest.approx(
        given.subs(x, 0.7)
    )


@pytest.mark.parametrize("x", [0, 1e-9, 1e-3, 0.2499, 0.2501])
def test_the_slope_of_sinc_keeps_its_digits(x):
    result = Problem(observations={"x": Observation(x, sigma=1)}, functions={"f": "sinc(x)"}).adjust()
    with mpmath.workdps(50):
        assert result.sigmas["f"] == pytest.approx(float(-mpmath.diff(mpmath.sinc, x)), rel=1e-13, abs=1e-40)


PROGRAMS = {  # the tool, how to write NaN and to print a value, the file, and the commands
    "c": ("gcc", "NAN", 'printf("%.17g\\n", {});', "#include <math.h>\n#include <stdio.h>\n{}int main(void) {{{}}}"),
    "octave": ("octave", "NaN", 'printf("%.17g\\n", {});', "1;\n{}{}"),
    "rust": ("rustc", "f64::NAN", 'println!("{{:e}}", {});', "{}fn main() {{{}}}"),
}


@pytest.mark.parametrize("language", PROGRAMS)
def test_the_languages_agree_also_outside_the_domain(language, tmp_path):
    tool, nan, line, form = PROGRAMS[language]
    if not shutil.which(tool):
        pytest.skip(f"needs {tool}")
    calls = [(each, at[: each.arity]) for each in FUNCTIONS.values() for at in TRIED]
    calls = [(each, at) for each, at in calls if each.name != "capped" or not math.isnan(at[1])]  # a literal
    texts = [each.spelling[language].format(*(f"{x} + 0.0".replace("nan", nan) for x in at)) for each, at in calls]
    source = tmp_path / {"c": "all.c", "octave": "every.m", "rust": "all.rs"}[language]
    source.write_text(form.format("".join(helpers_for(FUNCTIONS, language)), "\n".join(map(line.format, texts))))
    if language != "octave":
        subprocess.run([tool, source, "-o", tmp_path / "all", "-lm"], check=True, capture_output=True)
    command = [tool, "-qf", source] if language == "octave" else [tmp_path / "all"]
    printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()
    with np.errstate(all="ignore"):
        for (each, at), text in zip(calls, printed, strict=True):
            assert float(text) == pytest.approx(float(numerical(each.name)(*at)), rel=1e-13, nan_ok=True), (
                each.name,
                at,
            )
    assert all(set(each.spelling) == set(LANGUAGES) for each in FUNCTIONS.values())
