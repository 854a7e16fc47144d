"""Turn the algebra's products into multiplications and divisions."""

import functools
import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from symadj.declare.language.expression import ONE, Expr, fold, node
from symadj.lower.solver.graph import Procedure, State, Traits, both, real, uses_in, where


class _Factor(NamedTuple):
    """A power of an `atom`. `base` is that power's magnitude, as arithmetic."""

    atom: Expr
    power: int
    base: Expr


def multiplied_out(procedure: Procedure, for_reading: bool = False) -> Procedure:
    multiplier = (_ForReading if for_reading else _ForSpeed)(procedure)
    done = functools.partial(fold, visit=multiplier.visit, memo={})
    return replace(
        procedure,
        outputs={name: done(each) for name, each in procedure.outputs.items()},
        states=tuple(State(leaf, done(start), done(following)) for leaf, start, following in procedure.states),
        done=procedure.done and done(procedure.done),
        hints=multiplier.hints,
    )


class _Multiplier:
    def __init__(self, procedure: Procedure) -> None:
        self.hints = dict(procedure.hints)

    def product(self, scale: float, factors: list[_Factor], is_named: bool) -> tuple[Expr, bool]:
        """The product or its negative, and whether it is the negative."""
        raise NotImplementedError

    def visit(self, expr: Expr, operands: list[Expr]) -> Expr:
        match expr.op:
            case "product":
                parts = list(zip(expr.args, expr.data[1], operands, strict=True))
                masks = [operand for atom, _, operand in parts if atom.op == "mask"]
                factors = [_Factor(a, p, _power(operand, abs(p))) for a, p, operand in parts if a.op != "mask"]
                value, is_negative = self.product(expr.data[0], factors, expr in self.hints and not masks)
                result = -where(both(*masks), value) if is_negative else where(both(*masks), value)
            case "mask":
                return operands[0]
            case "where" if operands[1].op == "where" and operands[1].args[0] is operands[0]:
                result = where(operands[0], operands[1].args[1], operands[2])
            case "add" | "sub" if operands[1].op == "neg" and operands[1] not in self.hints:
                result = node("sub" if expr.op == "add" else "add", operands[0], operands[1].args[0])
            case "sub" if operands[0].op == "neg" and operands[0] not in self.hints:
                result = -node("add", operands[0].args[0], operands[1])
            case _:
                result = node(expr.op, *operands, data=expr.data)
        if expr in self.hints and result.args:
            self.hints.setdefault(result, self.hints[expr])
        return result


class _ForReading(_Multiplier):
    """A product is one fraction."""

    def product(self, scale: float, factors: list[_Factor], is_named: bool) -> tuple[Expr, bool]:
        above, below = ([each.base for each in factors if (each.power > 0) is side] for side in (True, False))
        size, is_negative = abs(scale), scale < 0
        if is_negative and (turned := next((e for e in above if e.op == "sub" and e not in self.hints), None)):
            above[above.index(turned)], is_negative = self._negated(turned), False
        if len(f"{1 / size:.15g}") < min(8, len(f"{size:.15g}")):
            below.insert(0, real(float(f"{1 / size:.15g}")))
        elif size != 1:
            above.insert(0, real(size))
        if is_negative and is_named:  # or its name would be lost in the sums that read it
            above, is_negative = [node("neg", _times(above[:1])), *above[1:]], False
        return node("div", _times(above), _times(below)) if below else _times(above), is_negative

    def _negated(self, difference: Expr) -> Expr:
        left, right = difference.args
        is_open = left.op == "sub" and left not in self.hints
        return node("add", self._negated(left), right) if is_open else node("sub", right, left)


class _ForSpeed(_Multiplier):
    """Factors that change alike meet first, to be hoisted, and among those the ones that most often meet."""

    def __init__(self, procedure: Procedure) -> None:
        super().__init__(procedure)
        self._traits, self._readings = Traits(), uses_in(procedure)
        products = [list(zip(e.args, e.data[1], strict=True)) for e in procedure.nodes if e.op == "product"]
        self._uses = Counter(factor for each in products for factor in each)
        self._meetings = Counter(pair for each in products for pair in itertools.permutations(each, 2))

    def product(self, scale: float, factors: list[_Factor], is_named: bool) -> tuple[Expr, bool]:
        is_negative, kinds = scale < 0, dict[tuple[bool, int], list[_Factor]]()
        for each in factors:
            if is_negative and each.base.op == "sub" and self._readings[each.atom] == 1:
                each, is_negative = each._replace(base=node("sub", *reversed(each.base.args))), False
            kinds.setdefault((bool(self._traits.table(each.atom)), self._traits.stage(each.atom)), []).append(each)
        if abs(scale) != 1:  # it joins the single values, or else the columns that change least
            kind = (False, 0) if any(not is_column for is_column, _ in kinds) else min(kinds, default=(False, 0))
            kinds.setdefault(kind, []).append(_Factor(real(abs(scale)), 1, real(abs(scale))))
        single, steady = ONE, ONE
        for (is_column, stage), own in sorted(kinds.items()):
            if not is_column:
                single = self._joined(single, own)
            elif stage < 2:
                steady = self._joined(steady, own)
        return _times([single, self._joined(steady, kinds.get((True, 2), []), kinds.get((True, 1), []))]), is_negative

    def _joined(self, earlier: Expr, factors: list[_Factor], parts: Sequence[_Factor] = ()) -> Expr:
        """`earlier`, which is the product of those `parts`, times the factors."""

        def with_others(factor: _Factor) -> int:
            return max((self._meetings[factor[:2], other[:2]] for other in factors), default=0)

        def with_earlier(factor: _Factor) -> int:
            return min((self._meetings[factor[:2], other[:2]] for other in parts), default=1)

        comes_last = max(map(with_others, factors), default=0) > max(map(with_earlier, factors), default=0)
        company, value = (with_others, ONE) if comes_last else (with_earlier, earlier)
        for each in sorted(factors, key=lambda each: (-company(each), -self._uses[each[:2]], each.power < 0)):
            is_reused = self._uses[each[:2]] > (with_earlier(each) if value is earlier else 1)
            if each.power > 0:
                value = _times([value, each.base])
            elif is_reused or self._traits.stage(each.atom) < 2:
                value = _times([value, node("div", ONE, each.base)])
            else:
                value = node("div", value, each.base)
        return _times([earlier, value]) if comes_last else value


def _times(factors: list[Expr]) -> Expr:
    return functools.reduce(lambda left, right: node("mul", left, right), [f for f in factors if f is not ONE] or [ONE])


def _power(base: Expr, exponent: int) -> Expr:
    if exponent == 1:
        return base
    root = _power(base, exponent // 2)
    return _times([root, root, base if exponent % 2 else ONE])
