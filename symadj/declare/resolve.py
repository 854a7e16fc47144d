"""Give each name in an expression its meaning, as seen from a table's row or from the top level."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import reduce
from operator import add, mul, neg, pos, sub, truediv
from typing import Any, NoReturn

from symadj.declare import limits
from symadj.declare.expand import Expander
from symadj.declare.expression import FUNCTIONS, Expr, Label, Reference, changes_row, fold, node, unnamed, walk
from symadj.declare.parser import excerpt
from symadj.declare.text import to_text
from symadj.declare.units import CONSTANTS
from symadj.runtime.errors import InputError, listing, suggestion

_TABLE_CALLS = ("sum", "cumsum", "count")
_LITERAL: dict[str, Any] = {"add": add, "sub": sub, "mul": mul, "div": truediv, "pow": pow, "neg": neg, "named": pos}


@dataclass(frozen=True)
class Names:
    """What a problem has declared. A table of None is the top level."""

    quantities: Mapping[tuple[str | None, str], Reference]  # by (table, name)
    functions: Mapping[str, tuple[str | None, Expr]]  # name -> (table, unresolved expression)
    headers: Mapping[str, Collection[str]]  # table -> the names that its columns answer to
    keyed: Collection[str]


class Resolver:
    def __init__(self, names: Names, expander: Expander) -> None:
        self.names = names
        self.expander = expander
        self.resolved: dict[str | None, dict[Expr, Expr]] = {}
        self.functions: dict[str, Expr] = {}
        self.waiting: list[str] = []
        self.depth = 0

    def expression(self, syntax: Expr, table: str | None) -> Expr:
        expanded = self.expander.expand(syntax)
        for each in walk(
            [expanded], self.resolved.get(table, {}).__contains__
        ):  # first, since an unknown call explains any oddity in its arguments
            if each.op == "call" and each.data not in (*FUNCTIONS, *_TABLE_CALLS):
                self._call(each.data, list(each.args))
        return self._resolve(expanded, table)

    def function(self, name: str) -> Expr:
        if name not in self.functions:
            if name in self.waiting:
                circle = " → ".join([*self.waiting[self.waiting.index(name) :], name])
                raise InputError(f"function '{name}' uses itself ({circle}). Functions cannot recurse.")
            if len(self.waiting) >= limits.DEFINITION_DEPTH:
                raise InputError(
                    f"function '{name}' lies deeper than the limit of {limits.DEFINITION_DEPTH} functions."
                    " Declare each function after those that it uses."
                )
            self.waiting.append(name)
            table, syntax = self.names.functions[name]
            self.functions[name] = self.expression(syntax, table)
            self.waiting.pop()
        return self.functions[name]

    def _resolve(self, syntax: Expr, table: str | None) -> Expr:
        def visit(each: Expr, operands: list[Expr]) -> Expr:
            if _leaves_row(each):
                return self._other_rows(each, table)
            if each.op == "name":
                return self._name(each.data, table)
            if each.op == "call":
                return self._call(each.data, operands)
            if each.op == "key":
                raise InputError(f"the text {excerpt(to_text(each))} can only be a key, as in x['A'].")
            if each.op == "named" and not each.data.arguments:
                self._refuse_two_meanings(each.data.name, table, "a definition")
            if each.op == "pow":
                _check_exponent(operands[1])
            return node(each.op, *operands, data=each.data)

        return fold(syntax, visit, _leaves_row, self.resolved.setdefault(table, {}))

    def _has(self, table: str | None, name: str) -> bool:
        is_function = name in self.names.functions and self.names.functions[name][0] == table
        return is_function or (table, name) in self.names.quantities or name in self.names.headers.get(table or "", ())

    def _owners(self, name: str) -> list[str]:
        return [table for table in self.names.headers if self._has(table, name)]

    def _name(self, name: str, table: str | None) -> Expr:
        for scope in (table, None):
            if self._has(scope, name):
                if scope is not None and self._has(None, name):
                    self._refuse_two_meanings(name, table, "declared at the top level")
                if name in self.names.functions and self.names.functions[name][0] == scope:
                    if scope is not None and name in self.names.headers[scope]:
                        self._refuse_two_meanings(name, table, "a function")
                    return node("named", self.function(name), data=Label(name, is_function=True))
                return node(
                    "quantity", data=self.names.quantities.get((scope, name), Reference(name, scope, "constant"))
                )
        if name in CONSTANTS:
            return node("constant", data=name)
        self._refuse_name(name, table)

    def _refuse_two_meanings(self, name: str, table: str | None, other: str) -> None:
        if table is not None and self._has(table, name):
            raise InputError(f"'{name}' is a column of table '{table}' and also {other}. Rename one of them.")

    def _refuse_name(self, name: str, table: str | None) -> NoReturn:
        if owners := self._owners(name):
            what = "an indexed unknown" if owners[0] == f"{name}[]" else f"a column of table '{owners[0]}'"
            raise InputError(f"'{name}' is {what}. Pick a row, as in {name}[key] or {name}['A'], or use sum().")
        if any(name == defined for defined, _ in self.expander.definitions) or name in FUNCTIONS:
            raise InputError(f"'{name}' takes arguments. Write {name}(...).")
        if name == "m":
            raise InputError("'m' is not declared. Lengths are in metres already, so leave the unit out.")
        known = [each for _, each in self.names.quantities] + [each for each, _ in self.expander.definitions]
        known += [*self.names.functions, *self.names.headers.get(table or "", ())]
        columns = f" Table '{table}' has {listing(list(self.names.headers[table]))}." if table else ""
        raise InputError(
            f"'{name}' is not declared.{suggestion(name, known) or columns + ' Declare it, or correct it.'}"
        )

    def _call(self, name: str, operands: list[Expr]) -> Expr:
        counts = [count for defined, count in self.expander.definitions if defined == name]
        if not counts and name == "hypot" and len(operands) > 2:
            return reduce(lambda left, right: node("hypot", left, right), operands)
        if not counts and FUNCTIONS.get(name) == len(operands):
            return node(name, *operands)
        if counts or name in FUNCTIONS or name in _TABLE_CALLS:
            wanted = " or ".join(map(str, counts or [FUNCTIONS.get(name, 1)]))
            raise InputError(f"'{name}' takes {wanted} argument{'s' * (wanted != '1')}, not {len(operands)}.")
        known = [*FUNCTIONS, *_TABLE_CALLS, *(each for each, _ in self.expander.definitions)]
        hint = " Did you mean 'log'?" if name == "ln" else suggestion(name, known)
        raise InputError(
            f"'{name}' is not a function.{hint or ' Define it under [definitions], or write * for a product.'}"
        )

    def _other_rows(self, syntax: Expr, table: str | None) -> Expr:
        self.depth += 1
        if self.depth > limits.ROW_CHANGE_DEPTH:
            raise InputError(f"sums and lookups are nested deeper than the limit of {limits.ROW_CHANGE_DEPTH}.")
        body = syntax.args[0]
        if syntax.op == "index":
            target = self._table_of(body, table, lookup=True)
            result = node("at", self._resolve(body, target), self._key(syntax.args[1], table), data=target)
        elif syntax.data == "cumsum":
            if table is None:
                raise InputError("cumsum() needs a current row. Use it in a table's equation or function, or in sum().")
            result = node("cumsum", self._resolve(body, table), data=table)
        elif syntax.data == "count" and body.op == "name" and self._names_only_a_table(body.data):
            result = node("count", data=body.data)
        else:
            target = self._table_of(body, table)
            summed = self._resolve(body, target) if syntax.data == "sum" else None
            result = node("count", data=target) if summed is None else node("sum", summed, data=target)
        self.depth -= 1
        return result

    def _names_only_a_table(self, name: str) -> bool:
        return name in self.names.headers and not self._owners(name)

    def _key(self, syntax: Expr, table: str | None) -> Expr:
        syntax = unnamed(syntax)
        if syntax.op == "key":
            return syntax
        if syntax.op == "number" and syntax.data.denominator == 1:
            return node("key", data=str(syntax.data))
        if syntax.op == "name" and syntax.data in self.names.headers.get(table or "", ()):
            return node("quantity", data=Reference(syntax.data, table, "key"))
        if syntax.op == "index":
            target = self._table_of(syntax.args[0], table, lookup=True)
            return node("at", self._key(syntax.args[0], target), self._key(syntax.args[1], table), data=target)
        if syntax.op == "name":
            where = f"table '{table}'" if table else "a current row"
            hint = suggestion(syntax.data, self.names.headers.get(table or "", ()))
            raise InputError(f"'{syntax.data}' is not a column of {where}.{hint} A key is quoted: ['{syntax.data}'].")
        raise InputError("a row is picked by a column of keys, a quoted key or a row's number, not by a calculation.")

    def _table_of(self, body: Expr, current: str | None, lookup: bool = False) -> str:
        """The table that the columns of a sum's or a lookup's body belong to."""
        names = [name for name in _row_names(body) if not self._has(None, name)]
        for name in names:
            if not self._owners(name) and name not in CONSTANTS:
                self._refuse_name(name, current)
        columns = [name for name in names if name not in CONSTANTS] or [name for name in names if self._owners(name)]
        if not columns and lookup:
            raise InputError(
                f"'{excerpt(to_text(body))}' has no rows to pick from."
                " Make it a column, or an unknown with indexed = true."
            )
        tables = [table for table in self.names.headers if all(self._has(table, name) for name in columns)]
        if current in tables and not lookup:
            return current
        preferences = [
            lambda table: any(self._is_estimated(table, name) for name in columns),
            lambda table: lookup and table in self.names.keyed,
            lambda table: lookup and table != current,
        ]
        for preferred in preferences:
            tables = list(filter(preferred, tables)) or tables
        if len(tables) == 1:
            return tables[0]
        if not columns:
            raise InputError("this sum has no column that tells its table. For the number of rows use count(column).")
        if not tables:
            raise InputError(f"the columns {listing(columns)} are not in one table. Sum each table on its own.")
        raise InputError(f"tables {listing(tables)} each have {listing(columns)}. Rename the column in one of them.")

    def _is_estimated(self, table: str, name: str) -> bool:
        if name in self.names.functions:
            return self.names.functions[name][0] == table
        return (table, name) in self.names.quantities and self.names.quantities[table, name].role != "constant"


def _leaves_row(syntax: Expr) -> bool:
    return syntax.op == "index" or (syntax.op == "call" and syntax.data in _TABLE_CALLS and len(syntax.args) == 1)


def _row_names(syntax: Expr) -> list[str]:
    """The names that are read in the same row as the expression itself."""

    def stop(each: Expr) -> bool:
        return _leaves_row(each) and each.data != "cumsum"

    names: dict[str, None] = {}
    pending, seen = [syntax], {syntax}
    while pending:
        for each in walk([pending.pop()], stop):
            if each.op == "name":
                names[each.data] = None
            elif each.op == "index" and each.args[1] not in seen:
                seen.add(each.args[1])
                pending.append(each.args[1])
    return list(names)


def _check_exponent(exponent: Expr) -> None:
    """Refuse a literal exponent, however it is written, that exact arithmetic could not raise a number to."""

    def size(each: Expr, operands: list[float | None]) -> float | None:
        known = [operand for operand in operands if operand is not None]
        if each.op == "number":
            return float(each.data)
        if len(known) < len(operands) or each.op not in _LITERAL:
            return None
        try:
            return float(_LITERAL[each.op](*known))
        except (ZeroDivisionError, TypeError):
            return None
        except OverflowError:
            return float("inf")

    value = fold(exponent, size, changes_row)
    if value is not None and not abs(value) <= limits.EXPONENT:
        raise InputError(f"the exponent {value:g} is beyond the limit of {limits.EXPONENT:,}. Use exp() and log().")
