"""From a model to its formulas: expand, take a route, give letters, eliminate, and shorten."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
import sympy

from symadj.declare.language.units import NO_UNIT
from symadj.declare.model.checked import Data, Model, Quantity
from symadj.derive.algebra.brackets import BracketAlgebra, NoClosedFormError
from symadj.derive.algebra.effort import STEPS_IN_ALL, STEPS_TO_SOLVE, LimitError, Meter, extent, metered, spend
from symadj.derive.algebra.notation import ONE, Formula, KeySum
from symadj.derive.exact.minimum import exact_solution
from symadj.derive.expansion.cofactors import WeightFormulas
from symadj.derive.expansion.final_weights import FinalWeights
from symadj.derive.expansion.forms import Slot, cell
from symadj.derive.expansion.gradients import Gradients
from symadj.derive.expansion.lettering import Lettering
from symadj.derive.expansion.taylor import Expansion
from symadj.derive.expansion.turns import Trial
from symadj.derive.expansion.unroll import RowKeys, Unroller, length_of
from symadj.derive.parts import Derivation, Statement, Weight
from symadj.derive.solving.by_levels import LevelSolver
from symadj.derive.solving.closed_forms import Results
from symadj.derive.solving.determinacy import settle_defect, superfluous_equations
from symadj.derive.solving.routes import ROUTES, Route, to_conditions, to_observation_equations
from symadj.derive.writing import displays as statements
from symadj.derive.writing.correlate_equations import correlate_equations
from symadj.linearize.kinds import Kind, kind_of
from symadj.runtime.errors import InputError, NoSolutionError, suggestion

__all__ = ["Derivation", "derive", "derive_formulas"]
_BY_COFACTORS = ("conditions", "general")


class TooLargeToDeriveError(InputError):
    """Even the linear equations are beyond the algebra's limits."""


def derive_formulas(model: Model, data: Data, route: str | None = None) -> Derivation:
    """As `derive`, but with the exact solution of a nonlinear problem that has one.

    A problem beyond the limits has a derivation too, which says so and holds no formula. Weights that follow the
    solution stand in the formulas as given, and `estimator` has their rules.
    """
    final = FinalWeights(model)
    return final.explained(_with_given_weights(final.model, data, route))


def _with_given_weights(model: Model, data: Data, route: str | None) -> Derivation:
    with suppress(NoClosedFormError, NoSolutionError, LimitError, RecursionError), metered() as meter:
        if route is None and (exact := _Deriver(model, data, meter, exactly=True).derivation()).formulas:
            return exact
    try:
        return derive(model, data, route)
    except TooLargeToDeriveError as error:
        if route not in (None, kind_of(model)):
            raise
        remark = Statement(str(error).replace("there", "There", 1))
        return Derivation(model, kind_of(model), False, (), (), ONE, ONE, ONE, (), {}, remarks=(remark,))


def derive(model: Model, data: Data, route: str | None = None) -> Derivation:
    """Derive the problem's formulas, by the route that its equations suggest or by the one named.

    The formulas never use `data`. It tells which form is valid (whole turns, harmonics), and gives the rows of an
    explicit solution.
    An undetermined or contradictory problem raises `NoSolutionError`. An impossible route, or a problem too large
    even to linearize, raises `InputError`.
    """
    if route is not None and route not in ROUTES:
        raise InputError(f"'{route}' is not a route.{suggestion(route, ROUTES)} The routes are {' and '.join(ROUTES)}.")
    route = None if route == kind_of(model) else route
    if route and not model.equations:
        raise InputError(f"a problem without equations has no route by {route}. Leave the route out.")
    try:
        with metered() as meter:
            general = _Deriver(model, data, meter)
            if route is None:
                derivation = general.derivation()
                return replace(derivation, explicit=_explicit(general))
            if not general.expansion.linear:
                raise InputError(
                    f"the route by {route} needs linear equations, and these are not. Leave the route out."
                )
            return replace(_by_route(general, route), route=route)
    except (LimitError, RecursionError) as error:
        limit = _limit(error)
        raise TooLargeToDeriveError(f"there are no closed forms, since {limit}. {limit.remedy}.") from None


def _limit(error: LimitError | RecursionError) -> LimitError:
    if isinstance(error, LimitError):
        return error
    return LimitError("the names depend on one another beyond Python's limit of recursion", "Shorten the chain")


def _explicit(general: "_Deriver") -> Derivation | None:
    if general.is_complete or not general.expansion.linear or not general.model.tables:
        return None
    general.meter.limit = STEPS_TO_SOLVE
    try:
        explicit = _Deriver(general.model, general.data, general.meter, unroll=True)
        derivation = explicit.derivation()
    except (NoClosedFormError, LimitError, RecursionError):
        return None
    return derivation if derivation.formulas else None


