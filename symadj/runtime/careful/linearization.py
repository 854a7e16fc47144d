"""The linear problem at one estimate.

A group's equations read B v + A z + w = 0, with w = F(l + v) - B v. With Q = L Lᵀ, factor B L = T U, where U has
orthonormal rows. The least corrections then leave the weighted rows J = T⁻¹A and r = T⁻¹w, and v = -L Uᵀ (J z + r).
For an observation equation, B = -1 and this is the usual division by the standard error.
"""

import functools
from dataclasses import dataclass

import numpy as np

from symadj.runtime.careful.evaluation import Evaluated, Evaluation
from symadj.runtime.careful.grouping import Group
from symadj.runtime.careful.layout import Estimate, Layout
from symadj.runtime.careful.partial_sums import ties_by_key
from symadj.runtime.careful.start import wrap_angle
from symadj.runtime.data.plan import Aggregate, Kernel
from symadj.runtime.linear.rows import EPSILON, Floats, Mask, Rows, transposed_product, unbatched
from symadj.runtime.linear.small_matrices import rowwise_inverse, rowwise_orthonormal, rowwise_product

# Equations of one row whose B rows are closer to dependent than this need the solver that can name them.
SUSPECT_DEPENDENCE = 1e-4


@dataclass(frozen=True)
class GroupRows:
    """One group's weighted rows, equation by equation. `gain` is -L Uᵀ, and `basis` is -U."""

    group: Group
    rows: Rows
    residuals: Floats  # (problems, equations × rows)
    gain: Floats  # (observations, equations, problems, rows)
    basis: Floats  # (equations, observations, problems, rows)
    degenerate: Mask  # (problems,): M is singular or nearly so in some row

    def by_equation(self, flat: Floats) -> Floats:
        """From (..., problems, equations × rows) to (equations, ..., problems, rows)."""
        return np.moveaxis(flat.reshape(*flat.shape[:-1], self.gain.shape[1], self.gain.shape[3]), -2, 0)

    def corrections(self, step: Floats | None) -> Floats:
        misfit = self.residuals if step is None else self.residuals + self.rows.times(step)
        return rowwise_product(self.gain, self.by_equation(misfit)[:, None])[:, 0]


