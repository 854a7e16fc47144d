"""What every path finds for each problem of a batch, in radians and metres."""

from collections.abc import Iterable

import numpy as np

from symadj.runtime.binding import Binding
from symadj.runtime.general import Part
from symadj.runtime.linear import Floats
from symadj.runtime.solution import Solution


class Outcome:
    """`cofactors` (problems, unknowns, unknowns) is there only where every unknown is single."""

    def __init__(self, binding: Binding, unknowns: Floats | None = None, cofactors: Floats | None = None) -> None:
        count = binding.count
        specs = binding.plan.with_role("unknown")
        if unknowns is None:
            self.values = {each.name: np.full((count, binding.rows[each.table]), np.nan) for each in specs}
        else:
            self.values = {each.name: row[:, None] for each, row in zip(specs, unknowns, strict=True)}
        self.cofactors = cofactors
        self.pvv = np.full(count, np.nan)
        self.redundancy = np.zeros(count, np.int64)
        self.iterations = np.zeros(count, np.int64)
        self.converged = np.zeros(count, bool)
        self.reasons: dict[int, str] = {}

    def record(self, parts: Iterable[Part]) -> None:
        for problems, solution, holds, reason in parts:
            chosen = problems[holds]
            self.converged[chosen] = solution is not None
            for name, values in self.values.items():
                values[chosen] = solution.values(name)[holds] if solution else np.nan
            if self.cofactors is not None:
                self.cofactors[chosen] = cofactor_matrix(solution)[holds] if solution else np.nan
            self.pvv[chosen] = solution.pvv[holds] if solution else np.nan
            self.redundancy[chosen] = solution.redundancy[holds] if solution else 0
            self.iterations[chosen] = solution.iterations[holds] if solution else 0
            if not solution:
                self.reasons |= dict.fromkeys(chosen.tolist(), reason)


def cofactor_matrix(solution: Solution) -> Floats:
    """The weight coefficients of all free unknowns: (problems, unknowns, unknowns)."""
    return solution.inverse.leading_block(solution.layout.unknown_count)
