"""The names that a derivation chooses, and what each stands for."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping

import sympy
from sympy.core.function import AppliedUndef

from symadj.declare.language.expression import Reference
from symadj.declare.language.functions import USERS_FUNCTIONS
from symadj.declare.language.parser import is_name
from symadj.declare.language.units import CONSTANTS, UNITS
from symadj.declare.model.checked import Model
from symadj.derive.algebra.effort import extent, spend
from symadj.derive.algebra.notation import (
    ONE,
    Bracket,
    ByKey,
    Count,
    Formula,
    Key,
    KeyCount,
    KeySum,
    OverRows,
    RunningSum,
)
from symadj.derive.algebra.powers import rebuilt
from symadj.derive.algebra.size import size
from symadj.derive.parts import Intermediate, Stage

Headers = Mapping[str, Collection[str]]  # table -> all its columns, used or not


def typeset(name: str) -> str:
    """LaTeX for a name: what follows the first underscore, or the last letter, is a subscript."""
    head, _, tail = re.sub(r"\W+", "_", name).partition("_")
    stem = head.rstrip("0123456789")
    words = [word for word in (head[len(stem) :], *tail.split("_")) if word]
    return _word(stem) + (f"_{{{','.join(map(_word, words))}}}" if words else "")


def hatted(name: str) -> str:
    stem, mark, subscript = typeset(name).partition("_")
    return rf"\hat{{{stem}}}{mark}{subscript}"


def _word(word: str) -> str:
    greek = re.fullmatch("[A-Za-z]+", word) and sympy.latex(sympy.Symbol(word)) == "\\" + word
    return "\\" + word if greek else word if len(word) < 2 or word.isdigit() else rf"\mathit{{{word}}}"


def _with_few_underscores(name: str) -> str:
    first, *others = name.split("_")
    return name if len(others) <= 2 else f"{first}_{''.join(others[:-1])}_{others[-1]}"


def is_leaf(formula: Formula) -> bool:
    """A call of the user's definition counts as one name: its arguments may be keys."""
    return formula.is_Atom or isinstance(formula, AppliedUndef | Key | Count)


def rewritten(formula: Formula, rule: Callable[[Formula], Formula], memo: dict[Formula, Formula]) -> Formula:
    """Apply `rule` to every part, from the leaves up."""
    if formula not in memo:
        parts = formula.args if is_leaf(formula) else tuple(rewritten(each, rule, memo) for each in formula.args)
        memo[formula] = rule(rebuilt(formula, parts))
    return memo[formula]


