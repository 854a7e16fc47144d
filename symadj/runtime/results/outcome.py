"""What has been found for each problem of a batch, and where its further results come from."""

import functools
from collections.abc import Iterator

import numpy as np

from symadj.runtime.careful.general import SingleSolution
from symadj.runtime.careful.solution import Solution
from symadj.runtime.data.binding import Binding
from symadj.runtime.data.plan import QuantitySpec
from symadj.runtime.descent.contract import ITERATIONS, MISFIT, PAIRS_OF, PVV, REDUNDANCY, SCALE, Port
from symadj.runtime.descent.generated import Found, Ported
from symadj.runtime.errors import InputError, NoSolutionError
from symadj.runtime.linear.rows import Floats, Mask, Rows
from symadj.runtime.results.snapshot import Snapshot

Cell = tuple[str, int]  # a quantity's name and row
MOST_KEPT_CELLS = 1_000_000  # of the problems whose careful solutions stay in memory
_MOST_PAIRED_UNKNOWNS = 40  # whose matrix of cofactors is put together pair by pair


class Outcome:
    """`columns` are in the file's units, of shape (problems, rows). What was not `found` is left to the careful solver.

    One problem with no solution raises the error. In a batch its results are NaN, and `reasons` has the text.
    """

    def __init__(
        self,
        binding: Binding,
        found: Found | None,
        threads: int | None = 1,
        single: SingleSolution | None = None,
        snapshot: Snapshot | None = None,
    ) -> None:
        self.binding, self._found, self._threads = binding, found, threads
        self.columns: Ported = found.columns if found else {}
        self.reasons: dict[int, str] = {}
        self._snapshot = snapshot or Snapshot(binding)
        self._snapshot.take_rest()
        self._solutions: dict[int, SingleSolution] = {0: single} if single else {}
        self._handed_over = np.zeros(0, np.intp)
        if not found or not self.columns[ITERATIONS].min() > 0:
            self._complete()

    @functools.cached_property
    def specs(self) -> dict[str, QuantitySpec]:
        return self.binding.plan.estimated()

    @functools.cached_property
    def converged(self) -> Mask:
        converged = np.ones(self.binding.count, bool)
        converged[list(self.reasons)] = False
        return converged

    @functools.cached_property
    def free(self) -> dict[str, list[int]]:
        """The rows of each unknown that exist and are not fixed."""
        rows = {}
        for spec in self.binding.plan.with_role("unknown"):
            exists = ~np.isnan(self.column(Port("value", spec.name, spec.table))).all(0) | (spec.table is None)
            rows[spec.name] = np.flatnonzero(exists & ~self.binding.fixed[spec.name]).tolist()
        return rows

    def column(self, port: Port) -> Floats:
        """Results are costly to form, so one sweep serves every quantity of the same role."""
        if port not in self.columns and (plain := self._without_estimator(port)) is not None:
            self.columns[port] = self._without_failed(plain)
        if port not in self.columns:
            role = self.specs[port.name].role
            kinds = ("value", "sigma") if port.kind in ("value", "sigma") else (port.kind,)
            purpose = f"{port.kind}s" if len(kinds) == 1 else {"observation": "adjusted"}.get(role, f"{role}s")
            is_covered = role != "unknown" or port.kind == "dof"
            results, doubtful = self._generated(purpose) if is_covered else ({}, self.converged)
            if port not in results:
                results, doubtful = {}, self.converged
            ports = [Port(kind, e.name, e.table) for kind in kinds for e in self.binding.plan.with_role(role)]
            ports = [
                each
                for each in ports
                if each not in self.columns and (each in results if results else each.kind == port.kind)
            ]
            columns = {each: results[each] if results else self._blank(each) for each in ports}
            for problem, solution in self._careful(doubtful):
                self._fill(columns, problem, solution)
            self.columns |= {each: self._without_failed(values) for each, values in columns.items()}
        return self.columns[port]

    def _without_estimator(self, port: Port) -> Floats | None:
        """The robust weights where there is no loss, and the degrees of freedom where no observation states any."""
        if port.kind == "robust" and not self.specs[port.name].loss:
            return 1 + 0 * self.binding.values[port.name, port.table]
        if port.kind == "dof" and not self.binding.plan.has_dofs:
            redundancy = self.columns[REDUNDANCY] * (not self.binding.plan.a_priori)
            return np.where(redundancy > 0, redundancy, np.inf).repeat(self.binding.rows[port.table], 1)
        return None

    def matrix(self) -> Floats:
        """The weight coefficients of the `free` unknowns, in radians and metres."""
        cells = [(name, row) for name, rows in self.free.items() for row in rows]
        size, (results, doubtful) = len(cells), self._generated("cofactors")
        matrix = np.full((self.binding.count, size, size), np.nan)
        if (whole := results.get(Port("cofactor", "", PAIRS_OF))) is not None and whole.shape[1] == size * size:
            matrix[...] = whole.reshape(matrix.shape)
        elif whole is None and (results or (self._found and self.binding.shape and size <= _MOST_PAIRED_UNKNOWNS)):
            doubtful = doubtful if results else np.zeros_like(doubtful)
            for i, j in zip(*np.triu_indices(size), strict=True):
                name = f"{cells[i][0]},{cells[j][0]}"
                own, more = (
                    (results[Port("cofactor", name)][:, 0], False) if results else self._paired(cells[i], cells[j])
                )
                matrix[:, i, j], matrix[:, j, i], doubtful = own, own, doubtful | more
        else:
            doubtful = self.converged
        for problem, single in self._careful(doubtful):
            layout = (solution := single.plain()).layout
            numbers = np.array([layout.variables[name][row] for name, row in cells], int)
            block = solution.inverse.leading_block(layout.unknown_count)[0]
            exists = np.array([layout.variables[name][row] >= 0 or layout.held[name][row] for name, row in cells], bool)
            matrix[problem] = np.where(
                exists & exists[:, None], np.pad(block, (0, 1))[numbers[:, None], numbers], np.nan
            )
        return self._without_failed(matrix)

    def pair(self, first: Cell, second: Cell) -> Floats:
        """One weight coefficient for each problem, in radians and metres."""
        cofactors, doubtful = self._paired(first, second)
        names = [name for name, _ in (first, second) if self.specs[name].role != "unknown"]
        for problem, single in self._careful(doubtful):
            solution = (
                single.extended([n for n in names if self.specs[n].role == "observation"]) if names else single.plain()
            )
            gradients = [(solution.gradient(name), slice(row, row + 1)) for name, row in (first, second)]
            rows = (Rows(each.index[:, row], each.values[..., row]) for each, row in gradients)
            cofactors[problem] = solution.inverse.cofactors(*rows)[0, 0]
        return self._without_failed(cofactors)

    def _paired(self, first: Cell, second: Cell) -> tuple[Floats, Mask]:
        picks = {}
        for side, (name, row) in (("first", first), ("second", second)):
            table = self.specs[name].table
            picks[Port(side, name, table)] = np.eye(1, self.binding.rows[table], row)
        results, doubtful = self._generated("pair", picks) if self.binding.shape else ({}, self.converged)
        cofactors = results[Port("cofactor")][:, 0] if results else np.full(self.binding.count, np.nan)
        return cofactors, doubtful | (np.isnan(cofactors) & self.converged)

    def _generated(self, purpose: str, more: Ported | None = None) -> tuple[Ported, Mask]:
        """The generated solver's results, and the problems for which they must be replaced."""
        self._snapshot.check()
        solver = self.binding.plan.solver
        results = self._found and solver.results(purpose, self.binding, self._found, self._threads, more or {})
        if not results:
            return {}, self.converged
        doubtful = results.pop(ITERATIONS)[:, 0] == 0
        doubtful[self._handed_over] = True
        return results, doubtful & self.converged

    def _careful(self, problems: Mask) -> Iterator[tuple[int, SingleSolution]]:
        if problems.any():
            self._snapshot.check()
        unknowns = self.binding.plan.with_role("unknown")
        for problem in np.flatnonzero(problems).tolist():
            if problem not in self._solutions:
                values = {e: self.columns[Port("value", e.name, e.table)][problem, None] * e.factor for e in unknowns}
                yield problem, self._solution(problem, {e.name: np.nan_to_num(each) for e, each in values.items()})
            else:
                yield problem, self._solutions[problem]

    def _solution(self, problem: int, start: dict[str, Floats] | None) -> SingleSolution:
        binding = self.binding
        single = SingleSolution(binding.select(np.array([problem])) if binding.shape else binding, start)
        if len(self._solutions) * (sum(binding.rows.values()) + 500) < MOST_KEPT_CELLS:
            self._solutions[problem] = single
        return single

    def _complete(self) -> None:
        binding, unknowns = self.binding, self.binding.plan.with_role("unknown")
        if not (self._found and binding.shape):
            ports = (PVV, REDUNDANCY, ITERATIONS, *(Port("value", each.name, each.table) for each in unknowns))
            self._found, self.columns = None, {each: self._blank(each) for each in (*ports, MISFIT)}
        self._handed_over = np.flatnonzero(~(self.columns[ITERATIONS][:, 0] > 0))
        filled = {port: values for port, values in self.columns.items() if port.kind in ("figure", "value", "sigma")}
        filled.pop(SCALE, None)
        is_plain = not any(each.table or each.datum for each in unknowns)
        for problem in self._handed_over.tolist():
            if is_plain and self.columns[REDUNDANCY][problem, 0] < 0:
                self.reasons[problem] = "undetermined: fewer measured equations than unknowns"
                continue
            try:
                self._fill(filled, problem, self._solutions.get(problem) or self._solution(problem, None))
            except (InputError, NoSolutionError) as error:
                if not binding.shape:
                    raise
                self._solutions.pop(problem, None)
                self.reasons[problem] = f"{getattr(error, 'reason', 'bad input')}: {error}"
        for port, values in filled.items():
            values[list(self.reasons)] = 0 if port in (REDUNDANCY, ITERATIONS) else np.nan

    def _fill(self, columns: Ported, problem: int, single: SingleSolution) -> None:
        solution, plan = single.plain(), self.binding.plan
        is_estimated = solution.redundancy[0] > 0 and not plan.a_priori
        variance = solution.misfit / solution.redundancy[0] if is_estimated else plan.sigma0**2
        for (kind, name, _), values in columns.items():
            if kind == "figure":
                values[problem] = getattr(solution, name)
                continue
            spec = self.specs[name]
            if kind == "dof":
                values[problem] = single.dofs[name][0]
            elif kind == "sigma":
                cofactors = (single.extended() if spec.role == "function" else solution).cofactors(name)
                values[problem] = np.sqrt(cofactors[0] * variance) / spec.error_factor
            else:
                read, factor = {
                    "value": (Solution.values_in_unit, 1.0),
                    "residual": (Solution.residuals, spec.error_factor),
                    "share": (Solution.redundancies, 1.0),
                    "robust": (Solution.robust_weights, 1.0),
                }[kind]
                values[problem] = read(solution, name)[0] / factor

    def _blank(self, port: Port) -> Floats:
        return np.full((self.binding.count, self.binding.rows[port.table]), np.nan)

    def _without_failed(self, results: Floats) -> Floats:
        if self.reasons:
            results[list(self.reasons)] = np.nan
        return results
