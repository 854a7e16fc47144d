"""The fast path, for problems whose rows share nothing but single unknowns. It splits the work, and runs it."""

import functools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from symadj.runtime.careful.layout import Layout
from symadj.runtime.careful.start import FULL_TURN, starting_estimate
from symadj.runtime.data.binding import Binding
from symadj.runtime.data.plan import ROW_COUNT, Input
from symadj.runtime.descent.fused_descent import (
    FAST_ITERATIONS,
    Finished,
    Lanes,
    Sums,
    added_sums,
    iterate_passes,
    iterate_roughly,
)
from symadj.runtime.descent.fused_rows import FusedKernel, summed_rows
from symadj.runtime.linear.rows import Floats, Indices
from symadj.runtime.results.outcome import Outcome

BLOCK_CELLS = 64_000  # rows × problems in one NumPy block of a batch
BLOCK_ROWS = 25_000  # of a long table in one NumPy call, so that its temporaries stay in the cache
MOST_LANE_ROWS = 4096  # a longer problem is vectorized along its rows
PIECE_ROWS = 131_072  # a long table is summed in pieces of this length, whatever the number of threads
THINNING = 32  # a long fit first converges on one row in so many

Task = TypeVar("Task")
Done = TypeVar("Done")
Pass = Callable[[Floats], Sums]  # from unknowns of shape (unknowns, 1); it keeps the corrections between calls


def in_threads(work: Callable[[Task], Done], tasks: Sequence[Task], threads: int) -> list[Done]:
    def prepared(task: Task) -> Done:
        # With its usual buffer, NumPy copies the short rows of a broadcast operand, at ten times the cost.
        buffer = np.setbufsize(256)
        try:
            with np.errstate(all="ignore"):
                return work(task)
        finally:
            np.setbufsize(buffer)

    if threads == 1 or len(tasks) < 2:
        return [prepared(task) for task in tasks]
    return list(_thread_pool(threads, os.getpid()).map(prepared, tasks))


