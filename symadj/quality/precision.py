"""The classical measures of precision, all of unit weight."""

import math
from dataclasses import dataclass

import numpy as np

from symadj.quality.influence import residuals_of, whitened
from symadj.runtime.careful.solution import Solution
from symadj.runtime.linear.rows import Floats

PROBABLE = 0.6744897501960817  # half of all errors stay within this many standard errors


@dataclass(frozen=True)
class Histogram:
    """Residuals, each over its own standard error by m0, counted between `edges`, beside what Gauss's law expects.

    The first and the last edge are infinite.
    """

    edges: tuple[float, ...]
    counts: tuple[int, ...]
    expected: tuple[float, ...]


@dataclass(frozen=True)
class Precision:
    """`mean` is m0, `average` [|v|√p]/√(n r), `probable` 0.6745 m0, `h` 1/(m0 √2), and `m0_sigma` m0/√(2 r).

    `absolute_sum` is [|v|√p] over the `count` observations; correlated ones are made independent first.
    """

    mean: float
    average: float
    probable: float
    h: float
    m0_sigma: float
    absolute_sum: float
    count: int
    histogram: Histogram


def precision_of(solution: Solution, normalized: Floats, count: int) -> Precision | None:
    """None with no redundancy. `normalized` holds those of all `count` observations."""
    redundancy = int(solution.redundancy[0])
    if redundancy <= 0:
        return None
    m0 = math.sqrt(solution.misfit / redundancy)
    absolute = float(sum(np.abs(each).sum() for each in whitened(solution.layout, residuals_of(solution)).values()))
    return Precision(
        mean=m0,
        average=absolute / math.sqrt(count * redundancy),
        probable=PROBABLE * m0,
        h=1 / (m0 * math.sqrt(2)) if m0 else math.inf,
        m0_sigma=m0 / math.sqrt(2 * redundancy),
        absolute_sum=absolute,
        count=count,
        histogram=_histogram(normalized * (solution.layout.plan.sigma0 / m0 if m0 else 0)),
    )


def _histogram(errors: Floats) -> Histogram:
    errors = errors[np.isfinite(errors)]
    inner = np.arange(-2.5, 2.6, 0.5) if len(errors) >= 100 else np.arange(-2.0, 2.1)
    edges = (-math.inf, *inner.tolist(), math.inf)
    counts = np.bincount(np.searchsorted(inner, errors), minlength=len(inner) + 1)
    expected = np.diff([math.erf(edge / math.sqrt(2)) / 2 for edge in edges]) * len(errors)
    return Histogram(edges, tuple(counts.tolist()), tuple(expected.tolist()))
