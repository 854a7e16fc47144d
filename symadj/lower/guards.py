"""Rewrite a flat expression so that it has its limit where it would be 0/0, and its value where it would overflow.

Only the shapes that can fail are touched. What has no limit, such as 1/x at 0, stays undefined.
"""

import math
from collections.abc import Collection
from fractions import Fraction

from symadj.declare.language.expression import ONE, TWO, Expr, fold, node, number, walk
from symadj.declare.language.functions import FUNCTIONS, MARKS
from symadj.lower.factors import Hints, factors, is_product, powers_in, rewritten
from symadj.lower.overflow import (
    double_exponential_in_range,
    is_sum_with_exponential,
    logarithm_in_range,
    quotient_in_range,
)

# It stands in for 0. Being a power of two it rounds nothing, and its tenth power is still a number.
_TINY = Fraction(1, 2**100)
_ROUNDING = Fraction(8, 2**52)
_LOGARITHMS = ("log", "log10", "log1p")
_CHOICES = ("if_negative", *MARKS)
_LOGARITHMS_ORDER = -1e-3  # a logarithm grows more slowly than any power


def guarded(root: Expr, variables: Collection[Expr], hints: Hints) -> Expr:
    if not any(each.op in ("div", "pow", "exp", "asin", "acos", *_LOGARITHMS) for each in walk([root])):
        return root
    root = _with_positive_angles(root, hints)
    nodes = list(walk([root]))
    whole = {root, *(part for each in nodes if not is_product(each) for part in each.args)}
    magnified = set(walk(each.args[0] for each in nodes if each.op in _LOGARITHMS or _is_any_power(each)))

    def change(old: Expr, expr: Expr) -> Expr:
        if expr.op == "sqrt" and expr.args[0].op == "pow" and expr.args[0].args[1] is TWO:
            return node("abs", expr.args[0].args[0])
        if is_product(expr) and old in whole:
            return quotient_in_range(_with_limits(expr, variables, hints), old in magnified, hints)
        if expr.op in _LOGARITHMS:
            return logarithm_in_range(expr)
        if expr.op == "exp":
            return double_exponential_in_range(expr)
        if expr.op == "pow" and is_sum_with_exponential(expr.args[0]) and _varies(expr.args[1], variables):
            return node("exp", expr.args[1] * logarithm_in_range(node("log", expr.args[0])))
        if expr.op in ("asin", "acos") and _may_be_one_in_a_row(expr.args[0], variables):
            return node(expr.op, _within_one(expr.args[0]))
        return expr

    return rewritten(root, change, hints)


def _is_any_power(expr: Expr) -> bool:
    return expr.op == "pow" and not is_product(expr)


def _varies(expr: Expr, variables: Collection[Expr]) -> bool:
    return any(each in variables for each in walk([expr]))


def _with_positive_angles(root: Expr, hints: Hints) -> Expr:
    """A length that is both an angle and a divisor, as in Rodrigues' formula, is kept a little above 0."""

    def lengths(parts: list[Expr]) -> set[Expr]:
        reached = walk(parts, lambda each: not is_product(each) or each.op == "sqrt")
        return {each for each in reached if each.op in ("sqrt", "hypot")}

    nodes = list(walk([root]))
    angles = lengths([each.args[0] for each in nodes if each.op in ("sin", "cos", "tan", "sinc")])
    if not angles:
        return root
    divisors = [each.args[1] for each in nodes if each.op == "div"] + [e.args[0] for e in nodes if e.op == "sinc"]
    angles &= lengths(divisors)
    squares = {each.args[0] for each in angles if each.op == "sqrt"}

    def change(old: Expr, expr: Expr) -> Expr:
        if old.op in MARKS:  # a condition sees the true 0
            return node(old.op, *old.args[:2], *expr.args[2:])
        if old.op == "hypot" and old in angles:
            legs = (each for each in walk([expr], lambda part: part.op != "hypot") if each.op != "hypot")
            return node("sqrt", sum((each**TWO for each in legs), number(_TINY**2)))
        return expr + number(_TINY**2) if old in squares else expr

    return rewritten(root, change, hints)


