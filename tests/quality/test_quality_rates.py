"""Seeded simulations: intervals and ellipses cover, and tests reject, at their stated rates."""

import numpy as np
import pytest
from quality.test_quality_problems import POINTS, VECTOR_COVARIANCE, network, network_data, vector_data, vectors

from symadj import Problem

TRIALS = 20_000
TIMES = np.array([0, 1, 2, 3, 4, 5, 9.0])


def assert_rate(hits, rate):
    assert abs(np.mean(hits) - rate) < 4 * np.sqrt(rate * (1 - rate) / np.size(hits)), np.mean(hits)


def line(y, times=TIMES, sigma=0.5, **options):
    table = {"data": {"t": times, "y": y}, "observations": {"y": {"sigma": sigma} if sigma else {}}}
    return Problem(unknowns={"a": {}, "b": {}}, tables={"rows": table | {"equations": ["y = a + b*t"]}}, **options)


def inside(ellipse, dx, dy, scale):
    along = (dx + 1j * dy) * np.exp(-1j * np.radians(ellipse.angle)) / scale
    return (along.real / ellipse.major) ** 2 + (along.imag / ellipse.minor) ** 2 <= 1


@pytest.mark.parametrize("errors", ["a-priori", "a-posteriori"])
@pytest.mark.parametrize("probability", [None, 0.9, 0.99])
def test_intervals_and_ellipses_cover(errors, probability):
    y = np.random.default_rng(1).normal(0, 0.5, (TRIALS, 7))
    problem = line(y[0], errors=errors, probability=probability)
    fit, first = problem.compile("numpy").adjust(rows={"t": TIMES, "y": y}), problem.adjust()
    scale = fit.sigmas["b"] / first.sigmas["b"]
    interval, ellipse = first.interval("b"), first.ellipse("a", "b")
    assert (interval.law, ellipse.law) == (("normal", "chi-square") if errors == "a-priori" else ("t", "F"))
    assert_rate(np.abs(fit.values["b"]) <= interval.half_width * scale, probability or 0.95)
    assert_rate(inside(ellipse, fit.values["a"], fit.values["b"], scale), probability or ellipse.probability)
    assert_rate(np.abs(fit.values["b"]) <= 0.1 * scale, first.probability_within("b", 0.1))


def test_relative_ellipses_of_a_network_cover():
    data = network_data(np.random.default_rng(2), (3000,))
    problem = network(data | {"r": data["r"][0], "s": data["s"][0]}, probability=0.9)
    fit, first = problem.compile("numpy").adjust(**(problem._data | {"sights": data})), problem.adjust()
    dx, dy = (1000 * (fit.values[name] - POINTS[:, i]) for i, name in enumerate("xy"))
    relative = first.ellipse("x[2]", "y[2]", relative_to=("x[4]", "y[4]"))
    assert_rate(inside(first.ellipse("x[2]", "y[2]"), dx[:, 2], dy[:, 2], fit.m0 / first.m0), 0.9)
    assert_rate(inside(relative, dx[:, 2] - dx[:, 4], dy[:, 2] - dy[:, 4], fit.m0 / first.m0), 0.9)


@pytest.mark.parametrize("sigma", [0.5, None])
@pytest.mark.parametrize("rows", [30, 200])
def test_false_alarms_and_power(rows, sigma):
    times, y = np.arange(rows) ** 1.5, np.random.default_rng(3).normal(0, 0.5, (TRIALS * 30 // rows, rows))
    problem = line(y[0], times, sigma)
    evaluator, first = problem.compile("numpy"), problem.adjust()
    tests = first.to_dict()["tests"]

    def tested(y):
        fit = evaluator.adjust(rows={"t": times, "y": y})
        ratios = np.abs(fit.residuals["y"]) / np.sqrt(first.redundancies["y"]) / (sigma or fit.m0[:, None])
        return fit.pvv, ratios > tests["search"]["critical"]

    pvv, alarms = tested(y)
    assert_rate(alarms.any(1), 0.05)
    if sigma:
        assert_rate(pvv > tests["global"]["critical"], 0.05)
    for trial in [*np.flatnonzero(alarms.any(1))[:3], *range(3)]:
        assert bool(problem.adjust({"rows": {"t": times, "y": y[trial]}}).suspect) == alarms[trial].any()
    y[:, -1] += first.detectable["y"][-1] * (1 if sigma else 0.5 / first.m0)
    assert_rate(tested(y)[1][:, -1], 0.8)


def test_false_alarms_and_power_of_correlated_vectors():
    data = vector_data(np.random.default_rng(4), (4000,))
    names = ["dx", "dy", "dz"]
    problem = vectors(data | {name: data[name][0] for name in names})
    evaluator, first = problem.compile("numpy"), problem.adjust()
    bound = first.to_dict()["tests"]["search"]["worst"]["critical"] ** 2

    def statistics(data):
        # In a complete net of five points each vector has the redundancy 3/5.
        fit = evaluator.adjust(**(problem._data | {"vectors": data}))
        v = np.stack([fit.residuals[name] for name in names], axis=-1)
        return np.einsum("pri,ij,prj->pr", v, np.linalg.inv(VECTOR_COVARIANCE), v) / 0.6

    clean = statistics(data)
    assert first.to_dict()["tests"]["search"]["worst"]["statistic"] ** 2 == pytest.approx(clean[0].max())
    assert_rate((clean > bound).any(1), 0.05)
    data["dy"][:, 3] += first.detectable["dy"][3] / 1000
    assert_rate(statistics(data)[:, 3] > bound, 0.8)


def test_misclosures_exceed_their_tolerances_one_time_in_twenty():
    covariance = [[4, 3, 0], [3, 9, 0], [0, 0, 1]]
    a, b, c = (60 + np.random.default_rng(5).multivariate_normal(np.zeros(3), covariance, 5000) / 3600).T
    observations = {
        n: {"unit": "deg", "error_unit": "arcsec", "sigma": s} for n, s in zip("abc", (2, 3, 1), strict=True)
    }
    table = {"data": {"a": a, "b": b, "c": c}, "observations": observations, "correlations": [["a", "b", 0.5]]}
    result = Problem(tables={"triangles": table | {"equations": {"sum": "a + b + c = 180*deg"}}}).adjust()
    misclosures = result.to_dict()["misclosures"]
    assert misclosures["sum [1]"] == {
        "value": pytest.approx((a[0] + b[0] + c[0] - 180) * 3600),
        "tolerance": pytest.approx(1.959964 * 20**0.5),
        "unit": "arcsec",
    }
    assert_rate([abs(each["value"]) > each["tolerance"] for each in misclosures.values()], 0.05)
