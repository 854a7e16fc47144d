"""What every path finds for each problem of a batch, in radians and metres."""

from collections.abc import Iterable

import numpy as np

from symadj.runtime.careful.general import Part
from symadj.runtime.data.binding import Binding
from symadj.runtime.linear.rows import Floats


class Outcome:
    """A problem's figures are set once it has `converged`, or has been recorded with a reason.

    The fast path gives `unknowns`, of shape (unknowns, problems): `values` are then views of it, and there are
    `cofactors`, of shape (unknowns, unknowns, problems).
    """

    def __init__(self, binding: Binding, unknowns: Floats | None = None) -> None:
        count = binding.count
        specs = binding.plan.with_role("unknown")
        self.unknowns = np.zeros((0, count)) if unknowns is None else unknowns
        self.cofactors = None if unknowns is None else np.empty((len(specs), len(specs), count))
        if unknowns is None:
            self.values = {each.name: np.empty((count, binding.rows[each.table])) for each in specs}
        else:
            self.values = {each.name: row[:, None] for each, row in zip(specs, unknowns, strict=True)}
        self.pvv = np.empty(count)
        self.redundancy = np.empty(count, np.int32)
        self.iterations = np.empty(count, np.int32)
        self.converged = np.zeros(count, bool)
        self.reasons: dict[int, str] = {}

    def record(self, parts: Iterable[Part]) -> None:
        for problems, solution, holds, reason in parts:
            chosen = problems[holds]
            self.converged[chosen] = solution is not None
            for name, values in self.values.items():
                values[chosen] = solution.values(name)[holds] if solution else np.nan
            if self.cofactors is not None:
                block = solution.inverse.leading_block(len(self.cofactors))[holds] if solution else np.nan
                self.cofactors.transpose(2, 0, 1)[chosen] = block
            self.pvv[chosen] = solution.pvv[holds] if solution else np.nan
            self.redundancy[chosen] = solution.redundancy[holds] if solution else 0
            self.iterations[chosen] = solution.iterations[holds] if solution else 0
            if not solution:
                self.reasons |= dict.fromkeys(chosen.tolist(), reason)
