"""Parse the expression language into unresolved nodes. Nothing here is evaluated."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple, NoReturn

from symadj import limits
from symadj.declare.language.expression import Expr, node, number
from symadj.runtime.errors import InputError

# The marks that combine with a letter, as in x̄ and in Indic and Thai words.
_NAME = r"[^\W\d][\w\u0300-\u036f\u0900-\u0eff\u20d0-\u20ff]*"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(
    rf"""(?P<imaginary>{_NUMBER}[jJ](?!\w))
      | (?P<number>{_NUMBER})
      | (?P<name>{_NAME})
      | (?P<text>'(?:[^']|'')*+'|"[^"]*"|‘[^‘’]*’)
      | (?P<mark>\*\*|[<>=]=|[-+*/^(),=<>\[\]])
      | (?P<space>\s+)
      | (?P<other>.)""",
    re.VERBOSE | re.DOTALL,
)
_TYPOGRAPHIC = {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/", "**": "^", "≤": "<=", "≥": ">="}
_COMPARISONS = ("<", "<=", ">", ">=", "==")
_REMEDIES = {
    ",": "Write decimals with a point.",
    "=": "An equation has one '=', and an expression has none. Compare with '=='.",
    **dict.fromkeys("!≠", "There is no '!='. Write where(a == b, no, yes)."),
    **dict.fromkeys("&|", "For several conditions nest where()."),
    "°": "Write degrees as 180*deg.",
    "'": "Close the quote.",
    '"': "Close the quote.",
    "[": "Only a name takes [key]. For a vector's element write element(v, 1), and for a product '*'.",
    ";": "Write a matrix by rows: [[a, b], [c, d]].",
    "@": "Write a product of matrices with '*'.",
    "==": "An equation has one '='. Compare in where(a == b, yes, no), or in a sum by key.",
    **dict.fromkeys(_COMPARISONS[:4], "There are no inequalities. One comparison may stand in where(a < b, yes, no)."),
    **dict.fromkeys("{}", "Group with round brackets."),
    **dict.fromkeys([")", "]", ""], "Check the brackets, and that each operator has its operands."),
}
_BINARY = {"+": "add", "-": "sub", "*": "mul", "/": "div"}


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def is_name(text: str) -> bool:
    return text.isidentifier() and re.fullmatch(_NAME, text) is not None


def check_name(text: str) -> None:
    if not is_name(text):
        raise InputError(
            f"'{excerpt(text)}' is not a name. Start with a letter, use letters, digits and '_', and ^ for powers."
        )
    if len(text) > limits.NAME_LENGTH:
        raise InputError(
            f"the name '{excerpt(text, 30)}' is longer than the limit of {limits.NAME_LENGTH}. Shorten it."
        )


def normal(text: str) -> str:
    """The one spelling of text whose accents may be stored apart from their letters."""
    return unicodedata.normalize("NFC", text)


def excerpt(text: str, most: int = 120) -> str:
    """Text on one line, short enough to quote in a message."""
    line = " ".join(text[: 4 * most].split())
    return line if len(line) <= most else line[: most - 1] + "…"


def shown(value: Any) -> str:
    """Any value, short enough to quote."""
    try:
        return str(value).lower() if isinstance(value, bool) else excerpt(repr(value), 60)
    except (ValueError, RecursionError):  # Python prints no integer of thousands of digits
        return f"a huge {type(value).__name__}"


def parse_expression(text: str) -> Expr:
    parser = _Parser(text)
    result = parser.sum()
    parser.expect_end()
    return result


def parse_equation(text: str) -> tuple[Expr, Expr]:
    parser = _Parser(text)
    left = parser.sum()
    if parser.next.kind == "end":
        raise InputError("an equation needs two sides. Write it as 'left = right'.")
    parser.expect("=")
    right = parser.sum()
    parser.expect_end()
    return left, right


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text):
        kind, word = str(match.lastgroup), match.group()
        if word in _TYPOGRAPHIC:
            yield _Token("mark", _TYPOGRAPHIC[word], match.start())
        elif kind != "space":
            yield _Token(kind, word, match.start())
    yield _Token("end", "", len(text))


class _Parser:
    """Recursive descent. A power binds tighter than a sign before it, and groups to the right."""

    def __init__(self, text: str) -> None:
        if len(text) > limits.EXPRESSION_LENGTH:
            raise InputError(
                f"the expression has {len(text):,} characters, and the limit is {limits.EXPRESSION_LENGTH:,}."
                " Put repeated terms into a table, and use sum()."
            )
        self.tokens = list(_tokens(normal(text)))
        self.position = 0
        self.depth = 0
        self.open_vectors = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self, *marks: str) -> str | None:
        if self.next.kind != "mark" or self.next.text not in marks:
            return None
        self.position += 1
        return self.tokens[self.position - 1].text

    def expect(self, mark: str) -> None:
        if not self.take(mark):
            self.refuse(f"'{mark}'", after_operand=True)

    def expect_end(self) -> None:
        if self.next.kind != "end":
            self.refuse("an operator or the end", after_operand=True)

    def refuse(self, wanted: str, after_operand: bool = False) -> NoReturn:
        kind, text, start = self.next
        found = "the end" if kind == "end" else f"'{excerpt(text, 30)}'"
        is_product = after_operand and (kind in ("name", "number", "imaginary") or text == "(")
        hint = "Write a product with '*'." if is_product else _REMEDIES.get(text, "Correct or remove it.")
        raise InputError(f"expected {wanted} at character {start + 1}, but found {found}. {hint}")

    def comparison(self) -> Expr:
        left = self.sum()
        mark = self.take(*_COMPARISONS)
        return node("compare", left, self.sum(), data=mark) if mark else left

    def sum(self) -> Expr:
        return self.chain(self.product, "+", "-")

    def product(self) -> Expr:
        return self.chain(self.signed, "*", "/")

    def chain(self, operand: Callable[[], Expr], *marks: str) -> Expr:
        result = operand()
        for _ in range(limits.TERMS):
            if not (mark := self.take(*marks)):
                return result
            result = node(_BINARY[mark], result, operand())
        raise InputError(
            f"a sum or product has more terms than the limit of {limits.TERMS:,}. Put them into a table, and use sum()."
        )

    def signed(self) -> Expr:
        self.depth += 1
        if self.depth > limits.NESTING:
            raise InputError(f"the nesting is deeper than the limit of {limits.NESTING}. Name parts as definitions.")
        if mark := self.take("+", "-"):
            result = self.signed() if mark == "+" else node("neg", self.signed())
        else:
            result = self.operand()
            if self.take("^"):
                result = node("pow", result, self.signed())
        self.depth -= 1
        return result

    def operand(self) -> Expr:
        if self.take("("):
            inner = self.comparison()
            self.expect(")")
            return inner
        if self.take("["):
            return self.vector()
        kind, text, _ = self.next
        if kind not in ("number", "imaginary", "name", "text"):
            self.refuse("a number, a name or '('")
        self.position += 1
        if kind == "number":
            return _number(text)
        if kind == "imaginary":
            return node("imaginary", data=_number(text[:-1]).data)
        if kind == "text":
            return node("key", data=text[1:-1].replace("''", "'") if text[0] == "'" else text[1:-1])
        check_name(text)
        if self.take("("):
            return node("call", *self.listed(self.comparison, ")"), data=text)
        return node("index", node("name", data=text), self.key()) if self.take("[") else node("name", data=text)

    def listed(self, item: Callable[[], Expr], closing: str) -> list[Expr]:
        items = [item()]
        while self.take(","):
            items.append(item())
        if len(items) > limits.TERMS:
            raise InputError(f"a call or a vector has more arguments than the limit of {limits.TERMS:,}. Use a table.")
        self.expect(closing)
        return items

    def vector(self) -> Expr:
        """[p*x] is refused, since it may be meant as Gauss's bracket. A matrix's rows may have one element."""
        opening, self.open_vectors = self.position - 1, self.open_vectors + 1
        items = self.listed(self.sum, "]")
        self.open_vectors -= 1
        is_row = self.open_vectors and self.tokens[opening - 1].text in "[," and self.next.text in ("]", ",")
        if len(items) == 1 and items[0].op != "vector" and not is_row:
            raise InputError(
                f"the vector at character {self.tokens[opening].start + 1} has one element."
                " Group with round brackets, and write sum() for a sum over rows."
            )
        return node("vector", *items)

    def key(self) -> Expr:
        if self.next.kind == "number" and self.tokens[self.position + 1].text == "]":
            key = node("key", data=self.next.text)  # as text: x[1.10] is not x[1.1]
            self.position += 1
        else:
            key = self.sum()
        if self.next.text == ",":
            raise InputError("[key] takes one key. For a matrix's element write element(M, 1, 3).")
        self.expect("]")
        return key


def _number(text: str) -> Expr:
    if len(text) > limits.NUMBER_LENGTH:
        raise InputError(
            f"the number {excerpt(text, 30)} is longer than the limit of {limits.NUMBER_LENGTH}. Round it."
        )
    if re.fullmatch(r"0[0-9]+", text):
        raise InputError(f"the number {text} starts with 0. Drop the zero, or quote a key: '{text}'.")
    if not re.search(r"[1-9]", text.lower().partition("e")[0]):
        return number(0)
    if not 0 < float(text) < math.inf:
        raise InputError(f"the number {text} is outside the range of double precision. Rescale the quantity.")
    return number(Fraction(text))
