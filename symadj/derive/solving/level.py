"""The general model on formulas: B·v + A·x + w = 0, for the equations of one row or for the single ones.

The corrections go first, through M = B·Q·Bᵀ. An equation with no pivot there is a constraint, and is solved for one
unknown. What remains is a quadratic form in the unknowns, whose matrix holds the normal equations.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations

import sympy

from symadj.derive.algebra.brackets import BracketAlgebra, NoClosedFormError
from symadj.derive.algebra.notation import ONE, ZERO, Formula
from symadj.derive.algebra.size import size
from symadj.derive.expansion.forms import CONSTANT, Form, Slot, combined
from symadj.derive.solving.elimination import Elimination, Scheme, fill_of, solved_for, sparsest_order
from symadj.derive.solving.means import named_mean, named_reduced, without_offset

MOST_UNKNOWNS, MOST_COUPLED_EQUATIONS, MOST_EQUATIONS = 20, 20, 120
_FREELY_ORDERED = 3  # with so few unknowns, the one with the simplest bracket is eliminated first


@dataclass(frozen=True)
class LevelEquations:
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
    inherited: Callable[[Form, Form], Formula] = field(default=lambda *_: ZERO)
    shifts: Sequence[Slot] = ()  # those whose coefficients are the same in every row, as a constant term's is
    at_minimum: bool = False  # the equations are expanded about their solution, so no unknown takes a step


class FormulaLevel:
    def __init__(self, algebra: BracketAlgebra, given: LevelEquations) -> None:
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
        self.constrain([], centre=True)
        if self.centring and len(self.normal.regular) < len(self.free):
            self.constrain([])

    def _column(self, slot: Slot) -> list[Formula]:
        return self.random.reduced([each.get(slot, ZERO) for each in self.given.forms], self.given.letter(slot))

    def constrain(self, further: Sequence[Form], centre: bool = False) -> None:
        """Set up and reduce the normal equations, under the equations' own constraints and these."""
        given, rows = self.given, list(self.constraints)
        wanted = [*given.nuisance, *reversed(given.unknowns)]
        self.bound: dict[Slot, Form] = {}
        self.idle: dict[int, Form] = {}  # the equations that constrain no unknown, by row
        self.centring: dict[Slot, Form] = {}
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
        if not self._reordered() and centre and not self.bound:
            self._centre()
        exact = all(each.is_Rational for each in diagonal.values())
        self.scheme = replace(
            given.normal_scheme, exact=exact, brackets=given.normal_scheme.brackets and not self.bound
        )
        matrix = [[self.entry(first, second) for second in self.free] for first in self.free]
        self.normal = Elimination(self.algebra, matrix, [given.letter(slot) for slot in self.free], self.scheme)

    def _reordered(self) -> bool:
        """Take first the unknowns that touch the fewest others, if the matrix then stays emptier."""
        neighbours: dict[Slot, set[Slot]] = {slot: set() for slot in self.free}
        for first, second in combinations(self.free, 2) if len(self.free) > 2 else ():
            if self._raw_entry(first, second) != 0:
                neighbours[first].add(second)
                neighbours[second].add(first)
        usual = sorted(self.free, key=lambda slot: (slot not in self.given.nuisance, slot not in self.given.shifts))
        sparsest = sparsest_order(self.free, neighbours, self.given.nuisance)
        if fill_of(sparsest, neighbours) >= fill_of(usual, neighbours):
            return False
        self.free = sparsest
        return True

    def _centre(self) -> None:
        """Eliminate constant terms by reducing the other coefficients to their weighted means."""
        shifts: list[Slot] = []
        for slot in self.given.shifts:
            apart = all(self.gram(slot, each) == 0 for each in shifts) and self.gram(slot, slot) != 0
            shifts += [slot] * (apart and (slot in self.given.nuisance or not self.given.nuisance))
        others = [slot for slot in self.free if slot not in shifts]
        if not shifts or all(slot in self.given.shifts for slot in others):
            return
        self.free = [*shifts, *others]
        for slot in others:
            means = {each: self._mean(slot, each) for each in shifts}
            self.centring[slot] = {each: -mean for each, mean in means.items() if mean != 0}

    def _mean(self, slot: Slot, shift: Slot) -> Formula:
        mean = self.algebra.shortest(self.gram(slot, shift) / self.gram(shift, shift))
        offset, rest = without_offset(self.algebra, mean)
        return offset + named_mean(self.algebra.glossary, rest, self.given.letter(slot).name)

    def reduced_to(self, kept: Sequence[Slot]) -> Callable[[Slot, Slot], Formula] | None:
        """The entries of the normal equations of these unknowns, if all others are eliminated before them."""
        rows = range(len(self.free) - len(kept))
        is_shift = any(slot in means for slot in kept for means in self.centring.values())
        if self.bound or is_shift or set(self.free[len(rows) :]) != set(kept):
            return None

        def column(slot: Slot) -> list[Formula]:
            if slot == CONSTANT:
                return self.right_side(slot)
            return [each.get(self.free.index(slot), ZERO) for each in self.normal.upper]

        return lambda a, b: self.entry(a, b) - self.normal.product(column(a), column(b), rows)

    @property
    def redundancy(self) -> int:
        return len(self.random.regular) - len(self.normal.regular)

    def gram(self, first: Slot, second: Slot) -> Formula:
        """The coefficient of two unknowns in [pvv], before any constraint."""
        return self._quadratic({first: ONE}, {second: ONE})

    def along(self, direction: Form, columns: Callable[[Slot], Sequence[Formula]]) -> list[Formula]:
        """The columns of several unknowns that move together, as one column. A reduced coefficient gets a name."""
        scaled = [[share * each for each in columns(slot)] for slot, share in direction.items() if slot in self.columns]
        totals = [sympy.Add(*each) for each in zip(*scaled, strict=True)]
        letter = self.given.letter(next(iter(direction))).name
        return [named_reduced(self.algebra.glossary, each, letter) for each in totals] if len(direction) > 1 else totals

    def _quadratic(self, left: Form, right: Form) -> Formula:
        if self.columns.keys().isdisjoint(left) or self.columns.keys().isdisjoint(right):
            return ZERO
        columns = [self.along(each, self.columns.__getitem__) for each in (left, right)]
        return self.random.product(*columns) + self.given.inherited(left, right)

    def direction(self, slot: Slot) -> Form:
        """How the unknowns move with a free one."""
        bound = {each: value[slot] for each, value in self.bound.items() if slot in value}
        return {slot: ONE} | bound | self.centring.get(slot, {})

    def _raw_entry(self, first: Slot, second: Slot) -> Formula:
        if self.given.at_minimum and (first == CONSTANT) != (second == CONSTANT):
            return ZERO
        if self.centring and CONSTANT not in (first, second) and (first in self.centring) != (second in self.centring):
            return ZERO
        return self._quadratic(self.direction(first), self.direction(second))

    def entry(self, first: Slot, second: Slot) -> Formula:
        """[pab]. With the absolute term it is [pal], whose sign is that of the right side."""
        pair = frozenset((first, second))
        if pair not in self._entries:
            sign = -1 if (first == CONSTANT) != (second == CONSTANT) else 1
            letters = [self.given.letter(first), self.given.letter(second)]
            reductions = (len(self.free) - len(self.centring)) * bool(
                self.centring.get(first) or self.centring.get(second)
            )
            entry = sign * self._raw_entry(first, second)
            self._entries[pair] = self.scheme.kept(
                self.algebra, entry, letters, reductions, always=len(self.free) > 2 and bool(reductions)
            )
        return self._entries[pair]

    def right_side(self, outer: Slot) -> list[Formula]:
        """Reduced: [pal], [pbl·1], … for the absolute term, and their like for a unit step of a held unknown."""
        sign = 1 if outer == CONSTANT else -1
        return self.normal.reduced([sign * self.entry(slot, outer) for slot in self.free], self.given.letter(outer))

    def remainder(self, left: Form, right: Form, rows: Sequence[int] | None = None) -> Formula:
        """The coefficient in [pvv] of two motions of the held unknowns, once this level's own are eliminated."""
        if self.columns.keys().isdisjoint(left) or self.columns.keys().isdisjoint(right):
            return ZERO
        moved = [combined(*((share, self.direction(slot)) for slot, share in each.items())) for each in (left, right)]
        sides = [self.along(each, self.right_side) for each in (left, right)]
        return self._quadratic(*moved) - self.normal.product(sides[0], sides[1], rows)

    def _random_column(self, form: Form, label: Formula) -> list[Formula]:
        scheme, shares = self.random.scheme, [self.given.covariance(form, each) for each in self.given.forms]
        unnamed = Scheme("M", exact=scheme.exact)
        kept = [
            unnamed.kept(self.algebra, each, [letter, label]) if size(each) > 6 else each
            for each, letter in zip(shares, self.given.letters, strict=True)
        ]
        return self.random.reduced(kept, label, in_brackets=False)

    def _slope(self, form: Form, shares: list[Formula], slot: Slot) -> Formula:
        moves = self.direction(slot).items()
        return sympy.Add(
            *(share * (form.get(each, ZERO) - self.random.product(shares, self.columns[each])) for each, share in moves)
        )

    def gradient(self, form: Form, label: Formula) -> tuple[list[Formula], list[Formula]]:
        """The form's two reduced columns: against the equations, and against the normal equations."""
        shares = self._random_column(form, label)
        slopes = [self._slope(form, shares, slot) for slot in self.free]
        slopes = [self.algebra.glossary.known(each) or self.algebra.shortest(each) for each in slopes]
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


class LevelSolution:
    """The unknowns and correlates of a level, for given values of the held unknowns."""

    def __init__(
        self,
        level: FormulaLevel,
        held: Form,
        settle: Callable[[Slot, Formula], Formula],
        correlate: Callable[[int, Formula], Formula],
    ) -> None:
        self.level, self.values, self._correlate = level, dict(held), correlate
        sides = combined(
            *((held[outer], dict(zip(level.free, level.right_side(outer), strict=True))) for outer in level.given.outer)
        )

        def back_substituted(row: int, value: Formula) -> Formula:
            slot = level.free[row]
            offsets = {other: means[slot] for other, means in level.centring.items() if slot in means}
            self.values[slot] = settle(slot, value + self._at_values(offsets))
            return self.values[slot]

        level.normal.solved([sides.get(slot, ZERO) for slot in level.free], back_substituted)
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
