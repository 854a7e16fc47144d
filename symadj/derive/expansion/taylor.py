"""Taylor's expansion of every equation, about the point that gives the shortest formulas."""

from dataclasses import dataclass

import sympy

from symadj.declare.language.expression import Expr, Reference, node, references, walk
from symadj.declare.language.functions import MARKS
from symadj.declare.model.checked import Equation, Model
from symadj.derive.algebra.brackets import BracketAlgebra, NoClosedFormError
from symadj.derive.algebra.effort import extent, spend
from symadj.derive.algebra.notation import ONE, ZERO, Formula, Key, wrap
from symadj.derive.expansion.differential import Differentiator, ExpansionPoint, factors_of
from symadj.derive.expansion.forms import CONSTANT, Form, Slot, cell, combined, grouped_slots
from symadj.derive.expansion.turns import Trial, Turns
from symadj.derive.expansion.unroll import RowKeys
from symadj.derive.writing.glossary import Glossary
from symadj.linearize.kinds import explicit_sides, misclosure
from symadj.runtime.errors import NoSolutionError


@dataclass(frozen=True)
class Relation:
    """`form = 0`, once or in each row of `table`. In an observation equation, `observed` has the coefficient -1."""

    title: str
    equation: Equation | None
    table: str | None
    form: Form
    observed: Slot | None = None
    logarithmic: bool = False


@dataclass(frozen=True)
class ExactSolution:
    """The names of the adjusted `unknowns`, and of the `observations` where their coefficients hold those."""

    unknowns: dict[Reference, Formula]
    observations: dict[Reference, Formula]
    pvv: Formula | None  # where the solution brings a form of its own
    method: str
    assumptions: tuple[str, ...]


def roots_of(model: Model) -> list[Expr]:
    sides = [side for each in model.equations for side in (each.left, each.right)]
    errors = [error for each in model.observations for error in (each.sigma, each.weight) if error]
    return [*sides, *(node("neg", each.expression) for each in model.functions), *errors]


def is_constant(glossary: Glossary, form: Form) -> bool:
    """Whether the coefficients are free of observations and unknowns."""
    return not any(glossary.varies(part) for slot, coefficient in form.items() for part in (coefficient, slot.inner))


def under_kinks(*roots: Expr) -> list[Reference]:
    """What is read where a constant derivative does not mean a linear function."""
    kinks = (each for each in walk(roots) if each.op in ("wrap", "sign", "min", "max"))
    return references(*kinks) + in_conditions(*roots)


def in_conditions(*roots: Expr) -> list[Reference]:
    """The observations and unknowns that where() compares."""
    compared = references(*(side for each in walk(roots) if each.op in MARKS for side in each.args[:2]))
    return [each for each in compared if each.role in ("observation", "unknown")]


def check_defined(glossary: Glossary, subject: str, *formulas: Formula) -> None:
    """Refuse a division by zero, or the root of a negative number, that no values could mend."""
    behind = [
        glossary.entries[name].expression
        for each in formulas
        for name in glossary.reach(each)
        if name in glossary.entries
    ]
    spend(sum(map(extent, (*formulas, *behind))))
    if any(each.has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo, sympy.I) for each in (*formulas, *behind)):
        raise NoSolutionError(f"{subject} is undefined for all values. Correct it.", "undefined")


def gathered(algebra: BracketAlgebra, form: Form) -> Form:
    """With all sums of one increment as one sum, and every coefficient in its names."""
    parts: list[tuple[Formula, Form]] = []
    inner: Form = {}
    for slot, coefficient in form.items():
        if slot.reach == "sum" and not algebra.glossary.per_row(coefficient):
            plain = slot._replace(inner=ONE)
            inner[plain] = inner.get(plain, ZERO) + coefficient * slot.inner
        else:
            parts.append((coefficient, {slot: ONE}))

    def neat(formula: Formula) -> Formula:
        return algebra.tidy(algebra.glossary.abbreviated(formula))

    parts += [(ONE, {slot._replace(inner=neat(total)): ONE}) for slot, total in inner.items() if total != 0]
    return {slot: neat(coefficient) for slot, coefficient in combined(*parts).items()}


