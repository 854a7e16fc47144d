"""Past each limit there is a refusal that names it, and large real problems stay within them."""

import numpy as np
import pytest
import sympy
from support.declare_support import adjusted, assert_refused, line, model_of

import symadj
from symadj import limits


def section(name, lines):
    return f"[{name}]\n" + "\n".join(lines)


def nested_definitions(body, depth):
    lines = ['"f0(a)" = "a"', *(f'"f{i + 1}(a)" = "{body.replace("f", f"f{i}")}"' for i in range(depth))]
    return line(table=section("definitions", lines), equation=f"l = f{depth}(k)")


def chain(name, body, length, first="k"):
    """Declared last to first, which is the deep way round."""
    lines = [f'f{i + 1} = "{body.replace("f", f"f{i}")}"' for i in reversed(range(length))]
    return section(name, [*lines, f'f0 = "{first}"'])


MANY = range(limits.ENTRIES + 1)
PAST_A_LIMIT = {
    "length": (line(equation="l = k" + " " * limits.EXPRESSION_LENGTH), "limit is 100,000"),
    "all lengths": (line(table=section("functions", (f'f{i} = "k{" " * 90_000}"' for i in range(6)))), "in all"),
    "terms": (line(equation="l = k" + "+t" * limits.TERMS), "limit of 5,000"),
    "brackets": (line(equation="l = " + "(" * 5000 + "k" + ")" * 5000), "nesting"),
    "signs": (line(equation="l = " + "-" * 5000 + "k"), "nesting"),
    "powers": (line(equation="l = " + "k^" * 5000 + "k"), "nesting"),
    "number": (line(equation="l = k*0." + "1" * 200), "limit of 100"),
    "name": (line(equation="l = " + "k" * 300), "limit of 200"),
    "tower": (line(equation="l = k*9^9^9"), "exponent"),
    "hidden exponent": (line('definitions.n = "sqrt(1e18)"', equation="l = k*2^n"), "exponent"),
    "overflow": (line(equation="l = k*(10^300)^999"), "double precision"),
    "overflow in a call": (line(equation="l = k*exp(1e9*log(9))"), "double precision"),
    "exact digits": (line(equation="l = k*(1.0000001^99)^999"), "4,000 digits"),
    "degree": (line(equation="l = ((k^999)^999)^999"), "4,000 digits"),
    "squaring": (line(table=chain("definitions", "f*f", 60), equation="l = f60"), "4,000 digits"),
    "recursion": (line('definitions."f(a)" = "f(a - 1)"'), "'f' uses itself"),
    "circle": (line(table=chain("definitions", "f + 1", 300, first="f300")), "uses itself through"),
    "circle of functions": (line(table=chain("functions", "f + 1", 300, first="f300")), "uses itself through"),
    "doubling": (nested_definitions("f(a + 1) + f(a + 2)", 40), "100,000 operations in definition 'f40'"),
    "doubling arguments": (nested_definitions("f(a + a)", 40), "arguments that definition 'f40'"),
    "depth": (nested_definitions("f(a) + 1", 60), "limit of 50"),
    "sums": (line(equation="l = k*" + "sum(t*" * 30 + "t" + ")" * 30), "limit of 20"),
    "keys": (line(equation="l = k*" + "t[" * 30 + "t" + "]" * 30), "limit of 20"),
    "quantities": (line(table=section("constants", (f"c{i} = 1" for i in MANY))), "more quantities"),
    "functions": (line(table=section("functions", (f'f{i} = "k"' for i in MANY))), "more functions"),
    "equations": (line(table=section("equations", (f'e{i} = "k = 1"' for i in MANY))), "more equations"),
    "tables": (line(table="\n".join(f"[tables.t{i}]" for i in range(limits.TABLES))), "more tables"),
    "columns": (line(table=f"[tables.wide]\ncolumns = {[f'c{i}' for i in range(10_001)]}"), "more columns"),
}


@pytest.mark.parametrize("name", PAST_A_LIMIT)
def test_past_a_limit(name):
    assert_refused(*PAST_A_LIMIT[name])


@pytest.mark.parametrize(
    ("piece", "count", "words"),
    [
        ("#", limits.PROBLEM_FILE_BYTES + 1, "bytes"),
        ("a = 1\n", limits.PROBLEM_FILE_SYNTAX // 5, "outside inline data"),
        ("a.", 100_000, "more parts"),
        ("a = {", 5000, "nested too deeply"),
        ("a = " + "1" * 5000, 1, "thousands of digits"),
    ],
    ids=range(5),
)
def test_file_past_a_limit(tmp_path, piece, count, words):
    (tmp_path / "p.toml").write_text(piece * count)
    with pytest.raises(symadj.InputError, match=words):
        symadj.load(tmp_path / "p.toml")


def test_sympy_past_a_limit():
    x = deep = sympy.Symbol("x")
    for _ in range(400):
        deep = sympy.sin(deep, evaluate=False)
    for expression, words in [(deep, "nesting"), (x**5000, "exponent"), (x / sympy.Integer(10) ** 5000, "precision")]:
        with pytest.raises(symadj.InputError, match=words):
            symadj.Problem(observations={x: 1}, functions={"f": expression})


def test_expression_of_two_thousand_terms():
    terms = " + ".join(f"k*t/{n * (n + 1)}" for n in range(1, 2001))
    assert adjusted(line(equation=f"l = {terms}")).values["k"] == pytest.approx(27.9 / 14 * 2001 / 2000)


def test_five_hundred_chained_definitions_and_functions():
    result = adjusted(line(table=chain("definitions", "f + k", 499), equation="l = f499*t"))
    assert result.values["k"] == pytest.approx(27.9 / 14 / 500)
    assert len(model_of(line(table=chain("functions", "f + k", 499))).functions) == 500


def test_a_thousand_single_observations():
    names = [f"h{i}" for i in range(1000)]
    problem = symadj.Problem(observations=dict.fromkeys(names, 1), equations=[" + ".join(names) + " = 1001"])
    assert problem.compile("numpy").adjust().residuals["h999"] == pytest.approx(0.001)


def test_a_full_covariance_matrix_past_the_limit(tmp_path):
    (tmp_path / "covariance.csv").write_text(("1," * 2000 + "1\n") * 2001)
    for covariance in (tmp_path / "covariance.csv", np.eye(2001)):
        table = symadj.Table(columns=["l"], observations={"l": {"covariance": covariance}}, equations=["l = x"])
        with pytest.raises(symadj.InputError, match="2,001 rows, and the limit"):
            symadj.Problem(unknowns={"x": {}}, tables={"rows": table})
