"""Units from Pint: their sizes, their refusals, the check of dimensions, and their way through every use."""

import math
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pint
import pytest
from support.every_use import assert_same, assert_same_in_c, loaded, python_evaluators

import symadj
from symadj import Constant, Function, InputError, Observation, Problem, Table, Unknown
from symadj.declare.language.units import unit_named, unit_pair
from symadj.declare.model.doubts import doubts_about


@pytest.mark.parametrize(
    ("names", "multiple", "of_pi"),
    [
        ("kohm|kΩ|k\u2126|kOhm|kPa|t|g/cm^3", "1000", False),
        ("um|\u00b5m|\u03bcm|ppm|ppm/K|um/degC|µm/°F|mg", "1e-6", False),
        ("V|Hz|1/K^2|kg·m⁻³|m/s²|m/s2|W/(m*K)|degC|°F|dB|dBm|1", "1", False),
        ("kg/h|m3/h", "1/3600", False),
        ("survey_foot", "1200/3937", False),
        ("mm/year", "1/31557600000", False),
        ("%", "1/100", False),
        ("nV/Hz^0.5|ppb", "1e-9", False),
        ("gauss", "1e-4", False),
        ("deg/h|arcsecond", "1/648000", True),
        ("rpm", "1/30", True),
        ("cc/km", "1/2000000000", True),
    ],
)
def test_exact_sizes(names, multiple, of_pi):
    for name in names.split("|"):
        assert (unit_named(name).multiple, unit_named(name).of_pi) == (Fraction(multiple), of_pi), name


def test_only_plain_angles_are_periodic():
    names = ["mrad", "mas", "turn", "deg/h", "rpm", "Hz", "sr", "%"]
    assert [each for each in names if unit_named(each).is_angle] == ["mrad", "mas", "turn"]
    readings = Table({"r": [0.001, 0.999]}, observations={"r": Observation(unit="turn")}, equations=["r = a"])
    result = Problem(unknowns={"a": Unknown(0, unit="mrad")}, tables={"rows": readings}).adjust()
    assert result.values["a"] == pytest.approx(0, abs=1e-9)


