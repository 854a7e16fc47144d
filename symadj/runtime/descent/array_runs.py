"""Run a procedure that was printed for NumPy, on blocks of problems that fit into the cache."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from symadj.runtime.descent.array_operations import KeyedRows, TableRows, collapsed
from symadj.runtime.descent.contract import Signature
from symadj.runtime.descent.frame import MOST_SIDE_BY_SIDE_ROWS, Frame, compact, in_threads
from symadj.runtime.linear.rows import Floats

BLOCK_CELLS = 100_000  # rows × problems
MOST_BLOCK_PROBLEMS = 24_000
UNTURNED_BLOCK_CELLS = 400_000
_FEWEST_UNTURNED_ROWS, _TURNED_CELLS = 16, 24_000


class ArrayProcedure:
    """`function` takes the tables, the ways, the dense matrix and the ports, and returns the outputs.

    One that iterates returns a pass and the states' starts. The pass takes the states, and returns a function that
    gives the outputs, and the next states followed by whether it is done.
    """

    longest_piece = 1 << 15

    def __init__(self, function: Callable[..., Any], signature: Signature, matrix: Any = None) -> None:
        self.signature, self._function, self._matrix = signature, function, matrix

    def run(self, frame: Frame, arrays: Sequence[Floats], threads: int | None = 1) -> list[Floats]:
        signature, count = self.signature, frame.count
        rows = max([1, frame.edges[-1] ** 2 // 4, *(frame.rows[each] for each in signature.tables)])
        arrays = [compact(each) for each in arrays]
        if count == 1:
            results = self._alone(frame, arrays, 0)
            return [
                _as_result(each, frame.rows[port.table]) for port, each in zip(signature.outputs, results, strict=True)
            ]
        outputs = [np.empty((frame.rows[port.table], count)) for port in signature.outputs]
        # One step against a shared design is products of matrices, which take the caller's order of axes as it is.
        shares_design = any(len(each) == 1 < each.shape[1] for each in arrays)
        is_left = shares_design and not (signature.iterates or signature.ways) and rows >= _FEWEST_UNTURNED_ROWS
        laid_out: Any = np.transpose if is_left else _turned
        cells = UNTURNED_BLOCK_CELLS if is_left else BLOCK_CELLS
        length = 1 if rows > MOST_SIDE_BY_SIDE_ROWS else min(max(16, cells // rows), MOST_BLOCK_PROBLEMS)
        context = self._context(frame, 2)

        def run_block(first: int) -> None:
            block = slice(first, first + length)
            if length == 1:
                for output, result in zip(outputs, self._alone(frame, arrays, first), strict=True):
                    output[:, first] = result
                return
            # NumPy sums a single column in another order, and a problem's last digits must not depend on its place.
            problems = block if first + 1 < count else [first, first]
            columns = [laid_out(each[problems] if len(each) > 1 else each) for each in arrays]
            values = [
                _in_rows(each, frame.rows[port.table]) if port.table else each[0] if each.size > 1 else each[0, 0]
                for port, each in zip(signature.ports, columns, strict=True)
            ]
            # With its usual buffer, NumPy copies the short rows of a broadcast operand, at ten times the cost.
            buffer = np.setbufsize(256)
            try:
                for output, result in zip(outputs, self._results(context, values), strict=True):
                    output[:, block] = result if first + 1 < count else np.atleast_1d(result)[..., :1]
            finally:
                np.setbufsize(buffer)
            if frame.after_block:
                frame.after_block(block)

        in_threads(run_block, range(0, count, length), threads)
        return [each.T for each in outputs]

    def _context(self, frame: Frame, axes: int) -> list[Any]:
        tables: dict[str | None, TableRows] = {
            each: TableRows(frame.rows[each], axes) for each in self.signature.tables
        }
        ways = [
            KeyedRows(route, tables.get(way.source), tables.get(way.lookup.table) if way.lookup else None)
            for way, route in zip(self.signature.ways, frame.routes, strict=True)
        ]
        return [*tables.values(), *ways, self._matrix and self._matrix(frame.edges, axes)]

    def _alone(self, frame: Frame, arrays: Sequence[Floats], problem: int) -> list[Any]:
        values = [each[problem % len(each), 0 if each.shape[1] == 1 else slice(None)] for each in arrays]
        return self._results(self._context(frame, 1), values)

    def _results(self, context: list[Any], values: list[Any], states: list[Any] | None = None) -> list[Any]:
        if not self.signature.iterates:
            return self._function(*context, *values)
        one_pass, starts = self._function(*context, *values)
        states = states or [np.float64(each) if type(each) is float else each for each in starts]
        while True:
            results, (*following, done) = one_pass(*states)
            if (done := collapsed(done)) is np.True_:
                return results()
            if done is np.False_:
                states = following
            elif 3 * len(running := np.flatnonzero(~done)) > 2 * len(done) or len(done) < 64:
                finished = np.flatnonzero(done)
                states = [_kept_for(finished, *both, len(done)) for both in zip(states, following, strict=True)]
            else:  # those that are left go on by themselves
                running = running if len(running) > 1 else running.repeat(2)
                rest = self._results(context, *(_of_problems(each, running) for each in (values, following)))
                return [_merged(own, more, running, len(done)) for own, more in zip(results(), rest, strict=True)]


def _turned(block: Floats) -> Floats:
    """With the problems last in memory too. Part by part, so that each is read from memory only once."""
    if block.T.flags.c_contiguous:
        return block.T
    turned, length = np.empty(block.shape[::-1]), max(8, _TURNED_CELLS // block.shape[1])
    for first in range(0, len(block), length):
        turned[:, first : first + length] = block[first : first + length].T
    return turned


def _kept_for(problems: Any, old: Any, new: Any, count: int) -> Any:
    """The new state, but for those problems the old one."""
    return new if new is old else _merged(new, _of_problems([old], problems)[0], problems, count)


def _in_rows(column: Floats, rows: int) -> Floats:
    return column if len(column) == rows else np.broadcast_to(column, (rows, column.shape[1]))


def _as_result(result: Any, rows: int) -> Floats:
    """In memory of its own."""
    if isinstance(result, np.ndarray) and result.base is None and result.size == rows:
        return result.reshape(1, rows)
    filled = np.empty((1, rows))
    filled[0] = result
    return filled


def _of_problems(values: list[Any], problems: Any) -> list[Any]:
    return [each.take(problems, -1) if np.shape(each)[-1:] > (1,) else each for each in values]


def _merged(own: Any, more: Any, problems: Any, count: int) -> Floats:
    merged = np.empty((*max(np.shape(own)[:-1], np.shape(more)[:-1]), count))
    merged[...] = own
    merged[..., problems] = more
    return merged
