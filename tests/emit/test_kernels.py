"""Generated kernels against SymPy's derivatives, evaluated with 30 digits."""

import random

import numpy as np
import pytest
import sympy as sp

from symadj import Problem, Table

a, b, t = sp.symbols("a b t", real=True)
UNARY = [sp.sin, sp.cos, sp.tan, sp.cot, sp.atan, sp.sinh, sp.cosh, sp.tanh, sp.exp, sp.Abs]
WRITTEN = {
    "asin(a*t/4) + acos(b*t/5)": sp.asin(a * t / 4) + sp.acos(b * t / 5),
    "log(a*t) - log10(b + t)": sp.log(a * t) - sp.log(b + t) / sp.log(10),
    "hypot(a - t, b, 2) * atan2(a, b - t)": sp.sqrt((a - t) ** 2 + b**2 + 4) * sp.atan2(a, b - t),
    "t^a + b^t + a^b + (a*t)^-2.5 + b^17 + a^(1/3)": t**a
    + b**t
    + a**b
    + (a * t) ** sp.Rational(-5, 2)
    + b**17
    + sp.cbrt(a),
    "-a^2 - (b - t) - a/b/t + a/(b/t) + 2^-a": -(a**2) - (b - t) - a / b / t + a / (b / t) + 2**-a,
    "wrap(a*t + 7) + b*180*deg + 1/2*a": a * t + 7 - 2 * sp.pi + b * sp.pi + a / 2,
    "3*sqrt(a^2*2 + (b/4)^2)/5": 3 * sp.sqrt(2 * a**2 + b**2 / 16) / 5,
}


def drawn(rng, depth):
    if not depth:
        return rng.choice([a, b, t, a * t, b - t / 3, a + sp.Rational(7, 10)])
    left, right = drawn(rng, depth - 1), drawn(rng, depth - 1)
    return rng.choice([left + right, left * right, left / (1 + right**2), rng.choice(UNARY)(left / 3) - right])


def test_values_and_jacobians(backend):
    rng = random.Random(5)
    given = [*WRITTEN, *(f(a * t / 2) * b for f in UNARY), *(drawn(rng, 3) for _ in range(15))]
    exact = [WRITTEN.get(each, each) for each in given]
    names = [f"l{i}" for i in range(len(given))]
    equations = [
        f"{l} = {e}" if isinstance(e, str) else sp.Eq(sp.Symbol(l), e) for l, e in zip(names, given, strict=True)
    ]
    rows = {"t": [0.3, 0.9, 1.7], **dict.fromkeys(names, np.zeros(3))}
    table = Table(rows, observations={name: {} for name in names}, equations=equations)
    evaluator = Problem(unknowns={a: 1, b: 1}, tables={"rows": table}).compile(backend)
    found = np.c_[evaluator.residuals([0.8, 1.3], rows=rows), evaluator.jacobian([0.8, 1.3], rows=rows)]
    expected = [
        [float(part.evalf(30, subs={a: 0.8, b: 1.3, t: row})) for part in (each, each.diff(a), each.diff(b))]
        for each in exact
        for row in rows["t"]
    ]
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("copies", [(), (3,)])
def test_a_power_law_passes_through_the_origin(backend, copies):
    x = np.arange(5.0)
    rows = {"x": x, "y": np.broadcast_to(2 * x**1.5, (*copies, 5))}
    table = Table(columns=["x", "y"], observations={"y": {}}, equations=["y = a*x^b"])
    fit = Problem(unknowns={a: 1, b: 1.2}, tables={"rows": table}).compile(backend).adjust(rows=rows)
    np.testing.assert_allclose(fit.values["b"], 1.5, rtol=1e-12)


def test_names_that_python_and_c_own(backend):
    names = [
        "np",
        "int",
        "double",
        "lane",
        "at",
        "t1",
        "sums",
        "class",
        "l",
        "l_",
        "ﬁ",
        "fi",
        "α",
        "u03b1",
        "errors",
        "NAN",
    ]
    values = {name: float(i + 1) for i, name in enumerate(names)}
    equation = "y = x*(" + " + ".join(f"{name}*2^{i}" for i, name in enumerate(names)) + ")"
    table = Table(columns=["y"], observations={"y": {}}, equations=[equation])
    evaluator = Problem(constants=values, unknowns={"x": {}}, tables={'a"""*/ b\\': table}).compile(backend)
    total = sum(value * 2**i for i, value in enumerate(values.values()))
    fit = evaluator.adjust(**{'a"""*/ b\\': {"y": [[total, total], [2 * total, 4 * total]]}})
    np.testing.assert_allclose(fit.values["x"], [1, 3], rtol=1e-14)
