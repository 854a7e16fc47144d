"""The first section: the quantities, their weights, the equations, and the counts that give the redundancy."""

import math as maths
from collections.abc import Iterator

import numpy as np

from symadj.declare.model.checked import ModelTable, Quantity
from symadj.linearize.kinds import kind_of
from symadj.worksheet.hand.decimals import Numeral, computed, given_places, in_unit, short
from symadj.worksheet.hand.findings import Findings
from symadj.worksheet.hand.working_units import WorkingUnit
from symadj.worksheet.sections.sheet import Worksheet, unit_text
from symadj.worksheet.typesetting.document import (
    Blocks,
    Display,
    Heading,
    Line,
    Paragraph,
    Row,
    Tabular,
    counted,
    formulas,
    in_words,
    lead,
    math,
)
from symadj.worksheet.typesetting.escaping import escaped

MOST_ROWS = 170
KINDS = {
    "observation-equations": "Each observation is a function of the unknowns, so these are observation equations.",
    "conditions": "There are no unknowns, so these are condition equations, to be solved by correlates.",
    "constrained": "These are observation equations, with constraints between the unknowns.",
    "general": "Observations and unknowns are mixed in the equations, so this is the general model (Gauss--Helmert).",
    "propagation": "No equation ties the observations, so nothing is adjusted, and their errors are only propagated.",
}


def statement(sheet: Worksheet, findings: Findings | None) -> Blocks:
    yield Heading("The problem")
    yield Paragraph(" ".join(_roles(sheet)), leads=True)
    yield from equations(sheet)
    yield Paragraph(KINDS[kind_of(sheet.model)] + _reading(sheet))
    yield from _weights(sheet)
    if findings and (scaled := [each for each in findings.adjustment.components if each.estimated]):
        factors = in_words([f"${short(each.factor, 5)}$ for ${sheet.names(each.name)}$" for each in scaled])
        yield Paragraph(
            f"These errors are then multiplied by {factors}. The variance components below give the reason."
        )
    yield from _singles(sheet)
    for table in sheet.model.tables if sheet.binding else ():
        yield from _rows(sheet, table)
    if findings and sheet.model.equations:
        yield from _counts(sheet, findings)


def _roles(sheet: Worksheet) -> Iterator[str]:
    model = sheet.model

    def names(quantities: list[Quantity]) -> str:
        return in_words([math(sheet.names(each.name)) for each in quantities])

    yield f"We measure {names(model.observations)}" + f", and seek {names(model.unknowns)}" * bool(model.unknowns) + "."
    if nuisance := [each for each in model.unknowns if each.nuisance]:
        yield f"Of these, {names(nuisance)} {'is' if len(nuisance) == 1 else 'are'} only auxiliary."
    if model.equations:
        yield f"The adjusted values must satisfy the equation{'s' * (len(model.equations) > 1)}"


def equations(sheet: Worksheet) -> Blocks:
    model, show = sheet.model, sheet.expression

    def note(table: str | None, *words: str) -> str:
        return ", ".join(filter(None, [*words, table and f"in each row of \\emph{{{escaped(table)}}}"]))

    yield Display(
        [
            Line(
                f"{show(e.left)} = {show(e.right)}",
                f"{sheet.equation_number(e)} {note(e.table, escaped(e.name or ''))}",
            )
            for e in model.equations
        ]
    )
    if model.functions:
        yield lead(f"We {'also ' * bool(model.unknowns)}want the value and the standard error of")
        yield Display([Line(f"{sheet.names(e.name)} = {show(e.expression)}", note(e.table)) for e in model.functions])
    if model.definitions:
        yield lead("where")
        yield formulas(*map(show.definition, model.definitions))


def _reading(sheet: Worksheet) -> str:
    shown = [sheet.expression(side) for each in sheet.model.equations for side in (each.left, each.right)]
    shown += [sheet.expression(each.expression) for each in sheet.model.functions]
    shown += map(sheet.expression.definition, sheet.model.definitions)
    uses_brackets = not sheet.in_matrices and not sheet.model.correlations
    text = r" A bracket $[\ldots]$ is a sum over rows" if uses_brackets or "[" in "".join(shown) else ""
    if "]_{1}^" in "".join(shown):
        text += rf", and $[\ldots]_1^{{{sheet.names.own('i')}}}$ the sum as far as the current row"
    return text + "." * bool(text)


