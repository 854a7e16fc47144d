"""The points and measurements of a .gkf file, with Gama's defaults applied."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from symadj import limits
from symadj.declare.gama.elements import Element
from symadj.declare.language.parser import excerpt
from symadj.runtime.data.angles import parse_dms
from symadj.runtime.errors import InputError, listing, suggestion

PLANE, HEIGHT = "xy", "z"
# Element -> the attribute of <points-observations> with its implicit standard deviation.
ANGLES = {"direction": "direction-stdev", "angle": "angle-stdev", "azimuth": "azimuth-stdev"}
ANGLES["z-angle"] = "zenith-angle-stdev"
_SPATIAL = ("s-distance", "z-angle", "vec")
_STATES = ("", "xy", "XY", "z", "Z", "xyz", "XYZ", "xyZ", "XYz")
_DEGREES = re.compile(r"[-+]?[0-9]+-[0-9]+-[0-9.]+")


@dataclass
class SurveyPoint:
    """`fixed`, `adjusted`, `datum` and `observed` each hold PLANE, HEIGHT or both."""

    values: dict[str, str] = field(default_factory=dict)
    fixed: set[str] = field(default_factory=set)
    adjusted: set[str] = field(default_factory=set)
    datum: set[str] = field(default_factory=set)
    observed: set[str] = field(default_factory=set)


@dataclass(eq=False)
class Measurement:
    """One row of a table. `kind` is its element's name, or for observed coordinates PLANE or HEIGHT.

    `values` are as written, and `sigmas` in mm, cc or seconds. `rule` is the expression that an implicit sigma follows,
    with {} for the observation. `more` has the further cells of the row.
    """

    kind: str
    element: Element
    points: dict[str, str]
    values: list[str]
    sigmas: list[float] = field(default_factory=list)
    rule: str = ""
    more: dict[str, str] = field(default_factory=dict)

    @property
    def is_in_degrees(self) -> bool:
        return bool(_DEGREES.fullmatch(self.values[0]))

    @property
    def angle(self) -> float:
        """In degrees or gons, as written."""
        return parse_dms(self.values[0]) if self.is_in_degrees else float(self.values[0])


Component = tuple[Measurement, int]


class Network:
    """`points` are those that something observes, and `notes` tell of the others."""

    def __init__(self, root: Element) -> None:
        network = root.only("network") or root.refuse("it holds no <network>. Add one.")
        parameters = network.only("parameters") or Element("parameters", network.line, {})
        self.axes = network.choice("axes-xy", "ne", "sw", "es", "wn", "en", "nw", "se", "ws")
        self.is_clockwise = network.choice("angles", "left-handed", "right-handed") == "left-handed"
        self.sigma0 = parameters.positive("sigma-apr", "10")
        self.is_a_priori = parameters.choice("sigma-act", "aposteriori", "apriori") == "apriori"
        self.probability = parameters.positive("conf-pr", "0.95")
        self.description = "".join(text for each in network.children for text in each.texts)
        self.points: dict[str, SurveyPoint] = {}
        self.measurements: list[Measurement] = []
        self.correlations: list[tuple[Component, Component, float]] = []
        self._sets: dict[str, int] = {}
        for section in network.children:
            for element in section.children:
                if element.name == "point":
                    self._declare(element)
                else:
                    self._read_cluster(element, section)
        if not self.measurements:
            network.refuse("it holds no observation. Add some.")
        for measurement in self.measurements:
            self._check_points(measurement)
        self.notes = list(self._left_out())
        self.points = {name: point for name, point in self.points.items() if point.observed}

    def _declare(self, element: Element, is_observed: bool = False) -> None:
        point = self.points.setdefault(element.text("id"), SurveyPoint())
        fix, adj = element.choice("fix", *_STATES), element.choice("adj", *_STATES)
        if ("x" in element.attributes) != ("y" in element.attributes):
            element.refuse("it has only one of 'x' and 'y'. Give both, or neither.")
        for part in (PLANE, HEIGHT):
            if part in fix.lower():
                point.fixed.add(part)
            if part in adj.lower():
                point.adjusted.add(part)
            if part.upper() in adj:
                point.datum.add(part)
            is_settled = is_observed and part in point.fixed and part[0] in point.values
            if part[0] in element.attributes and not is_settled:
                point.values |= {axis: element.numeral(axis) for axis in part}

    def _read_cluster(self, cluster: Element, section: Element) -> None:
        found: list[Measurement] = []
        for element in cluster.children:
            if element.name == "point":
                self._declare(element, is_observed=True)
                found += _coordinates(element)
            elif element.name != "cov-mat":
                found.append(_measurement(element, cluster))
        if directions := [each for each in found if each.kind == "direction"]:
            station = directions[0].points["from"]
            self._sets[station] = self._sets.get(station, 0) + 1
            for each in directions:
                each.more["set"] = f"{station}/{self._sets[station]}"
        if matrix := cluster.only("cov-mat"):
            self._read_covariances(matrix, [(each, i) for each in found for i in range(len(each.values))])
        elif found and cluster.name in ("coordinates", "vectors"):
            cluster.refuse("it has no <cov-mat>, so its errors are not known. Add one.")
        else:
            for each in found:
                sigma, each.rule = self._sigma(each, section)
                each.sigmas.append(sigma)
        self.measurements += found

    def _sigma(self, measurement: Measurement, section: Element) -> tuple[float, str]:
        element = measurement.element
        if "stdev" in element.attributes:
            return element.positive("stdev"), ""
        if element.name == "dh":
            if "dist" not in element.attributes:
                element.refuse("it has no standard deviation. Give 'stdev' or 'dist'.")
            measurement.more["dist"] = element.numeral("dist")
            return self.sigma0 * math.sqrt(element.positive("dist")), f"{self.sigma0:.15g}*sqrt(dist)"
        implicit = ANGLES.get(element.name, "distance-stdev")
        if implicit not in section.attributes:
            element.refuse(f"it has no standard deviation. Give 'stdev', or '{implicit}' in line {section.line}.")
        if element.name in ANGLES:
            return section.positive(implicit), ""
        terms = [section.parsed(each, f"'{implicit}'") for each in section.text(implicit).split()]
        a, b, c = (*terms, *(0, 0, 1)[len(terms) :])[:3]
        with np.errstate(all="ignore"):
            sigma = float(a + b * np.float64(float(measurement.values[0]) / 1000) ** c)
        if len(terms) > 3 or not 0 < sigma < math.inf:
            section.refuse(f"'{implicit}' must be a, b and c of a positive a + b·D^c in mm, with D in km.")
        return sigma, f"{a:.15g} + {b:.15g}*({{}}/1000){f'^({c:.15g})' * (c != 1)}" if b else ""

    def _read_covariances(self, matrix: Element, components: list[Component]) -> None:
        size, band = len(components), float(matrix.numeral("band"))
        if (dim := float(matrix.numeral("dim"))) != size:
            matrix.refuse(f"'dim' is {dim:g}, but there are {size} observed values. Make them agree.")
        if band < 0 or band % 1:
            matrix.refuse(f"'band' is {band:g}. Give the number of elements to the right of the diagonal.")
        widths = [int(min(band + 1, size - row)) for row in range(size)]
        words = "".join(matrix.texts).split()
        if len(words) != sum(widths):
            matrix.refuse(f"it has {len(words)} numbers, where this 'dim' and 'band' take {sum(widths)}.")
        numbers = (matrix.parsed(word, "the matrix") for word in words)
        rows = [[next(numbers) for _ in range(width)] for width in widths]
        if min((row[0] for row in rows), default=1) <= 0:
            matrix.refuse("a variance is not positive. Each row starts on the diagonal.")
        sigmas = [math.sqrt(row[0]) for row in rows]
        for i, row in enumerate(rows):
            components[i][0].sigmas.append(sigmas[i])
            for j, covariance in enumerate(row[1:], i + 1):
                if abs(coefficient := covariance / sigmas[i] / sigmas[j]) >= 1:
                    matrix.refuse(f"it is not positive definite: see row {i + 1}, column {j + 1}.")
                if coefficient:
                    self.correlations.append((components[i], components[j], coefficient))
            if len(self.correlations) > limits.ROW_CORRELATIONS:
                matrix.refuse(f"there are more covariances than the limit of {limits.ROW_CORRELATIONS:,}.")

    def _check_points(self, measurement: Measurement) -> None:
        kind, names = measurement.kind, measurement.points
        parts = (PLANE, HEIGHT) if kind in _SPATIAL else (HEIGHT,) if kind in ("dh", HEIGHT) else (PLANE,)

        def refuse(name: str, fault: str, remedy: str) -> None:
            ends = " ".join(f"{role} '{excerpt(each)}'" for role, each in names.items())
            measurement.element.refuse(f"point '{excerpt(name)}' {fault}, in the observation {ends}.{remedy}")

        for name in names.values():
            if name not in self.points:
                refuse(name, "is not declared", suggestion(name, self.points) or " Add a <point> for it.")
            if list(names.values()).count(name) > 1:
                refuse(name, "stands twice", " Correct one of them.")
            point = self.points[name]
            for part in parts:
                if part not in point.fixed | point.adjusted:
                    refuse(name, f"is neither fixed nor adjusted in {part}", f" Add {part} to its 'fix' or 'adj'.")
                if part in point.fixed and part[0] not in point.values:
                    refuse(name, f"is fixed in {part} but has no value", " Give it one.")
                point.observed.add(part)

    def _left_out(self) -> Iterator[str]:
        if unused := [name for name, point in self.points.items() if not point.observed]:
            yield f"Left out, since nothing observes them: the points {listing(unused)}."
        for part, words in ((PLANE, "x and y"), (HEIGHT, "z")):
            sought = (name for name, point in self.points.items() if part in point.adjusted - point.fixed)
            if unused := [name for name in sought if self.points[name].observed == {PLANE, HEIGHT} - {part}]:
                yield f"Left out, since nothing observes them: {words} of {listing(unused)}."


def _coordinates(element: Element) -> list[Measurement]:
    parts = [part for part in (PLANE, HEIGHT) if part[0] in element.attributes]
    return [
        Measurement(part, element, {"point": element.text("id")}, [element.numeral(axis) for axis in part])
        for part in parts or element.refuse("an observed point needs coordinates. Give 'x' and 'y', or 'z'.")
    ]


def _measurement(element: Element, cluster: Element) -> Measurement:
    kind = element.name
    points = {"from": element.text("from", cluster.attributes.get("from", ""))}
    points |= {role: element.text(role) for role in (("bs", "fs") if kind == "angle" else ("to",))}
    if kind == "vec":
        return Measurement(kind, element, points, [element.numeral(name) for name in ("dx", "dy", "dz")])
    measurement = Measurement(kind, element, points, [element.text("val")])
    if kind in ANGLES and measurement.is_in_degrees:
        try:
            parse_dms(element.text("val"))
        except InputError as error:
            element.refuse(str(error))
    elif kind.endswith("distance"):
        element.positive("val")
    else:
        element.numeral("val")
    if kind in _SPATIAL:
        measurement.more["from_dh"] = element.numeral("from_dh", cluster.numeral("from_dh", "0"))
        measurement.more["to_dh"] = element.numeral("to_dh", "0")
    return measurement
