"""An adjustment as JSON and as CSV. Both are written piece by piece, since a network's can be large."""

import csv
import io
import itertools
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from json.encoder import encode_basestring
from typing import Any

import numpy as np

from symadj.quality.budget import Budget
from symadj.quality.confidence import Confidence, Requirement
from symadj.quality.simulation import Simulation
from symadj.quality.testing import Suspect, Tests
from symadj.report.adjustment import Adjustment, Entries
from symadj.runtime.linear.rows import Floats

_FORMULA_MARKS = frozenset("=+-@\t\r")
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
    "detectable",
    "interval",
)
_ROWS_AT_A_TIME = 10_000
_NEEDS_MEASUREMENTS = ("iterations", "pvv", "m0", "precision", "tests", "components")


class _Section:
    """A JSON object whose members are made as they are written."""

    def __init__(self, groups: Sequence[Entries]) -> None:
        self.groups = groups

    def __iter__(self) -> Iterator[tuple[str, dict[str, float | None]]]:
        for entries in self.groups:
            columns = [map(_finite, values.tolist()) for values in entries.fields.values()]
            for label, *values in zip(entries.labels(), *columns, strict=True):
                yield label, dict(zip(entries.fields, values, strict=True))

    def pieces(self) -> Iterator[str]:
        """The same as text. Going round the JSON encoder halves the time for a large network."""
        opening = "{"
        for entries in self.groups:
            line = "\n    %s: {" + ", ".join(f'"{name}": %s' for name in entries.fields) + "}"
            labels = map(encode_basestring, entries.labels())
            for first in range(0, len(entries.rows), _ROWS_AT_A_TIME):
                columns = [_cells(each[first : first + _ROWS_AT_A_TIME], "null") for each in entries.fields.values()]
                rows = zip(itertools.islice(labels, _ROWS_AT_A_TIME), *columns, strict=True)
                yield opening + ",".join([line % row for row in rows])
                opening = ","
        yield "{}" if opening == "{" else "\n  }"


def _finite(value: float) -> float | None:
    return value + 0.0 if math.isfinite(value) else None  # adding 0 drops the sign of -0.0


def _cells(values: Floats, blank: str | None) -> list[Any]:
    cells: list[Any] = (values + 0.0).tolist()
    for position in np.flatnonzero(~np.isfinite(values)).tolist():
        cells[position] = blank
    return cells


def _members(adjustment: Adjustment) -> dict[str, Any]:
    fit = adjustment.fit
    members: dict[str, Any] = {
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
        "confidence": _confidence(adjustment.confidence),
        "precision": {
            name: adjustment.precision and _finite(getattr(adjustment.precision, name))
            for name in ("average", "probable", "h", "m0_sigma")
        },
        "tests": _tests(adjustment.tests),
        "misclosures": {
            each.label(i): {"value": _finite(value), "tolerance": _finite(tolerance), "unit": each.unit.name}
            for each in adjustment.misclosures
            for i, (value, tolerance) in enumerate(zip(each.values.tolist(), each.tolerances.tolist(), strict=True))
        },
        "components": {
            each.name: {
                "factor": each.factor,
                "sigma": _finite(each.sigma),
                "redundancy": each.redundancy,
                "estimated": each.estimated,
            }
            for each in adjustment.components
        },
        "budgets": {each.label: _budget(each) for each in adjustment.budgets},
        **_requested(adjustment),
        "warnings": list(adjustment.warnings),
    }
    if not adjustment.is_plan:
        return members
    for each in members["misclosures"].values():
        del each["value"]
    return {key: value for key, value in members.items() if key not in _NEEDS_MEASUREMENTS}


def _requested(adjustment: Adjustment) -> dict[str, Any]:
    members: dict[str, Any] = {}
    if adjustment.relative_ellipses:
        members["relative_ellipses"] = {
            each.label: {"major": each.major, "minor": each.minor, "angle": each.angle}
            for each in adjustment.relative_ellipses
        }
    if search := adjustment.search:
        found = list(map(_suspect, search.found))
        members["blunders"] = {"found": found, "removed": list(adjustment.removed), "note": search.note or None}
    if run := adjustment.simulation:
        members["monte_carlo"] = {
            "trials": run.trials,
            "failed": run.failed,
            "seed": run.seed,
            "probability": run.probability,
            "quantities": dict(_Section(simulated_entries(adjustment, run))),
        }
    if adjustment.requirements:
        members["required"] = {each.label: _requirement(adjustment, each) for each in adjustment.requirements}
    return members


