"""From a model to a program: one kernel for each table's equations, weights and functions, and one for each sum."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from symadj.declare.language.expression import ONE, Expr, node, number, walk
from symadj.declare.language.parser import excerpt
from symadj.declare.model.checked import Correlation, Model, ModelFunction, Quantity
from symadj.declare.model.start_expressions import started_in_order
from symadj.linearize.gradient import gradient
from symadj.linearize.kinds import misclosure
from symadj.lower.dependence import Dependence
from symadj.lower.estimator import with_estimator
from symadj.lower.flatten import Flattener, homes_of_keys
from symadj.lower.group_equations import as_group_equation
from symadj.lower.rotation_unknowns import rotation_unknowns
from symadj.lower.routines import Routine
from symadj.lower.strength import Reducer
from symadj.lower.symmetry import Symmetries
from symadj.runtime.careful.factorizer import ALWAYS_DENSE
from symadj.runtime.careful.grouping import shared_observations
from symadj.runtime.data.plan import Aggregate, Kernel, Lookup, Output, Plan, QuantitySpec, RowCorrelation, TableSpec


class FlatOutput(NamedTuple):
    table: str | None
    name: str
    flat: Expr
    periodic: bool = False


@dataclass(frozen=True, eq=False)
class Program:
    """A plan whose kernels hold routines, and what a solver is written from.

    The plan's `sparse` and `solver` are left for the printer to fill in. `outputs` are by the kernels' purposes. There
    an equation that holds once for each group stands in the groups' table, and `once_by` has the way to that.
    """

    plan: Plan
    routines: tuple[Routine, ...]
    may_be_sparse: bool
    outputs: Mapping[str, Sequence[FlatOutput]]
    flattener: Flattener
    dependence: Dependence
    once_by: Mapping[FlatOutput, Lookup]


def lower(model: Model) -> Program:
    flattener = Flattener(homes_of_keys(model))
    reducer = Reducer(flattener.hints)
    flat = flattener.flatten
    tables = (None, *(each.name for each in model.tables))
    routines: list[Routine] = []
    outputs: dict[str, list[FlatOutput]] = {}
    once_by: dict[FlatOutput, Lookup] = {}

    def kernels(purpose: str, formulas: Iterable[FlatOutput], derivatives: bool = True) -> tuple[Kernel, ...]:
        outputs[purpose] = listed = list(formulas)
        variables = flattener.variables if derivatives else set()
        made = [
            _kernel(purpose, table, own, variables, reducer, once_by)
            for table in tables
            if (own := [each for each in listed if each.table == table])
        ]
        routines.extend(each.function for each in made if isinstance(each.function, Routine))
        return tuple(made)

    stated = [FlatOutput(e.table, excerpt(e.title), flat(misclosure(e)), e.periodic) for e in model.equations]
    moved = {}
    for equation, own in zip(model.equations, stated, strict=True):
        if found := as_group_equation(equation, flattener):
            moved[own] = own._replace(table=found.lookup.table, flat=found.flat)
            once_by[own] = once_by[moved[own]] = found.lookup
    equations = kernels("equations", stated)
    outputs["equations"] = [moved.get(each, each) for each in stated]
    errors = [FlatOutput(each.table, each.name, flat(error_root(each, model.sigma0))) for each in model.observations]
    computed = [*model.correlations, *(each for each in model.row_correlations if _literal(each) is None)]
    errors += [FlatOutput(each.table, ",".join(each.labels), flat(_coefficient(each, model))) for each in computed]
    weights = kernels("errors", errors, derivatives=False)
    functions = kernels("functions", (FlatOutput(f.table, f.name, flat(f.expression)) for f in model.functions))
    given = [FlatOutput(e.table, e.name, flat(start)) for e in started_in_order(model) for start in e.starts]
    starts = tuple(kernel for each in given for kernel in kernels("starts", [each], derivatives=False))
    outputs["starts"] = given
    aggregates = []
    for summation in flattener.summations.values():
        (kernel,) = kernels("terms", [FlatOutput(summation.table, summation.text, summation.term)])
        aggregates.append(
            Aggregate(summation.name, summation.running, bool(kernel.outputs[0].slots), kernel, summation.by)
        )
    plan = Plan(
        quantities=(),
        weights=weights,
        tables=(
            *(TableSpec(each.name, each.key, each.indexed, headers=each.headers) for each in model.tables),
            *(TableSpec(name, None, True, keys) for name, keys in flattener.groups.items()),
        ),
        equations=equations,
        functions=functions,
        aggregates=tuple(aggregates),
        starts=starts,
        correlations=tuple((each.first, each.second) for each in model.correlations),
        row_correlations=tuple(map(_row_correlation, model.row_correlations)),
        sigma0=model.sigma0,
        a_priori=model.a_priori,
        reweighted=any(each.loss or each.follows_adjusted for each in model.observations),
        robust=any(each.loss for each in model.observations),
        bounded=any(each.is_bounded for each in model.unknowns),
        has_dofs=any(each.dof < math.inf for each in model.observations),
    )
    dependence = Dependence(plan, flattener.variables)
    symmetries = Symmetries(model, flattener, dependence)
    plan = plan._replace(
        kinked=dependence.is_kinked, has_poles=dependence.has_poles, symmetries=tuple(symmetries.found)
    )
    plan = plan._replace(rotations=rotation_unknowns(model, symmetries.found))
    specs = [
        with_estimator(_spec(each, dependence, symmetries), each, model)
        for each in model.quantities
        if each.role != "key"
    ]
    plan = plan._replace(quantities=(*specs, *map(_function_spec, model.functions)), linear=dependence.is_linear)
    return Program(plan, tuple(routines), _may_be_sparse(plan), outputs, flattener, dependence, once_by)


def _kernel(
    purpose: str,
    table: str | None,
    formulas: Sequence[FlatOutput],
    variables: set[Expr],
    reducer: Reducer,
    once_by: Mapping[FlatOutput, Lookup],
) -> Kernel:
    leaves = [[each for each in walk([expr]) if each.op == "input"] for _, _, expr, _ in formulas]
    position = {leaf: i for i, leaf in enumerate(dict.fromkeys(leaf for own in leaves for leaf in own))}
    outputs = []
    results: list[Expr] = []
    for formula, own in zip(formulas, leaves, strict=True):
        slopes = gradient(formula.flat, variables.__contains__)
        reads, slots = (tuple(position[each] for each in read) for read in (own, slopes))
        outputs.append(Output(formula.name, reads, slots, formula.periodic, once_by.get(formula)))
        results += map(reducer.reduce, (formula.flat, *slopes.values()))
    routine = Routine(
        purpose, table, tuple(each.name for each in outputs), tuple(position), tuple(results), reducer.hints
    )
    return Kernel(routine, table, tuple(each.data for each in position), tuple(outputs))


def error_root(observation: Quantity, sigma0: float) -> Expr:
    """The root of the cofactor in radians or metres. A covariance matrix supplies its own diagonal."""
    unit = observation.error_unit.factor
    if observation.weight is not None:
        return node("div", number(Fraction(unit)), node("sqrt", observation.weight))
    if observation.sigma is None and observation.covariance is None:
        return number(Fraction(unit))
    return (observation.sigma or ONE) * number(Fraction(unit / sigma0))


def _coefficient(correlation: Correlation, model: Model) -> Expr:
    """Errors that are only propagated may be fully correlated. A hair less than that leaves their matrix a factor."""
    given = correlation.coefficient
    if model.equations or (given.op == "number" and abs(given.data) != 1):
        return given
    return given * (ONE - node("is_zero", ONE - node("abs", given)) * number(Fraction(1, 10**12)))


def _literal(correlation: Correlation) -> float | None:
    """A coefficient that needs no kernel: a covariance matrix written out has thousands."""
    given = correlation.coefficient
    return float(given.data) if given.op == "number" and abs(given.data) < 1 else None


def _row_correlation(given: Correlation) -> RowCorrelation:
    coefficient = ",".join(given.labels) if (literal := _literal(given)) is None else literal
    return RowCorrelation(given.first, given.keys[0], given.second, given.keys[1], coefficient)


def _spec(quantity: Quantity, dependence: Dependence, symmetries: Symmetries) -> QuantitySpec:
    unknown = quantity.name if quantity.role == "unknown" else ""
    return QuantitySpec(
        quantity.name,
        quantity.role,
        quantity.table,
        quantity.unit.read_as,
        quantity.unit.factor,
        quantity.error_unit.factor,
        quantity.value,
        start=dependence.start_of(quantity) if quantity.role == "unknown" else "zero",
        fixed=quantity.fixed,
        fixed_values=tuple(quantity.fixed_values.items()),
        datum=quantity.datum,
        curved=quantity.role == "observation" and dependence.is_curved(quantity.name),
        covariance=() if quantity.covariance is None else tuple(map(tuple, quantity.covariance.tolist())),
        mirrored=unknown in symmetries.mirrored,
        period=symmetries.period.get(unknown, 0.0),
        full_period=symmetries.full_period.get(unknown, 0.0),
        epoch=quantity.epoch,
        stands_for=quantity.stands_for,
    )


def _function_spec(function: ModelFunction) -> QuantitySpec:
    unit, error_unit = function.unit, function.error_unit
    return QuantitySpec(function.name, "function", function.table, unit.read_as, unit.factor, error_unit.factor)


def _may_be_sparse(plan: Plan) -> bool:
    """Whether the number of variables can grow with a table's length, or is large already."""
    kernels = plan.functions + tuple(each.kernel for each in plan.aggregates if each.varies)
    read = {each.name for kernel in kernels for each in kernel.inputs} | shared_observations(plan)
    has_column_of_sums = any(each.table and each.varies for each in plan.aggregates)
    constrains_rows = any(
        not any(kernel.inputs[slot].name in plan.estimated() and kernel.inputs[slot].table for slot in output.slots)
        for kernel in plan.equations
        for output in kernel.outputs
        if kernel.table
    )
    columns = [each for each in plan.quantities if each.table]
    grows = any(each.role == "unknown" or (each.role == "observation" and each.name in read) for each in columns)
    return grows or has_column_of_sums or constrains_rows or len(plan.estimated()) > ALWAYS_DENSE
