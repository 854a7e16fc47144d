"""Sums over the row number i that close: powers of i, and harmonics over whole periods."""

from collections.abc import Callable
from math import comb, prod

import sympy

from symadj.derive.algebra.effort import extent, spend
from symadj.derive.algebra.notation import ONE, ZERO, Formula

_HIGHEST_POWER = 24
_MOST_TERMS = 200  # of a body or an angle, once multiplied out
Waves = dict[tuple[Formula, Formula], Formula]  # (k, phase) -> c, for the sum of c·exp(ik·2πi/n + i·phase)


def power_sum(exponent: int, last: Formula) -> Formula:
    """1^m + 2^m + … + last^m, by Faulhaber's formula."""
    spend(100 * (1 + exponent))
    x = sympy.Dummy()
    polynomial = (sympy.bernoulli(exponent + 1, x + 1) - sympy.bernoulli(exponent + 1, ONE)) / (exponent + 1)
    number, factors = sympy.factor_list(sympy.expand(polynomial))
    return sympy.Mul(number, *(factor.xreplace({x: last}) ** count for factor, count in factors))


def closed_sum(
    body: Formula, i: Formula, n: Formula, written_out: Callable[[Formula], Formula]
) -> tuple[Formula, set[int]] | None:
    """The sum of `body` for i = 1 … n, and the orders k that n must not divide. None if it does not close.

    `written_out` replaces the names in an angle by their meanings, all but n.
    """
    if any(each.exp.is_Number and abs(each.exp) > _HIGHEST_POWER for each in body.atoms(sympy.Pow)):
        return None
    if (terms := _terms(body)) > _MOST_TERMS:
        return None
    spend(100 * terms + 10 * extent(body))
    angles = {each: sympy.Dummy() for each in sorted(body.atoms(sympy.sin, sympy.cos), key=str) if each.has(i)}
    masked = body.xreplace(angles)
    if not masked.is_polynomial(i, *angles.values()) or sympy.count_ops(masked) > 60:
        return None
    waves = [_wave(each, i, n, written_out) for each in angles]
    total, orders = ZERO, set()
    for (exponent, *counts), number in sympy.Poly(masked, i, *angles.values(), domain="EX").terms():
        product: Waves = {(ZERO, ZERO): ONE}
        for wave, count in zip(waves, counts, strict=True):
            for _ in range(count):
                if wave is None:
                    return None
                product = _times(product, wave)
        for (order, phase), amplitude in product.items():
            if exponent > _HIGHEST_POWER or not order.is_Integer or (order != 0 and exponent > 1):
                return None
            real, imaginary = amplitude.as_real_imag()
            if order == 0:
                total += number * (real * sympy.cos(phase) - imaginary * sympy.sin(phase)) * power_sum(exponent, n)
                continue
            orders.add(abs(int(order)))
            if exponent == 1:
                # The sum of i·exp(ik·2πi/n) is n·exp(ih)/(2i·sin h), with h = kπ/n.
                half = order * sympy.pi / n
                turned = sympy.expand(half + phase)
                total += number * n * (real * sympy.sin(turned) + imaginary * sympy.cos(turned)) / (2 * sympy.sin(half))
    return _with_cotangents(total), orders


def _terms(formula: Formula) -> int:
    """A bound on the terms that multiplying out gives, there or inside a call. It stops just past the limit."""
    counts = [_terms(each) for each in formula.args]
    if max(counts, default=0) > _MOST_TERMS:
        return _MOST_TERMS + 1
    if formula.is_Pow:
        power = int(abs(formula.exp.as_coeff_Add()[0]))
        return _MOST_TERMS + 1 if power > _HIGHEST_POWER else comb(counts[0] + power - 1, power)
    return sum(counts) if formula.is_Add else prod(counts) if formula.is_Mul else 1


def _with_cotangents(total: Formula) -> Formula:
    for cosine in sorted(total.atoms(sympy.cos), key=str):
        angle = cosine.args[0]
        if total.has(1 / sympy.sin(angle)):
            total = total.xreplace({cosine: sympy.cot(angle) * sympy.sin(angle)})
    return total


def _wave(call: Formula, i: Formula, n: Formula, written_out: Callable[[Formula], Formula]) -> Waves | None:
    angle = written_out(call.args[0])
    if _terms(angle) > _MOST_TERMS:
        return None
    angle = sympy.expand(angle)
    phase = angle.xreplace({i: ZERO})
    order = sympy.expand((angle - phase) * n / (2 * sympy.pi * i))
    if not order.is_Rational:
        return None
    amplitude = sympy.S.Half if isinstance(call, sympy.cos) else -sympy.I / 2
    waves = {(order, phase): amplitude}
    waves[-order, -phase] = waves.get((-order, -phase), ZERO) + amplitude.conjugate()
    return waves


def _times(left: Waves, right: Waves) -> Waves:
    spend(20 * len(left) * len(right))
    product: Waves = {}
    for (first_order, first_phase), first in left.items():
        for (order, phase), second in right.items():
            wave = (first_order + order, first_phase + phase)
            product[wave] = product.get(wave, ZERO) + first * second
    return {wave: amplitude for wave, amplitude in product.items() if amplitude != 0}
