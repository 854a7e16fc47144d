"""Symbolic analysis: the tree of dense fronts in which the unknowns are eliminated, and where each entry is kept.

A front eliminates a range of positions, its pivots. Its panel is a row-major (depth + below, pivots) array, of whose
top only the lower triangle counts. The top is square, but in a front of leaves it is only as deep as one of them. All
panels lie in one flat array, for the factor and the selected inverse.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from symadj.runtime.linear.rows import Floats, Indices, Mask
from symadj.runtime.sparse.ordering import EliminationGraph, SparseMatrix, inverse_permutation

# Rough nanoseconds over a whole adjustment, which decide what is merged.
FRONT_COST = 120_000
UPDATE_ENTRY_COST = 8
PANEL_ENTRY_COST = 25
OPERATION_COST = 0.2
# Leaves get fronts of their own where one node has so many, each of at most so many variables.
FEWEST_LEAVES, WIDEST_LEAF = 16, 8


class Front(NamedTuple):
    """One dense step of the elimination. Its variables come before its multipliers."""

    start: int
    stop: int
    variables: int
    depth: int
    offset: int  # of its panel
    parent: int  # or -1
    below: Indices  # the later positions that it updates, ascending
    in_parent: Indices  # the rows of those in the parent's panel

    @property
    def holds_leaves(self) -> bool:
        return self.depth < self.stop - self.start


@dataclass(frozen=True)
class FrontTree:
    """The fronts, each directly after its descendants, and the layout of their panels."""

    fronts: list[Front]
    position: Indices  # of each unknown
    entries: int  # in all panels
    front_of: Indices  # this and the next four are by position
    stop_of: Indices  # where its block of the top ends
    diagonal_row: Indices
    stride: Indices
    diagonal: Indices
    panel_rows: SparseMatrix  # (fronts, positions): the panel's row for each position below

    def addresses(self, one: Indices, other: Indices) -> Indices:
        """Where the entries at these pairs of positions are kept, or -1 if they lie outside the panels."""
        column, row = np.minimum(one, other).ravel(), np.maximum(one, other).ravel()
        down = row - column
        far = np.flatnonzero(row >= self.stop_of[column])
        outside = far
        if len(far):
            far_column = column[far]
            found = np.asarray(self.panel_rows[self.front_of[far_column], row[far]]).ravel()
            down[far] = found - self.diagonal_row[far_column]
            outside = far[found == 0]
        down *= self.stride[column]
        down += self.diagonal[column]
        down[outside] = -1
        return down.reshape(np.broadcast_shapes(one.shape, other.shape))


def front_panel(panels: Floats, front: Front) -> Floats:
    """A view of one front's panel."""
    pivots = front.stop - front.start
    return panels[front.offset : front.offset + pivots * (front.depth + len(front.below))].reshape(-1, pivots)


def front_tree(graph: EliminationGraph, size: int) -> FrontTree:
    """Analyse a graph whose first `size` unknowns are variables."""
    from scipy import sparse

    nodes = graph.later_neighbours.shape[0]
    weight = np.bincount(graph.node, minlength=nodes)
    is_multiplier = np.zeros(nodes, bool)
    is_multiplier[graph.node[size:]] = True
    parents, node_heights = elimination_tree(graph.later_neighbours, weight)
    hosts = gathered_leaves(graph.later_neighbours, weight, is_multiplier, parents, node_heights)
    front_of_node, parents = amalgamated_fronts(parents, node_heights, weight.tolist(), hosts)
    leaf_width = np.zeros(len(parents), np.intp)
    leaf_width[front_of_node[list(hosts)]] = weight[list(hosts)]
    order = np.argsort(2 * front_of_node + is_multiplier, kind="stable")
    place = inverse_permutation(order)
    position = inverse_permutation(np.argsort(place[graph.node], kind="stable"))

    count = len(parents)
    node_stops = np.cumsum(np.bincount(front_of_node, minlength=count))
    below_nodes = nodes_below(graph.later_neighbours[order], place, node_stops.tolist(), parents)
    weight = weight[order]
    first = np.append(0, np.cumsum(weight))
    flat = np.concatenate([np.zeros(0, np.intp), *below_nodes])
    ends = np.append(0, np.cumsum(weight[flat]))
    below = np.repeat(first[flat] - ends[:-1], weight[flat]) + np.arange(ends[-1])
    pointers = ends[np.cumsum([0, *map(len, below_nodes)])]

    stops, heights = first[node_stops], np.diff(pointers)
    pivots = np.diff(stops, prepend=0)
    starts = stops - pivots
    depths = np.where(leaf_width > 0, leaf_width, pivots)
    offsets = np.append(0, np.cumsum(pivots * (depths + heights)))
    front_of = np.repeat(np.arange(count), pivots)
    variables = np.bincount(front_of[position[:size]], minlength=count)
    rows = np.arange(len(below)) + np.repeat(depths - pointers[:-1], heights)

    fronts = []
    row_of = np.empty(len(position), np.intp)
    marked = -1
    for number, parent in enumerate(parents):
        if parent not in (marked, -1):
            marked, span = parent, slice(pointers[parent], pointers[parent + 1])
            row_of[starts[parent] : stops[parent]] = np.arange(pivots[parent])
            row_of[below[span]] = rows[span]
        own = below[pointers[number] : pointers[number + 1]]
        start, stop, offset = int(starts[number]), int(stops[number]), int(offsets[number])
        fronts.append(Front(start, stop, int(variables[number]), int(depths[number]), offset, parent, own, row_of[own]))

    stride, column = pivots[front_of], np.arange(len(position)) - starts[front_of]
    diagonal_row = column % depths[front_of]
    diagonal = offsets[front_of] + diagonal_row * stride + column
    stop_of = np.arange(len(position)) - diagonal_row + depths[front_of]
    panel_rows = sparse.csr_array((rows, below, pointers), shape=(count, len(position)))
    return FrontTree(fronts, position, int(offsets[-1]), front_of, stop_of, diagonal_row, stride, diagonal, panel_rows)


