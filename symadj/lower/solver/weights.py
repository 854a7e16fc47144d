"""The observations' corrections as sums of independent parts: v = L u, where Q = L D Lᵀ and u has the cofactors D."""

from collections.abc import Mapping

from symadj.declare.language.expression import ONE, ZERO, Expr
from symadj.lower.solver.differentials import Form, Variable, add_into
from symadj.lower.solver.graph import both, least, less, most, real, where
from symadj.lower.solver.terms import Algebra, Term
from symadj.runtime.data.plan import QuantitySpec

_LEAST_ERROR = 1e-70  # and its inverse the largest. Past them the careful solver judges the input


class Weights:
    """`errors` has the root of each observation's cofactor, and each correlation as "a,b". `masks` mark the measured,
    and `robust` factors multiply the weights.

    `forms` are the corrections in the parts, and `valid` tells whether errors and correlations are possible.
    """

    def __init__(
        self,
        algebra: Algebra,
        specs: list[QuantitySpec],
        errors: Mapping[str, Term],
        masks: Mapping[str, Term],
        robust: Mapping[str, Term],
    ) -> None:
        self._algebra, self._errors, self._masks = algebra, errors, masks
        self.variances = {each.name: squared(errors[each.name]) / robust.get(each.name, algebra.one) for each in specs}
        for spec in (each for each in specs if each.covariance):  # only sizes are measured by these
            self.variances[spec.name] *= algebra.number(
                max(min(row[i] for i, row in enumerate(spec.covariance)), 1e-300)
            )
        self.cofactors: dict[str, Term] = {}
        self.forms: dict[str, Form] = {}
        self._parts: dict[str, dict[str, Term]] = {}  # the rows of L⁻¹
        lower: dict[str, dict[str, Term]] = {}  # of the matrix of correlations
        pivots: dict[str, Term] = {}
        checks = []
        for spec in specs:
            name = spec.name
            row = lower[name] = {}
            for other in (each for each in pivots if row or self._correlation(name, each)):
                shared = (c * lower[other][k] * pivots[k] for k, c in row.items() if k in lower[other])
                if entry := self._correlation(name, other) - algebra.added(shared):
                    row[other] = entry / pivots[other]
            pivots[name] = algebra.one - algebra.added(c * c * pivots[k] for k, c in row.items())
            self.cofactors[name] = self.variances[name] * pivots[name]
            self.forms[name] = {Variable(name, spec.table): masks[name]}
            self._parts[name] = {name: algebra.one}
            for other, entry in row.items():
                slope = entry * errors[name] / errors[other]
                self.forms[name][Variable(other, spec.table)] = slope
                add_into(self._parts[name], self._parts[other].items(), -slope)
            checks += [self._is_possible(spec), less(ZERO, least(algebra.traits, pivots[name].expr))]
        self.valid = both(*checks)

    def weighted(self, spec: QuantitySpec) -> Form:
        """The observation's row of P v, in the parts."""
        return {
            Variable(part, spec.table): row[spec.name] / self.cofactors[part] * self._masks[part]
            for part, row in self._parts.items()
            if spec.name in row
        }

    def _correlation(self, first: str, second: str) -> Term:
        given = self._errors.get(f"{first},{second}") or self._errors.get(f"{second},{first}")
        return given * self._masks[first] * self._masks[second] if given else self._algebra.zero

    def _is_possible(self, spec: QuantitySpec) -> Expr:
        error, traits = self._errors[spec.name], self._algebra.traits
        is_weight = any(atom.op == "sqrt" for atom, _ in error.factors)
        single, row = (self.variances[spec.name] if is_weight and error.scale > 0 else error).parts()
        cells = where(self._masks[spec.name].truth, row.expr, ONE)
        low, high = real(_LEAST_ERROR), real(1 / _LEAST_ERROR)
        return both(
            *(less(low, least(traits, each)) for each in (single.expr, cells)),
            *(less(most(traits, each), high) for each in (single.expr, cells)),
        )


def squared(term: Term) -> Term:
    """A weight's root is never taken."""
    algebra, square = term.algebra, term * term
    for atom, power in square.factors:
        if atom.op == "sqrt":
            whole = algebra.term(atom.args[0]) / (algebra.atom(atom) * algebra.atom(atom))
            for _ in range(abs(power) // 2):
                square = square * whole if power > 0 else square / whole
    return square
