"""Simulated fits from starts that mislead Gauss-Newton, each with its minimum by an independent computation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, minimize_scalar

from symadj import Problem, Table


class Draw(NamedTuple):
    start: dict
    columns: dict
    pvv: float
    values: dict  # of the unknowns that the start's side decides


class Family(NamedTuple):
    equations: list[str]
    sigmas: dict
    draw: Callable[[np.random.Generator], Draw]
    constraints: tuple[str, ...] = ()

    def problem(self):
        sample = self.draw(np.random.default_rng(0))
        observations = {name: {"sigma": sigma} for name, sigma in self.sigmas.items()}
        rows = Table(columns=list(sample.columns), observations=observations, equations=self.equations)
        unknowns = dict.fromkeys(sample.start, 1)
        return Problem(unknowns=unknowns, tables={"rows": rows}, equations=list(self.constraints))


def polished(residuals, truth):
    found = least_squares(residuals, truth, "3-point", xtol=1e-14, ftol=1e-14, gtol=1e-14)
    return 2 * found.cost, found.x


def curve(model, x, truth, start, random, sigma=0.01, unordered=False):
    y = model(x, *truth) + random.normal(0, sigma, len(x))
    pvv, values = polished(lambda p: model(x, *p) - y, truth)
    return Draw(start, {"x": x, "y": y}, pvv, {} if unordered else dict(zip(start, values, strict=True)))


def polarizer(random):
    truth = [0.3, random.uniform(2, 9), random.uniform(-1.4, 1.4)]
    x = np.linspace(0, np.pi, 19)
    return curve(lambda x, d, i, a: d + i * np.cos(x - a) ** 2, x, truth, {"d": 0, "i": 1, "a": 0}, random)


def sine(random):
    sign, turns = random.choice([-1, 1]), random.integers(-2, 3)
    truth = [sign * random.uniform(1, 9), 1.02, random.uniform(-2.9, 2.9) + 2 * np.pi * turns]
    start = {"a": sign * 0.1, "w": 1, "c": 2 * np.pi * turns}
    return curve(lambda x, a, w, c: a * np.sin(w * x + c), np.linspace(-3, 3, 25), truth, start, random)


def peak(random):
    sign = random.choice([-1, 1])
    truth = [random.uniform(10, 30), random.uniform(-0.5, 0.5), sign * random.uniform(1, 2)]
    start = {"h": 5, "c": 0, "w": sign * random.uniform(4, 8)}
    return curve(lambda x, h, c, w: h * np.exp(-((x - c) ** 2) / w**2), np.linspace(-8, 8, 33), truth, start, random)


def decays(random, rates=(1.5, 0.2)):
    truth = np.ravel([(random.uniform(1, 4), rate * random.uniform(0.8, 1.3)) for rate in rates])
    first = random.choice([0.3, 1, 2])
    start = {f"{name}{i}": value for i in range(len(rates)) for name, value in (("a", 1), ("k", first))}
    x = np.append(0, np.geomspace(0.02, 15, 30))
    return curve(lambda x, *p: np.exp(-np.outer(x, p[1::2])) @ p[::2], x, truth, start, random, 0.002, unordered=True)


def twin_peaks(random):
    def model(x, a, b, c, d):
        return a * np.exp(-((x - b) ** 2)) + c * np.exp(-((x - d) ** 2))

    truth = [random.uniform(2, 4), random.uniform(-1, -0.4), random.uniform(2, 4), random.uniform(0.4, 1)]
    return curve(model, np.linspace(-4, 4, 33), truth, {"a": 1, "b": 0, "c": 1, "d": 0}, random, unordered=True)


def rise_from_zeros(random):
    truth = [random.uniform(-9, 9) + 20, random.uniform(0.2, 1)]
    return curve(lambda x, a, k: a * (1 - np.exp(-k * x)), np.arange(9.0), truth, {"a": 0, "k": 0}, random)


def roots_from_their_edges(random):
    def model(x, a, b, c):
        return np.sqrt(a) + x * np.sqrt(-b) + x**2 * np.arccos(c)

    truth = [random.uniform(0.1, 9), -random.uniform(0.1, 9), random.uniform(-0.8, 0.8)]
    return curve(model, np.linspace(-2, 2, 9), truth, {"a": 0, "b": 0, "c": 1}, random)


def logarithm_from_zero(random):
    truth = [random.uniform(1, 3), 10 ** random.uniform(-3, 3)]
    return curve(lambda x, a, k: a * np.log(k * x), np.arange(1.0, 9), truth, {"a": 1, "k": 0}, random)


def plate(random):
    """Turned by half a turn, and with errors that keep the start on the saddle."""
    x, y = np.array([[-1, 1, 1, -1], [-1, -1, 1, 1]]) * random.uniform(5, 30, (2, 1))
    scale, (tx, ty) = 1 + random.normal(0, 1e-3), random.uniform(-99, 99, 2)
    columns = {"x": x, "y": y, "X": tx - scale * x, "Y": ty - scale * y}
    return Draw({"tx": 0, "ty": 0, "t": 0}, columns, (scale - 1) ** 2 * (x @ x + y @ y), {"tx": tx, "ty": ty})


def plate_by_a_constraint(random):
    draw = plate(random)
    return draw._replace(start={"tx": 0, "ty": 0, "c": 1, "s": 0}, values=draw.values | {"c": -1, "s": 0})


def square_from_zero(random):
    """The data are even, so the shift has no slope at 0."""
    x, shift = np.linspace(-3, 3, 13), random.uniform(1.5, 2)
    y = np.exp(-((x - shift) ** 2)) + np.exp(-((x + shift) ** 2))
    pvv, _ = polished(lambda p: p[0] * np.exp(-((x - p[1]) ** 2)) - y, [1, shift])
    return Draw({"a": 1, "c": 0}, {"x": x, "y": y}, pvv, {})


def both_coordinates(model, truth, start, x, sigmas, random):
    """Each point's distance is the least over a fine grid, polished by golden sections."""
    x, y = x + random.normal(0, sigmas[0], len(x)), model(x, *truth) + random.normal(0, sigmas[1], len(x))

    def residuals(p):
        def squares(foot):
            return ((foot - x) / sigmas[0]) ** 2 + ((model(foot, *p) - y) / sigmas[1]) ** 2

        feet, width = x, 8 * sigmas[0]
        for count in (801, *[21] * 7):
            grid = feet + width * np.linspace(-1, 1, count)[:, None]
            feet, width = grid[squares(grid).argmin(0), np.arange(len(x))], 2 * width / (count - 1)
        return np.sqrt(squares(feet))

    pvv, values = polished(residuals, truth)
    return Draw(start, {"x": x, "y": y}, pvv, dict(zip(start, values, strict=True)))


