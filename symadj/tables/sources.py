"""The way from a table's file, text or frame to the columns that a problem uses."""

import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from symadj.runtime.data.columns import ANGLE_PARSERS, Columns, as_elapsed, as_flags, as_keys, as_numbers
from symadj.runtime.data.dates import moment_of, seconds_between
from symadj.runtime.data.foreign import UnitConverter
from symadj.runtime.errors import InputError, listing, suggestion
from symadj.tables.headers import name_and_unit
from symadj.tables.sheets import CellTable, Dialect, read_sheet, stream_sheet


@dataclass(frozen=True)
class ColumnUse:
    """How a model reads one table."""

    numbers: Mapping[str, str]  # column -> its unit's name
    keys: Collection[str]
    flags: Collection[str]
    key: str | None
    epochs: Mapping[str, tuple[str, float]] = field(default_factory=dict)  # of dates, with their unit's seconds


@dataclass(frozen=True)
class Source:
    """A table's rows before they are converted. `headers` maps each name that a column answers to onto its header."""

    name: str
    headers: Mapping[str, str]
    rows: Any  # a `CellTable`, a mapping of columns, or None in a symbolic problem
    path: Path | None
    dialect: Dialect
    mentioned: Collection[str]
    is_head: bool = False  # `rows` are only the first of the file

    def header(self, column: str) -> str:
        if column not in self.headers:
            hint = suggestion(column, self.headers) or f" It has {listing([each[:30] for each in self.headers])}."
            raise InputError(f"table '{self.name}' has no column '{column}'.{hint}")
        return self.headers[column]

    def columns(self, use: ColumnUse) -> Columns:
        """All rows. Columns that are absent are left out, since an adjustment may not need them."""
        rows = read_sheet(self.path, self.dialect, self.mentioned) if self.path and self.is_head else self.rows
        return self._from_sheet(rows, use) if isinstance(rows, CellTable) else self._from_mapping(use)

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
            if name in self.headers and name in use.epochs:
                epoch, seconds = use.epochs[name]
                since_epoch = partial(seconds_between, moment_of(epoch))
                columns[name] = sheet.parsed(self.headers[name], since_epoch, labels, are_dates=True) / seconds
            elif name in self.headers and unit in ANGLE_PARSERS:
                columns[name] = sheet.parsed(self.headers[name], ANGLE_PARSERS[unit], labels)
            elif name in self.headers:
                columns[name] = sheet.numbers(self.headers[name], labels)
        if not columns and not texts:
            texts = {sheet.columns[0]: sheet.texts(sheet.columns[0])}  # its length may still be counted
        return Columns(columns, texts, sheet.origin if self.path else "")

    def _from_mapping(self, use: ColumnUse) -> Columns:
        columns, texts, converter = {}, {}, UnitConverter(use.numbers.values())
        for name in self.headers:
            try:
                # Copies, so that the problem does not change with the caller's arrays.
                if name in use.keys:
                    texts[name] = as_keys(self.rows[self.headers[name]]).copy()
                if name in use.flags:
                    columns[name] = as_flags(self.rows[self.headers[name]]).copy()
                if name in use.epochs:
                    epoch, seconds = use.epochs[name]
                    columns[name] = np.array(
                        as_elapsed(self.rows[self.headers[name]], epoch, use.numbers[name], seconds)
                    )
                elif name in use.numbers:
                    columns[name] = np.array(as_numbers(self.rows[self.headers[name]], use.numbers[name], converter))
            except InputError as error:
                raise InputError(f"table '{self.name}', column '{name}': {error}") from None
        if not columns and not texts:  # its length may still be counted
            texts = {name: as_keys(self.rows[header]) for name, header in list(self.headers.items())[:1]}
        return Columns(columns, texts)


def answering_names(headers: Collection[str], wanted: Collection[str], mentioned: Collection[str]) -> dict[str, str]:
    """Let a header that the problem never mentions answer to the one wanted name that it spells otherwise.

    It may differ in letter case, or add a unit, or both.
    """
    names = {header: header for header in headers}
    for fold in (str.casefold, lambda text: name_and_unit(text)[0], lambda text: name_and_unit(text)[0].casefold()):
        absent = _by_folded(set(wanted).difference(names.values()), fold)
        spare = _by_folded((each for each in headers if each not in mentioned and names[each] == each), fold)
        for folded, alike in spare.items():
            if len(alike) == len(absent[folded]) == 1:
                names[alike[0]] = absent[folded][0]
    return {name: header for header, name in names.items()}


def header_like(text: str, headers: Collection[str]) -> str | None:
    """The header with this text, or else the only one that differs in no more than spaces and letter case."""

    def folded(header: str) -> str:
        return "".join(unicodedata.normalize("NFKC", header.replace("º", "°")).casefold().split())

    alike = [text] if text in headers else _by_folded(headers, folded)[folded(text)]
    return alike[0] if len(alike) == 1 else None


def _by_folded(names: Iterable[str], fold: Callable[[str], str]) -> defaultdict[str, list[str]]:
    groups = defaultdict(list)
    for name in names:
        groups[fold(name)].append(name)
    return groups