def _with_limits(product: Expr, variables: Collection[Expr], hints: Hints) -> Expr:
    """Where a zero in the data makes a product 0/0 or 0·∞ and it has a limit, that zero is made tiny instead."""
    own = factors(product)
    suspects = [each for each, (_, below) in own.items() if below]
    suspects += [each.args[0] for each, (above, _) in own.items() if above and each.op in ("log", "log10")]
    zeros = {zero: None for each in suspects for zero in _zeros_of(each, variables)}
    exact = rewritten(product, lambda _, expr: _without_cancellation(expr), hints) if zeros else product
    tiny = {zero: zero + node("is_zero", zero) * number(_TINY) for zero in zeros if _has_limit(exact, zero)}
    if tiny:
        return rewritten(exact, lambda old, expr: tiny.get(old, expr), hints, tiny.__contains__)
    return rewritten(product, lambda _, expr: _with_sinc(expr), hints, lambda each: not is_product(each))


def _with_sinc(expr: Expr) -> Expr:
    """sin(u)/u and a*sin(u)/u, where u holds variables."""
    if expr.op != "div" or expr.args[1].op in ("sqrt", "number"):
        return expr
    above, sine, ratio = expr.args[0], node("sin", expr.args[1]), node("sinc", expr.args[1])
    if above.op == "mul" and sine in above.args:
        return above.args[above.args[0] is sine] * ratio
    return ratio if above is sine else expr


def _zeros_of(expr: Expr, variables: Collection[Expr]) -> list[Expr]:
    """The factors from the data whose zero is the expression's."""
    found = []
    for each, (above, _) in factors(expr).items():
        each = _without_cancellation(each)
        if above and (is_product(each) or (each.op in FUNCTIONS and FUNCTIONS[each.op].vanishes)):
            found += _zeros_of(each if is_product(each) else each.args[0], variables)
        elif above and not _varies(each, variables) and any(part.op == "input" for part in walk([each])):
            found.append(each)
    return found


def _without_cancellation(expr: Expr) -> Expr:
    """exp(u) - 1, 1 - cos(u) and log(1 + u), in forms that keep a tiny u."""
    if expr.op == "sub" and ONE in expr.args:
        other = expr.args[expr.args[0] is ONE]
        if other.op in ("exp", "cos"):
            u = other.args[0]
            less_one = node("expm1", u) if other.op == "exp" else -(TWO * node("sin", u / TWO) ** TWO)
            return -less_one if expr.args[0] is ONE else less_one
    if expr.op == "log" and (inside := expr.args[0]).op in ("add", "sub"):
        if inside.args[0] is ONE:
            return node("log1p", inside.args[1] if inside.op == "add" else -inside.args[1])
        if inside.args[1] is ONE and inside.op == "add":
            return node("log1p", inside.args[0])
    return expr


def _has_limit(product: Expr, zero: Expr) -> bool:
    """By the power of `zero` that each part goes with, which is NaN where that is not plain."""

    def order(each: Expr, parts: list[float]) -> float:
        if each is zero or not any(parts):
            return float(each is zero)
        if is_product(each):
            return sum(part * power for part, (_, power) in zip(parts, powers_in(each), strict=False))
        if math.isnan(sum(parts)) or each.op in ("pow", "sign", "cot", "atan2", "hypot", "min", "max", *_CHOICES):
            return math.nan
        if each.op in ("add", "sub"):
            return min(parts)
        if each.op in ("log", "log10"):
            return _LOGARITHMS_ORDER
        if parts[0] > 0:
            return parts[0] if FUNCTIONS[each.op].vanishes else 0
        # exp(-a/t) and 1/(exp(a/t) - 1) outrun every power. With the other sign they overflow, and are refused.
        return {"exp": 1000, "expm1": -1000}.get(each.op, math.nan) if parts[0] < 1.5 * _LOGARITHMS_ORDER else math.nan

    found = fold(product, order, lambda each: each is zero)
    return found == 0 or found > 0.45


def _may_be_one_in_a_row(argument: Expr, variables: Collection[Expr]) -> bool:
    """As the cosine of an angle between two directions is, where a row's data make them the same."""
    parts = list(walk([argument]))
    by_row = any(each.op == "input" and each.data.table and each not in variables for each in parts)
    return by_row and any(each.op in ("sin", "cos", "sqrt", "hypot") for each in parts)


def _within_one(x: Expr) -> Expr:
    """What rounding has put beyond ±1 is ±1, and has no slope there."""
    beyond = node("abs", x) - ONE
    return node("if_negative", beyond, x, node("sign", x) * node("if_negative", beyond - number(_ROUNDING), ONE, TWO))
