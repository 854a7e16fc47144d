"""The error budget of an adjusted quantity: what each observation adds to its variance."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from symadj.quality.influence import Cell, gradient_of, label_of, sensitivities, settled_of, times_cofactors
from symadj.runtime.careful.solution import Solution


class Contribution(NamedTuple):
    """One observation's part. `contribution` = |`sensitivity`| × `sigma`, and `share` is its square over the variance.

    `sigma` is in the observation's error unit, `contribution` in the quantity's, and `sensitivity` in their ratio.
    """

    label: str
    sensitivity: float
    sigma: float
    contribution: float
    share: float


@dataclass(frozen=True)
class Budget:
    """`sources` has the share of each single observation and observed column; with `correlation` they add up to 1.

    `terms` are the largest of `count` observations that take part, in falling order. Sensitivities are those of the
    adjusted quantity to the measured values, through the adjustment. A quantity with no error has an empty budget.
    `dof` is Welch and Satterthwaite's number for the sources that state their degrees of freedom.
    """

    label: str
    sigma: float
    sources: Mapping[str, float]
    correlation: float
    terms: tuple[Contribution, ...]
    count: int
    dof: float = math.inf


def budget_of(solution: Solution, cell: Cell, unit_error: float, most_terms: int | None = None) -> Budget:
    layout, label = solution.layout, label_of(solution.layout, cell)
    gradient = gradient_of(solution, cell)
    if not np.isfinite(gradient).all() or np.isnan(solution.values(cell.name)[0, cell.row]):
        return Budget(label, math.nan, {}, 0.0, (), 0)
    slopes = sensitivities(solution, gradient)
    spread = times_cofactors(layout, slopes)
    cofactor = float(sum(slopes[name] @ spread[name] for name in slopes))
    if not cofactor > 1e-20 * np.square(gradient / settled_of(solution).scales).sum():
        return Budget(label, 0.0, {}, 0.0, (), 0)
    shares = {name: np.square(slopes[name] * layout.errors[name][0]) / cofactor for name in slopes}
    factor, terms, count = layout.specs[cell.name].error_factor, [], 0
    for name, own in shares.items():
        rows, own_factor = np.flatnonzero(own > 1e-20), layout.specs[name].error_factor
        count += len(rows)
        for row in rows[np.argsort(-own[rows], kind="stable")[:most_terms]].tolist():
            slope = float(slopes[name][row]) * own_factor / factor
            sigma = unit_error * float(layout.errors[name][0, row]) / own_factor
            terms.append(
                Contribution(label_of(layout, Cell(name, row)), slope, sigma, abs(slope) * sigma, float(own[row]))
            )
    sources = {name: total for name, own in shares.items() if (total := float(own.sum())) > 1e-20}
    correlation = 1 - sum(sources.values())
    inverse_dof = sum(share**2 / dof for name, share in sources.items() if (dof := layout.specs[name].dof))
    return Budget(
        label=label,
        sigma=unit_error * math.sqrt(cofactor) / factor,
        sources=sources,
        correlation=correlation if abs(correlation) > 1e-12 else 0.0,
        terms=tuple(sorted(terms, key=lambda term: -round(term.share, 12))[:most_terms]),
        count=count,
        dof=1 / inverse_dof if inverse_dof else math.inf,
    )
