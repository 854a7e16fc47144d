"""Fit a document to the width of a page: align a table's numbers, split a wide one, and fold a narrow one."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

from symadj.worksheet.hand.decimals import OPEN, POINT, Numeral, UnitMark
from symadj.worksheet.rendering.breaking import width
from symadj.worksheet.typesetting.document import Block, Display, Figure, Heading, Paragraph, Tabular

PAGE_WIDTH, FRAGMENT_WIDTH = 483.0, 345.0  # points: of our own page, and of LaTeX's narrowest article
_TABLE_EM, _COLUMN_GAP = 9.3, 9.0  # points
_LEAST_BLANK = 3.0  # ems
_MOST_BESIDE = 4


class SetCell(NamedTuple):
    """`pad` is as wide as the decimals that a number lacks. With a `blank` of so many ems, the text is not shown."""

    text: str
    pad: str = ""
    blank: float = 0.0
    span: int = 1


class SetColumn(NamedTuple):
    """A "unit" follows its number closely, and "wrapped" text breaks at `points`."""

    kind: Literal["number", "unit", "text", "wrapped"]
    points: float


class SetRow(NamedTuple):
    cells: Sequence[SetCell]
    ruled: bool


@dataclass(frozen=True)
class SetTable:
    """As much of a table as fits the page. Its rows are in one or more `folds`, which stand side by side."""

    kind: ClassVar[str] = "table"
    name: str
    columns: Sequence[SetColumn]
    heads: Sequence[Sequence[SetCell]]
    folds: Sequence[Sequence[SetRow]]
    continued: bool


def fitted(
    blocks: Iterable[Block], page: float, fewest: int, blank: bool
) -> Iterator[Heading | Paragraph | Display | Figure | SetTable]:
    """Parts of a table that stand side by side have at least `fewest` rows. `blank` makes it an exercise."""
    headings: list[Heading] = []  # which wait for something to stand over
    for block in blocks:
        if isinstance(block, Heading):
            headings = [*(each for each in headings if each.level < block.level), block]
        elif isinstance(block, Tabular) and block.rows:
            yield from headings
            yield from _split(block, page, fewest, blank)
            headings = []
        elif not isinstance(block, Tabular) and _is_shown(block, blank):
            yield from (*headings, block)
            headings = []


def _is_shown(block: Paragraph | Display | Figure, blank: bool) -> bool:
    return bool(block.lines) if isinstance(block, Display) else not (blank and block.shows_answer)


def _aligned(cells: list[str], on_marks: bool, blank: bool) -> tuple[list[SetCell], float]:
    """A column's cells, with numbers padded on the right to the same decimals; and its width in ems."""

    def decimals(cell: str) -> int:
        found = re.search(f"{POINT}([0-9]*)", cell)
        return len(found[1]) if found else 0

    def is_padded(cell: str) -> bool:
        return on_marks and isinstance(cell, Numeral) and "cdot" not in cell and "text" not in cell

    most = max(map(decimals, filter(is_padded, cells)), default=0)
    padded, widest = [], 0.0
    for cell in cells:
        pad = (POINT * (not decimals(cell)) + "0" * (most - decimals(cell))) * bool(is_padded(cell) and most)
        padded.append(SetCell(cell, pad))
        widest = max(
            widest, width(cell + pad) - 0.3 * (isinstance(cell, Numeral) and bool(re.match(f"{OPEN}?[-+]", cell)))
        )
    if blank and any(each.startswith(OPEN) for each in cells):
        widest = max(widest, _LEAST_BLANK)
        padded = [SetCell("", blank=widest) if each.text.startswith(OPEN) else each for each in padded]
    return padded, widest


def _split(table: Tabular, page: float, fewest: int, blank: bool) -> Iterator[SetTable]:
    count = max(len(each) for each in (*table.heads, *(row.cells for row in table.rows)))
    heads = [[*each, *[""] * (count - len(each))] for each in table.heads]
    given = [[row.cells[place] if place < len(row.cells) else "" for row in table.rows] for place in range(count)]
    cells: list[list[SetCell]] = []
    columns: list[SetColumn] = []
    for place, own in enumerate(given):
        padded, ems = _aligned(own, table.aligned, blank)
        points = max([ems, *(width(each[place]) for each in heads)]) * _TABLE_EM
        cells.append(padded)
        if any(isinstance(each, Numeral) for each in own):
            columns.append(SetColumn("number", points))
        elif any(isinstance(each, UnitMark) for each in own) and place >= table.labels and columns[-1].kind == "number":
            columns.append(SetColumn("unit", points))
        else:
            most = 0.38 * page / max(1, table.labels)
            columns.append(SetColumn("wrapped" if points > most else "text", min(points, most)))
    widths = [each.points + _COLUMN_GAP * (each.kind != "unit") for each in columns]
    body = [place for place in range(table.labels, count) if any(given[place])]
    parts = _packed(body, columns, widths, page + _COLUMN_GAP - sum(widths[: table.labels]))
    for number, part in enumerate(parts):
        kept = [i for i in range(len(table.rows)) if len(parts) == 1 or any(given[place][i] for place in part)]
        shown = [place for place in range(table.labels) if any(given[place])] + part
        rows = [SetRow([cells[place][i] for place in shown], table.rows[i].ruled and i != kept[0]) for i in kept]
        titles = [line for each in heads if any(line := [each[place] for place in shown])]
        beside = int((page + 2 * _COLUMN_GAP) // (sum(widths[place] for place in shown) + 2 * _COLUMN_GAP))
        beside = min(beside, _MOST_BESIDE, len(rows) // fewest) if table.side_by_side and len(parts) == 1 else 1
        length = -(-len(rows) // max(beside, 1))
        own_columns = [columns[place] for place in shown]
        folds = [rows[first : first + length] for first in range(0, len(rows), length)]
        yield SetTable(table.name, own_columns, [_spanned(each, own_columns) for each in titles], folds, number > 0)


def _spanned(head: list[str], columns: list[SetColumn]) -> list[SetCell]:
    """A head stands over its numbers and their unit."""
    kinds = [*(each.kind for each in columns), "text"]
    return [SetCell(text, span=1 + (kinds[i + 1] == "unit")) for i, text in enumerate(head) if kinds[i] != "unit"]


def _packed(places: list[int], columns: list[SetColumn], widths: list[float], room: float) -> list[list[int]]:
    """The fewest parts, as even in width as can be. A unit stays with its number."""

    def within(most: float) -> list[list[int]]:
        parts: list[list[int]] = [[]]
        for place in places:
            unit = [each for each in places if each == place + 1 and columns[each].kind == "unit"]
            if (
                parts[-1]
                and columns[place].kind != "unit"
                and sum(widths[e] for e in (*parts[-1], place, *unit)) > most
            ):
                parts.append([])
            parts[-1].append(place)
        return parts

    fewest = len(within(room))
    return next(parts for share in (0.6, 0.7, 0.8, 0.9, 1) if len(parts := within(share * room)) == fewest)
