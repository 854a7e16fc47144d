"""Tables as people save them: each form gives the clean file's cells, or an error that says how to settle it.

`expected` is the names that the problem mentions. They tell the header from title rows, in any letter case.
"""

from collections.abc import Collection, Iterable, Iterator
from itertools import chain
from pathlib import Path

from symadj.runtime.errors import InputError
from symadj.tables.cells import CellTable
from symadj.tables.decoding import normalize, read_blocks
from symadj.tables.delimited import TextTable, lines_of
from symadj.tables.dialect import Dialect
from symadj.tables.matrices import read_matrix
from symadj.tables.numerals import NumberReader
from symadj.tables.workbooks import is_workbook, read_workbook

__all__ = ["CellTable", "Dialect", "parse_sheet", "read_matrix", "read_sheet", "stream_sheet"]


def read_sheet(path: Path, dialect: Dialect, expected: Collection[str]) -> CellTable:
    """The table in a text file or an .xlsx workbook."""
    if is_workbook(path):
        return read_workbook(path, dialect, expected)
    lines = chain.from_iterable(lines_of(block) for block, _ in read_blocks(path, dialect.encoding))
    return _whole_sheet(lines, path.name, dialect, expected)


def parse_sheet(text: str, origin: str, dialect: Dialect, expected: Collection[str]) -> CellTable:
    """The table in a text, which messages call `origin`."""
    if "\0" in text:
        raise InputError(f"{origin} holds the control character U+0000. Remove it.")
    return _whole_sheet(lines_of(normalize(text)), origin, dialect, expected)


def stream_sheet(
    path: Path, dialect: Dialect, expected: Collection[str], rows: int
) -> Iterator[tuple[CellTable, float]]:
    """A text file of any size as sheets of at most `rows` rows, each with the fraction of the file read so far.

    The start of the file settles its form, and a later row that departs from it is an error. A file with no rows gives
    one empty sheet.
    """
    if rows < 1:
        raise InputError(f"A chunk must have at least one row, not {rows}.")
    if is_workbook(path):
        raise InputError(f"{path.name} is a workbook, which cannot be read in chunks. Save it as CSV.")
    fraction = 0.0

    def lines() -> Iterator[str]:
        nonlocal fraction
        for block, reached in read_blocks(path, dialect.encoding):
            fraction = reached
            yield from lines_of(block)

    table = _text_table(lines(), path.name, dialect, expected)
    batches = table.batches()
    pending: list[list[str]] = next(batches, [[] for _ in table.names])
    reader = NumberReader(dialect.decimal, table.separator, ["\n".join(column) for column in pending])
    rows_before = 0

    def take_chunk() -> CellTable:
        nonlocal rows_before
        cells = ["\n".join(column[:rows]) for column in pending]
        sheet = CellTable(path.name, table.names, cells, min(rows, len(pending[0])), reader, rows_before)
        rows_before += len(sheet)
        for column in pending:
            del column[:rows]
        return sheet

    for batch in batches:
        for column, more in zip(pending, batch, strict=True):
            column.extend(more)
        while len(pending[0]) > rows:
            yield take_chunk(), fraction
    while len(pending[0]) > rows:
        yield take_chunk(), fraction
    yield take_chunk(), 1.0


def _text_table(lines: Iterable[str], origin: str, dialect: Dialect, expected: Collection[str]) -> TextTable:
    if dialect.sheet is not None:
        raise InputError(f'{origin} is not a workbook, so it has no sheet = "{dialect.sheet}". Remove that key.')
    return TextTable(lines, origin, dialect, expected)


def _whole_sheet(lines: Iterable[str], origin: str, dialect: Dialect, expected: Collection[str]) -> CellTable:
    table = _text_table(lines, origin, dialect, expected)
    pieces: list[list[str]] = [[] for _ in table.names]
    length = 0
    for batch in table.batches():
        length += len(batch[0])
        for column_pieces, cells in zip(pieces, batch, strict=True):
            column_pieces.append("\n".join(cells))
    columns = ["\n".join(column_pieces) for column_pieces in pieces]
    return CellTable(origin, table.names, columns, length, NumberReader(dialect.decimal, table.separator, columns))
