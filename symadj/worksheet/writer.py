"""Write a worksheet as LaTeX or PDF, and its exercise beside it."""

from collections.abc import Sequence
from pathlib import Path

import jinja2

from symadj.declare.model.checked import Data, Model
from symadj.emit.render import render
from symadj.host.files import check_output, write_output
from symadj.runtime.errors import InputError
from symadj.worksheet.hand.decimals import finished
from symadj.worksheet.options import Options
from symadj.worksheet.sections.composition import compose, has_data
from symadj.worksheet.typesetting.document import FRAGMENT_WIDTH, PAGE_WIDTH, Block, fitted
from symadj.worksheet.typesetting.escaping import escaped
from symadj.worksheet.typesetting.typesetter import typeset

__all__ = ["Options", "worksheet_latex", "write_worksheet"]


def write_worksheet(model: Model, data: Data, path: Path, options: Options, inputs: Sequence[Path] = ()) -> None:
    """A PDF comes with its .tex beside it only where it could not be made."""
    is_pdf = path.suffix.lower() == ".pdf"
    if not is_pdf and path.suffix.lower() != ".tex":
        raise InputError(f"{path}: the ending tells the format. Use .tex or .pdf.")
    if is_pdf and options.fragment:
        raise InputError("a fragment has no preamble, so it cannot become a PDF. Write it to a .tex file.")
    if options.exercise and not has_data(model, data):
        raise InputError(
            "an exercise leaves numbers blank, and this problem has none. Give it data, or leave that out."
        )
    paths = [path, *[path.with_stem(f"{path.stem}-exercise")] * options.exercise]
    for each in paths:
        check_output(each, inputs)
    sources = worksheet_latex(model, data, options)
    if not is_pdf:
        for each, latex in zip(paths, sources, strict=True):
            write_output(each, latex, inputs)
        return
    try:
        pdfs = [typeset(latex, each.with_suffix(".tex")).pdf for each, latex in zip(paths, sources, strict=True)]
    except InputError:
        for each, latex in zip(paths, sources, strict=True):
            write_output(each.with_suffix(".tex"), latex, inputs)
        raise
    for each, pdf in zip(paths, pdfs, strict=True):
        write_output(each, pdf, inputs)


def worksheet_latex(model: Model, data: Data, options: Options) -> list[str]:
    """The solved worksheet, and then the exercise if one is asked for."""
    blocks = compose(model, data, options)
    return [_rendered(model, blocks, options, blank) for blank in [False, True][: 1 + options.exercise]]


def _rendered(model: Model, blocks: list[Block], options: Options, blank: bool) -> str:
    try:
        latex = render(
            "worksheet-body.tex.j2" if options.fragment else "worksheet.tex.j2",
            overrides=options.templates,
            title=escaped(model.title) or "Adjustment by least squares",
            source=escaped(model.source),
            is_exercise=blank,
            blocks=list(fitted(blocks, FRAGMENT_WIDTH if options.fragment else PAGE_WIDTH, blank)),
        )
    except (jinja2.TemplateError, UnicodeError) as error:
        place = (
            f"{error.name}, line {error.lineno}"
            if isinstance(error, jinja2.TemplateSyntaxError)
            else f"a template in {options.templates}"
        )
        raise InputError(f"{place}: {error}. Compare it with symadj's own template.") from None
    return finished(latex, options.decimal_comma, blank)
