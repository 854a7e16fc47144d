"""A network's sketch with its error ellipses and their scale, or one point's ellipse alone."""

import math as maths
from collections.abc import Iterator

import numpy as np

from symadj.declare.language.expression import references, walk
from symadj.declare.model.checked import Model
from symadj.report.adjustment import Entries
from symadj.worksheet.figures.drawing import WIDTH, at, label, line, round_size
from symadj.worksheet.hand.decimals import short
from symadj.worksheet.hand.findings import Findings
from symadj.worksheet.hand.working_units import WorkingUnit
from symadj.worksheet.sections.sheet import Worksheet
from symadj.worksheet.typesetting.document import Figure, Stroke, math
from symadj.worksheet.typesetting.escaping import escaped

MOST_POINTS, MOST_NAMED, MOST_LINES, MOST_SKETCHES = 500, 60, 2000, 2


def ellipse_figures(sheet: Worksheet, findings: Findings) -> Iterator[Figure]:
    for entries in findings.adjustment.ellipses[:MOST_SKETCHES]:
        first, second = entries.subjects
        major = entries.fields["major"]
        if not len(major) or not findings.unit_error or not np.isfinite(major).all() or not major.max() > 0:
            continue
        if first.table is None:
            yield _single(sheet, entries)
        elif first.table == second.table and findings.binding.rows[first.table] <= MOST_POINTS:
            yield from _network(sheet, findings, entries, first.table)


def _first_axis_is_north(model: Model, first: str, second: str) -> bool:
    """A surveyor's bearing atan2(Δy, Δx) turns clockwise from x, which then points up."""
    sides = [side for each in model.equations for side in (each.left, each.right)]
    for call in (each for each in walk(sides) if each.op == "atan2"):
        above, below = ({each.name for each in references(argument)} & {first, second} for argument in call.args)
        if len(above) == len(below) == 1 and above != below:
            return above == {second}
    return first.lower() in ("n", "north", "northing")


def _ellipse(entries: Entries, i: int, centre: tuple[float, float], scale: float, is_north: bool) -> Stroke:
    major, minor, angle = (float(entries.fields[name][i]) for name in ("major", "minor", "angle"))
    turn = round((90 - angle if is_north else angle) + 1e-7, 1) % 180 if major - minor > 1e-6 * major else 0.0
    return Stroke("ellipse", "error", [at(*centre), at(major * scale, minor * scale)], f"{turn:.1f}")


def _bar(x: float, y: float, size: float, scale: float, words: str, unit: WorkingUnit) -> list[Stroke]:
    end = x + size * scale
    bar = line("scale", (x, y + 0.08), (x, y), (end, y), (end, y + 0.08))
    return [bar, label("right", end, y, f"${short(size)}{unit.suffix}$ {words}")]


def _arrows(sheet: Worksheet, entries: Entries, is_north: bool, x: float, y: float, length: float) -> list[Stroke]:
    right, up = (math(sheet.names(each.name)) for each in entries.subjects[:: -1 if is_north else 1])
    return [
        *(line("axis", (x, y), end) for end in ((x + length, y), (x, y + length))),
        label("right", x + length, y, right),
        label("above", x, y + length, up),
    ]


def _single(sheet: Worksheet, entries: Entries) -> Figure:
    first, second = entries.subjects
    is_north = _first_axis_is_north(sheet.model, first.name, second.name)
    major = float(entries.fields["major"][0])
    strokes = [_ellipse(entries, 0, (0, 0), 1.6 / major, is_north), *_arrows(sheet, entries, is_north, 0, 0, 2)]
    strokes += _bar(2.6, -1.5, round_size(major), 1.6 / major, "", WorkingUnit(first.error_unit))
    return Figure(f"The error ellipse of ${sheet.names(first.name)}$ and ${sheet.names(second.name)}$.", strokes)


def _network(sheet: Worksheet, findings: Findings, entries: Entries, table: str) -> Iterator[Figure]:
    first, second = entries.subjects
    is_north = _first_axis_is_north(sheet.model, first.name, second.name)
    solution = findings.adjustment.solutions.extended() if sheet.model.functions else findings.solution
    points = np.stack([solution.values(each.name)[0] for each in (first, second)][:: -1 if is_north else 1], axis=1)
    known = np.isfinite(points).all(1)
    extent = np.ptp(points[known], axis=0)
    if not extent.max() > 0:
        return
    scale = WIDTH / extent.max()
    points = (points - points[known].min(0)) * scale
    links = [pair for pair in _links(findings, table) if known[list(pair)].all()][:MOST_LINES]
    strokes = [line("sight", points[a], points[b]) for a, b in links]
    largest = float(entries.fields["major"].max())
    reach = min(0.9, 3.5 / maths.sqrt(known.sum()))
    strokes += [
        _ellipse(entries, i, points[row], reach / largest, is_north) for i, row in enumerate(entries.rows) if known[row]
    ]
    axes = (entries.fields["major"] + entries.fields["minor"]) / 2 * reach / largest
    radii = dict(zip(entries.rows.tolist(), axes.tolist(), strict=True))
    is_new = np.isin(np.arange(len(points)), entries.rows)
    for style, chosen in (("new", known & is_new), ("fixed", known & ~is_new)):
        strokes += [Stroke("marks", style, [at(*each) for each in points[chosen]])] * bool(chosen.any())
    for row in np.flatnonzero(known) if known.sum() <= MOST_NAMED else ():
        key = sheet.key(table, int(row))
        side = "above left" if points[row, 0] > 0.8 * WIDTH and len(key) > 3 else "above right"
        clear = 0.6 * radii.get(int(row), 0.0)  # of its ellipse
        x, y = points[row] + (-clear if "left" in side else clear, clear)
        strokes.append(label(side, x, y, escaped(key if len(key) <= 14 else key[:13] + "…")))
    strokes += _arrows(sheet, entries, is_north, 0, -reach - 1.5, 0.7)
    length = round_size(2.5 / scale / first.unit.factor)
    strokes += _bar(2.5, -reach - 0.8, length, scale * first.unit.factor, "in the network", WorkingUnit(first.unit))
    strokes += _bar(
        2.5, -reach - 1.4, round_size(2 * largest), reach / largest, "in the ellipses", WorkingUnit(first.error_unit)
    )
    fixed = " Triangles are fixed points." * bool((known & ~is_new).any())
    yield Figure(f"The points and their error ellipses, each to its own scale.{fixed}", strokes)


def _links(findings: Findings, table: str) -> list[tuple[int, int]]:
    """The pairs of points that an equation ties. Of three, as in an angle, the one that both others are seen from."""
    layout, pairs = findings.solution.layout, set[tuple[int, int]]()
    for kernel in layout.plan.equations:
        for place, output in enumerate(kernel.outputs):
            lookups = [each for i in output.reads if (each := kernel.inputs[i].lookup) and each.table == table]
            station = max(lookups, key=lambda each: each.key in ("at", "station", "from"), default=None)
            for other in set(lookups) - {station} if station else ():
                ends = np.broadcast_arrays(
                    *(findings.binding.routes[e] for e in (station, other) if e),
                    layout.in_force[kernel.table][place][0],
                )
                pairs |= {
                    (min(a, b), max(a, b))
                    for a, b, used in zip(*(e.tolist() for e in ends), strict=True)
                    if used and min(a, b) >= 0
                }
    return sorted(pairs)
