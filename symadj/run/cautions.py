"""What a reader of a valid result should still be told."""

from collections.abc import Iterator

import numpy as np

from symadj.declare.model import Model
from symadj.runtime.errors import listing
from symadj.runtime.groups import observations_read
from symadj.runtime.linear import Mask
from symadj.runtime.solution import Solution

# A point's standard error at this multiple of the median of its column marks it as weakly held.
WEAK_RATIO = 30


def cautions(model: Model, solution: Solution, functional: Solution) -> Iterator[str]:
    layout, plan = solution.layout, solution.layout.plan

    def named(name: str, mask: Mask) -> str:
        rows = np.flatnonzero(mask)
        labels = [layout.binding.label(name, layout.specs[name].table, row) for row in rows[:8]]
        return listing(labels + [""] * len(rows[8:]), 8)

    for name, present in layout.present.items():
        if not present.all():
            yield f"Not measured: {named(name, ~present[0])}. The equations that use them are left out."
    kernels = plan.equations + plan.functions
    read = observations_read(plan, kernels + tuple(each.kernel for each in plan.reached(kernels)))
    if unused := [name for name in layout.present if name not in read]:
        yield f"No equation or function uses {listing(unused)}."
    for function in model.functions:
        undefined = np.isnan(functional.cofactors(function.name)[0])
        if undefined.any():
            yield f"The value or a derivative of {named(function.name, undefined)} is undefined at the adjusted values."
    for unknown in model.unknowns:
        free = layout.variables[unknown.name] >= 0
        cofactors = solution.cofactors(unknown.name)[0]
        if free.sum() > 2 and (typical := np.median(cofactors[free])) > 0:
            weak = free & (cofactors > WEAK_RATIO**2 * typical)
            if weak.any():
                yield (
                    f"Weakly held: {named(unknown.name, weak)}, with a standard error over {WEAK_RATIO} times"
                    " the median. Add observations from another direction."
                )
