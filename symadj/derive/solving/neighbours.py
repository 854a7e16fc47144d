"""Untie the rows that running sums tie together: take each row's equation less that of the row before."""

from dataclasses import replace

import sympy

from symadj.derive.algebra.brackets import BracketAlgebra
from symadj.derive.algebra.notation import ZERO, Bracket, Formula, RunningSum
from symadj.derive.expansion.forms import CONSTANT, Form, Slot, combined, is_same_in_every_row
from symadj.derive.expansion.taylor import Relation


def differenced(algebra: BracketAlgebra, relation: Relation) -> Relation | None:
    """None unless it holds running sums of corrections, and the differences have one form in all rows."""
    running = [slot for slot in relation.form if slot.reach == "cumsum" and slot.key is None]
    if not running or relation.table is None:
        return None
    scale = algebra.glossary.parted(_opened(algebra, relation.form[running[0]]))[1]
    parts: list[tuple[Formula, Form]] = []
    for slot, given in relation.form.items():
        coefficient = algebra.tidy(_opened(algebra, given) / scale)
        if slot in running and not algebra.glossary.per_row(coefficient):
            parts.append((coefficient * slot.inner, {Slot(slot.variable): sympy.S.One}))
        elif is_same_in_every_row(slot) and (step := _step(algebra, coefficient)) is not None:
            parts.append((step, {slot: sympy.S.One}))
        else:
            return None
    return replace(relation, form={CONSTANT: ZERO} | combined(*parts))


def _opened(algebra: BracketAlgebra, formula: Formula) -> Formula:
    def holds_running_sum(name: Formula) -> bool:
        return any(isinstance(each, RunningSum) for each in algebra.glossary.reach(name))

    return algebra.glossary.opened(formula, lambda each: each.per_row and holds_running_sum(each.symbol), False)


def _step(algebra: BracketAlgebra, formula: Formula) -> Formula | None:
    """Its rise from the row before. It must be made of running sums, and be zero before the first row."""
    whole = {each: each for each in formula.atoms(Bracket)}
    sums = formula.atoms(RunningSum)
    masks = {each: sympy.Dummy() for each in sums}
    if algebra.glossary.per_row(formula.xreplace(whole | masks)):
        return None
    if not algebra.are_equal(formula.xreplace(whole | dict.fromkeys(sums, ZERO)), ZERO):
        return None
    rise = formula - formula.xreplace(whole | {each: each - each.body for each in sums})
    return algebra.glossary.abbreviated(algebra.tidy(rise))
