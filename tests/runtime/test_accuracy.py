"""Hard problems with default settings, and results that do not depend on how a problem is posed."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import least_squares

from symadj import NoSolutionError, Observation, Problem, Table, Unknown

seeded = settings(max_examples=15, derandomize=True, deadline=None)


def fitting(equation, unknowns, **columns):
    return Problem(unknowns=unknowns, tables={"rows": Table(columns, observations={"y": {}}, equations=[equation])})


def polynomial(degree, x, y):
    return fitting(
        "y = " + " + ".join(f"b{i}*x^{i}" for i in range(degree + 1)),
        {f"b{i}": {} for i in range(degree + 1)},
        x=x,
        y=y,
    )


def exact_polynomial(degree, x, y):
    with mpmath.workdps(80):
        design = mpmath.matrix([[mpmath.mpf(each) ** i for i in range(degree + 1)] for each in x])
        cofactors = (design.T * design) ** -1
        values = cofactors * design.T * mpmath.matrix(list(y))
        return np.array(values.tolist(), float)[:, 0], np.array(cofactors.tolist(), float)


@pytest.mark.parametrize("copies", [(), (2,)])
def test_a_polynomial_whose_normal_equations_hold_no_digit(backend, copies):
    x = np.linspace(-9, -3, 80)
    y = np.sin(x) + np.random.default_rng(0).normal(0, 0.003, 80)
    fit = polynomial(10, x, y).compile(backend).adjust(rows={"x": x, "y": np.broadcast_to(y, (*copies, 80))})
    values, cofactors = exact_polynomial(10, x, y)
    np.testing.assert_allclose(
        np.transpose([fit.values[f"b{i}"] for i in range(11)]), np.broadcast_to(values, (*copies, 11)), rtol=1e-6
    )
    np.testing.assert_allclose(fit.cofactors, np.broadcast_to(cofactors, fit.cofactors.shape), rtol=1e-5)


@pytest.mark.parametrize("copies", [(), (2,)])
def test_huge_residuals_leave_the_unknowns_their_digits(backend, copies):
    x = np.arange(21.0)
    # Sixth differences are orthogonal to every quintic, so the solution is exactly 1.
    noise = np.convolve(np.random.default_rng(1).integers(-(10**6), 10**6, 15), [1, -6, 15, -20, 15, -6, 1])
    y = sum(x**i for i in range(6)) + noise
    fit = polynomial(5, x, y).compile(backend).adjust(rows={"x": x, "y": np.broadcast_to(y, (*copies, 21))})
    np.testing.assert_allclose([fit.values[f"b{i}"] for i in range(6)], 1, rtol=1e-8)


@pytest.mark.parametrize(
    ("equation", "truth", "start", "x"),
    [
        ("y = a*exp(b/(x + c))", (0.005, 6000, 340), (2, 4e5, 25e3), np.linspace(50, 125, 16)),
        ("y = a*(1 - exp(-b*x)) + c", (210, 0.55, 3), (1, 1, 0), np.array([1.0, 2, 3, 5, 7, 10])),
        ("y = a/(1 + exp(b - c*x))", (72, 2.6, 0.067), (100, 1, 0.1), np.linspace(9, 79, 9)),
    ],
)
def test_far_starts(equation, truth, start, x):
    def rows(y):
        return {"x": x, "y": y}

    evaluator = fitting(equation, dict(zip("abc", start, strict=True)), **rows(x)).compile("numpy")
    fit = evaluator.adjust(rows=rows(evaluator.residuals(truth, rows=rows(0 * x))))
    np.testing.assert_allclose([fit.values[name] for name in "abc"], truth, rtol=1e-8)


@pytest.mark.parametrize(
    ("equation", "unknowns", "message", "reason"),
    [
        ("y = a*b*x", {"a": 1, "b": 2}, "a and b are not determined", "undetermined"),
        ("y = a + b*x + c*(x - 2000)", {"a": {}, "b": {}, "c": {}}, r"only a - 2000\*c and b \+ c", "undetermined"),
        ("y = a*x", {"a": 1, "b": 1}, "b is not determined", "undetermined"),
        ("y = -exp(a)", {"a": 1}, "still moving: a", "not converging"),
        ("y = sqrt(a - x)", {"a": 2.5}, "row 3: .* is undefined at the start", "undefined"),
        ("y = a + 1/0", {"a": 1}, "undefined at the start", "undefined"),
    ],
)
def test_no_solution_is_never_a_number(equation, unknowns, message, reason):
    with pytest.raises(NoSolutionError, match=message) as caught:
        fitting(equation, unknowns, x=[1, 2, 3, 4], y=[2.1, 3.9, 6.2, 7.9]).adjust()
    assert caught.value.reason == reason


@pytest.mark.parametrize("noise", [1e-7, 1e-5, 1e-2])
def test_two_side_conditions_are_dependent_only_at_the_solution(noise):
    corners = np.array([0, 100 + 5j, 110 + 90j, -10 + 70j])
    triples = [(0, 1, 2), (1, 0, 3), (1, 3, 2), (2, 1, 0), (2, 0, 3), (3, 2, 1), (3, 1, 0), (0, 3, 2)]
    angles = [abs(np.angle((corners[j] - corners[i]) / (corners[k] - corners[i]))) for i, j, k in triples]
    observations = {f"a{i + 1}": each for i, each in enumerate(np.random.default_rng(2).normal(angles, noise))}
    needed = {
        "first": "a1 + a2 + a3 + a4 = pi",
        "second": "a3 + a4 + a5 + a6 = pi",
        "third": "a5 + a6 + a7 + a8 = pi",
        "centre": "sin(a1)*sin(a3)*sin(a5)*sin(a7) = sin(a2)*sin(a4)*sin(a6)*sin(a8)",
    }
    spare = {"corner": "sin(a4)*sin(a2)*sin(a6 + a7)/(sin(a2 + a3)*sin(a7)*sin(a5)) = 1"}
    expected, result = (
        Problem(observations=observations, equations=each).adjust() for each in (needed, needed | spare)
    )
    assert (result.redundancy, result.pvv) == (4, pytest.approx(expected.pvv, rel=1e-7))
    assert any("'corner' follows from" in each for each in result.warnings)


def test_an_observation_with_no_effect_in_one_row_leaves_a_constraint():
    table = Table(
        {"c": [1, 1, 0], "t": [1, 2, 0], "k": [0, 0, 5], "l": [7.1, 8.9, 3]},
        observations={"l": {}},
        equations=["c*l + k = a + b*t"],
    )
    result = Problem(unknowns={"a": {}, "b": {}}, tables={"rows": table}).adjust()
    assert (result.values["a"], result.values["b"]) == (pytest.approx(5), pytest.approx((2.1 + 2 * 3.9) / 5))
    assert (result.redundancy, result.residuals["l"][2]) == (1, pytest.approx(0, abs=1e-12))


def resection(seed, order=slice(None), origin=0j, length=("m", 1), angle=("rad", 1), weight=1):
    """The new point and its standard errors in metres, and the redundancy numbers in the rows' first order."""
    rng = np.random.default_rng(seed)
    known = rng.uniform(100, 900, 6) * np.exp(1j * (np.arange(6) + rng.uniform(0, 0.5, 6)))
    s, r = (
        np.abs(known) + rng.normal(0, 0.005, 6),
        (np.angle(known) - rng.uniform(0, 6) + rng.normal(0, 1e-5, 6)) % (2 * np.pi),
    )
    columns = {"X": (known + origin).real, "Y": (known + origin).imag, "s": s * length[1], "r": r * angle[1]}
    observations = {
        "s": Observation(unit=length[0], weight=weight / (0.005 * length[1]) ** 2),
        "r": Observation(unit=angle[0], weight=weight / (1e-5 * angle[1]) ** 2),
    }
    equations = ["s = hypot(X - x, Y - y)", "r = atan2(Y - y, X - x) - z"]
    unknowns = {
        name: Unknown((value + 2) * length[1], unit=length[0])
        for name, value in (("x", origin.real), ("y", origin.imag))
    }
    table = Table(
        {name: column[order] for name, column in columns.items()}, observations=observations, equations=equations
    )
    result = Problem(unknowns={**unknowns, "z": Unknown(unit=angle[0])}, tables={"sights": table}).adjust()
    place = np.array([result.values["x"], result.values["y"]]) / length[1] - [origin.real, origin.imag]
    sigmas = np.array([result.sigmas["x"], result.sigmas["y"]]) / length[1]
    return place, sigmas, result.redundancies["r"][np.argsort(np.arange(6)[order])]


