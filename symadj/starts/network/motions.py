"""The ways in which a network can move as a whole, and the equations that do not notice."""

import itertools
from typing import NamedTuple

import numpy as np

from symadj.runtime.linear.rows import Floats, Mask
from symadj.starts.probing import Probe, Roles
from symadj.starts.system import System

Plane = tuple[int, int]  # two of the coordinates


class Motions(NamedTuple):
    """Shifts, turns in the `planes`, and perhaps a change of scale. The `blind` equations keep their values under them.

    In a single plane, the angles in `rates` turn along by that factor, as orientations and headings do.
    """

    planes: tuple[Plane, ...]
    is_scaled: bool
    rates: dict[str, float]
    blind: Mask


def motions_of(system: System, roles: Roles) -> list[Motions]:
    """The kinds of local frame that are worth a try, the likeliest first."""
    axes = roles.coordinates
    if not axes:
        return []

    def blind_to(velocities: list[Floats]) -> Mask:
        masks = (_is_blind(probe, each) for probe, each in zip(roles.probes, velocities, strict=True))
        return np.concatenate([np.tile(mask, sheet.length) for mask, sheet in zip(masks, system.sheets, strict=True)])

    shifted = system.usable.copy()
    for name in axes:
        shifted &= blind_to([probe.slots_of({name}) * np.ones(probe.values.shape) for probe in roles.probes])
    kinds = []
    for plane in itertools.combinations(range(len(axes)), 2):
        turns = [_turn(probe, axes[plane[0]], axes[plane[1]]) for probe in roles.probes]
        rates = {name: _rate(roles.probes, turns, name) for name in sorted(roles.angles)}
        along = [np.array([rates.get(name, 0) for name in probe.sheet.names]) for probe in roles.probes]
        blind = shifted & blind_to([turn + rate for turn, rate in zip(turns, along, strict=True)])
        kinds.append(Motions((plane,), False, rates, blind))
    found = []
    if kinds:
        level = max(kinds, key=lambda each: each.blind.sum())
        scaled = blind_to([probe.slots_of(axes) * probe.values for probe in roles.probes])
        found += [level, level._replace(is_scaled=True, blind=level.blind & scaled)]
    if len(axes) == 3:
        planes = tuple(each.planes[0] for each in kinds)
        found.append(Motions(planes, False, {}, np.all([each.blind for each in kinds], 0)))
    return [each for each in (*found, Motions((), False, {}, shifted)) if each.blind.any()]


def _is_blind(probe: Probe, velocities: Floats) -> Mask:
    """For each output, at velocities (trials, slots)."""
    terms = np.nan_to_num(probe.plain.slopes * velocities[:, None])
    return (np.abs(terms.sum(2)) <= 1e-9 * np.abs(terms).sum(2)).all(0)


def _turn(probe: Probe, first: str, second: str) -> Floats:
    inputs = [probe.sheet.kernel.inputs[each] for each in probe.sheet.slots]
    velocities = np.zeros(probe.values.shape)
    for (i, one), (j, other) in itertools.permutations(enumerate(inputs), 2):
        if (one.name, other.name) == (first, second) and one.lookup == other.lookup:
            velocities[:, i], velocities[:, j] = -probe.values[:, j], probe.values[:, i]
    for slot, each in enumerate(inputs):
        if each.name in (first, second) and not velocities[:, slot].any():  # its other coordinate is not read
            velocities[:, slot] = probe.values[::-1, slot]
    return velocities


def _rate(probes: list[Probe], turns: list[Floats], name: str) -> float:
    def blind_outputs(rate: float) -> int:
        pairs = zip(probes, turns, strict=True)
        return sum(int(_is_blind(probe, turn + rate * probe.slots_of({name})).sum()) for probe, turn in pairs)

    return max((0.0, 1.0, -1.0), key=blind_outputs)
