"""Figures of the corrections, of their histogram against Gauss's law, and of an error budget."""

import itertools
import math as maths
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from symadj.declare.language.units import Unit
from symadj.declare.model.checked import Quantity
from symadj.worksheet.figures.drawing import WIDTH, Axis, axis_title, frame, label, line, marks, thinned, whiskers
from symadj.worksheet.hand.decimals import fixed
from symadj.worksheet.hand.findings import Findings
from symadj.worksheet.rendering.breaking import width
from symadj.worksheet.sections.sheet import Worksheet
from symadj.worksheet.typesetting.document import Figure
from symadj.worksheet.typesetting.markup import THIN, in_words, literal, math

MOST_PLOTS, MOST_BARS = 3, 8
_EMS_ACROSS = 31


def residual_figures(sheet: Worksheet, findings: Findings, plotted: Collection[str]) -> Iterator[Figure]:
    """Of the observations that are not `plotted` yet. Those of one table that share a unit share a figure."""
    groups: dict[tuple[str | None, Unit | str], list[Quantity]] = {}
    for each in findings.adjustment.model.observations if not findings.is_exact else ():
        if each.name not in plotted:
            is_alone = each.table and not each.error_unit.name
            groups.setdefault((each.table, each.name if is_alone else each.error_unit), []).append(each)

    def is_clean(group: list[Quantity]) -> bool:
        return not any(findings.doubted(each).any() for each in group)

    figures = (_corrections(sheet, findings, each) for each in sorted(groups.values(), key=is_clean))
    yield from itertools.islice(filter(None, figures), MOST_PLOTS)


def _corrections(sheet: Worksheet, findings: Findings, subjects: list[Quantity]) -> Figure | None:
    table, unit = subjects[0].table, subjects[0].error_unit
    residuals = {each.name: np.full(findings.binding.rows[table], np.nan) for each in subjects}
    for entries in (each for each in findings.kept_observations if each.subjects[0] in subjects):
        residuals[entries.subjects[0].name][entries.rows] = entries.fields["residual"]
    values = np.concatenate(list(residuals.values()))
    errors = np.concatenate([findings.measuring_errors(each.name) for each in subjects]) / unit.factor
    is_marked = np.concatenate([findings.doubted(each) for each in subjects])
    cells, note = thinned(np.isfinite(values), is_marked)
    values, errors, is_marked, places = values[cells], errors[cells], is_marked[cells], cells.astype(float) + 1
    if len(cells) < 3 or np.abs(values).max() < 1e-6 * errors.min():
        return None
    is_uneven = errors.max() > 10 * errors.min() > 0
    values, errors = (values / errors, np.ones(len(cells))) if is_uneven else (values, errors)
    x = Axis(places.min() - 0.7, places.max() + 0.7, WIDTH)
    y = Axis.around([0, *(values - errors), *(values + errors)], 2.6)
    is_column = bool(table) and len(subjects) == 1
    ticks = _ticks(sheet, subjects, cells.tolist(), findings.binding.rows[table])
    name = sheet.correction(subjects[0].name) if is_column else sheet.v
    placed = None if ticks is None else [(x(place + 1), text) for place, text in ticks]
    strokes = frame(
        x, y, "row" * is_column, f"${name}$ in standard errors" if is_uneven else axis_title(name, unit), placed
    )
    strokes.append(line("guide", (0, y(0)), (WIDTH, y(0))))
    bars = whiskers(x, y, places, values, 0 * errors, errors)
    caption = "The corrections" + f" of {in_words([math(sheet.names(e.name)) for e in subjects])}" * bool(table)
    caption += ", with the standard errors of the measurements." if bars else "."
    caption += findings.doubts_in_words("A ring") * bool(is_marked.any())
    return Figure(caption + note, [*strokes, *bars, *marks(x(places), y(values), is_marked)])


def _ticks(sheet: Worksheet, subjects: list[Quantity], cells: list[int], length: int) -> list[tuple[float, str]] | None:
    """Each cell's name if there is room, and else each column's. One column, or many single ones, get numbers."""
    table = subjects[0].table
    if table and len(subjects) == 1:
        texts = [literal(sheet.key(table, row)) for row in cells]
    else:
        texts = [math(sheet.symbol(subjects[each // length], each % length)) for each in cells]
    if (max(map(width, texts)) + 0.3) * (cells[-1] - cells[0] + 1.4) <= _EMS_ACROSS:
        return list(zip(cells, texts, strict=True))
    if table and len(subjects) > 1:
        middles = (((place + 0.5) * length - 0.5, math(sheet.names(e.name))) for place, e in enumerate(subjects))
        return [each for each in middles if cells[0] <= each[0] <= cells[-1]]
    return None


def budget_figures(sheet: Worksheet, findings: Findings) -> Iterator[Figure]:
    """The first budget that has several terms, as bars."""
    for budget in [each for each in findings.adjustment.budgets if len(each.terms) > 1][:1]:
        strokes, terms = [], [e for place, e in enumerate(budget.terms[:MOST_BARS]) if place < 2 or e.share >= 5e-4]
        for place, term in enumerate(terms):
            middle, end = -0.45 * place, 7 * term.share / terms[0].share
            strokes.append(
                line("bar", (0, middle + 0.15), (end, middle + 0.15), (end, middle - 0.15), (0, middle - 0.15))
            )
            strokes.append(label("left", 0, middle, sheet.result_label(term.label)))
            strokes.append(label("right", end, middle, f"${fixed(100 * term.share, 1)}${THIN}%"))
        strokes.append(line("frame", (0, 0.25), (0, 0.2 - 0.45 * len(terms))))
        which = "The largest shares" if budget.count > len(terms) else "The shares"
        apart = f". The correlations add ${fixed(100 * budget.correlation, 1)}${THIN}%" * (
            abs(budget.correlation) > 1e-6
        )
        yield Figure(
            f"{which} of the observations in the variance of {sheet.result_label(budget.label)}{apart}.", strokes
        )


def histogram_figure(edges: Sequence[float], counts: Sequence[int]) -> Figure:
    step = edges[2] - edges[1]
    bounds = [edges[1] - step, *edges[1:-1], edges[-2] + step]
    peak = sum(counts) * step / maths.sqrt(2 * maths.pi)
    x, y = Axis(-3.3, 3.3, WIDTH), Axis(0, 1.1 * max(peak, *counts, 2), 3.2)
    strokes = []
    for left, right, count in zip(bounds, bounds[1:], counts, strict=False):
        strokes += [line("bar", (x(left), 0), (x(left), y(count)), (x(right), y(count)), (x(right), 0))] * bool(count)
    strokes += frame(x, y, "residual in standard errors", "number")
    strokes.append(line("curve", *((x(z / 10), y(peak * maths.exp(-((z / 10) ** 2) / 2))) for z in range(-33, 34))))
    return Figure("The residuals against Gauss's law. The outer classes hold all that lies beyond.", strokes)
