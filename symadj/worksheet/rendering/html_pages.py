"""A document as one page of HTML, with MathML and SVG in it, and neither a script nor a link."""

import re
from collections.abc import Sequence

from symadj.emit.render import render
from symadj.worksheet.hand.decimals import Numeral, finished
from symadj.worksheet.options import Options
from symadj.worksheet.rendering.breaking import breakable, pieces, width
from symadj.worksheet.rendering.fitting import PAGE_WIDTH, SetCell, fitted
from symadj.worksheet.rendering.mathml import escaped_words, mathml
from symadj.worksheet.rendering.svg import svg
from symadj.worksheet.typesetting.document import Document
from symadj.worksheet.typesetting.markup import EMPHASIS, END, STRONG, runs

_NARROW, _WIDE = 17.0, 36.0  # ems: the longest part of a formula that cannot break, on a phone and on a desk
_UNBROKEN = 8.0  # ems
_FEWEST_FOLDED = 6  # on a phone the parts of a folded table stand one beneath the other
_PUNCTUATED = re.compile(r"<math>(?:(?!</math>).)*</math>[,.;:)]+")
_STRESSED = re.compile(f"([{EMPHASIS}{STRONG}])([^{END}]*){END}")


def html_page(document: Document, options: Options, blank: bool, is_folded: bool = False) -> str:
    """`is_folded` hides all from the first heading on, until the reader opens it."""
    show = HtmlWriter(options.decimal_comma, blank)
    return render(
        "worksheet-body.html.j2" if options.fragment else "worksheet.html.j2",
        overrides=options.templates,
        title=show.text(document.title),
        source=show.text(document.source),
        is_exercise=blank,
        is_folded=is_folded,
        blocks=list(fitted(document.blocks, PAGE_WIDTH, _FEWEST_FOLDED, blank)),
        show=show,
        drawing=lambda figure: svg(figure, options),
    )


class HtmlWriter:
    """What a template calls to turn a block's text into HTML."""

    def __init__(self, decimal_comma: bool, blank: bool) -> None:
        self._comma, self._blank, self._point = decimal_comma, blank, "," if decimal_comma else "."

    def text(self, text: str) -> str:
        # A blank may stand for words and mathematics together, so it is settled first.
        parts = [
            self._math(each, _NARROW, False) if is_math else escaped_words(finished(each, self._point, False))
            for is_math, each in runs(finished(text, None, self._blank))
        ]
        tags = {EMPHASIS: "em", STRONG: "strong"}
        joined = _PUNCTUATED.sub(r'<span class="whole">\g<0></span>', "".join(parts))
        return _STRESSED.sub(lambda found: f"<{tags[found[1]]}>{found[2]}</{tags[found[1]]}>", joined)

    def formula(self, latex: str) -> str:
        """One with a long fraction, root or matrix is there twice, and the style sheet shows the one that fits."""
        latex = finished(latex, None, self._blank)
        narrow, wide = (self._math(latex, most, True) for most in (_NARROW, _WIDE))
        if not _has_two_forms(latex):
            return narrow
        return f'<span class="narrow">{narrow}</span><span class="wide">{wide}</span>'

    def cell(self, cell: SetCell) -> str:
        if cell.blank:
            return f'<span class="blank" style="width:{cell.blank:.1f}em"></span>'
        if not isinstance(cell.text, Numeral):
            return self.text(cell.text)
        number, pad = (finished(each, self._point, False) for each in (cell.text, cell.pad))
        if re.fullmatch(r"[-+\d.,]+", number):
            number = number.replace("-", "−")
        else:
            number = mathml(finished(cell.text, ".", False), False, self._comma)
        return number + f'<span data-pad="{pad}"></span>' * bool(pad)

    def _math(self, latex: str, most: float, is_displayed: bool) -> str:
        """A browser breaks no formula, so a long one becomes several."""
        parts: Sequence[str] = pieces(breakable(latex, most)) if width(latex) > _UNBROKEN else [latex]
        return "<wbr>".join(mathml(finished(each, ".", False), is_displayed, self._comma) for each in parts)


def _has_two_forms(latex: str) -> bool:
    return breakable(latex, _NARROW) != breakable(latex, _WIDE) and width(latex) > _NARROW
