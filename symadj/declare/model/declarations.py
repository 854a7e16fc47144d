"""What a user declares. Each class has the keys of one part of a problem file, and means the same."""

from __future__ import annotations

import datetime
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, TypeAlias

from symadj.runtime.errors import InputError, NoSolutionError

Expression: TypeAlias = Any  # a SymPy expression, text in the expression language, or a number
Name: TypeAlias = Any  # a SymPy symbol or its name
Equations: TypeAlias = Sequence[Expression] | Mapping[str, Expression]


@dataclass(frozen=True)
class Constant:
    """An exact quantity. A plain number stands for `Constant(number)`.

    `unit` is any that Pint knows, and a `unit_label` is only shown. With an `epoch`, its values are dates or times.
    """

    value: float | str | datetime.date | None = None
    _: KW_ONLY
    epoch: str | datetime.date | None = None
    unit: str | None = None
    error_unit: str | None = None
    unit_label: str | None = None
    latex: str | None = None


@dataclass(frozen=True)
class Observation(Constant):
    """A measured quantity, which gets a correction.

    Give its error by one of `sigma` (in the error unit), `weight`, `limit` (the half-width of its `distribution`) and
    `covariance` (a column's full matrix in error units squared, or a CSV file of it). The default is weight 1. `dof` is
    the number of degrees of freedom behind that error. A `loss` ("huber", "cauchy" or "tukey") weights outliers down.
    With `missing="unknown"`, an empty cell of a column is estimated, and its equations stay.
    """

    _: KW_ONLY
    sigma: Expression = None
    weight: Expression = None
    limit: Expression = None
    covariance: Any = None
    distribution: str | None = None
    dof: float | None = None
    loss: str | None = None
    loss_scale: float | None = None
    missing: str | None = None


@dataclass(frozen=True)
class Unknown(Constant):
    """A quantity to be found. `value` is its approximate value, which is not needed where it enters linearly.

    `indexed` makes one unknown for each key that it is indexed with. `fixed` and `datum` pick rows, by a list of keys
    or the name of a yes/no column; `fixed` may also map keys to values. A `nuisance` unknown is eliminated in formulas.
    `min` and `max` are bounds, in its unit. `start` computes a missing approximate value, in SI units and radians.
    """

    _: KW_ONLY
    indexed: bool = False
    fixed: Sequence[str | int] | Mapping[str, float | str] | Name = None
    datum: bool | Sequence[str | int] | Name = False
    nuisance: bool = False
    min: float | str | None = None
    max: float | str | None = None
    start: Expression = None


@dataclass(frozen=True)
class Function:
    """An expression to evaluate on the adjusted values. A plain expression stands for `Function(expression)`."""

    expression: Expression = None
    _: KW_ONLY
    unit: str | None = None
    error_unit: str | None = None
    unit_label: str | None = None
    latex: str | None = None


@dataclass(frozen=True, kw_only=True)
class Scope:
    """What can be declared both once, in a problem, and for each row, in a table."""

    constants: Mapping[Name, Constant | float | str] = field(default_factory=dict)
    observations: Mapping[Name, Observation | float | str] = field(default_factory=dict)
    unknowns: Mapping[Name, Unknown | float | str] = field(default_factory=dict)
    equations: Equations = ()
    functions: Mapping[Name, Function | Expression] = field(default_factory=dict)
    correlations: Sequence[tuple[Name, Name, Expression]] = ()
    ellipses: Sequence[tuple[Name, Name]] = ()


@dataclass(frozen=True)
class Table(Scope):
    """Rows, and the quantities and equations that each of them has.

    Give one of `data` (a mapping of columns, such as a pandas or Polars frame, or CSV text), `file`, and `columns`
    (names alone, for a symbolic problem). `key` is the column whose text names each row. `headers` maps a name to
    the header that it stands for.
    """

    data: Any = None
    _: KW_ONLY
    file: str | os.PathLike[str] | None = None
    columns: Sequence[Name] | None = None
    key: Name = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    headers: Mapping[Name, str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Declaration(Scope):
    """A whole problem, before it is checked."""

    tables: Mapping[str, Table] = field(default_factory=dict)
    definitions: Mapping[Name, Expression] = field(default_factory=dict)
    imports: Sequence[str] = ()
    axes: Mapping[str, Name] = field(default_factory=dict)
    title: str = ""
    source: str = ""
    sigma0: float = 1
    errors: str = "a-posteriori"
    probability: float | None = None
    variance_components: bool = False


@contextmanager
def at_place(place: str, table: str | None = None) -> Iterator[None]:
    """Put the place, and the table that it is in, before the message of a refusal raised inside."""
    try:
        yield
    except (InputError, NoSolutionError) as error:
        if table is not None and not table.endswith("[]"):
            place = f"table '{table}', {place}"
        error.args = (f"{place}: {error}" if place else str(error),)
        raise
