"""From a resolved expression as it was written to its real scalars, which keep the user's names."""

from collections.abc import Iterator
from typing import NoReturn

from symadj import limits
from symadj.declare.language.expand import refuse_size
from symadj.declare.language.expression import ZERO, Expr, changes_row, fold, node, number, walk
from symadj.declare.language.functions import CHOICES
from symadj.declare.language.magnitude import Magnitudes
from symadj.declare.language.parser import excerpt
from symadj.declare.language.shapes.complex_numbers import COMPLEX_FUNCTIONS, NOUGHT, Complex
from symadj.declare.language.shapes.matrix_algebra import Matrix, Shape
from symadj.declare.language.shapes.scalars import chosen, labelled
from symadj.declare.language.shapes.signatures import MAKE_SHAPES, OPERATIONS, Misfit, require, scalar_of
from symadj.declare.language.unparse import to_text
from symadj.runtime.errors import InputError

Value = Expr | Matrix  # a real scalar is its own expression
REORDERED = "reordered"  # the data of a product whose factors may not be in the order that they were written in


class Scalarizer:
    """An expression of real scalars alone comes back as the very same node."""

    def __init__(self) -> None:
        self._values: dict[Expr, Value] = {}
        self._shaped: set[Expr] = set()
        self._magnitudes = Magnitudes()
        self._work = 0

    def shape(self, written: Expr) -> Shape:
        return _as_matrix(self._value(written)).shape

    def parts(self, written: Expr) -> list[Expr]:
        return list(_as_matrix(self._value(written)).parts())

    def holds_shapes(self, written: Expr) -> bool:
        """Whether it, or any part of it, is more than a real scalar."""
        self._value(written)
        return written in self._shaped

    def real(self, written: Expr) -> Expr:
        value = _as_matrix(self._value(written))
        if not value.shape.is_scalar or value.cells[0].im is not ZERO:
            remedy = "re(), im(), abs() or arg()" if value.shape.is_scalar else "element() or norm()"
            raise InputError(
                f"'{excerpt(to_text(written))}' is {value.shape}, where one real number is needed. Take {remedy} of it."
            )
        return self._checked(value.cells[0].re)

    def equations(self, left: Expr, right: Expr) -> Iterator[tuple[str, Expr, Expr]]:
        """(element, left, right) of each real equation. The literal 0 fits any shape."""
        first, second = (_as_matrix(self._value(each)) for each in (left, right))
        shape = (second if left is ZERO else first).shape
        if ZERO not in (left, right) and first.shape.size != second.shape.size:
            raise InputError(
                f"its left side is {first.shape}, and its right side {second.shape}. Give both the same shape."
            )
        shape = shape._replace(is_complex=first.shape.is_complex or second.shape.is_complex)
        sides = (
            Matrix(shape, value.cells if side is not ZERO else (NOUGHT,) * len(shape.places())).parts()
            for side, value in ((left, first), (right, second))
        )
        for element, own_left, own_right in zip(shape.elements(), *sides, strict=True):
            yield element, self._checked(own_left), self._checked(own_right)

    def _checked(self, scalar: Expr) -> Expr:
        self._magnitudes.check(scalar)
        return scalar

    def _value(self, written: Expr) -> Value:
        return fold(written, self._visit, memo=self._values)

    def _visit(self, expr: Expr, operands: list[Value]) -> Value:
        scalars = [each for each in operands if isinstance(each, Expr)]
        if len(scalars) < len(operands) or expr.op in MAKE_SHAPES:
            matrices = list(map(_as_matrix, operands))
            self._spend(expr, matrices)
            try:
                result = _applied(expr, matrices)
                size = len(result.cells)
                require(size <= limits.ELEMENTS, f"The limit is {limits.ELEMENTS:,} elements. Put them into a table.")
            except Misfit as remedy:
                _refuse(expr, matrices, str(remedy))
            value: Value = result.cells[0].re if result.shape == Shape() else result
        else:
            value = node(expr.op, *scalars, data=None if expr.op == "mul" else expr.data)
        if isinstance(value, Matrix) or not self._shaped.isdisjoint(expr.args):
            self._shaped.add(expr)
        return value

    def _spend(self, expr: Expr, operands: list[Matrix]) -> None:
        """About the number of operations that it will expand to, counted before they are made."""
        sizes = [len(each.cells) * (1 + 3 * each.shape.is_complex) for each in operands]
        work = sum(sizes) if expr.op != "element" else 1
        if expr.op == "mul":
            work += 2 * len(operands[0].cells) * sizes[1] // operands[1].shape.rows
        elif expr.op in ("det", "inverse"):
            work *= 2 ** min(operands[0].shape.rows, limits.INVERTED_ROWS)
        elif expr.op == "pow" and operands[0].shape.rows == operands[0].shape.columns > 1:
            work *= 2 * operands[0].shape.rows * limits.MATRIX_POWER
        elif expr.op.startswith("rotation") or expr.op in ("pow", *COMPLEX_FUNCTIONS):
            work += 50
        self._work += work
        if self._work > limits.EXPANDED_NODES:
            refuse_size(" once its matrices and complex numbers are written out")


