"""Write a table's equations out row by row, for the few problems whose solution is shaped by the rows themselves."""

from dataclasses import replace
from fractions import Fraction
from functools import reduce

import numpy as np

from symadj.declare.language.expression import ZERO, Expr, Reference, changes_row, fold, node, number, walk
from symadj.declare.model.checked import Data, Model, Quantity
from symadj.derive.algebra.brackets import NoClosedFormError
from symadj.linearize.kinds import group_key

MOST_ROWS = 40  # in all the tables that hold observations


def in_row(expr: Expr, table: str, key: Expr) -> Expr:
    """The expression, which holds no running sum, with each of the table's columns read in the row of `key`."""

    def visit(each: Expr, parts: list[Expr]) -> Expr:
        if each.op == "quantity" and each.data.table == table:
            return node("at", each, key, data=table)
        if each.op in ("at", "sum_by"):
            return node(each.op, *each.args[:-1], in_row(each.args[-1], table, key), data=each.data)
        return _rebuilt(each, parts)

    return fold(expr, visit, changes_row)


def _rebuilt(expr: Expr, parts: list[Expr]) -> Expr:
    if not parts or tuple(parts) == expr.args:
        return expr
    return parts[0] if expr.op == "named" else node(expr.op, *parts, data=expr.data)


def length_of(data: Data, table: str) -> int:
    return int(np.shape(next(iter(data[table].values())))[-1]) if data.get(table) else 0


class RowKeys:
    """The keys of the tables that have rows."""

    def __init__(self, model: Model, data: Data) -> None:
        self.model, self.data = model, data
        self._places: dict[str, dict[str, int]] = {}

    def places(self, table: str) -> dict[str, int]:
        """Key -> the row's position."""
        if table not in self.data:
            raise NoClosedFormError(f"table '{table}' has no rows")
        if table not in self._places:
            key = self.model.table(table).key
            keys = self.data[table].texts[key].tolist() if key else range(1, length_of(self.data, table) + 1)
            self._places[table] = {str(each): place for place, each in enumerate(keys)}
        return self._places[table]

    def cell(self, table: str, column: str, key: str, as_text: bool = False) -> object:
        if key not in self.places(table):
            raise NoClosedFormError(f"'{key}' is not in table '{table}'")
        cells = (self.data[table].texts if as_text else self.data[table]).get(column)
        if cells is None or np.ndim(cells) != 1:
            raise NoClosedFormError(f"table '{table}' has no single column '{column}'")
        return cells[self.places(table)[key]]

    def is_selected(self, quantity: Quantity, attribute: str, key: str | None) -> bool:
        """Whether the row is among those that the unknown's `fixed` or `datum` picks."""
        selection = getattr(quantity, attribute)
        if isinstance(selection, str):
            return bool(self.cell(str(quantity.table), selection, str(key)))
        return selection if isinstance(selection, bool) else key in selection


class Unroller(RowKeys):
    """Columns of plain small numbers are written as numbers, so that a solution comes out in fractions."""

    def __init__(self, model: Model, data: Data) -> None:
        super().__init__(model, data)
        self._done: dict[tuple[str | None, str | None], dict[Expr, Expr]] = {}

    def unrolled(self) -> Model:
        model = self.model
        observed = dict.fromkeys(each.table for each in model.observations if each.table)
        if sum(length_of(self.data, each) for each in observed) > MOST_ROWS:
            raise NoClosedFormError(f"there are more than {MOST_ROWS} rows")
        equations = []
        for each in model.equations:
            group, keys = group_key(each), self._keys(each.table)
            firsts = {self.in_row(group, each.table, key): key for key in reversed(keys)} if group else {}
            for key in (key for key in keys if not group or key in firsts.values()):
                sides = [self.in_row(side, each.table, key) for side in (each.left, each.right)]
                if self._is_measured(sides):
                    name = each.name if key is None else f"{each.title}, row {key}"
                    equations.append(replace(each, left=sides[0], right=sides[1], table=None, name=name))
        functions = [
            replace(
                each,
                name=path_name(each.name, key),
                expression=self.in_row(each.expression, each.table, key),
                table=None,
            )
            for each in model.functions
            for key in self._keys(each.table)
        ]
        return replace(model, equations=tuple(equations), functions=tuple(functions), ellipses=())

    def _keys(self, table: str | None) -> list[str] | list[None]:
        if table is not None and not 0 < length_of(self.data, table) <= MOST_ROWS:
            raise NoClosedFormError(f"table '{table}' has no rows, or more than {MOST_ROWS}")
        return [None] if table is None else list(self.places(table))

    def _is_measured(self, sides: list[Expr]) -> bool:
        cells = [(each.args[0].data, each.args[1].data) for each in walk(sides) if each.op == "at"]
        values = [self.cell(each.table, each.name, key) for each, key in cells if each.role == "observation"]
        return all(value == value for value in values)

    def in_row(self, expr: Expr, table: str | None, key: str | None) -> Expr:
        def visit(each: Expr, parts: list[Expr]) -> Expr:
            if each.op == "quantity" and each.data.table is not None:
                return self._quantity(each, str(key))
            if each.op == "at":
                return self.in_row(each.args[0], each.data, self.in_row(each.args[1], table, key).data)
            if each.op == "count":
                return number(len(self._keys(each.data)))
            if each.op in ("sum", "cumsum"):
                keys = self._keys(each.data)[: self.places(each.data)[str(key)] + 1 if each.op == "cumsum" else None]
                return reduce(Expr.__add__, [self.in_row(each.args[0], each.data, row) for row in keys])
            if each.op == "sum_by":
                body, theirs, mine = each.args[0], each.args[1], self.in_row(each.args[2], table, key)
                rows = [row for row in self._keys(each.data) if self.in_row(theirs, each.data, row) is mine]
                return reduce(Expr.__add__, [self.in_row(body, each.data, row) for row in rows], ZERO)
            return _rebuilt(each, parts)

        return fold(expr, visit, changes_row, self._done.setdefault((table, key), {}))

    def _quantity(self, expr: Expr, key: str) -> Expr:
        name, table, role = expr.data
        if role == "key":
            return node("key", data=str(self.cell(table, name, key, as_text=True)))
        if not self.model.table(table).indexed and key not in self.places(table):
            raise NoClosedFormError(f"'{key}' is not in table '{table}'")
        if role == "constant" and self._is_plain(expr.data):
            return number(Fraction(str(self.cell(table, name, key))))
        if self.model.quantity(expr.data).fixed_values.get(key) == 0:
            return ZERO
        return node("at", expr, node("key", data=key), data=table)

    def _is_plain(self, reference: Reference) -> bool:
        cells = np.asarray(self.data[str(reference.table)].get(reference.name, np.nan))
        if self.model.quantity(reference).unit.factor != 1 or cells.dtype.kind != "f":
            return False
        return bool(np.all((np.abs(cells) <= 100) & (cells == np.round(cells, 1))))


def path_name(name: str, key: str | None) -> str:
    """What the result calls a quantity, or one cell of it."""
    return name if key is None else f"{name}[{key}]"
