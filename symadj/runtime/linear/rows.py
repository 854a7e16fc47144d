"""The linear problem of one step, and what a solver of it offers.

Every adjustment comes down to: minimise |J z + r|² subject to C z + w = 0. The rows of J are already weighted, so the
weight coefficients of z are the leading block of the inverse of [[JᵀJ, Cᵀ], [C, 0]].
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

EPSILON = 2.0**-52
# A combination of scaled variables is undetermined when the rows see less than this share of it.
RANK_TOLERANCE = 1e-13
# A constraint is dependent when less than this share of its scaled row lies outside the rows before it.
DEPENDENCE_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Rows:
    """Rows of a matrix that each have the same number of entries.

    `index` (slots, rows) holds the variable of each entry, or -1 where there is none; such an entry's value is 0.
    `values` is (slots, rows), or (slots, problems, rows) in a batch. A variable may stand in several slots of a row,
    and its entries then add up. A sum over a table is one row with many slots.
    """

    index: Indices
    values: Floats

    def __len__(self) -> int:
        return self.index.shape[1]

    def times(self, vector: Floats) -> Floats:
        """The product with a vector of variables, or with several that are stacked along leading axes."""
        if vector.shape[-1] == 0:
            return np.zeros((*vector.shape[:-1], len(self)))
        return np.einsum("s...r,...sr->...r", self.values, vector.take(self.index, -1))


class Solver(Protocol):
    """One factorization of J and C, each given as a sequence of `Rows` that are numbered on from one to the next."""

    @property
    def null_space(self) -> Floats:
        """(defect, variables): a basis of the combinations that neither J nor C sees."""

    @property
    def dependent(self) -> Indices:
        """The constraints that follow from the others and were left out. A row of zeros is one of them."""

    @property
    def is_plain(self) -> bool:
        """Whether -Q Jᵀr is a minimiser to some six digits, and is had for less than `solve` takes."""

    def proves_accurate(self) -> bool:
        """Test a factorization that was taken on trust."""

    def solve(self, residuals: Floats, misclosures: Floats) -> Floats:
        """A minimiser z for the given r and w: any one, where there is a null space."""

    def times(self, vectors: Floats) -> Floats:
        """Q applied to each row of (count, variables). Q belongs to the minimiser that `solve` picks."""

    def cofactors(self, left: Rows, right: Rows) -> Floats:
        """The diagonal of L Q Rᵀ."""


def column_sums(blocks: Iterable[Rows], size: int) -> Floats:
    """The sum of each variable's entries."""
    sums = np.zeros(size + 1)
    for block in blocks:
        np.add.at(sums, block.index.ravel(), block.values.ravel())
    return sums[:-1]


def column_squares(blocks: Sequence[Rows], size: int) -> Floats:
    return column_sums((Rows(block.index, np.square(block.values)) for block in blocks), size)


def variable_scales(rows: Sequence[Rows], constraints: Sequence[Rows], size: int) -> Floats:
    """For each variable a power of two near its column's length, so that tests of rank do not depend on units.

    A variable that only constraints hold takes its scale from the variables that it shares them with.
    """
    squares = column_squares(rows, size)
    for _ in range(4 if constraints and not squares.all() else 0):
        inverse = np.append(np.divide(1, squares, out=np.zeros(size), where=squares > 0), 0)
        normalised = []
        for block in constraints:
            length = np.sqrt((np.square(block.values) * inverse[block.index]).sum(0))
            normalised.append(Rows(block.index, block.values / np.where(length > 0, length, np.inf)))
        squares += np.where(squares > 0, 0, column_squares(normalised, size))
    if constraints and not squares.all():
        squares = np.where(squares > 0, squares, column_squares(constraints, size))
    return np.exp2(np.round(np.log2(np.where(squares > 0, squares, 1)) / 2))


def densified(block: Rows, size: int) -> Floats:
    """The rows as a full matrix: (rows, size), or (problems, rows, size)."""
    shape = (*block.values.shape[1:], size + 1)
    starts = np.arange(0, math.prod(shape), size + 1).reshape(shape[:-1])
    places = starts + 1 + (block.index if block.values.ndim == 2 else block.index[:, None])
    full = np.bincount(places.ravel(), block.values.ravel(), math.prod(shape))
    return full.astype(float, copy=False).reshape(shape)[..., 1:]


def stacked_product(blocks: Sequence[Rows], vector: Floats) -> Floats:
    """The product of all the rows with one vector."""
    return np.concatenate([np.zeros((*vector.shape[:-1], 0)), *(block.times(vector) for block in blocks)], axis=-1)


def transposed_product(blocks: Sequence[Rows], vector: Floats, size: int) -> Floats:
    """Jᵀ times a vector that has one element for each row."""
    starts = itertools.accumulate(map(len, blocks), initial=0)
    parts = zip(blocks, starts, strict=False)
    return column_sums((Rows(b.index, b.values * vector[start : start + len(b)]) for b, start in parts), size)


def joined_blocks(blocks: Sequence[Rows]) -> list[Rows]:
    """The same rows in fewer blocks: single rows that follow each other, and have as many slots, become one."""
    joined = []
    for (_, length), alike in itertools.groupby(blocks, lambda block: block.index.shape):
        run = list(alike)
        if length == 1:
            run = [Rows(np.hstack([each.index for each in run]), np.concatenate([each.values for each in run], -1))]
        joined += run
    return joined


def unbatched(block: Rows) -> Rows:
    """The rows of a batch of one problem, without that axis."""
    return block if block.values.ndim == 2 else Rows(block.index, block.values[:, 0])
