"""Problems of every kind, each with an adjustment that shares no code with symadj.

The reference takes derivatives by complex steps, and inverts the whole bordered system of the general model.
"""

from dataclasses import dataclass, field

import numpy as np

from symadj import Observation, Problem, Table, Unknown

ROWS = 9


@dataclass
class Case:
    """`misclosures` and each of `functions` take the observations and unknowns by name, as arrays."""

    problem: Problem
    inputs: dict
    measured: dict
    covariance: np.ndarray
    start: dict
    misclosures: object
    functions: dict = field(default_factory=dict)

    def named(self, vector):
        given = {**self.measured, **self.start}
        return dict(
            zip(given, np.split(vector, np.cumsum([np.size(each) for each in given.values()])[:-1]), strict=True)
        )

    def linearized(self, function, vector):
        def flat(values):
            return np.hstack(function(**self.named(values)))

        return flat(vector), np.array([flat(vector + 1e-30j * unit).imag * 1e30 for unit in np.eye(len(vector))]).T

    def solve(self):
        origin = np.hstack([*self.measured.values(), *self.start.values()]).astype(float)
        size, observed = len(origin), len(self.covariance)
        weights = np.zeros((size, size))
        weights[:observed, :observed] = np.linalg.inv(self.covariance)
        vector = origin.copy()
        for _ in range(100):
            misclosures, slopes = self.linearized(self.misclosures, vector)
            inverse = np.linalg.inv(np.block([[weights, slopes.T], [slopes, np.zeros((len(slopes),) * 2)]]))
            vector -= inverse[:size] @ np.r_[weights @ (vector - origin), misclosures]
        cofactors, corrections = inverse[:size, :size], vector - origin
        redundancy = len(slopes) - (size - observed)
        pvv = corrections @ weights @ corrections
        m0 = np.sqrt(pvv / redundancy) if redundancy else 1
        values, sigmas = self.named(vector), self.named(m0 * np.sqrt(np.abs(np.diag(cofactors))))
        for name, function in self.functions.items():
            values[name], gradients = self.linearized(function, vector)
            sigmas[name] = m0 * np.sqrt(np.abs(np.diag(gradients @ cofactors @ gradients.T)))
        return {
            "values": values,
            "sigmas": sigmas,
            "residuals": self.named(corrections),
            "redundancies": self.named(1 - np.diag(cofactors @ weights)),
            "pvv": pvv,
            "redundancy": redundancy,
        }


def assert_agrees(fit, case, problem=()):
    """`problem` picks one of a batch."""
    expected = case.solve()
    assert np.asarray(fit.redundancy)[problem] == expected["redundancy"]
    np.testing.assert_allclose(np.asarray(fit.pvv)[problem], expected["pvv"], rtol=1e-7, atol=1e-20)
    for part, rtol, atol in [
        ("values", 1e-7, 2e-7),
        ("sigmas", 1e-5, 1e-8),
        ("residuals", 0, 2e-7),
        ("redundancies", 0, 1e-6),
    ]:
        for name, values in getattr(fit, part).items():
            found = np.ravel(np.asarray(values)[problem])
            np.testing.assert_allclose(found, expected[part][name], rtol, atol, err_msg=f"{part} of {name}")


def tabled(columns, table, **problem):
    return Problem(tables={"rows": Table(columns, **table)}, **problem), {"rows": columns}


def curve(rng):
    t, s = np.linspace(0, 4, ROWS), np.linspace(0.01, 0.03, ROWS)
    y = 2 * np.exp(-0.4 * t) + 0.3 + rng.normal(0, s)
    table = {
        "observations": {"y": Observation(sigma="s")},
        "equations": ["y = a*exp(-b*t) + c"],
        "functions": {"g": "y/a"},
    }
    return Case(
        *tabled(
            {"t": t, "y": y, "s": s}, table, unknowns={"a": 1.5, "b": 0.5, "c": {}}, functions={"half": "log(2)/b"}
        ),
        {"y": y},
        np.diag(s**2),
        {"a": 2, "b": 0.4, "c": 0.3},
        lambda y, a, b, c: [a * np.exp(-b * t) + c - y],
        {"half": lambda b, **_: [np.log(2) / b], "g": lambda y, a, **_: [y / a]},
    )


def correlated_circle(rng):
    angle = np.linspace(0, 4, ROWS)
    x, y = 1 + 5 * np.cos(angle) + rng.normal(0, 0.02, ROWS), 2 + 5 * np.sin(angle) + rng.normal(0, 0.04, ROWS)
    table = {
        "observations": {"x": Observation(sigma=0.02), "y": Observation(sigma=0.04)},
        "correlations": [("x", "y", 0.6)],
        "equations": ["(x - a)^2 + (y - b)^2 = R^2"],
    }
    return Case(
        *tabled({"x": x, "y": y}, table, unknowns={"a": 0.8, "b": 2.3, "R": 4.6}),
        {"x": x, "y": y},
        np.kron([[0.02**2, 0.6 * 0.02 * 0.04], [0.6 * 0.02 * 0.04, 0.04**2]], np.eye(ROWS)),
        {"a": 1, "b": 2, "R": 5},
        lambda x, y, a, b, R: [(x - a) ** 2 + (y - b) ** 2 - R**2],
    )


