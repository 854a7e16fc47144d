"""Find the unknowns that together stand for a rotation, and so can say the same in more than one way."""

from collections.abc import Collection

from symadj.declare.language.expression import Expr, references, unnamed, walk
from symadj.declare.language.shapes.scalarize import Scalarizer
from symadj.declare.model.checked import Model
from symadj.runtime.data.plan import Symmetry


def rotation_unknowns(model: Model, symmetries: Collection[Symmetry]) -> tuple[tuple[str, ...], ...]:
    """The rotation vectors that the equations read in no other way, and the quaternions whose sign is free."""
    sides = [side for each in model.written_equations for side in (each.left, each.right)]
    scalars = Scalarizer()
    calls = {each: _unknowns(scalars.parts(each.args[0])) for each in walk(sides) if each.op == "rotation"}
    mirrored = [{image.name for image in each.images} for each in symmetries]
    found = []
    for names in dict.fromkeys(filter(None, calls.values())):
        own = {call for call, each in calls.items() if each == names}
        elsewhere = references(*(each for each in walk(sides, own.__contains__) if each.op == "quantity"))
        if set(names) in mirrored if len(names) == 4 else not any(each.name in names for each in elsewhere):
            found.append(names)
    return tuple(found)


def _unknowns(parts: list[Expr]) -> tuple[str, ...]:
    """Their names, if they are different unknowns in one row of one table."""
    parts = [unnamed(each) for each in parts]
    keys = {each.args[1] if each.op == "at" else None for each in parts}
    cells = [unnamed(each.args[0]) if each.op == "at" else each for each in parts]
    unknowns = [each.data for each in dict.fromkeys(cells) if each.op == "quantity" and each.data.role == "unknown"]
    is_one_row = len(keys) == len({each.table for each in unknowns}) == 1
    return tuple(each.name for each in unknowns) if is_one_row and len(unknowns) == len(parts) else ()
