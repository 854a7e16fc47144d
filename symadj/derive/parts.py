"""The `Derivation` and its parts. Every formula is a SymPy expression in the terms of `notation`.

In a formula an observation's name is its measured value and an unknown's its approximate value, in radians and
metres. Any other symbol is a constant, a unit, or one of `Derivation.intermediates`. Letters, the increments in
`LinearTerm` and `NormalSystem`, and `GaussBracket`s are for display. No chosen name is also one of the user's.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import sympy

from symadj.declare.language.expression import Reference
from symadj.declare.model.checked import Equation, Model
from symadj.derive.algebra.notation import Formula
from symadj.linearize.kinds import Kind

Stage = Literal["given", "linearization", "solution"]
Reach = Literal["here", "sum", "cumsum", "key", "other"]


@dataclass(frozen=True)
class Intermediate:
    """`symbol = expression`. Like a user's definition, it sees the row in which it is used.

    At the stage "given" it is the user's own definition, and the symbol may be a call such as `bearing(from, to)`.
    `shown` is the reduced bracket that a reader knows it by, where there is one, and `note` says what it is.
    """

    symbol: Formula
    expression: Formula
    stage: Stage
    per_row: bool = False
    shown: Formula | None = None
    note: str = ""


@dataclass(frozen=True)
class LinearTerm:
    """One term of a linear equation or of a function's differential: `factor * reach(coefficient * increment)`.

    `increment` is the correction `v` of an observation or the step `dx` of an unknown, in the row that `key` picks
    where there is one. An unknown that enters linearly starts from zero, and its increment is its adjusted value.
    The reach "here" is a plain product, and `factor` is then 1. "sum" and "cumsum" run over `table`. With "other"
    the increment is a whole expression, such as a sum by key, or a running sum read in another row.
    `letter` heads the coefficient's column in a worksheet, and `coefficient` is written out in named intermediates.
    """

    variable: Reference
    increment: Formula
    letter: Formula
    coefficient: Formula
    key: Formula | None = None
    reach: Reach = "here"
    table: str | None = None
    factor: Formula = sympy.S.One


@dataclass(frozen=True)
class LinearEquation:
    """One equation after Taylor's expansion, once or for each row of `table`.

    Where `correction` is set it is an observation equation, `correction = terms - absolute`, of the observation
    `observed`, and `absolute` is l = L - f(X0). Otherwise it is `terms + absolute = 0`, and `absolute` is the
    misclosure w. A `logarithmic` one expands log(left/right). `equation` is None where a route made it.
    """

    title: str
    equation: Equation | None
    table: str | None
    terms: tuple[LinearTerm, ...]
    absolute_letter: Formula
    absolute: Formula
    correction: Formula | None = None
    observed: Reference | None = None
    logarithmic: bool = False


@dataclass(frozen=True)
class Weight:
    """An observation's weight p and cofactor q = 1/p, for corrections counted in `Derivation.weight_unit`.

    Both are None where a covariance matrix gives them.
    """

    observation: Reference
    correction: Formula
    weight: Formula | None
    cofactor: Formula | None


@dataclass(frozen=True)
class NormalSystem:
    """Normal equations `matrix * unknowns = right`, or correlate equations `matrix * unknowns + right = 0`.

    `matrix` and `right` are in letters, as [pab] and [pal] or as [qab] and w. `entries` and `right_entries` are the
    same in the problem's own terms, as n and [t], and are empty where they depend on the keys in the rows.
    """

    kind: Literal["normal", "correlate"]
    unknowns: tuple[Formula, ...]
    matrix: tuple[tuple[Formula, ...], ...]
    right: tuple[Formula, ...]
    entries: tuple[tuple[Formula, ...], ...] = ()
    right_entries: tuple[Formula, ...] = ()


@dataclass(frozen=True)
class FunctionGradient:
    """A function's value and gradient. Unless it is linear, both are taken at the adjusted values."""

    name: str
    table: str | None
    value: Formula
    terms: tuple[LinearTerm, ...]


@dataclass(frozen=True)
class Statement:
    """A sentence, and the equations `left = right` that go with it, for display. If `early`, results follow from it."""

    text: str
    equations: tuple[tuple[Formula, Formula], ...] = ()
    early: bool = False


