"""What a user sees of a derivation: the text, the SymPy objects, the messages."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import sympy
from support.derive_oracle import opened, operations

from symadj import Observation, Problem
from symadj.derive.derivation import derive
from symadj.emit.formula_latex import formula_latex
from symadj.formulas import Formulas
from symadj.runtime.errors import InputError, NoSolutionError

FOLDER = Path(__file__).parent / "textbook_formulas"
NETWORK = """
definitions."bearing(i, j)" = "atan2(y[j] - y[i], x[j] - x[i])"
unknowns.o = { indexed = true, nuisance = true }
tables.points = { columns = ["id", "x", "y"], key = "id", unknowns = { x = {}, y = {} } }
[tables.sights]
columns = ["from", "to", "r", "s"]
observations = { r = {}, s = {} }
equations = ["r = bearing(from, to) - o[from]", "s = hypot(x[to] - x[from], y[to] - y[from])"]
"""
NET = """
unknowns.H = { indexed = true, %s }
[tables.lines]
observations.h = {}
equations = ["h = H[to] - H[from]"]
data = "from,to,h\\nA,B,1\\nB,C,1\\nC,D,1\\nD,E,1\\nA,E,4\\nA,D,3\\nA,C,2"
"""


def formulas_of(text, route=None):
    model, data, _ = opened(tomllib.loads(text))
    return Formulas(derive(model, data, route))


def textbook(name):
    return formulas_of((FOLDER / f"{name}.toml").read_text())


def fit(equation, unknowns, columns="t"):
    declared = ", ".join(f"{each} = {{}}" for each in unknowns)
    table = f'columns = {["l", *columns]}, observations.l = {{}}, equations = ["{equation}"]'
    return formulas_of(f"unknowns = {{ {declared} }}\ntables.rows = {{ {table} }}")


def test_the_terminal_text_is_in_gauss_s_brackets():
    text = str(textbook("levelling-line"))
    for line in ("[v] + w = 0", "w = [h] + H_A - H_B", "k = -w/[L]", "v = -L*w/[L]", "[pvv] = w^2/[L]"):
        assert line in text
    assert "Q_H = cumsum(L)*([L] - cumsum(L))/[L]" in text


def test_plain_symbols_can_be_substituted():
    formulas = textbook("triangle")
    residual = formulas["observations/A/residual"]
    for name, expression in reversed(list(formulas.definitions.items())):
        residual = residual.subs(sympy.Symbol(name), expression)
    values = {"A": 1, "B": 1, "C": 1, "p1": 1, "p2": 1, "p3": 2}
    assert sympy.simplify(residual.subs(values) - (sympy.pi - 3) * 2 / 5) == 0


def test_brackets_become_ordinary_sums():
    cofactor = textbook("levelling-line").as_sums("functions/H/cofactor")
    lengths = sympy.IndexedBase("L")
    assert cofactor.has(sympy.Sum)
    assert cofactor.subs({"n": 3, "i": 1}).doit().subs({lengths[1]: 1, lengths[2]: 2, lengths[3]: 5}) == sympy.Rational(
        7, 8
    )


def test_formulas_are_typeset():
    formulas = textbook("weighted-mean")
    assert formula_latex(formulas["unknowns/x/value"]) == r"\frac{[p l]}{[p]}"
    assert r"\left[p\right]" in formulas["unknowns/x/value"]._repr_latex_()
    assert r"\hat{x} &= \frac{[p l]}{[p]}" in formulas._repr_markdown_()


def test_a_missing_path_gets_a_suggestion():
    with pytest.raises(KeyError, match="Did you mean 'unknowns/x/value'"):
        textbook("mean")["unknowns/x/values"]


def test_harmonics_state_their_assumption():
    assert any(each.startswith("n > 4") for each in textbook("fourier").assumptions)


def test_propagation_has_an_error_budget():
    budget = textbook("sine-rule").to_dict()["budgets"]["a"]
    assert budget == {"b": "(a0*m_b/b)^2", "A": "(a0*m_A*cot(A))^2", "B": "(a0*m_B*cot(B))^2"}


def test_a_network_has_a_surveyor_s_coefficients():
    formulas = formulas_of(NETWORK)
    assert not formulas
    for line in ("Dx = x[to] - x[from]", "s0 = hypot(Dx, Dy)", "= -Dy/s0^2", "= Dx/s0\n", "l′ = l - [pl]/[p]"):
        assert line in formulas.text(full=True)


def test_a_nuisance_unknown_is_not_needed_for_the_sum_of_squares():
    formulas = formulas_of((FOLDER / "clock.toml").read_text().replace("x = {}", "x = { nuisance = true }"))
    document = formulas.to_dict()
    assert document["formulas"]["pvv"] == "I + II"
    assert document["definitions"]["I"] == "sum(o^2) - sum(o)^2/n"


def test_a_small_net_is_solved_in_fractions():
    explicit = formulas_of(NET % "fixed = { A = 0 }").explicit
    assert explicit["unknowns/H[B]/cofactor"] == sympy.Rational(13, 21)
    assert explicit.to_dict()["formulas"]["unknowns/H[B]/value"].startswith("(13*h['1'] + ")


def test_conditions_are_short_loops():
    equations = formulas_of(NET % "fixed = { A = 0 }", "conditions").to_dict()["equations"]
    assert [len(each["terms"]) for each in equations] == [3, 3, 3]


def test_twelve_unknowns_stay_nested():
    columns = [f"t{each}" for each in range(12)]
    document = fit(
        "l = " + " + ".join(f"x{each}*{each}" for each in columns), [f"x{each}" for each in columns], columns
    ).to_dict()
    for path in ("unknowns/xt0/value", "unknowns/xt0/cofactor", "pvv"):
        assert operations(document["formulas"][path], document["definitions"]) < 12**3


@pytest.mark.parametrize(
    ("equation", "determined"),
    [
        ("l = a + b + c*t", "only a + b."),
        ("l = a*t + b*(1 - t) + c", "only a - b and b + c."),
        ("l = a*sin(t)^2 + b*cos(t)^2 + c", "only a - b and b + c."),
        ("l = a*b*t + c", "a and b are undetermined"),
    ],
)
def test_an_undetermined_problem_says_what_is_determined(equation, determined):
    with pytest.raises(NoSolutionError) as caught:
        fit(equation, "abc")
    assert determined in str(caught.value)


def test_an_unknown_that_the_groups_own_can_replace_gets_no_formula():
    assert not formulas_of("""
