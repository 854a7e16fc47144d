"""Choose the solver for a problem's size, and keep what it can reuse from one step to the next."""

from typing import Any

import numpy as np

from symadj.runtime.careful.layout import Layout
from symadj.runtime.careful.linearization import Linearization
from symadj.runtime.errors import InputError, NoSolutionError, listing
from symadj.runtime.linear.datum import Settled
from symadj.runtime.linear.dense import DenseSolver
from symadj.runtime.linear.rows import DEPENDENCE_TOLERANCE, Floats, Indices, Mask, Rows, joined_blocks, unbatched

ALWAYS_DENSE = 400  # variables
MOST_DENSE = 3000


class Factorizer:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._analysis: Any = None
        self._datum_weights = np.zeros(layout.size + 1)
        for unknown in layout.plan.with_role("unknown"):
            numbers = layout.variables[unknown.name][layout.binding.datum[unknown.name]]
            self._datum_weights[numbers] = 1 / unknown.error_factor

    def factorize(
        self,
        point: Linearization,
        ignored: Mask | None = None,
        tolerance: float = DEPENDENCE_TOLERANCE,
        damping: Floats | None = None,
        on_trust: bool = False,
    ) -> Settled:
        """`ignored` marks constraints to leave out, and `tolerance` is that of dependence between the others.

        `damping` and `on_trust` are the sparse solver's. The dense one damps a step afterwards, and needs no test.
        """
        size = self.layout.size
        rows, constraints = [unbatched(each) for each in point.rows], [unbatched(each) for each in point.constraints]
        if ignored is not None and ignored.any():
            masks = np.split(ignored, np.cumsum([len(each) for each in constraints])[:-1])
            constraints = [Rows(each.index, each.values * ~mask) for each, mask in zip(constraints, masks, strict=True)]
        rows, constraints = joined_blocks(rows), joined_blocks(constraints)
        constraint_count = sum(map(len, constraints))
        fits = size <= MOST_DENSE and constraint_count * size <= MOST_DENSE**2
        if not (self.layout.plan.sparse or fits):
            raise InputError(
                f"these data tie {size:,} unknowns and observations together, and this module's limit is"
                f" {MOST_DENSE:,}. Some row's equations are dependent: remove one, or use symadj's own compile()."
            )
        if not self.layout.plan.sparse or self._is_better_dense(rows + constraints, fits):
            dense = DenseSolver(rows, constraints, size, tolerance)
            return Settled(dense, dense.scales, self._datum_weights[:-1])
        self._analysis = self._analysis or self.layout.plan.sparse(rows, constraints, size, self._wanted())
        try:
            solver = self._analysis.factorize(rows, constraints, tolerance, damping, on_trust)
        except ArithmeticError as error:
            names = [self.layout.label(each) for each in getattr(error, "variables", ())[:12]]
            raise NoSolutionError(
                f"too many unknowns are undetermined, or conditions dependent, to list them all;"
                f" among them {listing(names)}. Add observations, or remove the points that they do not hold."
            ) from error
        return Settled(solver, solver.scales, self._datum_weights[:-1])

    def _is_better_dense(self, blocks: list[Rows], fits: bool) -> bool:
        size, count = self.layout.size, sum(map(len, blocks))
        is_full = sum(each.index.size for each in blocks) > 0.1 * count * size
        return (size <= ALWAYS_DENSE and count * size**2 < 2e9) or (fits and is_full)

    def _wanted(self) -> list[Indices]:
        """The pairs whose cofactors are likely to be asked for: a row's unknowns, and those of a table's function."""
        layout = self.layout
        wanted = []
        for table in layout.plan.tables:
            columns = [layout.variables[u.name] for u in layout.plan.with_role("unknown") if u.table == table.name]
            if len(columns) > 1:
                wanted.append(np.stack(columns))
        for kernel in layout.plan.functions:
            for output in kernel.outputs:
                if output.slots and layout.binding.rows[kernel.table] > 50:
                    wanted.append(
                        np.stack([layout.slot_variables(kernel.table, kernel.inputs[s]) for s in output.slots])
                    )
        return wanted
