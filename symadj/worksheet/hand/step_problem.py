"""One step's linear problem in working units, sorted into equations with corrections and constraints without."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from symadj.runtime.linear.rows import Floats
from symadj.worksheet.hand.common_parts import common_parts
from symadj.worksheet.hand.findings import Findings
from symadj.worksheet.hand.full_matrices import Entry, Taylor
from symadj.worksheet.hand.working_units import WorkingUnits, exponent_for_error, scaled

# "observations": v = A x - l. "conditions": B v + w = 0. "general": B v + A x + w = 0, by way of M = B Q Bᵀ.
Form = Literal["observations", "conditions", "general"]
MOST_EQUATIONS, MOST_FUNCTIONS, LARGEST_BLOCK = 16, 12, 16
_DEPENDENT = 1e-7


class NoSchemeError(Exception):
    """The problem is given as a summary. The message completes "The schemes are left out, because"."""


@dataclass(frozen=True)
class ShownStep:
    """Taylor's expansion at the unknowns `start` and the observations corrected by `corrections`."""

    start: Floats
    corrections: Floats
    by_unknowns: Floats  # A
    by_observations: Floats  # B
    misclosures: Floats  # w
    constraints: Floats  # C, with the datum's rows last
    constraint_misclosures: Floats  # g


class SortedEquations:
    """What all steps share. `rows` and `constraint_rows` are places in `taylor.equations`, and `dependent` the rest.

    Where the observations alone leave the normal equations `singular`, the constraints are added to them as well.
    From each column k of the coefficients, `common[j, k]` times column j has been taken out.
    """

    def __init__(self, findings: Findings, taylor: Taylor) -> None:
        self.findings, self.taylor = findings, taylor
        at_result = taylor.equations_at(taylor.adjusted, taylor.corrections)
        cofactors = taylor.cofactors()
        variances = (at_result.by_observations @ cofactors * at_result.by_observations).sum(1)
        common = common_parts(at_result.by_unknowns[variances > 0], np.sqrt(variances[variances > 0]))
        self.units = units = WorkingUnits(findings, taylor, at_result, variances, common.means)
        self.common = common.rounded(units.unknowns)
        self.cofactors = cofactors / np.outer(units.observations, units.observations) * 100.0**units.exponent
        self.scale = findings.scale / 10.0**units.exponent
        self.errors = self.scale * np.sqrt(np.diag(self.cofactors))
        a = self._reduced(at_result.by_unknowns * units.unknowns / units.equations[:, None])
        b = at_result.by_observations * units.observations / units.equations[:, None]
        kept = independent_rows(np.hstack([b * self.errors, a * self.scale]))
        self.dependent = [place for place in range(len(b)) if place not in kept]
        self.rows = [place for place in kept if b[place].any()]
        self.constraint_rows = [place for place in kept if not b[place].any()]
        self.datum = _echelon(taylor.datum() * units.unknowns)
        self.constraint_count = len(self.constraint_rows) + len(self.datum)
        a, b = a[self.rows], b[self.rows]
        self.redundancy = len(self.rows) + self.constraint_count - len(taylor.unknowns)
        if self.redundancy != findings.redundancy:
            raise NoSchemeError("its equations are too nearly dependent for a calculation with few digits")
        if len(independent_rows(b * self.errors)) < len(b):
            raise NoSchemeError("some of its equations share all their observations, so that they have no weights")
        self.links = (np.abs(b) @ np.abs(self.cofactors) @ np.abs(b).T) > 0
        self.blocks = connected(self.links)
        self.form = self._form(b)
        self.size = len(self.rows) if self.form == "conditions" else len(taylor.unknowns) + self.constraint_count
        if self.size > MOST_EQUATIONS:
            raise NoSchemeError(f"no one could read a scheme of {self.size} equations")
        if max(map(len, connected(self.cofactors != 0) + self.blocks), default=0) > LARGEST_BLOCK:
            raise NoSchemeError(f"more than {LARGEST_BLOCK} of its observations or equations are correlated together")
        lost = [findings.solution.robust_weights(subject.name)[0, row] == 0 for subject, row in taylor.observations]
        self.weightless = b[:, lost].any(1) & (self.form == "observations")  # the rows that a loss has given up
        self.equation_errors = np.sqrt((b @ self.cofactors * b).sum(1)) * self.scale
        weighted = a / self.equation_errors[:, None]
        self.singular = bool(self.constraint_count) and len(independent_rows(weighted.T, 1e-4)) < a.shape[1]
        estimates = findings.all_estimates(findings.adjustment.unknowns)
        self.estimates = [estimates[each.subject.name, each.row] for each in taylor.unknowns]
        ratios = np.array([each.subject.error_unit.factor for each in taylor.unknowns]) / units.unknowns
        self.unknown_errors = np.array([each.resolution for each in self.estimates]) * ratios
        self.unknown_cofactors = np.array([e.cofactor for e in self.estimates]) * ratios**2 * 100.0**units.exponent
        # What an unknown would err by if the others were known. Changes below it hardly move the residuals.
        self.lone_errors = np.minimum(1 / np.linalg.norm(weighted, axis=0), self.unknown_errors)
        self._take_functions()

    def _reduced(self, by_unknowns: Floats) -> Floats:
        return by_unknowns - by_unknowns @ self.common.astype(float)

    def _form(self, by_observations: Floats) -> Form:
        if not self.taylor.unknowns:
            is_separate = len(self.rows) > 3 and len(self.blocks) == len(self.rows)
            return "general" if is_separate else "conditions"
        read = np.abs(by_observations).sum(0) > 0
        return (
            "observations" if self.findings.is_explicit and not self.cofactors[np.ix_(read, ~read)].any() else "general"
        )

    def _take_functions(self) -> None:
        estimates = self.findings.all_estimates(self.findings.adjustment.functions).values()
        self.functions = [each for each in estimates if np.isfinite(each.value + each.cofactor)][:MOST_FUNCTIONS]
        slopes = self.taylor.functions_at_result(Entry(each.subject, each.row) for each in self.functions)
        for subject in dict.fromkeys(each.subject for each in self.functions):
            error = max(each.resolution for each in self.functions if each.subject == subject)
            self.units.by_name[subject.name] = scaled(subject.error_unit, exponent_for_error(error))
        sizes = self.units.factors([Entry(each.subject, each.row) for each in self.functions])
        self.function_by_unknowns = self._reduced(slopes.by_unknowns * self.units.unknowns / sizes[:, None])
        self.function_by_observations = slopes.by_observations * self.units.observations / sizes[:, None]
        ratios = np.array([each.subject.error_unit.factor for each in self.functions]) / sizes
        cofactors = np.array([each.cofactor for each in self.functions])
        self.function_cofactors = cofactors * ratios**2 * 100.0**self.units.exponent

    def step(self, start: Floats, corrections: Floats) -> ShownStep:
        """`start` and `corrections` are in SI units and radians. Raises `ArithmeticError` where it is undefined."""
        units, taylor = self.units, self.taylor
        slopes = taylor.equations_at(start, corrections)
        a = self._reduced(slopes.by_unknowns * units.unknowns / units.equations[:, None])
        b = slopes.by_observations * units.observations / units.equations[:, None]
        w = (slopes.values - slopes.by_observations @ corrections) / units.equations
        if not all(np.abs(each).max(initial=0) < 1e15 for each in (a, b, w)):
            raise ArithmeticError("the equations are undefined here")
        datum_misclosures = self.datum @ ((start - taylor.approximate()) / units.unknowns)
        constraints = np.vstack([a[self.constraint_rows], self._reduced(self.datum)])
        constraint_misclosures = np.concatenate([w[self.constraint_rows], datum_misclosures])
        return ShownStep(
            start, corrections, a[self.rows], b[self.rows], w[self.rows], constraints, constraint_misclosures
        )


