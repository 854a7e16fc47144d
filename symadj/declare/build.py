"""From a declaration to a model: read every part, open the tables, resolve the names, and check the whole."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from symadj.declare import declarations
from symadj.declare.checks import check_model
from symadj.declare.declarations import Declaration, Scope, at_place, declared
from symadj.declare.expand import Expander
from symadj.declare.expression import FUNCTIONS, Expr, node, references, walk
from symadj.declare.library import imported_definitions
from symadj.declare.model import Correlation, Definition, Equation, Function, Model, Quantity, Table, sole_observation
from symadj.declare.parser import excerpt
from symadj.declare.quantities import ERROR_KEYS, ROLES, check_error_expression, quantity_of, with_resolved_errors
from symadj.declare.resolve import Names, Resolver
from symadj.declare.sheets import Dialect
from symadj.declare.syntax import column_of, definition_of, equations_of, expression_of, name_of, number_of
from symadj.declare.tables import ColumnUse, Source, open_table, with_other_case
from symadj.declare.units import CONSTANTS, unit_pair
from symadj.runtime.errors import InputError, suggestion


@dataclass(frozen=True)
class Declared:
    """A model, with the way to each table's rows. `files` are those that were read, and must never be written over."""

    model: Model
    sources: Mapping[str, tuple[Source, ColumnUse]]
    files: tuple[Path, ...]


def build(given: Any, origin: str = "", folder: Path = Path(), header_only: bool = False) -> Declared:
    """Check a `Declaration`, or a mapping of its keys. Files are looked for in `folder`."""
    with at_place(origin):
        declaration = declared(Declaration, given)
        written = _Written(declaration, folder)
        sources = written.open_tables(header_only)
        model = written.resolved(sources, origin)
        check_model(model)
        uses = {name: (source, _column_use(model, source)) for name, source in sources.items()}
    return Declared(model, uses, (*written.files, *(each.path for each in sources.values() if each.path)))


def _place(table: str | None, part: str) -> Any:
    return at_place(part if table is None or table.endswith("[]") else f"table '{table}', {part}")


