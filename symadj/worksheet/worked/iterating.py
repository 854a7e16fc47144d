"""The steps of a nonlinear problem: which one is shown in full, and all of them in a table."""

from collections.abc import Sequence

from symadj.report.rounding import magnitude, rounded
from symadj.worksheet.hand.calculation import Calculation
from symadj.worksheet.hand.decimals import computed, figures, fixed, less_common_parts, result
from symadj.worksheet.hand.working import Working
from symadj.worksheet.sections.sheet import unit_text
from symadj.worksheet.typesetting.document import Blocks, Paragraph, Row, Tabular, lead
from symadj.worksheet.typesetting.markup import math, strong
from symadj.worksheet.typesetting.symbols import key_latex

_RESTARTING = "Each step starts from the rounded result of the one before:"


def which_step(working: Working) -> Blocks:
    """Before the step in full. Where no other follows it, the table of steps stands here."""
    solved = working.solved
    if working.taylor.layout.plan.linear:
        return
    after = "The further steps follow it, in a table." if solved.later else "A further step would change no result."
    if solved.origin == "file":
        text = f"The calculation below is {strong(f'step {len(solved.earlier) + 1}')} of the iteration. {after}"
        if solved.earlier and not solved.later:
            yield from (lead(f"{text} {_RESTARTING}"), _table(working, solved.steps))
        else:
            yield Paragraph(text)
        return
    if solved.earlier:
        yield from (
            lead(f"From the given values the iteration goes as follows. {_RESTARTING}"),
            _table(working, solved.earlier),
        )
    why = "Those steps are either too large for a calculation with few figures, or too small to show anything. So the"
    text = (
        f"{why if solved.earlier else 'The'} calculation below is {strong('a step from round values')} near the result."
    )
    yield Paragraph(f"{text} {after}")


def further_steps(last: Working) -> Blocks:
    yield lead(f"The equations are not linear, so the step is repeated until no result changes. {_RESTARTING}")
    yield _table(last, last.solved.steps)


def _table(working: Working, steps: Sequence[Calculation]) -> Tabular:
    sheet, cells = working.sheet, working.taylor.unknowns
    values = [
        [computed(working.value(cell, each.adjusted[0][place], working.unknown_places(place) - 1)) for each in steps]
        for place, cell in enumerate(cells)
    ]
    rows = [
        Row([sheet.label(*cell), unit_text(cell.subject.unit), *own])
        for cell, own in zip(cells, less_common_parts(values), strict=True)
    ]
    for i, cell in enumerate(working.taylor.observations if not cells else ()):
        name = sheet.correction(
            cell.subject.name, key_latex(sheet.key(cell.subject.table, cell.row)) if cell.subject.table else ""
        )
        changes = [
            result(rounded(each.corrections[i], working.calculation.correction_decimals[i]), True) for each in steps
        ]
        rows.append(Row([math(name), working.units.by_name[cell.subject.name].heading, "", *changes]))
    rows.append(Row([math(sheet.pvv), "", "", *map(_sum_of_squares, steps)], ruled=True))
    titles = [(strong if each is working.solved.shown else str)(f"step {n}") for n, each in enumerate(steps, 1)]
    return Tabular("steps", [["", "", "common part", *titles]], rows, labels=2, side_by_side=len(rows) > 10)


def _sum_of_squares(step: Calculation) -> str:
    is_near = step.pvv < 1e4 * step.pvv_scale
    return computed(fixed(step.pvv, max(3 - magnitude(step.pvv_scale), 0)) if is_near else figures(step.pvv, 4))
