"""Streamed tables for the careful solver. It sees one small table: the triangle that all rows reduce to.

Orthogonal steps keep every length and angle, so that table has the same [pvv] and the same steps at any unknowns.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from symadj.host.streamed_rows import Reduction
from symadj.runtime.careful.solution import Solution
from symadj.runtime.careful.solve import POOR_CONDITION, solve_carefully
from symadj.runtime.data.binding import Binding
from symadj.runtime.data.plan import Input, Kernel, Output, Plan, QuantitySpec, TableSpec
from symadj.runtime.errors import InputError, NoSolutionError, listing
from symadj.runtime.linear.rows import EPSILON, Floats

MOST_STREAMED_ITERATIONS = 1000
_TABLE, _READING = "#triangle", "#reading"
_CLOSER = "Check the equations, and give closer approximate values, such as those from a part of the table in memory."


class StreamedSolution(NamedTuple):
    """In radians and metres. The weight coefficients are `root` times its transpose."""

    unknowns: Floats
    root: Floats
    pvv: float
    redundancy: float
    misfit: float  # m0² times the redundancy


def solved_by_reduction(plan: Plan, reduce_at: Callable[[Floats, bool], Reduction], given: Floats) -> StreamedSolution:
    """`given` are the approximate values, or NaN. `reduce_at` takes a pass, and is told where it must be defined."""
    unknowns = plan.with_role("unknown")
    start = np.where(np.isnan(given) & np.array([each.start == "zero" for each in unknowns], bool), 0, given)
    first = reduce_at(start, True)
    if not first.equations:
        raise InputError("no equation is left, since there are no measured values. Fill them in.")

    @functools.lru_cache(maxsize=16)
    def reduction(*values: float) -> Reduction:
        return first if np.array_equal(values, start) else reduce_at(np.array(values), False)

    # The readings' size tells the solver how large rounding errors are.
    inputs: dict[str, Any] = {_TABLE: {_READING: np.sqrt(first.magnitude) * np.eye(1, len(start) + 1)[0]}}
    binding = Binding(_plan_of_triangle(plan, reduction), inputs)
    binding.values |= {(e.name, None): np.full((1, 1), x / e.factor) for e, x in zip(unknowns, given, strict=True)}
    binding.folded_equations = int(first.equations) - len(first.triangle)
    try:
        solution = solve_carefully(binding, None, MOST_STREAMED_ITERATIONS)
    except NoSolutionError as failure:
        text, has_row, _ = str(failure).partition("The observation that fits worst")
        raise NoSolutionError(text + _CLOSER * bool(has_row), failure.reason) from None
    return _concluded(solution, reduction(*(solution.point.estimate[each.name].item() for each in unknowns)))


def _plan_of_triangle(plan: Plan, reduction: Callable[..., Reduction]) -> Plan:
    unknowns = [each._replace(epoch="") for each in plan.with_role("unknown")]

    def equations(*arguments: Floats) -> list[Any]:
        *slopes, residuals = reduction(*(each.item() for each in arguments[:-1])).triangle.T
        lost = EPSILON * min(_condition(np.transpose(slopes)), POOR_CONDITION) * np.linalg.norm(residuals)
        is_rounding = np.linalg.norm(residuals[:-1]) <= lost  # then no step can be told from none
        return [np.append(residuals[:-1] * (not is_rounding), residuals[-1]), *slopes, -1.0]

    arguments = (*(Input(each.name) for each in unknowns), Input(_READING, _TABLE))
    places = tuple(range(len(arguments)))
    return Plan(
        quantities=(*unknowns, QuantitySpec(_READING, "observation", _TABLE)),
        weights=(Kernel(lambda: [1.0], _TABLE, (), (Output(_READING),)),),
        tables=(TableSpec(_TABLE),),
        equations=(Kernel(equations, _TABLE, arguments, (Output("the equations", places, places),)),),
        sigma0=plan.sigma0,
        linear=plan.linear,
        kinked=plan.kinked,
        symmetries=plan.symmetries,
        bounded=plan.bounded,
    )


def _condition(design: Floats) -> float:
    scaled = design / np.exp2(np.round(np.log2(np.linalg.norm(design, axis=0))))  # as the solver scales it
    return float(np.linalg.cond(scaled)) if design.size and np.isfinite(scaled).all() else 1.0


def _concluded(solution: Solution, last: Reduction) -> StreamedSolution:
    layout, pvv = solution.layout, float(solution.pvv[0])
    names = np.array([each.name for each in layout.plan.with_role("unknown")], str)
    is_free = np.array([layout.variables[name][0] >= 0 for name in names], bool)
    design = last.triangle[:, :-1][:, is_free]
    scales = np.linalg.norm(design, axis=0)
    if _condition(design) > POOR_CONDITION:
        weakest = np.abs(np.linalg.svd(design / scales)[2][-1])
        involved = names[is_free][weakest > 1e-4 * weakest.max()].tolist()
        raise NoSolutionError(
            f"{listing(involved)} {'is' if len(involved) == 1 else 'are'} not determined, or so weakly that rounding"
            f" would decide (a condition past {POOR_CONDITION:.0e}). Reduce the data to their centre, add observations,"
            " or make an unknown a constant."
        )
    if last.drift > 1e-12 * pvv + 64 * math.pow(solution.noise[0], 2):
        raise NoSolutionError(
            f"the adjustment does not converge; still moving: the corrections. {_CLOSER}", "not converging"
        )
    root = np.zeros((len(names), len(names)))
    root[np.ix_(is_free, is_free)] = np.linalg.inv(np.linalg.qr(design / scales, mode="r")) / scales[:, None]
    values = np.array([solution.estimate[name].item() for name in names])
    return StreamedSolution(values, root, pvv, float(solution.redundancy[0]), pvv)
