"""Derivations that keep vectors, rotations and complex numbers whole, and formulas with cases."""

import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from symadj import Observation, Problem, Table
from symadj.declare.language.functions import MARKS, numerical
from symadj.declare.model.build import build
from symadj.derive.outline.whole_steps import WholeSteps

AT = {"a": 0.3, "b": -0.8, "c": 1.1}
DEFINITIONS = {
    "v": "[a, b*c, 2]",
    "M": "[[a, 1, b], [0, c, 2], [b, 0, 3]]",
    "R": "rotation_x(a)*transpose(rotation([a, b, c]))*rotation_z(c)",
    "Q": "inverse(rotation([1, a, b, c]))*rotation_y(b)",
    "Z(f)": "sqrt(a + 1j*f*b)/tanh(complex(c, f)) + (1j*c)^b",
}
TEXTS = [
    "norm(cross(v, R*v)/c - transpose(Q)*v)",
    "transpose(v)*M^2*R*v + det(M*Q) + element(M^-2, 1, 2)",
    "dot(rotation_vector(transpose(R)*Q), v) + norm(rotation_vector(where(a > 0, R, Q)))",
    "abs(Z(a)) + arg(Z(2))*im(conj(Z(b))) + norm(complex(v, M*v)*1j)",
    "element(where(a < b, v, [1, 0, 0]) + a*inverse(M)*v, 1) + norm(M*R*v)/norm(R*M*v)",
]


def skew(r):
    return np.cross(r.ravel(), -np.eye(3))


def jacobian(r):
    t = np.linalg.norm(r)
    return np.eye(3) + (1 - np.cos(t)) / t**2 * skew(r) + (t - np.sin(t)) / t**3 * skew(r) @ skew(r)


def of_quaternion(q):
    w, x, y, z = q.ravel()
    return 2 * np.array([[-x, w, -z, y], [-y, z, w, -x], [-z, -y, x, w]]) / np.sum(q**2)


def rotation(r):
    return (Rotation.from_rotvec(r.ravel()) if r.size == 3 else Rotation.from_quat(np.roll(r.ravel(), -1))).as_matrix()


MEANINGS = {
    "vector": lambda *items: np.array([np.ravel(each) for each in items]),
    "mul": lambda a, b: a @ b if np.ndim(a) and np.ndim(b) else a * b,
    "pow": lambda a, b: np.linalg.matrix_power(a, int(b)) if np.ndim(a) else a**b,
    "dot": lambda a, b: a.ravel() @ b.ravel(),
    "cross": lambda a, b: skew(a) @ b,
    "element": lambda whole, i, j=1: whole[int(i) - 1, int(j) - 1],
    "complex": lambda a, b: a + 1j * b,
    "rotation": rotation,
    "rotation_vector": lambda R: Rotation.from_matrix(R).as_rotvec()[:, None],
    **{f"rotation_{axis}": lambda angle, axis=axis: Rotation.from_euler(axis, angle).as_matrix() for axis in "xyz"},
    "norm": np.linalg.norm,
    "det": np.linalg.det,
    "inverse": np.linalg.inv,
    "transpose": np.transpose,
    "re": np.real,
    "im": np.imag,
    "conj": np.conj,
    "arg": np.angle,
    "trace": np.trace,
    "skew": skew,
    "Jrot": jacobian,
    "Jquat": of_quaternion,
    "axial": lambda S: S[[2, 0, 1], [1, 2, 0]][:, None],
}


@pytest.mark.parametrize("text", TEXTS)
def test_the_differentials_that_a_page_shows_are_right(text):
    """Its lines are evaluated by NumPy and SciPy, and compared with differences."""
    model = build({"observations": AT, "definitions": DEFINITIONS, "functions": {"f": text}}).model
    steps = WholeSteps(model, is_linear=False, taken=())
    _, lines = steps.abbreviated(*steps.differential_lines())
    stated = dict(each.parts for each in lines if each.parts) | steps.bodies

    def value(expr, at):
        if expr in stated:
            return value(stated[expr], at)
        if expr.op in ("number", "imaginary"):
            return float(expr.data) * (1j if expr.op == "imaginary" else 1)
        if expr.op in ("quantity", "name"):
            return at[getattr(expr.data, "name", expr.data)]
        parts, op = [value(each, at) for each in expr.args], expr.data if expr.op == "call" else expr.op
        result = (MEANINGS.get(op) or numerical(op))(*parts)
        return result[()] if op in MARKS else result

    direction = {"a": 0.5, "b": 0.7, "c": -0.4}
    ahead, behind = (value(steps.functions[0], {n: AT[n] + h * direction[n] for n in AT}) for h in (1e-6, -1e-6))
    shown = value(steps.differentials.increment(steps.functions[0]), AT | {f"d{n}": direction[n] for n in AT})
    assert shown == pytest.approx((ahead - behind) / 2e-6, rel=1e-7)


def test_a_rotation_stays_whole():
    rows = Table(columns=[*"xyzXYZ"], observations={each: {} for each in "XYZ"}, equations=["[X, Y, Z] = R*p + t"])
    definitions = {"R": "rotation([rx, ry, rz])", "p": "[x, y, z]", "t": "[tx, ty, tz]"}
    unknowns = dict.fromkeys(["rx", "ry", "rz", "tx", "ty", "tz"], 0)
    text = Problem(definitions=definitions, unknowns=unknowns, tables={"rows": rows}).derive().text()
    assert "[v_X, v_Y, v_Z] = cross(spin(R), R*p) + dt - l" in text
    assert text.count("[X, Y, Z] = R*p + t") == 1 and not re.search(r"R_\d", text) and len(text) < 1400


def test_observations_under_a_name_and_sums_stay_whole():
    rows = Table(columns=[*"uvt"], observations={"u": {}, "v": {}}, equations=["F = rotation(r)*[t, 0, 1]"])
    definitions = {"F": "[u, v, u - v]", "r": "[a, b, 0]"}
    keys = {"definitions": definitions, "unknowns": {"a": 0, "b": 0}, "functions": {"f": "norm(sum(F))"}}
    text = Problem(tables={"rows": rows}, **keys).derive().text()
    assert "dF = [du, dv, du - dv]" in text and "sum(dF)" in text


@pytest.mark.parametrize("at", [dict.fromkeys(AT, 0), AT])
def test_formulas_can_be_pasted_and_hold_at_special_points(at):
    definitions = {"R": "rotation([a, b, c])", "z": "complex(a - 4, b)"}
    functions = {
        "turned": "element(rotation_vector(R*rotation_z(a))*2 + R*[1, 2, 3], 3)",
        "root": "im(sqrt(z) + z^0.3)",
        "cases": "where(a > 0, sqrt(a), c) + where(b == 0, 1, sin(b)/b)",
    }
    observations = {name: Observation(value, sigma=0.01) for name, value in at.items()}
    problem = Problem(observations=observations, definitions=definitions, functions=functions)
    document = problem.derive().to_dict()
    pasted = {f"of_{name}": document["formulas"][f"functions/{name}/sigma"] for name in functions}
    again = Problem(
        observations=observations, definitions=definitions | document["definitions"], functions=functions | pasted
    )
    result = again.adjust()
    assert [result.values[each] for each in pasted] == pytest.approx([result.sigmas[each] for each in functions])
