"""Gauss's elimination on formulas. Each reduced entry gets a name, so that size grows polynomially."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import sympy

from symadj.derive.algebra.brackets import BracketAlgebra
from symadj.derive.algebra.effort import spend
from symadj.derive.algebra.notation import ONE, ZERO, Formula, GaussBracket
from symadj.derive.algebra.shorten import Depth
from symadj.derive.algebra.size import common_factor, size
from symadj.derive.expansion.forms import Form, Slot, combined

_GAIN = 0.75  # a reduced bracket gives way only to a form that is this much shorter
_NOTES = {
    "M": "a cofactor of the misclosures",
    "N": "an entry of the normal equations",
    "G": "an entry of the group's normal equations",
    "A": "a coefficient, reduced by the elimination",
    "R": "the cofactor that the row's own equations leave",
    "P": "a cofactor of correlated observations, reduced by the elimination",
    "g": "a derivative by a free unknown",
    "u": "the value from the row's own equations",
}


@dataclass(frozen=True)
class Scheme:
    """How a system's entries are named. With `brackets` they are shown as [pab·1], and otherwise as N_a_b_1."""

    stem: str
    weight: tuple[Formula, ...] = ()
    brackets: bool = False
    exact: bool = False  # its matrix is numbers, and sums of observations stay written out

    def kept(
        self,
        algebra: BracketAlgebra,
        formula: Formula,
        letters: Sequence[Formula],
        reductions: int = 0,
        always: bool = False,
    ) -> Formula:
        """The formula at its shortest, and by name unless it is a short product."""
        formula = algebra.shortest(formula, _GAIN, Depth.SOLUTION if self.exact else Depth.ALL)
        is_short = size(formula) <= 4 and not _has_sum(formula) and not (always and self.brackets)
        if is_short or (self.exact and _is_combination(formula)):
            return formula
        names, stage = [each.name for each in letters], [str(reductions)] * bool(reductions)
        if not self.brackets:
            number, rest = common_factor(formula) if formula.is_Add else formula.as_coeff_Mul()
            if number < 0 and _has_sum(rest):  # the name keeps the entry's own sign
                number, rest = -number, -rest
            name = "_".join([self.stem, *dict.fromkeys(names), *stage])
            outside, inside = algebra.glossary.parted(rest)
            if _has_sum(outside) and inside != 1 and size(inside) <= 2 and not _has_sum(inside):
                # A row's own factor stays in sight, so that it can cancel against the row's coefficients.
                return number * inside * algebra.glossary.named(outside, "solution", name, note="the same in every row")
            symbol = algebra.glossary.named(rest, "solution", name, note=_NOTES[self.stem])
            algebra.glossary.makeshifts |= symbol.free_symbols if reductions else set()
            return number * symbol
        names = [*(each.name for each in self.weight), *names]
        joined = ("" if all(len(each) == 1 for each in names) else "_").join(names)
        shown = GaussBracket(reductions, *self.weight, *letters)
        return algebra.glossary.named(formula, "solution", "_".join([joined, *stage]), shown=shown)


def _has_sum(formula: Formula) -> bool:
    return any(each.is_Add or (each.is_Pow and each.base.is_Add) for each in sympy.Mul.make_args(formula))


def _is_combination(formula: Formula) -> bool:
    return all(size(each.as_coeff_Mul()[1]) == 0 for each in sympy.Add.make_args(formula))


