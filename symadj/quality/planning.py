"""Planning: stand in for the measurements by those that the approximate geometry would give.

An observation with no value in any row is planned in every row. In a column that has some values, an empty cell is not
to be measured. What the geometry does not give is guessed twice: if the two plans agree, it did not matter.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from symadj.declare.language.expression import unnamed
from symadj.declare.model.checked import Model
from symadj.linearize.kinds import explicit_sides
from symadj.quality.variants import plan_of, with_scaled_errors, with_values
from symadj.runtime.careful.general import SingleSolution
from symadj.runtime.careful.given_starts import fill_starts
from symadj.runtime.careful.layout import Layout
from symadj.runtime.careful.solve import solve_carefully
from symadj.runtime.data.binding import Binding
from symadj.runtime.errors import InputError, NoSolutionError, listing
from symadj.runtime.linear.rows import Floats

LOOSE = 1e4  # the factor on a guessed observation's error, which makes it give way to those that have values
AGREEMENT = 1e-4


def planned_solutions(model: Model, inputs: Mapping[str, Any]) -> SingleSolution:
    plan = plan_of(model)
    optional = [
        s._replace(value=math.nan) if s.role == "observation" and s.value is None else s for s in plan.quantities
    ]
    binding = Binding(plan._replace(quantities=tuple(optional)), inputs)
    if binding.shape:
        raise InputError(f"the data are a batch of shape {binding.shape}. Plan one problem at a time.")
    fill_starts(binding)
    layout, random = Layout(binding, ()), np.random.default_rng(0)
    values, loose, guessed = _expected(model, layout, random)
    request = f"the plan depends on the size of {listing(guessed)}. Give approximate values, as a sketch would."
    try:
        solutions = _solved(binding, values, loose)
        if guessed and not _agree(solutions, _solved(binding, _expected(model, layout, random)[0], loose)):
            raise InputError(request)
    except NoSolutionError as failure:
        if loose and not plan.linear and (failure.reason != "undetermined" or not model.unknowns):
            raise InputError(request) from None
        raise
    return solutions


def _expected(
    model: Model, layout: Layout, random: np.random.Generator
) -> tuple[dict[str, Floats], list[str], list[str]]:
    """Values for all planned observations; those that no equation gives outright; and all that rest on a guess."""
    known, assumed = {}, {}
    for spec in layout.plan.with_role("unknown"):
        approximate = layout.measured(spec.name)
        blank = np.isnan(approximate) & ~layout.binding.fixed[spec.name]
        known[spec.name] = np.where(blank & spec.starts_as_angle, 0, approximate)
        guess = random.uniform(0.5, 1, blank.shape)
        assumed[spec.name] = np.where(blank & (spec.start == "zero"), guess, known[spec.name])
    computed, guesses = _computed(model, layout, known), _computed(model, layout, assumed)
    values, loose, guessed = {}, [], []
    for name, present in layout.present.items():
        value, planned = layout.measured(name), present | ~present.any()
        if name in computed:
            value = np.where(np.isfinite(computed[name]), computed[name], value)
        if np.isnan(value[planned]).any():
            guessed.append(name)
            loose += [] if name in computed else [name]
            for fallback in (guesses.get(name, value), random.uniform(0.5, 1, value.shape)):
                value = np.where(np.isfinite(value), value, fallback)
        values[name] = np.where(planned, value, np.nan)
    return values, loose, guessed


def _computed(model: Model, layout: Layout, unknowns: Mapping[str, Floats]) -> dict[str, Floats]:
    """Each observation that an observation equation gives for all its rows: f is the misclosure f − l at l = 0."""
    evaluation = layout.evaluation(unknowns, ())
    for name, present in layout.present.items():
        evaluation.values[name, layout.specs[name].table] = np.zeros(present.shape)
    found: dict[str, Floats] = {}
    for table, kernel in layout.kernels.items():
        equations = [each for each in model.equations if each.table == table]
        for equation, result in zip(equations, evaluation.run(kernel), strict=True):
            if (sides := explicit_sides(equation)) and (observed := unnamed(sides[0])).op == "quantity":
                found.setdefault(observed.data.name, result.value)
    return found


def _solved(binding: Binding, values: Mapping[str, Floats], loose: list[str]) -> SingleSolution:
    binding = with_values(binding, values)
    if loose and binding.plan.equations:
        # The guesses must come to fit the geometry, and not the geometry to fit them.
        held = with_scaled_errors(binding, dict.fromkeys(loose, LOOSE))
        if not binding.plan.linear:
            specs = binding.plan.with_role("unknown")
            held.fixed = {s.name: binding.fixed[s.name] | ~np.isnan(binding.values[s.name, s.table][0]) for s in specs}
        fitted = solve_carefully(held)
        binding = with_values(binding, {name: fitted.values(name) for name in loose})
    solutions = SingleSolution(binding, None)
    solutions.plain()
    return solutions


def _agree(first: SingleSolution, second: SingleSolution) -> bool:
    layout = first.plain().layout
    for name, spec in layout.specs.items():
        solutions = [each.extended() if spec.role == "function" else each.plain() for each in (first, second)]
        one, other = (each.cofactors(name) for each in solutions)
        rounding = 1e-12 * min(np.nanmin(each) for each in layout.errors.values()) ** 2
        if not np.allclose(one, other, AGREEMENT, rounding, equal_nan=True):
            return False
    return True
