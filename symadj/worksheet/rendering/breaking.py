"""Estimate how wide LaTeX will come out, and rewrite a long formula so that it can break between lines."""

import re
from dataclasses import dataclass

from symadj.worksheet.hand.decimals import BLANK, CLOSE, OPEN, POINT
from symadj.worksheet.typesetting.markup import EMPHASIS, END, STRONG

_TOKEN = re.compile(r"\\(?:begin|end)\{[a-z]+\}|\\penalty900 |\\[A-Za-z]+ ?|\\.|.", re.DOTALL)
_FONTS = ("text", "math", "mbox", "operatorname", "hat", "wide", "bar", "overline", "tilde", "bold", "big", "display")
_TALL = re.compile(r"\\(?:frac|begin|sum|sqrt)")
_SIGNS = ("+", "-", "=", r"\pm", r"\cdot", r"\le", r"\approx")
_BREAKS = (r"\allowbreak", r"\penalty900", r"\quad", r"\qquad")
_SPELLED = ("sin", "cos", "tan", "cot", "arc", "exp", "ln", "lg", "log", "max", "min")
# In ems, and on the generous side.
_WIDTHS = {POINT: 0.28, OPEN: 0.0, CLOSE: 0.0, "$": 0.0, " ": 0.2, "=": 1.34, "+": 1.1, "-": 1.1, "m": 0.88, "w": 0.75}
_WIDTHS |= {r"\,": 0.17, r"\cdot": 0.6, r"\pm": 1.22, r"\quad": 1.0, r"\qquad": 2.0, r"\allowbreak": 0.0, "M": 1.05}
_WIDTHS |= {BLANK: 3.2, "W": 1.08, "%": 0.84, r"\#": 0.84} | dict.fromkeys((EMPHASIS, STRONG, END, r"\penalty900"), 0.0)
_WIDTHS |= dict.fromkeys("0123456789ago", 0.5) | dict.fromkeys(".,:;'|", 0.3) | dict.fromkeys("()[]iltr", 0.42)
_WIDTHS |= dict.fromkeys("ces", 0.47)


@dataclass
class _Group:
    """What stands between braces, or between \\left and \\right, or in an environment."""

    opening: str
    items: list["_Group | str"]
    closing: str = ""

    def rows(self) -> list[list[list["_Group | str"]]]:
        """The cells of a matrix or of cases. Any other group has no rows."""
        if not self.opening.startswith(r"\begin"):
            return []
        rows: list[list[list[_Group | str]]] = [[[]]]
        for item in self.items:
            if item == r"\\":
                rows.append([[]])
            elif item == "&":
                rows[-1].append([])
            else:
                rows[-1][-1].append(item)
        return rows


def _parsed(latex: str) -> list[_Group | str]:
    stack = [_Group("", [])]
    tokens = iter(_TOKEN.findall(latex))
    for token in tokens:
        if token in ("{", r"\left") or token.startswith(r"\begin"):
            group = _Group(token + next(tokens) if token == r"\left" else token, [])
            stack[-1].items.append(group)
            stack.append(group)
        elif token in ("}", r"\right") or token.startswith(r"\end"):
            stack.pop().closing = token + next(tokens) if token == r"\right" else token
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
        elif isinstance(item, _Group) and item.rows():
            total += 1 + sum(1 + max(map(_width, column)) for column in zip(*item.rows(), strict=True))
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
    if "\u2e80" <= token < "\ue000" or token > "\uf8ff":  # no font of TeX's has it, so its code point is printed
        return 4.0
    return 0.82 if token.isupper() else 0.56 if token.isascii() else 0.62


def breakable(latex: str, most: float) -> str:
    """A line breaks only between the terms at the top. So what is wider than `most` ems loses its bar, root or rows."""
    return _opened(_parsed(latex), most) if width(latex) > most else latex


def _opened(items: list[_Group | str], most: float) -> str:
    def fenced(part: _Group | str) -> str:
        if isinstance(part, str):
            return part
        is_single = len(part.items) == 1
        return _opened(part.items, most) if is_single else rf"\bigl({_opened(part.items, most)}\bigr)"

    parts, place = [], 0
    while place < len(items):
        item = items[place]
        if item == r"\frac" and _width(items[place : place + 3]) > most:
            parts.append(rf"{fenced(items[place + 1])}\big/\allowbreak {fenced(items[place + 2])}")
            place += 2
        elif item == r"\sqrt" and _width(items[place : place + 2]) > most:
            inner = items[place + 1]
            parts.append(rf"\bigl({_opened(inner.items, most) if isinstance(inner, _Group) else inner}\bigr)^{{1/2}}")
            place += 1
        elif isinstance(item, _Group) and item.rows():
            parts.append(_in_one_line(item, most) if _width([item]) > most else _joined([item]))
        elif isinstance(item, _Group) and item.opening != "{" and _width([item]) > most / 2:
            parts.append(rf"\bigl{item.opening[5:]}{_opened(item.items, most)}\bigr{item.closing[6:]}")
        elif isinstance(item, _Group) and _width([item]) > most and not _is_argument(items, place):
            parts.append(_opened(item.items, most))
        elif item in (r"\,", ","):
            parts.append(rf"{item}\penalty900 ")
        else:
            parts.append(_joined([item]))
        place += 1
    return "".join(parts)


def _in_one_line(group: _Group, most: float) -> str:
    """A matrix row by row, with semicolons between the rows; and cases one after the other."""
    between = r"\ \allowbreak " if "cases" in group.opening else r",\ \allowbreak "
    rows = [between.join(_opened(cell, most) for cell in row) for row in group.rows()]
    return r"\bigl(" + r";\ \allowbreak ".join(rows) + r"\bigr)"


def unstretched(latex: str) -> str:
    """With plain brackets around whatever is no taller than a line. A browser sets stretchy ones far apart."""

    def flattened(item: _Group | str) -> str:
        if isinstance(item, str):
            return "" if item in (r"\bigl", r"\bigr") else item
        inner = "".join(map(flattened, item.items))
        if item.opening in (r"\left(", r"\left[") and not _TALL.search(inner):
            return f"{{{item.opening[5:]}{inner}{item.closing[6:]}}}"
        return item.opening + inner + item.closing

    return "".join(map(flattened, _parsed(latex)))


def pieces(latex: str) -> list[str]:
    """The parts between which a line may break. Each is a formula of its own, and begins with its sign."""
    parts, last = [""], ""
    for item in _parsed(latex):
        text = _joined([item])
        if text.strip() in _SIGNS and last not in (*_SIGNS, *"([,;_^", ""):
            parts.append("{}")
        parts[-1] += text
        last = text.strip() or last
        if text.strip() in _BREAKS:
            parts.append("")
            last = ""
    return [each for each in parts if each.strip()]


def _is_argument(items: list[_Group | str], place: int) -> bool:
    before = items[place - 1] if place else ""
    return isinstance(before, str) and (before in ("_", "^") or before[1:].startswith(_FONTS))
