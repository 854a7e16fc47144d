"""Sparse polynomials and their quotients, kept factored, under a budget of work.

Variables are numbers that the caller hands out. There is no greatest common divisor: a sum is divided by the
factors that are already known, and is factored only where that is cheap.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from math import gcd, lcm

import sympy

from symadj.derive.algebra.effort import MOST_BITS, spend

Monomial = tuple[tuple[int, int], ...]  # (variable, exponent) by falling variable, so that tuples sort lexically
Terms = dict[Monomial, Fraction]
Primitive = tuple[tuple[Monomial, int], ...]  # coprime whole coefficients, no common variable, the first positive

MOST_TERMS = 120
_MOST_SQUARES = 4
_FULLY_FACTORED_TERMS, _FULLY_FACTORED_VARIABLES, _FULLY_FACTORED_DEGREE = 28, 7, 12


class TooLargeError(Exception):
    """The budget is spent."""


@dataclass(frozen=True)
class Ratio:
    """number × monomial × the product of powers of polynomials. Exponents may be negative."""

    number: Fraction
    monomial: Monomial = ()
    factors: dict[Primitive, int] = field(default_factory=dict)

    def __mul__(self, other: Ratio) -> Ratio:
        if not self.number or not other.number:
            return Ratio(Fraction(0))
        factors = dict(self.factors)
        for factor, exponent in other.factors.items():
            factors[factor] = factors.get(factor, 0) + exponent
        kept = {factor: exponent for factor, exponent in factors.items() if exponent}
        return Ratio(self.number * other.number, times(self.monomial, other.monomial), kept)

    def __pow__(self, exponent: int) -> Ratio:
        length = max(abs(self.number.numerator), self.number.denominator).bit_length() * abs(exponent)
        if (exponent < 0 and not self.number) or abs(exponent) > 100 or length > MOST_BITS:
            raise TooLargeError
        factors = {factor: own * exponent for factor, own in self.factors.items()}
        return Ratio(self.number**exponent, power(self.monomial, exponent), factors)


def times(left: Monomial, right: Monomial) -> Monomial:
    if not left or not right:
        return left or right
    merged = dict(left)
    for variable, exponent in right:
        merged[variable] = merged.get(variable, 0) + exponent
    return tuple(sorted((each for each in merged.items() if each[1]), reverse=True))


def power(monomial: Monomial, exponent: int) -> Monomial:
    return tuple((variable, own * exponent) for variable, own in monomial)


def variables_of(monomials: Iterable[Monomial]) -> list[int]:
    return sorted({variable for monomial in monomials for variable, _ in monomial}, reverse=True)


def terms_of(factor: Primitive) -> Terms:
    return {monomial: Fraction(number) for monomial, number in factor}


def by_power(terms: Terms, variable: int) -> dict[int, Terms]:
    """Exponent -> the terms that have it, still with the variable."""
    groups: dict[int, Terms] = {}
    for monomial, number in terms.items():
        groups.setdefault(dict(monomial).get(variable, 0), {})[monomial] = number
    return groups


def _lowest(monomials: Sequence[Monomial]) -> Monomial:
    exponents = [dict(each) for each in monomials]
    lowest = [(variable, min(each.get(variable, 0) for each in exponents)) for variable in variables_of(monomials)]
    return tuple(each for each in lowest if each[1])


def primitive(terms: Terms) -> Ratio:
    """With the common number and monomial taken out."""
    if len(terms) < 2:
        return Ratio(next(iter(terms.values())), next(iter(terms))) if terms else Ratio(Fraction(0))
    common = _lowest(list(terms))
    ordered = sorted(((times(monomial, power(common, -1)), number) for monomial, number in terms.items()), reverse=True)
    content = Fraction(gcd(*(n.numerator for _, n in ordered)), lcm(*(n.denominator for _, n in ordered)))
    content *= 1 if ordered[0][1] > 0 else -1
    return Ratio(content, common, {tuple((monomial, int(number / content)) for monomial, number in ordered): 1})


def without_conjugates(ratio: Ratio) -> Ratio:
    """With (n − 1)·(n + 1) as n² − 1."""
    factors = dict(ratio.factors)
    for factor, exponent in ratio.factors.items():
        if len(factor) == 2 and len(factor[0][0]) == 1 and factor[1] == ((), 1) and factor[0][1] == 1:
            conjugate, squares = (factor[0], ((), -1)), ((power(factor[0][0], 2), 1), ((), -1))
            if factors.get(conjugate) == factors.get(factor) == exponent and squares not in ratio.factors:
                del factors[factor], factors[conjugate]
                factors[squares] = exponent
    return Ratio(ratio.number, ratio.monomial, factors)


def as_squares(terms: Terms) -> list[Ratio]:
    """A definite quadratic form as a few squares, each completed where that leaves the fewest terms. Else nothing."""
    if len(terms) < 4 or any([own for _, own in each] not in ([2], [1, 1]) for each in terms):
        return []
    squares: list[Ratio] = []
    while terms and len(squares) < _MOST_SQUARES:
        completed = [_completed(terms, each[0][0]) for each in sorted(terms) if len(each) == 1]
        if not completed:
            return []
        square, terms = min(completed, key=lambda each: len(each[1]))
        squares.append(square)
    return squares if not terms and len({each.number > 0 for each in squares}) == 1 else []


def _completed(terms: Terms, variable: int) -> tuple[Ratio, Terms]:
    """The square that takes up every term with the variable, and the terms that are left."""
    own, pivot = ((variable, 1),), terms[((variable, 2),)]
    line = {times(each, power(own, -1)): number / (2 * pivot) for each, number in terms.items() if own[0] in each}
    line[own], left = Fraction(1), dict(terms)
    spend(len(line) ** 2)
    for first, second in itertools.product(line, repeat=2):
        monomial = times(first, second)
        left[monomial] = left.get(monomial, 0) - pivot * line[first] * line[second]
    return Ratio(pivot) * primitive(line) ** 2, {monomial: number for monomial, number in left.items() if number}


class Arithmetic:
    """`allowance` is the work that is left, in products of two terms."""

    def __init__(self) -> None:
        self.allowance = 0
        self._factored: dict[Primitive, Ratio] = {}

    def spend(self, work: int) -> None:
        spend(work)
        self.allowance -= work
        if self.allowance < 0:
            raise TooLargeError

    def expanded(self, ratio: Ratio) -> Terms:
        """The terms of a ratio that has no polynomial below the line."""
        terms = {ratio.monomial: ratio.number}
        for factor, exponent in ratio.factors.items():
            for _ in range(exponent):
                self.spend(len(terms) * len(factor))
                product: Terms = {}
                for left, first in terms.items():
                    for right, second in factor:
                        monomial = times(left, right)
                        product[monomial] = product.get(monomial, 0) + first * second
                terms = {monomial: number for monomial, number in product.items() if number}
        return terms

    def total(self, ratios: Sequence[Ratio]) -> Ratio:
        ratios = [each for each in ratios if each.number]
        known = dict.fromkeys(factor for each in ratios for factor in each.factors)
        lowest = {factor: min(each.factors.get(factor, 0) for each in ratios) for factor in known}
        common = Ratio(Fraction(1), (), {factor: exponent for factor, exponent in lowest.items() if exponent})
        inverse = common**-1
        terms: Terms = {}
        for ratio in ratios:
            self.spend(1)
            for monomial, number in self.expanded(ratio * inverse).items():
                terms[monomial] = terms.get(monomial, 0) + number
        terms = {monomial: number for monomial, number in terms.items() if number}
        if len(terms) > MOST_TERMS:
            raise TooLargeError
        return common * self.factored(terms, common.factors)

    def factored(self, terms: Terms, likely: Iterable[Primitive] = ()) -> Ratio:
        self.spend(len(terms))
        ratio = primitive(terms)
        if not ratio.factors:
            return ratio
        (whole,) = ratio.factors
        if whole not in self._factored:
            self._factored[whole] = self._split(whole, likely)
        return Ratio(ratio.number, ratio.monomial) * self._factored[whole]

    def _split(self, whole: Primitive, likely: Iterable[Primitive]) -> Ratio:
        terms = terms_of(whole)
        variables = variables_of(terms)
        groupings = [by_power(terms, variable) for variable in variables]
        self.spend(len(terms) * len(variables) // 4)
        # A factor without some variable divides each coefficient of that variable, the shortest included.
        grouping = min(groupings, key=lambda groups: (max(groups) > 1, min(map(len, groups.values()))))
        shortest = min(grouping.values(), key=len)
        for divisor in (*likely, *self.factored(shortest).factors):
            if (quotient := self._divided(terms, divisor)) is not None:
                return Ratio(Fraction(1), (), {divisor: 1}) * self.factored(quotient, likely)
        degree = max(sum(exponent for _, exponent in monomial) for monomial in terms)
        small = len(terms) <= _FULLY_FACTORED_TERMS and len(variables) <= _FULLY_FACTORED_VARIABLES
        if max(grouping) > 1 and small and degree <= _FULLY_FACTORED_DEGREE and max(abs(n) for _, n in whole) < 10**9:
            return self._fully_factored(whole, variables)
        return Ratio(Fraction(1), (), {whole: 1})

    def _divided(self, terms: Terms, divisor: Primitive) -> Terms | None:
        remainder, quotient = dict(terms), {}
        leading, scale = power(divisor[0][0], -1), divisor[0][1]
        while remainder:
            self.spend(len(divisor))
            top = max(remainder)
            monomial, number = times(top, leading), remainder[top] / scale
            if number.denominator != 1 or any(exponent < 0 for _, exponent in monomial):
                return None
            quotient[monomial] = number
            for own, coefficient in divisor:
                product = times(own, monomial)
                remainder[product] = remainder.get(product, 0) - number * coefficient
                if not remainder[product]:
                    del remainder[product]
        return quotient

    def _fully_factored(self, whole: Primitive, variables: list[int]) -> Ratio:
        self.spend(10 * len(whole) * len(variables))
        ring = sympy.ring([f"x{position}" for position in range(len(variables))], sympy.ZZ)[0]
        dense = {tuple(dict(monomial).get(each, 0) for each in variables): number for monomial, number in whole}
        content, factors = ring.from_dict(dense).factor_list()
        result = Ratio(Fraction(int(content)))
        for factor, exponent in factors:
            sparse = {
                tuple(each for each in zip(variables, exponents, strict=True) if each[1]): Fraction(int(number))
                for exponents, number in factor.items()
            }
            result *= primitive(sparse) ** exponent
        return result
