"""Look at an expression as a product of powers, and replace parts of it."""

from collections.abc import Callable, Mapping, MutableMapping

from symadj.declare.language.expression import Expr, fold, node, walk

Hints = MutableMapping[Expr, str]


def is_product(expr: Expr) -> bool:
    return expr.op in ("mul", "div", "neg", "sqrt") or (expr.op == "pow" and expr.args[1].op == "number")


def powers_in(product: Expr) -> list[tuple[Expr, float]]:
    """Its own operands, each with its exponent."""
    if product.op in ("mul", "div"):
        return [(product.args[0], 1), (product.args[1], 1 if product.op == "mul" else -1)]
    return [
        (product.args[0], float(product.args[1].data) if product.op == "pow" else 0.5 if product.op == "sqrt" else 1)
    ]


def factors(expr: Expr) -> dict[Expr, tuple[float, float]]:
    """Each factor that is no product, with its exponents above the line and below it."""
    order = list(walk([expr], lambda each: not is_product(each)))
    exponents = {expr: (1.0, 0.0)}
    for each in filter(is_product, reversed(order)):
        above, below = exponents[each]
        for operand, power in powers_in(each):
            old, new = exponents.get(operand, (0, 0)), (above, below) if power > 0 else (below, above)
            exponents[operand] = old[0] + abs(power) * new[0], old[1] + abs(power) * new[1]
    return {each: exponents[each] for each in order if each in exponents and not is_product(each)}


def rewritten(
    root: Expr, change: Callable[[Expr, Expr], Expr], hints: Hints, stop: Callable[[Expr], bool] | None = None
) -> Expr:
    """`change` gets each node as it was, and with its operands changed. Hints for names follow the nodes."""

    def visit(each: Expr, parts: list[Expr]) -> Expr:
        result = change(each, node(each.op, *parts, data=each.data) if parts else each)
        if each in hints:
            hints.setdefault(result, hints[each])
        return result

    return fold(root, visit, stop)


def with_factors(product: Expr, new: Mapping[Expr, Expr], hints: Hints) -> Expr:
    return rewritten(product, lambda old, same: new.get(old, same), hints, lambda each: not is_product(each))
