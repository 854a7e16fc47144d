"""Each textbook formula comes out equal in value for any n, in at most 1.5 times as many operations plus 4."""

import json
import random
import re
import tomllib
from pathlib import Path

import pytest
from support.derive_oracle import Adjustment, differences, opened, pasted_values, too_long, with_numbers

from symadj.derive.derivation import derive, derive_formulas
from symadj.formulas import Formulas

FOLDER = Path(__file__).parent / "textbook_formulas"
CASES = {
    name: (tomllib.loads((FOLDER / f"{name}.toml").read_text()), json.loads(path.read_text()))
    for path in sorted(FOLDER.glob("*.formulas.json"))
    if (name := path.name.removesuffix(".formulas.json"))
}
CASES |= {
    name: (tomllib.loads(case["problem"]), {"definitions": {}} | case)
    for name, case in tomllib.loads((FOLDER / "further.toml").read_text()).items()
}
HARDER = tomllib.loads((FOLDER / "harder.toml").read_text())


@pytest.mark.parametrize("name", CASES)
def test_formulas_are_the_textbook_s(name):
    keys, textbook = CASES[name]
    model, data, _ = opened(keys)
    derived = Formulas(derive(model, data)).to_dict()
    derived["formulas"] = {path: derived["formulas"][path] for path in textbook["formulas"]}
    for rows in (7, 8, 13):
        drawn = with_numbers(keys, rows, random.Random(rows))
        assert not differences(pasted_values(drawn, derived), pasted_values(drawn, textbook), tolerance=1e-60)
    assert not too_long(derived, textbook)


@pytest.mark.parametrize("name", HARDER)
def test_harder_formulas_are_the_textbook_s_and_the_converged_adjustment_s(name):
    textbook = {"definitions": {}} | HARDER[name]
    keys = tomllib.loads(textbook["problem"])
    derived = Formulas(derive_formulas(*opened(keys)[:2])).to_dict()
    assert not too_long(derived, textbook)
    for other in other_data(keys, textbook.get("other_data")):
        found, tolerance = pasted_values(other, derived), textbook.get("tolerance", 1e-15)
        assert not differences(pasted_values(other, textbook), found, tolerance)
        assert not differences(found, Adjustment(*opened(other)[:2], steps=60).results, tolerance)


def other_data(keys, table):
    """The problem as it is, with a shorter table, and with drawn numbers."""
    yield keys
    generator = random.Random(1)
    for name, given in keys.get("tables", {}).items():
        shorter = table or given["data"].rstrip().rpartition("\n")[0]
        drawn = re.sub(r"(?<![\w.])\d+\.\d+", lambda each: f"{float(each[0]) + generator.uniform(0, 0.3):.4f}", shorter)
        yield from (keys | {"tables": {name: given | {"data": each}}} for each in (shorter, drawn))
