"""where(), vectors, rotations and complex numbers: values and slopes against NumPy, SciPy and mpmath."""

import cmath
import math
import random

import mpmath
import numpy as np
import pytest
import sympy
from scipy.spatial.transform import Rotation

import symadj
from symadj import InputError, Observation, Problem, Table, Unknown
from symadj.declare.language.expression import fold
from symadj.declare.language.functions import numerical
from symadj.declare.model.build import build
from symadj.linearize.gradient import gradient
from symadj.lower.flatten import Flattener
from symadj.lower.strength import Reducer


def linearized(texts, definitions=None, **values):
    """What the kernels compute: each expression's value, and its slopes by the names in their order."""
    functions = {f"f{i}": text for i, text in enumerate(texts)}
    model = build(
        {"observations": dict.fromkeys(values, 1), "functions": functions, "definitions": definitions or {}}
    ).model
    flattener, reducer, known = Flattener(), Reducer({}), {}

    def visit(each, parts):
        if each.op == "input":
            return np.float64(values[each.data.name])
        if each.op in ("number", "constant"):
            return np.float64(math.pi if each.data == "pi" else each.data)
        return numerical(each.op)(*parts)

    rows = []
    for function in model.functions:
        flat = flattener.flatten(function.expression)
        slopes = {by.data.name: each for by, each in gradient(flat, flattener.variables.__contains__).items()}
        with np.errstate(all="ignore"):
            numbers = {
                name: fold(reducer.reduce(each), visit, memo=known) for name, each in {**slopes, "": flat}.items()
            }
        rows.append([numbers.get(name, 0.0) for name in ("", *values)])
    return np.array(rows, float)


def exactly(function, *at):
    """The same rows from a function of mpmath's numbers, by differences in 120 digits."""
    with mpmath.workdps(120):
        point, step = [mpmath.mpf(each) for each in at], mpmath.mpf(10) ** -50
        value = np.array(function(*point))
        moved = [np.array(function(*(x + step * (i == j) for j, x in enumerate(point)))) for i in range(len(at))]
        return np.array([value, *((each - value) / step for each in moved)], float).T


def cells(name):
    return [f"element({name}, {i}, {j})" for i in (1, 2, 3) for j in (1, 2, 3)]


def exponential(x, y, z):
    turned = mpmath.expm(mpmath.matrix([[0, -z, y], [z, 0, -x], [-y, x, 0]]))
    return [turned[i, j] for i in range(3) for j in range(3)]


AXES = [(0.6, 0.0, 0.8), (-1.0, 0.0, 0.0), (1 / 3, -2 / 3, 2 / 3), (2 / 7, 6 / 7, -3 / 7)]
ANGLES = [0, 1e-200, 1e-9, 1e-4, 0.3, 2.0, 2.2, math.pi - 1e-7, math.pi - 1e-13]


@pytest.mark.parametrize("angle", [*ANGLES, math.pi, 7])
def test_rotation_keeps_its_digits(angle):
    x, y, z = angle * np.array(AXES[3])
    found = linearized(cells("R"), {"R": "rotation([x, y, z])"}, x=x, y=y, z=z)
    assert found == pytest.approx(exactly(exponential, x, y, z), rel=1e-13, abs=4e-16 * min(1, angle) + 1e-45)
    assert found[:, 0] == pytest.approx(Rotation.from_rotvec([x, y, z]).as_matrix().ravel(), abs=1e-15)


@pytest.mark.parametrize("angle", [*ANGLES, math.pi + 1e-7, 5])
def test_rotation_vector_is_the_inverse(angle):
    for axis in np.array(AXES):
        x, y, z = angle * axis
        found = linearized(
            [f"element(r, {i})" for i in (1, 2, 3)], {"r": "rotation_vector(rotation([x, y, z]))"}, x=x, y=y, z=z
        )
        shrunk = 2 * math.pi / angle if angle > math.pi else 0  # the other way round
        assert found[:, 0] == pytest.approx((1 - shrunk) * angle * axis, rel=1e-14, abs=1e-15 * angle)
        assert found[:, 1:] == pytest.approx(np.eye(3) - shrunk * (np.eye(3) - np.outer(axis, axis)), abs=3e-15)


