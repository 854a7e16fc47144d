"""Check the attributes of one declared quantity, and put them into the model's form."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from symadj.declare.declarations import Constant, Observation, Unknown, at_place
from symadj.declare.expression import Expr, Role, node, number, walk
from symadj.declare.model import Quantity, Selection
from symadj.declare.parser import excerpt, normal
from symadj.declare.sheets import Dialect, read_matrix
from symadj.declare.syntax import column_of, expression_of, number_of
from symadj.declare.units import Unit, unit_pair
from symadj.runtime.columns import as_numbers
from symadj.runtime.errors import InputError, listing
from symadj.runtime.linear import Floats

ROLES: dict[Role, type[Constant]] = {"constant": Constant, "observation": Observation, "unknown": Unknown}
ERROR_KEYS = ("sigma", "weight", "limit")


def quantity_of(name: str, role: Role, table: str | None, given: Constant, folder: Path, dialect: Dialect) -> Quantity:
    """The quantity, with the expressions of its error still unresolved."""
    unit, error_unit = unit_pair(given.unit, given.error_unit)
    value = None if given.value is None else _value(given.value, unit)
    quantity = Quantity(name, role, table, unit, error_unit, value, given.latex)
    if isinstance(given, Observation):
        return _observation(quantity, given, folder, dialect)
    return _unknown(quantity, given) if isinstance(given, Unknown) else quantity


def with_resolved_errors(quantity: Quantity, resolve: Callable[[Expr], Expr]) -> Quantity:
    resolved: dict[str, Any] = {}
    for key in ERROR_KEYS:
        if (syntax := getattr(quantity, key)) is not None:
            with at_place(key):
                resolved[key] = resolve(syntax)
                check_error_expression(resolved[key], allow_units=key == "weight")
    if "limit" in resolved:
        resolved["sigma"] = node("div", resolved["limit"], node("sqrt", number(3)))
    return replace(quantity, **resolved)


def check_error_expression(expr: Expr, allow_units: bool = True) -> None:
    for each in walk([expr]):
        if each.op == "quantity" and each.data.role == "unknown":
            raise InputError(f"'{each.data.name}' is an unknown. Only measured values and constants can be used here.")
        if each.op == "constant" and each.data != "pi" and not allow_units:
            raise InputError(
                f"the unit '{each.data}' is refused, since this is already in the error unit."
                f' Write the bare number, with error_unit = "{each.data}".'
            )


def _value(given: Any, unit: Unit) -> float:
    if not isinstance(given, str):
        given = number_of(given)
    try:
        return number_of(float(as_numbers(given, unit.name)))
    except InputError as error:
        hint = "" if unit.is_sexagesimal else ' An angle in degrees, minutes and seconds needs unit = "dms".'
        raise InputError(f"{error}{hint}") from None


def _observation(quantity: Quantity, given: Observation, folder: Path, dialect: Dialect) -> Quantity:
    keys = [key for key in (*ERROR_KEYS, "covariance") if getattr(given, key) is not None]
    if len(keys) > 1:
        raise InputError(f"{listing(keys)} are all given, and each fixes the weight. Keep one of them.")
    if quantity.table is not None and quantity.value is not None:
        raise InputError("an observed column takes its values from the table. For its error write { sigma = ... }.")
    if keys == ["covariance"]:
        if quantity.table is None:
            raise InputError("'covariance' belongs to a column. Between single observations use 'correlations'.")
        return replace(quantity, covariance=_covariance(given.covariance, folder, dialect))
    syntax: dict[str, Any] = {}
    for key in keys:
        with at_place(key):
            syntax[key] = expression_of(getattr(given, key))
    return replace(quantity, **syntax)


def _covariance(given: Any, folder: Path, dialect: Dialect) -> Floats:
    is_file = isinstance(given, str | Path)
    matrix = read_matrix(folder / given, dialect) if is_file else np.array(as_numbers(given))
    with at_place(str(given) if is_file else "covariance"):
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not np.isfinite(matrix).all():
            raise InputError("a covariance matrix must be square, with a number in every cell.")
        sigmas = np.sqrt(np.abs(np.diag(matrix)))
        uneven = np.argwhere(np.abs(matrix - matrix.T) > 1e-6 * np.outer(sigmas, sigmas))
        if len(uneven):
            row, column = uneven[0] + 1
            raise InputError(
                f"row {row}, column {column} differs from its mirror image. Give the full symmetric matrix."
            )
    return (matrix + matrix.T) / 2


def _unknown(quantity: Quantity, given: Unknown) -> Quantity:
    if given.indexed and quantity.table is not None:
        raise InputError("'indexed' belongs to an unknown at the top level. A column has a value in each row already.")
    fixed_values = {}
    if isinstance(given.fixed, Mapping):
        fixed_values = {_key(key): _value(value, quantity.unit) for key, value in given.fixed.items()}
    fixed, datum = _selection("fixed", given.fixed), _selection("datum", given.datum)
    is_single = quantity.table is None and not given.indexed
    if fixed is True or (is_single and fixed):
        raise InputError("'fixed' picks rows by key. A quantity that is fixed throughout goes under 'constants'.")
    if is_single and not isinstance(datum, bool):
        raise InputError("a single unknown has no rows to pick. Write datum = true.")
    if given.indexed and (isinstance(fixed, str) or isinstance(datum, str)):
        raise InputError('an indexed unknown has no columns. Give keys: fixed = { A = 0 }, or datum = ["A", "B"].')
    table = f"{quantity.name}[]" if given.indexed else quantity.table
    return replace(quantity, table=table, fixed=fixed, fixed_values=fixed_values, datum=datum, nuisance=given.nuisance)


def _selection(attribute: str, given: Any) -> Selection:
    with at_place(attribute):
        if given is None or isinstance(given, bool):
            return bool(given)
        if isinstance(given, Iterable) and not isinstance(given, str):
            return tuple(map(_key, given)) or False
        return column_of(given)


def _key(given: Any) -> str:
    if isinstance(given, bool) or not isinstance(given, str | Integral):
        raise InputError(f"the key {excerpt(repr(given))} must be text. Put it in quotes.")
    return normal(str(given))
