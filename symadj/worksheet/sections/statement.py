"""The first section: the quantities, their weights, the equations, and the counts that give the redundancy."""

import math as maths
import re
from collections.abc import Collection, Iterator

import numpy as np

from symadj.declare.language.expression import walk
from symadj.declare.language.units import Unit
from symadj.declare.model.checked import DISTRIBUTIONS, ModelTable, Quantity
from symadj.linearize.kinds import kind_of
from symadj.worksheet.hand.blunder_free import blunders_in
from symadj.worksheet.hand.decimals import Numeral, computed, given_places, in_unit, looks_typed, short
from symadj.worksheet.hand.findings import Findings
from symadj.worksheet.hand.working_units import WorkingUnit
from symadj.worksheet.sections.estimators import rules
from symadj.worksheet.sections.sheet import Worksheet, unit_text
from symadj.worksheet.typesetting.document import (
    Blocks,
    Display,
    Heading,
    Line,
    Paragraph,
    Row,
    Tabular,
    formulas,
    lead,
)
from symadj.worksheet.typesetting.markup import counted, emphasized, in_words, literal, math

MOST_ROWS = 170
KINDS = {
    "observation-equations": "Each observation is a function of the unknowns, so these are observation equations.",
    "conditions": "There are no unknowns, so these are condition equations, to be solved by correlates.",
    "constrained": "These are observation equations, with constraints between the unknowns.",
    "general": "Observations and unknowns are mixed in the equations, so this is the general model (Gauss–Helmert).",
    "propagation": "No equation ties the observations, so nothing is adjusted, and their errors are only propagated.",
}


def statement(sheet: Worksheet, findings: Findings | None) -> Blocks:
    yield Heading("The problem")
    yield Paragraph(" ".join(_roles(sheet)), leads=True)
    yield from equations(sheet)
    yield Paragraph(KINDS[kind_of(sheet.model)] + _reading(sheet))
    yield from _weights(sheet)
    yield from rules(sheet)
    if findings and (scaled := [each for each in findings.adjustment.components if each.estimated]):
        factors = in_words([f"${short(each.factor, 5)}$ for ${sheet.names(each.name)}$" for each in scaled])
        yield Paragraph(
            f"These errors are then multiplied by {factors}. The variance components below give the reason."
        )
    yield from _origins(sheet)
    removed = findings.adjustment.removed if findings else ()
    yield from _singles(sheet, removed)
    for table in sheet.model.tables if sheet.binding else ():
        yield from _rows(sheet, table, removed)
    if findings and sheet.model.equations:
        yield from _counts(sheet, findings)


def _declared(sheet: Worksheet) -> list[Quantity]:
    """The quantities that the problem itself has."""
    return [each for each in sheet.model.quantities if not each.stands_for and each not in blunders_in(sheet.model)]


def _roles(sheet: Worksheet) -> Iterator[str]:
    model, unknowns = sheet.model, [each for each in _declared(sheet) if each.role == "unknown"]

    def names(quantities: list[Quantity]) -> str:
        return in_words([math(sheet.names(each.name)) for each in quantities])

    yield f"We measure {names(model.observations)}" + f", and seek {names(unknowns)}" * bool(unknowns) + "."
    if nuisance := [each for each in unknowns if each.nuisance]:
        yield f"Of these, {names(nuisance)} {'is' if len(nuisance) == 1 else 'are'} only auxiliary."
    if gaps := [each for each in model.observations if each.fills_gaps]:
        yield f"Where {names(gaps)} {'is' if len(gaps) == 1 else 'are'} not measured, the value is an unknown."
    if blunders := blunders_in(sheet.model):
        yield f"A removed observation's blunder is taken as an unknown, {names(blunders)}, so that no equation is lost."
        yield from ["It is zero in all other rows."] * any(each.table for each in blunders)
    if model.equations:
        yield f"The adjusted values must satisfy the equation{'s' * (len(model.written_equations) > 1)}"


def _origins(sheet: Worksheet) -> Blocks:
    """Of the numbers that the file does not give as such."""
    for each in _declared(sheet):
        if each.epoch:
            yield Paragraph(f"The dates ${sheet.names(each.name)}$ are counted from {literal(each.epoch)}.")
    lines = [Line(f"{sheet.names(e.name)} = {sheet.expression(e.starts[0])}") for e in _declared(sheet) if e.starts]
    yield from (lead("Approximate values that are not given follow from"), Display(lines)) if lines else ()


def equations(sheet: Worksheet) -> Blocks:
    model, show = sheet.model, sheet.expression

    def note(table: str | None, *words: str) -> str:
        return ", ".join(filter(None, [*words, table and f"in each row of {emphasized(literal(table))}"]))

    lines = []
    for each in model.written_equations:
        label = sheet.equation_numbers(sheet.scalar_parts(each))
        lines.append(
            Line(f"{show(each.left)} = {show(each.right)}", f"{label} {note(each.table, literal(each.name or ''))}")
        )
    yield Display(lines)
    if model.functions:
        yield lead(f"We {'also ' * bool(model.unknowns)}want the value and the standard error of")
        yield Display([Line(f"{sheet.names(e.name)} = {show(e.as_written)}", note(e.table)) for e in model.functions])
    sides = [side for each in model.equations for side in (each.left, each.right)]
    calls = walk([*sides, *(each.expression for each in model.functions)])
    arities = {(each.data.name, len(each.data.arguments)) for each in calls if each.op == "named"}
    # Of a name with several meanings, as an import may bring, only those that are used.
    stated = [e for e in model.definitions if (e.name, len(e.parameters)) in arities or e.name not in dict(arities)]
    yield from (lead("where"), formulas(*map(show.definition, stated))) if stated else ()


