"""The engine's results, cleared of rounding noise, and rounded by their standard errors."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from symadj.declare.model.checked import ModelFunction, Quantity
from symadj.linearize.kinds import kind_of
from symadj.quality.influence import cell_named
from symadj.report.adjustment import Adjustment, Entries
from symadj.report.rounding import decimals_for, rounded
from symadj.runtime.linear.datum import Settled
from symadj.runtime.linear.rows import EPSILON, Floats, Mask
from symadj.worksheet.hand.decimals import Numeral, fixed, in_unit, places
from symadj.worksheet.hand.gaps import without_stand_ins

_NOISE_MARGIN = 50  # residuals within this multiple of the rounding error are an exact fit


@dataclass(frozen=True)
class Estimated:
    """One entry of the result. `resolution` is an error in the error unit that is never zero, to round by."""

    subject: Quantity | ModelFunction
    row: int
    value: float
    sigma: float
    cofactor: float
    resolution: float
    interval: float = math.nan
    dof: float = math.nan

    @property
    def decimals(self) -> int:
        """Of the value: in its unit, or in seconds."""
        seconds = 3600 if self.subject.unit.is_sexagesimal else 1
        ratio = self.subject.error_unit.factor / self.subject.unit.factor * seconds
        if self.sigma > 0 or not math.isfinite(self.value):
            return decimals_for(self.sigma * ratio, self.value * seconds)
        finest = min(decimals_for(self.resolution * ratio) + 3, decimals_for(0, self.value * seconds))
        return places(rounded(self.value * seconds, finest))

    @property
    def value_text(self) -> Numeral:
        return in_unit(self.value, self.decimals, self.subject.unit)

    @property
    def sigma_text(self) -> Numeral:
        return fixed(self.sigma, decimals_for(self.sigma))


class Findings:
    """`scale` is the error of unit weight that sets the number of digits. It is positive even for an exact fit."""

    def __init__(self, adjustment: Adjustment) -> None:
        self.adjustment, self.model = adjustment, without_stand_ins(adjustment.model)
        self.solution = adjustment.solutions.plain()
        self.binding = self.solution.layout.binding
        search = adjustment.search if adjustment.removed else None
        self.given = (
            search.cleaned.solutions.plain().layout.binding if search else self.binding
        )  # with what was removed
        self.bound_count = sum(int(each.sum()) for each in self.solution.layout.held.values())
        self.redundancy = int(adjustment.fit.redundancy)
        self.observation_count = sum(len(each.rows) for each in adjustment.observations)
        self.unknown_count = sum(len(each.rows) for each in adjustment.unknowns)
        self.equation_count = int(self.solution.layout.equation_count[0]) - sum(
            int(self.solution.layout.present[each].sum()) for each in self.binding.stands_for.values()
        )
        self.is_explicit = kind_of(self.model) in ("observation-equations", "constrained")
        noise = float(self.solution.noise[0])
        self.is_exact = not self.redundancy or math.sqrt(adjustment.fit.pvv) <= _NOISE_MARGIN * noise
        self.pvv = 0.0 if self.is_exact else float(adjustment.fit.pvv)
        # A loss makes [pvv] too small by this factor.
        self.loss_factor = self.solution.misfit / float(self.solution.pvv[0]) if self.pvv else 1.0
        self.m0 = math.sqrt(self.loss_factor * self.pvv / self.redundancy) if self.redundancy else math.nan
        self.unit_error = self.m0 if adjustment.is_estimated else self.model.sigma0
        data_size = noise / EPSILON / math.sqrt(max(self.observation_count, 1))
        self.scale = self.m0 if not self.is_exact else self.model.sigma0
        if self.is_exact and self.model.equations and data_size > 0:
            self.scale = min(self.scale, 0.01 * data_size)
        # The figures of [pvv] that rounding leaves alone.
        self.digits = 5 if self.is_exact or not noise else int(min(5, max(1, math.log10(self.pvv**0.5 / noise) - 1)))

    @property
    def defect(self) -> int:
        settled = self.solution.inverse
        return len(settled.motions) if isinstance(settled, Settled) else 0

    def typical_errors(self, entries: Entries) -> Floats:
        """What each observation errs by before the adjustment, in its error unit."""
        subject = entries.subjects[0]
        return self.scale * self.solution.layout.errors[subject.name][0][entries.rows] / subject.error_unit.factor

    @property
    def kept_observations(self) -> tuple[Entries, ...]:
        """Without those that were removed, whose adjusted values would still hold their blunders."""
        removed, every = self.adjustment.removed, self.adjustment.observations
        return tuple(each.picked(~np.isin(each.labels(), removed)) for each in every) if removed else every

    def measuring_errors(self, name: str) -> Floats:
        """An observation's standard errors before any loss, in SI units: as stated, or else by m0."""
        layout = self.solution.layout
        unit_error = self.model.sigma0 if self.adjustment.tests.is_a_priori else self.m0
        return np.where(layout.present[name], unit_error * layout.stated_errors[name], np.nan)[0]

    @functools.cached_property
    def _doubts(self) -> list[str]:
        search, suspect = self.adjustment.search, self.adjustment.tests.suspect
        suspects = [*(search.found if search else ()), *filter(None, [suspect])]
        return [label for each in suspects for label in (*each.labels, *each.rivals)]

    def doubted(self, column: Quantity) -> Mask:
        """The rows in which it is suspect, removed or weighted down."""
        rows = np.zeros(self.binding.rows[column.table], bool)
        cells = (cell_named(self.solution.layout, each) for each in self._doubts)
        rows[[row for name, row in cells if name == column.name]] = True
        return rows | self.weighted_down(column)

    def weighted_down(self, column: Quantity) -> Mask:
        """The rows in which a loss has taken over half its weight."""
        if not column.loss:
            return np.zeros(self.binding.rows[column.table], bool)
        return self.solution.robust_weights(column.name)[0] < 0.5

    def doubts_in_words(self, mark: str) -> str:
        kinds = dict.fromkeys("removed" if each in self.adjustment.removed else "suspect" for each in self._doubts)
        kinds |= dict.fromkeys("weighted-down" for each in self.model.observations if self.weighted_down(each).any())
        return f" {mark} marks a {' or '.join(kinds)} observation."

    def estimates(self, entries: Entries, positions: list[int] | None = None) -> Iterator[Estimated]:
        subject, fields = entries.subjects[0], entries.fields
        alone = self._cofactors_alone(entries)
        for i in range(len(entries.rows)) if positions is None else positions:
            cofactor = float(fields["cofactor"][i])
            cofactor = 0.0 if cofactor < 1e-13 * alone[i] else cofactor
            resolution = self.scale * math.sqrt(cofactor or alone[i] or 1)
            sigma = self.unit_error * math.sqrt(cofactor)
            value, interval, dof = (
                float(fields[e][i]) if e in fields else math.nan for e in ("value", "interval", "dof")
            )
            yield Estimated(
                subject, int(entries.rows[i]), value, sigma, cofactor, resolution, interval * bool(sigma), dof
            )

    def all_estimates(self, groups: tuple[Entries, ...]) -> dict[tuple[str, int], Estimated]:
        return {(each.subject.name, each.row): each for entries in groups for each in self.estimates(entries)}

    def _cofactors_alone(self, entries: Entries) -> Floats:
        """The cofactors if nothing else were estimated. One far below that is zero but for rounding."""
        subject = entries.subjects[0]
        if subject.name in self.solution.layout.present:
            return np.square(self.typical_errors(entries) / self.scale)
        solution = self.adjustment.solutions.extended() if isinstance(subject, ModelFunction) else self.solution
        settled, gradient = solution.inverse, solution.gradient(subject.name)
        assert isinstance(settled, Settled)
        scales = np.append(settled.scales, 1)[gradient.index]
        squares = np.square(np.nan_to_num(gradient.values[:, 0]) / scales).sum(0)
        return squares[entries.rows] / subject.error_unit.factor**2