class Linearization:
    """What is not defined at the estimate comes out as NaN. Constraints that tie sums to their terms come first."""

    def __init__(self, layout: Layout, estimate: Estimate) -> None:
        self.layout = layout
        self.estimate = estimate
        self.curved = {name for name in layout.present if layout.specs[name].curved and name not in layout.carried}
        self.evaluation = layout.evaluation(estimate, self.curved | layout.carried)
        self.blocks = [
            self._carried(group) if group.observations[0] in layout.carried else self._eliminated(group)
            for group in layout.groups
            if group.observations
        ]
        self.constraints = [self._tie(each) for each in layout.aggregates]
        misclosures = [np.zeros((layout.binding.count, sum(map(len, self.constraints))))]
        idle = [np.zeros(misclosures[0].shape, bool)]
        self.constraining = [group for group in layout.groups if not group.observations]
        for group in self.constraining:
            in_force = layout.in_force[group.table][group.equations[0]]
            value, rows = output_rows(
                layout, self.evaluation, layout.kernels[group.table], group.equations[0], in_force
            )
            periodic = layout.kernels[group.table].outputs[group.equations[0]].periodic
            self.constraints.append(rows)
            misclosures.append(np.where(in_force, wrap_angle(value) if periodic else value, 0))
            idle.append(~in_force)
        self.idle = np.concatenate(idle, axis=-1)  # the constraints that are left out for a missing observation
        self.misclosures = np.concatenate(misclosures, axis=-1)
        self.residuals = np.concatenate([block.residuals for block in self.blocks], axis=-1)
        self.evaluation.forget_results()  # they take more memory than the rows, and only a diagnosis reads them again

    @property
    def rows(self) -> list[Rows]:
        return [block.rows for block in self.blocks if len(block.rows)]

    @functools.cached_property
    def cost(self) -> Floats:
        return np.square(self.residuals).sum(-1)

    @functools.cached_property
    def gradient(self) -> Floats:
        """Jᵀr of a single problem."""
        return transposed_product([unbatched(each) for each in self.rows], self.residuals[0], self.layout.size)

    def block_of(self, group: Group) -> GroupRows:
        return next(each for each in self.blocks if each.group == group)

    @property
    def degenerate(self) -> Group | None:
        """A group of a single problem that cannot be eliminated row by row."""
        return next((block.group for block in self.blocks if block.degenerate[0]), None)

    @functools.cached_property
    def is_defined(self) -> Mask:
        total = self.cost + self.misclosures.sum(-1)
        for rows in (*self.rows, *self.constraints):
            total = total + np.einsum("spr,spr->p", rows.values, rows.values)
        return np.isfinite(total)

    def noise(self, scales: Floats) -> Floats:
        """The length of the rounding error in the weighted residuals, given the length of each variable's column."""
        layout = self.layout
        squares = np.square(layout.vector(self.estimate) * scales).sum(-1)
        for name, present in layout.present.items():
            squares += np.square(np.where(present, layout.measured(name), 0) / layout.errors[name]).sum(-1)
        return EPSILON * np.sqrt(squares)

    def moved(self, step: Floats | None) -> Estimate:
        """The estimate after a step. With None, only the eliminated observations get their least corrections."""
        estimate = dict(self.estimate)
        if step is not None:
            padded = np.concatenate([step, np.zeros((len(step), 1))], axis=-1)
            for name, numbers in self.layout.variables.items():
                if name in estimate:
                    estimate[name] = estimate[name] + padded[:, numbers]
        for block in self.blocks:
            if block.group.equations:
                estimate |= self.layout.columns(block.group, block.corrections(step))
        return estimate

    def drift(self, estimate: Estimate) -> Floats:
        """The weighted squared change in the corrections that the derivatives depend on, on going to `estimate`."""
        changes = (
            np.square((estimate[n] - self.estimate[n]) / self.layout.errors[n]).sum(-1) for n in sorted(self.curved)
        )
        return sum(changes, np.zeros(self.layout.binding.count))

    def _carried(self, group: Group) -> GroupRows:
        layout, factor = self.layout, self.layout.factors[group]
        inverse = layout.inverse_factors[group]
        size, _, problems, length = factor.shape
        numbers = layout.group_variables(group)
        inverse = inverse * (numbers >= 0)[:, None]
        rows = Rows(np.tile(numbers, size), inverse.transpose(1, 2, 0, 3).reshape(size, problems, size * length))
        residuals = rowwise_product(inverse, layout.cells(group, self.estimate)[:, None])[:, 0]
        basis = np.broadcast_to(np.eye(size)[..., None, None], factor.shape)
        return GroupRows(group, rows, _side_by_side(residuals), factor, basis, np.zeros(problems, bool))

    def _eliminated(self, group: Group) -> GroupRows:
        layout, factor = self.layout, self.layout.factors[group]
        shape = factor.shape[2:]
        kernel = layout.kernels.get(group.table)
        outputs = [(kernel.outputs[i], self.evaluation.run(kernel)[i]) for i in group.equations if kernel]
        inputs = kernel.inputs if kernel else ()
        slots = list(
            dict.fromkeys(s for output, _ in outputs for s in output.slots if inputs[s].name in layout.variables)
        )
        index = layout.block_index(group, [inputs[s] for s in slots])
        by_variables = np.zeros((len(outputs), len(slots), *shape))
        by_observations = np.zeros((len(outputs), len(group.observations), *shape))
        misclosures = np.empty((len(outputs), *shape))
        for i, (output, (value, slopes)) in enumerate(outputs):
            misclosures[i] = wrap_angle(value) if output.periodic else value
            for slot, slope in zip(output.slots, slopes, strict=True):
                name = inputs[slot].name
                if name in layout.variables:
                    by_variables[i, slots.index(slot)] = slope
                else:
                    by_observations[i, group.observations.index(name)] = slope
                if name in self.curved:  # the correction as it was applied, after rounding
                    misclosures[i] -= slope * (self.evaluation.gather(inputs[slot]) - layout.measured(name))
        idle = ~np.array([layout.in_force[group.table][i] for i in group.equations], bool).reshape(misclosures.shape)
        if slots:
            np.copyto(by_variables, 0, where=(index[:, : shape[1]] < 0)[None, :, None])
        if idle.any():
            for array in (by_variables, by_observations, misclosures[:, None]):
                np.copyto(array, 0, where=idle[:, None])
        weighted = rowwise_product(by_observations, factor)
        triangle, basis = rowwise_orthonormal(weighted, idle.astype(float))
        pivots = np.einsum("ii...->i...", triangle)
        degenerate = (np.isfinite(pivots) & (pivots**2 <= SUSPECT_DEPENDENCE**2 * np.square(weighted).sum(1))).any(
            (0, 2)
        )
        inverse = rowwise_inverse(triangle)
        rows = Rows(index, _side_by_side(rowwise_product(inverse, by_variables)))
        residuals = _side_by_side(rowwise_product(inverse, misclosures[:, None])[:, 0])
        return GroupRows(group, rows, residuals, rowwise_product(factor, -basis.swapaxes(0, 1)), -basis, degenerate)

    def _tie(self, aggregate: Aggregate) -> Rows:
        _, terms = output_rows(self.layout, self.evaluation, aggregate.kernel, 0)
        own, problems = self.layout.variables[aggregate.name], self.layout.binding.count
        # A term that is not defined has made the sum NaN, which tells whoever reads it.
        values = np.where(np.isfinite(terms.values), terms.values, 0)
        if aggregate.by:
            return ties_by_key(Rows(terms.index, values), self.layout.members[aggregate.name], own)
        if aggregate.running:
            index = np.stack([own, np.append(-1, own[:-1])])
            signs = np.broadcast_to(np.where(index < 0, 0.0, [[-1], [1]])[:, None], (2, problems, len(own)))
            return Rows(np.concatenate([terms.index, index]), np.concatenate([values, signs]))
        values = values.transpose(0, 2, 1).reshape(-1, problems, 1)
        return Rows(np.append(terms.index, own)[:, None], np.concatenate([values, np.full((1, problems, 1), -1.0)]))


def output_rows(
    layout: Layout, evaluation: Evaluation, kernel: Kernel, position: int, wanted: Mask | None = None
) -> tuple[Floats, Rows]:
    """An output's values, and its derivatives by the variables, which are 0 outside the `wanted` rows."""
    result: Evaluated = evaluation.run(kernel)[position]
    slots = kernel.outputs[position].slots
    index = np.array([layout.slot_variables(kernel.table, kernel.inputs[slot]) for slot in slots], np.intp)
    index = index.reshape(len(slots), result.value.shape[1])
    kept = (index >= 0)[:, None] & (True if wanted is None else wanted)
    return result.value, Rows(index, np.where(kept, np.reshape(result.slopes, (len(slots), *result.value.shape)), 0))


def _side_by_side(array: Floats) -> Floats:
    """From (equations, ..., problems, rows) to (..., problems, equations × rows)."""
    return np.moveaxis(array, 0, -2).reshape(*array.shape[1:-1], len(array) * array.shape[-1])
