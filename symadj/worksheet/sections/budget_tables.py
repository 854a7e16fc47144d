"""The error budget: each observation's share in a function's variance, and the coverage factor."""

import math as maths
from collections.abc import Iterator
from itertools import accumulate

from symadj.quality.budget import Budget
from symadj.worksheet.hand.decimals import computed, degrees, figures, fixed, short
from symadj.worksheet.hand.findings import Findings
from symadj.worksheet.sections.sheet import Worksheet, unit_text
from symadj.worksheet.typesetting.document import Blocks, Display, Line, Row, Tabular, lead
from symadj.worksheet.typesetting.markup import math

MOST_BUDGET_LINES = 36


def has_whole_budgets(findings: Findings) -> bool:
    """Whether they give every term of every function's standard error."""
    budgets, model = findings.adjustment.budgets, findings.model
    is_correlated = model.correlations or any(map(model.has_weight_matrix, model.observations))
    is_each = len(budgets) == sum(len(each.rows) for each in findings.adjustment.functions)
    return is_each and not is_correlated and sum(each.count + 2 for each in budgets) <= MOST_BUDGET_LINES


def budget_table(sheet: Worksheet, findings: Findings) -> Blocks:
    adjustment, model = findings.adjustment, sheet.model
    budgets = [each for each in adjustment.budgets if each.terms and findings.unit_error]
    if not budgets:
        return
    lines = [list(_lines(sheet, findings, each)) for each in budgets]
    shown = max(1, sum(each <= MOST_BUDGET_LINES for each in accumulate(map(len, lines))))
    # Where the derivatives stand in a table of their own, these are other numbers.
    is_alone = not model.equations and has_whole_budgets(findings)
    f = sheet.names.own("f") if is_alone else sheet.names.own("c", "sensitivity")
    error, source = (sheet.m, "estimated") if adjustment.is_estimated else (sheet.sigma, "stated")
    yield lead(
        f"A function changes by ${f}$ for a unit change of a measured value"
        f"{', through the adjustment' * bool(model.equations)}. With that observation's {source} standard error"
        f" ${error}$ it adds $({f} {error})^2$ to the function's variance."
        + " All are in the units of the errors." * bool(model.units_seen)
        + " Further functions are left out." * (len(budgets) > shown)
    )
    rows = [
        Row([sheet.result_label(budget.label) * (not i), *line], ruled=not i and budget is not budgets[0])
        for budget, own in zip(budgets[:shown], lines, strict=False)
        for i, line in enumerate(own)
    ]
    heads = ["function", "source", math(f), math(error), "", math(rf"|{f}|\,{error}"), "", "share in %"]
    yield Tabular("budget", [[*heads, math(sheet.dof)] if adjustment.has_dofs else heads], rows, labels=2)
    yield from _coverage(sheet, findings, budgets[:shown], f"{f} {error}") if adjustment.has_dofs else ()


def _lines(sheet: Worksheet, findings: Findings, budget: Budget) -> Iterator[list[str]]:
    """Each observation, or of too many each column as a whole. Equal shares keep the order of the rows."""
    adjustment, nothing = findings.adjustment, ["", "", ""]

    def part(size: float, share: float, dof: float) -> list[str]:
        cells = [computed(figures(size, 3)), _unit(sheet, budget.label), computed(fixed(100 * share, 1))]
        return [*cells, computed(degrees(dof)) if adjustment.has_dofs else ""]

    if len(budget.terms) < budget.count:
        for name, share in budget.sources.items():
            cells = part(budget.sigma * maths.sqrt(share), share, adjustment.source_dof(name))
            yield from [[f"all {math(sheet.names(name))}", *nothing, *cells]] * (share > 1e-9)
    else:
        for term in sorted(budget.terms, key=lambda e: (-round(e.share + 1e-9, 6), len(e.label), e.label)):
            numbers = [computed(short(each, 4)) for each in (term.sensitivity, term.sigma)]
            cells = part(term.contribution, term.share, adjustment.source_dof(term.label))
            yield from [[sheet.result_label(term.label), *numbers, _unit(sheet, term.label), *cells]] * (
                term.share > 1e-9
            )
    if abs(budget.correlation) > 1e-6:
        yield ["correlations", *nothing, "", "", computed(fixed(100 * budget.correlation, 1))]
    yield ["together", *nothing, *part(budget.sigma, 1, budget.dof)]


def _unit(sheet: Worksheet, label: str) -> str:
    return unit_text(sheet.model.estimated(label.partition("[")[0]).error_unit)


def _coverage(sheet: Worksheet, findings: Findings, budgets: list[Budget], term: str) -> Blocks:
    k = sheet.names.own("k", "coverage") if sheet.model.equations else sheet.k
    lines, sigma = [], sheet.sigma
    for budget in budgets:
        coverage = findings.adjustment.coverage(budget)
        law = rf"t({short(coverage.probability or 0)};\ {computed(degrees(budget.dof))})"
        reach = computed(figures(coverage.interval_factor * budget.sigma, 3)) + _unit(sheet, budget.label)[1:-1]
        formula = rf"{k} = {law} = {computed(figures(coverage.interval_factor, 4))},\qquad {k}\,{sigma} = {reach}"
        lines.append(Line(formula, f"for {sheet.result_label(budget.label)}"))
    yield lead(
        f"By Welch and Satterthwaite, a result with the standard error ${sigma}$ has"
        rf" ${sigma}^4/\sum\bigl(({term})^4/{sheet.dof}\bigr)$ degrees of freedom, where ${sheet.dof}$ are those of the"
        f" sources, and a column's rows are one source. Student's $t$ then gives the coverage factor ${k}$:"
    )
    yield Display(lines)
