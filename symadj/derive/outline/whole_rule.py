"""Differentials of vectors, matrices and complex numbers as they were written, with no element spelt out.

A rotation R changes by skew(spin)*R, and the spins of a product add up. Scalar parts go through `Chain.slopes`, whose
rules hold for complex numbers too.
"""

from collections.abc import Iterable
from functools import reduce

from symadj.declare.language.expression import ONE, ZERO, Expr, changes_row, fold, node, walk
from symadj.declare.language.functions import MARKS
from symadj.declare.language.shapes.matrix_algebra import Shape
from symadj.declare.language.shapes.scalarize import Scalarizer
from symadj.declare.language.shapes.scalars import literal
from symadj.declare.language.shapes.signatures import SHAPED_FUNCTIONS
from symadj.declare.language.unparse import to_text
from symadj.declare.model.checked import Model
from symadj.derive.outline.chain import Chain
from symadj.derive.outline.chain_rule import Increments
from symadj.derive.outline.neat_algebra import combination

_LINEAR = ("vector", "transpose", "element", "re", "im", "conj", "complex", "add", "sub", "neg")
_AXES = ("rotation_x", "rotation_y", "rotation_z")
_SHORT_VECTOR = 20  # characters
# The functions that differentials bring in -> what a page says of each.
_LEGENDS = {
    "skew": "{skew}([a, b, c]) = [[0, -c, b], [c, 0, -a], [-b, a, 0]]    the matrix of the cross product",
    "axial": "{axial}({skew}(r)) = r",
    "spin": "{spin}(R) is the small rotation vector by which R turns.",
    "Jrot": "{Jrot}(r) = I + (1 - cos(t))/t^2*{skew}(r) + (t - sin(t))/t^3*{skew}(r)^2,    t = norm(r); at 0 it is I",
    "Jquat": "{Jquat}([w, x, y, z]) = 2*[[-x, w, -z, y], [-y, z, w, -x], [-z, -y, x, w]]/(w^2 + x^2 + y^2 + z^2)",
    "trace": "{trace}(M) is the sum of the diagonal of M.",
}


class WholeChain(Chain):
    """A chain whose steps may have shapes. To the scalar algebra, a number that is taken from one is a variable."""

    def __init__(self, model: Model, roots: Iterable[Expr]) -> None:
        super().__init__(model, roots)
        self._scalars = Scalarizer()
        self.origins: dict[Expr, Expr] = {}  # each converted expression -> the one that it came from

    def shape(self, expr: Expr) -> Shape:
        return self._scalars.shape(self.origins[expr]) if expr in self.origins else self.shape(self.bodies[expr])

    def _convert(self, expr: Expr, parts: list[Expr]) -> Expr:
        shapes = [self._scalars.shape(each) for each in expr.args]
        if expr.op == "mul" and self._scalars.shape(expr).is_scalar and not shapes[0].is_scalar:
            row = parts[0].args[0] if parts[0].op == "transpose" else parts[0]
            converted = node("dot", row, parts[1])  # which the scalar algebra will not reorder
        else:
            converted = super()._convert(expr, parts)
        self.origins.setdefault(converted, expr)
        return converted

    def is_whole(self, expr: Expr) -> bool:
        """Whether the rules for scalars do not apply to it."""
        is_modulus = expr.op == "abs" and self.shape(expr.args[0]).is_complex
        return expr.op in SHAPED_FUNCTIONS or is_modulus or not self.shape(expr).is_scalar

    def _is_variable(self, expr: Expr) -> bool:
        return super()._is_variable(expr) or (self.moves(expr) and expr in self.origins and self.is_whole(expr))

    def _needs_no_name(self, expr: Expr) -> bool:
        is_slight = expr.op in ("element", "transpose", "inverse", *_AXES) and not self.size(expr.args[0])
        return super()._needs_no_name(expr) or is_slight or (expr.op == "vector" and len(to_text(expr)) < _SHORT_VECTOR)

    def _names_for(self, expr: Expr) -> list[str]:
        return ["R", "Rot"] if expr.op == "rotation" else super()._names_for(expr)


