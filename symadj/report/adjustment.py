"""One problem's adjustment with all that reports tell of it, in the file's units."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from symadj.declare.model.checked import Model, ModelFunction, Quantity
from symadj.host.compiler import solution_of
from symadj.linearize.kinds import Kind, kind_of
from symadj.quality.blunders import Search, Stage
from symadj.quality.budget import Budget, budget_of
from symadj.quality.components import Component, are_fitted, estimate_components, with_components
from symadj.quality.confidence import Confidence, Ellipse, Requirement
from symadj.quality.curvature import Curvature, curvatures_of
from symadj.quality.influence import Cell, settled_of
from symadj.quality.misclosures import Misclosures, misclosures_of
from symadj.quality.precision import Precision, precision_of
from symadj.quality.simulation import Simulation
from symadj.quality.testing import Tests, has_stated_errors, tests_of
from symadj.quality.variants import cell_count
from symadj.report.cautions import cautions, estimator_cautions
from symadj.report.entries import Entries as Entries
from symadj.report.entries import ellipse_entries, estimate_entries, observation_entries
from symadj.runtime.careful.general import SingleSolution
from symadj.runtime.careful.solution import Solution
from symadj.runtime.linear.rows import densified
from symadj.runtime.results.fit import Fit
from symadj.runtime.results.outcome import Outcome
from symadj.starts.best import BestSolver

MOST_CORRELATED = 200  # single quantities whose correlations are listed
MOST_BUDGETS, MOST_TERMS = 30, 30
MOST_BUDGET_NUMBERS = 5_000_000  # each budget costs a solve, so a large problem gets fewer unasked
MOST_CURVED = 150


@dataclass(frozen=True)
class Adjustment:
    """`unit_error` is what standard errors are scaled by: m0 where `is_estimated`, and otherwise sigma0.

    unknowns, functions  have the fields value, sigma and cofactor; and with a probability `interval`, the half-width.
                         Where observations state degrees of freedom and m0 is not used, they also have `dof`
    observations         have measured, residual, value, sigma, cofactor, redundancy, `normalized` and `detectable`, the
                         smallest blunder that the search finds. The last two are NaN where nothing checks it.
                         Under a loss they also have `robust_weight`
    ellipses             have major, minor and angle, already scaled by `confidence.ellipse_factor`
    confidence           the probability, its law, and the factors that follow
    precision            the measures of unit weight, and the residuals' histogram; None with no redundancy
    tests                the global test, and the first step of the blunder search
    misclosures          of the equations that hold no unknown, with their tolerances
    components           where the model asks for them. `model` and all else then have the scaled errors
    budgets              of the first functions, single ones before columns
    curvatures           second-order terms: of the functions, and of the unknowns of a nonlinear problem

    The rest is filled in on request. A plan's entries have no values and no residuals, and its tests mean nothing.
    """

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
    confidence: Confidence
    precision: Precision | None
    tests: Tests
    misclosures: tuple[Misclosures, ...]
    components: tuple[Component, ...]
    budgets: tuple[Budget, ...]
    curvatures: tuple[Curvature, ...]
    start_notes: tuple[str, ...]  # among the warnings too
    search: Search | None = None
    removed: tuple[str, ...] = ()
    relative_ellipses: tuple[Ellipse, ...] = ()
    simulation: Simulation | None = None
    requirements: tuple[Requirement, ...] = ()
    is_plan: bool = False

    @property
    def has_dofs(self) -> bool:
        """Whether each unknown and function has degrees of freedom of its own."""
        return self.solutions.plain().layout.plan.has_dofs and not self.is_estimated

    def coverage(self, budget: Budget) -> Confidence:
        """Its `interval_factor` is the quantity's coverage factor: at the problem's probability, or else at 95 %."""
        degrees = budget.dof if self.has_dofs and budget.dof < np.inf else self.confidence.degrees
        return Confidence(self.confidence.probability or 0.95, degrees)

    def loss_sigma0(self, observation: str) -> float:
        """The error of unit weight that its loss has measured residuals by: the stated one, or a robust estimate."""
        layout = self.solutions.plain().layout
        return layout.weighting.scale if layout.specs[observation].scaled else self.model.sigma0

    def source_dof(self, label: str) -> float:
        """That of the observation in a budget's term."""
        return self.solutions.plain().layout.specs[label.partition("[")[0]].dof or np.inf


def adjust(model: Model, inputs: Mapping[str, Any], backend: str = "auto") -> Adjustment:
    with np.errstate(all="ignore"):
        stage = _solved(model, inputs, backend)
        if not model.variance_components:
            return assess(stage)
        components, notes = estimate_components(model, stage.solutions.plain())
        model = with_components(model, components)
        stage = _solved(model, inputs, backend)
        return assess(replace(stage, components=components, notes=tuple(notes)))


