"""Find the changes of the unknowns that leave the equations as they are: of signs, and of angles by a period.

Each makes several minima equal. The solver chooses among them, and checks on the data that they are equal.
"""

import math
from collections import defaultdict
from fractions import Fraction
from typing import Any

import numpy as np

from symadj.declare.language.expression import Expr, fold, node, walk
from symadj.declare.language.functions import FUNCTIONS, numerical
from symadj.declare.model.checked import Model
from symadj.linearize.gradient import gradient
from symadj.linearize.kinds import misclosure
from symadj.lower.dependence import Dependence
from symadj.lower.flatten import Flattener
from symadj.runtime.data.plan import Image, Symmetry

Parity = frozenset[Expr]  # the leaves each of whose signs changes an expression's sign
_MOST_PARTNERS = 30
_DIVISORS = (12, 8, 6, 4, 3, 2)  # of a full period, which may be periods too


class Symmetries:
    """`period`, `full_period` and `mirrored` fill in `QuantitySpec`, and `found` is `Plan.symmetries`."""

    def __init__(self, model: Model, flattener: Flattener, dependence: Dependence) -> None:
        self._unknowns = {each.name: each for each in model.unknowns if each.fixed is not True and not each.is_bounded}
        self._dependence = dependence
        self.found: list[Symmetry] = []
        self.period: dict[str, float] = {}
        self.full_period: dict[str, float] = {}
        if self._unknowns and not dependence.is_linear:
            terms = {each.name: each.term for each in flattener.summations.values()}
            done: dict[Expr, Expr] = {}
            self._roots = {_opened(flattener.flatten(misclosure(e)), terms, done): e.periodic for e in model.equations}
            self._nodes = list(walk(self._roots))
            self._leaves = {e: None for e in self._nodes if e in flattener.variables and e.data.name in self._unknowns}
            self.full_period = self._full_periods()
            self.period = dict(self.full_period)
            self._find_mirrors()
            for name in self.full_period:
                self._find_shift(name)
        self.mirrored = {name for each in self.found for name in each.leads}

    def _find_mirrors(self) -> None:
        """Signs change in all rows together where a single unknown takes part, and otherwise in one row alone."""
        even = _even_products(self._nodes, self._leaves)
        for table in dict.fromkeys([None, *(each.table for each in self._unknowns.values())]):
            names = {leaf.data.name: None for leaf in self._leaves if table in (None, leaf.data.table)}
            if table is None:
                names = {n: None for n in names if not (self._unknowns[n].fixed or self._unknowns[n].datum)}
            rules: list[set[str]] = []
            for product in even:
                by_row: dict[Any, set[str]] = defaultdict(set)
                for leaf in product:
                    by_row[table and leaf.data.lookup] ^= {leaf.data.name} & names.keys()
                rules += by_row.values()
            for members in _even_choices(sorted(names, key=self._rank), rules):
                if table or any(self._unknowns[name].table is None for name in members):
                    leads = tuple(name for name in members if self._rank(name) == self._rank(members[0]))
                    self.found.append(Symmetry(leads, tuple(Image(name, ((name, -1.0),)) for name in members)))

    def _rank(self, name: str) -> int:
        """Whose sign matters most: a width's or a frequency's, then an amplitude's, and last an angle's."""
        return 2 if name in self.full_period else int(name not in self._dependence.in_slopes_by(name))

    def _full_periods(self) -> dict[str, float]:
        """An unknown has one if it reaches the equations only through periodic functions, at constant rates."""
        periodic = {e: FUNCTIONS[e.op].period for e in self._nodes if e.op in FUNCTIONS and FUNCTIONS[e.op].period}
        if not periodic and not any(self._roots.values()):
            return {}
        periods: dict[str, list[float]] = defaultdict(list)
        places = [(each.args[0], period) for each, period in periodic.items()]
        for expr, period in places + [(root, math.tau if wraps else math.nan) for root, wraps in self._roots.items()]:
            for leaf, slope in gradient(expr, lambda e: e in self._leaves or e in periodic).items():
                if leaf in self._leaves:
                    is_literal = all(each.op != "input" for each in walk([slope]))
                    rate = abs(float(_evaluated(slope, {}))) if is_literal else math.nan
                    periods[leaf.data.name].append(period / rate if rate else math.nan)
        return {name: common for name, own in periods.items() if (common := _least_multiple(own))}

    def _find_shift(self, name: str) -> None:
        """Part of a full period may do, if unknowns that enter linearly follow: half a turn and an amplitude's sign."""
        leaf, *others = (each for each in self._leaves if each.data.name == name)
        partners: list[Expr] = []
        for each in self._leaves:
            chosen = {each.data.name, *(partner.data.name for partner in partners)}
            is_linear = not chosen & self._dependence.in_slopes_by(each.data.name)
            if each.data[1:] == leaf.data[1:] and each.data.name not in self.full_period and is_linear:
                partners.append(each)
        roots = [root for root in self._roots if not {leaf, *partners}.isdisjoint(walk([root]))]
        if others or len(partners) > _MOST_PARTNERS or any(self._roots[each] for each in roots):
            return
        random = np.random.default_rng(0)
        values = {e: random.uniform(0.2, 1.4, 40 + 2 * len(partners)) for e in self._nodes if e.op == "input"}
        values |= dict(zip(partners, np.eye(len(partners) + 1)[1:, :, None], strict=True))

        def terms(shift: float) -> Any:
            """The equations with no partner, and what each partner adds, at arbitrary values."""
            known = values | {leaf: values[leaf] + shift}
            shape = (len(partners) + 1, len(values[leaf]))
            found = np.hstack([np.broadcast_to(_evaluated(root, known), shape) for root in roots])
            return np.vstack([found[0], found[1:] - found[0]]).T

        before = terms(0)
        for divisor in _DIVISORS:
            shift = self.full_period[name] / divisor
            change = _change_of_partners(before, terms(shift))
            # Done twice, it must be the shift alone.
            if change is not None and np.allclose(change @ change, np.eye(len(change))):
                names = ["", *(each.data.name for each in partners)]
                images = [
                    Image(own, tuple((n, float(c)) for n, c in zip(names, row, strict=True) if c))
                    for own, row, same in zip(names, change, np.eye(len(names)), strict=True)
                    if (row != same).any()
                ]
                self.period[name], self.full_period[name] = shift, shift * (2 if images else 1)
                if images:
                    leads = tuple(each.name for each in images if each.terms == ((each.name, -1),))
                    self.found.append(Symmetry(leads, (Image(name, ((name, 1.0), ("", shift))), *images)))
                return


