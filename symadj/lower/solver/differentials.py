"""A problem's expressions at one point, and their differentials through lookups and all kinds of sums."""

from __future__ import annotations

import operator
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from symadj.declare.language.expression import ZERO, Expr, fold, node
from symadj.linearize.gradient import gradient
from symadj.lower.program import Program
from symadj.lower.solver.graph import TRUE, Uncovered, at_most, call, less
from symadj.lower.solver.terms import Algebra, Term
from symadj.lower.strength import Reducer
from symadj.runtime.data.plan import ROW_COUNT, Input, Lookup
from symadj.runtime.descent.contract import ABSOLUTE, Way, membership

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


class Span(NamedTuple):
    """A table's rows: all, those up to this one, or those that `by` leads to this row or to the one of `via`."""

    table: str
    running: bool = False
    by: Lookup | None = None
    via: Lookup | None = None


class Accumulation(NamedTuple):
    """The sum of a form over some rows."""

    span: Span
    form: tuple[tuple[Variable, Term], ...]


@dataclass
class Differential:
    """A form, and multiples of accumulations. However sums nest, their number does not grow with the rows."""

    form: Form = field(default_factory=dict)
    accumulations: dict[Accumulation, Term] = field(default_factory=dict)

    def add(self, other: Differential, factor: Term) -> None:
        add_into(self.form, other.form.items(), factor)
        for accumulation, own in other.accumulations.items():
            self.accumulate(accumulation.span, accumulation.form, own * factor)

    def accumulate(self, span: Span, form: Iterable[tuple[Variable, Term]], factor: Term) -> None:
        """What is the same in all rows goes inside, and accumulations with equal multiples become one."""
        single, factor = factor.parts()
        joined: Form = {}
        for known, multiple in list(self.accumulations.items()):
            if known.span == span and multiple == factor:
                joined |= known.form
                del self.accumulations[known]
        add_into(joined, form, single)
        if joined:
            key = Accumulation(span, tuple(joined.items()))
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


def seen_through(algebra: Algebra, lookup: Lookup | None, term: Term) -> Term:
    return algebra.gathered(way_of(lookup), term) if lookup else term


def over_span(algebra: Algebra, span: Span, term: Term) -> Term:
    if span.by:
        return seen_through(algebra, span.via, algebra.scattered(way_of(span.by), term))
    return (algebra.running if span.running else algebra.total)(span.table, term)


def is_member(algebra: Algebra, by: Lookup, loose: Collection[Lookup]) -> Term:
    """A mask of the rows that the lookup leads to some group."""
    return algebra.mask(less(ZERO, node("port", data=membership(by))) if by in loose else TRUE)


def meeting(algebra: Algebra, first: Lookup, second: Lookup | None) -> Term:
    """A mask of where two lookups lead to the same row. None leads to the row itself."""
    if first == second:
        return algebra.one
    one, other = (
        seen_through(algebra, each, algebra.running(first.table, algebra.one)).expr for each in (first, second)
    )
    return algebra.mask(at_most(call("abs", one - other), ZERO))


