"""How errors of the observations pass through a solved problem, for any kind of problem.

With G a block's gain, D = P G, J its weighted rows and Q the cofactors of the variables, errors e of the observations
move the variables by Q Jᵀ Dᵀ e, and P v by −W e, where W = P Q_vv P = D (I − J Q Jᵀ) Dᵀ.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from symadj.runtime.careful.layout import Layout
from symadj.runtime.careful.linearization import GroupRows
from symadj.runtime.careful.solution import Solution
from symadj.runtime.data.lookups import rows_of
from symadj.runtime.errors import InputError, suggestion
from symadj.runtime.linear.datum import Settled
from symadj.runtime.linear.rows import Floats, Rows, transposed_product, unbatched

# A number for each cell of each observation, in radians and metres: (rows,), with 0 where it was not measured.
ByObservation = Mapping[str, Floats]


class Cell(NamedTuple):
    """One row of an unknown, an observation or a function."""

    name: str
    row: int


def cell_named(layout: Layout, label: str) -> Cell:
    name, _, key = label.strip().removesuffix("]").partition("[")
    if name not in layout.specs:
        raise InputError(f"'{name}' is not an unknown, an observation or a function.{suggestion(name, layout.specs)}")
    table = layout.specs[name].table
    row = int(rows_of(layout.binding.keys_of(table), np.array([key]))[0]) if table else -len(key)
    if row < 0:
        raise InputError(f"there is no '{label}'. Write a single quantity's name, or a column's with a key: x[P1].")
    return Cell(name, row)


def label_of(layout: Layout, cell: Cell) -> str:
    return layout.binding.label(cell.name, layout.specs[cell.name].table, cell.row)


def settled_of(solution: Solution) -> Settled:
    assert isinstance(solution.inverse, Settled)
    return solution.inverse


def fits_exactly(solution: Solution) -> bool:
    """Whether the residuals are only rounding."""
    return bool(np.sqrt(solution.pvv[0]) <= 100 * solution.noise[0])


def gradient_of(solution: Solution, cell: Cell) -> Floats:
    """The derivatives by all variables. An observation, and whatever a function reads, must be carried."""
    rows = solution.gradient(cell.name)
    index, values = rows.index[:, cell.row], rows.values[:, 0, cell.row]
    return np.bincount(index + 1, values, solution.layout.size + 1)[1:].astype(float)


def weighted_rows(solution: Solution) -> list[Rows]:
    return [unbatched(block.rows) for block in solution.point.blocks if len(block.rows)]


def whitened(layout: Layout, errors: ByObservation) -> dict[str, Floats]:
    """L⁻¹ e, whose squares add up to eᵀ P e."""
    return _by_factors(layout, errors, "ijr,jr->ir", inverse=True)


def coloured(layout: Layout, errors: ByObservation) -> dict[str, Floats]:
    """L e: the inverse of `whitened`."""
    return _by_factors(layout, errors, "ijr,jr->ir", inverse=False)


def times_weights(layout: Layout, errors: ByObservation) -> dict[str, Floats]:
    return _by_factors(layout, whitened(layout, errors), "jir,jr->ir", inverse=True)


def times_cofactors(layout: Layout, errors: ByObservation) -> dict[str, Floats]:
    return coloured(layout, _by_factors(layout, errors, "jir,jr->ir", inverse=False))


def residuals_of(solution: Solution) -> dict[str, Floats]:
    return {name: np.where(mask[0], solution.estimate[name][0], 0) for name, mask in solution.layout.present.items()}


def sensitivities(solution: Solution, gradient: Floats) -> dict[str, Floats]:
    """The derivatives of an adjusted quantity by the measured values."""
    spread = settled_of(solution).times(gradient[None])
    return _from_rows(solution, [block.rows.times(spread)[0] for block in solution.point.blocks])


def response(solution: Solution, errors: ByObservation) -> dict[str, Floats]:
    """W e."""
    layout, blocks = solution.layout, solution.point.blocks
    loads = [
        np.einsum("oer,or->er", solution.dual_gain(block)[:, :, 0], _stacked(layout, block, errors)).ravel()
        for block in blocks
    ]
    forces = transposed_product(weighted_rows(solution), np.concatenate(loads), layout.size)
    moved = settled_of(solution).times(forces[None])
    return _from_rows(solution, [load - block.rows.times(moved)[0] for load, block in zip(loads, blocks, strict=True)])


def _from_rows(solution: Solution, loads: list[Floats]) -> dict[str, Floats]:
    """D times a number for each weighted row."""
    layout = solution.layout
    found: dict[str, Floats] = {}
    for block, load in zip(solution.point.blocks, loads, strict=True):
        dual = solution.dual_gain(block)[:, :, 0]
        cells = np.einsum("oer,er->or", dual, load.reshape(dual.shape[1:]))
        found |= layout.columns(block.group, cells[:, None])
    return {name: np.where(present[0], found[name][0], 0) for name, present in layout.present.items()}


def _stacked(layout: Layout, block: GroupRows, errors: ByObservation) -> Floats:
    return layout.cells(block.group, {name: errors[name][None] for name in block.group.observations})[:, 0]


def _by_factors(layout: Layout, errors: ByObservation, product: str, inverse: bool) -> dict[str, Floats]:
    found: dict[str, Floats] = {}
    for group, matrix in (layout.inverse_factors if inverse else layout.factors).items():
        cells = layout.cells(group, {name: errors[name][None] for name in group.observations})[:, 0]
        found |= layout.columns(group, np.einsum(product, matrix[:, :, 0], cells)[:, None])
    return {name: found[name][0] for name in layout.present}
