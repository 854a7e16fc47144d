"""Descend along a kink, such as abs, min and max make, across which plain steps hop to and fro.

This is a bundle method. Each linearization near the point gives a plane under [pvv]; the step makes the highest of
these planes least, plus the curvature JᵀJ. With planes from both sides it ends on the kink.
"""

import math
from collections.abc import Callable

import numpy as np

from symadj.runtime.careful.linearization import Linearization
from symadj.runtime.linear.datum import Settled
from symadj.runtime.linear.rows import Floats, stacked_product, transposed_product, unbatched

MOST_KINK_TRIALS = 500
MOST_PLANES = 12
KINK_TOLERANCE = 1e-5  # in standard errors: the last step, and how far off its planes are taken


def along_kink(
    point: Linearization,
    unit_error: float,
    factorize: Callable[[Linearization], Settled],
    reached: Callable[[Linearization, Settled, Floats], Linearization],
) -> Linearization | None:
    """The minimum, or None if it is not found. `reached` gives the point after a change, with its equations met."""
    settled, radius = factorize(point), 0.1 * unit_error
    point = reached(point, settled, np.zeros(point.layout.size))
    tolerance = max(KINK_TOLERANCE * unit_error, 1e-6 * math.sqrt(point.cost[0]), 100 * point.noise(settled.scales)[0])
    planes = [_plane(point, point, np.zeros(point.layout.size))]
    for _ in range(MOST_KINK_TRIALS):
        heights, slopes = (np.array(each) for each in zip(*planes, strict=True))
        steps = -settled.times(slopes)
        change = _plane_weights(-slopes @ steps.T, heights) @ steps
        length = float(np.linalg.norm(stacked_product(point.rows, change[None])))
        if length <= tolerance and radius <= 10 * tolerance:
            return point
        if not radius > 0.01 * tolerance:
            break
        if length < 0.01 * radius:  # planes from so far off are too rough for this step
            radius, planes = max(10 * length, tolerance), planes[:1]
            continue
        change, length = change * min(1, radius / length), min(length, radius)
        predicted = -float((heights + 2 * slopes @ change).max()) - length**2
        trial = reached(point, settled, change)
        if trial.is_defined[0] and point.cost[0] - trial.cost[0] > 0.25 * predicted > 0:
            point, settled, radius = trial, factorize(trial), max(3 * length, tolerance)
            planes = [_plane(point, point, 0 * change)]
            continue
        height, slope = _plane(point, trial, change)
        if height + 2 * slope @ change + length**2 > -0.5 * predicted and len(planes) < MOST_PLANES:
            planes.append((height, slope))
        else:
            radius, planes = length / 4, planes[:1]
    return None


def _plane(point: Linearization, trial: Linearization, change: Floats) -> tuple[float, Floats]:
    """The linear problem of `trial`, seen from `point`: how much higher its [pvv] is there, and half its gradient."""
    rows = [unbatched(each) for each in trial.rows]
    residuals = trial.residuals[0] - stacked_product(rows, change)
    height = float((residuals - point.residuals[0]) @ (residuals + point.residuals[0]))
    return -abs(height), transposed_product(rows, residuals, len(change))


def _plane_weights(products: Floats, heights: Floats) -> Floats:
    """The weights w ≥ 0 with sum 1 that make wᵀ products w - heightsᵀ w least, by an active set."""
    scale = max(float(products.diagonal().max()), 1e-300)
    system = np.ones((len(heights) + 1,) * 2)
    system[:-1, :-1], system[-1, -1] = 2 * products / scale + 1e-13 * np.eye(len(heights)), 0
    right = np.append(heights / scale, 1)
    weights = np.eye(len(heights))[0]
    active = weights > 0
    for _ in range(4 * len(heights)):
        kept, target = np.append(active, True), np.zeros(len(right))
        target[kept] = np.linalg.solve(system[np.ix_(kept, kept)], right[kept])
        if (target[:-1] < 0).any():
            shares = np.where(target[:-1] < 0, weights / (weights - target[:-1]), np.inf)
            weights = np.maximum(weights + shares.min() * (target[:-1] - weights), 0)
            active[shares.argmin()] = False
            continue
        weights, gains = target[:-1], np.where(active, 0, (right - system @ target)[:-1])
        if not gains.max() > 0:
            break
        active[gains.argmax()] = True
    return weights
