"""Problems declared with SymPy and frames give what their files give."""

import dataclasses
import inspect
import math
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import sympy
from sympy import Eq, Matrix, cos, sin, symbols
from test_cases import CASES, assert_as_expected

import symadj
from symadj import Constant, Function, InputError, Observation, Problem, Table, Unknown, at
from symadj.declare.model.declarations import Declaration
from symadj.runtime.data.columns import as_keys, as_numbers

x, y, k, t, l = symbols("x y k t l")
DEGREE = sympy.pi / 180
METRES = {"unit": "m", "error_unit": "mm"}


@pytest.fixture(params=["dict", "pandas", "polars"])
def frame(request):
    return dict if request.param == "dict" else pytest.importorskip(request.param).DataFrame


def assert_like_case(problem, name):
    assert_as_expected(problem.adjust(backend="numpy").to_dict(), name)


def mean_of(data, observed=None, **keys):
    rows = Table(data, observations={l: observed or Observation()}, equations=[Eq(l, x)], **keys)
    return Problem(unknowns={x: Unknown()}, tables={"rows": rows}).adjust(backend="numpy")


def test_problem_takes_every_key_of_a_file():
    assert set(inspect.signature(Problem).parameters) == {each.name for each in dataclasses.fields(Declaration)}


def test_stadia_with_numpy_scalars(frame):
    c, d, D = symbols("c d D")
    readings = {
        "d": [1.2661, 1.0830, 0.8434, 0.6002, 0.3593, 0.1183],
        "D": [126.014, 108.029, 84.049, 60.069, 36.089, 12.109],
    }
    staff = Table(frame(readings), observations={D: Observation(weight=1 / d**2)}, equations=[Eq(D, c + k * d)])
    problem = Problem(
        constants={c: np.float64(0.335)},
        unknowns={k: Unknown(np.float32(99.2), nuisance=np.False_)},
        tables={"staff": staff},
        sigma0=np.int64(1),
    )
    assert_like_case(problem, "textbook/kladivo-stadia-weighted")


def test_levelling_net_with_lookups(frame):
    H, h, L, start, end = symbols("H h L from to")
    names = ["AB", "AC", "AD", "CB", "CD", "BD"]
    lines = {
        "line": names,
        "from": [name[0] for name in names],
        "to": [name[1] for name in names],
        "h": [10.8838, 4.6783, 18.5595, 6.1963, 13.8677, 7.6657],
        "L": [11.67, 9.24, 20.42, 6.05, 12.86, 16.58],
    }
    rise, i, j = sympy.Function("rise"), *symbols("i j")
    observations = {h: Observation(weight=1 / L, **METRES)}
    problem = Problem(
        unknowns={H: Unknown(indexed=True, fixed={"A": 0}, **METRES)},
        definitions={rise(i, j): at(H, j) - at(H, i)},
        tables={"lines": Table(frame(lines), key="line", observations=observations, equations=Eq(h, rise(start, end)))},
        functions={"rise_AD": Function(at(H, "D") - at(H, "A"), **METRES)},
    )
    assert_like_case(problem, "textbook/chebotarev-four-point-levelling-heights")


def test_traverse_with_sums_of_matrices():
    beta, beta_B, s, t_A, t_B = symbols("beta beta_B s t_A t_B")
    start, end, leg = Matrix([1000, 1000]), Matrix([1580.5, 1490.3]), s * Matrix([cos(t), sin(t)])
    north, east = start + symadj.cumsum(leg)
    legs = Table(
        {
            "beta": ["196 49 57.4", "210 42 26.4", "127 02 37.5", "230 39 29.4", "127 13 07.0"],
            "s": [150.302, 184.278, 164.808, 168.608, 163.556],
        },
        observations={beta: Observation(unit="dms", sigma=5), s: Observation(sigma=4, **METRES)},
        functions={x: Function(north, **METRES), y: Function(east, **METRES)},
    )
    problem = Problem(
        constants={t_A: Constant(20, unit="deg"), t_B: Constant("70 00 00", unit="dms")},
        observations={beta_B: Observation("237 32 09.7", unit="dms", sigma=5)},
        definitions={t: t_A + symadj.cumsum(beta - 180 * DEGREE)},
        tables={"legs": legs},
        equations={
            "bearing": Eq(t_A + symadj.sum(beta) + beta_B - (symadj.count(s) + 1) * sympy.pi, t_B),
            "position": Eq(start + symadj.sum(leg), end),
        },
    )
    assert_like_case(problem, "made/traverse-by-conditions")


def test_camera_with_rotation_matrices():
    omega, phi, kappa, f, u0, v0, k1, k2, k3, p1, p2, u, v = symbols("omega phi kappa f u0 v0 k1 k2 k3 p1 p2 u v")
    rotation = sympy.rot_axis3(kappa) * sympy.rot_axis2(phi) * sympy.rot_axis1(omega)
    U, V, W = rotation * (Matrix(symbols("X Y Z")) - Matrix(symbols("X0 Y0 Z0")))
    a, b = -U / W, -V / W
    r2 = a**2 + b**2
    radial = Matrix([a, b]) * (1 + k1 * r2 + k2 * r2**2 + k3 * r2**3)
    tangential = Matrix([[r2 + 2 * a**2, 2 * a * b], [2 * a * b, r2 + 2 * b**2]]) * Matrix([p1, p2])
    marks = Table(
        (CASES / "made/camera-calibration.toml").read_text(encoding="utf-8").split('"""')[1],
        observations=dict.fromkeys([u, v], Observation(sigma=0.3)),
        equations=[Eq(Matrix([u, v]), Matrix([u0, v0]) + f * (radial + tangential), evaluate=False)],
    )
    angles = {omega: Unknown(0, unit="deg"), phi: Unknown(0, unit="deg"), kappa: Unknown(15, unit="deg")}
    unknowns = {"X0": 0, "Y0": 0, "Z0": 10, **angles, f: 2900, **dict.fromkeys([u0, v0, k1, k2, k3, p1, p2], 0)}
    assert_like_case(Problem(unknowns=unknowns, tables={"marks": marks}), "made/camera-calibration")


