"""A document as LaTeX. Its blocks reach the templates with all text converted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

from symadj.emit.render import render
from symadj.worksheet.hand.decimals import BLANK, Numeral, finished
from symadj.worksheet.options import Options
from symadj.worksheet.rendering.breaking import breakable
from symadj.worksheet.rendering.escaping import latex_math, latex_text
from symadj.worksheet.rendering.fitting import FRAGMENT_WIDTH, PAGE_WIDTH, SetCell, SetColumn, SetTable, fitted
from symadj.worksheet.typesetting.document import Block, Document, Figure, Row, reworded
from symadj.worksheet.typesetting.markup import math

# A user's own style sheet may know only the styles on the right. Each on the left refines one, where it is defined.
_REFINED = {"band": "bar", "whisker": "stem", "suspect": "error", "outlier": "datum"}
_FEWEST_FOLDED = 3


@dataclass(frozen=True)
class LatexTable:
    """`columns` are the types of a tabular's preamble."""

    kind: ClassVar[str] = "table"
    name: str
    heads: Sequence[Sequence[str]]
    rows: Sequence[Row]
    columns: Sequence[str]
    continued: bool
    labels: int = 1
    side_by_side: bool = False

    @property
    def is_long(self) -> bool:
        """Whether it may run over the end of a page."""
        return len(self.rows) > 14


def latex_page(document: Document, options: Options, blank: bool) -> str:
    page = FRAGMENT_WIDTH if options.fragment else PAGE_WIDTH
    latex = render(
        "worksheet-body.tex.j2" if options.fragment else "worksheet.tex.j2",
        overrides=options.templates,
        title=latex_text(document.title),
        source=latex_text(document.source),
        is_exercise=blank,
        blocks=[_converted(each, page) for each in fitted(document.blocks, page, _FEWEST_FOLDED, blank)],
    )
    return finished(latex, "{,}" if options.decimal_comma else ".", blank).replace(BLANK, r"\symadjblank{3.2em}")


def _converted(block: Block | SetTable, page: float) -> Block | LatexTable:
    if isinstance(block, SetTable):
        return _table(block)
    if isinstance(block, Figure):
        styles = {new: f"{old}, symadj {new}/.try" for new, old in _REFINED.items()}
        block = replace(block, strokes=[replace(e, style=styles.get(e.style, e.style)) for e in block.strokes])
    return reworded(block, latex_text, lambda formula: latex_math(breakable(formula, page / 13)))


def _table(table: SetTable) -> LatexTable:
    types, count = list(map(_column_type, table.columns)), len(table.folds)
    heads = [_head(each, table.columns) for each in table.heads]
    if table.continued and heads and not heads[0][0]:
        heads[0][0] = r"\emph{cont.}"
    rows = []
    for i, first in enumerate(table.folds[0]):
        folds = [list(map(_cell, fold[i].cells)) if i < len(fold) else [""] * len(types) for fold in table.folds]
        rows.append(Row([cell for each in folds for cell in each], first.ruled and count == 1))
    types += [r">{\hspace{18pt}}" + types[0], *types[1:]] * (count - 1)
    return LatexTable(table.name, [each * count for each in heads], rows, types, table.continued)


def _column_type(column: SetColumn) -> str:
    wrapped = rf">{{\raggedright\arraybackslash}}p{{{column.points:.0f}pt}}"
    return {"number": "r", "unit": "@{}l", "text": "l", "wrapped": wrapped}[column.kind]


def _head(cells: Sequence[SetCell], columns: Sequence[SetColumn]) -> list[str]:
    kinds = [each.kind for each in columns if each.kind != "unit"]
    return [
        rf"\multicolumn{{{each.span}}}{{c}}{{{latex_text(each.text)}}}"
        if each.span > 1 or (kind == "number" and each.text)
        else latex_text(each.text)
        for each, kind in zip(cells, kinds, strict=True)
    ]


def _cell(cell: SetCell) -> str:
    if cell.blank:
        return rf"\symadjblank{{{cell.blank:.1f}em}}"
    text = latex_text(math(cell.text) if isinstance(cell.text, Numeral) else cell.text)
    return text + rf"\hphantom{{{cell.pad}}}" * bool(cell.pad)
