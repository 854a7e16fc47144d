"""The tests and the blunder search, held to what adjusting again with changed data gives."""

import numpy as np
import pytest
from quality.test_quality_problems import (
    KINDS,
    VECTOR_COVARIANCE,
    circle,
    circle_data,
    loop_data,
    loops,
    network,
    network_data,
    shifted,
    vector_data,
    vectors,
)
from quality.test_quality_rates import line
from scipy import stats

from symadj import Problem


def test_the_blunder_at_a_lever_point_is_not_the_largest_residual():
    result = line([0, 0, 0, 0, 20], [0, 1, 2, 3, 10], sigma=1).adjust()
    assert np.abs(result.residuals["y"]).argmax() != 4
    assert result.suspect == "y[5]" and result.normalized["y"][4] == pytest.approx(-5.04754, abs=1e-5)
    assert result.to_dict()["tests"]["global"]["passed"] is False


@pytest.mark.parametrize("kind", KINDS)
def test_a_detectable_blunder_adds_its_noncentrality_to_pvv(kind):
    make, simulate, _, column, unit, _ = KINDS[kind]
    data = simulate(np.random.default_rng(1))
    result = make(data).adjust()
    size = result.detectable[column][3] * unit
    added = sum(make(shifted(data, column, 3, each)).adjust().pvv for each in (size, -size)) / 2 - result.pvv
    critical = result.to_dict()["tests"]["search"]["worst"]["critical"]
    assert stats.ncx2.sf(critical**2, 3 if kind == "vectors" else 1, added) == pytest.approx(0.8, abs=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_a_blunder_is_found_and_has_no_effect_once_removed(kind):
    make, simulate, _, column, unit, function = KINDS[kind]
    data = simulate(np.random.default_rng(1))
    size = 4 * make(data).adjust().detectable[column][3]
    spoilt, worse = (make(shifted(data, column, 3, each * unit)).adjust() for each in (size, -2 * size))
    (found,) = spoilt.blunders()
    assert f"{column}[4]" in (found.label, *found.rivals)
    cleaned, other = spoilt.without_blunders(), worse.without_blunders()
    assert cleaned.suspect is None and cleaned.model == spoilt.model
    assert cleaned.redundancy == spoilt.redundancy - found.degrees
    assert cleaned.pvv == pytest.approx(spoilt.pvv - found.statistic**2, rel=0.01)
    assert cleaned.values[function] == pytest.approx(other.values[function], abs=1e-7)
    assert np.isnan(cleaned.residuals[column][3]) and f"{column}[4]" not in cleaned.to_dict()["observations"]


def test_gross_blunders_go_one_at_a_time_and_removal_equals_empty_cells():
    data = network_data(np.random.default_rng(1))
    result = network(shifted(shifted(data, "s", 6, 10), "r", 11, 0.02)).adjust()
    found = result.blunders()
    assert [each.label for each in found] == ["s[7]", "r[12]"]
    assert [each.sizes[0] for each in found] == [pytest.approx(10_000, abs=10), pytest.approx(200, abs=40)]
    assert result.redundancy == 29
    cleaned, gappy = (
        result.without_blunders(),
        network(shifted(shifted(data, "s", 6, np.nan), "r", 11, np.nan)).adjust(),
    )
    for name in ("x", "y", "r", "s", "diagonal"):
        np.testing.assert_allclose(cleaned.values[name], gappy.values[name], rtol=0, atol=1e-8)
        np.testing.assert_allclose(cleaned.sigmas[name], gappy.sigmas[name], rtol=1e-6)
    assert cleaned.to_dict()["precision"] == pytest.approx(gappy.to_dict()["precision"])


def test_removal_under_conditions_joins_the_loops():
    cleaned = loops(shifted(loop_data(np.random.default_rng(1)), "h", 3, 0.1)).adjust().without_blunders()
    assert cleaned.redundancy == 2


def test_a_vector_is_tested_as_a_whole():
    data = vector_data(np.random.default_rng(1))
    # Against the correlation: small for each component, and large for the vector.
    result = vectors(shifted(shifted(data, "dx", 2, 0.005), "dy", 2, -0.006)).adjust()
    assert result.blunders()[0].labels == ("dx[3]", "dy[3]", "dz[3]")


def test_independent_blocks_of_a_covariance_matrix_are_vectors():
    data = {"k": np.tile([1, 2, 3], 4), "d": np.r_[0, 1, 0, 1, 0, 2, 20, 0, 0, -1, 1, 0.0]}
    observations = {"d": {"covariance": np.kron(np.eye(4), VECTOR_COVARIANCE)}}
    table = {"data": data, "observations": observations, "equations": ["d = p[k]"]}
    result = Problem(unknowns={"p": {"indexed": True}}, tables={"rows": table}).adjust()
    assert result.suspect == "d[7]" and result.blunders()[0].labels == ("d[7]", "d[8]", "d[9]")


def test_what_cannot_be_told_apart_is_named_and_not_removed():
    angles = {name: {"value": value, "sigma": 1} for name, value in zip("abc", (60, 70, 70), strict=True)}
    result = Problem(observations=angles, equations=["a + b + c = 180"]).adjust()
    (found,) = result.blunders()
    assert {found.label, *found.rivals} == {"a", "b", "c"}
    kept = result.without_blunders()
    assert kept.pvv == result.pvv and "not removed" in kept.warnings[-1]


def test_both_coordinates_of_a_point_go_together():
    cleaned = circle(shifted(circle_data(np.random.default_rng(1)), "u", 5, 0.1)).adjust().without_blunders()
    assert sorted(cleaned.to_dict()["blunders"]["removed"]) == ["u[6]", "v[6]"]


def test_equal_blunders_are_not_rivals():
    result = line([9, 0, 0, 0, 0, 0, 0, 0, 0, 9], np.arange(10)).adjust()
    assert {(each.label, each.rivals) for each in result.blunders()} == {("y[1]", ()), ("y[10]", ())}


def test_relative_weights_raise_no_false_alarm():
    y = np.random.default_rng(1).normal(0, 500, 7)
    result = line(y, sigma=None).adjust()
    assert result.suspect is None and "FAILED" not in repr(result)
    assert "relative weights" in result.to_dict()["tests"]["global"]["note"]
    assert line(shifted({"y": y}, "y", 2, 20_000)["y"], sigma=None).adjust().suspect == "y[3]"
    assert line(0.1 * np.arange(7), np.arange(7), sigma=None).adjust().suspect is None


def test_nothing_is_tested_without_redundancy():
    result = line([1, 2], [0, 1]).adjust()
    found = result.to_dict()
    assert found["tests"]["global"]["passed"] is None and found["tests"]["suspect"] is None
    assert found["observations"]["y[1]"]["normalized"] is None and found["precision"]["h"] is None
    assert repr(result).count("not applicable") == 2


def test_an_unchecked_observation_has_no_test():
    table = {
        "data": {"k": [1, 1, 1, 2], "d": [1, 2, 3, 90]},
        "observations": {"d": {"sigma": 1}},
        "equations": ["d = p[k]"],
    }
    result = Problem(unknowns={"p": {"indexed": True}}, tables={"rows": table}).adjust()
    assert np.isnan([result.normalized["d"][3], result.detectable["d"][3]]).all()
    assert result.to_dict()["tests"]["search"]["count"] == 3


def test_misclosures_of_sums_and_running_sums():
    table = {
        "data": {"h": [1, 2, 3.01], "H": [1, 3, 6]},
        "observations": {"h": {"unit": "m", "error_unit": "mm", "sigma": 2}},
    }
    whole = Problem(tables={"line": table}, equations={"w": "sum(h) = 6"}).adjust().to_dict()["misclosures"]
    assert whole["w"] == {"value": pytest.approx(10), "tolerance": pytest.approx(1.959964 * 12**0.5), "unit": "mm"}
    running = Problem(tables={"line": table | {"equations": ["cumsum(h) = H"]}}).adjust().to_dict()["misclosures"]
    assert [each["tolerance"] for each in running.values()] == pytest.approx(1.959964 * np.sqrt([4, 8, 12]))
