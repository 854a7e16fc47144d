"""Take the common part out of a column of coefficients, as the books do with years or coordinates.

Where an unknown has the same coefficient in a set of rows, it can absorb whatever another column has in common there.
The columns are then small and nearly independent, and the elimination needs few figures.
"""

from decimal import Decimal
from typing import NamedTuple

import numpy as np

from symadj.report.rounding import magnitude, rounded
from symadj.runtime.linear.rows import Floats, Mask
from symadj.worksheet.hand.schemes import Decimals, zeros

_ILL_CONDITIONED, _WORTHWHILE = 30.0, 4.0  # the coefficients' condition number, and the factor by which it must fall


class CommonParts(NamedTuple):
    """Column k is about `means[j, k]` times column j in that column's rows, give or take `spreads[j, k]`."""

    means: Floats
    spreads: Floats

    def rounded(self, units: Floats) -> Decimals:
        """As round numbers, for increments in these units."""
        parts, ratios = zeros(*self.means.shape), units / units[:, None]
        for j, k in np.argwhere(self.means):
            mean, spread = self.means[j, k] * ratios[j, k], self.spreads[j, k] * ratios[j, k]
            place = -magnitude(max(spread / 2, 1e-9 * abs(mean)))
            parts[j, k] = Decimal(f"{rounded(mean, place).normalize():f}")
        return parts


def common_parts(coefficients: Floats, errors: Floats) -> CommonParts:
    """`errors` are those of the rows. There are no parts unless they help."""
    count = coefficients.shape[1]
    means, spreads = np.zeros((count, count)), np.zeros((count, count))
    bases: dict[int, Mask] = {}
    for j, column in enumerate(coefficients.T):
        rows = column != 0
        is_constant = rows.sum() > 1 and np.ptp(column[rows]) <= 1e-12 * np.abs(column).max()
        if is_constant and not any((rows & each).any() for each in bases.values()):
            bases[j] = rows
    for j, rows in bases.items():
        for k in set(range(count)) - set(bases):
            ratios = coefficients[rows, k] / coefficients[rows, j]
            if abs(ratios.mean()) > np.ptp(ratios) / 2:
                means[j, k], spreads[j, k] = ratios.mean(), np.ptp(ratios)
    weighted = coefficients / errors[:, None]
    if means.any():
        before, after = _condition(weighted), _condition(weighted - weighted @ means)
        means *= before > _ILL_CONDITIONED and after < 1e10 and before > _WORTHWHILE * after
    return CommonParts(means, spreads)


def _condition(matrix: Floats) -> float:
    lengths = np.linalg.norm(matrix, axis=0)
    return float(np.linalg.cond(matrix / lengths)) if lengths.all() and np.isfinite(lengths).all() else np.inf
