"""What a plan must know of a quantity's loss, bounds and degrees of freedom."""

import math

import numpy as np

from symadj.declare.model.checked import Model, Quantity
from symadj.runtime.data.plan import QuantitySpec
from symadj.runtime.estimators.losses import robust_weights


def with_estimator(spec: QuantitySpec, quantity: Quantity, model: Model) -> QuantitySpec:
    return spec._replace(
        renewed=quantity.follows_adjusted,
        loss=quantity.loss,
        loss_scale=quantity.loss_scale,
        loss_gain=loss_gain(quantity.loss, quantity.loss_scale) if quantity.loss else 1.0,
        scaled=model.is_scaled(quantity),
        dof=quantity.dof if quantity.dof < math.inf else 0.0,
        minimum=quantity.minimum if quantity.minimum > -math.inf else None,
        maximum=quantity.maximum if quantity.maximum < math.inf else None,
    )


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
