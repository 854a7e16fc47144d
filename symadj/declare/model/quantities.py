"""Check the attributes of one declared quantity, and put them into the model's form."""

import datetime
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from symadj.declare.language.expression import Role
from symadj.declare.language.parser import normal, shown
from symadj.declare.language.syntax import column_of, expression_of, is_sympy, number_of
from symadj.declare.language.units import NO_UNIT, TIME, Unit, unit_pair
from symadj.declare.model.checked import Quantity, Selection
from symadj.declare.model.declarations import Constant, Observation, Unknown, at_place
from symadj.declare.model.estimation import with_bounds, with_error_law
from symadj.declare.model.keys import is_list
from symadj.runtime.data.columns import as_elapsed, as_numbers
from symadj.runtime.data.dates import moment_of
from symadj.runtime.data.foreign import UnitConverter, unit_carried
from symadj.runtime.errors import InputError, listing
from symadj.runtime.linear.rows import Floats
from symadj.tables.matrices import check_size
from symadj.tables.sheets import Dialect, read_matrix

ROLES: dict[Role, type[Constant]] = {"constant": Constant, "observation": Observation, "unknown": Unknown}
ERROR_KEYS = ("sigma", "weight", "limit")


def quantity_of(name: str, role: Role, table: str | None, given: Constant, folder: Path, dialect: Dialect) -> Quantity:
    """The quantity, with the expressions of its error still unresolved."""
    unit, error_unit = unit_pair(given.unit, given.error_unit, given.unit_label)
    if given.epoch is None:
        value = None if given.value is None else value_of(given.value, unit)
        quantity = Quantity(name, role, table, unit, error_unit, value, given.latex)
    else:
        quantity = _dated(Quantity(name, role, table, unit, error_unit, latex=given.latex), given)
    if isinstance(given, Observation):
        quantity = _observation(quantity, given, folder, dialect)
        return with_error_law(quantity, given, _numbers(given, ("loss_scale", "dof"), NO_UNIT))
    if isinstance(given, Unknown):
        return with_bounds(_unknown(quantity, given), given, _numbers(given, ("min", "max"), unit))
    return quantity


def _numbers(given: Constant, keys: tuple[str, ...], unit: Unit) -> dict[str, float]:
    """Those of these attributes that are given. Each may be infinite but `loss_scale`."""
    numbers = {}
    for key in keys:
        with at_place(key):
            value = getattr(given, key)
            if isinstance(value, float) and np.isinf(value) and key != "loss_scale":
                numbers[key] = value
            elif value is not None:
                numbers[key] = value_of(value, unit)
    return numbers


def _dated(quantity: Quantity, given: Constant) -> Quantity:
    with at_place("epoch"):
        moment_of(given.epoch)
    unit, epoch = quantity.unit, str(given.epoch).strip()
    if unit.dimension != TIME:
        raise InputError('dates count from their \'epoch\' in a unit of time. Give unit = "s", "h", "day" or "year".')
    if given.value is None or not isinstance(given.value, str | datetime.date | np.datetime64):
        return replace(quantity, epoch=epoch, value=None if given.value is None else value_of(given.value, unit))
    return replace(quantity, epoch=epoch, value=number_of(as_elapsed(given.value, epoch, unit.name, unit.factor)[()]))


def value_of(given: Any, unit: Unit = NO_UNIT) -> float:
    """A finite number from a number or its text, with a sexagesimal angle as decimal degrees."""
    if unit.read_as and unit_carried(given) is not None:
        return number_of(as_numbers(given, unit.read_as)[()])
    is_date = isinstance(given, str) and not unit.is_sexagesimal and re.match(r"\d{4}-\d\d-\d\d", given)
    if is_date or isinstance(given, datetime.date):
        raise InputError(f'{given!s:.40} is a date. Give it an origin, as in epoch = "2024-01-01", unit = "day".')
    if not isinstance(given, str):
        # NumPy's own scalar keeps the digits of a packed angle in single precision.
        number = number_of(given)
        return float(as_numbers(given if isinstance(given, np.floating) else number, unit.read_as))
    if not given.strip():
        raise InputError("the value is empty. Give a number, or leave the key out.")
    try:
        return float(as_numbers(given, unit.read_as))
    except InputError:
        if unit.is_sexagesimal:
            raise
    if re.fullmatch(r"[-+−]?\d+[-:° ]+\d+[-:'′ .\d\"″]*", given[:100]):
        hint = 'An angle in degrees, minutes and seconds needs unit = "dms".'
    elif re.fullmatch(r"[-+−]?[\d.]*,[\d.,]+", given[:100]):
        hint = "Write decimals with a point, and no thousands separator."
    else:
        hint = "Give a bare number. A unit goes into 'unit', and an expression under 'definitions'."
    raise InputError(f"{shown(given)} is not a number. {hint}")


