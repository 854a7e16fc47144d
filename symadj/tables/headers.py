"""Finding the header of a table among title rows, and with it the separator."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from symadj.runtime.errors import InputError
from symadj.tables.numerals import looks_numeric, quoted
from symadj.tables.splitting import (
    COMMENT_SIGNS,
    GAPS,
    ONE_COLUMN,
    SPACES,
    OpenQuoteError,
    is_comment,
    is_rule,
    split_header,
    split_line,
    without_empty_end,
)

MOST_TITLE_ROWS = 200
# In order of preference, where two explain the header equally well.
SEPARATORS = ("\t", ";", "|", ",", ONE_COLUMN, GAPS, SPACES)
ROWS_COMPARED = 3
_NAME_AND_UNIT = re.compile(r"([^(\[]+)[(\[](.*)[)\]]")


class Merit(NamedTuple):
    """How much a row is like the header. The fields are in order of importance."""

    names_expected_columns: bool
    heads_numbers: bool
    expected_names: int
    next_row_fits: bool
    is_divided: bool
    is_no_comment: bool


@dataclass(frozen=True)
class Header:
    """A row that may be the header."""

    index: int
    names: list[str]
    merit: Merit
    numbers_below: int  # of the next rows, how many fit it and hold numbers before one does not
    separator: str = ""
    text: str = ""


def name_and_unit(header: str) -> tuple[str, str]:
    """`T (K)` and `T [K]` are the column T."""
    match = _NAME_AND_UNIT.fullmatch(header)
    return (match[1].strip(), match[2].strip()) if match else (header, "")


def is_expected(header: str, expected: Collection[str]) -> bool:
    """`expected` is in folded case."""
    return header.casefold() in expected or name_and_unit(header)[0].casefold() in expected


def judge_row(
    names: list[str], below: Sequence[list[str]], expected: Collection[str], *, comment: bool = False
) -> tuple[Merit, int]:
    """A row's merit and its `numbers_below`.

    `below` has the cells of the next rows, or none where a row is of another width. `expected` is in folded case.
    """
    numeric = [any(map(looks_numeric, cells)) for cells in below]
    filled = [name for name in names if name]
    only_words = bool(filled) and not any(map(looks_numeric, filled))
    matches = len({name.casefold() for name in filled if is_expected(name, expected)})
    merit = Merit(
        names_expected_columns=only_words and matches > 0,
        heads_numbers=only_words and any(numeric),
        expected_names=matches,
        next_row_fits=any(below[:1]),
        is_divided=len(filled) > 1 and any(numeric),
        is_no_comment=not comment,
    )
    return merit, [*numeric, False].index(False)


def best_header(candidates: Iterator[Header], origin: str) -> Header:
    """The first of the best candidates, which come in the order of their rows."""
    best = None
    for candidate in candidates:
        if best is not None and candidate.index > best.index and _heads_a_table(best):
            break
        if best is None or candidate.merit > best.merit:
            best = candidate
    if best is None:
        raise InputError(f"{origin} is empty. A table needs a row that names its columns.")
    numbers = [name for name in best.names if looks_numeric(name)]
    if numbers and not best.merit.expected_names:
        raise InputError(
            f"{origin} has no header: it begins with data such as {quoted(numbers[0])}. "
            "Add a first row that names the columns."
        )
    return best


def _heads_a_table(header: Header) -> bool:
    """Whether a better header further down would be that of a second table, and would drop the rows of this one."""
    rows_needed = 1 if header.merit.expected_names > 1 else ROWS_COMPARED
    return header.merit.names_expected_columns and header.numbers_below >= rows_needed


def find_header(lines: Sequence[str], separator: str | None, expected: Collection[str], origin: str) -> Header:
    """The header among the first lines of a text."""
    separators = SEPARATORS if separator is None else (GAPS, SPACES) if separator == SPACES else (separator,)
    return best_header(_candidates(lines, separators, {name.casefold() for name in expected}), origin)


def _candidates(lines: Sequence[str], separators: Sequence[str], expected: set[str]) -> Iterator[Header]:
    filled = [index for index, line in enumerate(lines) if line.strip(" \t,;|\u00a0") and not is_rule(line)]
    uncommented = [index for index in filled if not is_comment(lines[index])]
    for index in filled[:MOST_TITLE_ROWS]:
        following = [lines[later] for later in uncommented if later > index][:ROWS_COMPARED]
        line = lines[index]
        comment = is_comment(line) or line.lstrip().startswith(COMMENT_SIGNS)
        # The sign may begin a comment, or be the name of a column of row numbers.
        for text, separator in product([re.sub("[#%]", " ", line, count=1), line] if comment else [line], separators):
            try:
                names = split_header(text, separator)
            except OpenQuoteError:
                text, names = _wrapped_header(lines[index : index + 10], separator)
            if not any(names) or (len(names) == 1 and separator != ONE_COLUMN and ONE_COLUMN in separators):
                continue
            below = [_fitting_cells(row, separator, names) for row in following]
            if separator == "\t" and GAPS in separators and "\t\t" in text.strip() and not all(below):
                continue  # the tabs pad the columns, and do not count them
            merit, numbers_below = judge_row(names, below, expected, comment=comment)
            # NumPy and gnuplot write the header as a comment, but any remark may name a column.
            if not is_comment(line) or (merit.names_expected_columns and (not below or _has_number(following[0]))):
                yield Header(index, names, merit, numbers_below, separator, text)


def _wrapped_header(lines: Sequence[str], separator: str) -> tuple[str, list[str]]:
    """The text and names of a header with line breaks in quoted cells."""
    for count in range(2, len(lines) + 1):
        text = "\n".join(lines[:count])
        try:
            return text, split_line(text, separator)
        except OpenQuoteError:
            continue
    return "", []


def _has_number(line: str) -> bool:
    """Whether some cell of the line is a number, however the line is divided."""
    return any(map(looks_numeric, line.translate(str.maketrans(',;|"', "    ")).split()))


def _fitting_cells(line: str, separator: str, names: list[str]) -> list[str]:
    """The line's cells if there is one for each name, and else none."""
    for way in (GAPS, SPACES) if separator in (GAPS, SPACES) else (separator,):
        try:
            cells = split_line(line, way)
        except OpenQuoteError:
            break
        if len(without_empty_end(cells)) <= len(without_empty_end(names)) <= len(cells):
            return cells
    return []
