"""Words as LaTeX that prints them as they are."""

import re

from symadj.worksheet.hand.decimals import CLOSE, OPEN, POINT
from symadj.worksheet.typesetting.markup import EMPHASIS, END, STRONG, THIN, TIE, WORDS_IN_MATH, as_printed, runs

_SPECIAL = {each: "\\" + each for each in "#$%&_{}"}
_SPECIAL |= {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "|": r"\textbar{}"}
_SPECIAL |= {"<": r"\textless{}", ">": r"\textgreater{}", '"': r"\textquotedbl{}", "`": r"\textasciigrave{}"}
_SPECIAL |= {"'": r"\textquotesingle{}", "[": "{[}", "]": "{]}", "*": "{*}"}
_SPECIAL |= {EMPHASIS: r"\emph{", STRONG: r"\textbf{", END: "}", TIE: "~", THIN: r"\,"}
_SPECIAL |= {each: each for each in (POINT, OPEN, CLOSE)}
_ITALIC = r"\itshape "
_SIGNS = {"−": "-", "·": r"\cdot", "′": "{}'", "″": "{}''", "√": r"\surd", "≤": r"\le", "≥": r"\ge", "≈": r"\approx"}
_SIGNS |= {"→": r"\to", "∞": r"\infty", "≠": r"\ne", "∑": r"\Sigma", "∂": r"\partial"}
_RAISED = dict(zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁻ᵀ", "0123456789-T", strict=True))
_LOWERED = dict(zip("₀₁₂₃₄₅₆₇₈₉ᵢ", "0123456789i", strict=True))
# What both the T1 encoding and CMU Serif hold, and then the Greek and Cyrillic of CMU Serif.
_IN_FONTS = re.compile("[ -~¡-¬®-ĥĨ-ķĹ-ľŁ-ňŊ-ťŨ-žȘ-ț–—‘’‚“”„†‡•…‰€№ΆΈ-ΊΌΎ-ΡΣ-ώЀ-џҐґ]")
_ONLY_IN_LATIN_MODERN = "ĢģĮįĶķĻļŅņŖŗŲų"
_LONGEST_WORD = 20


def latex_text(text: str) -> str:
    return "".join(f"${latex_math(each)}$" if is_math else _escaped(each) for is_math, each in runs(text))


def latex_math(latex: str) -> str:
    return WORDS_IN_MATH.sub(lambda found: rf"\text{{{_ITALIC * bool(found[1])}{_escaped(found[2])}}}", latex)


def _escaped(words: str) -> str:
    """A character that the fonts may lack is printed as its code point where they do."""
    return " ".join(map(_word, as_printed(words).split(" ")))


def _word(word: str) -> str:
    pieces = []
    for place, each in enumerate(word):
        if place and each in "-,–" and word[place - 1] in "-,–":
            pieces.append(r"\kern0pt{}")  # or the pair would become a dash or a quotation mark
        elif len(word) > _LONGEST_WORD and place and (place % 8 == 0 or word[place - 1] == "/"):
            pieces.append(r"\allowbreak{}")
        pieces.append(_character(each))
    return "".join(pieces)


def _character(each: str) -> str:
    if each in _SPECIAL:
        return _SPECIAL[each]
    if each in _SIGNS:
        return f"${{{_SIGNS[each]}}}$"
    if each in _RAISED or each in _LOWERED:
        return f"${{}}^{{{_RAISED[each]}}}$" if each in _RAISED else f"${{}}_{{{_LOWERED[each]}}}$"
    if each in _ONLY_IN_LATIN_MODERN:
        return rf"\symadjlatin{{{each}}}"
    if _IN_FONTS.match(each):
        return each
    return rf"\symadjchar{{{ord(each):04X}}}"


def needs_unicode_fonts(latex: str) -> bool:
    return re.search("[Ͱ-ӿ]", latex) is not None
