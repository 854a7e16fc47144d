"""What a generated procedure takes and gives. The compiler and the runtime agree on nothing else."""

from typing import NamedTuple

from symadj.runtime.data.plan import Lookup


class Port(NamedTuple):
    """An array of shape (problems or 1, rows or 1) that a procedure takes or gives. Its kinds are:

    input, start                   a quantity as given, and where an unknown starts, in the file's units
    fixed, datum                   1 in the rows of an unknown that are so marked
    member                         1 in the rows that a loose lookup leads to some group; see `membership`
    precision                      the inverse of a column's covariance matrix, in the table of its pairs of rows
    first, second                  1 in the row of a quantity whose cofactor with another is wanted
    setting                        one of the `Settings`
    value, sigma, residual, share  results in the file's units. An observation's share is its redundancy number
    held                           1 in the rows of an unknown whose bound binds
    robust, dof                    the factor of an observation's loss, and an estimate's degrees of freedom
    correction                     of an observation on which derivatives or weights depend, in radians or metres
    figure                         pvv, redundancy, and iterations, which are 0 where a result is not to be trusted.
                                   Under a loss also misfit, which is m0² times the redundancy, and its scale
    cofactor                       of the unknowns "a,b", of all in the table of their pairs, or of first and second
    state, total, length           what passes between the pieces of a table and the step that follows from them
    """

    kind: str
    name: str = ""
    table: str | None = None


class Way(NamedTuple):
    """For each row of `source`, the row that `lookup` leads to, or with a `family` its place in the dense matrix."""

    source: str | None
    lookup: Lookup | None = None
    family: str = ""


class Family(NamedTuple):
    """One variable for each row of `table`. `kind` is "observation", "unknown", "sum" or "correlate".

    The dense matrix has "soft" ones first, which are corrections and the correlates of equations that hold any; then
    "unknown"; and last "hard", the correlates of constraints.
    """

    name: str
    table: str | None
    kind: str


class Signature(NamedTuple):
    """A procedure's arguments and results, in order. `dense` lists the variables of its dense matrix."""

    ports: tuple[Port, ...]
    outputs: tuple[Port, ...]
    tables: tuple[str, ...] = ()
    ways: tuple[Way, ...] = ()
    dense: tuple[Family, ...] = ()
    iterates: bool = False


class Job(NamedTuple):
    """What a procedure is for. With `gaps` it allows for observations that were not measured.

    solve                       adjust: in one step if the problem is linear, and else by the descent
    refine                      adjust by the descent, also where the problem is linear
    adjusted, residuals, shares, robusts, dofs, functions, cofactors, pair
                                those results, at a solution that has been found
    begin, census, piece, advance
                                the descent taken apart: its start; the totals over some rows of `table` that stay
                                the same, and those that change; and one step from the totals of all rows
    """

    purpose: str
    gaps: bool = True
    table: str | None = None


class Settings(NamedTuple):
    """The descent's lengths are in standard errors.

    last_step        the longest. The cofactors date from before it
    tolerance        what may remain after it
    brisk_tolerance  the same where it was less than a three-hundredth of the step before
    nudge            how far the descent is pushed aside while the minimum is far
    halvings         how often steps may be halved
    inflation        the largest N_jj Q_jj that normal equations may have
    """

    last_step: float = 3e-3
    tolerance: float = 1e-8
    brisk_tolerance: float = 1e-7
    nudge: float = 0.05
    halvings: float = 8.0
    inflation: float = 1e8


def membership(lookup: Lookup) -> Port:
    steps = list(lookup.chain())
    return Port("member", f"{' of '.join(each.key for each in steps)} in {lookup.table}", steps[-1].keys_in)


PVV, REDUNDANCY, ITERATIONS = Port("figure", "pvv"), Port("figure", "redundancy"), Port("figure", "iterations")
MISFIT, SCALE = Port("figure", "misfit"), Port("figure", "scale")
DONE = Port("figure", "done")
# The first places of the dense matrix. They hold each unknown's distance from its approximate value, its weight in the
# datum, its diagonal element, whatever belongs to a fixed unknown, and the absolute terms. In the inverse, the row of
# the absolute terms crosses them at the cost before the step, the defect, the largest N_jj Q_jj, 0 and [pvv].
OFFSET, DATUM, DIAGONAL, NOWHERE, ABSOLUTE = MARGINS = ("#offset", "#datum", "#diagonal", "#nowhere", "#absolute")
FIRST_OF_PAIR, SECOND_OF_PAIR = "#first", "#second"  # the key columns of a table of pairs
PAIRS_OF = "#pairs of "  # begins the name of such a table: of a table's rows, or with no more, of the free unknowns


def from_pairs(lookup: Lookup | None) -> tuple[str, Lookup | None]:
    """The row of a pair that a lookup starts with, or "" if it is none of theirs; and the lookup from there on."""
    if lookup and lookup.key in (FIRST_OF_PAIR, SECOND_OF_PAIR):
        return lookup.key, None
    if lookup and lookup.via and from_pairs(lookup.via)[0]:
        return lookup.via.key, lookup._replace(via=None)
    return "", lookup
