"""Sums by key, against computations with incidence matrices."""

import json
import runpy

import numpy as np
import pytest
import sympy
from scipy.optimize import minimize

import symadj
from symadj import InputError, Observation, Problem, Table
from symadj.cli import main
from symadj.runtime.careful import general

START, END = np.array([["", "A", "A", "B", "B", "C"], ["A", "B", "C", "C", "", ""]])
NODES = np.array(["A", "B", "C"])
INCIDENCE = 1.0 * (NODES[:, None] == END) - (NODES[:, None] == START)
FLOWS = np.array([101.0, 59.2, 40.5, 19.4, 40.9, 60.8])
BALANCE = "sum(F, to == node) = sum(F, from == node)"


def network(equation=BALANCE, function=None, single=None, **columns):
    streams = {"from": START, "to": END, "F": FLOWS, "kind": list("xxyyzz")} | columns
    tables = {
        "streams": Table(streams, observations={"F": Observation(sigma="0.02*F")}),
        "nodes": Table(
            {"node": NODES},
            key="node",
            equations=[equation] * bool(equation),
            functions={"f": function} if function is not None else {},
        ),
    }
    return Problem(tables=tables, functions={"f": single} if single is not None else {}, errors="a-priori")


def by_correlates(slopes, misclosures, sigmas):
    """The corrections, and the cofactor matrix of the adjusted observations."""
    spread = slopes * sigmas**2
    gain = np.linalg.solve(spread @ slopes.T, spread)
    return -misclosures @ gain, np.diag(sigmas**2) - spread.T @ gain


def test_balances_in_the_report_and_in_a_module(tmp_path):
    problem = network(function="sum(F, node == to)")
    corrections, cofactors = by_correlates(INCIDENCE, INCIDENCE @ FLOWS, 0.02 * FLOWS)
    problem.generate(tmp_path / "module.py")
    for fit in (problem.adjust(), runpy.run_path(str(tmp_path / "module.py"))["adjust"](**problem._data)):
        np.testing.assert_allclose(fit.residuals["F"], corrections)
        np.testing.assert_allclose(fit.sigmas["f"] ** 2, np.diag((INCIDENCE > 0) @ cofactors @ (INCIDENCE > 0).T))


def test_component_balances_are_bilinear():
    shares = np.array([0.305, 0.39, 0.16, 0.21, 0.51, 0.163])
    observations = {"F": Observation(sigma=1), "c": Observation(sigma=0.01)}
    equations = [BALANCE, "sum(F*c, to == node) = sum(F*c, from == node)"]
    streams = Table({"from": START, "to": END, "F": FLOWS, "c": shares}, observations=observations)
    problem = Problem(tables={"streams": streams, "nodes": Table({"node": NODES}, key="node", equations=equations)})

    def balances(v):
        flows = FLOWS + v[:6]
        return np.append(INCIDENCE @ flows, INCIDENCE @ (flows * (shares + 0.01 * v[6:])))

    least = minimize(lambda v: v @ v, np.zeros(12), constraints={"type": "eq", "fun": balances}, tol=1e-14)
    for fit in (problem.adjust(), problem.compile("numpy").adjust(**problem._data)):
        np.testing.assert_allclose(np.append(fit.residuals["F"], fit.residuals["c"] / 0.01), least.x, atol=1e-5)


def test_loops_that_share_lines():
    h, length = np.array([4.31, -5.54, 1.25, -2.41, -3.10]), np.array([1.8, 2.4, 1.5, 1.1, 2.0])
    members = {"loop": [1, 1, 1, 2, 2, 2], "line": [1, 2, 3, 4, 5, 2], "sense": [1, 1, 1, 1, 1, -1]}
    tables = {
        "lines": Table({"h": h, "L": length}, observations={"h": Observation(weight="1/L")}),
        "members": Table(members, equations=["sum(sense*h[line], loop) = 0"]),
    }
    slopes = np.array([[1, 1, 1, 0, 0], [0, -1, 0, 1, 1]])
    problem = Problem(tables=tables)
    for fit in (problem.adjust(), problem.compile("numpy").adjust(**problem._data)):
        assert fit.redundancy == 2
        np.testing.assert_allclose(fit.residuals["h"], by_correlates(slopes, slopes @ h, length**0.5)[0])
    assert not problem.adjust().to_dict()["warnings"]


def test_groups_of_very_different_sizes_in_the_sparse_solver():
    random = np.random.default_rng(3)
    group = random.permutation(np.append(np.arange(300).repeat(2), np.zeros(700, int)))
    y, s = random.normal(1, 0.1, len(group)), random.uniform(1, 2, len(group))
    rows = Table({"g": group, "y": y, "s": s}, observations={"y": Observation(sigma="s")}, equations=["sum(y, g) = 2"])
    result = Problem(tables={"rows": rows}, errors="a-priori").adjust()
    share = s**2 / np.bincount(group, s**2)[group]
    np.testing.assert_allclose(result.residuals["y"], share * (2 - np.bincount(group, y))[group], atol=1e-12)
    np.testing.assert_allclose(result.sigmas["y"], s * np.sqrt(1 - share))


