"""Just enough algebra to write a derivative neatly. It keeps the user's order, and never opens a bracket."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

from symadj.declare.language.expression import ONE, ZERO, Expr, node, number

SMALL = 12  # whole numbers up to this are multiplied together, and powers up to this are taken apart
Powers = dict[Expr, Fraction]


class Product(NamedTuple):
    """A number times powers of factors."""

    number: Fraction
    powers: Powers

    @property
    def shape(self) -> frozenset[tuple[Expr, Fraction]]:
        return frozenset(self.powers.items())


def product_of(expr: Expr) -> Product:
    scale, powers, pending = Fraction(1), Powers(), [(expr, 1)]
    while pending:
        each, exponent = pending.pop()
        own = each.args[1].data if each.op == "pow" and each.args[1].op == "number" else None
        if each.op in ("mul", "div"):
            pending += [(each.args[1], exponent if each.op == "mul" else -exponent), (each.args[0], exponent)]
        elif each.op == "neg":
            scale *= -1 if exponent % 2 else 1
            pending.append((each.args[0], exponent))
        elif each.op == "number" and (each.data or exponent > 0):
            scale *= each.data**exponent
        elif own is not None and own.denominator == 1 and abs(own * exponent) <= SMALL and each.args[0].op != "number":
            pending.append((each.args[0], exponent * int(own)))
        else:
            base, own = (each, 1) if own is None or each.args[0].op == "number" else (each.args[0], own)
            powers[base] = powers.get(base, Fraction(0)) + own * exponent
    for cosine in [each for each in powers if each.op == "cos"]:
        sine = node("sin", *cosine.args)
        if powers.get(sine) == -powers[cosine] != 0:
            exponent_of_cosine, _ = powers.pop(cosine), powers.pop(sine)
            ratio = node("cot" if exponent_of_cosine > 0 else "tan", *cosine.args)
            powers[ratio] = powers.get(ratio, Fraction(0)) + abs(exponent_of_cosine)
    return Product(scale, {base: exponent for base, exponent in powers.items() if exponent})


def _signed_parts(expr: Expr) -> Iterator[tuple[int, Expr]]:
    pending = [(1, expr)]
    while pending:
        sign, each = pending.pop()
        if each.op in ("add", "sub"):
            pending += [(sign if each.op == "add" else -sign, each.args[1]), (sign, each.args[0])]
        elif each.op == "neg":
            pending.append((-sign, each.args[0]))
        else:
            yield sign, each


def terms_of(*summands: Expr) -> list[Product]:
    """The terms of the sum, with like ones gathered."""
    gathered: dict[frozenset[tuple[Expr, Fraction]], Product] = {}
    for sign, part in (each for summand in summands for each in _signed_parts(summand)):
        term = product_of(part)
        before = gathered.get(term.shape, Product(Fraction(0), term.powers))
        gathered[term.shape] = before._replace(number=before.number + sign * term.number)
    return [each for each in gathered.values() if each.number]


def _rank(factor: Expr) -> int:
    """Numbers, then names, then calls, then sums."""
    if factor.op == "constant" and factor.data[0].isdigit():
        return 0
    return 3 if factor.op in ("add", "sub") else 2 if factor.args and factor.op != "at" else 1


def _written(term: Product, last: Expr | None = None) -> Expr:
    above = [number(abs(term.number.numerator))] * (abs(term.number.numerator) != 1)
    below = [number(term.number.denominator)] * (term.number.denominator != 1)
    for base in sorted(term.powers, key=_rank):
        exponent = term.powers[base]
        (above if exponent > 0 else below).append(base ** number(abs(exponent)))
    above = [*above, last] if last else above or [ONE]
    if term.number < 0:
        above[0] = node("neg", above[0])
    top, bottom = (reduce(lambda left, right: node("mul", left, right), side or [ONE]) for side in (above, below))
    return node("div", top, bottom) if below else top


def _summed(terms: Iterable[tuple[Product, Expr | None]]) -> Expr:
    result = ZERO
    for term, last in terms:
        if result is ZERO:
            result = _written(term, last)
        else:
            result = node(
                "add" if term.number > 0 else "sub", result, _written(term._replace(number=abs(term.number)), last)
            )
    return result


def _factored(terms: list[tuple[Product, Expr | None]]) -> Expr:
    common, inner = _shared(terms)
    return inner if common.number == 1 and not common.powers else _written(common, inner)


def _shared(terms: list[tuple[Product, Expr | None]]) -> tuple[Product, Expr]:
    """The factors that all terms share, and the sum that is left, with a positive term first."""
    common = Powers()
    for base, exponent in terms[0][0].powers.items() if len(terms) > 1 else ():
        exponents = [term.powers.get(base, Fraction(0)) for term, _ in terms]
        if all(each * exponent > 0 for each in exponents):
            common[base] = min(exponents, key=abs)
    sizes = {abs(term.number) for term, _ in terms}
    scale = sizes.pop() if len(sizes) == 1 < len(terms) else Fraction(1)
    scale *= -1 if all(term.number < 0 for term, _ in terms) and len(terms) > 1 else 1
    if not common and scale == 1:
        return Product(scale, common), _summed(terms)
    inner: list[tuple[Product, Expr | None]] = []
    for term, last in terms:
        left = {base: exponent - common.get(base, 0) for base, exponent in term.powers.items()}
        rest = Product(term.number / scale, {base: each for base, each in left.items() if each})
        inner += [(rest, last)] if last else [(each, None) for each in terms_of(_written(rest))]
    inner.insert(0, inner.pop(next((place for place, (term, _) in enumerate(inner) if term.number > 0), 0)))
    return Product(scale, common), _summed(inner)


def total(*summands: Expr) -> Expr:
    """The sum, term by term."""
    return _summed((each, None) for each in terms_of(*summands))


def neat(*summands: Expr) -> Expr:
    """The sum, with its common factor taken out."""
    terms = terms_of(*summands)
    if len(terms) == 2:
        terms.sort(key=lambda term: term.number < 0)
    return _factored([(each, None) for each in terms]) if terms else ZERO


def combination(pairs: Iterable[tuple[Expr, Expr]]) -> Expr:
    """The sum of coefficients times increments. Those with one coefficient share it: a*(dx[j] - dx[i])."""
    groups: dict[object, list[tuple[Product, Expr | None]]] = {}
    for coefficient, increment in pairs:
        term = product_of(coefficient)
        groups.setdefault((term.shape, abs(term.number)) if term.powers else increment, []).append((term, increment))
    terms: list[tuple[Product, Expr | None]] = []
    for group in groups.values():
        if not all(last and last.op == "name" and "[" in last.data for _, last in group):
            group.sort(key=lambda each: each[0].number < 0)  # lookups keep the user's order: dx[to] - dx[from]
        first = group[0][0]
        terms.append((first, _summed((Product(term.number / first.number, {}), last) for term, last in group)))
    by_denominator: dict[object, list[tuple[Product, Expr | None]]] = {}
    for term, last in terms:
        below = frozenset(each for each in term.powers.items() if each[1] < 0)
        by_denominator.setdefault(below or last, []).append((term, last))
    if 1 < len(by_denominator) < len(terms):
        return _summed(each[0] if len(each) == 1 else _shared(each) for each in by_denominator.values())
    return _factored(terms) if terms else ZERO
