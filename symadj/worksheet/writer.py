"""Write a worksheet as HTML, LaTeX or PDF, and its exercise beside it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import jinja2

from symadj.declare.model.checked import Data, Model
from symadj.host.files import check_output, write_output
from symadj.report.adjustment import Adjustment
from symadj.runtime.errors import InputError
from symadj.worksheet.options import Options
from symadj.worksheet.rendering.html_pages import html_page
from symadj.worksheet.rendering.latex_pages import latex_page
from symadj.worksheet.rendering.typesetter import typeset
from symadj.worksheet.sections.composition import compose, compose_adjusted, has_data
from symadj.worksheet.typesetting.document import Document

__all__ = ["NotebookPage", "Options", "notebook_page", "result_html", "write_worksheet"]
Renderer = Callable[[Document, Options, bool], str]
_RENDERERS: dict[str, Renderer] = {".html": html_page, ".htm": html_page, ".tex": latex_page, ".pdf": latex_page}


@dataclass(frozen=True, repr=False)
class NotebookPage:
    """A worksheet that a notebook shows."""

    html: str

    def _repr_html_(self) -> str:
        return self.html

    def __repr__(self) -> str:
        return "<A worksheet for a notebook. To write it to a file, give worksheet() a path.>"


def write_worksheet(model: Model, data: Data, path: Path, options: Options, inputs: Sequence[Path] = ()) -> None:
    """A PDF comes with its .tex beside it only where it could not be made."""
    is_pdf = path.suffix.lower() == ".pdf"
    if path.suffix.lower() not in _RENDERERS:
        raise InputError(f"{path}: the ending tells the format. Use .html, .tex or .pdf.")
    if is_pdf and options.fragment:
        raise InputError("a fragment has no preamble, so it cannot become a PDF. Write it to a .tex or .html file.")
    paths = [path, *[path.with_stem(f"{path.stem}-exercise")] * options.exercise]
    for each in paths:
        check_output(each, inputs)
    document, renderer = _composed(model, data, options), _RENDERERS[path.suffix.lower()]
    sources = [_rendered(renderer, document, options, blank=each is not path) for each in paths]
    if not is_pdf:
        for each, text in zip(paths, sources, strict=True):
            write_output(each, text, inputs)
        return
    try:
        pdfs = [typeset(latex, each.with_suffix(".tex")).pdf for each, latex in zip(paths, sources, strict=True)]
    except InputError:
        for each, latex in zip(paths, sources, strict=True):
            write_output(each.with_suffix(".tex"), latex, inputs)
        raise
    for each, pdf in zip(paths, pdfs, strict=True):
        write_output(each, pdf, inputs)


def notebook_page(model: Model, data: Data, options: Options) -> NotebookPage:
    """The exercise, if one is asked for, takes the place of the solved worksheet."""
    document = _composed(model, data, options)
    return NotebookPage(_rendered(html_page, document, replace(options, fragment=True), options.exercise))


def result_html(adjustment: Adjustment) -> str:
    """The worksheet's opening, with the calculation folded away beneath it."""
    options = Options(fragment=True)
    return html_page(compose_adjusted(adjustment, None, options), options, blank=False, is_folded=True)


def _composed(model: Model, data: Data, options: Options) -> Document:
    if options.exercise and not has_data(model, data):
        raise InputError(
            "an exercise leaves numbers blank, and this problem has none. Give it data, or leave that out."
        )
    if options.blunders and not has_data(model, data):
        raise InputError("a search for blunders needs measurements, and this problem has none. Give it data.")
    return compose(model, data, options)


def _rendered(renderer: Renderer, document: Document, options: Options, blank: bool) -> str:
    try:
        return renderer(document, options, blank)
    except (jinja2.TemplateError, UnicodeError) as error:
        place = (
            f"{error.name}, line {error.lineno}"
            if isinstance(error, jinja2.TemplateSyntaxError)
            else f"a template in {options.templates}"
        )
        raise InputError(f"{place}: {error}. Compare it with symadj's own template.") from None
