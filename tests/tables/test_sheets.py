"""Tables saved as text: each form gives the clean table, or a refusal that says how to settle it."""

import csv
import io
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from symadj.runtime.data.angles import parse_dms
from symadj.runtime.errors import InputError
from symadj.tables.sheets import Dialect, parse_sheet, read_matrix, read_sheet, stream_sheet

EXPECTED = {"id", "z", "s", "t", "A", "B", "from", "to", "m"}
CLEAN = "id,z,s\n007,46 17 38.3,1250.5\n1.10,-0 30 14,\nP 3,,-0.25\n"
HEADER, BODY = CLEAN.split("\n", 1)
FORMS = {
    "clean": CLEAN,
    "semicolons": "id;z;s\n007;46 17 38,3;1250,5\n1.10;-0 30 14;\nP 3;;-0,25",
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "markdown": "|id|z|s|\n|---|--:|--:|\n" + "".join(f"|{row.replace(',', '|')}|\n" for row in BODY.splitlines()),
    "fenced": f"```csv\n{CLEAN}```\n",
    "separator line": "sep=~\n" + CLEAN.replace(",", "~"),
    "quotes": '"id","z","s"\n"007","46°17\'38.3""","1,250.5"\n"1.10","-0 30 14",""\n"P 3","","-0.25"',
    "padded quotes": 'id, z, s\n "007" , 46°17\'38.3" , "1250,5"\n1.10,-0 30 14,\n"P\n3",,"-0,25"',
    "padding": CLEAN.replace(",", "\u00a0, "),
    "typography": CLEAN.replace("-", "−").replace("1250", "\u200e1\u202f250"),
    "titles": f"Distance s from A to B\nDate,2024-05-01,\n,,\n\n{CLEAN},,\n",
    "comments": f'# id, z and s\n{HEADER}\n# it said, "stop\n# 5,1 2 3,4\n#checked\n{BODY}',
    "percent comments": f"% id, z and s\n{HEADER}\n% 5,1 2 3,4\n%checked\n%\n{BODY}",
    "header after a percent sign": f"% {CLEAN}",
    "commented header": f"# {CLEAN}",
    "old header in a comment": f"# id,z,s\n{CLEAN}",
    "empty columns": "".join(f",{row},,\n" for row in CLEAN.splitlines()),
    "trailing separators": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "remarks left off": f"{HEADER},remark\n{BODY}",
    "wrapped header": f'{HEADER},"long\nremark"\n{BODY}',
    "left aligned": "id    z            s\n007   46 17 38.3   1250.5\n1.10  -0 30 14\nP 3                -0.25\n",
    "right aligned": (
        "Sights\n"
        "  id           z       s\n"
        "----  ----------  ------\n"
        " 007  46 17 38,3  1250,5\n"
        "1.10    -0 30 14\n"
        " P 3               -0,25\n"
    ),
}
seeded = settings(derandomize=True, deadline=None, database=None)


def parse(text, **keys):
    return parse_sheet(text, "sights.csv", Dialect(**keys), EXPECTED)


