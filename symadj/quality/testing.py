"""The global test, the search for the worst observation, and the smallest blunders that the search would find.

Where the errors are stated, the statistics follow χ² (Baarda). Where only relative weights are given there is no
sigma0 to test against, and each trial is compared with the rest of [pvv] by F (Pope's τ test).
"""

import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from symadj.declare.model.checked import Model
from symadj.quality.influence import Cell, fits_exactly, label_of, response
from symadj.quality.trials import UNCHECKED, Trials, trials_of
from symadj.runtime.careful.solution import Solution
from symadj.runtime.linear.rows import Floats

SIGNIFICANCE = 0.05  # of the global test, and of the search over all observations together
POWER = 0.8
INSEPARABLE = 0.999  # the correlation of two statistics beyond which the data cannot say which observation is at fault
MOST_RIVALS = 100

NO_REDUNDANCY = "not applicable: there is no redundancy"
RELATIVE_WEIGHTS = "only relative weights are given, so sigma0 = 1 is a default. State sigma or sigma0 to test"


@dataclass(frozen=True)
class GlobalTest:
    """`statistic` = [pvv]/sigma0² has `passed` if it is at most `critical`, the χ² quantile for the redundancy.

    `passed` is None where the test does not apply. A `note` says why it does not, or why it means nothing.
    `is_low` marks a statistic in the lowest 5 %: the a priori errors are then too large.
    """

    statistic: float
    critical: float
    passed: bool | None
    is_low: bool = False
    note: str = ""


@dataclass(frozen=True)
class Suspect:
    """The trial that is least likely to be chance. `label` is its worst observation, and `labels` are all of them.

    `statistic` and `critical` are roots of χ² with `degrees` of freedom, so for one uncorrelated observation the former
    is its normalized residual without the sign; with relative weights m0 stands for sigma0. `sizes` estimate the
    blunders (measured less true) in error units. `rivals` are observations whose blunder would look the same.
    """

    label: str
    labels: tuple[str, ...]
    cells: tuple[Cell, ...]
    sizes: tuple[float, ...]
    statistic: float
    critical: float
    degrees: int
    rivals: tuple[str, ...] = ()

    @property
    def fails(self) -> bool:
        return self.statistic > self.critical


@dataclass(frozen=True)
class Tests:
    """`count` trials are each made at the level `each_significance`, so that all together have `significance`.

    `is_a_priori` tells whether they use sigma0, or else m0. `critical` is the bound for one observation's statistic,
    and `shift` is δ₀: a blunder of δ₀ sigma/√r is found with the probability `power`. `worst` is None where the search
    does not apply, and `note` then says why.
    """

    overall: GlobalTest
    is_a_priori: bool
    count: int
    each_significance: float
    critical: float
    shift: float
    worst: Suspect | None
    note: str = ""
    significance: float = SIGNIFICANCE
    power: float = POWER

    @property
    def suspect(self) -> Suspect | None:
        return self.worst if self.worst and self.worst.fails else None


def has_stated_errors(model: Model) -> bool:
    """Whether sigma0 means anything. With bare weights and its default value it does not."""
    stated = any(each.sigma is not None or each.covariance is not None for each in model.observations)
    return stated or model.a_priori or model.sigma0 != 1


def normalized_residuals(solution: Solution, name: str) -> Floats:
    """Each residual over its a priori standard error; NaN where nothing checks the observation."""
    layout, cofactors = solution.layout, solution.observation_cofactors(name).residual[0]
    checked = (cofactors > UNCHECKED * layout.errors[name][0] ** 2) & (solution.redundancy[0] > 0)
    return solution.estimate[name][0] / (layout.plan.sigma0 * np.sqrt(np.where(checked, cofactors, np.nan)))


def tests_of(solution: Solution, is_a_priori: bool, is_fitted: bool = False) -> tuple[Tests, dict[str, Floats]]:
    """The tests, and each observation's smallest detectable blunder in radians or metres (NaN if there is none).

    `is_fitted` tells that the errors were scaled to these residuals.
    """
    layout = solution.layout
    overall = _global_test(solution, is_a_priori, is_fitted)
    detectable = {name: np.full(present.shape[1], np.nan) for name, present in layout.present.items()}
    redundancy, pvv = int(solution.redundancy[0]), solution.misfit

    def without_search(note: str) -> tuple[Tests, dict[str, Floats]]:
        return Tests(overall, is_a_priori, 0, math.nan, math.nan, math.nan, None, note), detectable

    if redundancy <= 0:
        return without_search(NO_REDUNDANCY)
    if not is_a_priori and fits_exactly(solution):
        return without_search("not applicable: the residuals are only rounding, and no errors are stated")
    trials = trials_of(solution)
    # With one degree of freedom left to estimate m0, any two equal readings would convict the third.
    counts = [np.bincount(each.degrees)[: None if is_a_priori else redundancy - 1] for each in trials]
    count = int(sum(each[1:].sum() for each in counts))
    if not count:
        return without_search("not applicable: without stated errors it needs more redundancy")
    law = _Law(-math.expm1(math.log1p(-SIGNIFICANCE) / count), None if is_a_priori else redundancy)
    unit_error = layout.plan.sigma0 if is_a_priori else math.sqrt(pvv / redundancy)
    candidates, shift = [], functools.cache(law.shift)
    for each, own in zip(trials, counts, strict=True):
        for degrees in (np.flatnonzero(own[1:]) + 1).tolist():
            chosen = np.flatnonzero(each.degrees == degrees)
            for name, rows, diagonal in zip(each.names, each.rows, each.diagonal, strict=True):
                detectable[name][rows[chosen]] = shift(degrees) * unit_error / np.sqrt(diagonal[chosen])
            trial = int(chosen[each.statistics[chosen].argmax()])
            square = float(each.statistics[trial]) / unit_error**2
            candidates.append(((-law.chance(square, degrees), square - degrees), each, trial))
    _, each, trial = max(candidates, key=lambda candidate: candidate[0])
    worst = _suspect(solution, trials, each, trial, law, unit_error)
    return Tests(overall, is_a_priori, count, law.level, law.critical(1), law.shift(1), worst), detectable


