"""Adjust tables that are read in pieces, once for each iteration, so that memory does not grow with their length."""

import copy
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from typing import Any, NoReturn, Protocol

import numpy as np

from symadj.host.reduced_problem import StreamedSolution, solved_by_reduction
from symadj.host.streamed_functions import function_of_unknowns, functions_of_unknowns
from symadj.host.streamed_rows import (
    BoundPiece,
    PieceJob,
    Reduction,
    no_work,
    piece_reduction,
    piece_sum,
    piece_totals,
    refuse_batch,
)
from symadj.runtime.careful.evaluation import Evaluation
from symadj.runtime.careful.given_starts import fill_starts
from symadj.runtime.careful.grouping import groups_of, shared_observations
from symadj.runtime.careful.input_checks import check_inputs
from symadj.runtime.careful.layout import Layout
from symadj.runtime.data.binding import Binding
from symadj.runtime.data.foreign import table_columns
from symadj.runtime.data.plan import ROW_COUNT, Kernel, Plan
from symadj.runtime.descent.contract import ITERATIONS, MISFIT, PVV, REDUNDANCY, Job, Port, Settings
from symadj.runtime.descent.generated import Found, Ported, angle_starts, setting_arrays, within_turns
from symadj.runtime.descent.piecewise import descend_in_pieces
from symadj.runtime.errors import InputError, NoSolutionError
from symadj.runtime.linear.rows import Floats
from symadj.runtime.progress import report_progress
from symadj.runtime.results.fit import Fit, OnFirstUse, shown_column
from symadj.runtime.results.outcome import Cell, Outcome


class Stream(Protocol):
    def first_rows(self) -> Any:
        """Some rows from the table's start, as a mapping of columns."""

    def results(self, job: PieceJob) -> Iterable[tuple[int, Any]]:
        """What the job gives for each piece, in order."""


class CalledStream:
    """The pieces that a function returns, worked on in this process."""

    def __init__(self, plan: Plan, table: str | None, pieces: Callable[[], Any], threads: int | None) -> None:
        self._plan, self._table, self._function, self._threads = plan, table, pieces, threads
        self._begun: Iterator[Any] | None = None

    def first_rows(self) -> Any:
        pieces = self._pieces()
        for first in pieces:
            self._begun = itertools.chain([first], pieces)
            return first
        raise InputError(f"table '{self._table}' has no rows. Add its data, or remove the table.")

    def results(self, job: PieceJob) -> Iterator[tuple[int, Any]]:
        pieces, self._begun, rows_before = self._begun or self._pieces(), None, 0
        for columns in pieces:
            rows, result = job.run(self._plan, columns, rows_before, self._threads)
            rows_before += rows
            yield rows, result

    def _pieces(self) -> Iterator[Any]:
        pieces = self._function()
        if hasattr(pieces, "keys") or not isinstance(pieces, Iterable):
            raise InputError(
                f"table '{self._table}': its function returns a {type(pieces).__name__}."
                " It must return or yield pieces, each a mapping of columns."
            )
        for columns in pieces:
            try:
                columns = table_columns(columns)
            except InputError as error:
                raise InputError(f"a piece of table '{self._table}': {error}") from None
            arrays = [each for each in columns.values() if isinstance(each, Sized)]
            if {len(each) for each in arrays if getattr(each, "ndim", 1)} != {0}:
                yield columns


def check_streamable(plan: Plan, remedy: str) -> None:
    kernels, groups = plan.equations + plan.weights, [each for each in groups_of(plan, ()) if each.equations]
    if any(each.stands_for for each in plan.quantities):
        raise InputError(f'a column with missing = "unknown" cannot be adjusted in pieces. {remedy}')
    if (
        not groups
        or any(len(each.equations) > len(each.observations) for each in groups)
        or any(each.table or each.datum or each.fixed for each in plan.with_role("unknown"))
        or shared_observations(plan)
        or plan.reached(kernels)
        or any(each.lookup for kernel in kernels for each in kernel.inputs)
    ):
        raise InputError(
            "this problem cannot be adjusted in pieces. That takes equations whose rows share nothing but a few single"
            " unknowns: no unknown columns, keys, sums, constraints, datum, covariance matrix or shared observation."
            f" {remedy}"
        )
    sums = plan.reached(plan.starts)
    if plan.lookups(plan.starts) or any(each.table for each in sums):
        raise InputError(f"in pieces, a 'start' can take plain sums, but cannot pick rows. {remedy}")
    if plan.has_dofs and plan.a_priori:
        raise InputError(f"degrees of freedom need all rows at hand. Remove 'dof'. Or: {remedy}")


