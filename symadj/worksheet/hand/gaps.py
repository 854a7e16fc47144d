"""Empty cells as unknowns, as a person treats them. The engine has an unknown stand-in for the whole column."""

from dataclasses import replace

from symadj.declare.language.expression import Expr, fold, node
from symadj.declare.model.checked import Model


def without_stand_ins(model: Model) -> Model:
    """Its equations and functions read the observed columns again. A stand-in remains as the unknown of the gaps."""
    observed = {each.name: each.expr for each in model.observations}
    restored = {each.expr: observed[each.stands_for] for each in model.unknowns if each.stands_for}
    if not restored:
        return model
    memo = dict(restored)

    def back(expr: Expr) -> Expr:
        return fold(expr, lambda each, parts: node(each.op, *parts, data=each.data), memo=memo)

    equations = (
        replace(e, left=back(e.left), right=back(e.right), whole=e.whole and (back(e.whole[0]), back(e.whole[1])))
        for e in model.equations[: -len(restored)]
    )
    functions = (replace(e, expression=back(e.expression), whole=e.whole and back(e.whole)) for e in model.functions)
    return replace(model, equations=tuple(equations), functions=tuple(functions))
