"""What follows from an eliminated system: its solution, from the top level down, and the cofactors of any differential.

A differential is reduced by the same pivots as the absolute terms were. Its cofactor is then the sum of its reduced
coefficients' squares over the pivots, as in [qff] - [qaf]²/[qaa], and no inverse is ever formed for the rows.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from symadj.declare.language.expression import Expr, node
from symadj.lower.solver.differentials import (
    UNITY,
    Accumulation,
    Differential,
    Form,
    Span,
    Variable,
    add_into,
    meeting,
    over_span,
    seen_through,
    way_of,
)
from symadj.lower.solver.graph import Uncovered
from symadj.lower.solver.pivots import Entangled, LinearSystem, Pivot, places_of
from symadj.lower.solver.row_pairs import DenseSum, RowPairs
from symadj.lower.solver.terms import Term, halves_of
from symadj.runtime.data.plan import Lookup

Coordinates = dict[Variable, tuple[Pivot, Term]]  # a reduced coefficient for each pivot
# What single conditions take off a cofactor. What they fix then has the error 0, and not the root of a rounding.
_OVERSTATED = 1 + 4e-15


class Projection(NamedTuple):
    """A differential by pivots: of one row and above; of sums, each with its span and multiple; and the rest."""

    table: str | None
    own: Coordinates
    summed: list[tuple[Span, Term, Coordinates]]
    dense: Form
    dense_sums: list[DenseSum]


class Reduced:
    def __init__(self, system: LinearSystem) -> None:
        self.system, self._algebra = system, system.algebra
        self.matrix: Expr | None = system.inverted() if system.dense else None
        self.has_row_pairs = False  # whether some cofactor that was asked for is a double sum

    def cell(self, table: str | None, first: Variable, second: Variable) -> Term:
        """An element of the dense matrix's inverse. Against `UNITY` it is the variable's value."""
        assert self.matrix
        return self._algebra.atom(node("cell", self.matrix, data=places_of(table, first, second)))

    def solution(self, held: bool = False, push: Callable[[Pivot], Term] | None = None) -> dict[str, Term]:
        """Each family's values. Unknowns that are `held` stay 0, and `push` is added to each of the others."""
        algebra = self._algebra
        values = {UNITY.family: algebra.one}
        for name, family in self.system.dense.items():
            is_held = held and family.kind == "unknown"
            values[name] = algebra.zero if is_held else self.cell(family.table, Variable(name, family.table), UNITY)
        for pivot in (each for pivots in reversed(self.system.pivots.values()) for each in reversed(pivots)):
            name = pivot.variable.family
            if held and pivot.kind == "unknown":
                values[name] = algebra.zero
                continue
            values[name] = -pivot.inverse * self.at(pivot.row.items(), values)
            if push and pivot.kind == "unknown":
                values[name] += push(pivot)
            if (
                algebra.for_reading
                and not held
                and pivot.kind != "observation"
                and not (pivot.kind == "correlate" and pivot.variable.table)
            ):
                values[name] = algebra.whole(values[name], self._title(pivot))
            elif pivot.variable.table is None and len(values[name].factors) > 1 and pivot.kind == "unknown":
                values[name] = algebra.atom(values[name].expr)  # one value, however many rows read it
        return values

    def _title(self, pivot: Pivot) -> str:
        name = pivot.variable.family
        return f"k{name[1:]}" if pivot.kind == "correlate" else f"d{name}" if len(name) == 1 else f"d_{name}"

    def at(self, form: Iterable[tuple[Variable, Term]], values: dict[str, Term]) -> Term:
        """A form's value, with its absolute term first."""
        algebra = self._algebra
        return algebra.added(
            c * seen_through(algebra, v.lookup, values[v.family])
            for v, c in sorted(form, key=lambda each: each[0] != UNITY)
        )

    def gain(self, values: dict[str, Term]) -> Term:
        """The squared length of the unknowns' step, in the weighted residuals."""
        algebra, lengths = self._algebra, []
        for table, pivots in self.system.pivots.items():
            for pivot in (each for each in pivots if each.kind == "unknown"):
                rest = self.at((each for each in pivot.row.items() if not self._is_unknown(each[0])), values)
                lengths.append(algebra.total(table, *halves_of(rest, rest, pivot.inverse)))
        return algebra.added(lengths)

    def _is_unknown(self, variable: Variable) -> bool:
        return variable != UNITY and self.system.families[variable.family].kind == "unknown"

    def projected(self, differential: Differential, table: str | None) -> Projection:
        algebra, pivots = self._algebra, self.system.pivots
        form = {variable: c for variable, c in differential.form.items() if variable != UNITY}
        dense_sums: list[DenseSum] = []
        keyed = (each for each in differential.accumulations.items() if each[0].span.by)
        summed = [self._by_key(*each, form, dense_sums) for each in keyed]
        own = _reduced(form, pivots.get(table, [])) if table else {}
        lookups = {each.lookup for each in form if each.lookup and each.family not in self.system.dense}
        spanned = {each.span.table for each in differential.accumulations}
        if len(lookups) > 1 or any(each.table in spanned for each in lookups):
            raise self._tied("it reads the rows of a group in two ways")
        for lookup in lookups:
            if lookup.table == table or own_lookups(pivots[lookup.table]):
                raise Uncovered("it looks up rows that are tied to others")
            own |= _reduced(form, [self._gathered(each, lookup) for each in pivots[lookup.table]])
        waiting = Differential({}, {each: c for each, c in differential.accumulations.items() if not each.span.by})
        order = {level: position for position, level in enumerate(pivots)}
        while waiting.accumulations:  # from the lowest level up, so that what a group is handed joins its own
            span, terms = lowest = min(waiting.accumulations, key=lambda each: order.get(each.span.table, -1))
            multiple, rest = waiting.accumulations.pop(lowest), dict(terms)
            summed.append((span, multiple, _reduced(rest, pivots.get(span.table, []))))
            is_dense = bool(self.system.ways_to_conditions and self.system.dense) and not span.running
            if own_rows := {v: rest.pop(v) for v in list(rest) if is_dense and v.table and not v.lookup}:
                dense_sums.append(DenseSum(span, multiple, own_rows))
            for variable, coefficient in rest.items():
                if variable.is_single:
                    add_into(form, [(variable, over_span(algebra, span, coefficient))], multiple)
                elif not variable.lookup or (not is_dense and (table or variable.family in self.system.dense)):
                    raise self._tied("it sums over rows that are tied to others")
                else:
                    by_key = algebra.scattered(way_of(variable.lookup), coefficient)
                    waiting.accumulate(
                        Span(variable.lookup.table), [(variable._replace(lookup=None), by_key)], multiple
                    )
        own |= _reduced(form, pivots[None])
        return Projection(table, own, summed, form, dense_sums)

    def _by_key(
        self, accumulation: Accumulation, multiple: Term, form: Form, dense_sums: list[DenseSum]
    ) -> tuple[Span, Term, Coordinates]:
        """What the pivots of the summed rows leave of it goes to the reader's `form`, or to its `dense_sums`."""
        span, rest = accumulation.span, dict(accumulation.form)
        coordinates = _reduced(rest, self.system.pivots.get(span.table, []))
        if any(not each.is_single and each.lookup != span.by for each in rest):
            apart = {each: rest.pop(each) for each in list(rest) if not each.is_single}
            if any(each.family not in self.system.dense for each in apart):
                raise self._tied("a function sums by key over rows that are tied to other groups")
            dense_sums.append(DenseSum(span, multiple, apart))
        for variable, coefficient in rest.items():
            seen = variable if variable.is_single else variable._replace(lookup=span.via)
            add_into(form, [(seen, over_span(self._algebra, span, coefficient))], multiple)
        return span, multiple, coordinates

    def _tied(self, reason: str) -> Uncovered:
        """The conditions of a few groups may still go to the dense matrix."""
        return (Entangled if self.system.ways_to_conditions and not self.system.dense else Uncovered)(reason)

    def _over_both(self, first: Span, second: Span, term: Term) -> Term:
        """The sum over the rows that are in two spans of one table."""
        if not (first.by or first.running):
            return over_span(self._algebra, second, term)
        if not (second.by or second.running) or first == second or not term:
            return over_span(self._algebra, first, term)
        if not (first.by and second.by and first.by.table == second.by.table and first.via == second.via):
            raise Uncovered("a function reads sums by key of the same rows in two ways")
        return over_span(self._algebra, first, term * meeting(self._algebra, first.by, second.by))

    def _gathered(self, pivot: Pivot, lookup: Lookup) -> Pivot:
        """A group's pivot as the rows see it that look the group up."""
        algebra, way = self._algebra, way_of(lookup)
        row = {v if v.is_single else v._replace(lookup=lookup): algebra.gathered(way, c) for v, c in pivot.row.items()}
        return Pivot(
            pivot.variable._replace(lookup=lookup), pivot.kind, algebra.gathered(way, pivot.inverse), row, pivot.gross
        )

    def cofactor(self, left: Projection, right: Projection) -> tuple[Term, bool]:
        """The weight coefficient between two differentials of one row, and whether its terms can cancel."""
        algebra = self._algebra
        singles = {v: each for v, each in left.own.items() if v.is_single and each[0].kind == "correlate"}
        signed = _inner({v: e for v, e in left.own.items() if v not in singles}, right.own, "observation", "correlate")
        signed += [algebra.number(1 if algebra.for_reading else _OVERSTATED) * e for e in _inner(singles, right.own)]
        has_differences = any(each.kind == "correlate" for each in self.system.families.values())
        for first, second in ((left, right), (right, left)):
            for span, multiple, coordinates in first.summed:
                if span.table == second.table and (products := _inner(coordinates, second.own)):
                    multiple *= meeting(self._algebra, span.by, span.via) if span.by else algebra.one
                    signed += [multiple * each for each in products]
                    has_differences |= bool(span.by)  # a group may have no other row
        for span, multiple, coordinates in left.summed:
            for other_span, other_multiple, others in right.summed:
                if span.table == other_span.table:
                    total = self._over_both(span, other_span, algebra.added(_inner(coordinates, others)))
                    signed.append(multiple * other_multiple * total)
                    has_differences |= bool(span.by) and span != other_span
        # Terms whose numbers differ hugely, as beside a huge sigma, may have left nothing by rounding alone.
        is_exact = len(self.system.cofactors) == 1 or len(signed) < 2 or algebra.for_reading
        can_cancel = has_differences and (bool(algebra.added(signed)) or not is_exact)
        can_cancel |= bool(left.dense) and any(each.kind != "unknown" for each in self.system.dense.values())
        if left.dense_sums or right.dense_sums:
            row_pairs, self.has_row_pairs, can_cancel = RowPairs(algebra, self.cell), True, True
            signed += [row_pairs.between(one, other) for one in left.dense_sums for other in right.dense_sums]
            for first, second in ((left, right), (right, left)):
                signed += [row_pairs.with_form(each, second.dense, second.table) for each in first.dense_sums]
        order = list({**left.dense, **right.dense})
        for variable, coefficient in left.dense.items():
            pairs = ((sorted((variable, other), key=order.index), c) for other, c in right.dense.items())
            signed.append(coefficient * algebra.added(c * self.cell(left.table, *pair) for pair, c in pairs))
        return algebra.added([algebra.added(signed), *_inner(left.own, right.own, "unknown", "sum")]), can_cancel


def own_lookups(pivots: list[Pivot]) -> set[Lookup]:
    return {variable.lookup for pivot in pivots for variable in pivot.row if variable.lookup}


def _reduced(form: Form, pivots: list[Pivot]) -> Coordinates:
    """Takes the pivots' variables out of the form."""
    found = {}
    for pivot in pivots:
        if coefficient := form.pop(pivot.variable, None):
            found[pivot.variable] = pivot, coefficient
            add_into(form, (each for each in pivot.row.items() if each[0] != UNITY), -coefficient * pivot.inverse)
    return found


def _inner(left: Coordinates, right: Coordinates, *kinds: str) -> list[Term]:
    return [
        coefficient * right[variable][1] * pivot.inverse
        for variable, (pivot, coefficient) in left.items()
        if variable in right and (not kinds or pivot.kind in kinds)
    ]
