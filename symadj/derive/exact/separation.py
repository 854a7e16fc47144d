"""Write the equations as sums of products: a function of the unknowns, times a column made of the data."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import sympy

from symadj.declare.language.expression import ROW_CHANGES, Expr, Reference, fold, references, unnamed, walk
from symadj.declare.language.units import CONSTANTS
from symadj.declare.model.checked import Equation
from symadj.derive.algebra.brackets import NoClosedFormError
from symadj.derive.algebra.effort import extent, spend
from symadj.derive.algebra.notation import ONE, ZERO, Formula
from symadj.derive.algebra.operations import applied
from symadj.derive.algebra.powers import is_intricate, is_unwieldy
from symadj.derive.expansion.differential import Differentiator
from symadj.derive.expansion.turns import Trial
from symadj.linearize.kinds import misclosure

_MOST_NODES, _MOST_TERMS, _MOST_FUNCTIONS, _HIGHEST_POWER = 300, 40, 16, 4
# (a function of the unknowns, an observation or 1) -> their factor, which holds neither
Separated = dict[tuple[Formula, Formula], Formula]
_PLAIN = (ONE, ONE)


class Column(NamedTuple):
    """`entries` has, for each equation, the factors of the observations and of 1 that go with the `function`."""

    function: Formula
    entries: list[dict[Formula, Formula]]

    @property
    def is_observed(self) -> bool:
        return any(observation != ONE for each in self.entries for observation in each)

    def value(self, place: int) -> Formula:
        return sympy.Add(*(observation * factor for observation, factor in self.entries[place].items()))


def _refusal() -> NoClosedFormError:
    return NoClosedFormError("the unknowns cannot be separated from the data")


class Separator:
    """`positive` collects what has been taken to be so."""

    def __init__(self, measured: Differentiator, trial: Trial) -> None:
        self.measured, self.trial, self.glossary = measured, trial, measured.glossary
        self.model = self.glossary.model
        self.unknowns = [sympy.Symbol(each.name) for each in self.model.unknowns]
        self.positive: list[Formula] = []
        self.angles: set[Formula] = set()  # what stands under a sine or a cosine
        self._done: dict[Expr, Separated] = {}
        self.equations = [each for each in self.model.equations if _observed(each)]
        self.on_circle: dict[Formula, Formula] = {}  # an unknown -> the cosine or sine that stands for it
        for each in self.model.equations:
            if each not in self.equations:
                self._take_angle(self._separated(misclosure(each)))

    def _take_angle(self, constraint: Separated) -> None:
        """The constraint a² + b² = 1 makes a and b the cosine and the sine of one unknown."""
        pair = [each for each in self.unknowns if (each**2, ONE) in constraint]
        circle = _total({_PLAIN: -ONE}, *({(each**2, ONE): ONE} for each in pair))
        if len(pair) != 2 or self.on_circle or constraint != _scaled(circle, constraint[pair[0] ** 2, ONE]):
            raise NoClosedFormError("a constraint is not that of a unit vector")
        angle = self.glossary.named(sympy.atan2(pair[1], pair[0]), "linearization", "theta", "phi", "angle")
        self.on_circle = dict(zip(pair, (sympy.cos(angle), sympy.sin(angle)), strict=True))
        self.unknowns = [angle, *(each for each in self.unknowns if each not in pair)]
        self.angles.add(angle)
        self._done.clear()

    def approximate(self, formula: Formula) -> float:
        """Its value at the approximate values, or 0 where it has none."""
        values = {sympy.Symbol(name): value for name, value in CONSTANTS.items()}
        for each in self.model.quantities:
            if each.table is None and each.value is not None:
                values[sympy.Symbol(each.name)] = each.value * each.unit.factor
            elif each.table is None and each.starts:
                values[sympy.Symbol(each.name)] = np.asarray(self.trial.value(each.expr)).item()
        opened = self.glossary.opened(formula, lambda _: True)
        value = opened.xreplace({name: sympy.Float(each) for name, each in values.items()}).evalf()
        return float(value) if value.is_Float else 0.0

    def columns(self) -> list[Column]:
        """As few as give the equations: functions whose data are multiples or sums of others' are merged with those."""
        roots = [misclosure(each) for each in self.equations]
        if sum(1 for _ in walk(roots)) > _MOST_NODES:
            raise _refusal()
        equations = [self._separated(each) for each in roots]
        functions = sorted({function for each in equations for function, _ in each}, key=lambda e: (extent(e), str(e)))
        functions.sort(key=lambda each: each != ONE)
        if len(functions) > _MOST_FUNCTIONS:
            raise _refusal()
        rows: dict[tuple[int, Formula, Formula], list[Formula]] = {}
        for place, equation in enumerate(equations):
            for (function, observation), factor in equation.items():
                for constant, data in map(self.glossary.parted, sympy.Add.make_args(factor)):
                    row = rows.setdefault((place, observation, data), [ZERO] * len(functions))
                    row[functions.index(function)] += constant
        shares = self._independent(rows.values())
        return [
            Column(
                sympy.Add(*(share * function for share, function in zip(shares[pivot], functions, strict=True))),
                [{seen: f for (own, seen), f in each.items() if own == functions[pivot]} for each in equations],
            )
            for pivot in sorted(shares)
        ]

    def _independent(self, rows: Iterable[list[Formula]]) -> dict[int, list[Formula]]:
        """The reduced echelon form: each pivot's column -> its row."""
        shortest, found = self.measured.algebra.shortest, dict[int, list[Formula]]()

        def less(row: list[Formula], other: list[Formula], pivot: int) -> list[Formula]:
            return [shortest(a - row[pivot] * b) for a, b in zip(row, other, strict=True)] if row[pivot] != 0 else row

        for row in rows:
            for pivot, other in found.items():
                row = less(row, other, pivot)
            if (first := next((place for place, each in enumerate(row) if each != 0), None)) is not None:
                row = [shortest(each / row[first]) for each in row]
                found = {pivot: less(other, row, first) for pivot, other in found.items()} | {first: row}
        return found

    def _separated(self, expr: Expr) -> Separated:
        return fold(expr, self._visit, self._is_whole, self._done)

    def _is_whole(self, expr: Expr) -> bool:
        return expr.op in ("log", "log10", *ROW_CHANGES) or not _moves(expr)

    def _visit(self, expr: Expr, parts: list[Separated]) -> Separated:
        if not _moves(expr):
            return _total({_PLAIN: self.measured.value(expr)})
        match expr.op:
            case "quantity":
                symbol = sympy.Symbol(expr.data.name)
                return {
                    (self.on_circle.get(symbol, symbol), ONE) if expr.data.role == "unknown" else (ONE, symbol): ONE
                }
            case "named":
                return parts[0]
            case "add" | "sub" | "neg":
                return _total(*parts[:-1], parts[-1] if expr.op == "add" else _scaled(parts[-1], -ONE))
            case "mul" | "div":
                return self._product(parts[0], parts[1] if expr.op == "mul" else self._power(parts[1], -ONE))
            case "sqrt":
                return self._power(parts[0], sympy.S.Half)
            case "pow" if set(parts[1]) == {_PLAIN} and parts[1][_PLAIN].is_Rational:
                return self._power(parts[0], parts[1][_PLAIN])
            case "log" | "log10":
                return self._logarithm(expr.op, expr.args[0])
            case "sin" | "cos" | "exp":
                return self._by_addition(expr.op, parts[0])
        if not parts:
            raise _refusal()
        return self._call(expr.op, parts)

    def _term(self, product: Formula) -> Separated:
        factor, function = product.as_independent(*self.unknowns, as_Add=False)
        return _total({(function, ONE): factor})

    def _joined(self, terms: Separated) -> Formula:
        """Of terms that hold no data."""
        if any(observation != ONE or self.glossary.per_row(factor) for (_, observation), factor in terms.items()):
            raise _refusal()
        return sympy.Add(*(function * factor for (function, _), factor in terms.items()))

    def _call(self, op: str, parts: list[Separated]) -> Separated:
        arguments = [self._joined(each) for each in parts]
        if any(is_intricate(each, sympy.sinh) for each in arguments) or (op == "pow" and is_unwieldy(*arguments)):
            raise _refusal()
        return self._term(applied(op, arguments))

    def _product(self, left: Separated, right: Separated) -> Separated:
        terms = []
        for (first, seen), factor in left.items():
            for (second, also_seen), other in right.items():
                if ONE not in (seen, also_seen):
                    raise _refusal()
                spend(20 + extent(factor) + extent(other))
                for (function, _), number in self._term(first * second).items():
                    terms.append({(function, seen * also_seen): number * factor * other})
        return _total(*terms)

    def _power(self, base: Separated, exponent: Formula) -> Separated:
        if exponent.is_Integer and 0 < exponent <= _HIGHEST_POWER:
            return base if exponent == 1 else self._product(base, self._power(base, exponent - 1))
        if max(abs(exponent.p), exponent.q) > 3 * _HIGHEST_POWER:
            raise _refusal()
        (function, observation), factor = (
            next(iter(base.items())) if len(base) == 1 else ((self._joined(base), ONE), ONE)
        )
        if observation != ONE or function == 0 or is_unwieldy(factor, exponent):
            raise _refusal()
        if not exponent.is_Integer and factor != 1:
            self._take_positive(function)
        return _scaled(self._term(function**exponent), factor**exponent)

    def _take_positive(self, function: Formula) -> None:
        if self.approximate(function) < 0:
            raise _refusal()
        self.positive.append(function)

    def _logarithm(self, op: str, argument: Expr) -> Separated:
        body = unnamed(argument)
        if np.any(self.trial.value(body) < 0):
            raise _refusal()
        if not _moves(body):
            return _total({_PLAIN: self.measured.operation(op, [self.measured.value(argument)])})
        if body.op in ("mul", "div"):
            first, second = (self._logarithm(op, each) for each in body.args)
            return _total(first, second if body.op == "mul" else _scaled(second, -ONE))
        if body.op in ("pow", "sqrt"):
            exponent = self._separated(body.args[1]) if body.op == "pow" else {_PLAIN: sympy.S.Half}
            return self._product(exponent, self._logarithm(op, body.args[0]))
        if body.op == "exp":
            return _scaled(self._separated(body.args[0]), ONE if op == "log" else 1 / sympy.log(10))
        terms = self._separated(body)
        self.positive.append(self._joined(terms))
        return self._call(op, [terms])

    def _by_addition(self, op: str, argument: Separated) -> Separated:
        """By the function's addition theorem, where its argument is data plus unknowns."""
        unknown = [{key: factor for key, factor in argument.items() if key != _PLAIN}]
        self.angles.update(function for function, _ in argument if op != "exp")
        if _PLAIN not in argument:
            return self._call(op, unknown)

        def term(own: str, of_data: str, sign: int = 1) -> Separated:
            return _scaled(self._call(own, unknown), sign * self.measured.operation(of_data, [argument[_PLAIN]]))

        if op == "exp":
            return term(op, op)
        return _total(term(op, "cos"), term("cos", "sin") if op == "sin" else term("sin", "sin", -1))


def _observed(equation: Equation) -> list[Reference]:
    observed = [each for each in references(equation.left, equation.right) if each.role == "observation"]
    if equation.periodic or any(each.table != equation.table for each in observed) or (equation.table and not observed):
        raise NoClosedFormError("an equation is periodic, or has no observations of its own")
    return observed


def _moves(expr: Expr) -> bool:
    return any(each.role in ("observation", "unknown") for each in references(expr))


def _scaled(terms: Separated, factor: Formula) -> Separated:
    return _total({key: factor * each for key, each in terms.items()})


def _total(*parts: Separated) -> Separated:
    total: Separated = {}
    for key, factor in (each for part in parts for each in part.items()):
        total[key] = total.get(key, ZERO) + factor
    if len(total) > _MOST_TERMS:
        raise _refusal()
    return {key: factor for key, factor in total.items() if factor != 0}