class Elimination:
    """A symmetric positive semidefinite system. A row whose pivot vanishes is left out of `regular`."""

    def __init__(
        self, algebra: BracketAlgebra, matrix: Sequence[Sequence[Formula]], letters: Sequence[Formula], scheme: Scheme
    ) -> None:
        self.algebra, self.letters, self.scheme = algebra, letters, scheme
        self.regular: list[int] = []
        self.upper: list[dict[int, Formula]] = []  # row -> column -> entry, where it is not zero
        self._reduced: dict[tuple[Formula, ...], list[Formula]] = {}
        for row, entries in enumerate(matrix):
            self.upper.append({})
            for column in range(row, len(matrix)):
                above = {each: self.upper[each].get(column, ZERO) for each in self.regular}
                entry = self._entry(row, entries[column], above, letters[column], self.scheme.kept)
                if entry != 0:
                    self.upper[row][column] = entry
                elif column == row:
                    break
            self.regular += [row] * (row in self.upper[row])

    def pivot(self, row: int) -> Formula:
        return self.upper[row][row]

    def _entry(
        self, row: int, start: Formula, above: dict[int, Formula], letter: Formula, kept: Callable[..., Formula]
    ) -> Formula:
        terms = [
            self.upper[each][row] * value / self.pivot(each)
            for each, value in above.items()
            if value != 0 and row in self.upper[each]
        ]
        spend(1 + len(above) / 10 + 20 * len(terms))
        if not terms:
            return start
        return kept(self.algebra, start - sympy.Add(*terms), [self.letters[row], letter], len(above))

    def reduced(self, vector: Sequence[Formula], letter: Formula, in_brackets: bool = True) -> list[Formula]:
        """A further column, carried through the elimination."""
        if tuple(vector) not in self._reduced:
            kept = self.scheme.kept if in_brackets else self._multiplier
            done: list[Formula] = []
            for row, entry in enumerate(vector):
                done.append(
                    self._entry(row, entry, {each: done[each] for each in self.regular if each < row}, letter, kept)
                )
            self._reduced[tuple(vector)] = done
        return self._reduced[tuple(vector)]

    def _multiplier(
        self, algebra: BracketAlgebra, formula: Formula, letters: Sequence[Formula], reductions: int
    ) -> Formula:
        formula = algebra.shortest(formula, _GAIN)
        if size(formula) <= 4 and len(self.upper) <= 2:
            return formula
        return Scheme("A").kept(algebra, formula, [letters[1]], reductions)

    def product(self, left: Sequence[Formula], right: Sequence[Formula], rows: Sequence[int] | None = None) -> Formula:
        """leftᵀ N⁻¹ right, from two reduced columns."""
        rows = self.regular if rows is None else rows
        spend(len(rows) / 5 + 15 * sum(left[each] != 0 for each in rows))
        return sympy.Add(*(left[each] * right[each] / self.pivot(each) for each in rows if left[each] != 0))

    def solved(self, reduced: Sequence[Formula], settle: Callable[[int, Formula], Formula]) -> list[Formula]:
        """Back-substitution. `settle` shortens and names each value. One without a pivot is zero."""
        values = [ZERO] * len(reduced)
        for row in reversed(self.regular):
            known = sympy.Add(*(entry * values[column] for column, entry in self.upper[row].items() if column > row))
            values[row] = settle(row, (reduced[row] - known) / self.pivot(row))
        return values

    def dependence(self, row: int) -> list[Formula]:
        """The multiples of the regular columns that add up to this one, which has no pivot."""
        column = [each.get(row, ZERO) for each in self.upper]
        return self.solved(column, lambda _, value: self.algebra.shortest(value))


def fill_of(order: Sequence[Slot], neighbours: Mapping[Slot, set[Slot]]) -> int:
    """The entries that elimination in this order brings into the matrix."""
    graph = {slot: set(each) for slot, each in neighbours.items()}
    return sum(_eliminate(graph, slot) for slot in order)


def sparsest_order(slots: Sequence[Slot], neighbours: Mapping[Slot, set[Slot]], first: Sequence[Slot]) -> list[Slot]:
    """Each time the unknown that touches the fewest others, once those in `first` are gone."""
    graph, order = {slot: set(neighbours[slot]) for slot in slots}, []
    while graph:
        order.append(min(graph, key=lambda slot: (slot not in first, len(graph[slot]))))
        _eliminate(graph, order[-1])
    return order


def _eliminate(graph: dict[Slot, set[Slot]], slot: Slot) -> int:
    touched, new = graph.pop(slot), 0
    for each in touched:
        new += len(touched - graph[each]) - 1
        graph[each] = (graph[each] | touched) - {each, slot}
    return new


def solved_for(
    algebra: BracketAlgebra, forms: Sequence[Form], wanted: Sequence[Slot]
) -> tuple[dict[Slot, Form], list[Form]]:
    """Solve `form = 0` for as many wanted slots as possible. Gives those in the others, and the forms left over."""
    solved: dict[Slot, Form] = {}
    left: list[Form] = []
    for given in forms:
        form = substituted(algebra, given, solved)
        choices = [slot for slot in wanted if slot in form]
        if not choices:
            left.append(form)
            continue
        slot = min(choices, key=lambda each: (not form[each].is_Number, abs(form[each]) != 1))
        value = combined((-1 / form[slot], {other: each for other, each in form.items() if other != slot}))
        solved = {other: substituted(algebra, each, {slot: value}) for other, each in solved.items()}
        solved[slot] = substituted(algebra, value, {})
    return solved, left


def substituted(algebra: BracketAlgebra, form: Form, values: dict[Slot, Form]) -> Form:
    total = combined(*((coefficient, values.get(slot, {slot: ONE})) for slot, coefficient in form.items()))
    shortened = {slot: algebra.shortest(coefficient, _GAIN) for slot, coefficient in total.items()}
    return {slot: coefficient for slot, coefficient in shortened.items() if coefficient != 0}
