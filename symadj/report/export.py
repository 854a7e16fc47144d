"""What an adjustment holds as JSON and as CSV."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from symadj.quality.budget import Budget
from symadj.quality.confidence import Requirement
from symadj.quality.simulation import Simulation
from symadj.quality.testing import Suspect, Tests
from symadj.report.adjustment import Adjustment, Entries
from symadj.report.serializing import LabelledRows, csv_text, finite, json_text

_CSV_FIELDS = (
    "measured",
    "residual",
    "value",
    "sigma",
    "cofactor",
    "redundancy",
    "normalized",
    "major",
    "minor",
    "angle",
    "detectable",
    "interval",
)
_NEEDS_MEASUREMENTS = ("iterations", "pvv", "m0", "precision", "tests", "components")


def _members(adjustment: Adjustment) -> dict[str, Any]:
    fit = adjustment.fit
    members: dict[str, Any] = {
        "model": adjustment.kind,
        "iterations": fit.iterations,
        "redundancy": fit.redundancy,
        "pvv": fit.pvv,
        "m0": finite(fit.m0),
        "unknowns": LabelledRows(adjustment.unknowns),
        "observations": LabelledRows(adjustment.observations),
        "functions": LabelledRows(adjustment.functions),
        "ellipses": LabelledRows(adjustment.ellipses),
        "correlations": {",".join(pair): {"value": finite(value)} for pair, value in adjustment.correlations.items()},
        "confidence": _confidence(adjustment),
        "precision": {
            name: adjustment.precision and finite(getattr(adjustment.precision, name))
            for name in ("average", "probable", "h", "m0_sigma")
        },
        "tests": _tests(adjustment.tests),
        "misclosures": {
            each.label(i): {"value": finite(value), "tolerance": finite(tolerance), "unit": each.unit.name}
            for each in adjustment.misclosures
            for i, (value, tolerance) in enumerate(zip(each.values.tolist(), each.tolerances.tolist(), strict=True))
        },
        "components": {
            each.name: {
                "factor": each.factor,
                "sigma": finite(each.sigma),
                "redundancy": each.redundancy,
                "estimated": each.estimated,
            }
            for each in adjustment.components
        },
        "budgets": {each.label: _budget(adjustment, each) for each in adjustment.budgets},
        **_requested(adjustment),
        "warnings": list(adjustment.warnings),
    }
    if not adjustment.is_plan:
        return members
    for each in members["misclosures"].values():
        del each["value"]
    return {key: value for key, value in members.items() if key not in _NEEDS_MEASUREMENTS}


def _requested(adjustment: Adjustment) -> dict[str, Any]:
    members: dict[str, Any] = {}
    if adjustment.relative_ellipses:
        members["relative_ellipses"] = {
            each.label: {"major": each.major, "minor": each.minor, "angle": each.angle}
            for each in adjustment.relative_ellipses
        }
    if search := adjustment.search:
        found = list(map(_suspect, search.found))
        members["blunders"] = {"found": found, "removed": list(adjustment.removed), "note": search.note or None}
    if run := adjustment.simulation:
        members["monte_carlo"] = {
            "trials": run.trials,
            "failed": run.failed,
            "seed": run.seed,
            "probability": run.probability,
            "quantities": dict(LabelledRows(simulated_entries(adjustment, run))),
        }
    if adjustment.requirements:
        members["required"] = {each.label: _requirement(adjustment, each) for each in adjustment.requirements}
    return members


def simulated_entries(adjustment: Adjustment, run: Simulation) -> list[Entries]:
    """With the fields mean, sigma, low and high of the run, and the `derived` standard error."""
    columns = {"mean": run.means, "sigma": run.sigmas, "low": run.lows, "high": run.highs}
    found = []
    for entries in (*adjustment.unknowns, *adjustment.observations, *adjustment.functions):
        if (name := entries.subjects[0].name) in run.means:
            fields = {key: np.atleast_1d(values[name])[entries.rows] for key, values in columns.items()}
            found.append(replace(entries, fields={**fields, "derived": entries.fields["sigma"]}))
    return found


def _requirement(adjustment: Adjustment, requirement: Requirement) -> dict[str, Any]:
    sigmas: dict[str, float] = {}
    for entries in adjustment.observations:
        own = np.atleast_1d(requirement.sigmas[entries.subjects[0].name])[entries.rows]
        sigmas |= zip(entries.labels(), own.tolist(), strict=True)
    return {key: getattr(requirement, key) for key in ("tolerance", "predicted", "factor", "sigma0")} | {
        "sigmas": sigmas
    }


def _confidence(adjustment: Adjustment) -> dict[str, Any]:
    """Where each quantity has its own degrees of freedom, there is no common factor."""
    confidence = adjustment.confidence
    law, factor = ("t", None) if adjustment.has_dofs else (confidence.interval_law, confidence.interval_factor)
    return {
        "errors": "a-priori" if confidence.degrees is None else "a-posteriori",
        "probability": confidence.probability,
        "interval": {"law": law, "factor": factor},
        "ellipse": {"law": confidence.ellipse_law, "factor": confidence.ellipse_factor},
    }


def _tests(tests: Tests) -> dict[str, Any]:
    overall = tests.overall
    return {
        "significance": tests.significance,
        "global": {
            "passed": overall.passed,
            "statistic": finite(overall.statistic),
            "critical": finite(overall.critical),
            "note": overall.note or None,
        },
        "suspect": tests.suspect and tests.suspect.label,
        "search": {
            "errors": "a-priori" if tests.is_a_priori else "a-posteriori",
            "count": tests.count,
            "critical": finite(tests.critical),
            "power": tests.power,
            "worst": tests.worst and _suspect(tests.worst),
            "note": tests.note or None,
        },
    }


def _suspect(suspect: Suspect) -> dict[str, Any]:
    return {
        "label": suspect.label,
        "statistic": suspect.statistic,
        "critical": suspect.critical,
        "sizes": dict(zip(suspect.labels, suspect.sizes, strict=True)),
        "rivals": list(suspect.rivals),
    }


def _budget(adjustment: Adjustment, budget: Budget) -> dict[str, Any]:
    members: dict[str, Any] = {
        "sources": dict(budget.sources),
        "correlation": budget.correlation,
        "terms": {
            each.label: {"sensitivity": each.sensitivity, "contribution": each.contribution, "share": each.share}
            for each in budget.terms
        },
    }
    if adjustment.has_dofs:
        members |= {"dof": finite(budget.dof), "coverage_factor": adjustment.coverage(budget).interval_factor}
        for label, term in members["terms"].items():
            term["dof"] = finite(adjustment.source_dof(label))
    return members


def as_dict(adjustment: Adjustment) -> dict[str, Any]:
    return {
        key: dict(value) if isinstance(value, LabelledRows) else value for key, value in _members(adjustment).items()
    }


def json_pieces(adjustment: Adjustment) -> Iterator[str]:
    """The text of `as_dict`, with one line for each quantity."""
    return json_text(_members(adjustment))


def csv_pieces(adjustment: Adjustment) -> Iterator[str]:
    """One row for each unknown, observation, function and ellipse."""
    kinds = {
        "unknown": adjustment.unknowns,
        "observation": adjustment.observations,
        "function": adjustment.functions,
        "ellipse": adjustment.ellipses,
    }
    present = {name for groups in kinds.values() for each in groups for name in each.fields}
    return csv_text(kinds, (*_CSV_FIELDS, *(each for each in ("robust_weight", "dof") if each in present)))
