"""The units in which a worksheet counts: the error units, times a power of ten where numbers would be unwieldy."""

import math as maths
import re
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from itertools import compress

import numpy as np

from symadj.declare.language.units import NO_UNIT, UNITS, Unit
from symadj.declare.model.checked import Equation, Quantity
from symadj.report.rounding import magnitude
from symadj.runtime.linear.rows import Floats
from symadj.worksheet.hand.decimals import UnitMark
from symadj.worksheet.hand.findings import Findings
from symadj.worksheet.hand.full_matrices import Entry, Slopes, Taylor
from symadj.worksheet.typesetting.markup import math
from symadj.worksheet.typesetting.unit_marks import ANGLE_MARKS, PREFIXED, unit_latex

_PREFIXES = {"p": -12, "n": -9, "µ": -6, "u": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9}
_UNEVEN = 30.0
_WORDS = {"arcsec": "seconds of arc", "arcmin": "minutes of arc", "deg": "degrees", "rad": "radians", "m": "metres"}


@dataclass(frozen=True)
class WorkingUnit:
    base: Unit = NO_UNIT
    exponent: int = 0

    @property
    def factor(self) -> float:
        return self.base.factor * 10.0**self.exponent

    @property
    def latex(self) -> str:
        """For math mode. It is empty for plain numbers."""
        name = unit_latex(self.base)
        if not self.exponent:
            return "{}" + ANGLE_MARKS[self.base.name] if self.base.read_as in ANGLE_MARKS else name
        return "10" + f"^{{{self.exponent}}}" * (self.exponent != 1) + (r"\," + name if name else "")

    @property
    def mark(self) -> UnitMark:
        """For the column beside a table's numbers."""
        return UnitMark(f"${self.suffix}$" if self.latex else "")

    def after(self, number: Decimal) -> UnitMark:
        """The same, but nought takes no power of ten."""
        return self.mark if number or not self.exponent else UnitMark("")

    @property
    def heading(self) -> str:
        """For the head of a table's column."""
        return math(self.latex)

    @property
    def words(self) -> str:
        """For a sentence."""
        if self.exponent:
            return f"units of ${self.latex}$"
        return _WORDS.get(self.base.read_as, math(self.latex))

    @property
    def suffix(self) -> str:
        """As it follows a number."""
        if self.exponent:
            return r"\,{\cdot}\," + self.latex
        return self.latex if self.base.read_as in ANGLE_MARKS or not self.latex else r"\," + self.latex


def scaled(base: Unit, exponent: int) -> WorkingUnit:
    """A thousandth of a metre is called a millimetre."""
    if exponent and base.read_as:
        size = base.multiple * Fraction(10) ** exponent
        for each in UNITS.values():
            if (each.multiple, each.dimension, each.of_pi) == (size, base.dimension, base.of_pi):
                return WorkingUnit(each)
        found = re.fullmatch(f"([{''.join(_PREFIXES)}]?)({PREFIXED})", base.name)
        for prefix, power in _PREFIXES.items():
            if found and power == _PREFIXES[found[1]] + exponent and power <= max(3, _PREFIXES[found[1]]):
                return WorkingUnit(replace(base, name=prefix + found[2], multiple=size))
    return WorkingUnit(base, exponent)


