"""Which observations belong together, and which must become variables of the solver.

An observation that only its own row's equations read is eliminated there, with a small M = BQBᵀ. One that rows share
is carried: it becomes a variable with a weighted row of its own, and equations left with no other are constraints.
"""

from collections.abc import Collection, Iterable
from typing import NamedTuple, TypeVar

from symadj.runtime.data.plan import Kernel, Plan

Member = TypeVar("Member")
MANY_SINGLES = 400  # beyond this, single observations are worked on together, as the rows of a column are


class Group(NamedTuple):
    """Equations (by their number in the table's kernel) and observations that are tied together within each row.

    A `clustered` group has observations, of any tables, whose correlations name rows. Its rows are those of `Clusters`.
    """

    table: str | None
    equations: tuple[int, ...]
    observations: tuple[str, ...]
    clustered: bool = False


def observations_read(plan: Plan, kernels: Iterable[Kernel]) -> set[str]:
    observed = {(each.name, each.table) for each in plan.with_role("observation")}
    return {each.name for kernel in kernels for each in kernel.inputs if each[:2] in observed}


def shared_observations(plan: Plan) -> set[str]:
    """The observations that must be carried."""
    shared = {each.name for each in plan.quantities if each.covariance}
    shared |= {name for each in plan.row_correlations for name in (each.first, each.second)}
    shared |= observations_read(plan, (each.kernel for each in plan.reached(plan.equations)))
    for kernel in plan.equations:
        foreign = tuple(each for each in kernel.inputs if each.lookup or each.table != kernel.table)
        shared |= observations_read(plan, [kernel._replace(inputs=foreign)])
    return with_correlated(plan, shared)


def carried_from_the_start(plan: Plan) -> set[str]:
    """Those that must be, and all the single observations if there are many."""
    singles = [each.name for each in plan.with_role("observation") if each.table is None]
    return shared_observations(plan).union(singles if len(singles) > MANY_SINGLES else ())


def with_singles_pooled(groups: list[Group]) -> list[Group]:
    """Many carried single observations that nothing correlates become the rows of one group."""
    lone = [each for each in groups if each == Group(None, (), each.observations[:1])]
    if len(lone) <= MANY_SINGLES:
        return groups
    pooled = set(lone)
    pool = Group(None, (), tuple(each.observations[0] for each in lone), clustered=True)
    return [pool, *(each for each in groups if each not in pooled)]


def with_correlated(plan: Plan, names: Collection[str]) -> set[str]:
    return set(names).union(*(part for part in connected_parts(plan.correlations) if not part.isdisjoint(names)))


def groups_of(plan: Plan, carried: Collection[str]) -> list[Group]:
    """Every equation and observation, each in one group. Carried observations are in groups with no equation."""
    pairs = dict.fromkeys((each.first, each.second) for each in plan.row_correlations)
    clustered = with_correlated(plan, {name for pair in pairs for name in pair})
    groups = [
        Group(None, (), tuple(name for name in plan.estimated() if name in part), clustered=True)
        for part in connected_parts([*pairs, *plan.correlations])
        if part <= clustered
    ]
    kernels = {kernel.table: kernel for kernel in plan.equations}
    for table in (None, *(each.name for each in plan.tables)):
        own = [each.name for each in plan.with_role("observation") if each.table == table]
        names = {name: position for position, name in enumerate(own) if name not in clustered}
        links: list[tuple[str | int, ...]] = [(name,) for name in names]
        links += [pair for pair in plan.correlations if pair[0] in names]
        if kernel := kernels.get(table):
            for position, output in enumerate(kernel.outputs):
                read = (kernel.inputs[slot] for slot in output.slots)
                links.append((position, *(e.name for e in read if e.name in names and e.name not in carried)))
        found = []
        for part in connected_parts(links):
            observations = sorted((each for each in part if isinstance(each, str)), key=names.__getitem__)
            found.append(Group(table, tuple(sorted(m for m in part if isinstance(m, int))), tuple(observations)))
        groups += sorted(found, key=lambda group: group.equations)
    return groups


def connected_parts(links: Iterable[tuple[Member, ...]]) -> list[set[Member]]:
    part_of: dict[Member, set[Member]] = {}
    for link in links:
        joined = max((part_of.get(member, set()) for member in link), key=len)
        for member in link:
            if part_of.get(member) is not joined:
                others = part_of.get(member, {member})
                joined |= others
                part_of.update(dict.fromkeys(others, joined))
    return list({id(part): part for part in part_of.values()}.values())
