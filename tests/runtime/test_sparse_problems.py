"""Seeded linear problems of each kind that the sparse solver meets, shared by its tests."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from symadj.runtime.linear.rows import Rows


def matrix(blocks, size):
    parts = [sparse.csr_array((0, size))]
    for block in blocks:
        slot, row = np.nonzero(block.index >= 0)
        parts.append(sparse.csr_array((block.values[slot, row], (row, block.index[slot, row])), (len(block), size)))
    return sparse.vstack(parts, format="csr")


def dense(blocks, size):
    return matrix(blocks, size).toarray()


def unit_rows(variables, weights=1.0):
    return Rows(np.array([variables], np.intp), np.ones((1, len(variables))) * weights)


def random_rows(random, slots, count, size):
    """Rows with empty slots, zeros and repeated variables."""
    index = np.where(random.random((slots, count)) < 0.1, -1, random.integers(size, size=(slots, count)))
    return Rows(index, random.choice([-2, -1, -0.5, 0, 0.75, 1, 1.5], index.shape) * (index >= 0))


def sights(xy, origin, target, known):
    """Distances and directions. The variables are all x, all y, then all orientations."""
    free = len(xy) - known
    x = np.r_[np.full(known, -1), np.arange(free)]
    y = np.where(x < 0, -1, x + free)
    index = np.array([x[origin], y[origin], x[target], y[target], 2 * free + origin])
    dx, dy = (xy[target] - xy[origin]).T
    length = np.hypot(dx, dy)
    distances = np.array([-dx, -dy, dx, dy]) / length / 0.003
    directions = np.array([dy, -dx, -dy, dx, -(length**2)]) / length**2 / 1e-5
    rows = [Rows(index[:4], distances * (index[:4] >= 0)), Rows(index, directions * (index >= 0))]
    return rows, 2 * free + len(xy)


def survey_network(points, known, seed=0):
    """Scattered points that each sight their 8 nearest."""
    xy = np.random.default_rng(seed).uniform(0, 100 * points**0.5, (points, 2))
    return sights(xy, np.repeat(np.arange(points), 8), KDTree(xy).query(xy, 9)[1][:, 1:].ravel(), known)


def traverse(points, known):
    """A zigzag line of points that each sight their two neighbours."""
    xy = np.c_[100.0 * np.arange(points), np.random.default_rng(0).uniform(-30, 30, points)]
    before = np.arange(points - 1)
    return sights(xy, np.r_[before, before + 1], np.r_[before + 1, before], known)


def levelling_loops(side, outer_loop=False):
    """The height differences of a grid, with a condition for each mesh and perhaps one for the rim."""
    across = np.arange(side * (side - 1)).reshape(side, side - 1)
    down = across.size + np.arange(across.size).reshape(side - 1, side)
    index = np.array([across[:-1], down[:, 1:], across[1:], down[:, :-1]]).reshape(4, -1)
    signs = np.array([1.0, 1, -1, -1])
    constraints = [Rows(index, signs[:, None] * np.ones(index.shape))]
    if outer_loop:
        rim = np.r_[across[0], down[:, -1], across[-1], down[:, 0]]
        constraints.append(Rows(rim[:, None], np.repeat(signs, side - 1)[:, None]))
    size = 2 * across.size
    return [unit_rows(np.arange(size), np.random.default_rng(1).uniform(0.3, 3, size))], constraints, size


def running_sum(count):
    """c[i] - c[i-1] - h[i] = 0, where only h is observed. The variables are h, then c."""
    steps = np.arange(count)
    index = np.array([count + steps, np.where(steps > 0, count + steps - 1, -1), steps])
    weights = np.random.default_rng(2).uniform(0.3, 3, count)
    return [unit_rows(steps, weights)], [Rows(index, np.array([[1.0], [-1], [-1]]) * (index >= 0))], 2 * count


def table_sum(count, prior):
    """s - Σ g[i] z[i] = 0, where s is the last variable and is observed with the weight `prior`²."""
    random = np.random.default_rng(3)
    variables = np.arange(count + 1)
    total = Rows(variables[:, None], np.r_[-random.uniform(1, 2, count), 1][:, None])
    return [unit_rows(variables, np.r_[random.uniform(0.3, 3, count), prior])], [total], count + 1


def hub_line(count, prior):
    """y[i] - a - b t[i] = 0, where a and b are the last variables and are observed with the weight `prior`²."""
    random = np.random.default_rng(4)
    index = np.array([np.arange(count), np.full(count, count), np.full(count, count + 1)])
    line = Rows(index, np.array([np.ones(count), -np.ones(count), -random.uniform(0, 10, count)]))
    return [unit_rows(np.arange(count + 2), np.r_[random.uniform(0.3, 3, count), prior, prior])], [line], count + 2
