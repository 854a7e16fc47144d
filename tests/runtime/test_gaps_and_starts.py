"""Empty cells as unknowns, and approximate values from `start`, in every evaluator."""

import json

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.optimize import least_squares
from support.every_use import assert_same, assert_same_in_c, loaded, module_of, python_evaluators

from symadj import InputError, NoSolutionError, Observation, Problem, Table, Unknown
from symadj.cli import main
from symadj.derive.algebra.notation import ByKey

PLANT = """
errors = "a-priori"
equations = ["F['a'] = F['b'] + F['c']", "F['b'] = F['d']", "F['c'] + F['d'] = F['e']"]
functions.split = { expression = "F['b']/F['a']", unit = "%" }
[tables.streams]
key = "id"
observations.F = { unit = "t/h", sigma = "0.02*3.6*F", missing = "unknown" }
data = "id,F\\na,101\\nb,\\nc,39.5\\nd,60.2\\ne,98.9"
"""
BALANCES = np.array([[1, -1, -1, 0, 0], [0, 1, 0, -1, 0], [0, 0, 1, 1, -1]])
KEYS, FLOWS = list("abcde"), np.array([101, np.nan, 39.5, 60.2, 98.9])


def reconciled(flows):
    """The flows and their standard errors, from a basis of all flows that balance."""
    basis, measured = null_space(BALANCES), ~np.isnan(flows)
    gain = basis @ np.linalg.pinv(basis[measured] / (0.02 * flows[measured, None]))
    return gain.sum(1) / 0.02, np.linalg.norm(gain, axis=1)


def test_an_empty_cell_is_reported_as_an_unknown(tmp_path):
    result, (values, sigmas) = loaded(PLANT, tmp_path).adjust(), reconciled(FLOWS)
    shown = result.to_dict()
    assert (list(shown["unknowns"]), list(shown["observations"])) == (["F[b]"], ["F[a]", "F[c]", "F[d]", "F[e]"])
    assert [shown["unknowns"]["F[b]"][key] for key in ("value", "sigma")] == pytest.approx([values[1], sigmas[1]])
    assert_allclose([result.values["F"], result.sigmas["F"]], [values, sigmas])
    assert result.cofactor("F[b]", "F[b]") == pytest.approx(sigmas[1] ** 2)
    assert result.budget("F[b]").sigma == pytest.approx(sigmas[1])
    assert (result.redundancy, result.warnings) == (2, [])


def test_the_formulas_are_those_of_the_measured_rows(tmp_path):
    formulas = loaded(PLANT, tmp_path).derive()
    value = formulas["unknowns/F[b]/value"]
    for name, meaning in reversed(formulas.definitions.items()):
        value = value.xreplace({sympy.Symbol(name): meaning})
    cells = {each: FLOWS[KEYS.index(each.key.text)] / 3.6 for each in value.atoms(ByKey)}
    assert (3.6 * float(value.xreplace(cells)), formulas["redundancy"]) == pytest.approx((reconciled(FLOWS)[0][1], 2))


def test_each_problem_of_a_batch_has_its_own_gaps(tmp_path):
    problem, batch = loaded(PLANT, tmp_path), np.tile([101, 61, 39.5, 60.2, 98.9], (4, 1))
    batch[[1, 2, 2, 3, 3, 3], [1, 0, 3, 1, 2, 3]] = np.nan
    expected = np.array([reconciled(each) for each in batch[:3]])
    for each in python_evaluators(problem, tmp_path):
        fit = each.adjust(streams={"id": KEYS, "F": batch})
        assert list(fit.converged) == [True, True, True, False]
        assert_allclose([fit.values["F"][:3], fit.sigmas["F"][:3]], expected.swapaxes(0, 1))
    assert_same_in_c(problem, tmp_path, ["F", "split"])


def test_gaps_that_nothing_determines_are_named(tmp_path):
    with pytest.raises(NoSolutionError, match=r"F\[b\], F\[c\] and F\[d\]"):
        loaded(PLANT.replace("39.5", "").replace("60.2", ""), tmp_path).adjust()


