"""Linear forms: sums of coefficients times increments, where an increment may be a whole column's."""

from collections.abc import Iterable
from typing import NamedTuple

import sympy

from symadj.declare.language.expression import Reference
from symadj.declare.model.checked import Model
from symadj.derive.algebra.effort import extent, spend
from symadj.derive.algebra.notation import ONE, Bracket, ByKey, Formula, Key, KeySum, RunningSum
from symadj.derive.parts import Reach


class Slot(NamedTuple):
    """An increment: of a quantity in the row that `key` picks, or `inner` times that, summed over `table`.

    With the reach "key" the sum is by the two keys of `match`. With "other", `inner` is the whole increment.
    """

    variable: Reference
    key: Formula | None = None
    reach: Reach = "here"
    inner: Formula = ONE
    table: str | None = None
    match: tuple[Formula, ...] = ()


Form = dict[Slot, Formula]  # a sum of coefficients times increments
CONSTANT = Slot(Reference("1", None, "constant"))  # the place of a form's absolute term


def combined(*parts: tuple[Formula, Form]) -> Form:
    """The sum of multiples of forms."""
    terms: dict[Slot, list[Formula]] = {}
    for factor, form in parts:
        for slot, coefficient in form.items() if factor != 0 else ():
            spend(1 if factor is ONE else 8 + extent(factor) + extent(coefficient))
            terms.setdefault(slot, []).append(coefficient if factor is ONE else factor * coefficient)
    spend(sum(len(sympy.Add.make_args(term)) for each in terms.values() if len(each) > 1 for term in each))
    totals = {slot: sympy.Add(*each) for slot, each in terms.items()}
    return {slot: total for slot, total in totals.items() if total != 0}


def cell(reference: Reference, key: Formula | None = None) -> Formula:
    """A quantity's own symbol."""
    return sympy.Symbol(reference.name) if key is None else ByKey(sympy.Symbol(reference.name), reference.table, key)


def is_same_in_every_row(slot: Slot) -> bool:
    if slot.reach == "key":
        return isinstance(slot.match[1], Key)
    return slot.reach == "sum" or (slot.reach == "here" and (slot.variable.table is None or isinstance(slot.key, Key)))


def increment_of(slot: Slot) -> Formula:
    """The increment written with the quantity's own symbol, for which a printer puts its v or dx."""
    if slot.reach == "other":
        return slot.inner
    own = cell(slot.variable._replace(name=f"δ{slot.variable.name}"), slot.key)
    if slot.reach == "key":
        return KeySum(slot.inner * own, slot.table, *slot.match)
    return (
        own if slot.reach == "here" else (Bracket if slot.reach == "sum" else RunningSum)(slot.inner * own, slot.table)
    )


def is_by_column(slot: Slot) -> bool:
    """Whether a column of keys picks its row."""
    return isinstance(slot.key, sympy.Symbol)


def grouped_slots(model: Model, forms: Iterable[tuple[str | None, Form]]) -> dict[str, list[Slot]]:
    """Table -> the unknowns that one of its columns of keys picks, where no other equation or key reads them."""
    uses: dict[Reference, dict[tuple[str | None, Slot], None]] = {}
    for table, form in forms:
        for slot in form:
            uses.setdefault(slot.variable, {})[table, slot] = None
    groups: dict[str, list[Slot]] = {}
    for each in model.unknowns:
        if each.table and model.table(each.table).indexed and not (each.fixed or each.datum):
            for table, slot in uses.get(each.reference, ()):
                if table and len(uses[each.reference]) == 1 and slot.reach == "here" and is_by_column(slot):
                    groups.setdefault(table, []).append(slot)
    return {table: slots for table, slots in groups.items() if len({slot.key for slot in slots}) == 1}


def is_in_row(slot: Slot) -> bool:
    return slot.variable.table is not None and slot.key is None and slot.reach == "here"
