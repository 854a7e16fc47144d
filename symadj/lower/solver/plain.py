"""The procedure of plain code: the same elimination and the same descent, with units, sigmas and slopes by name."""

import math

from symadj.declare.language.expression import ONE, ZERO, Expr, node
from symadj.lower.program import Program
from symadj.lower.solver.approximations import StartingEquations
from symadj.lower.solver.differentials import UNITY, Differential, way_of
from symadj.lower.solver.equations import Equations, Place
from symadj.lower.solver.graph import (
    Procedure,
    Uncovered,
    alias,
    both,
    call,
    everywhere,
    finite,
    least,
    less,
    setting,
    where,
)
from symadj.lower.solver.pivots import subscripted
from symadj.lower.solver.procedures import Procedures, with_settings
from symadj.lower.solver.products import multiplied_out
from symadj.lower.solver.terms import Term
from symadj.runtime.data.plan import QuantitySpec
from symadj.runtime.descent.contract import Port, Settings

M0, DETERMINED, SETTLED = Port("figure", "m0"), Port("figure", "determined"), Port("figure", "settled")
_UNITS = {"deg": math.pi / 180, "gon": math.pi / 200, "arcmin": math.pi / 10800, "arcsec": math.pi / 648000}
_UNITS |= {"mgon": math.pi / 2e5, "cc": math.pi / 2e6, "milli": 1e-3, "centi": 1e-2, "kilo": 1e3, "micro": 1e-6}


def plain_procedure(program: Program, gaps: bool) -> Procedure:
    """It gives every value, sigma and residual, and `M0`. `DETERMINED` and `SETTLED` are truths."""
    if any(each.datum for each in program.plan.quantities):
        raise Uncovered("its datum is free")
    if any(each.covariance for each in program.plan.quantities):
        raise Uncovered("it has a covariance matrix")
    procedures = Procedures(program)

    def write(equations: Equations) -> Procedure:
        step, _, pvv, _ = solved = procedures.solved(equations)
        estimates = solved.estimates()
        outputs = estimates.unknowns() | estimates.residuals() | estimates.adjusted() | estimates.functions()
        outputs |= estimates.robusts() | estimates.dofs()
        for name, each in outputs.items():
            if name.kind == "value" and each.args and any(name.name == own.name for own in equations.unknowns):
                equations.algebra.hints[each] = name.name + "_new" * bool(solved.iteration)
        for spec in (own for own in equations.unknowns if own.stands_for):
            for kind in ("value", "sigma"):
                outputs[Port(kind, spec.stands_for, spec.table)] = outputs.pop(Port(kind, spec.name, spec.table))
        pivots = [less(step.inflation, setting("inflation"))] * (step.inflation is not ONE)
        if not (program.plan.equations or gaps):
            values = (each for name, each in estimates.functions().items() if name.kind == "value")
            pivots += [everywhere(equations.algebra.traits, finite(each)) for each in values]
        determined = both(finite(pvv), *pivots, step.has_pivots(), *_are_positive(equations))
        if (settled := solved.is_at_minimum()).args:
            equations.algebra.hints.setdefault(settled, "at_minimum")
        return solved.procedure(outputs | {M0: estimates.m0, DETERMINED: determined, SETTLED: settled})

    procedure = procedures.with_equations(write, gaps, _PlainEquations)
    return with_settings(multiplied_out(procedure, for_reading=True), Settings())


def _are_positive(equations: Equations) -> list[Expr]:
    """The variances that are no squares. Those of correlated observations can fail to be so."""
    checks = []
    for name, cofactor in equations.weights.cofactors.items():
        odd = equations.algebra.product(1.0, {a: 1 for a, power in cofactor.factors if power % 2 and a.op != "alias"})
        if odd.has_atoms:
            own = where(equations.masks[name].truth, odd.expr, ONE)
            checks.append(less(ZERO, least(equations.algebra.traits, own)))
    return checks


class _PlainEquations(StartingEquations):
    is_plain = True

    def unit(self, factor: float) -> Expr:
        name = next((name for name, size in _UNITS.items() if math.isclose(size, factor, rel_tol=1e-14)), "unit")
        self.algebra.units.add(unit := alias(name, factor))
        return ONE if factor == 1 else unit

    def error(self, name: str, stated: Term) -> Term:
        """A stated number is kept by name, and apart from its unit."""
        if (spec := self.plan.estimated().get(name)) is None:
            return stated
        algebra = self.algebra
        own = stated / algebra.number(spec.error_factor)
        if (size := float(f"{own.scale:.15g}")) != 1:
            own = Term(algebra, 1.0, own.factors) * algebra.atom(alias(f"s_{name}", size))
        return Term(algebra, 1.0, own.factors) * algebra.term(self.unit(spec.error_factor))

    def slopes(self, number: int, differential: Differential) -> Differential:
        counted = str(number) * (len(self.program.outputs["equations"]) > 1)
        unknowns, form = {each.name for each in self.unknowns}, dict(differential.form)
        for variable in (each for each in form if each != UNITY):
            letter = "A" if variable.family in unknowns else "B"
            name = subscripted(letter + counted, variable)
            form[variable] = self.algebra.whole(form[variable], name.replace("_", "", 1) if len(name) == 3 else name)
        return Differential(form, differential.accumulations)

    def is_started(self, unknown: QuantitySpec) -> Expr:
        given = self.given[unknown.name, unknown.table]
        return super().is_started(unknown) if unknown.name in self.computed else less(ZERO, call("abs", given))

    def start(self, unknown: QuantitySpec) -> Expr:
        """An angle that is given none starts from the mean direction of its equations."""
        starts = {e.name: self.given[e.name, e.table] for e in self.unknowns} | self.computed
        given, algebra = starts[unknown.name], self.algebra
        angles = {e.name for e in self.unknowns if e.starts_as_angle} - self.computed.keys()
        if unknown.name not in angles or unknown.value is not None:
            return given
        starts |= dict.fromkeys(angles, ZERO)
        point, sums = self.point(Place(starts, {})), [algebra.zero, algebra.zero]
        for equation in (each for each in self.program.outputs["equations"] if each.periodic):
            held = [each for each in point.differential(equation.flat).form.items() if each[0].family in angles]
            if len(held) == 1 and held[0][0].family == unknown.name:
                (variable, slope), value = held[0], point.value(equation.flat)
                for i, function in enumerate(("sin", "cos")):
                    part = algebra.term(node(function, -value / slope.expr))
                    part *= algebra.mask(finite(value)) if self.gaps else algebra.one
                    if variable.lookup:
                        part = algebra.scattered(way_of(variable.lookup), part)
                    sums[i] += part if variable.table else algebra.total(equation.table, part)
        return where(self.is_measured(unknown), given, node("atan2", sums[0].expr, sums[1].expr) if sums[1] else ZERO)
