"""The keys of a problem file: what they mean, and wrong types, values and places."""

import contextlib
import copy
import datetime
import math
import tomllib

import pytest
from support.declare_support import ROWS, adjusted, assert_refused, line, model_of

import symadj
from symadj.declare.model.build import build


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (line('titel = "x"'), "Did you mean 'title'?"),
        (line(table='errors = "a-priori"'), "move it above the first [section]"),
        (line(table="[constants]\nsigma0 = 2"), "'sigma0' has landed among the constants"),
        (line(table='[definitions]\nerrors = "a-priori"'), "'errors' has landed among the definitions"),
        (line(table="[functions]\nprobability = 0.95"), "'probability' has landed among the functions"),
        (line(table='[constants]\ntitle = "A line"'), "move it above the first [section]"),
        (line(table='[constants]\nequations = ["k = 2"]'), "move it above the first [section]"),
        (line(table="sigma = 2"), "attribute of an observation"),
        (line('file = "rows.csv"'), "under [tables.NAME]"),
        (line('tables.file = "rows.csv"'), "under [tables.NAME]"),
        (line(unknown="{ sigma = 1 }"), "attribute of an observation"),
        (line(unknown="{ fixed = true }"), "goes under 'constants'"),
        (line(unknown='{ nuisance = "yes" }'), "true or false"),
        (line(unknown='"46 17 38"'), 'unit = "dms"'),
        (line(unknown='"1,5"'), "decimals with a point"),
        (line(unknown='"180*deg"'), "bare number"),
        (line(unknown="nan"), "not a finite number"),
        (line(unknown='{ unit = "g", error_unit = "cc" }'), "Did you mean 'gon'"),
        (line(unknown='{ unit = "m", error_unit = "cc" }'), "two units of one dimension"),
        (line(unknown="{ indexed = true, fixed = { 1.10 = 5 } }"), "between quotes"),
        (line(unknown="{ indexed = true, fixed = [1.10] }"), "must be text"),
        (line(observed="0.1"), "{ sigma = ... }"),
        (line(observed="{ sigma = 1, weight = 2 }"), "Keep one"),
        (line(observed='{ error_unit = "mm" }'), "Give 'unit' too"),
        (line(observed='{ unit = "dms", error_unit = "ddd.mmss" }'), '"arcsec"'),
        (line(observed='{ sigma = "k" }'), "'k' is an unknown"),
        (line('definitions.s = "2*mm"', observed='{ limit = "s" }'), "the unit 'mm' is refused"),
        (line(table='constants.t = { unit = "mm" }', observed='{ unit = "mm", sigma = "t" }'), "arrive in metres"),
        (line(observed="{ covariance = [[1, 0.5], [0, 1]] }"), "mirror image"),
        (line(table='key = "id"'), "has no column 'id'"),
        (line(table='unknowns.x = { fixed = "A" }'), '["A"]'),
        (line(table='file = "rows.csv"'), "exactly one of"),
        (line(table='[tables.more]\ndata = "more.csv"'), "file = 'more.csv'"),
        (line('errors = "apriori"'), '"a-priori"'),
        (line("sigma0 = 0"), "positive"),
        (line("probability = 95"), "0.95"),
        (line('correlations = ["l", "k", 0.5]'), "list of such lists"),
        (line('correlations = [["l", "k", 0.5]]'), "'k' is not an observation"),
        (line('ellipses = [["k", "l"]]'), "'l' is not an unknown or a function"),
        (line(equation="t = 2"), "no observation and no unknown"),
        ("", "no observations"),
    ],
    ids=lambda each: "" if "\n" in each else each,
)
def test_refused(text, words):
    assert_refused(text, words)


def test_a_setting_may_lend_its_name_to_a_quantity_that_is_used():
    assert model_of(line("constants.sigma0 = 2", observed='{ sigma = "sigma0*t" }')).sigma0 == 1


EVERY_KEY = """
title = "t"
sigma0 = 1
errors = "a-priori"
probability = 0.9
variance_components = false
imports = ["distance"]
axes = { north = "x" }
equations = { first = "g = k" }
correlations = [["g", "h", 0.1]]
ellipses = [["k", "F"]]
definitions = { d = "2*k" }
constants.c = { value = 1, unit = "m", latex = "c" }
observations.g = { value = 1, sigma = 1, unit = "m", error_unit = "mm" }
observations.h = { value = 1, limit = 1 }
unknowns.k = { value = 1, datum = false, nuisance = false }
unknowns.o = { indexed = true, fixed = { A = 1 } }
functions.F = { expression = "d + c", unit = "m" }
tables.symbolic = { columns = ["u"] }
[tables.points]
key = "id"
decimal = "."
unknowns.x = { fixed = ["A"], datum = "held" }
observations.l = { covariance = [[1]] }
equations = ["l = x + o[id]"]
data = { id = ["A"], l = [1], held = [true] }
"""


