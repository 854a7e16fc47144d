"""Choose the step that a worksheet shows in full, and the fewest digits with which it gives the engine's result."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from symadj.report.rounding import magnitude, rounded
from symadj.runtime.linear.rows import Floats
from symadj.worksheet.hand.calculation import Calculation, Coefficients
from symadj.worksheet.hand.schemes import MOST_WITH_PRODUCTS
from symadj.worksheet.hand.step_problem import NoSchemeError, SortedEquations

MOST_STEPS = 12
FEWEST_DIGITS, MOST_DIGITS, AMPLE_DIGITS = 4, 12, 15
_MOST_FIGURES = 10  # that a calculator shows
# With [pll] beyond this multiple of [pvv], too many figures would cancel: nearer approximate values are taken.
_LARGEST_START, _LARGEST_SMALL_START = 3e4, 1e6

Origin = Literal["file", "result"]


@dataclass(frozen=True)
class HandSolution:
    """The step that is `shown` in full, between the `earlier` and the `later` ones. The last gives the result.

    The first starts from the file's values, and each other from the rounded results of the one before. But the shown
    one may have its `origin` in the engine's result, rounded.
    """

    shown: Calculation
    origin: Origin
    earlier: Sequence[Calculation] = ()
    later: Sequence[Calculation] = ()

    @property
    def steps(self) -> list[Calculation]:
        return [*self.earlier, self.shown, *self.later]

    @property
    def weighing(self) -> Calculation:
        """The step whose scheme gives the weights: the shown one, unless its coefficients are still too far off."""
        return self.shown if self.shown.weight_discrepancy() <= 1 else self.steps[-1]


def solve(system: SortedEquations, method: str) -> HandSolution:
    """Raises `NoSchemeError` if a calculator's digits are too few."""
    found: list[HandSolution] = []
    for trial, origin, earlier in _candidates(system):
        found += filter(None, [_by_hand(trial, method, origin, earlier)])
        if found and not any(_flaws(found[-1], method)):
            break
    if not found:
        raise NoSchemeError(
            f"its normal equations are so ill-conditioned that even {MOST_DIGITS} figures would not give the result"
        )
    return min(found, key=lambda each: _flaws(each, method))


def _flaws(solved: HandSolution, method: str) -> tuple[bool, bool, int]:
    """What nearer values to start from may cure, the worst first."""
    shown, system = solved.shown, solved.shown.system
    can_approximate = method == "successive" and bool(system.size) and not system.constraint_count
    tables = (shown.brackets, shown.scheme.rows, shown.scheme.multipliers)
    longest = max((len(e.as_tuple().digits) for table in tables if table is not None for e in table.flat), default=0)
    is_idle = not system.taylor.layout.plan.linear and not _moves(shown)
    return can_approximate and shown.approximations is None, is_idle, max(0, longest - _MOST_FIGURES)


def _candidates(system: SortedEquations) -> Iterator[tuple[Calculation, Origin, list[Calculation]]]:
    """The best is a step that both moves the unknowns and arrives. The next best only moves them."""
    taylor = system.taylor
    is_linear, result = taylor.layout.plan.linear, (taylor.adjusted, taylor.corrections)
    start = np.where(taylor.has_value(), taylor.approximate(), _rounded_unknowns(system, taylor.approximate(), 0))
    steps = _iteration(system, start, np.zeros(len(taylor.observations)), 1 if is_linear else MOST_STEPS)

    def from_rounded(values: tuple[Floats, Floats], *extras: int) -> Iterator[Calculation]:
        return filter(None, (_tried(system, *_rounded(system, *values, each)) for each in extras))

    if steps and (is_linear or _moves(steps[-1])):
        yield steps[-1], "file", steps[:-1]
    if not is_linear:
        # A small scheme can afford the figures that a far start costs.
        for most in (_LARGEST_START, _LARGEST_SMALL_START)[: 1 + (system.size <= MOST_WITH_PRODUCTS)]:
            for place, trial in enumerate(steps[:-1]):
                if _moves(trial) and _is_near(trial, most):
                    yield trial, "file", steps[:place]
        trials = filter(_moves, from_rounded(result, -1, -2))
        for trial in sorted(filter(_is_near, trials), key=lambda each: (not _shows(each), not _arrives(each))):
            yield trial, "result", steps if steps[1:] else []
        if steps:
            yield steps[-1], "file", steps[:-1]
    for trial in filter(_arrives, from_rounded(result, *range(-is_linear, 3))):
        yield trial, "result", []


