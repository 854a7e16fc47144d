"""One step of the adjustment with a calculator: from the rounded coefficient table to the weights of functions."""

from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

import numpy as np

from symadj.report.rounding import magnitude, rounded
from symadj.runtime.linear.rows import Floats
from symadj.worksheet.hand.decimals import places, significant, trimmed
from symadj.worksheet.hand.schemes import (
    NOUGHT,
    Approximation,
    Decimals,
    all_rounded,
    dot,
    gauss,
    square_root,
    successive,
    zeros,
)
from symadj.worksheet.hand.step_problem import ShownStep, SortedEquations, connected


def column(values: Floats, digits: int, least: int = 0) -> Decimals:
    """The largest to so many figures, and the others to the same place. Short data stay exact."""
    decimals = max(least, digits - 1 - magnitude(np.abs(values).max(initial=0)))
    needed = max(map(places, all_rounded(values, decimals + 5)), default=0)
    return all_rounded(values, needed if needed <= decimals + 2 else decimals)


def columns(matrix: Floats, digits: int) -> Decimals:
    result = zeros(*matrix.shape)
    for place in range(matrix.shape[1]):
        result[:, place] = column(matrix[:, place], digits)
    return result


def by_blocks(matrix: Floats | Decimals, blocks: list[list[int]], digits: int, invert: bool = False) -> Decimals:
    """A block-diagonal matrix or its inverse, with each block's least diagonal element to so many figures."""
    result = zeros(*matrix.shape)
    for block in blocks:
        part = matrix[np.ix_(block, block)].astype(float)
        if invert and np.linalg.cond(part) > 1e12:
            raise ArithmeticError("the equations have no weights")
        part = np.linalg.inv(part) if invert else part
        extra = magnitude(np.diag(part).max()) - magnitude(np.diag(part).min())
        result[np.ix_(block, block)] = column(part.ravel(), digits + extra).reshape(part.shape)
    return result


def times(matrix: Decimals, other: Decimals) -> Decimals:
    """A product that skips the zeros of a sparse left factor."""
    result = zeros(len(matrix), *other.shape[1:])
    for i, j in zip(*np.nonzero(matrix), strict=True):
        result[i] += matrix[i, j] * other[j]
    return result


class Coefficients:
    """A step's numbers as the tables give them. `absolute` is l, which is -w."""

    def __init__(self, system: SortedEquations, step: ShownStep, digits: int) -> None:
        self.system, self.step, self.digits = system, step, digits
        least = digits - 1 - magnitude(system.equation_errors.min(initial=np.inf))
        self.by_unknowns = columns(step.by_unknowns, digits)
        self.by_observations = columns(step.by_observations.T, digits).T
        self.absolute = (
            column(-step.misclosures, 1, max(least, 0)) if step.misclosures.any() else zeros(len(system.rows))
        )
        self.constraints = columns(step.constraints.T, digits + 1).T
        least = digits - 1 - magnitude(system.lone_errors.min(initial=np.inf))
        self.constraint_misclosures = all_rounded(step.constraint_misclosures, max(least, 0))
        self.constraint_misclosures[:] = [trimmed(each) for each in self.constraint_misclosures]
        self.observation_blocks = connected(system.cofactors != 0)
        self.cofactors = by_blocks(system.cofactors, self.observation_blocks, digits)
        self.spread = times(self.by_observations, self.cofactors)  # B Q
        self.equation_cofactors = self.weights = zeros(0, 0)
        if system.form != "conditions":
            exact = times(self.by_observations, self.spread.T)
            self.equation_cofactors = by_blocks(exact, system.blocks, digits)
            source = self.equation_cofactors
            if system.form == "observations" and len(system.blocks) == len(system.rows):
                source = step.by_observations @ system.cofactors @ step.by_observations.T  # a given weight stays exact
            self.weights = by_blocks(source, system.blocks, digits, invert=True)
            self.weights[system.weightless] = NOUGHT

    @cached_property
    def table(self) -> Decimals:
        """The columns a, b, …, l, s; for conditions a, b, …, s with a row for each observation."""
        if self.system.form == "conditions":
            body = self.by_observations.T
        else:
            body = np.column_stack([self.by_unknowns, self.absolute])
            if self.system.singular:
                body = np.vstack([body, np.column_stack([self.constraints, -self.constraint_misclosures])])
        return np.column_stack([body, zeros(len(body)) + body.sum(1)])

    @cached_property
    def brackets(self) -> Decimals:
        """The exact weighted products of the table's columns, two by two."""
        weights = self.cofactors if self.system.form == "conditions" else self.weights
        weighted = np.vstack([times(weights, self.table[: len(weights)]), self.table[len(weights) :]])
        return self.table.T @ weighted


