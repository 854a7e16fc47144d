"""The numbers of the named steps, such as Δx and a distance, at one set of values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symadj.declare.language.expression import Expr, changes_row, fold
from symadj.declare.language.functions import numerical
from symadj.declare.language.units import CONSTANTS
from symadj.runtime.careful.evaluation import Evaluation
from symadj.runtime.data.lookups import rows_of
from symadj.runtime.linear.rows import Floats


class Substitution:
    """`bodies` give the meaning of the steps that do not carry their own. Raises `KeyError` for one with no value."""

    def __init__(self, bodies: Mapping[Expr, Expr], evaluation: Evaluation) -> None:
        self.bodies, self.evaluation, self.binding = bodies, evaluation, evaluation.binding
        self._known: dict[str | None, dict[Expr, Any]] = {}

    def values(self, expr: Expr, table: str | None) -> Floats:
        """In each row of the table, in SI units and radians."""
        memo = self._known.setdefault(table, {})
        value = fold(expr, lambda each, parts: self._value(each, parts, table), changes_row, memo)
        return np.broadcast_to(value, self.binding.rows[table])

    def _value(self, expr: Expr, parts: list[Any], table: str | None) -> Any:
        match expr.op:
            case "named":
                return parts[0] if parts else self.values(self.bodies[expr], table)
            case "number":
                return np.float64(expr.data)
            case "constant":
                return CONSTANTS.get(expr.data) or np.float64(expr.data)
            case "quantity":
                given = self.evaluation.values
                name = next((own for own, e in self.binding.stands_for.items() if e == expr.data.name), expr.data.name)
                return given[name, table if (name, table) in given else None][0]
            case "count":
                return float(self.binding.rows[expr.data])
            case "sum" | "cumsum":
                terms = self.values(expr.args[0], expr.data)
                return terms.sum() if expr.op == "sum" else terms.cumsum()
            case "sum_by":
                theirs, mine = self._keys(expr.args[1], expr.data), self._keys(expr.args[2], table)
                return np.where(mine[:, None] == theirs, self.values(expr.args[0], expr.data), 0).sum(1)
            case "at":
                rows = self._rows(expr, table)
                return np.where(rows < 0, np.nan, self.values(expr.args[0], expr.data)[rows])
        return -parts[0] if expr.op == "neg" else numerical(expr.op)(*parts)

    def _rows(self, lookup: Expr, table: str | None) -> NDArray[Any]:
        return rows_of(self.binding.keys_of(lookup.data), self._keys(lookup.args[1], table))

    def _keys(self, key: Expr, table: str | None) -> NDArray[Any]:
        if key.op == "key":
            return np.array([key.data])
        if key.op == "at":
            return self._keys(key.args[0], key.data)[self._rows(key, table)]
        return self.binding.key_columns[key.data.name, table].astype(str)
