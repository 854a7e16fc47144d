"""An adjustment as JSON and as CSV. Both are written piece by piece, since a network's can be large."""

import csv
import io
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from symadj.run.adjustment import Adjustment, Entries

_CSV_FIELDS = (
    "measured",
    "residual",
    "value",
    "sigma",
    "cofactor",
    "redundancy",
    "normalized",
    "major",
    "minor",
    "angle",
)


class _Section:
    """A JSON object whose members are made as they are written."""

    def __init__(self, groups: Sequence[Entries]) -> None:
        self.groups = groups

    def __iter__(self) -> Iterator[tuple[str, dict[str, float | None]]]:
        for entries in self.groups:
            columns = [map(_finite, values.tolist()) for values in entries.fields.values()]
            for label, *values in zip(entries.labels(), *columns, strict=True):
                yield label, dict(zip(entries.fields, values, strict=True))


def _finite(value: float) -> float | None:
    return value + 0.0 if math.isfinite(value) else None  # adding 0 drops the sign of -0.0


def _members(adjustment: Adjustment) -> dict[str, Any]:
    fit = adjustment.fit
    return {
        "model": adjustment.kind,
        "iterations": fit.iterations,
        "redundancy": fit.redundancy,
        "pvv": fit.pvv,
        "m0": _finite(fit.m0),
        "unknowns": _Section(adjustment.unknowns),
        "observations": _Section(adjustment.observations),
        "functions": _Section(adjustment.functions),
        "ellipses": _Section(adjustment.ellipses),
        "correlations": {",".join(pair): {"value": _finite(value)} for pair, value in adjustment.correlations.items()},
        "warnings": list(adjustment.warnings),
    }


def as_dict(adjustment: Adjustment) -> dict[str, Any]:
    return {key: dict(value) if isinstance(value, _Section) else value for key, value in _members(adjustment).items()}


def json_pieces(adjustment: Adjustment) -> Iterator[str]:
    """The text of `as_dict`, with one line for each quantity."""
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode
    for position, (key, value) in enumerate(_members(adjustment).items()):
        yield f"{',' if position else '{'}\n  {encode(key)}: "
        if isinstance(value, _Section):
            opening = "{"
            for label, fields in value:
                yield f"{opening}\n    {encode(label)}: {encode(fields)}"
                opening = ","
            yield "{}" if opening == "{" else "\n  }"
        else:
            yield encode(value)
    yield "\n}\n"


def csv_pieces(adjustment: Adjustment) -> Iterator[str]:
    """One row for each unknown, observation, function and ellipse."""
    return csv_lines(_csv_rows(adjustment))


def _csv_rows(adjustment: Adjustment) -> Iterator[Sequence[Any]]:
    yield ("kind", "name", "key", "unit", "error_unit", *_CSV_FIELDS)
    kinds = ("unknown", "observation", "function", "ellipse")
    for kind, groups in zip(
        kinds, (adjustment.unknowns, adjustment.observations, adjustment.functions, adjustment.ellipses), strict=True
    ):
        for entries in groups:
            name, subject = ",".join(each.name for each in entries.subjects), entries.subjects[0]
            unit = "deg" if subject.unit.is_sexagesimal else subject.unit.name
            blank = [None] * len(entries.rows)
            columns = [map(_finite, entries.fields[f].tolist()) if f in entries.fields else blank for f in _CSV_FIELDS]
            for key, *values in zip(entries.keys or blank, *columns, strict=True):
                yield (kind, name, key, unit, subject.error_unit.name, *values)


def csv_lines(rows: Iterable[Sequence[Any]]) -> Iterator[str]:
    """Rows as CSV text. Text that a spreadsheet would take for a formula gets an apostrophe before it."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    for row in rows:
        writer.writerow([_inert(cell) if isinstance(cell, str) else cell for cell in row])
        yield buffer.getvalue()
        buffer.seek(0)
        buffer.truncate()


def _inert(text: str) -> str:
    is_signed_number = text[1:].replace(".", "", 1).isdigit() and text[0] in "+-"
    return "'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r")) and not is_signed_number else text
