"""Run the descent on tables that come in pieces: for the cache's sake, for threads, or from a stream."""

import functools
from collections.abc import Callable, Iterable

import numpy as np

from symadj.runtime.data.binding import Binding
from symadj.runtime.descent.contract import DONE, ITERATIONS, MARGINS, MISFIT, PVV, REDUNDANCY, Job, Port, Settings
from symadj.runtime.descent.frame import Frame, Runnable, frame_of, in_threads
from symadj.runtime.descent.generated import Ported, bound_array, setting_arrays
from symadj.runtime.linear.rows import Floats, Indices

LONGEST_WHOLE = 1 << 17  # rows
THINNING = 32  # a long fit first converges on one row in so many
_FEWEST_THINNED_ROWS = 500
_FOR_SAMPLE = Settings(last_step=0.1, tolerance=1e-2, brisk_tolerance=1e-2)
# The sample has shown that this is a minimum, and the standard errors of a long table are far below any bend.
_AFTER_SAMPLE = Settings(last_step=0.1, tolerance=1e-6, brisk_tolerance=1e-4, nudge=0)
_JOINS = {"most": np.maximum, "least": np.minimum}

ProcedureFor = Callable[[Job], Runnable | None]
# From the states, and whether this is the first pass: the totals of each piece. Those of its census come just once.
TotalsAt = Callable[[Ported, bool], Iterable[Ported]]


def descend_in_pieces(
    procedure_for: ProcedureFor, gaps: bool, binding: Binding, given: Ported, totals_at: TotalsAt
) -> Ported:
    """`binding` is one problem, of which only single values and the tables' lengths are read."""
    begin, advance = (procedure_for(Job(purpose, gaps)) for purpose in ("begin", "advance"))
    assert begin and advance
    states, totals, is_first = called(begin, binding, given), Ported(), True
    while True:
        totals |= functools.reduce(joined_totals, totals_at(given | states, is_first), Ported())
        outputs, is_first = called(advance, binding, given | states | totals), False
        if outputs.pop(DONE)[0, 0]:
            return {port: values for port, values in outputs.items() if port not in states}
        states = {port: outputs[port] for port in states}


def joined_totals(totals: Ported, more: Ported) -> Ported:
    return totals | {
        port: _JOINS.get(port.name.partition(" ")[0], np.add)(totals[port], values) if port in totals else values
        for port, values in more.items()
    }


def called(procedure: Runnable, binding: Binding, given: Ported) -> Ported:
    arrays = [given[each] if each in given else bound_array(each, binding) for each in procedure.signature.ports]
    frame = frame_of(procedure.signature, binding) or Frame(1, binding.rows, edges=(len(MARGINS),) * 3)
    return dict(zip(procedure.signature.outputs, procedure.run(frame, arrays), strict=True))


class Stretch:
    """Some rows of one table of one problem. It keeps their corrections from one pass to the next."""

    def __init__(self, procedure_for: ProcedureFor, job: Job, binding: Binding, rows: slice) -> None:
        self.table, length = job.table, len(range(binding.rows[job.table])[rows])
        self._frame, self._binding, self._rows = Frame(1, {**binding.rows, job.table: length}), binding, rows
        self._census, self._piece = (procedure_for(job._replace(purpose=each)) for each in ("census", "piece"))
        outputs = self._piece.signature.outputs if self._piece else ()
        self.corrections: Ported = {each: np.zeros((1, 1)) for each in outputs if each.table}

    def census(self, given: Ported) -> Ported:
        return self._run(self._census, given)

    def totals(self, given: Ported) -> Ported:
        outputs = self._run(self._piece, given | self.corrections)
        self.corrections = {port: outputs.pop(port) for port in self.corrections}
        return outputs

    def _run(self, procedure: Runnable | None, given: Ported) -> Ported:
        if procedure is None or not procedure.signature.outputs:
            return {}
        arrays = [given[each] if each in given else self._array(each) for each in procedure.signature.ports]
        return dict(zip(procedure.signature.outputs, procedure.run(self._frame, arrays), strict=True))

    def _array(self, port: Port) -> Floats:
        whole = bound_array(port, self._binding)
        return whole[:, self._rows] if port.table else whole


