"""Adjust tables that are read in pieces, once for each iteration, so that memory does not grow with their length."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from typing import Any, NoReturn, Protocol

import numpy as np

from symadj.host.streamed_descent import StreamedSolution, descend_by_pieces
from symadj.host.streamed_rows import (
    Piece,
    PieceJob,
    Reduction,
    checked_reduction,
    no_work,
    piece_reduction,
    piece_sums,
    refuse_batch,
)
from symadj.runtime.data.binding import Binding
from symadj.runtime.data.foreign import table_columns
from symadj.runtime.data.plan import ROW_COUNT, Plan, TableSpec
from symadj.runtime.descent.fused import fused_start, store_finished, turn_orientations
from symadj.runtime.descent.fused_descent import Lanes, Sums, added_sums, iterate_passes
from symadj.runtime.errors import InputError
from symadj.runtime.linear.rows import Floats
from symadj.runtime.progress import report_progress
from symadj.runtime.results.fit import Fit, OnFirstUse
from symadj.runtime.results.outcome import Outcome
from symadj.runtime.results.propagation import function_of_unknowns, functions_of_unknowns


class Stream(Protocol):
    def first_rows(self) -> Any:
        """Some rows from the table's start, as a mapping of columns."""

    def results(self, job: PieceJob) -> Iterable[tuple[int, Any]]:
        """What the job gives for each piece, in order."""


class CalledStream:
    """The pieces that a function returns, worked on in this process."""

    def __init__(self, plan: Plan, table: str | None, pieces: Callable[[], Any], threads: int) -> None:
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
    if not plan.fused or any(each.constraints for each in plan.fused.kernels):
        raise InputError(
            "this problem cannot be adjusted in pieces. That takes equations whose rows share nothing but a few single"
            " unknowns: no unknown columns, keys, sums, constraints, datum, covariance matrix or shared observation."
            f" {remedy}"
        )


def adjust_streams(plan: Plan, inputs: Mapping[str, Any], threads: int, remote: Mapping[str, Stream]) -> Fit:
    """The tables that are functions are read in pieces, and so are the `remote` ones, wherever those lie."""
    streams = dict(remote)
    for table in plan.tables:
        if callable(inputs.get(table.name)):
            streams[table.name] = CalledStream(plan, table.name, inputs[table.name], threads)
    # Keys only name rows here, and could not be held to be unique.
    tables = tuple(TableSpec(each.name) if each.name in streams else each for each in plan.tables)
    first_rows = {name: stream.first_rows() for name, stream in streams.items()}
    sample = Binding(plan._replace(tables=tables, functions=()), {**inputs, **first_rows})
    refuse_batch(sample)
    outcome, passes = Outcome(sample, fused_start(sample)), TablePasses(plan, inputs, streams, threads)
    solution = passes.solve(outcome.unknowns.copy(), sample)
    store_finished(outcome, np.zeros(1, np.intp), solution.finished, passes.count)
    turn_orientations(sample, outcome)
    sample.plan, sample.rows = plan, {**sample.rows, **passes.lengths}
    return StreamedFit(sample, outcome, solution.root, functions_of_unknowns(plan, streams))


class TablePasses:
    """Passes over all the equations. A table in memory is a stream of one piece, and so are the single equations."""

    def __init__(self, plan: Plan, inputs: Mapping[str, Any], streams: Mapping[str, Stream], threads: int) -> None:
        self._plan, self._streamed = plan, list(streams)
        tables = [each.name for each in plan.tables]
        self._singles = {name: value for name, value in inputs.items() if name not in tables}
        self._streams: dict[str | None, Stream] = {}
        for name in (None, *tables):
            self._streams[name] = CalledStream(plan, name, [inputs[name] if name else {}].copy, threads)
        self._streams.update(streams.items())
        self.lengths: dict[str | None, int] = {}
        self.count = 0

    def solve(self, start: Floats, sample: Binding) -> StreamedSolution:
        """By normal equations if they serve, and else from the start again by orthogonal reduction."""
        kernels = self._plan.equations + self._plan.weights
        counted = {each.table for kernel in kernels for each in kernel.inputs if each.name == ROW_COUNT}
        self.lengths = {name: rows for name, rows in sample.rows.items() if name not in self._streamed}
        for table in self._streamed:
            if table in counted or all(kernel.table != table for kernel in self._plan.equations):
                for _ in self._results(no_work, table, start, "counting rows"):
                    pass
        if finished := iterate_passes(self._sums, Lanes(start.copy()))[0]:
            return StreamedSolution(finished, np.asarray(np.linalg.cholesky(finished.cofactors[..., 0]), float))
        unknowns = self._plan.with_role("unknown")
        blank = np.array([each.start == "zero" and np.isnan(sample.values[each.name, None][0, 0]) for each in unknowns])
        first = self._reduction(start[:, 0], checked_reduction)
        return descend_by_pieces(self._plan, self._reduction, start[:, 0], first, blank)

    def _sums(self, unknowns: Floats) -> Sums:
        return functools.reduce(lambda total, more: added_sums([total, more]), self._pass(piece_sums, unknowns))

    def _reduction(self, unknowns: Floats, work: Callable[[Piece, Floats, int], Any] = piece_reduction) -> Reduction:
        return functools.reduce(Reduction.joined, self._pass(work, unknowns[:, None]))

    def _pass(self, work: Callable[[Piece, Floats, int], Any], unknowns: Floats) -> Iterator[Any]:
        self.count += 1
        for kernel in self._plan.equations:
            yield from self._results(work, kernel.table, unknowns, f"pass {self.count}")

    def _results(
        self, work: Callable[[Piece, Floats, int], Any], table: str | None, unknowns: Floats, stage: str
    ) -> Iterator[Any]:
        done, length = 0, self.lengths.get(table)
        for rows, result in self._streams[table].results(PieceJob(work, table, self._singles, self.lengths, unknowns)):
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


class StreamedFit(Fit):
    """A fit with no results for rows. `iterations` counts the passes over the tables."""

    def __init__(self, binding: Binding, outcome: Outcome, root: Floats, functions: list[str]) -> None:
        super().__init__(binding, outcome, lambda carry: refuse_rows("that"))
        self._root, known, observations = root, [*outcome.values, *functions], list(self.residuals)
        self.values = WithoutRows(known, self._value, self._specs)
        self.sigmas = WithoutRows(known, self._sigma, self._specs)
        self.residuals = self.redundancies = WithoutRows((), refuse_rows, observations)
        tables = {name: table for name in functions if (table := self._specs[name].table)}
        self.keys = {name: binding.keys_of(table).astype(str).tolist() for name, table in tables.items()}

    def cofactor(self, first: str, second: str) -> Any:
        for name in (first.partition("[")[0], second.partition("[")[0]):
            if name in self._specs and name not in self.values:
                refuse_rows(f"'{name}'")
        cells = [self._cell(first), self._cell(second)]
        left, right = (self._projected(name)[row] / self._specs[name].error_factor for name, row in cells)
        return float(left @ right)

    def _propagated(self, name: str) -> Floats:
        return np.square(self._projected(name)).sum(1)[None]

    def _projected(self, name: str) -> Floats:
        """Each row's gradient times the root of the weight coefficients, where terms cancel to half as many digits."""
        if name in self._outcome.values:
            return self._root[[list(self._outcome.values).index(name)]]
        with np.errstate(all="ignore"):
            return function_of_unknowns(self._binding, name, self._outcome.unknowns).gradient[:, 0].T @ self._root
