"""The unknowns' `start` expressions: the rows that they are read in, and the order in which they can be evaluated."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NoReturn

from symadj.declare.language.expand import in_order_of_use
from symadj.declare.language.expression import ONE, Expr, changes_row, node, unnamed, walk
from symadj.declare.model.checked import Equation, Model, Quantity
from symadj.declare.model.declarations import at_place
from symadj.runtime.errors import InputError, listing


def with_start_resolved(
    unknown: Quantity, equations: Sequence[Equation], resolve: Callable[[Expr, str | None], Expr]
) -> Quantity:
    """A `value` serves every cell that is missing, and so leaves the start nothing to do."""
    if not unknown.starts:
        return unknown
    (syntax,), keys = unknown.starts, _indexing_columns(unknown, equations)
    with at_place(f"start of '{unknown.name}'", unknown.table):
        start = resolve(syntax, keys[0].data.table if keys else unknown.table)
        if any(each.op == "adjusted" for each in walk([start])):
            raise InputError("nothing is adjusted before the start. Write the observation's name alone.")
    starts = tuple(_mean_by_key(start, key, unknown) for key in keys) if keys and _reads_row(start) else (start,)
    return replace(unknown, starts=starts if unknown.value is None else ())


def _indexing_columns(unknown: Quantity, equations: Sequence[Equation]) -> list[Expr]:
    """The columns of keys by which the equations look an indexed unknown up, in the first table that does."""
    if unknown.table != f"{unknown.name}[]":
        return []
    nodes = walk(side for each in equations for side in (each.left, each.right))
    keys = (unnamed(each.args[1]) for each in nodes if each.op == "at" and each.data == unknown.table)
    columns = list(dict.fromkeys(each for each in keys if each.op == "quantity"))
    return [each for each in columns if each.data.table == columns[0].data.table]


def _reads_row(expr: Expr) -> bool:
    return any(
        each.op == "cumsum"
        or (each.op == "quantity" and each.data.table is not None)
        or (each.op in ("at", "sum_by") and _reads_row(each.args[-1]))
        for each in walk([expr], changes_row)
    )


def _mean_by_key(expr: Expr, key: Expr, unknown: Quantity) -> Expr:
    own = node("own_key", data=unknown.table)
    return node("div", *(node("sum_by", each, key, own, data=key.data.table) for each in (expr, ONE)))


def started_in_order(model: Model) -> list[Quantity]:
    """The unknowns that have a start, each after those that it reads. One may read named rows of its own column."""

    def used_by(unknown: Quantity) -> list[Quantity]:
        def is_own_row(each: Expr) -> bool:
            return each.op == "at" and each.args[0] is unknown.expr

        read = (model.quantity(each.data) for each in walk(unknown.starts, is_own_row) if each.op == "quantity")
        return [each for each in read if each.starts]

    return in_order_of_use((each for each in model.unknowns if each.starts), used_by, _refuse_circle)


def _refuse_circle(circle: list[Quantity]) -> NoReturn:
    first, *others = (each.name for each in circle)
    raise InputError(
        f"start of '{first}': it uses itself{f' through {listing(others)}' * bool(others)}."
        f" Give {'one of them' if others else 'it'} a value, or a start from measured values."
    )
