"""Variance components by restricted maximum likelihood: one factor on the standard errors of each observed column.

At the solution each column's part of [pvv]/sigma0² equals its part of the redundancy, also between correlated columns.
Far from it, each factor is scaled by the root of their ratio. Near it, Newton steps on the average information follow.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from symadj.declare.language.expression import ONE, number
from symadj.declare.model.checked import Model, Quantity
from symadj.quality.influence import fits_exactly, residuals_of, response, times_cofactors, times_weights
from symadj.quality.variants import with_scaled_errors
from symadj.runtime.careful.solution import Solution
from symadj.runtime.careful.solve import solve_carefully
from symadj.runtime.errors import NoSolutionError, listing
from symadj.runtime.linear.rows import Floats

MOST_ROUNDS = 200
SETTLED = 1e-7  # the last change of a factor's logarithm, or a thousandth of its standard error in a large problem
LEAST_REDUNDANCY = 1e-3


@dataclass(frozen=True)
class Component:
    """`factor` multiplies the column's stated standard errors, and `sigma` is the factor's own standard error.

    `pvv` and `redundancy` are the column's parts of them. One that is not `estimated` keeps a factor of 1, or
    if its estimate runs to zero, the common factor m0/sigma0 of the adjustment with the stated errors.
    """

    name: str
    factor: float
    sigma: float
    pvv: float
    redundancy: float
    estimated: bool


def estimate_components(model: Model, solution: Solution) -> tuple[tuple[Component, ...], list[str]]:
    """The components, and what the reader must know of them."""
    columns = [each.name for each in model.observations if each.table]
    if not columns:
        return (), ["No variance component was estimated: they belong to observed columns, and there is none."]
    is_exact = fits_exactly(solution)
    shares = _parts(solution, columns)[1]
    free = [name for name, share in zip(columns, shares, strict=True) if share > 1e-7 and not is_exact]
    notes = []
    if held := [name for name in columns if name not in free]:
        notes.append(f"No variance component for {listing(held)}: no residual tells of it. The stated errors stand.")
    common: dict[str, float] = {}
    while True:
        last, factors, vanishing = _iterated(solution, free, common)
        if vanishing is None:
            break
        free.remove(vanishing)
        common[vanishing] = math.sqrt(solution.pvv[0] / solution.redundancy[0]) / model.sigma0
        notes.append(
            f"The variance component of {vanishing} tends to zero, so these data cannot estimate it. It gets the factor"
            " m0/sigma0 of all observations together. Add redundancy."
        )
    sigmas, tied = _uncertainties(last, free)
    if tied:
        notes.append(
            f"The variance components of {listing(tied)} cannot be told apart: only their joint effect is estimated,"
            " and their ratio is not."
        )
    components = tuple(
        Component(
            name=name,
            factor=factors.get(name, 1.0),
            sigma=factors.get(name, 1.0) * sigmas.get(name, math.nan),
            pvv=float(square) * model.sigma0**2,
            redundancy=float(share),
            estimated=name in free,
        )
        for name, square, share in zip(columns, *_parts(last, columns), strict=True)
    )
    if weak := [each.name for each in components if each.sigma > 0.5 * each.factor]:
        notes.append(f"The variance component of {listing(weak)} is uncertain by more than half. Add redundancy.")
    return components, notes


def are_fitted(components: Sequence[Component]) -> bool:
    """Whether the errors were scaled to the residuals, so that a global test would pass by construction."""
    return any(each.estimated or each.factor != 1 for each in components)


def with_components(model: Model, components: Sequence[Component]) -> Model:
    """The model with its errors scaled."""
    factors = {each.name: each.factor for each in components if each.factor != 1}

    def scaled(quantity: Quantity) -> Quantity:
        if quantity.role != "observation" or quantity.name not in factors:
            return quantity
        factor = number(Fraction(f"{factors[quantity.name]:.9g}"))
        if quantity.covariance is not None:
            return replace(quantity, covariance=quantity.covariance * factors[quantity.name] ** 2)
        if quantity.sigma is not None:
            return replace(quantity, sigma=quantity.sigma * factor, limit=quantity.limit and quantity.limit * factor)
        return replace(quantity, weight=(quantity.weight or ONE) / (factor * factor))

    return replace(model, quantities=tuple(map(scaled, model.quantities)))


def _iterated(
    first: Solution, names: Sequence[str], held: Mapping[str, float]
) -> tuple[Solution, dict[str, float], str | None]:
    """The last solution and its factors; or a column whose factor runs to zero."""
    solution, logarithms, previous, reach = first, np.zeros(len(names)), np.zeros(len(names)), 1.0
    for attempt in range(MOST_ROUNDS):
        factors = {**held, **dict(zip(names, np.exp(logarithms).tolist(), strict=True))}
        if attempt or held:
            solution = solve_carefully(with_scaled_errors(first.layout.binding, factors), solution.estimate)
        if not names:
            return solution, factors, None
        squares, shares = _parts(solution, names)
        is_exact = np.abs(squares) <= np.square(100 * solution.noise[0] / solution.layout.plan.sigma0)
        vanishing = is_exact | ((shares < LEAST_REDUNDANCY) & (squares < shares) & (previous < 0) & (attempt > 3))
        if vanishing.any():
            return solution, factors, names[int(np.where(vanishing, shares, np.inf).argmin())]
        if not attempt:  # a common factor first: it changes no residual, and the scale may be far off
            step = np.full(len(names), math.log(abs(squares.sum()) / shares.sum()) / 2)
        elif attempt <= 3:
            step = np.log(np.clip(squares / shares, 1e-3, 1e3) if (squares > 0).all() else np.ones(len(names))) / 2
        else:
            # The small diagonal keeps the ratio of factors that cannot be told apart.
            step = np.linalg.solve(_information(solution, names) + 1e-6 * np.diag(shares), squares - shares)
            if np.abs(step).max() < max(SETTLED, 1e-3 / math.sqrt(shares.max()) * (shares.sum() > 1e4)):
                return solution, factors, None
            reach = reach / 2 if step @ previous < 0 and np.abs(step).max() > reach else min(1.0, 1.2 * reach)
            step *= min(1.0, reach / np.abs(step).max())
        logarithms, previous = logarithms + step, step
    raise NoSolutionError(
        f"the variance components of {listing(names)} do not settle. Add redundancy, or remove 'variance_components'.",
        "not converging",
    )


def _parts(solution: Solution, names: Sequence[str]) -> tuple[Floats, Floats]:
    """Each column's part of [pvv]/sigma0², and of the redundancy."""
    residuals = residuals_of(solution)
    loads = times_weights(solution.layout, residuals)
    squares = np.array([residuals[name] @ loads[name] for name in names]) / solution.layout.plan.sigma0**2
    return squares, np.array([np.nansum(solution.observation_cofactors(name).redundancy) for name in names])


