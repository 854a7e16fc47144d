"""Weights that follow the corrections: from adjusted values, and under a loss. They are never differentiated.

Each pass of the descent takes them at its own point. An observation that is alone in its equation has its correction
there. Any other keeps the one that the last step gave it.
"""

from collections.abc import Mapping
from typing import NamedTuple

from symadj.declare.language.expression import ONE, TWO, ZERO, Expr, node, walk
from symadj.lower.solver.differentials import Variable
from symadj.lower.solver.equations import Equations, Place
from symadj.lower.solver.graph import both, call, least, less, real, where
from symadj.lower.solver.step import Step
from symadj.lower.solver.terms import Term
from symadj.lower.solver.weights import Weights, squared
from symadj.runtime.careful.grouping import groups_of, observations_read
from symadj.runtime.data.plan import ADJUSTED, QuantitySpec
from symadj.runtime.estimators.losses import CLIPPED_SQUARE, HUBER_SCALE, LEAST_SLOPE, VANISHED

NO_SCALE = real(1e100)  # by which no residual is large


class WeightStage(NamedTuple):
    """Truths: whether weights follow the adjusted values yet, and whether each loss is its own and no longer Huber's.

    `scales` are the errors of unit weight that a loss goes by: where they are stated, and where they are estimated.
    """

    is_adjusted: Expr
    is_final: Expr
    scales: tuple[Expr, Expr]


def _followed(equations: Equations) -> list[QuantitySpec]:
    """The observations whose corrections some weight depends on."""
    terms = [each.flat for each in equations.program.outputs["errors"]]
    terms += [each.term for each in equations.program.flattener.summations.values()]
    read = {each.data.name for each in walk(terms) if each.op == "input"}
    return [each for each in equations.observations if each.loss or ADJUSTED + each.name in read]


def _equations_of(equations: Equations, spec: QuantitySpec) -> tuple[int, ...] | None:
    """None unless the observation is in no equation, or linear in one and alone in that."""
    plan = equations.plan
    group = next(each for each in groups_of(plan, equations.shared) if spec.name in each.observations)
    if spec.name in equations.shared or spec.curved or len(group.observations) > 1 or len(group.equations) > 1:
        return None
    for position in group.equations:
        kernel = next(each for each in plan.equations if each.table == spec.table)
        own = kernel._replace(inputs=tuple(kernel.inputs[i] for i in kernel.outputs[position].reads))
        if len(observations_read(plan, [own, *(each.kernel for each in plan.reached((own,)))])) > 1:
            return None
    return group.equations


def lagging(equations: Equations) -> list[QuantitySpec]:
    """The observations whose weights need their corrections from the step before."""
    return [each for each in _followed(equations) if _equations_of(equations, each) is None]


