"""The expression graph that every stage shares.

Nodes are interned, so equal subexpressions are one object and compare by identity. Nothing is ever reordered or
expanded: `(x - y)^2` stays as written, and numbers stay exact fractions.

| `op`                              | `args`      | `data`                                            |
| --------------------------------- | ----------- | ------------------------------------------------- |
| add sub mul div neg, the functions | operands   |                                                   |
| number                            |             | a `Fraction`                                      |
| constant                          |             | "pi" or a unit's name                             |
| quantity                          |             | a `Reference`: single, or the current row's cell  |
| key                               |             | the text of a row's key                           |
| own_key                           |             | the indexed table whose row reads a sum by key    |
| at                                | body, key   | the table in whose row `key` the body is read     |
| sum, cumsum                       | body        | the table whose rows the body runs over           |
| sum_by                            | body, keys  | the table whose rows count where their key, the   |
|                                   |             | first, equals the current row's, the second       |
| count                             |             | the table                                         |
| named                             | body        | a `Label`: the definition or function it came from |

Before names are resolved there are also `name` (data: the name), `call` (data: the name), `index` (base, key) and,
as a call's argument, `compare` (left, right; data: one of < <= > >= ==). An expression as it was written may also hold
`vector` (its elements or rows), `imaginary` (data: a `Fraction`) and the functions of `shapes`, which expands them all.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from typing import Any, Literal, NamedTuple, TypeVar
from weakref import WeakValueDictionary

SUMS = ("sum", "cumsum", "sum_by")
# The nodes whose arguments belong to other rows than the node itself.
ROW_CHANGES = ("at", *SUMS)

Role = Literal["constant", "observation", "unknown", "key"]
T = TypeVar("T")


class Reference(NamedTuple):
    """A quantity by name. `table` is None for a single one. The role "key" is a column read as text."""

    name: str
    table: str | None
    role: Role


class Label(NamedTuple):
    """The name under which the user wrote a subexpression. `arguments` are unresolved, and serve only for display.

    `element` tells a part of a vector, a matrix or a complex number: "2", "13", "re". A helper's name is symadj's own.
    """

    name: str
    arguments: tuple[Expr, ...] = ()
    is_function: bool = False
    element: str = ""
    is_helper: bool = False

    @property
    def title(self) -> str:
        return f"{self.name}_{self.element}" if self.element else self.name

    @property
    def is_declared(self) -> bool:
        """Whether the problem defines its title. Any other title may stand for several things."""
        return not (self.element or self.is_helper)


class Expr:
    """One node. Make it with `node`, or with the operators, which drop zeros and ones and move signs outward."""

    __slots__ = ("__weakref__", "args", "data", "op")
    op: str
    args: tuple[Expr, ...]
    data: Any

    def __reduce__(self) -> tuple[Callable[..., Expr], tuple[Any, ...]]:
        # A flat list, since pickling a long sum node by node would overflow the stack.
        position = {each: i for i, each in enumerate(walk([self]))}
        return _rebuild, ([(each.op, [position[a] for a in each.args], each.data) for each in position],)

    def __repr__(self) -> str:
        return f"<{self.op} {self.data}>" if self.data is not None else f"<{self.op}>"

    def __neg__(self) -> Expr:
        if self.op == "number":
            return number(-self.data)
        return self.args[0] if self.op == "neg" else node("neg", self)

    def __add__(self, other: Expr) -> Expr:
        if self is ZERO or other is ZERO:
            return other if self is ZERO else self
        if _foldable(self, other):
            return number(self.data + other.data)
        if _negative(other):
            return self - -other
        return other - -self if _negative(self) else node("add", self, other)

    def __sub__(self, other: Expr) -> Expr:
        if self is ZERO or other is ZERO:
            return -other if self is ZERO else self
        if _foldable(self, other):
            return number(self.data - other.data)
        if _negative(other):
            return self + -other
        return -(-self + other) if _negative(self) else node("sub", self, other)

    def __mul__(self, other: Expr) -> Expr:
        if self is ZERO or other is ZERO:
            return ZERO
        if self is ONE or other is ONE:
            return other if self is ONE else self
        if _foldable(self, other):
            return number(self.data * other.data)
        if _negative(self) or _negative(other):
            return -(-self * other) if _negative(self) else -(self * -other)
        if other.op == "number" and (rescaled := _rescaled(self, other)):
            return rescaled
        return node("mul", self, other)

    def __truediv__(self, other: Expr) -> Expr:
        if other is ZERO:
            return node("div", self, other)
        if self is ZERO or other is ONE:
            return self
        if _foldable(self, other):
            return number(self.data / other.data)
        if _negative(self) or _negative(other):
            return -(-self / other) if _negative(self) else -(self / -other)
        return node("div", self, other)

    def __pow__(self, other: Expr) -> Expr:
        if other is ZERO or other is ONE:
            return self if other is ONE else ONE
        return node("pow", self, other)


_interned: WeakValueDictionary[tuple[Any, ...], Expr] = WeakValueDictionary()


def node(op: str, *args: Expr, data: Any = None) -> Expr:
    """The one node with these parts, exactly as given."""
    identity = (op, args, data)
    found = _interned.get(identity)
    if found is None:
        fresh = Expr()
        fresh.op, fresh.args, fresh.data = identity
        found = _interned.setdefault(identity, fresh)
    return found


def number(value: int | Fraction) -> Expr:
    return node("number", data=Fraction(value))


ZERO, ONE, TWO = number(0), number(1), number(2)


def _rebuild(parts: list[tuple[str, list[int], Any]]) -> Expr:
    built: list[Expr] = []
    for op, positions, data in parts:
        built.append(node(op, *(built[i] for i in positions), data=data))
    return built[-1]


def _negative(expr: Expr) -> bool:
    return expr.op == "neg" or (expr.op == "number" and expr.data < 0)


def _foldable(*operands: Expr) -> bool:
    """Whether all are numbers, and short enough that the exact result is still a float."""
    return all(
        each.op == "number" and max(each.data.numerator.bit_length(), each.data.denominator.bit_length()) < 250
        for each in operands
    )


def _rescaled(expr: Expr, factor: Expr) -> Expr | None:
    """The product, if the factor can join a number at the top of the expression: the 2 of a square meets a root's ½."""
    if _foldable(expr, factor):
        return expr * factor
    if expr.op == "div" and expr.args[0].op != "div" and (above := _rescaled(expr.args[0], factor)):
        return above / expr.args[1]
    return expr.args[0] * (expr.args[1] * factor) if expr.op == "mul" and _foldable(expr.args[1], factor) else None


