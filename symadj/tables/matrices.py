"""Square matrices of numbers, as in covariance files."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from symadj import limits
from symadj.runtime.errors import InputError
from symadj.tables.decoding import read_text
from symadj.tables.delimited import declared_separator, lines_of
from symadj.tables.dialect import Dialect
from symadj.tables.numerals import CellError, NumberReader, looks_numeric
from symadj.tables.splitting import (
    ONE_COLUMN,
    SPACES,
    OpenQuoteError,
    is_comment,
    is_rule,
    split_line,
    without_empty_end,
)
from symadj.tables.workbooks import is_workbook, only_worksheet, read_worksheets

_FEWEST_PLAIN_ROWS = 100
_SHAPE = "Write the full square matrix, with no labels on its rows."


def read_matrix(path: Path, dialect: Dialect) -> NDArray[np.float64]:
    """The square matrix in a file. Rows of text above it are skipped."""
    separator = None
    if is_workbook(path):
        worksheet = only_worksheet(path, read_worksheets(path, dialect))
        titles = _count_titles([row.cells for row in worksheet])
        for row in worksheet[titles:]:
            for complaint, _ in row.flaws.values():
                raise InputError(f"{path.name}: {complaint}")
        rows = [row.cells for row in worksheet[titles:]]
    else:
        lines = lines_of(read_text(path, dialect.encoding))
        declared = declared_separator(lines, dialect)
        lines = [line for line in lines if not is_comment(line) and not is_rule(line)]
        check_size(sum(len(line) > limits.COVARIANCE_ROWS for line in lines), f"{path.name}: ")  # before the slow part
        separator = declared or _find_separator(lines)
        if (matrix := _plain_matrix(lines, separator, dialect.decimal)) is not None:
            return matrix
        rows = [cells for line in lines if (cells := _split(line, separator))]
        rows = rows[_count_titles(rows) :]
    return _square(rows, path.name, dialect.decimal, separator)


def check_size(rows: int, place: str = "") -> None:
    if rows > limits.COVARIANCE_ROWS:
        raise InputError(
            f"{place}the matrix has {rows:,} rows, and the limit of a full one is {limits.COVARIANCE_ROWS:,}."
            " Give correlations within rows by 'correlations', or split the table into uncorrelated ones."
        )


def _plain_matrix(lines: list[str], separator: str, decimal: str | None) -> NDArray[np.float64] | None:
    """The quick way, for a large matrix as programs write it. With any fault, the other way names the cell."""
    if len(lines) < _FEWEST_PLAIN_ROWS or decimal == "," or separator not in (",", SPACES, "\t"):
        return None
    try:
        matrix = np.loadtxt(lines, delimiter=None if separator == SPACES else separator, comments=None, ndmin=2)
    except ValueError:
        return None
    return matrix if len(matrix) == matrix.shape[1] and np.isfinite(matrix).all() else None


def _split(line: str, separator: str) -> list[str]:
    try:
        return without_empty_end(split_line(line, separator))
    except OpenQuoteError:
        return [line.strip()]


def _count_titles(rows: list[list[str]]) -> int:
    """The rows above the first that is mostly numbers."""
    for index, cells in enumerate(rows):
        if 2 * sum(map(looks_numeric, cells)) > sum(map(bool, cells)):
            return index
    return len(rows)


def _find_separator(lines: list[str]) -> str:
    """The separator in the last row. A comma comes last, since it may be the decimal mark."""
    filled = [line.strip() for line in lines if line.strip().strip(",;|")]
    last = filled[-1] if filled else ""
    for separator in ";|":
        if separator in last:
            return separator
    words = last.split()
    if len(words) > 1 and not any(word.startswith(",") or word.endswith(",") for word in words):
        if "\t" in last and "\t\t" not in last:
            return "\t"
        if not any(word.count(",") > 1 or '","' in word for word in words):
            return SPACES
    is_single_row = sum(any(map(looks_numeric, _split(line, ","))) for line in filled[-2:]) == 1
    return ONE_COLUMN if is_single_row and last.count(",") == 1 and not last.endswith(",") else ","


def _square(rows: list[list[str]], origin: str, decimal: str | None, separator: str | None) -> NDArray[np.float64]:
    if not rows:
        raise InputError(f"{origin} holds no matrix of numbers. {_SHAPE}")
    margin = min(next(position for position, cell in enumerate(cells) if cell) for cells in rows)
    size = len(rows)
    for number, cells in enumerate(rows, start=1):
        if (count := len(cells) - margin) != size:
            raise InputError(
                f"{origin}, row {number}: it has {count} cell{'s' * (count != 1)}, but the matrix has {size} "
                f"row{'s' * (size != 1)}. {_SHAPE} If it is, check the `separator`."
            )
    column = "\n".join("\n".join(cells[margin:]) for cells in rows)
    try:
        values = NumberReader(decimal, separator, [column]).read(0, column)
        for index in np.flatnonzero(np.isnan(values))[:1]:
            raise CellError(int(index), "the cell is empty. Write 0 where there is no covariance.")
    except CellError as error:
        row, position = divmod(error.index, size)
        raise InputError(f"{origin}, row {row + 1}, column {position + 1}: {error}") from None
    return values.reshape(size, size)
