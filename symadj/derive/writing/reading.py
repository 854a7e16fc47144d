"""Write a derivation's formulas as a reader expects them: terms in the order of the work, and no bracket in doubt."""

from collections.abc import Collection, Iterable

import sympy

from symadj.derive.algebra.notation import Bracket, Formula, OverRows
from symadj.derive.algebra.size import decimal_text, signed_terms
from symadj.derive.parts import Derivation, Intermediate
from symadj.derive.writing.language import BracketWriter


class ReadersWriter(BracketWriter):
    def __init__(self, derivation: Derivation) -> None:
        super().__init__(dict(derivation.shown))
        self.derivation = derivation
        self.places = {each.symbol: place for place, each in enumerate(derivation.intermediates)}
        self.increments = {term.increment for each in derivation.equations for term in each.terms}
        self.tables: dict[Formula, set[str]] = {}  # a column, or a name of one row's value -> where it can be read
        for quantity in derivation.model.quantities:
            if quantity.table is not None:
                self.tables.setdefault(sympy.Symbol(quantity.name), set()).add(quantity.table)
        for each in derivation.intermediates:
            if each.per_row and (tables := self._tables_of(each.expression)):
                self.tables[each.symbol] = tables

    def _tables_of(self, formula: Formula) -> set[str]:
        """Those in whose rows it can be read, if it reads any."""
        if formula in self.tables:
            return self.tables[formula]
        parts = () if isinstance(formula, OverRows) else formula.args
        found = [tables for each in parts if (tables := self._tables_of(each))]
        return set.intersection(*found) if found else set()

    def bracket(self, formula: Formula) -> str:
        return super().bracket(formula) + f"_{formula.table}" * (len(self._tables_of(formula.body)) > 1)

    def meaning(self, name: Intermediate) -> str:
        """A number of the problem's own has its decimal point back: 0.01, and B/1013.25."""
        number, rest = name.expression.as_coeff_Mul()
        if name.stage == "linearization" and number.is_Rational and number > 0:
            if rest == 1 and _has_point(number):
                return decimal_text(number)
            if rest.is_Symbol and number.q > 100 and _has_point(1 / number) and not _has_point(number):
                return f"{self.text(rest)}/{decimal_text(1 / number)}"
        return self.text(name.expression)

    def terms(self, total: Formula) -> list[tuple[bool, Formula]]:
        """x + dx, and 1/[aa] + A²/[bb·1] in the order of elimination."""
        terms = signed_terms(total)
        if len(terms) == 2 and terms[0][1] in self.increments and terms[1][1].is_Symbol and not terms[1][0]:
            return terms if terms[1][1] in self.increments else terms[::-1]
        return sorted(terms, key=lambda term: (term[0], self._reductions(term[1])))

    def _reductions(self, term: Formula) -> int:
        """Of the pivot that the term is divided by."""
        below = [each.base for each in sympy.Mul.make_args(term) if each.is_Pow and each.exp.is_negative]
        shown = self.derivation.shown
        known = [shown[each].reductions + 1 if each in shown else 1 for each in below if self._is_pivot(each)]
        return max(known, default=0)

    def _is_pivot(self, factor: Formula) -> bool:
        return isinstance(factor, Bracket) or factor in self.derivation.shown

    def names_in(self, formulas: Iterable[Formula], known: Collection[Formula]) -> list[Intermediate]:
        """The chosen names that the formulas bring in, each after those that it uses."""
        intermediates, found, pending = self.derivation.intermediates, set[int](), list(formulas)
        while pending:
            part = pending.pop()
            place = self.places.get(part)
            if place is None:
                pending += part.args
            elif place not in found and part not in known and intermediates[place].stage != "given":
                found.add(place)
                pending.append(intermediates[place].expression)
        return [intermediates[place] for place in sorted(found)]


def _has_point(number: Formula) -> bool:
    return bool(number.q > 1 and 10**15 % number.q == 0)