@pytest.fixture
def saved(tmp_path):
    def save(text):
        path = tmp_path / "sights.csv"
        path.write_bytes(text.encode())
        return path

    return save


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(form, saved):
    for sheet in parse(FORMS[form]), read_sheet(saved(FORMS[form]), Dialect(), EXPECTED):
        assert sheet.columns[:3] == ("id", "z", "s")
        assert sheet.texts("id").tolist() == ["007", "1.10", "P 3"]
        assert_array_equal(sheet.parsed("z", parse_dms), [parse_dms("46 17 38.3"), parse_dms("-0 30 14"), np.nan])
        assert_array_equal(sheet.numbers("s"), [1250.5, np.nan, -0.25])


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("s\n", []),
        ("s\n10,5\n\n11\n", [10.5, 11]),
        ("Values of s\ns\n1.204\n", [1.204]),
        ("s\ns,t\n1,2\n", [1]),
        ("s\n1.5D+03\n.5\n5.\n+1e2\n1'250.5\n0.123 456\n", [1500, 0.5, 5, 100, 1250.5, 0.123456]),
        ("s;t\n1,204;1\n", [1.204]),
        ("s;t\n1.204;1\n", [1.204]),
        ("s\tt\n1,204\t0,5\n", [1.204]),
        ("s;t\n1.204;1.250,5\n", [1204]),
        ('s,t\n"1,204","1,250.5"\n', [1204]),
        ("s t\n1 2\n10.5 20\n", [1, 10.5]),
        ("station     s     t\nA 1 2\n", [1]),
        ('"id" "s"\n"P 1" 2\n', [2]),
        ("id\t\ts\nA\t\t1\nlong-name\t2\n", [1, 2]),
        ("#  s  t\n1  5  6\n", [5]),
        ("#,s\n1,5\n", [5]),
        ("id,s\n#1,5\n#2,6\n", [5, 6]),
        ('id,s\nA,5\n"#2",6\n', [5, 6]),
        ("id  z           s    t\nA   46 17 38.3\nB   1 02 03     2.5  3\n", [np.nan, 2.5]),
        ("id  z           s    t\nA   46 17 38.3\n", [np.nan]),
        ('id,s\n%,5\n"% fat",6\n', [5, 6]),
        ("% fat,s\n1,5\n", [5]),
        ("id s remark\nA 1\nB 2\n", [1, 2]),
        ("run s remark\n1 5\n2 6 windy\n", [5, 6]),
        ("run no  s  u\n1       5  9\n", [5]),
        ("id,s\nTotal,9\nA,4\nB,5\n", [9, 4, 5]),
        ("id,s,t\nND,1,7\nNE,3,2\nMax,3,5\nSD,4,1\n", [1, 3, 3, 4]),
        ("id,s\nA,1\nB,2\nTotal station,4\n", [1, 2, 4]),
        ("id,s,note,note\nA,1,a,b\n", [1]),
    ],
)
def test_numbers(text, values):
    assert_array_equal(parse(text).numbers("s"), values)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("1,2\n3,4\n", "has no header"),
        ("id,S2\nA,1\n", "no column 's'"),
        ("s,t,s\n1,2,3\n", "columns 1 and 3 have the same name"),
        ("s\n10.1\n\n1O.2\n", "sights.csv, row 2, column 's': '1O.2' is not a number"),
        *[(f"s\n{cell}\n", "not a number") for cell in ["inf", "nan", "1_000", "#N/A", "####", "1,23,4", "\u00ad5"]],
        ("s\n1e999\n", "too large"),
        ("s\n46 17 38\n", 'unit = "dms"'),
        ("s\n10.5\n10,5\n", "row 2.*decimal comma"),
        ("s\n1,204\n", 'decimal = "," to read 1.204, or decimal = "." to read 1204'),
        ("s;t\n1.204;0,5\n", "ambiguous"),
        ("s;t\n1.204;1\n987;2\n", "ambiguous"),
        ('s,t\n"1,204",1\n0.5,2\n', "ambiguous"),
        ("s,t\n1,2\n10,5,3\n", "row 2: '10,5,3' has 3 cells.*`decimal`.*`separator`"),
        ("s,t\n1,2\n10,5,\n", "has 3 cells"),
        ("s,t,\n10,5,3\n", "has 3 cells"),
        ("s,,t\n10,5,\n", "has no name"),
        ("id,s,t\nA,1,2\nB,2\n", "row 2: 'B,2' has 2 cells"),
        ("id s t\nA 1 2\nB 2\n", "row 2.*Align"),
        ('s,note\n1,"\n2,x\n3,"\n', "row 1: a quote is not closed"),
        ('id,s\n"P\n3"x,1\n', "row 1: a quote is not closed"),
        ("id,s\nA,1\n#2,3\n", "comment or be a key"),
        ("id,s\nA,1\nB,2\nTotal,3\n", "row 3: 'Total' looks like a summary"),
        ("id,s\nA,1\nB,2\nn,7\nAvg.,3\nStd dev,9\nCV,2\n", "row 3: 'n', 'Avg.', 'Std dev' and 'CV' look like"),
        ("id,s\nA,1.1\nB,2.4\nSubtotal east,3.5\nC,1\n", "row 3: 'Subtotal east'"),
        ("id;t;s\nA;1;1,1\nA;2;2,3\nA;mean;1,7\nB;1;5\n", "row 3: 'mean'"),
        ("id,s,t\nA,1,7\nB,3,2\nMin,1,2\nMax,3,7\n", "row 3: 'Min'"),
        ("id,s\nA,1\nB,2\nSD,0.71\n", "row 3: 'SD'"),
        ("id,s\nA,1\n%2,3\n", "comment or be a key"),
        ("run no s u\n1 5 9\n2 6 9\n", "row 1.*name of several words"),
        ("t in K s u\n1 5 9 2\n", "row 1.*name of several words"),
        ("s\nm\n1.5\n", "row 1, column 's': 'm' is not a number"),
        ("s,t\n1,2\n\n\n\ns,t,z\n1,2,3\n", "row 2"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        parse(text).numbers("s")


def test_keys_settle_what_is_ambiguous():
    assert parse("s\n1,204\n", decimal=",").numbers("s") == [1.204]
    assert parse("s\n1,204\n", decimal=".").numbers("s") == [1204]
    assert parse("s:t\n1:2\n", separator=":").numbers("t") == [2]
    assert parse("s\tt\n1\t2\n", separator="tab").numbers("t") == [2]
    with pytest.raises(InputError, match=r'decimal = "\."'):
        parse("s\n1,5\n", decimal=".").numbers("s")


@pytest.mark.parametrize(
    "keys", [{"encoding": "klingon"}, {"encoding": "base64"}, {"separator": ";;"}, {"decimal": ";"}, {"sheet": 1}]
)
def test_bad_keys_are_named(keys):
    with pytest.raises(InputError, match=next(iter(keys))):
        Dialect(**keys)


@pytest.mark.parametrize("header", ["t (K)  s [km / h]  u", "t (K) s [km / h] u", "t   (K)   s [km / h] u"])
def test_a_unit_belongs_to_the_name_before_it(header):
    sheet = parse(f"{header}\n1 2 3\n")
    assert [sheet.numbers(name) for name in sheet.columns] == [1, 2, 3]


def test_one_column_of_angles_under_a_title_of_three_words():
    assert parse("Readings of z\nz\n72 13 38\n72 13 44\n").texts("z").tolist() == ["72 13 38", "72 13 44"]


def test_limit_on_columns():
    with pytest.raises(InputError, match="The limit is 10000"):
        parse("s" + ",t" * 10_000)


def test_header_keeps_its_case():
    assert parse("Book 1\nID,S,s\nA,1,2\n").columns == ("ID", "S", "s")


def test_flags_and_rows_named_by_key():
    sheet = parse("id,t,z\nA,Yes,1 2 3\nB,,1 61 0\nC,x,\nD,FALSE,\nE,1,\n")
    assert sheet.flags("t").tolist() == [True, False, True, False, True]
    with pytest.raises(InputError, match="row 'B', column 'z': '1 61 0' has 61 minutes"):
        sheet.parsed("z", parse_dms, sheet.texts("id"))
    with pytest.raises(InputError, match="row 1, column 'id': 'A' is neither yes nor no"):
        sheet.flags("id")


@pytest.mark.parametrize(
    "text",
    [
        "25,-1.5\n-1.5,36\n",
        "25, -1.5\n-1.5, 36",
        "Covariance in mm²;\n25;−1,5\n\n−1,5;36\n;\n",
        "# saved by NumPy\n 2.5e+01 -1.5e+00\n-1.5e+00  3.6e+01\n",
        "25 -1,5\n-1,5 36\n",
        "A\tB\n25\t-1,5\n-1,5\t36\n",
        '"25","-1,5",\n"-1,5","36",\n',
    ],
)
def test_forms_of_one_matrix(saved, text):
    assert read_matrix(saved(text), Dialect()).tolist() == [[25, -1.5], [-1.5, 36]]


def test_matrix_of_one_cell(saved):
    assert read_matrix(saved("2,5\n"), Dialect()).tolist() == [[2.5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no matrix"),
        ("1\n2,3\n", "square"),
        ("A,1,2\nB,2,5\n", "labels"),
        ("1,0,0\n0,1,O\n0,0,1\n", "row 2, column 3: 'O' is not a number"),
        ("#N/A,0,0\n0,1,0\n0,0,1\n", "row 1, column 1: '#N/A' is not a number"),
        ("1,,0\n0,1,0\n0,0,1\n", "row 1, column 2: the cell is empty"),
    ],
)
def test_matrix_refusals(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_matrix(saved(text), Dialect())


@pytest.mark.parametrize("rows", [7, 2000, 50_000, 10**6])
def test_chunks_add_up_to_the_table(saved, rows):
    path = saved("Title\nid;s\n" + "".join(f"P{row};{row},5\n" for row in range(50_000)))
    sheets, fractions = zip(*stream_sheet(path, Dialect(), EXPECTED, rows), strict=True)
    assert all(0 < len(sheet) <= rows for sheet in sheets)
    assert_array_equal(np.concatenate([sheet.numbers("s") for sheet in sheets]), np.arange(50_000) + 0.5)
    assert list(fractions) == sorted(fractions)
    assert 0 < fractions[0] <= fractions[-1] == 1


@pytest.mark.parametrize("late", ["1,5", "1,500"])
def test_decimal_mark_cannot_change_between_chunks(saved, late):
    path = saved("id;s\n" + "A;1.5\n" * 5000 + f"B;{late}\n")
    with pytest.raises(InputError, match=r"row 5001, column 's'.*decimal"):
        for sheet, _ in stream_sheet(path, Dialect(), EXPECTED, 1000):
            sheet.numbers("s")


keys = st.text('AB07Łж.,;|" ', min_size=1, max_size=6).map(lambda key: f"P{key}".strip())
values = st.none() | st.floats(allow_nan=False, allow_infinity=False) | st.integers(-9999, 9999).map(lambda n: n / 1000)
tables = st.lists(st.tuples(keys, values, values), max_size=6)


def assert_read_or_ambiguous(text, rows, mark):
    for position, name in enumerate("st", start=1):
        try:
            numbers = parse(text).numbers(name)
        except InputError as error:
            assert "ambiguous" in str(error)
            numbers = parse(text, decimal=mark).numbers(name)
        assert_array_equal(numbers, np.array([row[position] for row in rows], dtype=float))
    assert parse(text).texts("id").tolist() == [row[0] for row in rows]


def written(rows, mark):
    body = [[key, *("" if value is None else repr(value).replace(".", mark) for value in pair)] for key, *pair in rows]
    return [["id", "s", "t"], *body]


@seeded
@given(tables, st.sampled_from(",;\t|"), st.sampled_from(".,"), st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
def test_delimited_tables_are_read_back(rows, separator, mark, quoting):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, quoting=quoting).writerows([["Field book 12"], [], *written(rows, mark)])
    assert_read_or_ambiguous(text.getvalue(), rows, mark)


@seeded
@given(tables, st.sampled_from(".,"), st.sampled_from([str.ljust, str.rjust]))
def test_aligned_tables_are_read_back(rows, mark, justify):
    rows = [(" ".join(key.replace('"', "").split()), *pair) for key, *pair in rows]
    text = "\n".join("".join(justify(cell, 26) for cell in row) for row in written(rows, mark))
    assert_read_or_ambiguous(text, rows, mark)


@seeded
@given(st.text('st1,.;"# \t\n-e', max_size=30))
def test_any_text_is_read_or_refused(text):
    with suppress(InputError):
        sheet = parse(text)
        for column in sheet.columns:
            assert len(sheet.texts(column)) == len(sheet.numbers(column)) == len(sheet)
