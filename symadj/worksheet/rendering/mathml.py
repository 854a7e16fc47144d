"""Mathematics as MathML Core. The converter never sees a word of the user's: those are put in afterwards, escaped."""

import functools
import html
import re
from typing import Any

from symadj.worksheet.hand.decimals import BLANK
from symadj.worksheet.rendering.breaking import unstretched
from symadj.worksheet.typesetting.markup import TIE, WORDS_IN_MATH, as_printed

# Fonts hold these marks already raised, and a browser would raise them again.
_MARKS = {r"^\circ": "°", "'''": "‴", "''": "″", "'": "′"}
_MARK = re.compile("|".join(map(re.escape, _MARKS)))


def escaped_words(words: str) -> str:
    return html.escape(as_printed(words)).replace(BLANK, '<span class="blank"></span>')


@functools.lru_cache(maxsize=4096)
def mathml(latex: str, is_displayed: bool = False, decimal_comma: bool = False) -> str:
    """`latex` is finished, with decimal points."""
    texts: list[str] = []

    def set_aside(words: str, is_italic: bool = False) -> str:
        tag = 'mtext class="name"' if is_italic else "mtext"
        kept = re.sub("^ | $", TIE, words)  # a browser drops plain spaces at the ends
        texts.append(f"<{tag}>{escaped_words(kept)}</mtext>")
        return rf"{{\text{{{len(texts) - 1}}}}}"

    latex = WORDS_IN_MATH.sub(lambda found: set_aside(found[2], bool(found[1])), latex)
    latex = re.sub(r"\\(text(?:rm|it)?)\b(?!\{\d+\})", r"\\mathrm", latex)  # what a `latex` attribute has nested
    latex = _MARK.sub(lambda found: set_aside(_MARKS[found[0]]), latex).replace(BLANK, set_aside(BLANK))
    latex = re.sub(r"\\allowbreak|\\penalty900", "", latex)
    converted = _converter().convert_with_local_state(unstretched(latex), displaystyle=is_displayed)
    if decimal_comma:
        converted = re.sub(r"(<mn>\d*)\.", r"\1,", converted)
    converted = re.sub(r"<mtext>(\d+)</mtext>", lambda found: texts[int(found[1])], converted)
    converted = converted.replace("&ApplyFunction;", "\u2061")
    return converted.replace('display="block"', 'displaystyle="true"', is_displayed)


@functools.cache
def _converter() -> Any:
    from math_core import LatexToMathML

    return LatexToMathML(allow_unreliable_rendering=True, fancy_error=False)
