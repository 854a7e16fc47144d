"""What a procedure needs to know of one call beside its numbers: the tables' lengths, and where keys lead."""

import functools
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from symadj.runtime.data.binding import Binding
from symadj.runtime.descent.contract import (
    FIRST_OF_PAIR,
    MARGINS,
    NOWHERE,
    PAIRS_OF,
    SECOND_OF_PAIR,
    Signature,
    Way,
    from_pairs,
)
from symadj.runtime.linear.rows import Floats, Indices

MOST_SIDE_BY_SIDE_ROWS = 4096  # longer problems are taken one at a time, and vectorized along their rows
MOST_DENSE_VARIABLES = 120
MOST_DENSE_ROWS = 100_000

Task = TypeVar("Task")
Done = TypeVar("Done")
AfterBlock = Callable[[slice], None] | None  # told of some problems while their inputs are still in the cache


class Frame(NamedTuple):
    """`routes` follow the signature's ways. `edges` are where the dense matrix's soft, unknown and hard places end."""

    count: int  # type: ignore[assignment]
    rows: Mapping[str | None, int]
    routes: Sequence[Indices] = ()
    edges: tuple[int, ...] = (0, 0, 0)
    after_block: AfterBlock = None


class Runnable(Protocol):
    """A procedure in some back end. A long table is best worked on `longest_piece` rows at a time."""

    signature: Signature
    longest_piece: int

    def run(self, frame: Frame, arrays: Sequence[Floats], threads: int | None = 1) -> list[Floats]:
        """From one array for each port, one of shape (problems, rows) for each output."""


def frame_of(signature: Signature, binding: Binding) -> Frame | None:
    """None if a key is blank, or the dense matrix would be too large."""
    if not signature.ways:
        return Frame(binding.count, binding.rows)
    rows, places, edges = dict(binding.rows), {name: np.array([i]) for i, name in enumerate(MARGINS)}, [len(MARGINS)]
    for kind in ("soft", "unknown", "hard"):
        edges.append(edges[-1])
        for family in (each for each in signature.dense if each.kind == kind):
            free = ~binding.fixed[family.name] if kind == "unknown" else np.ones(rows[family.table], bool)
            places[family.name] = np.where(free, edges[-1] + free.cumsum() - 1, places[NOWHERE])
            edges[-1] += int(free.sum())
    if edges[-1] - edges[0] > MOST_DENSE_VARIABLES:
        return None
    for table in (each for each in signature.tables if each.startswith(PAIRS_OF)):
        rows[table] = rows.get(table.removeprefix(PAIRS_OF), edges[2] - edges[1]) ** 2

    def route(way: Way) -> Indices:
        side, lookup = from_pairs(way.lookup)
        of_unknowns = way.family in (FIRST_OF_PAIR, SECOND_OF_PAIR)
        if side or of_unknowns:
            pairs = rows[way.source]
            found = np.divmod(np.arange(pairs), round(pairs**0.5))[(side or way.family) == SECOND_OF_PAIR]
            if of_unknowns:
                return found + edges[1]
            found = binding.routes[lookup][found] if lookup else found
        else:
            found = binding.routes[lookup] if lookup else np.arange(len(places[way.family]))
        found = np.maximum(found, 0) if lookup in binding.partial else found  # those rows are masked
        return np.broadcast_to(places[way.family][found], rows[way.source]) if way.family else found

    if any(way.family and not 0 < rows[way.source] <= MOST_DENSE_ROWS for way in signature.ways):
        return None
    if binding.partial and (binding.partial.keys() - binding.loose) & {from_pairs(e.lookup)[1] for e in signature.ways}:
        return None
    routes = [np.ascontiguousarray(route(each), np.intp) for each in signature.ways]
    return Frame(binding.count, rows, routes, tuple(edges[1:]))


def compact(array: Floats) -> Floats:
    """Without the repetitions that broadcasting has made."""
    problem_stride, row_stride = array.strides
    return (
        array if problem_stride and row_stride else array[: None if problem_stride else 1, : None if row_stride else 1]
    )


def in_threads(work: Callable[[Task], Done], tasks: Sequence[Task], threads: int | None) -> list[Done]:
    """With None, on as many threads as the process may use."""

    def quietly(task: Task) -> Done:
        with np.errstate(all="ignore"):
            return work(task)

    if len(tasks) > 1 and not threads:
        threads = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if len(tasks) < 2 or (threads or 1) == 1:
        return [work(task) for task in tasks]
    return list(_thread_pool(threads, os.getpid()).map(quietly, tasks))


@functools.cache
def _thread_pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Kept, since a new thread takes longer than a pass to find a free core. A forked process needs its own."""
    return ThreadPoolExecutor(threads, "symadj")
