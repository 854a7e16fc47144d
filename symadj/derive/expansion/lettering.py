"""Give the linear equations their letters: a, b, c for coefficients, l and w for absolute terms, v and dx."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import sympy

from symadj.declare.language.expression import Reference
from symadj.derive.algebra.brackets import BracketAlgebra
from symadj.derive.algebra.effort import spend
from symadj.derive.algebra.notation import ONE, Bracket, ByKey, Formula, Key, KeySum
from symadj.derive.algebra.size import size
from symadj.derive.expansion.forms import CONSTANT, Form, Slot
from symadj.derive.expansion.taylor import Relation
from symadj.derive.parts import LinearEquation, LinearTerm
from symadj.derive.writing.glossary import typeset

_ALPHABET = "abcdefghjrstuABCDEFGHJRSTU"  # without the letters that mean something else


def subscripted(slot: Slot) -> str:
    return f"{slot.variable.name}_{slot.key.text}" if isinstance(slot.key, Key) else slot.variable.name


class Lettering:
    """Unknowns have a letter each, and so has each equation that is not an observation equation."""

    is_shown = True  # and so a bracket of its letters means something to the reader

    def __init__(
        self, algebra: BracketAlgebra, relations: Sequence[Relation], from_zero: Collection[Reference]
    ) -> None:
        self.algebra, self.glossary, self.from_zero = algebra, algebra.glossary, from_zero
        self.given = relations
        self._increments: dict[tuple[Reference, Formula | None], Formula] = {}
        self._letters: dict[Slot | int, Formula] = {}
        self._used: set[str] = set()
        self.unknowns = self._ordered_unknowns()
        declared = {each.reference for each in self.glossary.model.unknowns if each.nuisance}
        self.nuisance = [slot for slot in self.unknowns if slot.variable in declared]
        for slot in self.unknowns:
            self.letter(slot)
        self.measured = [place for place, each in enumerate(relations) if each.observed]
        self.others = [place for place, each in enumerate(relations) if not each.observed]
        self.absolute_letters = {True: self._absolute_letter("l", True), False: self._absolute_letter("w", False)}
        lettered = [self._lettered(place, each) for place, each in enumerate(relations)]
        self.relations = [relation for relation, _ in lettered]
        self.equations = tuple(equation for _, equation in lettered)

    def _ordered_unknowns(self) -> list[Slot]:
        declared = {each.reference: each for each in self.glossary.model.unknowns}
        order = {reference: place for place, reference in enumerate(declared)}
        slots = dict.fromkeys(slot for each in self.given for slot in each.form if slot.variable.role == "unknown")

        def place(slot: Slot) -> tuple[bool, int]:
            is_nuisance = slot.variable in declared and declared[slot.variable].nuisance
            return not is_nuisance, order.get(slot.variable, len(order))

        return sorted(slots, key=place)

    def _absolute_letter(self, letter: str, observed: bool) -> Formula:
        absolutes = [each.form[CONSTANT] for each in self.given if bool(each.observed) == observed]
        if not absolutes or all(each == -sympy.Symbol(letter) for each in absolutes):
            return sympy.Symbol(letter)
        return self.glossary.fresh(letter, letter.upper(), "f" if observed else "u")

    def letter(self, subject: Slot | int) -> Formula:
        """Of an unknown, or of the equation at this place."""
        if subject not in self._letters:
            coefficients = {
                each.form[subject] for each in self.given if isinstance(subject, Slot) and subject in each.form
            }
            own = [each.name for each in coefficients if each.is_Symbol and len(each.name) == len(coefficients) == 1]
            if own and own[0] not in self._used and own[0] in _ALPHABET[:8]:
                self._letters[subject] = sympy.Symbol(own[0])
            else:
                self._letters[subject] = self.glossary.fresh(*_ALPHABET)
            self._used.add(self._letters[subject].name)
        return self._letters[subject]

    def increment(self, slot: Slot) -> Formula:
        """v, dx, or the adjusted value of an unknown that starts from zero."""
        variable, key = slot.variable, slot.key if isinstance(slot.key, Key) else None
        if (variable, key) not in self._increments:
            name = subscripted(slot)
            if variable.role == "observation":
                alone = len(self.glossary.model.observations) == 1
                short = [f"v_{key.text}" if key else "v"] if alone else []
                symbol = self.glossary.fresh(*short, f"v_{name}")
            elif variable in self.from_zero:
                symbol = self.glossary.hat(name)
            else:
                symbol = self.glossary.fresh(f"d{name}", f"delta_{name}", latex=rf"\delta {typeset(name)}")
            self._increments[variable, key] = symbol
        symbol = self._increments[variable, key]
        return symbol if slot.key is key else ByKey(symbol, variable.table, slot.key)

    def written(self, form: Form) -> Formula:
        """In the symbols of the increments, for display."""

        def increment(slot: Slot) -> Formula:
            own = ONE if slot == CONSTANT else self.increment(slot)
            return Bracket(slot.inner * own, slot.table) if slot.reach == "sum" else own

        return sympy.Add(*(coefficient * increment(slot) for slot, coefficient in form.items()))

    def term(self, slot: Slot, letter: Formula, coefficient: Formula) -> LinearTerm:
        if slot.reach == "other":
            own = {sympy.Symbol(f"δ{slot.variable.name}"): self.increment(Slot(slot.variable))}
            return LinearTerm(slot.variable, slot.inner.xreplace(own), letter, coefficient, reach="other")
        if slot.reach == "key":
            sign = -1 if slot.inner.could_extract_minus_sign() else 1
            increment = KeySum(sign * slot.inner * self.increment(slot), slot.table, *slot.match)
            return LinearTerm(slot.variable, increment, letter, sign * coefficient, reach="other")
        if slot.reach == "here":
            return LinearTerm(slot.variable, self.increment(slot), letter, coefficient, slot.key)
        return LinearTerm(
            slot.variable, self.increment(slot), letter, slot.inner, slot.key, slot.reach, slot.table, coefficient
        )

    def _named(self, formula: Formula, letter: Formula, suffix: str) -> Formula:
        known = self.glossary.known(formula)
        if known is not None:
            return known
        if not suffix and letter not in self.glossary.entries and letter.name not in self.glossary.users:
            return self.glossary.define(letter, formula, "linearization")
        joint = "" if suffix.isdigit() and letter.name.isalpha() else "_"
        return self.glossary.named(formula, "linearization", f"{letter}{joint}{suffix}" if suffix else letter.name)

    def _coefficient(self, formula: Formula, letter: Formula, suffix: str) -> Formula:
        """A product of constants stays as it is, so that it can cancel against the weight."""
        rest = formula.as_coeff_Mul()[1]
        is_product = not any(each.is_Add or (each.is_Pow and each.base.is_Add) for each in sympy.Mul.make_args(rest))
        if not size(rest) or (is_product and size(rest) <= 3 and not self.glossary.varies(rest)):
            return formula
        return self._named(formula, letter, suffix)

    def _suffix(self, place: int) -> str:
        relation = self.given[place]
        peers = self.measured if relation.observed else self.others
        if len(peers) == 1:
            return ""
        return subscripted(relation.observed) if relation.observed else str(peers.index(place) + 1)

    def _lettered(self, place: int, relation: Relation) -> tuple[Relation, LinearEquation]:
        suffix, observed = self._suffix(place), relation.observed
        slots = [slot for slot in self.unknowns if slot in relation.form]
        measured = [slot for slot in relation.form if slot.variable.role == "observation" and slot != observed]
        declared = [each.reference for each in self.glossary.model.observations]
        measured.sort(key=lambda slot: declared.index(slot.variable))
        spend(40 * len(relation.form) + (len(declared) * (1 + len(measured)) + len(self.unknowns)) / 100)
        form: Form = {observed: -ONE} if observed else {}
        terms = []
        for slot in (*measured, *slots):
            if slot in slots:
                letter, own = self.letter(slot), suffix or "w" * (not observed and bool(self.measured))
            else:
                letter, own = self.letter(place), subscripted(slot) if len(measured) > 1 else ""
            coefficient = self._coefficient(relation.form[slot], letter, own)
            if slot.reach in ("sum", "cumsum", "key"):
                slot = slot._replace(inner=self._coefficient(slot.inner, letter, own))
            form[slot] = coefficient
            terms.append(self.term(slot, letter, coefficient))
        sign, letter = -1 if observed else 1, self.absolute_letters[bool(observed)]
        absolute = self.algebra.tidy(sign * relation.form[CONSTANT])
        is_short = (
            size(absolute) <= 1 and relation.table is None and observed and not self.glossary.varies(sum(form.values()))
        )
        absolute = absolute if is_short else self._named(absolute, letter, suffix)
        form[CONSTANT] = sign * absolute
        correction, variable = (self.increment(observed), observed.variable) if observed else (None, None)
        equation = LinearEquation(
            relation.title,
            relation.equation,
            relation.table,
            tuple(terms),
            letter,
            absolute,
            correction,
            variable,
            relation.logarithmic,
        )
        return replace(relation, form=form), equation
