"""The fitted value of a column at new rows, with its confidence band and the band for one new measurement.

The new rows become one more table of the model. In it the column's equation is a function, solved for the column.
"""

import dataclasses
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from symadj.declare.language.expression import Expr, Reference, changes_row, fold, node, walk
from symadj.declare.language.parser import excerpt
from symadj.declare.language.units import NO_UNIT
from symadj.declare.model.checked import Equation, Model, ModelFunction, ModelTable, Quantity
from symadj.declare.model.stand_ins import row_equations_as_written
from symadj.linearize.gradient import gradient
from symadj.linearize.kinds import explicit_sides, misclosure
from symadj.lower.program import error_root
from symadj.quality.blunders import blunder_name
from symadj.quality.confidence import Confidence
from symadj.quality.variants import plan_of
from symadj.runtime.careful.general import extended
from symadj.runtime.careful.layout import Layout
from symadj.runtime.careful.linearization import Linearization
from symadj.runtime.careful.solution import Solution
from symadj.runtime.careful.start import FULL_TURN
from symadj.runtime.data.binding import Binding
from symadj.runtime.data.columns import Columns
from symadj.runtime.data.foreign import table_columns
from symadj.runtime.errors import InputError, listing, suggestion
from symadj.runtime.estimators.degrees import source_shares
from symadj.runtime.linear.rows import Floats

NEW = "new rows"
_MISCLOSURE, _SLOPE, _ERROR = "the misclosure", "the slope", "the error"
_MOST_STEPS = 60


@dataclass(frozen=True)
class Prediction:
    """Arrays with one number for each new row; NaN where the equation has no solution.

    `value` is the fitted value and `sigma` its standard error. With the `probability`, the true curve lies between
    `low` and `high`, and one new measurement between `new_low` and `new_high`. Those two are NaN if the new rows lack
    a column that the measurement's sigma or weight reads. `sigma` is in the error unit, and the others in the unit.
    """

    value: Floats
    sigma: Floats
    low: Floats
    high: Floats
    new_low: Floats
    new_high: Floats
    probability: float


def predict(
    model: Model, solution: Solution, name: str, rows: Any, unit_error: float, confidence: Confidence
) -> Prediction:
    """`name` is an observed column or a function of each row, and `rows` has the other columns that it depends on."""
    subject = predicted_column(model, name)
    given = _columns(rows, [each.name for each in model.quantities if each.table == subject.table])
    if not isinstance(given, Columns):
        headers = model.table(subject.table or "").headers
        given = {**given, **{name: given[header] for name, header in headers if header in given}}
    rewriting = _Rewriting(model, subject, {*given, *getattr(given, "texts", ())})
    layout = solution.layout
    binding = Binding(plan_of(rewriting.model), {**layout.binding.inputs, NEW: given})
    if binding.shape:
        raise InputError("the new rows have several axes. Give each column as one row of numbers, as by .ravel().")
    binding.values |= {address: own for address, own in layout.binding.values.items() if address in binding.values}
    binding.fixed, binding.datum = layout.binding.fixed, layout.binding.datum
    point = Linearization(
        Layout(binding, layout.carried, False, layout.held, layout.weighting), solution.point.estimate
    )
    widened = extended(dataclasses.replace(solution, point=point))
    if isinstance(subject, ModelFunction):
        values, slopes = widened.values(_MISCLOSURE)[0], np.ones(1)
    else:
        start = np.zeros(binding.rows[NEW]) if rewriting.is_explicit else _start(solution, binding, subject)
        values, widened = _solved(widened, subject, start, rewriting.is_explicit)
        slopes = widened.values(_SLOPE)[0]
        if rewriting.is_periodic and np.nanmin(layout.measured(name)) >= 0:
            values %= FULL_TURN
    fitted = np.where(np.isnan(values), np.nan, widened.cofactors(_MISCLOSURE)[0] / slopes**2)
    own = np.square(widened.values(_ERROR)[0]) if rewriting.has_error else np.full(len(values), np.nan)
    shares = source_shares(widened, [_MISCLOSURE]) if layout.plan.has_dofs and confidence.degrees is None else {}

    def reach(more: Floats | float) -> Floats:
        """Half a band's width, for the fitted value's cofactor and `more` from the column's own error."""
        parts = ((shares[each][_MISCLOSURE][0] * fitted + more * (each == name), each) for each in shares)
        inverse = sum(np.square(part / (fitted + more)) / layout.specs[each].dof for part, each in parts)
        factor = confidence.factors_for(1 / np.nan_to_num(inverse)) if shares else confidence.interval_factor
        return factor * unit_error * np.sqrt(fitted + more)

    ends = [values + sign * half for half in (reach(0.0), reach(own)) for sign in (-1, 1)]
    value, low, high, new_low, new_high = (each / subject.unit.factor for each in (values, *ends))
    sigma = unit_error * np.sqrt(fitted) / subject.error_unit.factor
    return Prediction(value, sigma, low, high, new_low, new_high, confidence.probability or 0.0)