def test_without_it_the_report_opens_with_the_remedy(tmp_path):
    report = str(loaded(PLANT.replace(', missing = "unknown"', ""), tmp_path).adjust())
    assert report.index("F[b]") < report.index('missing = "unknown"') < report.index("Tests")


def test_a_gap_that_its_own_row_fills(tmp_path):
    t, y = np.arange(5.0), np.array([0.1, 1.2, np.nan, 2.9, 4.1])
    rows = Table({"t": t, "y": y}, observations={"y": Observation(missing="unknown")}, equations=["y = a + b*t"])
    problem = Problem(unknowns={"a": Unknown(), "b": Unknown()}, tables={"rows": rows})
    result = problem.adjust()
    assert result.values["y"] == pytest.approx(np.polyval(np.polyfit(t[y > 0], y[y > 0], 1), t))
    assert result.predict("y", {"t": [2]}).sigma == pytest.approx(result.sigmas["y"][2])
    for each in python_evaluators(problem, tmp_path):
        assert_same(each.adjust(rows={"t": t, "y": y}), result, ["a", "y"])


def test_an_unknown_column_whose_own_equation_drops_out(tmp_path):
    """Its pivot is masked in that row, which must not pass for a value of 0."""
    keys = {"observations": {"y": Observation()}, "unknowns": {"x": Unknown()}, "equations": ["y = x"]}
    problem = Problem(tables={"rows": Table({"y": [1, None, 4]}, **keys)}, equations=["sum(x) = 10"])
    *full, plain = python_evaluators(problem, tmp_path)
    for each in full:
        assert each.adjust(rows={"y": [1, np.nan, 4]}).values["x"] == pytest.approx([1, 5, 4])
    assert not plain.adjust(rows={"y": [1, np.nan, 4]}).converged


def test_a_gap_in_a_sum_starts_from_the_value(tmp_path):
    rows = Table({"x": [3.0, None]}, observations={"x": Observation(-20, sigma=1, missing="unknown")})
    problem = Problem(tables={"rows": rows}, equations=["sum(x^2) = 25"])
    assert problem.adjust().values["x"] == pytest.approx([3, -4])
    for each in python_evaluators(problem, tmp_path):
        assert each.adjust(rows={"x": [3, np.nan]}).values["x"] == pytest.approx([3, -4])


# From any frequency but one near the start, the descent ends in another minimum.
WAVE = """
unknowns.w = { unit = "1/min", start = "2*pi/period" }
unknowns.period = { unit = "s", start = "1.02*sum(guess)/count(guess)" }
unknowns.A = { start = "sqrt(2*sum(y^2)/count(y))" }
[tables.rows]
file = "rows.csv"
observations.y = { sigma = 0.1 }
observations.guess = { sigma = 1 }
equations = ["y = A*sin(w*t)", "guess = period"]
"""
TIMES = np.linspace(0, 12, 40)


def wave(period, seed):
    noise = np.random.default_rng(seed).normal(0, 0.1, (2, 40))
    return {"t": TIMES, "y": 3 * np.sin(2 * np.pi * TIMES / period) + noise[0], "guess": period + noise[1]}


def frequency(rows, period):
    fit = least_squares(lambda x: x[0] * np.sin(x[1] * TIMES) - rows["y"], [3, 2 * np.pi / period], xtol=1e-14)
    return 60 * fit.x[1]


def wave_problem(folder, *groups):
    lines = [",".join(map(str, (i, *row))) for i, each in enumerate(groups) for row in zip(*each.values(), strict=True)]
    (folder / "rows.csv").write_text("\n".join(["group,t,y,guess", *lines]))
    return loaded(WAVE, folder)


def test_starts_in_every_evaluator(tmp_path, compiler):
    first, second = wave(2, 0), wave(3.1, 1)
    problem, expected = wave_problem(tmp_path, first), [frequency(first, 2), frequency(second, 3.1)]
    assert problem.adjust().values["w"] == pytest.approx(expected[0])
    assert not problem.adjust().warnings
    batch = {name: np.stack([first[name], second[name]]) for name in first}
    for each in [*python_evaluators(problem, tmp_path), problem.compile("c")]:
        assert each.adjust(rows=batch).values["w"] == pytest.approx(expected)
        assert each.adjust(rows=first, w=-expected[0], A=-3).values["w"] == pytest.approx(-expected[0])
    assert_same_in_c(problem, tmp_path, ["w", "A"])


