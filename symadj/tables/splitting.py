"""From a line of text to its cells, at a separator or in aligned columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

# Beside real characters, a separator is one of these.
ONE_COLUMN = "\0"
SPACES = " "
GAPS = "  "  # two spaces or more, so that a cell may hold single ones

_CELL_PATTERNS = {
    SPACES: re.compile(r'"(?:[^"]|"")*"(?![^ ])|[^ ]+'),
    GAPS: re.compile(r'"(?:[^"]|"")*"(?![^ ])|[^ ]+(?: [^ ]+)*'),
}
# In a header, a unit in brackets belongs to the name before it.
_NAME_PATTERNS = _CELL_PATTERNS | {
    SPACES: re.compile(r'"(?:[^"]|"")*"(?![^ ])|[^ (\[]+ *[(\[][^)\]]{0,40}[)\]]+(?![^ ])|[^ ]+')
}
# A no-break space is padding, unless it stands between the thousands of a number.
_UNUSUAL_SPACE = re.compile(r"(?<![0-9])[^\S ]|[^\S ](?![0-9]{3})")
_RULE = re.compile(r"(?=[-=_─═+|:┼,;\s]*?([-=_─═])\1\1)[-=_─═+|:┼,;\s]*|\s*```\w*\s*")
_COMMENT = re.compile(r"\s*(?:#+(?:\s|$)(?<!###)|#+\s+[^\s,;|]|%+(?: *$| +[^\s,;|])|//)")
COMMENT_SIGNS = ("#", "%")


class OpenQuoteError(Exception):
    """A line ends inside a quoted cell, and the text does not close it."""


def is_comment(line: str) -> bool:
    """Whether the line is surely a comment. `#12` may be a key, and `###` is a spreadsheet's overflowing cell."""
    return _COMMENT.match(line) is not None


def is_rule(line: str) -> bool:
    """Whether the line is drawn with dashes, as under a header, or is a Markdown fence."""
    return _RULE.fullmatch(line) is not None


def split_line(line: str, separator: str) -> list[str]:
    """The cells of a line, without padding and quotes."""
    if separator in _CELL_PATTERNS:
        return [_unquoted(cell) for cell in _CELL_PATTERNS[separator].findall(_with_plain_spaces(line))]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    cells, start = [], 0
    opening, closed = _quote_patterns(separator)
    while start <= len(line):
        quoted = closed.match(line, start)
        if quoted is None and opening.fullmatch(line, start):
            raise OpenQuoteError
        end = line.find(separator, quoted.end() if quoted else start)
        end = len(line) if end < 0 else end
        cell = line[start:end]
        if quoted is None and "\n" in cell:
            raise OpenQuoteError
        cells.append(_unquoted(cell.strip()) if quoted else cell.strip())
        start = end + 1
    return cells


def split_header(line: str, separator: str) -> list[str]:
    if separator in _NAME_PATTERNS:
        return [_unquoted(name) for name in _NAME_PATTERNS[separator].findall(_with_plain_spaces(line))]
    return split_line(line, separator)


def without_empty_end(cells: list[str]) -> list[str]:
    """The cells up to the last that holds something."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


@cache
def _quote_patterns(separator: str) -> tuple[re.Pattern[str], re.Pattern[str]]:
    padding = rf"[^\S{re.escape(separator)}]*+"
    opening = rf'{padding}"(?:[^"]++|"")*+'
    return re.compile(opening), re.compile(rf'{opening}"{padding}(?={re.escape(separator)}|\Z)')


def _unquoted(cell: str) -> str:
    if len(cell) > 1 and cell[0] == cell[-1] == '"':
        cell = cell[1:-1].replace('""', '"').replace("\n", " ")
    return cell.strip()


def _with_plain_spaces(line: str) -> str:
    line = line.replace("\t", " \t").expandtabs()  # a tab is a gap, however near the next stop
    return line if line.isascii() and line.isprintable() else _UNUSUAL_SPACE.sub(" ", line)


@dataclass(frozen=True)
class Alignment:
    """How to split rows whose cells are set apart by spaces.

    `separator` is the one that gives a full row in every line of the sample, if one does. `cuts` are the positions at
    which columns meet, if the sample is aligned; only they can tell which cell of a short row is the empty one.
    """

    width: int
    separator: str | None
    cuts: tuple[int, ...] | None

    def split(self, line: str) -> list[str]:
        """The cells of a row. Their number differs from `width` where the row cannot be read."""
        if self.separator is not None and len(cells := split_line(line, self.separator)) == self.width:
            return cells
        plain = _with_plain_spaces(line)
        cuts = None if "\t" in line else self.cuts
        if cuts is not None and not any(re.fullmatch(r"\S\S", plain[cut - 1 : cut + 1]) for cut in cuts):
            cells = [plain[start:end].strip() for start, end in pairwise([0, *cuts, len(plain)])]
            if self.separator != SPACES or not any(" " in cell for cell in cells):
                return [_unquoted(cell) for cell in cells]
        return split_line(line, self.separator or GAPS)


def find_alignment(header: str, header_separator: str, sample: Sequence[str]) -> Alignment:
    """The alignment of the rows in `sample` under their header."""
    header = _with_plain_spaces(header)
    names = [match.span() for match in _NAME_PATTERNS[header_separator].finditer(header)]
    full_rows = {gap: sum(len(split_line(line, gap)) == len(names) for line in sample) for gap in (SPACES, GAPS)}
    separator = max(full_rows, key=full_rows.__getitem__)
    # Tab stops differ between editors, so they give no positions.
    cuts = None if any("\t" in line for line in sample) else _cuts(header, names, sample)
    if cuts is None:
        return Alignment(len(names), separator, None)
    by_position = Alignment(len(names), None, cuts)
    readings = [(split_line(line, GAPS), by_position.split(line)) for line in sample]
    if any(len(by_gaps) == len(names) and by_gaps != cells for by_gaps, cells in readings):
        return Alignment(len(names), separator, None)
    # The three parts of an angle beside two empty cells also make a full count of words.
    gaps_agree = all(len(by_gaps) > 1 and by_gaps == list(filter(None, cells)) for by_gaps, cells in readings)
    has_spaced_cells = any(" " in cell for _, cells in readings for cell in cells)
    if full_rows[separator] < len(sample) or (separator == SPACES and gaps_agree and has_spaced_cells):
        return by_position
    return Alignment(len(names), separator, cuts)


def _cuts(header: str, names: list[tuple[int, int]], sample: Sequence[str]) -> tuple[int, ...] | None:
    """Between each two names, the middle of the widest strip that is blank in every line."""
    lines = [header, *map(_with_plain_spaces, sample)]
    if not any("  " in line.strip() for line in lines):
        return None
    inked = {position for line in lines for position, character in enumerate(line[: len(header)]) if character != " "}
    outline = "".join("x" if position in inked else " " for position in range(len(header)))
    cuts = []
    for (_, start), (end, _) in pairwise(names):
        strips = sorted((len(strip[0]), strip.start()) for strip in re.finditer(" +", outline[start:end]))
        if not strips or (len(strips) > 1 and strips[-1][0] == strips[-2][0]):
            return None
        breadth, offset = strips[-1]
        cuts.append(start + offset + (breadth + 1) // 2)
    return tuple(cuts)
