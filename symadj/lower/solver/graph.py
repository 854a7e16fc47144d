"""The intermediate form of a solver: one expression graph over whole columns, and the states that an iteration renews.

Beside arithmetic, numbers, constants and the table of functions, its nodes are:

| `op`                                   | `args`      | `data`     | one value for each              |
| -------------------------------------- | ----------- | ---------- | ------------------------------- |
| port, state                            |             | a `Port`   | row of the port's table         |
| count                                  |             | a table    | problem                         |
| sum, most, least; dot                  | x; x, y     | a table    | problem                         |
| cumsum                                 | x           | a table    | row                             |
| gather                                 | x           | a `Way`    | row of its source               |
| scatter, the sum by key                | x           | a `Way`    | row of the table it leads to    |
| dense, which inverts a matrix          | its entries | two `Way`s for each entry |                  |
| cell, of that inverse                  | dense       | two `Way`s | row of their source             |
| alias, a number that has a name        | the number  | the name   | problem                         |
| less, at_most, measured, finite; both, either, not; where | | |  row or problem, as their operands |

It has no loop over unknowns, no branch and no index: zeros and ones have been folded away, and what varies with what
can be read off the leaves.
"""

import functools
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from symadj.declare.language.expression import ONE, ZERO, Expr, fold, node, number, walk
from symadj.runtime.descent.contract import Family, Port, Signature, Way

REDUCTIONS = ("sum", "dot", "most", "least")
TRUTHS = ("less", "at_most", "measured", "finite", "both", "either", "not", "true")
TRUE, NAN, INFINITY = node("true"), node("constant", data="nan"), node("constant", data="inf")
FALSE = node("not", TRUE)


class Uncovered(Exception):
    """No solver is generated for this, and the careful one does the job. The text says what stands in the way."""


class State(NamedTuple):
    leaf: Expr
    start: Expr
    next: Expr


@dataclass(frozen=True)
class Procedure:
    """From the states' starts: while not `done`, renew the states. Then give the outputs, from that last pass.

    With no `done` there is no iteration. `dense` lists the variables of the dense matrix, if there is one.
    """

    outputs: Mapping[Port, Expr]
    hints: Mapping[Expr, str]
    states: tuple[State, ...] = ()
    done: Expr | None = None
    dense: tuple[Family, ...] = ()
    observations: tuple[str, ...] = ()  # the inputs that a batch is least likely to share

    @property
    def renewed(self) -> list[Expr]:
        """What each pass must compute."""
        return [*(each.next for each in self.states), *([self.done] if self.done else [])]

    @property
    def roots(self) -> list[Expr]:
        return [*(each.start for each in self.states), *self.renewed, *self.outputs.values()]

    @functools.cached_property
    def nodes(self) -> list[Expr]:
        return list(walk([*(each.leaf for each in self.states), *self.roots]))

    @functools.cached_property
    def ports(self) -> tuple[Port, ...]:
        return tuple(each.data for each in self.nodes if each.op == "port")

    @functools.cached_property
    def ways(self) -> tuple[Way, ...]:
        found: list[Way] = []
        for each in self.nodes:
            found += {"gather": [each.data], "scatter": [each.data], "cell": each.data}.get(each.op, ())
            found += [way for pair in each.data for way in pair] if each.op == "dense" else []
        return tuple(dict.fromkeys(found))

    @functools.cached_property
    def tables(self) -> tuple[str, ...]:
        traits = Traits()
        found = [traits.table(each) for each in self.nodes] + [each.table for each in self.outputs]
        found += [each.data for each in self.nodes if each.op in (*REDUCTIONS, "count")]
        found += [table for way in self.ways for table in (way.source, way.lookup and way.lookup.table)]
        return tuple(dict.fromkeys(filter(None, found)))

    @functools.cached_property
    def signature(self) -> Signature:
        return Signature(self.ports, tuple(self.outputs), self.tables, self.ways, self.dense, bool(self.done))


class Traits:
    """What each value varies with. All problems of a batch have the same `shared` ports."""

    def __init__(self, shared: Iterable[Port] = ()) -> None:
        self._shared = set(shared)
        self._known: dict[Expr, tuple[str | None, int]] = {}

    def table(self, expr: Expr) -> str | None:
        """The table that it has a value for each row of."""
        return (self._known.get(expr) or fold(expr, self._visit, memo=self._known))[0]

    def stage(self, expr: Expr) -> int:
        """0 if it is the same for all problems, 1 if for all passes of one, and 2 otherwise."""
        return (self._known.get(expr) or fold(expr, self._visit, memo=self._known))[1]

    def _visit(self, expr: Expr, operands: list[tuple[str | None, int]]) -> tuple[str | None, int]:
        stage = max((each for _, each in operands), default=0)
        match expr.op:
            case "port":
                return expr.data.table, int(expr.data not in self._shared)
            case "state":
                return expr.data.table, 2
            case "cumsum":
                return expr.data, stage
            case "gather":
                return expr.data.source, stage
            case "scatter":
                return expr.data.lookup.table, stage
            case "cell":
                return expr.data[0].source, stage
        tables = [] if expr.op in (*REDUCTIONS, "dense", "dots") else [table for table, _ in operands if table]
        return (tables[0] if tables else None), stage


