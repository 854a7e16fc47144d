"""The linear equations in working units, the steps of the iteration, and the values at which one step is shown."""

from collections.abc import Iterator, Mapping
from fractions import Fraction

import numpy as np

from symadj.declare.language.expression import ZERO, node
from symadj.declare.language.units import Unit
from symadj.declare.model.checked import Equation
from symadj.derive.algebra.notation import Formula
from symadj.derive.parts import Derivation, LinearEquation, LinearTerm
from symadj.linearize.kinds import explicit_sides
from symadj.report.rounding import magnitude
from symadj.worksheet.hand.calculation import column
from symadj.worksheet.hand.decimals import computed, figures, fixed, places, result, short, trimmed
from symadj.worksheet.hand.substitution import Substitution
from symadj.worksheet.hand.working import Working
from symadj.worksheet.hand.working_units import WorkingUnit
from symadj.worksheet.sections.in_symbols import Symbolic
from symadj.worksheet.sections.sheet import Worksheet, signed_sum, unit_text
from symadj.worksheet.typesetting.document import (
    Blocks,
    Display,
    Heading,
    Line,
    Paragraph,
    Row,
    Tabular,
    in_words,
    lead,
    math,
)
from symadj.worksheet.typesetting.escaping import escaped
from symadj.worksheet.typesetting.symbols import subscripted

_MOST_TABULATED = 8  # intermediates that are given for every row; of more, the first row is an example