def test_wrap_in_a_bare_expression():
    a, b, c = symbols("a b c")
    values = {a: 10.0010, b: 250.0004, c: 160.0012}
    observations = {name: Observation(value, unit="gon", error_unit="cc") for name, value in values.items()}
    problem = Problem(observations=observations, equations=symadj.wrap(a - b - c))
    assert_like_case(problem, "pitfalls/wrap-in-a-condition")


def test_integer_keys(frame):
    points = Table(frame({"id": [30, 10], "x": [0.0, 5.0]}), key="id", unknowns={x: Unknown(fixed=np.array([10]))})
    rows = Table(frame({"to": [30.0, 30.0], "l": [1.0, 2.0]}), observations={l: {}}, equations=["l = x[to] - x[10]"])
    problem = Problem(tables={"points": points, "rows": rows}, functions={"f": at(x, np.int64(30)) + at(x, "10")})
    assert problem.adjust().values["f"] == pytest.approx(11.5)


def test_missing_cells(frame):
    assert mean_of(frame({"l": [1.0, None, 2.0]})).values["x"] == pytest.approx(1.5)


def test_pandas_index_serves_as_key():
    data = pytest.importorskip("pandas").DataFrame({"id": ["A", "B"], "l": [1, 2], 0: [3, 4]}).set_index("id")
    assert list(mean_of(data, key="id").to_dict()["observations"]) == ["l[A]", "l[B]"]


def test_covariance_as_an_array():
    result = mean_of({"l": [10, 13]}, Observation(covariance=np.array([[1, 0.5], [0.5, 4]])))
    assert result.values["x"] == pytest.approx(10.375)


@pytest.mark.parametrize(
    "expression",
    [
        sympy.E**x / sympy.sqrt(x) - x ** sympy.Rational(-2, 3),
        sympy.sec(x) + sympy.log(x, 10) + sympy.atan2(x, -2),
        Matrix([sympy.exp(x), -2 * x]).norm(),
        sympy.Add(x, sympy.Mul(-2, x - 3, evaluate=False), evaluate=False),
    ],
    ids=str,
)
def test_sympy_expression_keeps_its_value(expression):
    result = Problem(observations={x: 0.7}, functions={"f": expression}).adjust(backend="numpy")
    assert result.values["f"] == pytest.approx(float(expression.subs(x, 0.7)), rel=1e-14)


@pytest.mark.parametrize("half", [Fraction(1, 2), Decimal("0.5"), sympy.S.Half, np.float32(0.5), "0.5"])
def test_any_real_number(half):
    result = Problem(observations={x: Observation(half, sigma=half)}, sigma0=half).adjust()
    assert (result.values["x"], result.sigmas["x"]) == pytest.approx((0.5, 0.5))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"equations": [x == y]}, "sympy.Eq"),
        ({"equations": [Eq(x, x)]}, "already reduced"),
        ({"equations": [x < y]}, "not in the expression language"),
        ({"equations": [Eq(x, sympy.floor(y))]}, "not in the expression language"),
        ({"equations": [Eq(x, sympy.Dummy("y"))]}, "not a plain SymPy symbol"),
        ({"unknowns": {sympy.E: 1}}, "not a plain SymPy symbol"),
        ({"unknowns": {k: 1, "k": 2}}, "declared twice"),
        ({"unknowns": {k: Observation(1)}}, "expected Unknown"),
        ({"unknowns": {k: np.array([1.0])}}, "one real number"),
        ({"functions": {"f": Matrix([x, y])}}, "is a vector of 2"),
        ({"tables": {"rows": Table([1, 2])}}, "mapping of columns"),
        ({"tables": {"rows": Table({"l": ["1", "nan"]}, observations={l: {}})}}, "column 'l': row 2"),
        ({"tables": {"rows": Table({"l": [1]}, observations={l: Observation(sigma=[1])})}}, "go into a column"),
    ],
)
def test_refused(keys, words):
    with pytest.raises(InputError, match=words):
        Problem(observations={x: 1, y: 2}, **keys)


@pytest.mark.parametrize(
    ("cells", "keys"),
    [
        (["A", math.nan, None, 7, 7.0], ["A", "", "", "7", "7"]),
        (["A", math.nan], ["A", ""]),
        (np.array([" A ", "e\u0301"]), ["A", "é"]),
        (np.array(["A ", "B", "C"])[::2], ["A", "C"]),
        (np.array([b"A"]), ["A"]),
        (np.ma.masked_equal([1, 2], 2), ["1", ""]),
        (np.array(["2020-01-02"], dtype="datetime64[D]"), ["2020-01-02"]),
    ],
)
def test_keys_of_any_kind(cells, keys):
    assert as_keys(cells).tolist() == keys


def test_numbers_of_any_kind():
    np.testing.assert_equal(as_numbers(["10 30 00", math.nan], "dms"), [10.5, math.nan])
    np.testing.assert_equal(as_numbers(np.ma.masked_equal([1, 2], 2)), [1, math.nan])
    np.testing.assert_equal(as_numbers(np.array([12.2], dtype=np.float32), "ddd.mmss"), [37 / 3])