def falling_line(random):
    truth = [random.uniform(-20, 20), -(10 ** random.uniform(-1, 1))]
    start = {"a": random.choice([0, 1, 50]), "b": random.choice([0.5, 1, 30])}
    return both_coordinates(lambda x, a, b: a + b * x, truth, start, np.arange(1.0, 8), (0.2, 0.1), random)


def decay_of_the_other_sign(random):
    truth, x = [-random.uniform(3, 9), random.uniform(0.2, 0.6)], np.arange(8.0)
    return both_coordinates(lambda x, a, k: a * np.exp(-k * x), truth, {"a": 1, "k": 0.3}, x, (0.1, 0.02), random)


def parabola(random):
    x, start = np.linspace(-2, 2, 11), {"a": 1, "m": 0.5, "b": 0}
    return both_coordinates(lambda x, a, m, b: a * (x - m) ** 2 + b, [2, 0, 1], start, x, (0.25, 0.05), random)


def with_knot(bases, x, y, start, knot):
    """For a given knot the rest is linear. The best knot lies on a reading or between two."""

    def pvv(knot):
        return float(np.linalg.lstsq(np.transpose(bases(knot)), y)[1][0])

    near = x[np.abs(x - knot).argmin()]
    sides = [minimize_scalar(pvv, bounds=sorted([near, near + side]), options={"xatol": 1e-9}).x for side in (-1, 1)]
    best = min([near, *sides], key=pvv)
    return Draw(start, {"x": x, "y": y}, pvv(best), {"c": best})


def vee(random):
    x, knot = np.arange(10.0), random.integers(3, 7)
    y = 1 + 2 * np.abs(x - knot) + random.normal(0, 0.03, 10) - 0.3 * (x == knot)
    start = {"a": 0, "b": 1, "c": knot + random.uniform(-0.9, 0.9)}
    return with_knot(lambda c: [np.ones(10), np.abs(x - c)], x, y, start, knot)


def bent_vee(random):
    """The kink is curved in the unknowns."""
    draw = vee(random)
    return draw._replace(start=draw.start | {"b": 2, "c": 2 * draw.start["c"]}, values={})