def uses_in(procedure: Procedure) -> Counter[Expr]:
    return Counter([*procedure.roots, *(argument for each in procedure.nodes for argument in each.args)])


def real(value: float) -> Expr:
    return number(Fraction(value))


def port(kind: str, name: str = "", table: str | None = None) -> Expr:
    return node("port", data=Port(kind, name, table))


def state(name: str, table: str | None = None) -> Expr:
    return node("state", data=Port("state", name, table))


def setting(name: str) -> Expr:
    return port("setting", name)


def alias(name: str, value: float) -> Expr:
    return node("alias", real(value), data=name)


def less(left: Expr, right: Expr) -> Expr:
    """False where either is NaN."""
    if left.op == right.op == "number":
        return TRUE if left.data < right.data else FALSE
    return TRUE if left is ZERO and right.op == "count" else node("less", left, right)


def at_most(left: Expr, right: Expr) -> Expr:
    if left.op == right.op == "number":
        return TRUE if left.data <= right.data else FALSE
    return TRUE if left is ZERO and right.op == "count" else node("at_most", left, right)


def finite(value: Expr) -> Expr:
    return TRUE if value.op == "number" else node("finite", value)


def both(*truths: Expr) -> Expr:
    open_ones = [each for each in dict.fromkeys(truths) if each is not TRUE] or [TRUE]
    return FALSE if FALSE in truths else functools.reduce(lambda left, right: node("both", left, right), open_ones)


def either(*truths: Expr) -> Expr:
    open_ones = [each for each in dict.fromkeys(truths) if each is not FALSE] or [FALSE]
    return TRUE if TRUE in truths else functools.reduce(lambda left, right: node("either", left, right), open_ones)


def most(traits: Traits, value: Expr) -> Expr:
    """The largest of all rows, and NaN if any is."""
    return node("most", value, data=table) if (table := traits.table(value)) else value


def least(traits: Traits, value: Expr) -> Expr:
    return node("least", value, data=table) if (table := traits.table(value)) else value


def least_of_line(traits: Traits, value: Expr) -> Expr:
    """As `least`. Where the value is a + b·x in one input x, it lies at an end of that, and those are known anyway."""

    def at_end(part: Expr, end: str) -> Expr | None:
        if part.op == "port":
            return node(end, part, data=part.data.table)
        columns = [i for i, each in enumerate(part.args) if traits.table(each)]
        if len(columns) != 1 or part.op not in ("add", "sub", "product"):
            return None
        if (part.op == "product" and part.data[1][columns[0]] != 1) or not (own := at_end(part.args[columns[0]], end)):
            return None
        return node(part.op, *(own if i in columns else each for i, each in enumerate(part.args)), data=part.data)

    low, high = (at_end(value, end) if traits.table(value) else None for end in ("least", "most"))
    return call("min", low, high) if low and high else least(traits, value)


def everywhere(traits: Traits, truth: Expr) -> Expr:
    return less(ZERO, least(traits, where(truth, ONE))) if traits.table(truth) else truth


def largest(values: Iterable[Expr]) -> Expr:
    return functools.reduce(lambda left, right: call("max", left, right), dict.fromkeys(values))


def negation(truth: Expr) -> Expr:
    return truth.args[0] if truth.op == "not" else node("not", truth)


def where(truth: Expr, chosen: Expr, otherwise: Expr = ZERO) -> Expr:
    if truth is TRUE or chosen is otherwise:
        return chosen
    return otherwise if truth is FALSE else node("where", truth, chosen, otherwise)


def call(function: str, *operands: Expr) -> Expr:
    """A function of the table, with the plainest cases of numbers worked out."""
    if all(each.op == "number" for each in operands):
        values = [each.data for each in operands]
        if function in ("abs", "max"):
            return number(abs(values[0]) if function == "abs" else max(values))
        if function == "sqrt" and values[0] >= 0:
            return real(float(values[0]) ** 0.5)
    return node(function, *operands)


def with_replaced(roots: Iterable[Expr], replacements: Mapping[Expr, Expr], hints: dict[Expr, str]) -> list[Expr]:
    """Hints follow the nodes that are rebuilt."""
    done = dict(replacements)

    def visit(expr: Expr, operands: list[Expr]) -> Expr:
        result = node(expr.op, *operands, data=expr.data)
        if expr in hints:
            hints.setdefault(result, hints[expr])
        return result

    return [fold(root, visit, memo=done) for root in roots]
