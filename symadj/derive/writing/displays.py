"""What a derivation shows beside its formulas: the systems in brackets, the reduced equations, and the way onward."""

from collections.abc import Iterator, Sequence

import sympy

from symadj.derive.algebra.notation import ONE, ZERO, Formula, GaussBracket, Key
from symadj.derive.expansion.cofactors import WeightFormulas
from symadj.derive.expansion.forms import CONSTANT, Slot
from symadj.derive.expansion.lettering import Lettering
from symadj.derive.parts import NormalSystem, Statement
from symadj.derive.solving.by_levels import LevelSolver
from symadj.derive.solving.closed_forms import Results
from symadj.derive.solving.level import FormulaLevel

_MOST_LETTERED = 40  # unknowns, beyond which the recipe says all that their normal equations would


def _square(weight: Sequence[Formula], letters: Sequence[Formula]) -> tuple[tuple[Formula, ...], ...]:
    places = range(len(letters))
    return tuple(
        tuple(GaussBracket(0, *weight, letters[min(i, j)], letters[max(i, j)]) for j in places) for i in places
    )


def systems(solver: LevelSolver) -> list[NormalSystem]:
    found, lettering, top = [], solver.lettering, solver.top
    if not lettering.unknowns:
        for table, level in [*solver.rows.items(), (None, top)]:
            places = [place for place, each in enumerate(solver.relations) if each.table == table]
            if places and len(places) == len(level.matrix) and (table is None or not solver.twins):
                found += _correlate_system(solver, level, places)
    elif top.given.unknowns:
        slots = sorted(top.given.unknowns, key=lambda slot: top.free.index(slot) if not top.bound else 0)
        weight, letters = top.given.normal_scheme.weight, [solver.letter(slot) for slot in slots]

        def entry(first: Slot, second: Slot) -> Formula:
            if top.bound or top.centring:
                first, second = (first, second) if second == CONSTANT else sorted((first, second), key=slots.index)
                total = top.gram(first, second) * (-1 if second == CONSTANT else 1)
                return top.given.normal_scheme.kept(
                    solver.algebra, total, [solver.letter(first), solver.letter(second)]
                )
            return top.entry(first, second)

        sign = 1 if lettering.measured else -1
        right = tuple(sign * GaussBracket(0, *weight, each, solver.letter(CONSTANT)) for each in letters)
        entries = tuple(tuple(entry(first, second) for second in slots) for first in slots)
        unknowns = tuple(map(lettering.increment, slots))
        found.append(
            NormalSystem(
                "normal", unknowns, _square(weight, letters), right, entries, tuple(entry(s, CONSTANT) for s in slots)
            )
        )
    return found


def _correlate_system(solver: LevelSolver, level: FormulaLevel, places: list[int]) -> list[NormalSystem]:
    rows = [row for row in level.random.regular if places[row] in solver.correlate_at]
    weight = solver.top.given.random_scheme.weight
    matrix = _square(weight, [solver.lettering.letter(places[row]) for row in rows])
    right = tuple(level.given.forms[row].get(CONSTANT, ZERO) for row in rows)
    entries = tuple(tuple(level.matrix[i][j] for j in rows) for i in rows)
    unknowns = tuple(solver.correlate_at[places[row]] for row in rows)
    return [NormalSystem("correlate", unknowns, matrix, right, entries, right)] if rows else []


def reductions(results: Results) -> list[Statement]:
    """The observation equations without their nuisance unknowns, and [pvv] in two parts."""
    solver, top = results.solver, results.solver.top
    nuisance = [row for row in top.normal.regular if top.free[row] in top.given.nuisance]
    if not results.parts_of_pvv or top.bound:
        return []
    names = ", ".join(top.free[row].variable.name for row in nuisance)
    wanted = [slot for slot in top.free if slot not in top.given.nuisance]
    found = []
    for relation, equation in zip(solver.relations, solver.lettering.equations, strict=True):
        if relation.observed and any(top.free[row] in relation.form for row in nuisance):
            label = solver.label(relation.observed.variable.name)
            own = {
                slot: sum(share * relation.form.get(each, ZERO) for each, share in top.direction(slot).items())
                for slot in top.free
            }
            shares = top.normal.reduced(list(own.values()), label, in_brackets=False)
            own[CONSTANT], lines, terms = equation.absolute, [], []
            for slot in (*wanted, CONSTANT):
                column = (
                    top.right_side(slot)
                    if slot == CONSTANT
                    else [row.get(top.free.index(slot), ZERO) for row in top.normal.upper]
                )
                reduced = own[slot] - top.normal.product(shares, column, nuisance)
                name = solver.glossary.known(reduced)
                if name is None:
                    name = _primed(solver.lettering, solver.letter(slot))
                lines += [(name, reduced)] * (name != reduced)
                terms.append(name * (-ONE if slot == CONSTANT else solver.lettering.increment(slot)))
            text = f"With {names} eliminated, '{relation.title}' becomes the reduced equation:"
            found.append(Statement(text, ((equation.correction, sympy.Add(*terms)), *lines)))
    first, second = results.parts_of_pvv
    parts = [(each, solver.glossary.entries[each].expression) for each in (first, second)]
    text = f"The sum of squares needs no value of {names}. {first} is its minimum with the other unknowns held at zero:"
    return [*found, Statement(text, ((solver.pvv_bracket, first + second), *parts))]


