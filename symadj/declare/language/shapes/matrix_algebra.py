"""Small matrices of expressions. A vector is a matrix of one column or one row, and a scalar one of one cell."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from symadj.declare.language.expression import ZERO, Expr
from symadj.declare.language.shapes.complex_numbers import NOUGHT, UNIT, Complex
from symadj.declare.language.shapes.scalars import shared


class Shape(NamedTuple):
    """A value is complex by how it was written, even if its imaginary part is 0: the root of complex(-4, 0) is 2j."""

    rows: int = 1
    columns: int = 1
    is_complex: bool = False

    @property
    def size(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def is_scalar(self) -> bool:
        return self.size == (1, 1)

    @property
    def is_vector(self) -> bool:
        return 1 in self.size and not self.is_scalar

    def __str__(self) -> str:
        kind = "complex " * self.is_complex
        if self.is_vector:
            return f"a {kind}{'vector' if self.columns == 1 else 'row'} of {max(self.size)}"
        return f"a {kind}number" if self.is_scalar else f"a {kind}{self.rows}×{self.columns} matrix"

    def places(self) -> list[str]:
        """The subscript of each cell: 2 in a vector, 13 in a matrix, and nothing for a scalar."""
        if 1 in self.size:
            return [""] if self.is_scalar else [str(i + 1) for i in range(max(self.size))]
        gap = "_" * (max(self.size) > 9)
        return [f"{i + 1}{gap}{j + 1}" for i in range(self.rows) for j in range(self.columns)]

    def elements(self) -> list[str]:
        """The subscript of each real part, in the order of `Matrix.parts`."""
        parts = ("re", "im") if self.is_complex else ("",)
        return [f"{place}_{part}".strip("_") for place in self.places() for part in parts]


@dataclass(frozen=True)
class Matrix:
    """`cells` are by rows."""

    shape: Shape
    cells: tuple[Complex, ...]

    @staticmethod
    def of_reals(rows: Sequence[Sequence[Expr]]) -> Matrix:
        return Matrix(Shape(len(rows), len(rows[0])), tuple(Complex(each) for row in rows for each in row))

    @staticmethod
    def of_parts(shape: Shape, parts: Iterable[Expr]) -> Matrix:
        stream = iter(parts)
        return Matrix(shape, tuple(Complex(re, next(stream) if shape.is_complex else ZERO) for re in stream))

    def parts(self) -> Iterator[Expr]:
        """The real scalars that it consists of."""
        for cell in self.cells:
            yield from (cell.re, cell.im) if self.shape.is_complex else (cell.re,)

    def __getitem__(self, place: tuple[int, int]) -> Complex:
        return self.cells[place[0] * self.shape.columns + place[1]]

    def mapped(self, change: Callable[[Complex], Complex]) -> Matrix:
        return Matrix(self.shape, tuple(map(change, self.cells)))

    def as_complex(self, is_complex: bool = True) -> Matrix:
        return replace(self, shape=self.shape._replace(is_complex=is_complex))

    def named(self, name: str) -> Matrix:
        names = (shared(part, name, element) for part, element in zip(self.parts(), self.shape.elements(), strict=True))
        return Matrix.of_parts(self.shape, names)

    def transposed(self) -> Matrix:
        rows, columns, is_complex = self.shape
        return Matrix(Shape(columns, rows, is_complex), tuple(self[i, j] for j in range(columns) for i in range(rows)))

    def __matmul__(self, other: Matrix) -> Matrix:
        shape = Shape(self.shape.rows, other.shape.columns, self.shape.is_complex or other.shape.is_complex)
        left, right = self.named("M"), other.named("u" if other.shape.is_vector else "M")
        inner = range(self.shape.columns)
        places = ((i, j) for i in range(shape.rows) for j in range(shape.columns))
        return Matrix(shape, tuple(sum((left[i, k] * right[k, j] for k in inner), NOUGHT) for i, j in places))


def identity(size: int) -> Matrix:
    return Matrix(Shape(size, size), tuple(UNIT if i == j else NOUGHT for i in range(size) for j in range(size)))


def dot(left: Matrix, right: Matrix) -> Complex:
    return sum((a * b for a, b in zip(left.cells, right.cells, strict=True)), NOUGHT)


def cross(left: Matrix, right: Matrix) -> tuple[Complex, ...]:
    a, b = left.named("u").cells, right.named("w").cells
    return tuple(a[i] * b[j] - a[j] * b[i] for i, j in ((1, 2), (2, 0), (0, 1)))


class Minors:
    """Laplace's expansion, with each minor worked out once. It needs no pivot, and so no branch."""

    def __init__(self, matrix: Matrix) -> None:
        self._matrix = matrix.named("M")
        self._all = tuple(range(matrix.shape.rows))
        self._minor = functools.cache(self._expanded)

    def determinant(self) -> Complex:
        return self._minor(self._all, self._all)

    def inverse(self) -> Matrix:
        determinant = self.determinant().named("determinant")
        cells = tuple(self._cofactor(self._all, self._all, j, i) / determinant for i in self._all for j in self._all)
        return Matrix(self._matrix.shape, cells)

    def _expanded(self, rows: tuple[int, ...], columns: tuple[int, ...]) -> Complex:
        terms = (self._matrix[rows[0], j] * self._cofactor(rows, columns, 0, k) for k, j in enumerate(columns))
        return sum(terms, NOUGHT) if rows else UNIT

    def _cofactor(self, rows: tuple[int, ...], columns: tuple[int, ...], i: int, j: int) -> Complex:
        minor = self._minor(rows[:i] + rows[i + 1 :], columns[:j] + columns[j + 1 :]).named("minor")
        return -minor if (i + j) % 2 else minor