def independent_rows(matrix: Floats, tolerance: float = _DEPENDENT) -> list[int]:
    """The rows that do not follow from earlier ones."""
    kept, basis = [], np.zeros((0, matrix.shape[1]))
    for place, row in enumerate(matrix):
        rest = row - basis.T @ (basis @ row)
        rest = rest - basis.T @ (basis @ rest)
        if np.linalg.norm(rest) > tolerance * np.linalg.norm(row):
            kept.append(place)
            basis = np.vstack([basis, rest / np.linalg.norm(rest)])
    return kept


def connected(links: Floats) -> list[list[int]]:
    """The diagonal blocks of a symmetric pattern."""
    first = np.arange(len(links))  # of each place's block
    for i, j in np.argwhere(np.triu(links, 1)):
        low, high = sorted((first[i], first[j]))
        first[first == high] = low
    return [np.flatnonzero(first == each).tolist() for each in np.unique(first)]


def _echelon(rows: Floats) -> Floats:
    """The one basis of the rows' span that does not depend on how a solver found them, with entries up to 1."""
    if not len(rows):
        return rows
    basis = np.linalg.qr(rows.T)[0]
    columns = independent_rows(basis * (np.linalg.norm(basis, axis=1, keepdims=True) > 1e-6), 1e-2)
    reduced = np.linalg.solve(basis[columns].T, basis.T) if len(columns) == len(rows) else basis.T
    return np.round(reduced / np.abs(reduced).max(1, keepdims=True), 11)
