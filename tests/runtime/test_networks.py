"""Networks: the sparse path is held to the dense one, and faults are named."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from symadj import NoSolutionError, Observation, Problem, Table, Unknown
from symadj.runtime.careful import factorizer, iteration
from symadj.runtime.sparse.solver import SparseAnalysis

POINTS = 160


def survey(positions=None):
    """Irregular points at map coordinates, each sighting its six nearest."""
    rng = np.random.default_rng(0)
    if positions is None:
        positions = layout()
    station, target = np.repeat(np.arange(POINTS), 6), KDTree(positions).query(positions, 7)[1][:, 1:].ravel()
    dx, dy = (positions[target] - positions[station]).T
    r = (np.arctan2(dy, dx) - rng.uniform(0, 6, POINTS)[station] + rng.normal(0, 1e-5, len(dx))) % (2 * np.pi)
    start = positions + rng.normal(0, 0.05, positions.shape) * (np.arange(POINTS) >= 3)[:, None]
    names = np.array([f"P{i}" for i in range(POINTS)])
    sights = {
        "from": names[station],
        "to": names[target],
        "r": r,
        "s": np.hypot(dx, dy) + rng.normal(0, 0.003, len(dx)),
    }
    return {"id": names, "x": start[:, 0], "y": start[:, 1]}, sights


def layout():
    grid = np.array(np.divmod(np.arange(POINTS), 13)).T
    return np.array([5.4e6, 6e5]) + 100 * grid + np.random.default_rng(1).uniform(-35, 35, (POINTS, 2))


def network(points, sights, held=None, **more):
    coordinate = Unknown(unit="m", error_unit="mm", **(held or {"fixed": ["P0", "P1", "P2"]}))
    observations = {"r": Observation(unit="rad", sigma=1e-5), "s": Observation(sigma=0.003)}
    return Problem(
        imports=["direction", "distance"],
        axes={"north": "x", "east": "y"},
        unknowns={"o": Unknown(indexed=True, unit="rad", nuisance=True)},
        tables={
            "points": Table(points, key="id", unknowns={"x": coordinate, "y": coordinate}, ellipses=[("x", "y")]),
            "sights": Table(
                sights,
                observations=observations,
                equations=["r = direction(from, to)", "s = distance(from, to)"],
                functions={"length": "distance(from, to)"},
            ),
        },
        **more,
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"held": {"datum": True}},
        {"held": {"datum": ["P0", "P12", "P150"]}, "functions": {"far": "distance('P0', 'P159')"}},
        {"equations": [f"sum(x)/count(x) = {layout()[:, 0].mean()}"], "functions": {"middle": "sum(y)/count(y)"}},
    ],
    ids=["fixed", "free", "partial datum", "sum over the points"],
)
def test_the_sparse_path_agrees_with_the_dense_one(options, monkeypatch):
    problem = network(*survey(), **options)
    factorized = []
    original = SparseAnalysis.factorize
    monkeypatch.setattr(SparseAnalysis, "factorize", lambda *given: factorized.append(1) or original(*given))
    sparse = problem.adjust()
    assert factorized
    monkeypatch.setattr(factorizer.Factorizer, "_is_better_dense", lambda *_: True)
    dense = problem.adjust()
    assert (sparse.redundancy, sparse.m0) == (dense.redundancy, pytest.approx(dense.m0, rel=1e-6))
    for name in dense.values:
        np.testing.assert_allclose(sparse.values[name], dense.values[name], rtol=0, atol=2e-7, err_msg=name)
        np.testing.assert_allclose(sparse.sigmas[name], dense.sigmas[name], rtol=1e-5, err_msg=name)
    np.testing.assert_allclose(sparse.redundancies["r"], dense.redundancies["r"], atol=1e-6)
    assert sparse.redundancies["r"].sum() + sparse.redundancies["s"].sum() == pytest.approx(sparse.redundancy)
    assert sparse.cofactor("x[P5]", "y[P140]") == pytest.approx(dense.cofactor("x[P5]", "y[P140]"), rel=1e-5)
    ellipses = [each.to_dict()["ellipses"]["x[P77],y[P77]"] for each in (sparse, dense)]
    assert ellipses[0] == pytest.approx(ellipses[1], rel=1e-4)


def test_a_free_network_has_the_least_corrections():
    points, sights = survey()
    result = network(points, sights, {"datum": True}).adjust()
    adjusted = result.values["x"] + 1j * result.values["y"]
    corrections = adjusted - (points["x"] + 1j * points["y"])
    assert result.redundancy == 12 * POINTS - 3 * POINTS + 3
    assert abs(corrections.mean()) < 1e-8
    assert abs((corrections * (adjusted - adjusted.mean()).conj()).imag.mean()) < 1e-5


def test_an_unconnected_part_is_named():
    positions = layout()
    positions[-8:] += 1e5
    with pytest.raises(NoSolutionError, match=r"nothing ties 'P152', .* to the rest"):
        network(*survey(positions)).adjust()
    assert any("'P152'" in each for each in network(*survey(positions), {"datum": True}).adjust().warnings)


def test_a_point_on_one_distance_is_named():
    points, sights = survey()
    touches = (sights["from"] == "P77") | (sights["to"] == "P77")
    sights["r"][touches] = np.nan
    sights["s"][np.flatnonzero(touches)[1:]] = np.nan
    with pytest.raises(NoSolutionError, match=r"x\[P77\] and y\[P77\] are not determined"):
        network(points, sights).adjust()


def test_a_reversed_direction_is_named_whether_or_not_the_iteration_settles(monkeypatch):
    points, sights = survey()
    sights["r"][333] += np.pi
    assert network(points, sights).adjust().to_dict()["tests"]["suspect"] == "r[334]"
    monkeypatch.setattr(iteration, "MOST_SPARSE_ITERATIONS", 3)
    with pytest.raises(NoSolutionError, match=r"fits worst is r\[334\] \(from 'P55', to 'P\d+'\)"):
        network(points, sights).adjust()


def test_a_long_levelling_line_has_the_textbook_weights():
    rng = np.random.default_rng(2)
    h, lengths = rng.normal(0, 1, 5000), rng.uniform(1, 2, 5000)
    table = Table({"h": h, "L": lengths}, observations={"h": Observation(weight="1/L")}, functions={"H": "cumsum(h)"})
    fit = (
        Problem(equations=["sum(h) = 1"], tables={"line": table}, errors="a-priori")
        .compile()
        .adjust(line={"h": h, "L": lengths})
    )
    so_far = lengths.cumsum()
    np.testing.assert_allclose(fit.residuals["h"], (1 - h.sum()) * lengths / so_far[-1], rtol=1e-9)
    np.testing.assert_allclose(fit.sigmas["H"] ** 2, so_far * (so_far[-1] - so_far) / so_far[-1], rtol=1e-6, atol=1e-6)


def test_the_jacobian_of_a_network_is_sparse():
    points, sights = survey()
    evaluator = network(points, sights).compile("numpy")
    fit = evaluator.adjust(points=points, sights=sights)
    unknowns = np.concatenate([fit.values["o"], fit.values["x"][3:], fit.values["y"][3:]])
    jacobian = evaluator.jacobian(unknowns, points=points, sights=sights)
    direction = np.random.default_rng(3).normal(0, 1e-4, len(unknowns))
    ahead, behind = (
        evaluator.residuals(unknowns + each, points=points, sights=sights) for each in (direction, -direction)
    )
    assert jacobian.nnz <= 9 * len(sights["r"])
    np.testing.assert_allclose(jacobian @ direction, (ahead - behind) / 2, atol=1e-4)
