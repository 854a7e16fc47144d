"""Complex arithmetic and functions as pairs of real expressions, with principal values.

A real number is one whose imaginary part is the literal 0, which the operators fold away.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

from symadj.declare.language.expression import ONE, TWO, ZERO, Expr, node, number
from symadj.declare.language.shapes.scalars import chosen, helper, length, literal, real_call, shared, sum_of_squares


@dataclass(frozen=True)
class Complex:
    re: Expr
    im: Expr = ZERO

    def __neg__(self) -> Complex:
        return Complex(-self.re, -self.im)

    def __add__(self, other: Complex) -> Complex:
        return Complex(self.re + other.re, self.im + other.im)

    def __sub__(self, other: Complex) -> Complex:
        return Complex(self.re - other.re, self.im - other.im)

    def __mul__(self, other: Complex) -> Complex:
        x, y = (self, other) if self._is_on_an_axis or other._is_on_an_axis else (self.named("z"), other.named("w"))
        if x == y:
            return Complex(sum_of_squares(x.re) - sum_of_squares(x.im), TWO * x.re * x.im)
        return Complex(x.re * y.re - x.im * y.im, x.re * y.im + x.im * y.re)

    def __truediv__(self, other: Complex) -> Complex:
        if other.im is ZERO:
            return Complex(self.re / other.re, self.im / other.re)
        if other.re is ZERO:
            return Complex(self.im / other.im, -self.re / other.im)
        other = other.named("w")
        return self * other.conjugate() / Complex(helper(sum_of_squares(other.re, other.im), "w", "abs2"))

    @property
    def _is_on_an_axis(self) -> bool:
        return ZERO in (self.re, self.im)

    def named(self, name: str, element: str = "") -> Complex:
        if self._is_on_an_axis:
            return Complex(shared(self.re, name, element), shared(self.im, name, element))
        re, im = (f"{element}_{part}".lstrip("_") for part in ("re", "im"))
        return Complex(shared(self.re, name, re), shared(self.im, name, im))

    def conjugate(self) -> Complex:
        return Complex(self.re, -self.im)

    def modulus(self) -> Expr:
        return length(self.re, self.im)

    def argument(self) -> Expr:
        """On the negative real axis it is +π, also where arithmetic has left the imaginary part as -0."""
        return node("atan2", real_call("unsigned", self.im), self.re)


UNIT, NOUGHT, IMAGINARY_UNIT = Complex(ONE), Complex(ZERO), Complex(ZERO, ONE)


def _polar(modulus: Expr, angle: Expr) -> Complex:
    return Complex(modulus * real_call("cos", angle), modulus * real_call("sin", angle))


def _exp(z: Complex) -> Complex:
    return _polar(real_call("exp", z.re), z.im)


def _log(z: Complex) -> Complex:
    return Complex(node("log", z.modulus()), z.argument())


def _sqrt(z: Complex) -> Complex:
    """The larger part comes from a sum that cannot cancel, and the smaller one from it by a division."""
    modulus = helper(z.modulus(), "z", "abs")
    larger = helper(node("sqrt", (modulus + chosen("if_negative", z.re, -z.re, z.re)) / TWO), "root")
    smaller = z.im / (TWO * larger)
    re = chosen("if_negative", z.re, chosen("if_negative", z.im, -smaller, smaller), larger)
    im = chosen("if_negative", z.re, chosen("if_negative", z.im, -larger, larger), smaller)
    return Complex(*(chosen("if_equal", modulus, ZERO, ZERO, each) for each in (re, im)))


def _sinh(z: Complex) -> Complex:
    return Complex(real_call("sinh", z.re) * real_call("cos", z.im), real_call("cosh", z.re) * real_call("sin", z.im))


def _cosh(z: Complex) -> Complex:
    return Complex(real_call("cosh", z.re) * real_call("cos", z.im), real_call("sinh", z.re) * real_call("sin", z.im))


def _tanh(z: Complex) -> Complex:
    """In terms of the real tanh and sech², which stay in range however large the real part is."""
    if ZERO in (z.re, z.im):
        return Complex(real_call("tanh", z.re), real_call("tan", z.im))
    tanh, cosine = node("tanh", z.re), node("cos", z.im)
    decay = helper(node("exp", TWO * chosen("if_negative", z.re, z.re, -z.re)), "decay")
    damped = helper(number(4) * decay / (ONE + decay) ** TWO * cosine, "damped")
    return Complex(tanh, node("sin", z.im) * damped) / Complex(helper(tanh**TWO + cosine * damped, "divisor"))


COMPLEX_FUNCTIONS: dict[str, Callable[[Complex], Complex]] = {
    "exp": _exp,
    "log": _log,
    "log10": lambda z: _log(z) / Complex(node("log", number(10))),
    "sqrt": _sqrt,
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": _tanh,
    "sin": lambda z: _sinh(IMAGINARY_UNIT * z) / IMAGINARY_UNIT,
    "cos": lambda z: _cosh(IMAGINARY_UNIT * z),
    "tan": lambda z: _tanh(IMAGINARY_UNIT * z) / IMAGINARY_UNIT,
    "cot": lambda z: IMAGINARY_UNIT / _tanh(IMAGINARY_UNIT * z),
}


def complex_power(base: Complex, exponent: Complex) -> Complex:
    value = literal(exponent.re) if exponent.im is ZERO else None
    if value is not None and value.denominator == 1:
        power = _whole_power(base, abs(value.numerator))
        return power if value >= 0 else UNIT / power
    base = base.named("z")
    if value == Fraction(1, 2):
        return _sqrt(base)
    modulus = helper(base.modulus(), "z", "abs")
    # A power of 0 is 0, whatever its angle and its logarithm.
    angle = helper(chosen("if_equal", modulus, ZERO, ZERO, base.argument()), "z", "arg")
    logarithm = chosen("if_equal", modulus, ZERO, ZERO, node("log", modulus))
    size = helper(modulus**exponent.re * real_call("exp", -(exponent.im * angle)), "power", "abs")
    return _polar(size, helper(exponent.re * angle + exponent.im * logarithm, "power", "arg"))


def _whole_power(base: Complex, exponent: int) -> Complex:
    if exponent < 2:
        return base if exponent else UNIT
    root = _whole_power(base, exponent // 2)
    return root * root * base if exponent % 2 else root * root