def vee_with_a_constraint(random):
    draw = vee(random)
    return draw._replace(start=draw.start | {"d": 1})


def hinge(random):
    x, knot = np.arange(12.0), random.integers(3, 8)
    y = 1 + 0.2 * x + 2 * np.maximum(x - knot, 0) + random.normal(0, 0.03, 12) - 0.2 * (x == knot)
    start = {"a": 0, "s": 0, "b": 1, "c": knot + random.uniform(-0.9, 0.9)}
    return with_knot(lambda c: [np.ones(12), x, np.maximum(x - c, 0)], x, y, start, knot)


def two_kinks(random):
    x = np.arange(14.0)
    y = 1 + np.abs(x - 4) + 2 * np.abs(x - 9) + random.normal(0, 0.01, 14) - 0.4 * np.isin(x, (4, 9))
    pvv = np.linalg.lstsq(np.transpose([np.ones(14), np.abs(x - 4), np.abs(x - 9)]), y)[1][0]
    start = {"a": 0, "b": 1, "c": random.uniform(3.3, 4.7), "d": 1, "f": random.uniform(8.3, 9.7)}
    return Draw(start, {"x": x, "y": y}, pvv, {"c": 4, "f": 9})


Y, XY = {"y": 1}, {"X": 1, "Y": 1}
FAMILIES = {
    "polarizer": Family(["y = d + i*cos(x - a)^2"], Y, polarizer),
    "sine": Family(["y = a*sin(w*x + c)"], Y, sine),
    "peak": Family(["y = h*exp(-(x - c)^2/w^2)"], Y, peak),
    "two decays": Family(["y = a0*exp(-k0*x) + a1*exp(-k1*x)"], Y, decays),
    "three decays": Family(
        ["y = a0*exp(-k0*x) + a1*exp(-k1*x) + a2*exp(-k2*x)"], Y, lambda random: decays(random, (6, 1, 0.15))
    ),
    "twin peaks": Family(["y = a*exp(-(x - b)^2) + c*exp(-(x - d)^2)"], Y, twin_peaks),
    "rise from zeros": Family(["y = a*(1 - exp(-k*x))"], Y, rise_from_zeros),
    "roots from their edges": Family(["y = sqrt(a) + x*sqrt(-b) + x^2*acos(c)"], Y, roots_from_their_edges),
    "logarithm from zero": Family(["y = a*log(k*x)"], Y, logarithm_from_zero),
    "plate": Family(["X = tx + x*cos(t) - y*sin(t)", "Y = ty + x*sin(t) + y*cos(t)"], XY, plate),
    "plate by a constraint": Family(
        ["X = tx + x*c - y*s", "Y = ty + x*s + y*c"], XY, plate_by_a_constraint, ("c^2 + s^2 = 1",)
    ),
    "one peak between two": Family(["y = a*exp(-(x - c)^2)"], Y, square_from_zero),
    "falling line": Family(["y = a + b*x"], {"x": 0.2, "y": 0.1}, falling_line),
    "decay of the other sign": Family(["y = a*exp(-k*x)"], {"x": 0.1, "y": 0.02}, decay_of_the_other_sign),
    "parabola": Family(["y = a*(x - m)^2 + b"], {"x": 0.25, "y": 0.05}, parabola),
    "vee": Family(["y = a + b*abs(x - c)"], Y, vee),
    "bent vee": Family(["y = a + abs(b*x - c)"], Y, bent_vee),
    "vee with a constraint": Family(["y = a + d*abs(x - c)"], Y, vee_with_a_constraint, ("d = b^3",)),
    "hinge": Family(["y = a + s*x + b*max(x - c, 0)"], Y, hinge),
    "two kinks": Family(["y = a + b*abs(x - c) + d*abs(x - f)"], Y, two_kinks),
}


def faults(draw, pvv, estimates):
    """`estimates` are (value, standard error) by name. A lower minimum than the reference's is no fault."""
    if pvv < (1 - 1e-4) * draw.pvv:
        return []
    found = [] if pvv <= (1 + 1e-6) * draw.pvv else [f"[pvv] {pvv} for {draw.pvv}"]
    off = [
        name for name, value in draw.values.items() if not abs(estimates[name][0] - value) < 2e-3 * estimates[name][1]
    ]
    return found + [f"{name} {estimates[name][0]} for {draw.values[name]}" for name in off]
