"""Losses, renewed weights, bounds and degrees of freedom in every kind of generated code, held to `adjust`."""

import runpy
import shutil

import numpy as np
import pytest
from support import drawn_problems as shapes
from support.drawn_estimators import Estimated
from support.plain_drivers import DRIVERS, Call
from support.standalone_driver import Built, differences

from symadj import InputError, Observation, Problem, Table, Unknown
from symadj.emit import standalone
from symadj.host.streaming import TablePasses

CASES = [
    (shapes.fit, "tukey"),
    (shapes.fit, "bounds"),
    (shapes.gauss_helmert, "huber"),
    (shapes.conditions, "adjusted"),
    (shapes.groups, "relative"),
    (shapes.fixed_network, "bounds"),
    (shapes.fixed_network, "cauchy"),
    (shapes.shared_observation, "dof"),
]
each_case = pytest.mark.parametrize(("shape", "kind"), CASES, ids=lambda each: getattr(each, "__name__", each))


def made(shape, kind, seed=2):
    estimated = Estimated(shape, seed, kind)
    inputs = estimated.data()
    estimated.drawing.inputs |= {table: inputs[table] for table in estimated.drawing.inputs if table}
    return estimated.problem(), inputs


def assert_agrees(problem, inputs, found):
    """`found` has mappings by the names of the result's."""
    expected, model = problem.adjust(inputs), problem._model
    for name, own in expected.values.items():
        scale = np.max(expected.sigmas[name]) + 1e-8
        assert found["values"][name] == pytest.approx(own, abs=1e-4 * scale), name
        assert found["sigmas"][name] == pytest.approx(expected.sigmas[name], abs=1e-4 * scale), name
    for each in (each for each in model.observations if each.loss):
        assert found["robust_weights"][each.name] == pytest.approx(expected.robust_weights[each.name], abs=1e-4)
    for each in model.unknowns * any(each.dof < np.inf for each in model.observations):
        assert found["dofs"][each.name] == pytest.approx(expected.dofs[each.name], rel=1e-5)


@each_case
@pytest.mark.parametrize("plain", [False, True], ids=["module", "plain"])
def test_in_python(shape, kind, plain, tmp_path):
    problem, inputs = made(shape, kind)
    problem.generate(tmp_path / "fit.py", plain=plain)
    fit = runpy.run_path(str(tmp_path / "fit.py"))["adjust"](**inputs)
    parts = ("values", "sigmas", "robust_weights", "dofs")
    assert_agrees(problem, inputs, {each: getattr(fit, each, None) for each in parts})


@pytest.mark.parametrize("suffix", DRIVERS)
def test_plain_in_other_languages(suffix, tmp_path):
    program, run = DRIVERS[suffix]
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    cases = [made(*each) for each in CASES]
    calls = [Call(*case, tmp_path / f"plain{i}{suffix}") for i, case in enumerate(cases)]
    for case, call, line in zip(cases, calls, run(calls, tmp_path), strict=True):
        status, found = call.read(line)
        assert status == "converged"
        kinds = {"values": "value", "sigmas": "sigma", "robust_weights": "robust", "dofs": "dof"}
        by_name = {
            n: {p.name: v if p.table else v[0] for p, v in found.items() if p.kind == k} for n, k in kinds.items()
        }
        assert_agrees(*case, by_name)


@each_case
@pytest.mark.usefixtures("compiler")
def test_the_careful_code_of_stand_alone_c(shape, kind, tmp_path, monkeypatch):
    monkeypatch.setattr(standalone, "generated_solver", lambda *_: None)
    problem, inputs = made(shape, kind)
    found, expected = Built(problem, tmp_path).adjust(inputs), problem.adjust(inputs).to_dict()
    assert (found["status"], differences(found, expected, 1e-5)) == ("converged", [])
    assert found["m0"] == pytest.approx(expected["m0"], rel=1e-4)


