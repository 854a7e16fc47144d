"""From linear observation equations to conditions, and back."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from symadj.declare.language.expression import Reference
from symadj.derive.algebra.brackets import BracketAlgebra, NoClosedFormError
from symadj.derive.algebra.notation import ONE, ZERO, Key
from symadj.derive.expansion.forms import CONSTANT, Form, Slot, cell, combined, is_in_row
from symadj.derive.expansion.lettering import subscripted
from symadj.derive.expansion.taylor import Relation
from symadj.derive.solving.elimination import solved_for, substituted

ROUTES = ("conditions", "observation-equations")


@dataclass(frozen=True)
class Route:
    """`known` gives each eliminated unknown in the corrections. `made` gives what each new unknown is."""

    relations: Sequence[Relation]
    known: dict[Slot, Form] = field(default_factory=dict)
    made: dict[Reference, Slot] = field(default_factory=dict)


def _groups(relations: Sequence[Relation]) -> dict[str | None, list[Form]]:
    """The forms by table. Groups must share no variable, so that each can be turned round on its own."""
    groups: dict[str | None, list[Form]] = {}
    for each in relations:
        groups.setdefault(each.table, []).append(each.form)
    for table, forms in groups.items():
        for slot in (slot for form in forms for slot in form if slot != CONSTANT):
            single = slot.reach == "here" and (slot.variable.table is None or isinstance(slot.key, Key))
            if not (is_in_row(slot) if table else single and (slot.key is None or slot.variable.table not in groups)):
                raise NoClosedFormError(f"{slot.variable.name} ties rows together")
    return groups


def _slots(forms: Sequence[Form], role: str) -> list[Slot]:
    return list(dict.fromkeys(slot for form in forms for slot in form if slot.variable.role == role))


def to_conditions(algebra: BracketAlgebra, relations: Sequence[Relation]) -> Route:
    conditions: list[Relation] = []
    known: dict[Slot, Form] = {}
    for table, forms in _groups(relations).items():
        solved, left = solved_for(algebra, forms, _slots(forms, "unknown"))
        known |= solved
        for form in _sparsest(algebra, [each for each in left if each]):
            leading = next((coefficient for slot, coefficient in form.items() if slot != CONSTANT), ONE)
            form = combined((-ONE if leading.could_extract_minus_sign() else ONE, form))
            conditions.append(Relation(f"condition {len(conditions) + 1}", None, table, {CONSTANT: ZERO} | form))
    return Route(conditions, known)


def _sparsest(algebra: BracketAlgebra, forms: list[Form]) -> list[Form]:
    """Combine conditions in pairs for as long as one gets shorter. In a levelling net that leaves short loops."""

    def length(form: Form) -> int:
        return len(form.keys() - {CONSTANT})

    for _ in range(len(forms)):
        before = sum(map(length, forms))
        for i, j in ((i, j) for i in range(len(forms)) for j in range(len(forms)) if i != j):
            shared = [slot for slot in forms[i] if slot in forms[j] and slot != CONSTANT]
            if 2 * len(shared) > length(forms[j]):
                ratios = dict.fromkeys(-forms[i][slot] / forms[j][slot] for slot in shared)
                tries = [substituted(algebra, combined((ONE, forms[i]), (ratio, forms[j])), {}) for ratio in ratios]
                forms[i] = min([forms[i], *(each for each in tries if length(each))], key=length)
        if sum(map(length, forms)) == before:
            break
    return sorted(forms, key=length)


def to_observation_equations(algebra: BracketAlgebra, relations: Sequence[Relation]) -> Route:
    """Each condition is solved for one correction. The other observations' adjusted values become unknowns."""
    equations: list[Relation] = []
    made: dict[Reference, Slot] = {}
    for table, forms in _groups(relations).items():
        observed = _slots(forms, "observation")
        solved, left = solved_for(algebra, forms, observed[::-1])
        free = {}
        for slot in (each for each in observed if each not in solved):
            name = algebra.glossary.fresh(*"xyz", "X", "Y", "Z").name if len(observed) - len(solved) <= 3 else ""
            unknown = Reference(name or algebra.glossary.fresh(f"x_{subscripted(slot)}").name, table, "unknown")
            made[unknown] = slot
            free[slot] = {Slot(unknown): ONE, CONSTANT: -cell(slot.variable, slot.key)}
        for slot in observed:
            form = {CONSTANT: ZERO} | substituted(algebra, solved.get(slot, {slot: ONE}), free) | {slot: -ONE}
            equations.append(Relation(subscripted(slot), None, table, form, slot))
        for form in filter(None, left):
            equations.append(Relation(f"constraint {len(equations) + 1}", None, table, {CONSTANT: ZERO} | form))
    return Route(equations, made=made)