def _information(solution: Solution, names: Sequence[str]) -> Floats:
    """The average information on the factors' logarithms: ½ aᵢᵀ W aⱼ, with aᵢ the derivative of Q_ll times P v."""
    layout, residuals = solution.layout, residuals_of(solution)
    loads = times_weights(layout, residuals)
    directions = []
    for name in names:
        direction = times_cofactors(layout, {each: own * (each == name) for each, own in loads.items()})
        directions.append(direction | {name: direction[name] + residuals[name]})
    answers = [response(solution, each) for each in directions]
    products = [[sum(a[name] @ b[name] for name in a) for b in answers] for a in directions]
    return np.array(products).reshape(len(names), len(names)) / (2 * layout.plan.sigma0**2)


def _uncertainties(solution: Solution, names: Sequence[str]) -> tuple[Mapping[str, float], list[str]]:
    """Each factor's relative standard error, and the columns that have none as they cannot be told apart."""
    information = _information(solution, names)
    scales = np.sqrt(np.diag(information))
    values, axes = np.linalg.eigh(information / np.outer(scales, scales))
    is_tied = np.square(axes[:, values < 1e-7]).sum(1) > 1e-4
    sigmas = np.sqrt(np.square(axes) @ np.where(values < 1e-7, 0, 1 / values)) / scales
    known = {name: float(sigma) for name, sigma, tied in zip(names, sigmas, is_tied, strict=True) if not tied}
    return known, [name for name in names if name not in known]
