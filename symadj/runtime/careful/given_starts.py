"""Approximate values from the unknowns' `start` expressions. Once filled in, they count as given."""

from collections.abc import Callable

import numpy as np

from symadj.runtime.careful.evaluation import Evaluation
from symadj.runtime.data.binding import Binding
from symadj.runtime.data.plan import Kernel


def fill_starts(binding: Binding, take_sums: Callable[[Evaluation, Kernel], None] | None = None) -> None:
    """Where a start is undefined, the value stays missing. `take_sums` serves a binding that has only some rows."""
    specs = binding.plan.estimated()
    for kernel in binding.plan.starts:
        spec = specs[kernel.outputs[0].name]
        given = binding.values[spec.name, spec.table]
        blank = np.isnan(given) & ~binding.fixed[spec.name]
        if not blank.any():
            continue
        with np.errstate(all="ignore"):
            evaluation = _at_approximate_values(binding, kernel)
            if take_sums:
                take_sums(evaluation, kernel)
            start = evaluation.run(kernel)[0].value / spec.factor
        binding.undefined_starts[spec.name] = np.asarray((blank & ~np.isfinite(start)).any(0))
        binding.values[spec.name, spec.table] = np.where(blank & np.isfinite(start), start, given)


def _at_approximate_values(binding: Binding, kernel: Kernel) -> Evaluation:
    """An unknown that needs no approximate value, and has none, is 0."""
    kernels = (kernel, *(each.kernel for each in binding.plan.reached((kernel,))))
    read, values = {argument[:2] for each in kernels for argument in each.inputs}, {}
    for spec in (each for each in binding.plan.quantities if (each.name, each.table) in read or not each.table):
        if (own := binding.values.get((spec.name, spec.table))) is not None:
            is_zero = np.isnan(own) & (spec.role == "unknown" and spec.start == "zero")
            values[spec.name, spec.table] = np.where(is_zero, 0, own * spec.factor)
    return Evaluation(binding, values)
