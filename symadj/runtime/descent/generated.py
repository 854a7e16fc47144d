"""Drive a problem's generated solver: choose its procedures, and hand them their arrays."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from symadj.runtime.careful.layout import Layout
from symadj.runtime.careful.start import FULL_TURN, starting_estimate
from symadj.runtime.data.binding import Binding
from symadj.runtime.descent.contract import ITERATIONS, Job, Port, Settings, membership
from symadj.runtime.descent.frame import AfterBlock, Runnable, frame_of
from symadj.runtime.linear.rows import Floats, Indices

Ported = dict[Port, Floats]
# One small problem costs the careful solver little, so it is held to more digits. A long one has tiny standard errors.
ONE_PROBLEM, MANY_PROBLEMS, LONG_PROBLEM = (
    Settings(last_step=1e-8, tolerance=1e-11, brisk_tolerance=1e-11, inflation=1e5),
    Settings(),
    Settings(tolerance=1e-6),
)
FEWEST_LONG_ROWS = 30_000
_START_CELLS = 1 << 17  # of the problems whose angles get their starts at a time


class Found(NamedTuple):
    """The outputs for all problems, and which problems needed the procedure that allows for gaps."""

    columns: Ported
    gapped: Indices = np.zeros(0, np.intp)


class GeneratedSolver:
    """`procedure_for` gives None for a job that is left to the careful solver.

    Where allowing for gaps costs time, `tries_without_gaps`. `in_pieces` solves a long problem piece by piece.
    """

    def __init__(
        self, procedure_for: Callable[[Job], Runnable | None], in_pieces: Any = None, tries_without_gaps: bool = False
    ) -> None:
        self.procedure_for, self._in_pieces = procedure_for, in_pieces
        self.first_job = Job("solve", gaps=not tries_without_gaps)

    def solve(
        self, binding: Binding, threads: int | None, settings: Settings | None = None, after_block: AfterBlock = None
    ) -> Found | None:
        """The problems that it gives 0 iterations are for the careful solver. With None, all are."""
        first = self.procedure_for(self.first_job)
        if first is None or not binding.count or frame_of(first.signature, binding) is None:
            return None
        is_long = max(binding.rows.values()) >= FEWEST_LONG_ROWS
        settings = settings or (LONG_PROBLEM if is_long else MANY_PROBLEMS if binding.count > 1 else ONE_PROBLEM)
        columns = self._attempt(self.first_job, binding, threads, settings, after_block)
        if columns is None or columns[ITERATIONS].min() > 0:
            return None if columns is None else Found(columns)
        again = np.flatnonzero(columns[ITERATIONS][:, 0] == 0)
        if first.signature.iterates or not binding.fixed:  # nothing but gaps can be mended
            again = again[(_has_gaps(binding.select(again)) | _may_have_lone_rows(binding)) & (not self.first_job.gaps)]
        job = Job("solve" if first.signature.iterates or not binding.fixed else "refine")
        if not len(again) or (more := self._attempt(job, binding.select(again), threads, settings)) is None:
            return Found(columns)
        for port, values in columns.items():
            values[again] = more[port]
        return Found(columns, again)

    def results(self, purpose: str, binding: Binding, found: Found, threads: int | None, more: Ported) -> Ported | None:
        """Those of a solution that was found. Their `ITERATIONS` are 0 where they are not to be trusted."""
        columns = self._run(self.first_job._replace(purpose=purpose), binding, found.columns | more, threads)
        gapped = found.gapped
        if columns and _may_have_lone_rows(binding):
            gapped = np.union1d(gapped, np.flatnonzero(columns[ITERATIONS][:, 0] == 0))
        if columns and len(gapped) and not self.first_job.gaps:
            own = {port: values[gapped] for port, values in found.columns.items()}
            if not (mended := self._run(Job(purpose), binding.select(gapped), own | more, threads)):
                return None
            for port, values in columns.items():
                values[gapped] = mended[port]
        return columns

    def _attempt(
        self, job: Job, binding: Binding, threads: int | None, settings: Settings, after_block: AfterBlock = None
    ) -> Ported | None:
        given, columns = setting_arrays(settings) | angle_starts(binding), None
        is_long = max(binding.rows.values()) >= FEWEST_LONG_ROWS and binding.fixed
        if is_long and self._in_pieces and self.procedure_for(job):
            columns = self._in_pieces(self.procedure_for, job.gaps, binding, given, threads)
        columns = columns or self._run(job, binding, given, threads, after_block)
        return columns and within_turns(binding, columns)

    def _run(
        self, job: Job, binding: Binding, given: Ported, threads: int | None, after_block: AfterBlock = None
    ) -> Ported | None:
        procedure = self.procedure_for(job)
        if procedure is None or (frame := frame_of(procedure.signature, binding)) is None:
            return None
        arrays = [given[each] if each in given else bound_array(each, binding) for each in procedure.signature.ports]
        return dict(
            zip(
                procedure.signature.outputs,
                procedure.run(frame._replace(after_block=after_block), arrays, threads),
                strict=True,
            )
        )


def bound_array(port: Port, binding: Binding) -> Floats:
    if port.kind in ("input", "start"):
        return binding.values[port.name, port.table]
    if port.kind == "length":
        return np.full((1, 1), float(binding.length(port.name)))
    if port.kind == "member":
        return next((marks for each, marks in binding.partial.items() if membership(each) == port), np.ones((1, 1)))
    if port.kind == "precision":
        spec = binding.plan.estimated()[port.name]
        rows = binding.rows[spec.table]
        return _precision(spec.covariance) if len(spec.covariance) == rows else np.full((1, rows * rows), np.nan)
    flags: Mapping[str, Any] = {"fixed": binding.fixed, "datum": binding.datum}.get(port.kind, {})
    return flags[port.name][None] * 1.0 if flags else np.zeros((1, 1))


@functools.lru_cache(maxsize=8)
def _precision(covariance: tuple[tuple[float, ...], ...]) -> Floats:
    try:
        root = np.linalg.inv(np.linalg.cholesky(covariance))
    except np.linalg.LinAlgError:
        return np.full((1, len(covariance) ** 2), np.nan)
    return (root.T @ root).reshape(1, -1)


@functools.cache
def setting_arrays(settings: Settings) -> Ported:
    return {Port("setting", name): np.full((1, 1), value) for name, value in settings._asdict().items()}


def angle_starts(binding: Binding) -> Ported:
    """For the angles that were given none."""
    if not any(np.isnan(binding.values[e.name, e.table]).any() for e in binding.plan.quantities if e.starts_as_angle):
        return {}
    angles = [each for each in binding.plan.quantities if each.starts_as_angle]
    length = max(1, _START_CELLS // max(binding.rows.values()))
    parts = [
        starting_estimate(Layout(binding.select(slice(i, i + length)), ())) for i in range(0, binding.count, length)
    ]
    starts = {each: np.concatenate([part[each.name] for part in parts]) / each.factor for each in angles}
    return {Port("start", each.name, each.table): values for each, values in starts.items()}


def within_turns(binding: Binding, columns: Ported) -> Ported:
    """An orientation that was given no value is shown within one turn."""
    for spec in (each for each in binding.plan.quantities if each.is_orientation):
        values = columns[Port("value", spec.name, spec.table)]
        np.remainder(values, FULL_TURN / spec.factor, out=values, where=np.isnan(binding.values[spec.name, spec.table]))
    return columns


def _may_have_lone_rows(binding: Binding) -> bool:
    """A group of one row leaves it a cofactor of 0, which only the procedure that allows for gaps trusts."""
    return any(each.by for each in binding.plan.aggregates)


def _has_gaps(binding: Binding) -> Any:
    observed = (binding.values[each.name, each.table] for each in binding.plan.with_role("observation"))
    return np.any([np.zeros(binding.count, bool), *(np.isnan(each).any(1) for each in observed)], axis=0)