def restatements(solver: LevelSolver) -> Iterator[Statement]:
    """What has been done to the linear equations before they are solved."""
    if solver.differences:
        equations = tuple((solver.lettering.written(each.form), ZERO) for each in solver.differences)
        yield Statement("Each row's equation less that of the row before leaves the rows independent:", equations, True)
    if (members := solver.members) and members.home != members.table:
        text = f"Each row of '{members.table}' belongs to a row of '{members.home}'. Any other gets no correction."
        yield Statement(text)
    elif members:
        yield Statement("The rows with one key are a group, for which each equation holds once.", early=True)
    for each in solver.groups.values():
        names = ", ".join(slot.variable.name for slot in each.unknowns)
        yield Statement(f"The rows with one key in '{each.key}' are a group, which gives its own {names}.", early=True)


def _primed(lettering: Lettering, letter: Formula) -> Formula:
    lettering.glossary.latex[f"{letter}′"] = lettering.glossary.latex.get(letter.name, letter.name) + "'"
    return sympy.Symbol(f"{letter}′")


def way_onward(
    lettering: Lettering, weights: WeightFormulas, reason: str
) -> tuple[list[NormalSystem], list[Statement], list[Statement]]:
    """(systems, reductions, remarks) of a problem that has no closed form."""
    model, p = weights.model, weights.weight_letter
    full = any(map(model.has_weight_matrix, model.observations)) or model.correlations
    if not model.equations:
        recipe = "A function with gradient f has the cofactor fᵀQf."
    elif not model.unknowns:
        recipe = "Solve B·Q·Bᵀ·k + w = 0. Then v = Q·Bᵀ·k, and [pvv] = −[kw]."
    elif len(lettering.measured) + sum(_is_constraint(each.form) for each in lettering.given) < len(lettering.given):
        recipe = "With M = B·Q·Bᵀ solve AᵀM⁻¹A·x = −AᵀM⁻¹w. Then k = −M⁻¹(A·x + w), v = Q·Bᵀ·k, and Q_xx = (AᵀM⁻¹A)⁻¹."
    else:
        recipe = (
            "Solve AᵀPA·x = AᵀPl, with P = Q⁻¹."
            if full
            else (
                f"For each pair a, b of its coefficients a row adds {p}·a·b to the normal equations,"
                f" and {p}·a·l to their right side."
            )
        )
        recipe += " The constraints border the normal equations." * bool(lettering.others)
        recipe += " The cofactors of the unknowns are the inverse of that matrix, and [pvv] = lᵀPl − xᵀAᵀPl."
    remarks = [Statement(f"No closed form solves this in general, since {reason}. {recipe}")]
    if any(each.fixed for each in model.unknowns):
        remarks.append(Statement("The increment of an unknown in a fixed row is zero, and its term drops out."))
    if any(each.datum for each in model.unknowns):
        remarks.append(
            Statement("A rank defect is settled by the least sum of squared corrections to the datum's unknowns.")
        )
    return _lettered_system(lettering, weights), [] if full else _reduced_in_groups(lettering, p), remarks


def _is_constraint(form: dict[Slot, Formula]) -> bool:
    return all(slot.variable.role != "observation" for slot in form)


def _lettered_system(lettering: Lettering, weights: WeightFormulas) -> list[NormalSystem]:
    slots = lettering.unknowns
    if len(slots) > _MOST_LETTERED:
        return []
    if not slots or lettering.others or any(slot.variable.table and not isinstance(slot.key, Key) for slot in slots):
        return []
    weight, letters = [weights.weight_letter], [lettering.letter(slot) for slot in slots]
    right = tuple(GaussBracket(0, *weight, each, lettering.absolute_letters[True]) for each in letters)
    return [NormalSystem("normal", tuple(map(lettering.increment, slots)), _square(weight, letters), right)]


def _reduced_in_groups(lettering: Lettering, p: Formula) -> list[Statement]:
    """A nuisance unknown that a key picks, such as a set's orientation, is removed by its group's weighted means."""
    nuisance = {each.reference: each for each in lettering.glossary.model.unknowns if each.nuisance}
    found = []
    for relation, equation in zip(lettering.relations, lettering.equations, strict=True):
        slots = [slot for slot in relation.form if slot.variable in nuisance]
        if len(slots) != 1 or not relation.observed or slots[0].key is None or slots[0].reach != "here":
            continue
        (slot,) = slots
        if sum(other.variable == slot.variable for each in lettering.relations for other in each.form) > 1:
            continue
        own = [] if abs(relation.form[slot]) == 1 else [lettering.letter(slot)]
        others = [each.letter for each in equation.terms if each.variable != slot.variable]
        l, share = equation.absolute_letter, sympy.Mul(*own) / GaussBracket(0, p, *own, *own)
        lines = [(_primed(lettering, x), x - share * GaussBracket(0, p, *own, x)) for x in (*others[:1], l)]
        unless = " that is not fixed" * bool(nuisance[slot.variable].fixed)
        column = (
            f"the column {others[0]} of every other unknown (zero in rows that do not read it) and " if others else ""
        )
        text = f"In each group of rows of '{relation.title}' with one {slot.variable.name}{unless}, reduce {column}{l}:"
        found.append(Statement(text, tuple(lines)))
        first = GaussBracket(0, p, l, l) - GaussBracket(0, p, *own, l) ** 2 / GaussBracket(0, p, *own, *own)
        text = (
            f"Then [pvv] = I + II needs no value of {slot.variable.name}. II = −L₁²/B₁₁ − (L₂·1)²/(B₂₂·1) − … over the"
            " reduced normal equations B·x = L. I adds up [pll] of the other equations, and for each group:"
        )
        found.append(Statement(text, ((GaussBracket(0, p, lines[-1][0], lines[-1][0]), first),)))
    return found
