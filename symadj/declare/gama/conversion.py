"""Write a Gama network as a problem file. Every command reads a .gkf file through this text."""

import csv
import io
import json
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from symadj.declare.gama.elements import read_elements
from symadj.declare.gama.network import ANGLES, HEIGHT, PLANE, Measurement, Network
from symadj.declare.model.declarations import at_place
from symadj.runtime.errors import InputError
from symadj.tables.summaries import FOOTER_ROWS, refuse_footer

_LENGTH_UNITS = 'unit = "m", error_unit = "mm"'
_COMPASS = {"n": "north", "e": "east", "s": "south", "w": "west"}  # clockwise
_MOST_LISTED = 12  # keys in `fixed` or `datum`; more go into a yes/no column
_CC_IN_A_SECOND = 1 / 0.324

Cells = dict[str, list[str]]  # a table, column by column


class _TableKind(NamedTuple):
    table: str
    observations: tuple[str, ...]
    definition: str = ""


_KINDS = {
    "direction": _TableKind("directions", ("r",), "direction"),
    "distance": _TableKind("distances", ("s",), "distance"),
    "angle": _TableKind("angles", ("beta",), "angle"),
    "azimuth": _TableKind("azimuths", ("alpha",), "azimuth"),
    "s-distance": _TableKind("slope_distances", ("d",), "slope_distance"),
    "z-angle": _TableKind("zenith_angles", ("zeta",), "zenith_angle"),
    "dh": _TableKind("levelling", ("dh",), "height_difference"),
    "vec": _TableKind("vectors", ("dx", "dy", "dz"), "gnss_vector"),
    PLANE: _TableKind("observed_positions", ("X", "Y")),
    HEIGHT: _TableKind("observed_heights", ("Z",)),
}


def converted(path: Path) -> tuple[str, list[str]]:
    """The text of the problem file, and what its reader must be told."""
    with at_place(path.name):
        network = Network(read_elements(path))
    return "\n".join(_Writer(network).lines()) + "\n", network.notes


