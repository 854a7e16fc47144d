"""The cells of an .xlsx workbook, as the text that a CSV file would hold."""

import datetime
import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from symadj.runtime.errors import InputError, listing, suggestion
from symadj.tables.archives import WorkbookArchive
from symadj.tables.cells import CellTable, Flaw
from symadj.tables.decoding import normalize, open_bytes
from symadj.tables.delimited import lines_of
from symadj.tables.dialect import Dialect
from symadj.tables.headers import MOST_TITLE_ROWS, ROWS_COMPARED, Header, best_header, judge_row
from symadj.tables.numerals import NumberReader
from symadj.tables.splitting import is_comment, without_empty_end
from symadj.tables.summaries import FOOTER_ROWS, refuse_footer, refuse_statistics

_MERGED_RANGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref\s*=\s*["']([A-Z]+[0-9]+:[A-Z]+[0-9]+)""")


@dataclass
class FilledRow:
    """A worksheet row that holds something."""

    number: int
    cells: list[str]
    # By position: the complaint, and whether the cell still serves as text.
    flaws: dict[int, tuple[str, bool]] = field(default_factory=dict)


def is_workbook(path: Path) -> bool:
    """Whether the file is a zip archive, as workbooks are, whatever its name."""
    with open_bytes(path) as file:
        return file.read(4) == b"PK\x03\x04"


def read_workbook(path: Path, dialect: Dialect, expected: Collection[str]) -> CellTable:
    """The table on the worksheet that the dialect names, or on the only one that can be meant."""
    folded = {name.casefold() for name in expected}
    worksheets = read_worksheets(path, dialect)
    if len(worksheets) > 1:
        fitting = {
            title: rows
            for title, rows in worksheets.items()
            if any(candidate.merit.names_expected_columns for candidate in _candidates(rows, folded))
        }
        worksheets = fitting or worksheets
    rows = only_worksheet(path, worksheets)
    origin = path.name if dialect.sheet is None else f"{path.name}, sheet '{dialect.sheet}'"
    header = best_header(_candidates(rows, folded), origin)
    width = len(header.names)
    body = [row for row in rows[header.index + 1 :] if any(row.cells[:width])]
    columns = [[row.cells[position] if position < len(row.cells) else "" for row in body] for position in range(width)]
    refuse_statistics(columns, origin)
    refuse_footer([row.cells for row in body[-FOOTER_ROWS:]], len(body), origin)
    cells = ["\n".join(column) for column in columns]
    flaws: dict[int, list[Flaw]] = {}
    for index, row in enumerate(body):
        for position, flaw in row.flaws.items():
            flaws.setdefault(position, []).append(Flaw(index, *flaw))
    return CellTable(
        origin, tuple(header.names), cells, len(body), NumberReader(dialect.decimal, None, cells), flaws=flaws
    )


def only_worksheet(path: Path, worksheets: dict[str, list[FilledRow]]) -> list[FilledRow]:
    """The rows of the one worksheet, if there is no choice to make."""
    if len(worksheets) > 1:
        titles = listing([f"'{title}'" for title in worksheets])
        raise InputError(f'{path.name} has the worksheets {titles}. Choose one, as in sheet = "{min(worksheets)}".')
    return next(iter(worksheets.values()), [])


def read_worksheets(path: Path, dialect: Dialect) -> dict[str, list[FilledRow]]:
    """The rows of the worksheet that the dialect names, or else of all visible ones that hold something."""
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            f"{path.name} is a workbook, which needs the extra `xlsx`: pip install openpyxl. Or save it as CSV."
        ) from None
    with open_bytes(path) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not bear on the values
        try:
            archive = WorkbookArchive(file, path.name)
            with (
                closing(openpyxl.load_workbook(archive.file, read_only=True, data_only=True)) as values,
                closing(openpyxl.load_workbook(archive.file, read_only=True)) as formulas,
            ):
                return {
                    title: rows
                    for title in _chosen_titles(path, values, dialect.sheet)
                    if (rows := _rows(values[title], formulas[title], dialect.decimal or ".", archive))
                }
        except InputError:
            raise
        except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
            raise InputError(
                f"{path.name} cannot be read as an .xlsx workbook ({error}). Save it again as .xlsx or as CSV."
            ) from None


