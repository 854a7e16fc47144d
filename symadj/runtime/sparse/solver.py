"""The solver for large problems: minimise |J z + r|² subject to C z + w = 0, forming nothing of size n × n.

The short rows form a sparse core, which is factorized without pivoting. Whatever would spoil that factor goes to a
small dense border: long rows, and each variable or constraint that the core holds weakly or not at all. The border is
solved exactly and decides the rank, so moving too much there costs only time.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from symadj.runtime.linear.rows import (
    DEPENDENCE_TOLERANCE,
    Floats,
    Indices,
    Mask,
    Rows,
    column_squares,
    variable_scales,
)
from symadj.runtime.sparse.assembly import (
    NARROW_SLOTS,
    SlotPairs,
    add_sparse_entries,
    bilinear_forms,
    compressed_rows,
    is_narrow,
    lone_sheaf,
    long_rows,
    sheaves_of,
)
from symadj.runtime.sparse.border import SparseBorder, last_of_relations
from symadj.runtime.sparse.cholesky import SignedCholesky
from symadj.runtime.sparse.core import SOLVE_BLOCK, SparseCore
from symadj.runtime.sparse.fronts import front_tree
from symadj.runtime.sparse.inverse import selected_inverse
from symadj.runtime.sparse.ordering import SparseMatrix, elimination_graph

# The least pivot and the greatest relative error of the core. The second pair serves if the first pins too much.
CORE_STANDARDS = ((1e-10, 1e-6), (1e-12, 1e-4))
# A solution is refined when its relative error may exceed this.
UNREFINED_ERROR = 1e-8
# The numbers in one dense (pins, unknowns) array. The border needs about eight of those.
BORDER_ENTRIES = 30_000_000
MOST_PINS = 2000


class TooManyDefects(ArithmeticError):
    """More variables are held weakly or not at all, or more constraints are dependent, than the border has room for.

    `variables` and `constraints` are the suspects: about one for each defect. If only constraints are to blame,
    `variables` are theirs.
    """

    def __init__(self, variables: Indices, constraints: Indices | None = None) -> None:
        super().__init__(f"{len(variables)} variables are undetermined, weakly held or in dependent constraints")
        self.variables = variables
        self.constraints = np.zeros(0, np.intp) if constraints is None else constraints


class SparseAnalysis:
    """The ordering and symbolic analysis, which depend only on the indices.

    `wanted` are more (slots, rows) arrays of variables, whose pairs within a row are to lie in the selected inverse.
    """

    def __init__(
        self, rows: Sequence[Rows], constraints: Sequence[Rows], size: int, wanted: Sequence[Indices] = ()
    ) -> None:
        self.size = size
        indices = [block.index for block in (*rows, *constraints)]
        self.long = [long_rows(index, size) for index in indices]
        short = [index[:, ~long] if long.any() else index for index, long in zip(indices, self.long, strict=True)]
        wanted = [index[:, ~long_rows(index, size)] for index in wanted if len(index) > 1]
        sheaves = sheaves_of(short[: len(rows)])
        wide = [index for index in short[: len(rows)] if len(index) > NARROW_SLOTS]
        graph = elimination_graph([sheaf.slots for sheaf in sheaves] + wide, short[len(rows) :], wanted, size)
        self.crowded = graph.crowded
        self.tree = front_tree(graph, size)
        # The graph joins the variables of each constraint alone, so no sheaf may take in more.
        sheaves += [lone_sheaf(index, i) for i, index in enumerate(short) if i >= len(rows) and is_narrow(index)]
        self.pairs = [SlotPairs(self.tree, sheaf) for sheaf in sheaves if size]
        self.short = short
        self.long_rows = np.concatenate([np.zeros(0, bool), *self.long[: len(rows)]])
        self.long_constraints = np.concatenate([np.zeros(0, bool), *self.long[len(rows) :]])

    @staticmethod
    def matrix(rows: Sequence[Rows], size: int) -> SparseMatrix:
        """The rows as SciPy's compressed sparse rows."""
        matrix = compressed_rows(rows, size)
        matrix.sum_duplicates()
        return matrix

    def factorize(
        self,
        rows: Sequence[Rows],
        constraints: Sequence[Rows],
        tolerance: float = DEPENDENCE_TOLERANCE,
        damping: Floats | None = None,
        on_trust: bool = False,
    ) -> "SparseSolver":
        """Factorize rows with the analysed indices and finite values. `tolerance` is that of dependent constraints.

        With `damping`, the squares of its products with the variables are added to what is made least. A factor that
        is taken `on_trust` has only its pivots tested.
        """
        return SparseSolver(self, rows, constraints, tolerance, damping, on_trust)

    def normal_panels(self, blocks: Sequence[Rows], constraints: SparseMatrix) -> Floats:
        """[[AᵀA, Cᵀ], [C, 0]] in the layout of the factor, from the short rows of each block, then of the damping."""
        panels = np.zeros(self.tree.entries)
        for pairs in self.pairs:
            pairs.add_products(panels, blocks)
        for diagonal in blocks[len(self.short) :]:
            panels[self.tree.diagonal[self.tree.position[: self.size]]] += np.square(diagonal.values[0])
        for block in blocks:
            if len(block.index) > NARROW_SLOTS:
                matrix = compressed_rows([block], self.size)
                matrix.eliminate_zeros()
                add_sparse_entries(self.tree, panels, matrix.T @ matrix)
        add_sparse_entries(self.tree, panels, constraints, self.size)
        return panels

    def pivot_floors(self, least_pivot: float, dependence: float, pins: Mask) -> Floats:
        """By position, the diagonal entry of the factor at which an unknown is pinned."""
        floors = np.full(len(pins), least_pivot**0.5)
        floors[self.tree.position[self.size :]] = max(least_pivot**0.5, 10 * dependence)
        # The defect of a large free network falls on its last pivots, with the rounding of the whole network in them.
        first = 0
        for front in self.tree.fronts:
            if front.parent < 0:
                if front.stop - first > 1000:
                    end = front.start + front.variables
                    floors[max(front.start, end - 7) : end] = 1e-3
                first = front.stop
        floors[self.tree.position[pins]] = np.inf
        return floors