def exponent_for_error(error: float) -> int:
    """A multiple of three, and 0 unless the error is below 0.02 or above 2000."""
    if not 0 < error < maths.inf or -2 <= magnitude(error / 2) < 3:
        return 0
    return 3 * ((magnitude(error) + 1) // 3)


def _exponent_for_coefficient(size: float) -> int:
    """The power of ten that brings a column's coefficients between 0.05 and 50."""
    place = magnitude(2 * size)
    return 0 if -1 <= place <= 1 else -3 * round(place / 3) if place % 3 == 0 else -place


class WorkingUnits:
    """Of each observation, unknown and equation. The error of unit weight is counted in 10 to the `exponent`."""

    def __init__(
        self, findings: Findings, taylor: Taylor, at_result: Slopes, variances: Floats, common: Floats
    ) -> None:
        """`variances` are the equations' cofactors, and `common` the parts that the columns of unknowns lose."""
        self.by_name: dict[str, WorkingUnit] = {}
        weights, exponents = [], []
        for entries in findings.adjustment.observations:
            if len(entries.rows):
                typical = float(np.median(findings.typical_errors(entries)))
                exponents.append(exponent_for_error(typical))
                self.by_name[entries.subjects[0].name] = scaled(entries.subjects[0].error_unit, exponents[-1])
                weights.append((findings.scale / typical * 10.0 ** exponents[-1]) ** 2)
        self.exponent = _unit_weight_exponent(weights, exponents)
        self.observations = self.factors(taylor.observations)
        self.of_equations: dict[Equation, WorkingUnit] = {}
        by_observations = at_result.by_observations
        measured = np.abs(by_observations).sum(1) > 0
        self._name_equations(taylor, by_observations, taylor.observations, 10.0**self.exponent * np.sqrt(variances))
        variances, by_unknowns = variances[measured], (at_result.by_unknowns - at_result.by_unknowns @ common)[measured]
        row_units = np.array([self.of_equations[each.equation].factor for each in compress(taylor.equations, measured)])
        sizes = {}
        for unknown in findings.model.unknowns:
            own = [place for place, each in enumerate(taylor.unknowns) if each.subject is unknown]
            slopes = np.abs(by_unknowns[:, own] * unknown.error_unit.factor).max(1, initial=0)
            if slopes.any():
                sizes[unknown] = maths.sqrt(
                    (slopes**2 / variances).sum() / (row_units**2 / variances)[slopes > 0].sum()
                )
        self._name_unknowns(findings, sizes, bool(common.any()))
        self.unknowns = self.factors(taylor.unknowns)
        self._name_equations(taylor, at_result.by_unknowns, taylor.unknowns, np.zeros(len(measured)))
        self.equations = np.array([self.of_equations[each.equation].factor for each in taylor.equations])

    def factors(self, cells: list[Entry]) -> Floats:
        return np.array([self.by_name[each.subject.name].factor for each in cells], float)

    def _name_unknowns(self, findings: Findings, sizes: dict[Quantity, float], is_reduced: bool) -> None:
        """`sizes` are those of their coefficients. Uneven columns cost figures, and then all are brought near 1."""
        exponents = {unknown: _exponent_for_coefficient(size) for unknown, size in sizes.items()}
        scaled_sizes = [size * 10.0 ** exponents[unknown] for unknown, size in sizes.items()]
        if is_reduced or max(scaled_sizes, default=0) > _UNEVEN * min(scaled_sizes, default=0):
            exponents = {unknown: -magnitude(2 * size) for unknown, size in sizes.items()}
        estimates = findings.all_estimates(findings.adjustment.unknowns).values()
        for unknown in findings.model.unknowns:
            error = max((each.resolution for each in estimates if each.subject is unknown), default=1)
            self.by_name[unknown.name] = scaled(unknown.error_unit, exponents.get(unknown, exponent_for_error(error)))

    def _name_equations(self, taylor: Taylor, slopes: Floats, cells: list[Entry], errors: Floats) -> None:
        """An equation takes the unit of a quantity that stands in it with the coefficient 1, or a side condition's.

        Failing that it goes by the root of its cofactor in `errors`, and a constraint by its coefficients.
        """
        for equation in dict.fromkeys(each.equation for each in taylor.equations):
            rows = [each.equation is equation for each in taylor.equations]
            own, error = np.abs(slopes[rows]).max(0, initial=0), float(np.median(errors[rows]))
            if equation in self.of_equations or (cells is taylor.observations and not own.any()):
                continue
            read = [(self.by_name[each.subject.name], size) for each, size in zip(cells, own, strict=True) if size]
            plain = [unit for unit, size in read if abs(size - 1) < 1e-12]
            angles = [unit for unit, _ in read if unit.base.is_angle and equation in taylor.logarithmic]
            largest = max((unit.factor * size for unit, size in read), default=1)
            fitting = [each for each in (*angles, *plain) if largest < 1e3 * each.factor]
            exponent = 3 * (magnitude(20 * error) // 3) if error else -_exponent_for_coefficient(largest)
            self.of_equations[equation] = fitting[0] if fitting else WorkingUnit(NO_UNIT, exponent)


def _unit_weight_exponent(weights: list[float], exponents: list[int]) -> int:
    """That of the first observations, so that weights stay as given; or the one that brings the weights near 1."""
    if not weights:
        return 0
    middle = float(np.mean(np.log10(weights)))
    plausible = [each for each in (exponents[0], 0) if abs(round(middle, 6) - 2 * each) < 3.5]
    return plausible[0] if plausible else round(round(middle, 6) / 2)
