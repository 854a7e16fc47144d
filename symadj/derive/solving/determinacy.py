"""What a vanishing pivot means: a datum to settle, unknowns that are not determined, or a superfluous equation."""

import sympy

from symadj.derive.algebra.brackets import NoClosedFormError
from symadj.derive.algebra.notation import ONE, ZERO, Formula, Key
from symadj.derive.expansion.forms import CONSTANT, Form, Slot, cell, is_in_row
from symadj.derive.expansion.taylor import Expansion
from symadj.derive.parts import Statement
from symadj.derive.solving.by_levels import LevelSolver
from symadj.derive.writing.language import BracketWriter
from symadj.runtime.errors import NoSolutionError, listing


def settle_defect(solver: LevelSolver, expansion: Expansion) -> list[Statement]:
    """Hold a free system by its datum, or say which combinations of its unknowns are determined."""
    motions = [motion | _of_columns(solver, motion) for motion in _free_motions(solver)]
    datum = [each for motion in motions if (each := _datum_constraint(motion, expansion))]
    if datum:
        solver.hold(datum)
    if _free_motions(solver) and solver.groups:
        raise NoClosedFormError("the groups' unknowns can take the place of others")
    if _free_motions(solver):
        raise NoSolutionError(_undetermined(solver, expansion.linear))
    if not datum:
        return []
    sides = [solver.lettering.written(each) for each in datum]
    text = "The datum takes the least sum of squared corrections to its unknowns' approximate values, and so:"
    return [Statement(text, tuple((each, ZERO) for each in sides), early=True)]


def _dependences(solver: LevelSolver) -> dict[Slot, Form]:
    """Each unknown without a pivot -> the multiples of other unknowns' columns that make up its own."""
    top = solver.top
    return {
        slot: {other: share for other, share in zip(top.free, top.normal.dependence(row), strict=True) if share != 0}
        for row, slot in enumerate(top.free)
        if row not in top.normal.regular
    }


def _free_motions(solver: LevelSolver) -> list[Form]:
    motions = []
    for slot, shares in _dependences(solver).items():
        motion = {other: -share for other, share in shares.items()} | {slot: ONE}
        bound = {
            each: sum((value.get(s, ZERO) * m for s, m in motion.items()), ZERO)
            for each, value in solver.top.bound.items()
        }
        motions.append(motion | bound)
    return motions


def _of_columns(solver: LevelSolver, motion: Form) -> Form:
    """How the unknowns of each row move along."""
    ties = {slot: solver.row_form(slot.variable) for slot in solver.row_unknowns}
    shares = {slot: sum((own.get(each, ZERO) * motion[each] for each in motion), ZERO) for slot, own in ties.items()}
    return {slot: short for slot, share in shares.items() if (short := solver.algebra.shortest(share)) != 0}


def _datum_constraint(motion: Form, expansion: Expansion) -> Form:
    declared = {each.reference: each for each in expansion.model.unknowns}
    constraint, absolute = {}, ZERO
    for slot, share in motion.items():
        quantity = declared.get(slot.variable)
        if quantity and expansion.rows.is_selected(
            quantity, "datum", slot.key.text if isinstance(slot.key, Key) else None
        ):
            is_given = quantity.value is not None or bool(quantity.starts)
            has_value = is_given or not (quantity.table and expansion.model.table(quantity.table).indexed)
            approximate = cell(slot.variable, slot.key) if has_value else ZERO
            if is_in_row(slot) and not (
                quantity.value or quantity.starts or quantity.name in _columns(expansion, slot)
            ):
                approximate = ZERO
                expansion.assumptions.append(f"The approximate values of {quantity.name} are zero.")
            gap = share * (expansion.start(slot) - approximate) if slot.variable in expansion.from_zero else ZERO
            if is_in_row(slot):
                table, (outside, inside) = str(quantity.table), expansion.algebra.glossary.parted(share)
                constraint[Slot(slot.variable, None, "sum", inside, table)] = outside
                absolute += expansion.algebra.total(gap, table)
            else:
                constraint[slot] = share
                absolute += gap
    sign = -ONE if all(each.could_extract_minus_sign() for each in constraint.values()) else ONE
    return {slot: sign * each for slot, each in (constraint | {CONSTANT: absolute}).items()} if constraint else {}


def _columns(expansion: Expansion, slot: Slot) -> tuple[str, ...]:
    return expansion.model.table(str(slot.variable.table)).columns


def _undetermined(solver: LevelSolver, linear: bool) -> str:
    def symbol(slot: Slot) -> Formula:
        return cell(slot.variable, slot.key) if linear else solver.lettering.increment(slot)

    write, dependences = BracketWriter().text, _dependences(solver)
    moving = {slot for motion in _free_motions(solver) for slot, share in motion.items() if share != 0}
    names = [write(cell(slot.variable, slot.key)) for slot in solver.lettering.unknowns if slot in moving]
    combinations = []
    for slot in solver.lettering.unknowns:
        others = [shares[slot] * symbol(other) for other, shares in dependences.items() if slot in shares]
        if others:
            opened = solver.glossary.opened(sympy.Add(symbol(slot), *others), lambda each: each.stage == "solution")
            combinations.append(write(opened))
    one = len(names) == 1
    found = f": the equations determine only {listing(combinations)}" if combinations else ""
    return (
        f"{listing(names)} {'is' if one else 'are'} undetermined{found}."
        f" Fix {'it' if one else 'one of them'}, add an observation or a constraint, or give a datum."
    )


def superfluous_equations(solver: LevelSolver, linear: bool) -> list[Statement]:
    """Remarks on the single equations that follow from those before them. One that cannot is a contradiction."""
    remarks = []
    for row, form in solver.top.idle.items():
        if not 0 <= row < len(solver.singles):
            continue
        title = solver.relations[solver.singles[row]].title
        rest = solver.algebra.tidy(solver.glossary.opened(form.get(CONSTANT, ZERO), lambda each: each.stage != "given"))
        if rest == 0:
            remarks.append(Statement(f"Equation '{title}' follows from those before it, and is left out."))
        elif linear and all(map(solver.glossary.is_unit, rest.free_symbols)) and not rest.atoms(Key):
            gap = BracketWriter().text(-rest if rest.could_extract_minus_sign() else rest)
            message = f"equation '{title}' contradicts those before it by {gap}. Correct or remove one of them."
            raise NoSolutionError(message, "contradictory")
        else:
            text = f"Equation '{title}' is left out: it follows from those before it, provided that"
            remarks.append(Statement(text, ((rest, ZERO),)))
    return remarks
