"""Tell when two expressions are the same, however they are written: by their values modulo a large prime.

Arithmetic and sin² + cos² = 1 hold there exactly. Every other function is given unrelated values, so an identity that
holds only for some signs or ranges is never found.
"""

import hashlib
from collections.abc import Mapping

from symadj.declare.language.expression import Expr, fold
from symadj.declare.language.shapes.signatures import MAKE_SHAPES
from symadj.declare.language.unparse import to_text

PRIME = 2**127 - 1


def _arbitrary(*label: object) -> int:
    return int.from_bytes(hashlib.blake2b(repr(label).encode(), digest_size=16).digest()) % PRIME


def _over(above: int, below: int) -> int:
    return above * pow(below, -1, PRIME) if below % PRIME else _arbitrary("pole", above)


class Fingerprints:
    """A step has the fingerprint of its body, which must have been taken before."""

    def __init__(self, bodies: Mapping[Expr, Expr]) -> None:
        self.bodies = bodies
        self._taken: dict[Expr, int] = {}

    def __call__(self, expr: Expr) -> int:
        return fold(expr, lambda each, parts: self._value(each, parts) % PRIME, memo=self._taken)

    def _value(self, expr: Expr, parts: list[int]) -> int:
        match expr.op:
            case "number":
                return _over(expr.data.numerator, expr.data.denominator)
            case "named":
                return self(self.bodies[expr]) if expr in self.bodies else _arbitrary(to_text(expr))
            case op if op in MAKE_SHAPES:  # their arguments may hold products that do not commute
                return _arbitrary(to_text(expr))
            case "neg":
                return -parts[0]
            case "add" | "sub":
                return parts[0] + parts[1] if expr.op == "add" else parts[0] - parts[1]
            case "mul" | "div":
                return parts[0] * parts[1] if expr.op == "mul" else _over(*parts)
            case "pow" if expr.args[1].op == "number" and expr.args[1].data.denominator == 1:
                power = pow(parts[0], abs(expr.args[1].data.numerator), PRIME)
                return power if expr.args[1].data >= 0 else _over(1, power)
            case "hypot":
                return _arbitrary("sqrt", None, sum(each**2 for each in parts) % PRIME)
            case "sin" | "cos" | "tan" | "cot":
                half = _arbitrary("the tangent of half", parts[0])
                sine, cosine, radius = 2 * half, 1 - half**2, 1 + half**2
                sides = {"sin": (sine, radius), "cos": (cosine, radius), "tan": (sine, cosine), "cot": (cosine, sine)}
                return _over(*sides[expr.op])
        return _arbitrary(expr.op, expr.data, *parts)
