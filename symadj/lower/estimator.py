"""What a plan must know of a quantity's loss, bounds and degrees of freedom."""

import math

from symadj.declare.model.checked import Model, Quantity
from symadj.runtime.data.plan import QuantitySpec
from symadj.runtime.estimators.losses import loss_gain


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
