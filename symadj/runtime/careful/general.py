"""Route problems between the stacked and the careful path, and extend a solution to the quantities of functions."""

import dataclasses
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from symadj.runtime.careful.factorizer import Factorizer
from symadj.runtime.careful.layout import Estimate, Layout
from symadj.runtime.careful.linearization import Linearization
from symadj.runtime.careful.solution import Solution
from symadj.runtime.careful.solve import solve_carefully
from symadj.runtime.careful.ties import groups_of, observations_read, shared_observations
from symadj.runtime.data.binding import Binding
from symadj.runtime.data.plan import Plan
from symadj.runtime.descent.stacked import MOST_STACKED_VARIABLES, solve_stacked
from symadj.runtime.errors import InputError, NoSolutionError
from symadj.runtime.linear.rows import Indices, Mask

STACKED_ELEMENTS = 1 << 20  # of the design matrices that are in memory at a time


class Part(NamedTuple):
    """Problems of a batch with a solution, or the reason for having none, which `holds` for some of them."""

    problems: Indices
    solution: Solution | None
    holds: Mask
    reason: str = ""


def carried_for_functions(plan: Plan, more: Collection[str] = ()) -> set[str]:
    kernels = plan.functions + tuple(each.kernel for each in plan.reached(plan.functions))
    wanted = observations_read(plan, kernels) | set(more)
    # Whole groups, since the rest of one might be too few for its equations.
    groups = groups_of(plan, shared_observations(plan))
    return {name for group in groups if wanted & set(group.observations) for name in group.observations}


def extended(solution: Solution, observations: Collection[str] = ()) -> Solution:
    """One problem's solution with everything as a variable that functions read, and these `observations` too."""
    layout, plan = solution.layout, solution.layout.plan
    carried = layout.carried | carried_for_functions(plan, observations)
    sums = [each for each in plan.reached(plan.equations + plan.functions) if each.varies]
    if carried == layout.carried and len(sums) == len(layout.aggregates):
        return solution
    layout = Layout(layout.binding, carried, for_functions=True)
    point = Linearization(layout, solution.estimate)
    return dataclasses.replace(solution, point=point, inverse=Factorizer(layout).factorize(point))


def solve_batch(
    binding: Binding, problems: Indices, start: Estimate | None = None, carry: Collection[str] | None = None
) -> Iterator[Part]:
    """Solve these problems of a batch. With `carry`, solutions are `extended` by those observations."""
    if not len(problems):
        return
    carried = shared_observations(binding.plan) | (
        set() if carry is None else carried_for_functions(binding.plan, carry)
    )
    sample = Layout(binding.select(problems[:1]), carried, carry is not None)
    cells = sum(present.size for present in sample.present.values()) + sum(binding.rows.values())
    length = max(1, STACKED_ELEMENTS // (cells * (sample.size + 4)))
    for chunk in np.split(problems, range(length, len(problems), length)):
        if sample.size <= MOST_STACKED_VARIABLES:
            layout = Layout(binding.select(chunk), carried, carry is not None)
            solution, holds = solve_stacked(layout, start and {name: values[chunk] for name, values in start.items()})
            yield Part(chunk, solution, holds)
            has_datum = any(mask.any() for mask in binding.datum.values())
            has_columns = any(each.table for each in binding.plan.with_role("unknown"))
            hopeless = ~holds & (solution.redundancy < 0) & (not has_datum and not has_columns)
            yield Part(chunk, None, hopeless, "undetermined: fewer measured equations than unknowns")
            chunk = chunk[~holds & ~hopeless]
        for one in chunk[:, None]:
            try:
                solution = solve_carefully(
                    binding.select(one), start and {name: values[one] for name, values in start.items()}
                )
                yield Part(one, solution if carry is None else extended(solution, carry), np.ones(1, bool))
            except (InputError, NoSolutionError) as error:
                yield Part(one, None, np.ones(1, bool), f"{getattr(error, 'reason', 'bad input')}: {error}")