class Glossary:
    def __init__(self, model: Model, headers: Headers) -> None:
        self.model = model
        self.users = {each.name for each in model.quantities} | {each.name for each in model.functions}
        self.users |= {each.name for each in model.definitions} | {name for names in headers.values() for name in names}
        self.users |= {each.key for each in model.tables if each.key}
        self.taken = {*self.users, *USERS_FUNCTIONS, *CONSTANTS, *(each.name for each in model.tables)}
        self.latex: dict[str, str] = {}
        self.entries: dict[Formula, Intermediate] = {}
        self.by_expression: dict[Formula, Formula] = {}
        self.variables = {
            sympy.Symbol(each.name) for each in model.quantities if each.role in ("observation", "unknown")
        }
        singles = {each.name for each in model.quantities if each.table is None}
        self._per_row = {sympy.Symbol(each.name): each.name not in singles for each in model.quantities}
        self.weights: set[Formula] = set()  # the factors of the observations' weights
        self.means: set[Formula] = set()  # the names of coefficients' means, which a reader wants to see
        self.makeshifts: set[Formula] = set()  # names that tell only a place in the elimination
        self.opaque: set[Formula] = set()  # names that the algebra takes as given: standard errors, an exact solution
        self.angles: list[Formula] = []  # the angles of an exact solution, which a sum may not depend on after all
        self._hats: dict[str, Formula] = {}
        self._counted: dict[Formula, tuple[int, list[Formula]]] = {}
        self._reach: dict[Formula, frozenset[Formula]] = {}

    def fresh(self, *stems: str, latex: str | None = None) -> Formula:
        """The first of the names that is free, or the first with a number. `latex` typesets the first."""
        stems = tuple(re.sub(r"\W+", "_", each).rstrip("_") for each in stems)
        stems = tuple(each if is_name(each) else re.sub(r"\W", "", "u" + each, flags=re.ASCII) for each in stems)
        stems = tuple(_with_few_underscores(each) for each in stems)
        name = next((each for each in stems if each not in self.taken), None)
        number = 1
        while name is None or name in self.taken:
            number += 1
            name = _with_few_underscores(f"{stems[0]}_{number}")
        spend(20 + number / 20)
        self.taken.add(name)
        if latex is None or (name in stems[1:]):
            self.latex[name] = typeset(name)
        else:
            self.latex[name] = latex if name == stems[0] else f"{{{latex}}}_{{{number}}}"
        return sympy.Symbol(name)

    def hat(self, name: str) -> Formula:
        """The symbol of an adjusted value."""
        if name not in self._hats:
            self._hats[name] = self.fresh(f"{name}_hat", latex=hatted(name))
        return self._hats[name]

    def declare(self, unknown: Reference) -> None:
        """Note an unknown that a route has brought in."""
        self.variables.add(sympy.Symbol(unknown.name))
        self._per_row[sympy.Symbol(unknown.name)] = unknown.table is not None

    def known(self, expression: Formula) -> Formula | None:
        """The expression as a name with a sign, where it has one or needs none."""
        number, rest = expression.as_coeff_Mul()
        if is_leaf(rest) and not isinstance(rest, Count) and (abs(number) == 1 or rest is ONE):
            return expression
        if expression in self.by_expression:
            return self.by_expression[expression]
        spend(extent(expression))
        opposite = self.by_expression.get(-expression)
        return None if opposite is None else -opposite

    def named(
        self,
        expression: Formula,
        stage: Stage,
        *stems: str,
        latex: str | None = None,
        shown: Formula | None = None,
        note: str = "",
    ) -> Formula:
        """The expression's name, chosen now unless it has one."""
        known = self.known(expression)
        return self.define(self.fresh(*stems, latex=latex), expression, stage, shown, note) if known is None else known

    def define(
        self, symbol: Formula, expression: Formula, stage: Stage, shown: Formula | None = None, note: str = ""
    ) -> Formula:
        spend(extent(expression))
        self.entries[symbol] = Intermediate(symbol, expression, stage, self.per_row(expression), shown, note)
        self._per_row[symbol] = self.entries[symbol].per_row
        self._reach.pop(symbol, None)
        if not is_leaf(expression) or isinstance(expression, Count):
            self.by_expression.setdefault(expression, symbol)
        return symbol

    def count(self, table: str) -> Formula:
        """n, the table's length."""
        stems = ["n"] if sum(not each.indexed for each in self.model.tables) == 1 else []
        telling = self._telling(table)
        stems += [f"n_{telling}" if telling.name.isidentifier() else "n"]
        return self.named(Count(telling, table), "linearization", *stems)

    def count_by_key(self, table: str, column: Formula, key: Formula) -> Formula:
        return self.named(KeyCount(self._telling(table), table, column, key), "linearization", f"n_{column}")

    def _telling(self, table: str) -> Formula:
        """A name that no other table has."""
        own = (each.name for each in [*self.model.observations, *self.model.unknowns] if each.table == table)
        return sympy.Symbol(next(own, table))

    def row_number(self, table: str) -> Formula:
        return self.named(RunningSum(ONE, table), "linearization", "i", "j")

    def constant(self, name: str) -> Formula:
        """π or a unit. It is a symbol unless the user has given the name another meaning."""
        if name == "pi":
            return sympy.pi
        return self.unit_value(name) if name in self.users or name == "rad" else sympy.Symbol(name)

    @staticmethod
    def unit_value(name: str) -> Formula:
        unit = UNITS[name]
        return sympy.Rational(unit.multiple.numerator, unit.multiple.denominator) * (sympy.pi if unit.of_pi else 1)

    def is_unit(self, formula: Formula) -> bool:
        return formula.is_Symbol and formula.name in CONSTANTS and formula.name not in self.users

    def per_row(self, formula: Formula) -> bool:
        """Whether it changes with the current row."""
        if formula not in self._per_row:
            if isinstance(formula, KeySum):
                return formula.key.is_Symbol or self.per_row(formula.key)
            if is_leaf(formula) or isinstance(formula, Bracket):
                return False
            parts = [formula.key] if isinstance(formula, ByKey) else formula.args
            self._per_row[formula] = isinstance(formula, RunningSum) or any(map(self.per_row, parts))
        return self._per_row[formula]

    def reach(self, formula: Formula) -> frozenset[Formula]:
        """Every name and every sum over rows that the formula depends on, through any number of definitions."""
        if formula not in self._reach:
            parts = (
                [self.entries[formula].expression]
                if formula in self.entries
                else ()
                if is_leaf(formula)
                else formula.args
            )
            own = formula.is_Symbol or isinstance(formula, AppliedUndef | Bracket | RunningSum | Count | KeySum)
            self._reach[formula] = frozenset([formula] * own).union(*map(self.reach, parts))
            spend(1 + len(self._reach[formula]) / 50)
        return self._reach[formula]

    def is_positive(self, formula: Formula) -> bool:
        """Whether it is made of counts and weights alone, and so is never zero."""
        spend(1)
        if isinstance(formula, KeySum):
            return formula.is_of_group and (isinstance(formula, Count) or self.is_positive(formula.body))
        if formula in self.weights or isinstance(formula, Count) or (formula.is_Rational and formula > 0):
            return True
        if formula in self.entries:
            return self.is_positive(self.entries[formula].expression)
        if formula.is_Pow or isinstance(formula, Bracket | RunningSum):
            return self.is_positive(formula.args[0])
        return (formula.is_Add or formula.is_Mul) and all(map(self.is_positive, formula.args))

    def parted(self, product: Formula) -> tuple[Formula, Formula]:
        """The factors that are the same in every row, and the others."""
        factors = sympy.Mul.make_args(product)
        outside = sympy.Mul(*(each for each in factors if not self.per_row(each)))
        return outside, sympy.Mul(*filter(self.per_row, factors))

    def varies(self, formula: Formula) -> bool:
        """Whether it depends on an observation or an unknown."""
        return not self.variables.isdisjoint(self.reach(formula))

    def cost(self, formula: Formula) -> int:
        """Its operations, with each chosen name and each sum over rows counted once. The user's names are free."""
        total, seen, pending = 0, set(), [formula]
        while pending:
            current = pending.pop()
            if current in self.entries:
                if self.entries[current].stage == "given":
                    continue
                current = self.entries[current].expression
            own, shared = self._own_cost(current)
            spend(len(shared) / 20)
            total += own
            for each in shared:
                if each not in seen:
                    seen.add(each)
                    total += each not in self.entries
                    pending.append(each if each in self.entries else each.body)
        return total

    def _own_cost(self, formula: Formula) -> tuple[int, list[Formula]]:
        """Its operations outside sums over rows, and the names and sums in it."""
        if formula not in self._counted:
            spend(extent(formula))
            shared = list(self._shared(formula))
            self._counted[formula] = (
                size(formula) - sum(size(each) for each in shared if each not in self.entries),
                shared,
            )
        return self._counted[formula]

    def _shared(self, formula: Formula) -> Iterable[Formula]:
        if formula in self.entries or isinstance(formula, Bracket | RunningSum):
            yield formula
        elif not is_leaf(formula):
            for each in formula.args:
                yield from self._shared(each)

    def opened(self, formula: Formula, which: Callable[[Intermediate], bool], within_sums: bool = True) -> Formula:
        """With the names that `which` picks written out. A lookup keeps its name, since only a name can be indexed."""
        memo: dict[Formula, Formula] = {}

        def visit(part: Formula) -> Formula:
            if part not in memo:
                if part in self.entries:
                    is_opened = part not in self.opaque and which(self.entries[part])
                    memo[part] = visit(self.entries[part].expression) if is_opened else part
                else:
                    closed = is_leaf(part) or isinstance(part, ByKey if within_sums else OverRows)
                    parts = part.args if closed else tuple(map(visit, part.args))
                    memo[part] = rebuilt(part, parts)
            return memo[part]

        return visit(formula)

    def abbreviated(self, formula: Formula) -> Formula:
        """With each part that has a name replaced by it."""

        def rule(part: Formula) -> Formula:
            known = self.known(part) if part.is_Add else None if part.is_Number else self.by_expression.get(part)
            return part if known is None else known

        return rewritten(formula, rule, {})
