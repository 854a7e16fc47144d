"""Gauss-Newton iteration for one problem, held in a trust region.

Steps are judged by [pvv] plus a penalty on the constraints' misclosures. Once a step is too small for that sum to
judge, it is taken in full for as long as the steps keep shrinking. Weights that depend on the corrections are
renewed after each step, and no step passes a bound.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from symadj.runtime.careful.damping import Damping
from symadj.runtime.careful.diagnosis import not_converging, undefined, undetermined
from symadj.runtime.careful.factorizer import Factorizer
from symadj.runtime.careful.layout import Estimate
from symadj.runtime.careful.linearization import SUSPECT_DEPENDENCE, Linearization
from symadj.runtime.estimators.bounds import up_to_bounds, within_bounds
from symadj.runtime.estimators.reweighting import Reweighting
from symadj.runtime.linear.datum import Settled
from symadj.runtime.linear.dense import DenseSolver
from symadj.runtime.linear.rows import DEPENDENCE_TOLERANCE, EPSILON, Floats, Mask, stacked_product, unbatched
from symadj.runtime.minimum.foot_points import at_foot_points
from symadj.runtime.minimum.kinks import along_kink
from symadj.runtime.minimum.poles import short_of_poles
from symadj.runtime.progress import report_progress

MOST_ITERATIONS = 2000
MOST_SPARSE_ITERATIONS = 100
FEW_VARIABLES = 50  # each of so few shows in [pvv], and their problem is cheap to start again
# In standard errors: the last dense step's length, and what a sparse one may leave, per root of the variables' number.
DENSE_TOLERANCE = 1e-10
SPARSE_TOLERANCE = 5e-6
DENSE_AGREEMENT, SPARSE_AGREEMENT = 1e-8, 1e-6  # the relative change that renewed weights may still have to make
# A sparse step of more than so many standard errors must bring this share of its predicted gain. Where it brings less,
# a few of the many unknowns have gone far astray behind the gain of all the others.
LONG_STEP, TRUSTED_SHARE = 10, 0.5


class DegenerateGroup(Exception):
    """These observations cannot be eliminated row by row, and must be carried."""

    def __init__(self, observations: tuple[str, ...]) -> None:
        self.observations = observations


@dataclasses.dataclass(frozen=True)
class FullStep:
    """The full step from a point. `size` is its length in the weighted residuals, and `noise` their rounding."""

    point: Linearization
    settled: Settled
    change: Floats
    moved: Floats  # J times the change
    lengths: Floats  # of the scaled constraint rows; infinite for those left out
    size: float
    pvv: float
    noise: float
    redundancy: int
    is_on_kink: bool = False
    is_damped: bool = False

    @property
    def unit_error(self) -> float:
        return math.sqrt(self.pvv / max(self.redundancy, 1))

    @property
    def is_dense(self) -> bool:
        return isinstance(self.settled.solver, DenseSolver)

    @property
    def is_unjudgeable(self) -> bool:
        """Whether its gain is lost in the rounding of [pvv]."""
        return self.size**2 <= 1e-12 * self.pvv + 8 * self.noise * (math.sqrt(self.pvv) + 8 * self.noise)

    @functools.cached_property
    def estimate(self) -> Estimate:
        """Where the step leads."""
        return self.point.moved(self.change[None])

    def is_below(self, other: "FullStep") -> bool:
        """Whether it ends on a lower [pvv], by more than rounding and the last step can explain."""
        return math.sqrt(self.pvv) < (1 - 1e-8) * math.sqrt(other.pvv) - 100 * max(self.noise, other.noise)


class Stride(NamedTuple):
    """What is remembered of an undamped step. The step itself holds too much memory to keep beside the next."""

    size: float
    unit_error: float
    is_plain: bool


def constraint_lengths(point: Linearization, scales: Floats) -> Floats:
    padded = np.append(scales, 1)
    rows = map(unbatched, point.constraints)
    return np.concatenate([np.zeros(0), *(np.linalg.norm(each.values / padded[each.index], axis=0) for each in rows)])


class Descent:
    """`metric` measures steps by "columns" of the Jacobian, "relative" to the start, or in "plain" numbers."""

    def __init__(self, factorizer: Factorizer, approximate: Estimate, metric: str, most_iterations: int) -> None:
        self.layout = layout = factorizer.layout
        self.factorizer = factorizer
        self.origin = layout.vector(approximate)[0]
        self.iterations = 0
        self._most_iterations = most_iterations
        self._measure = metric
        self._metric = np.zeros(layout.size)
        self._radius = math.nan
        self._penalty = 0.0
        if layout.plan.sparse:
            self._damping, self._chord_rate = Damping(), 1.0
        self._reusable: Settled | None = None  # the last factorization, if it may serve the next step too
        self.ignored: Mask | None = None
        self._weights_agree = not layout.plan.reweighted
        if layout.plan.reweighted:
            self._reweighting = Reweighting(layout)

    def run(self, start: Estimate, lenient: bool) -> FullStep:
        """Iterate, and return the last step, which is still to be taken.

        Nonlinear conditions may be dependent only where they hold. So a `lenient` run leaves out for good each one that
        comes near to it; a strict run from its result then decides.
        """
        plan = self.layout.plan
        if plan.bounded:
            start = within_bounds(self.layout, start)
        point = _eliminable(Linearization(self.layout, start))
        if not point.is_defined[0]:
            raise undefined(point)
        point = _eliminable(at_foot_points(point, 1e-3 * float(point.cost[0])))
        if plan.robust and (not plan.linear or self.layout.vector(start).any()):
            point = self._taken(self._reweighting.begun(point))
        self.ignored = np.zeros(point.misclosures.shape[1], bool) if lenient else None
        previous, best, best_size, stalled, renewals = None, start, math.inf, 0, 0
        while True:
            self.iterations += 1
            report_progress(f"iteration {self.iterations}")
            step = self._step(point, previous)
            if step.is_damped and step.is_unjudgeable:
                self._damping.release()
                step = self._step(point, None)
            if not step.is_damped and self._weights_agree and self._is_last(step, previous):
                if step.settled.solver.proves_accurate():
                    return step
                step = self._step(point, None)
            stalled = stalled + 1 if step.is_unjudgeable and step.size > 0.99 * best_size else 0
            if not stalled:
                best, best_size = point.estimate, step.size
            if step.is_unjudgeable:
                following: Linearization | None = self._linearized(step.estimate, 1e-3 * step.size**2)
            elif step.is_dense or plan.linear:
                following = self._search(step)
            else:
                following, step = self._damped_search(step)
            most = renewals + (self._most_iterations if step.is_dense else MOST_SPARSE_ITERATIONS)
            if following is None or not following.is_defined[0] or stalled > 3 or self.iterations >= most:
                step = self._stuck(best)
                if self._weights_agree:
                    return step
                following = self._linearized(step.estimate, 1e-3 * step.size**2)
            if plan.reweighted and (point := self._renewed(following, step)) is not following:
                previous, best_size, renewals = None, math.inf, renewals + 1
                continue
            if not step.is_dense and (last := self._completed(step, following)):
                return last
            previous = None if step.is_damped else Stride(step.size, step.unit_error, step.settled.solver.is_plain)
            can_chord = not (step.is_dense or step.is_damped or point.constraints)
            point, self._reusable = following, step.settled if can_chord or plan.linear else None
            del step

    def _renewed(self, point: Linearization, step: FullStep) -> Linearization:
        is_near = self.layout.plan.linear or step.is_unjudgeable or step.size <= step.unit_error
        tolerance = DENSE_AGREEMENT if step.is_dense else SPARSE_AGREEMENT
        renewed = self._reweighting.renewed(point, step.redundancy, step.noise, step.settled.scales, is_near, tolerance)
        self._weights_agree = renewed is point
        return point if self._weights_agree else self._taken(renewed)

    def _taken(self, point: Linearization) -> Linearization:
        """With its weights from now on."""
        self.layout, self._reusable = point.layout, None
        return _eliminable(point)

    def _linearized(self, estimate: Estimate, drift: float) -> Linearization:
        """With curved observations within `drift` of their foot points, so that costs can be compared."""
        if self.layout.plan.bounded:
            estimate = within_bounds(self.layout, estimate)
        point = _eliminable(Linearization(self.layout, estimate))
        return _eliminable(at_foot_points(point, drift)) if point.is_defined[0] else point

    def _step(self, point: Linearization, previous: Stride | None) -> FullStep:
        if previous and self._reusable and self.layout.plan.linear:
            return self._solved(point, self._reusable)
        if self.layout.plan.sparse:
            if self._damping.factor:
                return self._damped(point)
            if previous and self._reusable and (chord := self._chord(point, self._reusable, previous)):
                return chord
            self._chord_rate = 1.0
        self._reusable = None
        lenient = self.ignored is not None and not self.layout.plan.linear
        tolerance = SUSPECT_DEPENDENCE if lenient else DEPENDENCE_TOLERANCE
        # Where one factor was sound, those on the way need only lead downhill. The last is tested again.
        on_trust = previous is not None and previous.is_plain
        settled = self.factorizer.factorize(point, self.ignored, tolerance, on_trust=on_trust)
        if lenient and self.ignored is not None:
            dependent = settled.solver.dependent
            self.ignored[dependent] |= constraint_lengths(point, settled.scales)[dependent] > 0
        return self._solved(point, settled)

    def _damped(self, point: Linearization) -> FullStep:
        """Levenberg and Marquardt's step. Strong damping also leaves the constraints partly open."""
        factor, self._reusable = self._damping.factor, None
        damping = math.sqrt(factor) * self._metric
        settled = self.factorizer.factorize(point, self.ignored, damping=damping, on_trust=not point.constraints)
        self._metric = np.maximum(self._metric, settled.scales)
        return dataclasses.replace(self._solved(point, settled, 1 / math.sqrt(1 + 1e3 * factor)), is_damped=True)

    def _chord(self, point: Linearization, old: Settled, previous: Stride) -> FullStep | None:
        """A step on the old factorization, while that gains fast. The last step always has a fresh one."""
        expected = max(self._chord_rate, 0.03)
        if self._ends_sparse(previous.size * expected, expected, previous.unit_error):
            return None
        chord = self._measured(point, old, -old.solver.times(point.gradient[None])[0])
        self._chord_rate = chord.size / previous.size
        return chord if self._chord_rate < 0.25 and not self._is_last(chord, previous) else None

    def _completed(self, step: FullStep, following: Linearization) -> FullStep | None:
        """A short step with a fresh factorization, and a chord step after it, if little is left after both."""
        solver = step.settled.solver
        is_fresh = not step.is_damped and step.settled is not self._reusable
        is_short = step.size <= 0.1 * step.unit_error
        if not (is_fresh and is_short and solver.is_plain) or len(step.settled.motions) or following.curved:
            return None
        chord = self._solved(following, step.settled)
        if self._ends_sparse(chord.size, chord.size / step.size, step.unit_error) and solver.proves_accurate():
            return self._measured(step.point, step.settled, step.change + chord.change)
        return None

    def _solved(self, point: Linearization, settled: Settled, closed: float = 1) -> FullStep:
        if settled.solver.is_plain and not self.layout.plan.linear:  # the iteration itself refines such a step
            return self._measured(point, settled, -settled.solver.times(point.gradient[None])[0])
        return self._measured(point, settled, settled.solver.solve(point.residuals[0], closed * point.misclosures[0]))

    def _measured(self, point: Linearization, settled: Settled, change: Floats) -> FullStep:
        shift = self._datum_shift(point, settled, change)
        change = change + shift
        lengths = constraint_lengths(point, settled.scales)
        lengths[settled.solver.dependent] = math.inf
        moved = stacked_product(point.rows, change[None])[0]
        closed = stacked_product(point.constraints, change[None])[0] / lengths
        size = float(moved @ moved + closed @ closed)
        if len(settled.motions):  # only its part on the datum: the rest merely undoes the solver's own choice
            size += float(np.square(self._datum_shift(point, settled, 0 * change) * settled.scales).sum())
        if point.curved:
            size += float(point.drift(point.moved(change[None]))[0])
        dropped = int(np.count_nonzero(~point.idle[0][settled.solver.dependent]))
        rank = self.layout.unknown_count - len(settled.solver.null_space)
        redundancy = int(self.layout.equation_count[0]) - dropped - rank
        pvv = float(np.square(point.residuals[0] + moved).sum())
        return FullStep(
            point,
            settled,
            change,
            moved,
            lengths,
            math.sqrt(size),
            pvv,
            float(point.noise(settled.scales)[0]),
            redundancy,
        )

    def _datum_shift(self, point: Linearization, settled: Settled, change: Floats) -> Floats:
        if not len(settled.motions):
            return np.zeros(len(change))
        return settled.shift(self.layout.vector(point.estimate)[0] - self.origin + change)

    def _is_last(self, step: FullStep, previous: Stride | None) -> bool:
        is_negligible = step.size <= max(DENSE_TOLERANCE * step.unit_error, step.noise)
        if is_negligible or previous is None or step.is_dense:
            return is_negligible
        return self._ends_sparse(step.size, step.size / previous.size, step.unit_error)

    def _ends_sparse(self, size: float, rate: float, unit_error: float) -> bool:
        """A sparse step is costly, so a short one is the last if the rate of shrinking leaves little after it."""
        # A huge step before it, as of an offset, makes the rate look better than it is.
        rest = size * (max(rate, 0.02) if rate < 0.1 else 100)
        return size <= 0.1 * unit_error and rest <= SPARSE_TOLERANCE * math.sqrt(self.layout.size) * unit_error

    def _stuck(self, estimate: Estimate) -> FullStep:
        """No step helps. That is convergence if the rest is rounding, in the sums or in terms that cancel."""
        if self.layout.plan.sparse:
            self._damping.release()
        step = self._step(Linearization(self.layout, estimate), None)
        values = np.linalg.norm(self.layout.vector(step.point.estimate) * step.settled.scales)
        unmoved = np.abs(step.change) <= 1e-10 * np.abs(self.layout.vector(step.point.estimate)[0])
        if step.size <= max(1e-4 * step.unit_error, 8 * step.noise) or (values and unmoved.all()):
            return step
        # An exact fit has no standard error to judge by, only the errors stated and the measured values' size.
        measured = float(step.point.noise(np.zeros(1))[0]) / EPSILON
        if step.pvv <= 100 * step.size**2 and step.size <= min(1e-4 * self.layout.plan.sigma0, 1e-7 * measured):
            return step
        if self.layout.plan.kinked and (corner := self._on_kink(step)):
            return corner
        if len(step.settled.unsettled):
            raise undetermined(self.layout, step.settled)
        raise not_converging(step.point, step.change, step.settled.scales, self.iterations)

    def _on_kink(self, step: FullStep) -> FullStep | None:
        def reached(point: Linearization, settled: Settled, change: Floats) -> Linearization:
            drift = (1e-8 * step.unit_error) ** 2
            point = self._linearized(point.moved(change[None]), drift)
            for _ in range(4 if point.constraints else 0):
                if point.is_defined[0]:
                    closing = settled.solver.solve(0 * point.residuals[0], point.misclosures[0])
                    point = self._linearized(point.moved(closing[None]), drift)
            return point

        factorize = functools.partial(self.factorizer.factorize, ignored=self.ignored)
        if (point := along_kink(step.point, step.unit_error, factorize, reached)) is None:
            return None
        settled = factorize(point)
        last = self._measured(point, settled, settled.solver.solve(0 * point.residuals[0], point.misclosures[0]))
        return dataclasses.replace(last, is_on_kink=True) if last.size <= 1e-4 * last.unit_error else None

    def _search(self, step: FullStep) -> Linearization | None:
        """The next point: as far along as the linear model can be trusted."""
        point, solver = step.point, step.settled.solver
        metric = self._updated_metric(step)
        full_length = float(np.linalg.norm(step.change * metric))
        for _ in range(60):
            change = step.change
            if full_length > 1.1 * self._radius:
                if isinstance(solver, DenseSolver):
                    change = solver.bounded(point.residuals[0], point.misclosures[0], metric, self._radius)
                    change = change + self._datum_shift(point, step.settled, change)
                else:
                    change = change * (self._radius / full_length)
            trial, ratio = self._tried(step, change)
            length = min(full_length, self._radius) if change is not step.change else full_length
            if ratio < 0.25:
                self._radius = 0.25 * length if ratio < 0 else 0.5 * length
            elif ratio > 0.75:
                self._radius = max(self._radius, (4 if abs(ratio - 1) < 0.01 else 2) * length)
            if ratio > 1e-4:
                return trial
            if not self._radius > 0:
                break
        return None

    def _damped_search(self, step: FullStep) -> tuple[Linearization | None, FullStep]:
        """The next point of a sparse problem, and the step that leads there."""
        self._metric = np.maximum(self._metric, step.settled.scales)
        while True:
            trial, ratio = self._tried(step, step.change)
            if ratio >= (TRUSTED_SHARE if step.size > LONG_STEP * step.unit_error else 1e-4):
                break
            if step.is_unjudgeable or not self._damping.tighten():
                return None, step
            step = self._damped(step.point)
        if ratio > 0.75:
            self._damping.loosen()
        elif ratio < 0.25:
            self._damping.tighten()
        return trial, step

    def _updated_metric(self, step: FullStep) -> Floats:
        start = self.layout.vector(step.point.estimate)[0]
        if self._measure == "columns":
            self._metric = np.maximum(self._metric, step.settled.scales)
        elif not self._metric.any():
            relative = (self._measure == "relative") & (start != 0)
            self._metric = np.where(relative, 1 / np.where(relative, np.abs(start), 1), 1)
        if math.isnan(self._radius):
            unbounded = self.layout.plan.linear or not start.any()
            self._radius = math.inf if unbounded else float(np.linalg.norm(start * self._metric))
        return self._metric

    def _tried(self, step: FullStep, change: Floats) -> tuple[Linearization, float]:
        """The point after a change, and the share of the predicted gain that it brings."""
        point = step.point
        if self.layout.plan.bounded:
            change = up_to_bounds(point, change)
        cost, misclosure = float(point.cost[0]), float(np.linalg.norm(point.misclosures[0] / step.lengths))
        moved = step.moved if change is step.change else stacked_product(point.rows, change[None])[0]
        gain = -float((2 * point.residuals[0] + moved) @ moved)
        left = (point.misclosures[0] + stacked_product(point.constraints, change[None])[0]) / step.lengths
        closed = misclosure - float(np.linalg.norm(left))
        if closed > 0:
            self._penalty = max(-2 * gain / closed, 0.5 * self._penalty, 0.1 * step.unit_error, misclosure * 1e-3)
        predicted = gain + self._penalty * closed
        # Until the corrections have settled, the cost is known no better than they still move.
        cost += float(point.drift(point.moved(None))[0]) if point.curved else 0

        def judged(total: Floats) -> tuple[Linearization, float]:
            trial = self._linearized(point.moved(total[None]), 1e-3 * predicted)
            if not trial.is_defined[0]:
                return trial, -1.0
            remaining = float(np.linalg.norm(trial.misclosures[0] / step.lengths))
            actual = cost - float(trial.cost[0]) + self._penalty * (misclosure - remaining)
            # With corrections or a datum still to settle there may be no gain to predict, and the step is harmless.
            if predicted < 1e-3 * step.size**2 and change is step.change and actual > -(step.size**2):
                return trial, 0.5
            return trial, actual / predicted if predicted > 0 else -1.0

        trial, ratio = judged(change)
        if self.layout.plan.has_poles and self.layout.size > FEW_VARIABLES:
            is_worth_a_look = step.size > 0.1 * step.unit_error and trial.is_defined[0]
            if is_worth_a_look and (shortened := short_of_poles(point, trial, change)) is not None:
                return judged(shortened)
        if ratio < 0.25 and point.constraints and trial.is_defined[0]:
            # Curved constraints spoil even a good step: close them again before giving it up.
            excess = np.where(np.isinf(step.lengths), 0, trial.misclosures[0] - left * np.minimum(step.lengths, 1e300))
            closing = step.settled.solver.solve(np.zeros(len(moved)), excess)
            trial, ratio = max((trial, ratio), judged(change + closing), key=lambda each: each[1])
        return trial, ratio


def _eliminable(point: Linearization) -> Linearization:
    if group := point.degenerate:
        raise DegenerateGroup(group.observations)
    return point
