"""The fast path, for problems whose rows share nothing but single unknowns.

A table's fused kernel takes its columns and returns a function of the unknowns, so that what no iteration changes is
computed once. That function gives the weighted rows [J r], with the observations already eliminated.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import numpy as np

from symadj.runtime.binding import Binding
from symadj.runtime.fused_descent import FAST_ITERATIONS, Lanes, Sums, Verdict
from symadj.runtime.layout import Layout
from symadj.runtime.linear import Floats
from symadj.runtime.outcome import Outcome
from symadj.runtime.plan import ROW_COUNT, Input
from symadj.runtime.start import FULL_TURN, starting_estimate

BLOCK_CELLS = 16_384  # rows × problems in one NumPy block: its temporaries stay in the cache
MOST_LANE_ROWS = 4096  # a longer problem is vectorized along its rows
TASK_ROWS = 131_072  # a long table is summed in pieces of this length, whatever the number of threads
THINNING = 32  # a long fit first converges on one row in so many

Task = TypeVar("Task")
Done = TypeVar("Done")


class FusedKernel(NamedTuple):
    """`function(*inputs)(*unknowns, *corrections)` gives (rows, equations, magnitude, drift, new corrections).

    There are corrections for the `curved` observations alone. An entry of a row is None where it is always 0.
    """

    function: Callable[..., Any]
    table: str | None
    inputs: tuple[Input, ...]
    curved: int = 0


class Piece(NamedTuple):
    """Some rows of one problem's table, with their corrections (curved, rows), which a pass updates in place."""

    kernel: FusedKernel
    columns: list[Floats]
    corrections: Floats


def is_measured(values: Floats) -> Any:
    """Where the values are not NaN: plainly True if they all are, which spares every later mask."""
    mask = values == values
    return True if mask.all() else mask


def only_where(mask: Any, values: Any, otherwise: float) -> Any:
    return values if mask is True else np.where(mask, values, otherwise)


def if_positive(test: Any, values: Any) -> Any:
    """NaN where the test value is not a positive number, so that the problem goes to the path that explains it."""
    if np.min(test) > 0 and np.max(test) < np.inf:
        return values
    return np.where((test > 0) & (test < np.inf), values, np.nan)


def in_threads(work: Callable[[Task], Done], tasks: Sequence[Task], threads: int) -> list[Done]:
    def quietly(task: Task) -> Done:
        with np.errstate(all="ignore"):
            return work(task)

    if threads == 1 or len(tasks) == 1:
        return [work(task) for task in tasks]
    with ThreadPoolExecutor(min(threads, len(tasks))) as pool:
        return list(pool.map(quietly, tasks))


