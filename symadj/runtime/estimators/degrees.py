"""Effective degrees of freedom, by Welch and Satterthwaite."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from symadj.runtime.careful.factorizer import Factorizer
from symadj.runtime.careful.linearization import Linearization
from symadj.runtime.careful.solution import Solution
from symadj.runtime.linear.rows import Floats

_SHIFT = 2.0**-11  # in the logarithm of a standard error


def effective_dofs(solution: Solution, names: Sequence[str]) -> dict[str, Floats]:
    """For each row of these unknowns and functions. They are infinite where no source with a `dof` takes part."""
    shares, specs = source_shares(solution, names), solution.layout.specs
    inverses = {name: sum(own[name] ** 2 / specs[source].dof for source, own in shares.items()) for name in names}
    return {name: 1 / (own + 0 * solution.cofactors(name)) for name, own in inverses.items()}


def source_shares(solution: Solution, names: Sequence[str]) -> dict[str, dict[str, Floats]]:
    """The share that each observation with a `dof` has in the variances of these quantities.

    It is the derivative of the one variance's logarithm by the other's. So two factorizations give it for all
    quantities together, where a budget takes a solution for each.
    """
    layout, factorizer = solution.layout, Factorizer(solution.layout)

    def logarithms(source: str, shift: float) -> dict[str, Floats]:
        stated = {**layout.weighting.stated, source: layout.stated_errors[source] * np.exp(shift)}
        point = Linearization(layout.reweighted(layout.weighting._replace(stated=stated)), solution.point.estimate)
        shifted = dataclasses.replace(solution, point=point, inverse=factorizer.factorize(point))
        return {name: np.log(shifted.cofactors(name)) for name in names}

    shares = {}
    for source in (each.name for each in layout.plan.with_role("observation") if each.dof):
        above, below = logarithms(source, _SHIFT), logarithms(source, -_SHIFT)
        slopes = {name: (above[name] - below[name]) / (4 * _SHIFT) for name in names}
        # A variance that a constraint has made 0 is rounding, and so is its slope.
        shares[source] = {name: np.where((own > 1e-9) & (own < 1.001), own, 0) for name, own in slopes.items()}
    return shares
