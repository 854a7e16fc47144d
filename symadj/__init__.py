"""symadj: a symbolic engine for least-squares adjustment.

Declare a `Problem`, or `load` one from a file; then `derive`, `adjust`, `compile`, `generate` or make its `worksheet`.
The names in `__all__` and what they return are the public interface. The subpackages are not.
"""

import importlib
from typing import TYPE_CHECKING, Any

from symadj.version import __version__ as __version__

if TYPE_CHECKING:
    from symadj.declare.language.from_sympy import at, count, cumsum, sum, wrap
    from symadj.declare.model.declarations import Constant, Function, Observation, Table, Unknown
    from symadj.problem import Problem, load
    from symadj.runtime.errors import InputError, NoSolutionError

__all__ = [
    "Constant",
    "Function",
    "InputError",
    "NoSolutionError",
    "Observation",
    "Problem",
    "Table",
    "Unknown",
    "at",
    "count",
    "cumsum",
    "load",
    "sum",
    "wrap",
]

# Imported on first use, so that `symadj --help` waits for neither NumPy nor SymPy.
_HOMES = {
    **dict.fromkeys(["Constant", "Function", "Observation", "Table", "Unknown"], "symadj.declare.model.declarations"),
    **dict.fromkeys(["at", "count", "cumsum", "sum", "wrap"], "symadj.declare.language.from_sympy"),
    **dict.fromkeys(["Problem", "load"], "symadj.problem"),
    **dict.fromkeys(["InputError", "NoSolutionError"], "symadj.runtime.errors"),
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'symadj' has no attribute '{name}'")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
