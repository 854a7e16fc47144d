"""Robust weights, their scale, and m0 under them. `lower/solver/renewed_weights.py` says the same on expressions."""

import math
from collections.abc import Mapping

import numpy as np

from symadj.runtime.data.plan import QuantitySpec
from symadj.runtime.linear.rows import Floats

HUBER_SCALE = 1.345
CLIPPED_SQUARE = 0.7101645482690486  # the mean of min(u², HUBER_SCALE²) for normal u
# A weight of 0 is this share of Huber's, so that the observation keeps its residual, and pulls by nothing that shows.
VANISHED = 1e-9
LEAST_SLOPE = 0.2  # of the mean weight. The mean slope of few or wild residuals could reach 0


def robust_weights(spec: QuantitySpec, sizes: Floats, is_final: bool) -> Floats:
    """The factor on each weight, from |v|/sigma. Until it `is_final`, Huber's loss stands in for the others."""
    if spec.loss == "huber" or not is_final:
        return np.minimum(1, (spec.loss_scale if spec.loss == "huber" else HUBER_SCALE) / sizes)
    squares = np.square(sizes / spec.loss_scale)
    if spec.loss == "cauchy":
        return 1 / (1 + squares)
    return np.maximum(np.square(np.maximum(1 - squares, 0)), VANISHED * np.minimum(1, spec.loss_scale / sizes))


def shown_weights(spec: QuantitySpec, weights: Floats) -> Floats:
    return np.where(weights > VANISHED, weights, 0) if spec.loss == "tukey" else weights


def robust_scale(squares: Floats, rest: float, redundancy: int) -> float:
    """Huber's second proposal, from the weighted `squares` of residuals under a loss, and the `rest` of [pvv]."""
    variance, count = math.inf, -1
    while redundancy > 0 and count < (count := int((clipped := squares > HUBER_SCALE**2 * variance).sum())):
        left = redundancy - count * HUBER_SCALE**2 / CLIPPED_SQUARE
        variance = (float(squares[~clipped].sum()) / CLIPPED_SQUARE + rest) / left if left > 0 else 0
    return math.sqrt(variance)


def pvv_for_m0(pvv: float, redundancy: int, losses: Mapping[QuantitySpec, tuple[Floats, Floats]]) -> float:
    """What m0 follows from. `losses` has each observation's robust weights, and its terms of [pvv].

    An M-estimate has the variance [ψ²]/r over the square of the mean slope ψ′. The final weights account for the mean
    weight in that, and m0 for the rest.
    """
    lost_weight = lost_slope = 0.0
    for spec, (weights, terms) in losses.items():
        roots = np.sqrt(weights)
        slopes = {"huber": weights > 1 - 1e-7, "cauchy": weights * (2 * weights - 1), "tukey": roots * (5 * roots - 4)}
        pvv += float((terms * (spec.loss_gain * weights - 1)).sum())
        lost_weight += float((1 - weights).sum())
        lost_slope += float((1 - slopes[spec.loss]).sum())
    count = max(redundancy, 1)
    weight = max(count - lost_weight, 0.5)
    return max(pvv, 0) * count * weight / max(count - lost_slope, LEAST_SLOPE * weight) ** 2


def loss_gain(loss: str, scale: float) -> float:
    """A factor on m0², for a loss whose final weights overstate the weight coefficients on normal errors.

    With none, standard errors would be right and m0 too small by as much: 4 % under Cauchy's loss. The whole of that
    excess would make intervals too wide, so the two share it. On normal errors the mean slope ψ′ is the mean of ψu.
    """
    sizes = np.geomspace(1e-9, 10, 20_000)
    chances = sizes * np.exp(-np.square(sizes) / 2)
    weights = robust_weights(QuantitySpec("", "observation", loss=loss, loss_scale=scale), sizes, is_final=True)
    weight, slope, square = (
        np.average(each, weights=chances) for each in (weights, weights * sizes**2, np.square(weights * sizes))
    )
    return max(1.0, round(float(slope / math.sqrt(square * weight)), 3))