class Expansion:
    """An unknown that enters linearly is expanded about zero, so that its approximate value drops out.

    Where there is an `exact` solution, all are expanded about that.
    """

    def __init__(
        self, model: Model, rows: RowKeys, algebra: BracketAlgebra, exact: ExactSolution | None = None
    ) -> None:
        self.model, self.rows, self.algebra, self.exact = model, rows, algebra, exact
        self.trial = Trial(rows)
        self.assumptions: list[str] = []
        self.starts: dict[tuple[Reference, Formula | None], Formula] = {}
        self.from_zero: set[Reference] = set()
        scratch = BracketAlgebra(model, {}, algebra.lengths)
        survey = Differentiator(scratch, ExpansionPoint(is_fixed=self.is_fixed), roots_of(model))
        forms = {each: survey.form(misclosure(each)) for each in model.equations}
        self.linear = all(is_constant(scratch.glossary, each) for each in forms.values())
        self.linear &= not in_conditions(*map(misclosure, forms))
        self._check_all_sought(forms)
        self.turns = self._turns(forms)
        if exact:
            self.starts = {(reference, None): value for reference, value in exact.unknowns.items()}
            self.assumptions += exact.assumptions
        else:
            self.from_zero = self._entering_linearly(scratch.glossary, forms)
        if self.turns.whole is None:
            self._seed_angles(forms)
        self.at_start = self._differentiator()
        self.for_slopes = self._differentiator(exact.observations) if exact and exact.observations else self.at_start
        self.relations = [self._relation(each) for each in model.equations]

    def _check_all_sought(self, forms: dict[Equation, Form]) -> None:
        used = {slot.variable for form in forms.values() for slot in form}
        for each in self.model.unknowns:
            if each.table is None and each.reference not in used and not each.datum:
                raise NoSolutionError(f"{each.name} is undetermined: no equation depends on it. Use it, or remove it.")

    def _differentiator(self, adjusted: dict[Reference, Formula] | None = None) -> Differentiator:
        def value(reference: Reference, key: Formula | None) -> Formula | None:
            return adjusted[reference] if adjusted and reference in adjusted else self._start(reference, key)

        return Differentiator(
            self.algebra, ExpansionPoint(value, self.is_fixed, bool(self.exact)), roots_of(self.model)
        )

    def is_fixed(self, reference: Reference, key: Formula | None) -> bool:
        try:
            return isinstance(key, Key) and self.rows.is_selected(self.model.quantity(reference), "fixed", key.text)
        except NoClosedFormError:
            return False

    def _start(self, reference: Reference, key: Formula | None) -> Formula | None:
        if reference in self.from_zero and not self.is_fixed(reference, key):
            return ZERO
        return self.starts.get((reference, key))

    def start(self, slot: Slot) -> Formula:
        """The value that the slot's increment is added to."""
        moved = self._start(slot.variable, slot.key)
        return cell(slot.variable, slot.key) if moved is None else moved

    def _turns(self, forms: dict[Equation, Form]) -> Turns:
        periodic = [each for each in forms if each.periodic]
        if not periodic:
            return Turns({}, {})
        turns = self.trial.turns(periodic)
        by_column = any(not isinstance(slot.key, Key | None) for each in periodic for slot in forms[each])
        inverse = any(each.op == "atan2" for each in walk(map(misclosure, periodic)))
        if by_column or inverse or not self.linear or turns.whole is None:
            if by_column:
                self.assumptions.append("Each unknown angle is given an approximate value, well within half a turn.")
            return Turns(turns.seeds, None)
        self.assumptions.append("The angles are counted so that each equation holds as shown, with no further turns.")
        return turns

    def _entering_linearly(self, glossary: Glossary, forms: dict[Equation, Form]) -> set[Reference]:
        barred = set(under_kinks(*map(misclosure, forms)))
        groups = grouped_slots(self.model, ((each.table, form) for each, form in forms.items()))
        grouped = {slot for each in groups.values() for slot in each}
        if any(not (slot in grouped or isinstance(slot.key, Key | None)) for form in forms.values() for slot in form):
            grouped = set()  # a network's unknowns all keep their approximate values
        for equation, form in forms.items():
            for slot, coefficient in form.items():
                is_plain = slot in grouped or (slot.reach == "here" and isinstance(slot.key, Key | None))
                may_be_fixed = slot.key is None and self.model.quantity(slot.variable).fixed
                wrapped = equation.periodic and self.turns.whole is None
                if not is_plain or may_be_fixed or wrapped or glossary.varies(coefficient):
                    barred.add(slot.variable)
        used = {slot.variable for form in forms.values() for slot in form}
        return {each for each in used - barred if each.role == "unknown"}

    def _seed_angles(self, forms: dict[Equation, Form]) -> None:
        """Start each angle that has no value from its first equation: over a table, from the mean direction."""
        for (reference, text), equation in self.turns.seeds.items():
            key = None if text is None else Key(text)
            slope = forms[equation].get(Slot(reference, key), ZERO)
            if abs(slope) != 1:
                continue
            self.starts[reference, key] = ZERO
            rest = self._differentiator().value(misclosure(equation))
            start = -slope * rest
            if equation.table is not None and (reference.table is None or key is not None):
                start = self.algebra.glossary.named(start, "linearization", f"{reference.name}_row")
                start = sympy.atan2(
                    *(self.algebra.total(each(start), equation.table) for each in (sympy.sin, sympy.cos))
                )
            name = f"{reference.name}_{text}_0" if text else f"{reference.name}_0"
            self.starts[reference, key] = self.algebra.glossary.named(start, "linearization", name)
            self.assumptions.append(f"The value of {reference.name} is given up to whole turns.")

    def _relation(self, equation: Equation) -> Relation:
        at_start, sides = self.at_start, explicit_sides(equation)
        logarithmic = self._is_side_condition(equation)
        if logarithmic:
            ratio = node("div", equation.left, equation.right)
            form, absolute = at_start.relative_form(ratio), sympy.log(at_start.value(ratio))
        else:
            difference = misclosure(equation)
            form, absolute = self.for_slopes.form(difference), at_start.value(difference)
        form = gathered(self.algebra, form)
        absolute = self.algebra.glossary.abbreviated(absolute)
        if self.exact and all(slot.variable.role == "unknown" for slot in form):
            absolute = ZERO  # the solution meets its constraints
        if equation.periodic:
            whole = self.turns.whole
            absolute = -wrap(-absolute) if whole is None else absolute - 2 * sympy.pi * whole[equation]
        check_defined(self.algebra.glossary, f"equation '{equation.title}'", absolute, *form.values())
        observed = next(iter(at_start.form(sides[0]))) if sides and self.model.unknowns else None
        return Relation(equation.title, equation, equation.table, {**form, CONSTANT: absolute}, observed, logarithmic)

    def _is_side_condition(self, equation: Equation) -> bool:
        """Products on both sides, with the sines of two or more observed angles, and no unknown."""
        if equation.periodic or any(each.role == "unknown" for each in references(equation.left, equation.right)):
            return False
        factors = [each for each, _ in factors_of(node("div", equation.left, equation.right))]
        moving = [each for each in factors if self.at_start.form(each)]
        if any(self.at_start.value(each) == 0 for each in factors) or sum(each.op == "sin" for each in moving) < 2:
            return False
        return all(each.op in ("sin", "cos", "tan", "quantity", "at") for each in moving)