@seeded
@given(
    seed=st.integers(0, 1000),
    change=st.fixed_dictionaries(
        {},
        optional={
            "order": st.permutations(range(6)).map(list),
            "origin": st.complex_numbers(max_magnitude=7e6),
            "length": st.sampled_from([("km", 1e-3), ("mm", 1e3)]),
            "angle": st.sampled_from([("gon", 200 / np.pi), ("arcsec", 648e3 / np.pi)]),
            "weight": st.sampled_from([1e-12, 3.7, 1e12]),
        },
    ),
)
def test_order_units_origin_and_a_common_weight_change_nothing(seed, change):
    (place, sigmas, redundancies), changed = resection(seed), resection(seed, **change)
    np.testing.assert_allclose(changed[0], place, atol=1e-8)
    np.testing.assert_allclose(changed[1], sigmas, rtol=1e-6)
    np.testing.assert_allclose(changed[2], redundancies, atol=1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_a_noisy_circle_from_a_poor_start_has_the_least_distances(seed):
    rng = np.random.default_rng(seed)
    rows = rng.choice([10, 500])
    x, y = 5 * np.array([np.cos(angle := rng.uniform(0, 4, rows)), np.sin(angle)]) + rng.normal(0, 0.3, (2, rows))
    start = rng.normal([0, 0, 5], 1)
    table = Table({"x": x, "y": y}, observations={"x": {}, "y": {}}, equations=["(x - a)^2 + (y - b)^2 = R^2"])
    result = Problem(unknowns=dict(zip("abR", start, strict=True)), tables={"points": table}).adjust()
    nearest = least_squares(lambda p: np.hypot(x - p[0], y - p[1]) - p[2], start, xtol=1e-14, ftol=1e-14)
    assert result.pvv == pytest.approx(2 * nearest.cost, rel=1e-10)


def test_a_start_on_a_crest_does_not_pass_for_the_minimum():
    table = Table({"l": [1, 1.1], "m": [0, 0]}, observations={"l": {}, "m": {}}, equations=["l = x^2", "m = x/10"])
    result = Problem(unknowns={"x": 0}, tables={"rows": table}).adjust()
    assert result.values["x"] ** 2 == pytest.approx(1.05 - 0.005)


def test_an_exact_fit_converges_where_large_terms_cancel():
    result = fitting("y = sqrt((6e6 + a)^2 + 1) - 6e6", {"a": 0}, y=[0.1]).adjust()
    assert result.values["a"] == pytest.approx(0.1 - 1 / 12e6, abs=3e-9)


def test_data_too_far_from_their_origin_get_the_remedy():
    with pytest.raises(NoSolutionError, match="reduce them to their centre"):
        polynomial(2, 1.7e9 + 60 * np.arange(8), np.arange(8) ** 2).adjust()


def test_a_full_turn_that_was_spread_over_the_corrections_is_pointed_out():
    table = Table({"r": [359.9, 0.1, 0.3]}, observations={"r": Observation(unit="deg")}, equations=["x = r"])
    result = Problem(unknowns={"x": Unknown(unit="deg")}, tables={"rows": table}).adjust()
    assert any("wrap()" in each for each in result.warnings)


def test_fully_correlated_errors_add_up_linearly(backend):
    observations = {name: Observation(1000, sigma=0.1) for name in "abc"}
    correlations = [("a", "b", 1), ("a", "c", -1), ("b", "c", -1)]
    problem = Problem(observations=observations, correlations=correlations, functions={"total": "a + b - c"})
    assert problem.adjust(backend=backend).sigmas["total"] == pytest.approx(0.3, rel=1e-9)


@pytest.mark.parametrize("huge", [1e4, 1e7, 1e10])
def test_an_observation_with_a_huge_sigma_takes_its_error_from_the_others(huge, backend):
    observations = {"x": Observation(sigma=huge), "y": Observation(sigma=0.03), "z": Observation(sigma=0.04)}
    rows = Table(columns=["x", "y", "z"], observations=observations, equations=["x + y + z = 180"])
    evaluator = Problem(tables={"rows": rows}, errors="a-priori").compile(backend)
    fit = evaluator.adjust(rows={"x": [[0.0], [3.0]], "y": [[60.0], [61.0]], "z": [[70.0], [71.0]]})
    assert fit.sigmas["x"] == pytest.approx(np.full((2, 1), 0.05), rel=1e-6)