class _Writer:
    def __init__(self, network: Network) -> None:
        self.network = network
        found = {kind: [each for each in network.measurements if each.kind == kind] for kind in _KINDS}
        self.tables = {kind: rows for kind, rows in found.items() if rows}
        self.in_degrees = all(each.is_in_degrees for each in network.measurements if each.kind in ANGLES)
        self.angle_units = 'unit = "dms"' if self.in_degrees else 'unit = "gon", error_unit = "cc"'
        self.within_rows = {
            (first, i, j): value for (first, i), (second, j), value in network.correlations if first is second
        }
        # The ready definitions turn from the axis called north toward the one called east.
        x, y = map(list(_COMPASS).index, network.axes)
        sense = 1 if network.is_clockwise else -1
        self.turning = "xy" if (y - x - sense) % 4 == 0 else "yx"
        self.quarters_from_north = sense * (x if self.turning == "xy" else y) % 4

    def lines(self) -> Iterator[str]:
        network = self.network
        if title := textwrap.shorten(network.description, 100, placeholder=" …"):
            yield f"title = {_quoted(title)}"
        for line in (*network.description.splitlines() * title.endswith("…"), *network.notes):
            yield from _comment(line)
        yield f"sigma0 = {network.sigma0:.15g}"
        if network.is_a_priori:
            yield 'errors = "a-priori"'
        yield f"# probability = {network.probability:.15g}  # for confidence ellipses in place of standard ones"
        yield from self._imports()
        yield from self._row_correlations()
        if "direction" in self.tables:
            yield f"\n[unknowns]\no = {{ indexed = true, {self.angle_units}, nuisance = true }}"
        parts = {frozenset(point.observed) for point in network.points.values()}
        if len(parts) == 1:
            yield from self._points("points", sorted(*parts))
        else:
            yield from self._points("points", [PLANE])
            yield from self._points("heights", [HEIGHT])
        for kind, rows in self.tables.items():
            yield from self._observations(kind, rows)

    def _imports(self) -> Iterator[str]:
        names = [_KINDS[kind].definition for kind in self.tables if _KINDS[kind].definition]
        if names:
            yield f"imports = {_list(names)}"
        if set(self.tables) & set(ANGLES):
            first, second = list(self.turning)
            x, y = (_COMPASS[each] for each in self.network.axes)
            if self.quarters_from_north or not self.network.is_clockwise:
                yield from _comment(
                    f"On the ground x points {x}, y points {y}, and angles run"
                    f" {'anti' * (not self.network.is_clockwise)}clockwise, which is from {first} toward {second}."
                    " 'axes' tells the ready definitions no more than that sense."
                )
            yield f'axes = {{ north = "{first}", east = "{second}" }}'

    def _row_correlations(self) -> Iterator[str]:
        numbers = {each: number for rows in self.tables.values() for number, each in enumerate(rows, 1)}
        entries = []
        for *components, coefficient in self.network.correlations:
            if components[0][0] is not components[1][0]:
                labels = (f'"{_KINDS[each.kind].observations[i]}[{numbers[each]}]"' for each, i in components)
                sign = (-1) ** sum(_is_second_face(each) for each, _ in components)
                entries.append(f"  [{', '.join(labels)}, {sign * coefficient:.12g}],")
        if entries:
            yield from ("# Rows are named by the column n of their tables.", "correlations = [", *entries, "]")

    def _points(self, table: str, parts: Sequence[str]) -> Iterator[str]:
        points = {name: point for name, point in self.network.points.items() if parts[0] in point.observed}
        cells = {"id": list(points)}
        cells |= {axis: [point.values.get(axis, "") for point in points.values()] for axis in "".join(parts)}
        yield f'\n[tables.{table}]\nkey = "id"'
        for part in parts:
            fixed = [part in point.fixed for point in points.values()]
            datum = [part in point.datum - point.fixed for point in points.values()]
            attributes = _LENGTH_UNITS
            for name, picked in (("fixed", fixed), ("datum", datum)):
                if name == "datum" and all(picked):
                    attributes += ", datum = true"
                elif sum(picked) > _MOST_LISTED:
                    cells[f"{name}_{part}"] = ["yes" if each else "no" for each in picked]
                    attributes += f', {name} = "{name}_{part}"'
                elif any(picked):
                    attributes += f", {name} = {_list(key for key, each in zip(points, picked, strict=True) if each)}"
            yield from (f"unknowns.{axis} = {{ {attributes} }}" for axis in part)
        if PLANE in parts:
            yield 'ellipses = [["x", "y"]]'
        yield _data(cells)

    def _observations(self, kind: str, rows: list[Measurement]) -> Iterator[str]:
        table, names, _ = _KINDS[kind]
        yield f"\n[tables.{table}]"
        cells: Cells = {}
        if any(a is not b and kind in (a.kind, b.kind) for (a, _), (b, _), _ in self.network.correlations):
            cells["n"] = [str(number + 1) for number in range(len(rows))]
            yield 'key = "n"'
        cells |= {role: [each.points[role] for each in rows] for role in rows[0].points}
        more = _further_cells(rows)
        arguments = ", ".join([*rows[0].points, *(name for name in more if name != "dist")])
        cells |= more
        for i, name in enumerate(names):
            cells[name] = [self._angle(each) if kind in ANGLES else each.values[i] for each in rows]
        for i, name in enumerate(names):
            sigma = self._sigma(rows, i, name, f"stdev_{name}" if len(names) > 1 else "stdev", cells)
            units = self.angle_units if kind in ANGLES else _LENGTH_UNITS
            yield f"observations.{name} = {{ {units}, sigma = {sigma} }}"
        yield f"equations = {_list(f'{name} = {self._computed(kind, name, arguments)}' for name in names)}"
        pairs = []
        for i, j in ((0, 1), (0, 2), (1, 2)):
            if any(coefficients := [self.within_rows.get((each, i, j), 0) for each in rows]):
                column = f"r_{names[i]}_{names[j]}"
                cells[column] = [f"{each:.12g}" for each in coefficients]
                pairs.append(_list([names[i], names[j], column]))
        if pairs:
            yield f"correlations = [{', '.join(pairs)}]"
        yield _data(cells)

    def _computed(self, kind: str, name: str, arguments: str) -> str:
        if kind in (PLANE, HEIGHT):
            return f"{name.lower()}[point]"
        computed = f"{_KINDS[kind].definition}({f'{name[1]}, ' if kind == 'vec' else ''}{arguments})"
        if kind != "azimuth" or not (quarters := self.quarters_from_north):
            return computed
        return f"{computed} + {90 * quarters}*deg" if self.in_degrees else f"{computed} + {100 * quarters}*gon"

    def _sigma(self, rows: list[Measurement], i: int, name: str, column: str, cells: Cells) -> str:
        """A number or a rule where all rows share one, and otherwise a column, which is added to the cells."""
        if rows[0].rule and all(each.rule == rows[0].rule for each in rows):
            return _quoted(rows[0].rule.format(name))
        scales = (_CC_IN_A_SECOND if each.is_in_degrees and not self.in_degrees else 1 for each in rows)
        sigmas = [f"{each.sigmas[i] * scale:.12g}" for each, scale in zip(rows, scales, strict=True)]
        if len(set(sigmas)) == 1:
            return sigmas[0]
        cells[column] = sigmas
        return _quoted(column)

    def _angle(self, measurement: Measurement) -> str:
        if measurement.is_in_degrees == self.in_degrees and not _is_second_face(measurement):
            return measurement.values[0]
        turn = 360 if self.in_degrees else 400
        angle = measurement.angle * turn / (360 if measurement.is_in_degrees else 400)
        return f"{turn - angle if _is_second_face(measurement) else angle:.13g}"


