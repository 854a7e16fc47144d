"""The blocks that a worksheet consists of, and how they are fitted to the width of the page."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

from symadj.worksheet.hand.decimals import OPEN, POINT, Numeral, UnitMark
from symadj.worksheet.typesetting.breaking import breakable, width

PAGE_WIDTH, FRAGMENT_WIDTH = 483.0, 345.0  # points: of our own page, and of LaTeX's narrowest article
_TABLE_EM, _COLUMN_GAP = 9.3, 9.0  # points
_LEAST_BLANK = 3.0  # ems
_ATTACHED = "@{}l"


@dataclass(frozen=True)
class Heading:
    kind: ClassVar[str] = "heading"
    text: str
    level: int = 1


@dataclass(frozen=True)
class Paragraph:
    """`leads` keeps it on one page with what follows. An exercise leaves it out if it `shows_answer`."""

    kind: ClassVar[str] = "paragraph"
    text: str
    leads: bool = False
    shows_answer: bool = False


@dataclass(frozen=True)
class Line:
    """A displayed formula, with a note in words beside it."""

    math: str
    note: str = ""
    indented: bool = False


@dataclass(frozen=True)
class Display:
    kind: ClassVar[str] = "formulas"
    lines: Sequence[Line]


@dataclass(frozen=True)
class Row:
    """Cells are text, or `Numeral`s. `ruled` draws a line above."""

    cells: Sequence[str]
    ruled: bool = False


@dataclass(frozen=True)
class Tabular:
    """The first `labels` columns are repeated where it splits. `name` tells a template or a program which it is.

    A long and narrow one may be set in parts `side_by_side`. `columns` and `continued` are filled in by `fitted`.
    """

    kind: ClassVar[str] = "table"
    name: str
    heads: Sequence[Sequence[str]]
    rows: Sequence[Row]
    labels: int = 1
    side_by_side: bool = False
    columns: Sequence[str] = ()
    continued: bool = False

    @property
    def is_long(self) -> bool:
        """Whether it may run over the end of a page."""
        return len(self.rows) > 28


Point = tuple[str, str]  # in centimetres


@dataclass(frozen=True)
class Stroke:
    """`shape` is "line", "marks", "ellipse" or "label", and `style` one that the template defines."""

    shape: str
    style: str
    points: Sequence[Point]
    text: str = ""


@dataclass(frozen=True)
class Figure:
    kind: ClassVar[str] = "figure"
    caption: str
    strokes: list[Stroke] = field(default_factory=list)
    shows_answer: bool = True


Block = Heading | Paragraph | Display | Tabular | Figure
Blocks = Iterator[Block]


def lead(text: str) -> Paragraph:
    return Paragraph(text, leads=True)


def formulas(*lines: str | Line) -> Display:
    return Display([Line(each) if isinstance(each, str) else each for each in lines])


def math(latex: str) -> str:
    return f"${latex}$" if latex else ""


def in_words(items: Sequence[str]) -> str:
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else "".join(items)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def fitted(blocks: Iterable[Block], page: float, blank: bool = False) -> Blocks:
    """Long formulas get places to break, and wide tables are split. `blank` makes it an exercise."""
    for block in blocks:
        if blank and isinstance(block, Paragraph | Figure) and block.shows_answer:
            continue
        if isinstance(block, Display):
            if block.lines:
                yield Display([replace(each, math=breakable(each.math, page / 13)) for each in block.lines])
        elif isinstance(block, Tabular):
            yield from _split(block, page, blank) if block.rows else ()
        else:
            yield block


def _aligned(cells: list[str], blank: bool) -> tuple[list[str], float]:
    """A column's cells as LaTeX, with numbers padded on the right to the same decimals; and its width in ems."""

    def decimals(cell: str) -> int:
        found = re.search(f"{POINT}([0-9]*)", cell)
        return len(found[1]) if found else 0

    def is_padded(cell: str) -> bool:
        return isinstance(cell, Numeral) and "cdot" not in cell and "mbox" not in cell

    most = max(map(decimals, filter(is_padded, cells)), default=0)
    texts, widest = [], 0.0
    for cell in cells:
        pad = (POINT * (not decimals(cell)) + "0" * (most - decimals(cell))) * bool(is_padded(cell) and most)
        text = math(cell) if isinstance(cell, Numeral) else cell
        texts.append(text + (rf"\hphantom{{{pad}}}" if pad else ""))
        widest = max(widest, width(cell + pad) - 0.3 * (isinstance(cell, Numeral) and "-" in cell))
    if blank and any(each.startswith(OPEN) for each in cells):
        widest = max(widest, _LEAST_BLANK)
        line = rf"\symadjblank{{{widest:.1f}em}}"
        texts = [line if cell.startswith(OPEN) else text for cell, text in zip(cells, texts, strict=True)]
    return texts, widest


