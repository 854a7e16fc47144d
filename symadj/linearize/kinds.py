"""Read the kind of problem off its equations."""

from typing import Literal

from symadj.declare.language.expression import Expr, changes_row, references, unnamed, walk
from symadj.declare.model.checked import Equation, Model, sole_observation

Kind = Literal["propagation", "conditions", "observation-equations", "constrained", "general"]


def kind_of(model: Model) -> Kind:
    if not model.equations:
        return "propagation"
    if not model.unknowns:
        return "conditions"
    measured = [each for each in model.equations if _reads_observations(each.left, each.right)]
    sides = [explicit_sides(each) for each in measured]
    cells = [unnamed(each[0]) for each in sides if each]
    whole_columns = [cell.data for cell in cells if cell.op == "quantity"]
    picked = [sole_observation(cell) for cell in cells if cell.op == "at"]
    if None in sides or len(set(cells)) < len(cells) or set(whole_columns) & set(picked):
        return "general"
    return "observation-equations" if len(measured) == len(model.equations) else "constrained"


def explicit_sides(equation: Equation) -> tuple[Expr, Expr] | None:
    """(observation, f) where the equation is `observation = f(unknowns)`, written either way round."""
    for observed, other in ((equation.left, equation.right), (equation.right, equation.left)):
        reference = sole_observation(observed)
        if reference is not None and not _reads_observations(other):
            cell = unnamed(observed)
            once = reference.table == equation.table if cell.op == "quantity" else equation.table is None
            return (observed, other) if once else None
    return None


def misclosure(equation: Equation) -> Expr:
    """What the adjustment brings to zero: f - l for an observation equation, and otherwise left - right.

    For a periodic equation that is zero modulo a full turn.
    """
    observed, computed = explicit_sides(equation) or (equation.right, equation.left)
    return computed - observed


def group_key(equation: Equation) -> Expr | None:
    """The column of keys of an equation that sums by it, and reads nothing else of its row. It holds once a group."""
    parts = list(walk([equation.left, equation.right], changes_row))
    keys = {unnamed(each.args[-1]) for each in parts if each.op in ("at", "sum_by")}
    columns = [each for each in keys if each.op != "key"]
    reads_row = any(each.op == "cumsum" or (each.op == "quantity" and each.data.table) for each in parts)
    if reads_row or len(columns) != 1 or columns[0].op != "quantity":
        return None
    return columns[0] if any(each.op == "sum_by" and each.args[2] is columns[0] for each in parts) else None


def _reads_observations(*sides: Expr) -> bool:
    return any(each.role == "observation" for each in references(*sides))
