"""The default text keeps the user's names and numbers, and is as short as the problem allows."""

import re
import tomllib

import pytest
from support.derive_oracle import opened

from symadj.derive.derivation import derive_formulas
from symadj.emit.formula_page import wrapped
from symadj.formulas import Formulas

THERMISTOR = """
definitions = { L = "log(R)", TK = "T + 273.15" }
unknowns = { A = 1e-3, B = 2e-4, C = 1e-7 }
[tables.bath]
columns = ["T", "R"]
observations = { T.sigma = 0.003, R.sigma = "0.0003*R" }
equations = ["1/TK = A + B*L + C*L^3"]
"""
BOWRING = """
constants = { a = 6378137, e2 = 0.00669438 }
observations = { X = 4e6, Y = 8e5, Z = 4.8e6 }
definitions = { b = "a*sqrt(1 - e2)", p = "hypot(X, Y)", th = "atan2(Z*a, p*b)" }
functions.lat = "atan2(Z + e2/(1 - e2)*b*sin(th)^3, p - e2*a*cos(th)^3)"
"""
TURN = """
unknowns = { t = 0.4, X0 = {}, Y0 = {} }
[tables.points]
columns = ["x", "y", "X", "Y"]
observations = { X = {}, Y = {} }
equations = ["X = X0 + x*cos(t) - y*sin(t)", "Y = Y0 + x*sin(t) + y*cos(t)"]
"""


def formulas_of(text):
    return Formulas(derive_formulas(*opened(tomllib.loads(text))[:2]))


@pytest.mark.parametrize(
    ("problem", "lines"),
    [
        (THERMISTOR, ["TK = T + 273.15", "J = [1, L, L^3]", "w = A + B*L + C*L^3 - 1/TK", "N = sum(p*J'*J)"]),
        (BOWRING, ["dp = (X*dX + Y*dY)/p", "dlat = (V*dU - U*dV)/(U^2 + V^2)"]),
        (TURN, ["Y0_hat = [Y]/n - x_mean*sin(t_hat) - y_mean*cos(t_hat)"]),
    ],
    ids=["thermistor", "bowring", "turn"],
)
def test_a_page_is_in_the_user_s_names(problem, lines):
    text = formulas_of(problem).text()
    assert set(lines) <= {each.strip() for each in text.splitlines()}
    assert text.count("\n") < 45
    assert all(number in problem for number in re.findall(r"[\d.]{4,}", text))


def test_the_full_text_has_the_closed_forms_that_the_page_leaves_out():
    formulas = formulas_of(THERMISTOR)
    assert "Q_A" not in formulas.text()
    assert "Q_A" in formulas.text(full=True)


def test_a_problem_beyond_the_algebra_still_gets_its_linear_equations():
    text = formulas_of("""
unknowns.x = 1
tables.rows = { columns = ["t", "l"], observations.l = {}, equations = ["l = x*9^(t - t + 9^9)"] }
""").text()
    assert "There are no closed forms, since an exponent" in " ".join(text.split())
    assert "A = 9^" in text


def test_a_long_formula_breaks_between_its_terms():
    terms = [f"(a{each} + b{each} - c{each})*dx{each}" for each in range(12)]
    lines = wrapped("dF = " + " + ".join(terms), 2, 4)
    assert " ".join(each.strip() for each in lines) == "dF = " + " + ".join(terms)
    assert len(lines) > 1 and all(each.startswith("      + (a") for each in lines[1:])
    assert wrapped("x" * 500 + " y", 0) == ["x" * 500, "y"]
