"""The border of a sparse problem: its long rows, and the variables and constraints that the core has pinned.

The solution differs from the core's by a combination of few vectors: its answer to moving each pinned variable,
and to pulling along each row of the border. In that basis the problem is small and dense. It is solved by orthogonal
transformations of the rows themselves, which tell a weak combination from an undetermined one where pivots cannot.
"""

from collections.abc import Iterator

import numpy as np

from symadj.runtime.linear.rows import RANK_TOLERANCE, Floats, Indices
from symadj.runtime.sparse.core import SparseCore


class SparseBorder:
    """What turns the core's solution and Q into the whole problem's: Q = Q_core - removed removedᵀ + added addedᵀ.

    `rows` and `constraints` are the dense border rows of J and C. `relations` holds, for each constraint that had to be
    left out, the combination of the core's constraints and then the border's that vanishes.
    """

    def __init__(self, core: SparseCore, rows: Floats, constraints: Floats, dependence: float) -> None:
        from scipy.linalg import qr, solve_triangular

        self.core, self.rows = core, rows
        free_parts, multipliers = outside_core_constraints(core, constraints)
        self.kept, combinations = independent_columns(free_parts, dependence)
        self.relations = np.vstack([-multipliers @ combinations, combinations]).T
        self.constraints = constraints[self.kept]

        directions = unit_length_rows(rows)
        self.null_space, moved = pinned_motions(core, np.vstack([directions, self.constraints]))
        pulls = np.hstack([outside_core_constraints(core, directions)[0], free_parts[:, self.kept]])
        self.removed, pulled = pulled_motions(core, pulls)
        self.basis = np.hstack([moved, pulled])

        count = len(self.kept)
        rotation, triangle = (
            qr((self.constraints @ self.basis).T) if count else (np.eye(self.basis.shape[1]), self.basis[:0])
        )
        self.closing = solve_triangular(triangle[:count], rotation[:, :count].T).T if count else rotation[:, :0]
        feasible = rotation[:, count:]
        reduced = np.vstack([rows @ self.basis, product_triangle(core, self.basis)]) @ feasible
        # Householder's method is accurate under very unequal weights only if the heavy rows come first.
        order = np.argsort(-np.abs(reduced).max(1, initial=0))
        self.orthogonal = np.empty(reduced.shape)
        self.orthogonal[order], triangle = np.linalg.qr(reduced[order])
        self.added = self.basis @ (feasible @ np.linalg.inv(triangle))

    def corrected(self, variables: Floats, core_residuals: Floats, residuals: Floats, misclosures: Floats) -> Floats:
        """The whole problem's minimiser, from the core's, and r and w of the border's rows."""
        if not self.basis.shape[1]:
            return variables
        variables = variables - self.basis @ (self.closing @ (self.constraints @ variables + misclosures[self.kept]))
        for _ in range(2):
            gradient = self.core.rows.T @ (self.core.rows @ variables + core_residuals)
            pull = self.orthogonal[: len(self.rows)].T @ (self.rows @ variables + residuals)
            variables = variables - self.added @ (self.added.T @ gradient + pull)
        return variables


def unit_length_rows(rows: Floats) -> Floats:
    """Each row over its length, with rows of zeros as they are."""
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1)


def product_parts(core: SparseCore, basis: Floats) -> Iterator[Floats]:
    """A @ basis, some rows at a time."""
    count, basis = basis.shape[1], np.ascontiguousarray(basis)
    step = max(8 * count, 2**18 // max(1, count))
    for first in range(0, core.rows.shape[0] if count else 0, step):
        yield core.rows[first : first + step] @ basis


def product_triangle(core: SparseCore, basis: Floats) -> Floats:
    """The square R of a QR factorization of A @ basis."""
    triangle: Floats = np.zeros((basis.shape[1],) * 2)
    for part in product_parts(core, basis):
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, part]), mode="r"))
    return triangle


def outside_core_constraints(core: SparseCore, rows: Floats) -> tuple[Floats, Floats]:
    """As columns, what is left of each row after taking away a combination of the core's constraints, and that."""
    if not core.constraints.shape[0]:
        return rows.T, np.zeros((0, len(rows)))
    multipliers = core.balanced(rows.T, as_forces=True)[core.size :]
    return rows.T - core.constraints.T @ multipliers, multipliers


