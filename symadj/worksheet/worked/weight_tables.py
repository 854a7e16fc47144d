"""Weight coefficients, weights and standard errors: of the unknowns, and then of functions from their gradients."""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal

import numpy as np

from symadj.report.rounding import rounded
from symadj.worksheet.hand.calculation import FunctionWeight
from symadj.worksheet.hand.decimals import compact, computed, result, significant, trimmed
from symadj.worksheet.hand.full_matrices import Entry
from symadj.worksheet.hand.schemes import NOUGHT
from symadj.worksheet.hand.step_problem import MOST_FUNCTIONS
from symadj.worksheet.hand.working import Working
from symadj.worksheet.hand.working_units import WorkingUnit
from symadj.worksheet.typesetting.document import (
    Block,
    Blocks,
    Heading,
    Paragraph,
    Row,
    Tabular,
    formulas,
    lead,
)
from symadj.worksheet.typesetting.markup import math
from symadj.worksheet.worked.coefficient_tables import is_correlated, observation_cofactors
from symadj.worksheet.worked.linear_equations import counting
from symadj.worksheet.worked.scheme_tables import elimination, multiplier, root

_ACROSS = r"i\alpha"


def weights(working: Working, differentials: Sequence[Block]) -> Blocks:
    """`differentials` are the functions'."""
    has_functions = bool(working.system.functions)
    if not working.increments and not has_functions:
        return
    yield Heading("Weights and standard errors")
    if working.calculation is not working.solved.shown and working.system.size:
        yield lead("They belong to the adjusted values, and so are found from the scheme of the last step:")
        yield from elimination(working, explained=working.solved.shown.approximations is not None)
    elif working.calculation.approximations is not None:
        yield Paragraph("Successive approximation gives no weights. For them the equations are eliminated after all.")
        yield from elimination(working)
    if not working.is_last:
        yield Paragraph(
            "The further steps hardly change the coefficients, so the scheme above still gives the weights."
        )
    if working.increments:
        yield from _inverse(working)
        yield from _standard_errors(working)
    if has_functions and differentials:
        yield from (lead(f"The functions have these differentials{working.sheet.in_si_units}:"), *differentials)
    if has_functions:
        yield from _functions(working)


def _inverse(working: Working) -> Blocks:
    calculation, q = working.calculation, working.sheet.Q
    scheme, inverse, size = calculation.scheme, calculation.inverse, working.system.size
    one, q_below = working.sheet.names.own("I") + "_{ij}", rf"{q}_{{\alpha j}}"
    if scheme.multipliers is not None:
        pivot = working.sheet.names.own("N") + "^{(i-1)}_{ii}"
        rule = rf"{q}_{{ij}} = \frac{{{one}}}{{{pivot}}} + \sum_{{\alpha>i}} {multiplier(working, _ACROSS)}\,{q_below}"
        words = f"${pivot}$ is the first number of the $i$th reduced row, and "
    else:
        rule = (
            rf"{q}_{{ij}} = \Bigl(\frac{{{one}}}{{{root(working, 'ii')}}} - \sum_{{\alpha>i}}"
            rf" {root(working, _ACROSS)}\,{q_below}\Bigr)/{root(working, 'ii')}"
        )
        words = ""
    if size == 1:
        yield lead("The weight coefficient is the reciprocal of the normal equation's coefficient:")
        yield formulas(f"{q} = 1/{working.element(0, 0)} = 1/{result(scheme.system[0, 0])} = {result(inverse[0, 0])}")
        return
    yield lead(
        r"The weight coefficients solve $\mathbf N\mathbf Q_{xx} = \mathbf I$. They are symmetric, and the scheme"
        r" gives them"
        " from the last row upwards, each row from right to left:"
    )
    yield formulas(working.sheet.indexed(rule))
    starred = " (or $-1$ in a row marked $*$)" * (-1 in scheme.signs)
    yield lead(
        working.sheet.indexed(
            rf"Here {words}${one}$ is 1 on the diagonal{starred} and otherwise 0. As a check, each row of"
            r" $\mathbf Q_{xx}$"
            r" times the row sums of $\mathbf N$ must give 1."
        )
    )
    checks = [rounded(each, calculation.digits) for each in inverse @ scheme.system[:size, :size].sum(1)]
    rows = [
        Row([math(name), *[""] * i, *map(result, inverse[i, i:]), result(checks[i]), result(checks[i] - 1)])
        for i, name in enumerate(working.solved_for)
    ]
    yield Tabular("inverse", [["", *map(math, working.solved_for), "check", "difference"]], rows)


def _standard_error(working: Working, cofactor: Decimal) -> Decimal:
    return significant(working.unit_error * max(cofactor, NOUGHT).sqrt(), 3)


