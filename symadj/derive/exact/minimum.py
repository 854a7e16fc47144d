"""The exact minimum of [pvv], where the equations are linear in a few functions of the unknowns.

Those functions are solved for as unknowns of their own. Two of them may be tied to each other, as a cosine and a sine
are, or may multiply observations. With the others eliminated, [pvv] is then a quadratic form in these two, or a
quotient of two such forms, and its minimum is an arctangent or the root of a quadratic.
"""

from collections.abc import Callable, Sequence
from itertools import combinations

import sympy

from symadj.declare.language.expression import Reference
from symadj.derive.algebra.brackets import BracketAlgebra, NoClosedFormError
from symadj.derive.algebra.notation import ONE, ZERO, Formula, hypot
from symadj.derive.exact.inversion import Inversion
from symadj.derive.exact.separation import Column, Separator
from symadj.derive.expansion.cofactors import WeightFormulas
from symadj.derive.expansion.forms import CONSTANT, Form, Slot, combined
from symadj.derive.expansion.lettering import Lettering
from symadj.derive.expansion.taylor import ExactSolution, Relation
from symadj.derive.expansion.turns import Trial
from symadj.derive.solving.by_levels import LevelSolver
from symadj.derive.solving.level import LevelSolution
from symadj.derive.writing.language import Writer

Pair = tuple[Formula, Formula, Formula]  # a quadratic form in two variables, by its entries 11, 12 and 22


def exact_solution(algebra: BracketAlgebra, weights: WeightFormulas, trial: Trial) -> ExactSolution:
    """Raises `NoClosedFormError` where there is none, or where the equations are linear as they stand."""
    model = algebra.glossary.model
    if not model.unknowns or any(each.table or each.datum for each in model.unknowns):
        raise NoClosedFormError("the unknowns are not single ones")
    return _Minimum(algebra, weights, Separator(weights.measured, trial)).solution()


class _Unlettered(Lettering):
    """For equations that are solved and never shown. `labels` name the columns of their unknowns."""

    is_shown = False

    def __init__(self, relations: Sequence[Relation], labels: dict[Slot, Formula], first: list[Slot]) -> None:
        self.relations, self.unknowns, self.nuisance = list(relations), list(labels), first
        self.measured, self.others = [], list(range(len(relations)))
        self.absolute_letters = {False: sympy.Symbol("l")}
        self._labels = labels

    def letter(self, subject: Slot | int) -> Formula:
        return self._labels[subject] if isinstance(subject, Slot) else sympy.Symbol(str(subject + 1))


