"""Find the cell that makes one problem's data unusable, and say what to do about it."""

import numpy as np

from symadj.runtime.careful.grouping import Group
from symadj.runtime.careful.layout import Layout
from symadj.runtime.data.plan import Input, Kernel, QuantitySpec
from symadj.runtime.errors import InputError, listing
from symadj.runtime.linear.rows import Mask


def check_inputs(layout: Layout, needs_start: bool = True) -> None:
    for unknown in layout.plan.with_role("unknown"):
        blank = np.isnan(layout.measured(unknown.name)[0])
        fixed = blank & layout.binding.fixed[unknown.name]
        needed = blank & (layout.variables[unknown.name] >= 0) & (needs_start and unknown.start == "refused")
        for mask, fault in (
            (fixed, "is fixed, but has no value"),
            (needed, "enters nonlinearly, and needs an approximate value"),
        ):
            if mask.any():
                label = layout.binding.label(unknown.name, unknown.table, int(mask.argmax()))
                raise InputError(f"the unknown '{label}' {fault}. Give it one.")
        if layout.plan.bounded:
            _check_bounds(layout, unknown)
    for kernel in layout.plan.equations:
        for output, in_force in zip(kernel.outputs, layout.in_force[kernel.table], strict=True):
            _check_cells(layout, kernel, output.reads, in_force[0], f"equation '{output.name}'")
    for aggregate in layout.plan.reached(layout.plan.equations):
        kernel = aggregate.kernel
        reader = f"'{kernel.outputs[0].name}'" + ", over every row," * (not aggregate.by)
        needed = layout.binding.summed_rows(aggregate)
        _check_cells(layout, kernel, kernel.outputs[0].reads, needed, reader, is_balance=bool(aggregate.by))
    for name in layout.present:
        _check_errors(layout, name)
    for group, factor in layout.factors.items():
        if len(factor) > 1 and not np.isfinite(factor).all():
            _refuse_correlations(layout, group)
    if layout.plan.equations and not layout.equation_count[0]:
        blank_names = [name for name, present in layout.present.items() if not present.all()]
        raise InputError(f"no equation is left, since {listing(blank_names)} has no measured values. Fill them in.")


def _check_bounds(layout: Layout, unknown: QuantitySpec) -> None:
    values, (low, high) = layout.measured(unknown.name)[0], unknown.bounds
    for outside, key, bound in ((values < low, "min", low), (values > high, "max", high)):
        outside &= ~np.isclose(values, bound, 1e-14, 0) & ~layout.binding.fixed[unknown.name]
        if outside.any():
            row = int(outside.argmax())
            raise InputError(
                f"{layout.binding.place(unknown.table, row)}the approximate value {values[row] / unknown.factor:.10g}"
                f" of '{layout.binding.label(unknown.name, unknown.table, row)}' is outside its bound"
                f" {key} = {bound / unknown.factor:.10g}. Start within the bounds."
            )


def _check_cells(
    layout: Layout, kernel: Kernel, reads: tuple[int, ...], needed: Mask, reader: str, is_balance: bool = False
) -> None:
    """Without one of its rows a balance would still close, on wrong numbers, so that is no remedy."""
    binding = layout.binding
    for argument in (kernel.inputs[i] for i in reads):
        if argument.lookup and (blank := needed & (binding.routes[argument.lookup] < 0)).any():
            place = binding.place(kernel.table, int(blank.argmax()))
            raise InputError(f"{place}the key '{argument.lookup.key}' is empty, and {reader} needs it. Fill it in.")
        if (argument.name, argument.table) in binding.values:
            values = layout.given.gather(argument)[0]
            bad = needed & (np.isinf(values) if _is_unknown(layout, argument) else ~np.isfinite(values))
            if bad.any():
                row = int(bad.argmax()) % len(values)
                fault = "is empty" if np.isnan(values[row]) else "is infinite"
                place = binding.place(
                    argument.table, int(binding.routes[argument.lookup][row]) if argument.lookup else row
                )
                is_gap = is_balance and layout.is_observed(argument) and fault == "is empty"
                remedy = 'declare the column with missing = "unknown"' if is_gap else "remove the row"
                raise InputError(f"{place}'{argument.name}' {fault}, and {reader} needs it. Give a value, or {remedy}.")


def _is_unknown(layout: Layout, argument: Input) -> bool:
    return argument.name in layout.binding.fixed and layout.specs[argument.name].table == argument.table


def _check_errors(layout: Layout, name: str) -> None:
    spec = layout.specs[name]
    rows = layout.binding.rows[spec.table]
    if spec.covariance and len(spec.covariance) != rows:
        raise InputError(
            f"the covariance matrix of '{name}' has {len(spec.covariance)} rows, and table '{spec.table}' has {rows}."
            " Give it one row and one column for each row of the table."
        )
    bad = np.isnan(layout.errors[name][0])
    if bad.any():
        row = int(bad.argmax())
        sigma = layout.weight_outputs[name][0, row] * layout.plan.sigma0 / spec.error_factor
        kernel = next(each for each in layout.plan.weights if each.table == spec.table)
        output = next(each for each in kernel.outputs if each.name == name)
        _check_cells(layout, kernel, output.reads, bad, f"the sigma or weight of '{name}'")
        fault = "no number" if np.isnan(sigma) else f"a sigma of {sigma:g}"
        raise InputError(
            f"{layout.binding.place(spec.table, row)}the "
            + (
                f"covariance of '{name}' has no positive variance."
                if spec.covariance
                else f"sigma or weight of '{name}' gives {fault}."
            )
            + " Both must be positive. Make an exact value a constant, and leave the cell empty to drop an observation."
        )


def _refuse_correlations(layout: Layout, group: Group) -> None:
    broken = np.isnan(np.einsum("ii...->i...", layout.factors[group])[:, 0])
    if layout.is_matrix(group):
        raise InputError(
            f"the covariance matrix of '{group.observations[0]}' is not positive definite from its row"
            f" {int(broken.argmax()) + 1} on. Check its numbers, and that they are not rounded too far."
        )
    names = [name for name in group.observations if any(name in pair for pair in layout.plan.correlations)]
    row = int(broken.any(0).argmax())
    if group.clustered:
        clusters = layout.clusters[group]
        first = clusters.places[broken[:, row].argmax(), row]
        cells = map(clusters.cell, next(part for part in clusters.parts if first in part))
        names = [layout.binding.label(name, layout.specs[name].table, own) for name, own in cells]
    raise InputError(
        f"{layout.binding.place(group.table, row)}the correlations of {listing(names)}"
        " are impossible: their matrix is not positive definite. Each must lie between -1 and 1, and they must agree"
        " with each other."
    )
