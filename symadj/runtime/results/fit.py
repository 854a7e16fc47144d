"""The result of an evaluator's `adjust`."""

import functools
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from symadj.runtime.careful.general import Part
from symadj.runtime.careful.solution import Solution
from symadj.runtime.data.binding import Binding
from symadj.runtime.data.lookups import rows_of
from symadj.runtime.errors import InputError, suggestion
from symadj.runtime.linear.rows import Floats, Indices, Mask, Rows
from symadj.runtime.results.outcome import Outcome
from symadj.runtime.results.propagation import function_of_unknowns, functions_of_unknowns

MOST_COFACTOR_ROWS = 5000
MOST_CANCELLATION = 1e7

# Gives the solutions of the converged problems. Given observations to carry, even none, they serve functions too.
Solutions = Callable[[Collection[str] | None], Iterable[Part]]


class OnFirstUse(Mapping[str, Any]):
    """A mapping whose values are computed when they are first read."""

    def __init__(self, names: Iterable[str], compute: Callable[[str], Any]) -> None:
        self._names, self._compute = list(names), compute
        self._known: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        name = str(name)  # a SymPy symbol will do
        if name not in self._known:
            if name not in self._names:
                raise KeyError(name)
            with np.errstate(all="ignore"):
                self._known[name] = self._compute(name)
        return self._known[name]

    def __contains__(self, name: object) -> bool:
        return str(name) in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return repr(dict(self))


