"""The steps of a page that keeps vectors, matrices and complex numbers whole."""

from collections.abc import Collection

from symadj.declare.language.expression import Expr, node, references, walk
from symadj.declare.model.checked import Equation, Model
from symadj.derive.outline.chain import function_step
from symadj.derive.outline.steps_shown import NamedSteps, PageLine
from symadj.derive.outline.whole_rule import WholeChain, WholeDifferentials


class WholeSteps(NamedSteps):
    """`misclosures` are by the equations as they were written. The side with the unknowns comes first in each."""

    def __init__(self, model: Model, is_linear: bool, taken: Collection[str]) -> None:
        misclosures = {each: _misclosure(each) for each in model.written_equations}
        functions = [function_step(each.name, each.as_written) for each in model.functions]
        chain = WholeChain(model, [*misclosures.values(), *functions])
        super().__init__(chain, misclosures, functions, taken)
        self.is_linear = is_linear
        self.differentials = WholeDifferentials(chain)

    def differential_lines(self) -> tuple[list[PageLine], list[PageLine]]:
        sides = [side for each in self.misclosures.values() for side in each.args]
        first, second = ([self.differentials.of(each) for each in roots] for roots in (sides, self.functions))
        of_equations = self._lines(first)
        return of_equations, [each for each in self._lines(second) if each not in of_equations]

    def _lines(self, differentials: list[Expr]) -> list[PageLine]:
        stated = {each: self.differentials.lines[each] for each in self._read_by(differentials)}
        legend = self.differentials.legend([*differentials, *stated.values()])
        return [*(PageLine("{} = {}", each) for each in stated.items()), *map(PageLine, legend)]

    def _read_by(self, differentials: list[Expr]) -> list[Expr]:
        """The increments that have lines and that these read, each after those that it reads."""
        lines, stated_by = self.differentials.lines, self.differentials.stated_by
        wanted = {stated_by.get(each) for each in walk(differentials)}
        for increment in reversed(lines):
            if increment in wanted:
                wanted.update(map(stated_by.get, walk([lines[increment]])))
        return [each for each in lines if each in wanted]


def _misclosure(equation: Equation) -> Expr:
    left, right = ({each.role for each in references(side)} for side in (equation.left, equation.right))
    is_turned = "unknown" not in left and "observation" in left and "unknown" in right
    return node("sub", equation.right, equation.left) if is_turned else node("sub", equation.left, equation.right)
