"""Formulas with sums by key, pasted back into their problem, equal a direct adjustment in high precision."""

import tomllib

import pytest
from support.derive_oracle import Adjustment, differences, opened, pasted_values

from symadj.derive.derivation import derive
from symadj.formulas import Formulas

ROWS = """
[tables.rows]
observations.h.weight = "1/L"
{rows}
data = "line,h,L\\na,1.01,1.2\\nb,-1.5,2\\na,2.03,0.7\\nb,0.52,1.1\\nb,3.1,0.4\\nc,1.04,3\\nc,1.0,1.5"
"""
LINES = """
[tables.lines]
key = "{key}"
{lines}
data = "{key},rise\\nc,2.01\\na,3.07\\nb,2.15"
"""
PIPES = """
[tables.pipes]
observations.F.sigma = "u"
data = "from,to,F,u\\nworks,A,10.3,2\\nA,B,6.1,1\\nA,town,2.9,1\\nB,town,5.2,3"
[tables.nodes]
key = "node"
observations.use = {}
equations = ["sum(F, to == node) - sum(F, from == node) = use"]
data = "node,use\\nA,1.1\\nB,0.8"
"""
LOOPS = """
tables.lines.key = "name"
tables.lines.observations.h.weight = "1/L"
tables.lines.data = "name,h,L\\nAB,4.3,2\\nBC,-5.5,1\\nCA,1.3,3\\nAB2,4.2,1"
tables.members.data = "loop,line,sense\\nI,AB,1\\nI,BC,1\\nI,CA,1\\nII,AB,1\\nII,AB2,-1"
tables.loops = { key = "id", equations = ["sum(sense*h[line], loop == id) = 0"], data = "id\\nI\\nII" }
"""


def lines(top="", rows="", lines="", key="name"):
    return top + ROWS.format(rows=rows) + (LINES.format(lines=lines, key=key) if lines else "")


CLOSED = {
    "a condition for each group": lines(lines='equations = ["sum(h, line == name) = rise"]'),
    "one name for both keys": lines(lines='equations = ["sum(h, line) = 2"]', key="line"),
    "with an unknown, and functions": lines(
        top='unknowns.b = 0\nfunctions.whole = "sum(h*h)"',
        lines="""observations.rise.sigma = 2
        equations = ["sum(h + b*L, name == line) = rise"]
        functions.mean = "sum(h*L, line == name)/count(h, line == name)" """,
    ),
    "two conditions for each group": lines(
        lines='equations = ["sum(h, line == name) = rise", "sum(h*h*L, line == name) = 5"]'
    ),
    "a condition in the group's own rows": lines(
        top='functions.whole = "sum(h*L)"', rows='equations = ["sum(h, line) = 2"]\nfunctions.f = "h*sum(h, line)"'
    ),
    "shares": lines(
        top='functions.spread = "sum((h - sum(h, line)/count(h, line))^2)"',
        rows='functions = { share = "h/sum(h, line)", squares = "sum((h - sum(h, line))^2, line)" }',
    ),
    "after a fit": lines(top="unknowns.b = 0", rows='equations = ["h = b*L"]\nfunctions.f = "h - sum(h, line)"'),
    "a quoted key": lines(top="functions.f = \"sum(h, line == 'b')/sum(h)\""),
}


def derived(text):
    model, data, _ = opened(keys := tomllib.loads(text))
    return keys, derive(model, data), Adjustment(model, data).results


@pytest.mark.parametrize("name", CLOSED)
def test_closed_forms_for_any_number_of_rows(name):
    keys, derivation, expected = derived(CLOSED[name])
    found = pasted_values(keys, Formulas(derivation).to_dict())
    assert {path for path in expected if not path.startswith(("correlations", "observations", "pvv"))} <= found.keys()
    assert not differences(found, expected)


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        (PIPES, ["v_F = u^2*(k[to] - k[from])", "- sum(k[from]*u^2, to == node)", "[pvv] = -[kw]"]),
        (LOOPS, ["v = L*sum(k[loop]*sense, line == name)"]),
    ],
    ids=["pipes", "loops"],
)
def test_a_network_has_correlate_equations_and_an_explicit_solution(text, lines):
    keys, derivation, expected = derived(text)
    assert all(each in str(Formulas(derivation)) for each in lines)
    found = pasted_values(keys, Formulas(derivation.explicit).to_dict())
    assert "pvv" in found
    assert not differences(found, expected)
