"""The textbook's equations for conditions that sum by key: each correction from the correlates, and those from w."""

from collections import defaultdict

import sympy

from symadj.declare.language.expression import Reference
from symadj.derive.algebra.brackets import NoClosedFormError
from symadj.derive.algebra.notation import ZERO, Formula, GaussBracket, key_of_other_table
from symadj.derive.expansion.cofactors import WeightFormulas
from symadj.derive.expansion.forms import CONSTANT, Slot, is_by_column
from symadj.derive.expansion.keyed_forms import is_of_own_group, names_groups, over_rows
from symadj.derive.expansion.lettering import Lettering
from symadj.derive.expansion.taylor import Relation
from symadj.derive.parts import Statement


def correlate_equations(lettering: Lettering, weights: WeightFormulas) -> list[Statement]:
    """None unless the problem is one of conditions on uncorrelated observations, some of them summed by key."""
    model = weights.model
    is_keyed = any(slot.reach == "key" for each in lettering.relations for slot in each.form)
    try:
        return (
            _Conditions(lettering, weights).statements()
            if is_keyed and not (model.unknowns or model.correlations)
            else []
        )
    except NoClosedFormError:
        return []


class _Conditions:
    def __init__(self, lettering: Lettering, weights: WeightFormulas) -> None:
        self.lettering, self.weights, self.algebra = lettering, weights, lettering.algebra
        self.relations, self.model, glossary = lettering.relations, weights.model, lettering.glossary
        self.correlates = []
        self.uses: dict[Reference, list[tuple[Relation, Slot, Formula]]] = defaultdict(list)  # with its multiple of k
        for place, relation in enumerate(self.relations, 1):
            k = glossary.fresh(f"k{place}" if len(self.relations) > 1 else "k", f"K{place}")
            glossary.declare(Reference(k.name, relation.table, "unknown"))
            self.correlates.append(k)
            for slot in (each for each in relation.form if each != CONSTANT):
                if slot.reach == "key" and not names_groups(self.model, relation.equation, slot):
                    raise NoClosedFormError
                self.uses[slot.variable].append((relation, slot, relation.form[slot] * k))

    def statements(self) -> list[Statement]:
        corrections = tuple(
            (self.lettering.increment(Slot(each)), self._q(each) * sympy.Add(*(self._share(*use) for use in uses)))
            for each, uses in self.uses.items()
        )
        names = ", ".join(map(str, self.correlates))
        is_open = any(slot.reach == "key" for uses in self.uses.values() for _, slot, _ in uses)
        text = f"Each condition has a correlate {names}" + ", which is 0 for a key that has no condition" * is_open
        found = [Statement(f"{text}. The corrections are", corrections)]
        if all(slot.key is None for uses in self.uses.values() for _, slot, _ in uses):
            normal = tuple((self._normal(*each), ZERO) for each in zip(self.relations, self.correlates, strict=True))
            found.append(Statement("Put into the conditions, they give one equation for each correlate:", normal))
        else:
            found.append(Statement("Put into the conditions, they give one linear equation for each correlate."))
        products = GaussBracket(0, sympy.Symbol("k"), self.lettering.absolute_letters[False])
        text = "With r independent conditions m0 = √([pvv]/r), where"
        return [*found, Statement(text, ((GaussBracket(0, *sympy.symbols("p v v")), -products),))]

    def _q(self, observation: Reference) -> Formula:
        return self.weights.between(observation, observation)

    def _share(self, relation: Relation, slot: Slot, multiple: Formula) -> Formula:
        """The sum of coefficient times correlate over the relation's rows, as the observation's own row sees it."""
        table = slot.variable.table
        if slot.reach == "here" and slot.key is None:
            return multiple if table or not relation.table else self.algebra.total(multiple, relation.table)
        if slot.reach == "sum" and slot.key is None and not relation.table:
            return slot.inner * multiple
        if slot.reach != "key":
            raise NoClosedFormError
        if not is_of_own_group(slot):
            multiple = self.algebra.at(multiple, str(relation.table), slot.match[0])
        if slot.key is None:
            return slot.inner * multiple
        if not (is_by_column(slot) and (key := self.model.table(str(table)).key)):
            raise NoClosedFormError
        return self.algebra.by_key(slot.inner * multiple, str(slot.table), slot.key, key_of_other_table(key))

    def _normal(self, relation: Relation, k: Formula) -> Formula:
        """What multiplies the condition's own correlate is written once."""
        terms = []
        for slot, coefficient in ((slot, c) for slot, c in relation.form.items() if slot != CONSTANT):
            for use in self.uses[slot.variable]:
                other, own, multiple = use
                if slot.reach == own.reach == "key" and (slot.match, relation.table) == (own.match, other.table):
                    term = over_rows(self.algebra, slot, self._q(slot.variable) * slot.inner * own.inner) * multiple
                elif slot.reach == "here":
                    term = self._q(slot.variable) * self._share(*use)
                else:
                    term = over_rows(self.algebra, slot, self._q(slot.variable) * slot.inner * self._share(*use))
                terms.append(coefficient * term)
        own_terms = [each for each in terms if k in sympy.Mul.make_args(each)]
        diagonal = sympy.Add(*(each / k for each in own_terms))
        return diagonal * k + sympy.Add(*(each for each in terms if each not in own_terms)) + relation.form[CONSTANT]
