"""Bounds in the descent: a step stops at one, which then holds its unknown until the others would pull it back."""

import functools
from collections.abc import Mapping

from symadj.declare.language.expression import ONE, TWO, ZERO, Expr
from symadj.lower.solver.differentials import UNITY, Variable
from symadj.lower.solver.equations import Equations
from symadj.lower.solver.graph import (
    FALSE,
    at_most,
    both,
    call,
    either,
    everywhere,
    less,
    negation,
    port,
    real,
    where,
)
from symadj.lower.solver.step import Step
from symadj.lower.solver.terms import Term
from symadj.runtime.data.plan import QuantitySpec


class Allowed:
    """One unknown's bounds: in radians or metres, or `in_unit`."""

    def __init__(self, equations: Equations, spec: QuantitySpec, in_unit: bool = False) -> None:
        unit = ONE if in_unit else equations.unit(spec.factor)
        self._is_free = equations.free[spec.name].truth
        self._low, self._high = (
            None if bound is None else equations.constant(f"{spec.name}_{key}", bound).expr * unit
            for key, bound in (("min", spec.minimum), ("max", spec.maximum))
        )

    def clipped(self, value: Expr) -> Expr:
        inside = call("max", value, self._low) if self._low else value
        return where(self._is_free, call("min", inside, self._high) if self._high else inside, value)

    def is_at_low(self, value: Expr) -> Expr:
        return at_most(value, self._low) if self._low else FALSE

    def is_at_high(self, value: Expr) -> Expr:
        return at_most(self._high, value) if self._high else FALSE

    def is_at_bound(self, value: Expr) -> Expr:
        return both(self._is_free, either(self.is_at_low(value), self.is_at_high(value)))

    def is_outside(self, value: Expr) -> Expr:
        sides = (less(value, self._low) if self._low else FALSE, less(self._high, value) if self._high else FALSE)
        return both(self._is_free, either(*sides))


def bounded(equations: Equations) -> list[QuantitySpec]:
    return [each for each in equations.unknowns if each.is_bounded]


def starts_within(equations: Equations) -> Expr:
    """Whether no given value is outside its bounds."""
    outside = (
        Allowed(equations, e, in_unit=True).is_outside(port("start", e.name, e.table)) for e in bounded(equations)
    )
    return both(*(everywhere(equations.algebra.traits, negation(each)) for each in outside))


def shown_value(equations: Equations, spec: QuantitySpec, value: Expr) -> Expr:
    """In the file's unit, and at a bound exactly that."""
    interval = Allowed(equations, spec)
    shown = (interval.clipped(value) if spec.factor == 1 else value) / equations.unit(spec.factor)
    if spec.factor != 1:
        for is_there, bound in ((interval.is_at_low(value), spec.minimum), (interval.is_at_high(value), spec.maximum)):
            shown = where(is_there, real(bound or 0), shown)
    return shown


class BoundedStep:
    """`reach` is the share of the step that stays within the single unknowns' bounds, so that it still leads downhill.

    The rows of a column each stop at their own bound. `holds` marks those to be held in the next pass. The step
    `is_inside` if it meets no bound, and `is_whole` if it lets go of none either. `noise` is the square of rounding.
    """

    def __init__(self, step: Step, values: Mapping[str, Term], noise: Expr) -> None:
        equations, place, traits = step.equations, step.place, step.algebra.traits
        self.intervals = {each.name: Allowed(equations, each) for each in bounded(equations)}
        passes, shares = {}, {}
        for spec in bounded(equations):
            end = step.unknown(spec, values)
            excess = step.algebra.term(end - self.intervals[spec.name].clipped(end))
            passes[spec.name] = less(real(100) * noise, (step.diagonal(spec) * excess * excess).expr)
            step.algebra.hints[passes[spec.name]] = f"{spec.name}_passes"
            if not spec.table:  # a hair further, so that rounding cannot leave it short of the bound
                share = (self.intervals[spec.name].clipped(end) - place.unknowns[spec.name]) / values[spec.name].expr
                shares[spec.name] = where(passes[spec.name], share * real(1 + 1e-12), TWO)
        self.reach = functools.reduce(lambda left, right: call("min", left, right), shares.values(), ONE)
        self.is_inside = both(*(everywhere(traits, negation(each)) for each in passes.values()))
        self.holds, stays, is_stopped = {}, [], FALSE
        for spec in bounded(equations):
            interval, value, pull = self.intervals[spec.name], place.unknowns[spec.name], _pull(step, spec, values)
            inward = either(
                both(interval.is_at_low(value), less(ZERO, pull)), both(interval.is_at_high(value), less(pull, ZERO))
            )
            stays.append(everywhere(traits, negation(both(place.held[spec.name], inward))))
            stops = passes[spec.name] if spec.table else at_most(shares[spec.name], self.reach)
            if not (
                spec.table or step.is_pure
            ):  # a constraint may bring two to their bounds, and then holds the second
                stops, is_stopped = both(stops, negation(is_stopped)), either(is_stopped, stops)
            # The pull on one that is held means something only at the end of a step that is taken in full.
            lets_go = both(inward, at_most(ONE, self.reach))
            self.holds[spec.name] = either(stops, both(place.held[spec.name], negation(lets_go)))
        self.is_whole = both(self.is_inside, *stays)
        step.algebra.hints |= {
            each: name for name, each in (("reach", self.reach), ("is_whole", self.is_whole)) if each.args
        }


def _pull(step: Step, spec: QuantitySpec, values: Mapping[str, Term]) -> Expr:
    """It has the sign of the step that the unknown makes, or would make if it were not held."""
    if spec.name in step.system.dense:
        return step.reduced.cell(spec.table, Variable(spec.name, spec.table), UNITY).expr
    pivot = next(each for each in step.system.pivots[spec.table] if each.variable == Variable(spec.name, spec.table))
    return (-step.reduced.at(pivot.row.items(), dict(values))).expr
