"""Reverse-mode differentiation. Derivatives reuse the expression's own nodes, so shared parts are computed once."""

from collections.abc import Callable

from symadj.declare.language.expression import ONE, ZERO, Expr, walk
from symadj.declare.language.functions import FUNCTIONS


def gradient(root: Expr, is_variable: Callable[[Expr], bool]) -> dict[Expr, Expr]:
    """The derivative by each variable that `root` reads, in the order of first appearance."""
    order = list(walk([root], is_variable))
    varying: set[Expr] = set()
    for each in order:
        if is_variable(each) or any(argument in varying for argument in each.args):
            varying.add(each)
    adjoints = {root: ONE}
    for each in reversed(order):
        if each in varying and not is_variable(each):
            for position, argument in enumerate(each.args):
                if argument in varying:
                    term = ZERO if adjoints[each] is ZERO else pulled_back(each, position, adjoints[each])
                    adjoints[argument] = adjoints.get(argument, ZERO) + term
    return {each: adjoints[each] for each in order if is_variable(each)}


def pulled_back(expr: Expr, position: int, adjoint: Expr) -> Expr:
    """The adjoint times the derivative of `expr` by one of its arguments."""
    own, other = expr.args[position], expr.args[-1 - position]
    match expr.op:
        case "add" | "named":
            return adjoint
        case "sub":
            return -adjoint if position else adjoint
        case "neg":
            return -adjoint
        case "mul":
            return adjoint * other
        case "div":
            return -(adjoint / own * expr) if position else adjoint / other
    return FUNCTIONS[expr.op].rules[position](adjoint, expr, *expr.args)