def predicted_column(model: Model, name: str) -> Quantity | ModelFunction:
    columns = [each.name for each in (*model.observations, *model.functions) if each.table]  # type: ignore[attr-defined]
    if name not in columns:
        hint = suggestion(name, columns) or f" Those are {listing(columns)}." * bool(columns)
        raise InputError(
            f"'{name}' is not an observed column or a function of each row, so it has no prediction.{hint}"
        )
    return model.estimated(name)


def _columns(rows: Any, names: list[str]) -> Mapping[str, Any]:
    """A single number or key stands for all rows."""
    if isinstance(rows, Columns):
        return rows
    given = {str(name): cells for name, cells in rows.items()} if isinstance(rows, Mapping) else rows
    columns = dict(table_columns(given, names))
    length = max((np.shape(each)[-1] for each in columns.values() if np.ndim(each)), default=1)
    return {name: cells if np.ndim(cells) else [cells] * length for name, cells in columns.items()}


class _Rewriting:
    """`model` has the table of new rows, whose columns are all exact, and no other functions than its own."""

    def __init__(self, model: Model, subject: Quantity | ModelFunction, given: Collection[str]) -> None:
        self._old, self._subject = model, subject
        self._known: dict[Expr, Expr] = {}
        self.is_explicit, self.is_periodic, self.has_error = True, False, False
        if isinstance(subject, ModelFunction):
            functions = {_MISCLOSURE: self._moved(subject.expression)}
        else:
            equation = self._equation(subject)
            sides = explicit_sides(equation)
            self.is_explicit, self.is_periodic = (
                bool(sides),
                equation.periodic and equation.observed == subject.reference,
            )
            functions = {_MISCLOSURE: self._moved(misclosure(equation))}
            if equation.periodic and not sides:
                functions[_MISCLOSURE] = node("wrap", functions[_MISCLOSURE])
            cell = self._moved(subject.expr)
            functions[_SLOPE] = gradient(functions[_MISCLOSURE], lambda each: each is cell or changes_row(each))[cell]
        if lacking := self._lacking(functions[_MISCLOSURE], given):
            raise InputError(
                f"the new rows lack {listing(lacking)}, which '{subject.name}' depends on. Give their values."
            )
        if isinstance(subject, Quantity) and subject.covariance is None:
            error = self._moved(error_root(subject, model.sigma0))
            if not self._lacking(error, given):
                self.has_error, functions[_ERROR] = True, error
        self.model = dataclasses.replace(
            model,
            tables=(*model.tables, ModelTable(NEW)),
            quantities=(*model.quantities, *self._new_columns(*functions.values())),
            functions=tuple(ModelFunction(name, each, NEW) for name, each in functions.items()),
            ellipses=(),
        )

    def _equation(self, column: Quantity) -> Equation:
        own = [
            each
            for each in row_equations_as_written(self._old)
            if each.table == column.table and column.expr in walk([each.left, each.right], changes_row)
        ]
        if not own:
            raise InputError(
                f"no equation of table '{column.table}' gives '{column.name}' in its own row, so it has no prediction."
            )
        return min(own, key=lambda each: (each.observed != column.reference, explicit_sides(each) is None))

    def _moved(self, expr: Expr) -> Expr:
        """As it reads in a new row. Sums and lookups still run over the old ones."""

        def visit(each: Expr, operands: list[Expr]) -> Expr:
            if each.op == "quantity" and each.data.table == self._subject.table:
                name = self._old.quantity(each.data).stands_for or each.data.name
                return node("quantity", data=Reference(name, NEW, "key" if each.data.role == "key" else "constant"))
            if each.op == "cumsum":
                raise InputError(
                    f"'{self._subject.name}' depends on a running sum, and new rows have no place in that."
                )
            if each.op in ("at", "sum_by"):
                return node(each.op, *each.args[:-1], self._moved(each.args[-1]), data=each.data)
            if each.op == "adjusted":
                return operands[0]
            return each if changes_row(each) else node(each.op, *operands, data=each.data)

        return fold(expr, visit, changes_row, self._known)

    def _new_columns(self, *roots: Expr) -> list[Quantity]:
        """Only a constant keeps the value that stands for its empty cells."""
        old = {(e.name, e.role == "key"): e for e in self._old.quantities if e.table == self._subject.table}
        blunders, columns = {blunder_name(each.name) for each in self._old.observations}, []
        for name, table, role in (each.data for each in walk(roots) if each.op == "quantity"):
            if table == NEW:
                own = old[name, role == "key"]
                value = own.value if own.role == "constant" or name in blunders else None
                value = np.nan if name == self._subject.name else value
                columns.append(Quantity(name, role, NEW, own.unit, NO_UNIT, value, epoch=own.epoch))
        return columns

    def _lacking(self, expr: Expr, given: Collection[str]) -> list[str]:
        return [excerpt(e.name) for e in self._new_columns(expr) if e.value is None and e.name not in given]


