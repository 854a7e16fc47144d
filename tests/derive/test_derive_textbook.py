"""Each textbook formula comes out equal in value for any n, in at most 1.5 times as many operations plus 4."""

import json
import random
import tomllib
from pathlib import Path

import pytest
from support.derive_oracle import differences, opened, operations, pasted_values, with_numbers

from symadj.derive.derivation import derive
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


@pytest.mark.parametrize("name", CASES)
def test_formulas_are_the_textbook_s(name):
    keys, textbook = CASES[name]
    model, data, _ = opened(keys)
    derived = Formulas(derive(model, data)).to_dict()
    derived["formulas"] = {path: derived["formulas"][path] for path in textbook["formulas"]}
    for rows in (7, 8, 13):
        drawn = with_numbers(keys, rows, random.Random(rows))
        assert not differences(pasted_values(drawn, derived), pasted_values(drawn, textbook), tolerance=1e-60)
    too_long = {}
    for path, text in textbook["formulas"].items():
        ours, theirs = (
            operations(derived["formulas"][path], derived["definitions"]),
            operations(text, textbook["definitions"]),
        )
        if ours > 1.5 * theirs + 4:
            too_long[path] = f"{ours} against {theirs}: {derived['formulas'][path]}"
    assert not too_long
