"""From a model to an evaluator in this process: lower, print, and execute or compile, each part on its first use."""

import functools
import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from symadj.declare.model.checked import Model
from symadj.emit.python import kernel_source, procedure_source
from symadj.host.native import NativeProcedure
from symadj.host.toolchain import NoCompilerError
from symadj.lower.program import Program, lower
from symadj.lower.solver.graph import Procedure
from symadj.lower.solver.procedures import Procedures
from symadj.runtime.careful.general import SingleSolution
from symadj.runtime.careful.given_starts import fill_starts
from symadj.runtime.data import plan as plan_names
from symadj.runtime.data.binding import Binding
from symadj.runtime.data.plan import Plan
from symadj.runtime.descent import array_operations
from symadj.runtime.descent.array_matrix import DenseMatrix
from symadj.runtime.descent.array_runs import ArrayProcedure
from symadj.runtime.descent.contract import ITERATIONS, Job, Port, Settings
from symadj.runtime.descent.frame import Frame, Runnable
from symadj.runtime.descent.generated import GeneratedSolver
from symadj.runtime.descent.piecewise import solved_in_pieces
from symadj.runtime.errors import InputError
from symadj.runtime.linear.rows import Floats
from symadj.runtime.sparse.solver import SparseAnalysis

BACKENDS = ("auto", "numpy", "c")
# With fewer numbers than this, NumPy is done with one adjustment before a compiler would be.
FEWEST_NATIVE_NUMBERS = 3_000_000
_FEWEST_NUMBERS_FOR_WARNING = 100_000

_told_of_fallback = threading.Event()


class Compilation:
    """A model's plans. That of "auto" runs C for as long as a compiler serves."""

    def __init__(self, model: Model) -> None:
        self._program = lower(model)
        self._procedures = Procedures(self._program)
        self.careful_plan = _executed(self._program)

    def plan(self, backend: str) -> Plan:
        if backend not in BACKENDS:
            raise InputError(f"there is no backend '{backend}'. Choose 'auto', 'numpy' or 'c'.")
        runnable: Callable[[Procedure], Runnable] = _NativeIfPossible if backend == "auto" else NativeProcedure
        runnable = _in_numpy if backend == "numpy" else runnable

        @functools.cache
        def procedure_for(job: Job) -> Runnable | None:
            return runnable(procedure) if (procedure := self._procedures.get(job)) else None

        # NumPy looks for gaps once, which only a single step notices.
        tries_without_gaps = backend != "numpy" or self._procedures.is_direct
        return self.careful_plan._replace(solver=GeneratedSolver(procedure_for, solved_in_pieces, tries_without_gaps))

    def bound(self, inputs: Mapping[str, Any], backend: str = "auto") -> Binding:
        binding = Binding(self.careful_plan, inputs)
        fill_starts(binding)
        binding.plan = self.plan(backend_for(sum(each.size for each in binding.values.values()), backend))
        return binding


def backend_for(numbers: int, backend: str) -> str:
    """For a single use, which "auto" serves with NumPy unless there are many numbers."""
    return "numpy" if backend == "auto" and numbers < FEWEST_NATIVE_NUMBERS else backend


def solution_of(model: Model, inputs: Mapping[str, Any], backend: str = "auto") -> SingleSolution:
    """One problem's careful solution, for reports. The generated solver leads the way, if full steps get there."""
    binding = Compilation(model).bound(inputs, backend)
    if binding.shape:
        raise InputError(f"the data are a batch of shape {binding.shape}. For a batch use compile().adjust().")
    found = binding.plan.solver.solve(binding, None, Settings(halvings=0))
    if not (found and found.columns[ITERATIONS][0, 0]):
        return SingleSolution(binding, None)
    unknowns = binding.plan.with_role("unknown")
    start = {each.name: found.columns[Port("value", each.name, each.table)] * each.factor for each in unknowns}
    return SingleSolution(binding, start, int(found.columns[ITERATIONS][0, 0]) - 1)


class _NativeIfPossible(NativeProcedure):
    def __init__(self, procedure: Procedure) -> None:
        super().__init__(procedure)
        self._fallback: Runnable | None = None

    def run(self, frame: Frame, arrays: Sequence[Floats], threads: int | None = 1) -> list[Floats]:
        if self._fallback is None:
            try:
                return super().run(frame, arrays, threads)
            except NoCompilerError as error:
                self._fallback = _in_numpy(self.procedure)
                self._complaint = str(error)
        if sum(each.size for each in arrays) >= _FEWEST_NUMBERS_FOR_WARNING and not _told_of_fallback.is_set():
            _told_of_fallback.set()
            warnings.warn(f"using NumPy, which is slower, since {self._complaint}", RuntimeWarning, stacklevel=2)
        return self._fallback.run(frame, arrays, threads)


def _in_numpy(procedure: Procedure) -> ArrayProcedure:
    namespace = _run_source(procedure_source(procedure), vars(array_operations))
    return ArrayProcedure(namespace["procedure"], procedure.signature, DenseMatrix)


def _executed(program: Program) -> Plan:
    namespace = _run_source(kernel_source(program), {**vars(plan_names), "QUANTITIES": program.plan.quantities})
    # Here the sparse solver is always at hand, also for rows that turn out to be dependent.
    return namespace["PLAN"]._replace(sparse=SparseAnalysis)


def _run_source(source: str, names: Mapping[str, Any]) -> dict[str, Any]:
    """A user's text is in printed source only as quoted strings, and as identifiers made for the purpose."""
    namespace = {**names, "np": np}
    exec(compile(source, "<symadj kernels>", "exec"), namespace)
    return namespace
