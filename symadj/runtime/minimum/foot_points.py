"""With the variables held, bring each row's curved observations to the nearest point at which its equations hold."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from symadj.runtime.careful.layout import Estimate
from symadj.runtime.careful.linearization import GroupRows, Linearization
from symadj.runtime.linear.rows import Floats
from symadj.runtime.linear.small_matrices import rowwise_inverse, rowwise_product

MOST_FOOT_POINT_ROUNDS = 40
MOST_PROBED_OBSERVATIONS = 8  # of one row
# Across a row's corrections, a surface whose normal turns by less than this angle has one foot point.
FLAT_TURN = 0.2


class FootPointSearch:
    """One group's rows, each on its own way along its surface. Corrections are whitened, so distances are plain.

    A row first closes its equations, across the surface. If it then lies lower than its `anchor`, the last such place,
    it goes on along the surface, by a secant's share of the plain step. Otherwise it goes a shorter way from there.
    The plain iteration has neither test, and swings to and fro far from a strongly bent curve.
    """

    def __init__(self, point: Linearization, block: GroupRows) -> None:
        self._layout, self._group = point.layout, block.group
        self._factor = point.layout.factors[block.group]
        self._whitening = rowwise_inverse(self._factor)
        shape = self._factor.shape[1:]
        self._anchor, self._along, self._last_move = np.zeros((3, *shape))
        self._height, self._share, self._closings = np.full(shape[1:], np.inf), np.ones(shape[1:]), np.zeros(shape[1:])

    def following(self, point: Linearization) -> dict[str, Floats]:
        """The corrections at which to linearize next."""
        block = point.block_of(self._group)
        place = _row_times(self._whitening, self._layout.cells(self._group, point.estimate))
        normals = block.basis.swapaxes(0, 1)
        along = _row_times(normals, _row_times(block.basis, place)) - place
        across = _row_times(normals, block.by_equation(block.residuals)) - place - along
        closed = place + across
        height, gap = _row_dot(closed, closed), _row_dot(across, across)
        is_anchored = np.isfinite(self._height)
        came = np.where(is_anchored, self._share**2 * _row_dot(self._along, self._along), height)
        is_closed = gap <= 0.01 * came + 1e-16 * height
        is_lower = is_closed & (height <= (1 + 1e-12) * self._height + 4 * np.sqrt(gap * came))
        goes_back = is_anchored & ~is_lower & (is_closed | (self._closings >= 5) | ~np.isfinite(height))

        way = closed - self._anchor
        bend = _row_dot(way, self._along - along)
        secant = np.where(bend > 0, _row_dot(way, way) / bend, 4 * self._share)
        longest = np.sqrt(height / _row_dot(along, along))
        share = np.fmin(np.where(is_anchored, np.clip(secant, 0.1 * self._share, 4 * self._share), 1), longest)
        self._share = np.where(is_lower, share, np.where(goes_back, self._share / 4, self._share))
        self._anchor, self._along = np.where(is_lower, closed, self._anchor), np.where(is_lower, along, self._along)
        self._height = np.where(is_lower, height, self._height)
        self._closings = np.where(is_lower | goes_back, 0, self._closings + 1)

        target = np.where(is_lower | goes_back, self._anchor + self._share * self._along, closed)
        is_lost = ~np.isfinite(target).all(0)
        target = np.where(is_lost, place - self._last_move / 2, target)
        self._last_move = np.where(is_lost, self._last_move / 2, target - place)
        return self._layout.columns(self._group, _row_times(self._factor, target))


def at_foot_points(point: Linearization, tolerance: float) -> Linearization:
    """Iterate until the corrections would move by no more than `tolerance`, as a weighted sum of squares."""
    defined = point
    for following in _towards_foot_points(point, tolerance) if point.curved else ():
        defined = following if following.is_defined[0] else defined
    return defined


def _towards_foot_points(point: Linearization, tolerance: float) -> Iterator[Linearization]:
    searches: list[FootPointSearch] = []
    for _ in range(MOST_FOOT_POINT_ROUNDS):
        drift = point.drift(point.moved(None))[0]
        if drift <= max(tolerance, 100 * point.noise(np.zeros(1))[0] ** 2):
            return
        searches = searches or [FootPointSearch(point, each) for each in _curved_blocks(point)]
        corrections = {name: values for each in searches for name, values in each.following(point).items()}
        point = Linearization(point.layout, {**point.estimate, **corrections})
        yield point


def nearer_foot_points(point: Linearization) -> Estimate | None:
    """The estimate with every row that has a nearer foot point moved there, or None if no row has one.

    A nearer one lies within the length of the row's corrections, so the search starts that far along each axis.
    """
    layout, blocks = point.layout, _curved_blocks(point)
    blocks = [each for each in blocks if len(point.curved & set(each.group.observations)) <= MOST_PROBED_OBSERVATIONS]
    axes = [[name for name in each.group.observations if name in point.curved] for each in blocks]
    least = [_row_costs(each) for each in blocks]
    best, rounding = dict(point.estimate), 1e-8 * float(point.cost[0]) / max(point.residuals.size, 1)
    has_moved = False
    for axis, sign in itertools.product(range(max(map(len, axes), default=0)), (1, -1)):
        start = dict(point.estimate)
        for block, names in zip(blocks, axes, strict=True):
            for name in names if axis < len(names) else ():
                start[name] = sign * (name == names[axis]) * np.sqrt(_row_costs(block)) * layout.errors[name]
        probe = Linearization(layout, start)
        if all(_is_flat(each, probe.block_of(each.group)) for each in blocks):
            continue
        probe = functools.reduce(lambda _, last: last, _towards_foot_points(probe, rounding), probe)
        for i, block in enumerate(blocks):
            found, group = probe.block_of(block.group), block.group
            moves = (found.corrections(None) - layout.cells(group, probe.estimate)) / layout.cells(group, layout.errors)
            costs = _row_costs(found)
            is_nearer = (costs < 0.999 * least[i] - rounding) & (np.square(moves).sum(0) < 1e-6 * least[i])
            least[i] = np.where(is_nearer, costs, least[i])
            best |= {name: np.where(is_nearer, probe.estimate[name], best[name]) for name in group.observations}
            has_moved |= bool(is_nearer.any())
    return best if has_moved else None


def _curved_blocks(point: Linearization) -> list[GroupRows]:
    return [each for each in point.blocks if each.group.equations and point.curved & set(each.group.observations)]


def _row_times(matrices: Floats, vectors: Floats) -> Floats:
    return rowwise_product(matrices, vectors[:, None])[:, 0]


def _row_dot(one: Floats, other: Floats) -> Floats:
    return (one * other).sum(0)


def _row_costs(block: GroupRows) -> Floats:
    return np.square(block.by_equation(block.residuals)).sum(0)


def _is_flat(block: GroupRows, probed: GroupRows) -> bool:
    """A row in which the probe is undefined has nothing to find."""
    return not (np.square(block.basis - probed.basis).sum(1) > FLAT_TURN**2).any()
