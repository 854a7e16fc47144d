"""Give each name in an expression its meaning, as seen from a table's row or from the top level."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from typing import NoReturn

from symadj import limits
from symadj.declare.language.expand import Expander, in_order_of_use, refuse_size
from symadj.declare.language.expression import ONE, Expr, Label, Reference, fold, node, unnamed, walk
from symadj.declare.language.functions import CHOICES, USERS_FUNCTIONS
from symadj.declare.language.keyed_sums import body_of, is_keyed, match_of, summed_table
from symadj.declare.language.library import READY_DEFINITIONS
from symadj.declare.language.parser import excerpt
from symadj.declare.language.scopes import Scopes
from symadj.declare.language.shapes.scalarize import Scalarizer
from symadj.declare.language.shapes.signatures import SHAPED_FUNCTIONS
from symadj.declare.language.spread_lookups import spread_lookup
from symadj.declare.language.units import CONSTANTS
from symadj.declare.language.unparse import to_text
from symadj.declare.model.declarations import at_place
from symadj.runtime.errors import InputError, listing, suggestion

_TABLE_CALLS = ("sum", "cumsum", "count")
_OTHER_SPELLINGS = {"ln": "log", "lg": "log10", "tg": "tan", "ctg": "cot", "arctg": "atan", "sqr": "sqrt"}
_OTHER_SPELLINGS |= {"arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2"}
_OTHER_SPELLINGS |= {"arcsinh": "asinh", "arccosh": "acosh", "arctanh": "atanh", "minimum": "min", "maximum": "max"}
_OTHER_SPELLINGS |= {"inv": "inverse", "real": "re", "imag": "im", "phase": "arg", "conjugate": "conj", "if": "where"}
# The functions that have no entry in the table of scalar ones, and their numbers of arguments.
_FURTHER_CALLS = {"where": (3,), **{name: each.arities for name, each in SHAPED_FUNCTIONS.items()}}
_UNDECLARED = {
    **dict.fromkeys("ij", "Declare it, or for the imaginary unit write 1j."),
    "m": "Declare it, or if it is the metre leave it out: lengths are in metres already.",
    "dms": "Declare the angle under 'constants', with unit = \"dms\".",
    "π": "Write pi.",
}
_MOST_WORK = 4 * limits.EXPANDED_NODES  # a definition is resolved once for each table that uses it


class Resolver:
    def __init__(self, scopes: Scopes, expander: Expander) -> None:
        self.scopes = scopes
        self.expander = expander
        self.arities: defaultdict[str, list[int]] = defaultdict(list)
        for name, count in expander.definitions:
            self.arities[name] += [count] if count else []
        self.scalars = Scalarizer()
        self.calls_checked: set[Expr] = set()
        self.resolved: defaultdict[str | None, dict[Expr, Expr]] = defaultdict(dict)
        self.expanded_functions: dict[str, Expr] = {}
        self.functions: dict[str, Expr] = {}
        self.waiting: list[str] = []
        self.depth = 0
        self.work = 0

    def expression(self, syntax: Expr, table: str | None) -> Expr:
        """A real scalar."""
        return self.scalars.real(self.as_written(syntax, table))

    def as_written(self, syntax: Expr, table: str | None) -> Expr:
        """With its names resolved, and its vectors and complex numbers still whole."""
        return self._checked(self.expander.expand(syntax), table)

    def functions_in_order(self) -> list[str]:
        """Each function after those that it uses, so that a long chain stays shallow."""
        for name, function in self.scopes.functions.items():
            with at_place(f"function '{name}'", function.table):
                self.expanded_functions[name] = self.expander.expand(function.expression)
        roots = {name: node("name", data=name) for name in self.scopes.functions}

        def used_by(each: Expr) -> tuple[Expr, ...]:
            return (self.expanded_functions[each.data],) if each.op == "name" and each.data in roots else each.args

        # A circle may be a column that has a function's name. Resolving tells.
        order = in_order_of_use(roots.values(), used_by, lambda circle: self._spend(len(circle)))
        return [each.data for each in order if each.op == "name" and each.data in roots]

    def function(self, name: str) -> Expr:
        if name not in self.functions:
            if name in self.waiting or len(self.waiting) >= limits.DEFINITION_DEPTH:
                others = self.waiting[1:]
                raise InputError(
                    f"it uses itself{f' through {listing(others)}' * bool(others)}."
                    " Functions cannot recurse; for a running total use cumsum()."
                )
            self.waiting.append(name)
            self.functions[name] = self._checked(self.expanded_functions[name], self.scopes.functions[name].table)
            self.scalars.real(self.functions[name])
            self.waiting.pop()
        return self.functions[name]

    def _checked(self, expanded: Expr, table: str | None) -> Expr:
        # Calls come first, since an unknown one explains any oddity in its arguments.
        for each in walk([expanded], self.calls_checked.__contains__):
            if each.op == "call":
                self._check_call(each.data, len(each.args))
            self.calls_checked.add(each)
        return self._resolve(expanded, table)

    def _spend(self, work: int = 1) -> None:
        self.work += work
        if self.work > _MOST_WORK:
            refuse_size()

    def _resolve(self, syntax: Expr, table: str | None) -> Expr:
        def visit(each: Expr, operands: list[Expr]) -> Expr:
            self._spend(2)
            if _leaves_row(each):
                with self._deeper():
                    return self._other_rows(each, table)
            is_choice = each.op == "call" and each.data == "where"
            _refuse_comparisons(operands[is_choice:])
            if is_choice:
                return _choice(*operands)
            if each.op == "name":
                return self._name(each.data, table)
            if each.op == "call" and each.data in USERS_FUNCTIONS and USERS_FUNCTIONS[each.data].chains:
                return reduce(lambda left, right: node(each.data, left, right), operands)
            if each.op == "call":
                return node(each.data, *operands)
            if each.op == "key":
                raise InputError(f"the text {excerpt(to_text(each))} can only be a key, as in x['A'].")
            if each.op == "named" and not each.data.arguments:
                self._refuse_two_meanings(each.data.name, table, "a definition")
            return node(each.op, *operands, data=each.data)

        resolved = fold(syntax, visit, _leaves_row, self.resolved[table])
        _refuse_comparisons([resolved])
        return resolved

    def _name(self, name: str, table: str | None) -> Expr:
        if self.scopes.has(None, name):
            self._refuse_two_meanings(name, table, "declared at the top level")
            table = None
        elif not self.scopes.has(table, name):
            return self._built_in(name, table)
        if not self.scopes.is_function(table, name):
            return node("quantity", data=self.scopes.reference(table, name))
        if name in self.scopes.headers(table):
            self._refuse_two_meanings(name, table, "a function")
        return node("named", self.function(name), data=Label(name, is_function=True))

    def _built_in(self, name: str, table: str | None) -> Expr:
        if not self._is_built_in(name):
            self._refuse_name(name, table)
        for answers_to, header in self.scopes.headers(table).items():
            if answers_to == header and header.casefold() == name and header not in self.scopes.names_used:
                raise InputError(
                    f"'{name}' may be the built-in number, or the column '{header}' of table '{table}'."
                    f" Write {header} for the column, or rename it."
                )
        return node("constant", data=name)

    def _is_built_in(self, name: str) -> bool:
        return name in CONSTANTS and not self.scopes.is_estimated(name)

    def _refuse_two_meanings(self, name: str, table: str | None, other: str) -> None:
        if table is not None and self.scopes.has(table, name):
            raise InputError(f"'{name}' is a column of table '{table}' and also {other}. Rename one of them.")

    def _refuse_name(self, name: str, table: str | None) -> NoReturn:
        if owners := self.scopes.owners(name):
            what = "an indexed unknown" if owners[0] == f"{name}[]" else f"a column of table '{owners[0]}'"
            raise InputError(f"'{name}' is {what}. Pick a row, as in {name}[key] or {name}['A'], or use sum().")
        if self.arities.get(name) or name in (*USERS_FUNCTIONS, *_FURTHER_CALLS, *_TABLE_CALLS):
            raise InputError(f"'{name}' takes arguments. Write {name}(...), or declare the name.")
        columns = list(self.scopes.headers(table))
        known = [*(each for _, each in self.scopes.quantities), *self.arities, *self.scopes.functions, *columns]
        has = f" Table '{table}' has {listing([excerpt(each, 30) for each in columns])}." if columns else ""
        hint = suggestion(name, known) or f"{has} {_UNDECLARED.get(name, 'Declare it, or correct it.')}"
        raise InputError(f"'{name}' is not declared.{hint}")

    def _check_call(self, name: str, count: int) -> None:
        """Definitions have been expanded, so a call that is left must be to a built-in function."""
        counts = self.arities.get(name)
        function = USERS_FUNCTIONS.get(name)
        if not counts and (function or name in (*_TABLE_CALLS, "adjusted")):
            counts = [function.arity] if function else [1, 2] if name in ("sum", "count") else [1]
            if count in counts or (function and function.chains and count > 2):
                return
        if not counts and name in _FURTHER_CALLS:
            counts = list(_FURTHER_CALLS[name])
            if count in counts:
                return
        if counts:
            wanted = " or ".join(map(str, counts))
            hint = f" Write {name}([a, b, c])." * (name in ("norm", "rotation") and name not in self.arities)
            raise InputError(f"'{name}' takes {wanted} argument{'s' * (wanted != '1')}, not {count}.{hint}")
        if self.scopes.has(None, name) or self.scopes.owners(name) or name in self.arities:
            hint = f" Write {name}*(...) for a product, or {name}[...] for a row."
        elif name in _OTHER_SPELLINGS:
            hint = f" Did you mean '{_OTHER_SPELLINGS[name]}'?"
        else:
            hint = (
                suggestion(name, [*USERS_FUNCTIONS, *_FURTHER_CALLS, *_TABLE_CALLS, *self.arities])
                or " Define it under [definitions]."
            )
        if name in READY_DEFINITIONS:
            hint = f' For the ready definition add imports = ["{name}"].'
        raise InputError(f"'{name}' is not a function.{hint}")

    @contextmanager
    def _deeper(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > limits.ROW_CHANGE_DEPTH:
            raise InputError(
                f"sums and lookups are nested deeper than the limit of {limits.ROW_CHANGE_DEPTH}. Nest fewer of them."
            )
        yield
        self.depth -= 1

    def _other_rows(self, syntax: Expr, table: str | None) -> Expr:
        body = syntax.args[0]
        if syntax.op == "index":
            columns = self._columns_in(body, table)
            if len(columns) > 1 and any(self.scopes.owners(name)[0] == f"{name}[]" for name in columns):
                return self._resolve(spread_lookup(syntax, columns, _leaves_row), table)
            target = self._target_of(syntax, table)
            return node("at", self._resolve(body, target), self._key(syntax.args[1], table), data=target)
        if syntax.data == "cumsum":
            if table is None:
                raise InputError("cumsum() needs a current row. Use it in a table's equation or function, or in sum().")
            return node("cumsum", self._resolve(body, table), data=table)
        is_count = syntax.data == "count"
        if is_keyed(syntax):
            columns = self._summed_columns(syntax, table)
            match = match_of(syntax, columns, self.scopes, table)
            target = summed_table(syntax, columns, match, self.scopes, table)
            keys = self._key(match.theirs, target), self._key(match.mine, table)
            return node("sum_by", ONE if is_count else self._resolve(body, target), *keys, data=target)
        if is_count and self.scopes.names_table(body):
            return node("count", data=body.data)
        columns = self._columns_in(body, table)
        # A sum of sums by key takes each key once, although the summed table may have a column of that name too.
        of_groups = any(map(is_keyed, walk([body], _leaves_row))) and self.scopes.table_of_groups(columns)
        target = of_groups or self.scopes.table_to_sum(columns, table)
        return node("count", data=target) if is_count else node("sum", self._resolve(body, target), data=target)

    def _summed_columns(self, call: Expr, table: str | None) -> list[str]:
        return (
            []
            if call.data == "count" and self.scopes.names_table(body_of(call))
            else self._columns_in(body_of(call), table)
        )

    def _target_of(self, lookup: Expr, table: str | None) -> str:
        body, key = lookup.args
        if columns := self._columns_in(body, table):
            return self.scopes.table_to_look_in(columns, unnamed(key), table)
        raise InputError(
            f"'{excerpt(to_text(body))}' has no rows to pick from. Make it a column, or an unknown with indexed = true."
            + " For a vector's element write element(v, 1)." * (body.op != "name")
        )

    def _key(self, syntax: Expr, table: str | None) -> Expr:
        if syntax.op == "named" and not syntax.data.arguments:
            self._refuse_two_meanings(syntax.data.name, table, "a definition")
        syntax = unnamed(syntax)
        if syntax.op == "key":
            return syntax
        if syntax.op == "number" and syntax.data.denominator == 1:
            return node("key", data=str(syntax.data))
        if syntax.op == "name" and syntax.data in self.scopes.headers(table):
            if self.scopes.has(None, syntax.data):
                self._refuse_two_meanings(syntax.data, table, "declared at the top level")
            return node("quantity", data=Reference(syntax.data, table, "key"))
        if syntax.op == "index":
            with self._deeper():
                target = self._target_of(syntax, table)
                return node("at", self._key(syntax.args[0], target), self._key(syntax.args[1], table), data=target)
        if syntax.op == "name":
            where = f"table '{table}'" if table else "a current row"
            hint = suggestion(syntax.data, self.scopes.headers(table))
            raise InputError(f"'{syntax.data}' is not a column of {where}.{hint} A key is quoted: ['{syntax.data}'].")
        raise InputError("a row is picked by a column of keys, a quoted key or a row's number, not by a calculation.")

    def _columns_in(self, body: Expr, table: str | None) -> list[str]:
        """The names that tell which table the body of a sum or a lookup belongs to."""
        everything = self._row_names(body)
        names = [name for name in everything if not self.scopes.has(None, name)]
        for name in names:
            if not self.scopes.owners(name) and name not in CONSTANTS:
                self._refuse_name(name, table)
        columns = [name for name in names if not self._is_built_in(name)] or list(filter(self.scopes.owners, names))
        for name in [] if columns else everything:
            for owner in self.scopes.owners(name):
                self._refuse_two_meanings(name, owner, "declared at the top level")
        return columns

    def _row_names(self, syntax: Expr) -> list[str]:
        """The names that are read in the same row as the expression itself."""
        names: dict[str, None] = {}
        pending, seen = [syntax], {syntax}
        while pending:
            for each in walk([pending.pop()], lambda each: _leaves_row(each) and each.data != "cumsum"):
                self._spend()
                if each.op == "name":
                    names[each.data] = None
                elif each.op == "index" and each.args[1] not in seen:
                    seen.add(each.args[1])
                    pending.append(each.args[1])
                elif is_keyed(each):
                    with self._deeper():
                        pending.append(match_of(each, self._summed_columns(each, None), self.scopes, None).mine)
        return list(names)


def _choice(condition: Expr, yes: Expr, no: Expr) -> Expr:
    if condition.op != "compare":
        raise InputError(
            f"where() starts with a comparison, not with {excerpt(to_text(condition))}. Write where(a < b, yes, no)."
        )
    return node(CHOICES[condition.data], *condition.args, yes, no)


def _refuse_comparisons(operands: list[Expr]) -> None:
    for each in operands:
        if each.op == "compare":
            raise InputError(f"the comparison {excerpt(to_text(each))} is no number. Write where(a < b, yes, no).")


def _leaves_row(syntax: Expr) -> bool:
    return syntax.op == "index" or (syntax.op == "call" and syntax.data in _TABLE_CALLS)