def _by_route(general: "_Deriver", route: str) -> Derivation:
    try:
        return general.derivation(route)
    except NoClosedFormError as reason:
        why = str(reason)
    try:
        return _Deriver(general.model, general.data, general.meter, unroll=True).derivation(route)
    except NoClosedFormError as reason:
        raise InputError(
            f"the route by {route} must be written out row by row here, since {why}, but {reason}."
            " Give a few rows, or leave the route out."
        ) from None


class _Deriver:
    def __init__(self, model: Model, data: Data, meter: Meter, unroll: bool = False, exactly: bool = False) -> None:
        self.meter = meter
        self.unroller = Unroller(model, data) if unroll else None
        self.kind = kind_of(model)
        self.headers = {table.name: table.columns for table in model.tables}  # so that no chosen name hides a column
        self.model, self.data = self.unroller.unrolled() if self.unroller else model, data
        self.algebra = BracketAlgebra(self.model, self.headers, {table: length_of(data, table) for table in data})
        rows = self.unroller or RowKeys(model, data)
        self.weights = cache(
            lambda kind: WeightFormulas(self.model, self.algebra, self.unroller, kind in _BY_COFACTORS)
        )
        exact = exact_solution(self.algebra, self.weights(self.kind), Trial(rows)) if exactly else None
        self.expansion = Expansion(self.model, rows, self.algebra, exact)
        self.is_complete = False

    def derivation(self, route: str | None = None) -> Derivation:
        expansion, glossary = self.expansion, self.algebra.glossary
        turned = {None: lambda _, relations: Route(relations), "conditions": to_conditions}.get(
            route, to_observation_equations
        )
        way = turned(self.algebra, expansion.relations)
        kind = _kind(way) if route else self.kind
        weights = self.weights(kind)
        for unknown in way.made:
            glossary.declare(unknown)
        lettering = Lettering(self.algebra, way.relations, {*expansion.from_zero, *way.made})
        linearized = Derivation(
            model=self.model,
            kind=kind,
            linear=expansion.linear,
            equations=lettering.equations,
            weights=tuple(self._weights(weights, lettering)),
            weight_letter=weights.weight_letter,
            cofactor_letter=weights.cofactor_letter,
            weight_unit=weights.ratio(weights.unit, NO_UNIT),
            intermediates=(),
            latex=glossary.latex,
            users_names=frozenset(glossary.users),
            columns=self.headers,
            exact=expansion.exact.method if expansion.exact else "",
        )
        self.meter.limit = STEPS_TO_SOLVE
        try:
            solver = LevelSolver(self.algebra, weights, lettering, way.known, at_minimum=bool(expansion.exact))
            derivation = _printable(self._solved(linearized, solver))
        except (NoClosedFormError, LimitError, RecursionError) as error:
            self.meter.limit = STEPS_IN_ALL
            reason = error if isinstance(error, NoClosedFormError) else _limit(error)
            derivation = _printable(self._unsolved(linearized, lettering, weights, str(reason)))
        if way.made:
            meanings = tuple(
                (lettering.increment(Slot(x)), cell(v.variable, v.key) + lettering.increment(v))
                for x, v in way.made.items()
            )
            derivation = replace(
                derivation,
                remarks=(Statement("The unknowns are adjusted observations:", meanings), *derivation.remarks),
            )
        derivation = replace(
            derivation, intermediates=tuple(glossary.entries.values()), assumptions=tuple(self._assumptions(derivation))
        )
        return replace(derivation, intermediates=tuple(derivation.used_by(*_shown(derivation))))

    def _weights(self, weights: WeightFormulas, lettering: Lettering) -> Iterator[Weight]:
        for each in self.model.observations:
            cofactor = None if self.model.has_weight_matrix(each) else weights.between(each.reference, each.reference)
            yield Weight(each.reference, lettering.increment(Slot(each.reference)), cofactor and 1 / cofactor, cofactor)

    def _solved(self, linearized: Derivation, solver: LevelSolver) -> Derivation:
        if solver.members:
            solver.members.check_rows(self.data)
        remarks = [
            *statements.restatements(solver),
            *superfluous_equations(solver, linearized.linear),
            *settle_defect(solver, self.expansion),
        ]
        results = Results(solver, self.expansion)
        self.is_complete = not (results.missing or self._needs_keys(solver, results) or self.with_blank_cells())
        remarks += [
            Statement(f"There is no closed form for {name}, since {why}.") for name, why in results.missing.items()
        ]
        return replace(
            linearized,
            systems=() if linearized.exact else tuple(statements.systems(solver)),
            differentials=tuple(results.differentials),
            formulas=results.formulas,
            budgets=results.budgets,
            symbols=results.symbols,
            reductions=tuple(statements.reductions(results)),
            remarks=tuple(remarks),
        )

    def _needs_keys(self, solver: LevelSolver, results: Results) -> bool:
        """Whether the rows at hand may give plainer formulas."""
        reached = (each for formula in results.formulas.values() for each in self.algebra.glossary.reach(formula))
        return bool(solver.differences or solver.datum) or any(isinstance(each, KeySum) for each in reached)

    def _unsolved(
        self, linearized: Derivation, lettering: Lettering, weights: WeightFormulas, reason: str
    ) -> Derivation:
        gradients, differentials = Gradients(self.expansion, lettering, lambda *_: None, adjusted=False), []
        for function in self.model.functions:
            value, forms = gradients.at_adjusted(function)
            differentials.append(gradients.differential(function, value, forms[0]))
        systems, reductions, remarks = statements.way_onward(lettering, weights, reason)
        if by_key := correlate_equations(lettering, weights):
            remarks = by_key
        if differentials and self.model.equations:
            remarks.append(
                Statement("In the functions and their gradients, put each quantity's adjusted value for its name.")
            )
        return replace(
            linearized,
            systems=tuple(systems),
            differentials=tuple(differentials),
            reductions=tuple(reductions),
            by_correlates=bool(by_key),
            remarks=tuple(remarks),
        )

    def _assumptions(self, derivation: Derivation) -> Iterator[str]:
        if self.unroller:
            yield "The tables have the rows and keys given, and any constants shown as numbers."
        if derivation.exact:
            yield "The formulas are the exact solution, and the linear equations are taken there."
        elif not derivation.linear:
            yield "The formulas give one step from the approximate values. Repeat until the step is negligible."
            if derivation.kind in ("conditions", "general"):
                yield "In later steps take the coefficients at the adjusted observations, and w = F(L + v, X) − B·v."
        for table, order in self.algebra.highest_order.items():
            n = self.algebra.glossary.count(table)
            yield f"{n} > {order}, so that the sums of the harmonics over a period vanish."
        yield from dict.fromkeys(self.expansion.assumptions)
        for own in (unknown for unknown in self.model.unknowns if unknown.stands_for):
            tie = f"{own.stands_for} = {own.name}"
            yield f"{own.name} stands for {own.stands_for} in the equations. Where a cell is empty, leave out {tie}."
        if derivation.formulas and not self.unroller:
            for each in self.with_blank_cells():
                remedy = "their equations out" if each.fills_gaps else "their rows out of the sums"
                yield f"Every cell of {each.name} is measured. Some here are empty: leave {remedy}."
        if derivation.formulas and self.model.variance_components:
            yield "The weights are those given, before any variance components are estimated."
        if derivation.formulas and self.model.equations:
            spare = "" if derivation.formulas["redundancy"].is_Number else " There are rows to spare for m0."
            yield f"No denominator vanishes: the equations are independent, and determine any unknowns.{spare}"

    def with_blank_cells(self) -> list[Quantity]:
        given = (each for each in self.model.observations if each.table in self.data)
        return [each for each in given if np.isnan(self.data[str(each.table)].get(each.name, 0.0)).any()]