class WholeDifferentials(Increments):
    """`lines` are (increment, its value) for each step and each spin that has been read, after those that it reads."""

    def __init__(self, chain: WholeChain) -> None:
        super().__init__(chain)
        self.chain: WholeChain = chain
        self._rotations: dict[Expr, bool] = {}
        self.lines: dict[Expr, Expr] = {}
        self.stated_by: dict[Expr, Expr] = {}  # an increment in any row or call -> the one that has the line
        self._names: dict[str, str] = {}
        self._done: dict[Expr, Expr] = {}
        self._steps = {body: step for step, body in reversed(chain.bodies.items()) if body.args}

    def of(self, expr: Expr) -> Expr:
        # Steps come first, so that a long chain of them stays shallow.
        for each in (*self._steps_under(expr), expr):
            fold(each, self._visit, self._is_taken_at_once, self._done)
        return self._done[expr]

    def corrections(self, observed: Expr) -> Expr:
        """Those of an observation, or of a vector or a complex number that consists of them."""

        def visit(each: Expr, parts: list[Expr]) -> Expr:
            if variable := self.variables.get(each):
                return self.increment(variable, as_corrections=True)
            return node(each.op, *parts, data=each.data)

        return fold(self.of(observed), visit)

    def legend(self, differentials: Iterable[Expr]) -> list[str]:
        """What the functions mean that have been brought into these."""
        heads = {each.data.partition("(")[0] for each in walk(differentials) if each.op in ("call", "name")}
        used = {name for name, own in self._names.items() if own in heads}
        used |= {"skew"} if used & {"Jrot", "axial"} else set()
        return [text.format_map(self._names) for name, text in _LEGENDS.items() if name in used]

    def _steps_under(self, expr: Expr) -> list[Expr]:
        chain = self.chain
        wanted = {chain.general.get(each, each) for each in walk([expr], self._done.__contains__)}
        for step in reversed(chain.bodies):
            if step in wanted and step not in self._done:
                wanted.update(chain.general.get(each, each) for each in walk([chain.bodies[step]]))
        return [each for each in chain.bodies if each in wanted and each not in self._done and each is not expr]

    def _is_taken_at_once(self, expr: Expr) -> bool:
        return not self.chain.moves(expr) or expr.op == "at"

    def _visit(self, expr: Expr, parts: list[Expr]) -> Expr:
        chain = self.chain
        if not chain.moves(expr):
            return ZERO
        if expr.op in ("quantity", "named", "at"):
            base = expr.args[0] if expr.op == "at" else expr
            if (step := chain.general.get(base, base)) in chain.bodies:
                self._state(step)
                self.stated_by[self.increment(expr)] = self.increment(step)
            return self.increment(expr)
        if changes_row(expr):
            return node(expr.op, parts[0], *expr.args[1:], data=expr.data)
        if not chain.is_whole(expr):
            slopes = chain.slopes(expr, self._steps.get(expr)).items()
            terms = [(slope, self._done[each]) for each, slope in slopes if self._done[each] is not ZERO]
            return combination((-slope, -own) if own.op == "neg" else (slope, own) for slope, own in terms)
        if self._is_rotation(expr):
            return self._call("skew", self._spin(expr)) * self._value(expr)
        return self._by_rule(expr, parts)

    def _state(self, step: Expr) -> None:
        if (increment := self.increment(step)) not in self.lines:
            body = self.chain.bodies[step]
            is_rotation = self._is_rotation(body)
            self.lines[increment] = self._call("skew", self._spin(step)) * step if is_rotation else self.of(body)

    def _by_rule(self, expr: Expr, parts: list[Expr]) -> Expr:
        (a, b), (da, db), value = (expr.args[0], expr.args[-1]), (parts[0], parts[-1]), self._value(expr)
        a, b = self._value(a), self._value(b)
        match expr.op:
            case "add" | "sub" | "neg":
                return da + db if expr.op == "add" else da - db if expr.op == "sub" else -da
            case "element":
                return node("element", da, *expr.args[1:])
            case op if op in _LINEAR:
                return node(op, *map(self._filled, expr.args, parts))
            case op if op in MARKS:
                return node(op, *expr.args[:2], *map(self._filled, expr.args[2:], parts[2:]))
            case "mul" if self._is_rotation(expr.args[0]) and self.chain.shape(expr.args[1]).is_vector:
                return self._of_turned(expr, db)
            case "mul":
                return self._times(da, b) + self._times(a, db)
            case "div":
                return (da - self._times(value, db)) / b
            case "dot" | "cross":
                return sum((node(expr.op, *pair) for pair in ((da, b), (a, db)) if ZERO not in pair), ZERO)
            case "norm" | "abs" if self.chain.shape(expr.args[0]).is_complex:
                return node("re", node("mul" if expr.op == "abs" else "dot", node("conj", a), da)) / value
            case "norm":
                return node("dot", a, da) / value
            case "arg":
                return node("im", da / a)
            case "det":
                return value * self._call("trace", node("inverse", a) * da)
            case "inverse":
                return -(value * da * value)
            case "pow":
                return _of_power(a, da, int(literal(self.chain.origins[expr.args[1]]) or 0))
        assert expr.op == "rotation_vector", expr.op
        return self._times(node("inverse", self._call("Jrot", value)), self._spin(expr.args[0]))

    def _of_turned(self, product: Expr, of_vector: Expr) -> Expr:
        rotation, vector = product.args
        if rotation.op == "transpose":
            return self._times(rotation, of_vector - _cross(self._spin(rotation.args[0]), self._value(vector)))
        return _cross(self._spin(rotation), self._value(product)) + self._times(self._value(rotation), of_vector)

    def _times(self, left: Expr, right: Expr) -> Expr:
        """With no brackets round a product on the right, unless it is the user's."""
        if right.op in ("mul", "div") and right not in self.chain.origins:
            first, last = self._times(left, right.args[0]), right.args[1]
            return first * last if right.op == "mul" else first / last
        return left * right

    def _value(self, expr: Expr) -> Expr:
        return self._steps.get(expr, expr)

    def _filled(self, expr: Expr, differential: Expr) -> Expr:
        """With the shape of the expression, even if it is 0."""
        shape = self.chain.shape(expr)
        if differential is not ZERO or shape.is_scalar:
            return differential
        row = node("vector", *[ZERO] * shape.columns) if shape.columns > 1 else ZERO
        return node("vector", *[row] * shape.rows)

    def _call(self, function: str, argument: Expr) -> Expr:
        for name in (function, *["skew"] * (function in ("axial", "Jrot"))):
            if name not in self._names:
                self._names[name] = self.chain.name(name)
        return ZERO if argument is ZERO else node("call", argument, data=self._names[function])

    def _is_rotation(self, expr: Expr) -> bool:
        """Whether it is one by its very form."""

        def visit(each: Expr, parts: list[bool]) -> bool:
            if each.op == "named":
                return self._is_rotation(self.chain.bodies[self.chain.general.get(each, each)])
            if each.op in ("mul", "transpose", "inverse", "at"):
                return all(parts[: 1 + (each.op == "mul")])
            return each.op in ("rotation", *_AXES)

        return fold(expr, visit, memo=self._rotations)

    def _spin(self, expr: Expr) -> Expr:
        """The small rotation vector by which a rotation changes."""
        if not self.chain.moves(expr):
            return ZERO
        if not self._is_rotation(expr):
            return self._call("axial", self.of(expr) * node("transpose", expr))
        if expr.op in ("named", "at"):
            base = expr.args[0] if expr.op == "at" else expr
            step = self.chain.general.get(base, base)
            if (own := self._spin_of(step)) not in self.lines:
                self.lines[own] = self._spin(self.chain.bodies[step])
            self.stated_by[self._spin_of(expr)] = own
            return self._spin_of(expr)
        first, last = expr.args[0], expr.args[-1]
        if expr.op == "mul" and first.op in ("transpose", "inverse"):
            return first * (self._spin(last) - self._spin(first.args[0]))
        if expr.op == "mul":
            return self._spin(first) + first * self._spin(last)
        if expr.op in ("transpose", "inverse"):
            return -(expr * self._spin(first))
        if expr.op == "rotation":
            return self._call("Jrot" if max(self.chain.shape(first).size) == 3 else "Jquat", first) * self.of(first)
        return node("vector", *(self.of(first) if each == expr.op else ZERO for each in _AXES))

    def _spin_of(self, rotation: Expr) -> Expr:
        return node("name", data=f"{self._call('spin', ONE).data}({to_text(rotation)})")


def _cross(spin: Expr, vector: Expr) -> Expr:
    return ZERO if spin is ZERO else node("cross", spin, vector)


def _of_power(base: Expr, differential: Expr, exponent: int) -> Expr:
    """Matrices do not commute, so each factor has its own term."""
    if exponent < 0:
        base = node("inverse", base)
        differential = -(base * differential * base)
    count = abs(exponent)
    factors = ([base] * before + [differential] + [base] * (count - before - 1) for before in range(count))
    return sum((reduce(Expr.__mul__, each) for each in factors), ZERO)
