"""Keep the branch that where() does not choose out of a derivative, even if it is NaN or infinite there.

A zero adjoint would not do, since 0·NaN is NaN. So an adjoint carries the cases in which it counts, and is selected by
them only after the branch's own derivatives have been multiplied in.
"""

from collections import defaultdict
from typing import NamedTuple

from symadj.declare.language.expression import ONE, ZERO, Expr, node

Condition = tuple[str, Expr, Expr]  # the choice's function, and the two sides that it compares
_MOST_CASES = 8  # that an adjoint carries one by one


class Case(NamedTuple):
    condition: Condition
    holds: bool


Cases = tuple[Case, ...]  # all of them together, the outermost first
Shares = dict[Cases, Expr]  # the terms of an adjoint, by the cases in which each counts


def branches(choice: Expr) -> list[tuple[Case, Expr]]:
    left, right, yes, no = choice.args
    return [(Case((choice.op, left, right), True), yes), (Case((choice.op, left, right), False), no)]


def selected(shares: Shares) -> Expr:
    """The sum of the terms whose cases hold."""
    return sum(_by_condition(shares), ZERO)


def joined(shares: Shares) -> tuple[Cases, Expr]:
    """The whole adjoint, and the cases outside which none of its terms counts."""
    first = next(iter(shares), ())
    if len(shares) < 2 and len(first) <= _MOST_CASES:
        return first, shares.get(first, ZERO)
    common = tuple(case for case in first if all(case in cases for cases in shares))[: _MOST_CASES // 2]
    rests: Shares = defaultdict(lambda: ZERO)
    for cases, term in shares.items():
        rests[tuple(each for each in cases if each not in common)] += term
    counted = _by_condition(dict.fromkeys(rests, ONE))
    if ONE not in counted:
        common = (*common, Case(("if_greater", sum(counted, ZERO), ZERO), True))
    return common, selected(rests)


def _by_condition(shares: Shares) -> list[Expr]:
    """One term for each outermost condition. A condition whose two cases agree drops out."""
    inner: defaultdict[Condition, tuple[Shares, Shares]] = defaultdict(lambda: ({}, {}))
    for cases, term in shares.items():
        if cases:
            inner[cases[0].condition][not cases[0].holds][cases[1:]] = term
    terms = [shares[()]] if () in shares else []
    for (choice, left, right), sides in inner.items():
        yes, no = map(selected, sides)
        terms.append(yes if yes is no else node(choice, left, right, yes, no))
    return terms
