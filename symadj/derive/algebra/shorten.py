"""Find a short way to write a formula: write out more and more of its names, cancel, factor, and keep the best."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from enum import IntEnum
from fractions import Fraction

import sympy

from symadj.derive.algebra.effort import extent, spend
from symadj.derive.algebra.notation import ONE, Bracket, Count, Formula, RunningSum, hypot
from symadj.derive.algebra.polynomial import (
    Arithmetic,
    Monomial,
    Primitive,
    Ratio,
    Terms,
    TooLargeError,
    as_squares,
    by_power,
    power,
    terms_of,
    times,
    variables_of,
    without_conjugates,
)
from symadj.derive.algebra.probe import Probes
from symadj.derive.algebra.size import size, spelling
from symadj.derive.parts import Intermediate
from symadj.derive.writing.glossary import Glossary

WORK_PER_ATTEMPT = 5_000
_WORK_PER_WRITTEN_TERM = 20
WORK_PER_DERIVATION = 120_000  # after which names are no longer written out
_PRICE_OF_NAMES = 0.12  # the further gain asked for giving up a scheme of brackets, or misclosures and coefficients
_PRICE_OF_A_MAKESHIFT = 3  # operations that a reader would rather have than look up a name such as M_bc_1
_FEW_BRACKETS = 6
_AT_A_GLANCE = 7  # operations: a formula this short needs no names
_MOST_NAMES = 24  # a formula that reaches more of the solution's names stays nested


class Depth(IntEnum):
    """How much of a formula is opened before it is factored."""

    TERMS = 0  # only its own terms: an inner sum stays whole
    WRITTEN = 1  # all that is written, with names kept
    SOLUTION = 2  # the names of the solution too
    ALL = 3  # every name, and sums over rows term by term


class Shortener:
    def __init__(self, glossary: Glossary, probes: Probes, split: Callable[[Formula], Formula]) -> None:
        self.glossary = glossary
        self.probes = probes
        self.split = split
        self.arithmetic = Arithmetic()
        self.spent = 0
        self.atoms: list[Formula] = []
        self._numbers: dict[Formula, int] = {}
        self._ratios: dict[tuple[Formula, Depth], Ratio | None] = {}
        self._written: dict[tuple[tuple[Monomial, Fraction], ...], Formula] = {}
        self._busy = False

    def tidy(self, formula: Formula) -> Formula:
        """Cancelled and factored where that is shorter, with every name kept."""
        spend(2 * extent(formula))
        if size(formula) < 2:
            return formula
        return min([formula, *self._forms(formula, [Depth.TERMS, Depth.WRITTEN], size(formula))], key=size)

    def shortest(self, formula: Formula, gain: float = 0.85, deepest: Depth = Depth.ALL) -> Formula:
        """The cheapest form. Names are given up only for a form that costs less than `gain` times as much."""
        if (number := self.probes.constant(formula)) is not None:
            return number
        entries = self.glossary.entries
        names = [entries[each] for each in self.glossary.reach(formula) if each in entries]
        spend(extent(formula) + len(names) / 10)
        is_large = sum(each.stage == "solution" for each in names) > _MOST_NAMES
        best = formula if is_large and size(formula) > _AT_A_GLANCE * 2 else self.tidy(formula)
        if is_large or self.spent > WORK_PER_DERIVATION:
            return best
        least = self._price(best)
        if size(best) < _AT_A_GLANCE:
            plain = self.tidy(self.glossary.opened(best, self._is_slight, within_sums=False))
            if size(plain) <= _AT_A_GLANCE and self._price(plain) <= least:
                best, least = plain, self._price(plain)
        is_plain = all(each.stage != "solution" for each in names)
        gain -= _PRICE_OF_NAMES * (sum(each.shown is not None for each in names) > _FEW_BRACKETS)
        for depth, share in ((Depth.SOLUTION, gain), (Depth.ALL, gain - _PRICE_OF_NAMES)):
            for form in self._forms(formula, [depth] * (depth <= deepest), least):
                cost = self._price(form)
                # At the same cost a textbook prefers a product to a sum, and a formula in n alone to any name.
                price = 0 if (form.is_Mul and best.is_Add and is_plain) or self._is_in_counts(form) else 2
                if cost < share * least - 1 or (size(form) <= _AT_A_GLANCE and cost <= least - price):
                    best, least = form, cost
        return best

    def _price(self, formula: Formula) -> int:
        makeshifts = self.glossary.makeshifts & self.glossary.reach(formula)
        return self.glossary.cost(formula) + _PRICE_OF_A_MAKESHIFT * len(makeshifts)

    def _is_in_counts(self, formula: Formula) -> bool:
        entries = self.glossary.entries
        return all(each in entries and isinstance(entries[each].expression, Count) for each in formula.free_symbols)

    def _is_slight(self, name: Intermediate) -> bool:
        """A name such as k = −w/[L], which says no more than what it stands for."""
        entries = self.glossary.entries
        behind = [entries[each] for each in self.glossary.reach(name.expression) if each in entries]
        is_own = name.stage == "solution" and name.shown is None and name.symbol not in self.glossary.means
        is_own = is_own and size(name.expression) <= 4
        return is_own and all(
            each.stage != "solution" or (each.shown is not None and len(behind) < 3) for each in behind
        )

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """A piece of work that is given up, silently, once it exceeds its allowance."""
        if self._busy:
            with suppress(TooLargeError):
                yield
            return
        allowance = WORK_PER_ATTEMPT if self.spent <= WORK_PER_DERIVATION else WORK_PER_ATTEMPT // 10
        self.arithmetic.allowance, self._busy = allowance, True
        try:
            with suppress(TooLargeError):
                yield
        finally:
            self.spent += allowance - self.arithmetic.allowance
            self._busy = False

    def _forms(self, formula: Formula, depths: list[Depth], to_beat: int) -> list[Formula]:
        forms, seen = [], []
        for depth in depths:
            with self.attempt():
                ratio = self.ratio(formula, depth)
                # However it is gathered, a term takes an addition, and a product of names a multiplication too.
                terms = [monomial for factor in ratio.factors for monomial, _ in factor]
                if ratio not in seen and len(terms) + sum(len(each) > 1 for each in terms) <= to_beat + 1:
                    seen.append(ratio)
                    forms.append(self.written(ratio))
        return forms

    def ratio(self, formula: Formula, depth: Depth, inner: bool = False) -> Ratio:
        if formula.is_Add and inner and depth is Depth.TERMS:
            return self._atom(formula)
        if (formula, depth) not in self._ratios:
            self._ratios[formula, depth] = None  # and so it stays if it proves too large
            self._ratios[formula, depth] = self._ratio(formula, depth)
        found = self._ratios[formula, depth]
        if found is None:
            raise TooLargeError
        return found

    def _ratio(self, formula: Formula, depth: Depth) -> Ratio:
        spend(1 + len(formula.args))
        if formula.is_Rational:
            return Ratio(Fraction(formula.p, formula.q))
        if formula.is_Add:
            return self.arithmetic.total([self.ratio(each, depth, inner=True) for each in formula.args])
        if formula.is_Mul:
            product = Ratio(Fraction(1))
            for each in formula.args:
                product *= self.ratio(each, depth, inner=True)
            return product
        if formula.is_Pow and formula.exp.is_Integer:
            return self.ratio(formula.base, depth, inner=True) ** int(formula.exp)
        if formula.is_Pow and formula.exp.is_Rational and abs(formula.exp.p) < 20:
            return self._atom(formula.base ** sympy.Rational(1, formula.exp.q)) ** formula.exp.p
        entry = None if formula in self.glossary.opaque else self.glossary.entries.get(formula)
        if entry and depth >= (Depth.SOLUTION if entry.stage == "solution" else Depth.ALL):
            meaning = entry.expression
            if (
                meaning.is_Add
                or meaning.is_Mul
                or entry.stage == "solution"
                or (meaning.is_Pow and meaning.exp.is_Integer)
            ):
                return self.ratio(meaning, depth)
        if (
            depth is Depth.ALL
            and isinstance(formula, Bracket | RunningSum)
            and (parts := self.split(formula)) != formula
        ):
            return self.ratio(parts, Depth.WRITTEN)
        if depth is Depth.ALL and formula.is_Function:  # a call must cancel against its own name
            return self._atom(self.glossary.by_expression.get(formula, formula))
        return self._atom(formula)

    def _atom(self, formula: Formula) -> Ratio:
        if formula not in self._numbers:
            self._numbers[formula] = len(self.atoms)
            self.atoms.append(formula)
        return Ratio(Fraction(1), ((self._numbers[formula], 1),))

    def written(self, ratio: Ratio) -> Formula:
        """The ratio as a formula. A factor takes in its neighbours where that is shorter: 1/a + 1/b."""
        ratio, outside = without_conjugates(ratio), dict(ratio.monomial)
        factors = {factor: self._polynomial(terms_of(factor)) ** exponent for factor, exponent in ratio.factors.items()}
        self.arithmetic.spend(_WORK_PER_WRITTEN_TERM)
        best = self._product(ratio.number, ratio.monomial, *factors.values())
        for factor, exponent in ratio.factors.items():
            for taken in self._takings(factor, exponent, outside):
                terms = {times(monomial, taken): Fraction(number) for monomial, number in factor}
                others = {**factors, factor: self._polynomial(terms) ** exponent}
                left = times(tuple(outside.items()), power(taken, -exponent))
                candidate = self._product(ratio.number, left, *others.values())
                if size(candidate) < size(best) - 1:
                    best, factors, outside = candidate, others, dict(left)
                    break
        return self._from_one(best) if ratio.number < 0 else best

    def _from_one(self, product: Formula) -> Formula:
        """−(r² − 1) as 1 − r², unless r is a count or a weight."""
        factors = list(sympy.Mul.make_args(product))
        for place, (base, exponent) in enumerate(each.as_base_exp() for each in factors):
            is_square = base.is_Add and (base + 1).is_Pow and (base + 1).exp == 2 and (base + 1).base.is_Symbol
            if is_square and abs(exponent) == 1 and not self.glossary.is_positive(base + 1):
                return sympy.Mul(-1, *factors[:place], (-base) ** exponent, *factors[place + 1 :])
        return product

    def _takings(self, factor: Primitive, exponent: int, outside: dict[int, int]) -> list[Monomial]:
        """The monomials that a factor may be divided through by. None of them brings in a new pole."""
        own = variables_of(monomial for monomial, _ in factor)
        highest = {each: -max(dict(monomial).get(each, 0) for monomial, _ in factor) for each in own}
        safe = [each for each in own if exponent > 0 or self.glossary.is_positive(self.atoms[each])]
        opposed = [(each, -(-outside[each] // exponent)) for each in safe if outside.get(each, 0) * exponent < 0]
        capped = tuple((each, max(share, highest[each])) for each, share in opposed if share)
        # a² + b² − r·a·b is not to become a + b²/a − r·b.
        if not capped or len(own) == 1 or (exponent < 0 and any(share == -1 > highest[each] for each, share in capped)):
            return []
        return list(dict.fromkeys([capped, tuple(highest.items())][: 2 if len(capped) == len(own) <= 6 else 1]))

    def _product(self, number: Fraction, monomial: Monomial, *others: Formula) -> Formula:
        exponents = {self.atoms[variable]: exponent for variable, exponent in monomial}
        for cosine in [each for each in exponents if isinstance(each, sympy.cos)]:
            if exponents.get(sine := sympy.sin(cosine.args[0])) == -exponents[cosine]:
                ratio = (sympy.cot if exponents.pop(sine) < 0 else sympy.tan)(cosine.args[0])
                exponents[ratio] = exponents.get(ratio, 0) + abs(exponents.pop(cosine))
        powers = [base**exponent for base, exponent in exponents.items()]
        return sympy.Mul(sympy.Rational(number.numerator, number.denominator), *powers, *others)

    def _polynomial(self, terms: Terms) -> Formula:
        identity = tuple(sorted(terms.items()))
        if identity not in self._written:
            self.arithmetic.spend(_WORK_PER_WRITTEN_TERM * len(terms))
            plain = sympy.Add(*(self._product(number, monomial) for monomial, number in identity))
            forms = [self._by_identity(plain, terms)]
            if (fewer := self._without_cosine_squares(terms)) is not None:
                forms.append(self.written(self.arithmetic.factored(fewer)))
            if squares := as_squares(terms):
                forms.append(sympy.Add(*map(self.written, squares)))
            for groups in self._groupings(terms):
                nested = sympy.Add(*(self.written(self.arithmetic.factored(each)) for each in groups))
                # One operation is not worth taking a square apart, as in a² + b·(b − 2·r·a).
                is_split = len(terms) == 3 and sum(len(each) == 1 and each[0][1] == 2 for each in terms) == 2
                forms += [nested] * (size(nested) < size(plain) - is_split)
            self._written[identity] = min(forms, key=size)
        return self._written[identity]

    def _without_cosine_squares(self, terms: Terms) -> Terms | None:
        """With cos² as 1 − sin², where that leaves fewer terms."""
        for cosine in variables_of(terms):
            atom = self.atoms[cosine]
            sine = self._numbers.get(sympy.sin(atom.args[0])) if isinstance(atom, sympy.cos) else None
            if sine is None:
                continue
            changed: Terms = {}
            for monomial, number in terms.items():
                parts = [(monomial, number)]
                if dict(monomial).get(cosine, 0) >= 2:
                    lower = times(monomial, ((cosine, -2),))
                    parts = [(lower, number), (times(lower, ((sine, 2),)), -number)]
                for part, share in parts:
                    changed[part] = changed.get(part, 0) + share
            if len(changed := {monomial: number for monomial, number in changed.items() if number}) < len(terms):
                return changed
        return None

    def _by_identity(self, plain: Formula, terms: Terms) -> Formula:
        """Δx² + Δy² is s², and the squares of direction cosines add up to 1."""
        if len(terms) > 3 or any(exponent != 2 for monomial in terms for _, exponent in monomial):
            return plain
        roots = [self.atoms[each] for each in variables_of(terms)]
        lengths = [sympy.sqrt(plain)]
        if len(roots) == 2 and plain == roots[0] ** 2 + roots[1] ** 2:
            lengths.append(hypot(*sorted(roots, key=spelling)))
        for each in lengths:
            if each in self.glossary.by_expression:
                return self.glossary.by_expression[each] ** 2
        if (
            all(each.is_Function or each in self.glossary.entries for each in roots)
            and self.probes.constant(plain) == 1
        ):
            return ONE
        return plain

    @staticmethod
    def _groupings(terms: Terms) -> Iterator[list[Terms]]:
        """Ways to gather terms: those with a common factor apart from the rest, or by powers of that factor."""
        uses = Counter((variable, exponent > 0) for monomial in sorted(terms) for variable, exponent in monomial)
        shared = [(variable, sign) for (variable, sign), count in uses.most_common() if 1 < count < len(terms)]
        for variable, positive in shared[: 2 if len(terms) <= 6 else 1]:
            groups = by_power(terms, variable)
            having = {m: n for e, group in groups.items() if e and (e > 0) == positive for m, n in group.items()}
            yield [having, {monomial: number for monomial, number in terms.items() if monomial not in having}]
            if len(groups) > 2:
                yield list(groups.values())
