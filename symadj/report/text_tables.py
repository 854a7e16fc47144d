"""The tables of the terminal report: declared units, angles as d m s, and values rounded by their standard errors."""

import math
import unicodedata
from collections.abc import Sequence

import numpy as np

from symadj.declare.language.units import Unit
from symadj.report.entries import Entries
from symadj.report.rounding import MOST_DIGITS, bearing, decimals_for, figures, fixed, in_unit, value_decimals
from symadj.runtime.linear.rows import Floats

Line = list[str]

ESTIMATE_HEADS = ["", "value", "", "± error", "", "± interval", "", "weight", "dof"]
OBSERVATION_HEADS = ["", "measured", "", "residual", "", "adjusted", "", "± error", ""]
OBSERVATION_HEADS += ["redundancy", "normalized", "detectable", ""]
ELLIPSE_HEADS = ["", "major", "minor", "", "angle"]
SIMULATION_HEADS = ["", "mean", "from", "to", "", "± error", "derived", "", "ratio"]


def unit_mark(unit: Unit | str) -> str:
    if isinstance(unit, Unit):
        unit = "" if unit.is_sexagesimal else unit.name
    return {"arcsec": '"', "arcmin": "'"}.get(unit, unit)


def levelled(errors: Floats) -> Floats:
    """The errors to round by: the median for all that are near it, so that one quantity's values line up."""
    real = errors[np.isfinite(errors) & (errors > 0)]
    if not len(real) or len(errors) == 1:
        return errors
    typical = float(np.median(real))
    place = decimals_for(typical)
    return np.array([typical if not e > 1e-6 * typical or abs(decimals_for(e) - place) <= 1 else e for e in errors])


def estimate_lines(entries: Entries) -> list[Line]:
    subject, fields = entries.subjects[0], entries.fields
    values = fields.get("value", np.zeros(len(entries.rows)))
    is_rounding = (
        fields["sigma"] * subject.error_unit.factor < 10.0**-MOST_DIGITS * np.abs(values) * subject.unit.factor
    )
    sigmas = np.where(is_rounding, 0, fields["sigma"])
    lines = []
    for i, (label, value, scale) in enumerate(zip(entries.labels(), values, levelled(sigmas), strict=True)):
        shown = in_unit(value, value_decimals(value, scale, subject.unit, subject.error_unit), subject.unit)
        if not fields["sigma"][i] and getattr(subject, "is_bounded", False) and not subject.unit.is_sexagesimal:
            shown = f"{value:.12g}"  # at its bound, as that was written
        line = [label, shown, unit_mark(subject.unit)] if "value" in fields else [label, "", ""]
        for name in ("sigma", "interval"):
            error = "" if name not in fields else fixed(fields[name][i], decimals_for(scale)) if sigmas[i] else "0"
            line += [error, error and unit_mark(subject.error_unit)]
        line.append(figures(1 / fields["cofactor"][i], 4) if sigmas[i] > 0 else "-")
        lines.append([*line, dof_text(fields["dof"][i]) if "dof" in fields else ""])
    return lines


def dof_text(dof: float) -> str:
    return "∞" if dof >= 1e6 else fixed(dof, 1).removesuffix(".0")


def observation_lines(groups: Sequence[Entries], has_redundancy: bool, has_normalized: bool) -> list[Line]:
    """Single observations in the same units are rounded alike, as the rows of a column are."""
    scales = [_observation_scales(each) for each in groups]
    for units in {(each.subjects[0].unit, each.subjects[0].error_unit) for each in groups}:
        alike = [
            i
            for i, e in enumerate(groups)
            if e.keys is None and (e.subjects[0].unit, e.subjects[0].error_unit) == units
        ]
        alike = [i for i in alike if len(scales[i])]
        for i, scale in zip(alike, levelled(np.array([scales[i][0] for i in alike])), strict=True):
            scales[i] = np.array([scale])
    return [
        _observation_line(entries, i, label, scale, has_redundancy, has_normalized)
        for entries, own in zip(groups, scales, strict=True)
        for i, (label, scale) in enumerate(zip(entries.labels(), levelled(own), strict=True))
    ]


def _observation_scales(entries: Entries) -> Floats:
    """Where an equation fixes the adjusted value, the residuals set the scale."""
    sigmas = entries.fields["sigma"]
    residuals = entries.fields.get("residual", 0 * sigmas)
    typical = math.sqrt(residuals @ residuals / max(len(residuals), 1))
    return np.where(sigmas < 1e-6 * typical, typical, sigmas)


def _observation_line(
    entries: Entries, i: int, label: str, scale: float, has_redundancy: bool, has_normalized: bool
) -> Line:
    subject, fields = entries.subjects[0], {name: float(values[i]) for name, values in entries.fields.items()}
    unit, error_unit = unit_mark(subject.unit), unit_mark(subject.error_unit)
    place = max(decimals_for(scale), 0) if scale else 0
    line = [label, *[""] * 6]
    if "measured" in fields:
        largest = max(abs(fields["value"]), abs(fields["measured"]))
        decimals = value_decimals(largest, scale, subject.unit, subject.error_unit)
        measured, adjusted = (in_unit(fields[name], decimals, subject.unit) for name in ("measured", "value"))
        corrected = [fixed(fields["residual"], place, sign=True), error_unit, adjusted, unit]
        line = [label, measured, unit, *(corrected if has_redundancy else [""] * 4)]
    line += [fixed(fields["sigma"], place), error_unit]
    if not has_redundancy:
        return [*line, *[""] * 4]
    normalized = fixed(fields["normalized"], 2, sign=True) if has_normalized else ""
    detectable = fixed(fields["detectable"], min(decimals_for(fields["detectable"]), place or MOST_DIGITS))
    return [*line, fixed(fields["redundancy"], 2), normalized, detectable, "" if detectable == "-" else error_unit]


def ellipse_lines(entries: Entries) -> list[Line]:
    major, minor, angles = (entries.fields[name] for name in ("major", "minor", "angle"))
    scales, unit = levelled(np.where(minor > 1e-3 * major, minor, major)), entries.subjects[0].error_unit.name
    return [ellipse_line(*each, unit) for each in zip(entries.labels(), major, minor, angles, scales, strict=True)]


def ellipse_line(label: str, major: float, minor: float, angle: float, scale: float, unit: str) -> Line:
    decimals = max(decimals_for(scale), int(scale < 100)) if scale else 0
    return [label, fixed(major, decimals), fixed(minor, decimals), unit_mark(unit), f"{bearing(angle)}°"]


def simulation_lines(entries: Entries) -> list[Line]:
    subject, fields, lines = entries.subjects[0], entries.fields, []
    for i, (label, scale) in enumerate(zip(entries.labels(), levelled(fields["sigma"]), strict=True)):
        decimals = value_decimals(fields["mean"][i], scale, subject.unit, subject.error_unit)
        values = [in_unit(fields[name][i], decimals, subject.unit) for name in ("mean", "low", "high")]
        sigma, derived = fields["sigma"][i], fields["derived"][i]
        errors = [fixed(each, decimals_for(scale)) for each in (sigma, derived)]
        ratio = fixed(sigma / derived, 2) if derived > 1e-6 * sigma else "-"
        lines.append([label, *values, unit_mark(subject.unit), *errors, unit_mark(subject.error_unit), ratio])
    return lines


def printable(text: str) -> str:
    """A user's text with nothing that a terminal would obey."""
    return text if text.isprintable() else "".join(each if each.isprintable() else " " for each in text)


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
    return len(text) if text.isascii() else len(text) + sum(unicodedata.east_asian_width(each) in "WF" for each in text)
