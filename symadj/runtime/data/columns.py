"""A column's cells as numbers, keys, or yes and no, from whatever sequence or array a caller has."""

import datetime
import math
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symadj.runtime.data.angles import parse_dms, parse_packed_dms
from symadj.runtime.data.dates import moment_of, seconds_between, seconds_of_datetimes
from symadj.runtime.data.foreign import UnitConverter, unwrapped
from symadj.runtime.errors import InputError
from symadj.runtime.linear.rows import Floats, Mask

ANGLE_PARSERS: dict[str, Callable[[str], float]] = {"dms": parse_dms, "ddd.mmss": parse_packed_dms}
_FLAG_WORDS = dict.fromkeys(["1", "true", "yes", "y", "x"], True) | dict.fromkeys(["0", "false", "no", "n", ""], False)


class Columns(dict[str, Any]):
    """A table that has been read: floats in the file's units, with every sexagesimal angle in decimal degrees.

    `texts` holds the columns that serve as keys, and `origin` the file's name, for messages.
    """

    def __init__(self, columns: Mapping[str, Any], texts: Mapping[str, Any], origin: str = "") -> None:
        super().__init__({**texts, **columns})
        self.texts = dict(texts)
        self.origin = origin


def as_numbers(given: Any, unit: str = "", converter: UnitConverter | None = None) -> Floats:
    """Floats, with NaN for what is missing. Text is read as the unit is written; a packed angle becomes degrees."""
    return (as_angles if unit in ANGLE_PARSERS else as_floats)(given, unit, converter)


def as_floats(given: Any, unit: str = "", converter: UnitConverter | None = None) -> Floats:
    cells = _as_array(given, unit, converter)
    return cells.astype(np.float64, copy=False) if cells.dtype.kind in "fiub" else _cell_by_cell(cells, _cell_number)


def as_angles(given: Any, unit: str, converter: UnitConverter | None = None) -> Floats:
    def degrees(cell: Any) -> float:
        if isinstance(cell, str) and cell.strip():
            return ANGLE_PARSERS[unit](cell)
        if math.isnan(number := _cell_number(cell)) or unit == "dms":
            return number
        # The shortest digits in the cell's own precision are those that were typed.
        return parse_packed_dms(np.format_float_positional(cell if isinstance(cell, np.floating) else number, trim="-"))

    cells = _as_array(given, unit, converter)
    return as_floats(cells) if cells.dtype.kind in "fiub" and unit == "dms" else _cell_by_cell(cells, degrees)


def as_elapsed(given: Any, epoch: str, unit: str, seconds: float) -> Floats:
    """The time from the epoch to each date, in a unit of so many `seconds`. A number is such a time already."""
    cells, origin = _as_array(given, unit), moment_of(epoch)
    if cells.dtype.kind == "M":
        return np.asarray(seconds_of_datetimes(origin, cells) / seconds)
    if cells.dtype.kind not in "OUT":
        return as_floats(cells)

    def elapsed(cell: Any) -> float:
        is_date = isinstance(cell, str | datetime.date | np.datetime64) and not _is_blank(cell)
        return seconds_between(origin, cell) / seconds if is_date else _cell_number(cell)

    return _cell_by_cell(cells, elapsed)


def _cell_by_cell(cells: NDArray[Any], read: Callable[[Any], float]) -> Floats:
    if cells.dtype.kind not in "fiuOUT":
        remedy = "For dates declare an 'epoch'." if cells.dtype.kind == "M" else "Convert them first."
        raise InputError(f"values of type {cells.dtype} are not real numbers. {remedy}")
    numbers = np.empty(cells.shape)
    for position, cell in np.ndenumerate(cells):
        try:
            numbers[position] = read(cell)
        except InputError as error:
            raise InputError(f"row {position[-1] + 1}: {error}" if position else str(error)) from None
    return numbers


def _cell_number(cell: Any) -> float:
    if _is_blank(cell):
        return math.nan
    try:
        number = float(cell.replace("−", "-") if isinstance(cell, str) and "_" not in cell else cell + 0)
    except (TypeError, ValueError, ArithmeticError):
        number = math.nan
    if math.isnan(number) or (isinstance(cell, str) and math.isinf(number)):
        found = "a huge integer" if isinstance(cell, int) else f"'{str(cell)[:60]}'"
        raise InputError(f"{found} is not a number. Correct it, or write None for what was not measured.")
    return number


def as_keys(given: Any) -> NDArray[Any]:
    """Keys as integers where they all are, since those compare faster, and otherwise as text. Blank is ''."""
    cells = _as_array(given)
    if cells.dtype.kind in "iu":
        return cells
    if cells.dtype.kind in "UM":
        cells = cells.astype(str, order="C")
        # Below this character there is no accent that could be stored apart from its letter.
        if cells.reshape(-1).view(np.uint32).max(initial=0) < 0x300:
            return np.asarray(np.char.strip(cells))
    return np.array([_cell_key(cell) for cell in cells.ravel().tolist()], dtype=str).reshape(cells.shape)


def _cell_key(cell: Any) -> str:
    if isinstance(cell, str | bytes):
        return unicodedata.normalize("NFC", cell if isinstance(cell, str) else cell.decode(errors="replace")).strip()
    if _is_blank(cell):
        return ""
    if isinstance(cell, int) and cell.bit_length() > 1000:
        raise InputError("a key is an integer of hundreds of digits. Give it as text.")
    # A frame turns whole numbers into floats as soon as one is missing.
    return str(int(cell)) if isinstance(cell, float | np.floating) and float(cell).is_integer() else str(cell)


def as_flags(given: Any) -> Mask:
    cells = _as_array(given)
    if cells.dtype.kind == "b":
        return cells
    words, inverse = np.unique(as_keys(cells).astype(str), return_inverse=True)
    for word in words:
        if word.strip().casefold() not in _FLAG_WORDS:
            raise InputError(f"'{word}' is neither yes nor no. Write yes or no, true or false, or 1 or 0.")
    return np.array([_FLAG_WORDS[word.strip().casefold()] for word in words], dtype=bool)[inverse].reshape(cells.shape)


def _as_array(given: Any, unit: str = "", converter: UnitConverter | None = None) -> NDArray[Any]:
    if type(given) is np.ndarray and given.dtype.kind != "O":
        return given
    given = unwrapped(given, unit, converter or UnitConverter())
    try:
        cells = np.asarray(given)
    except ValueError:
        raise InputError("the rows differ in length. Pad the shorter problems with NaN.") from None
    # Beside text, NumPy would turn a NaN into the text "nan".
    return np.array(given, dtype=object) if cells.dtype.kind == "U" and isinstance(given, list | tuple) else cells


def _is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    is_nan = isinstance(cell, float | np.floating | np.datetime64) and cell != cell
    return cell is None or type(cell).__name__ in ("NAType", "NaTType") or is_nan
