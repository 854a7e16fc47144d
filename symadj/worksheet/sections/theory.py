"""The theory of errors: how good the result is, each figure with its formula."""

import math as maths
from collections.abc import Callable, Iterable
from itertools import chain

import numpy as np

from symadj.quality.curvature import MATTERS
from symadj.quality.misclosures import TOLERANCE_FACTOR
from symadj.quality.precision import Precision
from symadj.report.rounding import bearing, decimals_for, magnitude
from symadj.worksheet.figures.gallery import Gallery
from symadj.worksheet.figures.plots import histogram_figure
from symadj.worksheet.hand.decimals import computed, figures, fixed, short, with_point
from symadj.worksheet.hand.findings import Findings
from symadj.worksheet.sections.budget_tables import budget_table
from symadj.worksheet.sections.estimators import m0_formula
from symadj.worksheet.sections.final_results import MOST_LISTED, chosen, cut_note
from symadj.worksheet.sections.general_formulas import ellipse_formulas
from symadj.worksheet.sections.sheet import Worksheet, unit_text
from symadj.worksheet.sections.verdicts_in_words import blunder_table, tests_in_words
from symadj.worksheet.typesetting.document import Block, Blocks, Heading, Line, Paragraph, Row, Tabular, formulas, lead
from symadj.worksheet.typesetting.markup import THIN, math

FEWEST_COUNTED = 20


def theory_of_errors(sheet: Worksheet, findings: Findings, gallery: Gallery) -> Blocks:
    parts: list[tuple[str, Callable[[Worksheet, Findings], Iterable[Block]]]] = [
        ("Variance components", _components),
        ("Measures of precision", _precision),
        ("Misclosures and their tolerances", _misclosures),
        ("Tests", tests_in_words),
        ("Blunders", blunder_table),
        ("Error ellipses", lambda *given: chain(_ellipses(*given), gallery.ellipses())),
        ("Error budget", budget_table),
        ("Is the linearization good enough?", _curvature),
    ]
    written = [(title, list(part(sheet, findings))) for title, part in parts]
    yield from [Heading("How good is the result?")] * any(blocks for _, blocks in written)
    for title, blocks in written:
        yield from [Heading(title, 2), *blocks] if blocks else ()


def _number(value: float, digits: int = 3) -> str:
    return computed(figures(value, digits))


def _components(sheet: Worksheet, findings: Findings) -> Blocks:
    components = findings.adjustment.components
    if components:
        yield lead(
            "The given standard errors of each observed column are multiplied by a factor, found by restricted maximum"
            f" likelihood: the column's part of ${sheet.pvv}/{sheet.sigma0}^2$ then equals its part of the redundancy."
            " The weights in the calculation above are those with the factors applied."
        )
        rows = []
        for each in components:
            decimals = decimals_for(each.sigma) if each.sigma > 0 else 2
            numbers = [fixed(each.factor, decimals + 2), fixed(each.sigma, decimals)]
            numbers += [fixed(each.pvv / sheet.model.sigma0**2, 2), fixed(each.redundancy, 2)]
            rows.append(
                Row([math(sheet.names(each.name)), *map(computed, numbers), "" if each.estimated else "not estimated"])
            )
        yield Tabular(
            "components", [["", "factor", "its error", math(f"{sheet.pvv}/{sheet.sigma0}^2"), math(sheet.r)]], rows
        )


def _precision(sheet: Worksheet, findings: Findings) -> Blocks:
    precision = findings.adjustment.precision
    if precision is None or findings.is_exact:
        return
    m0, r, n, digits = sheet.m0, sheet.r, sheet.n, min(3, findings.digits)
    fine, redundancy = min(4, findings.digits), computed(str(findings.redundancy))
    absolute = rf"[\,|{sheet.v}|\sqrt{{{sheet.p}}}\,]"
    independent = any(map(sheet.model.has_weight_matrix, sheet.model.observations)) or sheet.model.correlations
    yield lead(
        "All are estimated from the corrections, and belong to an observation of weight 1."
        + " Correlated observations are first made independent." * bool(independent)
    )
    mean = (
        rf"{m0_formula(sheet, findings)} = \sqrt{{{_number(findings.loss_factor * findings.pvv, fine)}/{redundancy}}}"
    )
    average = (
        rf"{absolute}/\sqrt{{{n} {r}}} = {_number(precision.absolute_sum, fine)}/\sqrt{{{precision.count} \cdot"
        f" {redundancy}}}"
    )
    yield formulas(
        Line(f"{mean} = {_number(precision.mean, digits)}", "mean error"),
        Line(rf"{m0}/\sqrt{{2 {r}}} = {_number(precision.m0_sigma, 2)}", f"the error of ${m0}$ itself"),
        Line(
            f"{average} = {_number(precision.average, digits)}",
            with_point(f"average error; Gauss's law expects $0.798\\,{m0}$"),
        ),
        Line(rf"{with_point('0.6745')}\,{m0} = {_number(precision.probable, digits)}", "probable error"),
        Line(
            rf"{sheet.names.own('h', 'modulus')} = 1/({m0}\sqrt{{2}}) = {_number(precision.h, digits)}",
            "modulus of precision",
        ),
    )
    yield from _histogram(sheet, findings, precision)


