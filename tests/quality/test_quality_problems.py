"""Small problems of every kind with simulated data, which the tests of the theory of errors share."""

import numpy as np
import pytest

from symadj import Problem

POINTS = np.array([[0, 0], [400, 20], [380, 350], [-30, 300], [190, 160.0]])
START, END = np.array([(i, j) for i in range(5) for j in range(5) if i != j]).T
LINES = np.array([(i, j) for i in range(5) for j in range(i)]).T
VECTOR_COVARIANCE = np.array([[4, 4.2, -2], [4.2, 9, 3], [-2, 3, 16.0]])  # mm²
MILLIMETRES = {"unit": "m", "error_unit": "mm"}


def network_data(random, shape=()):
    dx, dy = (POINTS[END] - POINTS[START]).T
    s = np.hypot(dx, dy)
    return {
        "from": START,
        "to": END,
        "r": np.arctan2(dy, dx) * 200 / np.pi - 30 * START + 10e-4 * random.standard_normal((*shape, len(s))),
        "s": s + (2 + 0.002 * s) * 1e-3 * random.standard_normal((*shape, len(s))),
    }


def network(sights, held=None, **options):
    """Directions and distances between five points."""
    held = held or {"fixed": ["0", "1"]}
    return Problem(
        unknowns={"o": {"indexed": True, "unit": "gon", "error_unit": "cc"}},
        tables={
            "points": {
                "data": {"id": np.arange(5), "x": POINTS[:, 0], "y": POINTS[:, 1]},
                "key": "id",
                "unknowns": {"x": MILLIMETRES | held, "y": MILLIMETRES | held},
                "ellipses": [["x", "y"]],
            },
            "sights": {
                "data": sights,
                "observations": {
                    "r": {"unit": "gon", "error_unit": "cc", "sigma": 10},
                    "s": MILLIMETRES | {"sigma": "2 + 0.002*s"},
                },
                "equations": [
                    "r = atan2(y[to] - y[from], x[to] - x[from]) - o[from]",
                    "s = hypot(x[to] - x[from], y[to] - y[from])",
                ],
            },
        },
        functions={"diagonal": {"expression": "hypot(x['2'] - x['3'], y['2'] - y['3'])", **MILLIMETRES}},
        **options,
    )


def vector_data(random, shape=()):
    errors = random.multivariate_normal(np.zeros(3), VECTOR_COVARIANCE, (*shape, LINES.shape[1])) * 1e-3
    return {"from": LINES[0], "to": LINES[1], "dx": errors[..., 0], "dy": errors[..., 1], "dz": errors[..., 2]}


def vectors(data, **options):
    """Correlated GNSS vectors between five points, whose true coordinates are 0."""
    sigmas, names = np.sqrt(np.diag(VECTOR_COVARIANCE)), ["dx", "dy", "dz"]
    correlations = VECTOR_COVARIANCE / np.outer(sigmas, sigmas)
    return Problem(
        tables={
            "points": {
                "data": {"id": np.arange(5), "x": np.zeros(5), "y": np.zeros(5), "z": np.zeros(5)},
                "key": "id",
                "unknowns": {name: MILLIMETRES | {"fixed": ["0"]} for name in "xyz"},
            },
            "vectors": {
                "data": data,
                "observations": {name: MILLIMETRES | {"sigma": s} for name, s in zip(names, sigmas, strict=True)},
                "correlations": [[names[i], names[j], correlations[i, j]] for i, j in [(0, 1), (0, 2), (1, 2)]],
                "equations": [f"d{name} = {name}[to] - {name}[from]" for name in "xyz"],
            },
        },
        functions={"slope": {"expression": "x['2'] + 2*z['3'] - dy[4]", **MILLIMETRES}},
        **options,
    )


def loops(data, **options):
    """The six lines between four bench marks, by three loops."""
    return Problem(
        tables={"lines": {"data": data, "observations": {"h": MILLIMETRES | {"sigma": "2*sqrt(L)"}}}},
        equations={"a": "h[1] + h[4] - h[2] = 0", "b": "h[2] + h[6] - h[3] = 0", "c": "h[4] + h[6] - h[5] = 0"},
        functions={"rise": {"expression": "h[1] + h[5]", **MILLIMETRES}},
        **options,
    )


def loop_data(random):
    lengths = np.array([1, 2, 1.5, 0.8, 1.2, 2.5])
    return {"L": lengths, "h": np.array([1, 3, 6, 2, 5, 3]) + 2e-3 * np.sqrt(lengths) * random.standard_normal(6)}


def circle(data, **options):
    """The general model: both coordinates are measured."""
    observations = {"u": {"sigma": 0.001}, "v": {"sigma": 0.002}}
    table = {"data": data, "observations": observations, "equations": ["hypot(u - a, v - b) = R"]}
    return Problem(unknowns={"a": 1, "b": 2, "R": 5}, tables={"rim": table}, functions={"top": "b + R"}, **options)


def circle_data(random):
    turn = np.linspace(0.2, 5, 12)
    return {
        "u": 1 + 5 * np.cos(turn) + random.normal(0, 0.001, 12),
        "v": 2 + 5 * np.sin(turn) + random.normal(0, 0.002, 12),
    }


SERIES_COVARIANCE = 0.01 * 0.6 ** np.abs(np.subtract.outer(np.arange(10), np.arange(10)))


def parabola(data, **options):
    """A constraint, and a full covariance matrix."""
    table = {
        "data": data,
        "observations": {"w": {"covariance": SERIES_COVARIANCE}},
        "equations": ["w = a + b*t + c*t^2"],
    }
    unknowns = {"a": {}, "b": {}, "c": {}}
    return Problem(
        unknowns=unknowns, tables={"series": table}, equations=["a + b + c = 3"], functions={"f": "b + 9*c"}, **options
    )


def parabola_data(random):
    t = np.arange(10.0)
    return {"t": t, "w": 1 + t + t**2 + random.multivariate_normal(np.zeros(10), SERIES_COVARIANCE)}


def free_network(data, **options):
    return network(data, {"datum": ["0", "1", "2"]}, **options)


def gappy_data(random):
    data = network_data(random)
    data["s"][[1, 7]] = data["r"][5] = np.nan
    return data


# name -> (problem, data, table, an observed column, its error unit in its unit, a function)
KINDS = {
    "network": (network, gappy_data, "sights", "r", 1e-4, "diagonal"),
    "free": (free_network, network_data, "sights", "s", 1e-3, "diagonal"),
    "vectors": (vectors, vector_data, "vectors", "dy", 1e-3, "slope"),
    "loops": (loops, loop_data, "lines", "h", 1e-3, "rise"),
    "circle": (circle, circle_data, "rim", "v", 1, "top"),
    "parabola": (parabola, parabola_data, "series", "w", 1, "f"),
}


def shifted(data, column, row, size):
    values = data[column].copy()
    values[row] += size
    return data | {column: values}


@pytest.mark.parametrize("kind", KINDS)
def test_clean_data_raise_no_alarm(kind):
    make, simulate, *_ = KINDS[kind]
    result = make(simulate(np.random.default_rng(1))).adjust()
    assert result.suspect is None and result.blunders() == []
    assert result.to_dict()["tests"]["global"]["passed"]
    assert [each for each in result.warnings if not each.startswith("Not measured")] == []
