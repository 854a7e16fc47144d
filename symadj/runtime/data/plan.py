"""What the runtime knows of a problem: its quantities, and how to call its kernels. It holds no formula and no rows."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

ROW_COUNT = "count()"  # the name of the input that is a table's length
ADJUSTED = "adjusted "  # begins the name of the input that is an observation's adjusted value, in a weight
# The stages of reweighting: weights at the measured values, at the adjusted ones, and with a redescending loss.
AT_MEASURED, AT_CONVEX, AT_FINAL = range(3)


class Lookup(NamedTuple):
    """A way to rows of `table`: by the literal `key`, or by the column `key` of table `keys_in`.

    That column is read in the kernel's own rows, or in those that `via` leads to.
    """

    table: str
    key: str
    keys_in: str | None = None
    via: "Lookup | None" = None

    def chain(self) -> Iterator["Lookup"]:
        """This one, and those on the way to it."""
        yield self
        yield from self.via.chain() if self.via else ()


class Input(NamedTuple):
    """An argument of a kernel: a single quantity or a column, in the kernel's own rows or through a lookup."""

    name: str
    table: str | None = None
    lookup: Lookup | None = None


class Output(NamedTuple):
    """A result of a kernel. It depends on the inputs numbered in `reads`, and has a derivative by those in `slots`.

    A `periodic` one is a misclosure as written, which holds modulo a full turn. With `once_by` it is the same in all
    rows that this lookup leads to one group, and holds in the first of them alone.
    """

    name: str
    reads: tuple[int, ...] = ()
    slots: tuple[int, ...] = ()
    periodic: bool = False
    once_by: Lookup | None = None


class Kernel(NamedTuple):
    """An elementwise function over a table's rows. It returns each output, followed by that output's derivatives."""

    function: Callable[..., Any]
    table: str | None
    inputs: tuple[Input, ...]
    outputs: tuple[Output, ...]


class Aggregate(NamedTuple):
    """A sum, a running sum or a sum by key of a kernel's one output. Other kernels read it by `name`.

    A sum by key has a value for each row that `by` can lead to. A term whose key leads to none is in no sum.
    """

    name: str
    running: bool
    varies: bool
    kernel: Kernel
    by: Lookup | None = None

    @property
    def table(self) -> str | None:
        """The table that it has a value for each row of."""
        return self.by.table if self.by else self.kernel.table if self.running else None


class QuantitySpec(NamedTuple):
    """A constant, observation, unknown or function. `factor` and `error_factor` take its units to radians or metres.

    `start` tells how an unknown with no approximate value begins: "zero", "angle", "orientation" (an angle that is
    shown within one turn) or "refused". A `curved` observation needs the derivatives taken at its adjusted value.

    An unknown is `mirrored` if its sign, alone or with others, can change and leave the equations as they are, and it
    has a say in which of the two is given. `period` is the least shift that leaves them so, with others changing in
    step, and `full_period` the least that does so alone. Both are in radians or metres, and 0 for none.

    An observation is `renewed` if its weight reads adjusted values. Its `loss` measures residuals by its stated sigma,
    or if it is `scaled` by a robust estimate, and `loss_gain` makes m0 right on normal errors. A `dof` of 0 stands for
    infinitely many. An unknown's `minimum` and `maximum` are in its unit.
    """

    name: str
    role: str
    table: str | None = None
    unit: str = ""
    factor: float = 1.0
    error_factor: float = 1.0
    value: float | None = None
    start: str = "zero"
    fixed: bool | tuple[str, ...] | str = False
    fixed_values: tuple[tuple[str, float], ...] = ()
    datum: bool | tuple[str, ...] | str = False
    curved: bool = False
    covariance: tuple[tuple[float, ...], ...] = ()
    mirrored: bool = False
    period: float = 0.0
    full_period: float = 0.0
    renewed: bool = False
    loss: str = ""
    loss_scale: float = 0.0
    loss_gain: float = 1.0
    scaled: bool = False
    dof: float = 0.0
    minimum: float | None = None
    maximum: float | None = None
    epoch: str = ""  # from which its dates count
    stands_for: str = ""  # the observed column whose true values this unknown one holds, also where a cell is empty

    @property
    def starts_as_angle(self) -> bool:
        return self.start in ("angle", "orientation")

    @property
    def is_orientation(self) -> bool:
        return self.start == "orientation"

    @property
    def is_sexagesimal(self) -> bool:
        return self.unit in ("dms", "ddd.mmss")

    @property
    def picks_rows(self) -> bool:
        """Whether keys or a column say which of its rows are fixed, or are in the datum."""
        return self.table is not None and not (isinstance(self.fixed, bool) and isinstance(self.datum, bool))

    @property
    def is_bounded(self) -> bool:
        return self.minimum is not None or self.maximum is not None

    @property
    def bounds(self) -> tuple[float, float]:
        """In radians or metres."""
        low, high = self.minimum, self.maximum
        return -math.inf if low is None else low * self.factor, math.inf if high is None else high * self.factor


