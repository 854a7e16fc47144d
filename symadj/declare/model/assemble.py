"""Resolve the names in every part of a written problem, and put the parts together as a model."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

from symadj.declare.language.expand import Expander
from symadj.declare.language.expression import Expr, Reference, fold, node, number, references, unnamed
from symadj.declare.language.parser import excerpt
from symadj.declare.language.resolve import Resolver
from symadj.declare.language.scopes import Scopes
from symadj.declare.language.syntax import column_of
from symadj.declare.language.units import NO_UNIT, Unit, si_name
from symadj.declare.model.checked import (
    DISTRIBUTIONS,
    Correlation,
    Equation,
    Model,
    ModelFunction,
    ModelTable,
    Quantity,
)
from symadj.declare.model.declarations import Table, at_place
from symadj.declare.model.quantities import ERROR_KEYS, value_of
from symadj.declare.model.start_expressions import with_start_resolved
from symadj.declare.model.written import Written, expressions_of
from symadj.runtime.errors import InputError, suggestion
from symadj.tables.headers import name_and_unit
from symadj.tables.sources import Source


def assemble(written: Written, sources: Mapping[str, Source], origin: str) -> Model:
    tables = [_table(each, sources[name]) for name, each in written.tables.items()]
    tables += [ModelTable(q.table, indexed=True) for q in written.quantities if q.table and q.table not in sources]
    scopes = Scopes(written, tables, {name: source.headers for name, source in sources.items()})
    parts = _Parts(written, Resolver(scopes, Expander(written.definitions)))
    functions = parts.functions()
    quantities = [parts.quantity(each) for each in written.quantities]
    equations = [own for each in written.equations for own in parts.equations(each)]
    quantities = [with_start_resolved(each, equations, parts.resolver.expression) for each in quantities]
    correlations = [parts.correlation(each) for each in written.correlations]
    read = references(*expressions_of(quantities, equations, functions, correlations))
    units = _units_of_error_columns(quantities)
    quantities += [
        Quantity(each.name, each.role, each.table, units.get(each, NO_UNIT))
        for each in read
        if each not in parts.declared
    ]
    given = written.declaration
    if given.errors not in ("a-priori", "a-posteriori"):
        raise InputError(f'errors = "{excerpt(given.errors)}" is not known. Write "a-priori" or "a-posteriori".')
    with at_place("sigma0"):
        sigma0 = value_of(given.sigma0)
    with at_place("probability"):
        probability = None if given.probability is None else value_of(given.probability)
    return Model(
        origin=origin,
        title=given.title,
        source=given.source,
        sigma0=sigma0,
        a_priori=given.errors == "a-priori",
        probability=probability,
        variance_components=given.variance_components,
        tables=tuple(tables),
        quantities=tuple(quantities),
        definitions=tuple(written.definitions),
        equations=tuple(equations),
        functions=tuple(functions),
        correlations=tuple(each for each in correlations if not any(each.keys)),
        row_correlations=tuple(each for each in correlations if any(each.keys)),
        ellipses=tuple(written.ellipses),
    )


def _table(given: Table, source: Source) -> ModelTable:
    stated = set(map(column_of, given.headers))
    others = ((name, header) for name, header in source.headers.items() if name != header)
    headers = tuple((name, header) for name, header in others if name in stated or name_and_unit(header)[1])
    key = None if given.key is None else column_of(given.key)
    return ModelTable(source.name, key, columns=tuple(source.headers), headers=headers)


def _units_of_error_columns(quantities: Iterable[Quantity]) -> dict[Reference, Unit]:
    """A column of standard errors is in the error unit. Expressions see its numbers as they stand."""
    errors = [(unnamed(error), each.error_unit) for each in quantities if (error := each.limit or each.sigma)]
    return {
        error.data: Unit(unit.name, Fraction(1), is_label=unit.is_label)
        for error, unit in errors
        if error.op == "quantity"
    }


class _Parts:
    def __init__(self, written: Written, resolver: Resolver) -> None:
        self.written = written
        self.resolver = resolver
        self.declared: dict[Reference, Quantity] = {each.reference: each for each in written.quantities}
        self.observations = {each.name: each for each in written.quantities if each.role == "observation"}
        self.contents: dict[Expr, dict[str, str]] = {}

    def functions(self) -> list[ModelFunction]:
        for name in self.resolver.functions_in_order():
            with at_place(f"function '{name}'", self.resolver.scopes.functions[name].table):
                self.resolver.function(name)
        scalars = self.resolver.scalars
        return [
            replace(each, expression=scalars.real(whole), whole=whole if scalars.holds_shapes(whole) else None)
            for each in self.written.functions
            for whole in [self.resolver.function(each.name)]
        ]

    def quantity(self, quantity: Quantity) -> Quantity:
        errors: dict[str, Any] = {}
        for key in ERROR_KEYS:
            if (syntax := getattr(quantity, key)) is not None:
                with at_place(f"{key} of '{quantity.name}'", quantity.table):
                    errors[key] = self._known_beforehand(syntax, quantity.table)
                    if key != "weight":
                        self._refuse_units(errors[key], quantity)
        if "limit" in errors:
            errors["sigma"] = node("div", errors["limit"], node("sqrt", number(DISTRIBUTIONS[quantity.distribution])))
        return replace(quantity, **errors)

    def equations(self, equation: Equation) -> list[Equation]:
        """One for each element. An element that is the same on both sides, as the 1 of [x, y, 1] is, says nothing."""
        scalars, found = self.resolver.scalars, []
        with at_place(f"equation '{excerpt(equation.title)}'", equation.table):
            sides = [self.resolver.as_written(side, equation.table) for side in (equation.left, equation.right)]
            whole = (sides[0], sides[1]) if any(map(scalars.holds_shapes, sides)) else None
            for element, left, right in scalars.equations(*sides):
                if not (element and left is right):
                    found.append(self._checked(replace(equation, left=left, right=right, whole=whole, element=element)))
            if not found:
                raise InputError("its two sides are the same. Correct or remove it.")
        return found

    def _checked(self, equation: Equation) -> Equation:
        contents = {*self._contents(equation.left), *self._contents(equation.right)}
        if contents.isdisjoint(("observation", "unknown")):
            what = f"its {equation.title.rpartition(', ')[2]}" if equation.element else "it"
            raise InputError(f"{what} holds no observation and no unknown. Declare what was measured or is sought.")
        observed = equation.observed
        return replace(equation, periodic=observed is not None and self.declared[observed].unit.is_angle)

    def correlation(self, correlation: Correlation) -> Correlation:
        first, second = correlation.first, correlation.second
        with at_place(f"correlation of {' and '.join(correlation.labels)}", correlation.table):
            for name in (first, second):
                if name not in self.observations:
                    hint = suggestion(name, self.observations) or " Only observations can be given a correlation."
                    raise InputError(f"'{name}' is not an observation.{hint}")
                if self.observations[name].covariance is not None:
                    raise InputError(f"'{name}' has a covariance matrix. Put all correlated values into that column.")
            if any(correlation.keys):
                self._check_rows(correlation)
                return replace(correlation, coefficient=self._known_beforehand(correlation.coefficient, None))
            table = self.observations[first].table
            if first == second or self.observations[second].table != table or correlation.table not in (table, None):
                raise InputError("name two single observations at the top level, or two columns in their own table.")
            return replace(correlation, coefficient=self._known_beforehand(correlation.coefficient, table), table=table)

    def _check_rows(self, correlation: Correlation) -> None:
        if correlation.table is not None:
            raise InputError("a correlation that names rows belongs at the top level, before the first [section].")
        for name, key in zip((correlation.first, correlation.second), correlation.keys, strict=True):
            if bool(key) != bool(self.observations[name].table):
                fault = "is single, and has no rows" if key else f"is a column. Name one of its rows, as in {name}[1]"
                raise InputError(f"'{name}' {fault}.")
        if len(set(correlation.labels)) == 1:
            raise InputError("name two different observations.")

    def _known_beforehand(self, syntax: Expr, table: str | None) -> Expr:
        expr = self.resolver.expression(syntax, table)
        if unknown := self._contents(expr).get("unknown"):
            raise InputError(f"'{unknown}' is an unknown. Only measured values and constants can be used here.")
        return expr

    def _refuse_units(self, error: Expr, observation: Quantity) -> None:
        """A standard error is in the error unit already, and expressions see SI units."""
        if unit := self._contents(error).get("unit"):
            raise InputError(
                f"the unit '{unit}' is refused, since this is already in the error unit."
                f' Write the bare number, with error_unit = "{unit}".'
            )
        cell = unnamed(error)
        cell = unnamed(cell.args[0]) if cell.op == "at" else cell
        constant = self.declared.get(cell.data) if cell.op == "quantity" and cell.data.role == "constant" else None
        if not constant or constant.unit.dimension is None:
            return
        in_other_degrees = observation.unit.scale and constant.unit.dimension != observation.unit.dimension
        if observation.error_unit.factor != 1 or in_other_degrees:
            seen, wanted = si_name(constant.unit.dimension), observation.error_unit.name
            seen = {"rad": "radians", "m": "metres", "1": "parts of 1"}.get(seen, seen)
            raise InputError(
                f"'{constant.name}' has a unit, so it would arrive in {seen} and be taken for {wanted}."
                f" Give it in {wanted}, and remove its 'unit'."
            )

    def _contents(self, expr: Expr) -> Mapping[str, str]:
        """For each role, and for "unit", one name of that kind in the expression."""

        def visit(each: Expr, below: list[dict[str, str]]) -> dict[str, str]:
            if each.op == "quantity":
                return {each.data.role: each.data.name}
            if each.op == "constant" and each.data != "pi":
                return {"unit": each.data}
            return {kind: name for found in reversed(below) for kind, name in found.items()}

        return fold(expr, visit, memo=self.contents)
