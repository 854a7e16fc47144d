"""Take a sum or a count by key apart: which side of its `==` belongs to the summed rows, and which to the reader."""

from collections.abc import Sequence
from typing import NamedTuple

from symadj.declare.language.expression import ONE, Expr, unnamed
from symadj.declare.language.parser import excerpt
from symadj.declare.language.scopes import Scopes
from symadj.declare.language.unparse import to_text
from symadj.runtime.errors import InputError, listing, suggestion


class Match(NamedTuple):
    """Two unresolved keys: `theirs` is read in the summed rows, and `mine` in the row that reads the sum."""

    theirs: Expr
    mine: Expr


def is_keyed(call: Expr) -> bool:
    is_table_call = call.op == "call" and call.data in ("sum", "count")
    return is_table_call and (len(call.args) == 2 or call.args[0].op == "compare")


def body_of(call: Expr) -> Expr:
    """`count(to == node)` has none."""
    return call.args[0] if len(call.args) == 2 else ONE


def match_of(call: Expr, columns: Sequence[str], scopes: Scopes, current: str | None) -> Match:
    """`columns` are those of the body. Where both orders would do, the left side belongs to the summed rows."""
    last, text = call.args[-1], excerpt(to_text(call))
    if call.data == "sum" and len(call.args) == 1:
        raise InputError(f"'{text}' has nothing to add up. Write sum(F, to == node), or count(to == node).")
    if last.op == "compare" and last.data != "==":
        raise InputError(
            f"'{text}' compares by {last.data}, and keys are matched by ==."
            " To pick rows by their numbers write sum(where(x > 0, y, 0))."
        )
    sides = last.args if last.op == "compare" else (last, last)
    for side in sides:
        _check_side(side, text, scopes)
    named = _table_named(call, scopes)
    tables = [named] if named else [table for table in scopes.tables if all(scopes.has(table, e) for e in columns)]
    if not tables:
        raise InputError(f"the columns {listing(columns)} are not in one table. Take each table on its own.")
    matches = [Match(*sides), Match(*reversed(sides))]
    matches = [each for each in matches if any(_column_of(each.theirs) in scopes.headers(table) for table in tables)]
    if not matches:
        summed = f"table {listing([repr(each) for each in tables])}" if named or columns else "a table"
        raise InputError(f"'{text}' names no column of {summed}, whose rows it runs over. Match one, as in to == node.")
    return next((each for each in matches if _column_of(each.mine) in (None, *scopes.headers(current))), matches[0])


def summed_table(call: Expr, columns: Sequence[str], match: Match, scopes: Scopes, current: str | None) -> str:
    mine, theirs = _column_of(match.mine), _column_of(match.theirs)
    assert theirs
    if mine and mine not in scopes.headers(current):
        reader = f"table '{current}' has no column '{mine}'" if current else "there is no current row"
        raise InputError(
            f"'{excerpt(to_text(call))}' takes the key '{mine}' from the current row, but {reader}."
            f" Move it to a table that has that column, or quote a key, as in {theirs} == 'A'."
        )
    # A group of one row is no group, so a table's own key points to another table.
    is_own_key = current is not None and theirs == mine == scopes.tables[current].key
    return _table_named(call, scopes) or scopes.table_to_sum([*columns, theirs], current, elsewhere=is_own_key)


def _table_named(call: Expr, scopes: Scopes) -> str | None:
    body = body_of(call)
    return body.data if call.data == "count" and scopes.names_table(body) else None


def _column_of(side: Expr) -> str | None:
    """The column of its own row that a key begins with: `to` in `zone[to]`. None for a literal."""
    side = unnamed(side)
    while side.op == "index":
        side = unnamed(side.args[1])
    return side.data if side.op == "name" else None


def _check_side(side: Expr, text: str, scopes: Scopes) -> None:
    own, name = unnamed(side), _column_of(side)
    if own.op not in ("name", "index", "key") and not (own.op == "number" and own.data.denominator == 1):
        raise InputError(
            f"'{text}' matches '{excerpt(to_text(side))}', which is no key. Name a column, or quote a key."
            " To add two values write a + b."
        )
    if own.op == "key" and not own.data:
        raise InputError(f"'{text}' matches an empty key, and such rows are in no sum. Give them a key of their own.")
    if name and not any(name in scopes.headers(table) for table in scopes.tables):
        hint = suggestion(name, [each for table in scopes.tables for each in scopes.headers(table)])
        raise InputError(f"'{text}' matches '{name}', which is no table's column.{hint} A key is quoted: '{name}'.")
