"""Adjust many small problems of any kind at once, by normal equations and full steps.

A problem that is poorly conditioned, or whose steps do not shrink, is only marked: the careful path takes it up.
"""

import numpy as np

from symadj.runtime.careful.layout import Estimate, Layout
from symadj.runtime.careful.linearization import Linearization
from symadj.runtime.careful.solution import Solution
from symadj.runtime.careful.start import starting_estimate, within_one_turn
from symadj.runtime.linear.rows import EPSILON, Floats, Mask, Rows, densified, stacked_product
from symadj.runtime.linear.small_matrices import rowwise_cholesky, rowwise_inverse

MOST_STACKED_VARIABLES = 80
# A diagonal element of the scaled inverse beyond this costs normal equations too many digits.
STACKED_INFLATION = 1e6


class StackedSolver:
    """With H = JᵀJ + CᵀC and S = C H⁻¹ Cᵀ, the weight coefficients are Q = H⁻¹ - H⁻¹ Cᵀ S⁻¹ C H⁻¹."""

    def __init__(self, point: Linearization) -> None:
        size, problems = point.layout.size, point.layout.binding.count
        design, constraints = (
            np.concatenate([np.zeros((problems, 0, size)), *(densified(each, size) for each in blocks)], axis=1)
            for blocks in (point.rows, point.constraints)
        )
        normal = design.swapaxes(1, 2) @ design
        squares = np.einsum("pii->pi", normal)
        lengths = np.sqrt((constraints**2 / np.where(squares > 0, squares, np.inf)[:, None]).sum(-1))
        self.lengths = np.where(lengths > 0, lengths, 1)
        constraints = constraints / self.lengths[..., None]
        normal += constraints.swapaxes(1, 2) @ constraints
        self.scales = np.sqrt(np.einsum("pii->pi", normal))
        inverse, self.is_sound = _checked_inverse(normal)
        spread = inverse @ constraints.swapaxes(1, 2)
        correlates, independent = _checked_inverse(
            constraints @ spread + point.idle[..., None] * np.eye(point.idle.shape[1])
        )
        self.is_sound &= independent
        closing = spread @ correlates
        self._cofactors = inverse - closing @ spread.swapaxes(1, 2)
        gradient = np.einsum("prv,pr->pv", design, point.residuals)
        self.step = -np.einsum("puv,pv->pu", self._cofactors, gradient)
        self.step -= np.einsum("pvc,pc->pv", closing, point.misclosures / self.lengths)

    def is_exact(self, values: Floats, pvv: Floats) -> Mask:
        """Whether rounding in Jᵀr leaves each value 8 digits, as it may not with poor condition and large residuals."""
        variances = np.einsum("pii->pi", self._cofactors)
        inflation = variances * self.scales**2
        return ((inflation < 1e4) | (EPSILON**2 * inflation * variances * pvv[:, None] < 1e-16 * values**2)).all(-1)

    def cofactors(self, left: Rows, right: Rows) -> Floats:
        size = self._cofactors.shape[1]
        return np.einsum("prv,prv->pr", densified(left, size) @ self._cofactors, densified(right, size))

    def leading_block(self, count: int) -> Floats:
        return self._cofactors[:, :count, :count]


def _checked_inverse(matrices: Floats) -> tuple[Floats, Mask]:
    root = np.ascontiguousarray(np.moveaxis(rowwise_inverse(rowwise_cholesky(np.moveaxis(matrices, 0, -1))), -1, 0))
    inverse = root.swapaxes(1, 2) @ root
    return inverse, (np.einsum("pii,pii->pi", matrices, inverse) < STACKED_INFLATION).all(-1)


def solve_stacked(layout: Layout, start: Estimate | None = None) -> tuple[Solution, Mask]:
    """The solution, and which of its problems it holds for."""
    estimate = {**starting_estimate(layout), **(start or {})}
    count = layout.binding.count
    tolerance = 1e-12 if start else 1e-18  # a given start is a solution already, which only lacks its corrections
    redundancy = layout.equation_count - layout.unknown_count
    running, converged = np.ones(count, bool), np.zeros(count, bool)
    iterations, previous = np.zeros(count, np.intp), np.full(count, np.inf)
    for iteration in range(1, 41):
        point = Linearization(layout, estimate)
        solver = StackedSolver(point)
        moved = point.moved(solver.step)
        change = stacked_product(point.rows, solver.step)
        size = np.square(change).sum(-1) + np.square(point.misclosures / solver.lengths).sum(-1) + point.drift(moved)
        pvv, noise = np.square(point.residuals + change).sum(-1), point.noise(solver.scales)
        sound = (
            solver.is_sound & np.isfinite(pvv + noise) & ~np.any([block.degenerate for block in point.blocks], axis=0)
        )
        iterations[running] = iteration
        converged |= running & sound & (size <= np.maximum(tolerance * pvv / np.maximum(redundancy, 1), 4 * noise**2))
        running &= ~converged & sound & (size < previous)
        if not running.any():
            break
        # The others stay where they are, so that no problem's result depends on its neighbours.
        estimate = {name: np.where(running[:, None], moved[name], values) for name, values in estimate.items()}
        previous = size
    converged &= solver.is_exact(layout.vector(moved), pvv)
    if layout.plan.equations:
        converged &= layout.equation_count > 0
    return Solution(point, within_one_turn(layout, moved), solver, pvv, redundancy, iterations, noise), converged
