"""Rewrite an expression so that an exponential cannot overflow where the whole is an ordinary number.

Below the thresholds every rewriting gives the same bits. An exponential that nothing divides by is left as it is.
"""

from fractions import Fraction
from functools import reduce

from symadj.declare.language.expression import ONE, Expr, fold, node, number
from symadj.lower.factors import Hints, factors, with_factors

LARGEST_EXPONENT = 700
_GROWING = ("exp", "expm1", "sinh", "cosh")


def quotient_in_range(product: Expr, is_magnified: bool, hints: Hints) -> Expr:
    """1/(1 + exp(u)) needs only a cap on u, unless a logarithm or a root of it would show the 1e-300 that this leaves.

    Otherwise, as for exp(u)/(1 + exp(u)), both sides of the line are scaled down alike.
    """
    exponents = {each: above - below for each, (above, below) in factors(product).items()}
    growing = {each: own for each in exponents if (own := _growing(each))}
    divisors = [each for each in growing if exponents[each] < 0]
    dividends = [each for each in growing if exponents[each] > 0]
    new = {each: each for each in growing}
    for divisor in divisors:
        power = -exponents[divisor]
        largest = int(LARGEST_EXPONENT / max(power, 1))
        if not dividends and not is_magnified and 0.1 <= power <= 10:
            new[divisor] = _capped(divisor, largest)
        elif shift := _excess(divisor, largest // (2 * len(divisors))):
            new[divisor] = _scaled(divisor, shift)
            partner = max(dividends, key=lambda each: len(set(growing[each]) & set(growing[divisor])), default=None)
            if partner:
                new[partner] = _scaled(new[partner], shift * _literal(power / exponents[partner]))
            else:
                product = product * node("exp", -(shift * _literal(power)))
    return with_factors(product, new, hints) if divisors else product


def logarithm_in_range(call: Expr) -> Expr:
    """log(1 + exp(u)) is log(1 + exp(u - m)) + m, where m is what u has beyond a threshold."""
    inside = ONE + call.args[0] if call.op == "log1p" else call.args[0]
    if not (shift := _excess(inside, LARGEST_EXPONENT // 2)):
        return call
    # Beside a bare exponential past the threshold a literal is nothing, and need not be scaled.
    is_bare = inside.op in ("add", "sub") and {each.op for each in inside.args} == {"number", "exp"}
    scaled = _capped(call.args[0], LARGEST_EXPONENT // 2) if is_bare else _scaled(call.args[0], shift)
    if call.op == "log1p" and not is_bare:
        scaled += node("expm1", -shift)
    return node(call.op, scaled) + (shift / node("log", number(10)) if call.op == "log10" else shift)


def double_exponential_in_range(call: Expr) -> Expr:
    """exp(-exp(u)) has long been 0 when the inner one overflows."""
    return node(call.op, _capped(call.args[0], LARGEST_EXPONENT)) if len(_growing(call.args[0])) == 1 else call


def is_sum_with_exponential(expr: Expr) -> bool:
    return expr.op == "add" and any(each.op == "exp" for each in _growing(expr))


def _is_opaque(expr: Expr) -> bool:
    return expr.op not in ("add", "sub", "neg", "mul", "div")


def _terms(expr: Expr, parts: list[tuple[Expr, ...]]) -> tuple[Expr, ...]:
    if _is_opaque(expr):
        return (expr,) if expr.op in _GROWING and expr.args[0].op != "number" else ()
    if expr.op in ("mul", "div") and parts[1] and (parts[0] or expr.op == "div"):
        return ()
    return tuple(dict.fromkeys(each for part in parts for each in part))


def _growing(expr: Expr, memo: dict[Expr, tuple[Expr, ...]] | None = None) -> tuple[Expr, ...]:
    """The exponentials that the expression is linear in."""
    return fold(expr, _terms, _is_opaque, memo)


def _excess(expr: Expr, threshold: int) -> Expr | None:
    arguments = [each.args[0] for each in _growing(expr) if each.op == "exp"]
    return node("excess", reduce(lambda a, b: node("max", a, b), arguments), number(threshold)) if arguments else None


def _capped(expr: Expr, largest: int) -> Expr:
    growing: dict[Expr, tuple[Expr, ...]] = {}
    _growing(expr, growing)

    def visit(each: Expr, parts: list[Expr]) -> Expr:
        if parts or not growing[each]:
            return node(each.op, *parts) if parts else each
        argument = node("capped", each.args[0], number(largest))
        return node(each.op, argument if each.op.startswith("exp") else -node("capped", -argument, number(largest)))

    return fold(expr, visit, lambda each: _is_opaque(each) or not growing[each])


def _scaled(expr: Expr, shift: Expr) -> Expr:
    """The expression times exp(-shift), which goes into its exponentials."""
    growing: dict[Expr, tuple[Expr, ...]] = {}
    _growing(expr, growing)

    def visit(each: Expr, parts: list[Expr]) -> Expr:
        if not parts:
            return node("exp", each.args[0] - shift) if each.op == "exp" else each * node("exp", -shift)
        if each.op in ("mul", "div"):
            parts = [new if growing[old] else old for old, new in zip(each.args, parts, strict=True)]
        return node(each.op, *parts)

    return fold(expr, visit, lambda each: _is_opaque(each) or not growing[each])


def _literal(value: float) -> Expr:
    return number(Fraction(value))