@pytest.mark.parametrize("function", [None, "sum(F, to == node)"])
def test_a_group_of_one_row_stays_with_the_generated_solver(function, monkeypatch):
    problem = network("sum(F, to == node) = 60", function)
    expected = problem.adjust().sigmas["F"]
    monkeypatch.setattr(general, "solve_carefully", lambda *_: pytest.fail("it was left to the careful solver"))
    np.testing.assert_allclose(problem.compile("numpy").adjust(**problem._data).sigmas["F"], expected, atol=1e-12)


def test_a_stream_that_is_hardly_measured_gets_its_error_from_the_balances():
    problem = network(F=np.append(1e10, FLOWS[1:]))
    fit = problem.compile("numpy").adjust(**problem._data)
    assert fit.sigmas["F"][0] == pytest.approx(problem.adjust().sigmas["F"][0])
    assert 0.5 < fit.sigmas["F"][0] < 2


@pytest.mark.parametrize("equation", ["sum(F, to == node) = 60", "sum(F*F, to == node) = 3600"])
def test_a_group_with_no_rows_cannot_meet_a_condition(equation):
    problem = network(equation, to=list("AAABBB"))
    with pytest.raises(symadj.NoSolutionError, match="row C"):
        problem.compile("numpy").adjust(**problem._data)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("count(to == node)", [1, 1, 2]),
        ("count(streams, from == node)", [2, 2, 1]),
        ("sum(F, kind == node)", [0, 0, 0]),
        ("sum(F, to == 'C') + count(F, 'A' == from)", [61.9] * 3),
        ("sum(sum(F, kind), from == node)", [160.2 + 59.9, 59.9 + 101.7, 101.7]),
    ],
)
def test_values(text, values):
    np.testing.assert_allclose(network(None, f"{text} + 0*sum(F)").adjust().values["f"], values)


def test_an_empty_cell_never_leaves_a_balance_without_its_stream():
    flows = np.where(np.arange(6) == 1, np.nan, FLOWS)
    with pytest.raises(InputError, match=r"row 2: 'F' is empty.*missing = \"unknown\""):
        network(F=flows).adjust()
    problem = network()
    data = problem._data | {"streams": {"from": START, "to": END, "F": [FLOWS, flows]}}
    assert problem.compile("numpy").adjust(**data).converged.tolist() == [True, False]
    np.testing.assert_array_equal(
        np.isnan(network(None, "sum(F, to == node)", F=flows).adjust().values["f"]), [0, 1, 0]
    )
    unread = network("sum(F, to == node) = 60", F=np.append(FLOWS[:5], np.nan))
    for fit in (unread.adjust(), unread.compile("numpy").adjust(**unread._data)):
        np.testing.assert_allclose(fit.values["F"][:2], 60)


def test_a_key_that_no_sum_takes_in_is_named():
    assert not network().adjust().to_dict()["warnings"]
    (warning,) = network(to=["A", "b", "C", "C", "", ""]).adjust().to_dict()["warnings"]
    assert "names 'b', which table 'nodes' lacks. Did you mean 'B'?" in warning
    (warning,) = network(single="F[1] + sum(F, to == 'D')").adjust().to_dict()["warnings"]
    assert "has to == 'D'" in warning


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sum(F, to > node)", "keys are matched by =="),
        ("sum(F, to)", "table 'nodes' has no column 'to'"),
        ("sum(F, to == nod)", "Did you mean 'node'"),
        ("sum(F, 2*F)", "'2\\*F', which is no key"),
        ("sum(F, node == 'A')", "names no column of table 'streams'"),
        ("sum(F, to == '')", "empty key"),
        ("sum(to == node)", "nothing to add up"),
        ("cumsum(F, to == node)", "takes 1 argument"),
    ],
)
def test_misuse(text, message):
    with pytest.raises(InputError, match=message):
        network(function=text)


def test_from_sympy():
    F, to, node = sympy.symbols("F to node")
    built = symadj.sum(F, to, node) + symadj.sum(F, sympy.Eq(node, to)) * symadj.count(F, to, "C")
    expected = network(function="3*sum(F, to == node)").adjust()
    np.testing.assert_allclose(network(function=built).adjust().sigmas["f"], expected.sigmas["f"])
    with pytest.raises(InputError, match=r"symadj\.sum\(F, to, node\)"):
        symadj.sum(F, to == node)


def test_by_day_and_not_as_a_stream(tmp_path, capsys):
    days = {"mon": FLOWS, "tue": FLOWS + np.arange(6) / 2}
    rows = [f"{day},{a},{b},{x}" for day, own in days.items() for a, b, x in zip(START, END, own, strict=True)]
    (tmp_path / "flows.csv").write_text("\n".join(["day,from,to,F", *rows[:6], *rows[:5:-1]]))
    (path := tmp_path / "days.toml").write_text(f"""
        tables.streams = {{ file = "flows.csv", observations.F = {{}} }}
        tables.nodes = {{ key = "node", equations = ["{BALANCE}"], data = "node\\nA\\nB\\nC" }}""")
    assert main(["adjust", str(path), "--by", "day", "--json", "--backend", "numpy"]) == 0
    for group, flows in zip(json.loads(capsys.readouterr().out), days.values(), strict=True):
        corrections = by_correlates(INCIDENCE, INCIDENCE @ flows, np.ones(6))[0]
        assert group["m0"] ** 2 == pytest.approx(corrections @ corrections / 3)
    assert main(["adjust", str(path), "--stream"]) == 2
    assert "cannot be adjusted in pieces" in capsys.readouterr().err