def _start(solution: Solution, binding: Binding, column: Quantity) -> Floats:
    """Where an equation has several solutions, it goes by the given value, or else by the nearest measured row."""
    from scipy.spatial import cKDTree

    layout, given = solution.layout, binding.values[column.name, NEW][0] * column.unit.factor
    names = [name for name, table in binding.values if table == NEW and name != column.name]
    old = np.array([layout.measured(column.name)[0] * 0, *(layout.binding.values[n, column.table][0] for n in names)]).T
    new = np.array([np.zeros(len(given)), *(binding.values[name, NEW][0] for name in names)]).T
    rows = np.flatnonzero(np.isfinite(old).all(1))
    if not len(rows):
        return given
    spread = np.where(old[rows].std(0) > 0, old[rows].std(0), 1)
    nearest = cKDTree(old[rows] / spread).query(np.nan_to_num(new / spread, posinf=0, neginf=0))[1]
    return np.where(np.isnan(given), solution.values(column.name)[0, rows[nearest]], given)


def _solved(solution: Solution, column: Quantity, values: Floats, is_explicit: bool) -> tuple[Floats, Solution]:
    """Newton's iteration in each row, and the solution whose functions are taken at its end."""

    def at(values: Floats) -> Solution:
        solution.layout.given.values[column.name, NEW] = values[None]
        return dataclasses.replace(solution)

    typical = float(np.nanmedian(solution.layout.stated_errors[column.name]))
    for _ in range(1 if is_explicit else _MOST_STEPS):
        current = at(values)
        change = -current.values(_MISCLOSURE)[0] / current.values(_SLOPE)[0]
        values = values + change
        is_open = np.abs(change) > 1e-8 * typical + 1e-14 * np.abs(values)
        if not is_open.any():
            break
    values = values if is_explicit else np.where(is_open, np.nan, values)
    return values, at(values)
