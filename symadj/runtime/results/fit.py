"""The result of an evaluator's `adjust`."""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from symadj.runtime.data.lookups import rows_of
from symadj.runtime.descent.contract import ITERATIONS, MISFIT, PVV, REDUNDANCY, Port
from symadj.runtime.errors import InputError, suggestion
from symadj.runtime.linear.rows import Floats
from symadj.runtime.results.outcome import Cell, Outcome

MOST_COFACTOR_ROWS = 5000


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
    robust_weights             of observations: the factor that a loss has put on each weight
    dofs                       the degrees of freedom of the unknowns' and the functions' sigmas
    pvv, redundancy, m0        m0 is NaN with no redundancy
    iterations, converged      a problem of a batch that has no solution is NaN, and `reasons` says why
    unknowns, cofactors        the names of the free unknowns, and their weight coefficients in error units squared

    What is costly is computed on first use. Large inputs are not copied, so read it before changing those.
    """

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome

    def __repr__(self) -> str:
        if self._outcome.binding.shape:
            return f"<Fit of {self._outcome.binding.count:,} problems, {np.count_nonzero(self.converged):,} converged>"
        return f"<Fit with redundancy {self.redundancy} and m0 {self.m0:.4g}>"

    @functools.cached_property
    def values(self) -> Mapping[str, Any]:
        return self._results("value", "unknown", "observation", "function")

    @functools.cached_property
    def sigmas(self) -> Mapping[str, Any]:
        return self._results("sigma", "unknown", "observation", "function")

    @functools.cached_property
    def residuals(self) -> Mapping[str, Any]:
        return self._results("residual", "observation")

    @functools.cached_property
    def redundancies(self) -> Mapping[str, Any]:
        return self._results("share", "observation")

    @functools.cached_property
    def robust_weights(self) -> Mapping[str, Any]:
        return self._results("robust", "observation")

    @functools.cached_property
    def dofs(self) -> Mapping[str, Any]:
        return self._results("dof", "unknown", "function")

    @functools.cached_property
    def pvv(self) -> Any:
        return _batched(self._outcome, self._outcome.columns[PVV][:, 0].copy())

    @functools.cached_property
    def redundancy(self) -> Any:
        return _batched(self._outcome, self._outcome.columns[REDUNDANCY][:, 0].astype(np.int32))

    @functools.cached_property
    def iterations(self) -> Any:
        return _batched(self._outcome, self._outcome.columns[ITERATIONS][:, 0].astype(np.int32))

    @functools.cached_property
    def converged(self) -> Any:
        return _batched(self._outcome, self._outcome.converged.copy())

    @functools.cached_property
    def m0(self) -> Any:
        columns = self._outcome.columns
        misfit, redundancy = columns.get(MISFIT, columns[PVV])[:, 0], columns[REDUNDANCY][:, 0]
        return _batched(self._outcome, np.sqrt(misfit / np.where(redundancy > 0, redundancy, np.nan)))

    @functools.cached_property
    def reasons(self) -> Any:
        """Why each problem has no solution, or "". It starts with "undetermined", "contradictory", "not converging",
        "undefined" or "bad input".
        """
        reasons = np.full(self._outcome.binding.count, "", object)
        reasons[list(self._outcome.reasons)] = list(self._outcome.reasons.values())
        return _batched(self._outcome, reasons)

    @functools.cached_property
    def keys(self) -> dict[str, list[str]]:
        """For each column and indexed unknown, the keys of its rows in order."""
        binding, specs = self._outcome.binding, self._outcome.specs
        return {
            name: binding.keys_of(s.table).astype(str).tolist()
            for name, s in specs.items()
            if s.table and name in self.values
        }

    @functools.cached_property
    def unknowns(self) -> list[str]:
        binding, specs = self._outcome.binding, self._outcome.specs
        return [
            binding.label(name, specs[name].table, row) for name, rows in self._outcome.free.items() for row in rows
        ]

    @functools.cached_property
    def cofactors(self) -> Floats:
        outcome = self._outcome
        factors = np.array([outcome.specs[name].error_factor for name, rows in outcome.free.items() for _ in rows])
        if len(factors) > MOST_COFACTOR_ROWS:
            raise InputError(
                f"the matrix of {len(factors):,} unknowns is past the limit of {MOST_COFACTOR_ROWS:,}."
                " Ask for single elements with cofactor()."
            )
        with np.errstate(all="ignore"):
            return _batched(outcome, outcome.matrix() / np.outer(factors, factors))

    def cofactor(self, first: str, second: str) -> Any:
        """The weight coefficient between any two adjusted quantities, such as "x[P1]" and "y[P7]"."""
        cells, specs = (self._cell(first), self._cell(second)), self._outcome.specs
        with np.errstate(all="ignore"):
            cofactors = self._outcome.pair(*cells)
        return _batched(self._outcome, cofactors / (specs[cells[0][0]].error_factor * specs[cells[1][0]].error_factor))

    def _results(self, kind: str, *roles: str) -> Mapping[str, Any]:
        # It does not refer to the fit, so that arrays are freed as soon as the fit is dropped.
        names = (name for name, spec in self._outcome.specs.items() if spec.role in roles)
        return OnFirstUse(names, functools.partial(shown_column, self._outcome, kind))

    def _cell(self, label: str) -> Cell:
        specs = self._outcome.specs
        name, _, key = label.removesuffix("]").partition("[")
        if name not in specs:
            raise InputError(f"'{name}' is not an unknown, an observation or a function.{suggestion(name, specs)}")
        if name not in self.values:
            self.values[name]  # which says why not
        table = specs[name].table
        row = int(rows_of(self._outcome.binding.keys_of(table), np.array([key]))[0]) if table else -len(key)
        if row < 0:
            raise InputError(f"there is no '{label}'. Write a single quantity's name, or a column's with a key: x[P1].")
        return self._outcome.binding.stand_in(name), row


def shown_column(outcome: Outcome, kind: str, name: str) -> Any:
    """Later results start from the unknowns' values, so the caller gets a copy of those."""
    spec = outcome.specs[name := outcome.binding.stand_in(name) if kind in ("value", "sigma") else name]
    column = outcome.column(Port(kind, name, spec.table))
    column = column.copy("K") if kind == "value" and spec.role == "unknown" else column
    return _batched(outcome, column if spec.table else column[:, 0])


def _batched(outcome: Outcome, array: Any) -> Any:
    shaped = array.reshape((*outcome.binding.shape, *array.shape[1:]))
    return shaped if shaped.ndim else shaped.item()