def _error_cells(working: Working, cofactor: Decimal, is_fixed: bool) -> list[str]:
    """A quantity that a condition fixes has no error, whatever rounding leaves of its weight coefficient."""
    if is_fixed or cofactor <= 0:
        return [result(cofactor), computed(r"\infty"), result(NOUGHT)]
    return [
        result(cofactor),
        computed(compact(significant(1 / cofactor, 4))),
        computed(compact(_standard_error(working, cofactor))),
    ]


def _error_rule(working: Working) -> str:
    sheet, symbol = working.sheet, working.unit_error_symbol
    source = "estimated above" if working.findings.adjustment.is_estimated else "given a priori"
    value = result(working.unit_error) if working.findings.adjustment.is_estimated else compact(working.unit_error)
    return (
        f"A weight coefficient ${sheet.Q}$ gives the weight $1/{sheet.Q}$, and the standard error"
        rf" ${symbol}\sqrt{{{sheet.Q}}}$"
        f" with ${symbol} = {value}$, as {source}."
    ) + " All are in the units of this calculation." * working.is_rescaled


def _heads(working: Working) -> list[str]:
    q = working.sheet.Q
    return [math(q), f"weight $1/{q}$", math(rf"{working.unit_error_symbol}\sqrt{{{q}}}")]


def _standard_errors(working: Working) -> Blocks:
    rows = []
    for i, cell in enumerate(working.taylor.unknowns):
        cells = _error_cells(working, working.calculation.unknown_cofactors[i], not working.system.unknown_cofactors[i])
        rows.append(Row([working.sheet.label(*cell), *cells, working.units.by_name[cell.subject.name].mark]))
    g = working.sheet.names.own("g")
    put_back = (
        f" An increment whose common parts were put back has ${working.sheet.Q} = {_spread(working)}$, where the ${g}$"
        " are the factors with which it was found from the scheme's unknowns."
    )
    yield lead(_error_rule(working) + put_back * bool(working.system.common.any()))
    yield Tabular("errors", [["", *_heads(working), ""]], rows, side_by_side=True)


def _functions(working: Working) -> Blocks:
    sheet, system, found = working.sheet, working.system, working.calculation.functions
    cells = [Entry(each.subject, each.row) for each in system.functions]
    if not sheet.model.equations:
        power = WorkingUnit(exponent=working.units.exponent)
        yield from [Paragraph(text)] if (text := counting(working, {sheet.sigma0: power})) else ()
        yield from observation_cofactors(working)
    yield from _function_rule(working, found)
    rows = [*_gradient_rows(working, found), *_reduction_rows(working, found)]
    errors = [
        _error_cells(working, e.cofactor, not own) for e, own in zip(found, system.function_cofactors, strict=True)
    ]
    for place, name in enumerate(_heads(working)):
        rows.append(Row([name, "", *(each[place] for each in errors)], ruled=not place))
    names = ["", math(sheet.q), *(sheet.label(*each, with_keys=False) for each in cells)]
    has_cofactors = any(each.by_observations.any() for each in found)
    names[1] *= has_cofactors
    yield Tabular(
        "functions", [names, ["", "", *(working.units.by_name[e.subject.name].heading for e in cells)]], rows, labels=2
    )
    if sum(len(each.rows) for each in working.findings.adjustment.functions) > MOST_FUNCTIONS:
        yield Paragraph(f"These are the first {MOST_FUNCTIONS} functions. The others are found in the same way.")


def _spread(working: Working) -> str:
    sheet, g = working.sheet, working.sheet.names.own("g")
    return sheet.either(
        sheet.indexed(rf"\sum_i\sum_j {g}_i\,{sheet.Q}_{{ij}}\,{g}_j"), r"\mathbf g^\top\mathbf Q_{xx}\,\mathbf g"
    )


def _own_name(working: Working) -> str:
    sheet, f = working.sheet, working.sheet.names.own("f")
    in_matrices = r"\mathbf f^\top\mathbf Q\mathbf f"
    return in_matrices if is_correlated(working) else sheet.either(sheet.bracket(sheet.q, f, f), in_matrices)


