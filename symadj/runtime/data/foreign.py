"""What other libraries' tables and arrays say beside their numbers: labels, masks and units.

None of those libraries is imported. Their objects are told by their attributes.
"""

import math
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from symadj.runtime.errors import InputError

_PLAIN_CELLS = frozenset([float, int, str, bool, type(None), np.float64, np.int64])
_LENGTH_UNITS = frozenset(["m", "km", "dm", "cm", "mm"])
# The angles that Pint or Astropy lack. Sexagesimal ones are held as decimal degrees.
_PER_DEGREE = {"dms": 1, "gon": 10 / 9, "mgon": 10_000 / 9, "cc": 100_000 / 9}
_ASTROPY_NAMES = {"degC": "deg_C", "°C": "deg_C"}
_SI_UNITS = "SI units"


def column_names(table: Any) -> list[Any]:
    if hasattr(table, "keys"):
        return list(table.keys())
    if hasattr(table, "collect_schema"):
        return list(table.collect_schema())
    names = getattr(table, "column_names", getattr(table, "columns", None))
    if names is None:
        names = getattr(getattr(table, "dtype", None), "names", None)
    if names is None:
        raise InputError(f"expected a mapping of columns, such as a dict or a frame, but found {type(table).__name__}.")
    return list(names)


def table_columns(table: Any, used: Iterable[str] = ()) -> Mapping[str, Any]:
    """A table's columns by name, with the `used` ones in one order of rows. A named pandas index is a column too."""
    labels, folded = column_names(table), {name.casefold() for name in used}
    names = [_plain_name(label) for label in labels]
    if hasattr(type(table), "collect"):  # a lazy frame
        table = table.collect()
    columns = table
    if not isinstance(table, Mapping) or names != labels:
        columns = {name: table[label] for name, label in zip(names, labels, strict=True)}
    own = {}
    for name in (name for name in names if name.casefold() in folded):
        if name in own:
            raise InputError(f"two columns have the name '{name}'. Rename one of them.")
        own[name] = columns[name]
    index = next((each.index for each in (table, *own.values()) if _has_index(each)), None)
    if index is None:
        return columns
    levels = {_plain_name(name): index.get_level_values(name) for name in index.names if isinstance(name, str)}
    return {**columns, **{name: each for name, each in levels.items() if name not in columns}, **aligned_series(own)}


def _plain_name(label: Any) -> str:
    return unicodedata.normalize("NFC", str(label)).strip()


def aligned_series(columns: Mapping[str, Any]) -> dict[str, Any]:
    """Match pandas Series by their labels, in the order of the first. Those that share no label pair by position."""
    aligned, series = dict(columns), [name for name, each in columns.items() if _has_index(each)]
    for name in series[1:]:
        each, labels = columns[name], columns[series[0]].index
        if labels.equals(each.index) or not (shared := each.index.to_flat_index().isin(labels.to_flat_index())).any():
            continue
        # Nothing tells which of the two orders an array without labels has.
        has_unlabelled = any(np.ndim(other) for other in columns.values() if not _has_index(other))
        if has_unlabelled or not (shared.all() and len(shared) == len(labels) and each.index.is_unique):
            raise InputError(
                f"'{series[0]}' and '{name}' differ in their index. Join them in one DataFrame to align them,"
                " or give each as .to_numpy() to pair them by position."
            )
        aligned[name] = each.reindex(labels)
    return aligned


def _has_index(given: Any) -> bool:
    return hasattr(getattr(given, "index", None), "get_level_values")


def unit_carried(given: Any) -> Any:
    """The unit of a Pint or Astropy quantity or column, or None."""
    if not _has_index(given):  # or else a label could pass for an attribute
        unit = getattr(given, "unit", getattr(given, "units", None))
    else:
        unit = getattr(getattr(given, "dtype", None), "units", None)
    is_unit = hasattr(unit, "is_equivalent") or hasattr(unit, "dimensionality")
    return unit if is_unit and str(unit) not in ("", "dimensionless") else None


class UnitConverter:
    """Brings quantities to their declared units.

    With none declared, a quantity's numbers are taken as they stand. So those of one kind must agree on a unit, and
    with what expressions see: radians, metres once a length is `declared`, and SI units once any other unit is.
    """

    def __init__(self, declared: Iterable[str] = ()) -> None:
        units = set(declared)
        self._in_use = dict.fromkeys(["rad"] if _LENGTH_UNITS.isdisjoint(units) else ["rad", "m"])
        self._is_in_si = not units <= {"", *_LENGTH_UNITS, *_PER_DEGREE, "rad", "deg", "arcmin", "arcsec", "ddd.mmss"}

    def factor(self, carried: Any, declared: str) -> float:
        if declared:
            size = _size_in(carried, "deg" if declared in _PER_DEGREE else declared)
            if size is None:
                raise InputError(f"its unit is {carried}, which does not convert to the declared '{declared}'.")
            if math.isnan(size):
                raise InputError(
                    f"its unit is {carried}, whose zero is not that of the declared '{declared}'."
                    f" Give it in {declared}, or as bare numbers."
                )
            return size * _PER_DEGREE.get(declared, 1)
        if str(carried) not in self._in_use:
            for other in (*self._in_use, *[_SI_UNITS] * self._is_in_si):
                if not math.isclose(_size_in(carried, other) or 1, 1):
                    raise InputError(
                        f"its unit is {carried} and none is declared, so its numbers would be mixed with ones in"
                        f" {other}. Convert it to {other}, declare its 'unit', or give bare numbers."
                    )
            self._in_use[str(carried)] = None
        return 1.0


def _size_in(unit: Any, other: str) -> float | None:
    """NaN where no factor converts the two, as with degC and K."""
    one = 1 * unit
    is_pint = hasattr(one, "to_base_units")
    try:
        if other == _SI_UNITS:
            return float(_magnitude(one.to_base_units() if is_pint else one.si))
        other = other if is_pint else _ASTROPY_NAMES.get(other, other)
        with np.errstate(all="ignore"):
            zero, size = (float(_magnitude(type(one)(number, unit).to(other))) for number in (0.0, 1.0))
    except (TypeError, ValueError, AttributeError):  # of another kind, or a name from the other library
        return None
    return size if zero == 0 else math.nan


def _magnitude(quantity: Any) -> Any:
    if _has_index(quantity):
        quantity = quantity.array.quantity
    return quantity.magnitude if hasattr(quantity, "magnitude") else quantity.value


def unwrapped(given: Any, unit: str, converter: UnitConverter) -> Any:
    """Plain arrays, lists or numbers in the declared unit, with NaN or None where a mask hides a cell."""
    if (carried := unit_carried(given)) is not None:
        numbers = unwrapped(_magnitude(given), "", UnitConverter())
        factor = converter.factor(carried, unit)
        return numbers if factor == 1 else np.asarray(numbers, float) * factor
    if isinstance(given, np.ma.MaskedArray) or hasattr(type(given), "unmasked"):
        cells = np.asarray(given.data if isinstance(given, np.ma.MaskedArray) else given.unmasked)
        blank: Any = math.nan if cells.dtype.kind == "f" else None
        return (np.where(given.mask, blank, cells) if np.any(given.mask) else cells)[()]
    if isinstance(given, list | tuple):
        return given if set(map(type, given)) <= _PLAIN_CELLS else [unwrapped(each, unit, converter) for each in given]
    if getattr(getattr(given, "dtype", None), "kind", "") == "O":
        return np.array(unwrapped(np.asarray(given).tolist(), unit, converter), object)
    return given