def adjust_streams(plan: Plan, inputs: Mapping[str, Any], threads: int | None, remote: Mapping[str, Stream]) -> Fit:
    """The tables that are functions are read in pieces, and so are the `remote` ones, wherever those lie."""
    check_streamable(plan, "Give its tables whole, as NumPy arrays.")
    streams = dict(remote)
    for table in plan.tables:
        if callable(inputs.get(table.name)):
            streams[table.name] = CalledStream(plan, table.name, inputs[table.name], threads)
    # Keys only name rows here, and could not be held to be unique.
    tables = tuple(each._replace(key=None) if each.name in streams else each for each in plan.tables)
    first_rows = {name: stream.first_rows() for name, stream in streams.items()}
    sample = Binding(plan._replace(tables=tables, functions=()), {**inputs, **first_rows})
    refuse_batch(sample)
    passes = TablePasses(plan, inputs, streams, threads)
    with np.errstate(all="ignore"):
        solution = passes.solve(sample)
    sample.plan, sample.rows = plan, {**sample.rows, **passes.lengths}
    return StreamedFit(StreamedOutcome(sample, solution, passes.count), functions_of_unknowns(plan, streams))


class TablePasses:
    """Passes over all the equations. A table in memory is a stream of one piece, and so are the single equations."""

    def __init__(
        self, plan: Plan, inputs: Mapping[str, Any], streams: Mapping[str, Stream], threads: int | None
    ) -> None:
        self._plan, self._streamed = plan, list(streams)
        tables = [each.name for each in plan.tables]
        self._singles = {name: value for name, value in inputs.items() if name not in tables}
        self._streams: dict[str | None, Stream] = {}
        for name in (None, *tables):
            self._streams[name] = CalledStream(plan, name, [inputs[name] if name else {}].copy, threads)
        self._streams.update(streams.items())
        self.lengths: dict[str | None, int] = {}
        self.count = 0

    def solve(self, sample: Binding) -> StreamedSolution:
        """By the generated solver if it serves, and else from the start again by orthogonal reduction."""
        plan, unknowns = self._plan, self._plan.with_role("unknown")
        kernels = (*plan.equations, *plan.weights, *plan.starts, *(each.kernel for each in plan.reached(plan.starts)))
        counted = {each.table for kernel in kernels for each in kernel.inputs if each.name == ROW_COUNT}
        self.lengths = {name: rows for name, rows in sample.rows.items() if name not in self._streamed}
        for table in self._streamed:
            if table in counted or all(kernel.table != table for kernel in self._plan.equations):
                for _ in self._results(no_work, table, "counting rows"):
                    pass
        fill_starts(sample, self._take_sums)
        starts = {Port("start", each.name): sample.values[each.name, None] for each in unknowns} | angle_starts(sample)
        layout = Layout(sample, ())  # before the sample learns the whole tables' lengths
        if solution := self._generated(sample, starts):
            return solution
        if self._plan.reweighted:
            check_inputs(layout)
            raise NoSolutionError(
                "in pieces, the descent with these weights does not settle. Give closer approximate values,"
                " or adjust the table in memory.",
                "not converging",
            )
        given = np.array([starts[Port("start", each.name)][0, 0] * each.factor for each in unknowns])
        return solved_by_reduction(plan, self._reduction, given)

    def _take_sums(self, evaluation: Evaluation, kernel: Kernel) -> None:
        """Each sum that a start reads costs a pass."""
        evaluation.binding = whole = copy.copy(evaluation.binding)
        whole.rows = {**whole.rows, **self.lengths}
        for each in self._plan.reached((kernel,)):
            singles = {address: values for address, values in evaluation.values.items() if address[1] is None}
            parts = self._results(functools.partial(piece_sum, each.kernel, singles), each.kernel.table, "the start")
            evaluation.values[each.name, None] = np.full((1, 1), sum(parts))

    def _generated(self, sample: Binding, starts: Ported) -> StreamedSolution | None:
        procedure_for, unknowns = self._plan.solver.procedure_for, self._plan.with_role("unknown")
        if not (unknowns and procedure_for(Job("advance"))):
            return None

        def totals_at(known: Ported, is_first: bool) -> Iterator[Ported]:
            yield from self._pass(functools.partial(piece_totals, known, is_first), with_singles=False)
            sample.rows = {**sample.rows, **self.lengths}

        found = descend_in_pieces(procedure_for, True, sample, setting_arrays(Settings()) | starts, totals_at)
        if not found[ITERATIONS][0, 0]:
            return None
        cofactors = np.zeros((len(unknowns), len(unknowns)))
        for i, j in zip(*np.triu_indices(len(unknowns)), strict=True):
            cofactors[i, j] = cofactors[j, i] = found[Port("cofactor", f"{unknowns[i].name},{unknowns[j].name}")][0, 0]
        values = np.array([found[Port("value", each.name)][0, 0] * each.factor for each in unknowns])
        is_held = np.diag(cofactors) == 0  # at a bound
        root = np.linalg.cholesky(cofactors + np.diag(is_held)) * ~is_held
        pvv, misfit, redundancy = (found.get(each, found[PVV])[0, 0] for each in (PVV, MISFIT, REDUNDANCY))
        return StreamedSolution(values, root, pvv, redundancy, misfit)

    def _reduction(self, unknowns: Floats, must_be_defined: bool) -> Reduction:
        return functools.reduce(
            Reduction.joined, self._pass(functools.partial(piece_reduction, unknowns, must_be_defined))
        )

    def _pass(self, work: Callable[[BoundPiece, int | None], Any], with_singles: bool = True) -> Iterator[Any]:
        self.count += 1
        for kernel in (each for each in self._plan.equations if each.table or with_singles):
            yield from self._results(work, kernel.table, f"pass {self.count}")

    def _results(self, work: Callable[[BoundPiece, int | None], Any], table: str | None, stage: str) -> Iterator[Any]:
        done, length = 0, self.lengths.get(table)
        for rows, result in self._streams[table].results(PieceJob(work, table, self._singles, self.lengths)):
            done += rows
            if table in self._streamed:
                report_progress(f"{stage}, {table}", min(done / length, 1) if length else None)
            yield result
        if self.lengths.setdefault(table, done) != done:
            raise InputError(
                f"table '{table}' had {length:,} rows, and now has {done:,}."
                " Its function must begin anew on each call, and give the same rows."
            )