class SparseSolver:
    """One factorization: see `Solver`. Inside, variables and constraints are scaled to columns and rows of length 1."""

    def __init__(
        self,
        analysis: SparseAnalysis,
        rows: Sequence[Rows],
        constraints: Sequence[Rows],
        dependence: float,
        damping: Floats | None,
        on_trust: bool,
    ) -> None:
        self.analysis = analysis
        size, long = analysis.size, analysis.long_constraints
        blocks, self.scales, self.constraint_scales = balanced_blocks(analysis, rows, constraints)
        matrix = compressed_rows(blocks[len(rows) :], size)
        matrix.sum_duplicates()
        lengths = sparse_row_lengths(matrix)
        border = [selected_rows(*pair) for pair in zip(blocks, analysis.long, strict=True)]
        border_rows = compressed_rows(border[: len(rows)], size).toarray()

        # A variable that outweighs a long row gets its variance from that row, and not as a small difference.
        pins = np.concatenate([np.zeros(size, bool), lengths[~long] == 0])
        for squares in np.square(border_rows), np.square(matrix[np.flatnonzero(long)].toarray()):
            pins[:size] |= (squares > 0.2 * squares.sum(1, keepdims=True)).any(0)
        short = [selected_rows(block, ~mask) for block, mask in zip(blocks, analysis.long, strict=True)]
        self._at_rest = np.zeros(0 if damping is None else size)  # the residuals of the damping's rows
        if damping is not None:
            short.append(Rows(np.arange(size)[None], (damping / self.scales)[None]))
        self.core = reliable_core(analysis, short, matrix[np.flatnonzero(~long)], pins, dependence, on_trust)
        self._is_on_trust = on_trust and not self.core.factor.pinned.any()

        dropped = long.copy()
        dropped[~long] = self.core.factor.pinned[size:]
        self.dropped = np.flatnonzero(dropped & (lengths > 0))
        self.dropped_lengths = lengths[self.dropped]
        unit_rows = matrix[self.dropped].toarray() / self.dropped_lengths[:, None]
        self.border = SparseBorder(self.core, border_rows, unit_rows, dependence)

        relations = np.zeros((len(self.border.relations), len(long)))
        relations[:, ~long], on_border = np.split(self.border.relations, [np.count_nonzero(~long)], axis=1)
        relations[:, self.dropped] = on_border / self.dropped_lengths
        self.implied, relations = last_of_relations(relations * lengths, dependence)
        self.relations = relations / np.where(lengths > 0, lengths, np.inf) * lengths[self.implied, None]
        self.dependent: Indices = np.union1d(self.implied, np.flatnonzero(lengths == 0))
        self.null_space: Floats = self.border.null_space.T / self.scales

    def solve(self, residuals: Floats, misclosures: Floats) -> Floats:
        """A minimiser z for the given r and w: any one, where there is a null space."""
        long_rows, long_constraints = self.analysis.long_rows, self.analysis.long_constraints
        misclosures = misclosures / self.constraint_scales
        # Giving a dependent constraint the misclosure that the others imply is the same as leaving it out.
        misclosures[self.implied] -= self.relations @ misclosures
        short = misclosures[~long_constraints]
        core_residuals = np.concatenate([residuals[~long_rows], short, self._at_rest])
        plain = self.core.error <= UNREFINED_ERROR and self.is_plain
        variables = self.core.minimiser(core_residuals, short, 1 if plain else self.core.passes)
        dropped = misclosures[self.dropped] / self.dropped_lengths
        return self.border.corrected(variables, core_residuals, residuals[long_rows], dropped) / self.scales

    @property
    def is_plain(self) -> bool:
        return not len(self.constraint_scales) and not self.border.basis.size

    def proves_accurate(self) -> bool:
        return not self._is_on_trust or not len(self.core.unreliable_unknowns(CORE_STANDARDS[0][1], 4))

    def times(self, vectors: Floats) -> Floats:
        """Q applied to each row of (count, variables)."""
        products = np.empty(vectors.shape)
        added, removed = self.border.added, self.border.removed
        for first in range(0, len(vectors), SOLVE_BLOCK):
            forces = (vectors[first : first + SOLVE_BLOCK] / self.scales).T
            answers = self.core.times(forces) - removed @ (removed.T @ forces) + added @ (added.T @ forces)
            products[first : first + SOLVE_BLOCK] = answers.T / self.scales
        return products

    def cofactors(self, left: Rows, right: Rows) -> Floats:
        """The diagonal of L Q Rᵀ: from the selected inverse if that holds a row's pairs, or else by a solve."""
        size = self.analysis.size
        if not size or not left.index.size or not right.index.size:
            return np.zeros(len(left))
        same = left is right
        left = Rows(left.index, left.values / self.scales[left.index])
        right = left if same else Rows(right.index, right.values / self.scales[right.index])
        cofactors = self._selected_cofactors(left, right)
        missing = np.flatnonzero(np.isnan(cofactors))
        for first in range(0, len(missing), SOLVE_BLOCK):
            rows = missing[first : first + SOLVE_BLOCK]
            one, other = (compressed_rows([Rows(s.index[:, rows], s.values[:, rows])], size) for s in (left, right))
            cofactors[rows] = (one @ self.core.times(other.toarray().T)).diagonal()
        for sign, columns in (-1, self.border.removed), (1, self.border.added):
            if columns.size:
                cofactors += sign * low_rank_forms(columns, left, right)
        return cofactors

    def _selected_cofactors(self, left: Rows, right: Rows) -> Floats:
        if len(left.index) * len(right.index) > max(1024, 4 * self.analysis.size):
            return np.full(len(left), np.nan)
        for block, index in enumerate(self.analysis.short) if left is right and len(left) > 100 else ():
            if is_narrow(index) and (index is left.index or np.array_equal(index, left.index)):
                forms = np.empty(len(left))
                for pairs in self.analysis.pairs:
                    for strand in (each for each in pairs.strands if each.block == block):
                        forms[strand.rows] = pairs.quadratic_forms(self._inverse, strand, left.values[:, strand.rows])
                return forms
        return bilinear_forms(self.analysis.tree, self._inverse, left, right)

    @cached_property
    def _inverse(self) -> Floats:
        return selected_inverse(self.core.factor)