def _weights(sheet: Worksheet) -> Blocks:
    model, show = sheet.model, sheet.expression
    groups: dict[tuple[str, str], list[str]] = {}
    for each in model.observations:
        unit = WorkingUnit(each.error_unit).suffix
        if model.has_weight_matrix(each):
            rule = (r"\mathbf P = " + rf"{sheet.sigma0}^2\,\boldsymbol\Sigma^{{-1}}", "from the covariance matrix")
        elif each.limit is not None:
            rule = (rf"{sheet.m} = {show(each.limit, 2)}{unit}/\sqrt{{3}}", "from the limit of error")
        elif each.sigma is not None:
            rule = (f"{sheet.m} = {show(each.sigma, 2 * bool(unit))}{unit}", "")
        else:
            rule = (f"{sheet.p} = {show(each.weight) if each.weight else 1}", "")
            rule = (sheet.p, "as given") if rule[0] == f"{sheet.p} = {sheet.p}" else rule
        groups.setdefault(rule, []).append(math(sheet.names(each.name)))
    by_error = any(each.sigma is not None or each.covariance is not None for each in model.observations)
    text = f"The weights ${sheet.p}$"
    if by_error:
        ratio = f"({sheet.sigma0}/{sheet.m})^2"
        text = f"A standard error ${sheet.m}$ gives the weight ${sheet.p} = {ratio}$, with ${sheet.sigma0} = "
        text += f"{short(model.sigma0, 12)}$. The weights"
    if list(groups) == [(f"{sheet.p} = 1", "")] and not model.correlations:
        yield Paragraph(f"Every observation has the weight ${sheet.p} = 1$.")
        return
    if list(groups) == [(sheet.p, "as given")] and not model.correlations:
        yield Paragraph(f"The weights are given as ${sheet.p}$.")
        return
    yield lead(f"{text} follow from")
    lines = [Line(rule, f"for {in_words(names)}{', ' * bool(how)}{how}") for (rule, how), names in groups.items()]
    for pair in model.correlations:
        between = f"{sheet.names(pair.first)}, {sheet.names(pair.second)}"
        lines.append(Line(rf"\operatorname{{corr}}({between}) = {show(pair.coefficient)}"))
    yield Display(lines)


def as_given(values: list[float], quantity: Quantity, least: int = 0) -> list[str]:
    decimals = max(least, given_places(values, quantity.unit))
    if decimals > 9 and not quantity.unit.is_sexagesimal:
        return [short(each, 15) if maths.isfinite(each) else "" for each in values]
    return [in_unit(each, decimals, quantity.unit) if maths.isfinite(each) else "" for each in values]


def _singles(sheet: Worksheet) -> Blocks:
    words = {"constant": "constant", "observation": "measured", "unknown": "approximate"}
    rows = []
    for each in sheet.model.quantities:
        if each.table is None and each.role in words:
            given = sheet.binding.values[each.name, None][0, 0] if sheet.binding else each.value
            if given is not None and maths.isfinite(given):
                role = "fixed" if each.fixed else words[each.role]
                rows.append(
                    Row(
                        [
                            math(sheet.names(each.name)),
                            *as_given([given], each, sheet.typed_places(each) if sheet.binding else 0),
                            unit_text(each.unit),
                            role,
                        ]
                    )
                )
    if rows:
        yield lead("These values are given:")
        yield Tabular("given", [], rows, side_by_side=True)


def _rows(sheet: Worksheet, table: ModelTable) -> Blocks:
    binding = sheet.binding
    assert binding is not None
    count, name = binding.rows[table.name], rf"\emph{{{escaped(table.name)}}}"
    own = [each for each in sheet.model.quantities if each.table == table.name and each.role != "key"]
    own.sort(key=lambda each: each.role == "observation")
    own = [each for each in own if np.isfinite(binding.values[each.name, table.name]).any()]
    if not own:
        return
    if count > MOST_ROWS:
        yield Paragraph(f"The table {name} has {count} rows, which are not repeated here.")
        return
    pointers = [each for each in sheet.key_columns(table.name) if each != table.key]
    columns = [[escaped(sheet.key(table.name, row)) for row in range(count)]]
    columns += [[escaped(str(key)) for key in binding.key_columns[each, table.name]] for each in pointers]
    columns += [as_given(binding.values[each.name, table.name][0].tolist(), each) for each in own]
    unknowns = [each for each in own if each.role == "unknown"]

    def held(row: int) -> str:
        parts = []
        for word, masks in (("fixed", binding.fixed), ("datum", binding.datum)):
            names = [math(sheet.names(each.name)) for each in unknowns if masks[each.name][row]]
            parts += [word if len(names) == len(unknowns) else f"{', '.join(names)} {word}"] * bool(names)
        return "; ".join(parts)

    columns.append([held(row) for row in range(count)])
    heads = [escaped(table.key or "") or "row", *(math(sheet.names(each)) for each in pointers)]
    units = [""] * len(heads) + [each.unit.name * (not each.unit.is_sexagesimal) for each in own]
    heads += [math(sheet.names(each.name)) for each in own]
    opening = f"The values of {math(sheet.names(own[0].name))} are" if table.indexed else f"The table {name} holds"
    yield lead(f"{opening}{', with approximate values for the unknowns' * bool(unknowns and not table.indexed)}:")
    rows = [Row(cells) for cells in zip(*columns, strict=True) if any(isinstance(each, Numeral) for each in cells)]
    yield Tabular("data", [heads, units], rows, side_by_side=True)


def _counts(sheet: Worksheet, findings: Findings) -> Blocks:
    equations, unknowns, defect = findings.equation_count, findings.unknown_count, findings.defect
    dependent = equations - unknowns + defect - findings.redundancy
    parts = [counted(findings.observation_count, "observation"), counted(equations, "equation")]
    parts += [counted(unknowns, "unknown")] * bool(unknowns)
    text = f"We have {in_words(parts)}."
    total = str(equations)
    if dependent:
        text += f" Of the equations, {dependent} follow{'s' * (dependent == 1)} from the others."
        total += f" - {dependent}"
    total += f" - {unknowns}" * bool(unknowns)
    if defect:
        text += f" The observations leave a rank defect of {defect}, which the datum settles."
        total += f" + {defect}"
    steps = f"{computed(total)} = " * (total != str(equations))
    yield Paragraph(f"{text} So the redundancy is ${sheet.r} = {steps}{computed(str(findings.redundancy))}$.")