class Point:
    """`values` are by a quantity's name and table, and `forms` are the differentials of those that vary.

    A literal key picks a row by a sum, unless the variable is `dense`: then it is one cell of that matrix. A row that
    a `loose` lookup leads nowhere is masked, and so may be led anywhere.
    """

    def __init__(
        self,
        algebra: Algebra,
        program: Program,
        values: Mapping[tuple[str, str | None], Expr],
        forms: Mapping[str, Form],
        dense: Collection[str] = (),
    ) -> None:
        self._algebra, self._flattener, self._reducer = algebra, program.flattener, Reducer(algebra.hints)
        self._loose = program.plan.loose_lookups()
        self._values, self._forms, self._dense = values, forms, dense
        self._sums = {each.name: each for each in program.flattener.summations.values()}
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
            algebra, table, term = self._algebra, summation.table, self.term(summation.term)
            term *= self._is_member(summation.by) if summation.by else algebra.one
            value = over_span(algebra, Span(table, summation.running, summation.by), term).expr
        else:
            value = self._values[argument.name, argument.table]
        if argument.lookup is None or self._algebra.traits.table(value) is None:
            return value
        return node("gather", value, data=way_of(argument.lookup))

    def _of_input(self, argument: Input) -> Differential:
        algebra, lookup = self._algebra, argument.lookup
        if summation := self._sums.get(argument.name):
            terms = self.differential(summation.term)
            if summation.by:
                own = self._by_key(summation.table, summation.by, terms)
            else:
                own = (self._running if summation.running else self.summed)(summation.table, terms)
        else:
            own = self.of_quantity(argument.name)
        if lookup is None:
            return own
        way = way_of(lookup)
        if way.source is None and not any(each.family in self._dense for each in own.form):
            picked = Differential()
            picked.add(own, algebra.scattered(way, algebra.one))
            return self.summed(lookup.table, picked)
        if any(each.span.running for each in own.accumulations) or any(each.lookup for each in own.form):
            raise Uncovered("a running sum is looked up by a column of keys")
        moved = {each: each if each.is_single else each._replace(lookup=lookup) for each in own.form}
        result = Differential({moved[each]: algebra.gathered(way, own.form[each]) for each in own.form})
        for (span, form), factor in own.accumulations.items():
            result.accumulate(span._replace(via=span.by and lookup), form, algebra.gathered(way, factor))
        return result

    def _is_member(self, by: Lookup) -> Term:
        return is_member(self._algebra, by, self._loose)

    def _by_key(self, table: str, by: Lookup, every_row: Differential) -> Differential:
        """What the rows of a group share leaves the sum."""
        algebra, way, terms, result = self._algebra, way_of(by), Differential(), Differential()
        terms.add(every_row, self._is_member(by))
        for variable, coefficient in terms.form.items():
            if variable.is_single or variable.lookup == by:
                own = variable if variable.is_single else variable._replace(lookup=None)
                result.form[own] = algebra.scattered(way, coefficient)
            else:
                result.accumulate(Span(table, by=by), [(variable, coefficient)], algebra.one)
        for (span, form), factor in terms.accumulations.items():
            if span.by and not span.via and (onward := by._replace(via=span.by)) in self._loose and not by.via:
                times = seen_through(algebra, span.by, factor) * self._is_member(onward)  # groups within groups
                result.accumulate(Span(span.table, by=onward), ((v, c * times) for v, c in form), algebra.one)
            elif span.running or (span.by and span.via != by):
                raise Uncovered("a sum by key holds a running sum, or a sum over other groups")
            else:
                result.accumulate(span._replace(via=None), form, algebra.scattered(way, factor))
        return result

    def summed(self, table: str, terms: Differential) -> Differential:
        algebra = self._algebra
        result = Differential(
            {v: total for v, c in terms.form.items() if v.is_single and (total := algebra.total(table, c))}
        )
        result.accumulate(Span(table), (each for each in terms.form.items() if not each[0].is_single), algebra.one)
        for (span, form), factor in terms.accumulations.items():
            if span.running:  # a row's share is in every running sum from there on
                times = algebra.total(table, factor) - (algebra.running(table, factor) - factor)
            elif span.by:
                times = seen_through(
                    algebra, span.by, algebra.scattered(way_of(span.via), factor) if span.via else factor
                )
            else:
                result.accumulate(span, form, algebra.total(table, factor))
                continue
            result.accumulate(Span(span.table), ((v, c * times) for v, c in form), algebra.one)
        return result

    def _running(self, table: str, terms: Differential) -> Differential:
        algebra = self._algebra
        result = Differential({v: algebra.running(table, c) for v, c in terms.form.items() if v.is_single})
        own = Span(table, running=True)
        result.accumulate(own, (each for each in terms.form.items() if not each[0].is_single), algebra.one)
        for (span, form), factor in terms.accumulations.items():
            if span.by:
                raise Uncovered("a running sum holds a sum by key")
            so_far = algebra.running(table, factor)
            result.accumulate(span, form, so_far)
            if span.running:  # summation by parts
                result.accumulate(own, ((v, c * (factor - so_far)) for v, c in form), algebra.one)
        return result
