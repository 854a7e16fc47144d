"""The evaluator of `Problem.compile`, which also takes streams and Dask arrays."""

import sys
from typing import Any

import numpy as np

from symadj.declare.model.checked import Model
from symadj.host.compiler import Compilation
from symadj.host.repeated_calls import RepeatedCalls
from symadj.host.streaming import adjust_streams
from symadj.host.toolchain import check_compiler
from symadj.runtime.evaluator import Evaluator
from symadj.runtime.results.fit import Fit


class CompiledEvaluator(Evaluator):
    """An evaluator whose code is what `generate` writes. It pickles as its model, and compiles again."""

    def __init__(self, model: Model, backend: str = "auto", threads: int | None = None) -> None:
        super().__init__(Compilation(model).plan(backend), threads)
        self._model, self._backend = model, backend
        self._repeated = RepeatedCalls(self._plan) if backend != "numpy" else None
        if backend == "c":
            check_compiler()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._model, self._backend, self._threads)

    def _adjusted(self, inputs: dict[str, Any]) -> Fit:
        """A long table or a batch in Dask arrays is worked on where Dask runs its tasks."""
        if self._repeated and (repeated := self._repeated.fit(inputs)):
            return repeated
        with np.errstate(all="ignore"):
            if "dask.array" in sys.modules:  # or else no input can be one
                from symadj.host.distributed import adjust_with_dask

                if fit := adjust_with_dask(self._model, self._backend, self._plan, inputs):
                    return fit
            if any(callable(inputs.get(each.name)) for each in self._plan.tables):
                return adjust_streams(self._plan, inputs, self._threads, {})
        return super()._adjusted(inputs)