@dataclass(frozen=True)
class FunctionWeight:
    """cofactor = own - [terms] + spread, where own = [qff] and spread = hᵀQh.

    `coupling` is B Q f, and `reduced` the same after the scheme's reductions. h is the gradient by the unknowns,
    with what reaches the function through the adjusted observations.
    """

    by_unknowns: Decimals
    by_observations: Decimals
    own: Decimal
    coupling: Decimals
    reduced: Decimals
    terms: Decimals
    total_gradient: Decimals
    spread: Decimal

    @property
    def cofactor(self) -> Decimal:
        return self.own - sum(self.terms) + self.spread


class Calculation:
    """The smallest diagonal element gets `digits` figures, and corrections four and `finer` more.

    Raises `ArithmeticError` where the figures are too few.
    """

    def __init__(self, coefficients: Coefficients, digits: int, method: str = "gauss", finer: int = 0) -> None:
        self.coefficients, self.digits, self.finer = coefficients, digits, finer
        self.system = system = coefficients.system
        self.sign = -1 if system.form == "conditions" else 1
        count = system.size - system.constraint_count
        self.decimals = max(0, digits - 1 - magnitude(min(np.diag(coefficients.brackets)[:count], default=1)))
        # [pvv] and the constraints' pivots may be far smaller, and must keep some figures too.
        pivots = np.square(coefficients.step.constraints * system.lone_errors / system.scale).sum(1)
        self.decimals = max(self.decimals, digits - 4 - magnitude(pivots.min(initial=self.pvv_scale)))
        if not count:
            self.decimals = max(0, digits - magnitude(system.scale**2))
        self.brackets = all_rounded(coefficients.brackets, self.decimals)
        self.scheme = (square_root if method == "square-root" else gauss)(self._bordered(), self.decimals)
        self.solution = self.scheme.solution(self.sign, self._solution_decimals())
        self.approximations: list[Approximation] | None = None
        if method == "successive" and system.size and not system.constraint_count:
            self._approximate()
        self.solved = self.solution[: len(system.taylor.unknowns)]  # the increments, each with any common parts in it
        self.increments = self.solved - system.common @ self.solved
        self.correction_decimals = [max(0, 3 + finer - magnitude(each)) for each in self._least_errors()]
        self._correct()

    def _bordered(self) -> Decimals:
        given, size = self.coefficients, self.system.size
        matrix = zeros(size + 1, size + 1)
        if self.system.form == "conditions":
            matrix[:size, :size] = self.brackets[:size, :size]
            matrix[size, :size] = matrix[:size, size] = -given.absolute
            return matrix
        count = len(self.system.taylor.unknowns)
        own = [*range(count), size]
        matrix[np.ix_(own, own)] = self.brackets[:-1, :-1]
        border = np.column_stack([given.constraints, -given.constraint_misclosures])
        matrix[count:size, own] = border
        matrix[own, count:size] = border.T
        return matrix

    @property
    def _spare_digits(self) -> int:
        """Those of the scheme's figures that its results keep too. The first two more only make up for cancelling."""
        return max(self.digits - 7, 0) + 2 * self.finer

    def _solution_decimals(self) -> int:
        """So many that rounding them hardly shows in [pvv] = [pll] - [pal] x - …, and no more than the multipliers'."""
        system, errors = self.system, self.system.lone_errors
        if system.form == "conditions":
            errors = system.scale**2 / system.equation_errors
        pull = float(np.abs(self.scheme.system[:-1, -2]).max(initial=0)) / self.pvv_scale
        needed = max(magnitude(pull) + 4, 3 + (system.form == "conditions") - magnitude(errors.min(initial=np.inf)), 0)
        return min(self.scheme.fine, needed + self._spare_digits)

    def _approximate(self) -> None:
        diagonal = np.diag(self.scheme.system)[:-1].astype(float)
        # [pvv] = [pll] - [pal] x - … shows an error in x in the first order.
        pull = float(np.abs(self.scheme.system[:-1, -2]).sum()) or 1.0
        tolerances = np.minimum(2e-3 * self.system.scale / np.sqrt(diagonal), 5e-4 * self.pvv_scale / pull)
        self.approximations = successive(self.scheme, self.sign, np.array([significant(e, 3) for e in tolerances]))
        if self.approximations is not None:
            self.solution = zeros(self.system.size)
            for each in self.approximations:
                self.solution[each.unknown] += each.change

    @property
    def pvv_scale(self) -> float:
        return self.system.scale**2 * max(self.system.redundancy, 1)

    def _least_errors(self) -> list[float]:
        """For each observation the least error of those in its unit, so that a table has few kinds of decimals."""
        units = [self.system.units.by_name[each.subject.name] for each in self.system.taylor.observations]
        least = {unit: self.system.errors[[each == unit for each in units]].min() for unit in set(units)}
        return [least[each] for each in units]

    def _correct(self) -> None:
        given, system = self.coefficients, self.system
        misfits = given.by_unknowns @ self.solved - given.absolute
        self.misfits = all_rounded(
            misfits, max(0, 4 + self.finer - magnitude(system.equation_errors.min(initial=np.inf)))
        )
        if system.form == "observations":
            self.correlates = zeros(0)
            corrections = -times(given.by_observations.T, misfits)
        else:
            self.correlates = self.solution
            if system.form == "general":
                decimals = max(0, 4 + self.finer - magnitude(system.scale**2 / system.equation_errors.max()))
                self.correlates = all_rounded(-times(given.weights, self.misfits), decimals)
            corrections = times(given.spread.T, self.correlates)
        self.corrections = np.array(list(map(rounded, corrections, self.correction_decimals)), object)
        if system.form == "observations":
            self.misfits = -times(given.by_observations, self.corrections)
            weighted = times(given.weights, self.misfits)
            squares = self.misfits * weighted
            self.orthogonality = given.by_unknowns.T @ weighted
        else:
            # vᵀPv without the inverse: P v = Bᵀ k.
            is_plain = len(given.observation_blocks) == len(self.corrections)
            by_weight = self.corrections / np.diag(given.cofactors)
            squares = self.corrections * (by_weight if is_plain else times(given.by_observations.T, self.correlates))
            self.orthogonality = -given.by_unknowns.T @ self.correlates
        self.orthogonality = (
            self.orthogonality + given.constraints.T @ self.solution[system.size - len(given.constraints) :]
        )
        self.square_decimals = max(0, 4 + (len(squares) > 20) - magnitude(self.pvv_scale))
        self.squares = all_rounded(squares, self.square_decimals)
        self.pvv: Decimal = sum(self.squares, NOUGHT)
        corner, absolute = self.scheme.system[-1, -2], self.scheme.system[:-1, -2]
        self.pvv_by_solution = rounded(corner - absolute @ self.solution, self.decimals)
        self.pvv_by_scheme = self.sign * self.scheme.remainder

    @cached_property
    def inverse(self) -> Decimals:
        return self.scheme.inverse(min(self.digits, 5 + self._spare_digits))

    @cached_property
    def unknown_cofactors(self) -> Decimals:
        count = len(self.increments)
        rows = np.identity(count, int).astype(object) - self.system.common
        exact = ((rows @ self.inverse[:count, :count]) * rows).sum(1)
        return np.array([significant(e, 5) if any(self.system.common[i]) else e for i, e in enumerate(exact)], object)

    @cached_property
    def adjusted(self) -> tuple[Floats, Floats]:
        """The unknowns and the corrections, in SI units and radians."""
        units = self.system.units
        unknowns = self.coefficients.step.start + self.increments.astype(float) * units.unknowns
        return unknowns, self.corrections.astype(float) * units.observations

    @cached_property
    def closures(self) -> Floats:
        """What is left of each original equation, in its working unit."""
        return self.system.taylor.equations_at(*self.adjusted).values / self.system.units.equations

    @cached_property
    def functions(self) -> list[FunctionWeight]:
        return [self._function(place) for place in range(len(self.system.functions))]

    def _function(self, place: int) -> FunctionWeight:
        given, system = self.coefficients, self.system
        g, f = system.function_by_unknowns[place], system.function_by_observations[place]
        if system.form == "observations":  # an adjusted observation is itself a function of the unknowns
            step = given.step
            g, f = g - (step.by_observations @ f) @ step.by_unknowns, f * ~step.by_observations.any(0)
        digits = given.digits + 1
        reach = np.abs(np.concatenate([system.function_by_unknowns[place], system.function_by_observations[place]]))
        g, f = (column(each * (np.abs(each) > 1e-11 * reach.max(initial=0)), digits) for each in (g, f))
        own = dot(f, times(given.cofactors, f))
        size = max(system.function_cofactors[place], 1e-2 * float(own))
        decimals = max(0, self.digits - magnitude(size))
        coupling = all_rounded(times(given.spread, f), decimals + 1)
        if system.form == "conditions":
            reduced, terms = self.scheme.carried(coupling, decimals + 1)
            return FunctionWeight(g, f, rounded(own, decimals + 1), coupling, reduced, terms, g, NOUGHT)
        weighted = times(given.weights, coupling)
        total = all_rounded(g - given.by_unknowns.T @ weighted, decimals + 1) if coupling.any() else g
        spread = rounded(dot(total, self.inverse[: len(g), : len(g)] @ total), decimals)
        terms = all_rounded([dot(coupling, weighted)], decimals)
        return FunctionWeight(g, f, rounded(own, decimals), coupling, coupling, terms, total, spread)

    def discrepancy(self) -> float:
        """The largest departure from the engine's result: 1 for 1 % of a standard error, or 0.4 % of a weight."""
        system, taylor, units = self.system, self.system.taylor, self.system.units
        unknowns, corrections = self.adjusted
        constraints = self.coefficients.step.constraints[: len(system.constraint_rows)]
        shares = [
            (unknowns - taylor.adjusted) / units.unknowns / (0.01 * system.unknown_errors),
            (corrections - taylor.corrections) / units.observations / (0.01 * system.errors),
            self.closures[system.rows] / (0.01 * system.equation_errors),
            self.closures[system.constraint_rows] / (0.01 * np.abs(constraints) @ system.lone_errors),
            (self._sums() - system.findings.pvv / 100.0**units.exponent) / (1e-3 * self.pvv_scale),
        ]
        return max(_largest(shares), self.weight_discrepancy())

    def weight_discrepancy(self) -> float:
        system, cofactors = self.system, self.unknown_cofactors.astype(float)
        of_functions = np.array([each.cofactor for each in self.functions], float)
        sizes = np.array([1e-2 * float(each.own) for each in self.functions]) + system.function_cofactors
        alone = np.square(system.function_by_unknowns * system.unknown_errors / system.scale).sum(1)
        sizes = np.where(system.function_cofactors > 0, sizes, sizes + alone)
        return _largest(
            [
                (cofactors - system.unknown_cofactors) / (4e-3 * np.square(system.unknown_errors / system.scale)),
                (of_functions - system.function_cofactors) / (4e-3 * sizes + 1e-300),
            ]
        )

    def departure_from(self, exact: "Calculation") -> float:
        """As `discrepancy`, for a step that others follow, from the same step with ample digits."""
        increments = exact.increments.astype(float)
        allowed = 0.02 * self.system.unknown_errors + 2e-3 * np.abs(increments)
        return _largest(
            [
                (self.increments.astype(float) - increments) / allowed,
                (self._sums() - float(exact.pvv)) / (5e-3 * max(self.pvv_scale, float(exact.pvv))),
            ]
        )

    def _sums(self) -> Floats:
        return np.array([self.pvv, self.pvv_by_solution, self.pvv_by_scheme], float)


def _largest(shares: list[Floats]) -> float:
    return float(np.nan_to_num(np.abs(np.concatenate(shares)), nan=np.inf).max(initial=0))
