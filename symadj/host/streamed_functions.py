"""Functions of single unknowns, from the unknowns' values and weight coefficients alone, with no pass over the rows."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from symadj.runtime.data.binding import Binding
from symadj.runtime.data.plan import ROW_COUNT, Input, Plan
from symadj.runtime.linear.rows import Floats


class FunctionOfUnknowns(NamedTuple):
    """In radians and metres, and NaN where it is undefined."""

    values: Floats  # (problems, rows)
    gradient: Floats  # (unknowns, problems, rows)


def functions_of_unknowns(plan: Plan, without_tables: Collection[str] = ()) -> list[str]:
    """The functions that read only single unknowns, lengths of tables, and constants: single, or of their own row."""
    plain = {Input(each.name) for each in plan.with_role("unknown")}
    plain |= {Input(each.name, each.table) for each in plan.with_role("constant")}
    return [
        output.name
        for kernel in plan.functions
        for output in kernel.outputs
        if kernel.table not in without_tables
        and all(kernel.inputs[i] in plain or kernel.inputs[i].name == ROW_COUNT for i in output.reads)
    ]


def function_of_unknowns(binding: Binding, name: str, unknowns: Floats) -> FunctionOfUnknowns:
    """One of `functions_of_unknowns`, at unknowns of shape (unknowns, problems)."""
    plan = binding.plan
    kernel, output = next((k, output) for k in plan.functions for output in k.outputs if output.name == name)
    positions = {Input(each.name): i for i, each in enumerate(plan.with_role("unknown"))}
    factors = {(each.name, each.table): each.factor for each in plan.quantities}
    arguments = [np.full((1, 1), np.nan) for _ in kernel.inputs]  # those that only other outputs read stay so
    for i in output.reads:
        each = kernel.inputs[i]
        if each.name == ROW_COUNT:
            arguments[i] = np.full((1, 1), float(binding.rows[each.table]))
        elif each in positions:
            arguments[i] = unknowns[positions[each], :, None]
        else:
            arguments[i] = binding.values[each.name, each.table] * factors[each.name, each.table]
    first = sum(1 + len(each.slots) for each in kernel.outputs[: kernel.outputs.index(output)])
    value, *slopes = kernel.function(*arguments)[first : first + 1 + len(output.slots)]
    values = np.where(np.isfinite(value), value, np.full((binding.count, binding.rows[kernel.table]), np.nan))
    gradient = np.zeros((len(unknowns), *values.shape))
    for slot, slope in zip(output.slots, slopes, strict=True):
        gradient[positions[kernel.inputs[slot]]] = slope
    return FunctionOfUnknowns(values, np.where(np.isfinite(gradient + values), gradient, np.nan))