class Fused:
    def __init__(self, *kernels: FusedKernel) -> None:
        self.kernels = kernels

    def solve(self, binding: Binding, threads: int) -> Outcome:
        """The problems that it leaves as not converged are for the general path."""
        unknowns = fused_start(binding)
        outcome = Outcome(binding, unknowns, np.empty((binding.count, len(unknowns), len(unknowns))))
        rows = sum(binding.rows[kernel.table] for kernel in self.kernels)
        if rows > MOST_LANE_ROWS or binding.count == 1:
            for problem in range(binding.count):
                verdict, iterations = self._long(binding, problem, unknowns[:, problem : problem + 1].copy(), threads)
                store_verdict(outcome, unknowns, np.array([problem]), verdict, iterations)
        else:
            length = self.block_length(rows)
            blocks = [slice(start, min(start + length, binding.count)) for start in range(0, binding.count, length)]
            in_threads(lambda block: self.solve_block(binding, block, unknowns, outcome), blocks, threads)
        for spec, values in zip(binding.plan.with_role("unknown"), unknowns, strict=True):
            if spec.start == "orientation":
                values[:] = np.where(np.isnan(binding.values[spec.name, None][:, 0]), values % FULL_TURN, values)
        return outcome

    def block_length(self, rows: int) -> int:
        return max(8, min(BLOCK_CELLS // rows, 4096))

    def solve_block(self, binding: Binding, block: slice, unknowns: Floats, outcome: Outcome) -> None:
        """Iterate a block of problems side by side, on arrays of shape (rows, problems)."""
        problems = np.arange(block.start, block.stop)
        lanes = Lanes(unknowns[:, block].copy())
        shapes = [(kernel.curved, binding.rows[kernel.table], len(problems)) for kernel in self.kernels]
        corrections = [np.zeros(shape) for shape in shapes]
        columns = [
            [_transposed(fused_input(binding, each)[block]) for each in kernel.inputs] for kernel in self.kernels
        ]
        functions = [kernel.function(*inputs) for kernel, inputs in zip(self.kernels, columns, strict=True)]
        running = np.ones(len(problems), bool)
        for iteration in range(1, FAST_ITERATIONS + 1):
            parts = [_summed(f, lanes.unknowns, own) for f, own in zip(functions, corrections, strict=True)]
            verdict = lanes.advance(added_sums(parts))
            store_verdict(
                outcome, unknowns, problems, verdict._replace(converged=verdict.converged & running), iteration
            )
            running &= verdict.running
            if not running.any():
                return
            if 2 * np.count_nonzero(running) < len(running):
                # Two lanes at least: NumPy sums a single column in another order, which would show in the last digit.
                kept = np.resize(np.flatnonzero(running), max(2, np.count_nonzero(running)))
                lanes.keep(kept)
                problems, running, corrections = (
                    problems[kept],
                    running[kept],
                    [each[..., kept] for each in corrections],
                )
                columns = [[each.take(kept, 1) if each.shape[1] > 1 else each for each in inputs] for inputs in columns]
                functions = [kernel.function(*inputs) for kernel, inputs in zip(self.kernels, columns, strict=True)]

    def sum_piece(self, piece: Piece, unknowns: Floats) -> Sums:
        """One pass over some rows of one problem."""
        parts = []
        for start in range(0, piece.corrections.shape[1], BLOCK_CELLS):
            rows = slice(start, start + BLOCK_CELLS)
            function = piece.kernel.function(*(each[rows] if len(each) > 1 else each[0] for each in piece.columns))
            parts.append(_summed(function, unknowns[:, 0], piece.corrections[:, rows]))
        return added_sums(parts)

    def pieces(self, binding: Binding, problem: int, thinned: bool = False) -> Iterator[Piece]:
        for kernel in self.kernels:
            columns, count = [fused_input(binding, each)[problem] for each in kernel.inputs], binding.rows[kernel.table]
            if thinned and count > THINNING * 256:
                # One row from each stretch, at an irregular place in it, so that no period in the data is aliased.
                stretches = np.arange(count // THINNING)
                rows = stretches * THINNING + (stretches * stretches * 2654435761 >> 16) % THINNING
                columns, count = [each[rows] if len(each) > 1 else each for each in columns], len(rows)
            for start in range(0, count, TASK_ROWS):
                own = [each[start : start + TASK_ROWS] if len(each) > 1 else each for each in columns]
                yield Piece(kernel, own, np.zeros((kernel.curved, min(TASK_ROWS, count - start))))

    def _long(self, binding: Binding, problem: int, start: Floats, threads: int) -> tuple[Verdict, int]:
        def passes(thinned: bool) -> Callable[[Floats], Sums]:
            pieces = list(self.pieces(binding, problem, thinned))
            return lambda unknowns: added_sums(
                in_threads(lambda piece: self.sum_piece(piece, unknowns), pieces, threads)
            )

        if len(start) and max(binding.rows.values()) > THINNING * 1024:
            rough, _ = iterate_passes(passes(thinned=True), start, roughly=True)
            if rough.running[0] or rough.converged[0]:
                verdict, iterations = iterate_passes(passes(thinned=False), rough.unknowns)
                # The two must agree as a sample does with the whole, or the sample has led to another minimum.
                moved = np.square(verdict.unknowns - rough.unknowns)[:, 0] * rough.redundancy / rough.pvv
                if verdict.converged[0] and not (moved > -100 * np.diag(rough.cofactors[..., 0])).any():
                    return verdict, iterations
        return iterate_passes(passes(thinned=False), start)


def iterate_passes(one_pass: Callable[[Floats], Sums], start: Floats, roughly: bool = False) -> tuple[Verdict, int]:
    """Iterate one problem. `roughly`, it stops while still running, once a step is below the standard errors."""
    lanes = Lanes(start)
    for iteration in itertools.count(1):
        verdict = lanes.advance(one_pass(lanes.unknowns))
        if not verdict.running[0] or (
            roughly and lanes.size[0] and verdict.size[0] * verdict.redundancy[0] < verdict.pvv[0]
        ):
            break
        if iteration == FAST_ITERATIONS:
            return verdict._replace(running=np.zeros(1, bool)), iteration
    return verdict, iteration


def fused_start(binding: Binding) -> Floats:
    """(unknowns, problems), in radians and metres."""
    specs = binding.plan.with_role("unknown")
    start = np.empty((len(specs), binding.count))
    for spec, values in zip(specs, start, strict=True):
        np.multiply(binding.values[spec.name, None][:, 0], spec.factor, out=values)
    if any(
        spec.start in ("angle", "orientation") and np.isnan(values).any()
        for spec, values in zip(specs, start, strict=True)
    ):
        length = max(1, TASK_ROWS // max(binding.rows.values()))
        for first in range(0, binding.count, length):
            estimate = starting_estimate(Layout(binding.select(slice(first, first + length)), ()))
            start[:, first : first + length] = [estimate[spec.name][:, 0] for spec in specs]
    for spec, values in zip(specs, start, strict=True):
        if spec.start == "zero":
            values[np.isnan(values)] = 0
    return start


def fused_input(binding: Binding, argument: Input) -> Floats:
    """(problems, rows or 1), in the file's units."""
    if argument.name == ROW_COUNT:
        return np.broadcast_to(float(binding.rows[argument.table]), (binding.count, 1))
    return binding.values[argument.name, argument.table]


def store_verdict(outcome: Outcome, unknowns: Floats, problems: Any, verdict: Verdict, iterations: int) -> None:
    lanes = np.flatnonzero(verdict.converged)
    if len(lanes) and outcome.cofactors is not None:
        chosen = problems[lanes]
        unknowns[:, chosen] = verdict.unknowns[:, lanes]
        outcome.cofactors[chosen] = -verdict.cofactors.transpose(2, 0, 1)[lanes]
        outcome.pvv[chosen], outcome.redundancy[chosen] = verdict.pvv[lanes], verdict.redundancy[lanes]
        outcome.iterations[chosen], outcome.converged[chosen] = iterations, True


def added_sums(parts: Iterable[Sums]) -> Sums:
    first, *others = parts
    return Sums(*(sum(values[1:], values[0]) for values in zip(first, *others, strict=True)))


def _transposed(values: Floats) -> Floats:
    """From (problems, rows) to (rows, problems). What all problems share stays one column."""
    return np.ascontiguousarray((values if values.strides[0] else values[:1]).T)


def _summed(function: Callable[..., Any], unknowns: Floats, corrections: Floats) -> Sums:
    """Arrays are (rows, problems), or (rows,) for one problem."""
    shape = corrections.shape[1:]
    rows, equations, magnitude, drift, corrected = function(*unknowns, *corrections)
    for old, new in zip(corrections, corrected, strict=True):
        old[...] = new
    normal = np.zeros((len(unknowns) + 1, len(unknowns) + 1, *(shape[1:] or (1,))))
    for row in rows:
        entries = [
            (i, e if np.shape(e) == shape else np.broadcast_to(e, shape)) for i, e in enumerate(row) if e is not None
        ]
        for (i, left), (j, right) in itertools.combinations_with_replacement(entries, 2):
            normal[i, j] += np.einsum("rp,rp->p", left, right) if len(shape) > 1 else left @ right
    for i in range(len(unknowns)):
        normal[i + 1 :, i] = normal[i, i + 1 :]
    return Sums(normal, *(_over_rows(each, shape) for each in (equations, magnitude, drift)))


def _over_rows(values: Any, shape: tuple[int, ...]) -> Floats:
    lanes = shape[1:] or (1,)
    if np.ndim(values) == 0:
        return np.full(lanes, values * shape[0])
    return np.broadcast_to(values.sum(0) * (shape[0] // len(values)), lanes)
