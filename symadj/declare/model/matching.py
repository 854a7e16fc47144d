"""Open a problem's tables, and match its names to their headers."""

import os
import warnings
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from symadj import limits
from symadj.declare.language.parser import shown
from symadj.declare.language.syntax import column_of
from symadj.declare.language.units import CONSTANTS, is_spelling_of, unit_in_header, unit_named
from symadj.declare.model.checked import Model, Quantity
from symadj.declare.model.declarations import Table, at_place
from symadj.declare.model.written import Written
from symadj.runtime.data.foreign import table_columns
from symadj.runtime.errors import InputError, listing, suggestion
from symadj.tables.headers import name_and_unit
from symadj.tables.sheets import CellTable, Dialect, parse_sheet, read_sheet, stream_sheet
from symadj.tables.sources import ColumnUse, Source, answering_names, header_like

_FILE_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".xlsx")
_HEADER_ROWS = 100  # enough to settle the dialect, for a file that is read later in pieces


def open_tables(written: Written, folder: Path, header_only: bool) -> dict[str, Source]:
    keys = {}
    for name, table in written.tables.items():
        with at_place("key", name):
            keys[name] = set() if table.key is None else {column_of(table.key)}
    mentioned = written.names_used().union(
        (each.name for each in written.quantities), _flag_columns(written.quantities), *keys.values()
    )
    taken = {*CONSTANTS, *(each.name for each in written.functions)}
    taken |= {each.name for each in written.definitions if not each.parameters}
    taken |= {each.name for each in written.quantities if each.role != "constant" or each.table is None}
    top_level = [each.name for each in written.quantities if each.table not in written.tables]
    sources = {}
    for name, table in written.tables.items():
        stated = _stated_headers(name, table)
        source = _open_table(name, table, folder, mentioned.union(stated.values()), header_only)
        stated = _found_headers(stated, source)
        own = [each for each in written.quantities if each.table == name]
        wanted = (mentioned - taken).union((each.name for each in own), _flag_columns(own), keys[name])
        # A header H may stand for the observed column h, since a top-level H could not be read from it.
        absent = {
            each.name.casefold() for each in own if each.role == "observation" and each.name not in source.headers
        }
        claimed = mentioned - {each for each in top_level if each.casefold() in absent}
        spare = [each for each in source.headers if each in mentioned or each not in stated.values()]
        headers = answering_names(spare, wanted.difference(stated), claimed)
        sources[name] = replace(source, headers=headers | stated)
    return sources


def _stated_headers(name: str, table: Table) -> dict[str, str]:
    with at_place("headers", name):
        return {column_of(column): column_of(header).strip() for column, header in table.headers.items()}


def _found_headers(stated: Mapping[str, str], source: Source) -> dict[str, str]:
    """The stated headers as the table spells them. A table of names alone need not list them."""
    found = {}
    for name, text in stated.items():
        header = header_like(text, source.headers)
        if header is None and source.rows is not None:
            hint = suggestion(text, source.headers) or f" It has {listing([each[:30] for each in source.headers])}."
            if name in source.headers and text.isidentifier():
                hint = f' The name comes first: write {text} = "{name}".'
            raise InputError(f"table '{source.name}' has no header {shown(text)} for '{name}'.{hint}")
        found[name] = header or text
    return found


def _open_table(name: str, table: Table, folder: Path, mentioned: Collection[str], header_only: bool) -> Source:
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
    return Source(name, {header: header for header in headers}, rows, path, dialect, mentioned, header_only)


def _check_keys(table: Table) -> None:
    given = [f"'{key}'" for key in ("file", "data", "columns") if getattr(table, key) is not None]
    if len(given) != 1:
        raise InputError(f"give exactly one of 'file', 'data' and 'columns'; found {listing(given) or 'none'}.")
    is_line = isinstance(table.data, str) and "\n" not in table.data
    if isinstance(table.data, os.PathLike) or (is_line and table.data.lower().endswith(_FILE_ENDINGS)):
        raise InputError(f"'data' holds the rows themselves. For a file write file = {shown(str(table.data))}.")
    if len(table.columns or ()) > limits.COLUMNS:
        raise InputError(f"it has more columns than the limit of {limits.COLUMNS:,}. List only those that are used.")


def _flag_columns(quantities: Iterable[Quantity]) -> list[str]:
    flags = (flag for each in quantities for flag in (each.fixed, each.datum) if isinstance(flag, str))
    return list(dict.fromkeys(flags))


def column_use(model: Model, written: Written, source: Source) -> ColumnUse:
    """How the model reads the table. The columns of keys and of yes or no must be there."""
    own = [each for each in model.quantities if each.table == source.name]
    key = model.table(source.name).key
    keys = list(dict.fromkeys([*(each.name for each in own if each.role == "key"), *([] if key is None else [key])]))
    flags = _flag_columns(own)
    for column in keys:
        with at_place("key" * (column == key)):
            source.header(column)
    for column in flags:
        try:
            source.header(column)
        except InputError as error:
            raise InputError(f"'fixed' or 'datum': {error} Keys go into a list: [\"{column}\"].") from None
    numbers = {each.name: each.unit.read_as for each in own if each.role != "key"}
    declared = {each.name for each in written.quantities if each.table == source.name}
    stated = set(map(column_of, written.tables[source.name].headers))
    for quantity in (each for each in own if each.role != "key"):
        name = quantity.name
        header, unit = name_and_unit(source.headers.get(name, name))
        if unit and numbers[name] and _contradicts(unit, quantity, name in stated, of_errors=name not in declared):
            raise InputError(
                f"table '{source.name}': the column '{name}' is in {numbers[name]}, but its header says '{unit}'."
                " A header converts nothing. Make the two agree."
            )
        # In one letter the case has a meaning: R may be a forgotten constant beside a column r.
        is_doubtful = header in source.mentioned or (len(name) == 1 and name not in declared)
        if header != name and name not in stated and is_doubtful:
            warnings.warn(
                f"table '{source.name}' has no column '{name}', so that is read from the column '{header}'."
                " If this is meant, spell the two alike.",
                stacklevel=2,
            )
    return ColumnUse(
        numbers, keys, flags, key, {each.name: (each.epoch, each.unit.factor) for each in own if each.epoch}
    )


def _contradicts(text: str, quantity: Quantity, is_stated: bool, of_errors: bool) -> bool:
    """Whether the brackets of a header deny the column's unit. Over dates, and in `headers`, they may hold a remark."""
    unit = unit_named(quantity.unit.read_as)
    if quantity.epoch or is_spelling_of(unit, text, of_errors):
        return False
    return not is_stated or ((other := unit_in_header(text)) is not None and other.is_like(unit))
