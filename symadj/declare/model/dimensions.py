"""Find the terms that are added or equated, and yet have declared units of different dimensions."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Literal

from symadj.declare.language.expression import Expr, fold, unnamed
from symadj.declare.language.functions import MARKS
from symadj.declare.language.parser import excerpt
from symadj.declare.language.pint_units import Dimension
from symadj.declare.language.units import UNITS, Unit, si_name
from symadj.declare.language.unparse import to_text
from symadj.declare.model.checked import Model

# As a term both fit anything. As a factor a "pure" number has no dimension, and "any" may hide one, as 9.81 does.
Found = Dimension | Literal["pure", "any"]

MOST_CONFLICTS = 5
_PURE_NUMBERS = (1, 2, 4, Fraction(1, 2))
_OF_ONE_DIMENSION = ("add", "sub", "hypot", "min", "max", "atan2")
_KEEPING = ("neg", "abs", "named", "at", "sum", "sum_by", "cumsum", "wrap", "unsigned")
_GIVING_ANGLES = ("asin", "acos", "atan", "atan2")
_GIVING_NUMBERS = {"count", "sign", "exp", "sin", "cos", "tan", "cot", "sinc", "sinh", "cosh", "tanh", "erf", "erfc"}
_GIVING_NUMBERS |= {"log", "log10", "log1p", "expm1"}


def dimension_conflicts(model: Model) -> Iterator[str]:
    if not any(each.unit.dimension is not None for each in model.quantities):
        return
    checker = _DimensionChecker(model)
    for equation in model.equations:
        checker.place = f"equation '{excerpt(equation.title)}'"
        sides = [equation.left, equation.right]
        checker.common(sides, [checker.dimension(each) for each in sides])
    for function in model.functions:
        checker.place = f"function '{function.name}'"
        found, declared = checker.dimension(function.expression), _of_unit(function.unit)
        if isinstance(found, tuple) and isinstance(declared, tuple) and found != declared:
            checker.report(checker.described(function.expression, found), f"its unit is {function.unit.name}")
    for unknown in model.unknowns:
        checker.place = f"the start of '{unknown.name}'"
        for start in unknown.starts:
            checker.common([unknown.expr, start], [_of_unit(unknown.unit), checker.dimension(start)])
    yield from list(checker.conflicts)[:MOST_CONFLICTS]


class _DimensionChecker:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.place = ""
        self.conflicts: dict[str, None] = {}
        self._known: dict[Expr, Found] = {}

    def dimension(self, expr: Expr) -> Found:
        return fold(expr, self._visit, memo=self._known)

    def common(self, terms: Sequence[Expr], found: Sequence[Found]) -> Found:
        """The dimension that the terms share. One conflict is told once, and then fits anything."""
        known = [(term, own) for term, own in zip(terms, found, strict=True) if isinstance(own, tuple)]
        for first, second in pairwise(known):
            if first[1] != second[1]:
                self.report(self.described(*first), self.described(*second))
                return "any"
        return known[0][1] if known else "any" if "any" in found else "pure"

    def described(self, term: Expr, dimension: Dimension) -> str:
        bare = unnamed(term.args[0] if term.op == "at" else term)
        if bare.op == "quantity":
            return f"'{excerpt(to_text(term))}' is in {self.model.quantity(bare.data).unit.name}"
        return f"'{excerpt(to_text(term))}' " + (f"is in {si_name(dimension)}" if dimension else "has none")

    def report(self, first: str, second: str) -> None:
        self.conflicts[f"The dimensions differ in {self.place}: {first}, but {second}. Check it, and the units."] = None

    def _visit(self, expr: Expr, parts: list[Found]) -> Found:
        """An operation that is not named here may give anything."""
        match expr.op:
            case "quantity":
                return _of_unit(self.model.quantity(expr.data).unit)
            case "number":
                return "pure" if abs(expr.data) in _PURE_NUMBERS else "any"
            case "constant":  # a unit in an expression often just rescales, as in s/km
                return "pure" if expr.data == "pi" or UNITS[expr.data].is_angle else "any"
            case "mul" | "div":
                return _product(parts[0], _power(parts[1], Fraction(1 if expr.op == "mul" else -1)))
            case "sqrt":
                return _power(parts[0], Fraction(1, 2))
            case "pow":
                exponent = _literal(expr.args[1])
                return "any" if exponent is None else _power(parts[0], exponent)
            case choice if choice in (*MARKS, "if_negative"):
                self.common(expr.args[:-2], parts[:-2])
                return self.common(expr.args[-2:], parts[-2:])
        shared = self.common(expr.args, parts) if expr.op in _OF_ONE_DIMENSION else "any"
        if expr.op in _GIVING_ANGLES:
            return () if all(isinstance(each, tuple) for each in parts) else "pure"
        return parts[0] if expr.op in _KEEPING else "pure" if expr.op in _GIVING_NUMBERS else shared


def _of_unit(unit: Unit) -> Found:
    return "any" if unit.dimension is None else tuple(each for each in unit.dimension if each[0] != "rad")


def _literal(expr: Expr) -> Fraction | None:
    expr = unnamed(expr)
    if expr.op == "neg" and expr.args[0].op == "number":
        return -expr.args[0].data
    if expr.op == "div" and all(each.op == "number" and each.data for each in expr.args):
        return expr.args[0].data / expr.args[1].data
    # A long decimal, as in x^0.333, belongs to an empirical law.
    return expr.data if expr.op == "number" and expr.data.denominator <= 4 and abs(expr.data) <= 20 else None


def _power(found: Found, exponent: Fraction) -> Found:
    return found if isinstance(found, str) else tuple((base, power * exponent) for base, power in found if exponent)


def _product(first: Found, second: Found) -> Found:
    if isinstance(first, str) or isinstance(second, str):
        return "any" if "any" in (first, second) else second if first == "pure" else first
    powers: defaultdict[str, Fraction] = defaultdict(Fraction)
    for base, power in (*first, *second):
        powers[base] += power
    return tuple(sorted((base, power) for base, power in powers.items() if power))
