"""Check what changes the estimator: losses, bounds, weights from adjusted values, and what is known of an error."""

import math
from dataclasses import replace
from typing import Any

from symadj.declare.language.expression import Expr, references, walk
from symadj.declare.language.parser import excerpt, shown
from symadj.declare.language.unparse import to_text
from symadj.declare.model.checked import DISTRIBUTIONS, LOSS_SCALES, Model, Quantity, sole_observation
from symadj.declare.model.declarations import Observation, Unknown, at_place
from symadj.runtime.errors import InputError, listing, suggestion


def with_error_law(quantity: Quantity, given: Observation, numbers: dict[str, float]) -> Quantity:
    """`numbers` has `loss_scale` and `dof`, where they are given."""
    loss = _choice("loss", given.loss, list(LOSS_SCALES))
    distribution = _choice("distribution", given.distribution, list(DISTRIBUTIONS))
    for key, needed, is_there in (
        ("loss_scale", "a 'loss'", loss),
        ("distribution", "a 'limit'", given.limit is not None),
        ("dof", "a 'sigma' or a 'limit'", given.sigma is not None or given.limit is not None),
    ):
        if getattr(given, key) is not None and not is_there:
            raise InputError(f"'{key}' belongs to {needed}. Give one, or remove '{key}'.")
    for key, value in numbers.items():
        if not value > 1e-6:
            raise InputError(f"{key} = {value:g} must be a positive number.")
    return replace(
        quantity,
        loss=loss,
        loss_scale=numbers.get("loss_scale", LOSS_SCALES.get(loss, 0.0)),
        dof=numbers.get("dof", math.inf),
        distribution=distribution or "uniform",
    )


def with_bounds(quantity: Quantity, given: Unknown, numbers: dict[str, float]) -> Quantity:
    """`numbers` has `min` and `max`, where they are given."""
    low, high = numbers.get("min", -math.inf), numbers.get("max", math.inf)
    if low > high:
        raise InputError(f"min = {given.min} is above max = {given.max}. Exchange the two bounds.")
    if low == high:
        raise InputError(f"min and max are both {given.min}. A quantity with a known value goes under 'constants'.")
    if quantity.value is not None and not low <= quantity.value <= high:
        key = "min" if quantity.value < low else "max"
        raise InputError(
            f"the approximate value {given.value} is outside its bound {key} = {getattr(given, key)}."
            " Start within the bounds."
        )
    return replace(quantity, minimum=low, maximum=high)


def check_estimation(model: Model) -> None:
    correlations = (*model.correlations, *model.row_correlations)
    correlated = {name for each in correlations for name in (each.first, each.second)}
    for each in model.observations:
        with at_place(f"observation '{each.name}'", each.table):
            keys = ["loss"] * bool(each.loss) + ["dof"] * (each.dof < math.inf)
            if keys and (each.name in correlated or each.covariance is not None):
                raise InputError(f"'{keys[0]}' is for uncorrelated observations. Remove it, or the correlation.")
            if each.loss and model.variance_components:
                raise InputError(
                    "variance components would come out too small under a 'loss'. Remove one of the two:"
                    " a loss on relative weights estimates its own scale."
                )
            for call in _adjusted_in(each.sigma, each.weight):
                if sole_observation(call.args[0]) is None:
                    raise InputError(
                        f"'{excerpt(to_text(call))}' needs an observation alone, as in adjusted({each.name})."
                    )
    elsewhere = [side for each in model.equations for side in (each.left, each.right)]
    elsewhere += [*(each.expression for each in model.functions), *(each.coefficient for each in correlations)]
    for call in _adjusted_in(*elsewhere):
        names = listing([each.name for each in references(call)][:1]) or "the quantity"
        raise InputError(
            f"'{excerpt(to_text(call))}' belongs in a sigma or a weight. Equations and functions see adjusted values"
            f" anyway: write {names} alone."
        )


def _adjusted_in(*roots: Expr | None) -> list[Expr]:
    return [each for each in walk(filter(None, roots)) if each.op == "adjusted"]


def _choice(key: str, given: Any, choices: list[str]) -> str:
    if given is None or given in choices:
        return given or ""
    quoted = listing([f'"{each}"' for each in choices]).replace(" and ", " or ")
    raise InputError(f"{key} = {shown(given)} is not known.{suggestion(given, choices) or f' Write {quoted}.'}")
