"""A problem and its result for a notebook."""

import html
import re
from collections.abc import Iterator, Sequence

import numpy as np

from symadj.declare.model.checked import Data, Model
from symadj.linearize.kinds import kind_of
from symadj.report.adjustment import Adjustment
from symadj.report.rounding import bearing, brief, decimals_for, fixed, in_unit
from symadj.worksheet.hand.decimals import finished
from symadj.worksheet.hand.findings import Estimated, Findings
from symadj.worksheet.sections.final_results import chosen
from symadj.worksheet.sections.statement import KINDS
from symadj.worksheet.typesetting.expressions import ExpressionPrinter
from symadj.worksheet.typesetting.symbols import Names

_MOST_ROWS = 60


def problem_markdown(model: Model, data: Data) -> str:
    """Markdown with display mathematics."""
    names = Names(model)
    show = ExpressionPrinter(model, names)
    parts = [f"**{_plain(model.title)}**"] * bool(model.title) + [_plain(model.source)] * bool(model.source)
    for words, quantities in (("Measured", model.observations), ("Unknown", model.unknowns)):
        parts += [f"{words}: {', '.join(f'${_math(names(each.name))}$' for each in quantities)}"] * bool(quantities)
    groups = {
        "Equations": [f"{show(each.left)} = {show(each.right)}" for each in model.equations],
        "Functions": [f"{names(each.name)} = {show(each.expression)}" for each in model.functions],
        "Definitions": [show.definition(each) for each in model.definitions],
    }
    for title, lines in groups.items():
        parts += [f"{title}:", *(f"$${_math(each)}$$" for each in lines)] * bool(lines)
    for table in (each for each in model.tables if not each.indexed):
        rows = max((np.shape(data[table.name][name])[-1] for name in data.get(table.name, ())), default=0)
        parts.append(f"Table {_plain(table.name)}: {f'{rows:,} rows' if rows else 'any number of rows'}.")
    return "\n\n".join([*parts, KINDS[kind_of(model)].replace("--", "–")])


def _plain(text: str) -> str:
    return html.escape(re.sub(r"([\\`*_{}\[\]()!~$|#+.:-])", r"\\\1", " ".join(text.split())), quote=False)


def _math(latex: str) -> str:
    """MathJax knows no text commands. What Markdown or HTML would act on goes by its code point."""
    latex = re.sub(r"\\(?:kern0pt|allowbreak)\{\}|\\itshape ", "", finished(latex, False, False))
    latex = re.sub(r"\\symadjlatin\{(.)\}", r"\1", latex)
    marks = {"backslash": "\\", "asciicircum": "^", "asciitilde": "~", "bar": "|", "less": "<", "greater": ">"}
    marks |= {"quotedbl": '"', "asciigrave": "`", "quotesingle": "'"}

    def outside(code: str) -> str:
        return rf"}}\unicode{{x{code}}}\text{{"

    latex = re.sub(r"\\symadjchar\{(\w+)\}", lambda found: outside(found[1]), latex)
    latex = re.sub(rf"\\text({'|'.join(marks)})\{{\}}", lambda found: outside(f"{ord(marks[found[1]]):X}"), latex)
    latex = re.sub(r"\\([#$%&_{}])", lambda found: outside(f"{ord(found[1]):X}"), latex)
    latex = re.sub(r"\{([\[\]*])\}", lambda found: outside(f"{ord(found[1]):X}"), latex)
    return latex.replace("<", r"\lt ").replace(">", r"\gt ")


def result_html(adjustment: Adjustment) -> str:
    with np.errstate(all="ignore"):
        return "\n".join(["<div>", *_result(Findings(adjustment)), "</div>"])


def _result(findings: Findings) -> Iterator[str]:
    adjustment, model = findings.adjustment, findings.model
    yield from [f"<p><strong>{_text(model.title)}</strong></p>"] * bool(model.title)
    figures = f", [pvv] = {brief(findings.pvv, 5)}, m<sub>0</sub> = {brief(findings.m0, 4)}" * bool(findings.redundancy)
    source = (
        "m<sub>0</sub> (a posteriori)" if adjustment.is_estimated else f"σ<sub>0</sub> = {model.sigma0:g} (a priori)"
    )
    yield f"<p>Redundancy {findings.redundancy:,}{figures}. Standard errors use {source}.</p>"
    for title, groups in (("Unknowns", adjustment.unknowns), ("Functions", adjustment.functions)):
        rows = [
            [_label(findings, e), *_estimate(e)] for g, at in chosen(groups, "sigma") for e in findings.estimates(g, at)
        ]
        yield from _table([title, "value", "± error"], rows, sum(len(each.rows) for each in groups))
    rows = []
    for entries, positions in chosen(adjustment.observations, "residual") if model.equations else ():
        typical = findings.typical_errors(entries)
        for i, each in zip(positions, findings.estimates(entries, positions), strict=True):
            residual = fixed(entries.fields["residual"][i], decimals_for(each.sigma or typical[i]), sign=True)
            share = fixed(entries.fields["redundancy"][i], 2)
            rows.append([_label(findings, each), f"{residual} {each.subject.error_unit.name}", *_estimate(each), share])
    yield from _table(
        ["Observations", "residual", "adjusted", "± error", "redundancy"], rows, findings.observation_count
    )
    rows = []
    for entries, positions in chosen(adjustment.ellipses, "major"):
        labels, unit = entries.labels(), entries.subjects[0].error_unit.name
        for i in positions:
            axes = [
                f"{fixed(entries.fields[n][i], decimals_for(entries.fields['major'][i]))} {unit}"
                for n in ("major", "minor")
            ]
            rows.append([labels[i], *axes, f"{bearing(entries.fields['angle'][i])}°"])
    heading = f"Ellipses, probability {adjustment.confidence.ellipse_probability:.3g}"
    yield from _table([heading, "major", "minor", "angle"], rows, sum(len(each.rows) for each in adjustment.ellipses))
    tests = adjustment.tests
    if tests.is_a_priori and tests.overall.passed is not None:
        yield f"<p>The global test is {'passed' if tests.overall.passed else '<strong>failed</strong>'}.</p>"
    if tests.suspect:
        yield f"<p><strong>Suspect:</strong> {_text(', '.join([*tests.suspect.labels, *tests.suspect.rivals]))}</p>"
    yield from (f"<p><strong>Note:</strong> {_text(each)}</p>" for each in adjustment.warnings)


def _text(text: str) -> str:
    """A lone dollar in a span of its own starts no mathematics."""
    return html.escape(text).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def _label(findings: Findings, each: Estimated) -> str:
    return findings.binding.label(each.subject.name, each.subject.table, each.row)


def _estimate(each: Estimated) -> list[str]:
    unit = each.subject.unit
    value = f"{in_unit(each.value, each.decimals, unit)} {unit.name * (not unit.is_sexagesimal)}"
    return [value, f"{fixed(each.sigma, decimals_for(each.sigma)) if each.sigma else 0} {each.subject.error_unit.name}"]


def _table(heads: Sequence[str], rows: Sequence[Sequence[str]], count: int) -> Iterator[str]:
    if rows:
        yield f"<table><thead><tr>{''.join(f'<th>{_text(each)}</th>' for each in heads)}</tr></thead><tbody>"
        yield from (
            f"<tr>{''.join(f'<td>{_text(each.strip())}</td>' for each in row)}</tr>" for row in rows[:_MOST_ROWS]
        )
        yield "</tbody></table>"
        shown = min(len(rows), _MOST_ROWS)
        yield from [f"<p>{shown} of {count:,} are shown. <code>to_dict()</code> has all.</p>"] * (shown < count)
