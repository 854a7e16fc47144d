"""Differentials through the chain of steps. A step is either passed through, or keeps a differential of its own."""

from collections import Counter
from collections.abc import Collection

from symadj.declare.language.expression import ONE, SUMS, ZERO, Expr, node, walk
from symadj.declare.language.units import CONSTANTS
from symadj.declare.language.unparse import to_text
from symadj.derive.outline.chain import Chain, Slopes
from symadj.derive.outline.neat_algebra import combination

_LONGEST_PASSED = 12  # operations in a derivative
_MOST_REPEATED = 4  # derivatives of a step that is passed through more than once
_LONGEST_SHORT_NAME = 5  # beyond it, d(name) reads better than dname


class Increments:
    """The names of the differentials of a chain's quantities and steps."""

    def __init__(self, chain: Chain) -> None:
        self.chain, model = chain, chain.glossary.model
        names = [each.name for each in (*model.observations, *model.unknowns)]
        names += [each.data.name for each in chain.bodies if chain.moves(each) and each not in chain.general]
        self._is_joined = (chain.glossary.taken - CONSTANTS.keys()).isdisjoint(f"d{each}" for each in names)
        self.mark = "δ" if "d" in {each.name for each in model.definitions} else "d"
        chain.glossary.taken.update(f"d{each}" for each in names)
        self._corrections: dict[str, str] = {}
        self.variables: dict[Expr, Expr] = {}  # each increment that has been written -> what it is an increment of

    def correction(self, observation: str) -> str:
        if observation not in self._corrections:
            self._corrections[observation] = affixed(self.chain, "v", observation)
        return self._corrections[observation]

    def increment(self, variable: Expr, as_corrections: bool = False) -> Expr:
        """dx, dx[to] or d(azimuth). With `as_corrections` that of an observation is v_x."""
        base = next(walk([variable]))
        name, text = base.data.name, to_text(variable)
        if as_corrections and base.op == "quantity" and base.data.role == "observation":
            text = self.correction(name) + text.removeprefix(name)
        else:
            is_joined = self._is_joined and name.isalnum() and len(name) <= _LONGEST_SHORT_NAME and name[0] != "d"
            text = f"d{text}" if is_joined else f"{self.mark}({text})"
        self.variables[increment := node("name", data=text)] = variable
        return increment


class Differentials(Increments):
    """The steps in `shown` keep a differential unless it is trivial. So does any step whose derivatives are long."""

    def __init__(self, chain: Chain, shown: Collection[Expr]) -> None:
        super().__init__(chain)
        self.shown = shown
        self.of_steps: dict[Expr, Slopes] = {}
        self._readers = Counter(each for body in chain.bodies.values() for each in chain.variables(body))
        for step, body in chain.bodies.items():
            if chain.moves(step):
                self.of_steps[step] = self.through(chain.slopes(body, step))
        model = chain.glossary.model
        self._order = {each.expr: place for place, each in enumerate([*model.observations, *model.unknowns])}

    def _is_passed(self, step: Expr) -> bool:
        if step not in self.of_steps or step.data.is_function or step in self.chain.general:
            return False
        slopes = self.of_steps[step]
        if step in self.shown:
            return all(each is ONE or each is node("neg", ONE) for each in slopes.values()) and len(slopes) < 3
        is_repeated = self._readers[step] > 1 and len(slopes) > _MOST_REPEATED
        return not is_repeated and all(self.chain.size(each) <= _LONGEST_PASSED for each in slopes.values())

    def through(self, slopes: Slopes) -> Slopes:
        """By the chain rule, in the quantities and in the steps that keep a differential."""
        terms: dict[Expr, list[Expr]] = {}
        for variable, slope in slopes.items():
            if self._is_passed(variable):
                for inner, share in self.of_steps[variable].items():
                    terms.setdefault(inner, []).append(node("mul", slope, share))
            else:
                terms.setdefault(variable, []).append(slope)
        totals = {variable: self.chain.shortened(*each) for variable, each in terms.items()}
        return {variable: each for variable, each in totals.items() if each is not ZERO}

    def of(self, expr: Expr) -> Slopes:
        return self.through(self.chain.slopes(expr))

    def kept(self, differentials: list[Slopes]) -> list[Expr]:
        """The steps whose differentials these read, directly or not, each after those that it reads."""
        found, pending = set(), [variable for each in differentials for variable in each]
        while pending:
            variable = pending.pop()
            variable = self.chain.general.get(variable, variable)
            if variable.op == "at":
                pending.append(variable.args[0])
            elif variable.op in SUMS:
                pending += self.of(variable.args[0])
            elif variable.op == "named" and variable not in found:
                found.add(variable)
                pending += self.of_steps[variable]
        return [each for each in self.of_steps if each in found]

    def increment(self, variable: Expr, as_corrections: bool = False) -> Expr:
        """That of a sum is sum(a*dx)."""
        if variable.op in SUMS:
            terms = self.written(self.of(variable.args[0]), as_corrections)
            return node(variable.op, terms, *variable.args[1:], data=variable.data)
        return super().increment(variable, as_corrections)

    def written(self, slopes: Slopes, as_corrections: bool = False) -> Expr:
        ordered = sorted(slopes, key=lambda each: self._order.get(next(walk([each])), len(self._order)))
        return combination((slopes[each], self.increment(each, as_corrections)) for each in ordered)


def affixed(chain: Chain, prefix: str, name: str) -> str:
    """sigma_x, or sigma(x) where that is taken or the underscores would pile up."""
    is_free = name.count("_") < 2 and f"{prefix}_{name}" not in chain.glossary.taken
    return chain.name(f"{prefix}_{name}") if is_free else f"{prefix}({name})"
