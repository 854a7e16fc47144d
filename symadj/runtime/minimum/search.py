"""Descend from one start, and on from wherever that ends short of a minimum."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from symadj.runtime.careful.diagnosis import ambiguity_note, on_a_crest
from symadj.runtime.careful.factorizer import Factorizer
from symadj.runtime.careful.iteration import MOST_ITERATIONS, Descent, FullStep
from symadj.runtime.careful.layout import Estimate
from symadj.runtime.careful.linearization import Linearization
from symadj.runtime.errors import NoSolutionError
from symadj.runtime.linear.rows import Floats, stacked_product, unbatched
from symadj.runtime.minimum.crests import Crest, steepest_crest
from symadj.runtime.minimum.equal_minima import on_starting_side, within_half_a_period
from symadj.runtime.minimum.foot_points import at_foot_points, nearer_foot_points
from symadj.runtime.minimum.nudges import free_motion, inside_the_domain

MOST_ESCAPES = 10
MOST_TRIAL_ITERATIONS = 200  # from a start of the search's own choosing


class MinimumSearch:
    """`metric` is that of `Descent`. `notes` are for the user."""

    def __init__(self, factorizer: Factorizer, approximate: Estimate, metric: str) -> None:
        self.layout = factorizer.layout
        self.iterations = 0
        self.notes: list[str] = []
        self._factorizer, self._approximate, self._metric = factorizer, approximate, metric

    def run(self, start: Estimate, most_iterations: int) -> FullStep:
        """The last step, which is still to be taken."""
        if self.layout.plan.linear:
            return self._descended(start)
        try:
            step = self._descended(start, most_iterations)
        except NoSolutionError as failure:
            if failure.reason != "undefined" or (inside := self._from_an_edge(start)) is None:
                raise
            step = inside
        for _ in range(MOST_ESCAPES):
            lower = next(filter(None, self._escapes(step, start)), None)
            if lower is None:
                break
            step = lower
        return step

    def _descended(self, start: Estimate, most: int = MOST_ITERATIONS) -> FullStep:
        step = self._converged(start, most)
        estimate = step.estimate
        for symmetry in self.layout.plan.symmetries:
            image = on_starting_side(self.layout, estimate, self._approximate, symmetry)
            estimate = image if image and self._fits_as_well(image, step) else estimate
        if estimate is not step.estimate:
            step = self._converged(estimate)
        return self._near_the_start(step) if any(each.full_period for each in self.layout.plan.quantities) else step

    def _near_the_start(self, step: FullStep) -> FullStep:
        if (reduced := within_half_a_period(self.layout, step.estimate, self._approximate)) is None:
            return step
        if len(step.settled.motions):  # the datum may refer to these angles
            return self._converged(reduced)
        # Whole periods change no derivative, so the factorization stays.
        estimate = {name: step.point.estimate[name] + (reduced[name] - step.estimate[name]) for name in reduced}
        return dataclasses.replace(step, point=Linearization(step.point.layout, estimate))

    def _converged(self, start: Estimate, most: int = MOST_ITERATIONS) -> FullStep:
        descent = Descent(self._factorizer, self._approximate, self._metric, most)
        step = descent.run(start, lenient=True)
        if descent.ignored is not None and descent.ignored.any():
            step = descent.run(step.estimate, lenient=False)
        self.iterations += descent.iterations
        return step

    def _fits_as_well(self, image: Estimate, step: FullStep) -> bool:
        """A symmetry of the equations' form can fail on the data, as that of one row does within a sum."""
        before, after = (Linearization(step.point.layout, each) for each in (step.estimate, image))
        failure = np.linalg.norm((np.abs(after.misclosures) - np.abs(before.misclosures)) / step.lengths)
        excess = math.sqrt(after.cost[0]) - math.sqrt(before.cost[0])
        return bool(max(excess, float(failure)) <= 1e-7 * math.sqrt(step.pvv) + 1e3 * step.noise)

    def _from_an_edge(self, start: Estimate) -> FullStep | None:
        for starts in inside_the_domain(self.layout, start):
            if (step := self._lowest(starts)) and not len(step.settled.unsettled):
                return step
        return None

    def _escapes(self, step: FullStep, start: Estimate) -> Iterator[FullStep | None]:
        """Each way down that is worth a try, as the lower end that it leads to."""
        point, settled = step.point, step.settled
        if math.sqrt(step.pvv) <= 1e4 * step.noise:
            return
        if nearer := nearer_foot_points(point):
            yield self._lowest([nearer], step)
        if len(settled.unsettled):
            # Like terms that start alike stay alike, and so does a product of zeros.
            motion = free_motion(point, settled.unsettled, settled.scales)
            for share in (1e-7, 1e-4) if step.is_dense else ():
                yield self._lowest([point.moved(sign * share * motion[None]) for sign in (1, -1)], step)
        elif not step.is_on_kink and (step.is_dense or self._is_partly_unmoved(step, start)):
            crest = self._crest(step)
            if crest.growth > 0.98:
                nudge = 0.1 * step.unit_error * crest.direction[None]
                before = self.iterations
                yield self._lowest([point.moved(nudge), point.moved(-nudge)], step)
                if crest.growth > 1.1 and self.iterations == before:
                    raise on_a_crest(self.layout, crest.direction * settled.scales)

    def _lowest(self, starts: list[Estimate], known: FullStep | None = None) -> FullStep | None:
        """The lowest end from these starts, if it is below the known one."""
        ends = []
        for start in starts:
            try:
                ends.append(self._descended(start, MOST_TRIAL_ITERATIONS))
            except NoSolutionError:
                continue
        ends = [each for each in ends if known is None or each.is_below(known)]
        if len(ends) < 2 or ends[0].is_below(ends[1]):
            return ends[0] if ends else None
        if ends[1].is_below(ends[0]):
            return ends[1]
        one, other = (self.layout.vector(each.estimate)[0] for each in ends)
        apart = (other - one) * ends[0].settled.scales
        for unknown in self.layout.plan.with_role("unknown"):
            if period := unknown.full_period:
                own = self.layout.variables[unknown.name][self.layout.variables[unknown.name] >= 0]
                apart[own] = ((other - one + period / 2)[own] % period - period / 2) * ends[0].settled.scales[own]
        if np.linalg.norm(stacked_product(ends[0].point.rows, (apart / ends[0].settled.scales)[None])) > max(
            ends[0].unit_error, 1e6 * ends[0].noise
        ):
            self.notes = [ambiguity_note(self.layout, other, apart)]
        return ends[0]

    def _is_partly_unmoved(self, step: FullStep, start: Estimate) -> bool:
        """Only symmetry leads to a crest, and it leaves some unknown where it began. Probes of large problems cost."""
        moves = (self.layout.vector(step.estimate) - self.layout.vector(start))[0] * step.settled.scales
        return bool((np.abs(moves[: self.layout.unknown_count]) < 1e-8 * step.unit_error + step.noise).any())

    def _crest(self, step: FullStep) -> Crest:
        distance = max(1e-3 * step.unit_error, 1e3 * step.noise, 100 * step.size)

        def remainder(direction: Floats) -> Floats:
            probe = Linearization(step.point.layout, step.point.moved((step.change + distance * direction)[None]))
            probe = at_foot_points(probe, (1e-3 * distance) ** 2)
            if not probe.is_defined[0]:
                return np.full(len(direction), np.nan)
            if probe.constraints:
                solver = self._factorizer.factorize(probe, np.isinf(step.lengths)).solver
                return direction + solver.solve(probe.residuals[0], probe.misclosures[0]) / distance
            return direction - step.settled.times(probe.gradient[None])[0] / distance

        return steepest_crest([unbatched(each) for each in step.point.rows], step.settled, remainder)
