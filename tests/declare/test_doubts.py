"""What is valid and yet likely a slip gets a warning on every path; units in headers are held to the declared ones."""

import json
import tomllib

import pytest
from support.declare_support import adjusted, assert_refused, line, model_of

import symadj
from symadj.cli import main
from symadj.declare.model.doubts import doubts_about

MIXED = line('observations.R = { value = 100, sigma = 0.5 }\nfunctions.f = "k/R"')


@pytest.mark.parametrize(
    ("text", "word"),
    [
        (line('constants.Km = 3\nfunctions.f = "2*km*k"'), "'Km'"),
        (line('constants.c_m = 3\nfunctions.f = "k/cm"'), "'c_m'"),
        (line('constants.Pi = 3\nfunctions.f = "k*pi"'), "'Pi'"),
        (line('definitions."f(Km)" = "t/km"', equation="l = k*f(2)"), "'Km'"),
        (line(equation="l = k*t/(km + t)"), "1*km"),
        (line('functions.f = "k/km"', rows="km,l\n1,2\n", equation="l = k*km"), "1*km"),
        (line('constants.T = { value = 20, unit = "degC" }', equation="l = k*t/T"), "(T + 273.15)"),
        (MIXED, "errors"),
        (MIXED.replace("l = {}", 'l = { weight = "1/t" }'), "errors"),
    ],
)
def test_doubts(text, word):
    (doubt,) = doubts_about(model_of(text))
    assert word in doubt


@pytest.mark.parametrize(
    "text",
    [
        line(equation="l = k*t/(1*km + t) + pi"),
        line('constants = { m = 1, p_i = 2 }\nfunctions.f = "k*pi/mm"'),
        line('functions.f = "k + 5*km"', rows="km,l\n1,2\n", equation="l = k*km"),
        line('constants.T = { value = 20, unit = "degC" }', equation="l = k*t*T/(T + 273.15)"),
        "sigma0 = 0.1" + MIXED,
        'errors = "a-priori"' + MIXED,
        MIXED.replace("l = {}", "l = { sigma = 0.1 }"),
    ],
)
def test_no_doubts(text):
    assert not doubts_about(model_of(text))


def test_variance_components_leave_a_stated_sigma_as_it_is():
    result = adjusted("variance_components = true" + MIXED)
    assert result.sigmas["R"] == pytest.approx(0.5, rel=1e-4)
    assert not any("No sigma" in each for each in result.warnings)


@pytest.mark.parametrize("options", [["adjust", "--by", "g"], ["derive"], ["worksheet", "-o", "p.tex"]])
def test_commands_without_a_list_of_warnings_complain(options, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.toml").write_text(line('constants.Km = 3\nfunctions.f = "k/km"', rows="g,t,l\nA,1,2\nA,2,4.1\n"))
    assert main([*options, "p.toml"]) == 0
    assert "'Km'" in capsys.readouterr().err
    assert main(["adjust", "p.toml", "--json", "--stream"]) == 0
    assert "'Km'" in json.loads(capsys.readouterr().out)["warnings"][0]


def test_evaluators_carry_the_warning(tmp_path):
    problem = symadj.Problem(**tomllib.loads(MIXED))
    assert "No sigma is given for l" in problem.adjust().warnings[0]
    with pytest.warns(UserWarning, match="No sigma"):
        problem.compile()
    for name in ("fit.py", "fit.c"):
        with pytest.warns(UserWarning, match="No sigma"):
            problem.generate(tmp_path / name)
    assert all("No sigma is given for l" in (tmp_path / name).read_text("utf-8") for name in ("fit.py", "fit.h"))


@pytest.mark.parametrize("header", ["t (s),l [m],L (ft)", "t(s),L (Metres),u", "t,l,l (ft)", "t (s)  l (m)  k (1)"])
def test_a_header_may_carry_a_unit(header):
    rows = "1,2,9\n2,4,9\n".replace(",", "," if "," in header else " ")
    assert adjusted(line(observed='{ unit = "m" }', rows=f"{header}\n{rows}")).values["k"] == pytest.approx(2)


def test_a_unit_in_a_header_must_be_the_declared_one():
    assert_refused(line(observed='{ unit = "m" }', rows="t,l (mm)\n1,2\n"), "'l'", "in m,", "'mm'")
    observed = '{ unit = "m", error_unit = "mm", sigma = "u" }'
    assert_refused(line(observed=observed, rows="t,l (m),u (m)\n1,2,3\n"), "'u'", "in mm,", "'m'")