@pytest.mark.parametrize("axis", AXES)
def test_rotation_vector_at_a_half_turn(axis):
    definitions = {"r": "rotation_vector(rotation([w, x, y, z]))"}
    found = linearized([f"element(r, {i})" for i in (1, 2, 3)], definitions, w=0, **dict(zip("xyz", axis, strict=True)))
    sign = np.sign(found[:, 0] @ axis)
    assert found[:, 0] == pytest.approx(sign * math.pi * np.array(axis), abs=1e-15)
    assert found[:, 1] == pytest.approx(-2 * np.array(axis), abs=1e-15)


def test_the_ways_to_write_a_rotation_agree():
    definitions = {"Q": "rotation([3*cos(a/2), 0, 0, 3*sin(a/2)])*rotation([0, b, 0])*rotation([2, c, 0, 0])"}
    definitions["E"] = "rotation_z(a)*rotation_y(b)*rotation_x(2*atan(c/2))"
    first, second = (linearized(cells(name), definitions, a=0.4, b=-1.1, c=0.9) for name in "QE")
    assert first == pytest.approx(second, abs=1e-15)
    assert first[:, 0] == pytest.approx(
        Rotation.from_euler("ZYX", [0.4, -1.1, 2 * math.atan(0.45)]).as_matrix().ravel()
    )


COMPLEX = {
    name + "(z)": getattr(mpmath, name)
    for name in ["exp", "log", "log10", "sqrt", "sin", "cos", "tan", "cot", "sinh", "cosh", "tanh"]
}
COMPLEX |= {
    "z^5 + z^-2 - z^0": lambda z: z**5 + z**-2 - 1,
    "z^(1/2) + z^0.3": lambda z: z**0.5 + z ** mpmath.mpf("0.3"),
    "z^z + (-2)^z + 2^(1j*z)": lambda z: z**z + (-2) ** z + 2 ** (1j * z),
    "(2j + z)/conj(z) + abs(z) + 1j*arg(z)": lambda z: (2j + z) / z.conjugate() + abs(z) + 1j * mpmath.arg(z),
    "det([[z, 1], [2j, z^2]])/1j": lambda z: (z**3 - 2j) / 1j,
}


def parts(text, a, b, z="complex(a, b)"):
    return linearized([f"re({text})", f"im({text})"], {"z": z}, a=a, b=b)


def exact_parts(function, a, b):
    return exactly(lambda a, b: [(z := function(mpmath.mpc(a, b))).real, z.imag], a, b)


@pytest.mark.parametrize("text", COMPLEX)
def test_complex_functions_have_principal_values(text):
    for a, b in [(0.7, 1.3), (-1.2, -0.4), (0, 2), (1.5, 0), (-1.5, 0), (-1.5, -1e-12)]:
        assert parts(text, a, b) == pytest.approx(exact_parts(COMPLEX[text], a, b), rel=1e-13, abs=1e-14), (a, b)


@pytest.mark.parametrize(
    ("text", "a", "b"),
    [("sqrt(z)", -4, 1e-20), ("sqrt(z)", 4, -1e-20), ("tanh(z)", 20, 1), ("tanh(z)", -900, 1), ("tan(z)", 1, 900)],
)
def test_each_part_keeps_its_digits(text, a, b):
    found, wanted = parts(text, a, b), exact_parts(COMPLEX[text], a, b)
    assert found[:, 0] == pytest.approx(wanted[:, 0], rel=1e-14, abs=1e-300)
    assert found[:, 1:] == pytest.approx(wanted[:, 1:], rel=1e-14, abs=1e-16)


def test_a_negative_zero_is_on_the_upper_side_of_the_cut():
    assert parts("log(z) + sqrt(z)", -1, 0, z="conj(complex(a, b))")[:, 0] == pytest.approx([0, math.pi + 1])


def test_roots_and_powers_of_a_row_of_zero(backend):
    w = np.array([0, 1, 4, 9.0])
    z = np.sqrt(2j * w) + (3j * w) ** 0.8
    rows = Table(
        {"w": w, "u": z.real, "v": z.imag},
        observations={"u": {}, "v": {}},
        equations=["complex(u, v) = sqrt(1j*w*a) + (1j*w*b)^n"],
    )
    result = Problem(unknowns={"a": 1.8, "b": 3.3, "n": 0.7}, tables={"rows": rows}).adjust(backend=backend)
    assert [result.values[each] for each in "abn"] == pytest.approx([2, 3, 0.8])