def _histogram(sheet: Worksheet, findings: Findings, precision: Precision) -> Blocks:
    normalized = np.concatenate([each.fields["normalized"] for each in findings.adjustment.observations])
    errors = normalized[np.isfinite(normalized)] * sheet.model.sigma0 / findings.m0
    if len(errors) < FEWEST_COUNTED or findings.redundancy < FEWEST_COUNTED // 2:
        return
    t = sheet.names.own(r"\tau")
    # Counted again after rounding, since a residual that is zero must not fall on either side by chance.
    edges, expected = precision.histogram.edges, precision.histogram.expected
    counts = np.bincount(np.searchsorted(edges[1:-1], np.round(errors, 6)), minlength=len(expected)).tolist()
    yield lead(
        rf"Each residual is divided by its own standard error ${sheet.m0}\sqrt{{{sheet.Q}_{{vv}}}}$, and these"
        " are counted in"
        rf" classes. By Gauss's law the share within $\pm {t}$ is $\operatorname{{erf}}({t}/\sqrt{{2}})$."
        + " So few residuals can follow it only roughly."
        * (len(errors) < 50)
    )
    bounds = [short(each) if maths.isfinite(each) else "-" * (each < 0) + r"\infty" for each in edges]
    rows = [
        Row(["counted", *(computed(str(each)) for each in counts)]),
        Row(["expected", *(computed(fixed(e, 1)) for e in expected)]),
    ]
    yield Tabular("histogram", [["over", *map(math, bounds[:-1])], ["up to", *map(math, bounds[1:])]], rows)
    yield histogram_figure(edges, counts)