def _reading(sheet: Worksheet) -> str:
    model = sheet.model
    shown = "".join(each.math for block in equations(sheet) if isinstance(block, Display) for each in block.lines)
    uses_brackets = model.equations and not sheet.in_matrices and not model.correlations
    text = r" A bracket $[\ldots]$ is a sum over rows" if uses_brackets or r"\left[" in shown else ""
    if "]_{1}^" in shown:
        text += rf", and $[\ldots]_1^{{{sheet.i}}}$ the sum as far as the current row"
    if re.search(r"\\right\]_(?!\{1\}\^)", shown):
        text += ". With keys at its foot, it takes only the rows that match the current one"
    text += "." * bool(text)
    if "{Rot}" in shown or "{rotvec}" in shown:
        text += (
            r" $\operatorname{Rot}$ is the matrix that turns a vector anticlockwise: about an axis, by a rotation"
            " vector, or by a quaternion."
        )
    return text + r" $\operatorname{rotvec}$ is a matrix's rotation vector." * ("{rotvec}" in shown)


def _rule(sheet: Worksheet, observation: Quantity) -> Line:
    """How its weight is found, and how well that is known."""
    rule, dof = _weight_rule(sheet, observation), observation.dof
    known = f"${sheet.dof} = {short(dof)}$" if maths.isfinite(dof) else ""
    return Line(rule.math, ", ".join(filter(None, [rule.note, known])))


def _weight_rule(sheet: Worksheet, observation: Quantity) -> Line:
    show, unit = sheet.expression, WorkingUnit(observation.error_unit).suffix
    if sheet.model.has_weight_matrix(observation):
        return Line(rf"\mathbf P = {sheet.sigma0}^2\,\boldsymbol\Sigma^{{-1}}", "from the covariance matrix")
    if observation.limit is not None:
        root = rf"\sqrt{{{DISTRIBUTIONS[observation.distribution]}}}"
        return Line(
            f"{sheet.sigma} = {show(observation.limit, 2)}{unit}/{root}", f"{observation.distribution} within its limit"
        )
    if observation.sigma is not None:
        return Line(f"{sheet.sigma} = {show(observation.sigma, 2 * bool(unit))}{unit}")
    weight = show(observation.weight) if observation.weight else "1"
    return Line(sheet.p, "as given") if weight == sheet.p else Line(f"{sheet.p} = {weight}")


def _is_tabled(sheet: Worksheet, observation: Quantity) -> bool:
    """Whether its rule stands beside its value. That saves lines where single observations differ in their errors."""
    singles = [each for each in sheet.model.observations if each.table is None and each.value is not None]
    rules = {_rule(sheet, each) for each in singles}
    return observation in singles and len(rules) > 2 and all(len(each.math) < 70 for each in rules)


def _weights(sheet: Worksheet) -> Blocks:
    model, show = sheet.model, sheet.expression
    groups: dict[Line, list[str]] = {}
    for each in model.observations:
        if not _is_tabled(sheet, each):
            groups.setdefault(_rule(sheet, each), []).append(math(sheet.names(each.name)))
    by_error = any(each.sigma is not None or each.covariance is not None for each in model.observations)
    is_whole = not model.correlations and sum(map(len, groups.values())) == len(model.observations)
    if is_whole and list(groups) == [Line(f"{sheet.p} = 1")]:
        yield Paragraph(f"Every observation has the weight ${sheet.p} = 1$.")
        return
    if is_whole and list(groups) == [Line(sheet.p, "as given")]:
        yield Paragraph(f"The weights are given as ${sheet.p}$.")
        return
    lines = [Line(e.math, f"for {in_words(names)}{', ' * bool(e.note)}{e.note}") for e, names in groups.items()]
    for pair in model.correlations:
        between = f"{sheet.names(pair.first)}, {sheet.names(pair.second)}"
        lines.append(Line(rf"\operatorname{{corr}}({between}) = {show(pair.coefficient)}"))
    text = f"A standard error is written ${sheet.sigma}$." * by_error
    if by_error and (model.equations or model.correlations):
        text = f"A standard error ${sheet.sigma}$ gives the weight ${sheet.p} = ({sheet.sigma0}/{sheet.sigma})^2$,"
        text += f" with ${sheet.sigma0} = {short(model.sigma0, 12)}$."
    if any(maths.isfinite(each.dof) for each in model.observations):
        text += f" It has ${sheet.dof}$ degrees of freedom, and infinitely many where none are given."
    if lines:
        yield lead(f"{text} We have" if text else f"The weights ${sheet.p}$ follow from")
    yield Display(lines) if lines or not text else Paragraph(text)


