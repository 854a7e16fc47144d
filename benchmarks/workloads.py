"""The problems that are timed, with seeded data. `scale` multiplies their size."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from symadj import Observation, Problem, Table


@dataclass
class Workload:
    """`columns` are those of the table "rows", and `start` the approximate values of the single unknowns."""

    problem: Problem
    start: dict
    columns: dict

    def runner(self, backend, threads):
        evaluator = self.problem.compile(backend, threads=threads)

        def run():
            fit = evaluator.adjust(rows=self.columns)
            return np.array([fit.values[name] for name in self.start]), np.array(
                [fit.sigmas[name] for name in self.start]
            )

        return run


def _workload(equation, start, sigmas, columns):
    observations = {name: Observation(sigma=sigma) for name, sigma in sigmas.items()}
    table = Table(columns=list(columns), observations=observations, equations=[equation])
    return Workload(Problem(unknowns=start, tables={"rows": table}), start, columns)


def batch(scale=1):
    """100,000 points in space, each from 8 ranges."""
    rng, count = np.random.default_rng(11), 100_000 * scale
    corners = 50.0 * (2 * np.indices((2, 2, 2)).reshape(3, 1, 8) - 1)
    anchors = corners + rng.normal(0, 10, (3, count, 8))
    s = rng.uniform(0.01, 0.05, (count, 8))
    r = rng.normal(np.linalg.norm(anchors - rng.uniform(-25, 25, (3, count, 1)), axis=0), s)
    columns = {**dict(zip("XYZ", anchors, strict=True)), "r": r, "s": s}
    return _workload("r = sqrt((x - X)^2 + (y - Y)^2 + (z - Z)^2)", dict.fromkeys("xyz", 0.0), {"r": "s"}, columns)


def long(scale=1):
    """A damped oscillation through 1,000,000 samples."""
    rng, count = np.random.default_rng(12), 1_000_000 * scale
    t, s = np.linspace(0, 10, count), rng.uniform(0.02, 0.1, count)
    columns = {"t": t, "y": rng.normal(2 * np.exp(-0.3 * t) * np.sin(3 * t + 0.5) + 0.1, s), "s": s}
    start = {"a": 1.8, "b": 0.35, "c": 2.95, "d": 0.6, "e": 0.0}
    return _workload("y = a*exp(-b*t)*sin(c*t + d) + e", start, {"y": "s"}, columns)


def circle(scale=1):
    """A circle through 100,000 points with errors in both coordinates."""
    rng, count = np.random.default_rng(13), 100_000 * scale
    angle, sx, sy = rng.uniform(0, 1.5 * np.pi, count), *rng.uniform(0.01, 0.05, (2, count))
    columns = {
        "x": rng.normal(3 + 10 * np.cos(angle), sx),
        "y": rng.normal(-2 + 10 * np.sin(angle), sy),
        "sx": sx,
        "sy": sy,
    }
    return _workload("(x - a)^2 + (y - b)^2 = R^2", {"a": 2.5, "b": -1.5, "R": 9.5}, {"x": "sx", "y": "sy"}, columns)


NETWORK_FILE = """
imports = ["direction", "distance"]
axes = { north = "x", east = "y" }

[unknowns]
o = { indexed = true, unit = "rad", nuisance = true }

[tables.points]
file = "points.csv"
key = "id"
unknowns.x = { fixed = "known" }
unknowns.y = { fixed = "known" }
ellipses = [["x", "y"]]

[tables.sights]
file = "sights.csv"
observations.r = { unit = "rad", sigma = 1e-5 }
observations.s = { sigma = 0.003 }
equations = ["r = direction(from, to)", "s = distance(from, to)"]
"""


def network(count):
    """The tables of NETWORK_FILE: random points at least 20 m apart, each sighting its 8 nearest. Ten are known."""
    rng = np.random.default_rng(14)
    places = rng.uniform(0, 100 * np.sqrt(count), (count + count // 2, 2))
    crowded = np.zeros(len(places), bool)
    crowded[KDTree(places).query_pairs(20, output_type="ndarray")[:, 1]] = True
    places = places[~crowded][:count]
    station, target = np.arange(count).repeat(8), KDTree(places).query(places, 9)[1][:, 1:].ravel()
    dx, dy = (places[target] - places[station]).T
    r = rng.normal(np.arctan2(dy, dx) - rng.uniform(0, 2 * np.pi, count)[station], 1e-5) % (2 * np.pi)
    known = np.arange(count) < 10
    x, y = np.where(known, places.T, rng.normal(places.T, 0.05))
    return {
        "points": {"id": np.arange(count), "x": x, "y": y, "known": known},
        "sights": {"from": station, "to": target, "r": r, "s": rng.normal(np.hypot(dx, dy), 0.003)},
    }
