"""Estimate how wide LaTeX will come out, and rewrite a long formula so that TeX can break it between lines."""

import re
from dataclasses import dataclass

from symadj.worksheet.hand.decimals import CLOSE, OPEN, POINT

_TOKEN = re.compile(r"\\[A-Za-z]+ ?|\\.|.", re.DOTALL)
_FONTS = ("text", "math", "mbox", "operatorname", "hat", "wide", "bar", "overline", "tilde", "bold", "big", "display")
_SPELLED = ("sin", "cos", "tan", "cot", "arc", "exp", "ln", "lg", "log", "max", "min")
# In ems, and on the generous side.
_WIDTHS = {POINT: 0.28, OPEN: 0.0, CLOSE: 0.0, "$": 0.0, " ": 0.2, "=": 1.34, "+": 1.1, "-": 1.1, "m": 0.88, "w": 0.75}
_WIDTHS |= {r"\,": 0.17, r"\cdot": 0.6, r"\pm": 1.22, r"\quad": 1.0, r"\qquad": 2.0, r"\allowbreak": 0.0, "M": 1.05}
_WIDTHS |= {r"\symadjchar": 2.0, r"\symadjblank": 3.2, "W": 1.08, "%": 0.84, r"\%": 0.84, r"\#": 0.84, r"\&": 0.8}
_WIDTHS |= dict.fromkeys("0123456789", 0.5) | dict.fromkeys(".,:;'|", 0.3) | dict.fromkeys("()[]iltr", 0.42)


@dataclass
class _Group:
    """What stands between braces, or between \\left and \\right."""

    opening: str
    items: list["_Group | str"]
    closing: str = ""


def _parsed(latex: str) -> list[_Group | str]:
    stack = [_Group("", [])]
    tokens = iter(_TOKEN.findall(latex))
    for token in tokens:
        if token in ("{", r"\left"):
            group = _Group(token if token == "{" else token + next(tokens), [])
            stack[-1].items.append(group)
            stack.append(group)
        elif token in ("}", r"\right"):
            stack.pop().closing = token if token == "}" else token + next(tokens)
        else:
            stack[-1].items.append(token)
    return stack[0].items


def _joined(items: list[_Group | str]) -> str:
    return "".join(e if isinstance(e, str) else e.opening + _joined(e.items) + e.closing for e in items)


def width(latex: str) -> float:
    """In ems."""
    return _width(_parsed(latex))


def _width(items: list[_Group | str]) -> float:
    total, place = 0.0, 0
    while place < len(items):
        item = items[place]
        if item == r"\frac":
            total += 0.3 + max(_width([each]) for each in items[place + 1 : place + 3])
            place += 2
        elif item in ("_", "^"):
            total += 0.05 + 0.8 * _width(items[place + 1 : place + 2])
            place += 1
        elif isinstance(item, _Group):
            total += _width(item.items) + (item.opening != "{") * 1.3
        else:
            total += _token_width(item if item == " " else item.strip())
        place += 1
    return total


def _token_width(token: str) -> float:
    if token in _WIDTHS:
        return _WIDTHS[token]
    if token.startswith("\\"):
        if token[1:].startswith(_SPELLED):
            return 0.5 * len(token)
        return 0.1 if token[1:].startswith(_FONTS) else 1.0 if token == r"\sqrt" else 0.7
    return 0.82 if token.isupper() else 0.56 if token.isascii() else 0.62


def breakable(latex: str, most: float) -> str:
    """TeX breaks only between the terms at the top. So what is wider than `most` ems loses its bar, root or fence."""
    return _opened(_parsed(latex), most) if width(latex) > most else latex


def _opened(items: list[_Group | str], most: float) -> str:
    def fenced(part: _Group | str) -> str:
        if isinstance(part, str):
            return part
        is_single = len(part.items) == 1
        return _opened(part.items, most) if is_single else rf"\bigl({_opened(part.items, most)}\bigr)"

    pieces, place = [], 0
    while place < len(items):
        item = items[place]
        if item == r"\frac" and _width(items[place : place + 3]) > most:
            pieces.append(rf"{fenced(items[place + 1])}\big/\allowbreak {fenced(items[place + 2])}")
            place += 2
        elif item == r"\sqrt" and _width(items[place : place + 2]) > most:
            inner = items[place + 1]
            pieces.append(rf"\bigl({_opened(inner.items, most) if isinstance(inner, _Group) else inner}\bigr)^{{1/2}}")
            place += 1
        elif isinstance(item, _Group) and item.opening != "{" and _width([item]) > most / 2:
            pieces.append(rf"\bigl{item.opening[5:]}{_opened(item.items, most)}\bigr{item.closing[6:]}")
        elif isinstance(item, _Group) and _width([item]) > most and not _is_argument(items, place):
            pieces.append(_opened(item.items, most))
        elif item in (r"\,", ","):
            pieces.append(rf"{item}\penalty900 ")
        else:
            pieces.append(_joined([item]))
        place += 1
    return "".join(pieces)


def _is_argument(items: list[_Group | str], place: int) -> bool:
    before = items[place - 1] if place else ""
    return isinstance(before, str) and (before in ("_", "^") or before[1:].startswith(_FONTS))
