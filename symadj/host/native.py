"""Put the kernels of a compiled library in the place of a plan's NumPy ones."""

import ctypes
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from symadj.emit.c import C, library_source
from symadj.emit.statements import routine_names
from symadj.host.toolchain import load_library
from symadj.lower.routines import Program, Routine
from symadj.runtime.data.binding import Binding
from symadj.runtime.data.plan import Kernel, Plan
from symadj.runtime.descent.fused import Fused, Pass, fused_input
from symadj.runtime.descent.fused_descent import Finished, Lanes, Sums
from symadj.runtime.descent.fused_rows import FusedKernel
from symadj.runtime.linear.rows import Floats
from symadj.runtime.results.outcome import Outcome

_LANES = 16
_TASK_CELLS = 1 << 17  # rows × problems in one call, so that threads share a batch evenly


def native_plan(program: Program, plan: Plan) -> Plan:
    """`plan` is the program's plan with NumPy kernels."""
    library = load_library(lambda vectorized: library_source(program, vectorized))
    names = routine_names(program.routines + program.fused, C)

    def native(kernel: Kernel) -> Kernel:
        assert isinstance(kernel.function, Routine)
        return kernel._replace(function=_Elementwise(library[names[kernel.function]], len(kernel.function.results)))

    return plan._replace(
        weights=tuple(map(native, program.plan.weights)),
        equations=tuple(map(native, program.plan.equations)),
        functions=tuple(map(native, program.plan.functions)),
        aggregates=tuple(each._replace(kernel=native(each.kernel)) for each in program.plan.aggregates),
        fused=plan.fused and _NativeFused(library, *plan.fused.kernels),
    )


def _pointer(array: Any) -> ctypes.c_void_p:
    return ctypes.c_void_p(array.ctypes.data)


class _Elementwise:
    def __init__(self, function: Any, results: int) -> None:
        self._function, self._results = function, results

    def __call__(self, *inputs: Floats) -> Floats:
        arrays = [np.require(each, np.float64, ["C", "A"]) for each in np.broadcast_arrays(*inputs)]
        results = np.empty((self._results, *(arrays[0].shape if arrays else (1, 1))))
        pointers = np.array([each.ctypes.data for each in arrays], np.uintp)
        self._function(ctypes.c_int64(results[0].size), _pointer(pointers), _pointer(results))
        return results


class _Column(ctypes.Structure):
    _fields_ = (("values", ctypes.c_void_p), ("problem_stride", ctypes.c_int64), ("row_stride", ctypes.c_int64))


class _Results(ctypes.Structure):
    _fields_ = (
        ("problems", ctypes.c_int64),
        *(
            (name, ctypes.c_void_p)
            for name in ("unknowns", "cofactors", "pvv", "redundancy", "iterations", "converged")
        ),
    )


def _columns(arrays: Iterable[Floats]) -> Any:
    """Arrays of shape (problems, rows) as C sees them. The result keeps alive any copy that alignment called for."""
    aligned = [each if each.flags.aligned else each.copy() for each in arrays]
    columns = (_Column * len(aligned))(
        *[_Column(a.ctypes.data, a.strides[0] // 8, a.strides[1] // 8 * (a.shape[1] > 1)) for a in aligned]
    )
    columns.arrays = aligned  # type: ignore[attr-defined]
    return columns


class _NativeLanes(Lanes):
    """One problem's steps in C, since in NumPy they would take as long as the passes over 100,000 rows."""

    def __init__(self, library: ctypes.CDLL, start: Floats) -> None:
        self._library, self._iteration, self.unknowns = library, 0, start
        self._space = _on_cache_line(np.zeros(library.alone_size() + 8))
        self._state = np.zeros(len(start) * (len(start) + 1) + 6)
        self._state[: len(start)] = start[:, 0]
        self._pointers = _pointer(self._space), _pointer(self._state)
        self.size = np.zeros(1)

    def advance(self, sums: Sums) -> Finished | None:
        k, (space, state) = len(self.unknowns), self._pointers
        self._iteration += 1
        totals = np.concatenate([*sums, np.zeros(k + 1)], axis=None)
        self._library.advance_alone(space, _pointer(totals), ctypes.c_int64(self._iteration), state)
        figures = self._state.copy()[:, None]
        self.unknowns = figures[:k]
        pvv, redundancy, self.cost, self.size, running, converged = figures[-6:]
        self.running = running > 0
        cofactors = figures[k:-6].reshape(k, k, 1)
        return Finished(np.zeros(1, np.intp), self.unknowns, cofactors, pvv, redundancy) if converged[0] else None


class _NativeFused(Fused):
    def __init__(self, library: ctypes.CDLL, *kernels: FusedKernel) -> None:
        super().__init__(*kernels)
        self._library = library
        library.work_size.restype = library.alone_size.restype = ctypes.c_int64

    def block_length(self, rows: int) -> int:
        return _LANES * max(1, _TASK_CELLS // rows // _LANES)

    def block_solver(self, binding: Binding, outcome: Outcome) -> Callable[[slice], None]:
        columns = _columns(fused_input(binding, each) for kernel in self.kernels for each in kernel.inputs)
        rows = (ctypes.c_int64 * len(self.kernels))(*(binding.rows[kernel.table] for kernel in self.kernels))
        arrays = (outcome.unknowns, outcome.cofactors, outcome.pvv, outcome.redundancy, outcome.iterations)
        results = _Results(binding.count, *map(_pointer, (*arrays, outcome.converged)))

        def solve_block(block: slice) -> None:
            work = _on_cache_line(np.empty(self._library.work_size(rows) + 8))
            bounds = map(ctypes.c_int64, (block.start, block.stop))
            self._library.solve_problems(columns, rows, *bounds, _pointer(work), ctypes.byref(results))

        return solve_block

    def alone(self, start: Floats) -> Lanes:
        return _NativeLanes(self._library, start)

    def piece_pass(self, kernel: FusedKernel, columns: list[Floats], rows: int) -> Pass:
        table, described = ctypes.c_int64(self.kernels.index(kernel)), _columns(each[None] for each in columns)
        errors = _on_cache_line(np.zeros(kernel.curved * (rows + _LANES) + 8))
        constraints = sum(each.constraints for each in self.kernels)
        length, errors_at = ctypes.c_int64(rows), errors.ctypes  # which keeps the array alive

        def one_pass(unknowns: Floats) -> Sums:
            width = len(unknowns) + 1
            totals = np.empty((width * width + 3 + (constraints + 1) * width, 1))
            self._library.sum_rows(table, described, length, unknowns.tobytes(), errors_at, _pointer(totals))
            sums = Sums(totals[: width * width].reshape(width, width, 1), *totals[width * width :][:3])
            if not kernel.constraints:
                return sums
            return sums._replace(constraints=totals[width * width + 3 : -width].reshape(constraints, width, 1))

        return one_pass


def _on_cache_line(space: Floats) -> Floats:
    return space[-space.ctypes.data % 64 // 8 :]
