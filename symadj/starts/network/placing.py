"""Where each node could lie, by the equations that tie it to known cells alone."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from symadj.runtime.linear.rows import Floats, Indices, Mask
from symadj.starts.curves import CurveSearch
from symadj.starts.network.nodes import Nodes
from symadj.starts.patch import Patch, descend, determined_by
from symadj.starts.probing import Roles
from symadj.starts.system import System

FEW_STARTS, MANY_STARTS = 4, 24
MOST_PLACES = 4
MOST_TRIAL_ROWS = 400_000  # evaluated at a time
SAME_PLACE = 0.01  # of the node's distance from its neighbours


class Proposal(NamedTuple):
    """The different `places` (places, cells) of a node, best first, with each one's misfit in standard errors.

    Of its `cells` only the `determined` are settled: the others are one choice among `freedom` dimensions of them.
    `vagueness` is the largest standard error over the node's distance from its neighbours.
    """

    cells: Indices
    places: Floats
    misfits: Floats
    determined: Mask
    variances: Floats
    freedom: int
    vagueness: float


class Placer:
    def __init__(self, system: System, roles: Roles, random: np.random.Generator) -> None:
        self.system, self.roles, self.random = system, roles, random
        self.nodes = Nodes(system)
        self.is_angle, self.is_positional, self.is_shaping = (
            system.by_cell(dict.fromkeys(names, 1)) > 0 for names in (roles.angles, roles.positional, roles.shaping)
        )
        self._curves: dict[tuple[str, ...], list[tuple[Floats, float]]] = {}  # earlier groups' parameters and misfits

    def proposals(
        self, nodes: Indices, values: Floats, variances: Floats, allowed: Mask, robust: bool = False
    ) -> Iterator[tuple[int, Proposal]]:
        """For those nodes that have an `allowed` equation whose other cells are known."""
        owners, equations = self.nodes.equations_of(nodes)
        read = self.system.cells_in[equations]
        is_open = np.isnan(values[read])
        foreign = is_open & (self.nodes.of[read] != nodes[owners, None])
        ready = allowed[equations] & is_open.any(1) & ~foreign.any(1)
        owners, equations, read, is_open = owners[ready], equations[ready], read[ready], is_open[ready]
        cell_owners, cells = np.divmod(np.unique((owners[:, None] * len(values) + read)[is_open]), len(values))
        sizes, counts = (np.bincount(each, minlength=len(nodes)) for each in (cell_owners, owners))
        is_curve = (np.bincount(cell_owners, self.is_shaping[cells], len(nodes)) > 0) & (counts >= sizes)
        # Problems of like size go together, and curves one by one.
        rank = np.ceil(np.log2(np.maximum(counts, 16)) / 2)
        kinds = np.where(is_curve, -1 - np.arange(len(nodes)), sizes * 100 + rank)
        for kind in np.unique(kinds[sizes > 0])[::-1]:
            alike = np.flatnonzero((kinds == kind) & (sizes > 0))
            for group in np.array_split(alike, 1 + counts[alike].sum() * MANY_STARTS // MOST_TRIAL_ROWS):
                if not len(group):
                    continue
                own = np.isin(owners, group)
                own_cells = cells[np.isin(cell_owners, group)].reshape(len(group), -1)
                numbers = np.searchsorted(group, owners[own])
                patch = Patch(self.system, values, variances, own_cells, numbers, equations[own])
                found = self._as_curve(patch, values, equations[own]) if kind < 0 else self._placed(patch, robust)
                yield from ((int(node), each) for node, each in zip(nodes[group], found, strict=True) if each)

    def _placed(self, patch: Patch, robust: bool) -> list[Proposal | None]:
        """A few starts serve where directions overdetermine a node, and the rest get many."""
        count = len(patch.cells)
        centres, spreads = self._surroundings(patch)
        few = FEW_STARTS if count > 8 and not robust else MANY_STARTS
        starts = self._starts(patch, np.arange(count), centres, spreads, few)
        # Every equation counts alike at first: unequal weights make narrow, curved valleys.
        slopes = patch.evaluate(np.repeat(np.arange(count), few), starts).slopes.reshape(count, few, -1, len(spreads.T))
        lengths = np.median(np.nan_to_num(np.linalg.norm(slopes * spreads[:, None, None], axis=3)), 1)
        even = np.where(patch.periodic | (lengths == 0), 1, lengths)

        def descended(problems: Indices, starts: Floats) -> tuple[Floats, Floats]:
            owners = np.repeat(problems, len(starts) // len(problems))
            ends, costs = descend(patch.weighted(owners, even), starts, 30, 1e-9, spreads[owners], 0.03 * robust)
            return ends.reshape(len(problems), -1, ends.shape[1]), costs.reshape(len(problems), -1)

        ends, costs = descended(np.arange(count), starts)
        if few < MANY_STARTS:
            is_plain = patch.periodic.any(1) & (patch.active.sum(1) > patch.cells.shape[1]) & (costs.min(1) < 1e-4)
            if len(hard := np.flatnonzero(~is_plain)):
                ends = np.pad(ends, ((0, 0), (0, MANY_STARTS), (0, 0)))
                costs = np.pad(costs, ((0, 0), (0, MANY_STARTS)), constant_values=np.inf)
                starts = self._starts(patch, hard, centres, spreads, MANY_STARTS)
                ends[hard, few:], costs[hard, few:] = descended(hard, starts)
        return self._judged(patch, ends, costs, spreads, robust)

    def _as_curve(self, patch: Patch, values: Floats, equations: Indices) -> list[Proposal | None]:
        """Groups of one kind are mostly alike, so each starts from the earlier ones, and is searched if that fails."""
        search = CurveSearch(self.system, self.roles, values, patch.cells[0], equations, self.random)
        earlier, redundancy = self._curves.setdefault(tuple(search.names), []), max(search.redundancy, 1)
        found = search.from_starts(np.array([each for each, _ in earlier[-8:]])) if len(earlier) >= 4 else None
        if not found or found.costs.min(initial=np.inf) > 3 * redundancy * np.median([each for _, each in earlier]):
            found = search.run()
        if not len(found.costs):
            return [None]
        earlier.append((found.values[0], found.costs[0] / redundancy))
        slopes = patch.weighted(np.zeros(1, np.intp))(np.zeros(1, np.intp), found.values[:1])[1]
        spreads = np.sqrt(len(equations)) * 1e3 / np.maximum(np.linalg.norm(slopes, axis=1), 1e-100)
        return self._judged(patch, found.values[None], np.zeros((1, len(found.costs))), spreads, robust=False)

    def _judged(
        self, patch: Patch, ends: Floats, costs: Floats, spreads: Floats, robust: bool
    ) -> list[Proposal | None]:
        count, size = patch.cells.shape
        everyone = np.arange(count)
        slopes = patch.evaluate(everyone, ends[everyone, costs.argmin(1)]).slopes * spreads[:, None]
        determined, ranks = determined_by(slopes / np.maximum(np.linalg.norm(slopes, axis=2, keepdims=True), 1e-300))
        costs = np.where(costs <= 100 * costs.min(1, keepdims=True) + 1e-3, costs, np.inf)
        ends = self.system.attitudes.customary(patch.cells[:, None], ends)
        owners, places = self._different(patch, ends, costs, determined / spreads)
        if not len(owners):
            return [None] * count
        if not robust:
            places = descend(patch.weighted(owners), places, 8, 1e-4, spreads[owners])[0]
        found = patch.evaluate(owners, places, with_inherited=True)
        redundancies = np.maximum(patch.active.sum(1) - ranks, 1)[owners]
        misfits = np.sqrt((np.square(found.values) / (found.sigmas**2 + found.inherited)).sum(1) / redundancies)
        weighted = np.nan_to_num(found.slopes * spreads[owners, None] / found.sigmas[..., None], posinf=0, neginf=0)
        normal = weighted.swapaxes(1, 2) @ weighted
        floor = 1e-13 * np.einsum("tii->t", normal) + 1e-2
        relative = np.einsum("tii->ti", np.linalg.inv(normal + floor[:, None, None] * np.eye(size)))
        vagueness, variances = np.sqrt((relative * determined[owners]).max(1)), relative * spreads[owners] ** 2
        proposals: list[Proposal | None] = [None] * count
        order = np.lexsort((misfits, owners))
        order = order[np.isfinite(misfits[order])]
        for own in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1) if len(order) else ():
            owner, cells = owners[own[0]], patch.cells[owners[own[0]]]
            if len(own) > 1:  # the true weights may have led two places together
                apart = (
                    self.system.difference(cells, places[own, None], places[own]) * determined[owner] / spreads[owner]
                )
                own = own[~np.tril(np.abs(apart).max(2) < SAME_PLACE, -1).any(1)]
            proposals[owner] = Proposal(
                cells,
                places[own],
                misfits[own],
                determined[owner],
                variances[own[0]],
                size - ranks[owner],
                vagueness[own[0]],
            )
        return proposals

    def _different(self, patch: Patch, ends: Floats, costs: Floats, measure: Floats) -> tuple[Indices, Floats]:
        """Each problem's best ends that lie apart, with their owners."""
        everyone, owners, places = np.arange(len(ends)), [np.zeros(0, np.intp)], [ends[:0, 0]]
        for _ in range(MOST_PLACES):
            if not (left := np.isfinite(costs.min(1))).any():
                break
            best = ends[everyone, costs.argmin(1)]
            owners.append(everyone[left])
            places.append(best[left])
            apart = self.system.difference(patch.cells[:, None], ends, best[:, None]) * measure[:, None]
            costs = np.where(np.abs(apart).max(2) < SAME_PLACE, np.inf, costs)
        return np.concatenate(owners), np.concatenate(places)

    def _surroundings(self, patch: Patch) -> tuple[Floats, Floats]:
        """For each cell the middle of its anchors' values, and how far from there to look."""
        count, size = patch.cells.shape
        targets, anchors = [np.zeros(0, np.intp)], [np.zeros(0)]
        for piece in patch.pieces:
            sheet = piece.sheet
            for slot, name in enumerate(sheet.names):
                is_own = (piece.places[..., slot] < size) & piece.active.any(2)
                for position in self.roles.anchors.get((sheet, name), ()) if is_own.any() else ():
                    is_data = position in sheet.data
                    near = sheet.data[position][piece.rows] if is_data else piece.held[..., sheet.slots.index(position)]
                    owners, rows = np.nonzero(is_own & np.isfinite(near))
                    targets.append(owners * size + piece.places[owners, rows, slot])
                    anchors.append(near[owners, rows])
        target, anchor = np.concatenate(targets), np.concatenate(anchors)
        counts = np.bincount(target, minlength=count * size)
        centres = np.bincount(target, anchor, count * size) / np.maximum(counts, 1)
        scatter = np.bincount(target, np.square(anchor - centres[target]), count * size) / np.maximum(counts, 1)
        is_positional = self.is_positional[patch.cells]
        centres = np.where(counts, centres, np.nan_to_num(self.system.given[patch.cells.ravel()])).reshape(count, size)
        reach = np.sqrt((scatter.reshape(count, size) * is_positional).sum(1, keepdims=True))
        reach = np.where(reach > 1e-3 * self.system.length, reach, self.system.length)
        others = np.where(self.is_angle[patch.cells], 1, np.maximum(np.abs(centres), 1))
        return centres, np.where(is_positional, reach, others)

    def _starts(self, patch: Patch, problems: Indices, centres: Floats, spreads: Floats, count: int) -> Floats:
        """In opposite pairs, so that both sides of a line are tried. Orientations then follow from their readings."""
        shape = (len(problems), count // 2, centres.shape[1])
        is_angle = self.is_angle[patch.cells[problems]][:, None]
        radii = np.where(is_angle, 1.5, np.exp(self.random.uniform(-1.2, 1.2, (*shape[:2], 1))))
        offsets = self.random.normal(size=shape) * radii * spreads[problems, None]
        starts = (centres[problems, None] + np.concatenate([offsets, -offsets], 1)).reshape(-1, shape[2])
        if is_angle.any() and patch.periodic.any():
            owners = np.repeat(problems, count)
            found = patch.evaluate(owners, starts)
            signs = np.where((np.abs(found.slopes) == 1) & patch.periodic[owners][..., None], found.slopes, 0)
            sines, cosines = np.sin(found.values)[:, None] @ signs, np.cos(found.values)[:, None] @ np.abs(signs)
            starts -= np.arctan2(sines, cosines)[:, 0] * self.is_angle[patch.cells[owners]]
        return starts
