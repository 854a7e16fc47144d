"""The intermediate form of a kernel, which the careful solver calls.

Its expressions are elementwise. Their leaves are numbers, the constants pi and nan, and `input` (data: an `Input`).
They hold no lookup, sum, label, unit or hypot. Integer and half-integer powers are products.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from symadj.declare.language.expression import Expr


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
