"""Parse a long table's file once, and keep its numbers in a temporary file for the passes that follow."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from typing import IO

import numpy as np

from symadj.runtime.data.columns import Columns
from symadj.runtime.errors import InputError
from symadj.runtime.linear.rows import Floats
from symadj.runtime.progress import report_progress
from symadj.tables.sources import ColumnUse, Source

_PARSED_CELLS = 1 << 17  # held as text at a time
_PIECE_CELLS = 1 << 20  # held as numbers at a time


class SpilledTable:
    """A function that gives the table's pieces. `blanks` counts each column's empty cells."""

    def __init__(self, source: Source, use: ColumnUse, file: IO[bytes]) -> None:
        self._file, self._names, self._origin = file, [name for name in use.numbers if name in source.headers], ""
        self._lengths: list[int] = []
        self.blanks: Counter[str] = Counter()
        if not self._names:
            source.header(next(iter(use.numbers)))  # raises, and names the column
        waiting = []
        for columns, share in source.chunks(use, max(1024, _PARSED_CELLS // len(source.headers))):
            self._origin = columns.origin
            waiting.append(np.stack([columns[name] for name in self._names]))
            if sum(each.size for each in waiting) >= _PIECE_CELLS:
                self._write(waiting)
            report_progress(f"reading {self._origin}", share)
        self._write(waiting)

    def __call__(self) -> Iterator[Columns]:
        position = 0
        for length in self._lengths:
            self._file.seek(position)
            cells = np.frombuffer(self._file.read(8 * length * len(self._names))).reshape(-1, length)
            position += cells.nbytes
            yield Columns(dict(zip(self._names, cells, strict=True)), {}, self._origin)

    def _write(self, waiting: list[Floats]) -> None:
        if not sum(each.size for each in waiting):
            return
        cells = np.hstack(waiting)
        waiting.clear()
        try:
            self._file.write(cells.data)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"the numbers of {self._origin} cannot be kept in {tempfile.gettempdir()}: {error.strerror}."
                " Set TMPDIR to a folder with room for 8 bytes a number."
            ) from None
        self._lengths.append(cells.shape[1])
        self.blanks.update(dict(zip(self._names, np.isnan(cells).sum(1).tolist(), strict=True)))
