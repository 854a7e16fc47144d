"""A solved problem, or a stack of them, and its weight coefficients. All is in radians and metres."""

import functools
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from symadj.runtime.careful.layout import Estimate, Layout
from symadj.runtime.careful.linearization import GroupRows, Linearization, output_rows
from symadj.runtime.estimators.losses import pvv_for_m0, shown_weights
from symadj.runtime.linear.rows import Floats, Indices, Rows
from symadj.runtime.linear.small_matrices import rowwise_product
from symadj.runtime.progress import report_progress


class Inverse(Protocol):
    def cofactors(self, left: Rows, right: Rows) -> Floats:
        """The diagonal of L Q Rᵀ: (problems, rows)."""

    def leading_block(self, count: int) -> Floats:
        """Q of the first variables: (problems, count, count)."""


class ObservationCofactors(NamedTuple):
    """Diagonals, each (problems, rows): of the adjusted values' cofactors, of the residuals', and of Q_vv P."""

    adjusted: Floats
    residual: Floats
    redundancy: Floats


@dataclass(frozen=True)
class Solution:
    """`point` is the last linearization, and `estimate` lies one negligible step beyond it. Figures are (problems,)."""

    point: Linearization
    estimate: Estimate
    inverse: Inverse
    pvv: Floats
    redundancy: Indices
    iterations: Indices
    noise: Floats
    notes: tuple[str, ...] = ()

    @property
    def layout(self) -> Layout:
        return self.point.layout

    @functools.cached_property
    def misfit(self) -> float:
        """m0² times the redundancy. It is [pvv], unless a loss has made that too small."""
        layout = self.layout
        if layout.plan.robust:
            terms = {name: np.square(self.estimate[name] / layout.errors[name]) for name in layout.weighting.robust}
            losses = {layout.specs[name]: (own, terms[name]) for name, own in layout.weighting.robust.items()}
            return pvv_for_m0(float(self.pvv[0]), int(self.redundancy[0]), losses)
        return float(self.pvv[0])

    def robust_weights(self, name: str) -> Floats:
        """The factors that its loss puts on an observation's weights."""
        weights = np.ones((1, 1))
        if self.layout.plan.robust:
            weights = shown_weights(self.layout.specs[name], self.layout.weighting.robust.get(name, weights))
        return np.where(self.layout.present[name], weights, np.nan)

    def values(self, name: str) -> Floats:
        """The adjusted values of an unknown, an observation or a function; NaN where there is none."""
        layout = self.layout
        if name in layout.present:
            return layout.measured(name) + self.estimate[name]
        if name in self.estimate:
            exists = (layout.variables[name] >= 0) | layout.binding.fixed[name] | layout.held[name]
            return np.where(exists, self.estimate[name], np.nan)
        return self._functions[name][0]

    def values_in_unit(self, name: str) -> Floats:
        """At a bound they are exactly that."""
        spec, values = self.layout.specs[name], self.values(name)
        shown = values / spec.factor
        if self.layout.plan.bounded:
            for inner, bound in zip(spec.bounds, (spec.minimum, spec.maximum), strict=True):
                shown = np.where(values == inner, bound or 0, shown)
        return shown

    def residuals(self, name: str) -> Floats:
        return np.where(self.layout.present[name], self.estimate[name], np.nan)

    def redundancies(self, name: str) -> Floats:
        return self.observation_cofactors(name).redundancy

    def gradient(self, name: str) -> Rows:
        """A quantity's derivatives by the variables. Those that it depends on must be carried."""
        if name not in self.layout.variables:
            return self._functions[name][1]
        numbers = self.layout.variables[name][None]
        return Rows(numbers, np.broadcast_to((numbers >= 0)[:, None] * 1.0, (1, len(self.pvv), numbers.shape[1])))

    def cofactors(self, name: str) -> Floats:
        """The weight coefficient of each adjusted value."""
        report_progress(f"standard errors of {name}")
        if name in self.layout.present:
            diagonal = self.observation_cofactors(name).adjusted
        else:
            rows = self.gradient(name)
            defined = np.isfinite(rows.values).all(0)
            rows = rows if defined.all() else Rows(rows.index, np.where(defined, rows.values, 0))
            diagonal = np.where(defined, self.inverse.cofactors(rows, rows), np.nan)
        return np.where(np.isnan(self.values(name)), np.nan, np.maximum(diagonal, 0))

    def observation_cofactors(self, name: str) -> ObservationCofactors:
        if name not in self._observation_cofactors:
            block = self._blocks[name]
            present = self.layout.cells(block.group, self.layout.present)
            measured = (np.where(present, each, np.nan) for each in self._block_cofactors(block))
            diagonals = [self.layout.columns(block.group, each) for each in measured]
            for each in block.group.observations:
                self._observation_cofactors[each] = ObservationCofactors(*(own[each] for own in diagonals))
        return self._observation_cofactors[name]

    def dual_gain(self, block: GroupRows) -> Floats:
        """P times the block's gain: it takes the weighted residuals to P v."""
        transposed = self.layout.inverse_factors[block.group].swapaxes(0, 1)
        is_carried = block.group.observations[0] in self.layout.carried  # its basis is the identity
        return transposed if is_carried else rowwise_product(transposed, block.basis.swapaxes(0, 1))

    def spread_rows(self, block: GroupRows, gain: Floats) -> Rows:
        """A gain times the block's weighted rows: one row for each of its observations."""
        observations, _, problems, length = gain.shape
        values = np.moveaxis(rowwise_product(gain, block.by_equation(block.rows.values)), 0, 2)
        index = np.tile(block.rows.index[:, :length], observations)
        return Rows(index, values.reshape(len(index), problems, observations * length))

    @functools.cached_property
    def _blocks(self) -> dict[str, GroupRows]:
        return {name: block for block in self.point.blocks for name in block.group.observations}

    @functools.cached_property
    def _observation_cofactors(self) -> dict[str, ObservationCofactors]:
        return {}

    @functools.cached_property
    def _functions(self) -> dict[str, tuple[Floats, Rows]]:
        evaluation = self.layout.evaluation(self.estimate, self.layout.present)
        for unknown in self.layout.plan.with_role("unknown"):
            evaluation.values[unknown.name, unknown.table] = self.values(unknown.name)
        found = {}
        for kernel in self.layout.plan.functions:
            for position, output in enumerate(kernel.outputs):
                values, rows = output_rows(self.layout, evaluation, kernel, position)
                found[output.name] = np.where(np.isfinite(values), values, np.nan), rows
        return found

    def _block_cofactors(self, block: GroupRows) -> tuple[Floats, Floats, Floats]:
        """With G the gain and H = J Q Jᵀ: Q_vv = G (I - H) Gᵀ, and the adjusted values have the rest of L Lᵀ."""
        gain, dual = block.gain, self.dual_gain(block)
        if not block.rows.index.size:
            explained = explained_share = np.zeros((len(gain), *gain.shape[2:]))
        elif gain.shape[1] == 1:
            leverage = self.inverse.cofactors(block.rows, block.rows)
            explained, explained_share = gain[:, 0] ** 2 * leverage, gain[:, 0] * dual[:, 0] * leverage
        else:
            spread = self.spread_rows(block, gain)
            flat = (self.inverse.cofactors(spread, other) for other in (spread, self.spread_rows(block, dual)))
            explained, explained_share = (each.reshape(len(each), len(gain), -1).swapaxes(0, 1) for each in flat)
        correctable = np.square(gain).sum(1)
        untouched = np.zeros(correctable.shape)
        if block.group.observations[0] not in self.layout.carried:
            # As a difference of squares it would be lost beside a huge sigma.
            untouched = np.square(self.layout.factors[block.group] - rowwise_product(gain, block.basis)).sum(1)
        return untouched + explained, np.maximum(correctable - explained, 0), (gain * dual).sum(1) - explained_share