def test_errors_of_a_temperature_count_in_its_own_degrees():
    pairs = [("degC", "mK"), ("degF", "mK"), ("K", "degF"), ("degF", "delta_degF")]
    assert [unit_pair(*each)[1].factor for each in pairs] == pytest.approx([1e-3, 1.8e-3, 5 / 9, 1])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"unit": "miliamp"}, "'miliamp' is not a unit. Did you mean 'milliamp'.*unit_label"),
        ({"unit": "KW/m"}, "Did you mean 'kW'"),
        *(({"unit": each}, "is not a unit") for each in ("9**9**9", "m^9^9^9", "cubic m cubed^99", "a.b", "(m", "")),
        ({"unit": "m*" * 40 + "m"}, "limit of 60"),
        ({"unit": "((m^9)^9)^9"}, "limit of 12"),
        ({"unit": "Qm^11.5"}, "too far"),
        ({"unit": "dms/s"}, "deg or arcsec"),
        ({"unit": "statV"}, "Gaussian"),
        ({"unit": "V", "error_unit": "mA"}, "one dimension"),
        ({"unit": "V", "error_unit": "%"}, "relative error"),
        ({"unit": "rpm", "error_unit": "Hz"}, "does not fit"),
        ({"unit": "dms", "error_unit": "sec"}, "'arcsec' for 'sec'"),
        ({"unit": "V", "unit_label": "volts"}, "one or the other"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(InputError, match=words):
        Problem(observations={"x": Observation(1, **keys)})


def test_a_new_unit_is_no_factor():
    with pytest.raises(InputError, match="'V' is not declared"):
        Problem(observations={"U": Observation(1, unit="V")}, functions={"f": "U + 2*V"})


def test_a_label_converts_nothing():
    observed = {name: Observation(12.75, unit_label=name, sigma=1) for name in ("mm", "dms", "deg")}
    result = Problem(observations=observed, functions={"f": Function("mm + dms + deg", unit_label="bags")}).adjust()
    assert result.values["f"] == 38.25
    assert "12.8 dms" in str(result)
    assert "bags" in str(result)


def doubts(equation, **units):
    units = {"U": "V", "I": "mA", "R": "kohm", "t": "s", "x": "m", "phi": "deg", "T": "degC", "k": None} | units
    observed = {name: Observation(unit=unit) for name, unit in units.items()}
    return " ".join(doubts_about(Problem(observations=observed, equations=[equation])._model))


@pytest.mark.parametrize(
    "equation",
    [
        "U = R*I + 3",
        "U = k*t + 50*I",
        "x = 4.905*t^2",
        "x = sqrt(x^2 + (x*phi)^2)*sin(phi) + log(t)",
        "R = R*(1 + 0.004*T)",
        "I = where(t > 2*t, U/R, 0)",
        "norm([x, 2*x]) = x",
    ],
)
def test_dimensions_that_fit(equation):
    assert not doubts(equation)


@pytest.mark.parametrize(
    ("equation", "units", "words"),
    [
        ("U = U - I/R", {}, "'U' is in V, but 'I/R' is in A/ohm"),
        ("x = x*t/2", {}, "dimensions"),
        ("phi = x", {}, "dimensions"),
        ("x = hypot(x, t)", {}, "dimensions"),
        ("T = k", {"k": "degF"}, "'T' is in degC, but 'k' is in degF"),
        ("U*I = k", {"k": "dBm"}, "dimensions"),
        ("k = T", {"k": "dBm", "T": "dBW"}, "not converted"),
        ("k = 1", {"k": "mgal"}, "gallon"),
    ],
)
def test_units_that_clash(equation, units, words):
    assert words in doubts(equation, **units)


def test_a_share_of_a_value_that_is_not_in_si_units():
    def warnings(sigma):
        return (
            Problem(observations={"F": Observation(9, unit="t/h", sigma=sigma)}, functions={"G": "F"}).adjust().warnings
        )

    assert "0.02*F is 0.556 % of it" in warnings("1 + 0.02*F")[0]
    assert warnings("0.02*F")[0].endswith("For 2 % write 0.02*3.6*F.")
    assert not warnings("0.02*3.6*F")


def test_quantities_of_pint_are_converted_or_refused():
    units = pint.get_application_registry()
    observed = {"U": Observation(unit="mV", sigma=1), "T": Observation(unit="degC", sigma=1)}
    adjust = Problem(observations=observed, constants={"c": Constant()}, functions={"f": "c*U*T"}).compile().adjust
    given = {"U": 2 * units.V, "T": units.Quantity(20, "degC"), "c": 3 * units.A}
    assert adjust(**given).values["f"] == pytest.approx(120)
    with pytest.raises(InputError, match="zero"):
        adjust(**given | {"T": 293.15 * units.K})
    with pytest.raises(InputError, match="SI units"):
        adjust(**given | {"c": 3 * units.mA})


GYRO = """
unknowns.bias = { unit = "deg/h" }
unknowns.gain = { unit = "mV/(deg/s)", error_unit = "µV/(deg/s)" }
functions.level = { expression = "gain", unit_label = '"\\"*/ \\\\' }
[tables.turns]
constants.rate = { unit = "rpm" }
observations.U = { unit = "V", error_unit = "µV", sigma = 30 }
equations = ["U = gain*(rate + bias)"]
data = { rate = [-2, -1, 1, 3], U = [-0.23991, -0.11988, 0.12014, 0.36009] }
"""


def test_every_use_has_the_same_factors(tmp_path):
    problem = loaded(GYRO.replace('{ unit = "mV', '{ value = 19, unit = "mV'), tmp_path)
    rate, volts = np.array([-2, -1, 1, 3]), np.array([-0.23991, -0.11988, 0.12014, 0.36009])
    slope, offset = np.polyfit(6 * rate, volts, 1)
    result = problem.adjust()
    assert (result.values["gain"], result.values["bias"]) == pytest.approx((1e3 * slope, 3600 * offset / slope))
    assert result.values["level"] == pytest.approx(slope * 180 / math.pi)
    for each in python_evaluators(problem, tmp_path):
        assert_same(each.adjust(turns={"rate": rate, "U": volts}), result, ["gain", "bias"])
    assert_same_in_c(problem, tmp_path, ["gain", "bias"])


def test_formulas_define_the_units_that_they_name():
    observed = {"U": Observation(unit="V", error_unit="mV", sigma=3), "I": Observation(unit="µA", sigma=2)}
    formulas = Problem(observations=observed, functions={"P": Function("U*I", error_unit="nW")}).derive()
    sigma = formulas["functions/P/sigma"]
    for name, value in reversed(formulas.definitions.items()):
        sigma = sigma.subs(name, value)
    assert float(sigma.subs({"U": 2, "I": 1e-3})) == pytest.approx(5000)


def test_lengths_and_angles_do_not_wait_for_pint():
    example = Path(symadj.__file__).parents[1] / "examples" / "trilateration.toml"
    script = f"import sys, symadj; symadj.load({str(example)!r}).adjust(); sys.exit('pint' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
