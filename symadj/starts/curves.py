"""Search for a few unknowns that many equations share, such as a curve's parameters.

Those that enter linearly are solved for at every trial (variable projection, after Golub and Pereyra). The others are
drawn from the scales of the data; the best trials descend, and then each unknown in turn is drawn afresh.
"""

import itertools
from typing import NamedTuple

import numpy as np

from symadj.runtime.linear.rows import Floats, Indices
from symadj.starts.patch import Patch, descend
from symadj.starts.probing import Roles
from symadj.starts.scales import Draw, Scales
from symadj.starts.system import System

MOST_ROWS = 300  # equations that the search looks at
MOST_NUMBERS = 300_000  # evaluated at a time
DRAWS = 600  # for each unknown
DESCENTS = 24
MOST_ROUNDS = 6


class Minima(NamedTuple):
    """Values (solutions, cells) of the best fit, and then of different ones that fit about as well."""

    values: Floats
    costs: Floats


class CurveSearch:
    def __init__(
        self,
        system: System,
        roles: Roles,
        values: Floats,
        cells: Indices,
        equations: Indices,
        random: np.random.Generator,
    ) -> None:
        self.system, self.roles, self.values, self.cells, self.random = system, roles, values, cells, random
        self.equations = equations
        self.names = [system.name_of(each) for each in cells]
        sample = self._sample()
        self.patch = Patch(system, values, np.zeros(len(values)), cells[None], np.zeros(len(sample), np.intp), sample)
        self.redundancy = max(len(sample) - len(cells), 0)
        # Misclosures that wrap are not linear in anything.
        linear = set() if system.periodic[sample].any() else roles.jointly_linear(dict.fromkeys(self.names))
        self.linear = np.array([name in linear for name in self.names])

    def run(self) -> Minima:
        draws = self._draws()
        if not draws:
            return self.from_starts(np.ones((1, len(self.cells))))
        trials = np.stack([draw(DRAWS * min(len(draws), 5)) for draw in draws], 1)
        given = self.system.given[self.cells[~self.linear]]
        trials[::8] = np.where(np.isnan(given), trials[::8], given)
        ends, costs = self._descended(trials, unranked=DESCENTS)
        idle = 0
        for _ in range(MOST_ROUNDS if len(draws) > 1 else 1):
            before = costs.min()
            more, more_costs = self._descended(self._varied(ends[costs.argmin()], draws), unranked=DESCENTS // 2)
            ends, costs = np.concatenate([ends, more]), np.concatenate([costs, more_costs])
            if len(draws) > 3:
                more, more_costs = self._descended(self._split(ends[costs.argmin()]))
                ends, costs = np.concatenate([ends, more]), np.concatenate([costs, more_costs])
            idle = 0 if costs.min() < 0.99 * before else idle + 1
            if idle > (len(draws) > 2):
                break
        return self._distinct(ends, costs)

    def from_starts(self, starts: Floats) -> Minima:
        return self._distinct(*self._descended(starts[:, ~self.linear]))

    def _varied(self, best: Floats, draws: list[Draw]) -> Floats:
        """With one unknown drawn afresh, or two: a peak moves with its width, and a frequency with its phase."""
        count = DRAWS * min(len(draws), 5)
        fresh = np.stack([draw(count) for draw in draws], 1)
        first, second = self.random.integers(len(draws), size=(2, count, 1))
        second[::2] = first[::2]
        return np.where((np.arange(len(draws)) == first) | (np.arange(len(draws)) == second), fresh, best)

    def _split(self, best: Floats) -> Floats:
        """With two neighbouring unknowns set beside two others: one term may have taken the place of two like ones."""
        count = len(best)
        pairs = self.random.permutation(list(itertools.permutations(range(count - 1), 2)))
        pairs = np.resize(pairs[np.abs(pairs[:, 0] - pairs[:, 1]) > 1], (DESCENTS, 2))
        trials = np.tile(best, (DESCENTS, 1))
        for trial, (source, target) in zip(trials, pairs, strict=True):
            own = best[source : source + 2]
            apart = 0.3 * np.abs(own).min() * self.random.normal(size=2)
            trial[source : source + 2], trial[target : target + 2] = own + apart, own - apart
        return trials

    def _descended(self, trials: Floats, unranked: int = 0) -> tuple[Floats, Floats]:
        """The best trials descend, and some of the better third: the best may all lie in one shallow valley."""
        if len(trials) > DESCENTS:
            pieces = np.array_split(trials, 1 + len(trials) * self.patch.active.size // MOST_NUMBERS)
            costs = np.concatenate([np.square(self._projected(each)[1]).sum(1) for each in pieces])
            order = np.argsort(costs)
            order = order[np.append(True, ~np.isclose(costs[order[1:]], costs[order[:-1]], 1e-6, 0))]
            trials = trials[[*order[:DESCENTS], *self.random.permutation(order[: len(order) // 3])[:unranked]]]
        if not trials.shape[1]:
            return trials, np.square(self._projected(trials)[1]).sum(1)
        return descend(self._reduced, trials, 50, 1e-12)

    def _projected(self, trials: Floats) -> tuple[Floats, Floats]:
        """All cells' values with the linear ones solved, and the residuals there."""
        full = np.zeros((len(trials), len(self.cells)))
        full[:, ~self.linear] = trials
        owners = np.zeros(len(trials), np.intp)
        found = self.patch.evaluate(owners, full)
        # An equation such as a*x + b*y = 1 has no error at all while a and b are 0.
        is_weighted = (found.sigmas > 0).all()
        sigmas = found.sigmas if is_weighted else np.ones(found.sigmas.shape)
        design, residuals = found.slopes[..., self.linear] / sigmas[..., None], found.values / sigmas
        change = -_regression(design, residuals[..., None])
        full[:, self.linear] = change[..., 0]
        if is_weighted:
            return full, residuals + (design @ change)[..., 0]
        found = self.patch.evaluate(owners, full)
        return full, found.values / found.sigmas

    def _reduced(self, _: Indices, trials: Floats) -> tuple[Floats, Floats]:
        """With Kaufman's slopes: those by the other unknowns, less what the linear ones can take up."""
        weighted = self.patch.weighted(np.zeros(len(trials), np.intp))
        residuals, slopes = weighted(
            np.arange(len(trials)), self._projected(trials)[0] if self.linear.any() else trials
        )
        design, others = slopes[..., self.linear], slopes[..., ~self.linear]
        return residuals, others - design @ _regression(design, others)

    def _distinct(self, ends: Floats, costs: Floats) -> Minima:
        """Equal fits that agree between the data too are one curve, and a rougher one is an alias."""
        least = np.nanmin(costs, initial=np.inf)
        near = np.flatnonzero(costs <= least + (9 * least / self.redundancy if self.redundancy else 0) + 1e-6)
        if not np.isfinite(least):
            return Minima(np.zeros((0, len(self.cells))), np.zeros(0))
        full, costs = self._projected(ends[near])[0], costs[near]
        has_shape = any(name not in self.roles.positional for name in self.names if name in self.roles.nonlinear)
        if has_shape and any(piece.sheet.kernel.table for piece in self.patch.pieces):
            traits = self._between_the_data(full)
            roughness = np.nan_to_num(np.square(traits).sum(1), nan=np.inf)
            smooth, alike = np.flatnonzero(roughness <= 1.5 * roughness.min()), 0.01 * roughness
        else:  # a place and not a curve: two differ where their values do, by ten standard errors
            slopes = self.patch.weighted(np.zeros(1, np.intp))(np.zeros(1, np.intp), full[:1])[1]
            traits = self.system.difference(self.cells, full, full[0]) * np.linalg.norm(slopes, axis=1)
            smooth, alike = np.arange(len(full)), np.full(len(full), 100.0)
        # Of equal fits the one with positive and small values comes first.
        is_best = costs <= costs[smooth].min() * (1 + 1e-5) + 1e-6
        order = np.lexsort((np.abs(full).sum(1), (full < 0).sum(1), np.where(is_best, 0, costs)))
        kept: list[int] = []
        for each in order[np.isin(order, smooth)]:
            if all(np.square(traits[each] - traits[other]).sum() > alike[each] for other in kept):
                kept.append(each)
        kept = kept or [order[0]]
        return Minima(full[kept], costs[kept])

    def _between_the_data(self, full: Floats) -> Floats:
        """How the residuals change when the data move by a small share of their spread."""
        changes, values = [], np.tile(self.values, (len(full), 1))
        values[:, self.cells] = full
        for piece in self.patch.pieces:
            sheet, rows = piece.sheet, piece.rows[0]
            data = {position: column[rows] for position, column in sheet.data.items()}
            own = values[:, sheet.cells[rows]]
            before = sheet.evaluate(rows, own, data)
            reach = max((np.nanstd(each) for each in data.values()), default=0)
            for position, column in data.items():
                shift = 1e-4 * (np.nanstd(column) or reach or 1) / len(rows) * self.random.normal(size=len(rows))
                after = sheet.evaluate(rows, own, data | {position: column + shift})
                change = ((after.values - before.values) / before.sigmas)[:, piece.active[0]]
                changes.append(np.nan_to_num(change) * (position not in sheet.errors or len(data) == len(sheet.errors)))
        return np.concatenate([np.zeros((len(full), 0)), *changes], 1)

    def _draws(self) -> list[Draw]:
        columns: list[Floats] = []
        curves: list[tuple[Floats, Floats]] = []
        anchors: dict[str, list[Floats]] = {name: [] for name in self.names}
        for sheet, _, rows, _ in self.system.by_sheet(self.equations):
            rows = np.unique(rows)
            inputs = {position: column[rows] for position, column in sheet.data.items()}
            inputs |= {position: self.values[sheet.cells[rows, slot]] for slot, position in enumerate(sheet.slots)}
            inputs = {position: own for position, own in inputs.items() if np.isfinite(own).any()}
            columns += inputs.values()
            pairs = itertools.permutations(sorted(inputs.keys() & sheet.data, key=sheet.errors.__contains__), 2)
            pairs_of_use = [
                (a, b) for a, b in pairs if b in sheet.errors and (a not in sheet.errors or len(inputs) < 3)
            ]
            curves += [(inputs[a], inputs[b]) for a, b in pairs_of_use[:4]]
            for name in anchors:
                anchors[name] += [inputs[each] for each in self.roles.anchors.get((sheet, name), ()) if each in inputs]
        scales = Scales(columns, curves, self.random)
        near = {name: np.concatenate(own)[np.isfinite(np.concatenate(own))] for name, own in anchors.items() if own}
        reach = max(map(np.ptp, near.values()), default=0) or self.system.length

        def draw_of(name: str, cell: int) -> Draw:
            if period := self.system.periods[cell]:
                return lambda count: self.random.uniform(-period / 2, period / 2, count)
            if self.system.attitudes.is_in_vector[cell]:
                return lambda count: self.random.uniform(-2.5, 2.5, count)
            likely = [scales.around(near[name], reach)] * 2 if name in near else []
            if size := np.nan_to_num(abs(self.system.given[cell])):
                likely.append(scales.between(size / 10, size * 10))
            return lambda count: scales.draw(count, likely)

        return [draw_of(self.names[each], self.cells[each]) for each in np.flatnonzero(~self.linear)]

    def _sample(self) -> Indices:
        """Rows at random, and the most extreme, so that a narrow peak is not missed."""
        if len(self.equations) <= MOST_ROWS:
            return self.equations
        picked = [self.random.choice(len(self.equations), MOST_ROWS, replace=False)]
        for sheet, own, rows, _ in self.system.by_sheet(self.equations):
            picked.append(self.random.permutation(own)[:20])
            for position in sheet.errors:
                measured = sheet.data[position][rows]
                extreme = np.argsort(-np.abs(measured - np.nanmedian(measured)))
                picked.append(own[extreme[np.geomspace(1, len(own) // 10 + 1, 30).astype(np.intp) - 1]])
        return self.equations[np.unique(np.concatenate(picked))]


def _regression(design: Floats, targets: Floats) -> Floats:
    """Least-squares coefficients for each trial, kept finite where columns vanish or coincide."""
    lengths = np.sqrt(np.einsum("tmn,tmn->tn", design, design))[:, None]
    lengths = np.where((lengths > 1e-100) & (lengths < 1e150), lengths, np.inf)
    scaled = np.where(np.isfinite(lengths), design / lengths, 0).swapaxes(1, 2)
    normal = scaled @ scaled.swapaxes(1, 2) + 1e-13 * np.eye(design.shape[2])
    return np.linalg.solve(normal, scaled @ targets) / lengths.swapaxes(1, 2)