def _global_test(solution: Solution, is_a_priori: bool, is_fitted: bool) -> GlobalTest:
    redundancy = int(solution.redundancy[0])
    if redundancy <= 0:
        return GlobalTest(math.nan, math.nan, None, note=NO_REDUNDANCY)
    from scipy import special

    statistic = solution.misfit / solution.layout.plan.sigma0**2
    lowest, critical = special.chdtri(redundancy, [1 - SIGNIFICANCE, SIGNIFICANCE]).tolist()
    if is_fitted:
        return GlobalTest(statistic, critical, None, note="not applicable: the errors were fitted to these residuals")
    note = "" if is_a_priori else RELATIVE_WEIGHTS
    return GlobalTest(statistic, critical, statistic <= critical, statistic < lowest, note)


@dataclass(frozen=True)
class _Law:
    """That of T/sigma0², which is χ²; or with a `redundancy` that of T/m0², which is r times a beta variate."""

    level: float
    redundancy: int | None

    def chance(self, square: float, degrees: int) -> float:
        from scipy import special

        if self.redundancy is None:
            return float(special.chdtrc(degrees, square))
        rest = max(1 - square / self.redundancy, 0)
        return float(special.betainc((self.redundancy - degrees) / 2, degrees / 2, rest))

    def critical(self, degrees: int) -> float:
        from scipy import special

        if self.redundancy is None:
            return math.sqrt(special.chdtri(degrees, self.level))
        return math.sqrt(self.redundancy * (1 - self._critical_rest(self.redundancy, degrees)))

    def shift(self, degrees: int) -> float:
        """The root of the noncentrality at which the test has its power."""
        from scipy import special

        if self.redundancy is None or self.redundancy > 100_000:
            return math.sqrt(special.chndtrinc(self.critical(degrees) ** 2, degrees, 1 - POWER))
        rest, others = self._critical_rest(self.redundancy, degrees), self.redundancy - degrees
        bound = (1 - rest) / rest * others / degrees
        if bound > 500:  # the numerator's own scatter no longer counts, and SciPy's search would leave its range
            return math.sqrt(bound * degrees * special.chdtri(others, 1 - POWER) / others)
        return math.sqrt(special.ncfdtrinc(degrees, others, 1 - POWER, bound))

    def _critical_rest(self, redundancy: int, degrees: int) -> float:
        from scipy import special

        return float(special.betaincinv((redundancy - degrees) / 2, degrees / 2, self.level))


def _suspect(solution: Solution, trials: list[Trials], own: Trials, trial: int, law: _Law, unit: float) -> Suspect:
    layout, cells, degrees = solution.layout, own.cells(trial), int(own.degrees[trial])
    worst = max(cells, key=lambda k: own.loads[k, trial] ** 2 / own.diagonal[k, trial])
    statistic, critical = math.sqrt(own.statistics[trial]) / unit, law.critical(degrees)
    sizes = {cell: float(own.sizes[k, trial]) for k, cell in cells.items()}
    rivals = _rivals(solution, trials, sizes, float(own.statistics[trial])) if statistic > critical else ()
    return Suspect(
        label=label_of(layout, cells[worst]),
        labels=tuple(label_of(layout, cell) for cell in sizes),
        cells=tuple(sizes),
        sizes=tuple(size / layout.specs[cell.name].error_factor for cell, size in sizes.items()),
        statistic=statistic,
        critical=critical,
        degrees=degrees,
        rivals=tuple(label_of(layout, cell) for cell in rivals if cell not in sizes),
    )


def _rivals(solution: Solution, trials: list[Trials], sizes: Mapping[Cell, float], statistic: float) -> Iterator[Cell]:
    """The observations whose estimated blunder would leave the same residuals as this one."""
    blunder = {name: np.zeros(present.shape[1]) for name, present in solution.layout.present.items()}
    for cell, size in sizes.items():
        blunder[cell.name][cell.row] = size
    effect = response(solution, blunder)
    for each in trials:
        effects = np.stack([effect[name][rows] for name, rows in zip(each.names, each.rows, strict=True)])
        is_alike = (effects * each.sizes).sum(0) > INSEPARABLE * np.sqrt(each.statistics * statistic)
        for trial in np.flatnonzero(is_alike & (each.statistics > 0.5 * statistic))[:MOST_RIVALS].tolist():
            yield from each.cells(trial).values()