def _chosen_titles(path: Path, workbook: Any, sheet: str | None) -> list[str]:
    if sheet is None:
        return [worksheet.title for worksheet in workbook.worksheets if worksheet.sheet_state == "visible"]
    titles = [worksheet.title for worksheet in workbook.worksheets]
    chosen = [title for title in titles if normalize(title).casefold() == sheet.casefold()]
    if not chosen:
        hint = suggestion(sheet, titles) or f" It has {listing(titles)}."
        raise InputError(f"{path.name} has no worksheet '{sheet}'.{hint}")
    return chosen


def _rows(values: Any, formulas: Any, decimal: str, archive: WorkbookArchive) -> list[FilledRow]:
    # Some programs write a size that is too small, and openpyxl would stop there.
    values.reset_dimensions()
    formulas.reset_dimensions()
    markup = archive.markup(values.title)
    formula_rows = formulas.iter_rows() if re.search(rb"<(?:\w+:)?f[ >/]", markup) else iter(())
    rows = []
    for number, cells in enumerate(values.iter_rows(), start=1):
        row = FilledRow(number, [_text(cell, decimal) for cell in cells])
        for position, cell in enumerate(cells):
            if cell.data_type == "e":
                row.flaws[position] = (f"cell {cell.coordinate} holds the error {cell.value}. Correct it.", False)
            elif isinstance(cell.value, datetime.date | datetime.time | datetime.timedelta):
                complaint = f"cell {cell.coordinate} holds a date or time, {row.cells[position]}."
                remedy = "Format the column as text, and type the value again. For dates, declare its 'epoch'."
                row.flaws[position] = (f"{complaint} {remedy}", True)
        for position, formula in enumerate(next(formula_rows, ())):
            result = cells[position]
            # Libraries that cannot calculate store nothing, or 0.
            is_blank = result.value is None and result.data_type == "n"
            if formula.data_type == "f" and (is_blank or (archive.never_calculated and result.value == 0)):
                row.cells[position] = "="
                complaint = f"the formula in cell {formula.coordinate} has no stored result."
                row.flaws[position] = (f"{complaint} Open the workbook in a spreadsheet program and save it.", False)
        row.cells = without_empty_end(row.cells)
        # A percent sign in a cell begins no comment, and a lone `#` heads row numbers.
        if row.cells and (row.cells[0] == "#" or row.cells[0].startswith("%") or not is_comment(row.cells[0])):
            rows.append(row)
    _mark_merged_cells(rows, [reference.decode() for reference in _MERGED_RANGE.findall(markup)])
    return rows


def _mark_merged_cells(rows: list[FilledRow], references: list[str]) -> None:
    """All but the first cell of a merged range read as empty, though they seem to hold its value."""
    from openpyxl.utils import range_boundaries

    numbers = np.array([row.number for row in rows])
    widest = max((len(row.cells) for row in rows), default=0)
    for reference in references:
        left, top, right, bottom = range_boundaries(reference)
        complaint = f"cells {reference} are merged. Unmerge them, and give each its own value."
        for row in rows[np.searchsorted(numbers, top) : np.searchsorted(numbers, bottom, side="right")]:
            for position in range(left - (row.number != top), min(right, widest)):
                row.flaws[position] = (complaint, False)


def _text(cell: Any, decimal: str) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return _number_text(value, cell.number_format or "").replace(".", decimal)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return " ".join(lines_of(normalize(str(value)))).strip()


def _number_text(value: float, number_format: str) -> str:
    """Every digit of the value, and the zeros that its format adds, which matter in keys such as 007 and 1.10."""
    if zeros := re.fullmatch(r"(0+)(?:\.(0+))?", number_format):
        shown = f"{value:0{len(number_format)}.{len(zeros[2] or '')}f}"
        if float(shown) == value:
            return shown
    return str(value) if isinstance(value, int) else np.format_float_positional(value, trim="-")


def _candidates(rows: list[FilledRow], expected: set[str]) -> Iterator[Header]:
    for index, row in enumerate(rows[:MOST_TITLE_ROWS]):
        following = rows[index + 1 : index + 1 + ROWS_COMPARED]
        below = [later.cells if len(later.cells) <= len(row.cells) else [] for later in following]
        yield Header(index, row.cells, *judge_row(row.cells, below, expected))
