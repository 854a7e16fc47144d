"""The terminal report: declared units, angles as d m s, and values rounded by their standard errors."""

import unicodedata
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from symadj.declare.units import Unit
from symadj.run.adjustment import Adjustment, Entries
from symadj.run.rounding import decimals_for, fixed, in_unit, value_decimals
from symadj.runtime.linear import Floats

MOST_LISTED = 200  # entries in one section; a longer one shows the worst cases of each quantity
WORST_LISTED = 10

_KINDS = {
    "observation-equations": "Observation equations",
    "conditions": "Condition equations",
    "constrained": "Observation equations with constraints",
    "general": "General model (Gauss-Helmert)",
    "propagation": "Propagation of errors",
}
Line = list[str]


def report(adjustment: Adjustment, emphasis: Callable[[str], str] = str) -> str:
    """`emphasis` marks headings."""
    model = adjustment.model
    parts = ["\n".join([*([emphasis(printable(model.title))] if model.title else []), *_summary(adjustment)])]
    estimate_heads = ["", "value", "", "± error", "", "weight"]
    observation_heads = ["", "measured", "residual", "", "adjusted", "", "± error", "", "redundancy"]
    sections = [
        ("Unknowns", adjustment.unknowns, estimate_heads, _estimate, "sigma", "largest errors"),
        ("Observations", adjustment.observations, observation_heads, _observation, "residual", "largest residuals"),
        ("Functions", adjustment.functions, estimate_heads, _estimate, "sigma", "largest errors"),
        ("Error ellipses", adjustment.ellipses, ["", "major", "minor", "", "angle"], _ellipse, "major", "largest"),
    ]
    for title, groups, heads, line, worst_by, worst in sections:
        count = sum(len(each.rows) for each in groups)
        is_cut = count > MOST_LISTED
        lines = [
            line(each, i, label)
            for each in groups
            for i, label in _shown(each, each.fields[worst_by] if is_cut else None)
        ]
        if lines:
            note = f" ({count:,}; the {worst} of each quantity. All are in the JSON and CSV results)" if is_cut else ""
            parts.append(f"{emphasis(title)}{note}\n{aligned(heads, lines)}")
    strong = [
        [f"{a}, {b}", f"{value:+.3f}"] for (a, b), value in adjustment.correlations.items() if abs(value) >= 0.0005
    ]
    if strong:
        strongest = sorted(strong, key=lambda line: -abs(float(line[1])))[:WORST_LISTED]
        note = f" (the {WORST_LISTED} strongest)" if len(strong) > WORST_LISTED else ""
        parts.append(f"{emphasis('Correlations')}{note}\n{aligned([], strongest if note else strong)}")
    if adjustment.warnings:
        parts.append("\n".join([emphasis("Warnings"), *(f"  {printable(each)}" for each in adjustment.warnings)]))
    return "\n\n".join(parts) + "\n"


def printable(text: str) -> str:
    """A user's text with nothing that a terminal would obey."""
    return text if text.isprintable() else "".join(each if each.isprintable() else " " for each in text)


def _summary(adjustment: Adjustment) -> Iterator[str]:
    fit, model = adjustment.fit, adjustment.model
    counts = [
        _counted(sum(len(each.rows) for each in adjustment.observations), "observation"),
        _counted(sum(len(each.rows) for each in adjustment.unknowns), "unknown") if model.unknowns else "",
        f"redundancy {fit.redundancy:,}, {_counted(fit.iterations, 'iteration')}" if model.equations else "",
    ]
    yield f"{_KINDS[adjustment.kind]}: {', '.join(filter(None, counts))}"
    if fit.redundancy:
        yield f"[pvv] = {fit.pvv:.5g}, m0 = {fit.m0:.4g}"
    source = "m0 (a posteriori)" if adjustment.is_estimated else f"sigma0 = {model.sigma0:g} (a priori)"
    yield f"Standard errors use {source}."


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _shown(entries: Entries, badness: Floats | None) -> list[tuple[int, str]]:
    if badness is None:
        return list(enumerate(entries.labels()))
    worst = np.argsort(-np.abs(np.nan_to_num(badness)), kind="stable")[:WORST_LISTED].tolist()
    keys = entries.keys and [entries.keys[i] for i in worst]
    return list(zip(worst, Entries(entries.subjects, entries.rows[worst], keys, {}).labels(), strict=True))


