"""Tell whether a formula is identically a number, by evaluating it at arbitrary but fixed values in high precision.

Cancelling alone cannot tell: a pivot may be too large to write out, or vanish by sin² + cos² = 1.
"""

import random
from collections.abc import Callable
from fractions import Fraction
from itertools import accumulate
from typing import Any

import mpmath
import sympy

from symadj.declare.language.expression import references, walk
from symadj.derive.algebra.effort import extent, spend
from symadj.derive.algebra.notation import FUNCTIONS, Bracket, ByKey, Count, Formula, Key, KeySum, RunningSum
from symadj.derive.writing.glossary import Glossary

_DIGITS, _NOISE = 150, 100  # a sum that loses this many digits is zero
_SIMPLE = 1000  # the bound on a simple fraction and on its denominator
_LARGEST_BITS = 20_000  # the sine of a number takes as many bits of π
_TAME = 30  # beyond it, an exponential would hide every term beside it


class Probes:
    """Three probes that differ in every value and in the length of every table. The others confirm the first."""

    def __init__(self, glossary: Glossary) -> None:
        self.glossary = glossary
        rows = len(glossary.model.unknowns) + 9 + 4 * sum(each.indexed for each in glossary.model.tables)
        tables = [each.name for each in glossary.model.tables]
        # No simple relation between the lengths of tables may hold in all three.
        self.probes = [
            _Probe(
                glossary,
                {name: rows + more + step * place + seed * place**2 for place, name in enumerate(tables)},
                seed,
            )
            for seed, (more, step) in enumerate([(0, 2), (7, 6), (12, 1)])
        ]

    def constant(self, formula: Formula) -> Formula | None:
        """The simple fraction, zero included, that the formula equals whatever its values."""
        if formula.is_Number:
            return formula
        spend(extent(formula) + len(self.glossary.reach(formula)) / 20)
        reached = self.glossary.reach(formula) if self.glossary.per_row(formula) else ()
        tables = sorted(each.table for each in reached if isinstance(each, RunningSum) or _is_of_group(each))
        found: set[Fraction | None] = set()
        try:
            for value, probe in (
                (value, each) for each in self.probes for value in each.rows(formula, next(iter(tables), ""))
            ):
                found.add(probe.fraction(value))
                if None in found or len(found) > 1:
                    return None
        except (ArithmeticError, ValueError, TypeError):
            return None
        return sympy.Rational(found.pop())


def _is_of_group(formula: Formula) -> bool:
    return isinstance(formula, KeySum) and formula.is_of_group


