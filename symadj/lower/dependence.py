"""Read off the equations' derivatives what is linear, and so how each unknown can start."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import NamedTuple

from symadj.declare.language.expression import ONE, Expr, fold, walk
from symadj.declare.language.functions import MARKS
from symadj.declare.model.checked import Quantity
from symadj.lower.routines import Routine
from symadj.runtime.data.plan import Kernel, Output, Plan


class Slope(NamedTuple):
    """One derivative: of one output by a quantity, with the variables that it still depends on."""

    output: Output
    expr: Expr
    depends_on: frozenset[str]


def slopes_of(kernel: Kernel) -> Iterator[tuple[Output, Expr, dict[int, Expr]]]:
    """Each output with its expression, and its derivatives by slot."""
    assert isinstance(kernel.function, Routine)
    results = iter(kernel.function.results)
    for output in kernel.outputs:
        yield output, next(results), {slot: next(results) for slot in output.slots}


def _divisors(values: list[Expr]) -> Iterator[Expr]:
    for each in walk(values):
        if each.op == "div":
            yield each.args[1]
        elif each.op == "pow" and each.args[1].op == "number" and each.args[1].data < 0:
            yield each.args[0]


class Dependence:
    def __init__(self, plan: Plan, variables: Collection[Expr]) -> None:
        sums = plan.reached(plan.equations)
        behind: dict[str, frozenset[str]] = {}  # a sum -> the variables in its terms
        known: dict[Expr, frozenset[str]] = {}

        def visit(expr: Expr, parts: list[frozenset[str]]) -> frozenset[str]:
            return (
                behind.get(expr.data.name, frozenset([expr.data.name]))
                if expr in variables
                else frozenset().union(*parts)
            )

        compared: dict[Expr, frozenset[str]] = {}  # a choice -> the variables in its condition
        self._slopes: dict[str, list[Slope]] = defaultdict(list)
        self._curved: set[str] = set()
        self._nonlinear_in_sum: set[str] = set()
        for kernel, summed in [(each.kernel, each.name) for each in sums] + [(each, "") for each in plan.equations]:
            for output, value, slopes in slopes_of(kernel):
                for slot, slope in slopes.items():
                    depends_on, read = fold(slope, visit, memo=known), kernel.inputs[slot].name
                    names = behind.get(read, frozenset([read]))
                    for name in names:
                        self._slopes[name].append(Slope(output, slope, depends_on))
                    if depends_on:
                        self._curved |= names | depends_on
                    if summed:
                        self._nonlinear_in_sum |= names & depends_on
                for choice in (each for each in walk([value]) if each.op in MARKS):
                    compared[choice] = frozenset().union(*(fold(each, visit, memo=known) for each in choice.args[:2]))
                if summed:
                    behind[summed] = fold(value, visit, memo=known)
        # A jump shows in no derivative. An equality holds at a single point, and makes no kink.
        self._curved.update(*compared.values())
        self.is_linear = not self._curved
        self.is_kinked = any(each.op == "sign" and depends_on for each, depends_on in known.items())
        self.is_kinked |= any(names for each, names in compared.items() if each.op != "if_equal")
        values = [value for each in plan.equations for output, value, _ in slopes_of(each) if not output.periodic]
        self.has_poles = any(fold(each, visit, memo=known) for each in _divisors(values))

    def in_slopes_by(self, name: str) -> frozenset[str]:
        """The variables that the derivatives by this one depend on."""
        return frozenset().union(*(each.depends_on for each in self._slopes[name]))

    def is_curved(self, name: str) -> bool:
        return name in self._curved

    def start_of(self, unknown: Quantity) -> str:
        """See `QuantitySpec.start`."""
        own = self._slopes[unknown.name]
        linear = [each for each in own if unknown.name not in each.depends_on]
        if (own and not linear) or unknown.name in self._nonlinear_in_sum:
            return "refused"
        if not any(each.output.periodic and not each.depends_on for each in own):
            return "zero"
        # A full turn changes nothing, and nothing but a zero of readings is only ever subtracted.
        turns_freely = not unknown.is_bounded and all(each.output.periodic and each.expr in (ONE, -ONE) for each in own)
        is_zero_of_readings = unknown.nuisance or all(each.expr is -ONE for each in own)
        if turns_freely and is_zero_of_readings and unknown.table is not None:
            return "orientation"
        return "orientation" if turns_freely and unknown.nuisance else "angle"