def _opened(expr: Expr, terms: dict[str, Expr], done: dict[Expr, Expr]) -> Expr:
    """With a term in place of each sum, which has the term's symmetries."""

    def visit(each: Expr, parts: list[Expr]) -> Expr:
        is_sum = each.op == "input" and each.data.name in terms
        return _opened(terms[each.data.name], terms, done) if is_sum else node(each.op, *parts, data=each.data)

    return fold(expr, visit, memo=done) if terms else expr


def _evaluated(expr: Expr, known: dict[Expr, Any]) -> Any:
    def visit(each: Expr, parts: list[Any]) -> Any:
        if each.op in ("number", "constant"):
            return np.float64(math.pi if each.data == "pi" else each.data)
        return numerical(each.op)(*parts)

    with np.errstate(all="ignore"):
        return fold(expr, visit, memo=known)


def _even_products(nodes: list[Expr], leaves: dict[Expr, None]) -> set[Parity]:
    """The products of leaves that must keep their sign, for each expression to keep its own or to change it."""
    parity: dict[Expr, Parity] = {}
    even: set[Parity] = set()
    for each in nodes:
        parts = [parity[argument] for argument in each.args]
        kind = FUNCTIONS[each.op].parity if each.op in FUNCTIONS else "odd"
        if each.op == "pow" and each.args[1].op == "number" and each.args[1].data.denominator == 1:
            kind = "odd" if each.args[1].data % 2 else "even"
        if not parts:
            parity[each] = frozenset([each] if each in leaves else [])
        elif each.op in ("mul", "div"):
            parity[each] = parts[0] ^ parts[1]
        elif each.op in ("add", "sub"):
            parity[each] = parts[0]
            even.add(parts[0] ^ parts[1])
        else:
            parity[each] = parts[0] if kind == "odd" else frozenset()
            even.update([] if kind == "even" else parts[kind == "odd" :])
    return even


def _even_choices(names: list[str], rules: list[set[str]]) -> list[list[str]]:
    """A basis of the choices that take an even number of names from each rule. Early names are in few of them."""
    bits = {name: 1 << i for i, name in enumerate(names)}
    pivots: dict[int, int] = {}
    for rule in {sum(bits[name] for name in each) for each in rules}:
        while rule.bit_length() in pivots:
            rule ^= pivots[rule.bit_length()]
        if rule:
            pivots[rule.bit_length()] = rule
    choices = []
    for choice in (bit for bit in bits.values() if bit.bit_length() not in pivots):
        for length, rule in sorted(pivots.items()):
            choice |= (rule & choice).bit_count() % 2 << length - 1
        choices.append([name for name in names if choice & bits[name]])
    return choices


def _least_multiple(periods: list[float]) -> float:
    """0 if there is none."""
    if not math.isfinite(sum(periods)):
        return 0.0
    common = periods[0] * math.lcm(*(Fraction(each / periods[0]).limit_denominator(24).numerator for each in periods))
    return common if all(abs(math.remainder(common, each)) < 1e-12 * each for each in periods) else 0.0


def _change_of_partners(before: Any, after: Any) -> Any:
    """The matrix that takes (1, the partners) to their new values, if one makes the terms `after` those `before`."""
    usable = np.isfinite(before).all(1)
    before, after = before[usable], after[usable]
    if len(before) < 8 + before.shape[1] or not np.isfinite(after).all():
        return None
    change = np.eye(before.shape[1])
    change[1:] += np.linalg.lstsq(after[:, 1:], before - after, rcond=None)[0]
    change = np.where(np.abs(change - change.round()) < 1e-9, change.round(), change)
    return change if (np.abs(after @ change - before) <= 1e-11 * np.abs(before).sum(1)[:, None]).all() else None
