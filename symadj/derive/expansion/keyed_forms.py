"""Differentials through sums by key."""

import sympy

from symadj.declare.model.checked import Equation, Model
from symadj.derive.algebra.brackets import BracketAlgebra
from symadj.derive.algebra.notation import ONE, Formula, KeySum
from symadj.derive.expansion.forms import Form, Slot, increment_of, is_same_in_every_row
from symadj.linearize.kinds import group_key


def summed_by_key(algebra: BracketAlgebra, table: str, match: tuple[Formula, ...], slot: Slot, share: Formula) -> Form:
    """The sum by key of one term of a differential."""
    if is_same_in_every_row(slot):
        return {slot: algebra.by_key(share, table, *match)}
    if slot.reach == "here":
        return {slot._replace(reach="key", inner=share, table=table, match=match): ONE}
    if slot.reach == "key" and slot.table == table and slot.match == (match[0],) * 2:  # all its rows read the same
        return {slot._replace(match=match): algebra.by_key(share, table, *match)}
    return {Slot(slot.variable, None, "other", KeySum(share * increment_of(slot), table, *match)): ONE}


def over_rows(algebra: BracketAlgebra, slot: Slot, body: Formula) -> Formula:
    """The sum over the rows that the slot reaches."""
    if slot.reach == "key":
        return algebra.by_key(body, str(slot.table), *slot.match)
    return (algebra.total if slot.reach == "sum" else algebra.running)(body, str(slot.table))


def is_of_own_group(slot: Slot) -> bool:
    return slot.reach == "key" and slot.match[0] == slot.match[1] and isinstance(slot.match[0], sympy.Symbol)


def names_groups(model: Model, equation: Equation | None, slot: Slot) -> bool:
    """Whether the equation holds once for each key by which it reads this sum."""
    if equation is None or equation.table is None:
        return False
    if is_of_own_group(slot):
        return (key := group_key(equation)) is not None and key.data.name == str(slot.match[1])
    return equation.table != slot.table and str(slot.match[1]) == model.table(equation.table).key
