"""Selected inversion (Takahashi): the entries of K⁻¹ that lie in the panels of its factor."""

import numpy as np

from symadj.runtime.linear.rows import Floats
from symadj.runtime.sparse.cholesky import SignedCholesky
from symadj.runtime.sparse.fronts import front_panel


def selected_inverse(factor: SignedCholesky) -> Floats:
    """The panels of Z = K⁻¹, with 0 for pinned unknowns, and one more entry, a NaN, for the address -1.

    From the root down, with Y = L₂₁ L₁₁⁻¹: Z₂₁ = -Z₂₂ Y and Z₁₁ = L₁₁⁻ᵀ S L₁₁⁻¹ - Yᵀ Z₂₁. Z₂₂ comes from the parent.
    """
    from scipy.linalg.blas import dgemm, dsymm, dtrmm
    from scipy.linalg.lapack import dtrtri

    fronts = factor.tree.fronts
    panels = np.empty(factor.tree.entries + 1)
    panels[-1] = np.nan
    children: dict[int, list[int]] = {}
    for number, front in enumerate(fronts):
        children.setdefault(front.parent, []).append(number)
    inherited: dict[int, Floats] = {}
    for number in reversed(range(len(fronts))):
        if (front := fronts[number]).holds_leaves:
            factor.leaves[front.depth].invert(number, front_panel(panels, front), inherited.pop(number, None))
            continue
        _, top, rest = factor.blocks[number]
        panel, pivots, variables = front_panel(panels, front), len(top), front.variables
        corner, side = panel[:pivots].T, panel[pivots:].T
        inverse, _ = dtrtri(top)
        signed = inverse
        if variables < pivots:
            signed = inverse.copy("F")
            signed[:, variables:] *= -1
        corner[...] = inverse.T
        dtrmm(1.0, signed, corner, overwrite_b=1)
        later = inherited.pop(number, None)
        if later is not None:
            reduced = dtrmm(1.0, signed, rest)
            dsymm(-1.0, later.T, reduced, 0.0, side, side=1, overwrite_c=1)
            dgemm(-1.0, reduced, side, 1.0, corner, trans_b=1, overwrite_c=1)
        for child in children.get(number, ()):
            rows = fronts[child].in_parent
            if len(rows):
                split = rows.searchsorted(pivots)
                inherited[child] = part = np.empty((len(rows), len(rows)))
                part[:, :split] = panel.take(rows, 0).take(rows[:split], 1)
                if later is not None:
                    rows = rows[split:] - pivots
                    part[split:, split:] = later.take(rows, 0).take(rows, 1)
    return panels