def _unit(unit: Unit) -> str:
    return "" if unit.is_sexagesimal else {"arcsec": '"', "arcmin": "'"}.get(unit.name, unit.name)


def _value_and_error(entries: Entries, i: int) -> tuple[int, Line]:
    subject, value, sigma = entries.subjects[0], entries.fields["value"][i], entries.fields["sigma"][i]
    if sigma * subject.error_unit.factor < 1e-15 * abs(value) * subject.unit.factor:
        sigma = 0.0  # only rounding is left of it
    decimals = value_decimals(value, sigma, subject.unit, subject.error_unit)
    error = fixed(sigma, decimals_for(sigma)) if sigma else "0"
    return decimals, [in_unit(value, decimals, subject.unit), _unit(subject.unit), error, _unit(subject.error_unit)]


def _estimate(entries: Entries, i: int, label: str) -> Line:
    cells, cofactor = _value_and_error(entries, i)[1], entries.fields["cofactor"][i]
    return [label, *cells, f"{1 / cofactor:.4g}" if cofactor > 0 and cells[2] != "0" else "-"]


def _observation(entries: Entries, i: int, label: str) -> Line:
    subject, fields = entries.subjects[0], {name: float(values[i]) for name, values in entries.fields.items()}
    error = fields["sigma"]
    if error < 1e-6 * abs(fields["residual"]):  # a condition fixes it, so the residuals set the scale
        error = float(np.sqrt(np.mean(np.square(entries.fields["residual"]))))
    decimals = value_decimals(
        max(abs(fields["value"]), abs(fields["measured"])), error, subject.unit, subject.error_unit
    )
    measured, adjusted = (in_unit(fields[name], decimals, subject.unit) for name in ("measured", "value"))
    place = max(decimals_for(error), 0) if error else 0
    residual = fixed(fields["residual"], place, sign=True)
    sigma = fixed(fields["sigma"], place)
    units = _unit(subject.unit), _unit(subject.error_unit)
    return [label, measured, residual, units[1], adjusted, units[0], sigma, units[1], fixed(fields["redundancy"], 2)]


def _ellipse(entries: Entries, i: int, label: str) -> Line:
    major, minor, angle = (float(entries.fields[name][i]) for name in ("major", "minor", "angle"))
    decimals = decimals_for(minor if minor > 1e-3 * major else major)
    unit = _unit(entries.subjects[0].error_unit)
    return [label, fixed(major, decimals), fixed(minor, decimals), unit, f"{round(angle, 1) % 180:.1f}°"]


def aligned(heads: Sequence[str], lines: Sequence[Line]) -> str:
    """A table. Columns with a head are numbers, and align on the decimal point; the others are text."""
    columns = []
    for position, cells in enumerate(zip(*lines, strict=True)):
        head, texts = heads[position] if heads else "", [printable(each) for each in cells]
        if head:
            whole = max(len(each.partition(".")[0]) for each in texts)
            texts = [" " * (whole - len(each.partition(".")[0])) + each for each in texts]
        width = max(map(_width, texts))
        texts = [each + " " * (width - _width(each)) for each in texts]
        if width:
            gap = "   " if head else " " if position else "  "
            columns.append(
                [gap + " " * (max(len(head), width) - _width(each)) + each for each in [head] * bool(heads) + texts]
            )
    return "\n".join("".join(cells).rstrip() for cells in zip(*columns, strict=True))


def _width(text: str) -> int:
    return len(text) + sum(unicodedata.east_asian_width(each) in "WF" for each in text)
