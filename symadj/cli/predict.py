"""symadj adjust --predict"""

import sys
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from symadj.cli.terminal import complain
from symadj.declare.language.syntax import column_of
from symadj.declare.model.build import Declared
from symadj.declare.model.declarations import at_place
from symadj.host.files import write_output
from symadj.quality.prediction import Prediction, predicted_column
from symadj.report import inquiries
from symadj.report.adjustment import Adjustment
from symadj.report.serializing import csv_line, finite
from symadj.runtime.data.columns import Columns
from symadj.runtime.errors import InputError, listing, suggestion
from symadj.tables.sheets import read_sheet
from symadj.tables.sources import ColumnUse, Source, answering_names

MOST_GRID_ROWS = 1_000_000
_FIELDS = {
    "value": "",
    "sigma": "_sigma",
    "low": "_low",
    "high": "_high",
    "new_low": "_new_low",
    "new_high": "_new_high",
}
_FORMS = "Write x=0:10:101 for 101 values from 0 to 10, x=1,2,5 for those values, or the name of a file of rows."


class NewRows(NamedTuple):
    columns: Columns
    files: tuple[Path, ...]


def new_rows(declared: Declared, options: Namespace) -> NewRows:
    """They are read as the problem's own table is: in its units, and under its headers."""
    if not (options.predict and options.at):
        raise InputError("--predict and --at go together, as in --predict y --at x=0:10:101.")
    if options.json or (options.output and options.output.suffix.lower() != ".csv"):
        raise InputError("a prediction is CSV. Leave out --json, and with -o name a .csv file.")
    with at_place(declared.model.origin):
        table = predicted_column(declared.model, options.predict).table or ""
    if table not in declared.sources:
        raise InputError(f"'{options.predict}' belongs to no table with columns, so it has no prediction.")
    source, use = declared.sources[table]
    if len(options.at) == 1 and ("=" not in options.at[0] or Path(options.at[0]).is_file()):
        path = Path(options.at[0])
        return NewRows(_from_file(source, use, path), (path,))
    with at_place("--at"):
        return NewRows(_from_grids(source, use, options.at), ())


def _read(source: Source, use: ColumnUse, **changes: Any) -> Columns:
    source = replace(source, is_head=False, **changes)
    keys = [each for each in use.keys if each in source.headers]
    return source.columns(replace(use, keys=keys, flags=(), key=use.key if use.key in keys else None))


def _from_file(source: Source, use: ColumnUse, path: Path) -> Columns:
    sheet = read_sheet(path, replace(source.dialect, sheet=None), source.mentioned)
    alike = {name: header for name, header in source.headers.items() if header in sheet.columns}
    headers = answering_names(sheet.columns, {*use.numbers, *use.keys} - alike.keys(), source.mentioned)
    return _read(source, use, rows=sheet, path=path, headers=headers | alike)


def _from_grids(source: Source, use: ColumnUse, grids: Sequence[str]) -> Columns:
    """Every combination of the values, with the last grid changing fastest."""
    axes: dict[str, Any] = {}
    for grid in grids:
        name, _, text = map(str.strip, grid.partition("="))
        known = [*use.numbers, *use.keys]
        if not text:
            raise InputError(f"'{grid}' is not a grid. {_FORMS}")
        if column_of(name) not in known or column_of(name) in axes:
            hint = suggestion(name, known) or f" Name each of {listing(known)} at most once."
            raise InputError(f"'{name}' is not a further column of table '{source.name}'.{hint}")
        axes[column_of(name)] = _axis(source, use, column_of(name), text)
    if np.prod([float(len(each)) for each in axes.values()]) > MOST_GRID_ROWS:
        raise InputError(f"the grid has more rows than the limit of {MOST_GRID_ROWS:,}. Ask for fewer values.")
    places = np.indices([len(each) for each in axes.values()]).reshape(len(axes), -1)
    cells = {name: values[own] for (name, values), own in zip(axes.items(), places, strict=True)}
    texts = {name: each for name, each in cells.items() if name in use.keys}
    return Columns({name: each for name, each in cells.items() if name not in texts}, texts)


def _axis(source: Source, use: ColumnUse, name: str, text: str) -> Any:
    is_range = name not in use.keys and text.count(":") == 2 and "," not in text
    *cells, count = text.split(":") if is_range else (*text.split(","), "")
    if is_range and not (count.strip().isdecimal() and 1 < int(count[:20]) <= MOST_GRID_ROWS):
        raise InputError(f"'{text}' does not end in a number of values from 2 to {MOST_GRID_ROWS:,}. {_FORMS}")
    columns = _read(source, use, rows={name: [each.strip() for each in cells]}, path=None, headers={name: name})
    if name in use.keys:
        return columns.texts[name]
    if not np.isfinite(columns[name]).all():
        raise InputError(f"'{text}' lacks a number. {_FORMS}")
    return np.linspace(columns[name][0], columns[name][1], int(count)) if is_range else columns[name]


def deliver_prediction(adjustment: Adjustment, rows: NewRows, options: Namespace, inputs: Sequence[Path]) -> None:
    """Into the output file, or else in place of the report, whose warnings then go to the standard error."""
    with at_place(adjustment.model.origin):
        prediction = inquiries.prediction(adjustment, options.predict, rows.columns, None)
    pieces = _csv_pieces(options.predict, {**rows.columns, **rows.columns.texts}, prediction)
    if options.output:
        write_output(options.output, pieces, (*inputs, *rows.files))
        return
    sys.stdout.writelines(pieces)
    for warning in adjustment.warnings:
        complain(warning)


def _csv_pieces(name: str, given: Mapping[str, Any], prediction: Prediction) -> Iterator[str]:
    columns = {column: cells for column, cells in given.items() if column != name}
    for field, ending in _FIELDS.items():
        head = name + ending
        while head in columns:
            head += "_"
        columns[head] = getattr(prediction, field)
    yield csv_line(columns)
    lists = [
        map(finite, each.tolist()) if each.dtype.kind == "f" else map(str, each.tolist()) for each in columns.values()
    ]
    yield from map(csv_line, zip(*lists, strict=True))
