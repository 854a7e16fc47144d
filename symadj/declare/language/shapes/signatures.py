"""The operations on values that have a shape: what each accepts, and what it gives."""

import functools
import operator
from collections.abc import Callable
from typing import NamedTuple

from symadj import limits
from symadj.declare.language.expression import Expr
from symadj.declare.language.shapes import rotations
from symadj.declare.language.shapes.complex_numbers import (
    COMPLEX_FUNCTIONS,
    IMAGINARY_UNIT,
    NOUGHT,
    UNIT,
    Complex,
    complex_power,
)
from symadj.declare.language.shapes.matrix_algebra import Matrix, Minors, Shape, cross, dot, identity
from symadj.declare.language.shapes.scalars import length, literal


class Misfit(Exception):
    """The operands' shapes do not suit the operation. The text is the remedy."""


def require(condition: object, remedy: str) -> None:
    if not condition:
        raise Misfit(remedy)


def scalar_of(value: Complex | Expr, *operands: Matrix) -> Matrix:
    """It is complex if one of the operands is."""
    return Matrix(Shape(1, 1, _any_complex(*operands)), (value if isinstance(value, Complex) else Complex(value),))


def _any_complex(*operands: Matrix) -> bool:
    return any(each.shape.is_complex for each in operands)


def cell_by_cell(operation: Callable[[Complex, Complex], Complex], left: Matrix, right: Matrix) -> Matrix:
    require(left.shape.size == right.shape.size, "Give both the same shape.")
    cells = tuple(map(operation, left.cells, right.cells))
    return Matrix(left.shape, cells).as_complex(_any_complex(left, right))


def _product(left: Matrix, right: Matrix) -> Matrix:
    if left.shape.is_scalar or right.shape.is_scalar:
        cells = tuple(a * b for a in left.cells for b in right.cells)
        return Matrix(right.shape if left.shape.is_scalar else left.shape, cells).as_complex(_any_complex(left, right))
    if left.shape.size == right.shape.size and left.shape.is_vector:
        raise Misfit("Write dot(a, b) or cross(a, b), or a*transpose(b) for the outer product.")
    require(
        left.shape.columns == right.shape.rows,
        "The first needs as many columns as the second has rows. Check their order, or use transpose().",
    )
    return left @ right


def _quotient(left: Matrix, right: Matrix) -> Matrix:
    require(right.shape.is_scalar, "Divide by a number, such as norm(v), or multiply by inverse(M).")
    divisor = right.cells[0]
    is_normalized = not left.shape.is_scalar and divisor != NOUGHT  # as h/element(h, 3) is, which ends in a plain 1
    quotient = left.mapped(lambda cell: UNIT if is_normalized and cell == divisor else cell / divisor)
    return quotient.as_complex(_any_complex(left, right))


def _power(base: Matrix, exponent: Matrix) -> Matrix:
    require(exponent.shape.is_scalar, "An exponent is one number.")
    if base.shape.is_scalar:
        is_within = abs(_whole_number(exponent) or 0) <= limits.EXPONENT
        require(is_within, f"The exponent is beyond the limit of {limits.EXPONENT:,}. Use exp() and log().")
        return scalar_of(complex_power(base.cells[0], exponent.cells[0]), base, exponent)
    require(not base.shape.is_vector, "For the square of its length write dot(v, v).")
    count = _whole_number(exponent)
    if count is None or base.shape.rows != base.shape.columns or abs(count) > limits.MATRIX_POWER:
        raise Misfit(
            f"Only a square matrix has powers, and their exponents are whole and at most {limits.MATRIX_POWER}."
        )
    factor = base if count >= 0 else _minors(base).inverse()
    return functools.reduce(operator.matmul, [factor] * abs(count), identity(base.shape.rows))


def _whole_number(given: Matrix) -> int | None:
    value = literal(given.cells[0].re) if given.shape == Shape() else None
    return None if value is None or value.denominator != 1 else value.numerator


def _vector(*items: Matrix) -> Matrix:
    """Numbers make a column, and vectors the rows of a matrix."""
    require(
        len({len(each.cells) for each in items}) == 1 and all(1 in each.shape.size for each in items),
        "List numbers for a vector, or rows of one length for a matrix. element(v, 1) is a vector's first number.",
    )
    shape = Shape(len(items), len(items[0].cells), _any_complex(*items))
    return Matrix(shape, tuple(cell for each in items for cell in each.cells))


def _element(whole: Matrix, *indices: Matrix) -> Matrix:
    require(not whole.shape.is_scalar, "Only a vector or a matrix has elements. For a column's row write x[1].")
    require(len(indices) == 2 or whole.shape.is_vector, "Give its row and its column: element(M, 1, 3).")
    place = 0
    for index, count in zip(indices, whole.shape.size if len(indices) == 2 else [len(whole.cells)], strict=True):
        own = _whole_number(index)
        if own is None or not 1 <= own <= count:
            raise Misfit(f"Elements count from 1. Write a whole number from 1 to {count}.")
        place = place * count + own - 1
    return scalar_of(whole.cells[place], whole)


