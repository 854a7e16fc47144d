"""What production needs of an evaluator: batches, failures that stay apart, threads, pickling and the pieces."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import least_squares
from support.engine_reference import correlated_circle, curve, levelling_by_keys

from symadj import InputError, NoSolutionError, Observation, Problem, Table, Unknown

ANCHORS = np.array([[0.0, 0], [100, 0], [100, 100], [0, 100], [50, -30]])
RANGES = Problem(
    unknowns={"x": 40, "y": 60},
    tables={
        "ranges": Table(
            columns=list("XYrs"), observations={"r": Observation(sigma="s")}, equations=["r = hypot(x - X, y - Y)"]
        )
    },
)


def ranges(*shape):
    rng = np.random.default_rng(0)
    r = np.linalg.norm(rng.uniform(20, 80, (*shape, 1, 2)) - ANCHORS, axis=-1) + rng.normal(0, 0.02, (*shape, 5))
    return {"X": ANCHORS[:, 0], "Y": ANCHORS[:, 1], "r": r, "s": 0.02}


def test_leading_axes_broadcast(backend):
    evaluator, table = RANGES.compile(backend), ranges(3, 4)
    fit = evaluator.adjust(ranges=table, x=np.linspace(30, 60, 4))
    assert (fit.values["x"].shape, fit.residuals["r"].shape, fit.cofactors.shape) == ((3, 4), (3, 4, 5), (3, 4, 2, 2))
    one = evaluator.adjust(ranges={**table, "r": table["r"][2, 1]})
    assert one.converged is True
    assert fit.values["y"][2, 1] == pytest.approx(one.values["y"], abs=1e-6)
    np.testing.assert_allclose(fit.cofactors[2, 1], one.cofactors, rtol=1e-5)
    assert fit.cofactor("x", "y")[2, 1] == pytest.approx(one.cofactors[0, 1], rel=1e-5)


def test_an_empty_batch(backend):
    fit = RANGES.compile(backend).adjust(ranges=ranges(0))
    assert (fit.values["x"].shape, fit.sigmas["x"].shape, fit.residuals["r"].shape) == ((0,), (0,), (0, 5))


def test_a_failure_is_flagged_and_spoils_no_other(backend):
    evaluator = RANGES.compile(backend)
    clean = {name: np.broadcast_to(column, (40, 5)).copy() for name, column in ranges(40).items()}
    table = {name: column.copy() for name, column in clean.items()}
    table["r"][1, 1:] = np.nan
    table["s"][2, 3] = -1
    table["X"][3, 0] = np.nan
    table["X"][4], table["Y"][4] = 0, 0
    table["X"][5, 0] = 1e300
    table["r"][6, 2] = np.inf
    table["r"][7] = np.nan
    fit, expected = evaluator.adjust(ranges=table), evaluator.adjust(ranges=clean)
    reasons = ["undetermined", "bad input", "bad input", "undetermined", "undefined", "bad input", "undetermined"]
    assert [each.partition(":")[0] for each in fit.reasons[1:8]] == reasons
    assert fit.converged.tolist() == [True] + [False] * 7 + [True] * 32
    for part in (fit.values["x"], fit.sigmas["x"], fit.m0, fit.residuals["r"], fit.cofactors):
        assert np.isnan(part[1:8]).all()
    np.testing.assert_array_equal(fit.values["x"][fit.converged], expected.values["x"][fit.converged])


def test_one_problem_that_fails_raises():
    with pytest.raises(NoSolutionError, match="x and y are not determined") as caught:
        RANGES.compile().adjust(ranges={"X": [0, 0], "Y": [0, 0], "r": [50, 50.1], "s": 1})
    assert pickle.loads(pickle.dumps(caught.value)).reason == "undetermined"


@pytest.mark.parametrize("make", [curve, correlated_circle, levelling_by_keys])
def test_nan_is_a_row_that_is_not_there(make, backend):
    case = make(np.random.default_rng(1))
    evaluator, rows, name = case.problem.compile(backend), case.inputs["rows"], next(iter(case.measured))
    padded = np.stack([rows[name], np.append(rows[name][:-1], np.nan)])
    fit = evaluator.adjust(rows={**rows, name: padded})
    short = evaluator.adjust(rows={column: values[:-1] for column, values in rows.items()})
    assert fit.redundancy.tolist() == [short.redundancy + 1, short.redundancy]
    for unknown in case.start:
        np.testing.assert_allclose(fit.values[unknown][1], short.values[unknown], rtol=1e-6)
        np.testing.assert_allclose(fit.sigmas[unknown][1], short.sigmas[unknown], rtol=1e-5)
    np.testing.assert_allclose(fit.residuals[name][1], np.append(short.residuals[name], np.nan), atol=1e-7)


def long_circle(rows):
    rng = np.random.default_rng(2)
    angle = rng.uniform(0, 4, rows)
    x, y = 1 + 5 * np.cos(angle) + rng.normal(0, 0.02, rows), 2 + 5 * np.sin(angle) + rng.normal(0, 0.04, rows)
    x[::1001] = np.nan
    return correlated_circle(rng).problem, {"rows": {"x": x, "y": y}}


@pytest.mark.parametrize("workload", [lambda: (RANGES, {"ranges": ranges(60_001)}), lambda: long_circle(300_003)])
def test_results_do_not_depend_on_the_number_of_threads(workload, backend):
    problem, inputs = workload()
    one, three = (problem.compile(backend, threads=threads).adjust(**inputs) for threads in (1, 3))
    np.testing.assert_array_equal(one.cofactors, three.cofactors)
    np.testing.assert_array_equal(one.pvv, three.pvv)


def test_a_long_fit_that_starts_on_a_sample_ends_where_the_careful_path_does(backend):
    problem, inputs = long_circle(50_000)
    fast, careful = problem.compile(backend).adjust(**inputs), problem.adjust(inputs, backend="numpy")
    assert (fast.redundancy, fast.pvv) == (careful.redundancy, pytest.approx(careful.pvv, rel=1e-7))
    for name in "abR":
        assert fast.values[name] == pytest.approx(careful.values[name], abs=2e-4 * careful.sigmas[name])
        assert fast.sigmas[name] == pytest.approx(careful.sigmas[name], rel=1e-5)
    np.testing.assert_allclose(fast.residuals["y"], careful.residuals["y"], atol=1e-7)
    np.testing.assert_allclose(fast.redundancies["y"], careful.redundancies["y"], atol=1e-6)


def test_pickled_and_shared_between_threads(backend):
    evaluator = pickle.loads(pickle.dumps(RANGES.compile(backend)))
    tables = [ranges(100 + i) for i in range(8)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda table: evaluator.adjust(ranges=table).values["x"], tables))
    for table, values in zip(tables, together, strict=True):
        np.testing.assert_array_equal(values, RANGES.compile(backend).adjust(ranges=table).values["x"])


def test_any_memory_layout_and_type(backend):
    evaluator, table = RANGES.compile(backend), ranges(20)
    table["r"] = table["r"].astype(np.float32).astype(float)
    expected = evaluator.adjust(ranges=table).values["x"]
    unaligned = np.zeros(20 * 5, [("pad", "u1"), ("r", "f8")])["r"].reshape(20, 5)
    unaligned[...] = table["r"]
    for r in (np.asfortranarray(table["r"]), table["r"][::-1].copy()[::-1], table["r"].astype(">f4"), unaligned):
        np.testing.assert_array_equal(
            evaluator.adjust(ranges={**table, "r": r, "X": table["X"].astype(int)}).values["x"], expected
        )


def test_changed_inputs_do_not_pass_for_results():
    evaluator, small, large = RANGES.compile("numpy"), ranges(20), ranges(5000)
    expected = evaluator.adjust(ranges=small).residuals["r"]
    fits = [evaluator.adjust(ranges=table) for table in (small, large)]
    for table in (small, large):
        table["r"][3, 0] += 0.5
    np.testing.assert_array_equal(fits[0].residuals["r"], expected)
    with pytest.raises(InputError, match="changed since"):
        fits[1].residuals["r"]


@pytest.mark.parametrize("make", [curve, correlated_circle])
def test_the_pieces_serve_scipy(make, backend):
    case = make(np.random.default_rng(3))
    evaluator = case.problem.compile(backend)
    fit = evaluator.adjust(**case.inputs)
    found = least_squares(
        evaluator.residuals, list(case.start.values()), evaluator.jacobian, kwargs=case.inputs, xtol=1e-14, ftol=1e-14
    )
    np.testing.assert_allclose(found.x, [fit.values[name] for name in fit.unknowns], rtol=1e-8)
    halves = [
        {name: column[part] for name, column in case.inputs["rows"].items()} for part in (slice(4), slice(4, None))
    ]
    normal, right, pll = map(
        sum, zip(*(evaluator.normal_equations(found.x, rows=each) for each in halves), strict=True)
    )
    np.testing.assert_allclose(np.linalg.inv(normal), fit.cofactors, rtol=1e-6)
    np.testing.assert_allclose(np.linalg.solve(normal, right), 0, atol=1e-8)
    assert pll == pytest.approx(fit.pvv)


def test_directions_across_north_in_a_batch(backend):
    table = Table(
        columns=list("XYr"),
        observations={"r": Observation(unit="gon", error_unit="cc")},
        equations=["r = atan2(Y - y, X - x) - z"],
    )
    problem = Problem(unknowns={"x": 41, "y": 59, "z": Unknown(unit="gon", nuisance=True)}, tables={"sights": table})
    zeros = np.linspace(1, 399, 50)
    r = (np.arctan2(ANCHORS[:, 1] - 60, ANCHORS[:, 0] - 40) * 200 / np.pi - zeros[:, None]) % 400
    fit = problem.compile(backend).adjust(sights={"X": ANCHORS[:, 0], "Y": ANCHORS[:, 1], "r": r})
    np.testing.assert_allclose(fit.values["z"], zeros, atol=1e-9)
    np.testing.assert_allclose(fit.values["x"], 40, atol=1e-9)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"range": {}}, "Did you mean 'ranges'"),
        ({}, "table 'ranges' has no data"),
        ({"ranges": {"X": [1], "Y": [1], "R": [1], "s": [1]}}, "column 'r': it is missing. Did you mean 'R'"),
        ({"ranges": {**ranges(), "X": [1, 2]}}, "differ in length"),
        ({"ranges": {**ranges(), "X": [1]}}, "differ in length"),
        ({"ranges": ranges(3), "x": [1, 2]}, "do not broadcast"),
        ({"ranges": {**ranges(), "s": ["1", "1", "l", "1", "1"]}}, "row 3: 'l' is not a number"),
        ({"ranges": ranges(), "x": np.nan}, "needs an approximate value"),
    ],
)
def test_bad_inputs(inputs, message):
    with pytest.raises(InputError, match=message):
        RANGES.compile().adjust(**inputs)


@pytest.mark.parametrize("rows", [9, 30, 70])
def test_a_design_that_the_batch_shares(rows, backend):
    random, t = np.random.default_rng(rows), np.linspace(0, 1, rows)
    y, s = random.normal(size=(40, rows)), random.uniform(1, 2, rows)
    y[7, 3] = np.nan
    equation = "y = a + b*t + c*sin(6*t) + d*cos(6*t)"
    table = Table(columns=["t", "y", "s"], observations={"y": Observation(sigma="s")}, equations=[equation])
    evaluator = Problem(unknowns=dict.fromkeys("abcd", Unknown()), tables={"rows": table}).compile(backend)
    fit = evaluator.adjust(rows={"t": t, "y": y, "s": s})
    design = np.column_stack([t**0, t, np.sin(6 * t), np.cos(6 * t)]) / s[:, None]
    for problem, readings in enumerate(y / s):
        expected = np.linalg.lstsq(design[readings == readings], readings[readings == readings], rcond=None)[0]
        assert [fit.values[name][problem] for name in "abcd"] == pytest.approx(expected, abs=1e-10)
