"""Derivatives for a reader. They are the kernels' own, from `linearize.gradient`, without the guards."""

from collections.abc import Callable

from symadj.declare.language.expression import ZERO, Expr, fold, node, walk
from symadj.linearize.gradient import gradient


def plain_gradient(root: Expr, is_variable: Callable[[Expr], bool]) -> dict[Expr, Expr]:
    """The derivatives in the general case, away from the special points that the kernels test for."""
    own = {each.args[0] for each in walk([root]) if each.op == "if_negative"}  # these choose values, and are no guards

    def visit(each: Expr, parts: list[Expr]) -> Expr:
        if each.op in ("is_zero", "unless_zero") or (each.op == "if_negative" and each.args[0] not in own):
            return ZERO if each.op == "is_zero" else parts[-1]
        if each.op == "add" and ZERO in parts:
            return parts[0] + parts[1]
        return node(each.op, *parts, data=each.data)

    memo: dict[Expr, Expr] = {}
    return {variable: fold(slope, visit, memo=memo) for variable, slope in gradient(root, is_variable).items()}
