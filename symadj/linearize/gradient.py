"""Reverse-mode differentiation. Derivatives reuse the expression's own nodes, so shared parts are computed once."""

from collections.abc import Callable

from symadj.declare.language.expression import ONE, TWO, ZERO, Expr, node, number, walk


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
                    term = ZERO if adjoints[each] is ZERO else _pulled_back(each, position, adjoints[each])
                    adjoints[argument] = adjoints.get(argument, ZERO) + term
    return {each: adjoints[each] for each in order if is_variable(each)}


def _pulled_back(expr: Expr, position: int, adjoint: Expr) -> Expr:
    """The adjoint times the derivative of `expr` by one of its arguments."""
    own, other = expr.args[position], expr.args[-1 - position]
    match expr.op:
        case "add" | "named" | "wrap":
            return adjoint
        case "sub":
            return -adjoint if position else adjoint
        case "neg":
            return -adjoint
        case "mul":
            return adjoint * other
        case "div":
            return -(adjoint / own * expr) if position else adjoint / other
        case "pow" if position:
            # Where the base is 0 the power is 0 for every positive exponent, and so is this derivative.
            return adjoint * (expr * node("log", other + node("is_zero", other)))
        case "pow":
            return adjoint * other * own ** (other - ONE)
        case "atan2":
            y, x = expr.args
            share = adjoint / (y**TWO + x**TWO) * other
            return -share if position else share
        case "hypot":
            return adjoint / expr * own
        case "sqrt":
            return adjoint * (ONE / TWO) / expr
        case "log":
            return adjoint / own
        case "log10":
            return adjoint / (own * node("log", number(10)))
        case "asin" | "acos":
            share = adjoint / node("sqrt", (ONE - own) * (ONE + own))
            return share if expr.op == "asin" else -share
        case "atan":
            return adjoint / (ONE + own**TWO)
        case "tanh":
            return adjoint / node("cosh", own) ** TWO
    return adjoint * _SLOPES[expr.op](own, expr)


# Function -> its derivative, from its argument and its value.
_SLOPES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "sin": lambda x, _: node("cos", x),
    "cos": lambda x, _: -node("sin", x),
    "tan": lambda _, value: ONE + value**TWO,
    "cot": lambda _, value: -(ONE + value**TWO),
    "sinh": lambda x, _: node("cosh", x),
    "cosh": lambda x, _: node("sinh", x),
    "exp": lambda _, value: value,
    "abs": lambda x, _: node("sign", x),
    "sign": lambda *_: ZERO,
    "is_zero": lambda *_: ZERO,
}