def independent_columns(columns: Floats, tolerance: float) -> tuple[Indices, Floats]:
    """A largest independent set of the columns, and for each other column a combination with it that vanishes."""
    from scipy.linalg import qr

    count = columns.shape[1]
    if not count:
        return np.zeros(0, np.intp), np.zeros((0, 0))
    triangle, order = qr(np.linalg.qr(columns, mode="r"), mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(triangle.diagonal()) > tolerance)
    combinations = np.empty((count, count - rank))
    combinations[order[:rank]] = -np.linalg.solve(triangle[:rank, :rank], triangle[:rank, rank:])
    combinations[order[rank:]] = np.eye(count - rank)
    return order[:rank].astype(np.intp), combinations


def pinned_motions(core: SparseCore, border_rows: Floats) -> tuple[Floats, Floats]:
    """Orthonormal columns for the motions that the pins prevent: those that no row sees, and the others."""
    pins = np.flatnonzero(core.factor.pinned[: core.size])
    motions = np.zeros((core.size, len(pins)))
    if not len(pins):
        return motions, motions
    motions[pins, np.arange(len(pins))] = 1
    # Motions can be nearly parallel, so the last refinement must come after they are made orthogonal.
    for passes in (1, core.passes):
        motions = core.balanced(np.linalg.qr(motions)[0], as_forces=False, passes=passes)[: core.size]
    on_border = border_rows @ motions
    squares = sum(np.square(part).sum() for part in product_parts(core, motions))
    if squares + np.square(on_border).sum() <= RANK_TOLERANCE**2:
        return motions, motions[:, :0]
    seen = np.vstack([product_triangle(core, motions), on_border])
    _, shares, rotation = np.linalg.svd(seen, full_matrices=False)
    return motions @ rotation[shares <= RANK_TOLERANCE].T, motions @ rotation[shares > RANK_TOLERANCE].T


def pulled_motions(core: SparseCore, pulls: Floats) -> tuple[Floats, Floats]:
    """The core's answers to the span of the pulls, as columns V with orthonormal A V: unrefined, and refined.

    V Vᵀ is the part of the core's Q that the border's rows can change. Taking the unrefined V from the unrefined Q
    cancels their common error, which could exceed what is left.
    """
    if not pulls.shape[1]:
        return pulls, pulls
    directions, sizes, _ = np.linalg.svd(pulls * ~core.factor.pinned[: core.size, None], full_matrices=False)
    forces = directions[:, sizes > RANK_TOLERANCE]
    compliances, rotation = np.linalg.eigh(forces.T @ core.times(forces))
    # AᵀA has a diagonal near 1, so a unit force that moves the core less than this acts only on its constraints.
    moves = compliances > 1e-6
    forces = forces @ (rotation[:, moves] / np.sqrt(compliances[moves]))
    answers = core.times(forces)
    unrefined = answers @ np.linalg.inv(np.linalg.cholesky(forces.T @ answers)).T
    return unrefined, core.balanced(forces, as_forces=True)[: core.size]


def last_of_relations(relations: Floats, noise: float) -> tuple[Indices, Floats]:
    """The last constraint of each dependent set, and the relations recombined so that each has a 1 at only its own."""
    relations = relations / np.abs(relations).max(1, keepdims=True, initial=0)
    support = np.flatnonzero(np.abs(relations).max(0, initial=0) > RANK_TOLERANCE)
    work = relations[:, support]
    last = np.full(len(work), -1)
    ends = np.array([last_clear_entry(row, noise) for row in work], np.intp)
    for _ in range(len(work)):
        column = ends.max()
        tied = np.flatnonzero(ends == column)
        chosen = tied[np.argmax(np.abs(work[tied, column]))]
        work[chosen] /= work[chosen, column]
        last[chosen], ends[chosen] = support[column], -1
        for other in np.flatnonzero(np.abs(work[:, column]) > RANK_TOLERANCE):
            if other != chosen:
                work[other] -= work[other, column] * work[chosen]
                if last[other] < 0:
                    ends[other] = last_clear_entry(work[other], noise)
    relations[:, support] = work
    return last, relations


def last_clear_entry(relation: Floats, noise: float) -> int:
    """The last entry that stands well clear of the noise."""
    sizes = np.abs(relation)
    return int(np.flatnonzero(sizes >= min(0.1, max(1e-7, 100 * noise)) * sizes.max())[-1])
