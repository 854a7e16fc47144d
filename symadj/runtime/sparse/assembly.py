"""Between rows and panels: forming the normal matrix, and summing entries of its inverse over rows."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from symadj.runtime.linear.rows import Floats, Indices, Mask, Rows
from symadj.runtime.sparse.fronts import FrontTree
from symadj.runtime.sparse.ordering import SparseMatrix

# Blocks with at most this many slots keep the address of every pair of slots. Wider ones use a sparse product.
NARROW_SLOTS = 16
# So many pairs are handled at a time, to stay in the cache.
PAIR_CHUNK = 2**16


def compressed_rows(blocks: Sequence[Rows], size: int) -> SparseMatrix:
    """The blocks as one CSR array, which may hold zeros and repeated entries."""
    from scipy import sparse

    count = sum(map(len, blocks))
    if not size or not count:
        return sparse.csr_array((count, size))
    total = sum(block.index.size for block in blocks)
    kind = np.int32 if total < 2**31 else np.int64
    values, columns, pointers = np.empty(total), np.empty(total, kind), np.zeros(count + 1, kind)
    entry = row = 0
    for block in blocks:
        span, shape = slice(entry, entry + block.index.size), block.index.T.shape
        values[span].reshape(shape)[...] = block.values.T
        columns[span].reshape(shape)[...] = block.index.T
        pointers[row + 1 : row + 1 + len(block)] = entry + shape[1] * np.arange(1, len(block) + 1)
        entry, row = span.stop, row + len(block)
    return sparse.csr_array((values, np.maximum(columns, 0, out=columns), pointers), shape=(count, size))


def long_rows(index: Indices, size: int) -> Mask:
    """The rows that are cheaper to keep out of the normal matrix. Many on the same variables are just a dense block."""
    most = max(2 * NARROW_SLOTS, 2 * size**0.5)
    if len(index) > most:
        long = (index >= 0).sum(0) > most
        if long.sum() <= max(8, len(np.unique(index[:, long])) / 4):
            return long
    return np.zeros(index.shape[1], bool)


def row_chunks(rows: int, pairs: int) -> Iterator[slice]:
    """Ranges of rows that have about `PAIR_CHUNK` pairs."""
    step = max(1, PAIR_CHUNK // max(1, pairs))
    return (slice(first, first + step) for first in range(0, rows, step))


def slot_positions(tree: FrontTree, index: Indices) -> Indices:
    """The position of each entry's variable. An empty slot borrows one from its row, and so adds no pair."""
    if index.min(initial=0) < 0:
        index = np.where(index < 0, index.max(0), index)
    return tree.position[index]


def enclosing_blocks(indices: Sequence[Indices]) -> dict[int, tuple[int, list[int]]]:
    """For a block whose slots all stand in a wider one, as a distance's do in a direction's: that one, and where."""
    found: dict[int, tuple[int, list[int]]] = {}
    long_enough = [i for i, index in enumerate(indices) if index.shape[1] > 100 and 0 < len(index) <= NARROW_SLOTS]
    for wide, narrow in itertools.combinations(sorted(long_enough, key=lambda i: -len(indices[i])), 2):
        if wide not in found and narrow not in found and indices[wide].shape[1] == indices[narrow].shape[1]:
            equal = [
                [i for i, other in enumerate(indices[wide]) if np.array_equal(slot, other)] for slot in indices[narrow]
            ]
            if all(equal):
                found[narrow] = wide, [places[0] for places in equal]
    return found


class SlotPairs:
    """The addresses of all products of two slots in a narrow block of rows.

    `wider` are the pairs of a block that has all these slots too, at the places `among`: its addresses are reused.
    """

    def __init__(
        self, tree: FrontTree, index: Indices, wider: "SlotPairs | None" = None, among: Sequence[int] = ()
    ) -> None:
        self.index = index
        self.one, self.other = np.triu_indices(len(index))
        self.chunks: list[tuple[slice, Indices, Indices]] = []
        distinct = self.one != self.other
        if wider:
            numbers = np.zeros((len(wider.index),) * 2, np.intp)
            numbers[wider.one, wider.other] = numbers[wider.other, wider.one] = np.arange(len(wider.one))
            own = numbers[np.take(among, self.one), np.take(among, self.other)]
            for rows, addresses, _ in wider.chunks:
                repeated = (index[self.one, rows] == index[self.other, rows]) & distinct[:, None]
                self.chunks.append((rows, addresses[own], np.flatnonzero(repeated)))
            return
        one, other = self.one[distinct], self.other[distinct]
        for rows in row_chunks(index.shape[1], len(self.one)):
            positions = slot_positions(tree, index[:, rows])
            addresses = np.empty((len(self.one), positions.shape[1]), np.intp)
            addresses[~distinct] = tree.diagonal[positions]
            first, second = positions[one], positions[other]
            addresses[distinct] = tree.addresses(first, second)
            # Both orders of two slots with the same variable fall on one diagonal entry.
            repeated = np.zeros(addresses.shape, bool)
            repeated[distinct] = first == second
            self.chunks.append((rows, addresses, np.flatnonzero(repeated)))

    def add_products(self, panels: Floats, values: Floats) -> None:
        """Add the block's share of the normal matrix."""
        for rows, addresses, repeated in self.chunks:
            products = (values[self.one, rows] * values[self.other, rows]).ravel()
            products[repeated] *= 2
            np.add.at(panels, addresses.ravel(), products)

    def quadratic_forms(self, panels: Floats, values: Floats) -> Floats:
        """v Z vᵀ for each row v."""
        forms = np.zeros(values.shape[1])
        times = np.where(self.one == self.other, 1.0, 2.0)
        for rows, addresses, _ in self.chunks:
            terms = values[self.one, rows] * values[self.other, rows] * panels.take(addresses)
            forms[rows] = np.einsum("p,pr->r", times, terms)
        return forms


def add_sparse_entries(tree: FrontTree, panels: Floats, matrix: SparseMatrix, first_row: int = 0) -> None:
    """Add the lower triangle of a matrix over the unknowns, whose rows are numbered from `first_row`."""
    entries = matrix.tocoo()
    kept = (entries.row + first_row >= entries.col) & (entries.data != 0)
    rows, columns = tree.position[entries.row[kept] + first_row], tree.position[entries.col[kept]]
    np.add.at(panels, tree.addresses(rows, columns), entries.data[kept])


def bilinear_forms(tree: FrontTree, panels: Floats, left: Rows, right: Rows) -> Floats:
    """The diagonal of L Z Rᵀ, with NaN for each row that needs an entry outside the panels."""
    forms = np.zeros(len(left))
    for rows in row_chunks(len(left), len(left.index) * len(right.index)):
        one, other = slot_positions(tree, left.index[:, rows]), slot_positions(tree, right.index[:, rows])
        products = left.values[:, None, rows] * right.values[None, :, rows]
        entries = panels.take(tree.addresses(one[:, None], other[None]))
        forms[rows] = np.where(products == 0, 0, products * entries).sum((0, 1))
    return forms
