"""Reverse-mode differentiation. Derivatives reuse the expression's own nodes, so shared parts are computed once."""

from collections import defaultdict
from collections.abc import Callable
from functools import reduce

from symadj.declare.language.expression import ONE, ZERO, Expr, node, walk
from symadj.declare.language.functions import FUNCTIONS, MARKS
from symadj.linearize.cases import Shares, branches, joined, selected
from symadj.linearize.pinned import pinned_parts

_MOST_NESTED_TESTS = 6  # each guard inside another takes a sweep of its own


def gradient(root: Expr, is_variable: Callable[[Expr], bool]) -> dict[Expr, Expr]:
    """The derivative by each variable that `root` reads, in the order of first appearance."""
    order = list(walk([root], is_variable))
    variables = dict.fromkeys(filter(is_variable, order))
    varying = set(variables)
    for each in order:
        if not varying.isdisjoint(each.args):
            varying.add(each)
    pinned = pinned_parts(order, varying, variables)

    def swept(top: Expr, seed: Expr, tested: frozenset[Expr]) -> dict[Expr, Expr]:
        adjoints: defaultdict[Expr, Shares] = defaultdict(dict, {top: {(): seed}})
        for each in reversed(order if top is root else list(walk([top], variables.__contains__))):
            if each not in varying or each in variables:
                continue
            cases, adjoint = joined(adjoints[each])
            if adjoint is ZERO:
                continue
            if len(tested) < _MOST_NESTED_TESTS and (tests := [t for t in pinned.get(each, ()) if t not in tested]):
                test, inner = reduce(Expr.__mul__, tests), swept(each, adjoint, tested.union(tests))
                terms = [(variable, cases, node("unless_zero", test, term)) for variable, term in inner.items()]
            elif each.op in MARKS:
                terms = [(branch, (*cases, case), adjoint) for case, branch in branches(each) if branch in varying]
            else:
                terms = [
                    (own, cases, pulled_back(each, i, adjoint)) for i, own in enumerate(each.args) if own in varying
                ]
            for argument, own_cases, term in terms:
                adjoints[argument][own_cases] = adjoints[argument].get(own_cases, ZERO) + term
        totals = {each: selected(shares) for each, shares in adjoints.items() if each in variables}
        return {each: term for each, term in totals.items() if term is not ZERO}

    return dict.fromkeys(variables, ZERO) | swept(root, ONE, frozenset())


def pulled_back(expr: Expr, position: int, adjoint: Expr) -> Expr:
    """The adjoint times the derivative of `expr` by one of its arguments."""
    own, other = expr.args[position], expr.args[-1 - position]
    match expr.op:
        case "add" | "named":
            return adjoint
        case "sub":
            return -adjoint if position else adjoint
        case "neg":
            return -adjoint
        case "mul":
            return adjoint * other
        case "div":
            return -(adjoint / own * expr) if position else adjoint / other
    return FUNCTIONS[expr.op].rules[position](adjoint, expr, *expr.args)