class _Probe:
    def __init__(self, glossary: Glossary, lengths: dict[str, int], seed: int) -> None:
        self.glossary = glossary
        self.seed = seed
        self.lengths = lengths | {"": 2}
        self.math = mpmath.mp.clone()
        self.math.dps = _DIGITS
        self.noise = self.math.mpf(10) ** -_NOISE
        sides = [side for each in glossary.model.equations for side in (each.left, each.right)]
        lookups = [each for each in walk(sides) if each.op == "at" and glossary.model.table(each.data).indexed]
        self.group_keys = {sympy.Symbol(each.name) for lookup in lookups for each in references(lookup.args[1])}
        self.done: dict[tuple[Formula, str], list[Any]] = {}

    def rows(self, formula: Formula, table: str) -> list[Any]:
        """Its value in each row, or its one value. The table "" stands for any."""
        place = (formula, table if self.glossary.per_row(formula) else "")
        if place not in self.done:
            values = self._rows(*place)
            spend(len(values) * (1 + len(formula.args)) / 2)
            if any(self.math.mag(each) > _LARGEST_BITS for each in values):
                raise OverflowError
            self.done[place] = values
        return self.done[place]

    def fraction(self, value: Any) -> Fraction | None:
        if not value:
            return Fraction(0)
        near = Fraction(float(value.real)).limit_denominator(_SIMPLE) if abs(value) < _SIMPLE else Fraction(0)
        return near if near and abs(value * near.denominator - near.numerator) < self.noise else None

    def _arbitrary(self, label: str) -> Any:
        return self.math.mpf(random.Random(f"{self.seed} {label}").getrandbits(400)) / 2**400 + 0.5

    def _rows(self, formula: Formula, table: str) -> list[Any]:
        if formula in self.glossary.entries and formula not in self.glossary.opaque:
            return self.rows(self.glossary.entries[formula].expression, table)
        if formula.is_Rational:
            return [self.math.mpf(formula.p) / formula.q]
        if formula is sympy.pi or formula is sympy.E:
            return [+self.math.pi if formula is sympy.pi else +self.math.e]
        if self.glossary.is_unit(formula):
            return self.rows(self.glossary.unit_value(formula.name), table)
        if _is_of_group(formula):
            return self._by_groups(formula)
        if type(formula) is Count:
            return [self.math.mpf(self.lengths[formula.table])]
        if isinstance(formula, Bracket | RunningSum):
            cells = self.rows(formula.body, formula.table)
            spend(self.lengths[formula.table])
            cells = cells * self.lengths[formula.table] if len(cells) == 1 else cells
            if isinstance(formula, Bracket):
                return [self._total(*cells)]
            return list(accumulate(cells, self._total))
        if isinstance(formula, ByKey) and isinstance(formula.key, Key) and formula.body in self.glossary.entries:
            raise ValueError("its relation to the other cells of that row is not modelled")
        if formula.is_Symbol or isinstance(formula, ByKey | KeySum):
            length = self.lengths[table] if self.glossary.per_row(formula) else 1
            # What a group's key looks up is the same in all its rows, and so can hide behind the group's unknown.
            is_of_group = isinstance(formula, ByKey) and formula.key in self.group_keys
            rows = map(self._group, range(length)) if is_of_group else range(length)
            return [self._arbitrary(f"{formula} {table} {row}") for row in rows]
        columns = [self.rows(each, table) for each in formula.args]
        length = max(map(len, columns), default=1)
        arguments = zip(*(each * length if len(each) == 1 else each for each in columns), strict=True)
        operation = self._operation(formula)
        return [operation(*each) for each in arguments]

    def _group(self, row: int) -> int:
        """The groups differ in size, and the probes in their number."""
        return min(row % (self.seed + 3), self.seed + 1)

    def _by_groups(self, formula: Formula) -> list[Any]:
        cells = [self.math.one] if isinstance(formula, Count) else self.rows(formula.body, formula.table)
        groups = [self._group(row) for row in range(self.lengths[formula.table])]
        cells = cells * len(groups) if len(cells) == 1 else cells
        totals = {
            group: self._total(*(cell for cell, own in zip(cells, groups, strict=True) if own == group))
            for group in set(groups)
        }
        return [totals[each] for each in groups]

    def _total(self, *terms: Any) -> Any:
        total = self.math.fsum(terms)
        return total if abs(total) > self.noise * max(map(abs, terms)) else self.math.zero

    def _operation(self, formula: Formula) -> Callable[..., Any]:
        math, name = self.math, type(formula).__name__

        def unrelated(*arguments: Any) -> Any:
            return self._arbitrary(" ".join([name, *(math.nstr(each, 40) for each in arguments)]))

        def sign(x: Any) -> int:
            # Real data may fall on either side of a kink, wherever the probe's values do.
            return 1 if self._arbitrary(math.nstr(x * x, 40)) > 1 else -1

        if formula.is_Pow and formula.exp.is_Integer:
            return lambda base, _: base ** int(formula.exp)
        if name in ("exp", "sinh", "cosh", "tanh", "expm1", "erf", "erfc"):
            bound = _TAME**0.5 if name.startswith("erf") else _TAME
            return lambda x: getattr(math, name)(x) if abs(x) < bound else unrelated(x)
        operations: dict[str, Any] = {
            "Add": self._total,
            "Mul": lambda *factors: math.fprod(factors),
            "Pow": lambda base, exponent: base**exponent if abs(exponent) < _TAME else unrelated(base + exponent),
            "hypot": lambda x, y: math.sqrt(x * x + y * y),
            # An arbitrary eccentricity may exceed 1, and so a root may be imaginary.
            "atan2": lambda y, x: math.atan(y / x) if math.im(x) or math.im(y) else math.atan2(y.real, x.real),
            "sign": lambda x: sign(x) * unrelated(x),
            "magnitude": lambda x: x * sign(x),
        }
        if name not in operations and name not in FUNCTIONS and not hasattr(math, name):
            raise ValueError(name)
        return operations.get(name) or getattr(math, name, unrelated)
