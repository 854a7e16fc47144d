"""Tables in .xlsx workbooks."""

import datetime
import sys
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from symadj.runtime.data.angles import parse_dms, parse_packed_dms
from symadj.runtime.errors import InputError
from symadj.tables.sheets import Dialect, read_matrix, read_sheet

openpyxl = pytest.importorskip("openpyxl")


def workbook(**worksheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in worksheets.items():
        worksheet = book.create_sheet(title)
        for row in rows:
            worksheet.append(row)
    book.active = 0
    return book


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book.xlsx"


@pytest.fixture
def read(path):
    def save_and_read(book, **keys):
        if book is not None:
            book.save(path)
        return read_sheet(path, Dialect(**keys), {"id", "s", "z", "known"})

    return save_and_read


def test_cells_keep_their_values_and_keys_their_zeros(read):
    book = workbook(
        data=[
            ["Field book 12"],
            [],
            ["id", "s", "z", "known"],
            [7, 1.204, 12.3, True, None, "a note"],
            [1.1, " −2.5 ", 0.00001, False],
            [12, None, 1],
        ]
    )
    book.active.merge_cells("A1:D1")
    book.active["A4"].number_format = "000"
    book.active["A5"].number_format = book.active["B4"].number_format = "0.00"
    sheet = read(book)
    assert sheet.texts("id").tolist() == ["007", "1.10", "12"]
    assert_array_equal(sheet.numbers("s"), [1.204, -2.5, np.nan])
    assert sheet.parsed("z", parse_packed_dms).tolist() == [12.5, parse_dms("0 0 0.1"), 1]
    assert sheet.flags("known").tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("=1+1", "B2 has no stored result"),
        ("#DIV/0!", "B2 holds the error"),
        (datetime.date(2024, 1, 2), "B2 holds a date or time"),
        (datetime.time(12, 30, 15), "B2 holds a date or time"),
    ],
)
def test_cells_that_are_no_values_matter_only_where_used(read, value, message):
    sheet = read(workbook(data=[["s", "z"], [1, value]]))
    assert sheet.numbers("s") == [1]
    with pytest.raises(InputError, match=f"row 1, column 'z': .*{message}"):
        sheet.parsed("z", parse_dms)


def rewrite(path, replacements):
    """Replace text in the names and the contents of the archive's members."""
    with zipfile.ZipFile(path) as archive:
        members = [(name.encode(), archive.read(name)) for name in archive.namelist()]
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members:
            for old, new in replacements.items():
                name, data = name.replace(old, new), data.replace(old, new)
            archive.writestr(name.decode(), data)


@pytest.mark.parametrize(
    "replacements",
    [
        {b"workbook.xml": b"book.xml", b"sheet1.xml": b"first.xml"},
        {b'Target="xl/': b'Target="/xl/', b'Target="/xl/worksheets': b'Target="worksheets'},
        {
            b"schemas.openxmlformats.org/spreadsheetml/2006": b"purl.oclc.org/ooxml/spreadsheetml",
            b"schemas.openxmlformats.org/officeDocument/2006": b"purl.oclc.org/ooxml/officeDocument",
            b"<workbook ": b'<workbook conformance="strict" ',
        },
    ],
    ids=["other names", "other paths", "strict"],
)
def test_other_forms_of_the_archive(read, path, replacements):
    book = workbook(data=[["id", "s", "z"], ["A", 1.5, 1], ["B", 2, None]])
    book.active.merge_cells("C2:C3")
    book.save(path)
    rewrite(path, replacements)
    sheet = read(None)
    assert (sheet.texts("id").tolist(), sheet.numbers("s").tolist()) == (["A", "B"], [1.5, 2])
    with pytest.raises(InputError, match="merged"):
        sheet.numbers("z")


def test_a_computed_packed_angle_loses_its_binary_noise(read):
    sheet = read(workbook(data=[["z"], [46.29999999999999], [1.2999999999999545], [-0.9999999999999], [0.1 + 0.2]]))
    assert sheet.parsed("z", parse_packed_dms) == pytest.approx([46.5, 1.5, -1, 0.5], abs=1e-12)


def test_statistics_are_no_rows_and_a_percent_sign_is_no_comment(read):
    rows = [["% fat", "s"], [1, 2], [2, 5], [3, 6]]
    assert read(workbook(data=rows)).numbers("s").tolist() == [2, 5, 6]
    with pytest.raises(InputError, match="row 4: 'Median'"):
        read(workbook(data=[*rows, ["Median", 5], ["checked on Monday"]]))


def test_stored_result_of_a_formula(read, path):
    def store(result):
        workbook(data=[["s"], ["=1+1"]]).save(path)
        rewrite(path, {b"<v />": result, b"<v></v>": result})

    store(b"<v>2</v>")
    assert read(None).numbers("s") == [2]
    store(b"<v>0</v>")
    with pytest.raises(InputError, match="no stored result"):
        read(None).numbers("s")


def test_merged_cells_do_not_pass_for_empty(read):
    book = workbook(data=[["id", "s"], ["A", 1], ["B", None]])
    book.active.merge_cells("B2:B3")
    with pytest.raises(InputError, match=r"row 2.*B2:B3 are merged"):
        read(book).numbers("s")


def test_numeric_cell_is_never_taken_for_thousands(read):
    book = workbook(data=[["s"], ["1.250,5"], [1.204]])
    with pytest.raises(InputError, match="decimal"):
        read(book).numbers("s")
    assert read(book, decimal=",").numbers("s").tolist() == [1250.5, 1.204]


def test_choice_of_worksheet(read):
    assert read(workbook(notes=[["Read me"]], May=[["s"], [1]])).numbers("s") == [1]
    book = workbook(May=[["s"], [1]], June=[["s"], [2]])
    assert read(book, sheet="june").numbers("s") == [2]
    with pytest.raises(InputError, match="'May' and 'June'\\. Choose one, as in sheet ="):
        read(book)
    with pytest.raises(InputError, match="Did you mean 'June'"):
        read(book, sheet="Jun")


def test_matrix(path):
    workbook(data=[["Covariance"], [None, 25, -1.5], [None, -1.5, 36]]).save(path)
    assert read_matrix(path, Dialect()).tolist() == [[25, -1.5], [-1.5, 36]]


def test_damaged_workbook(read, path):
    path.write_bytes(b"PK\x03\x04 cut short")
    with pytest.raises(InputError, match=r"cannot be read as an \.xlsx workbook"):
        read(None)


def test_missing_extra_is_named(read, path, monkeypatch):
    workbook(data=[["s"]]).save(path)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match="the extra `xlsx`"):
        read(None)