class Fit:
    """Every array has the batch's leading axes, and a column's has the table's rows after them.

    values, sigmas             of unknowns, adjusted observations and functions, in their units and error units
    residuals, redundancies    of observations; NaN where one was not measured
    pvv, redundancy, m0        m0 is NaN with no redundancy
    iterations, converged      a problem of a batch that has no solution is NaN, and `reasons` says why
    unknowns, cofactors        the names of the free unknowns, and their weight coefficients in error units squared

    What is costly is computed on first use from the caller's arrays, so read it before changing those.
    """

    def __init__(self, binding: Binding, outcome: Outcome, solutions: Solutions) -> None:
        self._binding, self._outcome, self._solutions = binding, outcome, solutions
        self._specs = binding.plan.estimated()
        self._unread: dict[tuple[Any, str], Floats] = {}
        observations = [each.name for each in binding.plan.with_role("observation")]
        self.values: Mapping[str, Any] = OnFirstUse(self._specs, self._value)
        self.sigmas: Mapping[str, Any] = OnFirstUse(self._specs, self._sigma)
        self.residuals: Mapping[str, Any] = OnFirstUse(observations, self._residual)
        self.redundancies: Mapping[str, Any] = OnFirstUse(observations, self._redundancy)
        self.pvv, self.redundancy = self._batched(outcome.pvv), self._batched(outcome.redundancy)
        self.iterations, self.converged = self._batched(outcome.iterations), self._batched(outcome.converged)

    def __repr__(self) -> str:
        if self._binding.shape:
            return f"<Fit of {self._binding.count:,} problems, {np.count_nonzero(self.converged):,} converged>"
        return f"<Fit with redundancy {self.redundancy} and m0 {self.m0:.4g}>"

    @functools.cached_property
    def m0(self) -> Any:
        redundancy = self._outcome.redundancy
        return self._batched(np.sqrt(self._outcome.pvv / np.where(redundancy > 0, redundancy, np.nan)))

    @functools.cached_property
    def reasons(self) -> Any:
        """Why each problem has no solution, or "". It starts with "undetermined", "contradictory", "not converging",
        "undefined" or "bad input".
        """
        reasons = np.full(self._binding.count, "", object)
        reasons[list(self._outcome.reasons)] = list(self._outcome.reasons.values())
        return self._batched(reasons)

    @functools.cached_property
    def keys(self) -> dict[str, list[str]]:
        """For each column and indexed unknown, the keys of its rows in order."""
        return {name: self._binding.keys_of(s.table).astype(str).tolist() for name, s in self._specs.items() if s.table}

    @functools.cached_property
    def unknowns(self) -> list[str]:
        return [
            self._binding.label(name, self._specs[name].table, row) for name, rows in self._free.items() for row in rows
        ]

    @functools.cached_property
    def cofactors(self) -> Floats:
        factors = np.repeat(
            [self._specs[name].error_factor for name in self._free], [len(r) for r in self._free.values()]
        )
        if len(factors) > MOST_COFACTOR_ROWS:
            raise InputError(
                f"the matrix of {len(factors):,} unknowns is past the limit of {MOST_COFACTOR_ROWS:,}."
                " Ask for single elements with cofactor()."
            )
        if self._outcome.cofactors is None:
            matrix = self._collected((len(factors), len(factors)), self._free_block)
        else:
            matrix = self._outcome.cofactors.transpose(2, 0, 1)
        return self._batched(matrix / np.outer(factors, factors))

    def cofactor(self, first: str, second: str) -> Any:
        """The weight coefficient between any two adjusted quantities, such as "x[P1]" and "y[P7]"."""
        cells = [self._cell(first), self._cell(second)]

        def element(solution: Solution) -> Floats:
            gradients = [(solution.gradient(name), slice(row, row + 1)) for name, row in cells]
            return solution.inverse.cofactors(*(Rows(g.index[:, row], g.values[..., row]) for g, row in gradients))[
                :, 0
            ]

        names = [name for name, _ in cells if self._specs[name].role != "unknown"]
        carry = [name for name in names if name in self.residuals] if names else None
        factor = self._specs[cells[0][0]].error_factor * self._specs[cells[1][0]].error_factor
        return self._batched(self._collected((), element, carry) / factor)

    @functools.cached_property
    def _free(self) -> dict[str, list[int]]:
        exists = {
            name: ~np.isnan(values).all(0) | (self._specs[name].table is None)
            for name, values in self._outcome.values.items()
        }
        return {name: np.flatnonzero(mask & ~self._binding.fixed[name]).tolist() for name, mask in exists.items()}

    def _free_block(self, solution: Solution) -> Floats:
        numbers = np.concatenate(
            [np.zeros(0, int), *(solution.layout.variables[n][rows] for n, rows in self._free.items())]
        )
        padded = np.pad(
            solution.inverse.leading_block(solution.layout.unknown_count),
            ((0, 0), (0, 1), (0, 1)),
            constant_values=np.nan,
        )
        return padded[:, numbers[:, None], numbers]

    def _cell(self, label: str) -> tuple[str, int]:
        name, _, key = label.removesuffix("]").partition("[")
        if name not in self._specs:
            raise InputError(
                f"'{name}' is not an unknown, an observation or a function.{suggestion(name, self._specs)}"
            )
        table = self._specs[name].table
        row = int(rows_of(self._binding.keys_of(table), np.array([key]))[0]) if table else -len(key)
        if row < 0:
            raise InputError(f"there is no '{label}'. Write a single quantity's name, or a column's with a key: x[P1].")
        return name, row

    @functools.cached_property
    def _unit_variance(self) -> Floats:
        plan, outcome = self._binding.plan, self._outcome
        variance = outcome.pvv / outcome.redundancy
        variance[(outcome.redundancy == 0) | plan.a_priori] = plan.sigma0**2
        return variance[:, None]

    @functools.cached_property
    def _plain_functions(self) -> list[str]:
        """Those that follow from the fast path's own results."""
        return [] if self._outcome.cofactors is None else functions_of_unknowns(self._binding.plan)

    def _value(self, name: str) -> Any:
        values = self._outcome.values.get(name)
        if name in self._plain_functions:
            values = function_of_unknowns(self._binding, name, self._outcome.unknowns).values
            values[~self._outcome.converged] = np.nan
        elif values is None:
            values = self._column(name, Solution.values)
        return self._shown(name, _in_unit(values.copy(), self._specs[name].factor))

    def _sigma(self, name: str) -> Any:
        if self._outcome.cofactors is not None and name in self._outcome.values:
            position = list(self._outcome.values).index(name)
            cofactors = self._outcome.cofactors[position, position, :, None]
        elif name in self._plain_functions:
            cofactors = self._propagated(name)
        else:
            is_function = self._specs[name].role == "function"
            cofactors = self._column(name, Solution.cofactors, () if is_function else None)
        return self._shown(name, _in_unit(np.sqrt(cofactors * self._unit_variance), self._specs[name].error_factor))

    def _propagated(self, name: str) -> Floats:
        """A plain function's weight coefficients. Where their terms cancel, only the full solution has the digits."""
        gradient = function_of_unknowns(self._binding, name, self._outcome.unknowns).gradient
        matrix = np.asarray(self._outcome.cofactors)
        cofactors = np.einsum("upr,uvp,vpr->pr", gradient, matrix, gradient)
        cancels = np.einsum("upr,uup->pr", np.square(gradient), matrix) > MOST_CANCELLATION * cofactors
        if cancels.any():
            cofactors[cancels] = self._column(name, Solution.cofactors, ())[cancels]
        return cofactors

    def _residual(self, name: str) -> Any:
        return self._shown(name, _in_unit(self._column(name, Solution.residuals), self._specs[name].error_factor))

    def _redundancy(self, name: str) -> Any:
        return self._shown(name, self._column(name, Solution.redundancies))

    def _column(
        self, name: str, read: Callable[[Solution, str], Floats], carry: Collection[str] | None = None
    ) -> Floats:
        """A fresh array. Solutions are costly to form, so one sweep serves every quantity of the same role."""
        if (column := self._unread.pop((read, name), None)) is not None:
            return column
        names = [each.name for each in self._binding.plan.with_role(self._specs[name].role)]
        columns = {
            each: np.full((self._binding.count, self._binding.rows[self._specs[each].table]), np.nan) for each in names
        }
        for problems, solution, holds in self._sweep(carry):
            for each, column in columns.items():
                column[problems] = read(solution, each)[holds]
        self._unread |= {(read, each): column for each, column in columns.items() if each != name}
        return columns[name]

    def _collected(
        self, shape: tuple[int, ...], read: Callable[[Solution], Floats], carry: Collection[str] | None = None
    ) -> Floats:
        collected = np.full((self._binding.count, *shape), np.nan)
        with np.errstate(all="ignore"):
            for problems, solution, holds in self._sweep(carry):
                collected[problems] = read(solution)[holds]
        return collected

    def _sweep(self, carry: Collection[str] | None) -> Iterator[tuple[Indices, Solution, Mask]]:
        for problems, solution, holds, _ in self._solutions(carry):
            if solution:
                allowed = 1e-4 * solution.pvv + np.square(1e3 * solution.noise)
                if (np.abs(solution.pvv - self._outcome.pvv[problems]) > allowed)[holds].any():
                    raise InputError(
                        "the input arrays have changed since adjust(). Read results first, or pass copies."
                    )
                yield problems[holds], solution, holds

    def _shown(self, name: str, array: Floats) -> Any:
        return self._batched(array[:, 0] if self._specs[name].table is None else array)

    def _batched(self, array: Any) -> Any:
        shaped = array.reshape((*self._binding.shape, *array.shape[1:]))
        return shaped if shaped.ndim else shaped.item()


def _in_unit(fresh: Floats, factor: float) -> Floats:
    return fresh if factor == 1 else np.divide(fresh, factor, out=fresh)
