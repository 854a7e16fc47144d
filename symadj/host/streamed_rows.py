"""What is done with one piece of a streamed table, here or on a worker. Nothing is kept from one pass to the next."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from symadj.runtime.careful.diagnosis import undefined
from symadj.runtime.careful.input_checks import check_inputs
from symadj.runtime.careful.layout import Layout
from symadj.runtime.careful.linearization import Linearization
from symadj.runtime.careful.start import starting_estimate
from symadj.runtime.data.binding import Binding
from symadj.runtime.data.plan import ROW_COUNT, Plan, TableSpec
from symadj.runtime.descent.fused import BLOCK_ROWS, PIECE_ROWS, in_threads
from symadj.runtime.descent.fused_descent import Sums, added_sums
from symadj.runtime.descent.fused_rows import FusedKernel
from symadj.runtime.errors import InputError, NoSolutionError
from symadj.runtime.linear.rows import EPSILON, Floats

MOST_SETTLING_ROUNDS = 60  # for the corrections of curved observations, which each pass finds anew


class PieceJob(NamedTuple):
    """`work(piece, unknowns, threads)` for each piece of a table. `lengths` are those of the whole tables, if known."""

    work: Callable[["Piece", Floats, int], Any]
    table: str | None
    singles: Mapping[str, Any]
    lengths: Mapping[str | None, int]
    unknowns: Floats

    def run(self, plan: Plan, columns: Any, rows_before: int, threads: int) -> tuple[int, Any]:
        """The piece's length, and the result."""
        with np.errstate(all="ignore"):
            piece = Piece(plan, self, columns, rows_before)
            return piece.rows[self.table], self.work(piece, self.unknowns, threads)


class Piece(Binding):
    """Some rows of one table, bound to the part of the plan that reads it. Messages count from the table's start."""

    def __init__(self, plan: Plan, job: PieceJob, columns: Any, rows_before: int) -> None:
        self._job, self._rows_before = job, rows_before
        quantities = tuple(each for each in plan.quantities if each.table in (None, job.table))
        names = {each.name for each in quantities}
        own = plan._replace(
            quantities=quantities,
            tables=(TableSpec(job.table),) if job.table else (),
            weights=tuple(each for each in plan.weights if each.table in (None, job.table)),
            equations=tuple(each for each in plan.equations if each.table == job.table),
            functions=(),
            correlations=tuple(pair for pair in plan.correlations if pair[0] in names),
        )
        try:
            super().__init__(own, {**job.singles, **({job.table: columns} if job.table else {})})
        except InputError as error:
            raise InputError(f"in the piece that starts at row {rows_before + 1}, {error}") from None
        refuse_batch(self)
        self.rows = {**job.lengths, **self.rows}

    def row_key(self, table: str, row: int) -> str:
        return str(self._rows_before + row + 1)

    def place(self, table: str | None, row: int) -> str:
        return super().place(table, self._rows_before + row)

    def kernel(self) -> FusedKernel:
        return next(each for each in self.plan.fused.kernels if each.table == self._job.table)

    def stretches(self, length: int) -> list[tuple[list[Floats], int]]:
        """The kernel's inputs for so many rows at a time, each with that number of rows."""
        rows = self.rows[self._job.table]
        columns = [
            np.full(1, float(self._job.lengths[each.table]))
            if each.name == ROW_COUNT
            else self.values[each.name, each.table][0]
            for each in self.kernel().inputs
        ]
        return [
            ([each[start : start + length] if len(each) > 1 else each for each in columns], min(length, rows - start))
            for start in range(0, rows, length)
        ]


def refuse_batch(binding: Binding) -> None:
    if binding.shape:
        raise InputError(
            f"the data are a batch of shape {binding.shape}, and only one problem can be read in pieces."
            " Give each column one axis, or adjust the batch part by part."
        )


def no_work(piece: Piece, unknowns: Floats, threads: int) -> None:
    """For a pass that only counts the rows."""


