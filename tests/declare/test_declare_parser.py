"""The expression language: precedence, the way back to text, and what is refused."""

import ast
import contextlib
import operator
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from symadj import InputError
from symadj.declare.language.expression import fold
from symadj.declare.language.parser import parse_equation, parse_expression
from symadj.declare.language.unparse import to_text

SEEDED = settings(derandomize=True, max_examples=150, deadline=None, database=None)
PYTHON_OPERATORS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div", ast.Pow: "pow"}


def expressions(leaves, calls=False):
    def larger(inner):
        forms = [
            st.tuples(inner, st.sampled_from([" + ", "-", "*", " / ", "**"]), inner).map("".join),
            st.tuples(st.sampled_from("+-"), inner).map("".join),
            inner.map("({})".format),
        ]
        if calls:
            forms += [st.builds("atan2({}, {})".format, inner, inner), inner.map("sum({})".format)]
        return st.one_of(forms)

    return st.recursive(leaves, larger, max_leaves=12)


def python_shape(tree):
    match tree:
        case ast.BinOp(left, op, right):
            return PYTHON_OPERATORS[type(op)], python_shape(left), python_shape(right)
        case ast.UnaryOp(ast.USub(), operand):
            return "neg", python_shape(operand)
        case ast.UnaryOp(ast.UAdd(), operand):
            return python_shape(operand)
    return tree.id if isinstance(tree, ast.Name) else tree.value


@SEEDED
@given(expressions(st.sampled_from(["a", "b", "2", "0.5"])))
def test_precedence_is_that_of_python(text):
    for spelling in (text, text.replace("**", "^")):
        shape = fold(parse_expression(spelling), lambda each, below: (each.op, *below) if below else each.data)
        assert shape == python_shape(ast.parse(text, mode="eval").body)


NUMBERS = st.floats(min_value=0, allow_infinity=False).map(abs).map(repr) | st.integers(0, 10**60).map(str)
CELLS = st.sampled_from(["α", "from", "x[to]", "x['it''s']", "x[007]", "x[1.10]", 'x["a b"]', "x[up[to]]"])


@SEEDED
@given(expressions(NUMBERS | CELLS, calls=True))
def test_text_parses_to_the_same_expression(text):
    parsed = parse_expression(text)
    assert parse_expression(to_text(parsed)) is parsed


@SEEDED
@given(st.text("0123456789.eE+-*/^()[],='\" xα²°\n\0", max_size=20))
def test_any_text_is_parsed_or_refused(text):
    with contextlib.suppress(InputError):
        parse_equation(text)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2^-1*4", 2),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("0.1 + 0.2", Fraction(3, 10)),
        ("6 − 2×3·1 ÷ 2", 3),
        (".5e1 + 1.", 6),
    ],
)
def test_value(text, value):
    def visit(each, below):
        return getattr(operator, each.op.replace("div", "truediv"))(*below) if below else each.data

    assert fold(parse_expression(text), visit) == value


def test_spellings_of_one_name_or_key():
    assert parse_expression("e\u0301") is parse_expression("é")
    assert parse_expression("x[‘A’]") is parse_expression("x['A']") is parse_expression('x["A"]')
    assert parse_expression("x[1.10]") is not parse_expression("x[1.1]")
    assert parse_expression("x̄").data == "x̄"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("y = 2x", "product with '*'"),
        ("y = 1_000", "character 6"),
        ("y = 0,5*x", "decimals with a point"),
        ("y == x", "one '='"),
        ("a = b = c", "one '='"),
        ("y <= x", "no inequalities"),
        ("y = 180°", "180*deg"),
        ("y = x²", "^ for powers"),
        ("y = (x", "Check the brackets"),
        ("y = x['A]", "Close the quote"),
        ("y = x.real", "found '.'"),
        ("y = 010", "starts with 0"),
        ("y = 1e999", "double precision"),
        ("y = 1e-999", "double precision"),
        ("y + x", "two sides"),
    ],
)
def test_refusal_gives_the_remedy(text, words):
    with pytest.raises(InputError) as error:
        parse_equation(text)
    assert words in str(error.value)