class Image(NamedTuple):
    """An unknown's new value, as a sum of old values with their coefficients. The name "" stands for 1."""

    name: str
    terms: tuple[tuple[str, float], ...]


class Symmetry(NamedTuple):
    """A change of unknowns that leaves the equations as they are. The `leads` are to keep the signs of their starts."""

    leads: tuple[str, ...]
    images: tuple[Image, ...]


class TableSpec(NamedTuple):
    """An `indexed` table is not given by the caller: its rows are the keys that its unknown is indexed with.

    A table of groups is indexed too. Its rows are the keys that `groups` reads: those of a column, or one literal.
    """

    name: str
    key: str | None = None
    indexed: bool = False
    groups: Lookup | None = None
    headers: tuple[tuple[str, str], ...] = ()  # columns' names, each with another header that it may come under


class RowCorrelation(NamedTuple):
    """Between two observations in rows named by key, or by number where there is none. A single one has the key "".

    A coefficient that is not a number is the name of the weights' output that gives it.
    """

    first: str
    first_key: str
    second: str
    second_key: str
    coefficient: float | str


class Plan(NamedTuple):
    """`weights` give each observation's a priori error over sigma0, and each correlation as the output "a,b".

    `sparse` factorizes large problems. `solver` is the one generated for this problem, where there is one.
    """

    quantities: tuple[QuantitySpec, ...]
    weights: tuple[Kernel, ...]
    tables: tuple[TableSpec, ...] = ()
    equations: tuple[Kernel, ...] = ()
    functions: tuple[Kernel, ...] = ()
    aggregates: tuple[Aggregate, ...] = ()
    correlations: tuple[tuple[str, str], ...] = ()
    sigma0: float = 1.0
    a_priori: bool = False
    linear: bool = False
    rotations: tuple[tuple[str, ...], ...] = ()  # the unknowns of each rotation vector or quaternion
    kinked: bool = False  # some derivative jumps, as that of abs does
    has_poles: bool = False  # some equation divides by what is estimated
    symmetries: tuple[Symmetry, ...] = ()
    sparse: Any = None
    solver: Any = None
    row_correlations: tuple[RowCorrelation, ...] = ()
    reweighted: bool = False  # some observation is renewed, or has a loss
    robust: bool = False  # some has a loss
    bounded: bool = False
    has_dofs: bool = False
    starts: tuple[Kernel, ...] = ()  # each gives the unknown that its output names, after those that it reads

    def with_role(self, role: str) -> list[QuantitySpec]:
        return [each for each in self.quantities if each.role == role]

    def estimated(self) -> dict[str, QuantitySpec]:
        """The observations, unknowns and functions, whose names are unique."""
        return {each.name: each for each in self.quantities if each.role != "constant"}

    @property
    def kernels(self) -> tuple[Kernel, ...]:
        """Those that are not an aggregate's."""
        return self.equations + self.weights + self.functions + self.starts

    def lookups(self, kernels: tuple[Kernel, ...]) -> list[Lookup]:
        """Those that must lead to a row for the kernels to be run."""
        sums = self.reached(kernels)
        ends = [each.lookup for kernel in (*kernels, *(each.kernel for each in sums)) for each in kernel.inputs]
        ends += [each.by.via for each in sums if each.by]
        found = dict.fromkeys(step for each in ends if each for step in each.chain())
        # `from` before `to`: the order of the rows' own columns is not known, and this is how people write them.
        return sorted(found, key=lambda lookup: lookup.key if lookup.keys_in else "")

    def loose_lookups(self) -> list[Lookup]:
        """Those that only sort terms into sums, and so may lead nowhere. Those of a sum of sums are also joined."""
        ways = {each.name: each.by for each in self.aggregates if each.by}
        found = dict.fromkeys(ways.values())
        for outer in self.aggregates:
            inner = (ways[each.name] for each in outer.kernel.inputs if each.name in ways and not each.lookup)
            found |= {outer.by._replace(via=each): None for each in inner if outer.by and not outer.by.via}
        firm = self.lookups(self.kernels) if found else ()
        return [each for each in found if each not in firm]

    def reached(self, kernels: tuple[Kernel, ...]) -> list[Aggregate]:
        """The aggregates that the kernels read, each after those that it reads itself."""
        names = {each.name for kernel in kernels for each in kernel.inputs}
        found = []
        for aggregate in reversed(self.aggregates):
            if aggregate.name in names:
                found.append(aggregate)
                names |= {each.name for each in aggregate.kernel.inputs}
        return found[::-1]
