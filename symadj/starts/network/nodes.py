"""Which cells are found together: those of one row, such as a point or a pose, with the orientations at it."""

import numpy as np
from scipy import sparse

from symadj.runtime.linear.rows import Indices, Mask
from symadj.starts.system import System

MOST_SATELLITES = 12


class Nodes:
    """`of` gives each cell's node. All single unknowns are one node, and the padding cell is the last."""

    def __init__(self, system: System) -> None:
        self.system = system
        firsts, self.count = {}, 0
        for table in dict.fromkeys(each.table for each in system.unknowns):
            firsts[table], self.count = self.count, self.count + system.layout.binding.rows[table]
        rows = (firsts[each.table] + np.arange(len(system.cells[each.name])) for each in system.unknowns)
        self.of: Indices = np.concatenate([*rows, [self.count]])
        self.is_single = np.isin(self.of, [firsts.get(None, -1)])
        equations, slots = np.nonzero((system.cells_in < system.size) & system.usable[:, None])
        cells = system.cells_in[equations, slots]
        self._equations_of_cell = _incidence(cells, equations, (system.size + 1, system.count))
        self._join_satellites(cells, equations)
        self._equations = _incidence(self.of[cells], equations, (self.count + 1, system.count))
        self._cells = _incidence(self.of, np.arange(len(self.of)), (self.count + 1, len(self.of)))
        self.degrees = np.diff(self._equations.indptr)

    def equations_of(self, nodes: Indices) -> tuple[Indices, Indices]:
        """Pairs of a position among the nodes and an equation."""
        return _entries(self._equations, nodes)

    def cells_of(self, nodes: Indices) -> tuple[Indices, Indices]:
        return _entries(self._cells, nodes)

    def reading(self, cells: Indices) -> Indices:
        """The equations that read any of the cells."""
        return np.unique(_entries(self._equations_of_cell, cells)[1])

    def beside(self, cells: Indices, among: Mask) -> Indices:
        """The nodes of those cells `among` all that share an equation with these."""
        read = self.system.cells_in[self.reading(cells)]
        return np.unique(self.of[read[among[read]]])

    def _join_satellites(self, cells: Indices, equations: Indices) -> None:
        """A lone cell joins a larger node that stands in all its equations, as an orientation joins its station."""
        sizes = np.bincount(self.of)
        lone = (sizes[self.of] == 1) & ~self.is_single & self.system.free
        hosts = (sizes[self.of[cells]] > 1) & ~self.is_single[cells]
        by_host = _incidence(self.of[cells[hosts]], equations[hosts], (self.count + 1, self.system.count))
        own = self._equations_of_cell[np.flatnonzero(lone)]
        shared = (own @ by_host.T).tocoo()
        always = shared.data == np.diff(own.indptr)[shared.row]
        satellites, first = np.unique(shared.row[always], return_index=True)
        host = shared.col[always][first]
        few = np.bincount(host)[host] <= MOST_SATELLITES
        self.of[np.flatnonzero(lone)[satellites[few]]] = host[few]


def _incidence(rows: Indices, columns: Indices, shape: tuple[int, int]) -> sparse.csr_array:
    matrix = sparse.csr_array((np.ones(len(rows), np.intp), (rows, columns)), shape)
    matrix.data[:] = 1
    return matrix


def _entries(matrix: sparse.csr_array, rows: Indices) -> tuple[Indices, Indices]:
    firsts = matrix.indptr[rows]
    lengths = matrix.indptr[rows + 1] - firsts
    owners = np.repeat(np.arange(len(rows)), lengths)
    places = np.arange(len(owners)) + (firsts - np.cumsum(lengths) + lengths)[owners]
    return owners, matrix.indices[places].astype(np.intp)
