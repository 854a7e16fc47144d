"""A name has one meaning, or the problem is refused."""

import math

import pytest
from support.declare_support import adjusted, assert_refused, line, model_of

SLOPE = 27.9 / 14


def other_table(rows, keys="", name="other"):
    return f"[tables.{name}]\n{keys}\ndata = '''\n{rows}\n'''\n"


def value_of(expression, tables="", top=""):
    return adjusted(line(f'{top}\nfunctions.f = "{expression}"', tables)).values["f"]


@pytest.mark.parametrize(
    "name",
    ["from", "lambda", "E", "I", "gamma", "α", "größe", "длина", "长", "x̄", "pi", "deg", "sin", "sum", "np", "self"],
)
def test_any_name_is_ordinary(name):
    as_column = line(equation=f"l = k*{name}", rows=f"{name},l\n1,2.1\n2,3.9\n3,6.0\n")
    assert adjusted(as_column).values["k"] == pytest.approx(SLOPE)
    as_unknown = line(equation=f"l = {name}*t").replace("unknowns.k", f'unknowns."{name}"')
    assert adjusted(as_unknown).values[name] == pytest.approx(SLOPE)


def test_names_that_python_would_merge_stay_apart():
    top = 'constants = { "φ" = 1, "ϕ" = 10, "µ" = 100, "μ" = 1000 }'
    assert value_of("k*0 + φ + 2*ϕ + 3*µ + 4*μ", top=top) == 4321


@pytest.mark.parametrize(
    ("top", "table", "words"),
    [
        ("constants.k = 1", "", "'k' is declared twice"),
        ('functions.l = "k"', "", "'l' is declared twice"),
        ('definitions.k = "2"', "", "'k' is declared twice"),
        ("", "constants.l = {}", "'l' is declared twice"),
        ("", 'constants.u = 1\nfunctions.u = "l"', "'u' is declared twice"),
        ("", other_table("l\n1", "observations.l = {}"), "'l' is declared twice"),
        ("constants.t = 1", "", "'t' is a column of table 'rows' and also declared at the top level"),
        ('definitions.t = "2"', "", "'t' is a column of table 'rows' and also a definition"),
        ("", 'functions.t = "2*l"', "'t' is a column of table 'rows' and also a function"),
        ("constants.rows = 1", "", "'rows' names a table"),
        ("unknowns.rows = { indexed = true }", "", "'rows' names a table"),
        ('constants.u = 1\nfunctions.f = "sum(u)"', other_table("u\n1"), "'u' is a column of table 'other' and also"),
        ('functions.f = "sum(t)"', other_table("t\n1"), "tables rows and other each have t"),
        ('functions.f = "t[1]"', other_table("id,t\n1,5", 'key = "id"'), "tables rows and other each have t"),
        ('functions.f = "sum(l*u)"', other_table("u\n1"), "not in one table"),
        ('functions.f = "2*cc"', other_table("cc\n1", "observations.cc = {}"), "'cc' is a column of table 'other'"),
        ('functions.f = "2*t"', "", "Pick a row"),
        ('functions.f = "k[1]"', "", "no rows to pick from"),
        ('functions.f = "l[1 + 1]"', "", "not by a calculation"),
        ('functions.f = "l[A]"', "", "A key is quoted"),
        ('functions.f = "cumsum(l)"', "", "needs a current row"),
        ('functions.f = "sum(k)"', "", "no column that tells its table"),
        ('functions.f = "k(2)"', "", "k*(...)"),
        ('functions.f = "ln(k)"', "", "'log'"),
        ('functions.f = "atan2(k)"', "", "takes 2 arguments"),
        ('functions.f = "sin"', "", "takes arguments"),
        ('functions.f = "azimuth(1, 2)"', "", 'imports = ["azimuth"]'),
        ('functions.f = "g"\nfunctions.g = "2*oops"', "", "function 'g': 'oops' is not declared"),
    ],
)
def test_refused(top, table, words):
    assert_refused(line(top, table), words)


def test_key_column_with_a_second_meaning():
    text = line("definitions.to = \"'A'\"", equation="l = k*t[to]", rows="to,t,l\n1,1,1\n")
    assert_refused(text, "'to' is a column of table 'rows' and also a definition")


def test_column_in_another_case_is_never_taken_for_a_unit():
    assert_refused(line(observed='{ weight = "1/km" }', rows="t,l,KM\n1,2,3\n"), "'km'", "'KM'")


def test_exact_header_comes_before_one_in_another_case():
    tables = 'functions.share = "l/sum(U)"\n' + other_table("U\n4\n6")
    assert adjusted(line(table=tables, rows="t,l,u\n1,2,1\n2,4,1\n")).values["share"] == pytest.approx([0.2, 0.4])


def test_single_letter_in_another_case_is_read_with_a_warning():
    with pytest.warns(UserWarning, match="no column 'T', so that is read from the column 't'"):
        model_of(line(equation="l = k*T"))


def test_header_in_capitals_may_equal_a_top_level_name():
    with pytest.warns(UserWarning, match="read from the column 'L'"):
        result = adjusted(line("constants.L = 2", equation="l = L*k*t", rows="t,L\n1,4\n"))
    assert result.values["k"] == pytest.approx(2)


def test_other_columns_belong_to_their_table():
    assert value_of("k*0 + sum(t*u) + 2*km + count(u)", other_table("t,u,km\n10,1,7\n20,2,7")) == 2052
    assert value_of("k*0 + sum(km)", other_table("km\n7\n8")) == 15


def test_lookup_prefers_the_table_where_the_column_is_sought_or_keyed():
    sights = 'functions.far = "z[to]"\n' + other_table("id,z\nA,10\nB,20", 'key = "id"')
    result = adjusted(line(table=sights, rows="t,l,to,z\n1,2,B,1\n2,4,A,2\n"))
    assert list(result.values["far"]) == [20, 10]


def test_definition_sees_its_own_parameters_and_no_callers():
    top = 'constants.a = 100\ndefinitions = { "outer(a)" = "a + inner", inner = "a", "outer(a, b)" = "a - b" }'
    assert value_of("k*0 + outer(1) + outer(5, 3)", top=top) == 103


def test_definition_hides_a_built_in_function():
    assert value_of("k*0 + log(2)", top='definitions."log(a)" = "10*a"') == 20
    assert value_of("k*0 + exp(0) + exp", top='definitions.exp = "5"') == 6
    assert_refused(line('definitions."sum(a, b)" = "a + b"\nfunctions.f = "sum(l)"'), "'sum' takes 2 arguments")


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("t[3] + count(l)", 6),
        ("sum(cumsum(1)*cumsum(t))", 25),
        ("wrap(350*deg)", math.radians(-10)),
        ("200*gon + 60*arcmin - 3600*arcsec + 10*cc - mgon", math.pi),
        ("hypot(2, 3, 6) + cot(pi/4) + log10(km) + abs(-dm/cm)", 21),
    ],
)
def test_built_in(expression, value):
    assert value_of(f"k*0 + {expression}") == pytest.approx(value)
