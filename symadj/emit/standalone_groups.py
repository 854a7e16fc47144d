"""How the stand-alone runtime treats each observation: eliminated in its row, carried, or in the wide group."""

from dataclasses import dataclass

from symadj.runtime.careful.grouping import Group, groups_of, observations_read, shared_observations
from symadj.runtime.data.plan import Kernel, Plan


@dataclass(frozen=True)
class Grouping:
    """The `wide` group has single equations, and all the rows of the columns that only those read.

    Eliminating it at once takes time and space in proportion to the rows, where carrying them takes their square.
    """

    groups: list[Group]
    carried: set[str]
    wide: Group | None


def grouping_of(plan: Plan) -> Grouping:
    carried = shared_observations(plan)
    # With more equations than observations, some combination of them is a constraint on the unknowns.
    for group in groups_of(plan, carried):
        if len(group.equations) > len(group.observations):
            carried |= set(group.observations)
    groups = groups_of(plan, carried)
    by_rows = _read_by(plan, tuple(each for each in plan.equations if each.table))
    correlated = {name for pair in plan.correlations for name in pair}
    correlated |= {each.name for each in plan.quantities if each.covariance}
    spanned = shared_observations(plan) - by_rows - correlated
    parts = [each for each in groups if each.table is None and _read_by(plan, _kernels(plan, each)) & spanned]
    parts += [each for each in groups if spanned.intersection(each.observations)]
    equations = sorted(e for each in parts for e in each.equations)
    observations = tuple(name for each in parts for name in each.observations)
    if not equations or correlated.intersection(observations):
        return Grouping(groups, carried, None)
    wide = Group(None, tuple(equations), observations)
    return Grouping([wide, *(each for each in groups if each not in parts)], carried - spanned, wide)


def may_degenerate(plan: Plan, group: Group) -> bool:
    """Equations can hardly depend on one another where each has an observation to itself."""
    read = [_read_by(plan, (each,)).intersection(group.observations) for each in _kernels(plan, group)]
    shares_all = any(own <= set().union(*read[:i], *read[i + 1 :]) for i, own in enumerate(read))
    is_bent_single = group.table is None and is_curved(plan, group)
    return bool(group.observations) and (shares_all or is_bent_single)


def is_curved(plan: Plan, group: Group) -> bool:
    return bool(group.equations) and any(each.curved and each.name in group.observations for each in plan.quantities)


def _kernels(plan: Plan, group: Group) -> tuple[Kernel, ...]:
    """For each of the group's equations, a kernel with only the inputs that it has derivatives by."""
    return tuple(
        kernel._replace(inputs=tuple(kernel.inputs[slot] for slot in kernel.outputs[e].slots))
        for kernel in plan.equations
        if kernel.table == group.table
        for e in group.equations
    )


def _read_by(plan: Plan, kernels: tuple[Kernel, ...]) -> set[str]:
    return observations_read(plan, (*kernels, *(each.kernel for each in plan.reached(kernels))))
