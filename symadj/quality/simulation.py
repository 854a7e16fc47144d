"""Check the derived standard errors by Monte Carlo: measure again and again, and adjust each set in full."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from symadj.declare.model.checked import DISTRIBUTIONS, Model
from symadj.quality.variants import cell_count, with_values
from symadj.runtime.careful.solution import Solution
from symadj.runtime.careful.start import wrap_angle
from symadj.runtime.descent.frame import MOST_DENSE_VARIABLES
from symadj.runtime.errors import InputError, NoSolutionError
from symadj.runtime.evaluator import outcome_of
from symadj.runtime.linear.rows import Floats
from symadj.runtime.results.fit import Fit

USUAL_TRIALS, TRIALS_OF_LARGE = 10_000, 200
MOST_KEPT = 50_000_000  # numbers: trials times quantities
CHUNK = 1_000_000  # cells of the problems that are adjusted at a time


@dataclass(frozen=True)
class Simulation:
    """Of each unknown and function (of each observation, where there are none): a number, or an array for a column.

    `means`, `lows` and `highs` are in the unit, and `sigmas` in the error unit. Between `lows` and `highs` lies the
    central share `probability` of the trials. Those that `failed` had no solution or no value, and are left out.
    """

    trials: int
    failed: int
    seed: int
    probability: float
    means: Mapping[str, Any]
    sigmas: Mapping[str, Any]
    lows: Mapping[str, Any]
    highs: Mapping[str, Any]


def simulate(model: Model, solution: Solution, unit_error: float, trials: int | None, seed: int) -> Simulation:
    """The adjusted values serve as the truth. Errors follow Gauss's law, or the distribution of their limit."""
    layout = solution.layout
    if trials is None:
        is_small = layout.size <= MOST_DENSE_VARIABLES and cell_count(layout.binding) <= 2000
        trials = USUAL_TRIALS if is_small else TRIALS_OF_LARGE
    if not (isinstance(trials, Integral) and isinstance(seed, Integral) and trials >= 2 and seed >= 0):
        raise InputError("a Monte Carlo run needs a whole number of 2 or more trials, and a seed of 0 or more.")
    names = [each.name for each in layout.plan.quantities if each.role in ("unknown", "function")]
    truth = {name: solution.values(name) for name in names or layout.present}
    if trials * (size := sum(each.size for each in truth.values())) > MOST_KEPT:
        raise InputError(f"{trials:,} trials do not fit into memory. Ask for at most {MOST_KEPT // size:,}.")
    parts: dict[str, list[Floats]] = {name: [] for name in truth}
    for fit in _fits(model, solution, unit_error, trials, seed):
        for name, own in parts.items():
            own.append(np.reshape(fit.values[name], (len(fit.pvv), -1)) * layout.specs[name].factor - truth[name])
    errors = {name: np.concatenate(parts.pop(name)) for name in truth}
    sound = np.all([(np.isfinite(errors[name]) | np.isnan(truth[name])).all(1) for name in truth], axis=0)
    if sound.sum() < 2:
        raise NoSolutionError("the Monte Carlo trials have no solution. The errors are too large for this problem.")
    probability = model.probability or 0.95
    means, sigmas, lows, highs = (dict[str, Any]() for _ in range(4))
    for name in truth:
        spec, own = layout.specs[name], errors[name][sound]
        if model.estimated(name).unit.is_angle and not (np.median(np.abs(wrap_angle(own)), 0) > 0.5).any():
            own = wrap_angle(own)  # a bearing may cross the cut of atan2
        low, high = np.quantile(own, [(1 - probability) / 2, (1 + probability) / 2], axis=0)
        for found, shift in ((means, own.mean(0)), (lows, low), (highs, high)):
            found[name] = shown((truth[name][0] + shift) / spec.factor, spec.table)
        sigmas[name] = shown(own.std(0, ddof=1) / spec.error_factor, spec.table)
    return Simulation(int(trials), int(trials - sound.sum()), int(seed), probability, means, sigmas, lows, highs)


def shown(values: Floats, table: str | None) -> Any:
    """A number for a single quantity, and the array for a column."""
    return values if table else float(values[0])


def _fits(model: Model, solution: Solution, unit_error: float, trials: int, seed: int) -> Iterator[Fit]:
    layout, random = solution.layout.without_loss(), np.random.default_rng(seed)
    truth = {name: solution.values(name) for name in solution.estimate}
    length = max(1, CHUNK // cell_count(layout.binding) // (1 if layout.size <= MOST_DENSE_VARIABLES else 20))
    for first in range(0, trials, length):
        count = min(length, trials - first)
        errors: dict[str, Floats] = {}
        for group, factor in layout.factors.items():
            independent = random.standard_normal((len(factor), count, factor.shape[3]))
            errors |= layout.columns(group, np.einsum("ijr,jpr->ipr", factor[:, :, 0], independent))
        for each in model.observations:
            if each.limit is not None:
                errors[each.name] = _within_limits(errors[each.name], layout.errors[each.name], each.distribution)
        measured = {name: truth[name] + unit_error * own for name, own in errors.items()}
        yield Fit(outcome_of(with_values(layout.binding, truth | measured, count)))


def _within_limits(errors: Floats, sigmas: Floats, distribution: str) -> Floats:
    """With the same standard errors and ranks, so that correlations stay nearly as they were."""
    from scipy import special

    shares = special.erf(errors / sigmas / np.sqrt(2))  # uniform between -1 and 1
    if distribution == "triangular":
        shares = np.sign(shares) * (1 - np.sqrt(1 - np.abs(shares)))
    elif distribution == "arcsine":
        shares = np.sin(np.pi / 2 * shares)
    return np.sqrt(DISTRIBUTIONS[distribution]) * sigmas * shares
