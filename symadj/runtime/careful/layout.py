"""Everything about one call that no iteration changes: the variables' numbers, the weights, the equations in force."""

import copy
import functools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from symadj.runtime.careful.clusters import Clusters
from symadj.runtime.careful.evaluation import Evaluation
from symadj.runtime.careful.grouping import Group, groups_of, with_singles_pooled
from symadj.runtime.careful.partial_sums import members_of_sums
from symadj.runtime.data.binding import Address, Binding
from symadj.runtime.data.plan import ADJUSTED, AT_MEASURED, Input, Kernel, Output
from symadj.runtime.linear.rows import Floats, Indices, Mask
from symadj.runtime.linear.small_matrices import rowwise_cholesky, rowwise_inverse

# Each unknown's values and each observation's corrections, in radians and metres, of shape (problems, rows).
Estimate = Mapping[str, Floats]


class Weighting(NamedTuple):
    """`stated` errors take the place of those at the measured values. `robust` factors multiply the weights, and
    `scale` is the error of unit weight that they go by where weights are relative.
    """

    stage: int = AT_MEASURED
    stated: Mapping[str, Floats] = {}
    robust: Mapping[str, Floats] = {}
    scale: float = math.inf


class Layout:
    """The variables are the free unknowns, then the `carried` observations, then the sums that depend on either.

    Taking a sum as a variable, tied to its terms by one constraint, keeps every other row short. `for_functions` takes
    in the sums that only functions read. `held` marks further unknowns to be treated as fixed, as at a bound.
    """

    def __init__(
        self,
        binding: Binding,
        carried: Collection[str],
        for_functions: bool = False,
        held: Mapping[str, Mask] | None = None,
        weighting: Weighting | None = None,
    ) -> None:
        self.binding, self.weighting = binding, weighting or Weighting()
        self.held = held or {name: np.zeros(len(fixed), bool) for name, fixed in binding.fixed.items()}
        self.plan = plan = binding.plan
        self.specs = plan.estimated()
        self.carried = frozenset(carried)
        self.groups = with_singles_pooled(groups_of(plan, self.carried))
        self.clusters = {group: Clusters(binding, group) for group in self.groups if group.clustered}
        self.kernels = {kernel.table: kernel for kernel in plan.equations}
        self.aggregates = [
            each for each in plan.reached(plan.equations + plan.functions * for_functions) if each.varies
        ]
        given = {(each.name, each.table): each for each in plan.quantities if each.role != "function"}
        self.given = Evaluation(
            binding,
            {
                key: values if given[key].factor == 1 else values * given[key].factor
                for key, values in binding.values.items()
            },
        )
        self.present = {each.name: ~np.isnan(self.measured(each.name)) for each in plan.with_role("observation")}
        self.in_force = {
            kernel.table: [self._in_force(kernel, output) for output in kernel.outputs] for kernel in plan.equations
        }
        self.size = 0
        self.variables: dict[str, Indices] = {}
        for unknown in plan.with_role("unknown"):
            self._number(unknown.name, self._free(unknown.name) & ~self.held[unknown.name])
        self.unknown_count = self.size
        for name in self.present:
            if name in carried:
                self._number(name, np.ones(self.present[name].shape[1], bool))
        self.first_aggregate = self.size
        self.members: dict[str, Indices] = {}  # of each sum by key; see `members_of_sums`
        for aggregate in self.aggregates:
            count = binding.rows[aggregate.table]
            self._number(aggregate.name, np.ones(count, bool))
            if aggregate.by:
                self.members[aggregate.name] = members = members_of_sums(binding.routes[aggregate.by], count)
                self.size += members.shape[1] - count  # its partial sums follow it
        self._slot_variables: dict[tuple[str | None, Input], Indices] = {}
        self._block_indices: dict[Group, Indices] = {}

    def like(self, carried: Collection[str], binding: Binding | None = None) -> "Layout":
        """With the same weights and the same bounds binding, and with all that functions read as variables."""
        return Layout(binding or self.binding, carried, True, self.held, self.weighting)

    def reweighted(self, weighting: Weighting) -> "Layout":
        changed = copy.copy(self)
        changed.weighting = weighting
        for stale in ("stated_errors", "errors", "factors", "inverse_factors"):
            vars(changed).pop(stale, None)
        return changed

    def without_loss(self) -> "Layout":
        """With the errors that the measurements are taken to have."""
        return self.reweighted(self.weighting._replace(robust={}))

    def measured(self, name: str) -> Floats:
        """An observation's measured values, or an unknown's approximate ones."""
        return self.given.values[name, self.specs[name].table]

    def is_observed(self, argument: Input) -> bool:
        return argument.name in self.present and self.specs[argument.name].table == argument.table

    @functools.cached_property
    def weight_outputs(self) -> dict[str, Floats]:
        """Each observation's a priori error over sigma0, and each correlation "a,b", as they evaluate."""
        return self.errors_at({(ADJUSTED + name, self.specs[name].table): self.measured(name) for name in self.present})

    def errors_at(self, adjusted: Mapping[Address, Floats]) -> dict[str, Floats]:
        """`weight_outputs`, with these adjusted values."""
        evaluation = Evaluation(self.binding, {address: self.given.values[address] for address in self.binding.values})
        evaluation.values |= adjusted
        results: dict[str, Floats] = {}
        for kernel in self.plan.weights:
            results |= {out.name: each.value for out, each in zip(kernel.outputs, evaluation.run(kernel), strict=True)}
        return results

    @functools.cached_property
    def first_errors(self) -> dict[str, Floats]:
        """Of the renewed observations. Where the measured value gives none, as a count of 0, it is one error unit."""
        renewed = ((self.weight_outputs[name], self.specs[name]) for name in self.present if self.specs[name].renewed)
        return {s.name: np.where((e > 1e-150) & (e < 1e150), e, s.error_factor / self.plan.sigma0) for e, s in renewed}

    @functools.cached_property
    def errors(self) -> dict[str, Floats]:
        """The root of each observation's cofactor: 1 where it was not measured, and NaN where it is not valid."""
        robust = self.weighting.robust
        return {
            name: own / np.sqrt(robust[name]) if name in robust else own for name, own in self.stated_errors.items()
        }

    @functools.cached_property
    def stated_errors(self) -> dict[str, Floats]:
        """`errors` before any loss."""
        roots = {}
        for name, present in self.present.items():
            root = self.weighting.stated.get(name, self.first_errors.get(name, self.weight_outputs[name]))
            if name in self.covariances:
                root = root * np.sqrt(np.resize(np.diag(self.covariances[name]), present.shape[1]))
            roots[name] = np.where(present, np.where((root > 1e-150) & (root < 1e150), root, np.nan), 1)
        return roots

    @functools.cached_property
    def factors(self) -> dict[Group, Floats]:
        """For each group the lower Cholesky factor of its observations' cofactors: (size, size, problems, rows)."""
        return {group: self._factor(group) for group in self.groups if group.observations}

    @functools.cached_property
    def inverse_factors(self) -> dict[Group, Floats]:
        return {group: rowwise_inverse(factor) for group, factor in self.factors.items()}

    @functools.cached_property
    def covariances(self) -> dict[str, Floats]:
        return {name: np.array(self.specs[name].covariance) for name in self.present if self.specs[name].covariance}

    @functools.cached_property
    def equation_count(self) -> Indices:
        masks = (mask for masks in self.in_force.values() for mask in masks)
        return sum((mask.sum(-1) for mask in masks), np.full(self.binding.count, self.binding.folded_equations))

    def is_matrix(self, group: Group) -> bool:
        """Whether the group is one column with a full covariance matrix, which counts as one row of many cells."""
        return bool(group.observations and self.specs[group.observations[0]].covariance)

    def cells(self, group: Group, columns: Mapping[str, Any], blank: float = 0) -> Floats:
        """The group's observations stacked: (size, problems, rows). Places that no cell takes hold `blank`."""
        if group.clustered:
            return self.clusters[group].packed([columns[name] for name in group.observations], blank)
        stacked = np.stack([columns[name] for name in group.observations])
        return stacked.transpose(2, 1, 0) if self.is_matrix(group) else stacked

    def columns(self, group: Group, cells: Floats) -> dict[str, Floats]:
        """The inverse of `cells`."""
        if group.clustered:
            return dict(zip(group.observations, self.clusters[group].unpacked(cells), strict=True))
        return dict(zip(group.observations, cells.transpose(2, 1, 0) if self.is_matrix(group) else cells, strict=True))

    def group_variables(self, group: Group) -> Indices:
        """The variables of a carried group: (size, rows), with -1 where no cell is."""
        numbers = {name: self.variables[name][None] for name in group.observations}
        return self.cells(group, numbers, -1)[:, 0].astype(np.intp)

    def slot_variables(self, table: str | None, argument: Input) -> Indices:
        """The variable that an input stands for in each of the table's rows, or -1."""
        if (table, argument) not in self._slot_variables:
            numbers = self.variables.get(argument.name, np.full(1, -1))
            if argument.lookup and argument.name in self.variables:
                numbers = np.append(numbers, -1)[self.binding.routes[argument.lookup]]
            self._slot_variables[table, argument] = np.broadcast_to(numbers, self.binding.rows[table])
        return self._slot_variables[table, argument]

    def block_index(self, group: Group, arguments: Sequence[Input]) -> Indices:
        """The variables of a group's inputs, which every linearization shares: (inputs, equations × rows)."""
        if group not in self._block_indices:
            index = np.array([self.slot_variables(group.table, each) for each in arguments], np.intp)
            self._block_indices[group] = np.tile(index.reshape(-1, self.factors[group].shape[3]), len(group.equations))
        return self._block_indices[group]

    def evaluation(self, estimate: Estimate, adjusted: Collection[str]) -> Evaluation:
        """The values at the estimate, with the corrections applied to the `adjusted` observations alone."""
        values = {address: self.given.values[address] for address in self.binding.values}
        for name, current in estimate.items():
            if name not in self.present:
                values[name, self.specs[name].table] = current
            elif name in adjusted:
                values[name, self.specs[name].table] = self.measured(name) + current
        return Evaluation(self.binding, values)

    def vector(self, estimate: Estimate) -> Floats:
        """The estimate by variables: (problems, size), with 0 for sums."""
        vector = np.zeros((self.binding.count, self.size + 1))
        for name, numbers in self.variables.items():
            if name in estimate:
                vector[:, numbers] = estimate[name]
        return vector[:, :-1]

    def label(self, variable: int) -> str:
        if variable >= self.first_aggregate:
            return "a sum"
        name, row = self.cell_of(variable)
        return self.binding.label(name, self.specs[name].table, row)

    def cell_of(self, variable: int) -> tuple[str, int]:
        """A variable's quantity and row."""
        name = next(name for name, numbers in self.variables.items() if numbers.max() >= variable)
        return name, int(np.argmax(self.variables[name] == variable))

    def _number(self, name: str, free: Mask) -> None:
        self.variables[name] = np.where(free, self.size + np.cumsum(free) - 1, -1)
        self.size += int(free.sum())

    def _in_force(self, kernel: Kernel, output: Output) -> Mask:
        mask = np.ones((self.binding.count, self.binding.rows[kernel.table]), bool)
        if output.once_by:
            groups = self.binding.routes[output.once_by]
            mask &= np.isin(np.arange(len(groups)), np.unique(groups, return_index=True)[1])
        for argument in (kernel.inputs[i] for i in output.reads):
            if self.is_observed(argument):
                rows = self.binding.routes[argument.lookup] if argument.lookup else None
                mask &= (
                    self.present[argument.name] if rows is None else self.present[argument.name][:, rows] | (rows < 0)
                )
        return mask

    def _free(self, name: str) -> Mask:
        """The rows that are not fixed. An indexed unknown exists only where an equation in force holds it."""
        free = ~self.binding.fixed[name]
        if not any(table.indexed and table.name == self.specs[name].table for table in self.plan.tables):
            return free
        read = np.zeros(len(free) + 1, bool)
        readers = [(kernel, self.in_force[kernel.table]) for kernel in self.plan.equations]
        readers += [
            (each.kernel, [self.binding.summed_rows(each)[None]]) for each in self.plan.reached(self.plan.equations)
        ]
        for kernel, masks in readers:
            for output, mask in zip(kernel.outputs, masks, strict=True):
                for argument in (kernel.inputs[i] for i in output.slots):
                    if argument.name == name:
                        rows = self.binding.routes[argument.lookup] if argument.lookup else np.arange(len(free))
                        rows, used = np.broadcast_arrays(rows, mask.any(0))
                        read[rows[used]] = True
        return free & read[:-1]

    def _factor(self, group: Group) -> Floats:
        errors, present = self.cells(group, self.errors, 1), self.cells(group, self.present)
        if len(errors) == 1:
            return errors[None]
        diagonal = np.arange(len(errors))
        correlation = np.zeros((len(errors), *errors.shape))
        if self.is_matrix(group):
            covariance = self.covariances[group.observations[0]]
            fits = len(covariance) == len(errors)
            sigmas = np.sqrt(np.diag(covariance))
            correlation += (covariance / np.outer(sigmas, sigmas))[..., None, None] if fits else np.nan
        if group.clustered:
            clusters = self.clusters[group]
            coefficients = np.empty((self.binding.count, len(clusters.pairs)))
            for position, (*_, given) in enumerate(clusters.correlations):
                coefficients[:, position] = self.weight_outputs[given][:, 0] if isinstance(given, str) else given
            clusters.set_pairs(correlation, clusters.pairs[:, 0], clusters.pairs[:, 1], coefficients)
        for first, second in self.plan.correlations:
            if group.clustered and first in group.observations:
                cells = clusters.cells_of(first), clusters.cells_of(second)
                clusters.set_pairs(correlation, *cells, self.weight_outputs[f"{first},{second}"])
            elif first in group.observations:
                i, j = group.observations.index(first), group.observations.index(second)
                correlation[i, j] = correlation[j, i] = self.weight_outputs[f"{first},{second}"]
        correlation = np.where(present[:, None] * present[None], correlation, 0)
        correlation[diagonal, diagonal] = 1
        return errors[:, None] * rowwise_cholesky(correlation)
