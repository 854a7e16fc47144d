"""How a formula is laid out as sums and quotients, and how many operations that takes. Printers share the layout."""

from collections import Counter
from functools import lru_cache
from math import gcd, lcm
from typing import NamedTuple

import sympy

from symadj.derive.algebra.notation import ONE, ByKey, Count, Formula, GaussBracket, Key, OverRows


class Quotient(NamedTuple):
    negative: bool
    above: list[Formula]
    below: list[Formula]


def is_decimal(number: Formula) -> bool:
    """Whether a fraction reads better with a point: 0.335, but 3/4 and 1/25."""
    return number.q > 1 and 10**15 % number.q == 0 and (number.q % 10 == 0 or number.q > 20) and abs(number.p) > 1


def decimal_text(number: Formula) -> str:
    digits = str(abs(number.p) * 10**15 // number.q).rjust(16, "0")
    return "-" * (number.p < 0) + f"{digits[:-15]}.{digits[-15:].rstrip('0')}"


def quotient(formula: Formula) -> Quotient:
    """The factors above and below the line, all with positive exponents."""
    number, rest = formula.as_coeff_Mul()
    above, below = [], []
    if not number.is_Rational or is_decimal(number):
        above += [abs(number)]
    else:
        above += [sympy.Integer(abs(number.p))] * (abs(number.p) != 1)
        below += [sympy.Integer(number.q)] * (number.q != 1)
    for factor in sympy.Mul.make_args(rest):
        if factor.is_Pow and factor.exp.is_Number and factor.exp < 0:
            below.append(factor.base if factor.exp == -1 else sympy.Pow(factor.base, -factor.exp, evaluate=False))
        elif factor is not ONE:
            above.append(factor)
    negative = bool(number < 0)
    sums = [(side, place) for side in (below, above) for place, factor in enumerate(side) if factor.is_Add]
    backward = [each for each in sums if _excess_of_minus(each[0][each[1]]) > 0]
    balanced = [each for each in sums if _excess_of_minus(each[0][each[1]]) == 0]
    # (r² − 1)/(2·r − a − b) reads better with both turned round.
    for side, place in [*backward, *balanced][:2] if backward and len(backward + balanced) > 1 else ():
        side[place] = -side[place]
    for side in (above, below):
        for place, factor in enumerate(side):
            signs = [term.as_coeff_Mul()[0] < 0 for term in factor.args] if factor.is_Add else [False]
            if all(signs) or (negative and any(signs) and not any(term.is_Number for term in factor.args)):
                side[place], negative = -factor, not negative
    return Quotient(negative, *_under_one_power(above, below))


def _excess_of_minus(total: Formula) -> int:
    return sum(1 if term.as_coeff_Mul()[0] < 0 else -1 for term in total.args)


def _under_one_power(above: list[Formula], below: list[Formula]) -> tuple[list[Formula], list[Formula]]:
    """Squares that stand together are one square: (m·cot A)²."""
    squares = [[each for each in side if each.is_Pow and each.exp == 2] for side in (above, below)]
    if not squares[0] or len(squares[0]) + len(squares[1]) < 2:
        return above, below
    bases = [*(each.base for each in squares[0]), *(sympy.Pow(each.base, -1) for each in squares[1])]
    square = sympy.Pow(sympy.Mul(*bases), 2, evaluate=False)
    return [*(each for each in above if each not in squares[0]), square], [
        each for each in below if each not in squares[1]
    ]


@lru_cache(maxsize=20_000)
def common_factor(total: Formula) -> tuple[Formula, Formula]:
    """(number, sum) with a number taken out where that is shorter. SymPy itself spreads (a + b)/2 over its terms."""
    numbers = [term.as_coeff_Mul()[0] for term in total.args]
    if not all(each.is_Rational for each in numbers) or all(abs(each) == 1 for each in numbers):
        return ONE, total
    content = sympy.Rational(gcd(*(each.p for each in numbers)), lcm(*(each.q for each in numbers)))
    commonest = Counter(sorted(abs(each) for each in numbers)).most_common(1)[0][0]
    best, least = (ONE, total), _plain_size(total)
    for number in (content, commonest):
        if number != 1 and (number is content or all((each / number).is_Integer for each in numbers)):
            inner = sympy.Add(*(term / number for term in total.args))
            fractions = (
                all(each.q > 1 and not is_decimal(each) for each in numbers) or sum(n.q > 1 for n in numbers) > 2
            )
            cost = (
                _plain_size(inner)
                + (number.p != 1)
                + (number.q != 1)
                - (fractions and content.q < 10**4 and not any(map(is_decimal, numbers)))
            )
            if cost < least:
                best, least = (number, inner), cost
    return best


def _plain_size(total: Formula) -> int:
    return len(total.args) - 1 + sum(map(size, total.args))


@lru_cache(maxsize=100_000)
def size(formula: Formula) -> int:
    """The binary operators and calls in the formula as it is printed. A sign is free."""
    if formula.is_Rational:
        return int(formula.q != 1 and not is_decimal(formula))
    if formula.is_Atom or isinstance(formula, Key | GaussBracket):
        return 0
    if isinstance(formula, OverRows):
        return 0 if isinstance(formula, ByKey) else 1 if isinstance(formula, Count) else 1 + size(formula.body)
    if formula.is_Add:
        number, inner = common_factor(formula)
        return _plain_size(inner) + (1 if is_decimal(number) else (number.p != 1) + (number.q != 1))
    if formula.is_Mul or (formula.is_Pow and formula.exp.is_Number and formula.exp < 0):
        _, above, below = quotient(formula)
        return max(len(above), 1) + len(below) - 1 + sum(map(size, above + below))
    if formula.is_Pow and formula.exp is sympy.S.Half:
        return 1 + size(formula.base)
    return 1 + sum(map(size, formula.args))


def signed_terms(total: Formula) -> list[tuple[bool, Formula]]:
    """(negative, magnitude) of each term, in reading order: a positive one first, and lesser ones before greater."""
    return sorted(map(_signed, sympy.Add.make_args(total)), key=lambda term: (term[0], _place(term[1])))


def _signed(term: Formula) -> tuple[bool, Formula]:
    factors = sympy.Mul.make_args(term)
    turned = [each for each in factors if each.is_Add and _excess_of_minus(each) == len(each.args)]
    if turned:
        term = sympy.Mul((-1) ** len(turned), *(-each if each in turned else each for each in factors))
    return (True, -term) if term.as_coeff_Mul()[0] < 0 else (False, term)


def _place(term: Formula) -> tuple[int, int, str]:
    rest = term.as_coeff_Mul()[1]
    if rest is ONE:
        return 2, 0, ""
    return (
        0 if isinstance(rest, OverRows | GaussBracket) and not isinstance(rest, ByKey) else 1,
        size(rest),
        spelling(rest),
    )


def ordered_factors(factors: list[Formula]) -> list[Formula]:
    """Numbers, then names, then calls and brackets, then sums."""

    def place(factor: Formula) -> tuple[int, str]:
        base = factor.base if factor.is_Pow else factor
        kinds = [base.is_Number, base is sympy.pi, base.is_Symbol or isinstance(base, ByKey), not base.is_Add, True]
        return kinds.index(True), spelling(base)

    return sorted(factors, key=place)


@lru_cache(maxsize=100_000)
def spelling(formula: Formula) -> str:
    """A key that orders formulas the same way on every run, with a2 before a10."""
    if formula.is_Atom:
        name = str(getattr(formula, "name", formula))
        stem = name.rstrip("0123456789")
        return stem + name[len(stem) :].rjust(4 * (stem != name), "0")
    return ",".join(map(spelling, formula.args)) + f"({type(formula).__name__})"