def _by_hand(trial: Calculation, method: str, origin: Origin, earlier: list[Calculation]) -> HandSolution | None:
    """The trial with few digits, and the steps that must follow it."""
    if _arrives(trial):
        shown = _with_fewest_digits(trial, method, Calculation.discrepancy)
        return HandSolution(shown, origin, earlier) if shown else None
    is_weighing = trial.weight_discrepancy() <= 0.5

    def miss(rough: Calculation) -> float:
        return max(rough.departure_from(trial), rough.weight_discrepancy() if is_weighing else 0)

    shown = _with_fewest_digits(trial, method, miss)
    later = _iteration(trial.system, *_rounded(trial.system, *shown.adjusted, 1), MOST_STEPS - 1) if shown else []
    if not shown or not later:
        return None
    last = _with_fewest_digits(later[-1], "gauss" if method == "successive" else method, Calculation.discrepancy)
    return HandSolution(shown, origin, earlier * (origin == "file"), [*later[:-1], last]) if last else None


def _iteration(system: SortedEquations, start: Floats, corrections: Floats, most: int) -> list[Calculation]:
    """The steps up to the first that arrives, or none."""
    steps: list[Calculation] = []
    while len(steps) < most and (trial := _tried(system, start, corrections)):
        steps.append(trial)
        if _arrives(trial):
            return steps
        start, corrections = _rounded(system, *trial.adjusted, extra=(len(steps) + 2) // 4)
    return []


def _tried(system: SortedEquations, start: Floats, corrections: Floats) -> Calculation | None:
    try:
        return Calculation(
            Coefficients(system, system.step(start, corrections), MOST_DIGITS - 1), AMPLE_DIGITS, finer=2
        )
    except ArithmeticError:
        return None


def _is_near(trial: Calculation, most: float = _LARGEST_START) -> bool:
    return trial.system.form == "conditions" or trial.brackets[-2, -2] <= most * trial.pvv_scale


def _arrives(trial: Calculation) -> bool:
    return _is_near(trial) and trial.discrepancy() <= 0.5


def _moves(trial: Calculation) -> bool:
    """Whether an unknown changes by more than it would err by alone; with none, whether a correction changes."""
    system = trial.system
    if len(trial.solved):
        return bool((np.abs(trial.solved.astype(float)) >= system.lone_errors).any())
    changes = (trial.adjusted[1] - trial.coefficients.step.corrections) / system.units.observations
    return not trial.coefficients.step.corrections.any() or bool((np.abs(changes) >= 0.3 * system.errors).any())


def _shows(trial: Calculation) -> bool:
    """Whether an unknown changes in the figures that its result is given with."""
    return bool((np.abs(trial.increments.astype(float)) >= trial.system.unknown_errors / 2).any())


def _rounded(system: SortedEquations, unknowns: Floats, corrections: Floats, extra: int) -> tuple[Floats, Floats]:
    """Round values to start from. Corrections matter only where the derivatives depend on them."""
    units = system.units.observations
    decimals = [2 + max(extra, 0) - magnitude(each) for each in system.errors]
    kept = np.array([float(rounded(v, d)) for v, d in zip(corrections / units, decimals, strict=True)]) * units
    return _rounded_unknowns(system, unknowns, extra), np.where(system.taylor.is_curved(), kept, 0)


def _rounded_unknowns(system: SortedEquations, values: Floats, extra: int) -> Floats:
    """An unknown that holds the others' common parts makes up for their rounding."""
    units = system.units.unknowns

    def round_all(exact: Floats) -> Floats:
        result = []
        for cell, value, error in zip(system.taylor.unknowns, exact, system.lone_errors * units, strict=True):
            unit = cell.subject.unit
            size = unit.factor / (3600 if unit.is_sexagesimal else 1)
            result.append(float(rounded(value / size, extra - magnitude(error / size))) * size)
        return np.array(result, float)

    return round_all(values - system.common.astype(float) @ ((round_all(values) - values) / units) * units)


def _with_fewest_digits(trial: Calculation, method: str, miss: Callable[[Calculation], float]) -> Calculation | None:
    """First the coefficient table's digits are settled, then the scheme's, and last those of the corrections."""
    for table_digits in range(FEWEST_DIGITS, MOST_DIGITS - 1):
        try:
            coefficients = Coefficients(trial.system, trial.coefficients.step, table_digits)
            if miss(Calculation(coefficients, AMPLE_DIGITS, finer=2)) > 0.6:
                continue
        except ArithmeticError:
            continue
        for digits, finer in itertools.product(range(FEWEST_DIGITS + 1, MOST_DIGITS + 1), (0, 1)):
            try:
                calculation = Calculation(coefficients, digits, "gauss" if method == "successive" else method, finer)
            except ArithmeticError:
                continue
            if miss(calculation) <= 0.7:
                return _approximated(calculation, miss) if method == "successive" else calculation
    return None


def _approximated(eliminated: Calculation, miss: Callable[[Calculation], float]) -> Calculation:
    """By successive approximation if that arrives, and otherwise as it was."""
    for digits in range(eliminated.digits, min(eliminated.digits + 3, MOST_DIGITS + 1)):
        calculation = Calculation(eliminated.coefficients, digits, "successive", eliminated.finer)
        if calculation.approximations is not None and miss(calculation) <= 1:
            return calculation
    return eliminated
