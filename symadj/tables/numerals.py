"""Numbers as people write them: which mark is the decimal one, and the values of a column.

A column is held as one string with a line feed between cells. That takes a fraction of the memory of a list, and lets
one regular expression search all of its cells.
"""

import math
import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

_PLAIN_SIGNS = (
    dict.fromkeys("−‐‑‒–—﹣－", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f", " ")
    | dict(zip("０１２３４５６７８９．，＋’", "0123456789.,+'", strict=True))
)
_OTHER_MARK = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}
_SIGN = "(?:[-+] ?)?"
_EXPONENT = "(?:[eE][-+]?[0-9]+|[dD][-+][0-9]+)?"
# A decimal fraction, or a whole number with a thousands separator.
_EITHER = _SIGN + "[1-9][0-9]{0,2}[.,][0-9]{3}"


def _number_pattern(mark: str) -> str:
    grouped = rf"[1-9][0-9]{{0,2}}(?P<gap>[ '{_OTHER_MARK[mark]}])[0-9]{{3}}(?:(?P=gap)[0-9]{{3}})*"
    fraction = rf"[{mark}](?:(?:[0-9]{{3}} )+[0-9]{{1,4}}|[0-9]*)"
    return rf"{_SIGN}(?=[{mark}]?[0-9])(?:{grouped}(?![eEdD])|[0-9]*)(?:{fraction})?{_EXPONENT}"


_NUMBER = {mark: re.compile(_number_pattern(mark)) for mark in ".,"}
_AMBIGUOUS = {mark: re.compile(rf"^(?=.*[{mark}]){_EITHER}$", re.MULTILINE) for mark in ".,"}
_PROVES_DECIMAL = {
    mark: re.compile(rf"^(?=.*[.,])(?!{_EITHER}$){_number_pattern(mark)}$", re.MULTILINE) for mark in ".,"
}
_PROVES_GROUPING = {
    mark: re.compile(rf"^(?=.*[{mark}])(?!{_EITHER}$){_number_pattern(_OTHER_MARK[mark])}$", re.MULTILINE)
    for mark in ".,"
}
_HUNDREDS = re.compile("^[-+]?[1-9][0-9]{2}$", re.MULTILINE)
# On these characters and the decimal mark, `float` accepts just what `_NUMBER` does.
_FLOAT_CHARACTERS = b"-+0123456789eE\n"
_TO_FLOAT = {
    mark: str.maketrans({mark: ".", "d": "e", "D": "e", " ": "", "'": "", _OTHER_MARK[mark]: ""}) for mark in ".,"
}
_NUMBER_OR_ANGLE = re.compile(r"""[-+−–]?\s?[.,]?[0-9][-+−–0-9.,:\s°º'′’"″”]*(?:[eEdD][-+−]?[0-9]+)?""")
_DATE = re.compile(r"[0-9]{4}[-/][0-9]{2}[-/][0-9]{2}(?:[T ][-+0-9:.,]+ ?(?:Z|UTC)?)?")
_WITH_COMPASS_LETTERS = re.compile(r"""(?:[NS] ?(?=.*[EW]$))?[0-9]+[-:°º .][-0-9.,: °º'′’"″”]+[NSEW]""")


class CellError(Exception):
    """What is wrong with the cell at `index`. The caller knows how to name its place."""

    def __init__(self, index: int, complaint: str) -> None:
        super().__init__(complaint)
        self.index = index


def looks_numeric(cell: str) -> bool:
    """Whether a cell resembles a number, an angle or a date, and so is no column name."""
    return bool(_NUMBER_OR_ANGLE.fullmatch(cell) or _DATE.fullmatch(cell) or _WITH_COMPASS_LETTERS.fullmatch(cell))


def quoted(cell: str) -> str:
    """A cell as messages show it."""
    return f"'{cell}'" if len(cell) <= 60 else f"'{cell[:57]}…'"