@functools.cache
def _thread_pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Kept, since a new thread takes longer than a pass to find a free core. A forked process needs its own."""
    return ThreadPoolExecutor(threads, "symadj")


class Fused:
    def __init__(self, *kernels: FusedKernel) -> None:
        self.kernels = kernels

    def solve(self, binding: Binding, threads: int) -> Outcome:
        """The problems that it leaves as not converged are for the general path."""
        outcome = Outcome(binding, fused_start(binding))
        rows = sum(binding.rows[kernel.table] for kernel in self.kernels)
        if rows > MOST_LANE_ROWS or binding.count == 1:
            for problem in range(binding.count):
                finished, iterations = self._long(binding, problem, outcome.unknowns[:, [problem]], threads)
                store_finished(outcome, np.array([problem]), finished, iterations)
        else:
            length = self.block_length(rows)
            blocks = [slice(start, min(start + length, binding.count)) for start in range(0, binding.count, length)]
            in_threads(self.block_solver(binding, outcome), blocks, threads)
        turn_orientations(binding, outcome)
        return outcome

    def block_length(self, rows: int) -> int:
        return max(32, min(BLOCK_CELLS // rows, 8000))

    def block_solver(self, binding: Binding, outcome: Outcome) -> Callable[[slice], None]:
        """A function that iterates a block of problems side by side, on arrays of shape (rows, problems)."""

        def solve_block(block: slice) -> None:
            problems = _at_least_two(np.arange(block.start, block.stop))
            chosen = block if len(problems) == block.stop - block.start else problems
            lanes = Lanes(outcome.unknowns.take(problems, 1))
            columns = [[_transposed(fused_input(binding, each)[chosen]) for each in k.inputs] for k in self.kernels]
            errors = [[np.zeros((1, 1))] * kernel.curved for kernel in self.kernels]
            functions = [kernel.function(*inputs) for kernel, inputs in zip(self.kernels, columns, strict=True)]
            for iteration in range(1, FAST_ITERATIONS + 1):
                shapes = ((binding.rows[kernel.table], len(problems)) for kernel in self.kernels)
                sums = added_sums(map(summed_rows, functions, [lanes.unknowns] * len(functions), errors, shapes))
                store_finished(outcome, problems, lanes.advance(sums), iteration)
                kept = np.flatnonzero(lanes.running)
                if not len(kept):
                    break
                if 2 * len(kept) < len(problems):
                    kept = _at_least_two(kept)
                    lanes.keep(kept)
                    problems, columns, errors = problems[kept], _of_lanes(columns, kept), _of_lanes(errors, kept)
                    functions = [kernel.function(*inputs) for kernel, inputs in zip(self.kernels, columns, strict=True)]

        return solve_block

    def piece_pass(self, kernel: FusedKernel, columns: list[Floats], rows: int) -> Pass:
        """The pass over some rows of one problem. A column has that many rows, or one value for all."""
        blocks = []
        for start in range(0, rows, BLOCK_ROWS):
            inputs = [each[start : start + BLOCK_ROWS] if len(each) > 1 else each[0] for each in columns]
            prepare: Callable[[], Any] = functools.partial(kernel.function, *inputs)
            # What is the same in each pass is kept only beside corrections, which take that much memory anyway.
            prepare = functools.cache(prepare) if kernel.curved else prepare
            blocks.append((prepare, [0.0] * kernel.curved, (min(BLOCK_ROWS, rows - start),)))
        return lambda unknowns: added_sums(
            summed_rows(prepare(), unknowns[:, 0], errors, shape) for prepare, errors, shape in blocks
        )

    def alone(self, start: Floats) -> Lanes:
        """The iteration of one problem, from unknowns of shape (unknowns, 1)."""
        return Lanes(start)

    def whole_pass(self, binding: Binding, problem: int, threads: int, thinned: bool = False) -> Pass:
        pieces = list(self._pieces(binding, problem, thinned))
        threads = threads if sum(binding.rows.values()) > PIECE_ROWS * (THINNING if thinned else 1) else 1
        return lambda unknowns: added_sums(in_threads(lambda piece: piece(unknowns), pieces, threads))

    def _pieces(self, binding: Binding, problem: int, thinned: bool) -> Iterator[Pass]:
        for kernel in self.kernels:
            columns, count = [fused_input(binding, each)[problem] for each in kernel.inputs], binding.rows[kernel.table]
            if thinned and count > THINNING * 256:
                # One row from each stretch, at an irregular place in it, so that no period in the data is aliased.
                stretches = np.arange(count // THINNING)
                rows = stretches * THINNING + ((stretches * stretches * 2654435761 >> 16) & (THINNING - 1))
                columns, count = [each[rows] if len(each) > 1 else each for each in columns], len(rows)
            for start in range(0, count, PIECE_ROWS):
                own = [each[start : start + PIECE_ROWS] if len(each) > 1 else each for each in columns]
                yield self.piece_pass(kernel, own, min(PIECE_ROWS, count - start))

    def _long(self, binding: Binding, problem: int, start: Floats, threads: int) -> tuple[Finished | None, int]:
        is_long = len(start) and max(binding.rows.values()) > THINNING * 1024
        if is_long and (
            rough := iterate_roughly(self.whole_pass(binding, problem, threads, thinned=True), self.alone(start))
        ):
            near, variance = rough
            finished, iterations = iterate_passes(self.whole_pass(binding, problem, threads), self.alone(near))
            # The two must agree as a sample does with the whole, or the sample has led to another minimum.
            if finished:
                sampling = THINNING * variance * np.diag(finished.cofactors[..., 0])
                if (np.square(finished.unknowns - near)[:, 0] <= 100 * sampling + 1e-20 * near[:, 0] ** 2).all():
                    return finished, iterations
        return iterate_passes(self.whole_pass(binding, problem, threads), self.alone(start))


def fused_start(binding: Binding) -> Floats:
    """(unknowns, problems), in radians and metres."""
    specs = binding.plan.with_role("unknown")
    start = np.empty((len(specs), binding.count))
    has_blank_angle = False
    for spec, values in zip(specs, start, strict=True):
        np.multiply(binding.values[spec.name, None][:, 0], spec.factor, out=values)
        if spec.start == "zero":
            values[np.isnan(values)] = 0
        elif spec.start != "refused":
            has_blank_angle |= bool(np.isnan(values).any())
    length = max(1, PIECE_ROWS // max(binding.rows.values()))
    for first in range(0, binding.count * has_blank_angle, length):
        estimate = starting_estimate(Layout(binding.select(slice(first, first + length)), ()))
        start[:, first : first + length] = [estimate[spec.name][:, 0] for spec in specs]
    return start


def turn_orientations(binding: Binding, outcome: Outcome) -> None:
    for spec, values in zip(binding.plan.with_role("unknown"), outcome.unknowns, strict=True):
        if spec.start == "orientation":
            values[:] = np.where(np.isnan(binding.values[spec.name, None][:, 0]), values % FULL_TURN, values)


def fused_input(binding: Binding, argument: Input) -> Floats:
    """(problems, rows or 1), in the file's units."""
    if argument.name == ROW_COUNT:
        return np.broadcast_to(float(binding.rows[argument.table]), (binding.count, 1))
    return binding.values[argument.name, argument.table]


def store_finished(outcome: Outcome, problems: Indices, finished: Finished | None, iterations: int) -> None:
    if not finished or outcome.cofactors is None:
        return
    rows = (*outcome.unknowns, *outcome.cofactors.reshape(-1, len(outcome.pvv)), outcome.pvv, outcome.redundancy)
    figures = (*finished.unknowns, *(each for row in finished.cofactors for each in row), *finished[3:])
    chosen, is_mask = problems[finished.lanes], finished.lanes.dtype == bool
    is_stretch = is_mask and problems[-1] - problems[0] + 1 == len(problems)
    for row, values in zip(rows, figures, strict=True):
        if is_stretch:  # several times quicker than picking and scattering
            np.copyto(row[problems[0] : problems[-1] + 1], values, "unsafe", finished.lanes)
        else:
            row[chosen] = values[finished.lanes] if is_mask else values
    outcome.iterations[chosen], outcome.converged[chosen] = iterations, True


def _at_least_two(lanes: Indices) -> Indices:
    """NumPy sums a single column in another order, and a problem's last digits must not depend on its neighbours."""
    return lanes if len(lanes) > 1 else lanes.repeat(2)


def _of_lanes(arrays: list[list[Floats]], lanes: Indices) -> list[list[Floats]]:
    return [[each.take(lanes, 1) if np.shape(each)[1:] > (1,) else each for each in own] for own in arrays]


def _transposed(values: Floats) -> Floats:
    """From (problems, rows) to (rows, problems). What all problems share stays one column."""
    return np.ascontiguousarray((values if values.strides[0] else values[:1]).T)
