"""Run kernels on one set of values: gather their inputs, and take the sums that they read."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from symadj.runtime.data.binding import Address, Binding
from symadj.runtime.data.plan import ROW_COUNT, Input, Kernel
from symadj.runtime.linear.rows import Floats


class Evaluated(NamedTuple):
    """An output and its derivatives by its slots, each of shape (problems, rows)."""

    value: Floats
    slopes: list[Floats]


class Evaluation:
    """`values` are in radians and metres, each of shape (problems, rows)."""

    def __init__(self, binding: Binding, values: Mapping[Address, Floats]) -> None:
        self.binding = binding
        self.values = dict(values)
        self._results: dict[int, list[Evaluated]] = {}

    def gather(self, argument: Input) -> Floats:
        if argument.name == ROW_COUNT:
            return np.full((1, 1), float(self.binding.length(argument.table)))
        address = (argument.name, argument.table)
        if address not in self.values:
            aggregate = next(each for each in self.binding.plan.aggregates if each.name == argument.name)
            value, slopes = self.run(aggregate.kernel)[0]
            # A term with no slope leaves the sum with no standard error, so it must not pass as a number.
            terms = np.where(np.isfinite(sum(slopes, value)), value, np.nan)
            self.values[address] = self.binding.summed(aggregate, terms)
        if argument.lookup is None:
            return self.values[address]
        rows = self.binding.routes[argument.lookup]
        picked = self.values[address].take(rows, axis=-1)
        return np.where(rows < 0, np.nan, picked) if rows.min() < 0 else picked

    def run(self, kernel: Kernel) -> list[Evaluated]:
        if id(kernel) not in self._results:
            shape = (self.binding.count, self.binding.rows[kernel.table])
            flat = (_spread(each, shape) for each in kernel.function(*map(self.gather, kernel.inputs)))
            self._results[id(kernel)] = [Evaluated(next(flat), [next(flat) for _ in o.slots]) for o in kernel.outputs]
        return self._results[id(kernel)]

    def forget_results(self) -> None:
        self._results.clear()


def _spread(result: Any, shape: tuple[int, int]) -> Floats:
    return result if np.shape(result) == shape else np.broadcast_to(np.asarray(result, float), shape)
