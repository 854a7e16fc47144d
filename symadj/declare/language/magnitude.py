"""Refuse arithmetic on literals that would overflow a float, or that exact arithmetic would never finish."""

import math
from typing import NamedTuple

import numpy as np

from symadj import limits
from symadj.declare.language.expression import Expr, fold
from symadj.declare.language.functions import is_operation, numerical
from symadj.declare.language.units import CONSTANTS
from symadj.runtime.errors import InputError

# A name counts as a 2 would, which bounds the degree that nested powers reach.
_DIGITS_OF_A_NAME = math.log10(2)


class _Magnitude(NamedTuple):
    value: float | None  # None unless it is made of literals, and defined
    digits: float  # about those of its exact numerator or denominator


class Magnitudes:
    def __init__(self) -> None:
        self._known: dict[Expr, _Magnitude] = {}

    def check(self, expr: Expr) -> None:
        fold(expr, _magnitude, memo=self._known)


def _magnitude(expr: Expr, operands: list[_Magnitude]) -> _Magnitude:
    if expr.op == "number":
        return _Magnitude(float(expr.data), math.log10(max(abs(expr.data.numerator), expr.data.denominator)))
    if expr.op == "named":
        return operands[0]
    if not is_operation(expr.op):
        return _Magnitude(CONSTANTS[expr.data] if expr.op == "constant" else None, _DIGITS_OF_A_NAME)
    exponent = operands[1].value if expr.op == "pow" else None
    if exponent is not None and abs(exponent) > limits.EXPONENT:
        raise InputError(f"the exponent {exponent:g} is beyond the limit of {limits.EXPONENT:,}. Use exp() and log().")
    value = _value(expr.op, [each.value for each in operands])
    if exponent is not None:
        digits = operands[0].digits * abs(exponent)
    elif expr.op in ("mul", "div"):
        digits = operands[0].digits + operands[1].digits
    elif value is not None or expr.op in ("neg", "abs", "sqrt"):
        digits = max(each.digits for each in operands)
    else:
        digits = _DIGITS_OF_A_NAME
    if digits > limits.EXACT_DIGITS:
        raise InputError(
            f"its powers and products multiply out past the limit of {limits.EXACT_DIGITS:,} digits."
            " Use exp() and log(), or declare the base under 'constants'."
        )
    return _Magnitude(value, digits)


def _value(op: str, operands: list[float | None]) -> float | None:
    if None in operands:
        return None
    try:
        with np.errstate(all="ignore", over="raise"):
            value = float(numerical(op)(*operands))
    except FloatingPointError:
        raise InputError(
            "its numbers come to more than the limit of double precision, 1.8e308. Rescale the quantity."
        ) from None
    return value if math.isfinite(value) else None  # the adjustment reports what is undefined
