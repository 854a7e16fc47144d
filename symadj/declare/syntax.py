"""Turn whatever stands for a name, an expression or an equation (text, a number, SymPy) into unresolved nodes."""

import math
import sys
from fractions import Fraction
from numbers import Integral, Real
from typing import Any, cast

from symadj.declare.expression import ZERO, Expr, number
from symadj.declare.model import Definition
from symadj.declare.parser import excerpt, is_name, normal, parse_equation, parse_expression
from symadj.declare.text import to_text
from symadj.runtime.errors import InputError


def _is_sympy(value: Any) -> bool:
    # SymPy is slow to import, and a value cannot come from it unless someone has imported it.
    sympy = sys.modules.get("sympy")
    return sympy is not None and isinstance(value, sympy.Basic | sympy.MatrixBase)


def column_of(given: Any) -> str:
    """A column's name, which may be any text."""
    if not isinstance(given, str) and not _is_sympy(given):
        raise InputError(f"expected a name, but found {excerpt(repr(given))}.")
    return normal(str(given))


def name_of(given: Any) -> str:
    name = column_of(given)
    if not is_name(name):
        raise InputError(f"'{excerpt(name)}' is not a name. Start with a letter, and use letters, digits and '_'.")
    return name


def expression_of(given: Any) -> Expr:
    if isinstance(given, str):
        return parse_expression(given)
    if _is_sympy(given):
        from symadj.declare.symbolic import from_sympy

        return from_sympy(given)
    if isinstance(given, Real) and not isinstance(given, bool) and abs(cast(float, given)) < sys.float_info.max:
        return number(int(given) if isinstance(given, Integral) else Fraction(repr(float(given))))
    raise InputError(f"expected an expression or a finite number, but found {excerpt(repr(given))}.")


def equations_of(given: Any) -> list[tuple[Expr, Expr, str]]:
    """(left, right, text) of one equation, or of each element of an equation between matrices."""
    if isinstance(given, str):
        return [(*parse_equation(given), " ".join(normal(given).split()))]
    if not _is_sympy(given):
        raise InputError(f'expected an equation such as "l = a + b*t", but found {excerpt(repr(given))}.')
    from symadj.declare.symbolic import sides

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
        value = math.nan if isinstance(given, bool | str) else float(given)
    except (TypeError, ValueError, OverflowError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{excerpt(repr(given))} is not a finite number.")
    return value
