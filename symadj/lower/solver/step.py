"""One Gauss-Newton step: where it leads, how long it is, and whether its arithmetic can be trusted."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from symadj.declare.language.expression import ONE, ZERO, Expr
from symadj.linearize.gradient import gradient
from symadj.lower.solver.differentials import UNITY, Differential, Variable
from symadj.lower.solver.equations import Equations, Place
from symadj.lower.solver.graph import both, call, either, everywhere, largest, least, less, most, real, where
from symadj.lower.solver.pivots import Pivot
from symadj.lower.solver.terms import Term, halves_of
from symadj.runtime.data.plan import QuantitySpec
from symadj.runtime.descent.contract import DATUM, DIAGONAL, OFFSET
from symadj.runtime.linear.rows import EPSILON

_MOST_CORRELATE_INFLATION = 1e6  # equations nearer to dependent need the solver that can name them


class Nudge(NamedTuple):
    """A push aside, as a share of the standard errors that this variance of unit weight gives."""

    share: Term
    variance: Term


def has_foot_points(equations: Equations) -> bool:
    """Whether each row can find its own, as it can where rows share no observation."""
    curved = [each for each in equations.observations if each.curved]
    is_simple = equations.unknowns and not equations.shared and not equations.is_network
    return bool(curved and is_simple) and not equations.plan.reached(equations.plan.equations)


def catches_up(equations: Equations) -> bool:
    """Whether each row moves to its foot point before the step. Plain code spares the second linearization."""
    return has_foot_points(equations) and (not equations.is_plain or _is_flat(equations))


def kept_corrections(equations: Equations) -> list[QuantitySpec]:
    """The observations whose corrections pass from one step to the next. A flat equation's foot point needs none."""
    return [] if _is_flat(equations) and catches_up(equations) else [e for e in equations.observations if e.curved]


def _is_flat(equations: Equations) -> bool:
    names = {each.name for each in equations.observations if each.curved}
    return not any(equations.program.dependence.in_slopes_by(name) & names for name in names)


