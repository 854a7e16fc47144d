"""The object that adjusts: it binds the caller's data to a plan, and picks the fastest path that is safe for it."""

import os
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np

from symadj.runtime.careful.general import Part, extended, solve_batch
from symadj.runtime.careful.layout import Estimate
from symadj.runtime.careful.pieces import weighted_system
from symadj.runtime.careful.solution import Solution
from symadj.runtime.careful.solve import solve_carefully
from symadj.runtime.data.binding import Binding
from symadj.runtime.data.plan import Plan
from symadj.runtime.errors import InputError
from symadj.runtime.linear.rows import Floats
from symadj.runtime.results.fit import Fit
from symadj.runtime.results.outcome import Outcome

# One problem with fewer rows takes the careful path at once: it costs milliseconds, and gives every digit.
FEWEST_FAST_ROWS = 2000


class Evaluator:
    """Holds no state between calls, so threads may share it. Results do not depend on the number of `threads`.

    Each method takes a table as any mapping of columns, and a single quantity by its name, in the file's units.
    Leading axes are independent problems, and broadcast. NaN marks an observation that was not measured.
    """

    def __init__(self, plan: Plan, threads: int | None = None) -> None:
        if threads is not None and threads < 1:
            raise InputError(f"threads = {threads} must be at least 1, or None for as many as the process may use.")
        self._plan = plan
        self._threads = threads

    def adjust(self, /, **inputs: Any) -> Fit:
        """Adjust. One problem with no solution raises `NoSolutionError`; in a batch it is only flagged."""
        with np.errstate(all="ignore"):
            binding = self._bind(inputs)
            return self._batch(binding) if binding.shape else self._single(binding)

    def residuals(self, unknowns: Any, /, **inputs: Any) -> Floats:
        """The weighted residuals, whose squares add up to [pvv], at a vector of the free unknowns in their units."""
        return weighted_system(self._bind(inputs), unknowns, with_jacobian=False)[0]

    def jacobian(self, unknowns: Any, /, **inputs: Any) -> Any:
        """The derivatives of `residuals` by that vector, as SciPy's `jac` wants them. A large one is sparse."""
        return weighted_system(self._bind(inputs), unknowns, with_jacobian=True)[1]

    def normal_equations(self, unknowns: Any, /, **inputs: Any) -> tuple[Any, Floats, Any]:
        """(N, u, [pll]) at that vector; the step x solves N x = u. Those of a table's pieces add up."""
        residuals, jacobian = weighted_system(self._bind(inputs), unknowns, with_jacobian=True)
        if not isinstance(jacobian, np.ndarray):
            return jacobian.T @ jacobian, -(jacobian.T @ residuals), residuals @ residuals
        right = -np.einsum("...ru,...r->...u", jacobian, residuals)
        return jacobian.swapaxes(-1, -2) @ jacobian, right, np.square(residuals).sum(-1)

    def _bind(self, inputs: Mapping[str, Any]) -> Binding:
        return Binding(self._plan, inputs)

    def _thread_count(self) -> int:
        usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self._threads or usable or 1

    def _fast(self, binding: Binding) -> Outcome | None:
        worthwhile = binding.shape or max(binding.rows.values()) >= FEWEST_FAST_ROWS
        return binding.plan.fused.solve(binding, self._thread_count()) if binding.plan.fused and worthwhile else None

    def _single(self, binding: Binding) -> Fit:
        fast = self._fast(binding)
        solutions = SingleSolution(binding, fast.values if fast and fast.converged[0] else None)
        if fast and fast.converged[0]:
            return Fit(binding, fast, solutions)
        outcome = Outcome(binding)
        outcome.record(solutions(None))
        return Fit(binding, outcome, solutions)

    def _batch(self, binding: Binding) -> Fit:
        fast = self._fast(binding)
        outcome = fast or Outcome(binding)
        # The fast path keeps no solutions: they are formed block by block for each result that needs them.
        parts = solve_batch(binding, np.flatnonzero(~outcome.converged))
        kept = None if fast else list(parts)
        outcome.record(parts if kept is None else kept)
        return Fit(binding, outcome, BatchSolutions(binding, outcome, kept))


class SingleSolution:
    """One problem's solution, found on first use, and its extensions."""

    def __init__(self, binding: Binding, start: Estimate | None) -> None:
        self._binding, self._start = binding, start
        self._known: dict[frozenset[str] | None, Solution] = {}

    def plain(self, solve: Callable[[Binding, Estimate | None], Solution] = solve_carefully) -> Solution:
        if None not in self._known:
            self._known[None] = solve(self._binding, self._start)
        return self._known[None]

    def extended(self, observations: Collection[str] = ()) -> Solution:
        key = frozenset(observations)
        if key not in self._known:
            self._known[key] = extended(self.plain(), key)
        return self._known[key]

    def __call__(self, carry: Collection[str] | None) -> list[Part]:
        return [Part(np.zeros(1, np.intp), self.plain() if carry is None else self.extended(carry), np.ones(1, bool))]


class BatchSolutions:
    def __init__(self, binding: Binding, outcome: Outcome, kept: list[Part] | None) -> None:
        self._binding, self._outcome, self._kept = binding, outcome, kept

    def __call__(self, carry: Collection[str] | None) -> Iterable[Part]:
        if carry is None and self._kept is not None:
            return self._kept
        start = {name: np.nan_to_num(values) for name, values in self._outcome.values.items()}
        return solve_batch(self._binding, np.flatnonzero(self._outcome.converged), start, carry)
