"""A fitted curve with its confidence band, the measured points with their error bars, and the residuals beneath."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from symadj.declare.language.expression import references
from symadj.declare.model.checked import Equation, Quantity
from symadj.report import inquiries
from symadj.runtime.data.plan import Kernel
from symadj.runtime.errors import InputError, NoSolutionError
from symadj.runtime.linear.rows import Floats, Indices, Mask
from symadj.worksheet.figures.contours import contours
from symadj.worksheet.figures.drawing import WIDTH, Axis, axis_title, frame, line, marks, thinned, whiskers
from symadj.worksheet.hand.blunder_free import blunders_in
from symadj.worksheet.hand.decimals import short
from symadj.worksheet.hand.findings import Findings
from symadj.worksheet.sections.sheet import Worksheet
from symadj.worksheet.typesetting.document import Figure, Stroke
from symadj.worksheet.typesetting.markup import THIN

MOST_FITS = 3
_HEIGHT, _RESIDUAL_HEIGHT, _BETWEEN, _GRID = 4.2, 1.7, 0.6, 121


class _Points(NamedTuple):
    """One column in the rows that are drawn, in its unit. `adjusted` is NaN where the observation was removed."""

    measured: Floats
    adjusted: Floats
    errors: Floats


class _Band(NamedTuple):
    value: Floats
    low: Floats
    high: Floats
    probability: float


def fit_figures(sheet: Worksheet, findings: Findings) -> Iterator[tuple[str, Figure]]:
    """For each equation that ties an observed column to just one other column, and to single quantities.

    With each comes the name of the column whose residuals it shows, if it does.
    """
    layout, model, count = findings.solution.layout, findings.adjustment.model, 0
    blunders = {each.name for each in blunders_in(model)}
    for kernel in layout.plan.equations if model.unknowns else ():
        equations = [each for each in model.equations if each.table == kernel.table]
        named = {each.name: each for each in model.quantities if each.table == kernel.table}
        for place, output in enumerate(kernel.outputs if kernel.table else ()):
            inputs = [kernel.inputs[each] for each in output.reads]
            columns = [named.get(each.name) for each in inputs if each.table and each.name not in blunders]
            if len(columns) != 2 or any(each.lookup for each in inputs) or output.periodic:
                continue
            pair = [each for each in columns if each and each.role != "unknown"]
            pair.sort(key=lambda each: (each.role == "observation", each.reference == equations[place].observed))
            is_curve = len(pair) == 2 and pair[1].role == "observation"
            if is_curve and layout.in_force[kernel.table][place].sum() > 1 and (count := count + 1) <= MOST_FITS:
                yield _Fit(sheet, findings, kernel, place, equations[place], *pair).figure()


@dataclass(frozen=True)
class _Fit:
    sheet: Worksheet
    findings: Findings
    kernel: Kernel
    place: int
    equation: Equation
    across: Quantity
    up: Quantity

    def figure(self) -> tuple[str, Figure]:
        findings, across, up = self.findings, self.across, self.up
        cells = [findings.given.values[each.name, each.table][0] for each in (across, up)]
        is_marked = findings.doubted(across) | findings.doubted(up)
        rows, note = thinned(np.isfinite(cells[0] + cells[1]), is_marked)
        xs, ys, is_marked = self._points(across, rows), self._points(up, rows), is_marked[rows]
        x, y = self._axes(xs, ys, np.zeros(0))
        grid = x.value_at(np.linspace(0, x.length, _GRID))
        lines = self._contours(x, y) if self.equation.observed != up.reference else None
        is_function = lines is None or (len(lines) == 1 and len(set(np.sign(np.diff(lines[0][:, 0]))) - {0}) == 1)
        band = self._band(np.concatenate([grid, xs.measured])) if is_function else None
        if band:  # a peak between two points
            curve, reach = (
                band.value[:_GRID][(grid >= xs.measured.min()) & (grid <= xs.measured.max())],
                np.ptp(ys.measured),
            )
            near = curve[(curve > ys.measured.min() - reach / 2) & (curve < ys.measured.max() + reach / 2)]
            x, y = self._axes(xs, ys, near) if self.equation.observed else (x, y)
        strokes = _band(x(grid), y, band.low, band.high) if band else []
        strokes += (
            _curve(x(grid), y(band.value[:_GRID]), y)
            if band
            else [line("curve", *e) for e in lines or self._contours(x, y)]
        )
        bars = whiskers(x, y, xs.measured, ys.measured, xs.errors, ys.errors)
        strokes += [*bars, *marks(x(xs.measured), y(ys.measured), is_marked)]
        titles = [axis_title(self.sheet.names(each.name), each.unit) for each in (across, up)]
        beneath = self._residuals(x, xs, ys, band, is_marked, y.is_log) if band else []
        strokes += frame(x, y, "" if beneath else titles[0], titles[1], is_numbered=not beneath)
        caption = (
            "The measured points" + " with their standard errors" * bool(bars or beneath) + ", and the adjusted curve"
        )
        caption += f" with its ${short(100 * band.probability)}${THIN}% confidence band" if band else ""
        caption += ". Beneath: measured less curve" * bool(beneath)
        caption += ", with both errors in one bar." if beneath and xs.errors.any() else "."
        caption += findings.doubts_in_words("A ring") * bool(is_marked.any())
        return up.name * bool(beneath), Figure(caption + note, [*strokes, *beneath])

    def _points(self, column: Quantity, rows: Indices) -> _Points:
        findings = self.findings
        measured = findings.given.values[column.name, column.table][0, rows]
        if column.role != "observation":
            return _Points(measured, measured, np.zeros(len(rows)))
        adjusted, errors = findings.solution.values(column.name)[0], findings.measuring_errors(column.name)
        return _Points(measured, adjusted[rows] / column.unit.factor, errors[rows] / column.unit.factor)

    def _axes(self, xs: _Points, ys: _Points, curve: Floats) -> tuple[Axis, Axis]:
        is_plane = self.across.role == "observation" and self.across.unit == self.up.unit
        x, y = (
            Axis.fitting(e.measured, [e.adjusted, e.measured - e.errors, e.measured + e.errors, *more], size)
            for e, more, size in ((xs, [], WIDTH), (ys, [curve], _HEIGHT))
        )
        aspect = (y.high - y.low) / (x.high - x.low)
        if is_plane and self.equation.observed is None and not (x.is_log or y.is_log) and 0.25 < aspect < 2:
            length = min(WIDTH, 6 / aspect)  # a circle stays round
            return replace(x, length=length), replace(y, length=length * aspect)
        return x, y

    def _band(self, across: Floats) -> _Band | None:
        adjustment = self.findings.adjustment
        readers = [e for e in adjustment.model.equations if self.up.reference in references(e.left, e.right)]
        try:
            found = inquiries.prediction(adjustment, self.up.name, {self.across.name: across}, None)
        except (InputError, NoSolutionError):
            return None
        is_usable = readers == [self.equation] and np.isfinite(found.value).sum() > len(across) / 2
        return _Band(found.value, found.low, found.high, found.probability) if is_usable else None

    def _contours(self, x: Axis, y: Axis) -> list[Floats]:
        """Where the equation holds, in centimetres."""
        kernel, solution = self.kernel, self.findings.solution
        adjusted = solution.layout.evaluation(solution.estimate, solution.layout.present)
        pairs = ((self.across, x, 101), (self.up, y, 61))
        grids = [axis.value_at(np.linspace(0, axis.length, count)) * each.unit.factor for each, axis, count in pairs]
        own = dict(zip((self.across.name, self.up.name), np.meshgrid(*grids, indexing="ij"), strict=True))
        # Of other columns, the equation reads only blunders.
        arguments = [own.get(e.name, np.zeros(1)) if e.table else adjusted.gather(e)[0, :1] for e in kernel.inputs]
        first = sum(1 + len(each.slots) for each in kernel.outputs[: self.place])
        values = np.broadcast_to(list(kernel.function(*arguments))[first], (101, 61))
        return [np.array(each) * (x.length / 100, y.length / 60) for each in contours(values)]

    def _residuals(self, x: Axis, xs: _Points, ys: _Points, band: _Band, is_marked: Mask, is_log: bool) -> list[Stroke]:
        """In the error unit, or under a logarithmic axis in per cent. There are none for an exact fit."""
        grid, curve = x.value_at(np.linspace(0, x.length, _GRID)), band.value
        scale = 100 / curve if is_log else np.full(len(curve), self.up.unit.factor / self.up.error_unit.factor)
        slopes = np.interp(xs.measured, grid, np.nan_to_num(np.gradient(curve[:_GRID], grid)))
        residuals = (ys.measured - curve[_GRID:]) * scale[_GRID:]
        errors = np.hypot(ys.errors, slopes * xs.errors) * np.abs(scale[_GRID:])
        if self.findings.is_exact or not np.isfinite(residuals).any():
            return []
        reach = 1.15 * np.nanmax(np.abs(residuals) + np.nan_to_num(errors))
        y = Axis(-reach, reach, _RESIDUAL_HEIGHT, offset=-_RESIDUAL_HEIGHT - _BETWEEN)
        strokes = _band(x(grid), y, (band.low - curve) * scale, (band.high - curve) * scale)
        strokes.append(line("curve", (0, y(0)), (x.length, y(0))))
        strokes += whiskers(x, y, xs.measured, residuals, 0 * errors, errors)
        strokes += marks(x(xs.measured), y(residuals), is_marked)
        title = axis_title(self.sheet.names(self.across.name), self.across.unit)
        return strokes + frame(x, y, title, "in %" if is_log else axis_title("", self.up.error_unit))


def _runs(chosen: Mask) -> list[Indices]:
    """The places of each unbroken stretch."""
    places = np.flatnonzero(chosen)
    return [each for each in np.split(places, np.flatnonzero(np.diff(places) > 1) + 1) if len(each) > 1]


def _curve(across: Floats, up: Floats, y: Axis) -> list[Stroke]:
    return [line("curve", *zip(across[each], up[each], strict=True)) for each in _runs(y.clipped(up) == up)]


def _band(across: Floats, y: Axis, lower: Floats, upper: Floats) -> list[Stroke]:
    low, high = (y.clipped(y(each[:_GRID])) for each in (lower, upper))
    outlines = (
        [*zip(across[each], low[each], strict=True), *zip(across[each[::-1]], high[each[::-1]], strict=True)]
        for each in _runs(high > low)
    )
    return [line("band", *each) for each in outlines]