def _observation(quantity: Quantity, given: Observation, folder: Path, dialect: Dialect) -> Quantity:
    keys = [key for key in (*ERROR_KEYS, "covariance") if getattr(given, key) is not None]
    if len(keys) > 1:
        raise InputError(f"{listing(keys)} are given together, and each fixes the weight. Keep one of them.")
    if given.missing not in (None, "unknown"):
        raise InputError(f'missing = {shown(given.missing)} is not known. Write "unknown", or leave the key out.')
    if given.missing and quantity.table is None:
        raise InputError("'missing' belongs to a column. A single quantity that was not measured is an unknown.")
    quantity = replace(quantity, fills_gaps=bool(given.missing))
    if quantity.table is not None and quantity.value is not None and not given.missing:
        raise InputError("an observed column takes its values from the table. For its error write { sigma = ... }.")
    if keys == ["covariance"]:
        if quantity.table is None:
            raise InputError("'covariance' belongs to a column. Between single observations use 'correlations'.")
        return replace(quantity, covariance=_covariance(given.covariance, quantity.error_unit, folder, dialect))
    syntax: dict[str, Any] = {}
    for key in keys:
        with at_place(key):
            error = getattr(given, key)
            is_quantity = key != "weight" and unit_carried(error) is not None
            syntax[key] = expression_of(value_of(error, quantity.error_unit) if is_quantity else error)
    return replace(quantity, **syntax)


def _covariance(given: Any, error_unit: Unit, folder: Path, dialect: Dialect) -> Floats:
    is_file = isinstance(given, str | os.PathLike)
    with at_place("covariance"):
        matrix = read_matrix(folder / given, dialect) if is_file else np.array(as_numbers(given))
        if error_unit.read_as and (carried := unit_carried(given)) is not None:
            matrix *= UnitConverter().factor(carried**0.5, error_unit.read_as) ** 2
    with at_place(str(given) if is_file else "covariance"):
        if matrix.ndim != 2 or not 0 < len(matrix) == matrix.shape[1] or not np.isfinite(matrix).all():
            raise InputError("a covariance matrix must be square, with a number in every cell.")
        check_size(len(matrix))
        sigmas = np.sqrt(np.abs(np.diag(matrix)))
        uneven = np.argwhere(np.abs(matrix - matrix.T) > 1e-6 * np.outer(sigmas, sigmas))
        if len(uneven):
            row, column = uneven[0] + 1
            raise InputError(
                f"row {row}, column {column} differs from its mirror image. Give the full symmetric matrix."
            )
    return matrix / 2 + matrix.T / 2


def _unknown(quantity: Quantity, given: Unknown) -> Quantity:
    if given.indexed and quantity.table is not None:
        raise InputError("'indexed' belongs to an unknown at the top level. A column has a value in each row already.")
    if given.start is not None:
        with at_place("start"):
            quantity = replace(quantity, starts=(expression_of(given.start),))
    fixed_values = {}
    if isinstance(given.fixed, Mapping):
        for key, value in given.fixed.items():
            with at_place(f"fixed {shown(key)}"):
                if isinstance(value, Mapping):
                    raise InputError('a key with a point in it goes between quotes, as in { "1.10" = 0 }.')
                if _key(key) in fixed_values:
                    raise InputError("this key is given twice. Keep one.")
                fixed_values[_key(key)] = value_of(value, quantity.unit)
    fixed = _selection("fixed", list(fixed_values) if isinstance(given.fixed, Mapping) else given.fixed)
    datum = _selection("datum", given.datum)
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
        if given is None or isinstance(given, bool | np.bool_):
            return bool(given)
        if isinstance(given, str) or getattr(given, "is_Symbol", False):
            return column_of(given)
        if not is_list(given) or is_sympy(given):
            raise InputError(f"expected a list of keys or the name of a yes/no column, but found {shown(given)}.")
        return tuple(map(_key, given)) or False


def _key(given: Any) -> str:
    is_whole = isinstance(given, Integral) and not isinstance(given, bool) and int(given).bit_length() <= 64
    if not is_whole and not isinstance(given, str):
        raise InputError(f"the key {shown(given)} must be text. Put it in quotes.")
    if not (key := normal(str(given)).strip()):
        raise InputError("a key is empty. Name the row.")
    return key
