"""The results that follow from a last step, in the file's units."""

import contextlib
import itertools

from symadj.declare.language.expression import ONE, ZERO, Expr, node, walk
from symadj.lower.solver.bounded_step import shown_value
from symadj.lower.solver.differentials import Differential, Variable, is_member, seen_through, way_of
from symadj.lower.solver.equations import Place
from symadj.lower.solver.graph import (
    FALSE,
    INFINITY,
    NAN,
    TRUE,
    Uncovered,
    at_most,
    both,
    call,
    either,
    finite,
    least_of_line,
    less,
    negation,
    port,
    real,
    where,
)
from symadj.lower.solver.reduced import Projection
from symadj.lower.solver.renewed_weights import RenewedWeights, lagging
from symadj.lower.solver.step import Step
from symadj.lower.solver.terms import Term
from symadj.runtime.careful.grouping import groups_of, shared_observations
from symadj.runtime.data.plan import QuantitySpec
from symadj.runtime.descent.contract import FIRST_OF_PAIR, PAIRS_OF, SECOND_OF_PAIR, Port, Way

Outputs = dict[Port, Expr]
_LEAST_KEPT = 1e-9  # of an observation's cofactor. A difference that leaves less has lost too many digits


class Estimates:
    """`misfit` is m0² times the redundancy: [pvv], unless the `weights` are under a loss."""

    def __init__(self, step: Step, misfit: Expr, redundancy: Expr, weights: RenewedWeights | None = None) -> None:
        self.misfit, self._redundancy, self._weights = misfit, redundancy, weights
        self._step, self._equations, self._algebra = step, step.equations, step.algebra
        self.has_differences = False  # whether some cofactor that was asked for is one
        self.variances: Outputs = {}  # the cofactors of all that was given a sigma
        plan = step.equations.plan
        self.adjusts_singles = bool(plan.equations) and not any(each.table for each in step.equations.observations)
        self.m0 = call("sqrt", misfit / redundancy) if redundancy is not ZERO else NAN
        is_stated = plan.a_priori or redundancy is ZERO
        unit_error = real(plan.sigma0) if is_stated else where(less(ZERO, redundancy), self.m0, real(plan.sigma0))
        self._unit_error = step.algebra.term(unit_error)
        step.algebra.hints |= {each: name for each, name in ((unit_error, "unit_error"), (self.m0, "m0")) if each.args}

    @property
    def has_row_pairs(self) -> bool:
        return self._step.reduced.has_row_pairs

    def unknowns(self) -> Outputs:
        outputs: Outputs = {}
        for spec in self._equations.plan.with_role("unknown"):
            value, sigma = port("start", spec.name, spec.table), ZERO
            if spec.fixed is not True:
                moved = shown_value(self._equations, spec, self._step.unknown(spec))
                value = where(self._equations.free[spec.name].truth, moved, value)
                sigma = self._sigma(spec, *self._step.cofactor(spec))
            outputs |= _estimate(spec, value, sigma)
        return outputs

    def adjusted(self) -> Outputs:
        outputs: Outputs = {}
        for spec in self._equations.observations:
            correction = self._step.correction(spec) / self._unit(spec.factor)
            sigma = self._if_measured(spec, where(self._has_company(), self._sigma(spec, *self._step.cofactor(spec))))
            outputs |= _estimate(spec, port("input", spec.name, spec.table) + correction.expr, sigma)
        return outputs

    def residuals(self) -> Outputs:
        return {
            Port("residual", e.name, e.table): self._if_measured(
                e, (self._step.correction(e) / self._unit(e.error_factor)).expr
            )
            for e in self._equations.observations
        }

    def shares(self) -> Outputs:
        """The diagonal of Q_vv P, which is 1 less the cofactor of an adjusted observation with its row of P v."""
        reduced, weights, outputs = self._step.reduced, self._equations.weights, {}
        for spec in self._equations.observations:
            if spec.covariance:
                raise Uncovered("its weights are a full matrix")
            forms = (dict(weights.forms[spec.name]), weights.weighted(spec))
            left, right = (reduced.projected(Differential(each), spec.table) for each in forms)
            share = self._algebra.one - reduced.cofactor(left, right)[0]
            outputs[Port("share", spec.name, spec.table)] = self._if_measured(spec, share.expr)
        return outputs

    def robusts(self, of_all: bool = False) -> Outputs:
        return {
            Port("robust", each.name, each.table): self._if_measured(each, self._weights.shown(each))
            for each in self._equations.observations
            if self._weights and (each.loss or of_all)
        }

    def dofs(self) -> Outputs:
        """Welch and Satterthwaite's. A column has none here if its rows depend on other rows of a source."""
        equations, reduced, outputs = self._equations, self._step.reduced, Outputs()
        if not equations.plan.has_dofs:
            return outputs
        point = equations.point(self._place())
        quantities = [(e.table, e.name, point.of_quantity(e.name)) for e in equations.unknowns]
        quantities += [(f.table, f.name, point.differential(f.flat)) for f in equations.program.outputs["functions"]]
        for table, name, differential in quantities:
            with contextlib.suppress(Uncovered):
                dof = self._effective_dof(reduced.projected(differential, table))
                is_estimated = FALSE if equations.plan.a_priori else less(ZERO, self._redundancy)
                outputs[Port("dof", name, table)] = where(is_estimated, self._redundancy, dof)
        return outputs

    def _effective_dof(self, quantity: Projection) -> Expr:
        """An observation adds to a variance the square of its adjusted value's covariance with it, over its own."""
        algebra, reduced, weights, inverse = self._algebra, self._step.reduced, self._equations.weights, ZERO
        is_local = not (quantity.summed or quantity.dense) and all(
            not each.lookup and (each.table or pivot.kind == "observation") for each, (pivot, _) in quantity.own.items()
        )
        for spec in (each for each in self._equations.observations if each.dof):
            if quantity.table and spec.table and not is_local:
                raise Uncovered("its rows depend on all rows of a source")
            if quantity.table and spec.table not in (None, quantity.table):
                continue
            source = reduced.projected(Differential(dict(weights.forms[spec.name])), spec.table)
            covariance = reduced.cofactor(*((source, quantity) if spec.table else (quantity, source)))[0]
            part = covariance * covariance / weights.variances[spec.name]
            part = part if quantity.table else algebra.total(spec.table, part)
            inverse += (part * part).expr / real(spec.dof)
        variance = reduced.cofactor(quantity, quantity)[0]
        square = (variance * variance).expr
        return (
            where(less(real(1e-18) * square, inverse), square / inverse, INFINITY) if inverse is not ZERO else INFINITY
        )

    def functions(self, of_unknowns_alone: bool = False) -> Outputs:
        point, specs, outputs = self._equations.point(self._place()), self._equations.plan.estimated(), Outputs()
        singles = {(each.name, None) for each in self._equations.plan.quantities if each.role != "observation"}
        for table, name, flat, _ in self._equations.program.outputs["functions"]:
            if of_unknowns_alone and (
                table or any(e.op == "input" and e.data[:2] not in singles for e in walk([flat]))
            ):
                continue
            projection = self._step.reduced.projected(point.differential(flat), table)
            value = point.value(flat) / self._equations.unit(specs[name].factor)
            sigma = self._sigma(specs[name], *self._step.reduced.cofactor(projection, projection))
            if not self._equations.is_plain:
                value, sigma = where(finite(value), value, NAN), where(both(finite(value), finite(sigma)), sigma, NAN)
                variance = Port("variance", name, table)
                self.variances[variance] = where(finite(value), self.variances[variance], NAN)
            outputs |= _estimate(specs[name], value, sigma)
        return outputs

    def cofactors(self) -> Outputs:
        """Of all free unknowns, in radians and metres."""
        reduced, unknowns = self._step.reduced, self._equations.unknowns
        if unknowns and all(each.name in reduced.system.dense for each in unknowns):
            places = (Way(PAIRS_OF, None, FIRST_OF_PAIR), Way(PAIRS_OF, None, SECOND_OF_PAIR))
            assert reduced.matrix
            return {Port("cofactor", "", PAIRS_OF): node("cell", reduced.matrix, data=places)}
        if any(each.table for each in unknowns):
            raise Uncovered("its unknowns are columns")
        return self.pairs()

    def pairs(self) -> Outputs:
        """The cofactors between the single unknowns."""
        reduced, outputs = self._step.reduced, {}
        singles = [each for each in self._equations.unknowns if not each.table]
        for pair in itertools.combinations_with_replacement(singles, 2):
            left, right = (reduced.projected(Differential({Variable(e.name): self._algebra.one}), None) for e in pair)
            outputs[Port("cofactor", f"{pair[0].name},{pair[1].name}")] = reduced.cofactor(left, right)[0].expr
        return outputs

    def pair(self) -> Outputs:
        """The cofactor of two sums of quantities, whose coefficients the caller gives."""
        equations, algebra, reduced = self._equations, self._algebra, self._step.reduced
        point, projections = equations.point(self._place()), []
        quantities = [(e.table, e.name, point.of_quantity(e.name)) for e in equations.unknowns + equations.observations]
        quantities += [(f.table, f.name, point.differential(f.flat)) for f in equations.program.outputs["functions"]]
        for side in ("first", "second"):
            total = Differential()
            for table, name, differential in quantities:
                picked = Differential()
                picked.add(differential, algebra.mask(less(ZERO, port(side, name, table))))
                total.add(point.summed(table, picked) if table else picked, algebra.one)
            projections.append(reduced.projected(total, None))
        cofactor, self.has_differences = reduced.cofactor(*projections)
        return {Port("cofactor"): cofactor.expr}

    def keep_digits(self) -> Expr:
        """Whether no observation is so much better known afterwards that differences of cofactors lose their digits."""
        checks, plan = [], self._equations.plan
        alone = {each.observations for each in groups_of(plan, shared_observations(plan)) if each.equations}
        for spec in self._equations.observations:
            cofactor, can_cancel = self._step.cofactor(spec)
            if can_cancel and not spec.covariance and (cofactor or (spec.name,) not in alone):
                kept = cofactor / self._equations.weights.variances[spec.name]
                if (
                    self._weights and spec.loss and spec not in lagging(self._equations)
                ):  # its own variance cancels exactly
                    kept /= self._algebra.term(self._weights.factors[spec.name])
                share = where(both(self._equations.masks[spec.name].truth, self._has_company()), kept.expr, ONE)
                # An observation between fixed points is known exactly. Beside another one a 0 may be a rounding.
                if self._step.system.dense and not self._step.system.ways_to_conditions and (spec.name,) in alone:
                    share = where(at_most(call("abs", share), ZERO), ONE, share)
                checks.append(at_most(real(_LEAST_KEPT), least_of_line(self._algebra.traits, share)))
        return both(*checks)

    def _has_company(self) -> Expr:
        """False for an observation that is alone in its group's condition, and so is known exactly.

        Counting takes a further pass, which only the procedure that allows for gaps makes.
        """
        equations, system, algebra = self._equations, self._step.system, self._algebra
        has_others = system.dense or any(each.kind in ("unknown", "sum") for each in system.families.values())
        if has_others or not equations.gaps or not len(equations.observations) == len(system.ways_to_conditions) == 1:
            return TRUE
        (by,) = system.ways_to_conditions
        if way_of(by).source != equations.observations[0].table:
            return TRUE
        member = is_member(algebra, by, equations.plan.loose_lookups())
        size = seen_through(algebra, by, algebra.scattered(way_of(by), member))
        return either(negation(member.truth), less(ONE, size.expr))

    def _place(self) -> Place:
        step = self._step
        return Place(
            {each.name: step.unknown(each) for each in self._equations.unknowns},
            {each.name: step.correction(each).expr for each in self._equations.observations},
        )

    def _sigma(self, spec: QuantitySpec, cofactor: Term, can_cancel: bool) -> Expr:
        algebra = self._algebra
        cofactor = algebra.whole(cofactor, f"Q_{spec.name}")
        self.has_differences |= can_cancel and spec.role != "unknown"
        root = algebra.sqrt(cofactor, can_cancel or bool(self._step.system.dense))
        variance = (cofactor / self._unit(spec.error_factor) / self._unit(spec.error_factor)).expr
        variance = call("max", variance, ZERO) if can_cancel else variance
        is_known = self._equations.is_measured(spec) if spec.role == "observation" else finite(variance)
        self.variances[Port("variance", spec.name, spec.table)] = where(is_known, variance, NAN)
        return (self._unit_error * root / self._unit(spec.error_factor)).expr

    def _if_measured(self, spec: QuantitySpec, result: Expr) -> Expr:
        if self._equations.is_plain and not self._equations.gaps:
            return result
        return where(self._equations.is_measured(spec), result, NAN)

    def _unit(self, factor: float) -> Term:
        return self._algebra.term(self._equations.unit(factor))


def _estimate(spec: QuantitySpec, value: Expr, sigma: Expr) -> Outputs:
    return {Port("value", spec.name, spec.table): value, Port("sigma", spec.name, spec.table): sigma}
