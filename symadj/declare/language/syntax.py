"""Turn whatever stands for a name, an expression or an equation (text, a number, SymPy) into unresolved nodes."""

import math
import sys
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

import numpy as np

from symadj.declare.language.expression import ZERO, Expr, number
from symadj.declare.language.parser import check_name, normal, parse_equation, parse_expression, shown
from symadj.declare.language.unparse import to_text
from symadj.declare.model.checked import Definition
from symadj.runtime.errors import InputError


def is_sympy(value: Any) -> bool:
    # SymPy is slow to import, and a value cannot come from it unless someone has imported it.
    sympy = sys.modules.get("sympy")
    return sympy is not None and isinstance(value, sympy.Basic | sympy.MatrixBase)


def column_of(given: Any) -> str:
    """A column's name, which may be any text."""
    if is_sympy(given):
        from symadj.declare.language.from_sympy import symbol_name

        return normal(symbol_name(given))
    if not isinstance(given, str):
        raise InputError(f"expected a name, but found {shown(given)}. Put it in quotes.")
    return normal(str(given))


def name_of(given: Any) -> str:
    name = column_of(given)
    check_name(name)
    return name


def expression_of(given: Any) -> Expr:
    if isinstance(given, str):
        return parse_expression(given)
    if is_sympy(given):
        from symadj.declare.language.from_sympy import from_sympy

        return from_sympy(given)
    if isinstance(given, bool) or not isinstance(given, Real | Decimal):
        hint = " Values that differ from row to row go into a column." if hasattr(given, "__len__") else ""
        raise InputError(f"expected an expression or a number, but found {shown(given)}.{hint}")
    value = number_of(given)
    return number(int(given) if isinstance(given, Integral) else Fraction(repr(value)))


def equations_of(given: Any) -> list[tuple[Expr, Expr, str]]:
    """(left, right, text) of one equation, or of each element of an equation between matrices."""
    if isinstance(given, str):
        return [(*parse_equation(given), " ".join(normal(given).split()))]
    if not is_sympy(given):
        hint = " In Python write sympy.Eq(left, right), since == compares." if isinstance(given, bool) else ""
        raise InputError(f'expected an equation such as "l = a + b*t", but found {shown(given)}.{hint}')
    from symadj.declare.language.from_sympy import sides

    pairs = [(expression_of(left), ZERO if right is None else expression_of(right)) for left, right in sides(given)]
    return [(left, right, f"{to_text(left)} = {to_text(right)}") for left, right in pairs]


def definition_of(heading: Any, body: Any) -> Definition:
    head = expression_of(heading)
    parameters = tuple(each.data for each in head.args if each.op == "name")
    if head.op not in ("name", "call") or len(set(parameters)) != len(head.args):
        raise InputError('a definition is headed by a name, or by a name with distinct parameters: "f(a, b)".')
    return Definition(head.data, parameters, expression_of(body))


def number_of(given: Any) -> float:
    """A finite number, from a Python, NumPy or SymPy one."""
    try:
        value = math.nan if isinstance(given, bool | str | bytes) or _is_array_or_flag(given) else float(given)
    except (TypeError, ValueError, OverflowError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{shown(given)} is not a finite number. Give one real number.")
    return value


def _is_array_or_flag(given: Any) -> bool:
    """NumPy converts these to a float too."""
    return isinstance(given, np.bool_ | np.complexfloating | np.datetime64 | np.timedelta64) or (
        isinstance(given, np.ndarray) and given.ndim > 0
    )
