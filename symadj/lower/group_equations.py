"""An equation that reads nothing of its row but its group holds once for each group, and so belongs to their table."""

from typing import NamedTuple

from symadj.declare.language.expression import Expr, fold, node, walk
from symadj.declare.model.checked import Equation
from symadj.linearize.kinds import group_key, misclosure
from symadj.lower.flatten import Flattener
from symadj.runtime.data.plan import Lookup


class GroupEquation(NamedTuple):
    """`flat` is the misclosure as the row sees it that `lookup` leads to."""

    lookup: Lookup
    flat: Expr


def as_group_equation(equation: Equation, flattener: Flattener) -> GroupEquation | None:
    key = group_key(equation)
    if key is None or (lookup := flattener.group_of(key, None)[1]) is None:
        return None
    flat = flattener.flatten(misclosure(equation))
    ways = {each.data.lookup for each in walk([flat]) if each.op == "input" and each.data.lookup}
    if {each for each in ways if all(step.keys_in for step in each.chain())} != {lookup}:
        return None

    def visit(each: Expr, operands: list[Expr]) -> Expr:
        if each.op != "input" or each.data.lookup != lookup:
            return node(each.op, *operands, data=each.data)
        own = node("input", data=each.data._replace(lookup=None))
        flattener.variables.update([own] * (each in flattener.variables))
        return own

    return GroupEquation(lookup, fold(flat, visit))
