"""The object that adjusts: it binds the caller's data to a plan, and lets the generated solver try first."""

from typing import Any

import numpy as np

from symadj.runtime.careful.given_starts import fill_starts
from symadj.runtime.careful.residuals import weighted_system
from symadj.runtime.data.binding import Binding
from symadj.runtime.data.plan import Plan
from symadj.runtime.errors import InputError
from symadj.runtime.linear.rows import Floats
from symadj.runtime.results.fit import Fit
from symadj.runtime.results.outcome import Outcome
from symadj.runtime.results.snapshot import Snapshot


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
        return self._adjusted(inputs)

    def residuals(self, unknowns: Any, /, **inputs: Any) -> Floats:
        """The weighted residuals, whose squares add up to [pvv], at a vector of the free unknowns in their units."""
        return weighted_system(Binding(self._plan, inputs), unknowns, with_jacobian=False)[0]

    def jacobian(self, unknowns: Any, /, **inputs: Any) -> Any:
        """The derivatives of `residuals` by that vector, as SciPy's `jac` wants them. A large one is sparse."""
        return weighted_system(Binding(self._plan, inputs), unknowns, with_jacobian=True)[1]

    def normal_equations(self, unknowns: Any, /, **inputs: Any) -> tuple[Any, Floats, Any]:
        """(N, u, [pll]) at that vector; the step x solves N x = u. Those of a table's pieces add up."""
        residuals, jacobian = weighted_system(Binding(self._plan, inputs), unknowns, with_jacobian=True)
        if not isinstance(jacobian, np.ndarray):
            return jacobian.T @ jacobian, -(jacobian.T @ residuals), residuals @ residuals
        right = -np.einsum("...ru,...r->...u", jacobian, residuals)
        return jacobian.swapaxes(-1, -2) @ jacobian, right, np.square(residuals).sum(-1)

    def _adjusted(self, inputs: dict[str, Any]) -> Fit:
        return Fit(outcome_of(Binding(self._plan, inputs), self._threads))


def outcome_of(binding: Binding, threads: int | None = None) -> Outcome:
    if binding.plan.starts:
        fill_starts(binding)
    solver, snapshot = binding.plan.solver, Snapshot(binding)
    with np.errstate(all="ignore"):
        found = solver and solver.solve(binding, threads, after_block=snapshot.take_block)
        return Outcome(binding, found, threads, snapshot=snapshot)