def _solved(model: Model, inputs: Mapping[str, Any], backend: str) -> Stage:
    """From the best start: the given one, or a computed one."""
    solutions, solver = solution_of(model, inputs, backend), BestSolver(has_stated_errors(model))
    solutions.plain(solver.solve)
    return Stage(model, solutions, start_notes=solver.notes)


def assess(stage: Stage) -> Adjustment:
    """All that costs no more than the selected inverse and a few solves."""
    model, solutions, components = stage.model, stage.solutions, stage.components
    solution = solutions.plain()
    binding = solution.layout.binding
    fit = Fit(Outcome(binding, None, single=solutions))
    is_estimated = fit.redundancy > 0 and not model.a_priori
    unit_error = fit.m0 if is_estimated else model.sigma0
    confidence = Confidence(model.probability, fit.redundancy if is_estimated else None)
    functional = solutions.extended() if model.functions else solution
    is_fitted = are_fitted(components)
    tests, detectable = tests_of(solution, has_stated_errors(model) or is_fitted, is_fitted)
    observations = tuple(
        observation_entries(each, solution, unit_error, detectable[each.name], stage.set_aside)
        for each in model.observations
    )
    normalized = np.concatenate([np.zeros(0), *(each.fields["normalized"] for each in observations)])
    pairs = [(model.estimated(first), model.estimated(second)) for first, second in model.ellipses]
    estimated: list[Quantity | ModelFunction] = [*model.unknowns, *model.functions]
    curvatures = curvatures_of(_with_curved_observations(solutions, functional), unit_error)
    has_dofs = binding.plan.has_dofs and not is_estimated

    def entries(subject: Quantity | ModelFunction, solution: Solution) -> Entries:
        dofs = solutions.dofs[subject.name][0] if has_dofs else None
        return estimate_entries(subject, solution, unit_error, confidence, dofs)

    return Adjustment(
        model=model,
        kind=kind_of(model),
        fit=fit,
        solutions=solutions,
        unit_error=unit_error,
        is_estimated=is_estimated,
        unknowns=tuple(entries(each, solution) for each in model.unknowns),
        observations=observations,
        functions=tuple(entries(each, functional) for each in model.functions),
        ellipses=tuple(ellipse_entries(*pair, functional, unit_error * confidence.ellipse_factor) for pair in pairs),
        correlations=_correlations([each for each in estimated if not each.table], functional),
        warnings=(
            *model.notes,
            *stage.start_notes,
            *solution.notes,
            *stage.notes,
            *cautions(model, solution, functional, curvatures),
            *estimator_cautions(model, solution),
        ),
        confidence=confidence,
        precision=precision_of(solution, normalized, len(normalized)),
        tests=tests,
        misclosures=misclosures_of(model, binding, solution.layout.without_loss().weighting),
        components=components,
        budgets=_budgets(model, functional, unit_error),
        curvatures=curvatures,
        start_notes=stage.start_notes,
    )


def _with_curved_observations(solutions: SingleSolution, functional: Solution) -> Solution:
    """In a small problem they become variables, so that the equations' curvature in them is seen too."""
    layout = functional.layout
    curved = [name for name in layout.present if layout.specs[name].curved and name not in layout.carried]
    is_small = layout.size + sum(layout.present[name].size for name in curved) <= MOST_CURVED
    return solutions.extended(curved) if curved and is_small else functional


def _budgets(model: Model, solution: Solution, unit_error: float) -> tuple[Budget, ...]:
    binding = solution.layout.binding
    functions = sorted(model.functions, key=lambda each: each.table is not None)
    cells = (Cell(each.name, row) for each in functions for row in range(binding.rows[each.table]))
    count = min(MOST_BUDGETS, max(3, MOST_BUDGET_NUMBERS // cell_count(binding)))
    return tuple(budget_of(solution, cell, unit_error, MOST_TERMS) for cell in itertools.islice(cells, count))


def _correlations(singles: list[Quantity | ModelFunction], solution: Solution) -> dict[tuple[str, str], float]:
    """NaN where either has no error, as when a constraint fixes it."""
    singles = singles[:MOST_CORRELATED]
    if len(singles) < 2:
        return {}
    gradients = np.concatenate([densified(solution.gradient(each.name), solution.layout.size)[0] for each in singles])
    defined = np.isfinite(gradients).all(1)
    gradients[~defined] = 0
    settled = settled_of(solution)
    cofactors = settled.times(gradients) @ gradients.T
    rounding = 1e-24 * np.square(gradients / settled.scales).sum(1)
    sigmas = np.sqrt(np.where(np.diag(cofactors) > rounding, np.diag(cofactors), np.nan))
    matrix = np.clip(cofactors / np.outer(sigmas, sigmas), -1, 1)
    return {
        (singles[i].name, singles[j].name): float(matrix[i, j])
        for i, j in itertools.combinations(range(len(singles)), 2)
    }