def selected_rows(block: Rows, chosen: Mask) -> Rows:
    """Some rows of a block, without a copy if they are all."""
    return block if chosen.all() else Rows(block.index[:, chosen], block.values[:, chosen])


def sparse_row_lengths(matrix: SparseMatrix) -> Floats:
    """The length of each row of a CSR array without repeated entries."""
    return np.sqrt(matrix.power(2) @ np.ones(matrix.shape[1]))


def low_rank_forms(columns: Floats, left: Rows, right: Rows) -> Floats:
    """The diagonal of L U Uᵀ Rᵀ for U = `columns`."""
    forms, columns = np.empty(len(left)), np.ascontiguousarray(columns)
    step = max(1, 2**20 // columns.shape[1])
    for rows in (slice(first, first + step) for first in range(0, len(left), step)):
        images = [
            compressed_rows([Rows(side.index[:, rows], side.values[:, rows])], len(columns)) @ columns
            for side in ((left,) if left is right else (left, right))
        ]
        forms[rows] = np.einsum("rk,rk->r", images[0], images[-1])
    return forms


def balanced_blocks(
    analysis: SparseAnalysis, rows: Sequence[Rows], constraints: Sequence[Rows]
) -> tuple[list[Rows], Floats, Floats]:
    """The blocks of J and C, scaled so that the core's pivots are near 1, and the divisors of columns and C's rows."""
    size = analysis.size
    scales = variable_scales(rows, constraints, size)
    blocks, divisors = list(rows), [np.zeros(0)]
    for block in constraints:
        matrix = compressed_rows([block], size)
        matrix.sum_duplicates()
        squares = matrix.power(2)
        whole, awaited = squares @ scales**-2, squares @ (scales**-2 * ~analysis.crowded)
        # A multiplier's pivot comes from the variables that it waits for, however much the crowded ones outweigh them.
        squared = np.where(awaited > 0, np.maximum(awaited, 1e-12 * whole), np.where(whole > 0, whole, 1))
        divisors.append(nearest_root_of_four(squared))
        blocks.append(Rows(block.index, block.values / divisors[-1]))
    if constraints or analysis.long_rows.any():
        short = [selected_rows(block, ~long) for block, long in zip(blocks, analysis.long, strict=True)]
        squares = column_squares(short, size)
        scales = nearest_root_of_four(np.where(squares > 0, squares, scales**2))
    inverse = np.append(1 / scales, 0)
    return [Rows(b.index, b.values * inverse[b.index]) for b in blocks], scales, np.concatenate(divisors)


def nearest_root_of_four(squares: Floats) -> Floats:
    """The powers of two nearest to the square roots. Scaling by them rounds nothing."""
    return np.exp2(np.round(np.log2(squares) / 2))


def reliable_core(
    analysis: SparseAnalysis,
    blocks: Sequence[Rows],
    constraints: SparseMatrix,
    pins: Mask,
    dependence: float,
    on_trust: bool,
) -> SparseCore:
    """Factorize the short rows, and pin more unknowns until the factor is accurate."""
    size = analysis.size
    room = np.count_nonzero(pins) + min(MOST_PINS, BORDER_ENTRIES // max(1, len(pins)))
    for least_pivot, tolerance in CORE_STANDARDS:
        forced, probes = pins.copy(), 4
        while True:
            floors = analysis.pivot_floors(least_pivot, dependence, forced)
            factor = SignedCholesky(analysis.tree, analysis.normal_panels(blocks, constraints), floors)
            suspects = factor.pinned
            if np.count_nonzero(suspects) > room:
                break
            core = SparseCore(blocks, constraints, factor)
            if on_trust and not suspects.any():
                return core
            unreliable = core.unreliable_unknowns(tolerance, probes)
            if not len(unreliable):
                return core
            forced[unreliable], probes = True, min(2 * probes, SOLVE_BLOCK * 4)
            del core, factor
    suspects = suspects & ~pins
    variables, dropped = np.flatnonzero(suspects[:size]), np.flatnonzero(suspects[size:])
    if not len(variables):
        variables = np.unique(constraints[dropped].nonzero()[1]).astype(np.intp)
    raise TooManyDefects(variables, np.flatnonzero(~analysis.long_constraints)[dropped])
