"""Look up a definition whose columns share their keys but no table, as indexed unknowns do."""

import re
from collections.abc import Callable, Collection

from symadj.declare.language.expression import Expr, Label, fold, node, walk
from symadj.declare.language.unparse import to_text


def spread_lookup(lookup: Expr, columns: Collection[str], leaves_row: Callable[[Expr], bool]) -> Expr:
    """With P = [x, y], P[to] becomes [x[to], y[to]], under the name P_to."""
    body, key = lookup.args
    suffix = re.sub(r"\W+", "_", to_text(key)).strip("_")

    def visit(each: Expr, parts: list[Expr]) -> Expr:
        if each.op == "index":  # its own key is read in that row
            reads_row = any(part.op == "name" for part in walk([each.args[1]]))
            return node("index", each.args[0], node("index", each.args[1], key)) if reads_row else each
        if leaves_row(each):
            is_total = each.data in ("sum", "count") and len(each.args) == 1
            return each if is_total else node("index", each, key)
        if each.op == "name" and each.data in columns:
            return node("index", each, key)
        if each.op == "named" and parts[0] is not each.args[0]:
            return node("named", *parts, data=Label(f"{each.data.name}_{suffix}", is_helper=True))
        return node(each.op, *parts, data=each.data)

    return fold(body, visit, leaves_row)
