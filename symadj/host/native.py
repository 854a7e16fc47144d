"""Run a solver's procedure as compiled C."""

import ctypes
import functools
import struct
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from symadj.emit.lanes_procedure import library_source
from symadj.host.toolchain import load_library
from symadj.lower.solver.graph import Procedure
from symadj.runtime.descent.frame import MOST_SIDE_BY_SIDE_ROWS, Frame, compact, in_threads
from symadj.runtime.linear.rows import Floats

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
        signature, count = self.signature, frame.count
        rows = [frame.rows[each] for each in signature.tables]
        along_rows = self._can_go_along_rows and (count == 1 or max(rows, default=1) > MOST_SIDE_BY_SIDE_ROWS)
        figures, kept = [*frame.edges, *rows, *(each.ctypes.data for each in frame.routes)], []
        for array in map(compact, arrays):
            if not array.flags.aligned or (along_rows and array.shape[1] > 1 and array.strides[1] != 8):
                array = array.copy()
            kept.append(array)
            figures += (
                array.ctypes.data,
                array.strides[0] // 8 * (len(array) > 1),
                array.strides[1] // 8 * (array.shape[1] > 1),
            )
        is_shared = tuple(len(each) == 1 and count > 1 for each in kept)
        function = self.function(None if along_rows else is_shared)
        # An odd number of cache lines, or the rows of the outputs would all compete for the same place in the cache.
        width = count if along_rows else (_padded(count) // _MOST_LANES | 1) * _MOST_LANES
        shapes = [
            (count, _padded(frame.rows[each.table]) if each.table else 1)
            if along_rows
            else (frame.rows[each.table], width)
            for each in signature.outputs
        ]
        space = np.empty(sum(a * b for a, b in shapes) + _MOST_LANES)
        start = -space.ctypes.data % 64 // 8
        address, call = space.ctypes.data + 8 * start, struct.pack(f"{len(figures) + 2}q", count, width, *figures)
        length = max(1, _TASK_CELLS // (sum(rows) + frame.edges[-1] ** 2 + 1))
        length = count if threads == 1 else length if along_rows else _padded(length)

        def run_block(first: int) -> None:
            if function(struct.pack("2q", first, min(first + length, count)) + call, None, address):
                raise MemoryError

        in_threads(run_block, range(0, count, length), threads)
        outputs = []
        for port, shape in zip(signature.outputs, shapes, strict=True):
            whole = space[start : (start := start + shape[0] * shape[1])].reshape(shape)
            outputs.append(whole[:, : frame.rows[port.table]] if along_rows else whole[:, :count].T)
        return outputs


def _padded(count: int) -> int:
    return -(-count // _MOST_LANES) * _MOST_LANES
