"""An adjustment without its blunders, as an ordinary one that a worksheet can follow."""

import math
from dataclasses import replace

import numpy as np

from symadj.declare.language.expression import Expr, fold, node
from symadj.declare.model.checked import Model, Quantity
from symadj.quality.blunders import Stage, blunder_name
from symadj.quality.variants import with_model, with_values
from symadj.report.adjustment import Adjustment, assess
from symadj.runtime.careful.general import SingleSolution
from symadj.runtime.errors import InputError, NoSolutionError


def as_ordinary(cleaned: Adjustment) -> Adjustment:
    """With the removed observations left out where that gives the same. Otherwise their blunders are unknowns."""
    if not cleaned.removed or cleaned.search is None:
        return cleaned
    stage = cleaned.search.cleaned
    ordinary = _left_out(cleaned, stage) or assess(replace(stage, set_aside=()))
    return replace(ordinary, warnings=cleaned.warnings, search=cleaned.search, removed=cleaned.removed)


def blunders_in(model: Model) -> list[Quantity]:
    """The unknowns that stand for removed observations' blunders."""
    names = {blunder_name(each.name) for each in model.observations}
    return [each for each in model.unknowns if each.name in names]


def _left_out(cleaned: Adjustment, stage: Stage) -> Adjustment | None:
    """Under conditions an empty cell would lose the equations that share it, and so this fails."""
    model = _without_blunder_terms(stage.model)
    layout = stage.solutions.plain().layout
    values = {name: layout.measured(name).copy() for name, _ in stage.set_aside}
    for name, row in stage.set_aside:
        values[name][0, row] = np.nan
    binding = with_values(with_model(layout.binding, model), values)
    known = {(each.name, each.table) for each in binding.plan.quantities}
    binding.values = {address: each for address, each in binding.values.items() if address in known}
    start = {name: each for name, each in stage.solutions.plain().estimate.items() if name in binding.plan.estimated()}
    try:
        found = assess(Stage(model, SingleSolution(binding, start), stage.components))
    except (InputError, NoSolutionError):
        return None
    values_of = [
        [each.fields["value"] for each in (*e.unknowns, *e.functions) if not each.whole] for e in (found, cleaned)
    ]
    is_same = all(a.shape == b.shape and np.allclose(a, b, equal_nan=True) for a, b in zip(*values_of, strict=True))
    is_same &= found.fit.redundancy == cleaned.fit.redundancy
    return found if is_same and math.isclose(found.fit.pvv, cleaned.fit.pvv, rel_tol=1e-6, abs_tol=1e-12) else None


def _without_blunder_terms(model: Model) -> Model:
    blunders = {each.expr for each in blunders_in(model)}

    def visit(each: Expr, parts: list[Expr]) -> Expr:
        return parts[0] if each.op == "sub" and parts[1] in blunders else node(each.op, *parts, data=each.data)

    return replace(
        model,
        quantities=tuple(each for each in model.quantities if each.expr not in blunders),
        equations=tuple(replace(e, left=fold(e.left, visit), right=fold(e.right, visit)) for e in model.equations),
        functions=tuple(replace(each, expression=fold(each.expression, visit)) for each in model.functions),
    )
