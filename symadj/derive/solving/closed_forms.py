"""The closed forms, by the result's paths."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import combinations

import sympy

from symadj.declare.language.expression import Reference
from symadj.declare.language.parser import is_name
from symadj.declare.language.units import NO_UNIT, Unit
from symadj.declare.model.checked import ModelFunction
from symadj.derive.algebra.brackets import NoClosedFormError
from symadj.derive.algebra.effort import spend
from symadj.derive.algebra.notation import ONE, ZERO, Formula, Key
from symadj.derive.algebra.size import size
from symadj.derive.expansion.forms import CONSTANT, Form, Slot
from symadj.derive.expansion.gradients import Gradients
from symadj.derive.expansion.lettering import subscripted
from symadj.derive.expansion.taylor import Expansion
from symadj.derive.expansion.unroll import path_name
from symadj.derive.parts import Differential
from symadj.derive.solving.by_levels import LevelSolver
from symadj.derive.solving.elimination import Scheme
from symadj.derive.solving.level import Equations, Level
from symadj.derive.solving.routes import to_conditions

_ABSOLUTE = {CONSTANT: ONE}
_MOST_LOOPS = 4  # up to which [pvv] is tried by way of the conditions
_MOST_CORRELATED = 4  # single unknowns and functions, beyond which their correlations are left out


class Results:
    def __init__(self, solver: LevelSolver, expansion: Expansion) -> None:
        self.solver, self.expansion, self.model = solver, expansion, expansion.model
        self.algebra, self.glossary, self.weights = solver.algebra, solver.glossary, solver.weights
        self.formulas: dict[str, Formula] = {}
        self.symbols: dict[str, Formula] = {}
        self.budgets: dict[str, dict[str, Formula]] = {}
        self.differentials: list[Differential] = []
        self.missing: dict[str, str] = {}  # name -> why it has no formula
        self._estimated: dict[str, tuple[Form, Formula, Unit]] = {}
        self.increment = cache(self._increment)
        self.gradients = Gradients(expansion, solver.lettering, self._adjusted_cell)
        self.parts_of_pvv: list[Formula] = []
        self.pvv = self._pvv()
        self.unit_error = self._unit_error()
        for slot in self._slots():
            name = path_name(slot.variable.name, slot.key and slot.key.text)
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
            self._add_pairs()

    def _slots(self) -> Iterator[Slot]:
        used = dict.fromkeys(slot for each in self.expansion.relations for slot in each.form)
        for quantity in [*self.model.unknowns, *self.model.observations] if self.model.equations else []:
            own = [slot for slot in used if slot.variable == quantity.reference]
            if not own or any(slot.key is None for slot in own):
                yield Slot(quantity.reference)
            yield from (slot for slot in own if isinstance(slot.key, Key))

    def _increment(self, slot: Slot) -> Formula:
        value = self.solver.adjusted({slot: ONE})
        return value if value == self.solver.lettering.increment(slot) else self.solver.settle(slot, value)

    def _spelt(self, formula: Formula) -> Formula:
        entry = self.glossary.entries.get(formula)
        return entry.expression if entry and entry.stage == "solution" else formula

    def _adjusted_cell(self, reference: Reference, key: Formula | None) -> Formula | None:
        slot = Slot(reference, key)
        if self.expansion.is_fixed(reference, key) or not self.model.equations:
            return None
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
        if nuisance and wanted:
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
            if self.expansion.linear and self.solver.redundancy <= _MOST_LOOPS:
                forms.insert(0, self._pvv_by_conditions())
        return min(forms, key=glossary.cost)

    def _pvv_by_conditions(self) -> Formula:
        solver, forms = self.solver, []
        for place, each in enumerate(to_conditions(self.algebra, solver.relations).relations, 1):
            misclosure = self.glossary.opened(
                each.form[CONSTANT], lambda name: name.expression.is_Add and name.stage != "given"
            )
            forms.append(each.form | {CONSTANT: self.glossary.named(misclosure, "linearization", f"w{place}")})
        letters = [solver.label(str(place + 1)) for place in range(len(forms))]
        equations = Equations(
            forms, letters, solver.covariance, [], [CONSTANT], lambda _: solver.label("w"), Scheme("M"), Scheme("N")
        )
        return self.algebra.shortest(Level(self.algebra, equations).remainder(_ABSOLUTE, _ABSOLUTE))

    def _unit_error(self) -> Formula:
        """Adds pvv, m0 and the redundancy, and gives the factor that turns √Q into a standard error."""
        redundancy = self.formulas["redundancy"] = self.solver.redundancy
        scale = self.weights.ratio(NO_UNIT, self.weights.unit) ** 2
        if self.model.equations:
            self.formulas["pvv"] = self.pvv * scale
        if redundancy == 0:
            return self.weights.sigma0
        self.formulas["m0"] = _root(self.algebra.tidy(self.pvv * scale / redundancy))
        if size(self.pvv) > 8:
            pvv = self.glossary.named(self.pvv * scale, "solution", "pvv", shown=self.solver.pvv_bracket)
            self.formulas["m0"] = _root(pvv / redundancy)
        return (
            self.weights.sigma0 if self.model.a_priori else self.glossary.named(self.formulas["m0"], "solution", "m0")
        )

    def _add(self, path: str, name: str, form: Form, cofactor: Formula, unit: Unit) -> None:
        cofactor = self.formulas[f"{path}/cofactor"] = cofactor * self.weights.ratio(self.weights.unit, unit) ** 2
        if size(cofactor) > 4:
            cofactor = self.glossary.named(cofactor, "solution", f"Q_{name}")
        self.formulas[f"{path}/sigma"] = self.unit_error * _root(cofactor)
        self._estimated[name] = (form, cofactor, unit)

    def _add_quantity(self, slot: Slot, name: str) -> None:
        quantity, form = self.model.quantity(slot.variable), {slot: ONE}
        path, increment = f"{quantity.role}s/{name}", self.increment(slot)
        cofactor = self.algebra.shortest(self.solver.cofactor(form, form, subscripted(slot)))
        if quantity.role == "observation":
            spelt = self._spelt(increment)
            is_other_name = increment != self.solver.lettering.increment(slot)  # v = k1 says more than k1's formula
            self.formulas[f"{path}/residual"] = increment if is_other_name and size(spelt) > 4 else spelt
        start = self.expansion.start(slot)
        value = self._spelt(increment) if start == 0 else self.algebra.shortest(start + increment)
        self.formulas[f"{path}/value"] = value
        self.symbols[path] = self.solver.lettering.increment(slot)
        if quantity.role == "unknown" and slot.variable not in self.expansion.from_zero:
            self.symbols[path] = self._hat(slot)
        self._add(path, name, form, cofactor, quantity.error_unit)
        if quantity.role == "observation" and len(self.weights.partners(slot.variable)) == 1:
            share = (
                cofactor
                if size(cofactor) <= 8
                else self._estimated[name][1] * self.weights.ratio(quantity.error_unit, self.weights.unit) ** 2
            )
            self.formulas[f"{path}/redundancy"] = self.algebra.tidy(
                1 - share / self.weights.between(slot.variable, slot.variable, slot.key)
            )

    def _add_function(self, function: ModelFunction) -> None:
        name, solver = function.name, self.solver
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
            self.budgets[name] = self._budget(forms[best], function.error_unit)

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

    def _mixed(self, first: str, second: str) -> Formula:
        """The cofactor of two quantities, each in its error unit."""
        (left, _, left_unit), (right, _, right_unit) = self._estimated[first], self._estimated[second]
        cofactor = self.algebra.shortest(self.solver.cofactor(left, right, first, second))
        cofactor *= self.weights.ratio(self.weights.unit, left_unit) * self.weights.ratio(self.weights.unit, right_unit)
        return cofactor if size(cofactor) <= 4 else self.glossary.named(cofactor, "solution", f"Q_{first}_{second}")

    def _add_pairs(self) -> None:
        singles = [each.name for each in self.model.unknowns if each.table is None]
        singles += [each.name for each in self.model.functions if each.table is None and is_name(each.name)]
        known = [each for each in singles if each in self._estimated and self._estimated[each][1] != 0]
        for first, second in combinations(known, 2) if len(singles) <= _MOST_CORRELATED else ():
            product = self._estimated[first][1] * self._estimated[second][1]
            forms = [self._mixed(first, second) / _root(product), *self._correlation_of_two(first, second)]
            self.formulas[f"correlations/{first},{second}/value"] = min(forms, key=self.glossary.cost)
        for first, second in self.model.ellipses:
            if first in self._estimated and second in self._estimated and self.model.probability is None:
                self._add_ellipse(first, second)

    def _correlation_of_two(self, first: str, second: str) -> Iterator[Formula]:
        """Where they are the only unknowns, their correlation is −[pab]/√([paa][pbb])."""
        top = self.solver.top
        if (
            {slot.variable.name for slot in top.given.unknowns} == {first, second}
            and not top.bound
            and len(top.free) == 2
        ):
            a, b = top.free
            yield -top.gram(a, b) / _root(top.gram(a, a) * top.gram(b, b))

    def _add_ellipse(self, first: str, second: str) -> None:
        (_, along, unit), (_, across, other_unit) = self._estimated[first], self._estimated[second]
        scale = self.weights.ratio(other_unit, unit)
        across, mixed = across * scale**2, self._mixed(first, second) * scale
        if along == across and mixed == 0:
            return
        spread = self.glossary.named(sympy.sqrt((along - across) ** 2 + 4 * mixed**2), "solution", "W", f"W_{first}")
        path = f"ellipses/{first},{second}"
        self.formulas[f"{path}/major"] = self.unit_error * _root((along + across + spread) / 2)
        self.formulas[f"{path}/minor"] = self.unit_error * _root((along + across - spread) / 2)
        self.formulas[f"{path}/angle"] = (sympy.pi + sympy.atan2(-2 * mixed, across - along, evaluate=False)) / 2


def _root(formula: Formula) -> Formula:
    """SymPy would take numbers out from under the root, as in √2·√x/2."""
    return (
        sympy.sqrt(formula)
        if formula.is_Number and sympy.sqrt(formula).is_Rational
        else sympy.Pow(formula, sympy.S.Half, evaluate=False)
    )
