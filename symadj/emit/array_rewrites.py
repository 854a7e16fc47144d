"""What makes a procedure quicker in NumPy alone: products of matrices, and operands that are often not needed."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace

from symadj.declare.language.expression import ONE, ZERO, Expr, fold, node
from symadj.lower.solver.graph import Procedure, State, Traits, uses_in
from symadj.lower.solver.schedule import phases_of

_FEWEST_COMBINED, _FEWEST_JOINED = 2, 4
_MOST_DEFERRED = 90  # nodes on one line


def for_numpy(procedure: Procedure) -> Procedure:
    return _with_combinations(_with_joint_dots(procedure))


def _with_joint_dots(procedure: Procedure) -> Procedure:
    """In a direct solution, the sums of one observed column times several others become the "parts" of one "dots"."""
    observed, partners = set[Expr](), defaultdict[tuple[str, Expr], dict[Expr, Expr]](dict)
    for each in () if procedure.done else procedure.nodes:
        if each.data.name in procedure.observations if each.op == "port" else not observed.isdisjoint(each.args):
            observed.update([each] * (each.op != "measured"))
        if each.op in ("sum", "dot") and sum(a in observed for a in each.args) == 1:
            *_, other, column = ONE, *sorted(each.args, key=observed.__contains__)
            partners[each.data, column][each] = other
    places = {
        each: (table, column, list(own.values()), place)
        for (table, column), own in partners.items()
        if len(own) >= _FEWEST_JOINED
        for place, each in enumerate(own)
    }

    def visit(expr: Expr, operands: list[Expr]) -> Expr:
        if expr not in places:
            return node(expr.op, *operands, data=expr.data)
        table, column, others, place = places[expr]
        return node("part", node("dots", done[column], *others, data=table), data=place)

    done: dict[Expr, Expr] = {}
    return _rewritten(procedure, visit, done) if places else procedure


def _with_combinations(procedure: Procedure) -> Procedure:
    """A sum of columns that no pass changes, each times a single value, becomes one "combination".

    Its operands are the rest of the sum, and then each value with its column. Columns that a batch shares make it one
    product of matrices.
    """
    traits, uses = Traits(), uses_in(procedure)
    phase = phases_of(procedure, traits)
    inner = {a for each in procedure.nodes if each.op in ("add", "sub") for a in each.args if uses[a] == 1}
    in_products, stages = Counter[Expr](), defaultdict[Expr, set[int]](set)
    for product in (each for each in procedure.nodes if each.op == "mul"):
        for factor in product.args:
            in_products[factor] += 1
            stages[factor].add(traits.stage(product))

    def addends(total: Expr) -> list[tuple[Expr, bool]]:
        found, waiting = [], [(total, False)]
        while waiting:
            each, is_negative = waiting.pop()
            if each.op in ("add", "sub") and traits.table(each) and (each is total or each in inner):
                waiting += [(each.args[1], is_negative != (each.op == "sub")), (each.args[0], is_negative)]
            else:
                found.append((each, is_negative))
        return found

    def factors(addend: Expr) -> list[Expr]:
        """A single value and its column, or nothing."""
        if not traits.table(addend):
            return [addend, ONE]
        halves = sorted(addend.args, key=lambda each: bool(traits.table(each)))
        is_multiple = addend.op == "mul" and addend in inner and not traits.table(halves[0])
        return halves if is_multiple and traits.stage(halves[1]) < 2 else []

    def is_needless_inverse(expr: Expr) -> bool:
        """A division costs NumPy little more than a product."""
        is_inverse = expr.op == "div" and expr.args[0] is ONE and traits.table(expr)
        return bool(is_inverse) and uses[expr] == in_products[expr] <= 2 and stages[expr] == {traits.stage(expr)}

    def visit(expr: Expr, operands: list[Expr]) -> Expr:
        result = node(expr.op, *operands, data=expr.data)
        if expr.op == "mul" and (own := [i for i, each in enumerate(expr.args) if is_needless_inverse(each)]):
            result = node("div", operands[1 - own[0]], operands[own[0]].args[1])
        if expr.op == "mul" and expr.args[0] is expr.args[1] and uses[expr.args[0]] == 2:
            result = node("square", operands[0])  # its operand then needs no name, and can be deferred
        if expr.op == "sin" and phase.get(node("cos", *expr.args)) == phase[expr]:
            result = node("sine_from", operands[0], node("cos", operands[0]))
        if expr.op in ("add", "sub") and expr not in inner and (table := traits.table(expr)):
            rest, pairs = ZERO, []
            for addend, is_negative in addends(expr):
                if pair := factors(addend):
                    pairs += [-done[pair[0]] if is_negative else done[pair[0]], done.get(pair[1], pair[1])]
                else:
                    rest = rest - done[addend] if is_negative else rest + done[addend]
            if sum(bool(traits.table(each)) for each in pairs) >= _FEWEST_COMBINED:
                sign = -1 if rest.op == "neg" else 1
                result = node("combination", -rest if sign < 0 else rest, *pairs, data=(table, sign))
        return result

    done: dict[Expr, Expr] = {}
    return _rewritten(procedure, visit, done)


def _rewritten(procedure: Procedure, visit: Callable[[Expr, list[Expr]], Expr], done: dict[Expr, Expr]) -> Procedure:
    for root in procedure.roots:
        fold(root, visit, memo=done)
    hints = {new: procedure.hints[old] for old, new in reversed(done.items()) if old in procedure.hints}
    return replace(
        procedure,
        outputs={name: done[each] for name, each in procedure.outputs.items()},
        states=tuple(State(leaf, done[start], done[following]) for leaf, start, following in procedure.states),
        done=procedure.done and done[procedure.done],
        hints={**hints, **procedure.hints},
    )


def deferred_operands(procedure: Procedure, phase: dict[Expr, int]) -> tuple[set[Expr], set[Expr]]:
    """The operands that a truth may make needless, and all the nodes that serve them alone."""
    uses, traits = uses_in(procedure), Traits()
    tops, served = set[Expr](), set[Expr]()
    for each in procedure.nodes:
        if each.op in ("both", "either") or (each.op == "where" and traits.stage(each.args[0]) == 2):
            for operand in each.args[1:]:
                own, waiting = [], [operand]
                while waiting:
                    if (part := waiting.pop()).args and uses[part] == 1 and phase[part] == phase[each]:
                        own.append(part)
                        waiting += part.args
                if 2 <= len(own) <= _MOST_DEFERRED:
                    tops.add(operand)
                    served.update(own)
    return tops, served
