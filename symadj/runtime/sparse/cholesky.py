"""Multifrontal factorization K = L S Lᵀ without pivoting, where S is 1 for a variable and -1 for a multiplier.

An unknown whose pivot is too small is pinned: its diagonal entry in L becomes infinite, so that it is 0 in every
solution and its equation is ignored. The top of a panel holds L, and the rest L S.

A row-major lower triangle is a column-major upper one, so BLAS works in place on the transposes of the panels. All
products go through SciPy, since NumPy has a BLAS of its own and their threads would compete.
"""

import numpy as np

from symadj.runtime.linear.rows import Floats, Indices, Mask
from symadj.runtime.sparse.fronts import Front, FrontTree, front_panel
from symadj.runtime.sparse.leaves import leaf_factors

# Update matrices are added in strips of this many rows, which skips most of their empty upper triangles.
UPDATE_STRIP = 64


class SignedCholesky:
    """The factor of the matrix in `panels`, which it overwrites. `floors` are the least diagonal entries of L."""

    def __init__(self, tree: FrontTree, panels: Floats, floors: Floats) -> None:
        from scipy.linalg.blas import dsyrk, dtrsm

        self.tree = tree
        self.blocks: dict[int, tuple[Front, Floats, Floats]] = {}  # a panel's top and rest, transposed
        self.leaves = leaf_factors(tree, panels, floors)
        waiting: dict[int, list[tuple[Indices, Floats]]] = {}
        for number, front in enumerate(tree.fronts):
            panel = front_panel(panels, front)
            pivots, variables, height = front.stop - front.start, front.variables, len(front.below)
            update = np.zeros((height, height))
            for rows, contribution in waiting.pop(number, ()):
                extend_add(panel, update, rows, contribution)
            top, rest = panel[: front.depth].T, panel[front.depth :].T
            if not front.holds_leaves:
                factorize_pivots(top, variables, floors[front.start : front.stop])
                self.blocks[number] = front, top, rest
                if height:
                    dtrsm(1.0, top, rest, trans_a=1, overwrite_b=1)
            if height:
                if variables:
                    dsyrk(-1.0, rest[:variables], 1.0, update.T, trans=1, overwrite_c=1)
                if variables < pivots:
                    dsyrk(1.0, rest[variables:], 1.0, update.T, trans=1, overwrite_c=1)
                waiting.setdefault(front.parent, []).append((front.in_parent, update))
        self.pinned: Mask = np.isinf(panels[tree.diagonal[tree.position]])

    def solve(self, right: Floats) -> Floats:
        """K⁻¹ times (unknowns, count)."""
        work = np.empty(right.shape)
        work[self.tree.position] = right
        if not work.size:
            return work
        for leaf in self.leaves.values():
            leaf.substitute_forward(work)
        if right.shape[1] == 1:
            self._substitute_vector(work[:, 0])
        else:
            self._substitute_matrix(work)
        for leaf in self.leaves.values():
            leaf.substitute_backward(work)
        return work[self.tree.position]

    def _substitute_vector(self, work: Floats) -> None:
        from scipy.linalg.blas import dgemv, dtrsv

        steps = self.blocks.values()
        for (start, stop, variables, _, _, _, below, _), top, rest in steps:
            own = dtrsv(top, work[start:stop], trans=1, overwrite_x=1)
            if start + variables < stop:
                own[variables:] *= -1
            if len(below):
                work[below] -= dgemv(1.0, rest, own, trans=1)
        for (start, stop, variables, _, _, _, below, _), top, rest in reversed(steps):
            own = work[start:stop]
            if len(below):
                known = dgemv(1.0, rest, work[below])
                if start + variables < stop:
                    known[variables:] *= -1
                own -= known
            dtrsv(top, own, overwrite_x=1)

    def _substitute_matrix(self, work: Floats) -> None:
        from scipy.linalg.blas import dgemm, dtrsm

        steps = self.blocks.values()
        for (start, stop, variables, _, _, _, below, _), top, rest in steps:
            own = dtrsm(1.0, top, work[start:stop].T, side=1, overwrite_b=1)
            if start + variables < stop:
                own[:, variables:] *= -1
            if len(below):
                work[below] = dgemm(-1.0, own, rest, 1.0, work.take(below, 0).T, overwrite_c=1).T
        for (start, stop, variables, _, _, _, below, _), top, rest in reversed(steps):
            own = work[start:stop].T
            if len(below):
                known = dgemm(1.0, work.take(below, 0).T, rest, trans_b=1)
                if start + variables < stop:
                    known[:, variables:] *= -1
                own -= known
            dtrsm(1.0, top, own, side=1, trans_a=1, overwrite_b=1)


def extend_add(panel: Floats, update: Floats, rows: Indices, contribution: Floats) -> None:
    """Add a child's update matrix, at the given rows and columns, to a front's panel and update matrix."""
    pivots = panel.shape[1]
    split = rows.searchsorted(pivots)
    np.add.at(panel.ravel(), ((rows * pivots)[:, None] + rows[:split]).ravel(), contribution[:, :split].ravel())
    columns, remainder, flat = rows[split:] - pivots, contribution[split:, split:], update.ravel()
    starts = (columns * len(update))[:, None]
    for first in range(0, len(columns), UPDATE_STRIP):
        last = first + UPDATE_STRIP
        np.add.at(flat, (starts[first:last] + columns[:last]).ravel(), remainder[first:last, :last].ravel())


def factorize_pivots(top: Floats, variables: int, floors: Floats) -> None:
    """Overwrite an upper triangle with the U of Uᵀ S U."""
    from scipy.linalg.blas import dsyrk, dtrsm

    if variables == len(top):
        top[...] = pinning_cholesky(top, floors)
        return
    complement = -top[variables:, variables:]
    if variables:
        top[:variables, :variables] = upper = pinning_cholesky(top[:variables, :variables], floors[:variables])
        top[:variables, variables:] = coupling = dtrsm(1.0, upper, top[:variables, variables:], trans_a=1)
        complement = dsyrk(1.0, coupling, 1.0, complement, trans=1)
    top[variables:, variables:] = pinning_cholesky(complement, floors[variables:])


def pinning_cholesky(matrix: Floats, floors: Floats) -> Floats:
    """The upper Cholesky factor of an upper triangle, in which each unknown that falls to its floor is pinned."""
    from scipy.linalg.lapack import dpotrf

    upper, failed = dpotrf(matrix)
    if not failed and (upper.diagonal() > floors).all():
        return upper
    matrix, floors = matrix.copy("F"), floors.copy()
    pins = np.flatnonzero((matrix.diagonal() <= 0) | np.isinf(floors))
    while True:
        matrix[pins] = matrix[:, pins] = 0
        matrix[pins, pins], floors[pins] = 1, -1
        upper, failed = dpotrf(matrix)
        low = ~(upper.diagonal() > floors)
        if failed:
            low[failed - 1] = True
        pins = np.flatnonzero(low & (floors >= 0))[:1]
        if not len(pins):
            pins = np.flatnonzero(floors < 0)
            upper[pins, pins] = np.inf
            return upper