def _is_second_face(measurement: Measurement) -> bool:
    """A zenith angle beyond half a turn was read with the telescope reversed, and counts backward."""
    return measurement.kind == "z-angle" and measurement.angle > (180 if measurement.is_in_degrees else 200)


def _further_cells(rows: list[Measurement]) -> Cells:
    """Sets, heights of instruments and lengths of lines, where they tell something."""
    cells = {name: [each.more.get(name, "") for each in rows] for name in rows[0].more}
    if "set" in cells:
        return {} if all(each.endswith("/1") for each in cells["set"]) else cells
    return cells if all(map(all, cells.values())) and any(float(c) for each in cells.values() for c in each) else {}


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _list(texts: Iterable[str]) -> str:
    return f"[{', '.join(map(_quoted, texts))}]"


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(re.sub(r"[\x7f]|\"\"\"|'''", " ", text.strip()), 110)]


def _data(cells: Mapping[str, list[str]]) -> str:
    rows = list(zip(*cells.values(), strict=True))
    try:
        refuse_footer(rows[-FOOTER_ROWS:], len(rows), "")
    except InputError:  # a point that is called Total or Mean must not lead its row
        return _data({"number": [str(number + 1) for number in range(len(rows))], **cells})
    stream = io.StringIO()
    # An id that looks like the start of a comment stays an id between quotes.
    is_plain = all(re.fullmatch(r"[\w.+-][\w./+ -]*|", cell) for column in cells.values() for cell in column)
    stream.write(",".join(cells) + "\n")
    writer = csv.writer(stream, lineterminator="\n", quoting=csv.QUOTE_MINIMAL if is_plain else csv.QUOTE_ALL)
    writer.writerows(rows)
    escaped = stream.getvalue().replace("\\", "\\\\").replace('""', '"\\"').replace("\x7f", "\\u007f")
    return f'data = """\n{escaped}"""'
