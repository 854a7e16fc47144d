"""Is the linearization good enough? The second-order term of each adjusted quantity, beside the first.

Moving the variables by ±d, a step of the size of their errors, leaves an even part ½ dᵀH d in each function, residual
and condition. The last two are passed through the solver, as the adjustment would. For Gauss's law the sum shifts the
quantity by ½ tr(H Σ), and adds ½ tr(H Σ H Σ) to its variance.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from symadj.quality.influence import settled_of, weighted_rows
from symadj.quality.variants import cell_count, with_values
from symadj.runtime.careful.linearization import Linearization
from symadj.runtime.careful.solution import Solution
from symadj.runtime.linear.rows import EPSILON, Floats, Mask, Rows, transposed_product, unbatched

# A second-order term beyond this share of the first adds 3 % to the standard error, or shifts the value by a quarter.
MATTERS = 0.25
STEP = 0.5  # in standard errors
MOST_EXACT = 24  # variables; with more, the traces are estimated from random steps
MOST_STEPS, FEWEST_STEPS = 64, 8
MOST_NUMBERS = 2_000_000  # cells times steps


@dataclass(frozen=True)
class Curvature:
    """For each row of an unknown or a function, in its error unit: the standard errors of the `first` and the `second`
    Taylor term, and the mean of the latter, its `bias`. Both are infinite where it is undefined that close by.

    Unless `is_exact`, the last two come from a few seeded random steps, and are good to about a third.
    """

    name: str
    first: Floats
    second: Floats
    bias: Floats
    is_exact: bool

    @property
    def matters(self) -> Mask:
        return np.maximum(self.second, np.abs(self.bias)) > MATTERS * self.first


def curvatures_of(solution: Solution, unit_error: float) -> tuple[Curvature, ...]:
    """Of the unknowns and functions. In a large problem only of the functions, and not under conditions."""
    layout, plan = solution.layout, solution.layout.plan
    affordable = MOST_NUMBERS // cell_count(layout.binding)
    with_equations = bool(plan.equations) and not plan.linear and affordable >= FEWEST_STEPS
    is_tied = not plan.linear and len(solution.point.constraints) > len(layout.aggregates)
    roles = ("unknown", "function") if with_equations else () if is_tied else ("function",)
    names = [each.name for each in plan.quantities if each.role in roles]
    if not names or not layout.size or not unit_error > 0:
        return ()
    is_exact = layout.size <= MOST_EXACT and layout.size * (layout.size + 1) // 2 <= affordable
    count = min(max(affordable, FEWEST_STEPS), MOST_STEPS)
    steps = (_paired_axes(solution) if is_exact else _random_steps(solution, count)) * (STEP * unit_error)
    if not len(steps):
        return ()
    direct, shifts = _even_parts(solution, steps, with_equations)
    found = []
    for name in names:
        rows, factor = solution.gradient(name), layout.specs[name].error_factor
        indirect = unbatched(rows).times(shifts) if with_equations else np.zeros((len(steps), len(rows)))
        parts = direct.get(name, 0) + indirect
        first = unit_error * np.sqrt(solution.cofactors(name)[0])
        # A condition may cancel a function's curvature, and then leaves terms of higher order.
        floor = _rounding(solution, name, rows) + 0.02 * np.minimum(np.abs(indirect), np.abs(direct.get(name, 0))).max(
            0
        )
        parts = np.where(np.abs(parts).max(0) <= floor, 0, parts) / STEP**2
        bias, second = _traces(parts) if is_exact else (parts.mean(0), parts.std(0, ddof=1))
        bias, second = (np.where(np.isnan(each) & np.isfinite(first), np.inf, each) for each in (bias, second))
        found.append(Curvature(name, first / factor, second / factor, bias / factor, is_exact))
    return tuple(found)


def _paired_axes(solution: Solution) -> Floats:
    """The principal axes of Q, and then the sum of each pair."""
    settled = settled_of(solution)
    scales = settled.scales
    values, axes = np.linalg.eigh(settled.times(np.diag(scales)) * scales)
    kept = values > max(1e-15 * values.max(), 1e-20)
    axes = (axes[:, kept] * np.sqrt(values[kept])).T / scales
    i, j = np.triu_indices(len(axes), 1)
    return np.concatenate([axes, axes[i] + axes[j]])


def _traces(parts: Floats) -> tuple[Floats, Floats]:
    count = int(np.sqrt(2 * len(parts)))
    i, j = np.triu_indices(count, 1)
    halves, mixed = parts[:count], parts[count:] - parts[i] - parts[j]
    return halves.sum(0), np.sqrt(2 * np.square(halves).sum(0) + np.square(mixed).sum(0))


def _random_steps(solution: Solution, count: int) -> Floats:
    """Q Jᵀ times errors of unit weight, which has the cofactors Q."""
    rows, random = weighted_rows(solution), np.random.default_rng(0)
    length, size = sum(map(len, rows)), solution.layout.size
    forces = [transposed_product(rows, random.standard_normal(length), size) for _ in range(count)]
    return settled_of(solution).times(np.array(forces))


def _even_parts(solution: Solution, steps: Floats, with_equations: bool) -> tuple[dict[str, Floats], Floats]:
    """Those of the functions, and the shifts of the variables that answer those of the equations."""
    evaluated = list(_evaluated(solution, np.concatenate([0 * steps[:1], steps, -steps]), with_equations))
    even = {}
    for key in evaluated[0]:
        values = np.concatenate([each[key] for each in evaluated])
        even[key] = (values[1 : len(steps) + 1] + values[len(steps) + 1 :]) / 2 - values[0]
    shifts, settled = np.zeros(steps.shape), settled_of(solution)
    if with_equations:
        for shift, residuals, misclosures in zip(shifts, even["(residuals)"], even["(misclosures)"], strict=True):
            is_defined = np.isfinite(residuals.sum() + misclosures.sum())
            shift[:] = settled.solver.solve(residuals, misclosures) if is_defined else np.nan
    return even, shifts + settled.shift(shifts)


def _evaluated(solution: Solution, steps: Floats, with_equations: bool) -> Iterator[Mapping[str, Floats]]:
    layout = solution.layout
    if len(steps) * cell_count(layout.binding) <= 3 * MOST_NUMBERS:
        layout = layout.like(layout.carried, with_values(layout.binding, {}, len(steps)))
    for chunk in np.split(steps, len(steps) // layout.binding.count):
        padded = np.pad(chunk, ((0, 0), (0, 1)))
        estimate = {
            name: values + padded[:, layout.variables.get(name, [-1])] for name, values in solution.estimate.items()
        }
        evaluation = layout.evaluation(estimate, layout.present)
        found = {
            output.name: result.value
            for kernel in layout.plan.functions
            for output, result in zip(kernel.outputs, evaluation.run(kernel), strict=True)
        }
        if with_equations:
            point = Linearization(layout, estimate)
            found |= {"(residuals)": point.residuals, "(misclosures)": point.misclosures}
        yield found


def _rounding(solution: Solution, name: str, rows: Rows) -> Floats:
    """What rounding can leave in an even part: from the quantity's terms, and from the residuals."""
    layout = solution.layout
    values = {each: np.nan_to_num(solution.values(each)) for each in solution.estimate}
    terms = Rows(rows.index, np.abs(rows.values[:, 0])).times(np.abs(layout.vector(values)[0]))
    from_residuals = solution.noise[0] * np.sqrt(solution.cofactors(name)[0])
    return 100 * (EPSILON * (terms + np.abs(solution.values(name)[0])) + from_residuals)
