"""Read every part of a declaration into the model's classes, with expressions parsed but not yet resolved."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence, Sized
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from symadj import limits
from symadj.declare.language.expression import Expr, walk
from symadj.declare.language.library import imported_definitions
from symadj.declare.language.parser import excerpt, shown
from symadj.declare.language.syntax import column_of, definition_of, equations_of, expression_of, is_sympy, name_of
from symadj.declare.language.units import function_units
from symadj.declare.model import declarations
from symadj.declare.model.checked import Correlation, Definition, Equation, ModelFunction, Quantity
from symadj.declare.model.declarations import Declaration, Scope, at_place
from symadj.declare.model.keys import declared, home_of, is_list
from symadj.declare.model.quantities import ERROR_KEYS, ROLES, quantity_of
from symadj.runtime.errors import InputError
from symadj.tables.sheets import Dialect


@dataclass(frozen=True)
class Written:
    """A problem as its author wrote it. `files` are the covariance files that were read."""

    declaration: Declaration
    tables: dict[str, declarations.Table] = field(default_factory=dict)
    definitions: list[Definition] = field(default_factory=list)
    quantities: list[Quantity] = field(default_factory=list)
    equations: list[Equation] = field(default_factory=list)
    functions: list[ModelFunction] = field(default_factory=list)
    correlations: list[Correlation] = field(default_factory=list)
    ellipses: list[tuple[str, str]] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)

    def names_used(self) -> set[str]:
        """The names that stand in some expression."""
        names = _names_in(expressions_of(self.quantities, self.equations, self.functions, self.correlations))
        for definition in self.definitions:
            names |= _names_in([definition.body]) - set(definition.parameters)
        return names


def expressions_of(
    quantities: Sequence[Quantity],
    equations: Sequence[Equation],
    functions: Sequence[ModelFunction],
    correlations: Sequence[Correlation],
) -> list[Expr]:
    return [
        *(side for each in equations for side in (each.left, each.right)),
        *(error for each in quantities for key in ERROR_KEYS if (error := getattr(each, key))),
        *(start for each in quantities for start in each.starts),
        *(each.expression for each in functions),
        *(each.coefficient for each in correlations),
    ]


def _names_in(roots: Sequence[Expr]) -> set[str]:
    return {each.data for each in walk(roots) if each.op == "name"}


def read_declaration(given: Any, folder: Path) -> Written:
    """Read a `Declaration`, or a mapping of its keys. Files are looked for in `folder`."""
    declaration = declared(Declaration, given)
    reader = _Reader(Written(declaration), folder)
    reader.read_definitions()
    reader.read_scope(None, declaration, Dialect())
    if len(declaration.tables) > limits.TABLES:
        raise InputError(f"there are more tables than the limit of {limits.TABLES}. Join those with the same columns.")
    for name, table in declaration.tables.items():
        reader.read_table(name, table)
    return reader.written


class _Reader:
    def __init__(self, written: Written, folder: Path) -> None:
        self.written = written
        self.folder = folder
        self.characters = 0

    def read_definitions(self) -> None:
        declaration = self.written.declaration
        _check_room("definitions", declaration.definitions)
        with at_place("axes"):
            axes = {axis: name_of(name) for axis, name in declaration.axes.items()}
        imported = imported_definitions(declaration.imports, axes)
        signatures = set()
        for heading, body in (*imported.items(), *declaration.definitions.items()):
            with _entry("definition", heading, None):
                definition = definition_of(self._counted(heading), self._counted(body))
                signature = (definition.name, len(definition.parameters))
                if signature in signatures:
                    raise InputError(f"'{definition.name}' is defined or imported already. Keep one of the two.")
            signatures.add(signature)
            self.written.definitions.append(definition)

    def read_table(self, heading: Any, given: Any) -> None:
        if not isinstance(given, Mapping | Scope) and (home := home_of(heading)):
            raise InputError(f"'{heading}' stands directly under [tables].{home}")
        with at_place(f"table {_titled(heading)}"):
            name = column_of(heading)
            if not name or name.endswith("[]") or not name.isprintable() or len(name) > limits.NAME_LENGTH:
                raise InputError("this cannot be a table's name. Use a plain word.")
            if name in self.written.tables:
                raise InputError("two tables have this name. Rename one of them.")
            table = self.written.tables[name] = declared(declarations.Table, given)
            dialect = Dialect(table.encoding, table.separator, table.decimal)
        self.read_scope(name, table, dialect)

    def read_scope(self, table: str | None, scope: Scope, dialect: Dialect) -> None:
        self._read_quantities(table, scope, dialect)
        self._read_equations(table, scope.equations)
        self._read_functions(table, scope.functions)
        if len(self.written.correlations) + len(scope.correlations) > limits.ROW_CORRELATIONS:
            raise InputError(f"there are more correlations than the limit of {limits.ROW_CORRELATIONS:,}.")
        _check_room("ellipses", self.written.ellipses, scope.ellipses)
        with at_place("correlations", table):
            for first, second, given in _entries(scope.correlations, 3, '["a", "b", 0.5]'):
                coefficient = expression_of(self._counted(given))
                (first, first_key), (second, second_key) = _cell(first), _cell(second)
                self.written.correlations.append(
                    Correlation(first, second, coefficient, table, (first_key, second_key))
                )
        _check_room("correlations", [each for each in self.written.correlations if not any(each.keys)])
        with at_place("ellipses", table):
            self.written.ellipses.extend((name_of(a), name_of(b)) for a, b in _entries(scope.ellipses, 2, '["x", "y"]'))

    def _read_quantities(self, table: str | None, scope: Scope, dialect: Dialect) -> None:
        for role, kind in ROLES.items():
            section = getattr(scope, role + "s")
            _check_room("quantities", self.written.quantities, section)
            for name, given in section.items():
                with _entry(role, name, table):
                    attributes = declared(kind, given)
                    for key in (*ERROR_KEYS, "start"):
                        self._counted(getattr(attributes, key, None))
                    quantity = quantity_of(name_of(name), role, table, attributes, self.folder, dialect)
                self.written.quantities.append(quantity)
                if isinstance(covariance := getattr(attributes, "covariance", None), str | os.PathLike):
                    self.written.files.append(self.folder / covariance)

    def _read_equations(self, table: str | None, given: Any) -> None:
        if isinstance(given, Mapping):
            named: list[tuple[str | None, Any]] = [(str(name), each) for name, each in given.items()]
        else:
            named = [(None, each) for each in (given if is_list(given) and not is_sympy(given) else [given])]
        for number, (name, each) in enumerate(named, 1):
            with _entry("equation", name or (each if isinstance(each, str) else number), table):
                parts = equations_of(self._counted(each))
            _check_room("equations", self.written.equations, parts)
            for position, (left, right, text) in enumerate(parts, 1):
                title = f"{name} {position}" if name and len(parts) > 1 else name
                self.written.equations.append(Equation(left, right, table, text, title))

    def _read_functions(self, table: str | None, section: Mapping[Any, Any]) -> None:
        _check_room("functions", self.written.functions, section)
        for name, given in section.items():
            with _entry("function", name, table):
                function = declared(declarations.Function, given)
                if function.expression is None:
                    raise InputError('it has no expression. Add expression = "...".')
                expression = expression_of(self._counted(function.expression))
                units = function_units(function.unit, function.error_unit, function.unit_label)
                self.written.functions.append(ModelFunction(name_of(name), expression, table, *units, function.latex))

    def _counted(self, expression: Any) -> Any:
        # One that is too long by itself gets the parser's message.
        if isinstance(expression, str) and len(expression) <= limits.EXPRESSION_LENGTH:
            self.characters += len(expression)
        if self.characters > limits.ALL_EXPRESSIONS_LENGTH:
            raise InputError(
                f"the expressions pass the limit of {limits.ALL_EXPRESSIONS_LENGTH:,} characters in all."
                " Write each kind of equation once, in a table."
            )
        return expression


def _cell(given: Any) -> tuple[str, str]:
    """The name and the key in r[9], r[P1] or r['P1']. A bare name has the key ""."""
    if isinstance(given, str) and (match := re.fullmatch(r"([^\[]+)\[(.+)\]", column_of(given).strip())):
        key = match[2].strip()
        return name_of(match[1].strip()), key[1:-1] if key[:1] == key[-1:] in ("'", '"') else key
    return name_of(given), ""


def _titled(name: Any) -> str:
    return f"'{excerpt(str(name))}'" if isinstance(name, str) or is_sympy(name) else shown(name)


@contextmanager
def _entry(what: str, name: Any, table: str | None) -> Iterator[None]:
    """The place of one entry of a section. TOML puts a key that stands too low into the section above it."""
    with at_place(f"{what} {_titled(name)}", table):
        try:
            yield
        except InputError as error:
            homes: list[type] = [Declaration] if table is None else [declarations.Table, Declaration]
            if home := home_of(name, [*homes, *ROLES.values()]):
                raise InputError(f"{error} Is the key '{name}' meant?{home}") from None
            raise


def _check_room(what: str, *groups: Sized) -> None:
    if sum(map(len, groups)) > limits.ENTRIES:
        raise InputError(
            f"there are more {what} than the limit of {limits.ENTRIES:,}."
            " Declare those of one kind once, in a table, whose rows have no limit."
        )


def _entries(given: Sequence[Any], length: int, example: str) -> Iterator[list[Any]]:
    for each in given:
        entry = list(each) if is_list(each) else []
        if len(entry) != length:
            raise InputError(f"{shown(each)} is not a list of {length}. Write a list of such lists: [{example}].")
        yield entry
