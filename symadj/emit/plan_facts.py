"""What holds throughout the runtime for one plan, by which a generated module leaves out what it never runs."""

from collections.abc import Iterable

from symadj.runtime.careful.grouping import MANY_SINGLES
from symadj.runtime.data.plan import Plan
from symadj.runtime.descent.contract import Signature

_OF_PLAN = "linear kinked symmetries has_poles starts reweighted robust bounded has_dofs correlations row_correlations"


def facts_of(plan: Plan, signatures: Iterable[Signature]) -> dict[str, bool]:
    """As `pruned` takes them. Where a plan lacks a feature, the attributes listed for it are false in every object."""
    specs, tables = plan.quantities, plan.tables
    outputs = [output for kernel in plan.equations for output in kernel.outputs]
    lookups = plan.lookups(plan.kernels) + plan.loose_lookups()
    ways = [way for each in signatures for way in each.ways]
    singles = [each for each in plan.with_role("observation") if each.table is None]
    features = {
        "sparse is_damped solver.is_plain": plan.sparse,
        "is_on_kink": plan.kinked,
        "aggregates reached()": plan.aggregates,
        "by once_by": any(each.by for each in plan.aggregates),
        "running": any(each.running for each in plan.aggregates),
        "lookups() loose_lookups() _lookups": lookups,
        "lookup": lookups or any(each.lookup for each in ways),
        "ways": ways,
        "table.key": any(each.key for each in tables),
        "indexed": any(each.indexed for each in tables),
        "headers": any(each.headers for each in tables),
        "clustered clusters": plan.row_correlations or len(singles) > MANY_SINGLES,
        "covariance covariances is_matrix()": any(each.covariance for each in specs),
        "curved": any(each.curved for each in specs),
        "periodic": any(each.periodic for each in outputs),
        "starts_as_angle is_orientation": any(each.starts_as_angle for each in specs),
        "full_period": any(each.full_period for each in specs),
        "is_sexagesimal": any(each.is_sexagesimal for each in specs),
        "epoch": any(each.epoch for each in specs),
        "fixed_values": any(each.fixed_values for each in specs),
        "picks_rows": any(each.picks_rows for each in specs),
        "stands_for": any(each.stands_for for each in specs),
        "settled.motions": any(each.datum for each in specs),
    }
    facts = {name: False for names, is_there in features.items() if not is_there for name in names.split()}
    facts |= {} if plan.sparse else {"is_dense": True}
    return facts | {f"plan.{each}": bool(getattr(plan, each)) for each in _OF_PLAN.split()}
