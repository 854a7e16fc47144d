"""One problem's adjustment with all that reports tell of it, in the file's units."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from symadj.declare.model import Function, Model, Quantity
from symadj.linearize.kinds import Kind, kind_of
from symadj.run.cautions import cautions
from symadj.run.compiler import CompiledEvaluator
from symadj.runtime.datum import Settled
from symadj.runtime.evaluator import SingleSolution
from symadj.runtime.fit import Fit
from symadj.runtime.linear import Floats, Indices, Rows, densified
from symadj.runtime.lookups import rows_of
from symadj.runtime.outcome import Outcome
from symadj.runtime.solution import Solution

MOST_CORRELATED = 200  # single quantities whose correlations are listed


@dataclass(frozen=True)
class Entries:
    """The entries of the result for one quantity, or for one pair's ellipses: one for each of the table's `rows`.

    `fields` are those of the JSON result. Fixed unknowns and observations that were not measured have no entry.
    """

    subjects: tuple[Quantity | Function, ...]
    rows: Indices
    keys: list[str] | None  # None for single quantities
    fields: Mapping[str, Floats]

    def labels(self) -> Iterator[str]:
        names = [each.name for each in self.subjects]
        if self.keys is None:
            return iter([",".join(names)] * len(self.rows))
        return (",".join([f"{name}[{key}]" for name in names]) for key in self.keys)


@dataclass(frozen=True)
class Adjustment:
    """`unit_error` is what standard errors are scaled by: m0 where `is_estimated`, and otherwise sigma0."""

    model: Model
    kind: Kind
    fit: Fit
    solutions: SingleSolution
    unit_error: float
    is_estimated: bool
    unknowns: tuple[Entries, ...]
    observations: tuple[Entries, ...]
    functions: tuple[Entries, ...]
    ellipses: tuple[Entries, ...]
    correlations: Mapping[tuple[str, str], float]
    warnings: tuple[str, ...]


def adjust(model: Model, inputs: Mapping[str, Any], backend: str = "auto") -> Adjustment:
    with np.errstate(all="ignore"):
        solutions = CompiledEvaluator(model, backend)._solutions(inputs)
        solution = solutions.plain()
        outcome = Outcome(solution.layout.binding)
        outcome.record(solutions(None))
        fit = Fit(solution.layout.binding, outcome, solutions)
        is_estimated = fit.redundancy > 0 and not model.a_priori
        unit_error = fit.m0 if is_estimated else model.sigma0
        functional = solutions.extended() if model.functions else solution
        unknowns = tuple(_estimates(each, solution, unit_error) for each in model.unknowns)
        observations = tuple(_observations(each, solution, unit_error) for each in model.observations)
        functions = tuple(_estimates(each, functional, unit_error) for each in model.functions)
        pairs = [(model.estimated(first), model.estimated(second)) for first, second in model.ellipses]
        return Adjustment(
            model=model,
            kind=kind_of(model),
            fit=fit,
            solutions=solutions,
            unit_error=unit_error,
            is_estimated=is_estimated,
            unknowns=unknowns,
            observations=observations,
            functions=functions,
            ellipses=tuple(_ellipses(*pair, functional, unit_error) for pair in pairs),
            correlations=_correlations(
                [each for each in (*model.unknowns, *model.functions) if not each.table], functional
            ),
            warnings=(*solution.notes, *cautions(model, solution, functional)),
        )


def _entries(
    subjects: tuple[Quantity | Function, ...], solution: Solution, listed: Any, fields: Mapping[str, Floats]
) -> Entries:
    rows, table = np.flatnonzero(listed), subjects[0].table
    keys = None if table is None else solution.layout.binding.keys_of(table)[rows].astype(str).tolist()
    return Entries(subjects, rows, keys, {name: values[rows] for name, values in fields.items()})


def _adjusted_fields(subject: Quantity | Function, solution: Solution, unit_error: float) -> dict[str, Floats]:
    cofactors = solution.cofactors(subject.name)[0] / subject.error_unit.factor**2
    values = solution.values(subject.name)[0] / subject.unit.factor
    return {"value": values, "sigma": unit_error * np.sqrt(cofactors), "cofactor": cofactors}


def _estimates(subject: Quantity | Function, solution: Solution, unit_error: float) -> Entries:
    fields = _adjusted_fields(subject, solution, unit_error)
    listed = (
        np.ones(len(fields["value"]), bool)
        if isinstance(subject, Function)
        else solution.layout.variables[subject.name] >= 0
    )
    return _entries((subject,), solution, listed, fields)


def _observations(observation: Quantity, solution: Solution, unit_error: float) -> Entries:
    name = observation.name
    fields = {
        "measured": solution.layout.binding.values[name, observation.table][0],
        "residual": solution.estimate[name][0] / observation.error_unit.factor,
        **_adjusted_fields(observation, solution, unit_error),
        "redundancy": solution.observation_cofactors(name).redundancy[0],
    }
    return _entries((observation,), solution, solution.layout.present[name][0], fields)


def _ellipses(first: Quantity | Function, second: Quantity | Function, solution: Solution, scale: float) -> Entries:
    binding = solution.layout.binding
    left, right = solution.gradient(first.name), solution.gradient(second.name)
    xx, yy = solution.cofactors(first.name)[0], solution.cofactors(second.name)[0]
    listed = (left.index >= 0).any(0)
    if first.table and second.table and first.table != second.table:  # two indexed unknowns, each with its own keys
        rows = rows_of(binding.keys_of(second.table), binding.keys_of(first.table))
        right, yy = Rows(right.index[:, rows], right.values[..., rows]), np.where(rows >= 0, yy[rows], np.nan)
    listed = (listed | (right.index >= 0).any(0)) & np.isfinite(xx + yy)
    xy = solution.inverse.cofactors(*(Rows(each.index, np.nan_to_num(each.values)) for each in (left, right)))[0]
    return _entries((first, second), solution, listed, ellipse_fields(xx, xy, yy, scale / first.error_unit.factor))


def ellipse_fields(xx: Floats, xy: Floats, yy: Floats, scale: float) -> dict[str, Floats]:
    """The semi-axes, and the major one's angle in degrees, from a 2 × 2 block of weight coefficients."""
    major = (xx + yy) / 2 + np.hypot((xx - yy) / 2, xy)
    minor = np.maximum(xx * yy - xy**2, 0) / np.where(major > 0, major, 1)
    angle = np.degrees(np.arctan2(2 * xy, xx - yy)) / 2 % 180
    return {"major": scale * np.sqrt(major), "minor": scale * np.sqrt(minor), "angle": np.where(angle < 180, angle, 0)}


def _correlations(singles: list[Quantity | Function], solution: Solution) -> dict[tuple[str, str], float]:
    """NaN where either has no error, as when a constraint fixes it."""
    singles = singles[:MOST_CORRELATED]
    if len(singles) < 2:
        return {}
    gradients = np.concatenate([densified(solution.gradient(each.name), solution.layout.size)[0] for each in singles])
    defined = np.isfinite(gradients).all(1)
    gradients[~defined] = 0
    settled = solution.inverse
    assert isinstance(settled, Settled)
    cofactors = settled.times(gradients) @ gradients.T
    rounding = 1e-24 * np.square(gradients / settled.scales).sum(1)
    sigmas = np.sqrt(np.where(np.diag(cofactors) > rounding, np.diag(cofactors), np.nan))
    matrix = np.clip(cofactors / np.outer(sigmas, sigmas), -1, 1)
    return {
        (singles[i].name, singles[j].name): float(matrix[i, j])
        for i, j in itertools.combinations(range(len(singles)), 2)
    }
