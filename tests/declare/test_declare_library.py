"""The ready definitions, against geometry worked with complex numbers and vectors."""

import cmath
import math

import numpy as np
import pytest
from support.declare_support import assert_refused, line, model_of

import symadj

# East, north, up.
A, B, C = np.array([10.0, 20.0, 5.0]), np.array([-30.0, 50.0, 12.0]), np.array([70.0, -15.0, 1.0])
RAISED = B - A + [0, 0, 1.8 - 1.5]


def clockwise_from_north(vector):
    return math.pi / 2 - cmath.phase(complex(*vector[:2]))


def from_zenith(vector):
    return math.acos(vector[2] / np.linalg.norm(vector))


@pytest.mark.parametrize(("east", "north", "up"), ["yxz", "xyz", "ENH", "ijk"])
@pytest.mark.parametrize(
    ("call", "expected"),
    [
        ("height_difference('A', 'B')", 7),
        ("distance('A', 'B')", 50),
        ("azimuth('A', 'B')", clockwise_from_north(B - A)),
        ("azimuth('A', 'C')", clockwise_from_north(C - A)),
        ("direction('A', 'B')", clockwise_from_north(B - A) - 0.1),
        ("direction('A', 'B', 'C')", clockwise_from_north(B - A) - 0.3),
        ("angle('A', 'B', 'C')", cmath.phase(complex(*(B - A)[:2]) / complex(*(C - A)[:2]))),
        ("slope_distance('A', 'B')", np.linalg.norm(B - A)),
        ("slope_distance('A', 'B', 1.5, 1.8)", np.linalg.norm(RAISED)),
        ("zenith_angle('A', 'C')", from_zenith(C - A)),
        ("zenith_angle('A', 'B', 1.5, 1.8)", from_zenith(RAISED)),
        ("gnss_vector({east}, 'A', 'B')", -40),
    ],
)
def test_ready_definition(call, expected, east, north, up):
    name = call.partition("(")[0]
    columns = dict(zip((east, north, up), np.transpose([A, B, C]), strict=True))
    problem = symadj.Problem(
        imports=[name],
        axes={"east": east, "north": north, "up": up},
        tables={"points": symadj.Table({"id": list("ABC"), "o": [0.1, 0.2, 0.3], **columns}, key="id")},
        observations={"zero": 0},
        functions={"f": "zero + " + call.format(east=east)},
    )
    difference = problem.adjust(backend="numpy").values["f"] - expected
    is_horizontal_angle = name in ("azimuth", "direction", "angle")
    assert abs(math.remainder(difference, math.tau) if is_horizontal_angle else difference) < 1e-12


@pytest.mark.parametrize("name", ["azimuth", "direction", "angle"])
def test_no_guess_at_where_north_is(name):
    assert_refused(line(f'imports = ["{name}"]'), "if x points east")


def test_only_the_axes_in_use_must_differ():
    model_of(line('imports = ["height_difference"]\naxes.up = "x"'))
    assert_refused(line('imports = ["distance"]\naxes.north = "y"'), "two have one name")


def test_refused():
    assert_refused(line('imports = ["distanse"]'), "Did you mean 'distance'?")
    assert_refused(line('axes.nord = "x"'), "'nord' is not an axis")
    assert_refused(line('imports = ["distance"]\ndefinitions."distance(a, b)" = "1"'), "imported already")
