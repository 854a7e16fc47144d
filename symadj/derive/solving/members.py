"""Rows that have no equations of their own, and are corrected by those of the group that they belong to.

Their corrections are v = q·a·k[key]. To the levels above, a correlate k is the adjusted value of a probe: a random
quantity with no variance, whose covariance is 1 with its own equation and 0 with all else.
"""

from collections.abc import Callable, Sequence

import sympy

from symadj.declare.language.expression import Reference
from symadj.declare.model.checked import Data
from symadj.derive.algebra.brackets import BracketAlgebra, NoClosedFormError
from symadj.derive.algebra.notation import ONE, ZERO, Formula, KeySum
from symadj.derive.expansion.cofactors import WeightFormulas
from symadj.derive.expansion.forms import Form, Slot, combined, is_in_row
from symadj.derive.expansion.keyed_forms import is_of_own_group, names_groups, over_rows
from symadj.derive.expansion.taylor import Relation
from symadj.runtime.data.lookups import distinct_keys, rows_of


class Members:
    """The rows of `table`, whose sums by one key the equations of `home` read. That may be the same table."""

    def __init__(self, algebra: BracketAlgebra, weights: WeightFormulas, relations: Sequence[Relation]) -> None:
        self._algebra, self._weights = algebra, weights
        slots = [(each, slot) for each in relations for slot in each.form]
        keyed = [(each, slot) for each, slot in slots if slot.reach == "key"]
        self._first, self.table, self.home = keyed[0][1], str(keyed[0][1].table), str(keyed[0][0].table)
        at_home = [each for each in relations if each.table == keyed[0][0].table]
        if (
            len({(each.table, slot.table, slot.match) for each, slot in keyed}) > 1
            or any(slot.key is not None or slot.variable.role != "observation" for _, slot in keyed)
            or any(slot.variable.table == self.table and slot.reach != "key" for _, slot in slots)
            or not all(names_groups(algebra.glossary.model, each.equation, self._first) for each in at_home)
        ):
            raise NoClosedFormError("the keys in the rows decide which equations share an observation")
        self._sums = {
            Slot(Reference(f"{place + 1}", self.home, "observation")): own
            for place, each in enumerate(relations)
            if (own := _keyed(each.form))
        }

    def check_rows(self, data: Data) -> None:
        """A row of no group has no correlate to look up."""
        theirs, mine = map(str, self._first.match)
        cells = [
            data[table].texts.get(key) if table in data else None
            for table, key in ((self.table, theirs), (self.home, mine))
        ]
        if cells[0] is not None and cells[1] is not None and (rows_of(distinct_keys([cells[1]]), cells[0]) < 0).any():
            raise NoClosedFormError(f"some rows of table '{self.table}' belong to no row of table '{self.home}'")

    def marked(self, place: int, form: Form) -> Form:
        """An equation with the mark by which its probe knows it."""
        return form | {_mark(f"{place + 1}"): ONE} if _keyed(form) else form

    def is_probe(self, slot: Slot) -> bool:
        return Slot(slot.variable) in self._sums

    def holds(self, slot: Slot) -> bool:
        return slot.variable.table == self.table and slot.variable.role == "observation" and not self.is_probe(slot)

    def repeats(self, table: str) -> Formula:
        """How many of the table's rows state each equation."""
        return over_rows(self._algebra, self._first, ONE) if table == self.home == self.table else ONE

    def covariance(self, first: Form, second: Form) -> Formula:
        """What sums by key and probes add to that of two forms in one row."""
        terms = []
        for one, coefficient in _keyed(first).items():
            for other, factor in _keyed(second).items():
                cofactor = one.inner * other.inner * self._weights.between(one.variable, other.variable)
                terms.append(coefficient * factor * over_rows(self._algebra, one, cofactor))
        for left, right in ((first, second), (second, first)):
            terms += [left[each] * right.get(_mark(each.variable.name), ZERO) for each in self._sums if each in left]
        return sympy.Add(*terms)

    def with_probes(self, form: Form) -> Form:
        """Of a form that is single, or is read in the rows of `home`."""
        parts = []
        for slot, coefficient in ((slot, c) for slot, c in form.items() if self.holds(slot)):
            for probe, sums in self._sums.items():
                for own, factor in sums.items():
                    share = slot.inner * own.inner * self._weights.between(slot.variable, own.variable)
                    parts.append((coefficient, self._probed(slot, probe, factor, share)))
        return combined((ONE, form), *parts)

    def _probed(self, slot: Slot, probe: Slot, factor: Formula, share: Formula) -> Form:
        if is_in_row(slot) and is_of_own_group(self._first):
            return {probe: factor * share}
        if slot.key is not None or slot.reach not in ("key", "sum") or slot.match not in ((), self._first.match):
            raise NoClosedFormError(f"it reads {slot.variable.name} across the groups of its equations")
        total = factor * over_rows(self._algebra, self._first, share)
        if slot.reach == "key":
            return {probe: total}
        return {probe._replace(reach="sum", inner=total / self.repeats(self.home), table=self.home): ONE}

    def are_all_of(self, *forms: Form) -> bool:
        """Whether the forms are of a member's own corrections alone, and its group is a row of another table."""
        slots = [slot for form in forms for slot in form]
        return bool(slots) and self.home != self.table and all(self.holds(each) and is_in_row(each) for each in slots)

    def _by_correlates(self, form: Form, of_probe: Callable[[Slot], Formula]) -> Formula:
        """Of such a form: the sum of its q·a times what `of_probe` gives, which is read in the member's group."""
        shares = {
            probe: sum(
                c * own.inner * self._weights.between(slot.variable, own.variable) * self._in_group(factor)
                for slot, c in form.items()
                for own, factor in sums.items()
            )
            for probe, sums in self._sums.items()
        }
        return sympy.Add(*(share * of_probe(probe) for probe, share in shares.items() if share != 0))

    def _in_group(self, formula: Formula) -> Formula:
        for each in sorted(formula.atoms(KeySum), key=str):
            self._algebra.glossary.named(each, "solution", "M")
        return self._algebra.at(formula, self.home, self._first.match[0])

    def adjusted(self, form: Form, solved: Callable[[Form], Formula]) -> Formula:
        return self._by_correlates(form, lambda probe: self._in_group(solved({probe: ONE})))

    def gain(self, first: Form, second: Form, cofactor: Callable[[Form, Form], Formula]) -> Formula:
        """What the adjustment adds to the cofactor of two such forms."""

        def between(one: Slot, other: Slot) -> Formula:
            found = self._algebra.shortest(-cofactor({one: ONE}, {other: ONE}))
            is_plain = len(self._sums) == 1 and found.is_Pow
            name = "Q_k" + f"{one.variable.name}{other.variable.name}" * (len(self._sums) > 1)
            return self._in_group(found if is_plain else self._algebra.glossary.named(found, "solution", name))

        return -self._by_correlates(first, lambda one: self._by_correlates(second, lambda other: between(one, other)))


def _keyed(form: Form) -> Form:
    return {slot: coefficient for slot, coefficient in form.items() if slot.reach == "key"}


def _mark(name: str) -> Slot:
    return Slot(Reference(f"equation {name}", None, "constant"))
