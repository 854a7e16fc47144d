"""The closed forms, by the result's paths."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import combinations

import sympy

from symadj.declare.language.expression import ROW_CHANGES, Reference, references, walk
from symadj.declare.language.units import NO_UNIT, Unit
from symadj.declare.model.checked import ModelFunction
from symadj.derive.algebra.brackets import NoClosedFormError
from symadj.derive.algebra.effort import spend
from symadj.derive.algebra.notation import ONE, ZERO, Formula, Key
from symadj.derive.algebra.operations import root
from symadj.derive.algebra.size import size
from symadj.derive.expansion.forms import CONSTANT, Form, Slot
from symadj.derive.expansion.gradients import Gradients
from symadj.derive.expansion.lettering import subscripted
from symadj.derive.expansion.taylor import Expansion
from symadj.derive.expansion.unroll import path_name
from symadj.derive.parts import FunctionGradient
from symadj.derive.solving.by_levels import LevelSolver
from symadj.derive.solving.elimination import Elimination, Scheme
from symadj.derive.solving.level import FormulaLevel, LevelEquations
from symadj.derive.solving.pairs import Estimate, Pairs
from symadj.derive.solving.routes import to_conditions
from symadj.derive.writing.glossary import typeset

_ABSOLUTE = {CONSTANT: ONE}
_MOST_LOOPS = 4  # up to which [pvv] is tried by way of the conditions
_MOST_REWORKED = 30  # operations in a cofactor, up to which its redundancy number is shortened as a whole


class Results:
    def __init__(self, solver: LevelSolver, expansion: Expansion) -> None:
        self.solver, self.expansion, self.model = solver, expansion, expansion.model
        self.algebra, self.glossary, self.weights = solver.algebra, solver.glossary, solver.weights
        self.formulas: dict[str, Formula] = {}
        self.symbols: dict[str, Formula] = {}
        self.budgets: dict[str, dict[str, Formula]] = {}
        self.differentials: list[FunctionGradient] = []
        self.missing: dict[str, str] = {}  # name -> why it has no formula
        self._estimated: dict[str, Estimate] = {}
        self.increment = cache(self._increment)
        self.gradients = Gradients(expansion, solver.lettering, self._adjusted_cell)
        self.parts_of_pvv: list[Formula] = []
        self.pvv = self._pvv()
        self.unit_error = self._unit_error()
        for slot in self._slots():
            name = path_name(slot.variable.name, slot.key.text if isinstance(slot.key, Key) else None)
            try:
                self._add_quantity(slot, name)
            except NoClosedFormError as reason:
                self.missing[name] = str(reason)
        for function in self.model.functions:
            try:
                self._add_function(function)
            except NoClosedFormError as reason:
                self.missing[function.name] = str(reason)
        with suppress(NoClosedFormError):
            self.formulas |= Pairs(solver, self._estimated, self.unit_error).formulas()

    def _slots(self) -> Iterator[Slot]:
        used = dict.fromkeys(slot for each in self.expansion.relations for slot in each.form)
        for quantity in [*self.model.unknowns, *self.model.observations] if self.model.equations else []:
            own = [slot for slot in used if slot.variable == quantity.reference]
            if not own or any(slot.key is None for slot in own):
                yield Slot(quantity.reference)
            yield from (slot for slot in own if isinstance(slot.key, Key) or slot in self.solver.group_unknowns)

    def _increment(self, slot: Slot) -> Formula:
        value = self.solver.adjusted({slot: ONE})
        if value == self.solver.symbol(slot):
            return value
        others = (each for each in self._by_row_means(slot) if self.algebra.are_equal(each, value))
        return self.solver.settle(slot, min([value, *others], key=self.glossary.cost))

    def _by_row_means(self, slot: Slot) -> Iterator[Formula]:
        """Where each row has a constant of its own: the reading reduced to its row's mean, from its column's mean."""
        solver, glossary, table = self.solver, self.glossary, slot.variable.table
        if slot.key is None and table in solver.rows and slot in solver.known and len(solver.rows[table].free) == 1:
            (own,), known = solver.rows[table].free, solver.known[slot]
            if abs(known.get(own, ZERO)) == 1 and len(solver.rows[table].given.outer) > 1:
                mean = solver.row_form(own.variable)[CONSTANT]
                mean = glossary.named(mean, "solution", "row_mean", latex=r"\overline{l}", note="of the row's readings")
                reduced = -known[CONSTANT] - known[own] * mean
                name, note = f"{slot.variable.name}_red", "reduced to the row's mean"
                reduced = glossary.named(
                    reduced, "solution", name, latex=f"{{{typeset(slot.variable.name)}}}'", note=note
                )
                weight = 1 / self.weights.between(slot.variable, slot.variable)
                yield self.algebra.total(weight * reduced, table) / self.algebra.total(weight, table) - reduced

    def _spelt(self, formula: Formula) -> Formula:
        entry = self.glossary.entries.get(formula)
        return entry.expression if entry and entry.stage == "solution" else formula

    def _adjusted_cell(self, reference: Reference, key: Formula | None) -> Formula | None:
        slot = Slot(reference, key)
        if self.expansion.is_fixed(reference, key) or not self.model.equations:
            return None
        if self._hat(slot) in self.glossary.opaque:  # of an exact solution
            return self._hat(slot)
        increment = self.increment(slot)
        if reference in self.expansion.from_zero:
            return increment
        return self.glossary.define(self._hat(slot), self.expansion.start(slot) + increment, "solution")

    def _hat(self, slot: Slot) -> Formula:
        return self.glossary.hat(subscripted(slot))

    def _pvv(self) -> Formula:
        top, glossary = self.solver.top, self.glossary
        if self.solver.redundancy == 0:
            return ZERO
        nuisance = [row for row in top.normal.regular if top.free[row] in top.given.nuisance]
        wanted = [row for row in top.normal.regular if row not in nuisance]
        if nuisance and wanted and not self.expansion.exact:
            side = top.right_side(CONSTANT)
            parts = [top.remainder(_ABSOLUTE, _ABSOLUTE, nuisance), -top.normal.product(side, side, wanted)]
            for part, name in zip(parts, ("I", "II"), strict=True):
                symbol = glossary.fresh(name, f"pvv_{name}", latex=rf"\mathrm{{{name}}}")
                self.parts_of_pvv.append(glossary.define(symbol, self.algebra.shortest(part), "solution"))
            return sum(self.parts_of_pvv)
        forms = [self.algebra.shortest(top.remainder(_ABSOLUTE, _ABSOLUTE))]
        corrections = [each.observed for each in self.solver.relations if each.observed and not each.table]
        if len(corrections) == len(self.solver.relations) and not self.model.correlations:
            squares = [
                self.increment(v) ** 2 / self.weights.between(v.variable, v.variable, v.key) for v in corrections
            ]
            forms.append(sympy.Add(*squares))
        is_small = not self.solver.tables and top.given.unknowns and self.solver.redundancy <= _MOST_LOOPS
        if is_small and self.expansion.linear:
            with suppress(NoClosedFormError):
                forms.insert(0, self._pvv_by_conditions())
        if self.expansion.exact and self.expansion.exact.pvv is not None:
            forms.append(self.expansion.exact.pvv)
        return min(forms, key=glossary.cost)

    def _pvv_by_conditions(self) -> Formula:
        solver, forms = self.solver, []
        for place, each in enumerate(to_conditions(self.algebra, solver.relations).relations, 1):
            misclosure = self.glossary.opened(
                each.form[CONSTANT], lambda name: name.expression.is_Add and name.stage != "given"
            )
            forms.append(
                each.form
                | {CONSTANT: self.glossary.named(misclosure, "linearization", f"w{place}", note="a misclosure")}
            )
        letters = [solver.label(str(place + 1)) for place in range(len(forms))]
        equations = LevelEquations(
            forms, letters, solver.covariance, [], [CONSTANT], lambda _: solver.label("w"), Scheme("M"), Scheme("N")
        )
        return self.algebra.shortest(FormulaLevel(self.algebra, equations).remainder(_ABSOLUTE, _ABSOLUTE))

    def _unit_error(self) -> Formula:
        """Adds pvv, m0 and the redundancy, and gives the factor that turns √Q into a standard error."""
        redundancy = self.formulas["redundancy"] = self.solver.redundancy
        scale = self.weights.ratio(NO_UNIT, self.weights.unit) ** 2
        if self.model.equations:
            self.formulas["pvv"] = self.pvv * scale
        if redundancy == 0:
            return self.weights.sigma0
        self.formulas["m0"] = root(self.algebra.tidy(self.pvv * scale / redundancy))
        if size(self.pvv) > 8:
            pvv = self.glossary.named(self.pvv * scale, "solution", "pvv", shown=self.solver.pvv_bracket)
            self.formulas["m0"] = root(pvv / redundancy)
        return (
            self.weights.sigma0 if self.model.a_priori else self.glossary.named(self.formulas["m0"], "solution", "m0")
        )

    def _add(self, path: str, name: str, form: Form, cofactor: Formula, unit: Unit) -> None:
        cofactor = self.formulas[f"{path}/cofactor"] = cofactor * self.weights.ratio(self.weights.unit, unit) ** 2
        if size(cofactor) > 4:
            cofactor = self.glossary.named(cofactor, "solution", f"Q_{name}")
        self.formulas[f"{path}/sigma"] = self.unit_error * root(cofactor)
        self._estimated[name] = Estimate(form, cofactor, unit)

    def _add_quantity(self, slot: Slot, name: str) -> None:
        quantity, form = self.model.quantity(slot.variable), {slot: ONE}
        path, increment = f"{quantity.role}s/{name}", self.increment(slot)
        cofactor = self.algebra.shortest(self.solver.cofactor(form, form, subscripted(slot)))
        if quantity.role == "observation":
            spelt = self._spelt(increment)
            # Where the correlates are shown, v = k1 says more than k1's formula.
            is_other_name = increment != self.solver.symbol(slot) and not self.model.unknowns
            self.formulas[f"{path}/residual"] = increment if is_other_name and size(spelt) > 4 else spelt
        start = self.expansion.start(slot)
        value = self._spelt(increment) if start == 0 else self.algebra.shortest(start + increment)
        self.formulas[f"{path}/value"] = self._spelt(value) if value in self.glossary.opaque else value
        self.symbols[path] = self.solver.symbol(slot)
        if quantity.role == "unknown" and slot.variable not in self.expansion.from_zero:
            self.symbols[path] = self._hat(slot)
        self._add(path, name, form, cofactor, quantity.error_unit)
        if quantity.role == "observation":
            named = self._estimated[name].cofactor * self.weights.ratio(quantity.error_unit, self.weights.unit) ** 2
            self.formulas[f"{path}/redundancy"] = self._redundancy_number(slot, cofactor, named)

    def _redundancy_number(self, slot: Slot, cofactor: Formula, named: Formula) -> Formula:
        """The diagonal of I − Q·P, where Q is of the adjusted observations. `named` is the `cofactor` by its name."""
        tied, between = self.weights.tied(slot.variable), self.weights.between
        if len(tied) > 1:
            matrix = [[between(first, second, slot.key) for second in tied] for first in tied]
            labels = [self.solver.label(each.name) for each in tied]
            prior = Elimination(self.algebra, matrix, labels, Scheme("P"))
            column = prior.reduced([ONE, *[ZERO] * (len(tied) - 1)], labels[0], in_brackets=False)
            weights = prior.solved(column, lambda _, value: self.algebra.shortest(value))
            weighted = {Slot(each, slot.key): weight for each, weight in zip(tied, weights, strict=True)}
            share = self.solver.cofactor({slot: ONE}, weighted, subscripted(slot), f"p{subscripted(slot)}")
            return self.algebra.shortest(1 - share)
        own = between(slot.variable, slot.variable, slot.key)
        forms = [1 - (cofactor if size(cofactor) <= 8 else named) / own]
        forms += [1 - cofactor / own] * (own != 1 and 8 < size(cofactor) <= _MOST_REWORKED)
        tidied = [self.algebra.tidy(each) for each in forms]
        tidied += [1 - self.algebra.tidy(1 - each) for each in forms[1:]]
        return min(tidied, key=lambda each: self.glossary.cost(each) + size(each) / 2)

    def _add_function(self, function: ModelFunction) -> None:
        name, solver = function.name, self.solver
        for table, groups in solver.groups.items():
            own = {slot.variable for slot in groups.unknowns}
            elsewhere = (each for each in walk([function.expression]) if each.op in ROW_CHANGES and each.data == table)
            if own.intersection(references(*elsewhere) if function.table == table else references(function.expression)):
                raise NoClosedFormError("it reads the groups' unknowns outside their own rows")
        if self.gradients.is_linear(function):
            start, form = self.gradients.at_start(function)
            value, forms = self.algebra.shortest(start + solver.adjusted(form)), [form]
        else:
            value, forms = self.gradients.at_adjusted(function)
        cofactors = [self.algebra.shortest(solver.cofactor(each, each, name)) for each in forms]
        best = min(range(len(forms)), key=lambda place: self.glossary.cost(cofactors[place]))
        self.differentials.append(self.gradients.differential(function, value, forms[best], relative=best > 0))
        self.formulas[f"functions/{name}/value"] = value
        self._add(f"functions/{name}", name, forms[best], cofactors[best], function.error_unit)
        if not self.model.equations:
            self.budgets[name] = self._budget(solver.resolved(forms[best]), function.error_unit)

    def _budget(self, form: Form, unit: Unit) -> dict[str, Formula]:
        sources: dict[str, Form] = {}
        for slot, coefficient in form.items():
            whole_column = any(each.variable == slot.variable and each.key is None for each in form)
            source = path_name(slot.variable.name, None if whole_column or slot.key is None else slot.key.text)
            sources.setdefault(source, {})[slot] = coefficient
        spend(len(sources) ** 2)
        terms = {name: self.solver.covariance(each, each) for name, each in sources.items()}
        terms |= {f"{a},{b}": 2 * self.solver.covariance(sources[a], sources[b]) for a, b in combinations(sources, 2)}
        scale = self.weights.ratio(self.weights.unit, unit) ** 2
        return {name: self.algebra.tidy(term) * scale for name, term in terms.items() if term != 0}
