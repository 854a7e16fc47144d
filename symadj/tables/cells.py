"""A table's cells, kept as text until the problem says what each column holds."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symadj.runtime.errors import InputError, listing, suggestion
from symadj.tables.numerals import CellError, NumberReader, quoted

Labels = Sequence[str] | NDArray[np.str_] | None

_LONGEST_TEXT = 256
_MOST_TEXT_CHARACTERS = 10**7
# Beside the English words, those that spreadsheets in other languages write.
_YES = "yes y true t 1 1.0 1,0 x ✓ ✔ ja wahr oui vrai si sí sì verdadero vero tak prawda ano pravda да истина"
_NO = "no n false f 0 0.0 0,0 - – nein falsch non faux falso nie fałsz ne nepravda нет ложь"
_FLAGS = dict.fromkeys(_YES.split(), True) | dict.fromkeys([*_NO.split(), ""], False)


@dataclass(frozen=True)
class Flaw:
    """A workbook cell that must not be read as a value, and as text only where `serves_as_text`."""

    row: int
    complaint: str
    serves_as_text: bool = False


@dataclass(frozen=True, eq=False)
class CellTable:
    """Named columns of equal length.

    Messages name a row by its key where `labels` is given, and else by its number among the data rows.
    """

    origin: str
    names: tuple[str, ...]  # one for each column of cells; may be empty or repeated
    cells: Sequence[str]  # each column as one string, with a line feed between cells
    length: int
    number_reader: NumberReader
    rows_before: int = 0
    flaws: Mapping[int, Sequence[Flaw]] | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        """The names in the header, each once."""
        return tuple(name for name in dict.fromkeys(self.names) if name)

    def __len__(self) -> int:
        return self.length

    def texts(self, column: str) -> NDArray[np.str_]:
        """The cells as written, without padding."""
        cells = self._split(self._position(column, None, as_text=True))
        # NumPy gives every cell the room of the longest.
        longest = max(cells, key=len, default="")
        if len(longest) > _LONGEST_TEXT and len(longest) * len(cells) > _MOST_TEXT_CHARACTERS:
            complaint = f"{quoted(longest)} is too long for a key. The limit is {_LONGEST_TEXT} characters."
            raise self._error(column, cells.index(longest), None, complaint)
        return np.array(cells, dtype=f"U{max(len(longest), 1)}")

    def numbers(self, column: str, labels: Labels = None) -> NDArray[np.float64]:
        """The cells as finite numbers, with NaN for the empty ones."""
        position = self._position(column, labels)
        if not self.length:
            return np.empty(0)
        try:
            return self.number_reader.read(position, self.cells[position])
        except CellError as error:
            raise self._error(column, error.index, labels, str(error)) from None

    def parsed(
        self, column: str, parse: Callable[[str], float], labels: Labels = None, *, are_dates: bool = False
    ) -> NDArray[np.float64]:
        """The cells as `parse` reads them, with NaN for the empty ones."""
        values: list[float] = []
        cells = self._split(self._position(column, labels, as_text=are_dates))
        try:
            for cell in cells:
                values.append(parse(cell) if cell else math.nan)
        except InputError as error:
            raise self._error(column, len(values), labels, str(error)) from None
        return np.array(values, dtype=np.float64)

    def flags(self, column: str, labels: Labels = None) -> NDArray[np.bool_]:
        """The cells as yes or no. An empty one is no."""
        cells = self._split(self._position(column, labels))
        values = [_FLAGS.get(cell.lower()) for cell in cells]
        if None in values:
            index = values.index(None)
            complaint = f"{quoted(cells[index])} is neither yes nor no. Write yes or no, true or false, or 1 or 0."
            raise self._error(column, index, labels, complaint)
        return np.array(values, dtype=np.bool_)

    def _split(self, position: int) -> list[str]:
        return self.cells[position].split("\n") if self.length else []

    def _position(self, column: str, labels: Labels, *, as_text: bool = False) -> int:
        """Where a column is. Faults in columns that nobody asks for do no harm, so they are raised here."""
        positions = [position for position, name in enumerate(self.names) if name and name == column]
        if not positions:
            hint = suggestion(column, self.columns) or f" Its columns are {listing(self.columns)}."
            raise InputError(f"{self.origin} has no column '{column}'.{hint}")
        if len(positions) > 1:
            numbers = listing([str(position + 1) for position in positions])
            raise InputError(f"{self.origin}: columns {numbers} have the same name, '{column}'. Rename all but one.")
        for flaw in (self.flaws or {}).get(positions[0], ()):
            if not (as_text and flaw.serves_as_text):
                raise self._error(column, flaw.row, labels, flaw.complaint)
        return positions[0]

    def _error(self, column: str, index: int, labels: Labels, complaint: str) -> InputError:
        row = self.rows_before + index + 1 if labels is None or not labels[index] else f"'{labels[index]}'"
        return InputError(f"{self.origin}, row {row}, column '{column}': {complaint}")
