"""Small problems written as TOML, for the tests of the front end."""

import tomllib

import pytest

import symadj
from symadj.declare.model.build import build

ROWS = "t,l\n1,2.1\n2,3.9\n3,6.0\n"


def line(top="", table="", *, equation="l = k*t", observed="{}", unknown="1", rows=ROWS):
    """A line through the origin, with more keys at the top level and in its table."""
    return f"""
{top}
unknowns.k = {unknown}
[tables.rows]
observations.l = {observed}
equations = ["{equation}"]
data = '''\n{rows}'''
{table}
"""


def model_of(text):
    return build(tomllib.loads(text), "p.toml").model


def adjusted(text):
    return symadj.Problem(**tomllib.loads(text)).adjust(backend="numpy")


def assert_refused(text, *words):
    with pytest.raises(symadj.InputError) as error:
        model_of(text)
    message = str(error.value)
    assert message.startswith("p.toml: ") and message.count("p.toml") == 1
    assert len(message) < 500
    for word in words:
        assert word in message
