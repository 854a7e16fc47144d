"""The blocks that a worksheet consists of, in whichever format. Their text is that of `markup`."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple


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
    """Cells are text, `Numeral`s or `UnitMark`s. `ruled` draws a line above."""

    cells: Sequence[str]
    ruled: bool = False


@dataclass(frozen=True)
class Tabular:
    """The first `labels` columns are repeated where it splits. `name` tells a template or a program which it is.

    A long and narrow one may be set in parts `side_by_side`. A column with nothing but a head is left out.
    Numbers are `aligned` on their decimal marks, or else on their units.
    """

    kind: ClassVar[str] = "table"
    name: str
    heads: Sequence[Sequence[str]]
    rows: Sequence[Row]
    labels: int = 1
    side_by_side: bool = False
    aligned: bool = True


Point = tuple[str, str]  # in centimetres


@dataclass(frozen=True)
class Stroke:
    """`shape` is "line", "marks", "ellipse" or "label". `style` is one that the templates define, or a label's side."""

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


class Document(NamedTuple):
    title: str
    source: str
    blocks: Sequence[Block]


def lead(text: str) -> Paragraph:
    return Paragraph(text, leads=True)


def formulas(*lines: str | Line) -> Display:
    return Display([Line(each) if isinstance(each, str) else each for each in lines])


def in_a_row(parts: Iterable[str]) -> Display:
    """Short formulas, as many to a line as will fit."""
    return formulas(r",\quad\allowbreak ".join(f"{{{each}}}" for each in parts))


def reworded(block: Block, text: Callable[[str], str], formula: Callable[[str], str]) -> Block:
    """With these changes to every text and to every displayed formula. A table's numbers and units stay."""

    def cells(row: Sequence[str]) -> list[str]:
        return [text(each) if type(each) is str else each for each in row]

    match block:
        case Display():
            return Display([Line(formula(each.math), text(each.note), each.indented) for each in block.lines])
        case Tabular():
            rows = [Row(cells(each.cells), each.ruled) for each in block.rows]
            return replace(block, heads=list(map(cells, block.heads)), rows=rows)
        case Figure():
            strokes = [replace(each, text=text(each.text)) if each.shape == "label" else each for each in block.strokes]
            return replace(block, caption=text(block.caption), strokes=strokes)
    return replace(block, text=text(block.text))