def polar_resection(rng):
    """Two equations in a row share both of its observations."""
    X, Y = 40 * np.cos(np.arange(ROWS)), 60 * np.sin(np.arange(ROWS))
    s, r = np.hypot(X - 3, Y - 4) + rng.normal(0, 0.01, ROWS), np.arctan2(Y - 4, X - 3) + rng.normal(0, 1e-3, ROWS)
    table = {
        "observations": {"s": Observation(sigma=0.01), "r": Observation(sigma=1e-3)},
        "equations": ["x + s*cos(r + z) = X", "y + s*sin(r + z) = Y"],
    }
    return Case(
        *tabled({"X": X, "Y": Y, "s": s, "r": r}, table, unknowns={"x": {}, "y": {}, "z": 0.1}),
        {"s": s, "r": r},
        np.diag(np.repeat([1e-4, 1e-6], ROWS)),
        {"x": 3, "y": 4, "z": 0},
        lambda s, r, x, y, z: [x + s * np.cos(r + z) - X, y + s * np.sin(r + z) - Y],
    )


def line_with_unit_normal(rng):
    """The constraint is what makes it determined."""
    x, y = np.arange(ROWS) + rng.normal(0, 0.05, ROWS), 3 - 0.5 * np.arange(ROWS) + rng.normal(0, 0.05, ROWS)
    table = {"observations": {"x": {}, "y": {}}, "equations": ["a*x + b*y = d"]}
    return Case(
        *tabled({"x": x, "y": y}, table, unknowns={"a": 0.5, "b": 0.8, "d": 2.5}, equations=["a^2 + b^2 = 1"]),
        {"x": x, "y": y},
        np.eye(2 * ROWS),
        {"a": 0.45, "b": 0.9, "d": 2.7},
        lambda x, y, a, b, d: [a * x + b * y - d, a**2 + b**2 - 1],
    )


def traverse(rng):
    turns, lengths = np.sin(np.arange(ROWS)) / 3, 50.0 + np.arange(ROWS)
    end = float((lengths * np.cos(turns.cumsum())).sum())
    b, s = turns + rng.normal(0, 1e-3, ROWS), lengths + rng.normal(0, 0.02, ROWS)
    table = {
        "observations": {"b": Observation(sigma=1e-3), "s": Observation(weight="1/0.02^2")},
        "functions": {"east": "cumsum(s*sin(cumsum(b)))"},
    }
    equations = [f"sum(b) = {turns.sum():.17f}", f"sum(s*cos(cumsum(b))) = {end}"]
    return Case(
        *tabled({"b": b, "s": s}, table, equations=equations),
        {"b": b, "s": s},
        np.diag(np.repeat([1e-6, 4e-4], ROWS)),
        {},
        lambda b, s: [b.sum() - turns.sum(), (s * np.cos(b.cumsum())).sum() - end],
        {"east": lambda b, s: [(s * np.sin(b.cumsum())).cumsum()]},
    )


def single_conditions(rng):
    measured = dict(zip("abcd", np.array([3, 4, 5, 12]) + rng.normal(0, 0.01, 4), strict=True))
    covariance = np.eye(4)
    covariance[0, 3] = covariance[3, 0] = -0.3
    problem = Problem(
        observations=measured,
        correlations=[("a", "d", -0.3)],
        equations=["hypot(a, b) = c", "a*b = d"],
        functions={"f": "c/d"},
    )
    return Case(
        problem,
        measured,
        measured,
        covariance,
        {},
        lambda a, b, c, d: [np.sqrt(a**2 + b**2) - c, a * b - d],
        {"f": lambda c, d, **_: [c / d]},
    )


def shared_scale_and_full_covariance(rng):
    t = np.arange(1.0, ROWS + 1)
    matrix = 0.01 * 0.7 ** np.abs(t[:, None] - t)
    l = 1.01 * (2 * t + t**2) + np.linalg.cholesky(matrix) @ rng.normal(size=ROWS)
    table = {"observations": {"l": Observation(covariance=matrix)}, "equations": ["l = k*(x*t + t^2)"]}
    return Case(
        *tabled({"t": t, "l": l}, table, observations={"k": Observation(1, sigma=0.01)}, unknowns={"x": 1}),
        {"l": l, "k": 1},
        np.block([[matrix, np.zeros((ROWS, 1))], [np.zeros(ROWS), 1e-4]]),
        {"x": 2},
        lambda l, k, x: [k * (x * t + t**2) - l],
    )


def levelling_by_keys(rng):
    """Heights in an indexed unknown, held by the sum of them all."""
    first, second = np.array([0, 0, 1, 1, 2, 2, 3, 4, 0]), np.array([1, 2, 2, 3, 3, 4, 4, 0, 3])
    h = (second - first) * 1.5 + rng.normal(0, 0.01, ROWS)
    keys = np.array(list("ABCDE"))
    table = {"observations": {"h": {}}, "equations": ["h = H[to] - H[from]"]}
    return Case(
        *tabled(
            {"from": keys[first], "to": keys[second], "h": h},
            table,
            unknowns={"H": Unknown(indexed=True)},
            equations=["sum(H) = 20"],
            functions={"rise": "H['E'] - H['A'] + h[2]"},
        ),
        {"h": h},
        np.eye(ROWS),
        {"H": np.zeros(5)},
        lambda h, H: [H[second] - H[first] - h, H.sum() - 20],
        {"rise": lambda h, H: [H[4] - H[0] + h[1]]},
    )


CASES = [
    curve,
    correlated_circle,
    polar_resection,
    line_with_unit_normal,
    traverse,
    single_conditions,
    shared_scale_and_full_covariance,
    levelling_by_keys,
]


def as_batch(cases):
    """The cases' inputs stacked along a leading axis."""
    first = cases[0].inputs
    return {
        name: {column: np.stack([each.inputs[name][column] for each in cases]) for column in given}
        if isinstance(given, dict)
        else np.array([each.inputs[name] for each in cases])
        for name, given in first.items()
    }