def elimination_tree(later_neighbours: SparseMatrix, weight: Indices) -> tuple[list[int], list[int]]:
    """Each node's parent (the number of nodes, for a root), and how many unknowns its elimination updates."""
    nodes = len(weight)
    pointers, neighbours = later_neighbours.indptr.tolist(), later_neighbours.indices.tolist()
    weights = weight.tolist()
    weight_of = weights.__getitem__
    parents, heights = [nodes] * nodes, [0] * nodes
    inherited: list[set[int] | None] = [None] * nodes
    for node in range(nodes):
        reach, own = inherited[node], neighbours[pointers[node] : pointers[node + 1]]
        if reach is None:
            reach = set(own)
            height = sum(map(weight_of, own))
        else:
            inherited[node] = None
            reach.remove(node)
            height = heights[node] - weights[node]
            for neighbour in own:
                if neighbour not in reach:
                    reach.add(neighbour)
                    height += weights[neighbour]
        heights[node] = height
        if not reach:
            continue
        parents[node] = parent = node + 1 if node + 1 in reach else min(reach)
        # The larger set is handed up and grown in place, which keeps the work far below the size of the factor.
        held = inherited[parent]
        if held is None:
            inherited[parent], heights[parent] = reach, height
            continue
        if len(held) < len(reach):
            held, reach = reach, held
            inherited[parent], heights[parent] = held, height
        new = reach - held
        held |= new
        heights[parent] += sum(map(weight_of, new))
    return parents, heights


def padding_cost(pivots: int, below: int, padded: int) -> float:
    """The time lost when the columns of some pivots are padded with zeros from `below` to `padded` entries."""
    return pivots * (padded - below) * (PANEL_ENTRY_COST + OPERATION_COST * (pivots + below + padded))


def gathered_leaves(
    later_neighbours: SparseMatrix, weight: Indices, is_multiplier: Mask, parents: list[int], heights: list[int]
) -> dict[int, int]:
    """For each leaf that has many siblings like it, the first of those with which it shares a front."""
    parent, height = np.array(parents, np.intp), np.array(heights, np.intp)
    has_children = np.bincount(parent, minlength=len(parent) + 1)[:-1] > 0
    leaves = np.flatnonzero(~has_children & ~is_multiplier & (weight <= WIDEST_LEAF))
    kind = parent * (WIDEST_LEAF + 1) + weight
    _, family, sizes = np.unique(kind[leaves], return_inverse=True, return_counts=True)
    leaves = leaves[sizes[family] >= FEWEST_LEAVES]
    leaves = leaves[np.lexsort((-height[leaves], kind[leaves]))]
    own_rows = later_neighbours[leaves]
    pointers, neighbours = own_rows.indptr.tolist(), own_rows.indices.tolist()
    hosts: dict[int, int] = {}
    reach: set[int] = set()
    host = host_kind = pivots = below = entries = -1
    weights = weight.tolist()
    for i, (leaf, own_kind) in enumerate(zip(leaves.tolist(), kind[leaves].tolist(), strict=True)):
        own = neighbours[pointers[i] : pointers[i + 1]]
        below += sum(weights[each] for each in own if each not in reach)
        pivots, entries = pivots + weights[leaf], entries + weights[leaf] * heights[leaf]
        lost = (pivots * below - entries) * (PANEL_ENTRY_COST + 2 * OPERATION_COST * below)
        if own_kind != host_kind or lost > 2 * FRONT_COST + UPDATE_ENTRY_COST * below**2:
            host, host_kind, reach = leaf, own_kind, set()
            pivots, below, entries = weights[leaf], heights[leaf], weights[leaf] * heights[leaf]
        reach.update(own)
        hosts[leaf] = host
    return hosts


