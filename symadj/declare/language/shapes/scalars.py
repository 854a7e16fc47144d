"""Build the real scalars of an expansion: calls and choices with their plainest cases worked out, and names."""

import operator
from collections.abc import Callable
from fractions import Fraction
from functools import reduce

from symadj.declare.language.expression import ONE, TWO, ZERO, Expr, Label, fold, node
from symadj.declare.language.functions import FUNCTIONS, numerical

_ARITHMETIC: dict[str, Callable[..., Expr]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "named": lambda body: body,
}


def real_call(function: str, argument: Expr) -> Expr:
    if argument is ZERO and function in ("exp", "cos", "cosh"):
        return ONE
    if argument is ZERO and (function in ("abs", "sqrt") or FUNCTIONS[function].vanishes):
        return ZERO
    return node(function, argument)


def chosen(choice: str, *operands: Expr) -> Expr:
    """A choice of the table of functions. Its last two operands are the branches."""
    *compared, yes, no = operands
    if all(each.op == "number" for each in compared):
        return yes if numerical(choice)(*(each.data for each in compared), 1.0, 0.0) else no
    return node(choice, *operands)


def sum_of_squares(*parts: Expr) -> Expr:
    signless = (each.args[0] if each.op == "neg" else each for each in parts)
    return reduce(operator.add, (each * each if each.op == "number" else each**TWO for each in signless))


def length(*parts: Expr) -> Expr:
    """A chain of hypots would have no slope where its first two legs are 0."""
    legs = [each for each in parts if each is not ZERO] or [ZERO]
    if len(legs) == 1:
        return ONE if legs[0] is ONE else real_call("abs", legs[0])
    return node("hypot", *legs) if len(legs) == 2 else node("sqrt", sum_of_squares(*legs))


def labelled(expr: Expr, label: Label) -> Expr:
    """The expression under this name, unless it is as short as a name. A user's name replaces a helper's."""
    if expr.op == "neg" and _is_leaf(expr.args[0]):
        return expr
    if expr.op == "named" and expr.data.is_helper and not label.is_helper:
        expr = expr.args[0]
    return expr if _is_leaf(expr) else node("named", expr, data=label)


def helper(expr: Expr, name: str, element: str = "") -> Expr:
    """A part that the expansion reads several times. Its name keeps formulas short, and code readable."""
    return labelled(expr, Label(name, element=element, is_helper=True))


def shared(expr: Expr, name: str, element: str = "") -> Expr:
    """As `helper`, but what is short reads better than a name."""
    core = expr.args[0] if expr.op == "neg" else expr
    is_short = all(_is_leaf(each) or (each.op in ("sin", "cos") and _is_leaf(each.args[0])) for each in core.args)
    return expr if is_short else helper(expr, name, element)


def _is_leaf(expr: Expr) -> bool:
    return not expr.args or expr.op in ("named", "at")


def literal(expr: Expr) -> Fraction | None:
    """The number that plain arithmetic on literals comes to."""

    def visit(each: Expr, parts: list[Expr]) -> Expr:
        return _ARITHMETIC[each.op](*parts) if parts else each

    value = fold(expr, visit, lambda each: each.op not in _ARITHMETIC)
    return value.data if value.op == "number" else None
