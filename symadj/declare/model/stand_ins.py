"""Make the empty cells of an observed column unknowns, by rewriting the problem.

The column F gets a stand-in: an unknown column of its true values, which all equations and functions read in its place.
One more equation, F = F_true, ties the two. It alone is left out where a cell is empty, so each problem of a batch may
have its own gaps, and no solver needs to know.
"""

from dataclasses import replace
from fractions import Fraction

from symadj.declare.language.expression import Expr, changes_row, fold, node, number
from symadj.declare.model.checked import Equation, Model, ModelFunction, Quantity


def with_stand_ins(model: Model) -> Model:
    observations = [each for each in model.observations if each.fills_gaps]
    if not observations:
        return model
    taken = {each.name for group in (model.quantities, model.functions, model.definitions) for each in group}
    taken |= {name for each in model.tables for name in (each.name, *each.columns)}
    stand_ins = {each: _stand_in(each, taken) for each in observations}
    replaced = {each.expr: stand_in.expr for each, stand_in in stand_ins.items()}

    def rewritten(expr: Expr) -> Expr:
        return fold(expr, lambda each, parts: node(each.op, *parts, data=each.data), memo=replaced)

    def in_equation(equation: Equation) -> Equation:
        whole = equation.whole and (rewritten(equation.whole[0]), rewritten(equation.whole[1]))
        return replace(equation, left=rewritten(equation.left), right=rewritten(equation.right), whole=whole)

    def in_function(function: ModelFunction) -> ModelFunction:
        whole = function.whole and rewritten(function.whole)
        return replace(function, expression=rewritten(function.expression), whole=whole)

    equations = [in_equation(each) for each in model.equations]
    equations += [
        Equation(each.expr, stand_in.expr, each.table, f"{each.name} = {stand_in.name}")
        for each, stand_in in stand_ins.items()
    ]
    return replace(
        model,
        quantities=(
            *(replace(each, value=None) if each in stand_ins else each for each in model.quantities),
            *stand_ins.values(),
        ),
        equations=tuple(equations),
        functions=tuple(map(in_function, model.functions)),
    )


def row_equations_as_written(model: Model) -> list[Equation]:
    """The user's equations, with each observed column back in the current row. Sums and lookups keep the stand-ins."""
    observed = {each.name: each.expr for each in model.observations}
    restored = {each.expr: observed[each.stands_for] for each in model.unknowns if each.stands_for}
    equations = model.equations[: len(model.equations) - len(restored)]  # the last ones are the ties

    def visit(each: Expr, parts: list[Expr]) -> Expr:
        return each if changes_row(each) else node(each.op, *parts, data=each.data)

    return [
        replace(
            each,
            left=fold(each.left, visit, changes_row, restored),
            right=fold(each.right, visit, changes_row, restored),
        )
        for each in equations
    ]


def _stand_in(observation: Quantity, taken: set[str]) -> Quantity:
    """It starts from the measured value, and in an empty cell from the observation's `value`."""
    name = f"{observation.name}_true"
    while name in taken:
        name += "_"
    taken.add(name)
    in_gaps = [] if observation.value is None else [number(Fraction(observation.value * observation.unit.factor))]
    return Quantity(
        name,
        "unknown",
        observation.table,
        observation.unit,
        observation.error_unit,
        starts=(observation.expr, *in_gaps),
        stands_for=observation.name,
    )
