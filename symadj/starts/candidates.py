"""Complete sets of starting values: the likeliest, and its rivals."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from symadj.runtime.linear.rows import Floats, Mask
from symadj.starts.curves import CurveSearch
from symadj.starts.probing import Roles
from symadj.starts.system import System

SECOND_THOUGHTS = 600  # waves, for the growth and again for its rivals
MOST_GUESSED = 8  # attempts where values had to be guessed
MOST_GUESSED_CELLS = 3000  # in all of them


class Candidate(NamedTuple):
    """Values of all cells. One that `is_even` fits exactly as the first does, and needs no adjustment to show it."""

    values: Floats
    is_even: bool = False


def candidates(system: System, roles: Roles, kept: Mask, seed: int = 0) -> Iterator[Candidate]:
    """With the given values of the `kept` cells taken as known. The first of the rest is the likeliest."""
    random = np.random.default_rng(seed)
    values = np.where(system.sought & ~kept, np.nan, np.nan_to_num(system.given))
    cells = np.flatnonzero(np.isnan(values))
    if all(system.unknowns[each].table is None for each in np.unique(system.columns[cells])):
        equations = np.flatnonzero(system.usable & np.isnan(values[system.cells_in]).any(1))
        for found in CurveSearch(system, roles, values, cells, equations, random).run().values:
            values[cells] = found
            yield Candidate(values.copy())
    else:
        yield from _grown(system, roles, values, random)


def _grown(system: System, roles: Roles, values: Floats, random: np.random.Generator) -> Iterator[Candidate]:
    # These load SciPy, which a curve does not need.
    from symadj.starts.network.frames import Frames
    from symadj.starts.network.growth import Effort, Growth
    from symadj.starts.network.placing import Placer

    placer = Placer(system, roles, random)
    singles = placer.nodes.is_single & np.isfinite(system.given) & bool(roles.coordinates)
    values, effort = np.where(singles, system.given, values), Effort(SECOND_THOUGHTS)

    def grown() -> Growth:
        growth = Growth(placer, values, ~system.sought | singles, system.usable, effort)
        growth.run(Frames(placer))
        if growth.is_guessed:
            growth.readjust(everything=True, iterations=30)
        return growth

    first = grown()
    yield Candidate(first.values)
    if first.is_guessed:
        for _ in range(min(MOST_GUESSED, MOST_GUESSED_CELLS // system.size)):
            yield Candidate(grown().values)
    effort.left = SECOND_THOUGHTS
    for choice in first.choices:
        later = first.following(choice.cells)
        for place in choice.places[1:]:
            if not len(later):
                rival = first.values.copy()
                rival[choice.cells] = place
                yield Candidate(rival, choice.is_even)
            elif effort.left > 0:
                other = first.copy()
                other.forget(np.concatenate([choice.cells, later]))
                other.take(choice._replace(places=place[None]))
                is_whole = other.run(Frames(placer), strict=True)
                effort.left -= other.wave - first.wave
                if is_whole:
                    yield Candidate(other.values)
