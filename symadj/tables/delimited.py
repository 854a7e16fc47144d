"""The rows of a table saved as text, read a batch at a time."""

import csv
import re
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice, pairwise, repeat

from symadj.runtime.errors import InputError
from symadj.tables.dialect import Dialect, is_separator
from symadj.tables.headers import find_header, is_expected
from symadj.tables.numerals import quoted
from symadj.tables.splitting import (
    COMMENT_SIGNS,
    GAPS,
    ONE_COLUMN,
    SPACES,
    OpenQuoteError,
    find_alignment,
    is_comment,
    is_rule,
    split_line,
    without_empty_end,
)
from symadj.tables.summaries import FOOTER_ROWS, refuse_footer, refuse_statistics

BATCH_LINES = 2000
_MOST_COLUMNS = 10_000
_MOST_LINES_IN_A_CELL = 100
_INVISIBLE = "\u200b\u200e\u200f\u202a\u202c\u2060"
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(?:N/?[A-Z]|#+|\S+[!?])")


def lines_of(block: str) -> list[str]:
    """The lines of normalized text, without the invisible characters that come along from web pages."""
    if not block.isascii():
        for character in _INVISIBLE:
            block = block.replace(character, "")
    return block.removesuffix("\n").split("\n")


def declared_separator(head: list[str], dialect: Dialect) -> str | None:
    """The separator that the dialect gives, or else Excel's first line `sep=;`, which is blanked."""
    if head and (match := _SEPARATOR_LINE.fullmatch(head[0])) and is_separator(match[1]):
        head[0] = ""
        return dialect.separator or match[1]
    return dialect.separator


class TextTable:
    """The header of a text, and a single pass over its rows."""

    def __init__(self, lines: Iterable[str], origin: str, dialect: Dialect, expected: Collection[str]) -> None:
        lines = iter(lines)
        head = list(islice(lines, BATCH_LINES))
        header = find_header(head, declared_separator(head, dialect), expected, origin)
        body = head[header.index + header.text.count("\n") + 1 :]
        self.names = tuple(without_empty_end(header.names))
        if len(self.names) > _MOST_COLUMNS:
            raise InputError(f"{origin} has {len(self.names)} columns. The limit is {_MOST_COLUMNS}.")
        self.separator = header.separator
        self._origin = origin
        self._lines = chain(body, lines)
        self._rows_read = 0
        self._usual_widths = {len(header.names)}
        rows = [line for line in body if line.strip() and not is_comment(line) and not is_rule(line)]
        self._keys_have_signs = len(rows) > 1 and all(line.lstrip().startswith(COMMENT_SIGNS) for line in rows)
        sample = [line for line in rows if self._keys_have_signs or not line.lstrip().startswith(COMMENT_SIGNS)]
        is_spaced = self.separator in (GAPS, SPACES)
        self._alignment = find_alignment(header.text, self.separator, sample) if is_spaced else None
        # Unnamed columns in front are row numbers. One further on shows that cells have slipped.
        first_named = next(position for position, name in enumerate(self.names) if name)
        self._unnamed = [position for position in range(first_named, len(self.names)) if not self.names[position]]
        # A short row does not say which cell it lacks, so it may lack only remarks that the problem does not use.
        folded = {name.casefold() for name in expected}
        used = [position for position, name in enumerate(self.names) if is_expected(name, folded)]
        self._fewest_cells = used[-1] + 1 if used else len(self.names)
        # Where all rows are short, a word before a used column may be part of another name, as in `run no`.
        self._has_spare_words = (
            self._alignment is not None
            and len(used) < self._fewest_cells
            and all(len(self._alignment.split(line)) < len(self.names) for line in sample)
        )
        if self._has_spare_words:
            self._fewest_cells = len(self.names)

    def batches(self) -> Iterator[list[list[str]]]:
        """The cells of successive rows, as one list for each name."""
        last_rows: deque[tuple[str, ...]] = deque(maxlen=FOOTER_ROWS)
        while lines := list(islice(self._lines, BATCH_LINES)):
            columns = self._regular_columns(lines)
            if columns is None:
                columns = [list(column) for column in zip(*self._rows(iter(lines)), strict=True)]
            if columns:
                if not last_rows:
                    refuse_statistics(columns, self._origin)
                last_rows.extend(zip(*(column[-FOOTER_ROWS:] for column in columns), strict=True))
                yield columns
        refuse_footer(last_rows, self._rows_read, self._origin)

    def _regular_columns(self, lines: list[str]) -> list[list[str]] | None:
        """The quick way, for lines that are all full rows of one width."""
        lines = list(filter(None, lines))
        text = "\n".join(lines)
        if self._unnamed or any(sign in text for sign in ("//", "---", "===", "___", "─", "═", "```")):
            return None
        has_signs = any(sign in text for sign in COMMENT_SIGNS)
        if has_signs and any(line.lstrip().lstrip('"').lstrip().startswith(COMMENT_SIGNS) for line in lines):
            return None
        cells, widths = self._all_cells(lines, text)
        if len(widths) != 1:
            return None
        width, named = widths.pop(), len(self.names)
        if width < named or (width > named and self._rows_read and width not in self._usual_widths):
            return None
        columns = [list(map(str.strip, cells[position::width])) for position in range(width)]
        if any(map(any, columns[named:])):
            return None
        if all("" in column for column in columns) and not all(map(any, zip(*columns, strict=True))):
            return None
        self._usual_widths.add(width)
        self._rows_read += len(lines)
        return columns[:named]

    def _all_cells(self, lines: list[str], text: str) -> tuple[list[str], set[int]]:
        """The cells of all lines in one list, and the widths of the lines; nothing where that takes more care."""
        if self._alignment is not None:
            if self._alignment.separator == SPACES and '"' not in text and text.isascii():
                return text.split(), set(map(len, map(str.split, lines)))
        elif '"' not in text:
            counts = set(map(str.count, lines, repeat(self.separator)))
            return text.replace("\n", self.separator).split(self.separator), {count + 1 for count in counts}
        # The csv module would take a quote after padding for text.
        elif self.separator != ONE_COLUMN and not re.search(rf'"(?<=[^\S\n{re.escape(self.separator)}]")', text):
            with suppress(csv.Error):
                rows = list(csv.reader(lines, delimiter=self.separator, strict=True))
                if len(rows) == len(lines):
                    return list(chain.from_iterable(rows)), set(map(len, rows))
        return [], set()

    def _rows(self, lines: Iterator[str]) -> Iterator[list[str]]:
        for line in lines:
            if is_comment(line) or is_rule(line):
                continue
            cells = self._alignment.split(line) if self._alignment else self._split(line, chain(lines, self._lines))
            # A spreadsheet quotes a comment that holds a separator.
            if not any(cells) or (is_comment(cells[0]) and not any(cells[1:])):
                continue
            if line.lstrip().startswith(COMMENT_SIGNS) and self._is_tight_comment(cells):
                continue
            row = self._fitted(cells, line)
            self._rows_read += 1
            yield row

    def _split(self, line: str, following: Iterator[str]) -> list[str]:
        """The cells of a row, which goes on into the following lines while a quote is open."""
        text = line
        for _ in range(_MOST_LINES_IN_A_CELL):
            try:
                return split_line(text, self.separator)
            except OpenQuoteError:
                more = next(following, None)
            # Two stray quotes, such as ditto marks, would swallow the rows between them.
            if more is None or more.partition('"')[0].count(self.separator) >= len(self.names) - 1:
                break
            text += "\n" + more
        raise self._error(f"a quote is not closed in {quoted(line.strip())}. Close it or remove it.")

    def _is_tight_comment(self, cells: list[str]) -> bool:
        """Whether a line that begins with `#` or `%` and no space is a comment."""
        if self._keys_have_signs or _SPREADSHEET_ERROR.fullmatch(cells[0]) or (cells[0] == "%" and any(cells[1:])):
            return False
        if len(self.names) == 1 or not any(cells[1:]) or not any(map(str.isdigit, "".join(cells))):
            return True
        raise self._error(
            f"{quoted(cells[0])} may begin a comment or be a key. "
            f"Put a space after '{cells[0][0]}' for a comment, or the key in double quotes."
        )

    def _fitted(self, cells: list[str], line: str) -> list[str]:
        """One cell for each name."""
        width = len(self.names)
        if not self._rows_read:
            self._usual_widths.add(len(cells))
        too_many = any(cells[width:]) or (len(cells) > width and self._may_hide_decimal_comma(cells))
        if too_many or len(cells) < self._fewest_cells:
            count = len(without_empty_end(cells)) if any(cells[width:]) else len(cells)
            raise self._error(
                f"{quoted(line.strip())} has {count} cell{'s' * (count != 1)}, but the header names {width}. "
                f"{self._advice(too_many)}"
            )
        row = cells[:width] + [""] * (width - len(cells))
        for position in self._unnamed:
            if row[position]:
                raise self._error(f"{quoted(row[position])} is in column {position + 1}, which has no name. Name it.")
        return row

    def _may_hide_decimal_comma(self, cells: list[str]) -> bool:
        """Whether the spare empty cell at the end may have been pushed out by a number such as 10,5."""
        if self.separator != "," or len(cells) in self._usual_widths:
            return False
        return any(left.lstrip("+-−").isdigit() and right.isdigit() for left, right in pairwise(cells))

    def _advice(self, too_many: bool) -> str:
        if self._has_spare_words:
            return "Put a name of several words in double quotes, or set the names two spaces or more apart."
        if self._alignment is not None:
            return 'Align the cells under their names, two spaces or more apart, or use a `separator` such as ";".'
        if not too_many:
            return f"Write a {self.separator!r} for each empty cell, and check the `separator`."
        if self.separator == ",":
            return 'If numbers have a `decimal` comma, put them in quotes or save the file with ";" as its `separator`.'
        return f"Name every column, and put in quotes any cell that holds the `separator` {self.separator!r}."

    def _error(self, complaint: str) -> InputError:
        return InputError(f"{self._origin}, row {self._rows_read + 1}: {complaint}")