def test_matrix_algebra():
    def matrices(a, b):
        M = mpmath.matrix([[a, 1, 2, 0], [b, 3, -1, 1], [0, a * b, 5, 2], [1, 0, b, 4]])
        v = mpmath.matrix([a, b, 1, 2])
        return [
            mpmath.det(M),
            (M**-2 * v)[2],
            (v.T * M * v)[0],
            mpmath.norm(M.T * v / b - 2 * v),
            (v * v.T)[0, 1],
            2 * b - a,
        ]

    definitions = {"M": "[[a, 1, 2, 0], [b, 3, -1, 1], [0, a*b, 5, 2], [1, 0, b, 4]]", "v": "[a, b, 1, 2]"}
    texts = ["det(M)", "element(inverse(M)*M^-1*v, 3)", "transpose(v)*M*v", "norm(transpose(M)*v/b - 2*v)"]
    texts += ["element(v*transpose(v), 1, 2)", "dot(cross([1, 2, 0], [a, b, 7]), [0, 0, 1]) + a + b"]
    assert linearized(texts, definitions, a=0.7, b=-1.3) == pytest.approx(exactly(matrices, 0.7, -1.3), rel=1e-13)


@pytest.mark.parametrize(
    ("text", "x", "wanted"),
    [
        ("where(x > 0, sqrt(x), 0)", 0, [0, 0]),
        ("where(x >= 0, sqrt(x), 3*x)", -1, [-3, 3]),
        ("where(x == 0, 1, sin(x)/x)", 0, [1, 0]),
        ("where(x <= 0, x, log(x))*where(x < -1, 1/0, 2)", -1, [-2, 2]),
        ("where(x > 0, sqrt(x), 0) + where(x > 1, 2*sqrt(x), x)", -4, [-4, 1]),
        ("where(x > 0, sqrt(x), 0) + where(x > 1, 2*sqrt(x), x)", 4, [6, 0.75]),
        ("where(x < 9, where(x > 0, sqrt(x), 1), sqrt(x))", -1, [1, 0]),
        ("sqrt(where(x > 0, x, 0)) + x", -1, [-1, 1]),
        ("norm(where(x > 0, [log(x), 1], [3*x, 4]))", -1, [5, -1.8]),
        ("im(where(x > 0, sqrt(x), 2j*x))", -1, [-2, 2]),
        ("where(hypot(x, x) == 0, 5, sin(hypot(x, x))/hypot(x, x))", 0, [5, 0]),
        ("where(sqrt(x) > 1, x, 2)", -1, [math.nan, math.nan]),
    ],
)
def test_only_the_chosen_branch_counts(text, x, wanted):
    assert linearized([text], x=x)[0] == pytest.approx(wanted, nan_ok=True)


@pytest.mark.parametrize("seed", range(40))
def test_choices_drawn_at_random(seed):
    """Steps share conditions and roots. The reference slopes come from a complex step."""
    draw, names, steps = random.Random(seed), ["x"], {}
    forms = ["sqrt({b} - {shift})", "{b}*{c} - 0.3", *["where({a} > {shift}, {b}, {c}/2 + x)"] * 3]
    for i in range(14):
        a, b, c = draw.choices(names[-5:], k=3)
        steps[f"s{i}"] = draw.randrange(len(forms)), draw.choice(["x", a]), b, c, draw.choice([0.1, 0.9])
        names.append(f"s{i}")
    texts = {name: forms[form].format(a=a, b=b, c=c, shift=shift) for name, (form, a, b, c, shift) in steps.items()}
    for x in (-0.5, 0.5, 1.5):
        z = {"x": x + 1e-30j}
        for name, (form, a, b, c, shift) in steps.items():
            root = cmath.sqrt(z[b] - shift) if z[b].real > shift else math.nan
            choice = 0 * z[a] + (z[b] if z[a].real > shift else z[c] / 2 + z["x"])
            z[name] = [root, z[b] * z[c] - 0.3, choice][min(form, 2)]
        for name, found in zip(names[-4:], linearized(names[-4:], texts, x=x), strict=True):
            wanted = [z[name].real, z[name].imag * 1e30]
            assert math.isnan(found[0]) if cmath.isnan(z[name]) else found == pytest.approx(wanted)


def test_a_long_chain_of_choices_stays_short():
    steps = {f"w{i + 1}": f"where(x > {i}, sqrt(w{i}), 0) + where(x < {i + 0.5}, w{i}, 0)" for i in range(60)}
    assert linearized(["w60"], {"w0": "x", **steps}, x=-2)[0].tolist() == [-2, 1]


def test_a_jump_is_not_linear():
    rows = Table({"y": [2.9, 3.1]}, observations={"y": {}}, equations=["y = a + where(a > 1, 1, 0)"])
    assert Problem(unknowns={"a": 0.5}, tables={"rows": rows}).adjust().values["a"] == pytest.approx(2)


