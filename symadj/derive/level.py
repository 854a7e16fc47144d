"""The general model on formulas: B·v + A·x + w = 0, for the equations of one row or for the single ones.

The corrections go first, through M = B·Q·Bᵀ. An equation with no pivot there is a constraint, and is solved for one
unknown. What remains is a quadratic form in the unknowns, whose matrix holds the normal equations.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy

from symadj.derive.algebra import Algebra, NoClosedFormError
from symadj.derive.differential import CONSTANT, Form, Slot, combined
from symadj.derive.elimination import Elimination, Scheme, solved_for
from symadj.derive.notation import ONE, ZERO, Formula
from symadj.derive.size import size

MOST_UNKNOWNS, MOST_COUPLED_EQUATIONS, MOST_EQUATIONS = 20, 20, 120
_FREELY_ORDERED = 3  # with so few unknowns, the one with the simplest bracket is eliminated first


@dataclass(frozen=True)
class Equations:
    """`covariance` is the cofactor of two forms' random parts. `inherited` is the rows' share of the quadratic form."""

    forms: Sequence[Form]
    letters: Sequence[Formula]
    covariance: Callable[[Form, Form], Formula]
    unknowns: Sequence[Slot]  # those to be found here
    outer: Sequence[Slot]  # those that are held, and the absolute term
    letter: Callable[[Slot], Formula]
    random_scheme: Scheme
    normal_scheme: Scheme
    nuisance: Sequence[Slot] = ()
    inherited: Callable[[Slot, Slot], Formula] = field(default=lambda *_: ZERO)


class Level:
    def __init__(self, algebra: Algebra, given: Equations) -> None:
        self.algebra, self.given = algebra, given
        forms, letters, scheme = given.forms, given.letters, given.random_scheme
        if len(given.unknowns) > MOST_UNKNOWNS or len(forms) > MOST_EQUATIONS:
            raise NoClosedFormError(
                f"there are more than {MOST_UNKNOWNS} unknowns or {MOST_EQUATIONS} single equations"
            )
        raw = {(i, j): given.covariance(forms[i], forms[j]) for j in range(len(forms)) for i in range(j + 1)}
        if len({j for (i, j), entry in raw.items() if i != j and entry != 0}) > MOST_COUPLED_EQUATIONS:
            raise NoClosedFormError(f"more than {MOST_COUPLED_EQUATIONS} equations share observations")
        scheme = replace(scheme, exact=all(each.is_Rational for each in raw.values()))
        kept = {(i, j): scheme.kept(algebra, entry, [letters[i], letters[j]]) for (i, j), entry in sorted(raw.items())}
        self.matrix = [[kept[min(i, j), max(i, j)] for j in range(len(forms))] for i in range(len(forms))]
        self.random = Elimination(algebra, self.matrix, letters, scheme)
        self.columns = {slot: self._column(slot) for slot in (*given.unknowns, *given.outer)}
        self.constraints = {
            row: {slot: column[row] for slot, column in self.columns.items() if column[row] != 0}
            for row in range(len(forms))
            if row not in self.random.regular
        }
        self._grams: dict[frozenset[Slot], Formula] = {}
        self.constrain([])

    def _column(self, slot: Slot) -> list[Formula]:
        return self.random.reduced([each.get(slot, ZERO) for each in self.given.forms], self.given.letter(slot))

    def constrain(self, further: Sequence[Form]) -> None:
        """Set up and reduce the normal equations, under the equations' own constraints and these."""
        given, rows = self.given, list(self.constraints)
        wanted = sorted(given.unknowns[::-1], key=lambda slot: slot not in given.nuisance)
        self.bound, self.idle = {}, {}
        for row, form in zip([*rows, *[-1] * len(further)], [*self.constraints.values(), *further], strict=True):
            known = [{**value, slot: -ONE} for slot, value in self.bound.items()]
            self.bound, left = solved_for(self.algebra, [*known, form], [*self.bound, *wanted])
            self.idle |= {row: left[0]} if left else {}
        self._entries: dict[frozenset[Slot], Formula] = {}
        self.free = [slot for slot in given.unknowns if slot not in self.bound]
        diagonal = {slot: self._raw_entry(slot, slot) for slot in self.free}
        if len(self.free) <= _FREELY_ORDERED:
            self.free.sort(
                key=lambda slot: (slot not in given.nuisance, self.algebra.glossary.cost(diagonal[slot]) > 2)
            )
        exact = all(each.is_Rational for each in diagonal.values())
        self.scheme = replace(
            given.normal_scheme, exact=exact, brackets=given.normal_scheme.brackets and not self.bound
        )
        matrix = [[self.entry(first, second) for second in self.free] for first in self.free]
        self.normal = Elimination(self.algebra, matrix, [given.letter(slot) for slot in self.free], self.scheme)

    @property
    def redundancy(self) -> int:
        return len(self.random.regular) - len(self.normal.regular)

    def gram(self, first: Slot, second: Slot) -> Formula:
        """The coefficient of two unknowns in [pvv], before any constraint."""
        pair = frozenset((first, second))
        if pair not in self._grams:
            own = self.random.product(self.columns[first], self.columns[second])
            self._grams[pair] = own + self.given.inherited(first, second)
        return self._grams[pair]

    def _direction(self, slot: Slot) -> Form:
        """How the unknowns move with a free one."""
        return {slot: ONE} | {bound: value[slot] for bound, value in self.bound.items() if slot in value}

    def _raw_entry(self, first: Slot, second: Slot) -> Formula:
        left, right = self._direction(first), self._direction(second)
        return sympy.Add(*(left[a] * right[b] * self.gram(a, b) for a in left for b in right))

    def entry(self, first: Slot, second: Slot) -> Formula:
        """[pab]. With the absolute term it is [pal], whose sign is that of the right side."""
        pair = frozenset((first, second))
        if pair not in self._entries:
            sign = -1 if (first == CONSTANT) != (second == CONSTANT) else 1
            letters = [self.given.letter(first), self.given.letter(second)]
            self._entries[pair] = self.scheme.kept(self.algebra, sign * self._raw_entry(first, second), letters)
        return self._entries[pair]

    def right_side(self, outer: Slot) -> list[Formula]:
        """Reduced: [pal], [pbl·1], … for the absolute term, and their like for a unit step of a held unknown."""
        sign = 1 if outer == CONSTANT else -1
        return self.normal.reduced([sign * self.entry(slot, outer) for slot in self.free], self.given.letter(outer))

    def remainder(self, first: Slot, second: Slot, rows: Sequence[int] | None = None) -> Formula:
        """The coefficient of two held unknowns in [pvv], once the unknowns of this level are eliminated."""
        eliminated = self.normal.product(self.right_side(first), self.right_side(second), rows)
        return self._raw_entry(first, second) - eliminated

    def _random_column(self, form: Form, label: Formula) -> list[Formula]:
        scheme, shares = self.random.scheme, [self.given.covariance(form, each) for each in self.given.forms]
        unnamed = Scheme("M", exact=scheme.exact)
        kept = [
            unnamed.kept(self.algebra, each, [letter, label]) if size(each) > 6 else each
            for each, letter in zip(shares, self.given.letters, strict=True)
        ]
        return self.random.reduced(kept, label, in_brackets=False)

    def _slope(self, form: Form, shares: list[Formula], slot: Slot) -> Formula:
        moves = self._direction(slot).items()
        return sympy.Add(
            *(share * (form.get(each, ZERO) - self.random.product(shares, self.columns[each])) for each, share in moves)
        )

    def gradient(self, form: Form, label: Formula) -> tuple[list[Formula], list[Formula]]:
        """The form's two reduced columns: against the equations, and against the normal equations."""
        shares = self._random_column(form, label)
        slopes = [self.algebra.shortest(self._slope(form, shares, slot)) for slot in self.free]
        slopes = [
            Scheme("g").kept(self.algebra, each, [self.given.letter(slot), label]) if size(each) > 4 else each
            for slot, each in zip(self.free, slopes, strict=True)
        ]
        return shares, self.normal.reduced(slopes, label, in_brackets=False)

    def cofactor(self, first: Form, second: Form, labels: Sequence[Formula]) -> Formula:
        left, right = self.gradient(first, labels[0]), self.gradient(second, labels[-1])
        random = self.given.covariance(first, second) - self.random.product(left[0], right[0])
        return random + self.normal.product(left[1], right[1])

    def response(self, form: Form, outer: Slot, label: Formula) -> Formula:
        """The change in the adjusted form for a unit step of a held unknown, or its value where all are zero."""
        shares, slopes = self.gradient(form, label)
        return self._slope(form, shares, outer) + self.normal.product(slopes, self.right_side(outer))