class _Minimum:
    def __init__(self, algebra: BracketAlgebra, weights: WeightFormulas, separator: Separator) -> None:
        self.algebra, self.glossary, self.weights, self.separator = algebra, algebra.glossary, weights, separator
        self.model, self.inversion = self.glossary.model, Inversion(algebra, separator)
        self.observations = {sympy.Symbol(each.name): each.reference for each in self.model.observations}
        self.places = range(len(self.separator.equations))
        self.columns = separator.columns()
        self.pvv: Formula | None = None
        self.method = ""

    def solution(self) -> ExactSolution:
        unknowns = self.separator.unknowns
        absolute = next((each for each in self.columns if each.function == 1), None)
        others = [each for each in self.columns if each is not absolute]
        observed = [each for each in others if each.is_observed]
        turn = _cosine_and_sine(others) if len(others) == len(unknowns) + 1 else []
        if turn and all(each in turn for each in observed):
            if absolute:
                self._by_turn(turn, absolute)
            else:
                self._by_quotient(turn, turn[0].function.args[0])
        elif len(others) != len(unknowns) or not absolute or len(observed) > 1:
            raise NoClosedFormError("the equations are not linear in as many functions as they have unknowns")
        elif observed:
            self._by_quotient([absolute, *observed], None)
        elif all(each.function.is_polynomial(*unknowns) and _degree(each.function, unknowns) == 1 for each in others):
            raise NoClosedFormError("the equations are linear")
        else:
            self._settle(self._solver([], absolute, self._corrections(absolute)), {})
        self.inversion.finish()
        write, values = Writer().text, self.inversion.solved
        for unknown, function in self.separator.on_circle.items():
            self.inversion.found(unknown, function.xreplace(values))
        if self.separator.on_circle:
            pair = " and ".join(f"{each} = {write(function)}" for each, function in self.separator.on_circle.items())
            self.method = f" Here {pair}.{self.method}"
        positive = [f"{write(each)} is positive." for each in self.separator.positive]
        return ExactSolution(
            {each.reference: values[sympy.Symbol(each.name)] for each in self.model.unknowns},
            self._adjusted_observations() if observed else {},
            self.pvv,
            f"The equations are linear in {', '.join(write(each.function) for each in others)}.{self.method}",
            (*self.inversion.assumptions, *positive),
        )

    def _corrections(self, column: Column) -> list[Form]:
        return [
            {Slot(self.observations[name]): factor for name, factor in each.items() if name != ONE}
            for each in column.entries
        ]

    def _cofactor(self, first: Form, second: Form) -> Formula:
        between = self.weights.between
        return sympy.Add(*(first[a] * second[b] * between(a.variable, b.variable) for a in first for b in second))

    def _in_effect(self) -> list[Form]:
        """Each equation's corrections, with the unknowns in their coefficients."""
        parts = [(each.function, self._corrections(each)) for each in self.columns]
        return [combined(*((function, forms[place]) for function, forms in parts)) for place in self.places]

    def _misclosure_form(self, first: Column, second: Column) -> Formula:
        """The coefficient of two columns' functions in the cofactor of a misclosure."""
        return self.algebra.shortest(self._cofactor(self._corrections(first)[0], self._corrections(second)[0]))

    def _stand_ins(self, cofactor: Formula) -> list[Form]:
        """Corrections that give each misclosure this cofactor. The real ones must be independent, and alike."""
        forms, are_equal = self._in_effect(), self.algebra.are_equal
        own = [next((s for s in each if sum(s in other for other in forms) == 1), None) for each in forms]
        is_alike = len({each.table for each in self.separator.equations}) == 1 and all(
            are_equal(self._cofactor(a, b), ZERO) and are_equal(self._cofactor(a, a), self._cofactor(b, b))
            for a, b in combinations(forms, 2)
        )
        slots = [each for each in own if each]
        if (
            not is_alike
            or len(slots) < len(own)
            or any(self._cofactor({a: 1}, {b: 1}) for a, b in combinations(slots, 2))
        ):
            raise NoClosedFormError("the weights of the misclosures depend on the unknowns")
        return [{each: sympy.sqrt(cofactor / self._cofactor({each: ONE}, {each: ONE}))} for each in slots]

    def _solver(self, held: list[Column], absolute: Column | None, corrections: list[Form]) -> LevelSolver:
        """Of the linear problem in the functions. Those of the `held` columns are eliminated last."""
        columns = [*(each for each in self.columns if each not in held and each is not absolute), *held]
        self.by_slot = {Slot(Reference(f"#{place}", None, "unknown")): each for place, each in enumerate(columns)}
        relations = []
        for place, equation in enumerate(self.separator.equations):
            form = {slot: self._value(each, place) for slot, each in self.by_slot.items()}
            form = combined((ONE, form), (ONE, corrections[place]))
            form[CONSTANT] = self._value(absolute, place) if absolute else ZERO
            relations.append(Relation(equation.title, equation, equation.table, form))
        labels = {slot: sympy.Symbol(f"f{place}") for place, slot in enumerate(self.by_slot, 1)}
        first = list(labels)[: len(columns) - len(held)] if held else []
        solver = LevelSolver(self.algebra, self.weights, _Unlettered(relations, labels, first), {})
        if solver.top.bound or len(solver.top.normal.regular) < len(columns):
            raise NoClosedFormError("the functions of the unknowns are not all determined")
        return solver

    def _value(self, column: Column, place: int) -> Formula:
        return self.algebra.tidy(self.glossary.abbreviated(column.value(place)))

    def _reduced(self, solver: LevelSolver) -> tuple[Slot, Slot, Callable[[Slot, Slot], Formula]]:
        """The two held unknowns, and the entries of their normal equations."""
        first, second = list(self.by_slot)[-2:]
        if (entry := solver.top.reduced_to([first, second])) is None:
            raise NoClosedFormError("the other unknowns cannot be eliminated first")
        return first, second, lambda a, b: self.algebra.shortest(entry(a, b))

    def _settle(self, solver: LevelSolver, held: dict[Slot, Formula]) -> None:
        def settle(slot: Slot, value: Formula) -> Formula:
            if slot in held:
                return held[slot]
            return self.inversion.settled(self.by_slot[slot].function, self.algebra.shortest(value))

        LevelSolution(solver.top, {CONSTANT: ONE}, settle, lambda _, value: value)

    def _settle_angle(self, solver: LevelSolver, angle: Formula, principal: Formula, turn: Formula) -> None:
        symbol = self.inversion.settled(angle, self.inversion.on_branch(angle, principal, turn))
        self._settle(solver, dict(zip(list(self.by_slot)[-2:], (sympy.cos(symbol), sympy.sin(symbol)), strict=True)))

    def _by_turn(self, turn: list[Column], absolute: Column) -> None:
        """[pvv] is a constant less a·cos(t) + b·sin(t), since the squares of the cosine and the sine go together."""
        cosine, sine = turn
        corrections, are_equal = self._corrections(absolute), self.algebra.are_equal
        if cosine.is_observed or sine.is_observed:
            cofactor = self._misclosure_form(absolute, absolute) + self._misclosure_form(cosine, cosine)
            if not are_equal(cofactor, self._cofactor(*self._in_effect()[:1] * 2)):
                raise NoClosedFormError("the weights of the misclosures depend on the angle")
            corrections = self._stand_ins(self.glossary.parted(self.algebra.tidy(cofactor))[1])
        solver = self._solver(turn, absolute, corrections)
        first, second, entry = self._reduced(solver)
        if entry(first, second) != 0 or not are_equal(entry(first, first), entry(second, second)):
            raise NoClosedFormError("the squares of the cosine and the sine have different coefficients")
        sides = self._without_weights([entry(second, CONSTANT), entry(first, CONSTANT)])[1]
        self.method = " The squares of the cosine and the sine add up to a constant in [pvv]."
        self._settle_angle(solver, cosine.function.args[0], sympy.atan2(*sides, evaluate=False), ONE)

    def _without_weights(self, formulas: Sequence[Formula]) -> tuple[Formula, list[Formula]]:
        """The positive factor that they share, and what is left of them."""
        factors = [set(sympy.Mul.make_args(each)) for each in formulas if each != 0] or [set()]
        shared = sympy.Mul(*sorted(filter(self.glossary.is_positive, set.intersection(*factors)), key=str))
        return shared, [each / shared for each in formulas]

    def _by_quotient(self, held: list[Column], angle: Formula | None) -> None:
        """[pvv] is zᵀ·S·z/(zᵀ·C·z), where z holds 1 and a slope, or the cosine and the sine of an `angle`."""
        shortest = self.algebra.shortest
        c = [self._misclosure_form(held[i], held[j]) for i, j in ((0, 0), (0, 1), (1, 1))]
        scale = c[2] or c[0]
        c = [shortest(each / scale) for each in c] if scale != 0 else [scale]
        if scale == 0 or any(map(self.glossary.per_row, c)):
            raise NoClosedFormError("the ratio of the errors differs from row to row")
        outside, inside = self.glossary.parted(scale)
        solver = self._solver(held, None, self._stand_ins(inside))
        first, second, entry = self._reduced(solver)
        s = (entry(first, first), entry(first, second), entry(second, second))
        self.method = " With the others eliminated, [pvv] is a quotient of two quadratics."
        if angle is not None and c == [1, 0, 1]:
            self.pvv = (s[0] + s[2] - hypot(s[0] - s[2], 2 * s[1])) / (2 * outside)
            principal = sympy.atan2(-2 * s[1], s[2] - s[0], evaluate=False) / 2
            return self._settle_angle(solver, angle, principal, sympy.S.Half)
        slope = self._least_slope(s, (c[0], c[1], c[2]))
        if angle is not None:
            return self._settle_angle(solver, angle, sympy.atan(slope, evaluate=False), sympy.S.Half)
        slope = self.inversion.settled(held[1].function, slope)
        if c[0] != 0 == c[1]:
            self.pvv = (s[0] + s[1] * slope) / shortest(c[0] * outside)
        return self._settle(solver, {first: ONE, second: slope})

    def _least_slope(self, s: Pair, c: Pair) -> Formula:
        """The quotient's derivative has the sign of a·b² − d·b + e, so its minimum is at the root where that rises."""
        if c[1] == 0 and ZERO in (c[0], c[2]):  # only one of the two columns is observed
            return -s[0] / s[1] if c[0] == 0 else -s[1] / s[2]
        named, tidy = self.glossary.named, self.algebra.tidy
        ratio = named(c[0], "solution", "ratio", note="of the two cofactors")
        a, e = tidy(s[2] * c[1] - s[1] * c[2]), tidy(s[1] * ratio - s[0] * c[1])
        d = named(s[0] * c[2] - s[2] * ratio, "solution", "D", "gap")
        return (d + sympy.sqrt(d**2 - 4 * a * e)) / (2 * a)

    def _adjusted_observations(self) -> dict[Reference, Formula]:
        """They enter the coefficients of the unknowns. Each equation has its own correlate."""
        solved, tidy = self.inversion.solved, self.algebra.tidy
        forms = [{slot: each.xreplace(solved) for slot, each in form.items()} for form in self._in_effect()]
        misclosures = [
            sympy.Add(*(each.function.xreplace(solved) * each.value(place) for each in self.columns))
            for place in self.places
        ]
        cofactor, adjusted = tidy(self._cofactor(forms[0], forms[0])), {}
        for slot in dict.fromkeys(slot for each in forms for slot in each):
            shares = [self._cofactor({slot: ONE}, each) * w for each, w in zip(forms, misclosures, strict=True)]
            value = sympy.Symbol(slot.variable.name) - tidy(sympy.Add(*shares)) / cofactor
            adjusted[slot.variable] = self.glossary.define(self.glossary.hat(slot.variable.name), value, "solution")
        self.glossary.opaque.update(adjusted.values())
        return adjusted


def _cosine_and_sine(columns: list[Column]) -> list[Column]:
    for cosine in (each for each in columns if isinstance(each.function, sympy.cos)):
        for sine in (each for each in columns if each.function == sympy.sin(cosine.function.args[0])):
            return [cosine, sine]
    return []


def _degree(function: Formula, unknowns: list[Formula]) -> int:
    return int(sympy.Poly(function, *unknowns, domain="EX").total_degree())
