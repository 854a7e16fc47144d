"""Turn the algebra's products into multiplications and divisions."""

import functools
import itertools
from collections import Counter
from dataclasses import replace

from symadj.declare.language.expression import ONE, Expr, fold, node
from symadj.lower.solver.graph import Procedure, State, Traits, both, real, where


def multiplied_out(procedure: Procedure, for_reading: bool = False) -> Procedure:
    """Factors that change least come first, so that they can be hoisted, and then those that most products share.

    For reading, a product is one fraction.
    """
    traits, hints = Traits(), dict(procedure.hints)
    products = (each for each in procedure.nodes if each.op == "product")
    uses = Counter(factor for each in products for factor in zip(each.args, each.data[1], strict=True))

    def negated(difference: Expr) -> Expr:
        left, right = difference.args
        return node("add", negated(left), right) if left.op == "sub" and left not in hints else node("sub", right, left)

    def product(expr: Expr, operands: list[Expr]) -> Expr:
        scale, powers = expr.data
        factors, masks = [], []
        for atom, operand, power in zip(expr.args, operands, powers, strict=True):
            if atom.op == "mask":
                masks.append(operand)
            else:
                is_column, stage = bool(traits.table(atom)), traits.stage(atom)
                rank = ((1 + is_column) * (stage == 2), is_column, stage, -uses[atom, power], power < 0)
                factors.append((rank, _power(operand, abs(power)), power > 0))
        size = real(abs(scale))
        if for_reading:
            above, below = ([base for _, base, is_above in factors if is_above is side] for side in (True, False))
            if len(f"{1 / abs(scale):.15g}") < min(8, len(f"{abs(scale):.15g}")):
                size, below = ONE, [real(float(f"{1 / abs(scale):.15g}")), *below]
            if scale < 0 and (turned := next((e for e in above if e.op == "sub" and e not in hints), None)):
                above[above.index(turned)], scale = negated(turned), -scale
            if scale < 0 and expr in hints and not masks:  # or its name would be lost in the sums that read it
                first, *others = [size, *above] if size is not ONE or not above else above
                value, scale = _times([node("neg", first), *others]), -scale
                value = node("div", value, _times(below)) if below else value
            else:
                value = _times([size, *above]) / _times(below)
        else:
            factors.sort(key=lambda each: each[0])
            # The number joins the factors that are single, or else those that no pass changes.
            singles = [i for i, (rank, _, _) in enumerate(factors) if not rank[1]]
            last = (singles or [i for i, (rank, _, _) in enumerate(factors) if not rank[0]] or [len(factors) - 1])[-1]
            factors.insert(last + 1, (factors[last][0] if factors else (0, False, 0, 0, False), size, True))
            value = ONE
            for changes, group in itertools.groupby(factors, lambda each: each[0][0]):
                # Single values that change in each pass meet each other before they meet a column.
                own = ONE if changes == 1 and traits.table(value) else value
                value = ONE if own is value else value
                for _, base, is_above in group:
                    own = _times([own, base]) if is_above else own / base
                value = _times([value, own])
        value = where(both(*masks), value)
        return -value if scale < 0 else value

    def visit(expr: Expr, operands: list[Expr]) -> Expr:
        match expr.op:
            case "product":
                result = product(expr, operands)
            case "sub" if for_reading and operands[0].op == "neg":
                result = -node("add", operands[0].args[0], operands[1])
            case "where" if operands[1].op == "where" and operands[1].args[0] is operands[0]:
                result = where(operands[0], operands[1].args[1], operands[2])
            case "mask":
                return operands[0]
            case "add" if operands[1].op == "neg" and not (for_reading and operands[1] in hints):
                result = node("sub", operands[0], operands[1].args[0])
            case "sub" if operands[1].op == "neg":
                result = node("add", operands[0], operands[1].args[0])
            case _:
                result = node(expr.op, *operands, data=expr.data)
        if expr in hints and result.args:
            hints.setdefault(result, hints[expr])
        return result

    done = functools.partial(fold, visit=visit, memo={})
    return replace(
        procedure,
        outputs={name: done(each) for name, each in procedure.outputs.items()},
        states=tuple(State(leaf, done(start), done(following)) for leaf, start, following in procedure.states),
        done=procedure.done and done(procedure.done),
        hints=hints,
    )


def _times(factors: list[Expr]) -> Expr:
    return functools.reduce(lambda left, right: node("mul", left, right), [f for f in factors if f is not ONE] or [ONE])


def _power(base: Expr, exponent: int) -> Expr:
    if exponent == 1:
        return base
    root = _power(base, exponent // 2)
    return _times([root, root, base if exponent % 2 else ONE])
