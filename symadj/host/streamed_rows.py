"""What is done with one piece of a streamed table, here or on a worker. Nothing is kept from one pass to the next."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from symadj.runtime.careful.diagnosis import undefined
from symadj.runtime.careful.evaluation import Evaluation
from symadj.runtime.careful.input_checks import check_inputs
from symadj.runtime.careful.layout import Layout
from symadj.runtime.careful.linearization import Linearization
from symadj.runtime.data.binding import Address, Binding
from symadj.runtime.data.plan import Kernel, Plan, TableSpec
from symadj.runtime.descent.frame import in_threads
from symadj.runtime.descent.generated import Ported
from symadj.runtime.descent.piecewise import Stretch, joined_totals, stretches_of
from symadj.runtime.errors import InputError, NoSolutionError
from symadj.runtime.linear.rows import EPSILON, Floats, densified

MOST_SETTLING_ROUNDS = 60  # for the corrections of curved observations, which each pass finds anew


class PieceJob(NamedTuple):
    """`work(piece, threads)` for each piece of a table. `lengths` are those of the whole tables, if known."""

    work: Callable[["BoundPiece", int | None], Any]
    table: str | None
    singles: Mapping[str, Any]
    lengths: Mapping[str | None, int]

    def run(self, plan: Plan, columns: Any, rows_before: int, threads: int | None) -> tuple[int, Any]:
        """The piece's length, and the result."""
        with np.errstate(all="ignore"):
            piece = BoundPiece(plan, self, columns, rows_before)
            return piece.rows[self.table], self.work(piece, threads)


class BoundPiece(Binding):
    """Some rows of one table, bound to the part of the plan that reads it. Messages count from the table's start."""

    def __init__(self, plan: Plan, job: PieceJob, columns: Any, rows_before: int) -> None:
        self.table, self._lengths, self._rows_before = job.table, job.lengths, rows_before
        quantities = tuple(each for each in plan.quantities if each.table in (None, job.table))
        names = {each.name for each in quantities}
        own = plan._replace(
            quantities=quantities,
            tables=tuple(TableSpec(job.table, headers=e.headers) for e in plan.tables if e.name == job.table),
            weights=tuple(each for each in plan.weights if each.table in (None, job.table)),
            equations=tuple(each for each in plan.equations if each.table == job.table),
            functions=(),
            starts=(),
            correlations=tuple(pair for pair in plan.correlations if pair[0] in names),
        )
        try:
            super().__init__(own, {**job.singles, **({job.table: columns} if job.table else {})})
        except InputError as error:
            raise InputError(f"in the piece that starts at row {rows_before + 1}, {error}") from None
        refuse_batch(self)

    def length(self, table: str | None) -> int:
        return self._lengths[table]

    def row_key(self, table: str, row: int) -> str:
        return str(self._rows_before + row + 1)

    def place(self, table: str | None, row: int) -> str:
        return super().place(table, self._rows_before + row)


def refuse_batch(binding: Binding) -> None:
    if binding.shape:
        raise InputError(
            f"the data are a batch of shape {binding.shape}, and only one problem can be read in pieces."
            " Give each column one axis, or adjust the batch part by part."
        )


def no_work(piece: BoundPiece, threads: int | None) -> None:
    """For a pass that only counts the rows."""


def piece_sum(terms: Kernel, singles: Mapping[Address, Floats], piece: BoundPiece, threads: int | None) -> float:
    """A sum over the piece's measured values. `singles` are in SI units."""
    specs = (each for each in piece.plan.quantities if each.table and each.role != "function")
    columns = {(each.name, each.table): piece.values[each.name, each.table] * each.factor for each in specs}
    return float(Evaluation(piece, {**singles, **columns}).run(terms)[0].value.sum())


def piece_totals(known: Ported, with_census: bool, piece: BoundPiece, threads: int | None) -> Ported:
    """The generated solver's sums, with curved observations at their foot points."""

    def settled(stretch: Stretch) -> Ported:
        last = math.inf
        for _ in range(MOST_SETTLING_ROUNDS):
            before, totals = stretch.corrections, stretch.totals(known)
            changes = [np.abs(v - before[port]).max() / np.abs(v).max() for port, v in stretch.corrections.items()]
            if not 1e-10 < np.nansum(changes) < last:
                break
            last = np.nansum(changes)
        return totals | (stretch.census(known) if with_census else {})

    stretches = stretches_of(piece.plan.solver.procedure_for, True, piece, [piece.table])
    return functools.reduce(joined_totals, in_threads(settled, stretches, threads), {})


class Reduction(NamedTuple):
    """Rows [J r] reduced by orthogonal steps to their square upper `triangle`.

    `magnitude` is the weighted square of the observations, and `drift` that of their corrections' last change.
    """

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


def piece_reduction(unknowns: Floats, must_be_defined: bool, piece: BoundPiece, threads: int | None) -> Reduction:
    """At the start it `must_be_defined`, and a row that gives no number is an error that names it."""
    layout = Layout(piece, ())
    estimate = {name: np.zeros(present.shape) for name, present in layout.present.items()}
    estimate |= {
        e.name: np.full((1, 1), value) for e, value in zip(piece.plan.with_role("unknown"), unknowns, strict=True)
    }
    magnitude = float(np.square(Linearization(layout, estimate).noise(np.zeros(layout.size))[0] / EPSILON))
    last, relaxation = math.inf, 1.0
    for _ in range(MOST_SETTLING_ROUNDS):
        point = Linearization(layout, estimate)
        feet = point.moved(None)
        if not (drift := float(point.drift(feet)[0])) > 1e-20 * point.cost[0] + 4 * EPSILON**2 * magnitude:
            break
        relaxation, last = relaxation / 2 if drift > 0.7 * last else relaxation, drift
        estimate = {name: old + relaxation * (feet[name] - old) for name, old in estimate.items()}
    design = np.vstack([np.zeros((0, layout.size)), *(densified(each, layout.size)[0] for each in point.rows)])
    is_degenerate = any(block.degenerate[0] for block in point.blocks)
    triangle = _triangle_of([np.column_stack([design, point.residuals[0] * (np.nan if is_degenerate else 1)])])
    reduction = Reduction(triangle, float(layout.equation_count[0]), magnitude, drift)
    if reduction.is_defined() or not must_be_defined:
        return reduction
    check_inputs(layout)
    if not is_degenerate:
        raise undefined(point)
    raise NoSolutionError(
        f"{piece.place(piece.table, 0)}from here on, some row's equations do not each depend on its"
        " observations in their own way. Give other approximate values, or adjust the table in memory.",
        "undefined",
    )
