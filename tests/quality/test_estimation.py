"""Losses, counts, bounds and degrees of freedom against independent computations, and what the user is told."""

import json

import numpy as np
import pytest
import sympy
from scipy import optimize, stats

from symadj import InputError, NoSolutionError, Observation, Problem, Table, Unknown

X = np.linspace(0, 1, 25)


def curve(y, equation="y = a + b*x", unknowns=None, x=X, errors="a-posteriori", functions=None, **declared):
    table = Table({"x": x, "y": y}, observations={"y": Observation(**declared)}, equations=[equation])
    unknowns = unknowns or {"a": Unknown(), "b": Unknown()}
    return Problem(unknowns=unknowns, tables={"rows": table}, errors=errors, functions=functions)


def with_outliers(seed, truth=1 + 2 * X):
    y = truth + np.random.default_rng(seed).normal(0, 0.1, len(truth))
    y[[3, 17]] += [2, -30]
    return y


@pytest.mark.parametrize(("loss", "scale"), [("huber", 1.345), ("huber", 0.5), ("cauchy", 2.385)])
def test_a_loss_has_the_minimum_that_scipy_finds(loss, scale):
    y = with_outliers(1, 3 * np.exp(-2 * X))
    result = curve(y, "y = a*exp(-b*x)", {"a": 1, "b": 1}, sigma=0.1, loss=loss, loss_scale=scale).adjust()
    options = {"loss": loss, "f_scale": scale, "xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15}
    expected = optimize.least_squares(lambda p: (p[0] * np.exp(-p[1] * X) - y) / 0.1, [3, 2], **options).x
    assert [result.values["a"], result.values["b"]] == pytest.approx(expected, abs=1e-6)
    assert all(label in repr(result).split("Weighted down")[1].split("\n\n")[0] for label in ("y[4]", "y[18]"))


def test_relative_weights_go_by_hubers_second_proposal_whatever_their_unit():
    y = with_outliers(2)
    result, scaled = (curve(y * factor, loss="huber").adjust() for factor in (1, 1e4))
    v, normal = result.residuals["y"], stats.norm.expect(lambda u: min(u * u, 1.345**2))
    scale = optimize.brentq(lambda s: np.minimum((v / s) ** 2, 1.345**2).sum() - 23 * normal, 1e-3, 10)
    assert result.robust_weights["y"] == pytest.approx(np.minimum(1, 1.345 * scale / np.abs(v)), abs=1e-6)
    assert scaled.values["b"] == pytest.approx(1e4 * result.values["b"])


@pytest.mark.parametrize("declared", [{"sigma": 0.1}, {}])
def test_a_wild_reading_neither_moves_a_redescending_fit_nor_swells_m0(declared):
    y = 3 * np.exp(-2 * X) + np.random.default_rng(3).normal(0, 0.1, len(X))
    results = []
    for wild in (50, 9999e3):
        y[9] = wild
        results.append(curve(y, "y = a*exp(-b*x)", {"a": 1, "b": 1}, loss="tukey", **declared).adjust())
    assert results[1].values["b"] == pytest.approx(results[0].values["b"], abs=1e-6)
    assert results[1].m0 == pytest.approx(results[0].m0, rel=1e-3)
    assert (results[1].robust_weights["y"][9], results[1].redundancy) == (0, 23)
    assert results[1].residuals["y"][9] == pytest.approx(-9999e3, abs=5)


def test_an_exact_fit_with_one_outlier_is_found_exactly():
    y = 1 + 2 * X
    y[5] += 1
    result = curve(y, loss="huber").adjust()
    assert [result.values["a"], result.values["b"]] == pytest.approx([1, 2], abs=1e-9)


def test_a_sigma_that_is_far_too_small_is_told():
    result = curve(with_outliers(4), sigma=0.005, loss="huber").adjust()
    assert any("the stated sigma is too small" in each for each in result.warnings)


def test_counts_give_poissons_maximum_likelihood_or_name_the_count_that_has_no_weight():
    counts = np.random.default_rng(5).poisson(0.5 + 6 * X, (30, len(X))).astype(float)
    fit = curve(counts[0], sigma="sqrt(adjusted(y))").compile("numpy").adjust(rows={"x": X, "y": counts})
    assert 15 < fit.converged.sum() < 30
    for y, a, sigma, reason in zip(counts, fit.values["a"], fit.sigmas["a"], fit.reasons, strict=True):
        likelihood = lambda p, y=y: -stats.poisson.logpmf(y, p[0] + p[1] * X).sum()  # noqa: E731
        best = optimize.minimize(likelihood, [1, 5], bounds=[(1e-12, None), (0, None)], tol=1e-13).x[0]
        assert abs(a - best) < 1e-4 * sigma if best > 1e-6 else "adjusted value of 'y[1]'" in reason


def test_a_peak_with_no_background_may_have_tails_of_zero():
    x = np.linspace(-90, 90, 181)
    y = np.random.default_rng(6).poisson(40 * np.exp(-x * x / 8)) * 1.0
    peak = curve(y, "y = a*exp(-(x - c)^2/(2*s^2))", {"a": 30, "c": 0.5, "s": 3}, x, sigma="sqrt(adjusted(y))").adjust()
    assert peak.values["c"] == pytest.approx(y @ x / y.sum(), abs=1e-7)


def test_adjusted_is_a_sympy_function_too():
    y, counts = sympy.Symbol("y"), np.arange(25.0) + 3
    by_text, by_sympy = (
        curve(counts[::-1] ** 1.1, sigma=each).adjust()
        for each in ("sqrt(adjusted(y))", sympy.sqrt(sympy.Function("adjusted")(y)))
    )
    assert by_sympy.values["b"] == pytest.approx(by_text.values["b"])


@pytest.mark.parametrize("count", [6, 20])
def test_bounds_are_those_of_scipys_bounded_least_squares(count):
    random = np.random.default_rng(count)
    design, y = random.normal(size=(40, count)), random.normal(size=(12, 40))
    columns = {f"e{j}": design[:, j] for j in range(count)}
    equation = "y = " + " + ".join(f"c{j}*e{j}" for j in range(count))
    table = Table({**columns, "y": y[0]}, observations={"y": Observation()}, equations=[equation])
    problem = Problem(unknowns={f"c{j}": Unknown(min=0, max=0.2) for j in range(count)}, tables={"rows": table})
    fit, result = problem.compile("numpy").adjust(rows={**columns, "y": y}), problem.adjust()
    expected = np.array([optimize.lsq_linear(design, each, (0, 0.2), "bvls").x for each in y])
    binds = (expected < 1e-12) | (expected > 0.2 - 1e-12)
    assert pytest.approx(expected, abs=1e-10) == np.array([fit.values[name] for name in fit.unknowns]).T
    assert np.array_equal(np.array([fit.sigmas[name] for name in fit.unknowns]).T == 0, binds)
    assert np.array_equal(fit.redundancy, 40 - count + binds.sum(1))
    assert result.cofactors == pytest.approx(fit.cofactors[0], abs=1e-12)
    assert sum("bound" in each for each in result.warnings) == binds[0].sum()


def test_a_bound_keeps_the_descent_inside_the_domain():
    y = np.sqrt(X + 0.02) - 0.3 * (X == 0)
    result = curve(y, "y = b*sqrt(x + a)", {"a": Unknown(1, min=1e-6), "b": Unknown(3)}).adjust()
    options = {"bounds": ([1e-6, -np.inf], np.inf), "xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15}
    expected = optimize.least_squares(lambda p: p[1] * np.sqrt(X + p[0]) - y, [1, 3], **options).x
    assert [result.values["a"], result.values["b"]] == pytest.approx(expected, abs=1e-8)


def shares(measured, **bounds):
    return Problem(
        observations={f"l{j}": Observation(each, sigma=0.1) for j, each in enumerate(measured)},
        unknowns={f"f{j}": Unknown(**bounds) for j in range(len(measured))},
        equations=[*(f"l{j} = f{j}" for j in range(len(measured))), " + ".join(f"f{j}" for j in range(3)) + " = 1"],
    )


@pytest.mark.parametrize(
    ("measured", "expected"),
    [([-0.2, 0.5, 0.7], [0, 0.4, 0.6]), ([-0.2, -0.1, 1.4], [0, 0, 1]), ([2, 2, 2], [1 / 3] * 3)],
)
def test_shares_that_add_up_to_one_stay_within_their_bounds(measured, expected):
    problem = shares(measured, min=0, max=1)
    for found in (problem.adjust(), problem.compile("numpy").adjust()):
        assert [found.values[f"f{j}"] for j in range(3)] == pytest.approx(expected, abs=1e-12)
        assert found.redundancy == 1 + expected.count(0)
        assert np.isfinite(list(found.sigmas.values())).all()


def test_bounds_that_a_constraint_cannot_meet_are_a_contradiction():
    with pytest.raises(NoSolutionError, match=r"f0.* at a bound"):
        shares([0.1, 0.2, 0.1], max=0.3).adjust()


def test_a_column_is_one_source_of_degrees_of_freedom():
    readings = Table(
        {"y": [1.0, 1.2, 0.9, 1.1]}, observations={"y": Observation(sigma=0.2, dof=3)}, equations=["y = a"]
    )
    result = Problem(
        observations={
            "offset": Observation(0, limit=0.3, distribution="triangular", dof=8),
            "gain": Observation(1, sigma=0.05),
        },
        unknowns={"a": Unknown()},
        tables={"readings": readings},
        functions={"total": "a + offset", "exact": "2*gain"},
        errors="a-priori",
        probability=0.95,
    ).adjust()
    mean, offset = 0.2**2 / 4, 0.3**2 / 6
    dof = (mean + offset) ** 2 / (mean**2 / 3 + offset**2 / 8)
    functions = json.loads(json.dumps(result.to_dict()["functions"]))
    assert (result.dofs["a"], functions["total"]["dof"], functions["exact"]["dof"]) == (
        pytest.approx(3),
        pytest.approx(dof),
        None,
    )
    half = stats.t.ppf(0.975, dof) * np.sqrt(mean + offset)
    assert (functions["total"]["interval"], result.interval("total").half_width) == pytest.approx((half, half))
    assert f"Effective degrees of freedom {dof:.1f}, and coverage factor {stats.t.ppf(0.975, dof):.3f}" in repr(result)


@pytest.mark.parametrize(
    ("distribution", "law"),
    [("uniform", stats.uniform(-1, 2)), ("triangular", stats.triang(0.5, -1, 2)), ("arcsine", stats.arcsine(-1, 2))],
)
def test_monte_carlo_draws_from_the_distribution_of_a_limit(distribution, law):
    observed = {"l": Observation(0, limit=1, distribution=distribution)}
    result = Problem(observations=observed, functions={"f": "l"}, probability=0.6).adjust()
    run = result.monte_carlo(40_000)
    assert result.sigmas["f"] == pytest.approx(law.std())
    assert (run.lows["f"], run.highs["f"], run.sigmas["f"]) == pytest.approx(
        (*law.ppf([0.2, 0.8]), law.std()), abs=0.015
    )


@pytest.mark.parametrize("loss", [None, "huber", "cauchy", "tukey"])
@pytest.mark.parametrize("declared", [{"sigma": 0.1}, {}], ids=["stated", "relative"])
def test_intervals_and_bands_cover_as_often_as_they_say(loss, declared):
    """The evaluator's function at x = 0.3 stands for the prediction there, which the first problem shows it to be."""
    random, trials, x = np.random.default_rng(7), 20_000, np.linspace(0, 1, 30)
    y = 1 + 2 * x + random.normal(0, 0.1, (trials, len(x)))
    problem = curve(y[0], x=x, functions={"f": "a + 0.3*b"}, loss=loss, **declared)
    fit, factor = problem.compile("numpy").adjust(rows={"x": x, "y": y}), stats.t.ppf(0.975, len(x) - 2)
    errors = fit.m0 * declared.get("sigma", 1)
    band, new = factor * fit.sigmas["f"], factor * np.hypot(fit.sigmas["f"], errors)
    first = problem.adjust().predict("y", {"x": [0.3]})
    assert [*(first.high - first.value), *(first.new_high - first.value)] == pytest.approx([band[0], new[0]], rel=1e-4)
    misses = [fit.values["b"] - 2, fit.values["f"] - 1.6, fit.values["f"] - random.normal(1.6, 0.1, trials)]
    for miss, reach in zip(misses, [factor * fit.sigmas["b"], band, new], strict=True):
        assert 0.94 < np.mean(np.abs(miss) < reach) < 0.96
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(0.1, rel=0.04)


def test_intervals_by_effective_degrees_of_freedom_cover_as_often_as_they_say():
    random, trials = np.random.default_rng(8), 20_000
    observations = {"p": Observation(sigma="sp", dof=5), "q": Observation(sigma="sq", dof=9)}
    problem = Problem(constants={"sp": 1, "sq": 1}, observations=observations, functions={"f": "p + 2*q"})
    sigmas = {name: np.sqrt(random.chisquare(dof, trials) / dof) for name, dof in (("sp", 5), ("sq", 9))}
    fit = problem.compile("numpy").adjust(p=random.normal(size=trials), q=random.normal(size=trials), **sigmas)
    assert 0.94 < np.mean(np.abs(fit.values["f"]) < stats.t.ppf(0.975, fit.dofs["f"]) * fit.sigmas["f"]) < 0.96


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"unknowns": {"a": Unknown(5, max=2), "b": Unknown()}}, "unknown 'a'.*outside its bound max = 2"),
        ({"unknowns": {"a": Unknown(min=3, max=2), "b": Unknown()}}, "unknown 'a'.*min = 3 is above max = 2"),
        ({"loss": "hubert"}, "observation 'y'.*Did you mean 'huber'"),
        ({"loss": "tukey", "loss_scale": 0}, "loss_scale = 0 must be a positive"),
        ({"loss_scale": 2}, "belongs to a 'loss'"),
        ({"weight": 2, "dof": 4}, "'dof' belongs to a 'sigma' or a 'limit'"),
        ({"sigma": 1, "distribution": "arcsine"}, "belongs to a 'limit'"),
        ({"covariance": np.eye(len(X)), "loss": "huber"}, "uncorrelated"),
        ({"sigma": "adjusted(x)"}, r"'adjusted\(x\)' needs an observation alone"),
        ({"equation": "adjusted(y) = a + b*x"}, "belongs in a sigma or a weight"),
        ({"sigma": "adjusted(y) - 2"}, r"adjusted value of 'y\[\d+\]'.*not positive"),
    ],
)
def test_a_fault_is_named(changes, words):
    with pytest.raises(InputError, match=words):
        curve(1 + 2 * X + 0.01 * np.sin(40 * X), **changes).adjust()


def test_a_start_that_is_given_in_a_call_is_held_to_the_bounds():
    evaluator = curve(X, unknowns={"a": Unknown(min=0), "b": Unknown()}).compile("numpy")
    fit = evaluator.adjust(rows={"x": X, "y": X + 1}, a=np.array([1, -1]))
    assert list(fit.converged) == [True, False]
    assert "-1 of 'a' is outside its bound min = 0" in fit.reasons[1]
