"""A problem for a notebook, before it is adjusted."""

import html
import re

import numpy as np

from symadj.declare.model.checked import Data, Model
from symadj.linearize.kinds import kind_of
from symadj.worksheet.hand.decimals import finished
from symadj.worksheet.sections.statement import KINDS
from symadj.worksheet.typesetting.expressions import ExpressionPrinter
from symadj.worksheet.typesetting.markup import WORDS_IN_MATH, as_printed
from symadj.worksheet.typesetting.symbols import Names


def problem_markdown(model: Model, data: Data) -> str:
    """Markdown with display mathematics."""
    names = Names(model)
    show = ExpressionPrinter(model, names)
    parts = [f"**{_plain(model.title)}**"] * bool(model.title) + [_plain(model.source)] * bool(model.source)
    for words, quantities in (("Measured", model.observations), ("Unknown", model.unknowns)):
        parts += [f"{words}: {', '.join(f'${_math(names(each.name))}$' for each in quantities)}"] * bool(quantities)
    groups = {
        "Equations": [f"{show(each.left)} = {show(each.right)}" for each in model.written_equations],
        "Functions": [f"{names(each.name)} = {show(each.as_written)}" for each in model.functions],
        "Definitions": [show.definition(each) for each in model.definitions],
    }
    for title, lines in groups.items():
        parts += [f"{title}:", *(f"$${_math(each)}$$" for each in lines)] * bool(lines)
    for table in (each for each in model.tables if not each.indexed):
        rows = max((np.shape(data[table.name][name])[-1] for name in data.get(table.name, ())), default=0)
        parts.append(f"Table {_plain(table.name)}: {f'{rows:,} rows' if rows else 'any number of rows'}.")
    return "\n\n".join([*parts, KINDS[kind_of(model)]])


def _plain(text: str) -> str:
    return html.escape(re.sub(r"([\\`*_{}\[\]()!~$|#+.:-])", r"\\\1", " ".join(text.split())), quote=False)


def _math(latex: str) -> str:
    """What MathJax, Markdown or HTML would act on in a user's words goes by its code point."""

    def words(found: re.Match[str]) -> str:
        opening = rf"\text{found[1] or ''}{{"
        coded = re.sub(r"[^\w .-]|_", lambda e: rf"}}\unicode{{x{ord(e[0]):X}}}{opening}", as_printed(found[2]))
        return f"{opening}{coded}}}"

    return WORDS_IN_MATH.sub(words, finished(latex, ".", False)).replace("<", r"\lt ").replace(">", r"\gt ")
