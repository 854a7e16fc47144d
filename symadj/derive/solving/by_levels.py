"""Solve the linear equations for any number of rows: within one row, within a group of rows, and then the rest."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property

import sympy

from symadj.declare.language.expression import Reference
from symadj.derive.algebra.brackets import BracketAlgebra, NoClosedFormError
from symadj.derive.algebra.effort import spend
from symadj.derive.algebra.notation import ONE, ZERO, Formula, GaussBracket, Key
from symadj.derive.algebra.shorten import Depth
from symadj.derive.algebra.size import size
from symadj.derive.expansion.cofactors import WeightFormulas
from symadj.derive.expansion.forms import (
    CONSTANT,
    Form,
    Slot,
    combined,
    grouped_slots,
    is_by_column,
    is_in_row,
    is_same_in_every_row,
)
from symadj.derive.expansion.keyed_forms import is_of_own_group, over_rows
from symadj.derive.expansion.lettering import Lettering, subscripted
from symadj.derive.expansion.taylor import gathered
from symadj.derive.solving.elimination import Scheme
from symadj.derive.solving.groups import RowGroups
from symadj.derive.solving.level import FormulaLevel, LevelEquations, LevelSolution
from symadj.derive.solving.members import Members
from symadj.derive.solving.neighbours import differenced


class LevelSolver:
    """`known` gives increments in terms of others, where a route has eliminated them.

    With `at_minimum` the equations are expanded about their solution.
    """

    def __init__(
        self,
        algebra: BracketAlgebra,
        weights: WeightFormulas,
        lettering: Lettering,
        known: dict[Slot, Form],
        at_minimum: bool = False,
    ) -> None:
        self.algebra, self.weights, self.lettering, self.at_minimum = algebra, weights, lettering, at_minimum
        self.glossary, self.model = algebra.glossary, algebra.glossary.model
        in_groups = grouped_slots(self.model, ((each.table, each.form) for each in lettering.relations))
        self.group_unknowns = [slot for each in in_groups.values() for slot in each]
        differences = [differenced(algebra, each) for each in lettering.relations]
        self.differences = [each for each in differences if each]
        relations = [own or given for own, given in zip(differences, lettering.relations, strict=True)]
        self.relations = relations = [replace(each, form=self._collected(each.form)) for each in relations]
        self.tables = list(dict.fromkeys(each.table for each in relations if each.table))
        self.row_unknowns = [slot for slot in lettering.unknowns if is_in_row(slot)]
        is_keyed = any(slot.reach == "key" for each in relations for slot in each.form)
        self.members = Members(algebra, weights, relations) if is_keyed else None
        self._check_unknowns()
        # A random quantity that every row reads is stood in for by an unknown, and tied to it by a single equation.
        shared = [
            slot
            for each in relations
            if each.table
            for slot in each.form
            if self.is_random(slot) and not is_in_row(slot) and slot.reach != "key"
        ]
        if not all(map(is_same_in_every_row, shared)):
            raise NoClosedFormError("a running sum ties each row's equation to those before it")
        self.twins = {
            slot: Slot(Reference(f"{slot.variable.name}_{place + 1}", None, "unknown"))
            for place, slot in enumerate(dict.fromkeys(shared))
        }
        self.forms = [
            {self.twins.get(s, s) if each.table else s: c for s, c in each.form.items()} for each in relations
        ]
        if self.members:
            self.forms = [self.members.marked(*each) for each in enumerate(self.forms)]
        self.unknowns = [
            *(slot for slot in lettering.unknowns if not self.is_random(slot) and slot not in self.group_unknowns),
            *self.twins.values(),
        ]
        self.known = known | {
            each.observed: {slot: coefficient for slot, coefficient in form.items() if slot != each.observed}
            for each, form in zip(relations, self.forms, strict=True)
            if each.observed
        }
        self.correlate_at: dict[int | None, Formula] = {}  # the equation's place -> its correlate, once needed
        self._row_cofactor = cache(self._new_row_cofactor)
        self.row_form = cache(self._new_row_form)
        self._row_solution = cache(self._new_row_solution)
        self.label = cache(lambda name: sympy.Symbol(name))
        self.rows = {table: self._row_level(table) for table in self.tables}
        self.groups = {table: RowGroups(algebra, table, self.rows[table], own) for table, own in in_groups.items()}
        self.datum: Sequence[Form] = ()
        self.singles = [place for place, each in enumerate(relations) if each.table is None]
        self.top = self._top_level()

    def hold(self, datum: Sequence[Form]) -> None:
        """Settle a rank defect. A condition on a column of unknowns is one more single equation."""
        if any(self.is_random(slot) for form in datum for slot in form):
            self.datum = datum
            self.top = self._top_level()
        else:
            self.top.constrain(datum)

    def _collected(self, form: Form) -> Form:
        """A sum over the rows that look observations up becomes a sum over the observations' own rows."""
        terms: Form = {}
        inner: Form = {}
        for slot, coefficient in form.items():
            table = slot.variable.table
            key = table and slot.variable.role == "observation" and self.model.table(table).key
            # Where both columns have one name, the sum by key would be read as that of a group.
            is_collected = slot.reach == "sum" and is_by_column(slot) and key and slot.key != sympy.Symbol(key)
            if is_collected and not self.glossary.per_row(coefficient):
                share = self.algebra.by_key(slot.inner, str(slot.table), slot.key, sympy.Symbol(key))
                own = Slot(slot.variable, None, "sum", ONE, table)
                inner[own] = inner.get(own, ZERO) + coefficient * share
            elif slot.reach == "other":
                raise NoClosedFormError(f"a running sum or a sum by key of {slot.variable.name} is read in other rows")
            elif (
                slot.key is None or slot in self.group_unknowns or (isinstance(slot.key, Key) and slot.reach == "here")
            ):
                terms[slot] = coefficient
            else:
                raise NoClosedFormError(f"the keys in each row decide which {slot.variable.name} it reads")
        parts = [(ONE, {slot._replace(inner=each): ONE}) for slot, each in inner.items()]
        return gathered(self.algebra, combined((ONE, terms), *parts)) if parts else terms

    def _check_unknowns(self) -> None:
        declared = {each.reference: each for each in self.model.unknowns}
        in_rows = {slot.variable for slot in self.row_unknowns}
        for slot in self.lettering.unknowns:
            quantity = declared.get(slot.variable)
            if slot.variable in in_rows and quantity and (quantity.fixed or quantity.datum not in (True, False, ())):
                raise NoClosedFormError(f"some rows of {quantity.name} are fixed or hold the datum")
            if slot.variable not in in_rows and slot.reach != "here":
                raise NoClosedFormError(f"{slot.variable.name} has a value in every row")

    def is_random(self, slot: Slot) -> bool:
        """Whether the single equations see it through its cofactor: a correction, or an unknown of one row."""
        return slot.variable.role == "observation" or Slot(slot.variable) in self.row_unknowns

    def letter(self, slot: Slot) -> Formula:
        if slot == CONSTANT:
            return self.lettering.absolute_letters[bool(self.lettering.measured)]
        return self.lettering.letter(slot)

    def _equation_letters(self, places: Sequence[int]) -> list[Formula]:
        observed = [self.relations[place].observed for place in places]
        return [
            self.label(subscripted(each)) if each else self.lettering.letter(place)
            for place, each in zip(places, observed, strict=True)
        ]

    def _row_level(self, table: str) -> FormulaLevel:
        places = [place for place, each in enumerate(self.relations) if each.table == table]
        forms = [self.forms[place] for place in places]

        def covariance(first: Form, second: Form) -> Formula:
            observed = [slot for slot in first if slot.variable.role == "observation" and slot.reach != "key"]
            observed = [slot for slot in observed if not (self.members and self.members.is_probe(slot))]
            pairs = [(slot, Slot(other)) for slot in observed for other in self.weights.partners(slot.variable)]
            return sympy.Add(
                *(first[a] * second[b] * self.weights.between(a.variable, b.variable) for a, b in pairs if b in second),
                self.members.covariance(first, second) if self.members else ZERO,
            )

        own = [slot for slot in self.row_unknowns if slot.variable.table == table]
        held = [*self.group_unknowns, *self.unknowns]
        outer = [*(slot for slot in held if any(slot in each for each in forms)), CONSTANT]
        level = FormulaLevel(
            self.algebra,
            LevelEquations(
                forms, self._equation_letters(places), covariance, own, outer, self.letter, Scheme("M"), Scheme("N")
            ),
        )
        if any(level.idle.values()):
            raise NoClosedFormError(f"each row of table '{table}' sets a constraint of its own")
        if len(level.normal.regular) < len(level.free):
            raise NoClosedFormError(f"a row of table '{table}' does not determine its own unknowns")
        return level

    def _top_level(self) -> FormulaLevel:
        forms = [self._lifted(self.forms[place]) for place in self.singles]
        forms += [self._lifted({slot: ONE, twin: -ONE}) for slot, twin in self.twins.items()]
        self._corrects_rows = any(self.is_random(slot) for form in forms for slot in form)
        forms += map(self._lifted, self.datum)
        if any(slot in self.group_unknowns for form in forms for slot in form):
            raise NoClosedFormError("a single equation ties the groups together")
        letters = [
            *self._equation_letters(self.singles),
            *(self.label(each.variable.name) for each in self.twins.values()),
            *(self.label("datum") for _ in self.datum),
        ]

        @cache
        def summed(left: tuple[tuple[Slot, Formula], ...], right: tuple[tuple[Slot, Formula], ...]) -> Formula:
            shares = {
                table: each.remainder(self._following(table, dict(left)), self._following(table, dict(right)))
                for table, each in self.rows.items()
            }
            shares |= {table: self.algebra.shortest(shares[table], 1) for table, each in self.rows.items() if each.free}
            return sympy.Add(
                *(self.algebra.total(share / self._repeats(table), table) for table, share in shares.items())
            )

        def inherited(left: Form, right: Form) -> Formula:
            return summed(tuple(left.items()), tuple(right.items()))

        in_rows = [self.forms[place] for place, each in enumerate(self.relations) if each.table]
        shifts = [
            slot for slot in self.unknowns if not any(self.glossary.per_row(each.get(slot, ZERO)) for each in in_rows)
        ]
        plain = all(self.weights.between(each.reference, each.reference) == 1 for each in self.model.observations)
        alone = self.lettering.is_shown and not (
            self.model.correlations or self.twins or self.row_unknowns or self.groups or self.differences
        )
        random = Scheme(
            "M",
            () if plain else (self.weights.cofactor_letter,),
            alone and not self.tables and not self.lettering.measured,
        )
        weighted = not plain or bool(self.lettering.others)
        normal = Scheme(
            "N",
            (self.weights.weight_letter,) * weighted,
            alone and (not self.lettering.others or len(self.relations) == 1),
        )
        first = [slot for slot in self.unknowns if slot in self.lettering.nuisance]
        return FormulaLevel(
            self.algebra,
            LevelEquations(
                forms,
                letters,
                self.covariance,
                self.unknowns,
                [CONSTANT],
                self.letter,
                random,
                normal,
                first,
                inherited,
                [] if forms or self.groups else shifts,
                self.at_minimum,
            ),
        )

    def _repeats(self, table: str) -> Formula:
        return self.members.repeats(table) if self.members else ONE

    def _is_member(self, slot: Slot) -> bool:
        return bool(self.members and self.members.holds(slot))

    def _following(self, table: str, motion: Form) -> Form:
        return self.groups[table].following(motion) if table in self.groups else motion

    def _new_row_form(self, variable: Reference) -> Form:
        """A column's increment: what is left to chance after its row's equations, and its ties to the unknowns."""
        level, own = self.rows[str(variable.table)], {Slot(variable): ONE}
        ties = {
            slot: self.algebra.shortest(level.response(own, slot, self.label(variable.name)))
            for slot in level.given.outer
        }
        return own | ties

    def _new_row_cofactor(self, first: Reference, second: Reference) -> Formula:
        labels = [self.label(first.name), self.label(second.name)]
        cofactor = self.rows[str(first.table)].cofactor({Slot(first): ONE}, {Slot(second): ONE}, labels)
        return Scheme("R").kept(self.algebra, cofactor, labels)

    def _new_row_solution(self, table: str) -> LevelSolution:
        places = [place for place, each in enumerate(self.relations) if each.table == table]
        return LevelSolution(
            self.rows[table],
            self.solution.values,
            self._settle_row,
            lambda row, value: self._correlate(places[row], value),
        )

    def _replaced(self, form: Form, value_of: Callable[[Slot], Form | None]) -> Form:
        """With increments replaced by forms. That of a column is carried into a named row, or through a sum."""
        parts = []
        for slot, coefficient in form.items():
            value = value_of(slot)
            for own, share in (value or {}).items():
                if own in self.group_unknowns and (slot.reach != "here" or slot.key is not None):
                    raise NoClosedFormError(f"it reads {own.variable.name} in other groups than the row's own")
                if slot.reach == "here" and slot.key is not None:
                    moved = own._replace(key=slot.key) if is_in_row(own) else own
                    parts.append(
                        (coefficient * self.algebra.at(share, str(slot.variable.table), slot.key), {moved: ONE})
                    )
                elif slot.reach == "here":
                    parts.append((coefficient * share, {own: ONE}))
                elif is_in_row(own):
                    parts.append((coefficient, {slot._replace(variable=own.variable, inner=slot.inner * share): ONE}))
                else:
                    parts.append((coefficient * over_rows(self.algebra, slot, slot.inner * share), {own: ONE}))
            parts += [(coefficient, {slot: ONE})] * (value is None)
        return combined(*parts)

    def _in_rows(self, slot: Slot) -> bool:
        return slot.variable.table in self.rows and self.is_random(slot) and not self._is_member(slot)

    def _lifted(self, form: Form) -> Form:
        form = self._replaced(form, lambda slot: self.row_form(slot.variable) if self._in_rows(slot) else None)
        for each in self.groups.values():
            form = each.lifted(form)
        return form

    def resolved(self, form: Form) -> Form:
        """With each correction that has an observation equation replaced by it."""
        form = self._collected(form)
        form = self._replaced(form, lambda slot: self.known.get(slot, self.known.get(Slot(slot.variable))))
        for slot in form:
            is_found = self.is_random(slot) or slot in self.unknowns or slot in self.group_unknowns
            if slot.variable.role == "unknown" and not is_found:
                raise NoClosedFormError(f"the equations do not give {slot.variable.name} in every row")
        return self.members.with_probes(form) if self.members else form

    def _pairs(self, first: Form, second: Form) -> Iterator[tuple[Slot, Slot]]:
        groups: dict[str | None, list[Slot]] = {}
        for slot in filter(self.is_random, second):
            groups.setdefault(slot.variable.table, []).append(slot)
        for slot in filter(self.is_random, first):
            if slot.variable.table is None:
                yield from ((slot, Slot(each)) for each in self.weights.partners(slot.variable) if Slot(each) in second)
            else:
                others = groups.get(slot.variable.table, [])
                yield from (
                    (slot, each) for each in others if slot.key is None or each.key is None or each.key == slot.key
                )

    def covariance(self, first: Form, second: Form) -> Formula:
        """The cofactor of two forms' random parts, each single or in the same row."""
        pairs = list(self._pairs(first, second))
        spend((len(first) + len(second)) / 2 + 15 * len(pairs))
        in_groups = (each.covariance(first, second) for each in self.groups.values())
        return sympy.Add(*(first[a] * second[b] * self._between(a, b) for a, b in pairs), *in_groups)

    def _between(self, first: Slot, second: Slot) -> Formula:
        table, key = first.variable.table, first.key or second.key
        if self._is_member(first) != self._is_member(second):  # one is a probe
            return ZERO
        if table not in self.rows or self._is_member(first):
            cofactor = self.weights.between(first.variable, second.variable, key)
        else:
            cofactor = self._row_cofactor(*sorted([first.variable, second.variable]))
            cofactor = cofactor if key is None else self.algebra.at(cofactor, table, key)
        inner, reaches = first.inner * second.inner, {first.reach, second.reach}
        if self.members and self.members.is_probe(first) and "sum" in reaches:  # a group's rows are one and the same
            inner *= self._repeats(str(table))
        if table is None or cofactor == 0:
            return cofactor
        if keyed := [each for each in (first, second) if each.reach == "key"]:
            is_own_row = "here" in reaches and is_of_own_group(keyed[0])
            if (
                key is not None
                or len({each.match for each in keyed}) > 1
                or not (is_own_row or reaches <= {"key", "sum"})
            ):
                raise NoClosedFormError(f"the keys decide which {first.variable.name} its sums share")
            return cofactor * inner if is_own_row else over_rows(self.algebra, keyed[0], cofactor * inner)
        if key is not None:
            if not (is_same_in_every_row(first) and is_same_in_every_row(second)):
                raise NoClosedFormError(f"the rows of {first.variable.name} that are named differ from the others")
            return cofactor * self.algebra.at(inner, table, key)
        if "here" in reaches:
            return cofactor * inner
        return (self.algebra.running if "cumsum" in reaches else self.algebra.total)(cofactor * inner, table)

    def symbol(self, slot: Slot) -> Formula:
        """Of the slot's increment. That of a group's unknown is read in any of the group's rows."""
        return self.lettering.increment(slot._replace(key=None) if slot in self.group_unknowns else slot)

    def settle(self, slot: Slot, value: Formula) -> Formula:
        """Define the slot's increment. Gives its symbol, or its value where that is no longer."""
        value, symbol = self.algebra.shortest(value), self.symbol(slot)
        if symbol not in self.glossary.entries:
            self.glossary.define(symbol, value, "solution")
        return symbol if size(value) and self.glossary.entries[symbol].expression == value else value

    def _settle_row(self, slot: Slot, value: Formula) -> Formula:
        # The single equations may correct it further, and then this is not yet the unknown's value.
        if self._corrects_rows:
            return Scheme("u").kept(self.algebra, value, [self.label(slot.variable.name)])
        return self.settle(slot, value)

    def _correlate(self, place: int | None, value: Formula) -> Formula:
        others, value = self.lettering.others, self.algebra.shortest(value, deepest=Depth.SOLUTION)
        name = "k" if len(others) == 1 or place not in others else f"k{others.index(place) + 1}"
        symbol = self.glossary.define(self.glossary.fresh(name, name.upper()), value, "solution", note="a correlate")
        self.correlate_at[place] = symbol
        return symbol if size(value) else value

    @property
    def pvv_bracket(self) -> Formula:
        return GaussBracket(0, *sympy.symbols("p v v"))

    @cached_property
    def solution(self) -> LevelSolution:
        places = [*self.singles, *[None] * (len(self.twins) + len(self.datum))]
        solution = LevelSolution(
            self.top, {CONSTANT: ONE}, self.settle, lambda row, value: self._correlate(places[row], value)
        )
        for each in self.groups.values():
            solution.values |= {own: self.settle(own, each.value(own, solution.values)) for own in each.unknowns}
        return solution

    def adjusted(self, form: Form) -> Formula:
        """The form's value once the increments are known."""
        if self.members and self.members.are_all_of(form):
            return self.members.adjusted(form, self.adjusted)

        def value_of(slot: Slot) -> Form | None:
            if not self._in_rows(slot) or slot.reach != "here":
                return self.row_form(slot.variable) if self._in_rows(slot) else None
            own = {Slot(slot.variable): ONE}
            return own | {CONSTANT: self._row_solution(slot.variable.table).adjusted(own)}

        return self.solution.adjusted(self._replaced(self.resolved(form), value_of))

    def cofactor(self, first: Form, second: Form, *names: str) -> Formula:
        if self.members and self.members.are_all_of(first, second):
            gain = self.members.gain(first, second, lambda *probes: self.cofactor(probes[0], probes[1], "k"))
            return self.covariance(first, second) + gain
        forms = [self._lifted(self.resolved(each)) for each in (first, second)]
        return self.top.cofactor(forms[0], forms[1], [self.label(each) for each in names])

    @property
    def redundancy(self) -> Formula:
        by_rows = (
            self.algebra.total(1 / self._repeats(table), table) * each.redundancy for table, each in self.rows.items()
        )
        by_groups = (-each.count * len(each.unknowns) for each in self.groups.values())
        return sympy.Add(*by_rows, *by_groups, self.top.redundancy)
