"""What a reader should know of the cells that are empty, and of the starts that they or others left undefined."""

from collections.abc import Iterator

import numpy as np

from symadj.runtime.careful.layout import Layout
from symadj.runtime.errors import listing
from symadj.runtime.linear.rows import Indices, Mask

# The words by which a report knows the warning that belongs at its top.
LOST_EQUATIONS = "One empty cell drops several equations"


def named_cells(layout: Layout, name: str, mask: Mask) -> str:
    rows = np.flatnonzero(mask)
    labels = [layout.binding.label(name, layout.specs[name].table, row) for row in rows[:8]]
    return listing(labels + [""] * len(rows[8:]), 8)


def empty_cell_warnings(layout: Layout) -> Iterator[str]:
    for name, present in layout.present.items():
        if present.all():
            continue
        if (costly := ~present[0] & (_equations_reading(layout, name) > 1)).any():
            yield (
                f"{LOST_EQUATIONS} at {named_cells(layout, name, costly)}, and with them what they say of the other"
                f' observations. To keep them, and estimate that cell, give {name} the attribute missing = "unknown".'
            )
        if layout.binding.stand_in(name) == name:
            yield f"Not measured: {named_cells(layout, name, ~present[0])}. The equations that use them are left out."
    for name, undefined in layout.binding.undefined_starts.items():
        if undefined.any() and name not in layout.binding.stands_for:
            yield (
                f"The start of {named_cells(layout, name, undefined)} is undefined, and was not used."
                " Check that all it reads has a value."
            )


def _equations_reading(layout: Layout, name: str) -> Indices:
    """For each of the observation's cells, the number of equations that read it."""
    binding = layout.binding
    counts = np.zeros(layout.present[name].shape[1], np.intp)
    for kernel in layout.plan.equations:
        rows = binding.rows[kernel.table]
        for output in kernel.outputs:
            own = (each for i in output.reads if (each := kernel.inputs[i]).name == name and layout.is_observed(each))
            for each in own:
                cells = binding.routes[each.lookup] if each.lookup else np.arange(len(counts))
                cells = np.broadcast_to(cells, rows)
                counts += np.bincount(cells[cells >= 0], minlength=len(counts))
    return counts