def _misclosures(sheet: Worksheet, findings: Findings) -> Blocks:
    found = findings.adjustment.misclosures
    count = sum(len(each.rows) for each in found)
    if not count:
        return
    is_stated = any(np.isfinite(each.tolerances).any() for each in found)
    b, m = sheet.names.own("B"), sheet.names.own("M")
    root = rf"\sqrt{{{sheet.either(sheet.bracket(sheet.q, b, b), m + sheet.indexed('_{ii}'))}}}"
    text = f"A misclosure ${sheet.w}$ of an equation as it was given has the standard error ${sheet.sigma0}{root}$"
    text += sheet.either(f", where the ${b}$ are the coefficients of its corrections.", ".")
    if is_stated:
        text += f" Its tolerance is ${figures(TOLERANCE_FACTOR, 3)}$ times that, and 95{THIN}% stay within it."
    else:
        text += (
            f" Only relative weights are given, so there is no tolerance, but ${sheet.w}/{root}$ compares with"
            f" ${sheet.m0}$."
        )
    rows = []
    for each in found:
        sizes = np.round(np.nan_to_num(np.abs(each.values) / each.roots / findings.scale), 6)
        shown = np.sort(np.argsort(-sizes, kind="stable")[: None if count <= MOST_LISTED // 2 else 20])
        for i in shown.tolist():
            error = findings.scale * each.roots[i]
            decimals = 2 - magnitude(error if error > 0 else each.values[i])
            cells = [
                computed(fixed(each.values[i], decimals, sign=True)),
                unit_text(each.unit),
                _number(each.roots[i], 4),
            ]
            if is_stated:
                verdict = "exceeded" * bool(abs(each.values[i]) > each.tolerances[i])
                cells += [_number(each.tolerances[i]), verdict and computed(rf"\text{{{verdict}}}")]
            else:
                cells.append(computed(fixed(each.values[i] / each.roots[i], 2 - magnitude(findings.scale), sign=True)))
            rows.append(Row([sheet.equation_label(each.equation, int(each.rows[i])), *cells]))
    yield lead(text + " Only the worst are listed." * (len(rows) < count))
    heads = ["equation", math(sheet.w), "", math(root), "tolerance" if is_stated else math(f"{sheet.w}/{root}")]
    yield Tabular("misclosures", [heads], rows, side_by_side=True)


def _ellipses(sheet: Worksheet, findings: Findings) -> Blocks:
    adjustment = findings.adjustment
    confidence = adjustment.confidence
    if not any(len(each.rows) for each in adjustment.ellipses):
        return
    yield from ellipse_formulas(sheet, sheet.m0 if adjustment.is_estimated else sheet.sigma0)
    phi = sheet.names.own(r"\varphi")
    source = f"estimated ${sheet.m0}$" if adjustment.is_estimated else f"a priori ${sheet.sigma0}$"
    if confidence.probability is None:
        text = (
            f"These standard ellipses use the {source}, and hold the point with the probability"
            f" ${figures(confidence.ellipse_probability, 3)}$."
        )
    else:
        w = short(confidence.probability)
        rule = rf"\sqrt{{2F({w};\ 2;\ {confidence.degrees})}}" if confidence.degrees else rf"\sqrt{{-2\ln(1 - {w})}}"
        text = (
            f"They use the {source}. To hold the point with the probability ${w}$, they are multiplied by ${rule} ="
            f" {_number(confidence.ellipse_factor, 4)}$."
        )
    rows = []
    for entries, positions in chosen(adjustment.ellipses, "major"):
        for i in positions:
            major, minor, angle = (float(entries.fields[name][i]) for name in ("major", "minor", "angle"))
            major, minor = (major, minor) if findings.unit_error else (0.0, 0.0)
            decimals = decimals_for(minor if minor > 1e-3 * major else major)
            direction = fixed(bearing(angle) if major - minor > 1e-6 * major else maths.nan, 1)
            first, second = entries.subjects
            label = f"{sheet.label(first, int(entries.rows[i]), with_keys=False)}, "
            label += (
                sheet.label(second, int(entries.rows[i]), with_keys=False)
                if second.table == first.table
                else math(sheet.names(second.name))
            )
            axes = [computed(fixed(each, decimals)) for each in (major, minor)]
            rows.append(Row([label, *axes, unit_text(first.error_unit), computed(direction)]))
    yield lead(text + cut_note(adjustment.ellipses, "axes"))
    yield Tabular("ellipses", [["", "major", "minor", "", f"${phi}$ in degrees"]], rows, side_by_side=True)


def _curvature(sheet: Worksheet, findings: Findings) -> Blocks:
    ratios = {}
    for each in findings.adjustment.curvatures if findings.unit_error else ():
        second = np.maximum(each.second, np.abs(each.bias))
        ratios[each.name] = float(
            np.nan_to_num(np.where(second > 0, second / each.first, 0), posinf=np.inf).max(initial=0)
        )
    if not ratios or (findings.solution.layout.plan.linear and max(ratios.values()) < 1e-6):
        return
    if max(ratios.values()) < 0.01:
        yield Paragraph(
            f"Taylor's second-order term changes no result by as much as ${short(0.01)}$ of its standard error.",
            shows_answer=True,
        )
        return
    yield lead(
        r"Taylor's second-order term shifts a result by $\frac12\operatorname{tr}(\mathbf"
        r" H\boldsymbol\Sigma)$, and adds"
        r" $\frac12\operatorname{tr}(\mathbf H\boldsymbol\Sigma\mathbf H\boldsymbol\Sigma)$ to its variance, where"
        r" $\mathbf H$"
        r" holds its second derivatives and $\boldsymbol\Sigma$ the covariances. The larger of the shift and the"
        " added error"
        f" matters beyond ${short(MATTERS)}$ of the standard error. Its share is at most:"
    )
    rows = []
    for name, ratio in ratios.items():
        text = with_point("{<}0.01") if ratio < 0.01 else figures(ratio, 1) if ratio < 1e3 else "{>}1000"
        rows.append(
            Row([math(sheet.names(name)), computed(text), computed(r"\text{matters}") if ratio > MATTERS else ""])
        )
    yield Tabular("curvature", [], rows, side_by_side=True)