def paths_in(keys):
    for key, value in keys.items() if isinstance(keys, dict) else enumerate(keys):
        yield (key,)
        if isinstance(value, dict | list):
            yield from ((key, *rest) for rest in paths_in(value))


@pytest.mark.parametrize(
    "value",
    [True, -1, math.nan, 16**5000, "", "zz", [], [1], [[1]], [{}], {}, {"zz": {}}, datetime.date(2020, 1, 1), None],
    ids=lambda value: type(value).__name__,
)
def test_any_value_of_any_key_is_taken_or_refused(value):
    original = tomllib.loads(EVERY_KEY)
    build(original)
    for *path, last in paths_in(original):
        keys = part = copy.deepcopy(original)
        for key in path:
            part = part[key]
        part[last] = value
        with contextlib.suppress(symadj.InputError):
            symadj.Problem(**keys)


@pytest.mark.parametrize("unit", ["ddd.mmss", "DDD.MMSS"])
@pytest.mark.parametrize(
    ("written", "degrees"),
    [("12.3", 12.5), ('"12.3"', 12.5), ("-0.3036", -0.51), ("46.17383", 46 + 17 / 60 + 38.3 / 3600), ("7", 7)],
)
def test_packed_angle(unit, written, degrees):
    rows = "l\n" + written.strip('"')
    single = f'observations.a = {{ value = {written}, unit = "{unit}" }}'
    result = adjusted(line(single, equation="l = k", observed=f'{{ unit = "{unit}" }}', rows=rows))
    assert result.values["a"] == pytest.approx(degrees, abs=1e-12)
    assert result.values["k"] == pytest.approx(math.radians(degrees), abs=1e-12)


def test_limit_is_a_uniform_error():
    result = adjusted('observations.a = { value = 1, limit = 0.3, unit = "m", error_unit = "mm" }\nfunctions.f = "a"')
    assert result.sigmas["f"] == pytest.approx(0.0003 / math.sqrt(3))


def test_function_needs_no_unit_beside_its_error_unit():
    result = adjusted(
        'observations.a = { value = 2, sigma = 0.003 }\nfunctions.f = { expression = "a", error_unit = "mm" }'
    )
    assert (result.values["f"], result.sigmas["f"]) == pytest.approx((2, 3))


def test_problem_without_values_compiles(tmp_path):
    path = tmp_path / "line.toml"
    path.write_text(
        'equations = ["sum(h) = H_B - H_A"]\nconstants = { H_A = {}, H_B = {} }\n'
        '[tables.line]\ncolumns = ["h", "L"]\nobservations.h = { weight = "1/L" }'
    )
    problem = symadj.load(path)
    fit = problem.compile("numpy").adjust(line={"h": [1.0, 2.0], "L": [1.0, 3.0]}, H_A=0, H_B=3.4)
    assert fit.residuals["h"] == pytest.approx([0.1, 0.3])
    with pytest.raises(symadj.InputError, match="table 'line' has no data"):
        problem.adjust()


def test_workbook(tmp_path):
    workbook = pytest.importorskip("openpyxl").Workbook()
    for row in [["Readings"], ["id", "l"], [7, 12.3], ["007", "12.3036"]]:
        workbook.active.append(row)
    workbook.save(tmp_path / "rows.xlsx")
    text = line(table='key = "id"', equation="l = k", observed='{ unit = "ddd.mmss" }', unknown='{ unit = "deg" }')
    (tmp_path / "p.toml").write_text(text.replace(f"data = '''\n{ROWS}'''", 'file = "rows.xlsx"'))
    result = symadj.load(tmp_path / "p.toml").adjust()
    assert result.values["k"] == pytest.approx(12.505)
    assert list(result.to_dict()["observations"]) == ["l[7]", "l[007]"]


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("title = “A”", "typographic quotes"),
        ("α = 1", "Quote a name"),
        ("f(a) = 1", "Quote a name"),
        ("a = 1,5", "decimals with a point"),
        ("a = .5", "0.5"),
        ("a = −5", "plain hyphen"),
        ("a = 46 17 38", "between quotes"),
        ("a = True", "lower case"),
        ('a = "\\sigma"', "single quotes"),
        ("a = 1\na = 2", "once"),
        ("a = { value = 1,\nunit = 2 }", "on one line"),
    ],
)
def test_invalid_toml_is_quoted_with_a_remedy(tmp_path, text, remedy):
    (tmp_path / "p.toml").write_text(f"\n{text}\n", encoding="utf-8")
    with pytest.raises(symadj.InputError, match=r"^p\.toml is not valid TOML.*line \d") as error:
        symadj.load(tmp_path / "p.toml")
    assert remedy in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_problem_file_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "p.toml").write_text(line(), encoding=encoding, newline="\r\n")
    assert symadj.load(tmp_path / "p.toml").adjust().values["k"] == adjusted(line()).values["k"]
