"""A problem's expressions at one point, and their differentials through lookups, sums and running sums."""

from __future__ import annotations

import operator
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from symadj.declare.language.expression import ZERO, Expr, fold, node
from symadj.linearize.gradient import gradient
from symadj.lower.flatten import Flattener
from symadj.lower.solver.graph import Uncovered
from symadj.lower.solver.terms import Algebra, Term
from symadj.lower.strength import Reducer
from symadj.runtime.data.plan import ROW_COUNT, Input, Lookup
from symadj.runtime.descent.contract import ABSOLUTE, Way

_ARITHMETIC: dict[str, Callable[..., Expr]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "neg": operator.neg,
}


class Variable(NamedTuple):
    """A variable as a row sees it: single, in that very row, or in the row that `lookup` leads to."""

    family: str
    table: str | None = None
    lookup: Lookup | None = None

    @property
    def is_single(self) -> bool:
        return self.table is None if self.lookup is None else way_of(self.lookup).source is None


UNITY = Variable(ABSOLUTE)  # its coefficient is the absolute term
Form = dict[Variable, Term]
Key = TypeVar("Key")


class Accumulation(NamedTuple):
    """The sum of a form over all rows of a table, or the running sum up to this row."""

    table: str
    running: bool
    form: tuple[tuple[Variable, Term], ...]


@dataclass
class Differential:
    """A form, and multiples of accumulations. However sums nest, their number does not grow with the rows."""

    form: Form = field(default_factory=dict)
    accumulations: dict[Accumulation, Term] = field(default_factory=dict)

    def add(self, other: Differential, factor: Term) -> None:
        add_into(self.form, other.form.items(), factor)
        for accumulation, own in other.accumulations.items():
            self.accumulate(accumulation.table, accumulation.running, accumulation.form, own * factor)

    def accumulate(self, table: str, running: bool, form: Iterable[tuple[Variable, Term]], factor: Term) -> None:
        """What is the same in all rows goes inside, and accumulations with equal multiples become one."""
        single, factor = factor.parts()
        joined: Form = {}
        for known, multiple in list(self.accumulations.items()):
            if known[:2] == (table, running) and multiple == factor:
                joined |= known.form
                del self.accumulations[known]
        add_into(joined, form, single)
        if joined:
            key = Accumulation(table, running, tuple(joined.items()))
            self.accumulations[key] = self.accumulations.get(key, factor.algebra.zero) + factor


def add_into(form: dict[Key, Term], more: Iterable[tuple[Key, Term]], factor: Term) -> None:
    for variable, coefficient in more:
        form[variable] = form.get(variable, factor.algebra.zero) + coefficient * factor
        if not form[variable]:
            del form[variable]


def way_of(lookup: Lookup) -> Way:
    first = lookup
    while first.via:
        first = first.via
    return Way(first.keys_in, lookup)


class Point:
    """`values` are by a quantity's name and table, and `forms` are the differentials of those that vary.

    A literal key picks a row by a sum, unless the variable is `dense`: then it is one cell of that matrix.
    """

    def __init__(
        self,
        algebra: Algebra,
        flattener: Flattener,
        values: Mapping[tuple[str, str | None], Expr],
        forms: Mapping[str, Form],
        dense: Collection[str] = (),
    ) -> None:
        self._algebra, self._flattener, self._reducer = algebra, flattener, Reducer(algebra.hints)
        self._values, self._forms, self._dense = values, forms, dense
        self._sums = {each.name: each for each in flattener.summations.values()}
        self._known: dict[Expr, Expr] = {}
        self._differentials: dict[Input, Differential] = {}

    def value(self, flat: Expr) -> Expr:
        def visit(expr: Expr, operands: list[Expr]) -> Expr:
            if expr.op == "input":
                result = self._input(expr.data)
            elif expr.op in _ARITHMETIC and ZERO in operands:
                return _ARITHMETIC[expr.op](*operands)
            else:
                result = node(expr.op, *operands, data=expr.data)
            if expr in self._algebra.hints and result.args:
                self._algebra.hints.setdefault(result, self._algebra.hints[expr])
            return result

        return fold(self._reducer.reduce(flat), visit, memo=self._known)

    def term(self, flat: Expr) -> Term:
        return self._algebra.term(self.value(flat))

    def differential(self, flat: Expr) -> Differential:
        total = Differential()
        for leaf, slope in gradient(flat, self._flattener.variables.__contains__).items():
            if leaf.data not in self._differentials:
                self._differentials[leaf.data] = self._of_input(leaf.data)
            total.add(self._differentials[leaf.data], self.term(slope))
        return total

    def of_quantity(self, name: str) -> Differential:
        return Differential(dict(self._forms.get(name, {})))

    def _input(self, argument: Input) -> Expr:
        if argument.name == ROW_COUNT:
            return node("count", data=argument.table)
        if summation := self._sums.get(argument.name):
            table, term = summation.table, self.term(summation.term)
            value = (self._algebra.running(table, term) if summation.running else self._algebra.total(table, term)).expr
        else:
            value = self._values[argument.name, argument.table]
        if argument.lookup is None or self._algebra.traits.table(value) is None:
            return value
        return node("gather", value, data=way_of(argument.lookup))

    def _of_input(self, argument: Input) -> Differential:
        algebra, lookup = self._algebra, argument.lookup
        if summation := self._sums.get(argument.name):
            terms = self.differential(summation.term)
            own = self._running(summation.table, terms) if summation.running else self.summed(summation.table, terms)
        else:
            own = self.of_quantity(argument.name)
        if lookup is None:
            return own
        way = way_of(lookup)
        if way.source is None and not any(each.family in self._dense for each in own.form):
            picked = Differential()
            picked.add(own, algebra.scattered(way, algebra.one))
            return self.summed(lookup.table, picked)
        if own.accumulations or any(each.lookup for each in own.form):
            raise Uncovered("a running sum is looked up by a column of keys")
        moved = {each: each if each.is_single else each._replace(lookup=lookup) for each in own.form}
        return Differential({moved[each]: algebra.gathered(way, own.form[each]) for each in own.form})

    def summed(self, table: str, terms: Differential) -> Differential:
        algebra = self._algebra
        result = Differential(
            {v: total for v, c in terms.form.items() if v.is_single and (total := algebra.total(table, c))}
        )
        result.accumulate(table, False, (each for each in terms.form.items() if not each[0].is_single), algebra.one)
        for (own_table, running, form), factor in terms.accumulations.items():
            if running:  # a row's share is in every running sum from there on
                onward = algebra.total(table, factor) - (algebra.running(table, factor) - factor)
                result.accumulate(table, False, ((v, c * onward) for v, c in form), algebra.one)
            else:
                result.accumulate(own_table, False, form, algebra.total(table, factor))
        return result

    def _running(self, table: str, terms: Differential) -> Differential:
        algebra = self._algebra
        result = Differential({v: algebra.running(table, c) for v, c in terms.form.items() if v.is_single})
        result.accumulate(table, True, (each for each in terms.form.items() if not each[0].is_single), algebra.one)
        for (own_table, running, form), factor in terms.accumulations.items():
            so_far = algebra.running(table, factor)
            result.accumulate(own_table, running, form, so_far)
            if running:  # summation by parts
                result.accumulate(table, True, ((v, c * (factor - so_far)) for v, c in form), algebra.one)
        return result
