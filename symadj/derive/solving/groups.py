"""Unknowns that a column of keys picks, one for each group of rows. They are eliminated within their group."""

from collections.abc import Sequence
from functools import cache

import sympy

from symadj.derive.algebra.brackets import BracketAlgebra, NoClosedFormError
from symadj.derive.algebra.notation import ONE, ZERO, Formula
from symadj.derive.expansion.forms import Form, Slot, combined
from symadj.derive.solving.elimination import Scheme
from symadj.derive.solving.level import FormulaLevel, LevelEquations
from symadj.derive.solving.means import named_mean


class RowGroups:
    """`row` is the level of one row's equations, which holds the groups' `unknowns`."""

    def __init__(self, algebra: BracketAlgebra, table: str, row: FormulaLevel, unknowns: Sequence[Slot]) -> None:
        self.algebra, self.table, self.unknowns, self.key = algebra, table, unknowns, unknowns[0].key
        forms, per_row = row.given.forms, algebra.glossary.per_row
        self.outer = [slot for slot in row.given.outer if slot not in unknowns]
        shifts = [slot for slot in unknowns if not any(per_row(each.get(slot, ZERO)) for each in forms)]

        def inherited(left: Form, right: Form) -> Formula:
            return algebra.by_key(row.remainder(left, right), table, self.key, self.key)

        letter = row.given.letter
        self.level = FormulaLevel(
            algebra,
            LevelEquations(
                [], [], lambda *_: ZERO, unknowns, self.outer, letter, Scheme("M"), Scheme("G"), (), inherited, shifts
            ),
        )
        if len(self.level.normal.regular) < len(unknowns):
            raise NoClosedFormError(f"a group of table '{table}' does not determine its own unknowns")
        self.ties = {outer: {own: self._tie(own, outer) for own in unknowns} for outer in self.outer}
        self._cofactor = cache(self._new_cofactor)

    def _tie(self, own: Slot, outer: Slot) -> Formula:
        """How a group's unknown moves with one that all groups share. For a constant term that is a mean."""
        name, letter = own.variable.name, self.level.given.letter(outer).name
        tie = self.algebra.shortest(self.level.response({own: ONE}, outer, sympy.Symbol(name)))
        if list(self.unknowns) == list(self.level.given.shifts) == [own]:
            return named_mean(self.algebra.glossary, tie, letter)
        number, rest = tie.as_coeff_Mul()
        note = f"the group's {name} that fits the column {letter}"
        return number * self.algebra.glossary.named(rest, "solution", f"{name}_{letter}", note=note)

    def _new_cofactor(self, first: Slot, second: Slot) -> Formula:
        labels = [sympy.Symbol(each.variable.name) for each in (first, second)]
        return self.level.cofactor({first: ONE}, {second: ONE}, labels)

    @property
    def count(self) -> Formula:
        """The number of groups."""
        total = self.algebra.total(1 / self.algebra.by_key(ONE, self.table, self.key, self.key), self.table)
        return self.algebra.glossary.named(total, "linearization", "groups", note="the number of groups")

    def following(self, motion: Form) -> Form:
        """A motion of the shared unknowns, with that of the group's unknowns which it brings about."""
        return combined((ONE, motion), *((share, self.ties.get(slot, {})) for slot, share in motion.items()))

    def lifted(self, form: Form) -> Form:
        """With each of the group's unknowns as what its group leaves to chance, and its ties to the shared ones."""
        own = [slot for slot in self.unknowns if slot in form]
        return combined((ONE, form), *((form[s], {outer: ties[s] for outer, ties in self.ties.items()}) for s in own))

    def covariance(self, first: Form, second: Form) -> Formula:
        pairs = [(a, b) for a in self.unknowns for b in self.unknowns if a in first and b in second]
        return sympy.Add(*(first[a] * second[b] * self._cofactor(a, b) for a, b in pairs))

    def value(self, own: Slot, shared: Form) -> Formula:
        return sympy.Add(*(ties[own] * shared[outer] for outer, ties in self.ties.items()))