class Solution:
    """The unknowns and correlates of a level, for given values of the held unknowns."""

    def __init__(
        self,
        level: Level,
        held: Form,
        settle: Callable[[Slot, Formula], Formula],
        correlate: Callable[[int, Formula], Formula],
    ) -> None:
        self.level, self.values, self._correlate = level, dict(held), correlate
        sides = combined(
            *((held[outer], dict(zip(level.free, level.right_side(outer), strict=True))) for outer in level.given.outer)
        )
        found = level.normal.solved(
            [sides.get(slot, ZERO) for slot in level.free], lambda row, value: settle(level.free[row], value)
        )
        self.values |= zip(level.free, found, strict=True)
        self.values |= {slot: settle(slot, self._at_values(value)) for slot, value in level.bound.items()}

    def _at_values(self, form: Form) -> Formula:
        return sympy.Add(
            *(coefficient * self.values[slot] for slot, coefficient in form.items() if slot in self.values)
        )

    @cached_property
    def correlates(self) -> list[Formula]:
        level = self.level
        sides = [
            -self._at_values({slot: column[row] for slot, column in level.columns.items()})
            for row in range(len(level.matrix))
        ]
        return level.random.solved(sides, self._correlate)

    def adjusted(self, form: Form) -> Formula:
        shares = [self.level.given.covariance(form, each) for each in self.level.given.forms]
        random = [share * self.correlates[row] for row, share in enumerate(shares) if share != 0]
        return self._at_values(form) + sympy.Add(*random)