unknowns = { x = 1, o = { indexed = true, value = 1 } }
tables.rows = { columns = ["g", "t", "y"], observations.y = {}, equations = ["y = x*o[g]/t"] }
""")


def test_a_net_without_a_datum_is_undetermined():
    with pytest.raises(NoSolutionError, match=r"only H\['B'\] - H\['E'\]"):
        formulas_of(NET % "value = 0")


def test_contradictory_conditions_are_refused():
    with pytest.raises(NoSolutionError, match="contradicts"):
        formulas_of('equations = ["a = b", "a = b + 1"]\nobservations = { a = {}, b = {} }')


@pytest.mark.parametrize(
    ("text", "route", "message"),
    [
        (NETWORK, "conditions", "needs linear equations"),
        (NETWORK, "condition", "Did you mean 'conditions'"),
        ('observations.a = {}\nfunctions.f = "a"', "conditions", "without equations"),
        (
            'equations = ["sum(h) = 0"]\ntables.t = { columns = ["h"], observations.h = {} }',
            "observation-equations",
            "no rows",
        ),
    ],
)
def test_an_impossible_route_is_refused(text, route, message):
    with pytest.raises(InputError, match=message):
        formulas_of(text, route)


def test_the_text_does_not_depend_on_the_hash_seed():
    script = (
        "import pathlib\n"
        "from symadj.declare.model.problem_file import read_problem\n"
        "from symadj.derive.derivation import derive\n"
        "from symadj.formulas import Formulas\n"
        "for name in 'clock', 'two-faces', 'sine-rule':\n"
        "    formulas = Formulas(derive(read_problem(pathlib.Path(f'{name}.toml')).model, {}))\n"
        "    print(formulas, formulas.to_dict())"
    )

    def output(seed):
        environment = os.environ | {"PYTHONHASHSEED": seed, "PYTHONUTF8": "1"}
        return subprocess.run(
            [sys.executable, "-c", script], cwd=FOLDER, env=environment, capture_output=True, check=True
        ).stdout

    assert output("1") == output("2")


def test_a_sum_names_its_table_where_two_have_its_columns():
    text = str(
        formulas_of("""
unknowns.x = {}
tables.first = { columns = ["t", "a"], observations.a = {}, equations = ["a = x*t"] }
tables.second = { columns = ["t", "b"], observations.b = {}, equations = ["b = x*t"] }
""")
    )
    assert "[tt]_first + [tt]_second" in text
    assert "[at]_" not in text


def test_the_text_follows_the_order_of_the_work():
    text = fit("l = exp(c - k*t)", "ck").text(full=True)
    assert "k_hat = k + dk" in text
    assert "- [aL]^2/[aa] - [bL·1]^2/[bb·1]" in text


def test_a_limit_of_error_becomes_one_sigma():
    observations = {"x": Observation(1, limit=2.5), "y": Observation(2, sigma=0.1)}
    definitions = Problem(observations=observations, functions={"f": "x*y"}).derive().to_dict()["definitions"]
    assert definitions["sigma_x"] == "sqrt(3)*5/6" and "c_x" not in definitions
