"""The one table of functions: all that any stage knows about an operation other than + - * / and the sign.

A spelling is a format of the operands, each any expression, and binds like a call. Outside its domain a function is
NaN in every language, never complex. Where a language lacks one, the entry has a helper: source that a printer puts
beside its code, and gets from `helpers_for`.
"""

import functools
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from symadj.declare.language.expression import ONE, TWO, ZERO, Expr, node, number

LANGUAGES = ("numpy", "c", "octave", "rust", "latex")
PI = node("constant", data="pi")
# The mark in where(a < b, yes, no) -> the function of (a, b, yes, no) that stands for it.
CHOICES = {"<": "if_less", "<=": "if_at_most", ">": "if_greater", ">=": "if_at_least", "==": "if_equal"}
MARKS = {name: mark for mark, name in CHOICES.items()}
_CASES = r"\begin{{cases}} {2} & \text{{if }} {0} < {1} \\ {3} & \text{{otherwise}} \end{{cases}}"
# (adjoint, the call, its arguments) -> the adjoint times the derivative by one argument
Rule = Callable[..., Expr]
Spelling = str | tuple[str, str]  # a format, or a format and its helper


@dataclass(frozen=True)
class Operation:
    """`rules` has one derivative for each argument. `sympy` is SymPy's name, or "". `domain` is in words, or "".

    A function that is "odd" is so in its first argument, and one that is "even" in each. `period` is 0 for none.
    """

    name: str
    rules: tuple[Rule, ...]
    domain: str
    sympy: str
    spelling: Mapping[str, str]
    helper: Mapping[str, str]
    parity: str
    period: float
    for_users: bool
    chains: bool  # it takes further arguments, and is then nested

    @property
    def arity(self) -> int:
        return len(self.rules)

    @property
    def vanishes(self) -> bool:
        """Whether it is 0 at 0, and grows from there as its argument does."""
        return self.name in ("expm1", "log1p") or (self.parity == "odd" and self.name not in ("cot", "sign", "atan2"))


def _entry(
    name: str,
    *rules: Rule,
    domain: str = "",
    sympy: str | None = None,
    parity: str = "",
    period: float = 0.0,
    for_users: bool = True,
    chains: bool = False,
    **given: Spelling,
) -> Operation:
    """In a language that is not given, and in SymPy, the function goes by its own name."""
    operands = ", ".join(["{}"] * len(rules))
    spelling = {each: f"{prefix}{name}({operands})" for each, prefix in _PREFIXES.items()}
    spelling["latex"] = _typeset(rf"\operatorname{{{name}}}", len(rules))
    spelling |= {each: how if isinstance(how, str) else how[0] for each, how in given.items()}
    helper = {each: how[1] for each, how in given.items() if not isinstance(how, str)}
    sympy = name if sympy is None else sympy
    return Operation(name, rules, domain, sympy, spelling, helper, parity, period, for_users, chains)


_PREFIXES = {"numpy": "np.", "c": "", "octave": "", "rust": "f64::"}
_HELPER_FORMS = {
    "numpy": ("{}", "def {name}({parameters}):\n    return {body}\n"),
    "c": ("double {}", "static inline double {name}({parameters}) {{ return {body}; }}\n"),
    "octave": ("{}", "function y = {name}({parameters})\n  {body};\nend\n"),
    "rust": ("{}: f64", "fn {name}({parameters}) -> f64 {{\n    {body}\n}}\n"),
}


def _helped(name: str, parameters: str, **bodies: str) -> dict[str, Any]:
    """Spellings as calls of a helper with this name, and these bodies. Each letter of `parameters` is one."""
    call, found = f"{name}({', '.join('{}' for _ in parameters)})", {}
    for language, body in bodies.items():
        parameter, form = _HELPER_FORMS[language]
        found[language] = (
            call,
            form.format(name=name, parameters=", ".join(map(parameter.format, parameters)), body=body),
        )
    return found


def _typeset(operator: str, arity: int = 1) -> str:
    return operator.replace("{", "{{").replace("}", "}}") + rf"\left({', '.join(['{}'] * arity)}\right)"


def _real(call: str) -> Spelling:
    """For Octave, which leaves the real numbers where the other languages give NaN."""
    return f"real_or_nan({call})", _helped("real_or_nan", "z", octave="y = real(z);\n  y(imag(z) ~= 0) = NaN")[
        "octave"
    ][1]


def _from_libm(name: str) -> dict[str, Any]:
    """For a function that C has, and that NumPy and Rust lack."""
    numpy = f"def {name}(x):\n    import math\n\n    return np.vectorize(math.{name}, otypes=[float])(x)\n"
    rust = f'extern "C" {{\n        fn {name}(x: f64) -> f64;\n    }}\n    unsafe {{ {name}(x) }}'
    return {"numpy": (f"{name}({{}})", numpy), **_helped(name, "x", rust=rust)}


