"""One problem's careful solution, and its extension to the quantities that functions read."""

import dataclasses
import functools
from collections.abc import Callable, Collection

import numpy as np

from symadj.runtime.careful.factorizer import Factorizer
from symadj.runtime.careful.grouping import groups_of, observations_read, shared_observations
from symadj.runtime.careful.layout import Estimate
from symadj.runtime.careful.linearization import Linearization
from symadj.runtime.careful.solution import Solution
from symadj.runtime.careful.solve import solve_carefully
from symadj.runtime.data.binding import Binding
from symadj.runtime.data.plan import Plan
from symadj.runtime.estimators.degrees import effective_dofs
from symadj.runtime.linear.rows import Floats


class SingleSolution:
    """One problem's solution, found on first use, and its extensions. It has taken some `steps` to get to `start`."""

    def __init__(self, binding: Binding, start: Estimate | None, steps: int = 0) -> None:
        self._binding, self._start, self._steps = binding, start, steps
        self._known: dict[frozenset[str] | None, Solution] = {}

    def plain(self, solve: Callable[[Binding, Estimate | None], Solution] | None = None) -> Solution:
        if None not in self._known:
            solution = (solve or solve_carefully)(self._binding, self._start)
            self._known[None] = dataclasses.replace(solution, iterations=solution.iterations + self._steps)
        return self._known[None]

    def extended(self, observations: Collection[str] = ()) -> Solution:
        key = frozenset(observations)
        if key not in self._known:
            self._known[key] = extended(self.plain(), key)
        return self._known[key]

    @functools.cached_property
    def dofs(self) -> dict[str, Floats]:
        """Behind the standard error of each unknown and function: the redundancy, where m0 has scaled it."""
        solution, plan = self.extended(), self._binding.plan
        names = [each.name for each in plan.quantities if each.role in ("unknown", "function")]
        is_estimated = solution.redundancy[0] > 0 and not plan.a_priori
        if plan.has_dofs and not is_estimated:
            return effective_dofs(solution, names)
        return {
            name: 0 * solution.values(name) + (solution.redundancy[0] if is_estimated else np.inf) for name in names
        }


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
    layout = layout.like(carried)
    point = Linearization(layout, solution.estimate)
    return dataclasses.replace(solution, point=point, inverse=Factorizer(layout).factorize(point))