def simulated_entries(adjustment: Adjustment, run: Simulation) -> list[Entries]:
    """With the fields mean, sigma, low and high of the run, and the `derived` standard error."""
    columns = {"mean": run.means, "sigma": run.sigmas, "low": run.lows, "high": run.highs}
    found = []
    for entries in (*adjustment.unknowns, *adjustment.observations, *adjustment.functions):
        if (name := entries.subjects[0].name) in run.means:
            fields = {key: np.atleast_1d(values[name])[entries.rows] for key, values in columns.items()}
            found.append(replace(entries, fields={**fields, "derived": entries.fields["sigma"]}))
    return found


def _requirement(adjustment: Adjustment, requirement: Requirement) -> dict[str, Any]:
    sigmas: dict[str, float] = {}
    for entries in adjustment.observations:
        own = np.atleast_1d(requirement.sigmas[entries.subjects[0].name])[entries.rows]
        sigmas |= zip(entries.labels(), own.tolist(), strict=True)
    return {key: getattr(requirement, key) for key in ("tolerance", "predicted", "factor", "sigma0")} | {
        "sigmas": sigmas
    }


def _confidence(confidence: Confidence) -> dict[str, Any]:
    return {
        "errors": "a-priori" if confidence.degrees is None else "a-posteriori",
        "probability": confidence.probability,
        "interval": {"law": confidence.interval_law, "factor": confidence.interval_factor},
        "ellipse": {"law": confidence.ellipse_law, "factor": confidence.ellipse_factor},
    }


def _tests(tests: Tests) -> dict[str, Any]:
    overall = tests.overall
    return {
        "significance": tests.significance,
        "global": {
            "passed": overall.passed,
            "statistic": _finite(overall.statistic),
            "critical": _finite(overall.critical),
            "note": overall.note or None,
        },
        "suspect": tests.suspect and tests.suspect.label,
        "search": {
            "errors": "a-priori" if tests.is_a_priori else "a-posteriori",
            "count": tests.count,
            "critical": _finite(tests.critical),
            "power": tests.power,
            "worst": tests.worst and _suspect(tests.worst),
            "note": tests.note or None,
        },
    }


def _suspect(suspect: Suspect) -> dict[str, Any]:
    return {
        "label": suspect.label,
        "statistic": suspect.statistic,
        "critical": suspect.critical,
        "sizes": dict(zip(suspect.labels, suspect.sizes, strict=True)),
        "rivals": list(suspect.rivals),
    }


def _budget(budget: Budget) -> dict[str, Any]:
    return {
        "sources": dict(budget.sources),
        "correlation": budget.correlation,
        "terms": {
            each.label: {"sensitivity": each.sensitivity, "contribution": each.contribution, "share": each.share}
            for each in budget.terms
        },
    }


def as_dict(adjustment: Adjustment) -> dict[str, Any]:
    return {key: dict(value) if isinstance(value, _Section) else value for key, value in _members(adjustment).items()}


def json_pieces(adjustment: Adjustment) -> Iterator[str]:
    """The text of `as_dict`, with one line for each quantity."""
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode
    for position, (key, value) in enumerate(_members(adjustment).items()):
        yield f"{',' if position else '{'}\n  {encode(key)}: "
        if isinstance(value, _Section):
            yield from value.pieces()
        elif isinstance(value, dict) and value:
            yield "{" + ",".join(f"\n    {encode(name)}: {encode(each)}" for name, each in value.items()) + "\n  }"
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
            columns = [_cells(entries.fields[f], None) if f in entries.fields else blank for f in _CSV_FIELDS]
            for key, *values in zip(entries.keys or blank, *columns, strict=True):
                yield (kind, name, key, unit, subject.error_unit.name, *values)


def csv_lines(rows: Iterable[Sequence[Any]]) -> Iterator[str]:
    """Rows as CSV text. Text that a spreadsheet would take for a formula gets an apostrophe before it."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    remaining = iter(rows)
    while some := list(itertools.islice(remaining, 1000)):
        writer.writerows(
            [_inert(c) if isinstance(c, str) and c[:1] in _FORMULA_MARKS else c for c in row] for row in some
        )
        yield buffer.getvalue()
        buffer.seek(0)
        buffer.truncate()


def _inert(text: str) -> str:
    is_signed_number = text[0] in "+-" and text[1:].replace(".", "", 1).isdigit()
    return text if is_signed_number else "'" + text