def as_given(values: list[float], quantity: Quantity, least: int = 0) -> list[str]:
    decimals = max(least, given_places(values, quantity.unit))
    if decimals > 6 and (quantity.epoch or quantity.role == "unknown"):
        return [_perhaps_computed(each, quantity.unit) if maths.isfinite(each) else "" for each in values]
    if decimals > 9 and not quantity.unit.is_sexagesimal:
        return [short(each, 15) if maths.isfinite(each) else "" for each in values]
    return [in_unit(each, decimals, quantity.unit) if maths.isfinite(each) else "" for each in values]


def _perhaps_computed(value: float, unit: Unit) -> str:
    if unit.is_sexagesimal:
        return in_unit(value, given_places([value], unit) if looks_typed(value, unit) else 2, unit)
    return short(value, 12 if looks_typed(value, unit) else 10 if abs(value) > 1e4 else 7)


def _singles(sheet: Worksheet, removed: Collection[str]) -> Blocks:
    words = {"constant": "constant", "observation": "measured", "unknown": "approximate"}
    rows = []
    for each in _declared(sheet):
        if each.table is None and each.role in words:
            given = sheet.binding.values[each.name, None][0, 0] if sheet.binding else each.value
            if given is not None and maths.isfinite(given):
                value = as_given([given], each, sheet.typed_places(each) if sheet.binding else 0)
                role = words[each.role] + ", computed" * (each.value is None and each.role == "unknown")
                cells = [
                    *value,
                    unit_text(each.unit),
                    "fixed" if each.fixed else "removed" if each.name in removed else role,
                ]
                rule = _rule(sheet, each) if _is_tabled(sheet, each) else Line("")
                rows.append(Row([math(sheet.names(each.name)), *cells, math(rule.math), rule.note]))
    if rows:
        yield lead("These values are given:")
        yield Tabular("given", [], rows, side_by_side=True, aligned=False)


def _rows(sheet: Worksheet, table: ModelTable, removed: Collection[str]) -> Blocks:
    binding = sheet.binding
    assert binding is not None
    count, name = binding.rows[table.name], emphasized(literal(table.name))
    own = [each for each in _declared(sheet) if each.table == table.name and each.role != "key"]
    own.sort(key=lambda each: each.role == "observation")
    own = [each for each in own if np.isfinite(binding.values[each.name, table.name]).any()]
    if not own:
        return
    if count > MOST_ROWS:
        yield Paragraph(f"The table {name} has {count} rows, which are not repeated here.")
        return
    pointers = [each for each in sheet.key_columns(table.name) if each != table.key]
    columns = [[literal(sheet.key(table.name, row)) for row in range(count)]]
    columns += [[literal(str(key)) for key in binding.key_columns[each, table.name]] for each in pointers]
    columns += [as_given(binding.values[each.name, table.name][0].tolist(), each) for each in own]
    unknowns = [each for each in own if each.role == "unknown"]

    def held(row: int) -> str:
        parts = []
        for word, masks in (("fixed", binding.fixed), ("datum", binding.datum)):
            names = [math(sheet.names(each.name)) for each in unknowns if masks[each.name][row]]
            parts += [word if len(names) == len(unknowns) else f"{', '.join(names)} {word}"] * bool(names)
        gone = [math(sheet.names(e.name)) for e in own if binding.label(e.name, table.name, row) in removed]
        return "; ".join(parts + [f"{', '.join(gone)} removed"] * bool(gone))

    columns.append([held(row) for row in range(count)])
    heads = [literal(table.key or "") or "row", *(math(sheet.names(each)) for each in pointers)]
    units = [""] * len(heads) + [WorkingUnit(each.unit).heading * (not each.unit.is_sexagesimal) for each in own]
    heads += [math(sheet.names(each.name)) for each in own]
    opening = f"The values of {math(sheet.names(own[0].name))} are" if table.indexed else f"The table {name} holds"
    yield lead(f"{opening}{', with approximate values for the unknowns' * bool(unknowns and not table.indexed)}:")
    has_gaps = any(each.fills_gaps for each in own)
    rows = [
        Row(cells)
        for cells in zip(*columns, strict=True)
        if has_gaps or any(isinstance(each, Numeral) for each in cells)
    ]
    yield Tabular("data", [heads, units], rows, side_by_side=True)


def _counts(sheet: Worksheet, findings: Findings) -> Blocks:
    equations, unknowns, defect = findings.equation_count, findings.unknown_count, findings.defect
    dependent = equations - unknowns + defect + findings.bound_count - findings.redundancy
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
    if findings.bound_count:
        text += f" {counted(findings.bound_count, 'bound')} bind{'s' * (findings.bound_count == 1)}."
        total += f" + {findings.bound_count}"
    steps = f"{computed(total)} = " * (total != str(equations))
    yield Paragraph(f"{text} So the redundancy is ${sheet.r} = {steps}{computed(str(findings.redundancy))}$.")
