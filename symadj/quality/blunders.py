"""The search for blunders: take the worst trial, set it aside, adjust again, until none fails.

An observation is set aside by giving it an unknown of its own, its blunder. For observation equations that equals
leaving it out. Under conditions it also joins the two loops that shared it, where an empty cell would lose both.
"""

import copy
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from symadj.declare.language.expression import Expr, fold, node
from symadj.declare.model.checked import Model, Quantity
from symadj.quality.components import Component, are_fitted, estimate_components, with_components
from symadj.quality.influence import Cell, cell_named, label_of
from symadj.quality.testing import Suspect, Tests, has_stated_errors, tests_of
from symadj.quality.variants import with_model
from symadj.runtime.careful.general import SingleSolution, carried_for_functions
from symadj.runtime.careful.solution import Solution
from symadj.runtime.errors import NoSolutionError, listing
from symadj.starts.best import BestSolver

MOST_BLUNDERS = 100


@dataclass(frozen=True)
class Stage:
    """A solved problem with these observations `set_aside`. Its `model` has their blunders as further unknowns."""

    model: Model
    solutions: SingleSolution
    components: tuple[Component, ...] = ()
    notes: tuple[str, ...] = ()
    set_aside: tuple[Cell, ...] = ()
    start_notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Search:
    """The suspects in the order `found`, with their sizes estimated together.

    `cleaned` is without the first `removable` of them: up to one that cannot be told from its rivals, since removing
    the wrong one would hide the blunder in the result. A `note` says why a search ended early.
    """

    found: tuple[Suspect, ...]
    removable: int
    cleaned: Stage
    note: str = ""


def blunder_name(observation: str) -> str:
    return f"blunder of {observation}"


def search_blunders(first: Stage, tests: Tests) -> Search:
    stage = cleaned = first
    found: list[Suspect] = []
    removable, note = 0, ""
    while suspect := tests.suspect:
        found.append(suspect)
        if len(found) == MOST_BLUNDERS:
            note = f"The search stopped at {MOST_BLUNDERS} suspects. Check the equations and the stated errors."
            break
        alike = _of_one_equation(stage.solutions.plain(), suspect)
        try:
            stage = _without(stage, alike[:1] or suspect.cells, alike or suspect.cells)
        except NoSolutionError:
            note = f"The search stopped, since there is no solution without {listing(suspect.labels)}."
            break
        if removable == len(found) - 1 and (alike or not suspect.rivals):
            removable, cleaned = len(found), stage
        is_fitted = are_fitted(stage.components)
        tests = tests_of(stage.solutions.plain(), tests.is_a_priori, is_fitted)[0]
    return Search(tuple(_with_joint_sizes(each, stage.solutions.plain()) for each in found), removable, cleaned, note)


def _of_one_equation(solution: Solution, suspect: Suspect) -> tuple[Cell, ...]:
    """The suspect and its rivals, best checked first, if only one row's equation reads them: then all go together."""
    layout = solution.layout
    cells = [*suspect.cells, *(cell_named(layout, each) for each in suspect.rivals)]
    group = next(each for each in layout.groups if cells[0].name in each.observations)
    own = set(group.observations) - carried_for_functions(layout.plan)
    if not suspect.rivals or group.table is None or len(group.equations) != 1:
        return ()
    if any(name not in own or row != cells[0].row for name, row in cells):
        return ()
    return tuple(sorted(cells, key=lambda cell: -solution.observation_cofactors(cell.name).redundancy[0, cell.row]))


def _without(stage: Stage, freed: Collection[Cell], set_aside: Collection[Cell]) -> Stage:
    model, before = stage.model, stage.solutions.plain()
    binding = copy.copy(before.layout.binding)
    binding.values, binding.fixed, binding.datum = dict(binding.values), dict(binding.fixed), dict(binding.datum)
    for name, row in freed:
        table, blunder = before.layout.specs[name].table, blunder_name(name)
        if blunder not in binding.fixed:
            model = _with_blunder(model, next(each for each in model.observations if each.name == name))
            binding.values[blunder, table] = np.zeros((1, binding.rows[table]))
            binding.fixed[blunder] = np.ones(binding.rows[table], bool)
            binding.datum[blunder] = np.zeros(binding.rows[table], bool)
        binding.fixed[blunder] = binding.fixed[blunder] & (np.arange(binding.rows[table]) != row)
    solutions = SingleSolution(with_model(binding, model), before.estimate)
    following = Stage(model, solutions, set_aside=(*stage.set_aside, *set_aside), start_notes=stage.start_notes)
    solutions.plain(BestSolver(has_stated_errors(model)).solve_again)
    if not model.variance_components:
        return following
    stated = with_components(model, [replace(each, factor=1 / each.factor) for each in stage.components])
    unscaled = SingleSolution(with_model(binding, stated), solutions.plain().estimate).plain()
    components, notes = estimate_components(stated, unscaled)
    model = with_components(stated, components)
    solutions = SingleSolution(with_model(binding, model), unscaled.estimate)
    return replace(following, model=model, solutions=solutions, components=components, notes=tuple(notes))


def _with_blunder(model: Model, observation: Quantity) -> Model:
    """Equations and functions read the observation less its blunder."""
    units = observation.unit, observation.error_unit
    blunder = Quantity(blunder_name(observation.name), "unknown", observation.table, *units, value=0.0)
    memo: dict[Expr, Expr] = {observation.expr: node("sub", observation.expr, blunder.expr)}

    def shifted(expr: Expr) -> Expr:
        return fold(expr, lambda each, arguments: node(each.op, *arguments, data=each.data), memo=memo)

    return replace(
        model,
        quantities=(*model.quantities, blunder),
        equations=tuple(replace(each, left=shifted(each.left), right=shifted(each.right)) for each in model.equations),
        functions=tuple(replace(each, expression=shifted(each.expression)) for each in model.functions),
    )


def _with_joint_sizes(suspect: Suspect, solution: Solution) -> Suspect:
    layout = solution.layout
    blunders = [Cell(blunder_name(name), row) for name, row in suspect.cells]
    if not all(name in layout.variables and layout.variables[name][row] >= 0 for name, row in blunders):
        return suspect
    sizes = (float(solution.estimate[name][0, row]) / layout.specs[name].error_factor for name, row in blunders)
    return replace(suspect, sizes=tuple(sizes))


def set_aside_labels(stage: Stage) -> list[str]:
    return [label_of(stage.solutions.plain().layout, cell) for cell in stage.set_aside]
