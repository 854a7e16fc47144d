"""The symmetries that are read off the equations."""

import math

import pytest

from symadj.declare.model.build import build
from symadj.lower.program import lower


@pytest.mark.parametrize(
    ("equation", "mirrored", "periods"),
    [
        ("y = a*exp(-b*x) + c", "", {}),
        ("y = a*exp(-(x - b)^2/c^2)", "c", {}),
        ("y = a/c*exp(-(x - b)^2/c^2)", "c", {}),
        ("y = a + b*sqrt(1 - c^2)*x", "c", {}),
        ("y = a*sin(b*x + c)", "ab", {"c": math.pi}),
        ("y = a + b*cos(x - c)^2", "b", {"c": math.pi / 2}),
        ("y = a + b*x + sin(2*(x + c*deg)) + sin(3*(x + c*deg))", "", {"c": 360}),
        ("y = a + b*cos(x + c) + c", "", {}),
    ],
)
def test_mirrors_and_periods(equation, mirrored, periods):
    table = {"columns": ["x", "y"], "observations": {"y": {}}, "equations": [equation]}
    unknowns = lower(build({"unknowns": dict.fromkeys("abc", 1), "tables": {"t": table}}).model).plan.with_role(
        "unknown"
    )
    assert "".join(each.name for each in unknowns if each.mirrored) == mirrored
    assert {each.name: each.period for each in unknowns if each.period} == pytest.approx(periods)
