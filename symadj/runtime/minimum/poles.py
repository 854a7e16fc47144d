"""Keep single unknowns of a large problem from stepping across a pole, as a far point does to behind its camera.

[pvv] does not show such a step among the gains of all the other unknowns, and no descent leads back. The row does:
its slopes at both ends agree, and yet it has changed the other way. For a quotient of linear terms the change is the
geometric mean of those slopes, and the part of the step that brings the predicted change follows from it.
"""

import numpy as np

from symadj.runtime.careful.linearization import Block, Linearization
from symadj.runtime.linear.rows import Floats, Indices, Rows, column_squares, unbatched


def short_of_poles(
    point: Linearization, trial: Linearization, change: Floats, moved: Floats, least: float
) -> Floats | None:
    """The change, shortened for each variable that has taken most of its rows across. None if there is none.

    `moved` is J times the change. Rows that change by no more than `least` are passed over.
    """
    size, crossing, first = len(change), [], 0
    shares = np.ones(size + 1)
    for before, after in zip(point.blocks, trial.blocks, strict=True):
        predicted, actual = moved[first : first + len(before.rows)], after.residuals[0] - before.residuals[0]
        first += len(before.rows)
        if _is_periodic(point, before):  # an angle jumps in the same way where it wraps
            continue
        rows = np.flatnonzero((predicted * actual < 0) & (np.abs(actual) > least))
        likeness = predicted[rows] * _chosen(after, rows).times(change) / np.square(actual[rows])
        rows = rows[(likeness > 0.5) & (likeness < 2)]
        if len(rows):
            crossing.append(_chosen(before, rows))
            index = crossing[-1].index
            np.minimum.at(shares, index.ravel(), np.tile(1 / (2 - predicted[rows] / actual[rows]), len(index)))
    if not crossing:
        return None
    to_blame = 2 * column_squares(crossing, size) > column_squares([unbatched(each) for each in point.rows], size)
    return change * np.where(to_blame, shares[:-1], 1) if to_blame.any() else None


def _chosen(block: Block, rows: Indices) -> Rows:
    return Rows(block.rows.index[:, rows], block.rows.values[:, 0, rows])


def _is_periodic(point: Linearization, block: Block) -> bool:
    return any(point.layout.kernels[block.group.table].outputs[i].periodic for i in block.group.equations)