class NumberReader:
    """Reads the numbers of one file. A column keeps the decimal mark with which it was first read."""

    def __init__(self, decimal: str | None, separator: str | None, sample: Sequence[str]) -> None:
        """`sample` is the columns that may speak for one with no evidence of its own. A workbook has no separator."""
        self._declared = decimal
        self._separator = separator
        self._sample = sample
        self._marks: dict[int, str] = {}

    def read(self, position: int, column: str) -> NDArray[np.float64]:
        """The values of a column's cells, with NaN for the empty ones."""
        plain = _with_plain_signs(column)
        mark = self._declared or self._settled_mark(position, plain)
        values = _plain_values(plain, mark)
        if values is None:
            values = np.array([self._value(index, cell, mark) for index, cell in enumerate(column.split("\n"))])
        for index in np.flatnonzero(np.isinf(values))[:1]:
            cell = column.split("\n")[index]
            raise CellError(int(index), f"{quoted(cell)} is too large a number. The limit is about 1.8e308.")
        return values

    def _settled_mark(self, position: int, column: str) -> str:
        if position not in self._marks:
            if "." not in column and "," not in column:
                return "."
            mark = _proven_mark(_with_plain_signs(self._sample[position])) or _proven_mark(column)
            self._marks[position] = mark or self._mark_from_other_columns(column)
        mark = self._marks[position]
        other = _OTHER_MARK[mark]
        if other in column and (doubtful := _AMBIGUOUS[other].search(column)) and other not in self._grouping_marks:
            raise _ambiguity(doubtful)
        return mark

    def _mark_from_other_columns(self, column: str) -> str:
        """The mark of a column whose cells are all like 1.234 or all like 1,234."""
        if point := _AMBIGUOUS["."].search(column):
            if self._decimal_marks == {","} and "." in self._grouping_marks:
                return ","
            # Semicolons suggest a country where 1.234 beside 987 is a whole number.
            suspect = self._separator == ";" and not self._decimal_marks and _HUNDREDS.search(column)
            if suspect or "," in self._decimal_marks:
                raise _ambiguity(point)
        elif comma := _AMBIGUOUS[","].search(column):
            if "," in self._grouping_marks:
                if self._decimal_marks == {"."}:
                    return "."
            elif "," in self._decimal_marks or (self._separator == ";" and not self._decimal_marks):
                return ","
            raise _ambiguity(comma)
        return "."

    @cached_property
    def _decimal_marks(self) -> set[str]:
        return self._marks_shown(_PROVES_DECIMAL)

    @cached_property
    def _grouping_marks(self) -> set[str]:
        marks = self._marks_shown(_PROVES_GROUPING)
        # A workbook's numeric cells come with a decimal point, whatever its text cells have.
        return marks - {"."} if self._separator is None else marks

    def _marks_shown(self, proofs: dict[str, re.Pattern[str]]) -> set[str]:
        columns = [_with_plain_signs(column) for column in self._sample if "." in column or "," in column]
        return {mark for mark, proof in proofs.items() if any(map(proof.search, columns))}

    def _value(self, index: int, cell: str, mark: str) -> float:
        if not cell:
            return math.nan
        plain = _with_plain_signs(cell)
        if _NUMBER[mark].fullmatch(plain):
            return float(plain.translate(_TO_FLOAT[mark]))
        if _NUMBER[_OTHER_MARK[mark]].fullmatch(plain):
            reason = f'the table has decimal = "{mark}"' if self._declared else f"others have a {_MARK_NAMES[mark]}"
            raise CellError(
                index,
                f"{quoted(cell)} has a decimal {_MARK_NAMES[_OTHER_MARK[mark]]}, but {reason}. "
                "Write every number with the same `decimal` mark.",
            )
        remedy = "Correct it, or leave the cell empty if there is no value."
        if _DATE.fullmatch(plain):
            remedy = 'If these are dates, declare the column with an origin, as in epoch = "2024-01-01", unit = "day".'
        elif re.fullmatch(r"[-+NSEW]? ?[0-9]+(?:[-: ]+[0-9]{1,2}(?![0-9])|\s?[°º]|[0-9.]* [NSEW]$).*", plain):
            remedy = 'If it is an angle in degrees, minutes and seconds, declare the column with unit = "dms".'
        raise CellError(index, f"{quoted(cell)} is not a number. {remedy}")


def _with_plain_signs(text: str) -> str:
    if not text.isascii():
        for typographic, plain in _PLAIN_SIGNS.items():
            text = text.replace(typographic, plain)
    return text


def _proven_mark(column: str) -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    if "," not in column and "." not in column:
        return None
    first, end = None, len(column)
    for mark in sorted(".,", key=lambda mark: mark not in column):
        if proof := _PROVES_DECIMAL[mark].search(column, 0, end):
            first, end = mark, proof.start()
    return first


def _plain_values(column: str, mark: str) -> NDArray[np.float64] | None:
    """The quick way, for a column with no thousands separators and no faults."""
    if not column.isascii() or column.encode().translate(None, _FLOAT_CHARACTERS + mark.encode()):
        return None
    cells = column.replace(mark, ".").split("\n")
    try:
        return np.fromiter(map(float, [each or "nan" for each in cells] if "" in cells else cells), float, len(cells))
    except ValueError:
        return None


def _ambiguity(cell: re.Match[str]) -> CellError:
    mark = "." if "." in cell[0] else ","
    return CellError(
        cell.string.count("\n", 0, cell.start()),
        f"'{cell[0]}' is ambiguous: its {_MARK_NAMES[mark]} may mark decimals or thousands. Give the table "
        f'decimal = "{mark}" to read {cell[0].replace(mark, ".")}, '
        f'or decimal = "{_OTHER_MARK[mark]}" to read {cell[0].replace(mark, "")}.',
    )