def _extreme(name: str, helper: str, beats: str) -> Operation:
    """C, Octave and Rust would pass over a NaN. At a tie each argument has half the derivative."""

    def share(adjoint: Expr, lead: Expr) -> Expr:
        return adjoint * ((ONE + node("sign", lead) if beats == ">" else ONE - node("sign", lead)) / TWO)

    return _entry(
        name,
        lambda d, _, a, b: share(d, a - b),
        lambda d, _, a, b: share(d, b - a),
        sympy=name.title(),
        chains=True,
        numpy=f"np.{name}imum({{}}, {{}})",
        latex=_typeset("\\" + name, 2),
        **_helped(
            helper,
            "ab",
            c=f"((a {beats} b) | (a != a)) ? a : b",
            octave=f"y = {name}(a, b);\n  y(isnan(a) | isnan(b)) = NaN",
            rust=f"if a {beats} b || a.is_nan() {{ a }} else {{ b }}",
        ),
    )


def _choice(mark: str, opposite: str, latex: str) -> Operation:
    """where(u < v, a, b) as a function of these four. `opposite` is the other case, which like it fails for a NaN."""
    name, holds = CHOICES[mark], f"u {mark} v"
    fails = [f"u {each} v" for each in opposite.split()]
    on_arrays = fails[0] if len(fails) == 1 else " | ".join(f"({each})" for each in fails)
    return _entry(
        name, _flat, _flat,
        lambda d, _, u, v, *__: node(name, u, v, d, ZERO),
        lambda d, _, u, v, *__: node(name, u, v, ZERO, d),
        sympy="", for_users=False,
        latex=_CASES.replace("<", latex),
        **_helped(
            name, "uvab",
            numpy=f"np.where({holds}, a, np.where({on_arrays}, b, np.nan))",
            c=f"{holds} ? a : {' || '.join(fails)} ? b : NAN",
            octave="none = zeros(size(u + v + a + b));\n  u = u + none;\n  a = a + none;\n  y = b + none;\n"
            f"  y({holds}) = a({holds});\n  y(isnan(u) | isnan(v)) = NaN",
            rust=f"if {holds} {{ a }} else if {' || '.join(fails)} {{ b }} else {{ f64::NAN }}",
        ),
    )  # fmt: skip


def _sinc_slope(adjoint: Expr, value: Expr, x: Expr) -> Expr:
    """Near 0 the closed form loses its digits, and the series takes over."""
    series = ONE
    for divisor in (130, 88, 54, 28, 10):
        series = ONE - x**TWO / number(divisor) * series
    closed = (node("cos", x) - value) / (x + node("is_zero", x))
    return adjoint * node("if_negative", x**TWO - number(Fraction(1, 16)), -(x / number(3) * series), closed)


def _bell(x: Expr) -> Expr:
    return TWO / node("sqrt", PI) * node("exp", -(x**TWO))


def _flat(*_: Expr) -> Expr:
    return ZERO


