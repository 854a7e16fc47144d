"""Compare orderings and factorizations on an irregular network, each point sighting its 8 nearest.

    OMP_NUM_THREADS=1 python benchmarks/factorization.py [points ...]

Times are CPU seconds. The rows with METIS need `pip install pymetis`, and are left out without it.
"""

import importlib.util
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from unittest.mock import patch

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from symadj.runtime.linear.rows import Indices, Rows
from symadj.runtime.sparse import ordering as sparse_ordering
from symadj.runtime.sparse.assembly import compressed_rows
from symadj.runtime.sparse.solver import SparseAnalysis

KNOWN_POINTS = 10


def network(points: int) -> tuple[list[Rows], Indices]:
    """Distances and directions over all x, all y and all orientations, and the point of each variable."""
    random = np.random.default_rng(4)
    xy = random.uniform(0, 100 * points**0.5, (3 * points // 2, 2))
    xy = np.delete(xy, KDTree(xy).query_pairs(20, output_type="ndarray")[:, 1], axis=0)[:points]
    origin, target = np.repeat(np.arange(points), 8), KDTree(xy).query(xy, 9)[1][:, 1:].ravel()
    free = np.arange(KNOWN_POINTS, points)
    x = np.r_[np.full(KNOWN_POINTS, -1), np.arange(len(free))]
    y = np.where(x < 0, -1, x + len(free))
    index = np.array([x[origin], y[origin], x[target], y[target], 2 * len(free) + origin])
    dx, dy = (xy[target] - xy[origin]).T
    length = np.hypot(dx, dy)
    distances = np.array([-dx, -dy, dx, dy]) / length / 0.003
    directions = np.array([dy, -dx, -dy, dx, -(length**2)]) / length**2 / 1e-5
    rows = [Rows(index[:4], distances * (index[:4] >= 0)), Rows(index, directions * (index >= 0))]
    return rows, np.r_[free, free, np.arange(points)]


def metis_ranks(graph: sparse.csr_array) -> Indices:
    """The place of each node in METIS's nested dissection."""
    import pymetis

    edges = sparse.csr_array(sparse.triu(graph, 1) + sparse.tril(graph, -1))
    return np.array(pymetis.nested_dissection(pymetis.CSRAdjacency(edges.indptr, edges.indices))[1], np.intp)


@contextmanager
def timed(label: str) -> Iterator[None]:
    start = time.process_time()
    yield
    print(f"    {label:44}{time.process_time() - start:8.2f} s", flush=True)


def run_superlu(rows: list[Rows], point: Indices, metis: bool) -> float:
    """Time SuperLU, and return the variance of the first variable."""
    design = compressed_rows(rows, len(point))
    design.eliminate_zeros()
    order = np.argsort(point, kind="stable")
    if metis:
        with timed("ordering of stations"):
            station, graph = sparse_ordering.station_graph([block.index for block in rows], len(point))
            order = np.argsort(metis_ranks(graph)[station], kind="stable")
    normal = sparse.csc_array((design.T @ design)[order][:, order])
    with timed("factorization" if metis else "ordering and factorization"):
        ordering = "NATURAL" if metis else "MMD_AT_PLUS_A"
        factor = splu(normal, ordering, diag_pivot_thresh=0, options={"SymmetricMode": True})
    print(f"    {'entries of L':44}{factor.nnz / 2e6:8.1f} million")
    return float(factor.solve((order == 0) * 1.0)[order == 0][0])


def run_symadj(rows: list[Rows], point: Indices, metis: bool) -> float:
    """Time each phase of the sparse solver, and return the variance of the first variable."""
    size = len(point)
    ordering = patch.object(sparse_ordering, "minimum_degree_ranks", metis_ranks) if metis else nullcontext()
    with ordering, timed("ordering and analysis"):
        analysis = SparseAnalysis(rows, [], size)
    with timed("assembly, factorization and check of rank"):
        solver = analysis.factorize(rows, [])
    with timed("one solve"):
        solver.solve(np.ones(sum(map(len, rows))), np.zeros(0))
    units = Rows(np.arange(size)[None], np.ones((1, size)))
    with timed("selected inversion and all variances"):
        variances = solver.cofactors(units, units)
    with timed("all redundancy numbers"):
        trace = sum(solver.cofactors(block, block).sum() for block in rows)
    assert abs(trace - size) < 1e-3
    print(f"    {'entries of L, with padding':44}{analysis.tree.entries / 1e6:8.1f} million")
    return float(variances[0])


def main() -> None:
    orderings = [False, True] if importlib.util.find_spec("pymetis") else [False]
    for points in map(int, sys.argv[1:] or ["10000"]):
        rows, point = network(points)
        variances = []
        for name, run in ("symadj", run_symadj), ("SuperLU", run_superlu):
            for metis in orderings:
                print(f"{points} points, {name} with {'METIS' if metis else 'minimum degree'}")
                variances.append(run(rows, point, metis))
        assert np.allclose(variances, variances[0], rtol=1e-8, atol=0), variances


if __name__ == "__main__":
    main()
