"""Of the minima that the equations' symmetries make equal, choose the one on the side of the approximate values."""

import numpy as np

from symadj.runtime.careful.layout import Estimate, Layout
from symadj.runtime.data.plan import Symmetry
from symadj.runtime.linear.rows import Floats, Mask


def on_starting_side(layout: Layout, estimate: Estimate, approximate: Estimate, symmetry: Symmetry) -> Estimate | None:
    """The estimate's image under the symmetry, in the rows where that is on the start's side. None if there are none.

    Leading unknowns keep their signs. If they start from 0, an angle stays near its start, or else they are positive.
    """
    image = {
        each.name: np.zeros_like(estimate[each.name])
        + sum(factor * (estimate[name] if name else 1) for name, factor in each.terms)
        for each in symmetry.images
    }
    is_by_row = all(layout.specs[name].table for name in image)

    def total(terms: list[Floats]) -> Floats:
        return sum((each if is_by_row else each.sum(keepdims=True) for each in terms), np.zeros((1, 1)))

    free = {name: layout.variables[name] >= 0 for name in image}
    signs = {name: np.sign(estimate[name]) * free[name] for name in symmetry.leads}
    votes = total([signs[name] * np.sign(approximate[name]) for name in signs])
    shifted = [each.name for each in symmetry.images if any(not name for name, _ in each.terms)]
    nearness = [
        np.abs(_turns_off(image[name], approximate[name], period))
        - np.abs(_turns_off(estimate[name], approximate[name], period))
        for name in shifted
        if (period := layout.specs[name].full_period)
    ]
    votes = np.where(votes == 0, total(nearness or list(signs.values())), votes)
    held = total([1.0 * (layout.binding.fixed[name] & (image[name] != estimate[name])) for name in image])
    chosen: Mask = (votes < 0) & (held == 0)
    if not chosen.any():
        return None
    return {**estimate, **{name: np.where(chosen & free[name], image[name], estimate[name]) for name in image}}


def within_half_a_period(layout: Layout, estimate: Estimate, approximate: Estimate) -> Estimate | None:
    """The estimate with each angle as near to its start as whole periods take it. None if all are there already."""
    reduced = {}
    for unknown in layout.plan.with_role("unknown"):
        if period := unknown.full_period:
            periods = (estimate[unknown.name] - approximate[unknown.name]) / period
            # Exactly half a period away, rounding would decide.
            excess = np.where((np.abs(periods) > 0.5 + 1e-9) & (layout.variables[unknown.name] >= 0), periods, 0)
            if excess.any():
                reduced[unknown.name] = estimate[unknown.name] - np.rint(excess) * period
    return {**estimate, **reduced} if reduced else None


def _turns_off(values: Floats, approximate: Floats, period: float) -> Floats:
    periods = (values - approximate) / period
    return periods - np.rint(periods)