_ENTRIES = [
    _entry("sin", lambda d, _, x: d * node("cos", x), parity="odd", period=math.tau, latex=_typeset(r"\sin")),
    _entry("cos", lambda d, _, x: -(d * node("sin", x)), parity="even", period=math.tau, latex=_typeset(r"\cos")),
    _entry("tan", lambda d, _, x: d / node("cos", x) ** TWO, parity="odd", period=math.pi, latex=_typeset(r"\tan")),
    _entry(
        "cot", lambda d, _, x: -(d / node("sin", x) ** TWO), parity="odd", period=math.pi, domain="x != 0",
        numpy="(1/np.tan({}))", c="(1/tan({}))", rust="f64::recip(f64::tan({}))", latex=_typeset(r"\cot"),
    ),
    _entry(
        "asin", lambda d, _, x: d / node("sqrt", ONE - x**TWO), parity="odd", domain="-1 <= x <= 1",
        numpy="np.arcsin({})", octave=_real("asin({})"), latex=_typeset(r"\arcsin"),
    ),
    _entry(
        "acos", lambda d, _, x: -(d / node("sqrt", ONE - x**TWO)), domain="-1 <= x <= 1",
        numpy="np.arccos({})", octave=_real("acos({})"), latex=_typeset(r"\arccos"),
    ),
    _entry("atan", lambda d, _, x: d / (ONE + x**TWO), parity="odd", numpy="np.arctan({})", latex=_typeset(r"\arctan")),
    _entry(
        "atan2",
        lambda d, _, y, x: d / node("hypot", y, x) ** TWO * x,
        lambda d, _, y, x: -(d / node("hypot", y, x) ** TWO * y),
        parity="odd", numpy="np.arctan2({}, {})",
    ),
    _entry("sinh", lambda d, _, x: d * node("cosh", x), parity="odd", latex=_typeset(r"\sinh")),
    _entry("cosh", lambda d, _, x: d * node("sinh", x), parity="even", latex=_typeset(r"\cosh")),
    _entry("tanh", lambda d, _, x: d / node("cosh", x) ** TWO, parity="odd", latex=_typeset(r"\tanh")),
    _entry("asinh", lambda d, _, x: d / node("sqrt", x**TWO + ONE), parity="odd", numpy="np.arcsinh({})"),
    _entry(
        "acosh", lambda d, _, x: d / node("sqrt", x**TWO - ONE), domain="x >= 1",
        numpy="np.arccosh({})", octave=_real("acosh({})"),
    ),
    _entry(
        "atanh", lambda d, _, x: d / (ONE - x**TWO), parity="odd", domain="-1 < x < 1",
        numpy="np.arctanh({})", octave=_real("atanh({})"),
    ),
    _entry("exp", lambda d, value, _: d * value, latex=_typeset(r"\exp")),
    _entry("expm1", lambda d, _, x: d * node("exp", x), rust="f64::exp_m1({})"),
    _entry(
        "log", lambda d, _, x: d / x, domain="x > 0",
        octave=_real("log({})"), rust="f64::ln({})", latex=_typeset(r"\ln"),
    ),
    _entry(
        "log10", lambda d, _, x: d / (x * node("log", number(10))), domain="x > 0",
        octave=_real("log10({})"), latex=_typeset(r"\lg"),
    ),
    _entry("log1p", lambda d, _, x: d / (ONE + x), domain="x > -1", octave=_real("log1p({})"), rust="f64::ln_1p({})"),
    _entry(
        "sqrt", lambda d, value, _: d * (ONE / TWO) / value, domain="x >= 0",
        octave=_real("sqrt({})"), latex=r"\sqrt{{{}}}",
    ),
    _entry(
        "hypot", lambda d, value, x, _: d / value * x, lambda d, value, _, y: d / value * y,
        parity="even", chains=True,
    ),
    _entry("erf", lambda d, _, x: d * _bell(x), parity="odd", **_from_libm("erf")),
    _entry("erfc", lambda d, _, x: -(d * _bell(x)), **_from_libm("erfc")),
    _entry(
        "sinc", _sinc_slope, parity="even",
        **_helped(
            "sine_ratio", "x",
            numpy="np.sin(x) / (x + np.equal(x, 0)) + np.equal(x, 0)",
            c="x == 0 ? 1.0 : sin(x) / x",
            octave="y = sin(x) ./ x;\n  y(x == 0) = 1",
            rust="if x == 0.0 { 1.0 } else { x.sin() / x }",
        ),
    ),
    _entry(
        "abs", lambda d, _, x: d * node("sign", x), parity="even", sympy="Abs",
        c="fabs({})", latex=r"\left|{}\right|",
    ),
    _entry(
        "sign", _flat, parity="odd",
        **_helped("sign_of", "x", c="x > 0 ? 1.0 : x < 0 ? -1.0 : x", rust="if x == 0.0 { x } else { x.signum() }"),
    ),
    _extreme("min", "lesser", "<"),
    _extreme("max", "greater", ">"),
    _entry(
        "wrap", lambda d, *_: d, sympy="", parity="odd", period=math.tau,
        **_helped("wrapped", "x", numpy="x - 2 * np.pi * np.rint(x * (0.5 / np.pi))"),
        **_helped(
            "wrap_angle", "x",
            c=f"x - {math.tau} * rint(x * (1 / {math.tau}))",
            octave="y = x - 2*pi*round(x/(2*pi))",
            rust="x - std::f64::consts::TAU * (x / std::f64::consts::TAU).round()",
        ),
    ),
    _entry(
        "pow",
        lambda d, _, x, y: d * y * x ** (y - ONE),
        # Where the base is 0 the power is 0 for every positive exponent, and so is this derivative.
        lambda d, value, x, _: d * (value * node("log", x + node("is_zero", x))),
        domain="x >= 0, or a whole y", sympy="Pow", for_users=False,
        numpy="np.power({}, {})", octave=_real("power({}, {})"), rust="f64::powf({}, {})",
        latex=r"\left({}\right)^{{{}}}",
    ),
    # In a sigma or a weight: an observation at its adjusted value, which is not differentiated.
    _entry(
        "adjusted", _flat, sympy="", for_users=False,
        numpy="({})", c="({})", octave="({})", rust="({})", latex=r"\widehat{{{}}}",
    ),
    _choice("<", ">=", "<"),
    _choice("<=", ">", r"\leq"),
    _choice(">", "<=", ">"),
    _choice(">=", "<", r"\geq"),
    _choice("==", "< >", "="),
    # Guards for special points. A formula shows the general case: is_zero as 0, and if_negative as its last operand.
    _entry(
        "is_zero", _flat, sympy="", for_users=False, latex=r"\left[{} = 0\right]",
        **_helped(
            "is_zero", "x",
            numpy="np.equal(x, 0) * 1.0", c="x == 0 ? 1.0 : 0.0", octave="y = double(x == 0)",
            rust="if x == 0.0 { 1.0 } else { 0.0 }",
        ),
    ),
    _entry(
        "if_negative",
        _flat,
        lambda d, _, x, *__: node("if_negative", x, d, ZERO),
        lambda d, _, x, *__: node("if_negative", x, ZERO, d),
        sympy="", for_users=False, latex=r"\left({1} \text{{ if }} {0} < 0 \text{{, else }} {2}\right)",
        **_helped(
            "if_negative", "xab",
            numpy="np.where(x < 0, a, b)",
            c="x < 0 ? a : b",
            octave="none = zeros(size(x + a + b));\n  a = a + none;\n  y = b + none;\n  y(x < none) = a(x < none)",
            rust="if x < 0.0 { a } else { b }",
        ),
    ),
    _entry(
        "unless_zero", _flat, lambda d, _, x, __: node("unless_zero", x, d),
        sympy="", for_users=False, latex=r"\left({1} \text{{ unless }} {0} = 0\right)",
        **_helped(
            "unless_zero", "xa",
            numpy="np.where(x == 0, 0.0, a)",
            c="x == 0 ? 0.0 : a",
            octave="y = a + zeros(size(x));\n  y(x == zeros(size(y))) = 0",
            rust="if x == 0.0 { 0.0 } else { a }",
        ),
    ),
    _entry(  # x, with -0 made 0
        "unsigned", lambda d, *_: d, sympy="", parity="odd", for_users=False, latex="{}",
        numpy="({} + 0.0)", c="({} + 0.0)", octave="({} + 0)", **_helped("unsigned_zero", "x", rust="x + 0.0"),
    ),
    # Guards against overflow, with a literal c. Derivatives take min(x, c) as x, and max(x - c, 0) as a constant.
    _entry(
        "capped", lambda d, *_: d, _flat, sympy="", parity="odd", for_users=False,
        numpy="np.minimum({}, {})", latex=_typeset(r"\min", 2),
        **_helped("capped", "xc", c="x > c ? c : x", octave="y = x;\n  y(x > c) = c", rust="if x > c { c } else { x }"),
    ),
    _entry(
        "excess", _flat, _flat, sympy="", for_users=False, latex=r"\max\left({} - {}, 0\right)",
        **_helped(
            "excess", "xc",
            numpy="np.fmax(x - c, 0.0)", c="x > c ? x - c : 0.0", octave="y = max(x - c, 0)", rust="(x - c).max(0.0)",
        ),
    ),
]  # fmt: skip

