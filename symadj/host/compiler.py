"""From a model to an evaluator in this process: lower, print, execute, and build the C library if called for."""

import sys
import threading
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from symadj.declare.model.checked import Model
from symadj.emit.python import kernel_source
from symadj.host.native import native_plan
from symadj.host.streaming import Stream, adjust_streams, check_streamable
from symadj.host.toolchain import NoCompilerError
from symadj.lower.program import lower
from symadj.lower.routines import Program
from symadj.runtime.data import plan
from symadj.runtime.data.binding import Binding
from symadj.runtime.data.plan import Plan
from symadj.runtime.descent import fused, fused_rows
from symadj.runtime.errors import InputError
from symadj.runtime.evaluator import Evaluator, SingleSolution
from symadj.runtime.results.fit import Fit
from symadj.runtime.sparse import solver as sparse

BACKENDS = ("auto", "numpy", "c")
# With fewer numbers than this NumPy is done before a compiler would be.
FEWEST_NATIVE_NUMBERS = 200_000

_told_of_fallback = threading.Event()


class CompiledEvaluator(Evaluator):
    """An evaluator whose kernels are those that `generate` writes. It pickles as its model, and compiles again."""

    def __init__(self, model: Model, backend: str = "auto", threads: int | None = None) -> None:
        if backend not in BACKENDS:
            raise InputError(f"there is no backend '{backend}'. Choose 'auto', 'numpy' or 'c'.")
        self._model, self._backend = model, backend
        self._program = lower(model)
        numpy_plan = _executed(self._program)
        super().__init__(native_plan(self._program, numpy_plan) if backend == "c" else numpy_plan, threads)
        self._plan_for_large: Plan | None = None if backend == "auto" else self._plan

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._model, self._backend, self._threads)

    def adjust(self, /, **inputs: Any) -> Fit:
        """As `Evaluator.adjust`. A long table or a batch in Dask arrays is worked on where Dask runs its tasks.

        A table too long for memory may be a function that returns its pieces anew on each call, if its rows share
        nothing but single unknowns. The fit then has no results for rows.
        """
        with np.errstate(all="ignore"):
            if "dask.array" in sys.modules:  # or else no input can be one
                from symadj.host.distributed import adjust_with_dask

                if fit := adjust_with_dask(self, inputs):
                    return fit
            if any(callable(inputs.get(each.name)) for each in self._plan.tables):
                return self._streamed(inputs)
        return super().adjust(**inputs)

    def _streamed(self, inputs: Mapping[str, Any], remote: Mapping[str, Stream] | None = None) -> Fit:
        check_streamable(self._plan, "Give its tables whole, as NumPy arrays.")
        return adjust_streams(self._large_plan(), inputs, self._thread_count(), remote or {})

    def _bind(self, inputs: Mapping[str, Any]) -> Binding:
        binding = super()._bind(inputs)
        if self._plan.fused and sum(values.size for values in binding.values.values()) >= FEWEST_NATIVE_NUMBERS:
            binding.plan = self._large_plan()
        return binding

    def _large_plan(self) -> Plan:
        self._plan_for_large = self._plan_for_large or self._fastest_plan()
        return self._plan_for_large

    def _solutions(self, inputs: Mapping[str, Any]) -> SingleSolution:
        """One problem on the careful path, which reports need; a long one gets its start from the fast path."""
        binding = self._bind(inputs)
        if binding.shape:
            raise InputError(f"the data are a batch of shape {binding.shape}. For a batch use compile().adjust().")
        fast = self._fast(binding)
        return SingleSolution(binding, fast.values if fast and fast.converged[0] else None)

    def _fastest_plan(self) -> Plan:
        try:
            return native_plan(self._program, self._plan)
        except NoCompilerError as error:
            if not _told_of_fallback.is_set():
                _told_of_fallback.set()
                warnings.warn(f"using NumPy, which is slower, since {error}", RuntimeWarning, stacklevel=6)
            return self._plan


def _executed(program: Program) -> Plan:
    """Run the printed source. A user's text is in it only as quoted strings and as identifiers made for the purpose."""
    namespace: dict[str, Any] = {"np": np, **vars(plan), **vars(fused_rows), "Fused": fused.Fused}
    namespace["QUANTITIES"] = program.plan.quantities
    namespace |= {"SparseAnalysis": sparse.SparseAnalysis}
    exec(compile(kernel_source(program), "<symadj kernels>", "exec"), namespace)
    # Here the sparse solver is always at hand, also for rows that turn out to be dependent.
    return namespace["PLAN"]._replace(sparse=sparse.SparseAnalysis)
