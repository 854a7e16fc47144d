"""The algebra in which the elimination is done: each value is a number times powers of atoms.

So equal factors cancel, as q·q/q does for an observation equation, and whatever is the same in all rows leaves a sum.
An atom is any other node. Nothing is ever expanded, and a user's sums and differences are atoms as they stand.

A mask is an atom that is 1 or 0. It is its own square and its own inverse, and where it is 0 so is the term, even if a
factor is NaN. That is how an equation with a missing observation, or a fixed unknown, drops out of the elimination.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

from symadj.declare.language.expression import ONE, ZERO, Expr, fold, node
from symadj.lower.solver.graph import TRUE, Traits, Uncovered, both, call, real
from symadj.runtime.descent.contract import Way

MOST_ATOMS = 30_000  # past this a compiler would take longer than the careful solver
_CANCELLED = 1e-14

Factors = tuple[tuple[Expr, int], ...]


class Term:
    __slots__ = ("algebra", "factors", "scale")

    def __init__(self, algebra: Algebra, scale: float, factors: Factors = ()) -> None:
        if not math.isfinite(scale):
            raise Uncovered("a constant is out of range")
        self.algebra, self.scale, self.factors = algebra, scale, factors if scale else ()

    def __bool__(self) -> bool:
        return self.scale != 0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Term) and (self.scale, self.factors) == (other.scale, other.factors)

    def __hash__(self) -> int:
        return hash((self.scale, self.factors))

    @property
    def expr(self) -> Expr:
        """A node that `products.multiplied_out` will turn into arithmetic."""
        if not self.factors:
            return real(self.scale)
        atoms, powers = zip(*self.factors, strict=True)
        if self.scale == 1 and powers == (1,) and atoms[0].op != "mask":
            return atoms[0]
        return node("product", *atoms, data=(self.scale, powers))

    @property
    def truth(self) -> Expr:
        """Where its masks hold."""
        return both(*(atom.args[0] for atom, _ in self.factors if atom.op == "mask"))

    @property
    def has_atoms(self) -> bool:
        return any(atom.op != "mask" for atom, _ in self.factors)

    def __neg__(self) -> Term:
        return Term(self.algebra, -self.scale, self.factors)

    def __mul__(self, other: Term) -> Term:
        if not (self.factors and other.factors):
            return Term(self.algebra, self.scale * other.scale, self.factors or other.factors)
        powers = dict(self.factors)
        for atom, power in other.factors:
            powers[atom] = 1 if atom.op == "mask" else powers.get(atom, 0) + power
        return self.algebra.product(self.scale * other.scale, powers)

    def inverse(self) -> Term:
        if not self:
            raise Uncovered("it divides by zero")
        return Term(self.algebra, 1 / self.scale, tuple((a, 1 if a.op == "mask" else -p) for a, p in self.factors))

    def __truediv__(self, other: Term) -> Term:
        return self * other.inverse()

    def __sub__(self, other: Term) -> Term:
        return self + -other

    def __add__(self, other: Term) -> Term:
        if not (self and other):
            return self or other
        if self.factors == other.factors:
            total = self.scale + other.scale
            return Term(self.algebra, total if abs(total) > _CANCELLED * abs(self.scale) else 0, self.factors)
        theirs = dict(other.factors)
        common = {a: min(p, theirs[a], key=abs) for a, p in self.factors if p * theirs.get(a, 0) > 0}
        rests = (self.algebra.product(t.scale, {a: p - common.get(a, 0) for a, p in t.factors}) for t in (self, other))
        first, second = self.algebra.in_order(*rests)
        sizes = abs(first.scale), abs(second.scale)
        is_scaled = math.isclose(*sizes, rel_tol=_CANCELLED) or (first.factors and 1 not in sizes)
        scale = first.scale if is_scaled else math.copysign(1, first.scale)
        left, right = (
            Term(self.algebra, _tidy(abs(each.scale / scale)), each.factors).expr for each in (first, second)
        )
        atom = node("add" if first.scale * second.scale > 0 else "sub", left, right)
        return self.algebra.product(scale, common) * self.algebra.atom(atom)

    def root(self) -> Term | None:
        """The root of its magnitude, if that is a term without a call of sqrt."""
        if any(power % 2 for atom, power in self.factors if atom.op != "mask"):
            return None
        halved = tuple((atom, 1 if atom.op == "mask" else power // 2) for atom, power in self.factors)
        return Term(self.algebra, 1.0, halved)

    def parts(self) -> tuple[Term, Term]:
        """What is the same in every row, and the rest, whose scale is 1."""
        table = self.algebra.traits.table
        return (
            Term(self.algebra, self.scale, tuple(each for each in self.factors if not table(each[0]))),
            Term(self.algebra, 1.0, tuple(each for each in self.factors if table(each[0]))),
        )


def _tidy(scale: float) -> float:
    """Without the rounding that unit factors leave when they cancel."""
    short = float(f"{scale:.6g}")
    return short if math.isclose(short, scale, rel_tol=1e-15) else scale


class Algebra:
    """Atoms are ordered as they first appear, so the same problem always gives the same code.

    `for_reading`, what has a name in the books stays whole.
    """

    def __init__(self, hints: dict[Expr, str], for_reading: bool = False) -> None:
        self.hints, self.for_reading = hints, for_reading
        self.traits, self.units = Traits(), set[Expr]()
        self.zero, self.one = Term(self, 0.0), Term(self, 1.0)
        self._order: dict[Expr, int] = {}
        self._leaders: dict[frozenset[Factors], Factors] = {}
        self._terms: dict[Expr, Term] = {}
        self._sums: dict[tuple[Factors, str], Expr] = {}

    def number(self, value: float) -> Term:
        return Term(self, value)

    def atom(self, expr: Expr) -> Term:
        if self._order.setdefault(expr, len(self._order)) > MOST_ATOMS:
            raise Uncovered("its solver would be too long")
        return Term(self, 1.0, ((expr, 1),))

    def mask(self, truth: Expr) -> Term:
        return self.one if truth is TRUE else self.atom(node("mask", truth))

    def product(self, scale: float, powers: Mapping[Expr, int]) -> Term:
        kept = [each for each in powers.items() if each[1]]
        return Term(self, _tidy(scale), tuple(sorted(kept, key=lambda each: self._order[each[0]])))

    def in_order(self, first: Term, second: Term) -> tuple[Term, Term]:
        """As these two were first added, so that a - b and b - a share an atom, which mostly has its natural sign."""
        leader = self._leaders.setdefault(frozenset((first.factors, second.factors)), first.factors)
        return (first, second) if leader == first.factors else (second, first)

    def term(self, expr: Expr) -> Term:
        def visit(each: Expr, operands: list[Term]) -> Term:
            match each.op:
                case "number":
                    return Term(self, float(each.data))
                case "neg":
                    return -operands[0]
                case "mul":
                    return operands[0] * operands[1]
                case "div":
                    return operands[0] / operands[1]
                case "product":
                    return Term(self, each.data[0], tuple(zip(each.args, each.data[1], strict=True)))
            return self.atom(each)

        return fold(expr, visit, lambda each: each.op not in ("neg", "mul", "div"), self._terms)

    def added(self, terms: Iterable[Term]) -> Term:
        """Like terms first, so that they cancel wherever they stand."""
        alike: dict[Factors, Term] = {}
        for each in terms:
            alike[each.factors] = alike.get(each.factors, self.zero) + each
        return sum(alike.values(), self.zero)

    def named(self, term: Term, name: str) -> Term:
        """The name goes to its one sum of terms that has none yet, where there is just one."""
        sums = [atom for atom, power in term.factors if power == 1 and atom.op in ("add", "sub")]
        if len(sums := [each for each in sums if each not in self.hints]) == 1:
            self.hints[sums[0]] = name
        return term

    def whole(self, term: Term, name: str) -> Term:
        """For reading: as one atom of this name, against whose factors nothing cancels. Masks and units stay out."""
        if not self.for_reading:
            return self.named(term, name)
        outside = tuple(each for each in term.factors if each[0].op == "mask" or each[0] in self.units)
        rest = Term(self, term.scale, tuple(each for each in term.factors if each not in outside))
        if len(rest.factors) < 2 and all(p > 0 and (not a.args or a in self.hints) for a, p in rest.factors):
            return term
        self.hints.setdefault(rest.expr, name)
        return Term(self, 1.0, outside) * self.atom(rest.expr)

    def sqrt(self, term: Term, can_cancel: bool = False) -> Term:
        """Numbers stay outside, where they join others. What can cancel to less than 0 is first held at 0."""
        if not term:
            return term
        halved = tuple((atom, power // 2) for atom, power in term.factors if atom.op == "alias" and power % 2 == 0)
        outside = Term(self, abs(term.scale) ** 0.5, halved)
        inside = (term / outside / outside).expr
        return outside * self.term(call("sqrt", call("max", inside, ZERO) if can_cancel else inside))

    def total(self, table: str | None, left: Term, right: Term | None = None) -> Term:
        """The sum over a table of a product. Its two halves are kept apart, since other sums share them."""
        whole = left if right is None else left * right
        if table is None or not whole:
            return whole
        single, row = whole.parts()
        if (row.factors, table) not in self._sums:
            halves = [left.parts()[1], (right or self.one).parts()[1]]
            cancels = any(power * dict(halves[1].factors).get(atom, 0) < 0 for atom, power in halves[0].factors)
            if not row.factors:
                made = node("count", data=table)
            elif cancels or not all(each.has_atoms for each in halves):
                made = node("sum", row.expr, data=table)
            else:
                made = node("dot", halves[0].expr, halves[1].expr, data=table)
            self._sums[row.factors, table] = made
        return single * self.atom(self._sums[row.factors, table])

    def running(self, table: str, term: Term) -> Term:
        return self._over_rows("cumsum", table, term)

    def scattered(self, way: Way, term: Term) -> Term:
        return self._over_rows("scatter", way, term)

    def handed_up(self, way: Way, term: Term) -> Term:
        """As `scattered`, with what the rows take from their group outside the sum. So its masks stay masks."""
        outside, inside = self.one, dict(term.factors)
        for atom in [each for each in inside if each.op == "gather" and each.data == way]:
            own, power = self.term(atom.args[0]), inside.pop(atom)
            outside *= math.prod([own if power > 0 else own.inverse()] * abs(power), start=self.one)
        return outside * self.scattered(way, self.product(term.scale, inside))

    def gathered(self, way: Way, term: Term) -> Term:
        return self._over_rows("gather", way, term) if term.parts()[1].factors else term

    def _over_rows(self, op: str, data: Any, term: Term) -> Term:
        single, row = term.parts()
        return single * self.atom(node(op, row.expr if row.factors else ONE, data=data)) if term else term


def halves_of(left: Term, right: Term, weight: Term) -> tuple[Term, Term]:
    """Two factors of left·weight·right. A weight that is a square is shared between them, which halves the work."""
    root = weight.root()
    return (left * weight, right) if root is None else (left * root * left.algebra.number(weight.scale), right * root)
