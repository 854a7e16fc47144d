"""A figure as SVG. Its labels are plain text, so that any program that draws can show them."""

import html
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree

from symadj.emit.render import render
from symadj.worksheet.hand.decimals import finished
from symadj.worksheet.options import Options
from symadj.worksheet.rendering.breaking import width
from symadj.worksheet.rendering.mathml import mathml
from symadj.worksheet.typesetting.document import Figure, Stroke
from symadj.worksheet.typesetting.markup import as_printed, runs

_PIXELS = 42.0  # in a centimetre of the drawing
_EM, _GAP, _MARGIN = 14.0, 5.0, 7.0  # pixels
_ACCENTS = {"ˆ": "\u0302", "^": "\u0302", "¯": "\u0304", "‾": "\u0304", "˜": "\u0303", "~": "\u0303", "˙": "\u0307"}


class Drawn(NamedTuple):
    """A stroke in pixels, with y downwards. A label's `style` is its anchor, and its `text` is SVG."""

    shape: str
    style: str
    points: list[tuple[float, float]]
    text: str


class _Span(NamedTuple):
    text: str
    is_italic: bool = False
    rise: float = 0.0  # ems


def svg(figure: Figure, options: Options, stands_alone: bool = False) -> str:
    strokes = [_drawn(each, options.decimal_comma) for each in figure.strokes]
    xs, ys = zip(*(point for pair in zip(figure.strokes, strokes, strict=True) for point in _reach(*pair)), strict=True)
    box = [min(xs) - _MARGIN, min(ys) - _MARGIN, max(xs) - min(xs) + 2 * _MARGIN, max(ys) - min(ys) + 2 * _MARGIN]
    return render(
        "worksheet-figure.svg.j2",
        overrides=options.templates,
        strokes=strokes,
        box=[round(each) for each in box],
        description=html.escape("".join(each.text for each in _spans(figure.caption, options.decimal_comma))),
        stands_alone=stands_alone,
    )


def _drawn(stroke: Stroke, decimal_comma: bool) -> Drawn:
    points = [(round(float(x) * _PIXELS, 1), round(-float(y) * _PIXELS, 1) + 0) for x, y in stroke.points]
    if stroke.shape != "label":
        return Drawn(stroke.shape, stroke.style, points, stroke.text)
    across = ("right" in stroke.style) - ("left" in stroke.style)
    down = 0.8 * _EM + _GAP if "below" in stroke.style else -_GAP - 1 if "above" in stroke.style else 0.33 * _EM
    place = round(points[0][0] + across * _GAP, 1), round(points[0][1] + down, 1)
    return Drawn("label", ("end", "middle", "start")[across + 1], [place], _label(stroke.text, decimal_comma))


def _reach(stroke: Stroke, drawn: Drawn) -> list[tuple[float, float]]:
    (x, y), *others = drawn.points
    if drawn.shape == "ellipse":
        return [(x - others[0][0], y - others[0][0]), (x + others[0][0], y + others[0][0])]
    if drawn.shape == "label":
        length = 1.25 * width(stroke.text) * _EM  # in whichever font
        left = x - length * {"end": 1, "middle": 0.5, "start": 0}[drawn.style]
        return [(left, y - _EM), (left + length, y + 0.3 * _EM)]
    return drawn.points


def _label(text: str, decimal_comma: bool) -> str:
    parts, level = [], 0.0
    for span in _spans(text, decimal_comma):
        style = ' font-style="italic"' * span.is_italic + f' font-size="{0.75 * _EM:g}"' * bool(span.rise)
        style += f' dy="{(level - span.rise) * _EM:.1f}"' * (span.rise != level)
        parts.append(f"<tspan{style}>{html.escape(span.text)}</tspan>" if style else html.escape(span.text))
        level = span.rise
    return "".join(parts)


def _spans(text: str, decimal_comma: bool) -> Iterator[_Span]:
    for is_math, each in runs(text):
        if is_math:
            yield from _of_element(ElementTree.fromstring(mathml(finished(each, ".", False), False, decimal_comma)), 0)
        else:
            yield _Span(as_printed(finished(each, "," if decimal_comma else ".", False)))


def _of_element(element: ElementTree.Element, rise: float) -> Iterator[_Span]:
    text = element.text or ""
    if element.tag == "mi":
        plain = unicodedata.normalize("NFKC", text)
        yield _Span(plain, (len(text) == 1 or plain != text) and not element.get("mathvariant"), rise)
    elif element.tag == "mspace":
        yield from [_Span("\u2009", False, rise)] * bool(element.get("width"))
    elif text:
        yield _Span(text, element.get("class") == "name", rise)
    elif element.tag == "mover":
        *first, last = _of_element(element[0], rise)
        yield from [*first, last._replace(text=last.text + _ACCENTS.get(element[1].text or "", ""))]
    else:
        shifts = {"msub": [0, -0.22], "msup": [0, 0.38], "msubsup": [0, -0.22, 0.38]}.get(element.tag)
        for place, child in enumerate(element):
            yield from [_Span("/", False, rise)] * (element.tag == "mfrac" and place == 1)
            yield from _of_element(child, rise + (shifts[place] if shifts else 0))