def _split(table: Tabular, page: float, blank: bool) -> Iterator[Tabular]:
    count = max(len(each) for each in (*table.heads, *(row.cells for row in table.rows)))
    heads = [[*each, *[""] * (count - len(each))] for each in table.heads]
    columns, kinds, widths = [], [], []
    for place in range(count):
        cells = [row.cells[place] if place < len(row.cells) else "" for row in table.rows]
        texts, ems = _aligned(cells, blank)
        points = max([ems, *(width(each[place]) for each in heads)]) * _TABLE_EM
        columns.append(texts)
        if any(isinstance(each, Numeral) for each in cells):
            kinds.append("r")
        elif any(isinstance(each, UnitMark) for each in cells) and place >= table.labels and kinds[-1] == "r":
            kinds.append(_ATTACHED)
        elif points > (most := 0.38 * page / max(1, table.labels)):
            points = most
            kinds.append(rf">{{\raggedright\arraybackslash}}p{{{most:.0f}pt}}")
        else:
            kinds.append("l")
        widths.append(points + _COLUMN_GAP * (kinds[-1] != _ATTACHED))
    labels = list(range(table.labels))
    body = [place for place in range(table.labels, count) if any(columns[place])]
    room = page + _COLUMN_GAP - sum(widths[: table.labels])
    parts = _packed(body, widths, room)
    # As many parts, but of even width.
    for share in (0.6, 0.7, 0.8, 0.9):
        if len(parts) > 1 and len(even := _packed(body, widths, share * room)) == len(parts):
            parts = even
            break
    for number, part in enumerate(parts):
        kept = [i for i in range(len(table.rows)) if len(parts) == 1 or any(columns[place][i] for place in part)]
        shown = [place for place in labels if any(columns[place])] + part
        rows = [Row([columns[place][i] for place in shown], table.rows[i].ruled and i != kept[0]) for i in kept]
        titles = [line for each in heads if any(line := [each[place] for place in shown])]
        if number and titles and not titles[0][0]:
            titles[0][0] = r"\emph{cont.}"
        titles = [_centred(each, [kinds[place] for place in shown]) for each in titles]
        laid_out = Tabular(table.name, titles, rows, columns=[kinds[place] for place in shown], continued=number > 0)
        beside = int((page + 2 * _COLUMN_GAP) // (sum(widths[place] for place in shown) + 2 * _COLUMN_GAP))
        yield _folded(laid_out, min(beside, 4, len(rows) // 5)) if table.side_by_side and len(parts) == 1 else laid_out


def _centred(head: list[str], kinds: list[str]) -> list[str]:
    """A head stands over the middle of its numbers and their unit."""
    cells = []
    for place, (text, kind) in enumerate(zip(head, kinds, strict=True)):
        span = 2 if kinds[place + 1 : place + 2] == [_ATTACHED] else 1
        if kind != _ATTACHED or not place:
            is_plain = span == 1 and (kind != "r" or not text)
            cells.append(text if is_plain else rf"\multicolumn{{{span}}}{{c}}{{{text}}}")
    return cells


def _folded(table: Tabular, count: int) -> Tabular:
    if count < 2:
        return table
    length, blank = -(-len(table.rows) // count), Row([""] * len(table.columns))
    padded = [*table.rows, *[blank] * length]
    rows = [Row([cell for part in range(count) for cell in padded[part * length + i].cells]) for i in range(length)]
    columns = [*table.columns, *[r">{\hspace{18pt}}" + table.columns[0], *table.columns[1:]] * (count - 1)]
    return replace(table, heads=[list(each) * count for each in table.heads], rows=rows, columns=columns)


def _packed(columns: list[int], widths: list[float], room: float) -> list[list[int]]:
    parts: list[list[int]] = [[]]
    for place in columns:
        if parts[-1] and sum(widths[each] for each in (*parts[-1], place)) > room:
            parts.append([])
        parts[-1].append(place)
    return parts
