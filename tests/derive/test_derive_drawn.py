"""Problems drawn at random are derived without a crash, and what is printed of them is right."""

import itertools
import random
import re

import pytest
from support.derive_oracle import STEP, Adjustment, Values, differences, mp, opened, pasted_values
from support.drawn_equations import drawn_problem
from support.page_reader import PageReader

from symadj.declare.language.expression import ROW_CHANGES, references, walk
from symadj.derive.derivation import derive_formulas
from symadj.derive.outline.page import outline
from symadj.formulas import Formulas


@pytest.mark.parametrize("seed", range(20))
def test_a_drawn_problem_is_derived(seed):
    keys = drawn_problem(seed)
    derivation = derive_formulas(*opened(keys)[:2])
    formulas = Formulas(derivation)
    assert formulas.text(full=True) and formulas._repr_markdown_()
    lines = formulas.text().splitlines()
    assert len(lines) < 70 and max(map(len, lines)) <= 120
    assert {*keys["unknowns"], *keys["definitions"]} <= set(re.findall(r"\w+", " ".join(lines)))
    found = pasted_values(keys, formulas.to_dict())
    if derivation.exact:  # the iteration must stay there
        for name, unknown in keys["unknowns"].items():
            unknown["value"] = float(found[f"unknowns/{name}/value"])
    adjustment = Adjustment(*opened(keys)[:2], steps=12 if derivation.exact else 1)
    assert not differences(found, adjustment.results, tolerance=1e-12)


def is_within_rows(seed):
    model = opened(drawn_problem(seed))[0]
    sides = [side for each in model.equations for side in (each.left, each.right)]
    return not any(each.op in ROW_CHANGES for each in walk([*sides, *(f.expression for f in model.functions)]))


@pytest.mark.parametrize("start", range(0, 6000, 100))
def test_the_outline_s_derivatives_are_the_differences(start):
    seed = next(filter(is_within_rows, itertools.count(start)))
    model, data, _ = opened(drawn_problem(seed))
    values, generator = Values(model, data), random.Random(seed)
    cells = {each.name: (each.reference, each.table and "P") for each in model.quantities if each.role != "key"}
    given = {name: values.given(*cell) for name, cell in cells.items()}
    changes = {each.name: mp.mpf(generator.uniform(-1, 1)) for each in [*model.observations, *model.unknowns]}
    moved = {cells[name]: given[name] + STEP * change for name, change in changes.items()}

    def change_and_value(expr):
        value = values.at({})(expr, "P")
        return float((values.at(moved)(expr, "P") - value) / STEP), float(value)

    sections = outline(model)
    page = PageReader(sections, given, changes)
    assert (page.differential("F"), page.known["F"]) == pytest.approx(change_and_value(model.functions[0].expression))
    read = references(*(each.left for each in model.equations))
    is_alone = sum(" holds the corrections" in line for line in page.lines) == 0
    observed = [each.name for each in model.observations if not is_alone or each.reference in read]
    found = list(page.linear_equations(observed, [each.name for each in model.unknowns]))
    assert len(found) == len(model.equations)
    is_from_zero = any(title.startswith("Linear equations, for") and "= [" in title for title, _ in sections)
    for equation in model.equations:
        change, value = change_and_value(equation.left - equation.right)
        assert any(
            sign * own_change == pytest.approx(change) and (is_from_zero or sign * own_value == pytest.approx(value))
            for own_change, own_value in found
            for sign in (1, -1)
        )
