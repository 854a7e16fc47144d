"""Choose the step that a worksheet shows in full, and the fewest digits with which it gives the engine's result."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from symadj.report.rounding import magnitude, rounded
from symadj.runtime.linear.rows import Floats
from symadj.worksheet.hand.calculation import Calculation, Coefficients
from symadj.worksheet.hand.step_problem import NoSchemeError, ShownStep, SortedEquations

MOST_STEPS = 10
FEWEST_DIGITS, MOST_DIGITS, AMPLE_DIGITS = 4, 12, 15
# With [pll] beyond this multiple of [pvv], too many figures would cancel: nearer approximate values are taken.
_LARGEST_START = 3e4


@dataclass(frozen=True)
class HandSolution:
    """`earlier` are the steps before the one in full. It starts from the file's values, from the rounded results of
    the step before, or from the engine's result rounded."""

    calculation: Calculation
    earlier: list[Calculation]
    origin: Literal["file", "steps", "result"]


def solve(system: SortedEquations, method: str) -> HandSolution:
    """Raises `NoSchemeError` if a calculator's digits are too few."""
    eliminated = None
    for step, earlier, origin in _candidates(system):
        found = _with_fewest_digits(system, step, method)
        if found is None:
            continue
        # Successive approximation that does not arrive may yet do so from nearer values.
        if method != "successive" or found.approximations is not None or system.constraint_count or not system.size:
            return HandSolution(found, earlier, origin)
        eliminated = eliminated or HandSolution(found, earlier, origin)
    if eliminated:
        return eliminated
    raise NoSchemeError(
        f"its normal equations are so ill-conditioned that even {MOST_DIGITS} figures would not give the result"
    )


def _candidates(
    system: SortedEquations,
) -> Iterator[tuple[ShownStep, list[Calculation], Literal["file", "steps", "result"]]]:
    taylor = system.taylor
    is_linear = taylor.layout.plan.linear
    start = np.where(taylor.has_value(), taylor.approximate(), _rounded_unknowns(system, taylor.approximate(), 0))
    corrections = np.zeros(len(taylor.observations))
    earlier: list[Calculation] = []
    while len(earlier) < (1 if is_linear else MOST_STEPS):
        trial = _tried(system, start, corrections)
        if trial is None:
            break
        if _suffices(trial):
            yield trial.coefficients.step, earlier, "steps" if earlier else "file"
            break
        earlier.append(trial)
        start, corrections = _rounded(system, *trial.adjusted, extra=int(len(earlier) > 5))
    for extra in range(-1 if is_linear else 0, 4):
        trial = _tried(system, *_rounded(system, taylor.adjusted, taylor.corrections, extra))
        if trial is not None and _suffices(trial):
            yield trial.coefficients.step, [], "result"
            if extra >= 0:
                return


def _tried(system: SortedEquations, start: Floats, corrections: Floats) -> Calculation | None:
    try:
        return Calculation(
            Coefficients(system, system.step(start, corrections), MOST_DIGITS - 1), AMPLE_DIGITS, finer=2
        )
    except ArithmeticError:
        return None


def _suffices(trial: Calculation) -> bool:
    is_near = trial.system.form == "conditions" or trial.brackets[-2, -2] <= _LARGEST_START * trial.pvv_scale
    return is_near and trial.discrepancy() <= 0.5


def _rounded(system: SortedEquations, unknowns: Floats, corrections: Floats, extra: int) -> tuple[Floats, Floats]:
    """Round values to start from. Corrections matter only where the derivatives depend on them."""
    units, specs = system.units.observations, system.taylor.layout.specs
    curved = [specs[each.subject.name].curved for each in system.taylor.observations]
    decimals = [2 + extra - magnitude(each) for each in system.errors]
    kept = np.array([float(rounded(v, d)) for v, d in zip(corrections / units, decimals, strict=True)]) * units
    return _rounded_unknowns(system, unknowns, extra), np.where(curved, kept, 0)


def _rounded_unknowns(system: SortedEquations, values: Floats, extra: int) -> Floats:
    result = []
    for cell, value, error in zip(
        system.taylor.unknowns, values, system.lone_errors * system.units.unknowns, strict=True
    ):
        unit = cell.subject.unit
        size = unit.factor / (3600 if unit.is_sexagesimal else 1)
        result.append(float(rounded(value / size, extra - magnitude(error / size))) * size)
    return np.array(result, float)


def _with_fewest_digits(system: SortedEquations, step: ShownStep, method: str) -> Calculation | None:
    """First the coefficient table's digits are settled, then the scheme's, and last those of the corrections."""
    for table_digits in range(FEWEST_DIGITS, MOST_DIGITS - 1):
        try:
            coefficients = Coefficients(system, step, table_digits)
            if Calculation(coefficients, AMPLE_DIGITS, finer=2).discrepancy() > 0.6:
                continue
        except ArithmeticError:
            continue
        for digits, finer in itertools.product(range(FEWEST_DIGITS + 1, MOST_DIGITS + 1), (0, 1)):
            try:
                calculation = Calculation(coefficients, digits, "gauss" if method == "successive" else method, finer)
            except ArithmeticError:
                continue
            if calculation.discrepancy() <= 0.7:
                return _approximated(calculation) if method == "successive" else calculation
    return None


def _approximated(eliminated: Calculation) -> Calculation:
    """By successive approximation if that arrives, and otherwise as it was."""
    for digits in range(eliminated.digits, min(eliminated.digits + 3, MOST_DIGITS + 1)):
        calculation = Calculation(eliminated.coefficients, digits, "successive", eliminated.finer)
        if calculation.approximations is not None and calculation.discrepancy() <= 1:
            return calculation
    return eliminated