def stretches_of(
    procedure_for: ProcedureFor, gaps: bool, binding: Binding, tables: Iterable[str | None]
) -> list[Stretch]:
    return [
        Stretch(procedure_for, job, binding, slice(first, first + piece.longest_piece))
        for job in (Job("piece", gaps, table) for table in tables if table)
        if (piece := procedure_for(job))
        for first in range(0, binding.rows[job.table], piece.longest_piece)
    ]


def solved_in_pieces(
    procedure_for: ProcedureFor, gaps: bool, binding: Binding, given: Ported, threads: int | None
) -> Ported | None:
    """Each long problem of a batch by itself. None if rows share more than single unknowns, or nothing is gained."""
    whole = procedure_for(Job("solve", gaps))
    assert whole
    is_cut = max(binding.rows.values()) > LONGEST_WHOLE
    if (binding.plan.linear and not is_cut) or procedure_for(Job("advance", gaps)) is None:
        return None

    def solved(problem: Binding, known: Ported) -> Ported:
        if max(problem.rows.values()) > LONGEST_WHOLE:
            return _solved_in_stretches(procedure_for, gaps, problem, known, threads)
        return called(whole, problem, known)

    def from_a_sample(problem: int) -> Ported:
        own = {port: values[problem % len(values), None] for port, values in given.items()}
        return _from_a_sample(solved, binding.select(slice(problem, problem + 1)), own)

    first, *others = in_threads(from_a_sample, range(binding.count), 1 if is_cut else threads)
    return (
        {port: np.concatenate([first[port], *(each[port] for each in others)]) for port in first} if others else first
    )


def _solved_in_stretches(
    procedure_for: ProcedureFor, gaps: bool, binding: Binding, given: Ported, threads: int | None
) -> Ported:
    stretches = stretches_of(procedure_for, gaps, binding, binding.rows)

    def totals_at(known: Ported, is_first: bool) -> list[Ported]:
        return in_threads(
            lambda each: each.totals(known) | (each.census(known) if is_first else {}), stretches, threads
        )

    columns = descend_in_pieces(procedure_for, gaps, binding, given, totals_at)
    for port in dict.fromkeys(port for each in stretches for port in each.corrections):
        parts = [each.corrections[port] for each in stretches if each.table == port.table]
        columns[port._replace(kind="correction")] = np.concatenate(parts, axis=1)
    return columns


def _from_a_sample(solved: Callable[[Binding, Ported], Ported], binding: Binding, given: Ported) -> Ported:
    """The solution of the whole must agree with the sample's as closely as it should, or that was another minimum."""
    plan = binding.plan
    if not plan.linear and (thinned := _thinned(binding)):
        near = solved(thinned, given | setting_arrays(_FOR_SAMPLE))
        if near[ITERATIONS].item() and near[REDUNDANCY].item() > 0:
            values = {each: Port("value", each.name) for each in plan.with_role("unknown")}
            starts = {Port("start", each.name): near[port] for each, port in values.items()}
            is_curved = any(each.curved for each in plan.quantities)  # corrections lag, which the rate does not show
            settings = _AFTER_SAMPLE._replace(last_step=Settings().last_step) if is_curved else _AFTER_SAMPLE
            whole = solved(binding, given | starts | setting_arrays(settings))
            scale = (
                (near.get(MISFIT, near[PVV]).item() / near[REDUNDANCY].item()) ** 0.5 / plan.sigma0
                if plan.a_priori
                else 1
            )
            if whole[ITERATIONS].item() and all(
                abs(whole[port].item() - near[port].item())
                <= 10 * scale * near[Port("sigma", each.name)].item() * each.error_factor / each.factor
                + 1e-10 * abs(near[port].item())
                for each, port in values.items()
            ):
                return whole
    return solved(binding, given)


@functools.lru_cache(maxsize=4)
def _sampled_rows(count: int) -> Indices:
    """One from each stretch, at an irregular place in it, so that no period in the data is aliased."""
    stretches = np.arange(count // THINNING)
    return stretches * THINNING + ((stretches * stretches * 2654435761 >> 16) & (THINNING - 1))


def _thinned(binding: Binding) -> Binding | None:
    thinned = binding.select(slice(None))
    thinned.rows = dict(binding.rows)
    for table, count in binding.rows.items():
        if count >= THINNING * _FEWEST_THINNED_ROWS:
            rows = _sampled_rows(count)
            thinned.rows[table] = len(rows)
            thinned.values |= {key: each[0][rows][None] for key, each in binding.values.items() if key[1] == table}
    return thinned if thinned.rows != binding.rows else None