def _as_matrix(value: Value) -> Matrix:
    return scalar_of(value) if isinstance(value, Expr) else value


def _applied(expr: Expr, operands: list[Matrix]) -> Matrix:
    if expr.op == "imaginary":
        return scalar_of(Complex(ZERO, number(expr.data))).as_complex()
    if expr.op in CHOICES.values():
        return _chosen(expr.op, *operands)
    body = operands[0]
    if expr.op == "named":
        labels = (expr.data._replace(element=each) for each in body.shape.elements())
        return Matrix.of_parts(body.shape, map(labelled, body.parts(), labels))
    if changes_row(expr):
        return Matrix.of_parts(body.shape, (_in_other_rows(expr, each) for each in body.parts()))
    if expr.op == "mul" and expr.data == REORDERED:
        require(any(each.shape.is_scalar for each in operands), "SymPy reorders plain symbols. Use sympy.MatrixSymbol.")
    if expr.op not in OPERATIONS:
        parts = "re(z) or abs(z)" if all(each.shape.is_scalar for each in operands) else "element(v, 1) or norm(v)"
        raise Misfit(f"{expr.op}() takes real numbers, such as {parts}.")
    return OPERATIONS[expr.op](*operands)


def _chosen(choice: str, left: Matrix, right: Matrix, yes: Matrix, no: Matrix) -> Matrix:
    require(left.shape == right.shape == Shape(), "Compare real numbers, such as norm(v) or abs(z).")
    require(yes.shape.size == no.shape.size, "Give both branches the same shape.")
    is_complex = yes.shape.is_complex or no.shape.is_complex
    yes, no = yes.as_complex(is_complex), no.as_complex(is_complex)
    compared = left.cells[0].re, right.cells[0].re
    return Matrix.of_parts(
        yes.shape, (chosen(choice, *compared, *each) for each in zip(yes.parts(), no.parts(), strict=True))
    )


def _in_other_rows(whole: Expr, part: Expr) -> Expr:
    """The lookup or the sum of one element."""
    if part is ZERO or (whole.op == "at" and not any(map(_varies_by_row, walk([part], changes_row)))):
        return part
    return node(whole.op, part, *whole.args[1:], data=whole.data)


def _varies_by_row(expr: Expr) -> bool:
    return changes_row(expr) or (expr.op == "quantity" and expr.data.table is not None)


def _refuse(expr: Expr, operands: list[Matrix], remedy: str) -> NoReturn:
    shapes = list(zip(expr.args, (each.shape for each in operands), strict=True))
    if len(shapes) > 2 or expr.op == "element":  # one of each shape is enough
        shapes = [next(each for each in shapes if each[1] == shape) for shape in dict.fromkeys(s for _, s in shapes)]
    told = [f"{excerpt(to_text(part), 40)} is {shape}" for part, shape in shapes[: 1 if expr.op == "element" else 4]]
    raise InputError(f"in '{excerpt(to_text(expr))}', {' and '.join(told)}. {remedy}")
