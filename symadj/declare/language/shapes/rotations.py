"""Rotation matrices, which turn a vector anticlockwise, and the way back to a rotation vector."""

from collections.abc import Sequence

from symadj.declare.language.expression import ONE, TWO, ZERO, Expr, node
from symadj.declare.language.functions import PI
from symadj.declare.language.shapes.matrix_algebra import Matrix
from symadj.declare.language.shapes.scalars import chosen, helper, real_call, sum_of_squares

_AXES = range(3)
_CYCLE = ((0, 1, 2), (1, 2, 0), (2, 0, 1))


def about_axis(axis: int, angle: Expr) -> Matrix:
    i, j, k = _CYCLE[axis]
    cosine, sine = real_call("cos", angle), real_call("sin", angle)
    cells = {(i, i): ONE, (j, j): cosine, (k, k): cosine, (k, j): sine, (j, k): -sine}
    return Matrix.of_reals([[cells.get((row, column), ZERO) for column in _AXES] for row in _AXES])


def from_rotation_vector(vector: Sequence[Expr]) -> Matrix:
    """Rodrigues' formula, with sin(θ)/θ and (1 - cos θ)/θ² from the half angle, where nothing cancels."""
    vector = [helper(each, "r", str(i + 1)) for i, each in enumerate(vector)]
    square = helper(sum_of_squares(*vector), "theta", "sq")
    half_angle = helper(node("sqrt", square), "theta") / TWO
    ratio = node("sinc", half_angle)
    # Both are even in the vector, so that at 0 they have no slope.
    linear = chosen("if_equal", square, ZERO, ONE, ratio * node("cos", half_angle))
    quadratic = chosen("if_equal", square, ZERO, ONE / TWO, ratio**TWO / TWO)
    return _rotation(vector, helper(linear, "sine_factor"), helper(quadratic, "cosine_factor"))


def from_quaternion(quaternion: Sequence[Expr]) -> Matrix:
    w, *vector = (helper(each, "q", axis) for axis, each in zip("wxyz", quaternion, strict=True))
    scale = helper(TWO / sum_of_squares(w, *vector), "q", "scale")
    return _rotation(vector, scale * w, scale)


def _rotation(v: Sequence[Expr], linear: Expr, quadratic: Expr) -> Matrix:
    """I + linear·K + quadratic·K², where K is the matrix of the cross product with v."""
    cells: dict[tuple[int, int], Expr] = {}
    for i, j, k in _CYCLE:
        even, odd = quadratic * v[j] * v[k], linear * v[i]
        cells |= {(i, i): ONE - quadratic * sum_of_squares(v[j], v[k]), (k, j): even + odd, (j, k): even - odd}
    return Matrix.of_reals([[cells[row, column] for column in _AXES] for row in _AXES]).named("R")


def to_rotation_vector(rotation: Matrix) -> list[Expr]:
    w, *vector = _quaternion_of(rotation.named("R"))
    square = helper(sum_of_squares(*vector), "q", "sq")
    sine = helper(node("sqrt", square), "q", "sine")
    half_angle = node("atan2", sine, w) - chosen("if_negative", w, PI, ZERO)  # the shorter way round
    factor = helper(chosen("if_equal", square, ZERO, TWO / w, TWO * half_angle / sine), "stretch")
    return [factor * each for each in vector]


def _quaternion_of(rotation: Matrix) -> list[Expr]:
    """A multiple of it, by Shepperd's method: of the matrix 4·q·qᵀ, take a row whose diagonal is at least 1."""
    r = [[rotation[i, j].re for j in _AXES] for i in _AXES]
    trace = helper(r[0][0] + r[1][1] + r[2][2], "trace")
    outer = {(3, 3): ONE + trace}  # w comes last
    for i, j, k in _CYCLE:
        outer[i, i] = ONE + TWO * r[i][i] - trace
        outer[i, 3] = outer[3, i] = r[k][j] - r[j][k]
        outer[j, k] = outer[k, j] = r[k][j] + r[j][k]

    def component(n: int) -> Expr:
        x_or_y = chosen("if_negative", r[0][0] - r[1][1], outer[1, n], outer[0, n])
        # The diagonal adds up to 4, so where w and z fall short the larger of x and y does not.
        largest = chosen("if_negative", outer[2, 2] - ONE, x_or_y, outer[2, n])
        return helper(chosen("if_negative", trace, largest, outer[3, n]), "q", "xyzw"[n])

    return [component(n) for n in (3, *_AXES)]
