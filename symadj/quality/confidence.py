"""From standard errors to intervals and ellipses that hold with a stated probability."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from symadj.runtime.errors import InputError
from symadj.runtime.linear import Floats


@dataclass(frozen=True)
class Confidence:
    """`degrees` is the redundancy behind m0, or None where the errors are a priori.

    With no `probability`, intervals and ellipses are the standard ones, and both factors are 1.
    """

    probability: float | None
    degrees: int | None

    def __post_init__(self) -> None:
        if self.probability is not None and not 0 < self.probability < 1:
            raise InputError(f"the probability {self.probability} must lie between 0 and 1. Write 95 % as 0.95.")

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


def ellipse_fields(xx: Floats, xy: Floats, yy: Floats, scale: float) -> dict[str, Floats]:
    """The semi-axes, and the major one's angle in degrees, from a 2 × 2 block of weight coefficients."""
    major = (xx + yy) / 2 + np.hypot((xx - yy) / 2, xy)
    minor = np.maximum(xx * yy - xy**2, 0) / np.where(major > 0, major, 1)
    angle = np.degrees(np.arctan2(2 * xy, xx - yy)) / 2 % 180
    return {"major": scale * np.sqrt(major), "minor": scale * np.sqrt(minor), "angle": np.where(angle < 180, angle, 0)}
