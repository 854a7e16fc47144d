"""The weighted residuals and their Jacobian on their own, for another solver to use."""

from typing import Any

import numpy as np

from symadj.runtime.careful.grouping import shared_observations
from symadj.runtime.careful.input_checks import check_inputs
from symadj.runtime.careful.layout import Layout
from symadj.runtime.careful.linearization import Linearization
from symadj.runtime.careful.start import starting_estimate
from symadj.runtime.data.binding import Binding
from symadj.runtime.data.columns import as_floats
from symadj.runtime.errors import InputError, NoSolutionError
from symadj.runtime.linear.rows import Floats, Rows, densified, unbatched

MOST_DENSE_COLUMNS = 400


def weighted_system(binding: Binding, unknowns: Any, with_jacobian: bool) -> tuple[Floats, Any]:
    """One residual for each equation and row, equation by equation, and 0 where an observation is missing.

    Where an equation holds several observations, the residual is the weighted distance to its foot point.
    """
    if binding.plan.reweighted:
        raise InputError(
            "this problem's weights depend on its residuals, so no sum of squares stands for it. Use adjust()."
        )
    vector = as_floats(unknowns)
    with np.errstate(all="ignore"):
        layout = Layout(binding, shared_observations(binding.plan))
        if layout.size > layout.unknown_count or any(not group.observations for group in layout.groups):
            raise InputError("constraints, sums or observations tie this problem's rows together. Use adjust() for it.")
        shape, size = layout.binding.shape, layout.size
        if vector.shape not in ((size,), (*shape, size)):
            raise InputError(
                f"expected {size} unknowns on the last axis, in the order of fit.unknowns, not {vector.shape}."
            )
        if not shape:
            check_inputs(layout, needs_start=False)
        factors = np.ones(size + 1)
        estimate = dict(starting_estimate(layout))
        padded = np.append(
            np.broadcast_to(vector, (*shape, size)).reshape(-1, size), np.zeros((layout.binding.count, 1)), 1
        )
        for name, numbers in layout.variables.items():
            factors[numbers] = layout.specs[name].factor
            estimate[name] = np.where(numbers >= 0, padded[:, numbers] * layout.specs[name].factor, estimate[name])
        point = _at_foot_points(Linearization(layout, estimate))
    residuals = point.residuals.reshape(*shape, -1)
    if not with_jacobian:
        return residuals, None
    rows = [Rows(each.index, each.values * factors[each.index][:, None]) for each in point.rows]
    if binding.plan.sparse and not shape and size > MOST_DENSE_COLUMNS:
        return residuals, binding.plan.sparse.matrix([unbatched(each) for each in rows], size)
    return residuals, np.concatenate([densified(each, size) for each in rows], axis=1).reshape(*shape, -1, size)


def _at_foot_points(point: Linearization) -> Linearization:
    for _ in range(200):
        target = point.moved(None)
        if not (point.drift(target) > 1e-22 * point.cost + np.square(point.noise(np.zeros(1)))).any():
            return point
        point = Linearization(point.layout, target)
    raise NoSolutionError("the corrections do not settle at these unknowns. Give closer values.", "not converging")