def piece_sums(piece: Piece, unknowns: Floats, threads: int) -> Sums:
    """The normal equations, with curved observations at their foot points."""

    def settled(stretch: tuple[list[Floats], int]) -> Sums:
        one_pass, last = piece.plan.fused.piece_pass(piece.kernel(), *stretch), math.inf
        for _ in range(MOST_SETTLING_ROUNDS):
            sums: Sums = one_pass(unknowns)
            if not _negligible_drift(sums.normal[-1, -1, 0], sums.magnitude[0]) < sums.drift[0] < last:
                break
            last = sums.drift[0]
        return sums

    return added_sums(in_threads(settled, piece.stretches(PIECE_ROWS), threads))


def _negligible_drift(cost: float, magnitude: float) -> float:
    return 1e-20 * cost + 4 * EPSILON**2 * magnitude


class Reduction(NamedTuple):
    """Rows [J r] reduced by orthogonal steps to their square upper `triangle`. The rest is as in `Sums`."""

    triangle: Floats
    equations: float
    magnitude: float
    drift: float

    def joined(self, other: "Reduction") -> "Reduction":
        totals = (own + more for own, more in zip(self[1:], other[1:], strict=True))
        return Reduction(_triangle_of([self.triangle, other.triangle]), *totals)

    def is_defined(self) -> bool:
        return bool(np.isfinite(np.square(self.triangle).sum() + self.drift))


def _triangle_of(blocks: list[Floats]) -> Floats:
    rows = np.vstack(blocks)
    width = rows.shape[1]
    if not np.isfinite(rows).all():
        return np.full((width, width), np.nan)
    triangle = np.asarray(np.linalg.qr(rows, mode="r"))
    return np.vstack([triangle, np.zeros((width - len(triangle), width))])


def piece_reduction(piece: Piece, unknowns: Floats, threads: int) -> Reduction:
    total, *others = _block_reductions(piece, unknowns)
    for each in others:
        total = total.joined(each)
    return total


def _block_reductions(piece: Piece, unknowns: Floats) -> Iterator[Reduction]:
    kernel = piece.kernel()
    for columns, count in piece.stretches(BLOCK_ROWS):
        function = kernel.function(*(each if len(each) > 1 else each[0] for each in columns))
        errors, last, relaxation = [0.0] * kernel.curved, math.inf, 1.0
        for _ in range(MOST_SETTLING_ROUNDS):
            rows, _, equations, magnitude, changes, targets = function(*unknowns[:, 0], *errors)
            drift = sum(_total(np.square(each), count) for each in changes)
            cost = sum(_total(np.square(row[-1]), count) for row in rows if row[-1] is not None)
            if not drift > _negligible_drift(cost, _total(magnitude, count)):
                break
            relaxation, last = relaxation / 2 if drift > 0.7 * last else relaxation, drift
            errors = [old + relaxation * (new - old) for old, new in zip(errors, targets, strict=True)]
        blocks = [np.column_stack([np.broadcast_to(0.0 if e is None else e, count) for e in row]) for row in rows]
        yield Reduction(_triangle_of(blocks), _total(equations, count), _total(magnitude, count), drift)


def _total(values: Any, rows: int) -> float:
    """The sum over the rows, of values that may be one for all."""
    return float(np.sum(values)) * (rows // np.size(values))


def checked_reduction(piece: Piece, unknowns: Floats, threads: int) -> Reduction:
    """The reduction at the start, where a row that gives no number is an error that names it."""
    reduction = piece_reduction(piece, unknowns, threads)
    if reduction.is_defined():
        return reduction
    layout = Layout(piece, ())
    check_inputs(layout)
    start = {each.name: value[None] for each, value in zip(piece.plan.with_role("unknown"), unknowns, strict=True)}
    point = Linearization(layout, {**starting_estimate(layout), **start})
    if not any(block.degenerate[0] for block in point.blocks):
        raise undefined(point)
    raise NoSolutionError(
        f"{piece.place(piece.kernel().table, 0)}from here on, some row's equations do not each depend on its"
        " observations in their own way. Give other approximate values, or adjust the table in memory.",
        "undefined",
    )
