"""The checked problem, which every later stage reads. It holds no table's rows: those are `Data`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from symadj.declare.language.expression import Expr, Reference, Role, node, unnamed, walk
from symadj.declare.language.parser import excerpt
from symadj.declare.language.units import ANGLE, LENGTH, NO_UNIT, Unit
from symadj.runtime.data.columns import Columns
from symadj.runtime.linear.rows import Floats

# Table name -> its columns in the file's units, for the tables that have rows.
Data = Mapping[str, Columns]
# Every row, none, the rows with these keys, or the name of a yes/no column.
Selection = bool | tuple[str, ...] | str
# The scales at which each loss has 95 % of the efficiency of least squares on normal errors.
LOSS_SCALES = {"huber": 1.345, "cauchy": 2.385, "tukey": 4.685}
DISTRIBUTIONS = {"uniform": 3, "triangular": 6, "arcsine": 2}  # the square of the limit over the standard error


@dataclass(frozen=True, eq=False)
class Quantity:
    """A constant, an observation or an unknown: single where `table` is None, and otherwise a column.

    `value` is in `unit`, with sexagesimal angles as decimal degrees. An observation's error is given by at most one of
    `sigma` (in the error unit), `weight` and `covariance`. A `limit` is kept for display, and `sigma` follows from it.
    An unknown's bounds are in `unit`. Its `starts` are tried in turn wherever it has no approximate value. Dates count
    from the `epoch`. An observed column that `fills_gaps` has an unknown column that `stands_for` it in the equations.
    """

    name: str
    role: Role
    table: str | None = None
    unit: Unit = NO_UNIT
    error_unit: Unit = NO_UNIT
    value: float | None = None
    latex: str | None = None
    sigma: Expr | None = None
    weight: Expr | None = None
    limit: Expr | None = None
    covariance: Floats | None = None
    fixed: Selection = False
    fixed_values: Mapping[str, float] = field(default_factory=dict)
    datum: Selection = False
    nuisance: bool = False
    loss: str = ""
    loss_scale: float = 0.0
    dof: float = math.inf
    distribution: str = "uniform"
    minimum: float = -math.inf
    maximum: float = math.inf
    starts: tuple[Expr, ...] = ()
    epoch: str = ""
    fills_gaps: bool = False
    stands_for: str = ""

    @property
    def is_bounded(self) -> bool:
        return self.minimum > -math.inf or self.maximum < math.inf

    @property
    def follows_adjusted(self) -> bool:
        """Whether its sigma or weight reads an adjusted value."""
        return any(each.op == "adjusted" for each in walk(filter(None, (self.sigma, self.weight))))

    @property
    def reference(self) -> Reference:
        return Reference(self.name, self.table, self.role)

    @property
    def expr(self) -> Expr:
        return node("quantity", data=self.reference)


@dataclass(frozen=True)
class ModelTable:
    """A set of rows. An indexed unknown has a table of its own, whose rows are the keys that it is indexed with.

    `columns` are all that the table has, whether or not the problem uses them. `headers` pairs names with the other
    headers under which an evaluator finds them.
    """

    name: str
    key: str | None = None
    indexed: bool = False
    columns: tuple[str, ...] = ()
    headers: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True)
class Equation:
    """`left = right`, once or for each row of `table`. Where `periodic`, it holds modulo a full turn.

    Both sides are real scalars. Where they come from vectors or complex numbers, `whole` has the two sides as they were
    written, and `element` tells which of their parts this is.
    """

    left: Expr
    right: Expr
    table: str | None
    text: str
    name: str | None = None
    periodic: bool = False
    whole: tuple[Expr, Expr] | None = None
    element: str = ""

    @property
    def title(self) -> str:
        """What a message calls it."""
        part = {"re": "real part", "im": "imaginary part"}.get(self.element, f"element {self.element}")
        return f"{excerpt(self.name or self.text, 100)}, {part}" if self.element else self.name or self.text

    @property
    def observed(self) -> Reference | None:
        """The observation that the left side consists of, in whichever row."""
        return sole_observation(self.left)


@dataclass(frozen=True)
class ModelFunction:
    """`whole` is the expression as it was written, where that holds vectors or complex numbers."""

    name: str
    expression: Expr
    table: str | None
    unit: Unit = NO_UNIT
    error_unit: Unit = NO_UNIT
    latex: str | None = None
    whole: Expr | None = None

    @property
    def as_written(self) -> Expr:
        return self.whole or self.expression


@dataclass(frozen=True)
class Correlation:
    """Between two single observations, or between two observed columns within each row of `table`.

    One that names rows has their `keys`, with "" for a single observation.
    """

    first: str
    second: str
    coefficient: Expr
    table: str | None
    keys: tuple[str, str] = ("", "")

    @property
    def labels(self) -> list[str]:
        return [name + f"[{key}]" * bool(key) for name, key in zip((self.first, self.second), self.keys, strict=True)]


@dataclass(frozen=True)
class Definition:
    """As the user wrote it, with its names unresolved."""

    name: str
    parameters: tuple[str, ...]
    body: Expr


@dataclass(frozen=True, eq=False)
class Model:
    """Everything is in the order declared. `origin` is the problem file's name, for messages."""

    origin: str
    title: str
    source: str
    sigma0: float
    a_priori: bool
    probability: float | None
    variance_components: bool
    tables: tuple[ModelTable, ...]
    quantities: tuple[Quantity, ...]
    definitions: tuple[Definition, ...]
    equations: tuple[Equation, ...]
    functions: tuple[ModelFunction, ...]
    correlations: tuple[Correlation, ...]
    ellipses: tuple[tuple[str, str], ...]
    row_correlations: tuple[Correlation, ...] = ()
    notes: tuple[str, ...] = ()  # from reading it, for the warnings of its results

    def has_weight_matrix(self, observation: Quantity) -> bool:
        """Whether its weights are not those of one row: it has a covariance matrix, or correlations name its rows."""
        named = (name for each in self.row_correlations for name in (each.first, each.second))
        return observation.covariance is not None or observation.name in named

    @property
    def units_seen(self) -> str:
        """What expressions are in, as words for a reader. Empty where no unit converts."""
        dimensions = {each.unit.dimension for each in self.quantities} - {None}
        return "" if not dimensions else "radians and metres" if dimensions <= {ANGLE, LENGTH} else "SI units"

    @property
    def written_equations(self) -> list[Equation]:
        """For display: one for all the elements of an equation, with its sides as they were written."""
        found: dict[object, Equation] = {}
        for place, each in enumerate(self.equations):
            left, right = each.whole or (each.left, each.right)
            which = (each.whole, each.table, each.name) if each.element else place
            found.setdefault(which, replace(each, left=left, right=right, element=""))
        return list(found.values())

    def is_scaled(self, observation: Quantity) -> bool:
        """Whether its loss has only relative weights to go by, and so needs a robust estimate of their scale."""
        return bool(observation.loss) and observation.sigma is None and not self.a_priori and self.sigma0 == 1

    @property
    def observations(self) -> list[Quantity]:
        return [each for each in self.quantities if each.role == "observation"]

    @property
    def unknowns(self) -> list[Quantity]:
        return [each for each in self.quantities if each.role == "unknown"]

    @cached_property
    def _by_reference(self) -> dict[Reference, Quantity]:
        return {each.reference: each for each in self.quantities}

    def quantity(self, reference: Reference) -> Quantity:
        return self._by_reference[reference]

    @cached_property
    def _tables_by_name(self) -> dict[str, ModelTable]:
        return {each.name: each for each in self.tables}

    def table(self, name: str) -> ModelTable:
        return self._tables_by_name[name]

    @cached_property
    def _estimated_by_name(self) -> dict[str, Quantity | ModelFunction]:
        candidates: list[Quantity | ModelFunction] = [*self.observations, *self.unknowns, *self.functions]
        return {each.name: each for each in candidates}

    def estimated(self, name: str) -> Quantity | ModelFunction:
        """The observation, unknown or function of this name."""
        return self._estimated_by_name[name]


def sole_observation(expr: Expr) -> Reference | None:
    expr = unnamed(expr)
    if expr.op == "at":
        expr = unnamed(expr.args[0])
    return expr.data if expr.op == "quantity" and expr.data.role == "observation" else None
