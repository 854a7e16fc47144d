"""Many small problems side by side, each a few cells with all others held, and their descent from many starts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from symadj.runtime.linear.rows import Floats, Indices, Mask
from symadj.starts.system import Sheet, System

# From the numbers of some trials and their values (trials, n) to residuals (trials, m) and slopes (trials, m, n).
Residuals = Callable[[Indices, Floats], tuple[Floats, Floats]]


class Piece(NamedTuple):
    """One sheet's rows in each problem, padded to one length: (problems, rows, ...)."""

    sheet: Sheet
    rows: Indices
    active: Mask  # by output
    held: Floats  # by slot, as the next two
    places: Indices  # among the problem's cells, or their number where the slot is held
    variances: Floats


class Local(NamedTuple):
    """Misclosures, their slopes by the problem's cells, their standard errors, and what held cells add to those."""

    values: Floats
    slopes: Floats
    sigmas: Floats
    inherited: Floats


class Patch:
    """`cells` is (problems, n), and each of the `equations` belongs to the problem in `owners`."""

    def __init__(
        self, system: System, values: Floats, variances: Floats, cells: Indices, owners: Indices, equations: Indices
    ) -> None:
        self.system, self.cells = system, cells
        self.pieces: list[Piece] = []
        count, size = cells.shape
        for sheet, own, rows, outputs in system.by_sheet(equations):
            pairs, pair_of = np.unique(owners[own] * sheet.length + rows, return_inverse=True)
            owner, row = np.divmod(pairs, sheet.length)
            place = np.arange(len(pairs)) - np.searchsorted(owner, owner)
            padded = np.full((count, place.max() + 1), row[0])
            padded[owner, place] = row
            active = np.zeros((*padded.shape, sheet.width), bool)
            active[owner[pair_of], place[pair_of], outputs] = True
            read = sheet.cells[padded]
            matches = read[..., None] == cells[:, None, None]
            places = np.where(matches.any(-1), matches.argmax(-1), size)
            self.pieces.append(Piece(sheet, padded, active, values[read], places, variances[read] * (places == size)))
        self.active = _joined([each.active for each in self.pieces])
        self.periodic = _joined([each.active & each.sheet.periodic for each in self.pieces])

    def evaluate(self, owners: Indices, trials: Floats, with_inherited: bool = False) -> Local:
        """Each trial (trials, n) in the problem that owns it. Padding has the misclosure 0 and the error 1."""
        count, size = trials.shape
        padded = np.concatenate([trials, np.zeros((count, 1))], 1).ravel()
        parts = []
        for piece in self.pieces:
            places, active = piece.places[owners], piece.active[owners]
            own = padded[places + (size + 1) * np.arange(count)[:, None, None]]
            found = piece.sheet.evaluate(piece.rows[owners], np.where(places < size, own, piece.held[owners]))
            targets = places[:, :, None] + (size + 1) * np.arange(active.size).reshape(*active.shape, 1)
            slopes = np.bincount(targets.ravel(), found.slopes.ravel(), active.size * (size + 1))
            slopes = slopes.reshape(*active.shape, size + 1)[..., :size]
            slopes[~active] = 0
            inherited = np.zeros(active.shape)
            if with_inherited:
                inherited = np.nansum(np.square(found.slopes) * piece.variances[owners][:, :, None], -1) * active
            parts.append((np.where(active, found.values, 0), slopes, np.where(active, found.sigmas, 1), inherited))
        return Local(*(_joined(list(each)) for each in zip(*parts, strict=True)))

    def weighted(self, owners: Indices, sigmas: Floats | None = None) -> Residuals:
        """With `sigmas` (problems, m) in place of the equations' own."""

        def residuals(numbers: Indices, trials: Floats) -> tuple[Floats, Floats]:
            found = self.evaluate(owners[numbers], trials)
            errors = found.sigmas if sigmas is None else sigmas[owners[numbers]]
            return found.values / errors, found.slopes / errors[..., None]

        return residuals


def descend(
    residuals: Residuals,
    starts: Floats,
    iterations: int,
    enough: float,
    scales: Floats | None = None,
    outlier: float = 0,
) -> tuple[Floats, Floats]:
    """Levenberg-Marquardt from each start, until the next step would gain less than `enough`. Returns ends and costs.

    Steps are measured in `scales`, or else by the slopes. Residuals beyond a size of `outlier` count less and less.
    """

    def normal_equations(numbers: Indices, trials: Floats) -> tuple[Floats, Floats, Floats]:
        values, slopes = residuals(numbers, trials)
        squares, weighted = np.square(values), slopes.swapaxes(1, 2)
        if outlier:
            weighted = weighted / (1 + squares / outlier**2)[:, None]
            squares = outlier**2 * np.log1p(squares / outlier**2)
        cost, normal, gradient = squares.sum(1), weighted @ slopes, (weighted @ values[..., None])[..., 0]
        return np.where(np.isfinite(cost + normal.sum((1, 2))), cost, np.inf), normal, gradient

    ends, live = starts.copy(), np.arange(len(starts))
    costs, normals, gradients = normal_equations(live, ends)
    dampings, identity = np.full(len(starts), 1e-4), np.eye(starts.shape[1])
    live = live[np.isfinite(costs)]
    for _ in range(iterations):
        diagonal = np.einsum("tii->ti", normals[live])
        if scales is not None:
            diagonal = (diagonal * scales[live] ** 2).max(1, keepdims=True) / scales[live] ** 2
        units = 1 / np.sqrt(np.where(diagonal > 1e-290, diagonal, np.inf))
        damped = normals[live] * units[:, None] * units[..., None] + dampings[live, None, None] * identity
        steps = -units * np.linalg.solve(damped, (gradients[live] * units)[..., None])[..., 0]
        gains = -(steps * gradients[live]).sum(1)
        going = (gains > enough + 1e-7 * costs[live]) & (dampings[live] < 1e6)
        live, steps = live[going], steps[going]
        if not len(live):
            break
        cost, normal, gradient = normal_equations(live, ends[live] + steps)
        better = cost < costs[live]
        dampings[live] = np.where(better, np.maximum(dampings[live] / 8, 1e-12), np.maximum(dampings[live] * 12, 1e-6))
        moved = live[better]
        ends[moved] += steps[better]
        costs[moved], normals[moved], gradients[moved] = cost[better], normal[better], gradient[better]
    return ends, costs


def determined_by(slopes: Floats) -> tuple[Mask, Indices]:
    """For slopes (problems, m, n) of like size: the cells that no free motion moves, and the rank."""
    sizes, motions = np.linalg.eigh(np.nan_to_num(slopes.swapaxes(1, 2) @ slopes, posinf=0, neginf=0))
    is_free = sizes <= 1e-11 * sizes[:, -1:]
    return (np.square(motions) * is_free[:, None]).sum(2) < 1e-13, (~is_free).sum(1)


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    """From each piece's (problems, rows, outputs, ...) to (problems, m, ...)."""
    return np.concatenate([each.reshape(len(each), -1, *each.shape[3:]) for each in parts], 1)