@dataclass(frozen=True, eq=False)
class Derivation:
    """All that can be said of a problem without its numbers, in the order of a worksheet.

    `formulas` are the closed forms by the result's paths, such as "unknowns/x/value" and "pvv". Values and residuals
    are in radians and metres; cofactors, sigmas, pvv and m0 are the result's own numbers. It is empty where the
    solution depends on the keys in the rows, and `remarks` then say how to proceed.
    """

    model: Model
    kind: Kind  # of the route taken
    linear: bool  # if not, and unless `exact`, the formulas are those of one step
    equations: tuple[LinearEquation, ...]
    weights: tuple[Weight, ...]
    weight_letter: Formula  # p
    cofactor_letter: Formula  # q
    weight_unit: Formula  # the error unit that all observations share, and otherwise 1: radians and metres
    intermediates: tuple[Intermediate, ...]  # each after those that it uses
    # Chosen name -> how to typeset it. The user's names are not here.
    latex: Mapping[str, str]
    systems: tuple[NormalSystem, ...] = ()
    differentials: tuple[FunctionGradient, ...] = ()
    formulas: Mapping[str, Formula] = field(default_factory=dict)
    # Function -> source of error -> its term of the function's cofactor, in a propagation.
    budgets: Mapping[str, Mapping[str, Formula]] = field(default_factory=dict)
    # The elimination of nuisance unknowns: reduced equations, and [pvv] = I + II.
    reductions: tuple[Statement, ...] = ()
    assumptions: tuple[str, ...] = ()
    remarks: tuple[Statement, ...] = ()
    estimator: tuple[str, ...] = ()  # lines of text on losses, renewed weights, bounds and degrees of freedom
    # "unknowns/x" -> the symbol of its adjusted value, and "observations/l" -> that of its correction.
    symbols: Mapping[str, Formula] = field(default_factory=dict)
    # The user's names, and each table's columns as far as they are known.
    users_names: frozenset[str] = frozenset()
    columns: Mapping[str, Collection[str]] = field(default_factory=dict)
    # The solution for the rows at hand, where the problem is small and linear and the keys in its rows shape it.
    explicit: Derivation | None = None
    by_correlates: bool = False  # where it has no formulas, and `remarks` give its correlate equations
    exact: str = ""  # where the equations are not linear, and yet the formulas are their solution: how it is found
    route: str | None = None  # where the user has asked for another than the equations suggest

    @cached_property
    def definitions(self) -> dict[Formula, Formula]:
        """Symbol -> expression of every intermediate."""
        return {each.symbol: each.expression for each in self.intermediates}

    @cached_property
    def shown(self) -> dict[Formula, Formula]:
        """Symbol -> reduced bracket, for the intermediates that are displayed as one."""
        return {each.symbol: each.shown for each in self.intermediates if each.shown is not None}

    @cached_property
    def _uses(self) -> dict[Formula, set[Formula]]:
        names = self.definitions
        return {
            name: {part for part in sympy.preorder_traversal(each) if part in names} for name, each in names.items()
        }

    @property
    def to_evaluate(self) -> Derivation:
        """Where empty cells are unknowns, only the formulas for the rows at hand give the result."""
        return self.explicit if self.explicit and any(each.stands_for for each in self.model.unknowns) else self

    @cached_property
    def by_result_paths(self) -> Mapping[str, Formula]:
        """`formulas`, with those of a stand-in's empty cells under the paths that the result has for them."""
        found = dict(self.formulas)
        for each in (unknown for unknown in self.model.unknowns if unknown.stands_for):
            for path in (path for path in self.formulas if path.startswith(f"unknowns/{each.name}[")):
                own = each.stands_for + path.removeprefix(f"unknowns/{each.name}")
                if f"observations/{own}" not in found:
                    found[f"unknowns/{own}"] = found.pop(path)
        return found

    def used_by(self, *formulas: Formula) -> list[Intermediate]:
        """The intermediates that the formulas reach, each after those that it uses."""
        wanted = {part for formula in formulas for part in sympy.preorder_traversal(formula)}
        found = []
        for each in reversed(self.intermediates):
            if each.symbol in wanted:
                found.append(each)
                wanted |= self._uses[each.symbol]
        return found[::-1]
