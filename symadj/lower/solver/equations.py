"""A problem's linear system at one point, eliminated."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

from symadj.declare.language.expression import ONE, ZERO, Expr, node, walk
from symadj.lower.program import FlatOutput, Program
from symadj.lower.solver.differentials import UNITY, Differential, Form, Point, Variable, add_into, way_of
from symadj.lower.solver.graph import TRUE, Uncovered, alias, both, less, negation, port, real, where
from symadj.lower.solver.pivots import LinearSystem, Share
from symadj.lower.solver.reduced import Reduced
from symadj.lower.solver.terms import Algebra, Term
from symadj.lower.solver.weights import Weights
from symadj.runtime.careful.grouping import shared_observations
from symadj.runtime.data.plan import ADJUSTED, Lookup, QuantitySpec
from symadj.runtime.descent.contract import DATUM, FIRST_OF_PAIR, OFFSET, PAIRS_OF, SECOND_OF_PAIR, Family, Way

MOST_QUANTITIES = 200
_STIFF = real(
    1e80
)  # on the diagonal of the dense matrix it holds an unknown, whose step still shows which way it pulls


class Place(NamedTuple):
    """The unknowns, and the corrections that have been applied to observations, in radians and metres.

    `held` tells of each unknown with bounds whether one of them binds.
    """

    unknowns: Mapping[str, Expr]
    corrections: Mapping[str, Expr]
    held: Mapping[str, Expr] = {}


class Equations:
    """What all linearizations of a problem share.

    With `gaps`, an equation drops out where an observation of its own row was not measured. In a network, the columns
    of unknowns go to the dense matrix.
    """

    is_plain = False  # code for reading, which has no careful solver to hand a doubt to

    def __init__(self, program: Program, gaps: bool, is_network: bool) -> None:
        self.program, self.plan, self.is_network, self.gaps = program, program.plan, is_network, gaps
        plan = self.plan
        if len(plan.estimated()) + len(program.outputs["equations"]) > MOST_QUANTITIES:
            raise Uncovered("it has too many single quantities and equations")
        if plan.bounded and any(each.datum for each in plan.quantities):
            raise Uncovered("it has bounds and a free datum")
        if plan.row_correlations:
            raise Uncovered("its correlations name rows")
        self.algebra = algebra = Algebra(dict(program.flattener.hints), self.is_plain)
        self.observations = plan.with_role("observation")
        self.unknowns = [each for each in plan.with_role("unknown") if each.fixed is not True]
        self.given = {
            (each.name, each.table): port("start" if each.role == "unknown" else "input", each.name, each.table)
            * self.unit(each.factor)
            for each in plan.quantities
            if each.role != "function"
        }
        self.shared = shared_observations(plan)
        self.masks = {
            each.name: algebra.mask(self.is_measured(each) if gaps and each.name not in self.shared else TRUE)
            for each in self.observations
        }
        self.free = {
            each.name: algebra.mask(negation(self.is_fixed(each)) if each.fixed else TRUE) for each in self.unknowns
        }
        self.weigh(self.errors_at({each.name: self.given[each.name, each.table] for each in self.observations}), {})

    def errors_at(self, adjusted: Mapping[str, Expr]) -> dict[str, Term]:
        """As `Weights` takes them, where the observations have these adjusted values."""
        values = {(ADJUSTED + e.name, e.table): adjusted[e.name] for e in self.observations if e.name in adjusted}
        point = Point(self.algebra, self.program, self.given | values, {})
        return {each.name: self.error(each.name, point.term(each.flat)) for each in self.program.outputs["errors"]}

    def weigh(self, errors: Mapping[str, Term], robust: Mapping[str, Term]) -> None:
        """All linearizations from now on have these weights."""
        self.errors, self.weights = errors, Weights(self.algebra, self.observations, errors, self.masks, robust)

    def constant(self, name: str, value: float) -> Term:
        return self.algebra.atom(alias(name, value)) if self.is_plain else self.algebra.number(value)

    def unit(self, factor: float) -> Expr:
        return real(factor)

    def error(self, name: str, stated: Term) -> Term:
        return stated

    def slopes(self, number: int, differential: Differential) -> Differential:
        return differential

    def is_measured(self, spec: QuantitySpec) -> Expr:
        return node("measured", port("start" if spec.role == "unknown" else "input", spec.name, spec.table))

    def is_fixed(self, spec: QuantitySpec) -> Expr:
        return less(ZERO, port("fixed", spec.name, spec.table))

    @functools.cached_property
    def dense(self) -> dict[str, Family]:
        """The families that are in the dense matrix whatever the elimination finds."""
        if not self.is_network:
            return {}
        kernels = self.plan.equations + tuple(each.kernel for each in self.plan.reached(self.plan.equations))
        looked_up = {each.name for kernel in kernels for each in kernel.inputs if each.lookup}
        read = {each.name: self.weights.forms[each.name] for each in self.observations if each.table}
        parts = {part.family for name in looked_up & read.keys() for part in read[name]}
        columns = [each for each in self.observations if each.name in parts or each.covariance]
        columns += [each for each in self.unknowns if each.table]
        return {each.name: Family(each.name, each.table, each.role) for each in columns}

    @functools.cached_property
    def count(self) -> Term:
        """The number of equations in force."""
        return self.algebra.added(
            self.algebra.total(e.table, self._in_force(e)) for e in self.program.outputs["equations"]
        )

    @functools.cached_property
    def unknown_count(self) -> Term:
        return self.algebra.added(self.algebra.total(each.table, self.free[each.name]) for each in self.unknowns)

    def point(self, place: Place) -> Point:
        algebra, values = self.algebra, dict(self.given)
        forms: dict[str, Form] = {name: dict(form) for name, form in self.weights.forms.items()}
        for spec in self.unknowns:
            values[spec.name, spec.table] = place.unknowns[spec.name]
            forms[spec.name] = {Variable(spec.name, spec.table): algebra.one}
        for spec in (each for each in self.observations if place.corrections.get(each.name, ZERO) is not ZERO):
            measured = self.given[spec.name, spec.table]
            values[spec.name, spec.table] = adjusted = measured + place.corrections[spec.name]
            algebra.hints.setdefault(adjusted, f"{spec.name}_adjusted")
            forms[spec.name][UNITY] = -algebra.term(adjusted - measured)  # the correction after rounding
        return Point(algebra, self.program, values, forms, self.dense)

    def eliminated(self, place: Place, movable: Mapping[str, Term] | None = None) -> Reduced:
        algebra, point = self.algebra, self.point(place)
        families = {
            each.name: Family(each.name, each.table, each.role) for each in (*self.observations, *self.unknowns)
        }
        movable = {name: each * self.unheld(place, name) for name, each in (movable or self.free).items()}
        system = LinearSystem(algebra, families, dict(self.weights.cofactors), movable, dict(self.dense))
        system.stand_ins = {each.name for each in self.unknowns if each.stands_for}
        for spec in (each for each in self.observations if each.covariance):
            self._add_precision(system, spec)
        for number, equation in enumerate(self.program.outputs["equations"], 1):
            value = point.value(equation.flat)
            value = node("wrap", value) if equation.periodic else value
            if value.args:
                algebra.hints.setdefault(value, f"w{number}" if len(self.program.outputs["equations"]) > 1 else "w")
            differential = Differential()
            differential.add(
                self.slopes(number, point.differential(equation.flat)), in_force := self._in_force(equation)
            )
            add_into(differential.form, [(UNITY, algebra.term(value))], in_force)
            system.add_equation(f"#{number}", equation.table, differential)
            if self.is_network and any(each.span.by and not each.span.via for each in differential.accumulations):
                correlate = Variable(f"#{number}", equation.table)  # is in the dense matrix, also where it is idle
                system.level(equation.table).add(correlate, correlate, Share(in_force - algebra.one, algebra.one))
        system.eliminate(self.is_network)
        for spec in (each for each in self.unknowns if each.name in place.held and each.name in system.dense):
            variable, stiffness = Variable(spec.name, spec.table), algebra.term(where(place.held[spec.name], _STIFF))
            system.level(spec.table).add(variable, variable, Share(stiffness, algebra.one))
        for spec in (each for each in self.unknowns if each.datum):
            variable, level = Variable(spec.name, spec.table), system.level(spec.table)
            offset = algebra.term(place.unknowns[spec.name] - self.start(spec))
            weight = algebra.term(port("datum", spec.name, spec.table)) * algebra.number(spec.error_factor**-2)
            level.add(variable, Variable(OFFSET), Share(offset, algebra.one))
            level.add(variable, Variable(DATUM), Share(weight, algebra.one))
        return Reduced(system)

    def unheld(self, place: Place, unknown: str) -> Term:
        return self.algebra.mask(negation(place.held[unknown]) if unknown in place.held else TRUE)

    def start(self, unknown: QuantitySpec) -> Expr:
        """One that enters linearly needs no approximate value."""
        given = self.given[unknown.name, unknown.table]
        if unknown.start != "zero" or unknown.value is not None:
            return given
        blank = negation(self.is_measured(unknown))
        return node("where", both(blank, self.free[unknown.name].truth), ZERO, given)

    def is_started(self, unknown: QuantitySpec) -> Expr:
        return self.is_measured(unknown)

    def _in_force(self, equation: FlatOutput) -> Term:
        read = (each.data for each in walk([equation.flat]) if each.op == "input")
        tables = {each.name: each.table for each in self.observations}
        masks = [self.masks[each.name] for each in read if tables.get(each.name, "") == each.table]
        if (lookup := self.program.once_by.get(equation)) and lookup.table not in self.program.flattener.groups:
            masks.append(self.algebra.mask(less(ZERO, self.algebra.scattered(way_of(lookup), self.algebra.one).expr)))
        return functools.reduce(Term.__mul__, masks, self.algebra.one)

    def _add_precision(self, system: LinearSystem, spec: QuantitySpec) -> None:
        """A full matrix of weights is a table with one row for each pair of observations. Each stands there twice."""
        algebra, pairs = self.algebra, f"{PAIRS_OF}{spec.table}"
        assert spec.table
        entry, variables = algebra.term(port("precision", spec.name, pairs) * (ONE / real(2))), []
        for key in (FIRST_OF_PAIR, SECOND_OF_PAIR):
            lookup = Lookup(spec.table, key, pairs)
            entry /= algebra.gathered(Way(pairs, lookup), self.errors[spec.name])
            variables.append(Variable(spec.name, spec.table, lookup))
        system.level(pairs).add(variables[0], variables[1], Share(entry, algebra.one))
        del system.cofactors[spec.name]
