"""Simulated networks with their true coordinates, for tests and benchmarks of starting values."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import KDTree

from symadj import Problem, Table

ANGLE, LENGTH = 1e-5, 0.003  # standard errors
EQUATIONS = {
    "r": "r = direction(from, to)",
    "alpha": "alpha = azimuth(from, to)",
    "beta": "beta = angle(from, back, to)",
    "s": "s = distance(from, to)",
    "d": "d = slope_distance(from, to)",
    "zeta": "zeta = zenith_angle(from, to)",
    "dh": "dh = height_difference(from, to)",
}
ANGULAR = ("r", "alpha", "beta", "zeta")


@dataclass(frozen=True)
class Book:
    """`truth` is (points, axes), and `tables` holds the columns of each kind of observation. No `known`: a free net."""

    truth: np.ndarray
    tables: dict
    known: tuple = ()
    keys: dict = field(default_factory=dict)

    @property
    def axes(self):
        return "xyz"[: self.truth.shape[1]]

    def blank(self):
        return np.full(self.truth.shape, np.nan)

    def with_blunder(self, kind, row, size):
        values = self.tables[kind][kind].copy()
        values[row] += size
        return replace(self, tables=self.tables | {kind: self.tables[kind] | {kind: values}})

    def problem(self, start, error="sigma"):
        start = start.copy()
        start[[*self.known]] = self.truth[[*self.known]]
        held = {"fixed": list(names(self.known))} if self.known else {"datum": True}
        points = {"id": names(range(len(start))), **dict(zip(self.axes, start.T, strict=True))}
        tables = {"points": Table(points, key="id", unknowns={axis: {"unit": "m", **held} for axis in self.axes})}
        for kind, columns in self.tables.items():
            unit, sigma = ("rad", ANGLE) if kind in ANGULAR else ("m", LENGTH)
            observed = {"unit": unit, error: sigma if error == "sigma" else (LENGTH / sigma) ** 2}
            tables[f"of_{kind}"] = Table(columns, observations={kind: observed}, equations=[EQUATIONS[kind]])
        return Problem(
            imports=[EQUATIONS[kind].split()[2].partition("(")[0] for kind in self.tables],
            axes={"north": "x", "east": "y"},
            unknowns={"o": {"indexed": True, "unit": "rad", "nuisance": True}} if "r" in self.tables else {},
            tables=tables,
            **self.keys,
        )

    def coordinates(self, result):
        return np.stack([result.values[axis] for axis in self.axes], 1)


def names(numbers):
    return np.array([f"P{each}" for each in numbers])


def observed(truth, sights, known, random):
    """`sights` maps each kind to rows (from, to), or for an angle (from, to, back)."""
    tables, orientations = {}, random.uniform(0, 2 * np.pi, len(truth))
    for kind, rows in sights.items():
        station, target, back = np.array(rows)[:, [0, 1, -1]].T
        ray, behind = truth[target] - truth[station], truth[back] - truth[station]
        azimuth, level = np.arctan2(ray[:, 1], ray[:, 0]), np.hypot(ray[:, 0], ray[:, 1])
        exact = {
            "r": (azimuth - orientations[station]) % (2 * np.pi),
            "alpha": azimuth % (2 * np.pi),
            "beta": (azimuth - np.arctan2(behind[:, 1], behind[:, 0])) % (2 * np.pi),
            "s": level,
            "d": np.linalg.norm(ray, axis=1),
            "zeta": np.arctan2(level, ray[:, -1]),
            "dh": ray[:, -1],
        }[kind]
        tables[kind] = {"from": names(station), "to": names(target)} | ({"back": names(back)} if kind == "beta" else {})
        tables[kind][kind] = random.normal(exact, ANGLE if kind in ANGULAR else LENGTH)
    return Book(truth, tables, tuple(known))


def scattered(count, random, height=0):
    """An irregular grid at map coordinates."""
    grid = np.stack(np.divmod(np.arange(count), int(np.ceil(np.sqrt(count)))), 1)
    plane = np.array([5.4e6, 6e5]) + 100 * grid + random.uniform(-35, 35, (count, 2))
    return np.column_stack([plane, random.uniform(300, 300 + height, count)]) if height else plane


def mesh(count, kinds, known, random, neighbours=6, kept=1.0):
    """Each point sights its nearest. `known` is a number of points at random, or the points themselves."""
    truth = scattered(count, random, height=80 * bool({"d", "zeta", "dh"} & {*kinds}))
    targets = KDTree(truth).query(truth, min(neighbours + 1, count))[1][:, 1:]
    rows = np.stack(np.broadcast_arrays(np.arange(count)[:, None], targets, targets[:, :1]), 2)
    sights = {kind: rows[:, int(kind == "beta") :].reshape(-1, 3) for kind in kinds}
    sights = {kind: each[random.random(len(each)) < kept] for kind, each in sights.items()}
    return observed(truth, sights, random.choice(count, known, False) if isinstance(known, int) else known, random)


def traverse(count, random, kind="beta"):
    """Between two known points, with no orientation at either end."""
    headings = random.uniform(0, 6) + np.cumsum(random.normal(0, 0.4, count))
    truth = np.cumsum(random.uniform(60, 200, (count, 1)) * np.stack([np.cos(headings), np.sin(headings)], 1), 0)
    inner = range(1, count - 1)
    turns = [(i, i + 1, i - 1) for i in inner] if kind == "beta" else [(i, i + j) for i in inner for j in (-1, 1)]
    return observed(truth, {kind: turns, "s": [(i, i + 1) for i in range(count - 1)]}, (0, count - 1), random)


def hansen(random):
    """Two new points sight each other and two known ones, so neither can be found alone."""
    sights = [(i, j) for i in (2, 3) for j in range(4) if i != j]
    return observed(scattered(4, random), {"r": sights}, (0, 1), random)