class WorkingEquations:
    """`units` are those of the quantities, by name, and `equation_units` those of the misclosures."""

    def __init__(
        self,
        sheet: Worksheet,
        derivation: Derivation,
        units: Mapping[str, WorkingUnit],
        equation_units: Mapping[Equation, WorkingUnit],
        explicit: bool,
    ) -> None:
        self.sheet, self.derivation, self.explicit = sheet, derivation, explicit
        self.units, self.equation_units = units, equation_units
        self.symbolic = Symbolic(sheet, derivation)
        self.rhos: dict[str, str] = {}

    def blocks(self) -> Blocks:
        sheet, model = self.sheet, self.sheet.model
        text = f"Each observation gets a correction ${sheet.v}$, adjusted less measured."
        if model.unknowns:
            text += r" Each unknown is an approximate value plus an increment $\delta$"
            has_fixed = any(each.fixed or each.fixed_values for each in model.unknowns)
            text += ", which is zero where it is fixed." if has_fixed else "."
        if self.derivation.linear:
            text += " With these the equations read as follows."
        else:
            text += " Taylor's series, cut after the first order, makes the equations linear."
        text += f" A name now stands for the measured{' or the approximate' * bool(model.unknowns)} value."
        lines = [line for each in self.derivation.equations for line in self._equation(each)]
        yield from (lead(text), Display(lines))
        yield from self._units()

    def _units(self) -> Blocks:
        sheet, groups = self.sheet, dict[str, list[str]]()
        for each in (*sheet.model.observations, *sheet.model.unknowns):
            if each.name in self.units:
                symbol = (
                    sheet.increment(sheet.names(each.name)) if each.role == "unknown" else sheet.correction(each.name)
                )
                groups.setdefault(self.units[each.name].words, []).append(math(symbol))
        for linear in self.derivation.equations:
            if linear.equation and linear.equation in self.equation_units and not (self.explicit and linear.observed):
                groups.setdefault(self.equation_units[linear.equation].words, []).append(math(self._absolute(linear)))
        groups.pop("", None)
        if groups:
            text = f"We count {'; '.join(f'{in_words(names)} in {unit}' for unit, names in groups.items())}."
            if any(each.unit.name for each in sheet.model.quantities):
                text += " The names inside the formulas are in radians and metres."
            if self.rhos:
                text += f" One radian is {in_words([f'${rho} = {size}$' for rho, size in self.rhos.items()])}."
            yield Paragraph(text)

    def _rho(self, unit: Unit) -> str:
        mark = {"arcsec": "''", "arcmin": "'", "deg": r"^\circ"}.get(unit.name, rf"^{{\mathrm{{{unit.name}}}}}")
        rho = self.sheet.names.own(r"\rho") + mark
        self.rhos[rho] = figures(1 / unit.factor, 8)
        return rho

    def _ratio(self, above: WorkingUnit, below: WorkingUnit) -> str:
        """The size of one unit in another, with ρ for the step between radians and parts of the circle."""
        number = Fraction(10) ** (above.exponent - below.exponent)
        if above.base.of_pi == below.base.of_pi:
            number *= above.base.multiple / below.base.multiple
            return "" if number == 1 else short(float(number), 9)
        if below.base.of_pi:
            number *= above.base.multiple
            top, bottom = self._rho(below.base), ""
        else:
            number /= below.base.multiple
            top, bottom = "", self._rho(above.base)
        top = r"\,".join(filter(None, [short(number.numerator, 9) * (number.numerator != 1), top])) or "1"
        bottom = r"\,".join(filter(None, [short(number.denominator, 9) * (number.denominator != 1), bottom]))
        return rf"\frac{{{top}}}{{{bottom}}}" if bottom else top

    def _increment(self, term: LinearTerm) -> str:
        if term.reach == "other":
            return ""
        index = "" if term.key is None else self.symbolic.show(term.key)
        if term.variable.role == "observation":
            return self.sheet.correction(term.variable.name, index)
        name = self.sheet.names(term.variable.name)
        return self.sheet.increment(subscripted(name, index) if index else name)

    def _absolute(self, linear: LinearEquation) -> str:
        def is_explicit(each: LinearEquation) -> bool:
            return self.explicit and each.observed is not None

        peers = [each for each in self.derivation.equations if is_explicit(each) == is_explicit(linear)]
        letter = self.sheet.l if is_explicit(linear) else self.sheet.w
        return subscripted(letter, str(self.derivation.equations.index(linear) + 1)) if len(peers) > 1 else letter

    def _equation(self, linear: LinearEquation) -> Iterator[Line]:
        sheet, equation = self.sheet, linear.equation
        if equation is None or equation not in self.equation_units:
            return
        unit, absolute = self.equation_units[equation], self._absolute(linear)
        order = [each.name for each in (*sheet.model.observations, *sheet.model.unknowns)]
        terms = [
            self.symbolic.term(each, self._increment(each), self._ratio(self.units.get(each.variable.name, unit), unit))
            for each in sorted(linear.terms, key=lambda each: order.index(each.variable.name))
        ]
        observed, other = explicit_sides(equation) or (equation.right, equation.left)
        correction = ""
        if linear.observed:
            correction = sheet.correction(
                linear.observed.name, sheet.expression(observed.args[1]) if observed.op == "at" else ""
            )
        if correction and self.explicit:
            line, pair = f"{correction} = {signed_sum([*terms, (True, absolute)])}", (observed, other)
        else:
            line = f"{signed_sum([(True, correction)] * bool(correction) + [*terms, (False, absolute)])} = 0"
            pair = (other, observed)
        difference = pair[0] if pair[1] is ZERO else node("neg", pair[1]) if pair[0] is ZERO else node("sub", *pair)
        if linear.logarithmic:
            ratio = (
                equation.left if sheet.expression(equation.right) == "1" else node("div", equation.left, equation.right)
            )
            difference = node("log", ratio)
        scale = self._ratio(WorkingUnit(), unit)
        value = sheet.expression(difference, 2 * bool(scale))
        notes = [sheet.equation_number(equation), *["by its logarithm"] * linear.logarithmic]
        yield Line(line, " ".join(notes))
        yield from self.symbolic.where(*_coefficients(linear))
        turns = "less any whole turns" * equation.periodic
        yield Line(f"{absolute} = " + r"\,".join(filter(None, [scale, value])), turns, indented=True)


def _coefficients(linear: LinearEquation) -> list[Formula]:
    return [part for each in linear.terms for part in (each.coefficient, each.factor)]


