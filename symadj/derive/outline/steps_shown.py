"""Which steps a page states and differentiates, and the names that it gives to what repeats."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

from symadj.declare.language.expand import in_order_of_use
from symadj.declare.language.expression import SUMS, ZERO, Expr, fold, node, references, walk
from symadj.declare.model.checked import Equation, Model
from symadj.derive.expansion.taylor import under_kinks
from symadj.derive.outline.chain import Chain, Slopes, function_step
from symadj.derive.outline.chain_rule import Differentials
from symadj.linearize.kinds import explicit_sides, misclosure

Shown = Literal["none", "read", "all"]  # the steps that keep a differential: "read" are those in the equations' text


class PageLine(NamedTuple):
    """A line, with a {} for each of its parts. With `columns` they are a matrix, which ends the line."""

    text: str
    parts: Sequence[Expr] = ()
    columns: int = 0


class NamedSteps(ABC):
    """The misclosures and the functions of a page, in the steps of one chain. No step gets a name `taken`."""

    is_linear: bool

    def __init__(
        self, chain: Chain, misclosures: Mapping[Equation, Expr], functions: Iterable[Expr], taken: Collection[str]
    ) -> None:
        self.model, self.chain = chain.glossary.model, chain
        chain.glossary.taken.update(taken)
        self.misclosures = {equation: chain.converted(each) for equation, each in misclosures.items()}
        self.functions = [chain.converted(each) for each in functions]
        self.bodies = dict(chain.bodies)
        self.stated: set[Expr] = set()

    @abstractmethod
    def differential_lines(self) -> tuple[list[PageLine], list[PageLine]]:
        """Of the steps that the equations read, and of the functions with the further steps that they read."""

    def abbreviated(self, *groups: list[PageLine]) -> list[list[PageLine]]:
        """With a name for each part that repeats. The steps' bodies take the names too."""
        parts = [part for each in groups for part in parts_of(each)]
        reached = {
            each: self.bodies[each] for each in self._reached([*self.misclosures.values(), *self.functions, *parts])
        }
        names = self.chain.abbreviations(reached, parts)
        memo: dict[Expr, Expr] = {}

        def visit(each: Expr, inner: list[Expr]) -> Expr:
            rebuilt = node(each.op, *inner, data=each.data)
            if each in names:
                self.bodies[names[each]] = rebuilt
            return names.get(each, rebuilt)

        for step, body in reached.items():
            self.bodies[step] = fold(body, visit, memo=memo)
        return [[e._replace(parts=[fold(p, visit, memo=memo) for p in e.parts]) for e in each] for each in groups]

    def _reached(self, roots: list[Expr]) -> list[Expr]:
        """The steps that the expressions read, each after those that it reads."""

        def read_by(step: Expr) -> list[Expr]:
            return _steps_in([self.bodies[step]], self.chain.general)

        found = in_order_of_use(_steps_in(roots, self.chain.general), read_by, lambda _: None)
        names = [each.name for each in self.model.definitions] + [each.name for each in self.model.functions]
        declared = {name: place for place, name in enumerate(names)}
        places = {each: declared.get(self.chain.parts.get(each, each.data.name)) for each in found}
        users = sorted((each for each in found if places[each] is not None), key=lambda e: (places[e], e.data.name))
        return in_order_of_use([*users, *found], read_by, lambda _: None)

    def newly_stated(self, roots: list[Expr]) -> list[Expr]:
        new = [each for each in self._reached(roots) if each not in self.stated]
        self.stated.update(new)
        return new


class ShownSteps(NamedSteps):
    """The equations in `logarithmic` are expanded through the logarithm of left/right."""

    def __init__(self, model: Model, logarithmic: Collection[Equation], shown: Shown, taken: Collection[str] = ()):
        misclosures = {each: _misclosure(each, each in logarithmic) for each in model.equations}
        functions = [function_step(each.name, each.expression) for each in model.functions]
        chain = Chain(model, [*misclosures.values(), *functions])
        super().__init__(chain, misclosures, functions, taken)
        roots = [*self.misclosures.values(), *(chain.bodies[each] for each in self.functions)]
        read = {each for root in roots for each in chain.variables(root)}
        self.differentials = Differentials(chain, {"none": set(), "read": read, "all": set(chain.bodies)}[shown])
        self.slopes = {equation: self.differentials.of(each) for equation, each in self.misclosures.items()}
        self.kept = self.differentials.kept(list(self.slopes.values()))
        self.is_linear = not under_kinks(*misclosures.values()) and self._is_constant(self.slopes.values())

    def _is_constant(self, differentials: Iterable[Slopes]) -> bool:
        pending = [*differentials, *(self.differentials.of_steps[each] for each in self.kept)]
        while pending:
            slopes = pending.pop()
            if any(map(self.chain.moves, slopes.values())):
                return False
            pending += [self.differentials.of(each.args[0]) for each in slopes if each.op in SUMS]
        return True

    def differential_lines(self) -> tuple[list[PageLine], list[PageLine]]:
        further = self.differentials.kept([{each: ZERO} for each in self.functions if self.chain.moves(each)])
        return self._differentials(self.kept), self._differentials(e for e in further if e not in self.kept)

    def _differentials(self, steps: Iterable[Expr]) -> list[PageLine]:
        differentials = self.differentials
        wanted = list(steps)
        return [
            PageLine("{} = {}", [differentials.increment(each), differentials.written(differentials.of_steps[each])])
            for each in self._reached(wanted)
            if each in wanted
        ]


def _misclosure(equation: Equation, logarithmic: bool) -> Expr:
    if logarithmic:
        return node("log", node("div", equation.left, equation.right))
    sides = explicit_sides(equation)
    if sides:
        return node("sub", sides[1], sides[0])
    return node("sub", equation.right, equation.left) if is_turned(equation) else misclosure(equation)


def is_turned(equation: Equation) -> bool:
    """Whether a page gives its misclosure the other sign, so that the side with the unknowns keeps its own."""
    left, right = (any(each.role == "unknown" for each in references(side)) for side in (equation.left, equation.right))
    return right and not left and not explicit_sides(equation)


def _steps_in(roots: list[Expr], general: dict[Expr, Expr]) -> list[Expr]:
    return [general.get(each, each) for each in walk(roots) if each.op == "named"]


def parts_of(entries: list[PageLine]) -> list[Expr]:
    return [part for each in entries for part in each.parts]
