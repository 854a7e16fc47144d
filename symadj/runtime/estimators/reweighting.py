"""Renew the weights after each step of the careful descent, until they agree with the corrections."""

import numpy as np

from symadj.runtime.careful.layout import Estimate, Layout, Weighting
from symadj.runtime.careful.linearization import Linearization
from symadj.runtime.data.plan import ADJUSTED, AT_CONVEX, AT_FINAL, AT_MEASURED
from symadj.runtime.errors import InputError, NoSolutionError
from symadj.runtime.estimators.losses import robust_scale, robust_weights
from symadj.runtime.linear.rows import Floats

MOST_RENEWALS = 1000
PLAIN_RENEWALS = 15  # in each stage, before slow changes are extrapolated
PATIENT_RENEWALS = 150  # after these, what still moves does so along a minimum that is nearly flat
COLLAPSED = 1e-6  # of the standard error that the measured value gives


class Reweighting:
    def __init__(self, layout: Layout) -> None:
        self._renewals = 0
        self._losses = [each for each in layout.plan.with_role("observation") if each.loss]
        self._first = layout.first_errors
        self._scales: Floats | None = None
        self._gaps, self._share, self._in_stage = np.zeros(0), 1.0, 0

    def begun(self, point: Linearization) -> Linearization:
        """With the robust weights of the start, so that no gross error decides the first step."""
        layout = point.layout
        if any(each.scaled for each in self._losses) and any(each.name in layout.carried for each in self._losses):
            return point  # those have no residuals yet, and would make the scale 0
        redundancy = int(layout.equation_count[0]) - layout.unknown_count
        weighting = self._wanted(point, layout.weighting.stage, redundancy, float(point.noise(np.zeros(1))[0]))
        return Linearization(layout.reweighted(weighting), point.estimate)

    def renewed(
        self, point: Linearization, redundancy: int, noise: float, scales: Floats, is_near: bool, tolerance: float
    ) -> Linearization:
        """The very point if its weights are the final ones, and else with new ones. The figures are its last step's."""
        layout, old = point.layout, point.layout.weighting
        stage = AT_CONVEX if old.stage == AT_MEASURED and is_near else old.stage
        wanted = self._wanted(point, stage, redundancy, noise)
        gaps = self._gaps_to(wanted, layout)
        is_last = stage == AT_FINAL or all(each.loss == "huber" for each in self._losses)
        if self._in_stage > PATIENT_RENEWALS or not (is_last or any(each.scaled for each in self._losses)):
            tolerance = 1e-4
        agrees = stage != AT_MEASURED and np.abs(gaps).max() <= tolerance + 10 * noise / wanted.scale
        if agrees and is_last:
            return point
        if agrees:
            wanted = self._wanted(point, AT_FINAL, redundancy, noise)
        self._renewals += 1
        if stage != AT_MEASURED:
            self._scales = scales if self._scales is None or old.stage == AT_MEASURED else self._scales
            self._refuse_collapse(layout, wanted, bool((scales * COLLAPSED * 10 > self._scales).any()))
        if self._renewals > MOST_RENEWALS:
            raise self._unsettled(layout, wanted)
        if wanted.stage != old.stage:
            self._gaps, self._share, self._in_stage = np.zeros(0), 1.0, 0
        elif stage != AT_MEASURED:
            wanted = self._relaxed(layout, wanted, gaps)
        return Linearization(layout.reweighted(wanted), point.estimate)

    def _wanted(self, point: Linearization, stage: int, redundancy: int, noise: float) -> Weighting:
        layout, corrections = point.layout, point.moved(None)
        stated = self._from_adjusted(layout, corrections) if stage != AT_MEASURED and self._first else {}
        errors = layout.stated_errors | stated
        sizes = {e.name: np.abs(corrections[e.name] / errors[e.name]) * layout.present[e.name] for e in self._losses}
        scale = layout.weighting.scale if any(each.scaled for each in self._losses) else layout.plan.sigma0
        if stage != AT_FINAL and any(each.scaled for each in self._losses):
            rest = 0.0
            if len(self._losses) < len(layout.present):
                rest = float(point.cost[0] - sum(np.square(corrections[n] / layout.errors[n]).sum() for n in sizes))
            squares = np.square(np.concatenate([each[0] for each in sizes.values()]))
            scale = max(robust_scale(squares, max(rest, 0), redundancy), 1e3 * noise, 1e-150)
        robust = {
            e.name: robust_weights(e, sizes[e.name] / (scale if e.scaled else layout.plan.sigma0), stage == AT_FINAL)
            for e in self._losses
        }
        return Weighting(stage, stated, robust, scale)

    def _from_adjusted(self, layout: Layout, corrections: Estimate) -> dict[str, Floats]:
        """Where an adjusted value gives no weight, the one in force is raised, and draws it to the measured value."""
        values = {(ADJUSTED + n, layout.specs[n].table): layout.measured(n) + corrections[n] for n in layout.present}
        outputs, errors = layout.errors_at(values), {}
        for name, first in self._first.items():
            own, current = outputs[name], layout.stated_errors[name]
            is_moot = ~layout.present[name] | (np.abs(corrections[name]) < 1e-250)  # as a count of 0 in a far tail
            is_valid = (own > 1e-150) & (own < 1e150)
            errors[name] = np.where(is_valid & layout.present[name], own, np.where(is_moot, current, current / 2))
            if (lost := ~is_valid & ~is_moot & (current < COLLAPSED * first)).any():
                raise _no_weight(layout, name, int(lost.argmax()))
        return errors

    def _gaps_to(self, wanted: Weighting, layout: Layout) -> Floats:
        """The changes of the weights' logarithms. That of a weight near 0 counts by what it can pull."""
        gaps = [2 * np.log(layout.stated_errors[name] / own)[0] for name, own in wanted.stated.items()]
        for name, own in wanted.robust.items():
            old = layout.weighting.robust.get(name, 1)
            pull = np.minimum(1, 10 * np.maximum(own, old)) if wanted.stage == AT_FINAL else 1
            gaps.append((np.log(own / old) * pull)[0])
        return np.concatenate([np.zeros(1), *gaps])

    def _relaxed(self, layout: Layout, wanted: Weighting, gaps: Floats) -> Weighting:
        """Aitken's share of the change: less where the weights swing, and in time more where they creep."""
        self._in_stage += 1
        if len(self._gaps):
            change = gaps - self._gaps
            share = -self._share * float(self._gaps @ change) / max(float(change @ change), 1e-300)
            most = 1 if self._in_stage <= PLAIN_RENEWALS else 1e4
            self._share = min(max(share if share > 0 else 2 * self._share, 0.01), most)
        self._gaps = gaps

        def moved(old: Floats | float, new: Floats) -> Floats:
            further = (self._share - 1) * np.log(new / old)
            return new * np.exp(np.clip(further, -0.3, 0.3) if self._share > 1 else further)

        return wanted._replace(
            stated={name: moved(layout.stated_errors[name], own) for name, own in wanted.stated.items()},
            robust={n: np.minimum(moved(layout.weighting.robust.get(n, 1), e), 1) for n, e in wanted.robust.items()},
        )

    def _refuse_collapse(self, layout: Layout, wanted: Weighting, dominates: bool) -> None:
        """Vanishing errors do no harm in the tails of a peak, but they do where they come to decide an unknown."""
        for name, first in self._first.items() if dominates else ():
            if (shares := wanted.stated[name] / first).min() < 10 * COLLAPSED:
                raise _no_weight(layout, name, int(shares.argmin()))

    def _unsettled(self, layout: Layout, wanted: Weighting) -> NoSolutionError:
        errors = layout.reweighted(wanted).errors
        changes = {name: np.abs(np.log(errors[name] / layout.errors[name]))[0] for name in errors}
        name = max(changes, key=lambda each: changes[each].max())
        label = layout.binding.label(name, layout.specs[name].table, int(changes[name].argmax()))
        remedy = (
            "Check its stated sigma, or choose a larger loss_scale." if name in wanted.robust else "Check the model."
        )
        return NoSolutionError(f"the weight of '{label}' does not settle. {remedy}", "not converging")


def _no_weight(layout: Layout, name: str, row: int) -> InputError:
    spec = layout.specs[name]
    return InputError(
        f"{layout.binding.place(spec.table, row)}the adjusted value of '{layout.binding.label(name, spec.table, row)}'"
        " goes to where its sigma or weight is not positive. Keep it away from there with 'min' or 'max' on the"
        f" unknowns, or give the sigma a floor, as in max(adjusted({name}), 0.1)."
    )
