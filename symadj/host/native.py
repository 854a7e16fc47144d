"""Run a solver's procedure as compiled C."""

import ctypes
import functools
import itertools
import struct
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from symadj.emit.lanes_procedure import library_source
from symadj.host.toolchain import load_library
from symadj.lower.solver.graph import Procedure
from symadj.runtime.descent.contract import Port
from symadj.runtime.descent.frame import MOST_SIDE_BY_SIDE_ROWS, Frame, compact, in_threads
from symadj.runtime.linear.rows import Floats

Source = tuple[int, int, int]  # an address, and the strides of problems and of rows in doubles
_MOST_LANES = 8
_TASK_CELLS = 1 << 17  # rows × problems in one call, so that threads share a batch evenly


class NativeProcedure:
    """Compiled when it is first run: along rows or side by side, and for each set of ports that a batch shares."""

    longest_piece = 1 << 17

    def __init__(self, procedure: Procedure) -> None:
        self.procedure, self.signature = procedure, procedure.signature
        self._can_go_along_rows = not any(way.family and way.source for way in self.signature.ways)
        self._functions: dict[tuple[bool, ...] | None, Any] = {}
        self._lock = threading.Lock()

    def function(self, shared: tuple[bool, ...] | None) -> Any:
        """`shared` has one truth for each port. With None it works along rows."""
        with self._lock:
            if shared not in self._functions:
                ports = [port for port, is_shared in zip(self.signature.ports, shared or (), strict=False) if is_shared]
                function = load_library(functools.partial(library_source, self.procedure, ports, shared is None)).run
                function.argtypes = (ctypes.c_char_p, ctypes.c_char_p, ctypes.c_void_p)
                self._functions[shared] = function
            return self._functions[shared]

    def run(self, frame: Frame, arrays: Sequence[Floats], threads: int | None = 1) -> list[Floats]:
        count, along_rows = frame.count, self._goes_along_rows(frame)
        kept = [compact(each) for each in arrays]
        for i, array in enumerate(kept):
            if not array.flags.aligned or (along_rows and array.shape[1] > 1 and array.strides[1] != 8):
                kept[i] = array.copy()
        function = self.function(None if along_rows else tuple(len(each) == 1 and count > 1 for each in kept))
        call, shapes = self._laid_out(frame, [(each.ctypes.data, *_strides(each)) for each in kept])
        space = np.empty(sum(a * b for a, b in shapes) + _MOST_LANES)
        start = -space.ctypes.data % 64 // 8
        address, cells = space.ctypes.data + 8 * start, sum(frame.rows[each] for each in self.signature.tables)
        length = max(1, _TASK_CELLS // (cells + frame.edges[-1] ** 2 + 1))
        length = length if along_rows else _padded(length)

        def run_block(first: int) -> None:
            if function(struct.pack("2q", first, min(first + length, count)) + call, None, address):
                raise MemoryError
            if frame.after_block:
                frame.after_block(slice(first, first + length))

        in_threads(run_block, range(0, count, length), threads)
        outputs = []
        for port, shape in zip(self.signature.outputs, shapes, strict=True):
            whole = space[start : (start := start + shape[0] * shape[1])].reshape(shape)
            outputs.append(whole[:, : frame.rows[port.table]] if along_rows else whole[:, :count].T)
        return outputs

    def for_one_problem(self, frame: Frame, sources: Sequence[Source]) -> tuple[Any, bytes, dict[Port | None, int]]:
        """The function, its first argument, and where each output begins. Under None is where the last one ends.

        The sources' addresses count from the function's second argument. Its third is the room for the outputs.
        """
        call, shapes = self._laid_out(frame, sources)
        starts = itertools.accumulate((a * b for a, b in shapes), initial=0)
        function = self.function(None if self._goes_along_rows(frame) else (False,) * len(sources))
        return function, struct.pack("2q", 0, 1) + call, dict(zip((*self.signature.outputs, None), starts, strict=True))

    def _goes_along_rows(self, frame: Frame) -> bool:
        longest = max((frame.rows[each] for each in self.signature.tables), default=1)
        return self._can_go_along_rows and (frame.count == 1 or longest > MOST_SIDE_BY_SIDE_ROWS)

    def _laid_out(self, frame: Frame, sources: Sequence[Source]) -> tuple[bytes, list[tuple[int, int]]]:
        """The call's figures, as lanes.h reads them, and the shape of each output's room."""
        count, rows, outputs = frame.count, frame.rows, self.signature.outputs
        if self._goes_along_rows(frame):
            width, shapes = count, [(count, _padded(rows[each.table]) if each.table else 1) for each in outputs]
        else:  # an odd number of cache lines, or the outputs' rows would all compete for one place in the cache
            width = (_padded(count) // _MOST_LANES | 1) * _MOST_LANES
            shapes = [(rows[each.table], width) for each in outputs]
        figures = [count, width, *frame.edges, *(rows[each] for each in self.signature.tables)]
        figures += [*(each.ctypes.data for each in frame.routes), *itertools.chain(*sources)]
        return struct.pack(f"{len(figures)}q", *figures), shapes


def _strides(array: Floats) -> tuple[int, int]:
    return array.strides[0] // 8 * (len(array) > 1), array.strides[1] // 8 * (array.shape[1] > 1)


def _padded(count: int) -> int:
    return -(-count // _MOST_LANES) * _MOST_LANES
