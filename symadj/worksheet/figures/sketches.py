"""A network's sketch with its error ellipses and their scale, or one point's ellipse alone."""

import functools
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
from symadj.worksheet.typesetting.document import Figure, Stroke
from symadj.worksheet.typesetting.markup import literal, math

MOST_POINTS, MOST_NAMED, MOST_LINES, MOST_SKETCHES = 500, 60, 2000, 2
_HEIGHT = 5.5  # centimetres, of a small network


def _drawable(findings: Findings) -> Iterator[Entries]:
    for entries in findings.adjustment.ellipses[:MOST_SKETCHES]:
        major = entries.fields["major"]
        if len(major) and findings.unit_error and np.isfinite(major).all() and major.max() > 0:
            yield entries


def single_ellipses(sheet: Worksheet, findings: Findings) -> Iterator[Figure]:
    return (_single(sheet, each) for each in _drawable(findings) if each.subjects[0].table is None)


def network_figures(sheet: Worksheet, findings: Findings) -> Iterator[Figure]:
    for entries in _drawable(findings):
        table, other = (each.table for each in entries.subjects)
        if table and table == other and findings.binding.rows[table] <= MOST_POINTS:
            yield from _network(sheet, findings, entries, table)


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
    scale = 1 / max(extent / (WIDTH, _HEIGHT if known.sum() <= 20 else WIDTH))
    points = (points - points[known].min(0)) * scale
    links = {pair: doubted for pair, doubted in _links(findings, table).items() if known[list(pair)].all()}
    drawn = sorted(links, key=lambda pair: (links[pair], pair))[-MOST_LINES:]
    strokes = [line("suspect" if links[a, b] else "sight", points[a], points[b]) for a, b in drawn]
    largest = float(entries.fields["major"].max())
    reach = min(0.7, 2.5 / maths.sqrt(known.sum()))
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
        strokes.append(label(side, x, y, literal(key if len(key) <= 14 else key[:13] + "…")))
    strokes += _arrows(sheet, entries, is_north, 0, -reach - 1.1, 0.6)
    length = round_size(2.5 / scale / first.unit.factor)
    strokes += _bar(2.5, -reach - 0.5, length, scale * first.unit.factor, "in the network", WorkingUnit(first.unit))
    strokes += _bar(
        2.5, -reach - 1.0, round_size(2 * largest), reach / largest, "in the ellipses", WorkingUnit(first.error_unit)
    )
    fixed = " Triangles are fixed points." * bool((known & ~is_new).any())
    doubts = findings.doubts_in_words("A dashed line") * any(links.values())
    yield Figure(f"The points and their error ellipses, each to its own scale.{fixed}{doubts}", strokes)


def _links(findings: Findings, table: str) -> dict[tuple[int, int], bool]:
    """The pairs of points that an equation ties, and whether an observation between them is in doubt.

    Of three points, as in an angle, it is the one that both others are seen from with each of those.
    """
    layout, links = findings.solution.layout, dict[tuple[int, int], bool]()
    observations = {(each.name, each.table): each for each in findings.adjustment.model.observations}
    for kernel in layout.plan.equations:
        for place, output in enumerate(kernel.outputs):
            inputs = [kernel.inputs[i] for i in output.reads]
            lookups = [each.lookup for each in inputs if each.lookup and each.lookup.table == table]
            station = max(lookups, key=lambda each: each.key in ("at", "station", "from"), default=None)
            read = [observations[e[:2]] for e in inputs if e[:2] in observations and not e.lookup]
            is_doubted = functools.reduce(np.logical_or, map(findings.doubted, read), np.zeros(1, bool))
            for other in set(lookups) - {station} if station else ():
                routes = (findings.binding.routes[each] for each in (station, other) if each)
                columns = np.broadcast_arrays(*routes, layout.in_force[kernel.table][place][0] | is_doubted, is_doubted)
                for a, b, is_used, doubted in zip(*(each.tolist() for each in columns), strict=True):
                    if is_used and min(a, b) >= 0:
                        links[min(a, b), max(a, b)] = doubted or links.get((min(a, b), max(a, b)), False)
    return links