def _printable(derivation: Derivation) -> Derivation:
    """Pay for printing now, so that no printer needs a limit of its own."""
    spend(3 * sum(map(extent, _shown(derivation))))
    return derivation


def _kind(way: Route) -> Kind:
    if not any(each.observed for each in way.relations):
        return "conditions"
    return "observation-equations" if all(each.observed for each in way.relations) else "constrained"


def _shown(derivation: Derivation) -> Iterator[Formula]:
    """Every formula that a derivation displays."""
    terms = [term for each in derivation.equations for term in each.terms]
    terms += [term for each in derivation.differentials for term in each.terms]
    yield from (part for term in terms for part in (term.coefficient, term.factor, term.increment))
    yield from (each.absolute for each in derivation.equations)
    yield from (each.value for each in derivation.differentials)
    yield from (each.cofactor for each in derivation.weights if each.cofactor is not None)
    for system in derivation.systems:
        yield from (*system.unknowns, *system.right_entries, *(entry for row in system.entries for entry in row))
    yield from derivation.formulas.values()
    yield from (term for budget in derivation.budgets.values() for term in budget.values())
    yield from (
        sympy.sympify(side, strict=True)
        for each in (*derivation.reductions, *derivation.remarks)
        for pair in each.equations
        for side in pair
    )
