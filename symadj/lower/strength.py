"""Rewrite the operations that processors do slowly, or that compilers cannot vectorize, after differentiation."""

from collections.abc import MutableMapping

from symadj.declare.language.expression import ONE, TWO, Expr, fold, node

MOST_MULTIPLIED_POWER = 16


class Reducer:
    """Hints for names follow the nodes that replace theirs."""

    def __init__(self, hints: MutableMapping[Expr, str]) -> None:
        self.hints = hints
        self._done: dict[Expr, Expr] = {}

    def reduce(self, expr: Expr) -> Expr:
        return fold(expr, self._visit, memo=self._done)

    def _visit(self, expr: Expr, operands: list[Expr]) -> Expr:
        result = node(expr.op, *operands, data=expr.data)
        if expr.op == "hypot":
            result = node("sqrt", node("add", *(node("mul", each, each) for each in operands)))
        elif expr.op == "pow" and expr.args[0].op == "hypot" and operands[1] is TWO:
            result = operands[0].args[0]
        elif expr.op == "sub" and ONE in operands and any(_is_square(each) for each in operands):
            left, right = (each if each is ONE else each.args[0] for each in operands)
            result = node("mul", node("sub", left, right), node("add", left, right))  # keeps its digits near 1
        elif expr.op == "pow" and operands[1].op == "number":
            halves = 2 * operands[1].data
            if halves.denominator == 1 and 0 < abs(halves) <= 2 * MOST_MULTIPLIED_POWER:
                whole, half = divmod(abs(int(halves)), 2)
                power = _power(operands[0], whole) * (node("sqrt", operands[0]) if half else ONE)
                result = power if halves > 0 else node("div", ONE, power)
        if expr in self.hints:
            self.hints.setdefault(result, self.hints[expr])
        return result


def _is_square(expr: Expr) -> bool:
    return expr.op == "mul" and expr.args[0] is expr.args[1]


def _power(base: Expr, exponent: int) -> Expr:
    if exponent < 2:
        return base if exponent else ONE
    if exponent % 2:
        return node("mul", _power(base, exponent - 1), base)
    root = _power(base, exponent // 2)
    return node("mul", root, root)
