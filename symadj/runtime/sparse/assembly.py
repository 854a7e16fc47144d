"""Between rows and panels: forming the normal matrix, and summing entries of its inverse over rows."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from symadj.runtime.linear.rows import Floats, Indices, Mask, Rows
from symadj.runtime.sparse.fronts import FrontTree
from symadj.runtime.sparse.ordering import SparseMatrix

# Blocks with at most this many slots keep the address of every pair of slots. Wider ones use a sparse product.
NARROW_SLOTS = 16
# Blocks of fewer rows are not worth comparing with others, and none is compared with more than so many.
FEWEST_GATHERED = 50
MOST_CANDIDATES = 8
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


class Strand(NamedTuple):
    """Some `rows` of a block, and the place of each of their slots in a sheaf."""

    block: int
    rows: slice
    places: list[int]


class Sheaf(NamedTuple):
    """Strands that are equally long and hold nearly the same variables row by row, as a table's equations do.

    They count as one row over all their slots, so their products are added up before they are scattered.
    """

    slots: Indices
    strands: list[Strand]


def is_narrow(index: Indices) -> bool:
    return 0 < len(index) <= NARROW_SLOTS


def lone_sheaf(index: Indices, block: int, first: int = 0) -> Sheaf:
    return Sheaf(index, [Strand(block, slice(first, first + index.shape[1]), list(range(len(index))))])


def sheaves_of(indices: Sequence[Indices]) -> list[Sheaf]:
    """The narrow blocks, gathered wherever that leaves no more pairs of slots than there were."""
    sheaves: list[Sheaf] = []
    open_sheaves: dict[int, list[int]] = {}  # by length
    for block in sorted(range(len(indices)), key=lambda block: -len(indices[block])):
        if not is_narrow(indices[block]):
            continue
        for rows in repeating_parts(indices[block]):
            index = indices[block][:, rows]
            candidates = open_sheaves.setdefault(index.shape[1], []) if index.shape[1] >= FEWEST_GATHERED else []
            for number in candidates[-MOST_CANDIDATES:]:
                if joined := with_strand(sheaves[number], index, block, rows):
                    sheaves[number] = joined
                    break
            else:
                candidates.append(len(sheaves))
                sheaves.append(lone_sheaf(index, block, rows.start))
    return sheaves


def repeating_parts(index: Indices) -> list[slice]:
    """The equations of a group follow each other in its block, each with the same variables."""
    length = index.shape[1]
    for count in range(min(NARROW_SLOTS, length // FEWEST_GATHERED), 1, -1):
        period = length // count
        if not length % count and same_entries(index[:, period:], index[:, :-period]):
            return [slice(first, first + period) for first in range(0, length, period)]
    return [slice(0, length)]


def same_entries(one: Indices, other: Indices) -> bool:
    """Unequal arrays mostly differ at once."""
    return np.array_equal(one[..., :FEWEST_GATHERED], other[..., :FEWEST_GATHERED]) and np.array_equal(one, other)


def with_strand(sheaf: Sheaf, index: Indices, block: int, rows: slice) -> Sheaf | None:
    """The sheaf with these rows too, or None if they have too little in common."""
    slots, places = list(sheaf.slots), []
    for slot in index:
        places.append(next((i for i, other in enumerate(slots) if same_entries(slot, other)), len(slots)))
        slots += [slot] * (places[-1] == len(slots))
    apart = sum(len(strand.places) ** 2 for strand in sheaf.strands) + len(index) ** 2
    if min(places) >= len(sheaf.slots) or len(slots) ** 2 > min(apart, NARROW_SLOTS**2):
        return None
    united = sheaf.slots if len(slots) == len(sheaf.slots) else np.stack(slots)
    return Sheaf(united, [*sheaf.strands, Strand(block, rows, places)])


class SlotPairs:
    """The addresses of all products of two slots in a sheaf."""

    def __init__(self, tree: FrontTree, sheaf: Sheaf) -> None:
        self.strands, self.width = sheaf.strands, len(sheaf.slots)
        one, other = np.triu_indices(self.width)
        self.numbers = np.empty((self.width, self.width), np.intp)
        self.numbers[one, other] = self.numbers[other, one] = np.arange(len(one))
        self.chunks: list[tuple[slice, Indices, Indices]] = []
        distinct = one != other
        for rows in row_chunks(sheaf.slots.shape[1], len(one)):
            positions = slot_positions(tree, sheaf.slots[:, rows])
            addresses = np.empty((len(one), positions.shape[1]), np.int32 if tree.entries < 2**31 else np.intp)
            addresses[~distinct] = tree.diagonal[positions]
            first, second = positions[one[distinct]], positions[other[distinct]]
            addresses[distinct] = tree.addresses(first, second)
            # Both orders of two slots with the same variable fall on one diagonal entry.
            repeated = np.zeros(addresses.shape, bool)
            repeated[distinct] = first == second
            self.chunks.append((rows, addresses, np.flatnonzero(repeated)))

    def add_products(self, panels: Floats, blocks: Sequence[Rows]) -> None:
        """Add the sheaf's share of the normal matrix."""
        for rows, addresses, repeated in self.chunks:
            values = np.zeros((self.width, len(self.strands), addresses.shape[1]))
            for number, strand in enumerate(self.strands):
                for place, slot in zip(strand.places, blocks[strand.block].values[:, strand.rows], strict=True):
                    values[place, number] += slot[rows]
            products = np.empty(addresses.shape)
            for slot, first in enumerate(self.numbers.diagonal()):
                np.einsum("er,ser->sr", values[slot], values[slot:], out=products[first : first + self.width - slot])
            products.ravel()[repeated] *= 2
            np.add.at(panels, addresses.ravel().astype(np.intp), products.ravel())

    def quadratic_forms(self, panels: Floats, strand: Strand, values: Floats) -> Floats:
        """v Z vᵀ for each row v that has the strand's variables."""
        forms = np.zeros(values.shape[1])
        one, other = np.triu_indices(len(values))
        own = self.numbers[np.take(strand.places, one), np.take(strand.places, other)]
        times = np.where(one == other, 1.0, 2.0)
        for rows, addresses, _ in self.chunks:
            terms = values[one, rows] * values[other, rows] * panels.take(addresses[own])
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