def linearization(working: Working) -> Blocks:
    sheet, system = working.sheet, working.system
    yield Heading("The linear equations" if working.taylor.layout.plan.linear else "Linearization")
    if sheet.derivation:
        explicit = system.form == "observations"
        yield from WorkingEquations(
            sheet, sheet.derivation, working.units.by_name, working.units.of_equations, explicit
        ).blocks()
    else:
        yield from units_in_words(working)
    if system.dependent:
        names = in_words([sheet.equation_label(*working.taylor.equations[each]) for each in system.dependent])
        yield Paragraph(f"Left out, since the other equations already say as much: {names}.")
    yield from _steps(working)
    yield from _start(working)
    yield from _intermediates(working, sheet.derivation) if sheet.derivation else ()
    yield from _absolute_terms(working) if system.form == "observations" else ()


def units_in_words(working: Working) -> Blocks:
    """For where no linear equations state them."""
    sheet, groups = working.sheet, dict[str, list[str]]()
    for each in (*sheet.model.observations, *sheet.model.unknowns):
        if each.name in working.units.by_name and (words := working.units.by_name[each.name].words):
            groups.setdefault(words, []).append(math(sheet.names(each.name)))
    parts = [f"changes of {in_words(names)} in {words}" for words, names in groups.items()]
    parts += [f"${sheet.sigma0}$ in units of $10^{{{working.units.exponent}}}$"] * bool(working.units.exponent)
    yield from [Paragraph(f"We count {'; '.join(parts)}.")] * bool(parts)


def _steps(working: Working) -> Blocks:
    solved, sheet = working.solved, working.sheet
    if working.taylor.layout.plan.linear:
        return
    if solved.origin == "file":
        yield Paragraph(r"The calculation below is \textbf{step 1} of the iteration. A second would change no result.")
    elif solved.origin == "result":
        yield Paragraph(
            "The iteration from the given values is not shown. The calculation below is its"
            r" \textbf{last step}, which starts from the result of the others, rounded."
        )
    else:
        yield lead(
            f"The step is repeated, each time from the rounded result of the one before. The calculation below is"
            rf" \textbf{{step {len(solved.earlier) + 1}}}, after which no result changes. The steps give:"
        )
        steps = [*solved.earlier, solved.calculation]
        rows = [
            Row(
                [
                    math(sheet.pvv),
                    "",
                    *(
                        computed(fixed(e.pvv, max(3 - magnitude(e.pvv_scale), 0)))
                        if e.pvv < 1e4 * e.pvv_scale
                        else computed(figures(e.pvv, 4))
                        for e in steps
                    ),
                ]
            )
        ]
        for place, cell in enumerate(working.taylor.unknowns):
            decimals = working.unknown_places(place) - 1
            values = [computed(working.value(cell, each.adjusted[0][place], decimals)) for each in steps]
            rows.append(Row([sheet.label(*cell), unit_text(cell.subject.unit), *values], ruled=not place))
        yield Tabular("steps", [["", "", *(f"step {place + 1}" for place in range(len(steps)))]], rows, labels=2)


def _start(working: Working) -> Blocks:
    sheet, step, taylor = working.sheet, working.given.step, working.taylor
    if taylor.unknowns and not step.start.any():
        yield Paragraph("The approximate values are taken as zero, so the increments are the unknowns themselves.")
    elif taylor.unknowns and (working.solved.origin != "file" or not taylor.has_value().all()):
        near = " near the result, so that the absolute terms stay small" * taylor.layout.plan.linear
        yield lead(
            f"The approximate values are chosen{near}:"
            if near
            else "The step in full starts from these approximate values:"
        )
        rows = [
            Row(
                [
                    sheet.label(*cell),
                    working.value(cell, value, working.unknown_places(place) + 4, trim=True),
                    unit_text(cell.subject.unit),
                ]
            )
            for place, (cell, value) in enumerate(zip(taylor.unknowns, step.start, strict=True))
        ]
        yield Tabular("start", [], rows, side_by_side=True)
    if step.corrections.any():
        v0 = f"{sheet.v}^0"
        yield lead(
            f"The derivatives are taken at the observations corrected by these ${v0}$. Each misclosure is taken there"
            f" too, and then the equation's terms in ${v0}$ are subtracted from it."
        )
        moved = zip(taylor.observations, step.corrections / working.units.observations, strict=True)
        rows = [Row([sheet.label(*cell), short(value, 9), working.unit(cell)]) for cell, value in moved if value]
        yield Tabular("start-corrections", [["", math(v0), ""]], rows, side_by_side=True)


