"""What a reader of a valid result should still be told."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from symadj.declare.model.checked import Model
from symadj.declare.model.doubts import doubts_about
from symadj.quality.curvature import Curvature
from symadj.report.empty_cells import empty_cell_warnings, named_cells
from symadj.report.stray_keys import stray_key_warnings
from symadj.runtime.careful.grouping import observations_read
from symadj.runtime.careful.layout import Layout
from symadj.runtime.careful.solution import Solution
from symadj.runtime.errors import listing

# A point's standard error at this multiple of the median of its column marks it as weakly held.
WEAK_RATIO = 30
# A correction this large is more likely a share of a full turn than an error.
LARGE_ANGLE = np.radians(10)
WEIGHTED_DOWN = 0.5  # by default each loss goes below this weight near 2.5 sigma


def cautions(model: Model, solution: Solution, functional: Solution, curvatures: Sequence[Curvature]) -> Iterator[str]:
    layout, plan = solution.layout, solution.layout.plan
    named = functools.partial(named_cells, layout)
    yield from doubts_about(model)
    yield from empty_cell_warnings(layout)
    yield from stray_key_warnings(layout.binding)
    periodic = {each.observed.name for each in model.equations if each.periodic and each.observed}
    for angle in (each for each in model.observations if each.unit.is_angle and each.name not in periodic):
        if (large := np.abs(solution.residuals(angle.name)[0]) > LARGE_ANGLE).any():
            yield (
                f"Corrections of over {np.degrees(LARGE_ANGLE):.0f}°: {named(angle.name, large)}. If an equation holds"
                " only modulo a full turn, put the angle alone on its left side, or use wrap()."
            )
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
        if free.sum() > 2 and not unknown.stands_for and (typical := np.median(cofactors[free])) > 0:
            weak = free & (cofactors > WEAK_RATIO**2 * typical)
            if weak.any():
                yield (
                    f"Weakly held: {named(unknown.name, weak)}, with a standard error over {WEAK_RATIO} times"
                    " the median. Add observations from another direction."
                )
    for each in curvatures:
        if each.matters.any():
            yield f"The linearization is poor for {named(each.name, each.matters)}: {_second_order(model, each)}"


def estimator_cautions(model: Model, solution: Solution) -> Iterator[str]:
    """Of bounds, losses and degrees of freedom."""
    layout, redundancy = solution.layout, int(solution.redundancy[0])
    for unknown in model.unknowns:
        is_low = solution.estimate[unknown.name][0] <= layout.specs[unknown.name].bounds[0]
        for side, bound, mask in (("lower", unknown.minimum, is_low), ("upper", unknown.maximum, ~is_low)):
            if (held := layout.held[unknown.name] & mask).any():
                value = f"{bound:.10g} {'deg' if unknown.unit.is_sexagesimal else unknown.unit.name}".strip()
                yield (
                    f"The {side} bound of {value} binds for {named_cells(layout, unknown.name, held)}."
                    " It counts as a constraint, and all standard errors take the bound as exact."
                )
    for name in layout.weighting.robust:
        weights, shares = solution.robust_weights(name)[0], solution.redundancies(name)[0]
        if (needed := (weights < WEIGHTED_DOWN / 2) & (shares < 0.7)).any() and _stands_alone(layout, name):
            yield (
                f"Weighted down, and yet little else checks them: {named_cells(layout, name, needed)}."
                " The data may not tell which observation is wrong. Add observations."
            )
    lost = sum(float(np.nansum(solution.robust_weights(name) < WEIGHTED_DOWN)) for name in layout.weighting.robust)
    if lost > max(2, redundancy / 3):
        yield (
            f"The loss has weighted {lost:,.0f} observations down, at a redundancy of {redundancy:,}. So many are no"
            " outliers: the stated sigma is too small, or the equations lack something."
        )
    if layout.plan.has_dofs and redundancy > 0 and not model.a_priori:
        yield (
            "No 'dof' is used, since m0 scales the standard errors, and has the redundancy as its degrees of freedom."
            ' To use them, set errors = "a-priori".'
        )


def _stands_alone(layout: Layout, name: str) -> bool:
    """Observations that share an equation share its redundancy too."""
    return any(group.observations == (name,) for group in layout.groups)


def _second_order(model: Model, curvature: Curvature) -> str:
    row, unit = int(curvature.matters.argmax()), model.estimated(curvature.name).error_unit.name
    remedy = "Check the standard error by a Monte Carlo run."
    if np.isinf(curvature.second[row]):
        return f"the problem is undefined within the errors. {remedy}"
    first, second, bias = (
        f"{each[row]:.3g} {unit}".strip() for each in (curvature.first, curvature.second, curvature.bias)
    )
    which = "for the first, " * int(curvature.matters.sum() > 1)
    return (
        f"{which}the second-order term has the standard error {second} and the mean {bias},"
        f" beside a first-order standard error of {first}. {remedy}"
    )
