"""The text of JSON and CSV, piece by piece, since a result can have millions of rows."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from json.encoder import encode_basestring
from typing import Any

from symadj.report.entries import Entries
from symadj.report.number_lines import number_lines

_ROWS_AT_A_TIME = 2000  # their characters stay in the processor's cache
_FORMULA_MARKS = frozenset("=+-@\t\r")
_NEEDS_QUOTES = re.compile('[,"\r\n]')
_MAY_NEED_CARE = re.compile('[-=+@\t,"\r\n]')


def finite(value: float) -> float | None:
    return float(value) + 0.0 if math.isfinite(value) else None  # adding 0 drops the sign of -0.0


class LabelledRows:
    """A JSON object with a member for each entry, which is made only as it is read or written."""

    def __init__(self, groups: Sequence[Entries]) -> None:
        self.groups = groups

    def __iter__(self) -> Iterator[tuple[str, dict[str, float | None]]]:
        for entries in self.groups:
            columns = [map(finite, values.tolist()) for values in entries.fields.values()]
            for label, *values in zip(entries.labels(), *columns, strict=True):
                yield label, dict(zip(entries.fields, values, strict=True))

    def pieces(self) -> Iterator[str]:
        opening = "{"
        for entries in _in_pieces(self.groups):
            layout = ": {" + ", ".join(f'"{name}": %s' for name in entries.fields) + "}"
            numbers = number_lines(layout, list(entries.fields.values()), "null")
            members = map(str.__add__, map(encode_basestring, entries.labels()), numbers)
            yield opening + "\n    " + ",\n    ".join(members)
            opening = ","
        yield "{}" if opening == "{" else "\n  }"


def json_text(members: Mapping[str, Any]) -> Iterator[str]:
    """An object with a line for each member of its members."""
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode
    for position, (key, value) in enumerate(members.items()):
        yield f"{',' if position else '{'}\n  {encode(key)}: "
        if isinstance(value, LabelledRows):
            yield from value.pieces()
        elif isinstance(value, dict) and value:
            yield "{" + ",".join(f"\n    {encode(name)}: {encode(each)}" for name, each in value.items()) + "\n  }"
        else:
            yield encode(value)
    yield "\n}\n"


def csv_text(kinds: Mapping[str, Sequence[Entries]], fields: Sequence[str]) -> Iterator[str]:
    """A row for each entry, with an empty cell for each of the `fields` that it lacks."""
    yield csv_line(("kind", "name", "key", "unit", "error_unit", *fields))
    for kind, groups in kinds.items():
        for entries in _in_pieces(groups):
            name, subject = ",".join(entries.names()), entries.subjects[0]
            unit = "deg" if subject.unit.is_sexagesimal else subject.unit.name
            before, after = f"{kind},{_csv_cell(name)},", f",{_csv_cell(unit)},{_csv_cell(subject.error_unit.name)}"
            layout = "".join(",%s" if each in entries.fields else "," for each in fields)
            numbers = number_lines(layout, [entries.fields[each] for each in fields if each in entries.fields], "")
            keys = entries.key_texts()
            if _MAY_NEED_CARE.search("".join(keys)):
                keys = list(map(_csv_cell, keys))
            yield "".join([f"{before}{key}{after}{line}\n" for key, line in zip(keys, numbers, strict=True)])


def csv_line(cells: Iterable[str | float | None]) -> str:
    return ",".join([_csv_cell(c) if isinstance(c, str) else "" if c is None else repr(c) for c in cells]) + "\n"


def _csv_cell(text: str) -> str:
    """Text that a spreadsheet would take for a formula gets an apostrophe before it."""
    if text[:1] in _FORMULA_MARKS and not (text[0] in "+-" and text[1:].replace(".", "", 1).isdigit()):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _in_pieces(groups: Iterable[Entries]) -> Iterator[Entries]:
    for entries in groups:
        for first in range(0, len(entries.rows), _ROWS_AT_A_TIME):
            yield entries.picked(slice(first, first + _ROWS_AT_A_TIME))
