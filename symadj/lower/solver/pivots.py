"""Gauss's elimination on the symmetric system of corrections, correlates and increments, one level at a time.

The system makes [pvv] + 2 kᵀ(B v + A x + w) stationary. Its absolute terms are the row of `UNITY`, so what is left
there at the end is [pvv]. A level is the part of the matrix that one row of a table sees. It eliminates the row's own
variables, and hands the rest up: by key to a group's level, by sums to the single one, or to the dense matrix.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from symadj.declare.language.expression import Expr, node
from symadj.lower.solver.differentials import UNITY, Accumulation, Differential, Form, Variable, seen_through, way_of
from symadj.lower.solver.graph import TRUE, Uncovered, either, negation
from symadj.lower.solver.terms import Algebra, Term, halves_of
from symadj.runtime.data.plan import Lookup
from symadj.runtime.descent.contract import Family, Way

MOST_UNROLLED = 14  # single variables; more go to the dense matrix, whose factorization is a loop


class Entangled(Uncovered):
    """The levels do not separate, so the columns of unknowns must go to the dense matrix."""


class Share(NamedTuple):
    """One addend of an entry, as two factors. `is_loss` marks what elimination has taken off a pivot or [pvv]."""

    left: Term
    right: Term
    is_loss: bool = False


class Pivot(NamedTuple):
    """`row` is the reduced equation of `variable`. `gross` is the pivot before it lost anything by cancellation.

    A hard one comes after the unknowns of its level, as the correlate of a constraint does. `holds` is false in a row
    where an unknown is free to move, and yet gaps have left it no pivot.
    """

    variable: Variable
    kind: str
    inverse: Term
    row: Form
    gross: Term
    is_hard: bool = False
    holds: Expr = TRUE


class Level:
    def __init__(self, algebra: Algebra, table: str | None) -> None:
        self.algebra, self.table = algebra, table
        self.shares: dict[Variable, dict[Variable, list[Share]]] = {}

    def add(self, first: Variable, second: Variable, share: Share) -> None:
        if share.left and share.right:
            shares = self.shares.setdefault(first, {}).setdefault(second, [])
            self.shares.setdefault(second, {})[first] = shares
            shares.append(share)

    def entry(self, first: Variable, second: Variable, gross: bool = False) -> Term:
        shares = self.shares.get(first, {}).get(second, [])
        return self.algebra.added(each.left * each.right for each in shares if not (gross and each.is_loss))

    def row(self, variable: Variable) -> Form:
        others = (each for each in self.shares.get(variable, {}) if each != variable)
        return {each: entry for each in others if (entry := self.entry(variable, each))}

    def remove(self, variable: Variable) -> None:
        for other in self.shares.pop(variable, {}):
            self.shares.get(other, {}).pop(variable, None)

    def pairs(self) -> Iterator[tuple[Variable, Variable, list[Share]]]:
        place = {each: i for i, each in enumerate(self.shares)}
        for first, row in self.shares.items():
            yield from ((first, second, shares) for second, shares in row.items() if place[first] <= place[second])


@dataclass
class LinearSystem:
    """`cofactors` are those of the observations' families. An unknown moves only where its mask in `movable` holds.

    `stand_ins` are the unknowns that are meant to be solved for where their own observations have gaps.
    """

    algebra: Algebra
    families: dict[str, Family]
    cofactors: dict[str, Term]
    movable: Mapping[str, Term] = field(default_factory=dict)
    dense: dict[str, Family] = field(default_factory=dict)
    stand_ins: Collection[str] = ()
    levels: dict[str | None, Level] = field(default_factory=dict)
    pivots: dict[str | None, list[Pivot]] = field(default_factory=dict)  # the lowest level first
    ways_to_conditions: set[Lookup] = field(default_factory=set)  # those by which equations sum rows

    def level(self, table: str | None) -> Level:
        return self.levels.setdefault(table, Level(self.algebra, table))

    def add_equation(self, name: str, table: str | None, differential: Differential) -> None:
        """A sum that several rows read becomes a variable, which one more equation ties to its terms."""
        self.families[name] = Family(name, table, "correlate")
        correlate, one = Variable(name, table), self.algebra.one
        for variable, coefficient in differential.form.items():
            self.level(table).add(correlate, variable, Share(coefficient, one))
        for number, ((span, form), multiple) in enumerate(differential.accumulations.items()):
            if span.running:
                raise Uncovered("the equation of a row reads a running sum")
            if span.via or (table and not span.by):
                total = Variable(f"{name} sum {number}", span.by.table if span.by else None)
                self.families[total.family] = Family(total.family, total.table, "sum")
                self.level(table).add(correlate, total._replace(lookup=span.via), Share(multiple, one))
                tie = Differential({total: -one}, {Accumulation(span._replace(via=None), form): one})
                self.add_equation(f"{name} tie {number}", total.table, tie)
            else:
                self.ways_to_conditions |= {span.by} if span.by else set()
                seen, multiple = correlate._replace(lookup=span.by), seen_through(self.algebra, span.by, multiple)
                for variable, coefficient in form:
                    self.level(span.table).add(seen, variable, Share(multiple * coefficient, one))

    def eliminate(self, is_network: bool) -> None:
        """What is left in the levels afterwards belongs to the dense matrix."""
        waiting = list(dict.fromkeys(each.table for each in self.families.values() if each.table))
        waiting += [table for table in self.levels if table and table not in waiting]
        if is_network:
            looked_up = (self.families[v.family] for level in self.levels.values() for v in level.shares if v.lookup)
            self.dense |= {each.name: each for each in looked_up if each.kind in ("correlate", "sum")}
        while waiting:
            above = set() if is_network else {v.table for t in waiting for v in self.level(t).shares if v.lookup}
            table = next((each for each in waiting if each not in above), None)
            if table is None:
                raise Entangled("tables look each other up")
            waiting.remove(table)
            self.eliminate_rows(table, is_network)
            self._hand_up(self.level(table), is_network)
        tied = {v.family for table, level in self.levels.items() if table for v in level.shares if level.shares[v]}
        self._eliminate_kind(None, "observation", tied)
        left = [each for each in self._own(None) if self.families[each.family].kind != "observation"]
        if is_network or len(left) > MOST_UNROLLED:
            self._make_dense()
        else:
            self.eliminate_rows(None, False)

    def eliminate_rows(self, table: str | None, is_network: bool) -> None:
        """Corrections, the correlates of equations that have any, the unknowns, and last the constraints."""
        level = self.level(table)
        self._eliminate_kind(table, "observation")
        while soft := next((each for each in self._own(table, "correlate") if level.entry(each, each)), None):
            self._pivot(level, soft)
        constraints, primal = self._own(table, "correlate"), self._own(table, "sum") + self._own(table, "unknown")
        if is_network:
            self.dense |= {each.family: self.families[each.family] for each in constraints}
            return
        if len(constraints) > len(primal):
            raise (Entangled if table else Uncovered)("it has more constraints than unknowns")
        self._augment(level, constraints, primal)
        for variable in (*primal, *constraints):
            self._pivot(level, variable, variable in constraints)

    def _own(self, table: str | None, *kinds: str) -> list[Variable]:
        done = {each.variable.family for each in self.pivots.get(table, ())} | self.dense.keys()
        own = (each for each in self.families.values() if each.table == table and each.name not in done)
        return [Variable(each.name, table) for each in own if not kinds or each.kind in kinds]

    def _eliminate_kind(self, table: str | None, kind: str, spared: set[str] | None = None) -> None:
        self.pivots.setdefault(table, [])
        for variable in self._own(table, kind):
            if not spared or variable.family not in spared:
                self._pivot(self.level(table), variable)

    def _augment(self, level: Level, constraints: list[Variable], primal: list[Variable]) -> None:
        """Constraints also join the rows, with a weight to match. That changes no solution, and makes N regular."""
        diagonal = {each: level.entry(each, each, gross=True) for each in primal}
        for constraint in constraints:
            row = level.row(constraint)
            length = self.algebra.added(c * c / diagonal[v] for v, c in row.items() if diagonal.get(v))
            weight = length.inverse() if length else self.algebra.one
            if weight.truth is not TRUE and any(each.family in self.stand_ins for each in row):
                weight += self.algebra.mask(negation(weight.truth))  # in a gap there is nothing to match
            self._add_outer(level, row, weight, None)

    def _pivot(self, level: Level, variable: Variable, is_hard: bool = False) -> None:
        kind = self.families[variable.family].kind
        pivot, gross = level.entry(variable, variable), level.entry(variable, variable, gross=True)
        if kind == "observation":
            weight = self.cofactors[variable.family].inverse()
            pivot, gross = pivot + weight, gross + weight
        if not pivot:
            raise (Entangled if level.table else Uncovered)("it is not determined")
        if kind == "unknown" and variable.family in self.stand_ins and pivot.truth is not TRUE:
            raise Entangled("only the equations of other rows fill its gaps")
        title = {"correlate": "M", "unknown": "N"}.get(kind, "P")
        self.algebra.named(pivot, subscripted(title, variable, variable))
        movable = self.movable.get(variable.family, self.algebra.one)
        inverse, holds = pivot.inverse() * movable, TRUE
        if kind == "unknown" and pivot.truth not in (TRUE, movable.truth):
            holds = pivot.truth if movable.truth is TRUE else either(pivot.truth, negation(movable.truth))
        if self.algebra.for_reading and kind == "correlate" and level.table and _has_sum(pivot):
            inverse = -self.algebra.whole(-inverse, "p" + variable.family[1:] * (variable.family != "#1"))
            gross = inverse.inverse() if gross == pivot else gross
        row = level.row(variable)
        for other, entry in row.items():
            own = (
                subscripted("w" if kind == "correlate" else "u", variable)
                if other == UNITY
                else subscripted(title, variable, other)
            )
            self.algebra.named(entry, own)
        level.remove(variable)
        self._add_outer(level, row, -inverse, kind)
        self.pivots[level.table].append(Pivot(variable, kind, inverse, row, gross, is_hard, holds))

    def _add_outer(self, level: Level, row: Form, weight: Term, kind: str | None) -> None:
        variables = sorted(row, key=lambda each: each == UNITY)
        for i, first in enumerate(variables):
            if first == UNITY:
                is_loss = kind == "unknown"
            else:  # correlates have negative pivots, and the rest positive ones
                is_loss = bool(kind) and (kind == "correlate") == (self.families[first.family].kind == "correlate")
            for second in variables[i:]:
                level.add(first, second, Share(*halves_of(row[first], row[second], weight), is_loss))

    def _hand_up(self, level: Level, is_network: bool) -> None:
        algebra, kept = self.algebra, Level(self.algebra, level.table)
        lookups = {each.lookup for each in level.shares if not each.is_single and level.shares[each]}
        if len(lookups) > 1 and not is_network:
            raise Entangled("a row reaches unknowns through two keys")
        for first, second, shares in level.pairs():
            for left, right, is_loss in shares:
                if first.is_single and second.is_single:
                    self.level(None).add(
                        first, second, Share(algebra.total(level.table, left, right), algebra.one, is_loss)
                    )
                elif is_network:
                    kept.add(first, second, Share(left, right, is_loss))
                else:
                    lookup = first.lookup or second.lookup
                    assert lookup
                    by_key = Share(algebra.handed_up(way_of(lookup), left * right), algebra.one, is_loss)
                    self.level(lookup.table).add(first._replace(lookup=None), second._replace(lookup=None), by_key)
        self.levels[level.table] = kept

    def _make_dense(self) -> None:
        """Give the variables that are left their order in the dense matrix."""
        families = [*self.dense.values(), *(self.families[each.family] for each in self._own(None))]
        if any(each.kind == "sum" for each in families):
            raise Uncovered("the rows of a network read a sum of observations")
        observed = {each.name for each in families if each.kind == "observation"}
        soft = {
            first.family
            for level in self.levels.values()
            for first, row in level.shares.items()
            if any(second.family in observed for second in row) or level.entry(first, first)
        }
        order = [each._replace(kind="soft") for each in families if each.name in observed]
        correlates = [each for each in families if each.kind == "correlate"]
        order += [each._replace(kind="soft") for each in correlates if each.name in soft]
        order += [each for each in families if each.kind == "unknown"]
        order += [each._replace(kind="hard") for each in correlates if each.name not in soft]
        self.dense = {each.name: each for each in order}
        for name in (each.name for each in order if each.name in observed and each.name in self.cofactors):
            variable = Variable(name, self.families[name].table)
            self.level(variable.table).add(variable, variable, Share(self.cofactors[name].inverse(), self.algebra.one))

    def inverted(self) -> Expr:
        """The node that inverts the dense matrix."""
        entries = {
            places_of(table, first, second): entry.expr
            for table, level in self.levels.items()
            for first, second, _ in level.pairs()
            if (entry := level.entry(first, second))
        }
        return node("dense", *entries.values(), data=tuple(entries))


def _has_sum(term: Term) -> bool:
    return any(atom.op in ("add", "sub") for atom, _ in term.factors)


def subscripted(title: str, *variables: Variable) -> str:
    names = [each.family.lstrip("#") + (f"_{each.lookup.key}" if each.lookup else "") for each in variables]
    return f"{title}_{'_'.join(names) if max(map(len, names)) > 1 else ''.join(names)}"


def places_of(table: str | None, first: Variable, second: Variable) -> tuple[Way, Way]:
    """Where in the dense matrix the rows of a table find the entry between two variables."""
    source = None if first.is_single and second.is_single else table
    return Way(source, first.lookup, first.family), Way(source, second.lookup, second.family)