def test_sums_and_lookups_of_vectors_and_complex_numbers():
    rows = Table(
        {"id": ["A", "B", "C"], "x": [1, 2, 4], "y": [0, 3, 5], "to": ["B", "C", "A"], "set": ["p", "q", "p"]},
        key="id",
        observations={"x": {}, "y": {}},
        functions={
            "own": "abs(sum(Z, set))",
            "run": "norm(cumsum(P))",
            "ahead": "im(Z[to]*conj(Z))",
            "far": "element(P[to], 3)",
        },
    )
    functions = {"total": "dot(sum(P*transpose(P))*[1, 0, 0], [1, 1, 1])", "one": "abs(Z['B'] + sum(Z + 1j))"}
    definitions = {"P": "[x, y, h]", "Z": "complex(x, y)"}
    values = (
        Problem(constants={"h": 2}, definitions=definitions, tables={"rows": rows}, functions=functions).adjust().values
    )
    assert values["run"] == pytest.approx(np.linalg.norm([[1, 0, 2], [3, 3, 4], [7, 8, 6]], axis=1))
    assert values["own"] == pytest.approx(np.abs([5 + 5j, 2 + 3j, 5 + 5j]))
    assert [*values["ahead"], *values["far"]] == pytest.approx([3, -2, -5, 2, 2, 2])
    assert [values["total"], values["one"]] == pytest.approx([21 + 26 + 14, abs(9 + 14j)])


def test_an_equation_is_one_for_each_element():
    observations = {"u": Observation(359, unit="deg"), "v": 2, "p": 1, "q": 2}
    equations = ["[u, v, 1] = [a, 2, b]/b", "complex(p, q) = a*exp(1j*b)"]
    model = build({"observations": observations, "unknowns": {"a": 1, "b": 1}, "equations": equations}).model
    found = [(each.observed.name, each.element, each.periodic) for each in model.equations]
    assert found == [("u", "1", True), ("v", "2", False), ("p", "re", False), ("q", "im", False)]
    assert [each.text for each in model.written_equations] == equations


def test_a_users_name_hides_a_built_in_one():
    definitions = {"norm(a)": "2*a", "cross": "re + 1", "where(a, b, c)": "a + b + c"}
    assert linearized(["norm(cross) + where(re, 1, 2)"], definitions, re=3)[0].tolist() == [14, 3]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[a, b] = [a, b, 1]", "left side is a vector of 2, and its right side a vector of 3"),
        ("a = norm([a, b] + 1)", r"in '\[a, b\] \+ 1', \[a, b\] is a vector of 2 and 1 is a number"),
        ("a = [a, b]*[b, a]", r"dot\(a, b\)"),
        ("[a, b] = [a, b]*[[a, b], [1, 2]]", "is a 2×2 matrix.*transpose"),
        ("[a, b] = 1/[a, b]", "inverse"),
        ("a = det([[a, b], [1]])", "rows of one length"),
        ("a = element([a, b], 0)", "count from 1"),
        ("a = element([a, b], a)", "whole number"),
        ("a = sin([a, b])", r"element\(v, 1\)"),
        ("a = atan(1j*b)", r"re\(z\)"),
        ("a = where(1j*a > 0, a, b)", "Compare real numbers"),
        ("a = where(a > 0, [a, b], b)", "both branches"),
        ("a = where(a, 1, 2)", "starts with a comparison"),
        ("a = where(0 < a < 1, 1, 2)", "One comparison"),
        ("a = sin(a < b)", "is no number"),
        ("a = det(rotation([a, b]))", "quaternion"),
        ("a = norm(a, b)", r"norm\(\[a, b, c\]\)"),
        ("a = [a*b]/[b]", "sum over rows"),
        ("a = b*j", "write 1j"),
        ("[a, 1] = [b, 2]", "element 2 holds no observation"),
        (f"a = det({[[1] * 7] * 7})", "limit is 6 rows"),
        (f"a = det({[1] * 40}*transpose({[1] * 40}))", "limit is 1,000 elements"),
        (f"a = element({[[1] * 30] * 30}^16, 1, 1)", "limit of 100,000 operations"),
    ],
    ids=lambda each: each[:30],
)
def test_refused(text, words):
    with pytest.raises(InputError, match=words):
        Problem(observations={"a": 1, "b": 2}, equations=[text])


