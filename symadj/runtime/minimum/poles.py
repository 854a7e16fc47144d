"""Keep single unknowns of a large problem from stepping across a pole, as a far point does to behind its camera.

[pvv] does not show such a step among the gains of all the other unknowns, and no descent leads back. The derivatives
do: a variable's column is reversed, and yet its rows keep their slopes along the step. Where a smooth function turns,
those are reversed too. For a quotient of linear terms, the two slopes tell which part of the step is the right one.
"""

import numpy as np

from symadj.runtime.careful.linearization import Linearization
from symadj.runtime.linear.rows import Floats, Rows, column_squares, column_sums, unbatched


def short_of_poles(point: Linearization, trial: Linearization, change: Floats) -> Floats | None:
    """The change that led to `trial`, shortened for each variable that has gone across. None if there is none."""
    size = len(change)
    before, after = ([unbatched(each) for each in end.rows] for end in (point, trial))
    pairs = list(zip(before, after, strict=True))
    agreement = column_sums((Rows(old.index, old.values * new.values) for old, new in pairs), size)
    if not (agreement < 0).any():
        return None
    is_reversed = np.append(agreement < 0, False)
    suspects = [np.flatnonzero(is_reversed.take(old.index).any(0)) for old in before]
    near_before, near_after = (
        [Rows(each.index[:, rows], each.values[:, rows]) for each, rows in zip(end, suspects, strict=True)]
        for end in (before, after)
    )
    # These rows hold other variables too, such as the camera's. Only those count that hold little else.
    own = np.where(2 * column_squares(near_before, size) > column_squares(before, size), change, 0)
    slopes = [(old.index, old.times(own), new.times(own)) for old, new in zip(near_before, near_after, strict=True)]

    def totals(first: int, second: int) -> Floats:
        products = (Rows(each[0], np.broadcast_to(each[first] * each[second], each[0].shape)) for each in slopes)
        return column_sums(products, size)

    at_start, at_end = totals(1, 1), totals(2, 2)
    has_crossed = (own != 0) & (totals(1, 2) > 0.5 * np.sqrt(at_start * at_end))
    if not has_crossed.any():
        return None
    shares = np.ones(size)
    shares[has_crossed] = 1 / (2 + (at_start[has_crossed] / at_end[has_crossed]) ** 0.25)
    return change * shares
