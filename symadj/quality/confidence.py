"""From standard errors to intervals and ellipses that hold with a stated probability."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from symadj.runtime.errors import InputError
from symadj.runtime.linear.rows import Floats


def checked_probability(probability: float) -> float:
    if not 0 < probability < 1:
        raise InputError(f"the probability {probability:g} must lie between 0 and 1. Write 95 % as 0.95.")
    return probability


@dataclass(frozen=True)
class Confidence:
    """`degrees` is the redundancy behind m0, or one quantity's own degrees of freedom, or None for infinitely many.

    With no `probability`, intervals and ellipses are the standard ones, and both factors are 1.
    """

    probability: float | None
    degrees: float | None

    def __post_init__(self) -> None:
        if self.probability is not None:
            checked_probability(self.probability)

    @property
    def interval_law(self) -> str:
        return "normal" if self.degrees is None else "t"

    @property
    def ellipse_law(self) -> str:
        return "chi-square" if self.degrees is None else "F"

    @property
    def interval_factor(self) -> float:
        """The bound for the probability, in standard errors."""
        if self.probability is None:
            return 1.0
        if self.degrees is None:
            return -NormalDist().inv_cdf((1 - self.probability) / 2)
        from scipy import special

        return -float(special.stdtrit(self.degrees, (1 - self.probability) / 2))

    def factors_for(self, degrees: Floats) -> Floats:
        """`interval_factor` for quantities that have degrees of freedom of their own."""
        from scipy import special

        if self.probability is None:
            return np.ones(np.shape(degrees))
        return -special.stdtrit(np.minimum(degrees, 1e12), (1 - self.probability) / 2)

    @property
    def ellipse_factor(self) -> float:
        """√(−2 ln(1 − W)), or √(2 F(W; 2, r)), which has a closed form."""
        if self.probability is None:
            return 1.0
        square = -2 * math.log1p(-self.probability)
        return math.sqrt(square if self.degrees is None else self.degrees * math.expm1(square / self.degrees))

    @property
    def ellipse_probability(self) -> float:
        """That of the ellipses as given: 0.393 for a standard one a priori, and less where m0 was estimated."""
        if self.probability is not None:
            return self.probability
        return -math.expm1(-0.5 if self.degrees is None else -self.degrees / 2 * math.log1p(1 / self.degrees))

    def probability_within(self, multiple: float) -> float:
        """That an error stays within this many standard errors."""
        if self.degrees is None:
            return math.erf(multiple / math.sqrt(2))
        from scipy import special

        return 1 - 2 * float(special.stdtr(self.degrees, -multiple))


class Ellipse(NamedTuple):
    """The semi-axes are in `unit`, and `angle` in degrees from the first axis. `law` is "chi-square" or "F"."""

    label: str
    major: float
    minor: float
    angle: float
    unit: str
    probability: float
    law: str


class Requirement(NamedTuple):
    """With all assumed errors times `factor`, the bound of `label` goes from `predicted` to `tolerance`, in `unit`.

    The errors are then `sigma0`, and `sigmas` in each observation's error unit: a number, or an array for a column.
    """

    label: str
    tolerance: float
    predicted: float
    unit: str
    factor: float
    sigma0: float
    sigmas: Mapping[str, Any]


def ellipse_fields(xx: Floats, xy: Floats, yy: Floats, scale: float) -> dict[str, Floats]:
    """The semi-axes, and the major one's angle in degrees, from a 2 × 2 block of weight coefficients."""
    major = (xx + yy) / 2 + np.hypot((xx - yy) / 2, xy)
    minor = np.maximum(xx * yy - xy**2, 0) / np.where(major > 0, major, 1)
    angle = np.degrees(np.arctan2(2 * xy, xx - yy)) / 2 % 180
    return {"major": scale * np.sqrt(major), "minor": scale * np.sqrt(minor), "angle": np.where(angle < 180, angle, 0)}