@pytest.mark.usefixtures("compiler")
def test_stand_alone_c_names_a_start_outside_its_bound_and_a_count_with_no_weight(tmp_path):
    x, counts = np.arange(6.0), Observation(sigma="sqrt(adjusted(y))", loss="huber", dof=5)
    table = Table({"x": x, "y": [2, 3, 3, 6, 20, 7]}, observations={"y": counts}, equations=["y = a + b*x"])
    problem = Problem(unknowns={"a": Unknown(), "b": Unknown(min=0, max=1)}, tables={"rows": table}, errors="a-priori")
    built = Built(problem, tmp_path)
    assert differences(built.adjust(), problem.adjust().to_dict(), 1e-5) == []
    failures = [built.adjust(each) for each in ({"b": 2}, {"rows": {"x": x, "y": [0, 0, 0, 1, 2, 3]}})]
    assert [(each["status"], each["culprit"]) for each in failures] == [("bad input", "b"), ("bad input", "y")]


def test_a_module_with_no_estimator_carries_none(tmp_path):
    shapes.drawn(shapes.fit, 0).problem().generate(tmp_path / "fit.py")
    source = (tmp_path / "fit.py").read_text(encoding="utf-8")
    assert not any(each in source for each in ("Reweighting", "BoundsChange", "pvv_for_m0", "source_shares"))


@pytest.mark.parametrize(
    ("kind", "carefully"), [*((each, False) for each in ("tukey", "relative", "adjusted", "bounds")), ("bounds", True)]
)
def test_a_stream_gives_what_the_table_gives_in_memory(kind, carefully, monkeypatch):
    if carefully:
        monkeypatch.setattr(TablePasses, "_generated", lambda *_: None)
    problem, inputs = made(shapes.fit, kind)
    evaluator = problem.compile("numpy")
    pieces = [{name: column[part] for name, column in inputs["rows"].items()} for part in (slice(5), slice(5, None))]
    streamed, whole = evaluator.adjust(**inputs | {"rows": pieces.copy}), evaluator.adjust(**inputs)
    assert (streamed.redundancy, streamed.m0) == (whole.redundancy, pytest.approx(whole.m0, rel=1e-5))
    for name in "abc":
        assert streamed.values[name] == pytest.approx(whole.values[name], abs=1e-4 * whole.sigmas[name] + 1e-12)
        assert streamed.sigmas[name] == pytest.approx(whole.sigmas[name], rel=1e-4)


def test_no_sum_of_squares_is_handed_out_for_a_loss():
    problem, inputs = made(shapes.fit, "huber")
    with pytest.raises(InputError, match="weights depend on its residuals"):
        problem.compile("numpy").residuals([1, 1, 1], **inputs)


def test_the_formulas_hold_with_the_final_weights():
    y = np.array([4.0, 6, 5, 30, 7, 5])
    counts = Observation(sigma="sqrt(adjusted(y))", loss="cauchy")
    problem = Problem(
        unknowns={"a": Unknown(max=50)},
        tables={"rows": Table({"y": y}, observations={"y": counts}, equations=["y = a"])},
    )
    formulas, result = problem.derive(), problem.adjust()
    assert all(
        each in formulas.text() for each in ("w_y = 1/(1 + (u_y/2.385)^2)", "y_fit is the adjusted y", "a <= 50")
    )
    document = formulas.to_dict()
    final = Table(
        {"y": y, "w_y": result.robust_weights["y"], "y_fit": result.values["y"]}, observations={"y": Observation()}
    )
    functions = {"mean": document["formulas"]["unknowns/a/value"], "Q": document["formulas"]["unknowns/a/cofactor"]}
    pasted = Problem(tables={"rows": final}, definitions=document["definitions"], functions=functions).adjust()
    assert (pasted.values["mean"], pasted.values["Q"]) == pytest.approx((result.values["a"], result.cofactors[0, 0]))
