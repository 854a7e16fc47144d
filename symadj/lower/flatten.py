"""Reduce a model's expressions to elementwise ones, whose leaves are a kernel's inputs.

Lookups sink to the leaves, sums become inputs that kernels of their own compute, and labels become hints for names.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from symadj.declare.language.expression import Expr, changes_row, fold, node, number, references, unnamed, walk
from symadj.declare.language.functions import PI, numerical
from symadj.declare.language.parser import excerpt
from symadj.declare.language.units import UNITS
from symadj.declare.language.unparse import quoted_key, to_text
from symadj.declare.model.checked import Model
from symadj.lower.guards import guarded
from symadj.runtime.data.plan import ADJUSTED, ROW_COUNT, Input, Lookup

UNDEFINED = node("constant", data="nan")


@dataclass(frozen=True)
class Summation:
    name: str
    running: bool
    table: str
    text: str
    term: Expr
    by: Lookup | None = None


@dataclass
class Flattener:
    """`summations` come each after those that it reads. `variables` are the inputs that have derivatives.

    `homes` has for a column of keys, with its table, the table whose rows those keys name. For a column that has none,
    and for a literal key, a sum by key adds a table to `groups`.
    """

    homes: Mapping[tuple[str, str | None], str] = field(default_factory=dict)
    groups: dict[str, Lookup] = field(default_factory=dict)
    summations: dict[Expr, Summation] = field(default_factory=dict)
    hints: dict[Expr, str] = field(default_factory=dict)
    variables: set[Expr] = field(default_factory=set)
    _flat: dict[Lookup | None, dict[Expr, Expr]] = field(default_factory=dict)
    _guarded: dict[Expr, Expr] = field(default_factory=dict)
    _constants: dict[Expr, float] = field(default_factory=lambda: {PI: math.pi})

    def flatten(self, expr: Expr, lookup: Lookup | None = None) -> Expr:
        """The expression as it reads in the rows that `lookup` leads to, with guards against 0/0 and overflow."""
        flat = self._flattened(expr, lookup)
        if flat not in self._guarded:
            self._guarded[flat] = guarded(flat, self.variables, self.hints)
        return self._guarded[flat]

    def _flattened(self, expr: Expr, lookup: Lookup | None) -> Expr:
        def visit(each: Expr, operands: list[Expr]) -> Expr:
            match each.op:
                case "quantity":
                    return self._input(each.data.name, each.data.table, lookup, each.data.role != "constant")
                case "at":
                    return self._flattened(each.args[0], _lookup(each.data, each.args[1], lookup))
                case "sum" | "cumsum":
                    return self._summation(each, each.data if each.op == "cumsum" else None, lookup)
                case "sum_by":
                    table, way = self.group_of(each.args[2], lookup)
                    return self._summation(each, table, way, _lookup(table, each.args[1], None))
                case "adjusted":
                    name, table, route = operands[0].data
                    return node("input", data=Input(ADJUSTED + name, table, route))
                case "count":
                    return node("input", data=Input(ROW_COUNT, each.data))
                case "named":
                    row = f"_{lookup.key}" if lookup and not each.data.is_declared else ""
                    self.hints.setdefault(operands[0], each.data.title + row)
                    return operands[0]
                case "constant" if each.data != "pi":
                    unit = UNITS[each.data]
                    if unit.of_pi:
                        return self._checked("div", PI, number(unit.multiple.denominator))
                    return self._checked("number", data=unit.multiple)
                case "neg" if operands[0].op == "number":
                    return self._checked("number", data=-operands[0].data)
            return self._checked(each.op, *operands, data=each.data)

        return fold(expr, visit, changes_row, self._flat.setdefault(lookup, {}))

    def _input(self, name: str, table: str | None, lookup: Lookup | None, varies: bool) -> Expr:
        leaf = node("input", data=Input(name, table, lookup if table else None))
        if varies:
            self.variables.add(leaf)
        return leaf

    def _summation(self, expr: Expr, table: str | None, lookup: Lookup | None, by: Lookup | None = None) -> Expr:
        """It has a value for each row of `table`."""
        if expr not in self.summations:
            term, running = self.flatten(expr.args[0]), expr.op == "cumsum"
            name = f"{'cumsum' if running else 'sum'} {len(self.summations) + 1}"
            self.summations[expr] = Summation(name, running, expr.data, excerpt(to_text(expr)), term, by)
        varies = any(each.role in ("observation", "unknown") for each in references(expr))
        return self._input(self.summations[expr].name, table, lookup, varies)

    def group_of(self, key: Expr, via: Lookup | None) -> tuple[str, Lookup | None]:
        """The table that has a row for each value of the key, and the way from the reader's row to its own one."""
        key = unnamed(key)
        if key.op == "at":
            return self.group_of(key.args[0], _lookup(key.data, key.args[1], via))
        if key.op == "own_key":
            return key.data, via
        if key.op == "key":
            table = f"{quoted_key(key.data)}[]"
        elif key.data[:2] not in self.homes:
            table = f"{key.data.name} of {key.data.table}[]"
        elif (table := self.homes[key.data[:2]]) == key.data.table:
            return table, via
        else:
            return table, _lookup(table, key, via)
        self.groups[table] = _lookup(table, key, None)
        return table, _lookup(table, key, via)

    def _checked(self, op: str, *operands: Expr, data: object = None) -> Expr:
        """The node, or NaN for a constant that is undefined: on plain numbers Python would raise, or turn complex."""
        expr = node(op, *operands, data=data)
        if op == "number":
            self._constants[expr] = float(expr.data)
        elif operands and all(each in self._constants for each in operands):
            with np.errstate(all="ignore"):
                value = numerical(op)(*(self._constants[each] for each in operands))
            if not math.isfinite(value):
                return UNDEFINED
            self._constants[expr] = float(value)
        return expr


def homes_of_keys(model: Model) -> dict[tuple[str, str | None], str]:
    """A table's key names its own rows. Another column names those of a table that the equations look up by it."""
    sides = (side for each in model.equations for side in (each.left, each.right))
    lookups = (each for each in walk(sides, lambda each: each.op == "at") if each.op == "at")
    columns = ((unnamed(each.args[1]), each.data) for each in lookups)
    homes = {key.data[:2]: table for key, table in columns if key.op == "quantity" and table != key.data.table}
    return homes | {(each.key, each.name): each.name for each in model.tables if each.key}


def _lookup(table: str, key: Expr, via: Lookup | None) -> Lookup:
    key = unnamed(key)
    if key.op == "key":
        return Lookup(table, key.data)
    if key.op == "at":
        return _lookup(table, key.args[0], _lookup(key.data, key.args[1], via))
    return Lookup(table, key.data.name, key.data.table, via)
