"""Derivatives for a reader. They are the kernels' own, from `linearize.gradient`, without the guards."""

from collections.abc import Callable

from symadj.declare.language.expression import ZERO, Expr, fold, node
from symadj.linearize.gradient import gradient


def plain_gradient(root: Expr, is_variable: Callable[[Expr], bool]) -> dict[Expr, Expr]:
    """The derivatives in the general case, away from the special points that the kernels test for."""

    def visit(each: Expr, parts: list[Expr]) -> Expr:
        if each.op in ("is_zero", "if_negative", "unless_zero"):
            return ZERO if each.op == "is_zero" else parts[-1]
        if each.op == "add" and ZERO in parts:
            return parts[0] + parts[1]
        return node(each.op, *parts, data=each.data)

    memo: dict[Expr, Expr] = {}
    return {variable: fold(slope, visit, memo=memo) for variable, slope in gradient(root, is_variable).items()}
