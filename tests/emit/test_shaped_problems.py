"""Cases, rotations and complex numbers together, in every evaluator, against SciPy."""

import runpy
import shutil

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation
from support.plain_drivers import DRIVERS, Call
from support.standalone_driver import Built

from symadj import Observation, Problem, Table, Unknown

T = np.array([-2, 0, 0.5, 1, 2, 3.5])
START = {"a": 0.0, "b": 0.0, "k": 1.0}
EQUATIONS = [
    "[x, y] = [element(r, 1), element(r, 3)] + [where(t > 0, sqrt(k*t), 0), where(t == 0, k, sin(k*t)/t)]",
    "complex(u, v) = tanh(sqrt(1j*k*t)) + log(complex(a - 2, b*t^2 + 1))",
]


def computed(a, b, k):
    r = (Rotation.from_rotvec([a, b, 0]) * Rotation.from_euler("z", T[:, None] * 0.8)).as_rotvec()
    z = np.tanh(np.sqrt(1j * k * T)) + np.log(a - 2 + 1j * (b * T**2 + 1))
    return np.array([r[:, 0] + np.sqrt(k * T.clip(0)), r[:, 2] + k * np.sinc(k * T / np.pi), z.real, z.imag])


MEASURED = computed(0.3, 0.2, 1.2) + 0.01 * np.random.default_rng(0).normal(size=(4, len(T)))


@pytest.mark.parametrize("way", ["numpy", "c", "module", "stand-alone", ".py", *DRIVERS])
def test_every_evaluator(way, tmp_path):
    tool = DRIVERS[way][0] if way in DRIVERS else "gcc" if way in ("c", "stand-alone") else None
    if tool and not shutil.which(tool):
        pytest.skip(f"needs {tool}")
    columns = {"t": T, **dict(zip("xyuv", MEASURED, strict=True))}
    problem = Problem(
        definitions={"r": "rotation_vector(rotation([a, b, 0])*rotation_z(0.8*t))"},
        unknowns=START,
        tables={"rows": Table(columns, observations=dict.fromkeys("xyuv", Observation()), equations=EQUATIONS)},
    )
    if way == "stand-alone":
        entries = Built(problem, tmp_path).adjust()["entries"]
        found = [(entries[name]["value"], entries[name]["sigma"]) for name in START]
    elif way in DRIVERS:
        call = Call(problem, {}, tmp_path / f"shaped{way}")
        results = {
            (port.kind, port.name): x[0] for port, x in call.read(DRIVERS[way][1]([call], tmp_path)[0])[1].items()
        }
        found = [(results["value", name], results["sigma", name]) for name in START]
    else:
        if way in ("module", ".py"):
            problem.generate(tmp_path / "fit.py", plain=way == ".py")
        adjust = problem.compile(way).adjust if way in ("numpy", "c") else runpy.run_path(tmp_path / "fit.py")["adjust"]
        fit = adjust(rows=columns)
        found = [(fit.values[name], fit.sigmas[name]) for name in START]
    best = least_squares(
        lambda p: (computed(*p) - MEASURED).ravel(), [0.3, 0.2, 1.2], "3-point", xtol=1e-15, ftol=1e-15
    )
    sigmas = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)) * 2 * best.cost / (MEASURED.size - 3))
    assert np.array(found) == pytest.approx(np.column_stack([best.x, sigmas]), rel=1e-5)


def test_a_pose_graph_needs_no_starts_and_is_not_called_ambiguous():
    turns = Rotation.from_rotvec([[0, 0, 0], [0.2, 0.1, 1.5], [0.3, -0.4, 2.9], [-2, 0.5, -1]])
    first, second = np.array([[0, 1, 2, 3], [1, 2, 3, 0]])
    measured = (turns[first].inv() * turns[second]).as_rotvec() + 1e-4
    poses = Table(
        {"id": range(4), **{name: [0, None, None, None] for name in "xyz"}},
        key="id",
        unknowns=dict.fromkeys("xyz", Unknown(fixed=["0"])),
    )
    links = Table(
        {"from": first, "to": second, **dict(zip("uvw", measured.T, strict=True))},
        observations=dict.fromkeys("uvw", Observation(sigma=1e-3)),
        equations=["[u, v, w] = rotation_vector(transpose(R[from])*R[to])"],
    )
    result = Problem(definitions={"R": "rotation([x, y, z])"}, tables={"poses": poses, "links": links}).adjust()
    assert np.column_stack([result.values[each] for each in "xyz"]) == pytest.approx(turns.as_rotvec(), abs=1e-3)
    assert not any("ambiguous" in each for each in result.warnings)
