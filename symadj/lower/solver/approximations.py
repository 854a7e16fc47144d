"""The `start` expressions inside a procedure, for code that has no runtime to evaluate them beforehand."""

import functools

from symadj.declare.language.expression import ONE, ZERO, Expr, node
from symadj.lower.solver.differentials import Point
from symadj.lower.solver.equations import Equations
from symadj.lower.solver.graph import TRUE, call, finite
from symadj.runtime.data.plan import QuantitySpec


class StartingEquations(Equations):
    @functools.cached_property
    def computed(self) -> dict[str, Expr]:
        """The approximate value of each unknown that has a start. A stand-in is given none, and so has no port."""
        specs, values = self.plan.estimated(), dict(self.given)
        values |= {(each.name, each.table): Equations.start(self, each) for each in self.unknowns}
        found: dict[str, Expr] = {}
        for table, name, flat, _ in self.program.outputs["starts"]:
            spec, start = specs[name], Point(self.algebra, self.program, values, {}).value(flat)
            if name in found:
                start = node("where", finite(found[name]), found[name], start)
            elif not spec.stands_for:
                start = node("where", self.is_measured(spec), self.given[name, table], start)
            found[name] = start
            if spec.start != "refused":
                start = node("where", finite(start), start, self._typical(spec) if spec.stands_for else ZERO)
            if spec.fixed:
                start = node("where", self.is_fixed(spec), self.given[name, table], start)
            self.algebra.hints.setdefault(start, f"{name}_start")
            values[name, table] = start
        return {name: values[name, specs[name].table] for name in found}

    def _typical(self, stand_in: QuantitySpec) -> Expr:
        """The mean of the measured cells. From 0, a product of two empty cells would have no slope."""
        algebra, observed = self.algebra, self.plan.estimated()[stand_in.stands_for]
        mask, table = self.masks[observed.name], observed.table
        total = algebra.total(table, algebra.term(self.given[observed.name, table]) * mask)
        return node("div", total.expr, call("max", algebra.total(table, mask).expr, ONE))

    def start(self, unknown: QuantitySpec) -> Expr:
        return self.computed.get(unknown.name) or super().start(unknown)

    def is_started(self, unknown: QuantitySpec) -> Expr:
        return TRUE if unknown.name in self.computed else super().is_started(unknown)
