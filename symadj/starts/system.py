"""The equations as a graph over the unknowns' cells, to be evaluated in any rows at any values.

Starting values need no rigour: observations stay at their measured values, and correlations are ignored.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from symadj.runtime.careful.layout import Estimate, Layout
from symadj.runtime.careful.start import FULL_TURN, wrap_angle
from symadj.runtime.data.plan import Kernel
from symadj.runtime.linear.rows import Floats, Indices, Mask
from symadj.starts.attitudes import Attitudes

ASSUMED_PRECISION = 1e-4  # relative to the measured values, where the problem states only weights


class Misfits(NamedTuple):
    """`values` and their standard errors `sigmas` are (..., outputs), and `slopes` (..., outputs, slots)."""

    values: Floats
    slopes: Floats
    sigmas: Floats


class Sheet:
    """One table's equations. Its `slots` are the inputs that are unknowns, and `data` holds the others by position.

    The equation of a row and an output has the number `first + row * width + output`.
    """

    def __init__(self, layout: Layout, kernel: Kernel, cells: Mapping[str, Indices], first: int) -> None:
        self.kernel, self.first = kernel, first
        self.length, self.width = layout.binding.rows[kernel.table], len(kernel.outputs)
        self.periodic = np.array([each.periodic for each in kernel.outputs])
        self.slots: list[int] = []
        self.data: dict[int, Floats] = {}
        self.errors: dict[int, Floats] = {}
        self.firmness = 1.0  # the standard error that a constraint is given, per unit of slope
        numbers = []
        for position, each in enumerate(kernel.inputs):
            route = layout.binding.routes[each.lookup] if each.lookup else slice(None)
            if each.name in cells and layout.specs[each.name].table == each.table:
                self.slots.append(position)
                numbers.append(np.broadcast_to(cells[each.name][route], self.length))
                continue
            self.data[position] = np.broadcast_to(layout.given.gather(each)[0], self.length)
            if layout.is_observed(each):
                errors = layout.errors[each.name][0, route] * layout.plan.sigma0
                self.errors[position] = np.broadcast_to(errors, self.length)
        self.cells = np.array(numbers, np.intp).reshape(-1, self.length).T
        self.names = [kernel.inputs[each].name for each in self.slots]
        self.reads = np.array([[slot in each.reads for slot in self.slots] for each in kernel.outputs], bool)

    def evaluate(self, rows: Indices, values: Floats, data: Mapping[int, Floats] | None = None) -> Misfits:
        """At `values` (..., slots) of the unknowns. `data` replaces the rows' own."""
        arguments = dict(data or {position: column[rows] for position, column in self.data.items()})
        arguments |= {position: values[..., slot] for slot, position in enumerate(self.slots)}
        results = iter(self.kernel.function(*(arguments[each] for each in range(len(arguments)))))
        shape = (*values.shape[:-1], self.width)
        misclosures, slopes, sigmas = np.empty(shape), np.zeros((*shape, len(self.slots))), np.empty(shape)
        for number, output in enumerate(self.kernel.outputs):
            misclosures[..., number] = wrap_angle(next(results)) if output.periodic else next(results)
            variances = []
            for position, slope in zip(output.slots, results, strict=False):
                if position in self.errors:
                    variances.append(np.square(slope * self.errors[position][rows]))
                elif position in self.slots:
                    slopes[..., number, self.slots.index(position)] = slope
            variances = variances or [np.square(slopes[..., number, :] * self.firmness).sum(-1) + 1e-300]
            sigmas[..., number] = np.sqrt(sum(variances))
        return Misfits(misclosures, slopes, sigmas)


class Linearized(NamedTuple):
    """Some equations at one set of values. `slopes` (equations, most slots) go with `System.cells_in`."""

    values: Floats
    slopes: Floats
    sigmas: Floats


