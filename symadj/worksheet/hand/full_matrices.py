"""A small problem's equations as full matrices, from the engine's own kernels. All is in SI units and radians."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from symadj.declare.language.expression import ZERO, node
from symadj.declare.model.checked import Equation, Model, ModelFunction, Quantity
from symadj.derive.outline.steps_shown import is_turned
from symadj.quality.variants import with_model
from symadj.runtime.careful.evaluation import Evaluation
from symadj.runtime.careful.layout import Estimate
from symadj.runtime.careful.linearization import output_rows
from symadj.runtime.careful.start import FULL_TURN, starting_estimate, wrap_angle
from symadj.runtime.data.plan import Kernel
from symadj.runtime.linear.datum import Settled
from symadj.runtime.linear.rows import Floats, Mask, densified
from symadj.worksheet.hand.decimals import looks_typed
from symadj.worksheet.hand.findings import Findings


class Entry(NamedTuple):
    """A single quantity, or one row of a column."""

    subject: Quantity | ModelFunction
    row: int


class EquationRow(NamedTuple):
    equation: Equation
    row: int


class Slopes(NamedTuple):
    values: Floats
    by_unknowns: Floats
    by_observations: Floats


def place_in_kernel(model: Model, equation: Equation) -> int:
    return [each for each in model.equations if each.table == equation.table].index(equation)


class Taylor:
    """`unknowns`, `observations` and `equations` name the columns and rows. Nuisance unknowns come first.

    The `logarithmic` equations are expanded as log(left/right).
    """

    def __init__(self, findings: Findings, logarithmic: Collection[Equation]) -> None:
        self.model, self.logarithmic, self._solution = findings.model, logarithmic, findings.solution
        binding, whole = findings.binding, findings.adjustment.model
        if logarithmic:
            places = {self.model.equations.index(each) for each in logarithmic}
            equations = tuple(_by_logarithm(each) if i in places else each for i, each in enumerate(whole.equations))
            binding = with_model(binding, replace(whole, equations=equations))
        self.layout = layout = self._solution.layout.like(self._solution.layout.present, binding)
        # Where a cell is measured, its stand-in is the adjusted observation, and no unknown.
        self._stand_ins = {observed: name for name, observed in binding.stands_for.items()}
        free = {each: layout.variables[each.name] >= 0 for each in self.model.unknowns}
        free |= {each: ~layout.present[each.stands_for][0] for each in free if each.stands_for}
        tables = [None, *(each.name for each in self.model.tables)]
        self.unknowns = sorted(
            (Entry(each, row) for each, rows in free.items() for row in _rows(rows)),
            key=lambda cell: (not getattr(cell.subject, "nuisance", 0), tables.index(cell.subject.table), cell.row),
        )
        self.observations = [
            Entry(each, row) for each in self.model.observations for row in _rows(layout.present[each.name][0])
        ]
        self.equations = [
            EquationRow(each, row)
            for each in self.model.equations
            for row in _rows(layout.in_force[each.table][place_in_kernel(self.model, each)][0])
        ]
        self.measured = _picked({name: layout.measured(name) for name in layout.present}, self.observations)
        self.adjusted = _picked(self._solution.estimate, self.unknowns)
        self.corrections = _picked(self._solution.estimate, self.observations)

    def approximate(self) -> Floats:
        """The values that the engine starts from, with orientations in the turn of their result."""
        start = _picked(starting_estimate(self.layout), self.unknowns)
        turning = np.array([self.layout.specs[e.subject.name].start == "orientation" for e in self.unknowns], bool)
        return start + FULL_TURN * np.where(
            turning & ~self.has_value(), np.rint((self.adjusted - start) / FULL_TURN), 0
        )

    def has_value(self) -> Mask:
        """Whether the file gives the approximate value as a number."""
        given = ((each, self.layout.binding.values[each.name, each.table][0, row]) for each, row in self.unknowns)
        return np.array([looks_typed(value, each.unit) for each, value in given], bool)

    def is_curved(self) -> Mask:
        """Whether any derivative depends on the observation."""
        names, is_linear = [each.subject.name for each in self.observations], self.layout.plan.linear
        return np.array([self.layout.specs[e].curved or (e in self._stand_ins and not is_linear) for e in names], bool)

    def cofactors(self) -> Floats:
        """Q of the observations."""
        layout = self.layout
        full = np.zeros((layout.size + 1, layout.size + 1))
        for group, lower in layout.factors.items():
            places = layout.group_variables(group)
            full[places[:, None], places[None]] = np.einsum("ikr,jkr->ijr", lower[:, :, 0], lower[:, :, 0])
        own = self._numbers(self.observations)
        return full[np.ix_(own, own)]

    def datum(self) -> Floats:
        """Rows G such that G·(X − approximate values) = 0 is the least sum of squares on the datum."""
        settled, layout = self._solution.inverse, self._solution.layout
        assert isinstance(settled, Settled)
        weights = [layout.binding.datum[e.subject.name][e.row] / e.subject.error_unit.factor**2 for e in self.unknowns]
        return settled.motions[:, self._numbers(self.unknowns)] * weights

    def evaluation(self, unknowns: Floats, corrections: Floats) -> Evaluation:
        estimate = {name: values.copy() for name, values in self._solution.estimate.items()}
        for cell, value in zip([*self.unknowns, *self.observations], [*unknowns, *corrections], strict=True):
            estimate[cell.subject.name][0, cell.row] = value
        for observed, name in self._stand_ins.items():
            adjusted = self.layout.measured(observed) + estimate[observed]
            estimate[name] = np.where(self.layout.present[observed], adjusted, estimate[name])
        return self.layout.evaluation(estimate, self.layout.present)

    def equations_at(self, unknowns: Floats, corrections: Floats) -> Slopes:
        """The misclosures, A and B."""
        wanted = [
            (self.layout.kernels[each.table], place_in_kernel(self.model, each), row) for each, row in self.equations
        ]
        values, a, b = self._slopes(self.evaluation(unknowns, corrections), wanted)
        signs = np.array([-1.0 if is_turned(each) else 1.0 for each, _ in self.equations])
        return Slopes(signs * values, signs[:, None] * a, signs[:, None] * b)

    def functions_at_result(self, cells: Iterable[Entry]) -> Slopes:
        outputs = {
            output.name: (kernel, place)
            for kernel in self.layout.plan.functions
            for place, output in enumerate(kernel.outputs)
        }
        wanted = [(*outputs[each.subject.name], each.row) for each in cells]
        return self._slopes(self.evaluation(self.adjusted, self.corrections), wanted)

    def _numbers(self, cells: list[Entry]) -> list[int]:
        return [int(self.layout.variables[each.subject.name][each.row]) for each in cells]

    def _slopes(self, evaluation: Evaluation, wanted: list[tuple[Kernel, int, int]]) -> Slopes:
        layout = self.layout
        # Each variable's derivatives by the unknowns and observations: a sum has those of its terms.
        chain = np.eye(layout.size)
        for aggregate in layout.aggregates:
            terms = np.nan_to_num(densified(output_rows(layout, evaluation, aggregate.kernel, 0)[1], layout.size)[0])
            terms = terms @ chain
            chain[layout.variables[aggregate.name]] = layout.binding.summed(aggregate, terms.T).T
        outputs: dict[tuple[str | None, int], tuple[Floats, Floats]] = {}
        values, slopes = np.zeros(len(wanted)), np.zeros((len(wanted), layout.size))
        for i, (kernel, place, row) in enumerate(wanted):
            if (kernel.table, place) not in outputs:
                value, rows = output_rows(layout, evaluation, kernel, place)
                value = wrap_angle(value) if kernel.outputs[place].periodic else value
                outputs[kernel.table, place] = value[0], densified(rows, layout.size)[0] @ chain
            values[i], slopes[i] = (each[row] for each in outputs[kernel.table, place])
        read = [
            layout.variables[self._stand_ins.get(subject.name, subject.name)][row] for subject, row in self.observations
        ]
        return Slopes(values, slopes[:, self._numbers(self.unknowns)], slopes[:, read])


def _by_logarithm(equation: Equation) -> Equation:
    return replace(equation, left=node("log", node("div", equation.left, equation.right)), right=ZERO)


def _rows(mask: Mask) -> list[int]:
    return np.flatnonzero(mask).tolist()


def _picked(estimate: Estimate, cells: list[Entry]) -> Floats:
    return np.array([estimate[each.subject.name][0, each.row] for each in cells], float)
