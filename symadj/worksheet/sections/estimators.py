"""Weights that the adjustment itself decides, and bounds: their rules, and how they ended."""

import math as maths

import numpy as np

from symadj.declare.model.checked import Quantity
from symadj.report.rounding import decimals_for
from symadj.worksheet.hand.decimals import computed, figures, fixed, given_places, in_unit, short
from symadj.worksheet.hand.findings import Findings
from symadj.worksheet.sections.sheet import Worksheet, unit_text
from symadj.worksheet.typesetting.document import Blocks, Display, Heading, Line, Paragraph, Row, Tabular, lead
from symadj.worksheet.typesetting.markup import in_words, math

_FACTORS = {
    "huber": r"\min\left(1, \frac{{{k}}}{{|{u}|}}\right)",
    "cauchy": r"\frac{{1}}{{1 + ({u}/{k})^2}}",
    "tukey": r"\max\left(1 - ({u}/{k})^2,\ 0\right)^2",
}
_MOST_LISTED = 120
FOR_THE_LOSS = ", with the factor that corrects it for the weight function,"


def rules(sheet: Worksheet) -> Blocks:
    """For the statement of the problem."""
    model, lines = sheet.model, dict[Line, list[str]]()
    if any(each.follows_adjusted for each in model.observations):
        yield Paragraph("A hat marks an adjusted value. So the weights are renewed until they agree with the result.")
    for each in (each for each in model.observations if each.loss):
        u, factor = _letters(sheet)
        rule = _FACTORS[each.loss].format(u=u, k=short(each.loss_scale, 9))
        lines.setdefault(Line(f"{factor} = {rule}", f"{each.loss.title()}'s"), []).append(math(sheet.names(each.name)))
    if lines:
        u, factor = _letters(sheet)
        yield lead(
            f"Against outliers, each weight is multiplied by a factor ${factor}$. It depends on the correction in"
            f" standard errors, ${u}$, and is renewed until it agrees with the result:"
        )
        yield Display([Line(e.math, f"{e.note} weight function, for {in_words(names)}") for e, names in lines.items()])
    if bounded := [each for each in model.unknowns if each.is_bounded]:
        yield Paragraph(f"The unknowns must keep to {in_words([math(_bounds(sheet, each)) for each in bounded])}.")


def _letters(sheet: Worksheet) -> tuple[str, str]:
    return sheet.names.own("u", "standardized"), sheet.names.own(r"\omega", "robust weight")


def _bounds(sheet: Worksheet, unknown: Quantity) -> str:
    low, high = (
        _with_unit(each, unknown) if maths.isfinite(each) else "" for each in (unknown.minimum, unknown.maximum)
    )
    name = sheet.names(unknown.name)
    return rf"{low} \le {name} \le {high}" if low and high else rf"{name} \ge {low}" if low else rf"{name} \le {high}"


def _with_unit(value: float, unknown: Quantity) -> str:
    return in_unit(value, given_places([value], unknown.unit), unknown.unit) + unit_text(unknown.unit)[1:-1]


def m0_formula(sheet: Worksheet, findings: Findings) -> str:
    gain = rf"{computed(figures(findings.loss_factor, 4))}\," * (findings.loss_factor != 1)
    return rf"{sheet.m0} = \sqrt{{{gain}{sheet.pvv}/{sheet.r}}}"


def final_state(sheet: Worksheet, findings: Findings) -> Blocks:
    """What the rest of the worksheet holds fixed."""
    weights, bounds = list(_final_weights(sheet, findings)), list(_binding_bounds(sheet, findings))
    titles = ["final weights"] * bool(weights) + ["bounds"] * bool(bounds)
    yield from [Heading(f"The {in_words(titles)}"), *weights, *bounds] if titles else ()


def _final_weights(sheet: Worksheet, findings: Findings) -> Blocks:
    adjustment, layout = findings.adjustment, findings.solution.layout
    rows, sizes, scales = [], [], set()
    for entries in adjustment.observations:
        subject, fields = entries.subjects[0], entries.fields
        assert isinstance(subject, Quantity)
        if not (subject.loss or subject.follows_adjusted):
            continue
        unit_error = adjustment.loss_sigma0(subject.name) if subject.loss else sheet.model.sigma0
        scales |= {unit_error} if sheet.model.is_scaled(subject) else set()
        errors = unit_error * layout.stated_errors[subject.name][0, entries.rows] / subject.error_unit.factor
        for i, (row, error) in enumerate(zip(entries.rows.tolist(), errors.tolist(), strict=True)):
            factor, residual = (fields["robust_weight"][i] if subject.loss else 1), fields["residual"][i]
            if factor < 1 or subject.follows_adjusted:
                numbers = [fixed(residual, decimals_for(error) + 2, sign=True), figures(error, 4)]
                cells = [computed(numbers[0]), numbers[1], unit_text(subject.error_unit)]
                robust = [computed(fixed(residual / error, 3, sign=True)), fixed(factor, 4)]
                rows.append(Row([sheet.label(subject, row), *cells, *robust * bool(subject.loss)]))
                sizes.append(factor)
    has_loss = any(each.loss for each in sheet.model.observations)
    if not rows:
        yield from [Paragraph("No observation has been weighted down.", shows_answer=True)] * has_loss
        return
    text = "The renewal ends with the values below. All that follows is an ordinary adjustment with these weights."
    text += " Observations that are not listed keep their whole weight." * (
        has_loss and len(rows) < findings.observation_count
    )
    for scale in scales:
        text += (
            f" The given weights are only relative, so"
            f" ${sheet.sigma} = {computed(figures(scale, 4))}/\\sqrt{{{sheet.p}}}$"
            " goes by a robust estimate of their scale."
        )
    if len(rows) > _MOST_LISTED:
        text += (
            f" Of all {len(rows)}, only {_MOST_LISTED // 4} are listed" + ", with the least factors" * has_loss + "."
        )
        rows = [rows[each] for each in np.sort(np.argsort(sizes, kind="stable")[: _MOST_LISTED // 4])]
    heads = ["", math(sheet.v), math(sheet.sigma), "", *(map(math, _letters(sheet)) if has_loss else ())]
    yield from (lead(text), Tabular("final-weights", [heads], rows, side_by_side=True))


def _binding_bounds(sheet: Worksheet, findings: Findings) -> Blocks:
    solution, held = findings.solution, []
    for each in sheet.model.unknowns:
        for row in np.flatnonzero(solution.layout.held[each.name]).tolist():
            value = solution.values(each.name)[0, row] / each.unit.factor
            bound = min(each.minimum, each.maximum, key=lambda end: abs(end - value))
            held.append(math(f"{sheet.symbol(each, row)} = {_with_unit(bound, each)}"))
    if held:
        listed = in_words(held[: _MOST_LISTED // 4]) + f", and {len(held) - _MOST_LISTED // 4} more" * (
            len(held) > _MOST_LISTED // 4
        )
        yield Paragraph(
            f"The least ${sheet.pvv}$ within the bounds has {listed}. A bound that binds counts as a constraint. Its"
            " unknown is held there in all that follows, and has neither an increment nor an error."
        )
    elif any(each.is_bounded for each in sheet.model.unknowns):
        yield Paragraph("No bound binds, so the bounds play no part in what follows.")
