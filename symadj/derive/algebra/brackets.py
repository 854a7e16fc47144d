"""The algebra of Gauss's brackets for any number of rows."""

from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from typing import NamedTuple

import sympy

from symadj.declare.model.checked import Model
from symadj.derive.algebra.closed_sums import closed_sum
from symadj.derive.algebra.notation import ONE, ZERO, Bracket, ByKey, Count, Formula, KeySum, RunningSum
from symadj.derive.algebra.polynomial import Ratio, variables_of
from symadj.derive.algebra.powers import rebuilt
from symadj.derive.algebra.probe import Probes
from symadj.derive.algebra.shorten import Depth, Shortener
from symadj.derive.algebra.size import common_factor, signed_terms, size
from symadj.derive.writing.glossary import Glossary, Headers, is_leaf, rewritten

_MOST_SPLIT_TERMS = 16
_MOST_OPENED_NAMES = 24  # a body that reaches more of a row's names would only grow


class NoClosedFormError(Exception):
    """What is asked for cannot be written in sums over whole tables. The message says why."""


class _Keyed(NamedTuple):
    """The kind of a sum by key."""

    column: Formula
    key: Formula


Kind = type | _Keyed


class BracketAlgebra:
    """`lengths` are those of the tables that have rows: a harmonic sum is left open where it would not close there."""

    def __init__(self, model: Model, headers: Headers, lengths: Mapping[str, int]) -> None:
        self.glossary = Glossary(model, headers)
        self.probes = Probes(self.glossary)
        self.shortener = Shortener(self.glossary, self.probes, self._split)
        self.tidy, self.shortest = self.shortener.tidy, self.shortener.shortest
        self.lengths = lengths
        self.highest_order: dict[str, int] = {}  # table -> the order that its length must exceed
        self._sums: dict[tuple[Kind, Formula, str], Formula] = {}

    def total(self, body: Formula, table: str) -> Formula:
        """[body]."""
        return self._summed(Bracket, body, table)

    def running(self, body: Formula, table: str) -> Formula:
        return self._summed(RunningSum, body, table)

    def by_key(self, body: Formula, table: str, column: Formula, key: Formula) -> Formula:
        return self._summed(_Keyed(column, key), body, table)

    def are_equal(self, first: Formula, second: Formula) -> bool:
        """Whatever their values."""
        return self.probes.constant(first - second) == 0

    def merged(self, formula: Formula) -> Formula:
        """A combination of sums over one table as one sum, with double angles, where that is shorter."""
        opened = self.glossary.opened(formula, lambda each: each.shown is not None, within_sums=False)
        tables = {each.table for each in opened.atoms(Bracket)}
        if len(tables) != 1:
            return formula
        body = self.shortest(opened.xreplace({each: each.body for each in opened.atoms(Bracket)}))
        total = self.total(min(body, self.tidy(_in_double_angles(body)), key=size), tables.pop())
        return min(formula, total, key=self.glossary.cost) if self.are_equal(total, formula) else formula

    def at(self, body: Formula, table: str, key: Formula) -> Formula:
        """`body` as it is in another row."""
        if not self.glossary.per_row(body):
            return body
        if body.is_Symbol:
            return ByKey(body, table, key)
        if isinstance(body, ByKey):
            return ByKey(body.body, body.table, self.at(body.key, table, key))
        if is_leaf(body) or isinstance(body, RunningSum | KeySum):
            name = self.glossary.by_expression.get(body)
            if name is None or not name.is_Symbol:
                name = self.glossary.by_expression[body] = self.glossary.fresh("u")
                self.glossary.define(name, body, "linearization")
            return ByKey(name, table, key)
        return body.func(*(self.at(each, table, key) for each in body.args))

    def _without_angles(self, body: Formula) -> Formula:
        """A turn changes no length. Where the body does not depend on an angle, that may be taken as zero."""
        for angle in self.glossary.angles:
            if angle in self.glossary.reach(body) and self.are_equal(body, level := self._at_zero(body, angle)):
                body = level
        return body

    def _at_zero(self, formula: Formula, angle: Formula) -> Formula:
        glossary = self.glossary
        if formula in glossary.opaque or angle not in glossary.reach(formula):
            return ZERO if formula == angle else formula
        if formula in glossary.entries:
            value = self._at_zero(glossary.entries[formula].expression, angle)
            return glossary.known(value) or value
        if isinstance(formula, Bracket):
            return self._whole(Bracket, self._at_zero(formula.body, angle), formula.table)
        return rebuilt(formula, [self._at_zero(each, angle) for each in formula.args])

    def _summed(self, kind: Kind, body: Formula, table: str) -> Formula:
        body = self._without_angles(body)
        if (kind, body, table) not in self._sums:
            forms = [self._whole(kind, body, table)]
            if size(body) and not isinstance(forms[0], sympy.Number):
                forms += self._factored_forms(kind, body, table)
                # Weights cancel against coefficients, and numbers come out, behind their names too.
                opened = self._opened(body, lambda each: not each.is_Add)
                if opened != body and size(opened) < size(body):
                    forms.append(self._whole(kind, opened, table))
            self._sums[kind, body, table] = min(forms, key=self._preference)
        return self._sums[kind, body, table]

    def _preference(self, formula: Formula) -> tuple[bool, int]:
        """A closed form first, then the shortest, with what is the same in every row outside the bracket."""
        bodies = [each.body for each in formula.atoms(Bracket, RunningSum, KeySum) if each.body is not ONE]
        inside = {each for body in bodies for each in body.free_symbols if not self.glossary.per_row(each)}
        return bool(bodies), size(formula) + 2 * len(inside)

    def _factored_forms(self, kind: Kind, body: Formula, table: str) -> list[Formula]:
        forms = []
        if not any(each.is_Add for each in sympy.preorder_traversal(body)):
            return []
        with self.shortener.attempt():
            forms.append(self.tidy(self._by_terms(kind, body, table)))
        with self.shortener.attempt():
            outside, inside = self._parted(self.shortener.ratio(body, Depth.WRITTEN))
            forms.append(self.shortener.written(outside) * self._whole(kind, self.shortener.written(inside), table))
        return forms

    def _parted(self, ratio: Ratio) -> tuple[Ratio, Ratio]:
        """The factors that are the same in every row, and the others."""

        def per_row(variables: Iterable[int]) -> bool:
            return any(self.glossary.per_row(self.shortener.atoms[each]) for each in variables)

        monomial = tuple(each for each in ratio.monomial if per_row([each[0]]))
        factors = {f: e for f, e in ratio.factors.items() if per_row(variables_of(monomial for monomial, _ in f))}
        inside = Ratio(Fraction(1), monomial, factors)
        return ratio * inside**-1, inside

    def _by_terms(self, kind: Kind, body: Formula, table: str) -> Formula:
        outside, inside = self._parted(self.shortener.ratio(body, Depth.WRITTEN))
        below = Ratio(Fraction(1), (), {factor: e for factor, e in inside.factors.items() if e < 0})
        terms = self.shortener.arithmetic.expanded(inside * below**-1)
        if len(terms) > _MOST_SPLIT_TERMS:
            return self._whole(kind, body, table)
        parts = [self.shortener.written(Ratio(number, monomial) * below) for monomial, number in terms.items()]
        return self.shortener.written(outside) * sympy.Add(*(self._whole(kind, each, table) for each in parts))

    def _split(self, bracket: Formula) -> Formula:
        """The sum term by term, with the names in it written out."""
        return self._by_terms(type(bracket), self._opened(bracket.body, _is_rational), bracket.table)

    def _opened(self, body: Formula, which: Callable[[Formula], bool]) -> Formula:
        """With a row's names written out, where `which` accepts their meaning."""
        entries = self.glossary.entries
        if sum(each in entries and entries[each].per_row for each in self.glossary.reach(body)) > _MOST_OPENED_NAMES:
            return body
        return self.glossary.opened(body, lambda each: each.per_row and which(each.expression))

    def _whole(self, kind: Kind, body: Formula, table: str) -> Formula:
        outside, inside = self.glossary.parted(body)
        if outside == 0:
            return ZERO
        if inside.is_Add:
            number, inside = common_factor(inside)
            sign = -1 if all(negative for negative, _ in signed_terms(inside)) else 1
            outside, inside = sign * number * outside, sign * inside
        if isinstance(kind, _Keyed):
            is_count = inside is ONE
            return outside * (self.glossary.count_by_key(table, *kind) if is_count else KeySum(inside, table, *kind))
        if inside is not ONE and RunningSum(ONE, table) not in self.glossary.reach(inside):
            return outside * kind(inside, table)
        last = self.glossary.count(table) if kind is Bracket else self.glossary.row_number(table)
        closed = last if inside is ONE else self._closed(inside, table, last, harmonics=kind is Bracket)
        return outside * (kind(inside, table) if closed is None else closed)

    def _closed(self, body: Formula, table: str, last: Formula, harmonics: bool) -> Formula | None:
        glossary, number = self.glossary, RunningSum(ONE, table)
        i = sympy.Dummy("i")
        opened = glossary.opened(body, lambda each: each.per_row).xreplace({number: i})
        if glossary.per_row(opened) or any(each.has(i) for each in opened.atoms(Bracket, ByKey)):
            return None

        def written_out(angle: Formula) -> Formula:
            angle = glossary.opened(angle, lambda each: not isinstance(each.expression, Count))
            return rewritten(angle, lambda each: glossary.unit_value(each.name) if glossary.is_unit(each) else each, {})

        # Brackets inside the body are numbers here, and SymPy must not look into them.
        masks = {each: sympy.Dummy() for each in sorted(opened.atoms(Bracket, ByKey), key=str)}
        found = closed_sum(opened.xreplace(masks), i, last, written_out)
        if found is None or (found[1] and not harmonics):
            return None
        total, orders = found
        if self.lengths.get(table) and any(order % self.lengths[table] == 0 for order in orders):
            return None
        if orders:
            self.highest_order[table] = max(*orders, self.highest_order.get(table, 0))
        return self.tidy(total.xreplace({mask: each for each, mask in masks.items()}))


def _in_double_angles(body: Formula) -> Formula:
    for angle in sorted({each.args[0] for each in body.atoms(sympy.sin, sympy.cos)}, key=str):
        sine, cosine, double = sympy.sin(angle), sympy.cos(angle), sympy.cos(2 * angle)
        body = body.xreplace({sine**2: (1 - double) / 2, cosine**2: (1 + double) / 2})
        body = body.subs(sine * cosine, sympy.sin(2 * angle) / 2)
    return body


def _is_rational(formula: Formula) -> bool:
    return formula.is_Add or formula.is_Mul or formula.is_Symbol or (formula.is_Pow and formula.exp.is_Integer)