class _Written:
    """The parts of a declaration in the model's classes, with their expressions parsed but not yet resolved."""

    def __init__(self, declaration: Declaration, folder: Path) -> None:
        self.declaration = declaration
        self.folder = folder
        self.files: list[Path] = []
        self.tables: dict[str, declarations.Table] = {}
        self.quantities: list[Quantity] = []
        self.equations: list[Equation] = []
        self.functions: list[Function] = []
        self.correlations: list[Correlation] = []
        self.ellipses: list[tuple[str, str]] = []
        self.definitions = self._definitions()
        self._read(None, declaration, Dialect())
        for name, given in declaration.tables.items():
            with at_place(f"table '{name}'"):
                name = column_of(name)
                if not name or name.endswith("[]"):
                    raise InputError("this cannot be a table's name. Use a plain word.")
                table = self.tables[name] = declared(declarations.Table, given)
                dialect = Dialect(table.encoding, table.separator, table.decimal)
            self._read(name, table, dialect)
        self._check_unique()

    def _definitions(self) -> list[Definition]:
        axes = {axis: name_of(name) for axis, name in self.declaration.axes.items()}
        found = {}
        for own, texts in enumerate(
            [imported_definitions(self.declaration.imports, axes), self.declaration.definitions]
        ):
            for heading, body in texts.items():
                with at_place(f"definition '{excerpt(str(heading))}'"):
                    definition = definition_of(heading, body)
                    signature = (definition.name, len(definition.parameters))
                    if own and signature in found:
                        raise InputError(f"'{definition.name}' is defined or imported already. Keep one of the two.")
                    found[signature] = definition
        return list(found.values())

    def _read(self, table: str | None, scope: Scope, dialect: Dialect) -> None:
        for role, kind in ROLES.items():
            for name, given in getattr(scope, role + "s").items():
                with _place(table, f"{role} '{name}'"):
                    if name in ("equations", "ellipses", "correlations") and isinstance(given, list):
                        raise InputError(f"'{name}' has landed in this section. Move it above the first [section].")
                    attributes = declared(kind, given)
                    self.quantities.append(quantity_of(name_of(name), role, table, attributes, self.folder, dialect))
                    if isinstance(covariance := getattr(attributes, "covariance", None), str | Path):
                        self.files.append(self.folder / covariance)
        self._read_equations(table, scope.equations)
        for name, given in scope.functions.items():
            with _place(table, f"function '{name}'"):
                function = declared(declarations.Function, given)
                if function.expression is None:
                    raise InputError("it has no 'expression'.")
                units = unit_pair(function.unit, function.error_unit)
                self.functions.append(
                    Function(name_of(name), expression_of(function.expression), table, *units, function.latex)
                )
        with _place(table, "correlations"):
            for first, second, coefficient in _lists(scope.correlations, 3, '["a", "b", 0.5]'):
                self.correlations.append(
                    Correlation(name_of(first), name_of(second), expression_of(coefficient), table)
                )
        with _place(table, "ellipses"):
            self.ellipses += [(name_of(a), name_of(b)) for a, b in _lists(scope.ellipses, 2, '["x", "y"]')]

    def _read_equations(self, table: str | None, given: Any) -> None:
        if isinstance(given, Mapping):
            named: list[tuple[str | None, Any]] = [(str(name), each) for name, each in given.items()]
        else:
            named = [(None, each) for each in (given if isinstance(given, list | tuple) else [given])]
        for name, each in named:
            with _place(table, f"equation '{excerpt(name or str(each))}'"):
                parts = equations_of(each)
            for position, (left, right, text) in enumerate(parts, 1):
                title = f"{name} {position}" if name and len(parts) > 1 else name
                self.equations.append(Equation(left, right, table, text, title))

    def _check_unique(self) -> None:
        claims = [
            (each.name, each.role, each.table) for each in self.quantities if each.role != "constant" or not each.table
        ]
        claims += [(each.name, "function", each.table) for each in self.functions]  # type: ignore[misc]
        claims += [(each.name, "definition", None) for each in self.definitions if not each.parameters]  # type: ignore[misc]
        seen: dict[str, str] = {}
        for name, role, table in claims:
            meaning = role if table is None or table.endswith("[]") else f"{role} of table '{table}'"
            if name in seen:
                raise InputError(f"'{name}' is declared twice: as {seen[name]} and as {meaning}. Rename one of them.")
            seen[name] = meaning
        columns = [(each.table, each.name) for each in self.quantities if each.table]
        for table, name in columns:
            if columns.count((table, name)) > 1:
                raise InputError(f"column '{name}' of table '{table}' is declared twice. Give it one role.")

    def _mentioned(self) -> set[str]:
        roots = [side for each in self.equations for side in (each.left, each.right)]
        roots += [each.expression for each in self.functions] + [each.coefficient for each in self.correlations]
        roots += [error for each in self.quantities for key in ERROR_KEYS if (error := getattr(each, key))]
        names = {each.data for each in walk(roots) if each.op == "name"}
        for definition in self.definitions:
            names |= {each.data for each in walk([definition.body]) if each.op == "name"} - set(definition.parameters)
        names |= {each.name for each in self.quantities}
        names |= {flag for each in self.quantities for flag in (each.fixed, each.datum) if isinstance(flag, str)}
        return names | {column_of(table.key) for table in self.tables.values() if table.key is not None}

    def open_tables(self, header_only: bool) -> dict[str, Source]:
        mentioned = self._mentioned()
        not_columns = {*CONSTANTS, *FUNCTIONS, *(each.name for each in self.definitions if not each.parameters)}
        not_columns |= {each.name for each in self.functions}
        sources = {}
        for name, table in self.tables.items():
            with at_place("" if isinstance(table.data, str) else f"table '{name}'"):
                source = open_table(name, table, self.folder, mentioned, header_only)
            own = {each.name for each in self.quantities if each.table == name}
            foreign = {each.name for each in self.quantities if each.role != "constant" or each.table is None}
            wanted = (mentioned - not_columns - foreign) | own
            sources[name] = replace(source, headers=with_other_case(source.headers, wanted, mentioned))
        return sources

    def resolved(self, sources: Mapping[str, Source], origin: str) -> Model:
        tables = [Table(name, None if t.key is None else column_of(t.key)) for name, t in self.tables.items()]
        tables += [
            Table(each.table, indexed=True) for each in self.quantities if each.table and each.table not in sources
        ]
        resolver = self._resolver(tables, sources)
        quantities = {each.reference: self._resolved_quantity(each, resolver) for each in self.quantities}
        functions = []
        for function in self.functions:
            with _place(function.table, f"function '{function.name}'"):
                functions.append(replace(function, expression=resolver.function(function.name)))
        equations = [self._resolved_equation(each, resolver, quantities) for each in self.equations]
        correlations = [self._resolved_correlation(each, resolver) for each in self.correlations]
        for reference in references(*_roots(quantities.values(), equations, functions, correlations)):
            quantities.setdefault(reference, Quantity(reference.name, reference.role, reference.table))
        given = self.declaration
        if given.errors not in ("a-priori", "a-posteriori"):
            raise InputError(f'errors = \'{given.errors}\' is not known. Write "a-priori" or "a-posteriori".')
        return Model(
            origin=origin,
            title=given.title,
            source=given.source,
            sigma0=number_of(given.sigma0),
            a_priori=given.errors == "a-priori",
            probability=None if given.probability is None else number_of(given.probability),
            variance_components=given.variance_components,
            tables=tuple(tables),
            quantities=tuple(quantities.values()),
            definitions=tuple(self.definitions),
            equations=tuple(equations),
            functions=tuple(functions),
            correlations=tuple(correlations),
            ellipses=tuple(self.ellipses),
        )

    def _resolver(self, tables: list[Table], sources: Mapping[str, Source]) -> Resolver:
        expander = Expander(self.definitions)
        for definition in self.definitions:  # in the order declared, so that a long chain stays shallow
            if not definition.parameters:
                expander.expand(node("name", data=definition.name))
        names = Names(
            quantities={(each.table, each.name): each.reference for each in self.quantities},
            functions={each.name: (each.table, each.expression) for each in self.functions},
            headers={each.name: () if each.indexed else sources[each.name].headers for each in tables},
            keyed={each.name for each in tables if each.key or each.indexed},
        )
        return Resolver(names, expander)

    def _resolved_quantity(self, quantity: Quantity, resolver: Resolver) -> Quantity:
        with _place(quantity.table, f"{quantity.role} '{quantity.name}'"):
            return with_resolved_errors(quantity, lambda syntax: resolver.expression(syntax, quantity.table))

    def _resolved_equation(
        self, equation: Equation, resolver: Resolver, quantities: Mapping[Any, Quantity]
    ) -> Equation:
        with _place(equation.table, f"equation '{excerpt(equation.title)}'"):
            left, right = (resolver.expression(side, equation.table) for side in (equation.left, equation.right))
            if all(each.role in ("constant", "key") for each in references(left, right)):
                raise InputError("it holds no observation and no unknown. Declare what was measured or is sought.")
        observed = sole_observation(left)
        return replace(equation, left=left, right=right, periodic=bool(observed and quantities[observed].unit.is_angle))

    def _resolved_correlation(self, correlation: Correlation, resolver: Resolver) -> Correlation:
        observations = {each.name: each for each in self.quantities if each.role == "observation"}
        pair = (correlation.first, correlation.second)
        with _place(correlation.table, f"correlation of {pair[0]} and {pair[1]}"):
            for name in pair:
                if name not in observations:
                    raise InputError(f"'{name}' is not an observation.{suggestion(name, observations)}")
                if observations[name].covariance is not None:
                    raise InputError(f"'{name}' has a covariance matrix. Put all correlated values into that column.")
            table = observations[pair[0]].table
            if pair[0] == pair[1] or observations[pair[1]].table != table or correlation.table not in (table, None):
                raise InputError("name two single observations, or two observed columns of this table.")
            coefficient = resolver.expression(correlation.coefficient, table)
            check_error_expression(coefficient)
        return replace(correlation, coefficient=coefficient, table=table)


def _roots(quantities: Any, equations: Any, functions: Any, correlations: Any) -> Iterator[Expr]:
    yield from (side for each in equations for side in (each.left, each.right))
    yield from (error for each in quantities for error in (each.sigma, each.weight) if error)
    yield from (each.expression for each in functions)
    yield from (each.coefficient for each in correlations)


def _lists(given: Any, length: int, example: str) -> Any:
    if not all(isinstance(each, list | tuple) and len(each) == length for each in given):
        raise InputError(f"each entry is a list of {length}, as in [{example}].")
    return given


def _column_use(model: Model, source: Source) -> ColumnUse:
    own = [each for each in model.quantities if each.table == source.name]
    key = model.table(source.name).key
    keys = {each.name: None for each in own if each.role == "key"} | ({key: None} if key else {})
    flags = {flag: None for each in own for flag in (each.fixed, each.datum) if isinstance(flag, str)}
    for column in (*keys, *flags):
        source.header(column)
    return ColumnUse({each.name: each.unit.name for each in own if each.role != "key"}, list(keys), list(flags), key)
