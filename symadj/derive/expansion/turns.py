"""What the measured values say about a formula's form: whole turns in an equation, and factors that are zero."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from symadj.declare.language.expression import Expr, Reference, changes_row, fold, unnamed, walk
from symadj.declare.language.functions import numerical
from symadj.declare.language.units import CONSTANTS
from symadj.declare.model.checked import Equation
from symadj.declare.model.start_expressions import started_in_order
from symadj.derive.algebra.brackets import NoClosedFormError
from symadj.derive.expansion.unroll import RowKeys, length_of
from symadj.linearize.kinds import misclosure
from symadj.runtime.careful.start import FULL_TURN

Cell = tuple[Reference, str | None]  # a quantity, in the row of this key or in the current one


@dataclass(frozen=True)
class Turns:
    """`seeds` are the unknown angles that have no approximate value, each with the equation that it starts from.

    `whole` is the number of full turns in each periodic equation's misclosure. It is None if that differs by row.
    """

    seeds: dict[Cell, Equation]
    whole: dict[Equation, int] | None


class Trial:
    """Evaluates at the measured and approximate values. What has no value is NaN, and an unknown without one is 0."""

    def __init__(self, rows: RowKeys) -> None:
        self.rows = rows
        self.guesses: dict[Cell, Any] = {}
        self._starts: dict[Reference, Any] = {}
        for unknown in started_in_order(rows.model):
            self._starts[unknown.reference] = self.value(unknown.starts[0])

    def value(self, expr: Expr) -> Any:
        with np.errstate(all="ignore"):
            return fold(expr, self._value, lambda each: each.op == "at")

    def vanishes(self, expr: Expr) -> bool:
        return bool(np.any(np.abs(self.value(expr)) < 1e-14))

    def _value(self, expr: Expr, parts: list[Any]) -> Any:
        if expr.op in ("number", "constant"):
            return np.float64(expr.data if expr.op == "number" else CONSTANTS[expr.data])
        if expr.op in ("quantity", "at"):
            found = _cell_of(expr)
            if found is None or found[0].role == "key":
                return np.nan
            given = self.guesses.get(found, self._given(found))
            return np.nan_to_num(given) if found[0].role == "unknown" else given
        if expr.op in ("count", "sum", "cumsum"):
            rows = np.ones(length_of(self.rows.data, expr.data)) * (parts[0] if parts else 1)
            return (
                np.nan if not rows.size else np.cumsum(rows, -1) if expr.op == "cumsum" else rows.sum(-1, keepdims=True)
            )
        if expr.op in ("sum_by", "key", "own_key"):
            return np.nan
        return parts[0] if expr.op == "named" else numerical(expr.op)(*parts)

    def _given(self, found: Cell) -> Any:
        reference, key = found
        quantity = self.rows.model.quantity(reference)
        given: Any = quantity.fixed_values.get(key or "", math.nan)
        if reference.name in self.rows.data.get(reference.table or "", ()):
            table = str(reference.table)
            try:
                given = (
                    self.rows.data[table][reference.name] if key is None else self.rows.cell(table, reference.name, key)
                )
            except NoClosedFormError:
                given = math.nan
        start = self._starts.get(reference, math.nan)
        default = start if key is None or np.size(start) == 1 else math.nan
        default = default if quantity.value is None else quantity.value * quantity.unit.factor
        return np.where(np.isnan(given), default, given * quantity.unit.factor)

    def turns(self, periodic: list[Equation]) -> Turns:
        """An angle without a value starts from its first equation as written, as it does in an adjustment."""
        waiting = {each: self._waiting(each) for each in periodic}
        seeds = {}
        while any(waiting.values()):
            equation = min((each for each in periodic if waiting[each]), key=lambda each: len(waiting[each]) > 1)
            seed = waiting[equation][0]
            if len(waiting[equation]) == 1:
                seeds[seed] = equation
                self._solve(seed, misclosure(equation))
            waiting = {each: [other for other in cells if other != seed] for each, cells in waiting.items()}
        whole = {}
        for equation in periodic:
            counts = np.rint(np.atleast_1d(self.value(misclosure(equation))) / FULL_TURN)
            distinct = np.unique(counts[np.isfinite(counts)])
            if len(distinct) > 1:
                return Turns(seeds, None)
            whole[equation] = int(distinct.sum())
        return Turns(seeds, whole)

    def _waiting(self, equation: Equation) -> list[Cell]:
        parts = walk([equation.left, equation.right], changes_row)
        cells = [found for each in parts if (found := _cell_of(each)) and found[0].role == "unknown"]
        angles = [each for each in cells if self.rows.model.quantity(each[0]).unit.is_angle]
        return [each for each in angles if np.all(np.isnan(self._given(each)))]

    def _solve(self, seed: Cell, expr: Expr) -> None:
        at_zero = self.value(expr)
        self.guesses[seed] = 1.0
        with np.errstate(all="ignore"):
            roots = np.atleast_1d(at_zero / (at_zero - self.value(expr)))
        in_every_row = seed[0].table is not None and seed[1] is None
        self.guesses[seed] = roots if in_every_row else next(iter(roots[np.isfinite(roots)]), 0.0)


def _cell_of(expr: Expr) -> Cell | None:
    if expr.op == "at" and expr.args[1].op == "key" and unnamed(expr.args[0]).op == "quantity":
        return unnamed(expr.args[0]).data, expr.args[1].data
    return (expr.data, None) if expr.op == "quantity" else None
