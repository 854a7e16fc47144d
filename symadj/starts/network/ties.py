"""Move a local frame onto what is known: shared points, equations that lead outside, and last the given values."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from symadj.runtime.linear.rows import Floats, Indices
from symadj.starts.network.growth import CONFLICT, Growth
from symadj.starts.network.motions import Motions
from symadj.starts.patch import descend, determined_by

MOST_TIES = 200  # of each kind
HINT_WEIGHT = 0.003  # of all given values together, beside one tie
LOOSE_FIT = 0.003  # of the frame's extent


class PoseFit(NamedTuple):
    """The different `poses` that fit, best first. `is_firm` if the ties leave no motion free."""

    poses: Floats
    misfit: float  # on the scale of a growth's conflicts
    is_firm: bool


class Tie:
    """A pose is a shift in units of the frame's extent, the turns, the logarithm of a scale, and ±1 for a mirror."""

    def __init__(self, main: Growth, frame: Growth, motions: Motions) -> None:
        self.main, self.frame, self.motions = main, frame, motions
        self.system = system = main.system
        self.axes = np.array([system.cells[name] for name in main.placer.roles.coordinates])
        self.axis_of, self.point_of = np.full((2, len(main.values)), -1)
        self.axis_of[self.axes], self.point_of[self.axes] = np.indices(self.axes.shape)
        self.rates = system.by_cell(motions.rates)
        self.turned = sorted({axis for plane in motions.planes for axis in plane})
        placed = ~frame.unknown & ~frame.held | (self.axis_of >= 0) & ~frame.unknown
        whole = np.isfinite(frame.values[self.axes[self.turned]]).all(0)
        placed &= ~np.isin(self.axis_of, self.turned) | whole[self.point_of]
        if len(motions.planes) > 1 or motions.is_scaled:
            placed &= (self.axis_of >= 0) | (self.rates != 0)
        self.cells = np.flatnonzero(placed & main.unknown)
        points = np.where(placed[self.axes], frame.values[self.axes], np.nan)
        self.extent = float(np.sqrt(np.nansum(_mean(np.square(points - _mean(points)[:, None]))))) or system.length
        self.shared = self._few(np.flatnonzero(placed & ~main.unknown & ((self.axis_of >= 0) | (self.rates != 0))))
        hinted = self.cells[(self.axis_of[self.cells] >= 0) & np.isfinite(system.given[self.cells])]
        self.hinted = self._few(hinted)
        equations = main.nodes.reading(self.cells)
        read = system.cells_in[equations]
        inner = frame.allowed[equations] & ~frame.unknown[read].any(1)
        self.equations = self._few(equations[main.allowed[equations] & ~inner & (placed | ~main.unknown)[read].all(1)])
        self._set_origins(points)

    def moved(self, poses: Floats, cells: Indices, values: Floats | None = None) -> Floats:
        """(poses, cells), from the frame's own values or from others."""
        values = self.frame.values if values is None else values
        size, planes = len(self.axes), self.motions.planes
        matrices = np.tile(np.eye(size), (len(poses), 1, 1))
        if len(planes) == 1:
            (i, j), cosine, sine = planes[0], np.cos(poses[:, size]), np.sin(poses[:, size])
            matrices[:, [i, i, j, j], [i, j, i, j]] = np.stack([cosine, -sine, sine, cosine], 1)
        elif planes:
            matrices = Rotation.from_rotvec(poses[:, size : size + 3]).as_matrix()
        matrices[:, :, self.turned[0] if self.turned else 0] *= poses[:, -1:]
        if self.motions.is_scaled:
            matrices *= np.exp(np.clip(poses[:, -2], -30, 30))[:, None, None]
        axis = self.axis_of[cells]
        local = np.nan_to_num(values[self.axes[:, self.point_of[cells]]] - self.origin[:, None])
        coordinates = (
            np.einsum("pca,ac->pc", matrices[:, axis], local) + self.target[axis] + self.reach * poses[:, axis]
        )
        others = values[cells] + self.rates[cells] * (poses[:, size, None] if len(planes) == 1 else 0)
        return np.where(axis >= 0, coordinates, others)

    def fit(self) -> PoseFit:
        starts = self._starts()
        mirrors, ties = starts[:, -1:], len(self.shared) + len(self.equations)
        steps = 1e-7 * np.eye(starts.shape[1])[:-1]

        def residuals(numbers: Indices, trials: Floats) -> tuple[Floats, Floats]:
            poses = np.concatenate([trials, mirrors[numbers]], 1)[:, None] + np.concatenate([0 * steps[:1], steps])
            found = self._residuals(poses.reshape(-1, poses.shape[2])).reshape(*poses.shape[:2], -1)
            return found[:, 0], (found[:, 1:] - found[:, :1]).swapaxes(1, 2) / 1e-7

        ends, costs = descend(residuals, starts[:, :-1], 40, 1e-16, np.ones(starts[:, :-1].shape))
        found, slopes = residuals(np.arange(len(ends)), ends)
        misfits = np.nan_to_num(np.linalg.norm(found[:, :ties], axis=1) / np.sqrt(max(ties, 1)), nan=np.inf)
        order = np.argsort(costs)
        order = order[misfits[order] <= max(3 * misfits.min(), LOOSE_FIT)]
        poses, best = np.concatenate([ends, mirrors], 1)[order], order[:1]
        spanned = np.isin(np.arange(len(self.axes)), self.axis_of[self.cells])
        needed = np.append(spanned, np.ones(len(steps) - len(spanned), bool))
        is_firm = bool(determined_by(slopes[best, :ties][..., needed])[0].all())
        places = self.moved(poses, self._few(self.cells[self.axis_of[self.cells] >= 0]))
        apart = np.abs(places[:, None] - places).max(2, initial=0) > 0.01 * self.reach
        different = ~np.tril(~apart, -1).any(1)
        if not is_firm:  # only a mirror image is another solution, and not the same one moved
            different = np.isin(np.arange(len(poses)), np.unique(poses[:, -1], return_index=True)[1])
        return PoseFit(poses[different], float(misfits[best[0]]) * CONFLICT / LOOSE_FIT, is_firm)

    def _residuals(self, poses: Floats) -> Floats:
        system, known = self.system, self.main.values
        shared = system.difference(self.shared, self.moved(poses, self.shared), known[self.shared])
        parts = [shared / np.where(self.axis_of[self.shared] >= 0, self.reach, 1)]
        for sheet, _, rows, outputs in system.by_sheet(self.equations):
            cells = sheet.cells[rows]
            moved = self.moved(poses, cells.ravel()).reshape(len(poses), *cells.shape)
            found = sheet.evaluate(rows, np.where(np.isnan(known[cells]), moved, known[cells]))
            own = np.arange(len(rows))
            lengths = np.linalg.norm(found.slopes[:, own, outputs] * (self.axis_of[cells] >= 0), axis=2) * self.reach
            parts.append(found.values[:, own, outputs] / np.where(sheet.periodic[outputs] | (lengths == 0), 1, lengths))
        hints = (self.moved(poses, self.hinted) - system.given[self.hinted]) / self.reach
        return np.concatenate([*parts, hints * HINT_WEIGHT / np.sqrt(max(len(self.hinted), 1))], 1)

    def _set_origins(self, points: Floats) -> None:
        """Poses turn about the middle of the cells with values outside, and start with that middle in its place."""
        outside = np.where(self.main.unknown, self.system.given, self.main.values)
        common = self.system.marked(np.concatenate([self.shared, self.hinted]))[self.axes]
        near = (self.system.marked(self.system.cells_in[self.equations]) & ~self.main.unknown)[self.axes]
        here, there = (np.where(common, each, np.nan) for each in (points, outside[self.axes]))
        self.origin = np.nan_to_num(np.where(common.any(1), _mean(here), _mean(points)))
        self.target = np.nan_to_num(_mean(np.where(common.any(1)[:, None], there, outside[self.axes] / near * near)))
        sizes = [np.sqrt(np.nansum(_mean(np.square(each - _mean(each)[:, None])))) for each in (here, there)]
        self.reach = self.extent * (sizes[1] / sizes[0] if self.motions.is_scaled and all(sizes) else 1)

    def _starts(self) -> Floats:
        count, size, random = (1, 8, 0, 24)[len(self.motions.planes)], len(self.axes), self.main.placer.random
        if len(self.equations) and len(self.shared) < 2 * size:  # a few lengths and angles allow several poses
            count *= 6
        shifts = np.zeros((count, size)) if len(self.shared) or len(self.hinted) else random.normal(size=(count, size))
        turns = np.linspace(0, 2 * np.pi, count, endpoint=False)[:, None]
        if len(self.motions.planes) != 1:
            turns = 1.3 * random.normal(size=(count, len(self.motions.planes)))
        scales = np.full((count, int(self.motions.is_scaled)), np.log(self.reach / self.extent))
        poses = np.concatenate([shifts * bool(len(self.equations)), turns, scales, np.ones((count, 1))], 1)
        mirrored = np.concatenate([poses[:, :-1], -poses[:, -1:]], 1)
        return np.concatenate([poses, mirrored]) if self._can_be_mirrored() else poses

    def _can_be_mirrored(self) -> bool:
        if not self.turned:
            return False
        values, equations = self.frame.values.copy(), np.flatnonzero(self.frame.allowed)
        equations = equations[~self.frame.unknown[self.system.cells_in[equations]].any(1)]
        before = self.system.linearized(equations, values)
        values[self.axes[self.turned[0]]] *= -1
        return bool((np.abs(self.system.linearized(equations, values).values - before.values) < before.sigmas).all())

    def _few(self, numbers: Indices) -> Indices:
        return numbers if len(numbers) <= MOST_TIES else self.main.placer.random.choice(numbers, MOST_TIES, False)


def _mean(points: Floats) -> Floats:
    """Along each axis, over the points that have it; NaN where none has."""
    return np.nansum(points, 1) / np.isfinite(points).sum(1)