FUNCTIONS = {each.name: each for each in _ENTRIES}
USERS_FUNCTIONS = {each.name: each for each in _ENTRIES if each.for_users}
_ARITHMETIC = {"add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide, "neg": np.negative}


def spellings(language: str) -> dict[str, str]:
    return {name: each.spelling[language] for name, each in FUNCTIONS.items()}


def helpers_for(operations: Iterable[str], language: str) -> list[str]:
    """The definitions that code with these operations needs, each once."""
    used = set(operations)
    return list(dict.fromkeys(e.helper[language] for e in _ENTRIES if e.name in used and language in e.helper))


def names_called(language: str) -> set[str]:
    """The names that spellings call, which no variable may hide."""
    return {name for each in spellings(language).values() for name in re.findall(r"(?<![\w.:])(\w+)\(", each)}


def is_operation(op: str) -> bool:
    return op in FUNCTIONS or op in _ARITHMETIC


@functools.cache
def numerical(op: str) -> Callable[..., Any]:
    """Arithmetic or a function, on numbers and arrays. It runs the NumPy spelling, so that the two cannot differ."""
    if op in _ARITHMETIC:
        return _ARITHMETIC[op]
    parameters, namespace = "wxyz"[: FUNCTIONS[op].arity], dict[str, Any](np=np)
    call = FUNCTIONS[op].spelling["numpy"].format(*parameters)
    exec("".join(helpers_for([op], "numpy")) + f"def call({', '.join(parameters)}): return {call}", namespace)
    return namespace["call"]
