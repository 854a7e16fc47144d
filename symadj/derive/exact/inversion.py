"""Go back from the values of functions of the unknowns to the unknowns. Of several branches, the nearest is taken."""

import math

import sympy

from symadj.derive.algebra.brackets import BracketAlgebra, NoClosedFormError
from symadj.derive.algebra.notation import FUNCTIONS, ONE, Formula, hypot, name_of_call, wrap
from symadj.derive.algebra.powers import is_unwieldy
from symadj.derive.exact.separation import Separator
from symadj.derive.writing.language import Writer

_INVERSES = {"exp": "log", "sinh": "asinh", "tanh": "atanh", "expm1": "log1p"}
_INVERSES |= {inverse: name for name, inverse in _INVERSES.items()} | {"atan": "tan"}


class Inversion:
    """`solved` holds the symbol of each unknown that has been found."""

    def __init__(self, algebra: BracketAlgebra, separator: Separator) -> None:
        self.algebra, self.glossary, self.separator = algebra, algebra.glossary, separator
        self.solved: dict[Formula, Formula] = {}
        self.assumptions: list[str] = []
        self._pending: list[tuple[Formula, Formula]] = []  # a function of unknowns, and its value

    def settled(self, function: Formula, value: Formula) -> Formula:
        """A name for the function's value."""
        glossary = self.glossary
        if function in self.separator.unknowns:
            symbol = self.found(function, value)
        else:
            text = Writer().text(function)
            is_plain = function.is_Function and function.args[0].is_Symbol
            name = glossary.fresh(*[text] * is_plain, *"uUzZ")
            symbol = glossary.define(name, value, "solution", note=f"the value of {text}")
            self._pending.append((function, symbol))
        glossary.opaque.add(symbol)
        glossary.angles += [symbol] * (function in self.separator.angles)
        return symbol

    def found(self, unknown: Formula, value: Formula) -> Formula:
        symbol = self.solved[unknown] = self.glossary.define(self.glossary.hat(unknown.name), value, "solution")
        self.glossary.opaque.add(symbol)
        return symbol

    def on_branch(self, angle: Formula, principal: Formula, turn: Formula) -> Formula:
        """The angle is its `principal` value, but for multiples of a whole `turn` or half of one."""
        words = "whole turns" if turn == 1 else "half turns"
        self.assumptions.append(f"{Writer().text(angle)} is found up to {words}, and taken near its approximate value.")
        if abs(self.separator.approximate(angle)) <= math.pi / 2 * turn:
            return principal
        return angle + turn * wrap((principal - angle) / turn)

    def finish(self) -> None:
        while self._pending:
            if not (self._solve_one() or self._solve_polar()):
                raise NoClosedFormError("the unknowns cannot be had from their functions")
        if len(self.solved) < len(self.separator.unknowns):
            raise NoClosedFormError("some unknown is not determined")

    def _open(self, function: Formula) -> list[Formula]:
        return [each for each in self.separator.unknowns if function.has(each) and each not in self.solved]

    def _solve_one(self) -> bool:
        for place, (function, value) in enumerate(self._pending):
            if (
                len(names := self._open(function)) == 1
                and (found := self._peeled(function, names[0], value)) is not None
            ):
                del self._pending[place]
                self.settled(names[0], self.algebra.tidy(found))
                return True
        return False

    def _peeled(self, function: Formula, unknown: Formula, value: Formula) -> Formula | None:
        """Undo one operation after another."""
        while function != unknown:
            if function.is_Add or function.is_Mul:
                rest, own = sympy.collect(function, unknown).as_independent(unknown)
                if own == function:
                    return None
                rest, is_sum = rest.xreplace(self.solved), sympy.collect(function, unknown).is_Add
                function, value = own, value - rest if is_sum else value / rest
            elif function.is_Pow and function.exp.is_Rational and not is_unwieldy(value, 1 / function.exp):
                sign = self._sign(function.base) if abs(function.exp.p) > 1 else ONE
                function, value = function.base, sign * (sign**function.exp.p * value) ** (1 / function.exp)
            elif function.is_Pow and not self._open(function.base):
                function, value = function.exp, sympy.log(value) / sympy.log(function.base.xreplace(self.solved))
            elif (name := name_of_call(function)) in _INVERSES:
                function, value = function.args[0], FUNCTIONS[_INVERSES[name]](value)
            elif name == "log10":
                function, value = function.args[0], 10**value
            elif name in ("tan", "cot"):
                angle, principal = function.args[0], sympy.atan(value if name == "tan" else 1 / value)
                function, value = angle, self.on_branch(angle, principal, sympy.S.Half)
            else:
                return None
        return value

    def _sign(self, function: Formula) -> Formula:
        is_negative = self.separator.approximate(function) < 0
        self.assumptions.append(f"{Writer().text(function)} is {'negative' if is_negative else 'positive'}.")
        return -ONE if is_negative else ONE

    def _solve_polar(self) -> bool:
        """r·cos(t) and r·sin(t) give r and t."""
        for along in self._pending:
            for cosine in (each for each in sympy.Mul.make_args(along[0]) if isinstance(each, sympy.cos)):
                radius, angle = along[0] / cosine, cosine.args[0]
                across = next((each for each in self._pending if each[0] == radius * sympy.sin(angle)), None)
                if across and self._open(radius) and self._open(angle):
                    self._pending = [each for each in self._pending if each not in (along, across)]
                    sign = self._sign(radius)
                    principal = sympy.atan2(sign * across[1], sign * along[1], evaluate=False)
                    self._pending += [(radius, sign * hypot(along[1], across[1]))]
                    self._pending += [(angle, self.on_branch(angle, principal, ONE))]
                    return True
        return False
