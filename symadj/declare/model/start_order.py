"""The order in which the unknowns' `start` expressions can be evaluated."""

from typing import NoReturn

from symadj.declare.language.expand import in_order_of_use
from symadj.declare.language.expression import Expr, walk
from symadj.declare.model.checked import Model, Quantity
from symadj.runtime.errors import InputError, listing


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
