"""Trace a curve that is given by an equation."""

import numpy as np

from symadj.runtime.linear.rows import Floats


def contours(values: Floats) -> list[list[tuple[float, float]]]:
    """The lines on which a grid of values passes through zero, in the grid's own coordinates."""
    positive, defined = values > 0, np.isfinite(values)
    links: dict[tuple[int, int, int], list[tuple[int, int, int]]] = {}
    corners = np.stack([positive[:-1, :-1], positive[1:, :-1], positive[1:, 1:], positive[:-1, 1:]])
    whole = defined[:-1, :-1] & defined[1:, :-1] & defined[1:, 1:] & defined[:-1, 1:]
    for i, j in np.argwhere(corners.any(0) & ~corners.all(0) & whole).tolist():
        # An edge is its lower corner, and whether it runs upwards.
        edges = [(i, j, 0), (i + 1, j, 1), (i, j + 1, 0), (i, j, 1)]
        cut = [(a, b, up) for a, b, up in edges if positive[a, b] != positive[a + 1 - up, b + up]]
        for first, second in zip(cut[::2], cut[1::2], strict=True):
            links.setdefault(first, []).append(second)
            links.setdefault(second, []).append(first)
    lines = []
    for edge in sorted(links, key=lambda each: (len(links[each]), each)):
        path = [edge]
        while links[path[-1]]:
            following = links[path[-1]].pop()
            links[following].remove(path[-1])
            path.append(following)
        shares = [values[a, b] / (values[a, b] - values[a + 1 - up, b + up]) for a, b, up in path]
        points = [(a + (1 - up) * share, b + up * share) for (a, b, up), share in zip(path, shares, strict=True)]
        lines += [points] * (len(points) > 1)
    return lines
