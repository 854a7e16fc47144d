"""What follows from an eliminated system: its solution, from the top level down, and the cofactors of any differential.

A differential is reduced by the same pivots as the absolute terms were. Its cofactor is then the sum of its reduced
coefficients' squares over the pivots, as in [qff] - [qaf]²/[qaa], and no inverse is ever formed for the rows.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from symadj.declare.language.expression import Expr, node
from symadj.lower.solver.differentials import UNITY, Differential, Form, Variable, add_into, way_of
from symadj.lower.solver.graph import Uncovered
from symadj.lower.solver.pivots import LinearSystem, Pivot, places_of
from symadj.lower.solver.terms import Term, halves_of
from symadj.runtime.data.plan import Lookup

Coordinates = dict[Variable, tuple[Pivot, Term]]  # a reduced coefficient for each pivot
# What single conditions take off a cofactor. What they fix then has the error 0, and not the root of a rounding.
_OVERSTATED = 1 + 4e-15


class Projection(NamedTuple):
    """A differential by pivots: of one row and above; of sums, each with its table, kind and multiple; and the rest."""

    table: str | None
    own: Coordinates
    summed: list[tuple[str, bool, Term, Coordinates]]
    dense: Form


class Reduced:
    def __init__(self, system: LinearSystem) -> None:
        self.system, self._algebra = system, system.algebra
        self.matrix: Expr | None = system.inverted() if system.dense else None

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
            c * (algebra.gathered(way_of(v.lookup), values[v.family]) if v.lookup else values[v.family])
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
        own = _reduced(form, pivots.get(table, [])) if table else {}
        lookups = {each.lookup for each in form if each.lookup and each.family not in self.system.dense}
        if len(lookups) > 1 or (lookups and differential.accumulations):
            raise Uncovered("it reads the rows of a group in two ways")
        for lookup in filter(None, lookups):
            if lookup.table == table or own_lookups(pivots[lookup.table]):
                raise Uncovered("it looks up rows that are tied to others")
            own |= _reduced(form, [self._gathered(each, lookup) for each in pivots[lookup.table]])
        waiting = Differential({}, dict(differential.accumulations))
        summed = []
        for level in filter(None, pivots):
            for accumulation in [each for each in waiting.accumulations if each.table == level]:
                multiple, rest = waiting.accumulations.pop(accumulation), dict(accumulation.form)
                summed.append((level, accumulation.running, multiple, _reduced(rest, pivots[level])))
                over_rows = algebra.running if accumulation.running else algebra.total
                for variable, coefficient in rest.items():
                    if variable.is_single:
                        add_into(form, [(variable, over_rows(level, coefficient))], multiple)
                    elif table or not variable.lookup or variable.family in self.system.dense:
                        raise Uncovered("it sums over rows that are tied to others")
                    else:
                        by_key = algebra.scattered(way_of(variable.lookup), coefficient)
                        waiting.accumulate(
                            variable.lookup.table, False, [(variable._replace(lookup=None), by_key)], multiple
                        )
        own |= _reduced(form, pivots[None])
        return Projection(table, own, summed, form)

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
        for first, second in ((left, right), (right, left)):
            for table, _, multiple, coordinates in first.summed:
                if table == second.table:
                    signed += [multiple * each for each in _inner(coordinates, second.own)]
        for table, running, multiple, coordinates in left.summed:
            for other_table, other_running, other_multiple, others in right.summed:
                if table == other_table:
                    over_rows = algebra.running if running or other_running else algebra.total
                    signed.append(
                        multiple * other_multiple * over_rows(table, algebra.added(_inner(coordinates, others)))
                    )
        has_correlates = any(each.kind == "correlate" for each in self.system.families.values())
        can_cancel = has_correlates and bool(algebra.added(signed))
        can_cancel |= bool(left.dense) and any(each.kind != "unknown" for each in self.system.dense.values())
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