def _dot(left: Matrix, right: Matrix) -> Matrix:
    are_vectors = 1 in left.shape.size and 1 in right.shape.size
    require(
        are_vectors and len(left.cells) == len(right.cells), "Give two vectors of one length, or for matrices use *."
    )
    return scalar_of(dot(left, right), left, right)


def _cross(left: Matrix, right: Matrix) -> Matrix:
    require(len(left.cells) == len(right.cells) == 3, "Give two vectors of 3. In the plane write det([a, b]).")
    return Matrix(left.shape, cross(left, right)).as_complex(_any_complex(left, right))


def _norm(vector: Matrix) -> Matrix:
    require(1 in vector.shape.size, "Give a vector.")
    return scalar_of(length(*vector.parts()))


def _minors(matrix: Matrix) -> Minors:
    require(matrix.shape.rows == matrix.shape.columns, "Give a square matrix.")
    require(
        matrix.shape.rows <= limits.INVERTED_ROWS,
        f"The limit is {limits.INVERTED_ROWS} rows. To solve M*x = b, declare x as unknowns and that as an equation.",
    )
    return Minors(matrix)


def _about(axis: int, angle: Matrix) -> Matrix:
    require(angle.shape == Shape(), "Give one real angle. For a rotation vector use rotation().")
    return rotations.about_axis(axis, angle.cells[0].re)


def _rotation(given: Matrix) -> Matrix:
    require(
        given.shape.is_vector and len(given.cells) in (3, 4) and not given.shape.is_complex,
        "Give a rotation vector [rx, ry, rz] or a quaternion [w, x, y, z]. For one angle use rotation_z().",
    )
    require(given.cells != (NOUGHT,) * 4, "A quaternion of zeros is no rotation. The identity is [1, 0, 0, 0].")
    return (rotations.from_rotation_vector if len(given.cells) == 3 else rotations.from_quaternion)(list(given.parts()))


def _rotation_vector(rotation: Matrix) -> Matrix:
    require(rotation.shape == Shape(3, 3), "Give a real 3×3 rotation matrix, such as rotation(q).")
    return Matrix.of_parts(Shape(3), rotations.to_rotation_vector(rotation))


def _complex(re: Matrix, im: Matrix) -> Matrix:
    require(not _any_complex(re, im), "Give two real parts, or write a + 1j*b.")
    return cell_by_cell(lambda a, b: a + IMAGINARY_UNIT * b, re, im).as_complex()


def _one_number(given: Matrix) -> Complex:
    require(given.shape.is_scalar, "Give one number, such as element(v, 1) or norm(v).")
    return given.cells[0].named("z")


def _of_one_number(function: Callable[[Complex], Complex]) -> Callable[[Matrix], Matrix]:
    return lambda z: scalar_of(function(_one_number(z)), z)


class ShapedFunction(NamedTuple):
    apply: Callable[..., Matrix]
    arities: tuple[int, ...] = (1,)


# The functions that the table of scalar functions lacks.
SHAPED_FUNCTIONS = {
    "dot": ShapedFunction(_dot, (2,)),
    "cross": ShapedFunction(_cross, (2,)),
    "norm": ShapedFunction(_norm),
    "transpose": ShapedFunction(Matrix.transposed),
    "det": ShapedFunction(lambda matrix: scalar_of(_minors(matrix).determinant(), matrix)),
    "inverse": ShapedFunction(lambda matrix: _minors(matrix).inverse()),
    "element": ShapedFunction(_element, (2, 3)),
    **{f"rotation_{name}": ShapedFunction(functools.partial(_about, axis)) for axis, name in enumerate("xyz")},
    "rotation": ShapedFunction(_rotation),
    "rotation_vector": ShapedFunction(_rotation_vector),
    "complex": ShapedFunction(_complex, (2,)),
    "re": ShapedFunction(lambda z: z.mapped(lambda cell: Complex(cell.re)).as_complex(False)),
    "im": ShapedFunction(lambda z: z.mapped(lambda cell: Complex(cell.im)).as_complex(False)),
    "conj": ShapedFunction(lambda z: z.mapped(Complex.conjugate)),
    "arg": ShapedFunction(lambda z: scalar_of(_one_number(z).argument())),
}
MAKE_SHAPES = {"vector", "imaginary", *SHAPED_FUNCTIONS}
# Every operation that takes or gives more than a real scalar.
OPERATIONS: dict[str, Callable[..., Matrix]] = {
    "add": functools.partial(cell_by_cell, operator.add),
    "sub": functools.partial(cell_by_cell, operator.sub),
    "neg": lambda value: value.mapped(operator.neg),
    "mul": _product,
    "div": _quotient,
    "pow": _power,
    "vector": _vector,
    "abs": lambda z: scalar_of(_one_number(z).modulus()),
    **{name: _of_one_number(each) for name, each in COMPLEX_FUNCTIONS.items()},
    **{name: each.apply for name, each in SHAPED_FUNCTIONS.items()},
}