class RenewedWeights:
    """It puts itself into force in `equations`. `kept` are the corrections of those that are `lagging`."""

    def __init__(self, equations: Equations, place: Place, kept: Mapping[str, Expr], stage: WeightStage) -> None:
        self._equations, self._algebra, self._stage = equations, equations.algebra, stage
        self._losses = [each for each in equations.observations if each.loss]
        algebra, point = self._algebra, equations.point(place._replace(corrections={}))
        self._corrections = {name: algebra.term(each) for name, each in kept.items()}
        for spec in (each for each in _followed(equations) if each.name not in kept):
            self._corrections[spec.name] = algebra.zero
            for position in _equations_of(equations, spec) or ():
                equation = [e for e in equations.program.outputs["equations"] if e.table == spec.table][position]
                value, slopes = point.value(equation.flat), point.differential(equation.flat).form
                value = node("wrap", value) if equation.periodic else value
                self._corrections[spec.name] = -algebra.term(value) / slopes[Variable(spec.name, spec.table)]
        errors = self._stated_errors()
        self._sizes = {e.name: self._corrections[e.name] / errors[e.name] for e in self._losses}
        self.factors = {each.name: self._robust(each) for each in self._losses}
        equations.weigh(errors, {name: algebra.term(each) for name, each in self.factors.items()})

    def _stated_errors(self) -> dict[str, Term]:
        """A value that gives no weight, as a count of 0 does, has one error unit. In the end all must be `valid`."""
        equations, algebra, adjusted = self._equations, self._algebra, {}
        for spec in (each for each in equations.observations if each.name in self._corrections):
            measured = equations.given[spec.name, spec.table]
            adjusted[spec.name] = where(self._stage.is_adjusted, measured + self._corrections[spec.name].expr, measured)
            algebra.hints.setdefault(adjusted[spec.name], f"{spec.name}_fitted")
        errors = equations.errors_at(adjusted)
        renewed = [each for each in equations.observations if each.renewed]
        self.valid = Weights(algebra, renewed, errors, equations.masks, {}).valid
        self.least_variances = []
        for spec in renewed:
            single, row = squared(errors[spec.name]).parts()
            single, row = (single, row) if spec.table else (algebra.one, single)
            unit = (algebra.number((spec.error_factor / equations.plan.sigma0) ** 2) / single).expr
            variance = where(both(less(ZERO, row.expr), less(row.expr, real(1e300))), row.expr, unit)
            algebra.hints[variance] = f"q_{spec.name}"
            self.least_variances.append(least(algebra.traits, variance))
            errors[spec.name] = algebra.sqrt(single) * algebra.atom(node("sqrt", variance))
        return errors

    def _robust(self, spec: QuantitySpec) -> Expr:
        algebra, size = self._algebra, self._sizes[spec.name]
        if not size:  # it is in no equation
            return ONE
        scale, k = (
            algebra.term(self._stage.scales[spec.scaled]),
            self._equations.constant(f"k_{spec.name}", spec.loss_scale),
        )

        def huber(bound: Term) -> Expr:
            single, row = (size / bound / scale).parts()
            return call("min", ONE, call("abs", single.inverse().expr) / call("abs", row.expr))

        weight = huber(k if spec.loss == "huber" else algebra.number(HUBER_SCALE))
        if spec.loss != "huber":
            square = squared(size / k / scale).expr
            rest = call("max", ONE - square, ZERO)
            final = ONE / (ONE + square) if spec.loss == "cauchy" else call("max", rest * rest, real(VANISHED) * weight)
            weight = where(self._stage.is_final, final, weight)
        algebra.hints[weight] = f"robust_{spec.name}"
        return weight

    def shown(self, spec: QuantitySpec) -> Expr:
        factor = self.factors.get(spec.name, ONE)
        return where(less(real(VANISHED), factor), factor) if spec.loss == "tukey" else factor

    def _total(self, spec: QuantitySpec, term: Term) -> Term:
        return self._algebra.total(spec.table, term * self._equations.masks[spec.name])

    def _rest(self, pvv: Expr) -> Term:
        """What the observations with no loss add to it."""
        algebra = self._algebra
        if len(self._losses) == len(self._equations.observations):
            return algebra.zero
        own = (self._total(e, squared(self._sizes[e.name]) * algebra.term(self.factors[e.name])) for e in self._losses)
        return algebra.term(call("max", pvv - algebra.added(own).expr, ZERO))

    def next_scale(self, step: Step) -> Expr:
        """One of Newton's steps to Huber's second proposal."""
        algebra, scale = self._algebra, self._stage.scales[True]
        bound, inner, clipped = real(HUBER_SCALE**2) * scale * scale, self._rest(step.cost), algebra.zero
        for spec in self._losses:
            square = squared(self._sizes[spec.name])
            is_clipped = less(bound, square.expr)
            inner += self._total(spec, algebra.atom(where(is_clipped, ZERO, square.expr))) / algebra.number(
                CLIPPED_SQUARE
            )
            clipped += self._total(spec, algebra.mask(is_clipped))
        left = step.redundancy - (clipped * algebra.number(HUBER_SCALE**2 / CLIPPED_SQUARE)).expr
        slope = call("max", left, real(0.1) * step.redundancy)
        algebra.hints |= {left: "unclipped", slope: "divisor"}
        following = call("sqrt", (inner.expr + (slope - left) * scale * scale) / slope)
        return where(less(ZERO, step.redundancy), following, scale)

    def misfit(self, pvv: Expr, redundancy: Expr) -> Expr:
        """m0² times the redundancy, as `pvv_for_m0` has it."""
        if not self._losses:
            return pvv
        algebra, count = self._algebra, call("max", redundancy, ONE)
        squares, lost_weight, lost_slope = self._rest(pvv), algebra.zero, algebra.zero
        for spec in self._losses:
            factor = self.factors[spec.name]
            slope = {
                "huber": where(less(factor, ONE), ZERO, ONE),
                "cauchy": factor * (TWO * factor - ONE),
                "tukey": real(5) * factor - real(4) * call("sqrt", factor),
            }[spec.loss]
            pull = squared(self._sizes[spec.name] * algebra.term(factor))
            squares += self._total(spec, pull) * algebra.number(spec.loss_gain)
            lost_weight += self._total(spec, algebra.term(ONE - factor))
            lost_slope += self._total(spec, algebra.term(ONE - slope))
        weight = call("max", count - lost_weight.expr, real(0.5))
        slope = call("max", count - lost_slope.expr, real(LEAST_SLOPE) * weight)
        misfit = squares.expr * count * weight / (slope * slope)
        algebra.hints |= {weight: "weights_left", slope: "slopes_left", misfit: "misfit"}
        return misfit
