"""Large problems from starts that full steps overshoot, against SciPy from the true values."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from symadj import NoSolutionError, Problem, Table

FOCAL, BASE = 700, 0.5


def bundle(seed, points, cameras=8, misjudged=0.2):
    """A stereo camera drives towards points in a plane. Some of them start several times too far away."""
    random = np.random.default_rng(seed)
    stations = np.column_stack([random.normal(0, 0.1, cameras), np.arange(cameras)])
    depths = cameras + 10 ** random.uniform(0.5, 2, points)
    places = np.column_stack([random.uniform(-0.6, 0.6, points) * depths, depths])
    c = ((random.integers(cameras, size=points)[:, None] + np.arange(3)) % cameras).ravel()
    n = np.repeat(np.arange(points), 3)

    def images(stations, places):
        across, depth = (places[n] - stations[c]).T
        return FOCAL * np.array([across, across - BASE]) / depth

    measured = images(stations, places) + random.normal(0, 0.3, (2, len(c)))

    def residuals(vector):
        free = vector.reshape(-1, 2)
        return (images(np.vstack([stations[:1], free[: cameras - 1]]), free[cameras - 1 :]) - measured).ravel()

    best = least_squares(residuals, np.vstack([stations[1:], places]).ravel(), "cs", x_scale="jac", xtol=1e-12)
    start = places * np.where(random.random(points) < misjudged, random.uniform(2, 6, points), 1)[:, None]
    data = {
        "cameras": {"id": np.arange(cameras), "X0": stations[:, 0], "Z0": stations[:, 1]},
        "points": {"id": np.arange(points), "X": start[:, 0], "Z": start[:, 1]},
        "seen": {"c": c, "n": n, "left": measured[0], "right": measured[1]},
    }
    return data, 2 * best.cost, best.x.reshape(-1, 2)[cameras - 1 :, 1]


def adjusted(data, held=(("fixed", ["0"]),), constraints=()):
    equations = [
        f"{image} = {FOCAL}*(X[n] - X0[c] - {x})/(Z[n] - Z0[c])" for image, x in (("left", 0), ("right", BASE))
    ]
    tables = {
        "cameras": Table(columns=list(data["cameras"]), key="id", unknowns={"X0": dict(held), "Z0": dict(held)}),
        "points": Table(columns=list(data["points"]), key="id", unknowns={"X": {}, "Z": {}}),
        "seen": Table(columns=list(data["seen"]), observations={"left": {}, "right": {}}, equations=equations),
    }
    return Problem(tables=tables, equations=list(constraints)).compile("numpy").adjust(**data)


@pytest.mark.parametrize(("seed", "points"), [(0, 250), (1, 250), (2, 100)])
def test_far_points_stay_in_front_of_the_cameras(seed, points):
    data, pvv, depths = bundle(seed, points)
    fit = adjusted(data)
    assert fit.pvv == pytest.approx(pvv, rel=1e-7)
    assert (np.abs(fit.values["Z"] - depths) < 1e-2 * fit.sigmas["Z"]).all()


def test_damping_keeps_the_datum_and_the_constraints():
    data, pvv, _ = bundle(3, 250)
    free = adjusted(data, [("datum", True)])
    tied = adjusted(data, (), ["sum(X0) = 0", "sum(Z0^2) = 150"])
    assert [free.pvv, tied.pvv] == pytest.approx([pvv, pvv], rel=1e-7)
    assert free.values["Z0"].sum() == pytest.approx(data["cameras"]["Z0"].sum(), abs=1e-9)
    assert np.square(tied.values["Z0"]).sum() == pytest.approx(150, abs=1e-7)
    assert free.redundancy == tied.redundancy


def test_damping_hides_no_defect():
    with pytest.raises(NoSolutionError, match="not determined"):
        adjusted(bundle(4, 250)[0], ())
