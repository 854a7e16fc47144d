"""Guesses at a curve's parameter, from the scales of its data. What the parameter means is not known."""

from collections.abc import Callable, Sequence

import numpy as np

from symadj.runtime.careful.start import FULL_TURN
from symadj.runtime.linear.rows import Floats

Draw = Callable[[int], Floats]
MOST_BINS = 1 << 21
PEAKS = 5


class Scales:
    """Kinds of guess. `curves` are pairs of an argument and the measured values that may depend on it."""

    def __init__(
        self, columns: Sequence[Floats], curves: Sequence[tuple[Floats, Floats]], random: np.random.Generator
    ) -> None:
        self.random = random
        self.kinds: list[Draw] = [self.between(0.1, 10), self.between(0.1, 10), self.between(1e-9, 1e9)]
        for column in columns:
            self._add_column(np.unique(column[np.isfinite(column)]))
        for argument, measured in curves:
            if len(frequencies := strongest_frequencies(argument, measured)):
                forms = (frequencies, FULL_TURN * frequencies, 1 / frequencies)
                self.kinds += [self.among(each) for each in forms]
                extremes = argument[np.argsort(-np.abs(measured - np.median(measured)))[: 1 + len(argument) // 20]]
                self.kinds.append(self.among(extremes))

    def draw(self, count: int, likely: Sequence[Draw] = ()) -> Floats:
        """Guesses of all kinds, or half of them of the `likely` ones."""
        kinds = self.kinds + [*likely] * (len(self.kinds) // max(len(likely), 1))
        guesses = np.concatenate([each(count // len(kinds) + 1) for each in kinds])
        return self.random.permutation(guesses)[:count]

    def between(self, least: float, most: float) -> Draw:
        """Evenly in the logarithm, and mostly positive."""
        return lambda count: (
            np.exp(self.random.uniform(np.log(least), np.log(most), count)) * self.random.choice([1, 1, -1], count)
        )

    def among(self, values: Floats) -> Draw:
        return lambda count: self.random.choice(values, count)

    def around(self, values: Floats, reach: float = 0) -> Draw:
        """Near the values, and now and then well outside their range."""
        span = max(float(np.ptp(values)), reach)
        return lambda count: (
            self.random.choice(values, count)
            + span * self.random.normal(size=count) * self.random.choice([0.02, 0.1, 0.5, 1.5], count)
        )

    def _add_column(self, values: Floats) -> None:
        if not values.any():
            return
        size = float(np.abs(values).max())
        self.kinds += [self.between(size / 30, size * 30), self.between(1 / (size * 30), 30 / size)]
        if len(values) > 1:
            span, gap = float(np.ptp(values)), float(np.quantile(np.diff(values), 0.25))
            self.kinds += [self.around(values), self.between(gap / 2, span * 2), self.between(0.3 / span, 2 / gap)]


def strongest_frequencies(argument: Floats, measured: Floats) -> Floats:
    """The highest peaks of the periodogram, in cycles per unit, up to about one cycle in two typical gaps."""
    places = np.unique(argument)
    if len(places) < 6 or not np.isfinite(argument).all() or not np.isfinite(measured).all():
        return np.zeros(0)
    span, gap = np.ptp(places), np.median(np.diff(places))
    width = max(gap / 8, 8 * span / MOST_BINS)
    centred = (argument - argument.mean()) / span
    wave = measured - measured.mean() - centred * (centred @ measured) / (centred @ centred)
    binned = np.bincount(np.rint((argument - places[0]) / width).astype(np.intp), wave)
    length = 1 << int(8 * len(binned) - 1).bit_length()
    frequencies = np.arange(length // 2 + 1) / (length * width)
    power = np.abs(np.fft.rfft(binned, length))[frequencies < 0.5 / gap]
    peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    return frequencies[peaks[np.argsort(-power[peaks])[:PEAKS]]]
