"""Grow outward from the known cells, in waves. Of two places for a node take one, and go back if it leads nowhere."""

import copy
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from symadj.runtime.linear.rows import Floats, Indices, Mask
from symadj.starts.network.placing import Placer, Proposal
from symadj.starts.network.readjusting import readjusted

CONFLICT = 30.0  # a misfit of so many times the usual is no accident
RECENT_WAVES = 10  # that a readjustment moves
MOST_OPEN = 24  # choices that can be taken back
MOST_RETURNS = 64  # to get past one conflict
SMALL = 1000  # cells that are always readjusted together


class Choice(NamedTuple):
    """Cells with their places (places, cells), of which the first was taken. `is_even` if all fit exactly alike."""

    cells: Indices
    places: Floats
    is_even: bool = False
    is_frame: bool = False


class Effort:
    """Waves that may still be spent on second thoughts, shared by a growth and all its copies."""

    def __init__(self, waves: int) -> None:
        self.left = waves


class Growth:
    """`values` are NaN where unknown, and `waves` tell when each was placed. Only `allowed` equations are used.

    `held` cells are never readjusted. `level` is the usual misfit, in standard errors.
    """

    def __init__(self, placer: Placer, values: Floats, held: Mask, allowed: Mask, effort: Effort) -> None:
        self.placer, self.system, self.nodes, self.effort = placer, placer.system, placer.nodes, effort
        self.values, self.held, self.allowed = values.copy(), held.copy(), allowed
        self.variances = np.zeros(len(values))
        self.waves, self.wave = np.zeros(len(values), np.intp), 0
        self.level = 1.0
        self.choices: list[Choice] = []
        self.is_guessed = False  # some value is arbitrary, so that conflicts prove nothing
        self.proposals: dict[int, Proposal] = {}
        self._stale = np.unique(self.nodes.of[np.isnan(values)])
        self._tolerated: frozenset[int] = frozenset()  # nodes whose misfit no choice could mend
        self._misfit, self._checks, self._adjusted_at, self._adjusted_size = 0.0, 0, 0, 0
        self._latest = np.zeros(0, np.intp)

    def copy(self) -> "Growth":
        other = copy.copy(self)
        for name in ("values", "variances", "waves", "held", "choices", "proposals"):
            setattr(other, name, getattr(self, name).copy())
        return other

    @property
    def unknown(self) -> Mask:
        return np.isnan(self.values)

    def place(self, cells: Indices, values: Floats, variances: Floats | float = 0) -> None:
        self.wave += 1
        self.values[cells], self.variances[cells], self.waves[cells] = values, variances, self.wave
        self._latest = cells
        for node in np.unique(self.nodes.of[cells]).tolist():
            self.proposals.pop(node, None)
        self._stale = np.union1d(self._stale, self.nodes.beside(cells, self.unknown))
        equations = self._complete(cells)
        misfits = self._misfits(equations)
        self._checks += int((misfits < CONFLICT * self.level).sum()) - len(cells)
        if self._tolerated:
            misfits = misfits[~np.isin(self.nodes.of[self.system.cells_in[equations]], [*self._tolerated]).any(1)]
        self._misfit = float(misfits.max(initial=0))

    def take(self, choice: Choice) -> None:
        if choice.is_frame:
            self.adopt(choice.cells, choice.places[0], np.ones(len(choice.cells), np.intp))
        else:
            self.place(choice.cells, choice.places[0], self.variances[choice.cells])

    def adopt(self, cells: Indices, values: Floats, waves: Indices) -> None:
        """Place a local frame's cells, in the order in which it found them, and let them settle among the others."""
        first = self.wave
        self.place(cells, values, self.variances[cells])
        self.waves[cells], self.wave = first + waves, first + int(waves.max())
        if self._misfit > 3 * self.level and (self.unknown & self.system.sought).any():
            self.readjust(everything=True, iterations=8)
        self._misfit = 0

    def following(self, cells: Indices) -> Indices:
        """The cells whose places may have come from these."""
        found, front = self.system.marked(cells), cells
        while len(front):
            read = self.system.cells_in[self.nodes.reading(front)]
            earliest = np.where(found[read], self.waves[read], self.wave).min(1, keepdims=True)
            front = np.unique(read[(self.waves[read] > earliest) & ~found[read]])
            found[front] = True
        found[cells] = False
        return np.flatnonzero(found)

    def forget(self, cells: Indices) -> None:
        self.values[cells] = np.nan
        self._stale = np.union1d(self._stale, self.nodes.of[cells])

    def readjust(self, everything: bool = False, iterations: int = 4) -> None:
        movable = ~self.unknown & ~self.held
        if everything or movable.sum() <= SMALL:
            self._adjusted_size = int(movable.sum())
        else:
            movable &= self.waves > self.wave - RECENT_WAVES
        cells = np.flatnonzero(movable)
        equations = self._complete(cells)
        outlier = np.inf if self.is_guessed else 3 * self.level
        self.values = readjusted(self.system, self.values, cells, equations, outlier, iterations)
        if len(equations) > len(cells):
            spare = np.sqrt(len(equations) / (len(equations) - len(cells)))
            self.level = max(1, float(np.median(self._misfits(equations))) * 1.5 * spare)
        self._stale, self._adjusted_at = np.union1d(self._stale, np.array([*self.proposals], np.intp)), self.wave

    def run(
        self,
        unstick: Callable[["Growth"], Choice | bool],
        fits: Callable[["Growth"], float] | None = None,
        strict: bool = False,
    ) -> bool:
        """Grow as far as possible, asking `unstick` to place something where the equations alone do not.

        `fits` gives a last misfit of the whole. A `strict` run gives up, with False, at a conflict that it cannot mend.
        """
        open_choices: list[tuple[Growth, Choice]] = []
        furthest: tuple[tuple[int, float], Growth] | None = None
        returns, is_done = 0, False
        while True:
            self._refresh()
            misfit = fits(self) * self.level if is_done and fits and open_choices else self._conflict()
            if misfit > CONFLICT * self.level and not self.is_guessed and (open_choices or furthest or strict):
                if furthest is None or (self._checks, -misfit) > furthest[0]:
                    furthest = (self._checks, -misfit), self.copy()
                if open_choices and returns < MOST_RETURNS and self.effort.left > 0:
                    before, choice = open_choices.pop()
                    self.effort.left -= 1 + self.wave - before.wave
                    vars(self).update(vars(before.copy()))
                    self._choose(choice, open_choices)
                    returns, is_done = returns + 1, False
                    continue
                if strict:
                    return False
                vars(self).update(vars(furthest[1]))
                self._tolerate()
                open_choices, furthest, returns = [], None, 0
            elif is_done:
                return True
            elif furthest and self._checks > furthest[0][0] + 3 and not fits:
                furthest, returns = None, 0
            step = self._advance() or unstick(self)
            if isinstance(step, Choice):
                self.choices.append(step)
                self._choose(step, open_choices, is_new=True)
            is_done = not step
            if is_done and not open_choices and not furthest:
                return True

    def _choose(self, choice: Choice, open_choices: list[tuple["Growth", Choice]], is_new: bool = False) -> None:
        """Take the first place that is left, and note it as the first of the latest choice."""
        if len(choice.places) > 1:
            open_choices.append((self.copy(), choice._replace(places=choice.places[1:])))
            del open_choices[:-MOST_OPEN]
        if not is_new:
            whole = self.choices[-1]
            self.choices[-1] = whole._replace(places=np.roll(whole.places, len(choice.places), 0))
        self.take(choice)

    def _refresh(self) -> None:
        stale, self._stale = self._stale, self._stale[:0]
        for node in stale.tolist():
            self.proposals.pop(node, None)
        if len(stale):
            self.proposals.update(self.placer.proposals(stale, self.values, self.variances, self.allowed))

    def _conflict(self) -> float:
        misfits = (each.misfits[0] for node, each in self.proposals.items() if node not in self._tolerated)
        return max(self._misfit, max(misfits, default=0))

    def _tolerate(self) -> None:
        self._tolerated |= {node for node, each in self.proposals.items() if each.misfits[0] > CONFLICT * self.level}
        if self._misfit > CONFLICT * self.level:
            self._tolerated |= set(self.nodes.of[self._latest].tolist())
        self._misfit = 0

    def _advance(self) -> Choice | bool:
        """Place the surest nodes: those with one place, before those with several, before those that fit badly."""
        ready = {node: each for node, each in self.proposals.items() if each.determined.any()}
        if not ready:
            return False
        misfits = np.array([each.misfits[0] for each in ready.values()])
        if self.wave > self._adjusted_at + 2 and np.quantile(misfits, 0.7) > 6 * self.level:
            self.readjust()
            return True
        fitting = {node: each for node, each in ready.items() if each.misfits[0] <= CONFLICT * self.level}
        if not fitting:
            self._force([node for node, each in ready.items() if each.misfits[0] <= 3 * misfits.min()])
            return True
        vagueness = sorted(each.vagueness for each in fitting.values())
        limit = max(1e-3, 5 * vagueness[len(vagueness) // 4])
        firm = {node: self._rivalry(each) for node, each in fitting.items() if each.vagueness <= limit}
        if sure := [self.proposals[node] for node, count in firm.items() if count == 1]:
            self._accept(sure)
            return True
        return self._next_choice(firm)

    def _rivalry(self, proposal: Proposal) -> int:
        """How many of its places could be the true one."""
        if len(proposal.misfits) == 1:
            return 1
        return int((proposal.misfits <= max(10 * self.level, 4 * proposal.misfits[0])).sum())

    def _accept(self, proposals: Iterable[Proposal]) -> None:
        parts = [(p.cells[p.determined], p.places[0, p.determined], p.variances[p.determined]) for p in proposals]
        cells, values, variances = map(np.concatenate, zip(*parts, strict=True))
        self.place(cells, values, variances)

    def _force(self, nodes: list[int]) -> None:
        """Every node in reach fits badly: for a blunder, for errors larger than stated, or where a long loop closes."""
        robust = dict(self.placer.proposals(np.array(nodes), self.values, self.variances, self.allowed, robust=True))
        taken = [robust[n] if n in robust and robust[n].determined.any() else self.proposals[n] for n in nodes]
        self._tolerated |= set(nodes)
        for each in taken:
            if self._rivalry(each) > 1:
                self.choices.append(Choice(each.cells[each.determined], each.places[:, each.determined]))
        self._accept(taken)
        self.readjust((~self.unknown).sum() > 1.3 * self._adjusted_size, 30 if self.is_guessed else 8)

    def _next_choice(self, rivalries: dict[int, int]) -> Choice | bool:
        """The choice that will soonest be put to a test. Those that nothing will ever test are made all at once."""
        nodes, unknown = np.array([*rivalries]), self.unknown
        owners, equations = self.nodes.equations_of(nodes)
        read = self.system.cells_in[equations]
        further = unknown[read] & (self.nodes.of[read] != nodes[owners, None]) & self.allowed[equations, None]
        in_reach = np.isin(self.nodes.of[read], [*self.proposals])
        scores = np.bincount(owners, further.any(1) * 0.01 + (further & in_reach).any(1), len(nodes))
        if scores.any():
            scores += 2.0 * (scores > 0) * np.isin(nodes, self.nodes.beside(self._latest, unknown))
            node = int(nodes[scores.argmax()])
            return self._ordered(self.proposals[node], rivalries[node])
        choices = [self._ordered(self.proposals[node], count) for node, count in rivalries.items()]
        self.choices += choices
        cells = np.concatenate([each.cells for each in choices])
        self.place(cells, np.concatenate([each.places[0] for each in choices]), self.variances[cells])
        return True

    def _ordered(self, proposal: Proposal, count: int) -> Choice:
        """First the place nearest to a given value, or else the farthest from the neighbours: networks seldom fold."""
        cells, places = proposal.cells[proposal.determined], proposal.places[:count, proposal.determined]
        self.variances[cells] = proposal.variances[proposal.determined]
        given, misfits = self.system.given[cells], proposal.misfits[:count]
        if np.isfinite(given).any():
            order = np.nansum(np.square(self.system.difference(cells, places, given)), 1)
        elif self.is_guessed:
            order = self.placer.random.random(count)
        else:
            near = np.unique(self.system.cells_in[self.nodes.reading(cells)])
            near = near[~self.unknown[near] & ~self.nodes.is_single[near]]
            near = np.unique(self.system.cells_in[self.nodes.reading(near)])
            order = np.zeros(count)
            for place, cell in enumerate(cells):
                alike = self.values[near[self.system.columns[near] == self.system.columns[cell]]]
                if self.placer.is_positional[cell] and np.isfinite(alike).any():
                    order -= np.square(places[:, place] - np.nanmean(alike))
        is_even = np.ptp(misfits) < 0.02 * self.level
        return Choice(cells, places[np.lexsort((order, misfits > misfits[0] + 3 * self.level))], bool(is_even))

    def _complete(self, cells: Indices) -> Indices:
        """The allowed equations that read any of these cells, and none that is unknown."""
        equations = self.nodes.reading(cells)
        return equations[self.allowed[equations] & np.isfinite(self.values[self.system.cells_in[equations]]).all(1)]

    def _misfits(self, equations: Indices) -> Floats:
        found = self.system.linearized(equations, self.values)
        inherited = (np.square(found.slopes) * self.variances[self.system.cells_in[equations]]).sum(1)
        return np.nan_to_num(np.abs(found.values) / np.sqrt(found.sigmas**2 + inherited), nan=1e12)