def walk(roots: Iterable[Expr], stop: Callable[[Expr], bool] | None = None) -> Iterator[Expr]:
    """Each node once, arguments first. A node for which `stop` holds is given without its arguments."""
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        current, opened = stack.pop()
        if opened:
            yield current
        elif current not in seen:
            seen.add(current)
            stack.append((current, True))
            if current.args and not (stop and stop(current)):
                stack.extend((argument, False) for argument in reversed(current.args))


def fold(
    root: Expr,
    visit: Callable[[Expr, list[T]], T],
    stop: Callable[[Expr], bool] | None = None,
    memo: dict[Expr, T] | None = None,
) -> T:
    """Apply `visit(node, results of its arguments)` from the leaves up, without recursion.

    A node for which `stop` holds is visited with no results. `memo` carries results from one call to the next.
    """
    done: dict[Expr, T] = {} if memo is None else memo
    for each in walk([root], lambda e: e in done or bool(stop and stop(e))):
        if each not in done:
            done[each] = visit(each, [] if stop and stop(each) else [done[a] for a in each.args])
    return done[root]


def changes_row(expr: Expr) -> bool:
    return expr.op in ROW_CHANGES


def references(*roots: Expr) -> list[Reference]:
    """Every quantity that the expressions read, in any row."""
    return [each.data for each in walk(roots) if each.op == "quantity"]


def unnamed(expr: Expr) -> Expr:
    """The expression behind any labels at its top."""
    while expr.op == "named":
        expr = expr.args[0]
    return expr
