"""Starting values for the unknowns that were given none."""

import numpy as np

from symadj.runtime.careful.layout import Estimate, Layout
from symadj.runtime.data.plan import Kernel
from symadj.runtime.linear.rows import Floats, Mask

FULL_TURN = 2 * np.pi


def wrap_angle(angle: Floats) -> Floats:
    return angle - FULL_TURN * np.rint(angle * (1 / FULL_TURN))


def starting_estimate(layout: Layout) -> Estimate:
    """The approximate values, with 0 for those that are missing, or for an angle the value from its first equation."""
    estimate = {name: np.zeros(present.shape) for name, present in layout.present.items()}
    for unknown in layout.plan.with_role("unknown"):
        values = layout.measured(unknown.name)
        blank = np.isnan(values) & ~layout.binding.fixed[unknown.name] & (unknown.start != "refused")
        estimate[unknown.name] = np.where(blank, 0, values)
    if any(each.starts_as_angle for each in layout.plan.quantities):
        _start_angles(layout, estimate)
    return estimate


def _start_angles(layout: Layout, estimate: dict[str, Floats]) -> None:
    angles = (each.name for each in layout.plan.with_role("unknown") if each.starts_as_angle)
    waiting = {name: np.isnan(layout.measured(name)) & (layout.variables[name] >= 0) for name in angles}
    while any(mask.any() for mask in waiting.values()):
        if not sum(_seed_angles(layout, kernel, estimate, waiting) for kernel in layout.plan.equations):
            # No equation has a single such angle, as in a free station: the first one starts from 0.
            mask = next(mask for mask in waiting.values() if mask.any())
            mask[:, mask.any(0).argmax()] = False


def within_one_turn(layout: Layout, estimate: Estimate) -> Estimate:
    """The estimate with each orientation that was given no value in [0, 2π)."""
    reduced = dict(estimate)
    for unknown in layout.plan.with_role("unknown"):
        if unknown.is_orientation:
            values = estimate[unknown.name]
            reduced[unknown.name] = np.where(np.isnan(layout.measured(unknown.name)), values % FULL_TURN, values)
    return reduced


def _seed_angles(layout: Layout, kernel: Kernel, estimate: dict[str, Floats], waiting: dict[str, Mask]) -> int:
    """Solve each periodic equation that holds just one waiting angle for it. Returns how many were found."""
    found = 0
    for position, output in enumerate(kernel.outputs):
        slots = [(i, kernel.inputs[slot]) for i, slot in enumerate(output.slots) if kernel.inputs[slot].name in waiting]
        if not output.periodic or not slots:
            continue
        in_force = layout.in_force[kernel.table][position]
        routes = [
            layout.binding.routes[each.lookup] if each.lookup else np.arange(waiting[each.name].shape[1])
            for _, each in slots
        ]
        routes = [np.broadcast_to(route, in_force.shape[1]) for route in routes]
        open_slots = np.array([waiting[each.name][:, route] for (_, each), route in zip(slots, routes, strict=True)])
        solvable = open_slots & in_force & (open_slots.sum(0) == 1)
        if not solvable.any():
            continue
        value, slopes = layout.evaluation(estimate, ()).run(kernel)[position]
        for (i, argument), route, mask in zip(slots, routes, solvable, strict=True):
            change = -value / slopes[i]
            problems, rows = np.nonzero(mask & np.isfinite(change) & waiting[argument.name][:, route])
            first = np.unique(problems * waiting[argument.name].shape[1] + route[rows], return_index=True)[1]
            problems, rows = problems[first], rows[first]
            estimate[argument.name][problems, route[rows]] += change[problems, rows]
            waiting[argument.name][problems, route[rows]] = False
            found += len(rows)
    return found