class System:
    """Every cell of every unknown has a number. One more, `size`, pads rows of cells, and always has the value 0.

    `given` holds the file's values, with NaN for none. `sought` are the free cells that a `usable` equation reads.
    An equation is not usable where an observation is missing, or where it reads a sum over unknowns.
    """

    def __init__(self, layout: Layout, has_stated_errors: bool) -> None:
        self.layout, self.has_stated_errors = layout, has_stated_errors
        self.unknowns = layout.plan.with_role("unknown")
        lengths = [layout.binding.rows[each.table] for each in self.unknowns]
        self.size = sum(lengths)
        ranges = np.split(np.arange(self.size), np.cumsum(lengths)[:-1])
        self.cells = {each.name: own for each, own in zip(self.unknowns, ranges, strict=True)}
        self.columns = np.repeat(np.arange(len(lengths) + 1), [*lengths, 1])
        self.given = self.vector({name: layout.measured(name) for name in self.cells})
        self.free = np.concatenate([*(layout.variables[name] >= 0 for name in self.cells), [False]])
        self.periods = self.by_cell(
            {each.name: FULL_TURN if each.is_orientation else each.full_period for each in self.unknowns}
        )
        self.attitudes = Attitudes(layout.plan.rotations, self.cells, self.size + 1)
        self.sheets: list[Sheet] = []
        self.count = 0
        for kernel in layout.plan.equations:
            self.sheets.append(Sheet(layout, kernel, self.cells, self.count))
            self.count += self.sheets[-1].length * self.sheets[-1].width
        self.usable = np.concatenate([self._usable(each).ravel() for each in self.sheets])
        self.periodic = np.concatenate([np.tile(each.periodic, each.length) for each in self.sheets])
        self.cells_in = np.full((self.count, max(len(each.slots) for each in self.sheets)), self.size)
        for sheet in self.sheets:
            read = np.where(sheet.reads, sheet.cells[:, None], self.size).reshape(sheet.length * sheet.width, -1)
            self.cells_in[sheet.first : sheet.first + len(read), : len(sheet.slots)] = read
        self.sought = self.free & self.marked(self.cells_in[self.usable])
        self.length = self._scale_errors()

    def name_of(self, cell: int) -> str:
        return self.unknowns[self.columns[cell]].name

    def vector(self, estimate: Estimate) -> Floats:
        return np.concatenate([*(estimate[name][0] for name in self.cells), [0.0]])

    def estimate(self, values: Floats) -> dict[str, Floats]:
        return {name: values[None, cells] for name, cells in self.cells.items()}

    def by_cell(self, by_name: Mapping[str, float]) -> Floats:
        return self.vector({name: np.full((1, len(own)), by_name.get(name, 0)) for name, own in self.cells.items()})

    def marked(self, cells: Indices) -> Mask:
        mask = np.zeros(self.size + 1, bool)
        mask[cells] = True
        mask[-1] = False
        return mask

    def difference(self, cells: Indices, first: Floats, second: Floats) -> Floats:
        """Between two sets of values of these cells, less whole periods and turns."""
        first, second = (self.attitudes.customary(cells, each) for each in (first, second))
        periods, change = self.periods[cells], first - second
        return change - periods * np.rint(change / np.where(periods > 0, periods, np.inf))

    def by_sheet(self, equations: Indices) -> Iterator[tuple[Sheet, Indices, Indices, Indices]]:
        """Each sheet with the positions, the rows and the outputs of its own among these equations."""
        for sheet in self.sheets:
            own = np.flatnonzero((equations >= sheet.first) & (equations < sheet.first + sheet.length * sheet.width))
            if len(own):
                rows, outputs = np.divmod(equations[own] - sheet.first, sheet.width)
                yield sheet, own, rows, outputs

    def linearized(self, equations: Indices, values: Floats) -> Linearized:
        count = len(equations)
        result = Linearized(np.empty(count), np.zeros((count, self.cells_in.shape[1])), np.empty(count))
        for sheet, own, rows, outputs in self.by_sheet(equations):
            rows, places = np.unique(rows, return_inverse=True)
            found = sheet.evaluate(rows, values[sheet.cells[rows]])
            result.values[own], result.sigmas[own] = found.values[places, outputs], found.sigmas[places, outputs]
            result.slopes[own, : len(sheet.slots)] = found.slopes[places, outputs]
        return result

    def _usable(self, sheet: Sheet) -> Mask:
        varying = set(self.cells)
        for each in self.layout.plan.aggregates:
            if any(argument.name in varying for argument in each.kernel.inputs):
                varying.add(each.name)
        sums, inputs = varying - set(self.cells), sheet.kernel.inputs
        direct = [not any(inputs[i].name in sums for i in each.reads) for each in sheet.kernel.outputs]
        return np.concatenate(self.layout.in_force[sheet.kernel.table]).T & direct & sheet.reads.any(1)

    def _scale_errors(self) -> float:
        """Give weights and constraints plausible standard errors. Returns a typical measured length."""
        sizes, errors, angular = [np.zeros(0)], [np.zeros(0)], [np.zeros(0, bool)]
        for sheet in self.sheets:
            for position, own in sheet.errors.items():
                sizes.append(np.abs(sheet.data[position]))
                errors.append(own)
                is_angle = any(each.periodic and position in each.reads for each in sheet.kernel.outputs)
                angular.append(np.full(sheet.length, is_angle))
        size, error, is_angular = map(np.concatenate, (sizes, errors, angular))
        lengths = (size > 0) & ~is_angular
        length = float(np.median(size[lengths])) if lengths.any() else 1.0
        typical = float(np.median(error[lengths] if lengths.any() else error)) if len(error) else 1.0
        factor = 1 if self.has_stated_errors else ASSUMED_PRECISION * length / typical
        for sheet in self.sheets:
            sheet.errors = {position: own * factor for position, own in sheet.errors.items()}
            sheet.firmness = typical * factor
        return length
