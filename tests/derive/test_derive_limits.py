"""A derivation ends in a plainer formula, or in a refusal that names the limit and the remedy."""

import random

import pytest
from support.derive_oracle import Adjustment, differences, opened, pasted_values, with_numbers

from symadj.derive import derivation
from symadj.derive.derivation import derive
from symadj.formulas import Formulas
from symadj.runtime.errors import InputError


def fit(right, **more):
    table = {"columns": ["l", "t"], "observations": {"l": {}}, "equations": [f"l = {right}"]}
    return {"unknowns": {"x": {}}, "tables": {"rows": table}, **more}


def singles(equations, count, unknowns=()):
    observations = {f"l{each}": 1 for each in range(count)}
    return {"equations": equations, "observations": observations, "unknowns": dict.fromkeys(unknowns, 1)}


def formulas_of(keys):
    return Formulas(derive(*opened(keys)[:2]))


DOUBLING = {"f0(a)": "a*t"} | {f"f{each + 1}(a)": f"f{each}(a + 1)*f{each}(2*a)" for each in range(9)}
CHAIN = {f"f{each}": f"f{each + 1}*1.001 + x" for each in range(500)} | {"f500": "x"}
REFUSED = {
    "hidden exponent": (fit("x*9^(t - t + 9^9)"), "exponent is beyond the limit of 1,000. Check"),
    "hidden overflow": (fit("x*sin(exp(exp(100*t/t)))"), "limit of double precision.*Rescale"),
    "long number": (fit("x", functions=CHAIN), "limit of 1,000 digits. Declare"),
    "doubling": (fit("f9(x)", definitions=DOUBLING), "beyond the limit of"),
    "long condition": (
        singles([" + ".join(f"l{each}" for each in range(1000)) + " = 1"], 1000),
        "limit of 200,000 steps. Put like terms",
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_the_limit_and_the_remedy(name):
    keys, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        formulas_of(keys)


@pytest.mark.parametrize(
    "right",
    [
        "x*(12*t)^0.123456789",
        "x*exp(30*log(9*t/t)/29)",
        "x*(t + 1/t + sin(t) + cumsum(1)/9)^12",
        "tanh(t + " * 12 + "x/9" + ")/9" * 12,
    ],
)
def test_what_is_kept_behind_a_name_is_still_right(right):
    keys = with_numbers(fit(right), 5, random.Random(1))
    found = pasted_values(keys, formulas_of(keys).to_dict())
    assert "unknowns/x/value" in found
    assert not differences(found, Adjustment(*opened(keys)[:2]).results)


@pytest.mark.parametrize(
    "right", ["x*t*1.0000001^500", "x*exp(1e9*log(9*t/t))", "x*sqrt(((t + t^2 + t^3 + 1)^900 + 1)^2)"]
)
def test_a_huge_power_is_not_worked_out(right):
    assert len(str(formulas_of(fit(right)))) < 2000


def test_many_single_equations_get_the_recipe():
    formulas = formulas_of(singles([f"l{each} = a + {each}*b" for each in range(300)], 300, "ab"))
    assert not formulas
    assert "120 single equations" in formulas.to_dict()["remarks"][0]


def test_a_solution_past_the_budget_gives_way_to_the_recipe(monkeypatch):
    monkeypatch.setattr(derivation, "STEPS_TO_SOLVE", 10)
    document = formulas_of(fit("x*t")).to_dict()
    assert not document["formulas"]
    assert document["equations"][0]["terms"] == [{"of": "x", "coefficient": "t"}]
    assert "limit of 10 steps" in document["remarks"][0]
