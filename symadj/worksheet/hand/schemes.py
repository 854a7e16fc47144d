"""Solve symmetric equations as on paper: every number is rounded as it is written, and used as it was written.

A system of n equations is a symmetric matrix of n + 1 rows, bordered by the absolute terms and [pll]. Each row is
followed by its sum, which goes through the same operations and so checks them.
"""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symadj.report.rounding import magnitude, rounded

Decimals = NDArray[Any]  # of `Decimal`s
NOUGHT = Decimal(0)
MOST_WITH_PRODUCTS = 6  # equations for which Gauss's scheme writes down each product
MOST_APPROXIMATIONS = 150


def zeros(*shape: int) -> Decimals:
    return np.full(shape, NOUGHT, object)


def dot(first: Decimals, second: Decimals) -> Decimal:
    return sum(first * second, NOUGHT)


def all_rounded(values: Any, decimals: int) -> Decimals:
    array = np.asarray(values)
    return np.array([rounded(NOUGHT if e == 0 else e, decimals) for e in array.flat], object).reshape(array.shape)


@dataclass(frozen=True)
class HandElimination:
    """`rows` are the reduced equations, or the rows of the root. Both are zero left of the diagonal.

    In Gauss's scheme `multipliers` are each row over minus its pivot. In the square-root method they are None, and
    `signs` are -1 for the rows of constraints, whose root is imaginary. `remainder` is [pll·n].
    """

    system: Decimals
    rows: Decimals
    multipliers: Decimals | None
    signs: list[int]
    decimals: int
    fine: int  # the decimals of multipliers and unknowns

    @property
    def size(self) -> int:
        return len(self.system) - 1

    @property
    def remainder(self) -> Decimal:
        return self.rows[-1, -2]

    def product(self, earlier: int, row: int) -> Decimals:
        """What Gauss's scheme adds to a row to rid it of an earlier unknown."""
        assert self.multipliers is not None
        return all_rounded(self.multipliers[earlier, row] * self.rows[earlier], self.decimals)

    def solution(self, sign: int, decimals: int) -> Decimals:
        """Of matrix · x = sign · absolute terms, by back-substitution."""
        n = self.size
        x = zeros(n)
        for i in reversed(range(n)):
            if self.multipliers is not None:
                value = self.multipliers[i, :n] @ x - sign * self.multipliers[i, n]
            else:
                value = (sign * self.rows[i, n] - self.rows[i, :n] @ x) / self.rows[i, i]
            x[i] = rounded(value, decimals)
        return x

    def inverse(self, digits: int) -> Decimals:
        """From the last row upwards, each from right to left."""
        n = self.size
        pivots = [self.rows[i, i] ** (2 if self.multipliers is None else 1) for i in range(n)]
        decimals = digits + max((magnitude(each) for each in pivots), default=0)
        inverse = zeros(n, n)
        for i in reversed(range(n)):
            for j in reversed(range(i, n)):
                own = (i == j) * self.signs[i] / self.rows[i, i]
                if self.multipliers is not None:
                    value = own + self.multipliers[i, i + 1 : n] @ inverse[i + 1 :, j]
                else:
                    value = (own - self.rows[i, i + 1 : n] @ inverse[i + 1 :, j]) / self.rows[i, i]
                inverse[i, j] = inverse[j, i] = rounded(value, decimals)
        return inverse

    def carried(self, column: Decimals, decimals: int) -> tuple[Decimals, Decimals]:
        """A further column after the reductions, and each row's term of columnᵀ · inverse · column."""
        reduced, terms = zeros(self.size), zeros(self.size)
        for i in range(self.size):
            if self.multipliers is not None:
                reduced[i] = rounded(column[i] + self.multipliers[: self.size, i] @ reduced, decimals)
                terms[i] = reduced[i] ** 2 / self.rows[i, i]
            else:
                reduced[i] = rounded((column[i] - self.rows[: self.size, i] @ reduced) / self.rows[i, i], decimals)
                terms[i] = reduced[i] ** 2
        return reduced, all_rounded(terms, decimals)


def with_sums(matrix: Decimals) -> Decimals:
    return np.column_stack([matrix, matrix.sum(1)])


def gauss(matrix: Decimals, decimals: int) -> HandElimination:
    """Raises `ArithmeticError` where a pivot rounds to nothing."""
    system, n = with_sums(matrix), len(matrix) - 1
    fine = decimals + max(0, magnitude(max(np.abs(matrix[:n]).flat, default=0)))
    rows, multipliers = zeros(n + 1, n + 2), zeros(n, n + 2)
    for i in range(n + 1):
        products = [multipliers[k, i] * rows[k, i:] for k in range(i)]
        if n <= MOST_WITH_PRODUCTS:
            products = [all_rounded(each, decimals) for each in products]
        rows[i, i:] = all_rounded(sum(products, system[i, i:]), decimals)
        if i < n:
            multipliers[i, i:] = all_rounded(-rows[i, i:] / rows[i, i], fine)
    return HandElimination(system, rows, multipliers, [1] * n, decimals, fine)


def square_root(matrix: Decimals, decimals: int) -> HandElimination:
    system, n = with_sums(matrix), len(matrix) - 1
    fine = decimals + max(0, magnitude(max(np.abs(matrix[:n]).flat, default=0)))
    root_decimals = (decimals + fine + 1) // 2
    rows, signs = zeros(n + 1, n + 2), list[int]()
    for i in range(n + 1):
        rest = system[i, i:] - sum((signs[k] * rows[k, i] * rows[k, i:] for k in range(i)), NOUGHT)
        if i == n:
            rows[i, i:] = all_rounded(rest, decimals)
        else:
            signs.append(1 if rest[0] > 0 else -1)
            rows[i, i] = rounded(abs(rest[0]).sqrt(), root_decimals)
            rows[i, i + 1 :] = all_rounded(signs[i] * rest[1:] / rows[i, i], root_decimals)
    return HandElimination(system, rows, None, signs, decimals, fine)


@dataclass(frozen=True)
class Approximation:
    """One unknown's change, and the remainders of all equations after it, followed by their sum."""

    unknown: int
    change: Decimal
    remainders: Decimals


def successive(scheme: HandElimination, sign: int, tolerances: Decimals) -> list[Approximation] | None:
    """Always change the unknown that lowers [pvv] most, until all are within their tolerances of the solution.

    None if that takes too many steps.
    """
    n, target = scheme.size, scheme.solution(sign, scheme.fine)
    matrix = with_sums(scheme.system[:n, :n])
    remainders = with_sums(sign * scheme.system[None, :n, n])[0]
    x, steps = zeros(n), list[Approximation]()
    while (np.abs(x - target) > tolerances).any():
        i = max(range(n), key=lambda each: remainders[each] ** 2 / matrix[each, each])
        change = rounded(remainders[i] / matrix[i, i], scheme.fine)
        if not change or len(steps) == MOST_APPROXIMATIONS:
            return None
        remainders = all_rounded(remainders - change * matrix[i], scheme.decimals)
        x[i] += change
        steps.append(Approximation(i, change, remainders))
    return steps
