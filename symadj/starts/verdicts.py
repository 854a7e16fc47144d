"""Judge fits against each other, and word what the user must know about the start."""

import math
from collections.abc import Sequence

import numpy as np

from symadj.runtime.careful.solution import Solution
from symadj.runtime.errors import listing
from symadj.runtime.linear.rows import Floats, Mask
from symadj.starts.system import System

AMBIGUOUS = "The solution is ambiguous"
CLEARLY = 10.0  # the gain in [pvv], in variances of unit weight, by which one fit is better than another
FEWEST_FOR_PATTERNS = 30  # residuals
LARGE = 2000  # variables, beyond which a second start is costly and needs a stronger reason


def fits_badly(solution: Solution, has_stated_errors: bool) -> bool:
    """Beyond the stated errors; or where there are none, by a visible share of the measured values' spread.

    A curve whose residuals are mere noise fits well, however large they are.
    """
    layout, pvv, redundancy = solution.layout, solution.misfit, max(int(solution.redundancy[0]), 1)
    is_large = layout.unknown_count > LARGE
    is_curve = all(each.table is None for each in layout.plan.with_role("unknown"))
    if is_curve and all(_is_noise(solution, name) for name in layout.present):
        return False
    if has_stated_errors:
        limit = 9 * redundancy if is_large else 1.2 * redundancy + 4 * math.sqrt(2 * redundancy)
        return pvv > limit * layout.plan.sigma0**2
    for name, present in layout.present.items():
        measured, residuals = layout.measured(name)[present], solution.estimate[name][present]
        if len(measured) and np.sqrt(np.mean(residuals**2)) > (0.02 if is_curve or is_large else 1e-3) * (
            np.std(measured) or abs(measured[0])
        ):
            return True
    return False


def _is_noise(solution: Solution, name: str) -> bool:
    """Residuals that are small beside the signal, and show no outlier, run or wave in the order of any other column."""
    layout = solution.layout
    present, table = layout.present[name][0], layout.specs[name].table
    residuals, count = solution.estimate[name][0, present], int(present.sum())
    if count < FEWEST_FOR_PATTERNS or np.mean(residuals**2) > 0.1 * np.var(layout.measured(name)[0, present]):
        return False
    weighted = residuals / np.broadcast_to(layout.errors[name][0], present.shape)[present]
    weighted /= np.sqrt(np.mean(weighted**2))

    def is_patternless(column: Floats) -> bool:
        ordered = weighted[np.argsort(np.broadcast_to(column[0], present.shape)[present])]
        power = np.square(np.abs(np.fft.rfft(ordered, 1 << count.bit_length()))) / count
        return bool(ordered[1:] @ ordered[:-1] < 2.5 * math.sqrt(count) and power.max() < math.log(count) + 4)

    others = [each for (other, own), each in layout.binding.values.items() if own == table and other != name]
    return bool(others and np.square(weighted).max() < 2 * math.log(count) + 5 and all(map(is_patternless, others)))


def is_better(first: Solution, second: Solution, has_stated_errors: bool) -> bool:
    variance = first.misfit / max(int(first.redundancy[0]), 1)
    stated = first.layout.plan.sigma0**2 if has_stated_errors else 0
    gain = second.misfit - first.misfit - 1e4 * float(first.noise[0] + second.noise[0]) ** 2
    # Two fits that both fail their stated errors are not told apart by their own scatter.
    return gain > (max(CLEARLY * stated, 0.01 * first.misfit) if stated else CLEARLY * variance)


def nearest_to_given(system: System, equals: Sequence[Solution]) -> Solution:
    """Of solutions that fit alike. Where no given value tells them apart, the best, or the first."""
    cells = np.flatnonzero(system.free & np.isfinite(system.given) & (system.periods == 0))
    distances = [np.linalg.norm(system.vector(each.estimate)[cells] - system.given[cells]) for each in equals]
    near = [each for each, distance in zip(equals, distances, strict=True) if distance <= 1.2 * min(distances)]
    least = min(each.misfit + 1e4 * each.noise[0] ** 2 for each in near)
    return next(each for each in near if each.misfit <= least * (1 + 1e-6))