class Step:
    """From `place`. With `catch_up`, the corrections are first renewed with the unknowns held."""

    def __init__(
        self, equations: Equations, place: Place, catch_up: bool = False, movable: Mapping[str, Term] | None = None
    ) -> None:
        self.equations, self.algebra, self.catch_up = equations, equations.algebra, catch_up
        self._curved = [each for each in equations.observations if each.curved]
        if catch_up:
            behind = Step(equations, place)
            place = place._replace(corrections={each.name: behind.foot(each).expr for each in self._curved})
        self.place = place
        self.reduced = equations.eliminated(place, movable)
        self.system = self.reduced.system
        self.values = self._of_unheld(self.reduced.solution())

    def correction(self, spec: QuantitySpec) -> Term:
        return self.algebra.whole(
            self.reduced.at(self.equations.weights.forms[spec.name].items(), self.values), f"v_{spec.name}"
        )

    def foot(self, spec: QuantitySpec) -> Term:
        """The least correction with the unknowns as they are."""
        return self.reduced.at(self.equations.weights.forms[spec.name].items(), self.held)

    def unknown(self, spec: QuantitySpec, values: Mapping[str, Term] | None = None) -> Expr:
        return self.place.unknowns[spec.name] + (values or self.values)[spec.name].expr

    def nudged(self, amount: Nudge) -> dict[str, Term]:
        """The solution with each nonlinear unknown pushed aside."""
        algebra, dependence = self.algebra, self.equations.program.dependence
        curved = {each.name: each for each in self.equations.unknowns if dependence.is_curved(each.name)}

        def push(name: str, cofactor: Callable[[], Term]) -> Term:
            return self.aside(curved[name], amount, cofactor()) if name in curved else algebra.zero

        def in_dense(spec: QuantitySpec) -> Term:
            return self.equations.free[spec.name] / self._dense_diagonal(spec)

        values = self.reduced.solution(push=lambda pivot: push(pivot.variable.family, lambda: pivot.inverse))
        for name in curved.keys() & self.system.dense.keys():
            values[name] += push(name, functools.partial(in_dense, curved[name]))
        return self._of_unheld(values)

    def _of_unheld(self, values: dict[str, Term]) -> dict[str, Term]:
        """The dense matrix leaves an unknown at its bound a trace of a step."""
        return values | {name: values[name] * self.equations.unheld(self.place, name) for name in self.place.held}

    def aside(self, spec: QuantitySpec, amount: Nudge, cofactor: Term) -> Term:
        """No two quantities or rows are pushed alike, so that no symmetry survives."""
        algebra, position = self.algebra, list(self.system.families).index(spec.name) + 1
        share = algebra.number(round(math.copysign(0.5, math.sin(position)) + math.sin(position) / 2, 2))
        if spec.table and spec.role == "unknown":
            share = algebra.term(call("sin", algebra.running(spec.table, algebra.one).expr * real(position + 0.5)))
        return amount.share * share * algebra.sqrt(amount.variance * cofactor)

    def diagonal(self, spec: QuantitySpec) -> Term:
        """An unknown's element of the normal equations, before any elimination."""
        if spec.name in self.system.dense:
            return self._dense_diagonal(spec) * self.equations.unheld(self.place, spec.name)
        return next(each.gross for each in self.system.pivots[spec.table] if each.variable.family == spec.name)

    def _dense_diagonal(self, spec: QuantitySpec) -> Term:
        """In an empty cell only constraints hold a stand-in, so the inverse of its cofactor serves."""
        variable = Variable(spec.name, spec.table)
        cell = self.reduced.cell(spec.table, variable, Variable(DIAGONAL))
        if not spec.stands_for:
            return cell
        cofactor = self.reduced.cell(spec.table, variable, variable).expr
        return self.algebra.term(where(less(ZERO, cell.expr), cell.expr, ONE / cofactor))

    def cofactor(self, spec: QuantitySpec) -> tuple[Term, bool]:
        """Of an unknown or an adjusted observation, and whether its terms can cancel."""
        form = self.equations.weights.forms.get(spec.name) or {Variable(spec.name, spec.table): self.algebra.one}
        projection = self.reduced.projected(Differential(dict(form)), spec.table)
        cofactor, can_cancel = self.reduced.cofactor(projection, projection)
        cofactor *= self.equations.unheld(self.place, spec.name)
        return self.algebra.whole(cofactor, f"Q_{spec.name}"), can_cancel

    @property
    def is_pure(self) -> bool:
        """Whether the cost is a function of the unknowns alone, which every good step lowers."""
        has_constraints = any(p.kind == "correlate" and p.is_hard for p in self._pivots())
        return not (has_constraints or self._curved or self.system.dense)

    @functools.cached_property
    def cost(self) -> Expr:
        """[pvv] before the unknowns move."""
        return (
            self._figure(OFFSET) if self.system.dense else self.system.level(None).entry(UNITY, UNITY, gross=True).expr
        )

    @functools.cached_property
    def remainder(self) -> Expr:
        """[pvv] as the elimination leaves it. It has the digits that its difference from the cost leaves it."""
        if self.system.dense:
            return self._figure(UNITY.family)
        return self.system.level(None).entry(UNITY, UNITY).expr

    def pvv(self, is_small: bool) -> Expr:
        """From the corrections themselves, unless the step `is_small` and nothing else was taken off the cost."""
        lowering = ("observation", "sum") if is_small else ("observation", "sum", "unknown")
        cofactors = self.system.cofactors
        is_lowered = any(each.kind in lowering and UNITY in each.row for each in self._pivots())
        is_lowered |= any(name in cofactors or not is_small for name in self.system.dense)
        if not is_lowered or len(cofactors) < len(self.equations.observations):
            return call("max", self.remainder, ZERO) if self.equations.unknowns else self.remainder
        parts = (
            (each.table, self.algebra.whole(self.values[each.name], f"v_{each.name}"), cofactors[each.name])
            for each in self.equations.observations
        )
        return self.algebra.added(self.algebra.total(t, *halves_of(u, u, q.inverse())) for t, u, q in parts).expr

    @functools.cached_property
    def redundancy(self) -> Expr:
        equations = self.equations
        defect = self._figure(DATUM) if self.system.dense and not equations.is_plain else ZERO
        algebra, tables = self.algebra, {each.name: each.table for each in equations.unknowns}
        binding = algebra.added(
            algebra.total(tables[name], algebra.mask(each)) for name, each in self.place.held.items()
        )
        return (equations.count - equations.unknown_count + binding).expr + defect

    @functools.cached_property
    def size(self) -> Expr:
        """The step's squared length, in the weighted residuals."""
        algebra, dense = self.algebra, [each for each in self.equations.unknowns if each.name in self.system.dense]
        lengths = [algebra.total(e.table, self.diagonal(e) * self.values[e.name], self.values[e.name]) for e in dense]
        size = algebra.added([self.reduced.gain(self.values), *lengths]).expr
        drifts: dict[str | None, Term] = {}
        for spec in kept_corrections(self.equations):
            renewed = self.foot(spec) if has_foot_points(self.equations) else self.correction(spec)
            change = algebra.term(renewed.expr - self.place.corrections[spec.name]) * self.equations.masks[spec.name]
            drift = change * change / self.equations.weights.variances[spec.name]
            drifts[spec.table] = drifts.get(spec.table, algebra.zero) + drift
        return sum((most(algebra.traits, each.expr) for each in drifts.values()), size)

    def noise(self, unknowns: Mapping[str, Expr], with_observations: bool = True) -> Expr:
        """The squared length of the rounding errors in the weighted residuals."""
        algebra, equations, squares = self.algebra, self.equations, []
        for spec in equations.observations * with_observations:
            mask = equations.masks[spec.name] if equations.is_plain else algebra.mask(equations.is_measured(spec))
            value = algebra.term(equations.given[spec.name, spec.table]) * mask
            squares.append(
                algebra.total(spec.table, *halves_of(value, value, equations.weights.variances[spec.name].inverse()))
            )
        for spec in equations.unknowns:
            value = algebra.term(unknowns[spec.name])
            squares.append(algebra.total(spec.table, self.diagonal(spec) * value, value))
        noise = (algebra.added(squares) * (epsilon := equations.constant("epsilon", EPSILON)) * epsilon).expr
        return noise * self._figure(DIAGONAL) if self.system.dense else noise

    @functools.cached_property
    def inflation(self) -> Expr:
        """The largest N_jj Q_jj, or ratio of a pivot before and after its losses. Results lose its digits."""
        traits, unrolled = self.algebra.traits, [e for e in self.equations.unknowns if e.name not in self.system.dense]
        is_alone = len(self.equations.unknowns) == 1 and self.is_pure and not self.equations.shared
        ratios = [self.diagonal(each) * self.cofactor(each)[0] for each in unrolled if not is_alone]
        # Then N_jj Q_jj bounds the pivots' ratios.
        is_bounded = not (self.equations.shared or self.system.dense or any(p.is_hard for p in self._pivots()))
        for pivot in self._pivots():
            if pivot.kind == "correlate" or not is_bounded:
                weight = 1e8 / _MOST_CORRELATE_INFLATION if pivot.kind == "correlate" else 1
                if (ratio := pivot.gross * pivot.inverse).has_atoms or ratio.scale != 1:
                    ratios.append(ratio * self.algebra.number(weight))
        sizes = [most(traits, call("abs", each.expr)) for each in ratios]
        return largest([*sizes, *([self._figure(DIAGONAL)] if self.system.dense else [])] or [ONE])

    def has_pivots(self) -> Expr:
        """A pivot's squared factors cancel in the algebra whatever their values, so a 0 among them would be missed."""
        algebra = self.algebra
        weights = {atom for each in self.equations.weights.cofactors.values() for atom, _ in each.factors}
        checks = []
        for pivot in (each for each in self._pivots() if each.kind != "observation"):
            checks.append(everywhere(algebra.traits, pivot.holds))
            factors = {atom: 1 for atom, power in pivot.inverse.factors if power < -1 and atom not in weights}
            for part in (each for each in algebra.product(1.0, factors).parts() if each.has_atoms):
                size = where(pivot.inverse.truth, call("abs", part.expr), ONE)
                checks.append(less(ZERO, least(algebra.traits, size)))
        return both(*checks)

    def keeps_digits(self, pvv: Expr) -> Expr:
        """Whether rounding in Aᵀv leaves each unknown 8 digits, despite poor condition and large residuals."""
        checks = []
        for spec in (each for each in self.equations.unknowns if each.name not in self.system.dense):
            cofactor, value = self.cofactor(spec)[0], self.unknown(spec)
            inflation = (self.diagonal(spec) * cofactor).expr
            is_small = less(real(1e16 * EPSILON**2) * pvv * inflation * cofactor.expr, value * value)
            checks.append(everywhere(self.algebra.traits, either(less(inflation, real(1e4)), is_small)))
        return both(*checks)

    def is_at_near_feet(self) -> Expr:
        """Whether each row's equations bend so little, over the length of its corrections, that no foot is nearer."""
        algebra, equations, flattener = self.algebra, self.equations, self.equations.program.flattener
        point, curved = equations.point(self.place), {(each.name, each.table) for each in self._curved}
        bends: dict[tuple[str | None, str, str], Term] = {}

        def slopes(flat: Expr) -> Iterator[tuple[str, Expr]]:
            found = gradient(flat, lambda each: each in flattener.variables and each.data[:2] in curved)
            return ((leaf.data.name, slope) for leaf, slope in found.items())

        for number, (table, _, flat, _) in enumerate(equations.program.outputs["equations"], 1):
            correlate = self.held[f"#{number}"]
            if not algebra.for_reading:  # as one column, which the pass has
                correlate = algebra.atom(correlate.expr) * algebra.mask(correlate.truth)
            for first, slope in slopes(flat):
                for second, curvature in slopes(slope):
                    if first <= second:
                        known = bends.get((table, first, second), algebra.zero)
                        bends[table, first, second] = known + correlate * point.term(curvature)
        variances, squares = equations.weights.variances, dict[str | None, Term]()
        for (table, first, second), bend in bends.items():
            square = bend * bend * variances[first] * variances[second] * algebra.number(1 + (first != second))
            squares[table] = squares.get(table, algebra.zero) + square
        return both(*(less(most(algebra.traits, each.expr), real(0.25)) for each in squares.values()))

    @functools.cached_property
    def held(self) -> dict[str, Term]:
        """The solution with the unknowns as they are."""
        return self.reduced.solution(held=True)

    def _pivots(self) -> Iterator[Pivot]:
        return (each for pivots in self.system.pivots.values() for each in pivots)

    def _figure(self, margin: str) -> Expr:
        return self.reduced.cell(None, UNITY, Variable(margin)).expr