def _function_rule(working: Working, found: Sequence[FunctionWeight]) -> Blocks:
    sheet, size = working.sheet, working.system.size
    f, g = sheet.names.own("f"), sheet.names.own("g")
    own = _own_name(working)
    spread = _spread(working)
    at = "at the adjusted values" if sheet.model.equations else "at the measured values"
    by_observations = any(each.by_observations.any() for each in found)
    parts = [f"${g}$ by the unknowns"] * bool(working.increments)
    parts += [f"${f}$ by the observations"] * (by_observations or not working.increments)
    text = (
        f"A function's column holds its derivatives {' and '.join(parts)}, taken {at} and in the units of this"
        " calculation."
    )
    if by_observations:
        text += f" Beside each observation stands its ${sheet.q} = 1/{sheet.p}$."
    text += " The common parts are taken out of them too." * bool(working.system.common.any())
    if working.system.form == "observations" or not (by_observations or working.by_correlates):
        rule = f"{own} + {spread}" if by_observations else spread
        if working.system.function_by_observations.any():
            text += " An adjusted observation counts as the function of the unknowns that its equation gives."
    elif working.by_correlates and not size:
        rule = own
    elif working.by_correlates:
        text += " Its products with the conditions' columns go through the scheme like a further absolute term."
        is_root = working.calculation.scheme.multipliers is None
        terms = [
            f"{_reduced_name(working, i)}^2"
            if is_root
            else rf"\frac{{{_reduced_name(working, i)}^2}}{{{working.element(i, i, i)}}}"
            for i in range(size)
        ]
        rule = " - ".join([own, *(terms if size <= 4 else [*terms[:2], r"\cdots"])])
    else:
        rule = rf"{own} - \mathbf t^\top\mathbf P\mathbf t" + r" + \mathbf h^\top\mathbf Q_{xx}\,\mathbf h" * bool(size)
        rule += (
            r",\qquad \mathbf t = \mathbf B\mathbf Q\mathbf f"
            + r",\qquad \mathbf h = \mathbf g - \mathbf A^\top\mathbf P\mathbf t" * bool(size)
        )
    yield lead(f"{text} Its weight coefficient is")
    yield formulas(f"{sheet.Q} = {rule}")
    if not working.increments:
        yield lead(_error_rule(working))


def _reduced_name(working: Working, place: int, reduced: bool = True) -> str:
    sheet = working.sheet
    if reduced and working.calculation.scheme.multipliers is None:
        return "{" + root(working, f"{place + 1},f") + "}"
    stage = place * reduced
    in_brackets = sheet.bracket(sheet.q, working.letters[place], sheet.names.own("f"), reductions=stage)
    return sheet.either(
        in_brackets,
        rf"(\mathbf B\mathbf Q\mathbf f)_{{{place + 1}}}"
        if not stage
        else rf"{{(\mathbf B\mathbf Q\mathbf f)_{{{place + 1}}}^{{({stage})}}}}",
    )


def _line(
    label: str, found: Sequence[FunctionWeight], value: Callable[[FunctionWeight], Decimal], ruled: bool = False
) -> Row:
    return Row([label, "", *(result(trimmed(value(each))) for each in found)], ruled)


def _rows_of(labels: Sequence[str], columns: Sequence[Sequence[Decimal]], ruled: bool = False) -> Iterator[Row]:
    for place, numbers in enumerate(zip(*columns, strict=True)):
        if any(numbers):
            yield Row([labels[place], "", *(result(trimmed(each)) for each in numbers)], ruled)
            ruled = False


def _gradient_rows(working: Working, found: Sequence[FunctionWeight]) -> Iterator[Row]:
    sheet, taylor = working.sheet, working.taylor
    yield from _rows_of(list(map(math, working.increments)), [list(each.by_unknowns) for each in found])
    for i, cell in enumerate(taylor.observations):
        if any(each.by_observations[i] for each in found):
            numbers = [working.given.cofactors[i, i], *(each.by_observations[i] for each in found)]
            yield Row([sheet.label(*cell), *map(result, numbers)])


def _reduction_rows(working: Working, found: Sequence[FunctionWeight]) -> Iterator[Row]:
    sheet, size = working.sheet, working.system.size
    if not sheet.model.equations or not any(each.by_observations.any() for each in found):
        return
    own = _own_name(working)
    yield _line(math(own), found, lambda each: each.own, ruled=True)
    if working.by_correlates:
        given = [math(_reduced_name(working, i, reduced=False)) for i in range(size)]
        reduced = [math(_reduced_name(working, i)) for i in range(size)]
        yield from _rows_of(given, [list(each.coupling) for each in found])
        changed = np.array([a != b for a, b in zip(given, reduced, strict=True)], object)
        yield from _rows_of(reduced, [list(each.reduced * changed) for each in found], ruled=True)
        yield from _rows_of([f"term {i + 1}" for i in range(size)], [list(-each.terms) for each in found], ruled=True)
        return
    if working.system.form == "general":
        labels = [f"$\\mathbf t$ of {working.row_label(place)}" for place in range(len(working.system.rows))]
        yield from _rows_of(labels, [list(each.coupling) for each in found])
        yield _line(r"$\mathbf t^\top\mathbf P\mathbf t$", found, lambda each: each.terms[0])
        labels = [f"$\\mathbf h$ of {math(each)}" for each in working.increments]
        yield from _rows_of(labels, [list(each.total_gradient) for each in found])
    if size:
        yield _line("from the unknowns", found, lambda each: each.spread)