def in_customary_form(system: System, values: Floats) -> Floats:
    """With free signs as given or else positive, and angles near their given values or near 0."""
    estimate = system.estimate(values)
    # The sign of a curve's width is a matter of form, but without a table a sign is a side: another solution.
    for symmetry in system.layout.plan.symmetries if system.layout.plan.tables else ():
        lead = system.cells[symmetry.leads[0]]
        names = [each.name for each in symmetry.images]
        is_free = len(lead) == 1 and all(system.free[system.cells[name]].all() for name in names)
        if is_free and values[lead[0]] * np.nan_to_num(system.given[lead[0]], nan=1) < 0:
            estimate |= {
                name: np.zeros_like(estimate[name]) + sum(factor * estimate.get(old, 1) for old, factor in terms)
                for name, terms in symmetry.images
            }
    values = system.vector(estimate)
    blank = np.flatnonzero(system.free & np.isnan(system.given))
    values[blank] = system.attitudes.customary(blank, values[blank])
    given = np.nan_to_num(system.given)
    reduced = given + system.difference(np.arange(len(values)), values, given)
    return np.where(system.free & (system.periods > 0), reduced, values)


def computed_note(system: System, computed: Mask) -> str:
    parts = []
    shown = [
        each for each in system.unknowns if each.start != "orientation" and computed[system.cells[each.name]].any()
    ]
    by_rows: dict[tuple[str | None, bytes], list[str]] = {}
    for each in shown:
        by_rows.setdefault((each.table, computed[system.cells[each.name]].tobytes()), []).append(
            each.stands_for or each.name
        )
    for (table, _), names in by_rows.items():
        rows = np.flatnonzero(computed[system.cells[names[0]]]).tolist()
        keys = [system.layout.binding.row_key(table, row) for row in rows] if table else []
        parts.append(listing(names) + f" of {listing(keys, 8)}" * bool(keys))
    return f"Approximate values were computed for {'; '.join(parts)}."


def replaced_note(system: System, first: Solution | None, best: Solution) -> str:
    if first is None:
        return "The approximate values led to no solution, so the adjustment started from computed ones."
    moved = _moved(system, system.vector(first.estimate), system.vector(best.estimate))
    return (
        f"The approximate values led to a wrong minimum, with [pvv] = {first.pvv[0]:.4g}. This result, with"
        f" {best.pvv[0]:.4g}, started from computed ones."
        + f" It differs most in {_named(system, moved)}."
        * any(moved)
    )


def ambiguity_notes(system: System, rivals: Sequence[tuple[Floats, Floats]]) -> list[str]:
    """A rival that moves a cell with a given value is one that the user has decided against."""
    moves = [_moved(system, *pair) for pair in rivals]
    moves = [each for each in moves if each.any() and not np.isfinite(system.given[each]).any()]
    if not moves:
        return []
    return [
        f"{AMBIGUOUS}: other values for {_named(system, np.any(moves, 0))} fit equally well."
        " Give approximate values to choose, or add an observation that decides."
    ]


def _moved(system: System, first: Floats, second: Floats) -> Mask:
    """The cells that differ by far more than their errors, and not merely by following the others."""
    change = np.abs(np.nan_to_num(system.difference(np.arange(len(first)), first, second))) * system.sought
    equations = np.flatnonzero(system.usable & (change[system.cells_in] > 0).any(1))
    found = system.linearized(equations, first)
    weighted = np.nan_to_num(found.slopes / found.sigmas[:, None])
    effects = np.sqrt(np.bincount(system.cells_in[equations].ravel(), np.square(weighted).ravel(), len(first))) * change
    moved = effects > 5
    if not (placed := moved & (system.periods == 0)).any():
        return moved
    is_single = system.by_cell({each.name: each.table is None for each in system.unknowns}) > 0
    return placed & (is_single | (change > 0.2 * change[placed].max()))


def _named(system: System, cells: Mask) -> str:
    """Rows by their keys, and single unknowns by their names."""
    names: dict[str, None] = {}
    for each in system.unknowns:
        for row in np.flatnonzero(cells[system.cells[each.name]]).tolist():
            names[system.layout.binding.row_key(each.table, row) if each.table else each.name] = None
    return listing([*names], 30)
