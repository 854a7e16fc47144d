"""Limits and far rows, against mpmath with numbers that neither overflow nor cancel."""

import shutil

import mpmath
import numpy as np
import pytest
import sympy

from symadj import Problem
from symadj.declare.language.expression import walk
from symadj.declare.model.build import build
from symadj.lower.program import lower

A, B = 1.3, 0.7
AT_ZERO = [
    "sqrt(2*a*x) + b",
    "a*exp(-(x/a)^b)",
    "a*(1 - exp(-a*x))^b",
    "a/(1 + (a/x)^b)",
    "a/(1 + a*x^-b)",
    "a/(1 + exp(-b*(log(x) - a)))",
    "a*x^b/(a^b + x^b)",
    "a*exp(-b/x)",
    "sqrt(a*(x - 2)^2) + (b*(2 - x))^a",
    "a*exp(-b/x)/x^1.5",
    "a*erfc(1/(2*sqrt(b*x)))",
    "a*(sin(b*x)/(b*x))^2",
    "a*sin(b*x)/x",
    "sin(a*x)/sin(b*x)",
    "a*(1 - exp(-b*x))/(b*x)",
    "a*x/(exp(b*x) - 1)",
    "a*(1 - cos(b*x))/x^2",
    "log(1 + a*x)/(b*x)",
    "a*x*log(b*x)",
    "a/x^5/(exp(b/x) - 1)",
    "a/x*exp(-(log(x) - b)^2)",
    "sqrt(a*x + b*x^2)",
    "hypot(a*x, b*sin(x))",
    "a*atan(b/x)",
]
FAR = [
    "a/(1 + exp(-b*(x - a)))",
    "a/(1 + a*exp(b*x))^2",
    "a*exp(b*x)/(1 + exp(b*x))",
    "a*exp(b*x)/(exp(b*x) - 1)^2",
    "exp(a*x)/(exp(a*x) + exp(b*x) + 2)",
    "(exp(b*x) - exp(-b*x))/(exp(b*x) + exp(-b*x))*a",
    "a*log(1 + exp(b*x))",
    "a*log1p(a*exp(b*x))",
    "log10(1 + exp(a*x) + b*exp(b*x))",
    "a/(1 + exp(b*x))^(1/(900*a))",
    "a*exp(-a*exp(b*x))",
    "a/cosh(b*x)^2",
    "a*x^3/expm1(b*x)",
]


def keys(expression, rows=()):
    return {
        "observations": {"a": {"value": A, "sigma": 1}, "b": {"value": B, "sigma": 2}},
        "tables": {"t": {"data": "x\n" + "\n".join(map(str, rows or [1])), "functions": {"f": expression}}},
    }


def reference(expression, x):
    function = sympy.lambdify(sympy.symbols("a b x"), expression.replace("^", "**"), [vars(mpmath)])
    with mpmath.workdps(250):
        at = mpmath.mpf(A), mpmath.mpf(B), mpmath.mpf(x or "1e-60")
        slopes = [mpmath.diff(function, at, order) for order in ((1, 0, 0), (0, 1, 0))]
        return float(function(*at)), float(mpmath.hypot(slopes[0], 2 * slopes[1]))


@pytest.mark.parametrize("backend", ["numpy", "c"])
def test_values_and_derivatives(backend):
    if backend == "c" and not shutil.which("gcc"):
        pytest.skip("needs gcc")
    wrong = []
    for expressions, rows in ((AT_ZERO, [0, 0.4, 2]), (FAR, [-5000, -1020, -600, -3, 0.5, 300, 600, 1010, 1020, 5000])):
        declared = keys("", rows)
        declared["tables"]["t"]["functions"] = {f"f{i}": each for i, each in enumerate(expressions)}
        result = Problem(**declared).adjust(backend=backend)
        for i, expression in enumerate(expressions):
            expected = np.array([reference(expression, x) for x in rows])
            found = np.column_stack([result.values[f"f{i}"], result.sigmas[f"f{i}"]])
            wrong += [(expression, found - expected)] * (found != pytest.approx(expected, rel=1e-10, abs=1e-11))
    assert not wrong


@pytest.mark.parametrize("expression", ["a/x + b", "a*log(x) + b", "sin(a*x)/x^2", "cos(a*x)/x", "exp(b/x)/x"])
def test_what_has_no_limit_stays_undefined(expression):
    assert np.isnan(Problem(**keys(expression, [0])).adjust().values["f"]).all()


def test_a_distance_of_zero_has_no_standard_error():
    assert np.isnan(Problem(**keys("hypot(a - 1.3, x*(b - 0.7))")).adjust().sigmas["f"]).all()


@pytest.mark.parametrize("angle", ["sqrt(p^2 + q^2)", "hypot(p, q)"])
def test_a_rotation_by_nothing(angle):
    result = Problem(
        observations={"p": {"value": 0, "sigma": 1}, "q": {"value": 0, "sigma": 1}},
        definitions={"u": angle},
        functions={"axis": "2*cos(u) + 3*sin(u)*(p/u) + (1 - cos(u))*(q/u)^2", "ratio": "2 + 3*p*sin(u)/u"},
    ).adjust()
    assert [(result.values[f], result.sigmas[f]) for f in ("axis", "ratio")] == [pytest.approx((2, 3))] * 2


@pytest.mark.parametrize(
    "expression",
    [
        *("a + b*x", "a*exp(-b*x)", "a*exp(-x/b) + b*exp(-x/a)", "a*(1 - exp(-x/b))", "a/x + b", "a*x/(b + x)"),
        *("a*exp(-(x - a)^2/(2*b^2))", "a*exp(-0.5*((x - a)/b)^2)", "a/(b*sqrt(2*pi))*exp(-((x - a)/b)^2/2)"),
        *("hypot(x - a, b)", "sqrt((x - a)^2 + (x - b)^2) - b", "atan2(x - a, x - b)", "a*sin(b*x)"),
        *("a/(1 + ((x - a)/b)^2)", "a*exp(-b*x)*cos(a*x + b)"),
    ],
)
def test_plain_expressions_get_no_guard(expression):
    used = {e.op for each in lower(build(keys(expression)).model).routines for e in walk(each.results)}
    assert not used & {"unless_zero", "capped", "excess", "is_zero", "if_negative"}
