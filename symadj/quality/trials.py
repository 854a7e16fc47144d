"""The statistic that tests each observation, or each correlated group of them, for a blunder.

For the cells c of one trial it is T = (P v)ᶜᵀ (Wᶜᶜ)⁺ (P v)ᶜ, with W = P Q_vv P: the drop in [pvv] if they were left
out. For one uncorrelated observation, T is the square of its residual over that residual's cofactor.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from symadj.quality.influence import Cell, residuals_of, times_weights
from symadj.runtime.careful.grouping import connected_parts
from symadj.runtime.careful.linearization import GroupRows
from symadj.runtime.careful.solution import Solution
from symadj.runtime.linear.rows import Floats, Indices, Rows

# Below this share of its weight in W, nothing checks an observation, and the rest is rounding.
UNCHECKED = 1e-8
LARGEST_MATRIX_GROUP = 3  # an independent block of a covariance matrix up to this size is a vector, and one trial


@dataclass(frozen=True)
class Trials:
    """Trials of equal size. Member k of trial t is row `rows[k, t]` of the observation `names[k]`.

    `loads` is P v and `diagonal` that of W, both (members, trials); the latter is NaN where nothing checks the member.
    `degrees` is the rank of a trial's part of W, and `sizes` its estimated blunder: measured less true.
    """

    names: tuple[str, ...]
    rows: Indices
    loads: Floats
    diagonal: Floats
    statistics: Floats
    degrees: Indices
    sizes: Floats

    def cells(self, trial: int) -> dict[int, Cell]:
        """The members that something checks, by their position."""
        checked = np.flatnonzero(np.isfinite(self.diagonal[:, trial])).tolist()
        return {k: Cell(self.names[k], int(self.rows[k, trial])) for k in checked}


def trials_of(solution: Solution) -> list[Trials]:
    layout = solution.layout
    loads = times_weights(layout, residuals_of(solution))
    partners = {name: part for part in connected_parts(layout.plan.correlations) for name in part}
    found = []
    for block in solution.point.blocks:
        is_full = (block.group.clustered or layout.is_matrix(block.group)) and len(block.gain) > 1
        for names, rows in _members(solution, block, partners):
            own = np.array([loads[name][row] for name, row in zip(names, rows, strict=True)])
            errors = np.array([layout.errors[name][0, row] for name, row in zip(names, rows, strict=True)])
            present = np.array([layout.present[name][0, row] for name, row in zip(names, rows, strict=True)])
            if not is_full and names[0] not in partners:
                matrix = solution.observation_cofactors(names[0]).redundancy[None]
            else:
                matrix = _part_of_w(solution, block, names, rows) * errors[:, None] * errors
            matrix = np.where(present[:, None] & present, matrix, 0)
            found.append(_tried(names, rows, own, matrix, errors))
    return found


def _members(
    solution: Solution, block: GroupRows, partners: Mapping[str, set[str]]
) -> Iterator[tuple[tuple[str, ...], Indices]]:
    layout, names = solution.layout, block.group.observations
    if clusters := layout.clusters.get(block.group):
        alike: dict[tuple[str, ...], list[tuple[int, ...]]] = {}
        for cluster in clusters.parts:
            for trial in [cluster] if len(cluster) <= LARGEST_MATRIX_GROUP else [[cell] for cell in cluster]:
                members, rows = zip(*map(clusters.cell, trial), strict=True)
                alike.setdefault(members, []).append(rows)
        yield from ((members, np.array(rows).T) for members, rows in alike.items())
        return
    if layout.is_matrix(block.group):
        linked = layout.covariances[names[0]] != 0
        parts = {tuple(np.flatnonzero(row).tolist()) for row in linked[linked.sum(1) <= LARGEST_MATRIX_GROUP]}
        vectors = sorted(
            part for part in parts if linked[np.ix_(part, part)].all() and linked[list(part)].sum() == len(part) ** 2
        )
        vectors += [(row,) for row in sorted(set(range(len(linked))).difference(*vectors))]
        for size in sorted(set(map(len, vectors))):
            yield names * size, np.array([each for each in vectors if len(each) == size]).T
        return
    length = layout.present[names[0]].shape[1]
    together: dict[str, list[str]] = {}
    for name in names:
        together.setdefault(min(partners.get(name, [name])), []).append(name)
    for own in together.values():
        yield tuple(own), np.arange(length)[None].repeat(len(own), 0)


def _part_of_w(solution: Solution, block: GroupRows, names: tuple[str, ...], rows: Indices) -> Floats:
    """(members, members, trials)."""
    dual = solution.dual_gain(block)
    spread = solution.spread_rows(block, dual)
    numbers = solution.layout.columns(block.group, np.arange(dual[:, 0, 0].size * 1.0).reshape(len(dual), 1, -1))
    places = np.array([numbers[name][0, own] for name, own in zip(names, rows, strict=True)], np.intp)
    flat = dual[:, :, 0].transpose(1, 0, 2).reshape(dual.shape[1], dual.shape[0] * dual.shape[3])
    picked = [Rows(spread.index[:, each], spread.values[..., each]) for each in places]
    matrix = np.empty((len(names), *rows.shape))
    for i, j in zip(*np.triu_indices(len(names)), strict=True):
        explained = solution.inverse.cofactors(picked[i], picked[j])[0] if spread.index.size else 0
        matrix[i, j] = matrix[j, i] = (flat[:, places[i]] * flat[:, places[j]]).sum(0) - explained
    return matrix


def _tried(names: tuple[str, ...], rows: Indices, loads: Floats, matrix: Floats, errors: Floats) -> Trials:
    """`matrix` is W scaled by the observations' errors, so that its eigenvalues are like redundancy numbers."""
    if len(names) == 1:
        shares, axes = matrix[0].T, np.ones((rows.shape[1], 1, 1))
    else:
        shares, axes = np.linalg.eigh(np.moveaxis(matrix, -1, 0))
    seen = shares > UNCHECKED * np.maximum(shares.max(1, keepdims=True), 1)
    along = np.einsum("tmk,mt->tk", axes, loads * errors)
    solved = np.where(seen, along / np.where(seen, shares, 1), 0)
    diagonal = np.einsum("mmt->mt", matrix)
    return Trials(
        names=names,
        rows=rows,
        loads=loads,
        diagonal=np.where((diagonal > UNCHECKED) & seen.any(1), diagonal / errors**2, np.nan),
        statistics=(along * solved).sum(1),
        degrees=seen.sum(1),
        sizes=-np.einsum("tmk,tk->mt", axes, solved) * errors,
    )