def _intermediates(working: Working, derivation: Derivation) -> Blocks:
    sheet, step, printer = working.sheet, working.given.step, working.sheet.names.printer()
    substitution = Substitution(derivation, working.taylor.evaluation(step.start, step.corrections))
    for table in dict.fromkeys(each.table for each in derivation.equations):
        coefficients = [part for each in derivation.equations if each.table == table for part in _coefficients(each)]
        used = derivation.used_by(*coefficients)
        # A name in _0 is the derivation's own starting value of an angle, which need not be ours.
        if any(str(each.symbol).endswith("_0") for each in used):
            continue
        final = {each for coefficient in coefficients for each in (coefficient, -coefficient)}
        used = [each for each in used if each.symbol not in final and (table or not each.per_row)]
        rows = sorted({row for equation, row in working.taylor.equations if equation.table == table})
        try:
            values = [np.nan_to_num(substitution.values(each.symbol, table)[rows]) for each in used]
        except KeyError:
            continue
        if not used or not rows:
            continue
        names, digits = [math(printer.doprint(each.symbol)) for each in used], working.given.digits + 3
        units = ", in radians and metres" * any(each.unit.name for each in sheet.model.quantities)
        if table is None or len(used) > _MOST_TABULATED:
            example = f" in row {escaped(sheet.key(table, rows[0]))}, as an example" if table else ""
            yield lead(f"The names in the derivatives have these values{example}{units}:")
            cells = [trimmed(column(np.append(each[:1], 1e-9), digits)[0]) for each in values]
            yield Tabular(
                "intermediates", [], [Row([n, result(c)]) for n, c in zip(names, cells, strict=True)], side_by_side=True
            )
        else:
            yield lead(
                rf"In the rows of \emph{{{escaped(table)}}} the names in the derivatives have these values{units}:"
            )
            columns = [
                [escaped(sheet.key(table, row)) for row in rows],
                *(list(map(result, column(e, digits))) for e in values),
            ]
            yield Tabular(
                "intermediates", [["row", *names]], [Row(e) for e in zip(*columns, strict=True)], side_by_side=True
            )


def _absolute_terms(working: Working) -> Blocks:
    sheet, taylor, rows = working.sheet, working.taylor, []
    cells = [working.observed(place) for place in range(len(working.system.rows))]
    measured = [float(taylor.measured[taylor.observations.index(each)]) for each in cells]
    factors = working.units.factors(cells)
    decimals = max(map(places, working.given.absolute), default=0)
    if not working.given.step.start.any() and np.allclose(
        measured, -working.given.step.misclosures * factors, 1e-12, 0
    ):
        return
    for place, (cell, value) in enumerate(zip(cells, measured, strict=True)):
        absolute = working.given.absolute[place]
        own = max(decimals, working.typed_places(cell))
        from_start = computed(working.value(cell, value - float(absolute) * factors[place], own))
        given = working.value(cell, value, working.typed_places(cell))
        rows.append(
            Row(
                [
                    sheet.label(*cell),
                    given,
                    from_start,
                    unit_text(cell.subject.unit),
                    result(absolute),
                    working.unit(cell),
                ]
            )
        )
    yield lead(
        f"The absolute term ${sheet.l}$ is the measured value less the one computed from the approximate values:"
    )
    yield Tabular("absolute-terms", [["", "measured", "computed", "", math(sheet.l), ""]], rows, side_by_side=True)
