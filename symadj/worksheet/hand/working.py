"""What the sections of a calculation share: its numbers, and the letters and labels of its rows and columns."""

from decimal import Decimal

import numpy as np

from symadj.report.rounding import magnitude, rounded
from symadj.worksheet.hand.calculation import Calculation
from symadj.worksheet.hand.decimals import Numeral, in_unit, places, result, significant, trimmed
from symadj.worksheet.hand.full_matrices import Entry
from symadj.worksheet.hand.steps import HandSolution
from symadj.worksheet.sections.sheet import Worksheet
from symadj.worksheet.typesetting.symbols import subscripted

_ALPHABET = "abcdefghtu"


class Working:
    """One of the steps that have been `solved`.

    `letters` head the coefficient columns, `increments` are what they multiply, and `solved_for` are those and the
    correlates. `is_last` tells that this step gives the result.
    """

    def __init__(self, sheet: Worksheet, solved: HandSolution, calculation: Calculation) -> None:
        self.sheet, self.solved, self.calculation = sheet, solved, calculation
        self.is_last = calculation is solved.steps[-1]
        self.given, self.system = self.calculation.coefficients, self.calculation.system
        self.taylor, self.units, self.findings = self.system.taylor, self.system.units, self.system.findings
        self.by_correlates = self.system.form == "conditions"
        self.increments = [
            sheet.increment(sheet.symbol(*each), is_primed=any(parts))
            for each, parts in zip(self.taylor.unknowns, self.system.common, strict=True)
        ]
        self.letters = self._letters(len(self.system.rows) if self.by_correlates else len(self.increments))
        numbers = [place + 1 for place in range(self.system.size - len(self.increments))]
        self.correlates = [subscripted(sheet.k, str(each)) if len(numbers) > 1 else sheet.k for each in numbers]
        self.solved_for = self.increments + self.correlates
        self.absolute = sheet.l if self.system.form == "observations" or self.increments else sheet.w
        # An equation of the general model has a weight of its own.
        self.weight = sheet.q if self.by_correlates else sheet.p
        if self.system.form == "general":
            self.weight = sheet.names.own("P")
        self.pvv = solved.steps[-1].pvv
        self.m0, self.loss_factor = Decimal(0), significant(self.findings.loss_factor, 4)
        if self.findings.redundancy and not self.findings.is_exact:
            self.m0 = significant((self.loss_factor * self.pvv / self.findings.redundancy).sqrt(), 4)
        self.unit_error, self.unit_error_symbol = self.m0, sheet.m0
        if not self.findings.adjustment.is_estimated:
            self.unit_error = trimmed(significant(sheet.model.sigma0 / 10.0**self.units.exponent, 10))
            self.unit_error_symbol = sheet.sigma0

    @property
    def is_rescaled(self) -> bool:
        """Whether any working unit is not the error unit of the results."""
        own = self.units.by_name
        return bool(self.units.exponent) or any(
            unit.factor != self.sheet.model.estimated(name).error_unit.factor for name, unit in own.items()
        )

    def _letters(self, count: int) -> list[str]:
        """Letters that stand for nothing else. If there are too few, one with numbers."""
        names = self.sheet.names
        if count > names.count_free("column", _ALPHABET):
            capital = names.first_free("columns", "ACDGH")
            return [subscripted(capital, str(place + 1)) for place in range(count)]
        return [names.first_free(f"column {place}", _ALPHABET) for place in range(count)]

    def element(self, row: int, column: int, reductions: int = 0) -> str:
        """The name of an element of the scheme. The column after the last is that of the absolute terms."""
        size, count = self.system.size, len(self.letters)
        if self.sheet.in_matrices or (count <= row < size):
            if row == size:
                name = "0" if self.by_correlates else r"\mathbf l^\top\mathbf P\mathbf l"
                return f"({name})^{{({reductions})}}" if reductions else name
            stage = f"^{{({reductions})}}" if reductions else ""
            return f"{self.sheet.names.own('M' if self.by_correlates else 'N')}_{{{row + 1},{column + 1}}}{stage}"
        if self.by_correlates and row == size:
            return self.sheet.bracket("0", reductions=reductions)
        letters = [self.letters[each] if each < count else self.absolute for each in (row, column)]
        return self.sheet.bracket(self.weight, *letters, reductions=reductions)

    def row_label(self, place: int) -> str:
        """Of one of the system's `rows`: its observation, or else its equation."""
        if self.system.form == "observations":
            return self.sheet.label(*self.observed(place))
        return self.sheet.equation_label(*self.taylor.equations[self.system.rows[place]])

    def observed(self, place: int) -> Entry:
        return self.taylor.observations[int(np.flatnonzero(self.given.step.by_observations[place])[0])]

    def constraint_labels(self) -> list[str]:
        labels = [self.sheet.equation_label(*self.taylor.equations[each]) for each in self.system.constraint_rows]
        count = len(self.system.datum)
        return labels + [f"datum {place + 1}" if count > 1 else "datum" for place in range(count)]

    def with_unit(self, cell: Entry, number: Decimal, sign: bool = False) -> list[str]:
        """Two cells of a table, for a number in the quantity's working unit."""
        return [result(number, sign), self.units.by_name[cell.subject.name].after(number)]

    def value_places(self, cell: Entry, decimals: int) -> int:
        """The decimals that a value needs to show so many decimals of its working unit."""
        unit = cell.subject.unit
        size = self.units.by_name[cell.subject.name].factor / unit.factor * (3600 if unit.is_sexagesimal else 1)
        return decimals - magnitude(size)

    def value(self, cell: Entry, in_si_units: float, decimals: int, trim: bool = False) -> Numeral:
        unit, shown = cell.subject.unit, self.value_places(cell, decimals)
        value = in_si_units / unit.factor
        if trim:
            shown = places(rounded(value * (3600 if unit.is_sexagesimal else 1), min(shown, 14 - magnitude(value))))
        return in_unit(value, shown, unit)

    def unknown_places(self, place: int) -> int:
        """The decimals of an increment that still matter: a thousandth of what it would err by alone."""
        is_peer = [each.subject is self.taylor.unknowns[place].subject for each in self.taylor.unknowns]
        error = min(float(np.median(self.system.lone_errors[is_peer])), 3 * self.system.lone_errors[place])
        return min(self.calculation.scheme.fine, 3 - magnitude(error))

    def typed_places(self, cell: Entry) -> int:
        """The decimals with which an observation's column was typed, as decimals of its working unit."""
        typed = self.sheet.typed_places(cell.subject) - self.value_places(cell, 0)
        return min(typed, self.calculation.correction_decimals[self.taylor.observations.index(cell)] + 4)
