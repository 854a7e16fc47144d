"""The order of elimination: variables are gathered into stations, and the stations ordered by minimum degree.

Ordering stations is faster than ordering variables, and on a survey network it leaves a third less fill.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from symadj.runtime.linear.rows import Indices, Mask

SparseMatrix: TypeAlias = Any  # a compressed array of scipy.sparse

# A multiplier does not wait for a variable in more constraints than this, or they would all meet in one dense block.
MOST_WAITING_MULTIPLIERS = 32


@dataclass(frozen=True)
class EliminationGraph:
    """Stations and multipliers as nodes that are numbered in the order of elimination.

    The unknowns are the variables, followed by one multiplier for each constraint.
    """

    node: Indices  # of each unknown
    later_neighbours: SparseMatrix  # (nodes, nodes), strictly upper triangular
    crowded: Mask  # the variables that may be eliminated after a multiplier of theirs


def elimination_graph(
    rows: Sequence[Indices], constraints: Sequence[Indices], wanted: Sequence[Indices], size: int
) -> EliminationGraph:
    """Order the unknowns of [[JᵀJ + CᵀC, Cᵀ], [C, 0]], so that each multiplier follows the variables of its row."""
    from scipy import sparse

    station, graph = station_graph([index for index in (*rows, *constraints) if len(index) > 1], size)
    stations = graph.shape[0]
    if wanted:
        pairs = group_incidence(wanted, station, stations)
        graph = graph + pairs.T @ pairs
    rank = minimum_degree_ranks(graph)

    touched = group_incidence(constraints, station, stations).tocoo()
    count = touched.shape[0]
    crowded = np.bincount(touched.col, minlength=stations) > MOST_WAITING_MULTIPLIERS
    last, last_uncrowded = np.full((2, count), -1)
    np.maximum.at(last, touched.row, rank[touched.col])
    np.maximum.at(last_uncrowded, touched.row, np.where(crowded, -1, rank)[touched.col])
    awaited = np.where(last_uncrowded >= 0, last_uncrowded, last)
    node = inverse_permutation(np.argsort(np.concatenate([2 * rank, 2 * awaited + 1]), kind="stable"))

    edges = graph.tocoo()
    once = edges.row < edges.col
    one = node[np.concatenate([edges.row[once], stations + touched.row])]
    other = node[np.concatenate([edges.col[once], touched.col])]
    ends = np.minimum(one, other), np.maximum(one, other)
    later = sparse.csr_array((np.ones(len(one), bool), ends), shape=(len(node), len(node)))
    return EliminationGraph(np.concatenate([node[station], node[stations:]]), later, crowded[station])


def inverse_permutation(order: Indices) -> Indices:
    """The place of each item in `order`."""
    places = np.empty(len(order), np.intp)
    places[order] = np.arange(len(order))
    return places


def station_graph(blocks: Sequence[Indices], size: int) -> tuple[Indices, SparseMatrix]:
    """The station of each variable, and which stations share a row.

    Variables in the same rows (x and y) form a group. A group joins another that is in all of its rows and not very
    many more (the orientation joins its point).
    """
    from scipy import sparse

    group = groups_in_same_rows(blocks, size)
    groups = int(group.max(initial=-1)) + 1
    incidence = group_incidence(blocks, group, groups)
    shared = (incidence.T.tocsr() @ incidence).tocoo()
    count = shared.diagonal()
    covered = np.flatnonzero(shared.data == count[shared.row])
    guest, host = shared.row[covered], shared.col[covered]
    joins = (count[guest] > 2) & (count[guest] < count[host]) & (count[host] <= 12 * count[guest])
    guest, host = guest[joins], host[joins]
    stays = np.ones(groups, bool)
    stays[guest] = False
    leader = np.arange(groups)
    leader[guest[stays[host]]] = host[stays[host]]
    leaders, station = np.unique(leader, return_inverse=True)
    graph = sparse.csr_array((shared.data, (station[shared.row], station[shared.col])), shape=(len(leaders),) * 2)
    return station[group], graph


def groups_in_same_rows(blocks: Sequence[Indices], size: int) -> Indices:
    """A number for each variable, shared by those that stand in the same rows. A clash of hashes only costs fill."""
    random = np.random.default_rng(0)
    hashes = np.zeros(size + 1, np.int64)
    for index in blocks:
        np.add.at(hashes, index.ravel(), np.tile(random.integers(1, 2**62, index.shape[1]), len(index)))
    hashes = np.where(hashes[:size] == 0, np.arange(size), hashes[:size])
    _, first, group = np.unique(hashes, return_index=True, return_inverse=True)
    return inverse_permutation(np.argsort(first))[group]


def group_incidence(blocks: Sequence[Indices], group: Indices, groups: int) -> SparseMatrix:
    """(rows, groups): 1 where a row has a variable of the group."""
    from scipy import sparse

    padded = np.append(group, -1).astype(np.int32)
    columns, lengths = [np.zeros(0, np.int32)], [np.zeros(1, np.intp)]
    for index in blocks:
        members = padded[index]
        present = members >= 0
        present[1:] &= members[1:] != members[:-1]
        columns.append(members.T[present.T])
        lengths.append(present.sum(0))
    indices, pointers = np.concatenate(columns), np.cumsum(np.concatenate(lengths), dtype=np.int32)
    incidence = sparse.csr_array((np.ones(len(indices), np.float32), indices, pointers), (len(pointers) - 1, groups))
    incidence.sum_duplicates()
    incidence.data[:] = 1
    return incidence


def minimum_degree_ranks(graph: SparseMatrix) -> Indices:
    """The place of each node in SuperLU's multiple minimum degree order. Hubs, which make that slow, come last."""
    from scipy import sparse
    from scipy.sparse.linalg import spilu

    hub = np.diff(graph.indptr) > max(50, 5 * graph.shape[0] ** 0.5)
    others = np.flatnonzero(~hub)
    if hub.any():
        graph = graph[others][:, others]
    if len(others):
        # SciPy offers the ordering only with a factorization: this one drops every entry, and so costs little.
        count = len(others)
        pattern = graph.indices.astype(np.intc), graph.indptr.astype(np.intc)
        faint = sparse.csc_array((np.full(graph.nnz, 1e-9), *pattern), (count, count))
        matrix = sparse.tril(faint + sparse.identity(count, format="csc"), format="csc")
        options = {"SymmetricMode": True}
        factor = spilu(matrix, 1.0, 1, None, "MMD_AT_PLUS_A", diag_pivot_thresh=0, panel_size=1, options=options)
        others = others[np.argsort(factor.perm_c)]
    return inverse_permutation(np.concatenate([others, np.flatnonzero(hub)]))
