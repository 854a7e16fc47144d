"""The way in from SymPy: the words that the expression language adds to it, and the conversion of its expressions."""

from fractions import Fraction
from functools import reduce
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from symadj.declare import limits
from symadj.declare.expression import FUNCTIONS, ONE, Expr, node, number
from symadj.declare.parser import excerpt, parse_expression
from symadj.declare.syntax import name_of
from symadj.declare.text import quoted_key
from symadj.runtime.errors import InputError

_CALLS = {getattr(sympy, name): name for name in FUNCTIONS if isinstance(getattr(sympy, name, None), type)}
_CALLS[sympy.Abs] = "abs"
_RECIPROCALS = {sympy.sec: "cos", sympy.csc: "sin", sympy.coth: "tanh"}


def sum(expression: Any) -> Any:
    """The sum over the table that the expression's columns belong to: Gauss's bracket."""
    return _applied("sum", expression)


def cumsum(expression: Any) -> Any:
    """The running sum over the current row's table, this row included. `cumsum(1)` is the row's number."""
    return _applied("cumsum", expression)


def count(column: Any) -> Any:
    """The number of rows in the column's table."""
    return _applied("count", column)


def wrap(angle: Any) -> Any:
    """The angle reduced to ±180°."""
    return _applied("wrap", angle)


def at(column: Any, key: Any) -> Any:
    """The column's cell in another row: `at(x, to)` is `x[to]`, `at(x, "A")` is `x['A']` and `at(h, 3)` is `h[3]`."""
    if isinstance(column, sympy.MatrixBase):
        return column.applyfunc(lambda element: at(element, key))
    return sympy.IndexedBase(name_of(column))[sympy.Symbol(quoted_key(key)) if isinstance(key, str) else key]


def _applied(name: str, argument: Any) -> Any:
    function = sympy.Function(name)
    if isinstance(argument, sympy.MatrixBase):
        return argument.applyfunc(function)
    return function(sympy.sympify(argument, strict=True))


def sides(equation: Any) -> list[tuple[Any, Any]]:
    """The two sides of each scalar equation. A bare expression equals zero, and its right side is None."""
    if isinstance(equation, sympy.logic.boolalg.BooleanAtom):
        raise InputError(f"SymPy has already reduced this equation to {equation}. Check its sides and their shapes.")
    parts = equation.args if isinstance(equation, sympy.Equality) else (equation,)
    shapes = {getattr(part, "shape", ()) if getattr(part, "is_Matrix", False) else () for part in parts}
    if len(shapes) > 1:
        raise InputError("the two sides have different shapes.")
    elements = [list(sympy.Matrix(part)) if shapes != {()} else [part] for part in parts]
    return list(zip(elements[0], elements[1] if len(parts) > 1 else [None] * len(elements[0]), strict=True))


def from_sympy(expression: Any) -> Expr:
    """The unresolved nodes of a SymPy expression. Its symbols count by name alone."""
    done: dict[Any, Expr] = {}

    def convert(part: Any, depth: int = 0) -> Expr:
        if depth > limits.NESTING:
            raise InputError(f"the nesting is deeper than the limit of {limits.NESTING}. Name parts as definitions.")
        if part not in done:
            done[part] = _converted(part, lambda inner: convert(inner, depth + 1))
        return done[part]

    if getattr(expression, "is_Matrix", False):
        if expression.shape != (1, 1):
            raise InputError("expected one expression, but found a matrix. Declare each element on its own.")
        expression = expression[0, 0]
    return convert(expression)


def _converted(part: Any, convert: Any) -> Expr:
    if isinstance(part, sympy.Indexed) and len(part.indices) == 1:
        return node("index", convert(part.base), convert(part.indices[0]))
    if isinstance(part, sympy.Symbol | sympy.IndexedBase):
        return parse_expression(part.name) if part.name.startswith("'") else node("name", data=name_of(part.name))
    if (part.is_Rational or part.is_Float) and abs(part) < 1e308:
        return number(Fraction(part.p, part.q) if part.is_Rational else Fraction(repr(float(part))))
    if part is sympy.pi or part is sympy.E:
        return node("constant", data="pi") if part is sympy.pi else node("exp", ONE)
    if part.is_Add:
        # Positive terms first, so that x - X is a subtraction.
        terms = sorted(part.as_ordered_terms(), key=lambda term: term.could_extract_minus_sign())
        return reduce(Expr.__add__, map(convert, terms))
    if part.is_Mul or part.is_Pow:
        return _product(part, convert)
    if isinstance(part, AppliedUndef):
        return node("call", *map(convert, part.args), data=name_of(part.name))
    if isinstance(part, sympy.UnevaluatedExpr):
        return convert(part.args[0])
    if type(part) in _CALLS and len(part.args) == FUNCTIONS[_CALLS[type(part)]]:
        return node(_CALLS[type(part)], *map(convert, part.args))
    if type(part) in _RECIPROCALS:
        return ONE / node(_RECIPROCALS[type(part)], convert(part.args[0]))
    raise InputError(
        f"'{excerpt(str(part))}' is not in the expression language, which has real numbers, + - * / **,"
        f" symadj.sum, cumsum, count and at, and {' '.join(FUNCTIONS)}."
    )


def _product(part: Any, convert: Any) -> Expr:
    above, below = ONE, ONE
    for factor in part.as_ordered_factors():
        base, exponent = factor.args if factor.is_Pow else (factor, sympy.S.One)
        inverse = bool(exponent.is_Number and exponent < 0)
        exponent = -exponent if inverse else exponent
        power = node("sqrt", convert(base)) if exponent is sympy.S.Half else convert(base) ** convert(exponent)
        above, below = (above, below * power) if inverse else (above * power, below)
    return above / below
