"""What to do where nothing is in reach of the known cells: build a local frame and tie it on, or else guess."""

from collections.abc import Iterator

import numpy as np

from symadj.runtime.linear.rows import Indices, Mask
from symadj.starts.curves import CurveSearch
from symadj.starts.network.growth import Choice, Growth
from symadj.starts.network.motions import Motions, motions_of
from symadj.starts.network.placing import Placer
from symadj.starts.network.ties import PoseFit, Tie

MOST_FAILURES = 150  # frames that could not be tied on
MOST_SINGLE_GUESSES = 40
MOST_JOINT = 12  # cells that are searched together with the single unknowns


class Frames:
    def __init__(self, placer: Placer) -> None:
        self.placer, self.system, self.nodes = placer, placer.system, placer.nodes
        self.kinds = motions_of(self.system, placer.roles)
        self.is_coordinate = self.system.by_cell(dict.fromkeys(placer.roles.coordinates, 1)) > 0
        self._failures = self._guesses = 0

    def __call__(self, main: Growth) -> Choice | bool:
        """Place something, or return the choice of it. False when all is known."""
        if not (main.unknown & self.system.sought).any():
            return False
        return self._singles(main) or self._frame(main) or self._guess(main)

    def _singles(self, main: Growth) -> bool:
        """Single unknowns that stand in everyone's way: a network's are small corrections, and a curve's searched."""
        cells = np.flatnonzero(main.unknown & self.nodes.is_single & self.system.sought)
        if not len(cells):
            return False
        if self.kinds:
            main.held[cells] = True
            neutral = [self.placer.roles.neutral_value(self.system.name_of(each)) for each in cells.tolist()]
            main.place(cells, np.where(np.isnan(self.system.given[cells]), neutral, self.system.given[cells]))
            return True
        others = self.nodes.beside(cells, main.unknown & ~self.nodes.is_single)
        owners, own = self.nodes.cells_of(others[np.argsort(-self.nodes.degrees[others], kind="stable")])
        owners, own = owners[main.unknown[own]], own[main.unknown[own]]
        joint = np.concatenate([cells, own[owners < max(owners[MOST_JOINT], 1)] if len(own) > MOST_JOINT else own])
        equations = self.nodes.reading(joint)
        equations = equations[(~main.unknown | self.system.marked(joint))[self.system.cells_in[equations]].all(1)]
        if not len(equations):
            return False
        found = CurveSearch(self.system, self.placer.roles, main.values, joint, equations, self.placer.random).run()
        if len(found.values):
            main.place(joint, found.values[0])
        return bool(len(found.values))

    def _frame(self, main: Growth) -> Choice | bool:
        """The first frame that is firmly tied, or else the largest."""
        largest: tuple[Tie, PoseFit] | None = None
        left = (main.unknown & self.system.sought & self.is_coordinate).sum()
        for tie in self._ties(main):
            fit = tie.fit()
            if fit.is_firm or self.is_coordinate[tie.cells].sum() == left:
                return self._tied(main, tie, fit)
            if largest is None or len(tie.cells) > len(largest[0].cells):
                largest = tie, fit
        if largest is None:
            return False
        # The first part of a free network may lie anywhere, unless an equation outside it has a say in that.
        is_first = not (~main.unknown & self.is_coordinate).any()
        main.is_guessed |= not is_first or not largest[0].motions.blind[self.system.usable].all()
        return self._tied(main, *largest)

    def _ties(self, main: Growth) -> Iterator[Tie]:
        is_open = main.allowed & main.unknown[self.system.cells_in].any(1)
        for motions in self.kinds:
            allowed, visited = is_open & motions.blind, np.zeros(self.nodes.count + 1, bool)
            for first, second in self._seeds(motions, allowed):
                if self._failures > MOST_FAILURES:
                    return
                if not (visited[first] and visited[second]):
                    self._failures += 1
                    tie = Tie(main, self._grown(main, motions, allowed, first, second), motions)
                    visited[[first, second, *self.nodes.of[~tie.frame.unknown]]] = True
                    if (~tie.frame.unknown & self.is_coordinate).sum() > len(tie.axes) and len(tie.cells):
                        yield tie

    def _seeds(self, motions: Motions, allowed: Mask) -> list[list[int]]:
        """Pairs of points, those with most equations first. A frame of fixed scale must start on a length."""
        if len(motions.planes) == 1 and not motions.is_scaled:
            allowed = allowed & ~np.any([each.blind & each.is_scaled for each in self.kinds], 0)
        read = self.system.cells_in[allowed]
        points = np.where(self.is_coordinate[read], self.nodes.of[read], -1)
        pairs = np.stack([np.where(points < 0, self.nodes.count, points).min(1), points.max(1)], 1)
        pairs, counts = np.unique(pairs[pairs[:, 0] < pairs[:, 1]], axis=0, return_counts=True)
        degrees = self.nodes.degrees[pairs]
        pairs = np.where(degrees[:, :1] >= degrees[:, 1:], pairs, pairs[:, ::-1])
        return pairs[np.lexsort((self.placer.random.random(len(pairs)), -counts, -degrees.min(1)))].tolist()

    def _grown(self, main: Growth, motions: Motions, allowed: Mask, first: int, second: int) -> Growth:
        singles = self.nodes.is_single | (np.arange(len(main.values)) == self.system.size)
        frame = Growth(self.placer, np.where(singles, main.values, np.nan), singles, allowed, main.effort)
        frame.level = main.level
        origin = self._coordinates(first)
        frame.held[origin] = True
        frame.place(origin, np.zeros(len(origin)))
        spare = len(motions.planes)  # turns that are still to be chosen
        if motions.is_scaled:
            cells, spare = self._coordinates(second)[[*motions.planes[0]]], 0
            frame.held[cells] = True
            frame.place(cells, np.array([0.8, 0.6]) * self.system.length)

        def choose_a_turn(frame: Growth) -> bool:
            nonlocal spare
            loose = {node: each for node, each in frame.proposals.items() if 0 < each.freedom <= spare}
            own = self.nodes.cells_of(np.array([first]))[1]
            angles = own[frame.unknown[own] & self.placer.is_angle[own]][:1]
            if loose:
                proposal = loose.get(second) or loose[max(loose, key=self.nodes.degrees.__getitem__)]
                spare -= proposal.freedom
                frame.place(proposal.cells, proposal.places[0])
            elif spare == 1 and len(angles):
                spare = 0
                frame.place(angles, np.zeros(1))
            else:
                return False
            return True

        frame.run(choose_a_turn, lambda frame: Tie(main, frame, motions).fit().misfit)
        return frame

    def _coordinates(self, node: int) -> Indices:
        cells = self.nodes.cells_of(np.array([node]))[1]
        return cells[self.is_coordinate[cells]]

    def _tied(self, main: Growth, tie: Tie, fit: PoseFit) -> Choice | bool:
        self._failures = max(self._failures - 10, 0)
        frame = tie.frame
        for choice in frame.choices:
            if np.isin(choice.cells, tie.cells).all() and len(fit.poses) == 1:
                values = np.tile(frame.values, (len(choice.places), 1))
                values[:, choice.cells] = choice.places
                places = np.concatenate([tie.moved(fit.poses, choice.cells, each) for each in values])
                main.choices.append(choice._replace(places=places))
        places = tie.moved(fit.poses, tie.cells)
        main.level = max(main.level, frame.level)
        main.variances[tie.cells] = frame.variances[tie.cells] * (not tie.motions.is_scaled)
        if len(places) > 1:
            return Choice(tie.cells, places, is_frame=True)
        main.adopt(tie.cells, places[0], frame.waves[tie.cells])
        return True

    def _guess(self, main: Growth) -> bool:
        """A node's given values, or any place that its equations allow. Readjustment must mend it."""
        main.is_guessed = True
        self._guesses += 1
        unknown, given = main.unknown & self.system.sought, self.system.given
        nodes = sorted(main.proposals, key=lambda node: (main.proposals[node].freedom, -self.nodes.degrees[node]))
        nodes = nodes or self.nodes.beside(np.flatnonzero(~main.unknown), unknown).tolist()
        nodes = nodes or np.unique(self.nodes.of[unknown]).tolist()
        nodes = nodes[: 1 if self._guesses <= MOST_SINGLE_GUESSES else None]
        values = np.full(len(given), np.nan)
        for node in nodes:
            if proposal := main.proposals.get(node):
                values[proposal.cells] = proposal.places[0]
        cells = self.nodes.cells_of(np.array(nodes))[1]
        cells = cells[unknown[cells]]
        if (settled := np.isfinite(values[cells]) | np.isfinite(given[cells])).any():
            cells = cells[settled]
        elif self.is_coordinate[cells].any():
            cells = cells[self.is_coordinate[cells]]
        values = np.where(np.isnan(given), values, given)
        for cell in cells[np.isnan(values[cells])]:
            alike = main.values[self.system.cells[self.system.name_of(cell)]]
            middle, spread = (np.nanmean(alike), np.nanstd(alike)) if np.isfinite(alike).any() else (0, 0)
            reach = spread or (self.system.length if self.placer.is_positional[cell] else 1)
            values[cell] = middle + reach * self.placer.random.normal()
        main.place(cells, values[cells])
        return True
