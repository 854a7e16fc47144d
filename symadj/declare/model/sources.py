"""Open a declared table, and take from it the columns that the model uses."""

import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from symadj import limits
from symadj.declare.language.parser import excerpt, shown
from symadj.declare.language.syntax import column_of
from symadj.declare.model.declarations import Table, at_place
from symadj.runtime.data.columns import ANGLE_PARSERS, Columns, as_flags, as_keys, as_numbers
from symadj.runtime.data.foreign import UnitConverter, table_columns
from symadj.runtime.errors import InputError, listing, suggestion
from symadj.tables.sheets import CellTable, Dialect, parse_sheet, read_sheet, stream_sheet

_FILE_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".xlsx")
_HEADER_ROWS = 100  # enough to settle the dialect, for a file that is read later in pieces


@dataclass(frozen=True)
class ColumnUse:
    """How a model reads one table."""

    numbers: Mapping[str, str]  # column -> its unit's name
    keys: Collection[str]
    flags: Collection[str]
    key: str | None


@dataclass(frozen=True)
class Source:
    """A table's rows before they are converted. `headers` maps each name that a column answers to onto its header."""

    name: str
    headers: Mapping[str, str]
    rows: Any  # a `CellTable`, a mapping of columns, or None in a symbolic problem
    path: Path | None
    dialect: Dialect
    mentioned: Collection[str]

    def header(self, column: str) -> str:
        if column not in self.headers:
            hint = suggestion(column, self.headers) or f" It has {listing([excerpt(h, 30) for h in self.headers])}."
            raise InputError(f"table '{self.name}' has no column '{column}'.{hint}")
        return self.headers[column]

    def columns(self, use: ColumnUse) -> Columns:
        """All rows. Columns that are absent are left out, since an adjustment may not need them."""
        return self._from_sheet(self.rows, use) if isinstance(self.rows, CellTable) else self._from_mapping(use)

    def chunks(self, use: ColumnUse, rows: int) -> Iterator[tuple[Columns, float]]:
        """The file in pieces, each with the share of it that has been read."""
        assert self.path is not None
        for sheet, share in stream_sheet(self.path, self.dialect, self.mentioned, rows):
            yield self._from_sheet(sheet, use), share

    def _from_sheet(self, sheet: CellTable, use: ColumnUse) -> Columns:
        texts = {name: sheet.texts(self.header(name)) for name in use.keys}
        labels = texts[use.key].tolist() if use.key else None
        columns: dict[str, Any] = {name: sheet.flags(self.header(name), labels) for name in use.flags}
        for name, unit in use.numbers.items():
            if name in self.headers and unit in ANGLE_PARSERS:
                columns[name] = sheet.angles(self.headers[name], ANGLE_PARSERS[unit], labels)
            elif name in self.headers:
                columns[name] = sheet.numbers(self.headers[name], labels)
        if not columns and not texts:
            texts = {sheet.columns[0]: sheet.texts(sheet.columns[0])}  # its length may still be counted
        return Columns(columns, texts, sheet.origin if self.path else "")

    def _from_mapping(self, use: ColumnUse) -> Columns:
        columns, texts, converter = {}, {}, UnitConverter(use.numbers.values())
        for name in self.headers:
            with at_place(f"table '{self.name}', column '{name}'"):
                # Copies, so that the problem does not change with the caller's arrays.
                if name in use.keys:
                    texts[name] = as_keys(self.rows[self.headers[name]]).copy()
                if name in use.flags:
                    columns[name] = as_flags(self.rows[self.headers[name]]).copy()
                if name in use.numbers:
                    columns[name] = np.array(as_numbers(self.rows[self.headers[name]], use.numbers[name], converter))
        if not columns and not texts:  # its length may still be counted
            texts = {name: as_keys(self.rows[header]) for name, header in list(self.headers.items())[:1]}
        return Columns(columns, texts)


def open_table(name: str, table: Table, folder: Path, mentioned: Collection[str], header_only: bool) -> Source:
    """Read the table. `mentioned` is every name in the problem, by which the header is found among title rows."""
    with at_place(f"table '{name}'"):
        _check_keys(table)
        dialect = Dialect(table.encoding, table.separator, table.decimal, table.sheet)
        path = None if table.file is None else folder / table.file
        rows: Any = None
        if path and header_only:
            rows = next(stream_sheet(path, dialect, mentioned, _HEADER_ROWS))[0]
        elif path:
            rows = read_sheet(path, dialect, mentioned)
        elif table.data is not None and not isinstance(table.data, str):
            rows = table_columns(table.data, mentioned)
        headers = [column_of(each) for each in table.columns or ()]
    if isinstance(table.data, str):
        rows = parse_sheet(table.data, f"table '{name}'", dialect, mentioned)
    if rows is not None:
        headers = list(rows.columns if isinstance(rows, CellTable) else rows)
    return Source(name, {header: header for header in headers}, rows, path, dialect, mentioned)


def _check_keys(table: Table) -> None:
    given = [f"'{key}'" for key in ("file", "data", "columns") if getattr(table, key) is not None]
    if len(given) != 1:
        raise InputError(f"give exactly one of 'file', 'data' and 'columns'; found {listing(given) or 'none'}.")
    is_line = isinstance(table.data, str) and "\n" not in table.data
    if isinstance(table.data, os.PathLike) or (is_line and table.data.lower().endswith(_FILE_ENDINGS)):
        raise InputError(f"'data' holds the rows themselves. For a file write file = {shown(str(table.data))}.")
    if len(table.columns or ()) > limits.COLUMNS:
        raise InputError(f"it has more columns than the limit of {limits.COLUMNS:,}. List only those that are used.")


def with_other_case(headers: Collection[str], wanted: Iterable[str], mentioned: Collection[str]) -> dict[str, str]:
    """Let a header that the problem never mentions answer to the one wanted name that differs from it only in case."""
    names = _by_folded(name for name in wanted if name not in headers)
    spare = _by_folded(header for header in headers if header not in mentioned)
    renamed = {}
    for header in headers:
        folded = header.casefold()
        renamed[names[folded][0] if len(names[folded]) == 1 and spare[folded] == [header] else header] = header
    return renamed


def _by_folded(names: Iterable[str]) -> defaultdict[str, list[str]]:
    groups = defaultdict(list)
    for name in names:
        groups[name.casefold()].append(name)
    return groups
