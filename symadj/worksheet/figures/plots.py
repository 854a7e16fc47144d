"""Figures: the data with the fitted curve, the corrections, and their histogram against Gauss's law."""

import math as maths
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from symadj.declare.language.units import UNITS, Unit
from symadj.declare.model.checked import Quantity
from symadj.runtime.data.plan import Kernel
from symadj.runtime.linear.rows import Floats
from symadj.worksheet.figures.drawing import WIDTH, Axis, at, frame, line
from symadj.worksheet.hand.findings import Findings
from symadj.worksheet.hand.working_units import WorkingUnit
from symadj.worksheet.sections.sheet import Worksheet
from symadj.worksheet.typesetting.document import Figure, Stroke, math

MOST_POINTS, MOST_PLOTS = 600, 3


def _title(name: str, unit: Unit) -> str:
    words = WorkingUnit(UNITS["deg"] if unit.is_sexagesimal else unit).words
    return math(name) + f" in {words}" * bool(words)


def _thinned(count: int) -> tuple[slice, str]:
    step = -(-count // MOST_POINTS)
    return slice(None, None, step), f" One point in {step} is drawn." * (step > 1)


def fit_figures(sheet: Worksheet, findings: Findings) -> Iterator[Figure]:
    """For each equation that ties an observed column to just one other column, and to single quantities."""
    layout = findings.solution.layout
    for kernel in layout.plan.equations if sheet.model.unknowns else ():
        for place, output in enumerate(kernel.outputs if kernel.table else ()):
            inputs = [kernel.inputs[each] for each in output.reads]
            named = {each.name: each for each in sheet.model.quantities if each.table == kernel.table}
            columns = [named.get(each.name) for each in inputs if each.table and not each.lookup]
            if len(columns) != 2 or any(each.lookup for each in inputs) or output.periodic:
                continue
            equation = [each for each in sheet.model.equations if each.table == kernel.table][place]
            pair = [each for each in columns if each and each.role != "unknown"]
            pair.sort(key=lambda each: (each.role == "observation", each.reference == equation.observed))
            if len(pair) == 2 and pair[1].role == "observation" and layout.in_force[kernel.table][place].sum() > 1:
                yield _fit(sheet, findings, kernel, place, *pair)


def _fit(sheet: Worksheet, findings: Findings, kernel: Kernel, place: int, across: Quantity, up: Quantity) -> Figure:
    layout = findings.solution.layout
    rows = np.flatnonzero(layout.in_force[kernel.table][place][0])
    shown, note = _thinned(len(rows))
    adjusted = layout.evaluation(findings.solution.estimate, layout.present)
    measured_x, measured_y, adjusted_x, adjusted_y = (
        source.values[each.name, each.table][0][rows[shown]]
        for source in (layout.given, adjusted)
        for each in (across, up)
    )

    def misclosure(x: Floats, y: Floats) -> Floats:
        own = {(across.name, kernel.table): x, (up.name, kernel.table): y}
        arguments = [own[e[:2]] if e[:2] in own else adjusted.gather(e)[0, :1] for e in kernel.inputs]
        first = sum(1 + len(each.slots) for each in kernel.outputs[:place])
        return np.broadcast_to(list(kernel.function(*arguments))[first], np.broadcast(x, y).shape)

    x = Axis.around(np.concatenate([measured_x, adjusted_x]) / across.unit.factor, WIDTH)
    y = Axis.around(np.concatenate([measured_y, adjusted_y]) / up.unit.factor, 5.5)
    aspect = (y.high - y.low) / (x.high - x.low)
    if across.role == "observation" and across.unit == up.unit and 0.25 < aspect < 2:  # a circle stays round
        x = replace(x, length=min(WIDTH, 7 / aspect))
        y = replace(y, length=x.length * aspect)
    strokes = frame(x, y, _title(sheet.names(across.name), across.unit), _title(sheet.names(up.name), up.unit))
    grid_x, grid_y = np.linspace(x.low, x.high, 101), np.linspace(y.low, y.high, 61)
    values = misclosure(*np.meshgrid(grid_x * across.unit.factor, grid_y * up.unit.factor, indexing="ij"))
    strokes += [
        line("curve", *((i / 100 * x.length, j / 60 * y.length) for i, j in each)) for each in _contours(values)
    ]
    points = [at(x(a / across.unit.factor), y(b / up.unit.factor)) for a, b in zip(measured_x, measured_y, strict=True)]
    strokes.append(Stroke("marks", "datum", points))
    return Figure(f"The measured points, and the adjusted curve.{note}", strokes)


def _contours(values: Floats) -> list[list[tuple[float, float]]]:
    """The lines on which a grid of values passes through zero, in the grid's own coordinates."""
    positive, defined = values > 0, np.isfinite(values)
    links: dict[tuple[int, int, int], list[tuple[int, int, int]]] = {}
    corners = np.stack([positive[:-1, :-1], positive[1:, :-1], positive[1:, 1:], positive[:-1, 1:]])
    whole = defined[:-1, :-1] & defined[1:, :-1] & defined[1:, 1:] & defined[:-1, 1:]
    for i, j in np.argwhere(corners.any(0) & ~corners.all(0) & whole).tolist():
        # An edge is its lower corner, and whether it runs upwards.
        edges = [(i, j, 0), (i + 1, j, 1), (i, j + 1, 0), (i, j, 1)]
        cut = [(a, b, up) for a, b, up in edges if positive[a, b] != positive[a + 1 - up, b + up]]
        for first, second in zip(cut[::2], cut[1::2], strict=True):
            links.setdefault(first, []).append(second)
            links.setdefault(second, []).append(first)
    lines = []
    for edge in sorted(links, key=lambda each: (len(links[each]), each)):
        path = [edge]
        while links[path[-1]]:
            following = links[path[-1]].pop()
            links[following].remove(path[-1])
            path.append(following)
        shares = [values[a, b] / (values[a, b] - values[a + 1 - up, b + up]) for a, b, up in path]
        points = [(a + (1 - up) * share, b + up * share) for (a, b, up), share in zip(path, shares, strict=True)]
        lines += [points] * (len(points) > 1)
    return lines


def residual_figures(sheet: Worksheet, findings: Findings) -> Iterator[Figure]:
    """One for each observed column, and one for all single observations that share a unit."""
    groups: dict[tuple[str | None, Unit], list[tuple[Quantity, int, float]]] = {}
    for entries in findings.adjustment.observations if not findings.is_exact else ():
        subject = entries.subjects[0]
        assert isinstance(subject, Quantity)
        shown = _thinned(len(entries.rows))[0] if len(entries.rows) else slice(0)
        pairs = zip(entries.rows[shown].tolist(), entries.fields["residual"][shown].tolist(), strict=True)
        groups.setdefault((subject.table and subject.name, subject.error_unit), []).extend((subject, *e) for e in pairs)
    plotted = [(*key, cells) for key, cells in groups.items() if len(cells) > 2]
    for name, unit, cells in plotted[:MOST_PLOTS]:
        values = [value for _, _, value in cells]
        if (
            max(map(abs, values)) * unit.factor
            < 1e-6 * findings.scale * findings.solution.layout.errors[cells[0][0].name].min()
        ):
            continue
        places = [row + 1 for _, row, _ in cells] if name else list(range(1, len(cells) + 1))
        x, y = Axis(min(places) - 0.7, max(places) + 0.7, WIDTH), Axis.around([0, *values], 2.6)
        ticks = None
        if len(cells) <= 14:
            is_short = not name and all(len(each.name) <= 6 for each, _, _ in cells)
            texts = [math(sheet.names(each.name)) for each, _, _ in cells] if is_short else list(map(str, places))
            ticks = list(zip(map(x, places), texts, strict=True))
        strokes = frame(x, y, "row" if name else "", _title(sheet.correction(name) if name else sheet.v, unit), ticks)
        strokes.append(line("guide", (0, y(0)), (WIDTH, y(0))))
        if len(cells) <= 100:
            strokes += [
                line("stem", (x(place), y(0)), (x(place), y(v))) for place, v in zip(places, values, strict=True)
            ]
        strokes.append(Stroke("marks", "datum", [at(x(place), y(v)) for place, v in zip(places, values, strict=True)]))
        note = _thinned(int(findings.solution.layout.present[name].sum()))[1] if name else ""
        yield Figure(f"The corrections{f' of ${sheet.names(name)}$' if name else ''}.{note}", strokes)


def histogram_figure(edges: Sequence[float], counts: Sequence[int]) -> Figure:
    step = edges[2] - edges[1]
    bounds = [edges[1] - step, *edges[1:-1], edges[-2] + step]
    peak = sum(counts) * step / maths.sqrt(2 * maths.pi)
    x, y = Axis(-3.3, 3.3, WIDTH), Axis(0, 1.1 * max(peak, *counts, 2), 3.2)
    strokes = []
    for left, right, count in zip(bounds, bounds[1:], counts, strict=False):
        strokes += [line("bar", (x(left), 0), (x(left), y(count)), (x(right), y(count)), (x(right), 0))] * bool(count)
    strokes += frame(x, y, "residual in standard errors", "number")
    strokes.append(line("curve", *((x(z / 10), y(peak * maths.exp(-((z / 10) ** 2) / 2))) for z in range(-33, 34))))
    return Figure("The residuals against Gauss's law. The outer classes hold all that lies beyond.", strokes)