def test_the_place_of_a_jump_is_refused():
    with pytest.raises(InputError, match=r"'t0' stands only in the condition of where\(t < t0, 1, 2\)"):
        Problem(observations={"y": 1, "t": 2}, unknowns={"t0": 1}, equations=["y = where(t < t0, 1, 2)"])


def test_a_real_reading_of_a_complex_number_gets_a_warning():
    result = Problem(observations={"y": 2}, unknowns={"a": 1, "b": 1}, equations=["y = a + 1j*b"]).adjust()
    assert [result.values["a"], result.values["b"]] == pytest.approx([2, 0])
    assert any("take abs() or re()" in each for each in result.warnings)


def test_a_vector_of_indexed_unknowns_is_looked_up():
    columns = {"from": ["A", "B"], "to": ["B", "C"], "u": [1, 2], "v": [5, 7]}
    lines = Table(columns, observations={"u": {}, "v": {}}, equations=["[u, v] = P[to] - P[from]"])
    unknowns = dict.fromkeys("XY", Unknown(indexed=True, fixed={"A": 0}))
    keys = {"definitions": {"P": "[X, Y]"}, "functions": {"far": "norm(P['C'])"}}
    assert Problem(unknowns=unknowns, tables={"lines": lines}, **keys).adjust().values["far"] == pytest.approx(153**0.5)


def test_a_standard_error_is_real():
    with pytest.raises(InputError, match=r"sigma of 'a'.*'2j' is a complex number"):
        Problem(observations={"a": Observation(1, sigma="2j")})


def test_sympys_own_objects():
    x, y = sympy.symbols("x y")
    M, v = sympy.MatrixSymbol("M", 2, 2), sympy.MatrixSymbol("v", 2, 1)
    definitions = {M: sympy.Matrix([[x, 1], [y, 3]]), v: sympy.Matrix([y, x**2])}
    z = (x + sympy.I * y) ** 3 / sympy.sqrt(y - 2 * sympy.I)
    given = [
        sympy.re(z, evaluate=False) + sympy.im(z, evaluate=False) * sympy.arg(sympy.conjugate(z)) + abs(z),
        sympy.Piecewise((x, (x > 1) & (y < 0)), (y, (x < 0) | sympy.Eq(y, 2)), (x * y, sympy.Ne(x, y)), (1, True)),
        sympy.Heaviside(x) * y,
        (v.T * (M.I - 2 * M**2 + sympy.Identity(2)) * v)[0, 0] + sympy.Determinant(M) * sympy.Trace(M),
        v.T * M.T * v,
        sympy.Quaternion(x, y, 1, 2).to_rotation_matrix()[0, 1],
    ]
    functions = {f"f{i}": each for i, each in enumerate(given)}
    values = Problem(observations={x: 0.7, y: -1.5}, definitions=definitions, functions=functions).adjust().values
    for name, each in functions.items():
        explicit = each.subs({key: value.as_immutable() for key, value in definitions.items()}).doit()
        at = {x: sympy.Rational(7, 10), y: sympy.Rational(-3, 2)}
        assert values[name] == pytest.approx(complex((explicit[0] if explicit.is_Matrix else explicit).subs(at)).real)


def test_a_product_that_sympy_may_have_reordered_is_refused():
    A, B = sympy.symbols("A B")
    definitions = {A: "[[x, 1], [0, 1]]", B: "[[1, 0], [x, 1]]", "C": -2 * B * A}
    with pytest.raises(InputError, match="MatrixSymbol"):
        Problem(observations={"x": 1}, definitions=definitions, functions={"f": "element(C, 1, 1)"})


def test_matrix_symbols_in_equations_and_lookups():
    x, y, dx, dy, to = sympy.symbols("x y dx dy to")
    P = sympy.MatrixSymbol("P", 2, 1)
    points = Table(
        {"id": ["A", "B"], "x": [1, 0], "y": [2, 0]}, key="id", unknowns=dict.fromkeys([x, y], Unknown(fixed=["A"]))
    )
    equation = sympy.Eq(sympy.Matrix([dx, dy]), symadj.at(P, to) - symadj.at(P, "A"))
    lines = Table({"to": ["B", "B"], "dx": [3, 5], "dy": [1, 1]}, observations={dx: {}, dy: {}}, equations=[equation])
    values = Problem(definitions={P: sympy.Matrix([x, y])}, tables={"points": points, "lines": lines}).adjust().values
    assert [values["x"][1], values["y"][1]] == pytest.approx([5, 3])
