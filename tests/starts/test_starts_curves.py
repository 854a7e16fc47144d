"""Single unknowns with no starts, or with bad ones, end at the minimum that SciPy finds from the truth."""

import csv
import io

import numpy as np
import pytest
from scipy.optimize import least_squares

from symadj import Problem, Table
from symadj.cli import main
from symadj.starts import best

# The text, the same in NumPy, and the truth for x from 0 to 1.
CURVES = {
    "decay": ("a*exp(-b*x) + c", lambda x, a, b, c: a * np.exp(-b * x) + c, (2, 5, -1)),
    "two decays": (
        "a*exp(-b*x) + c*exp(-d*x)",
        lambda x, a, b, c, d: a * np.exp(-b * x) + c * np.exp(-d * x),
        (1, 2, 2, 20),
    ),
    "dip": (
        "a*exp(-((x - b)/c)^2) + d",
        lambda x, a, b, c, d: a * np.exp(-(((x - b) / c) ** 2)) + d,
        (-1, 0.7, 0.04, 3),
    ),
    "sine": ("a*sin(b*x + c) + d", lambda x, a, b, c, d: a * np.sin(b * x + c) + d, (1, 83, 2, 5)),
    "logistic": ("a/(1 + exp(-b*(x - c)))", lambda x, a, b, c: a / (1 + np.exp(-b * (x - c))), (2, 25, 0.4)),
    "saturation": ("a*x/(b + x)", lambda x, a, b: a * x / (b + x), (3, 0.1)),
}


def simulated(kind, scale=1.0, count=100, noise=0.02):
    """The table, and the least [pvv] with its values for a scale of 1."""
    text, model, truth = CURVES[kind]
    x = np.linspace(0, 1, count)
    y = np.random.default_rng(0).normal(model(x, *truth), noise)
    found = least_squares(lambda p: model(x, *p) - y, truth, "3-point", xtol=1e-14, ftol=1e-14, gtol=1e-14)
    rows = Table({"x": x * scale, "y": y}, observations={"y": {}}, equations=[f"y = {text}"])
    return {"rows": rows}, 2 * found.cost, dict(zip("abcd", found.x, strict=False))


@pytest.mark.parametrize("scale", [1e-4, 3e5])
@pytest.mark.parametrize("kind", CURVES)
def test_a_curve_needs_no_start_at_any_scale(kind, scale):
    tables, pvv, values = simulated(kind, scale)
    result = Problem(unknowns={name: {} for name in values}, tables=tables).adjust()
    assert result.to_dict()["pvv"] == pytest.approx(pvv, rel=1e-8)
    assert not any("ambiguous" in each for each in result.warnings)


def test_the_lowest_alias_is_taken_and_a_wrong_frequency_is_replaced():
    tables, _, values = simulated("sine")
    result = Problem(unknowns={"a": 1, "b": 30, "c": 0, "d": 5}, tables=tables).adjust()
    assert result.values["b"] == pytest.approx(values["b"], rel=1e-8)
    assert "wrong minimum" in result.warnings[0]


def test_a_given_value_decides_between_equal_fits():
    tables, _, values = simulated("dip")
    result = Problem(unknowns={"a": {}, "b": {}, "c": -0.1, "d": {}}, tables=tables).adjust()
    assert result.values["c"] == pytest.approx(-values["c"], rel=1e-6)
    assert result.warnings[0] == "Approximate values were computed for a, b and d."


def test_residuals_of_mere_noise_start_no_search(monkeypatch):
    tables, pvv, values = simulated("decay", noise=0.08)
    monkeypatch.delattr(best, "candidates")
    assert Problem(unknowns=values, tables=tables).adjust().to_dict()["pvv"] == pytest.approx(pvv)


@pytest.mark.parametrize("in_a_table", [False, True])
@pytest.mark.parametrize("second", [(100, 0), (90, 35), (-20, 130)])
def test_two_ranges_are_ambiguous_and_three_are_not(in_a_table, second):
    for anchors in np.array([(0, 0), second], float), np.array([(0, 0), second, (-40, -70)], float):
        ranges = np.linalg.norm(anchors - [40, 55], axis=1)
        if in_a_table:
            columns = {"X": anchors[:, 0], "Y": anchors[:, 1], "r": ranges}
            equations = ["r = hypot(x - X, y - Y)"]
            keys = {"tables": {"ranges": Table(columns, observations={"r": {"sigma": 0.01}}, equations=equations)}}
        else:
            keys = {
                "observations": {f"r{i}": {"value": each, "sigma": 0.01} for i, each in enumerate(ranges)},
                "equations": [f"r{i} = hypot(x - {X}, y - {Y})" for i, (X, Y) in enumerate(anchors)],
            }
        result = Problem(unknowns={"x": {}, "y": {}}, **keys).adjust()
        assert np.linalg.norm(anchors - [result.values["x"], result.values["y"]], axis=1) == pytest.approx(ranges)
        assert any("ambiguous" in each for each in result.warnings) == (len(anchors) == 2)


def test_each_group_gets_its_own_start_and_an_ambiguous_one_no_number(tmp_path, capsys):
    anchors, places = np.array([(0, 0), (100, 10), (30, 90)]), {"near": (40, 30), "far": (-300, 200), "two": (60, 50)}
    rows = [f"{tag},{X},{Y},{np.hypot(x - X, y - Y):.9f}" for tag, (x, y) in places.items() for X, Y in anchors][:-1]
    (tmp_path / "ranges.csv").write_text("\n".join(["tag,X,Y,r", *rows]))
    (tmp_path / "tags.toml").write_text(
        'unknowns = { x = {}, y = {} }\n[tables.ranges]\nfile = "ranges.csv"\n'
        'observations.r = { sigma = 0.01 }\nequations = ["r = hypot(x - X, y - Y)"]'
    )
    main(["adjust", str(tmp_path / "tags.toml"), "--by", "tag"])
    *solved, ambiguous = csv.DictReader(io.StringIO(capsys.readouterr().out))
    found = [(float(each["x"]), float(each["y"])) for each in solved]
    np.testing.assert_allclose(found, [places["near"], places["far"]], atol=1e-6)
    assert not ambiguous["x"] and "ambiguous" in ambiguous["reason"]


def test_two_peaks_that_merge_into_one_hump():
    def model(a, k, b, m, s, c, n, u):
        return a * np.exp(-k * x) + b * np.exp(-(((x - m) / s) ** 2)) + c * np.exp(-(((x - n) / u) ** 2))

    x, truth = np.linspace(0, 50, 150), (9, 0.05, 8, 22, 4.5, 6, 29, 4)
    y = np.random.default_rng(0).normal(model(*truth), 0.15)
    equation = "y = a*exp(-k*x) + b*exp(-((x - m)/s)^2) + c*exp(-((x - n)/u)^2)"
    rows = Table({"x": x, "y": y}, observations={"y": {}}, equations=[equation])
    result = Problem(unknowns={name: {} for name in "akbmscnu"}, tables={"rows": rows}).adjust()
    assert result.to_dict()["pvv"] == pytest.approx(2 * least_squares(lambda p: model(*p) - y, truth).cost, rel=1e-6)
