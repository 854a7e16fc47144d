"""Run the descent on tables that come in pieces: for the cache's sake, for threads, or from a stream."""

import functools
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from symadj.runtime.data.binding import Binding
from symadj.runtime.descent.contract import DONE, ITERATIONS, MARGINS, PVV, REDUNDANCY, Job, Port
from symadj.runtime.descent.frame import Frame, Runnable, frame_of, in_threads
from symadj.runtime.descent.generated import Ported, bound_array
from symadj.runtime.linear.rows import Floats

THINNING = 32  # a long fit first converges on one row in so many
_FEWEST_THINNED_ROWS = 500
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
    """Each problem of a batch by itself. None if the rows share more than single unknowns."""
    if procedure_for(Job("advance", gaps)) is None:
        return None
    each_problem = []
    for problem in range(binding.count):
        own = {port: values[problem % len(values), None] for port, values in given.items()}
        each_problem.append(
            _from_a_sample(procedure_for, gaps, binding.select(slice(problem, problem + 1)), own, threads)
        )
    return (
        each_problem[0]
        if binding.count == 1
        else {p: np.concatenate([e[p] for e in each_problem]) for p in each_problem[0]}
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


def _from_a_sample(
    procedure_for: ProcedureFor, gaps: bool, binding: Binding, given: Ported, threads: int | None
) -> Ported:
    """The solution of the whole must agree with the sample's as closely as it should, or that was another minimum."""
    rough: Mapping[Port, Floats] = {Port("setting", "tolerance"): np.full((1, 1), 1e-2)}
    if not binding.plan.linear and (thinned := _thinned(binding)):
        near = _solved_in_stretches(procedure_for, gaps, thinned, {**given, **rough}, 1)
        if near[ITERATIONS][0, 0] and near[REDUNDANCY][0, 0] > 0:
            starts = {port._replace(kind="start"): values for port, values in near.items() if port.kind == "value"}
            unnudged = {Port("setting", "nudge"): np.zeros((1, 1))}
            whole = _solved_in_stretches(procedure_for, gaps, binding, given | starts | unnudged, threads)
            variance = near[PVV] / near[REDUNDANCY]
            factors = {each.name: each.factor for each in binding.plan.with_role("unknown") if each.fixed is not True}
            if whole[ITERATIONS][0, 0] and all(
                np.square((whole[Port("value", name)] - near[Port("value", name)]) * factor)
                <= 100 * variance * near[Port("cofactor", f"{name},{name}")]
                + np.square(1e-10 * factor * near[Port("value", name)])
                for name, factor in factors.items()
            ):
                return whole
    return _solved_in_stretches(procedure_for, gaps, binding, given, threads)


def _thinned(binding: Binding) -> Binding | None:
    """One row from each stretch, at an irregular place in it, so that no period in the data is aliased."""
    thinned = binding.select(slice(None))
    thinned.rows = dict(binding.rows)
    for table, count in binding.rows.items():
        if count >= THINNING * _FEWEST_THINNED_ROWS:
            stretches = np.arange(count // THINNING)
            rows = stretches * THINNING + ((stretches * stretches * 2654435761 >> 16) & (THINNING - 1))
            thinned.rows[table] = len(rows)
            thinned.values |= {key: each[0][rows][None] for key, each in binding.values.items() if key[1] == table}
    return thinned if thinned.rows != binding.rows else None