def amalgamated_fronts(
    parents: list[int], heights: list[int], weights: list[int], leaf_hosts: dict[int, int]
) -> tuple[Indices, list[int]]:
    """Merge nodes with their parents or siblings where that saves time: each node's front, and each front's parent.

    A newcomer that is refused starts a front which others will join. So it counts only its share of the saving, or a
    chain would grow into one dense front, a cheap step at a time.
    """
    nodes = len(parents)
    children: dict[int, list[int]] = {}
    pivots, merged_into = list(weights), list(range(nodes))

    def packed(siblings: list[int], most_below: int) -> list[int]:
        hosts = siblings[:1]
        for guest in siblings[1:]:
            host = hosts[-1]
            below, width = min(heights[host] + heights[guest], most_below), pivots[host] + pivots[guest]
            lost = padding_cost(pivots[host], heights[host], below + pivots[guest])
            lost += padding_cost(pivots[guest], heights[guest], below)
            saved = FRONT_COST + UPDATE_ENTRY_COST * (heights[host] ** 2 + heights[guest] ** 2 - below**2)
            if lost < saved * min(1, 2 * pivots[guest] / width):
                merged_into[guest], heights[host], pivots[host] = host, below, width
            else:
                hosts.append(guest)
        return hosts

    for node, parent in enumerate(parents):
        if node in leaf_hosts:
            merged_into[node] = leaf_hosts[node]
            continue
        if node in children:
            width, below, candidates, apart = weights[node], heights[node], children.pop(node), []
            if len(candidates) > 1:
                candidates.sort(key=heights.__getitem__, reverse=True)
            if len(candidates) > 8:
                candidates = packed(candidates, width + below)
            for child in candidates:
                lost = padding_cost(pivots[child], heights[child], width + below)
                saved = FRONT_COST + UPDATE_ENTRY_COST * heights[child] ** 2
                if lost < saved and lost * (width + pivots[child]) < 2 * saved * width:
                    merged_into[child] = node
                    width += pivots[child]
                else:
                    apart.append(child)
            if len(apart) > 1:
                packed(apart, weights[node] + below)
            pivots[node] = width
        children.setdefault(parent, []).append(node)
    packed(children.get(nodes, []), 0)

    leader = np.array([*merged_into, nodes])
    while not np.array_equal(leader, further := leader[leader]):
        leader = further
    leaders = np.flatnonzero(leader[:nodes] == np.arange(nodes))
    above = leader[np.array(parents, np.intp)]
    order = fronts_in_postorder(leaders.tolist(), above[leaders].tolist(), nodes)
    number = np.full(nodes + 1, -1)
    number[order] = np.arange(len(order))
    return number[leader[:nodes]], number[above[order]].tolist()


def fronts_in_postorder(fronts: list[int], parents: list[int], root: int) -> Indices:
    """The fronts under `root`, each directly after its descendants, so that few update matrices wait at a time."""
    children: dict[int, list[int]] = {}
    for front, parent in zip(fronts, parents, strict=True):
        children.setdefault(parent, []).append(front)
    order, stack = [], [root]
    while stack:
        order.append(stack.pop())
        stack += children.get(order[-1], ())
    return np.array(order[:0:-1], np.intp)


def nodes_below(neighbours: SparseMatrix, place: Indices, stops: list[int], parents: list[int]) -> list[Indices]:
    """For each front the later nodes that it updates. The rows of `neighbours` are already in their places."""
    reached, pointers = place[neighbours.indices], neighbours.indptr[[0, *stops]].tolist()
    inherited: dict[int, list[Indices]] = {}
    below = []
    for front, (stop, parent) in enumerate(zip(stops, parents, strict=True)):
        nodes = np.concatenate([[stop - 1], reached[pointers[front] : pointers[front + 1]], *inherited.pop(front, ())])
        np.maximum(nodes, stop - 1, out=nodes)
        nodes.sort()
        below.append(nodes[1:][nodes[1:] != nodes[:-1]])
        inherited.setdefault(parent, []).append(below[-1])
    return below