def refuse_rows(subject: object) -> NoReturn:
    raise InputError(
        f"{subject} needs the rows of a table that was read in pieces, and they are not kept. The result has the"
        " unknowns, and the functions of those and of constants. For the rest, give the table in memory."
    )


class WithoutRows(OnFirstUse):
    """It lists what a streamed adjustment knows, and says why the `others` are missing."""

    def __init__(self, names: Iterable[str], compute: Callable[[str], Any], others: Iterable[str]) -> None:
        super().__init__(names, compute)
        self._others = set(others) - set(self)

    def __getitem__(self, name: str) -> Any:
        if str(name) in self._others:
            refuse_rows(f"'{name}'")
        return super().__getitem__(name)


class StreamedOutcome(Outcome):
    """Its results follow from the unknowns and their weight coefficients alone."""

    def __init__(self, binding: Binding, solution: StreamedSolution, passes: int) -> None:
        self._solved, self._unknowns = solution, [each.name for each in binding.plan.with_role("unknown")]
        figures = {PVV: solution.pvv, MISFIT: solution.misfit, REDUNDANCY: solution.redundancy, ITERATIONS: passes}
        for spec, value in zip(binding.plan.with_role("unknown"), solution.unknowns, strict=True):
            figures[Port("value", spec.name)] = value / spec.factor
        columns = {port: np.full((1, 1), float(each)) for port, each in figures.items()}
        super().__init__(binding, Found(within_turns(binding, columns)))

    def column(self, port: Port) -> Floats:
        spec, (unknowns, _, _, redundancy, misfit), plan = self.specs[port.name], self._solved, self.binding.plan
        if port.kind == "sigma":
            variance = misfit / redundancy if redundancy > 0 and not plan.a_priori else plan.sigma0**2
            return np.sqrt(np.square(self._projected(port.name)).sum(1)[None] * variance) / spec.error_factor
        if port.kind == "dof":
            return np.full(
                (1, self.binding.rows[port.table]), redundancy if redundancy > 0 and not plan.a_priori else np.inf
            )
        if port in self.columns:
            return self.columns[port]
        return function_of_unknowns(self.binding, port.name, unknowns[:, None]).values / spec.factor

    def matrix(self) -> Floats:
        return (self._solved.root @ self._solved.root.T)[None]

    def pair(self, first: Cell, second: Cell) -> Floats:
        return np.full(1, self._projected(first[0])[first[1]] @ self._projected(second[0])[second[1]])

    def _projected(self, name: str) -> Floats:
        """Each row's gradient times the root of the weight coefficients, where terms cancel to half as many digits."""
        unknowns, root = self._solved[:2]
        if name in self._unknowns:
            return root[[self._unknowns.index(name)]]
        return function_of_unknowns(self.binding, name, unknowns[:, None]).gradient[:, 0].T @ root


class StreamedFit(Fit):
    """A fit with no results for rows. `iterations` counts the passes over the tables."""

    def __init__(self, outcome: StreamedOutcome, functions: list[str]) -> None:
        super().__init__(outcome)
        known, observations = [*outcome.free, *functions], list(self.residuals)
        self.values = WithoutRows(known, functools.partial(shown_column, outcome, "value"), outcome.specs)
        self.sigmas = WithoutRows(known, functools.partial(shown_column, outcome, "sigma"), outcome.specs)
        self.residuals = self.redundancies = self.robust_weights = WithoutRows((), refuse_rows, observations)
