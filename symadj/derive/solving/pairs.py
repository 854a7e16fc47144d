"""The closed forms that take two quantities: correlations and error ellipses."""

from collections.abc import Callable, Iterator, Mapping
from itertools import combinations
from typing import NamedTuple

import sympy

from symadj.declare.language.parser import is_name
from symadj.declare.language.units import Unit
from symadj.derive.algebra.notation import ONE, Formula, hypot, magnitude
from symadj.derive.algebra.operations import root
from symadj.derive.algebra.size import size
from symadj.derive.expansion.forms import Form
from symadj.derive.solving.by_levels import LevelSolver

_MOST_CORRELATED = 4  # single unknowns and functions, beyond which their correlations are left out
_LONGEST_UNDER_ONE_ROOT = 40  # operations
Ellipse = tuple[Formula, Formula, Formula]  # the squares of the semi-axes, and the direction of the major one


class Estimate(NamedTuple):
    form: Form
    cofactor: Formula  # in the square of the unit
    unit: Unit


class Pairs:
    def __init__(self, solver: LevelSolver, estimates: Mapping[str, Estimate], unit_error: Formula) -> None:
        self.solver, self.estimates, self.unit_error = solver, estimates, unit_error
        self.algebra, self.glossary, self.weights = solver.algebra, solver.glossary, solver.weights

    def formulas(self) -> dict[str, Formula]:
        model, found = self.solver.model, {}
        singles = [each.name for each in model.unknowns if each.table is None]
        singles += [each.name for each in model.functions if each.table is None and is_name(each.name)]
        known = [each for each in singles if each in self.estimates and self.estimates[each].cofactor != 0]
        for first, second in combinations(known, 2) if len(singles) <= _MOST_CORRELATED else ():
            forms = self._correlations(first, second)
            found[f"correlations/{first},{second}/value"] = min(forms, key=self.glossary.cost)
        for first, second in model.ellipses if model.probability is None else ():
            if ellipses := list(self._ellipses(first, second)) if {first, second} <= self.estimates.keys() else []:
                major, minor, angle = min(ellipses, key=lambda each: self.glossary.cost(each[0]))
                path = f"ellipses/{first},{second}"
                found[f"{path}/major"], found[f"{path}/minor"] = (self.unit_error * root(e) for e in (major, minor))
                found[f"{path}/angle"] = angle
        return found

    def _mixed(self, first: str, second: str) -> Formula:
        """The cofactor of two quantities, each in its error unit."""
        (left, _, left_unit), (right, _, right_unit) = self.estimates[first], self.estimates[second]
        cofactor = self.algebra.shortest(self.solver.cofactor(left, right, first, second))
        cofactor *= self.weights.ratio(self.weights.unit, left_unit) * self.weights.ratio(self.weights.unit, right_unit)
        return cofactor if size(cofactor) <= 4 else self.glossary.named(cofactor, "solution", f"Q_{first}_{second}")

    def _normal_entries(self, first: str, second: str) -> tuple[Formula, Formula, Formula] | None:
        """[paa], [pab] and [pbb], where the two are the only unknowns or the last to be eliminated."""
        top = self.solver.top
        a, b = (next(iter(self.estimates[each].form), None) for each in (first, second))
        is_unknown = {first, second} <= {each.name for each in self.solver.model.unknowns}
        if not (is_unknown and a and b and a in top.free and b in top.free) or top.bound:
            return None
        entry: Callable[..., Formula] | None = top.gram if len(top.free) == 2 else top.reduced_to([a, b])
        return (entry(a, a), entry(a, b), entry(b, b)) if entry else None

    def _correlations(self, first: str, second: str) -> Iterator[Formula]:
        """From the cofactors or from the normal equations, and with all that is positive taken under the one root."""
        sources = [(self._mixed(first, second), self.estimates[first].cofactor * self.estimates[second].cofactor)]
        if entries := self._normal_entries(first, second):
            sources.append((-entries[1], entries[0] * entries[2]))
        for mixed, product in sources:
            yield mixed / root(product)
            if mixed != 0 and self.glossary.cost(mixed * product) <= _LONGEST_UNDER_ONE_ROOT:
                number, rest = self.algebra.shortest(mixed).as_coeff_Mul()
                positive = abs(number) * sympy.Mul(*filter(self.glossary.is_positive, sympy.Mul.make_args(rest)))
                if positive != ONE:
                    yield number * rest / positive * root(self.algebra.shortest(positive**2 / product))

    def _ellipses(self, first: str, second: str) -> Iterator[Ellipse]:
        """From the cofactors, and from the normal matrix, whose eigenvalues are the inverses. A circle has none."""
        (_, along, unit), (_, across, other_unit) = self.estimates[first], self.estimates[second]
        scale = self.weights.ratio(other_unit, unit)
        across, mixed = across * scale**2, self._mixed(first, second) * scale
        if along == across and mixed == 0:
            return
        spread = self._spread(along - across, 2 * mixed, "W", f"W_{first}")
        yield (along + across + spread) / 2, (along + across - spread) / 2, _axis(-2 * mixed, across - along)
        if self.glossary.cost(spread) <= _LONGEST_UNDER_ONE_ROOT:
            # The trace and the spread do not change with a turn, and so may be shorter than any cofactor.
            trace, square = map(self.algebra.shortest, (along + across, (along - across) ** 2 + 4 * mixed**2))
            spread = _root_of(square)
            yield (trace + spread) / 2, (trace - spread) / 2, _axis(-2 * mixed, across - along)
        if entries := self._normal_entries(first, second):
            aa, ab, bb = entries
            trace, gap, twice = (self.algebra.merged(each) for each in (aa + bb, aa - bb, 2 * ab))
            spread, scale = self._spread(gap, twice, "W_N"), self.weights.ratio(self.weights.unit, unit) ** 2
            yield 2 * scale / (trace - spread), 2 * scale / (trace + spread), _axis(twice, gap)

    def _spread(self, gap: Formula, twice: Formula, *names: str) -> Formula:
        note = "the difference of the eigenvalues"
        return self.glossary.named(hypot(gap, twice), "solution", *names, note=note)


def _root_of(square: Formula) -> Formula:
    powers = [each.as_base_exp() for each in sympy.Mul.make_args(square)]
    if all(exponent.is_even for _, exponent in powers):
        return magnitude(sympy.Mul(*(base ** (exponent / 2) for base, exponent in powers)))
    return root(square)


def _axis(sine: Formula, cosine: Formula) -> Formula:
    """At right angles to the direction whose double has this sine and cosine, between 0 and π."""
    return (sympy.pi + sympy.atan2(sine, cosine, evaluate=False)) / 2
