"""The intermediate form that printers read.

Its expressions are elementwise. Their leaves are numbers, the constants pi and nan, `input` (data: an `Input`) and
`error` (data: an observation's name). They hold no lookup, sum, label, unit, cot or hypot. Beyond the language's
operations there are is_zero(x), and in fused routines measured(x), both(a, b), where(mask, x, y),
if_positive(test, x) and first_row(x). Integer and half-integer powers are products.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from symadj.declare.language.expression import Expr
from symadj.runtime.data.plan import Plan


@dataclass(frozen=True, eq=False)
class Routine:
    """Stands for a kernel's function in a plan until it is printed. `hints` are the user's names for subexpressions."""

    purpose: str
    table: str | None
    summary: tuple[str, ...]
    arguments: tuple[Expr, ...]
    results: tuple[Expr, ...]
    hints: Mapping[Expr, str]

    def __call__(self, *_: Any) -> Any:
        raise TypeError("a routine must be printed and compiled before it is called")


@dataclass(frozen=True, eq=False)
class FusedRoutine(Routine):
    """`arguments` are in the file's units, and `results` lists all from `rows` on. See `FusedKernel`."""

    unknowns: tuple[Expr, ...]
    errors: tuple[Expr, ...]
    rows: tuple[tuple[Expr, ...], ...]  # each is J by every unknown, then r
    constraints: tuple[tuple[Expr, ...], ...]  # each is C by every unknown, then w
    equations: Expr
    magnitude: Expr
    changes: tuple[Expr, ...]
    new_errors: tuple[Expr, ...]


@dataclass(frozen=True)
class Program:
    """A plan whose kernels hold routines. Its `sparse` and `fused` are left for the printer to fill in."""

    plan: Plan
    routines: tuple[Routine, ...]
    fused: tuple[FusedRoutine, ...]
    may_be_sparse: bool
