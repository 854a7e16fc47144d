"""The misclosures of the equations that hold no unknown, beside what the a priori errors allow."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from symadj.declare.language.expression import ROW_CHANGES, Expr, fold, references
from symadj.declare.language.functions import MARKS
from symadj.declare.language.units import NO_UNIT, UNITS, Unit
from symadj.declare.model.checked import Equation, Model
from symadj.linearize.kinds import misclosure
from symadj.quality.confidence import Confidence
from symadj.quality.testing import SIGNIFICANCE, has_stated_errors
from symadj.runtime.careful.layout import Layout, Weighting
from symadj.runtime.careful.linearization import output_rows
from symadj.runtime.careful.start import wrap_angle
from symadj.runtime.data.binding import Binding
from symadj.runtime.data.lookups import Keys
from symadj.runtime.linear.rows import Floats, Indices, Rows

TOLERANCE_FACTOR = Confidence(1 - SIGNIFICANCE, None).interval_factor
MOST_PRODUCTS = 30_000_000  # a sum in every row of a long table passes this, and its misclosures get no tolerance


@dataclass(frozen=True)
class Misclosures:
    """One equation's misclosures w at the measured values, for the `rows` of its table where it is in force.

    `roots` are √[qaa], `sigmas` are sigma0 times those, and `tolerances` 1.96 `sigmas`, which 95 % stay within.
    The last two are NaN where only relative weights are given. All are in `unit`, or with none in SI units.
    """

    equation: Equation
    unit: Unit
    rows: Indices
    keys: Keys | None
    values: Floats
    roots: Floats
    sigmas: Floats
    tolerances: Floats

    def label(self, position: int) -> str:
        return self.equation.title if self.keys is None else f"{self.equation.title} [{self.keys[position]}]"


def misclosures_of(model: Model, binding: Binding, weighting: Weighting | None = None) -> tuple[Misclosures, ...]:
    conditions = [e for e in model.equations if all(each.role != "unknown" for each in references(e.left, e.right))]
    if not conditions:
        return ()
    layout = Layout(binding, [each.name for each in model.observations], weighting=weighting)
    spread = _spread_of_variables(layout)
    unit_error = model.sigma0 if has_stated_errors(model) else np.nan
    counters: dict[str | None, Iterator[int]] = defaultdict(itertools.count)
    positions = {id(each): next(counters[each.table]) for each in model.equations}
    masks = [layout.in_force[each.table][positions[id(each)]] for each in conditions]
    outputs = [
        output_rows(layout, layout.given, layout.kernels[each.table], positions[id(each)], in_force)
        for each, in_force in zip(conditions, masks, strict=True)
    ]
    lengths = _lengths([slopes for _, slopes in outputs], spread)
    units = _units_of([misclosure(each) for each in conditions], model)
    found = []
    for equation, in_force, (values, _), length, unit in zip(conditions, masks, outputs, lengths, units, strict=True):
        rows = np.flatnonzero(in_force[0])
        roots = length[rows] / unit.factor
        values = (wrap_angle(values) if equation.periodic else values)[0, rows] / unit.factor
        keys = None if equation.table is None else binding.keys_of(equation.table)[rows]
        if way := layout.kernels[equation.table].outputs[positions[id(equation)]].once_by:
            keys = binding.keys_of(way.table)[binding.routes[way][rows]]
        sigmas = unit_error * roots
        found.append(Misclosures(equation, unit, rows, keys, values, roots, sigmas, TOLERANCE_FACTOR * sigmas))
    return tuple(found)


def _lengths(blocks: Sequence[Rows], spread: Any) -> list[Floats]:
    """The length of each row, once it is multiplied by the spread. NaN in a block where that would cost too much."""
    costs = np.append(np.diff(spread.indptr), 0)
    affordable = [costs[each.index].sum() <= MOST_PRODUCTS for each in blocks]
    kept = [
        each if is_cheap else Rows(each.index[:0], each.values[:0])
        for each, is_cheap in zip(blocks, affordable, strict=True)
    ]
    product = _matrix(kept, spread.shape[0]) @ spread
    lengths = np.sqrt(product.multiply(product) @ np.ones(spread.shape[1]))
    parts = np.split(lengths, np.cumsum([len(each) for each in blocks])[:-1])
    return [each if is_cheap else each * np.nan for each, is_cheap in zip(parts, affordable, strict=True)]


def _spread_of_variables(layout: Layout) -> Any:
    """The sparse matrix that takes independent errors of unit weight to those of the observations and their sums."""
    from scipy import sparse

    size, parts = layout.size, []
    for group, factor in layout.factors.items():
        numbers = layout.group_variables(group)
        parts.append([each.ravel() for each in np.broadcast_arrays(factor[:, :, 0], numbers[:, None], numbers)])
    values, rows, columns = (np.concatenate(each) for each in zip(*parts, strict=True))
    kept = (rows >= 0) & (columns >= 0)
    spread = sparse.csr_array((values[kept], (rows[kept], columns[kept])), (size, size))
    spread.eliminate_zeros()
    for aggregate in layout.aggregates:
        terms = _product(_matrix([output_rows(layout, layout.given, aggregate.kernel, 0)[1]], size), spread)
        own, length = layout.variables[aggregate.name], terms.shape[0]
        if aggregate.running and length * terms.nnz > MOST_PRODUCTS:
            spread = spread + _undefined(own, (size, size))
            continue
        summed = np.flatnonzero(layout.binding.summed_rows(aggregate))
        sums = layout.binding.routes[aggregate.by][summed] if aggregate.by else np.zeros(length, int)
        sums, summed = np.tril_indices(length) if aggregate.running else (sums, summed)
        spread = spread + sparse.csr_array((np.ones(len(sums)), (own[sums], summed)), (size, length)) @ terms
    return spread


def _matrix(blocks: Sequence[Rows], size: int) -> Any:
    from scipy import sparse

    parts, first = [], 0
    for block in blocks:
        kept = block.index >= 0
        parts.append((block.values[:, 0][kept], first + np.nonzero(kept)[1], block.index[kept]))
        first += len(block)
    values, rows, columns = (np.concatenate(each) for each in zip(*parts, strict=True))
    return sparse.csr_array((values, (rows, columns)), (first, size))


def _product(left: Any, right: Any) -> Any:
    if np.diff(right.indptr)[left.indices].sum() > MOST_PRODUCTS:
        return _undefined(np.arange(left.shape[0]), left.shape)
    return left @ right


def _undefined(rows: Indices, shape: tuple[int, int]) -> Any:
    from scipy import sparse

    return sparse.csr_array((np.full(len(rows), np.nan), (rows, np.zeros(len(rows), int))), shape)


def _units_of(expressions: Sequence[Expr], model: Model) -> list[Unit]:
    """The error unit of the observations, where an expression is of their dimension."""
    angles = [each.error_unit for each in model.observations if each.unit.is_angle]
    of_observations = {id(each.error_unit) for each in model.observations}

    def visit(node: Expr, units: list[Unit | None]) -> Unit | None:
        """None stands for a pure number, and NO_UNIT for a dimension that has no unit here."""
        known = [each for each in units if each is not None]
        if node.op == "quantity":
            quantity = model.quantity(node.data)
            return None if not quantity.unit.name else quantity.error_unit
        if node.op in ("add", "sub", "neg", "named", *ROW_CHANGES, "wrap", "abs", "hypot", "min", "max"):
            observed = [each for each in known if id(each) in of_observations]
            return next(iter(observed + known), None)
        if node.op in MARKS:
            return units[2] or units[3]
        if node.op in ("atan2", "asin", "acos", "atan"):
            return angles[0] if angles else UNITS["rad"]
        if node.op == "div" and units[1] is not None:
            return None if units[0] and NO_UNIT not in known and units[0].dimension == units[1].dimension else NO_UNIT
        if node.op in ("mul", "div"):
            return NO_UNIT if len(known) > 1 else next(iter(known), None)
        return NO_UNIT if known and node.op in ("pow", "sqrt") else None

    return [fold(each, visit) or NO_UNIT for each in expressions]