def test_starts_by_group_and_in_pieces(tmp_path, capsys):
    first, second = wave(2, 0), wave(3.1, 1)
    problem = wave_problem(tmp_path, first, second)
    assert main(["adjust", str(tmp_path / "problem.toml"), "--by", "group", "--json"]) == 0
    found = [each["unknowns"]["w"]["value"] for each in json.loads(capsys.readouterr().out)]
    assert found == pytest.approx([frequency(first, 2), frequency(second, 3.1)])
    first["guess"] += np.repeat([1, -1], 20)  # which would mislead a start from the first piece alone
    pieces = [{name: cells[rows] for name, cells in first.items()} for rows in (slice(20), slice(20, 40))]
    assert_same(problem.compile("numpy").adjust(rows=pieces.copy), problem.adjust({"rows": first}), ["w", "A"])


def roots(unknowns, **columns):
    """Each row has two solutions, and its start picks one."""
    rows = Table(
        {"id": ["A", "B", "C"], "y": [1, 4, 9], **columns},
        key="id",
        observations={"y": Observation(sigma=1)},
        unknowns={"x": unknowns.pop("x")},
        equations=["y = x^2"],
    )
    return Problem(unknowns=unknowns, tables={"rows": rows})


def test_a_given_cell_comes_before_the_start(tmp_path):
    problem = roots({"x": Unknown(start="-x['A']*y")}, x=[2, None, 5])
    assert problem.adjust().values["x"] == pytest.approx([1, -2, 3])
    assert_same_in_c(problem, tmp_path, ["x"])
    assert roots({"x": Unknown(2, start="-y")}).adjust().values["x"] == pytest.approx([1, 2, 3])


def test_the_start_of_an_indexed_unknown():
    rows = Table({"id": ["A", "B"], "y": [1, 4]}, observations={"y": Observation()}, equations=["y = x[id]^2"])
    problem = Problem(unknowns={"x": Unknown(indexed=True, start="-sum(y)")}, tables={"rows": rows})
    assert problem.adjust().values["x"] == pytest.approx([-1, -2])


@pytest.mark.parametrize("start", ["side", "sum(side, id)/count(side, id)"])
def test_an_indexed_unknown_starts_from_the_rows_that_name_its_key(start, tmp_path):
    data = {"id": ["A", "B", "A", "B"], "y": [0.9, 4.1, 1.1, 3.9], "side": [-1, 3, 0.5, -1]}
    rows = Table(data, observations={"y": Observation()}, equations=["y = x[id]^2"])
    problem = Problem(unknowns={"x": Unknown(indexed=True, start=start)}, tables={"rows": rows})
    assert problem.adjust().values["x"] == pytest.approx([-1, 2])
    assert module_of(problem, tmp_path / "p.py", True).adjust(rows=data).values["x"] == pytest.approx([-1, 2])
    assert_same_in_c(problem, tmp_path, ["x"])


def test_a_closed_formula_takes_the_root_that_the_start_picks():
    rows = Table({"y": [4, 4.1]}, observations={"y": Observation()}, equations=["y = x^2"])
    problem = Problem(unknowns={"x": Unknown(start="-sum(y)")}, tables={"rows": rows})
    assert "x is negative." in problem.derive().assumptions


def test_an_undefined_start_is_told():
    assert any("start of x[A] is undefined" in e for e in roots({"x": Unknown(start="log(y - 2)")}).adjust().warnings)


@pytest.mark.parametrize(
    ("unknowns", "words"),
    [
        ({"x": Unknown(start="a"), "a": Unknown(start="sum(x)")}, "uses itself through"),
        ({"x": Unknown(start="2*x")}, "start of 'x': it uses itself"),
        ({"x": Unknown(start="yy")}, "start of 'x': 'yy' is not declared"),
    ],
)
def test_refusals_of_starts(unknowns, words):
    with pytest.raises(InputError, match=words):
        roots(unknowns)
