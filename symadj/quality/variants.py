"""A bound problem with other values or other weights, without reading its tables again."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from symadj.declare.model.checked import Model
from symadj.host.compiler import Compilation
from symadj.runtime.data.binding import Binding
from symadj.runtime.data.plan import Kernel, Plan
from symadj.runtime.linear.rows import Floats


def plan_of(model: Model) -> Plan:
    return Compilation(model).plan("numpy")


def with_model(binding: Binding, model: Model) -> Binding:
    """With the kernels of a model that reads the same columns through the same lookups."""
    changed = copy.copy(binding)
    changed.plan = plan_of(model)
    return changed


def with_values(binding: Binding, values: Mapping[str, Floats], count: int | None = None) -> Binding:
    """With these observations and approximate values, in radians and metres. A `count` makes it a batch."""
    changed, specs = copy.copy(binding), binding.plan.estimated()
    merged = binding.values | {(name, specs[name].table): own / specs[name].factor for name, own in values.items()}
    changed.count, changed.shape = (1, ()) if count is None else (count, (count,))
    changed.values = {
        (name, table): np.broadcast_to(own, (changed.count, binding.rows[table]))
        for (name, table), own in merged.items()
    }
    return changed


def with_scaled_errors(binding: Binding, factors: Mapping[str, float]) -> Binding:
    """With the standard errors of these observations multiplied. It serves only the careful path."""

    def scaled(kernel: Kernel) -> Kernel:
        def function(*arguments: Any) -> list[Any]:
            results = zip(kernel.outputs, kernel.function(*arguments), strict=True)
            return [result * factors.get(output.name, 1.0) for output, result in results]

        return kernel._replace(function=function)

    changed = copy.copy(binding)
    changed.plan = binding.plan._replace(weights=tuple(map(scaled, binding.plan.weights)), solver=None)
    return changed


def cell_count(binding: Binding) -> int:
    """The numbers in one problem, as a measure of what it costs."""
    return sum(values.shape[1] for values in binding.values.values())
