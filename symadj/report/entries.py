"""The rows of the result: for each quantity, its figures in the file's units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from symadj.declare.model.checked import ModelFunction, Quantity
from symadj.quality.confidence import Confidence, ellipse_fields
from symadj.quality.influence import Cell
from symadj.quality.testing import normalized_residuals
from symadj.runtime.careful.solution import Solution
from symadj.runtime.data.lookups import Keys, rows_of
from symadj.runtime.linear.rows import Floats, Indices, Mask, Rows


@dataclass(frozen=True)
class Entries:
    """The entries of the result for one quantity, or for one pair's ellipses: one for each of the table's `rows`.

    `fields` are those of the JSON result. Fixed unknowns and observations that were not measured have no entry.
    """

    subjects: tuple[Quantity | ModelFunction, ...]
    rows: Indices
    keys: Keys | None  # None for single quantities
    fields: Mapping[str, Floats]
    whole: "Entries | None" = None  # a stand-in lists only the empty cells, and has all its rows here

    def key_texts(self) -> list[str]:
        return [""] * len(self.rows) if self.keys is None else list(map(str, self.keys.tolist()))

    def names(self) -> list[str]:
        """A stand-in goes by its column's name."""
        return [getattr(each, "stands_for", "") or each.name for each in self.subjects]

    def labels(self) -> list[str]:
        names = self.names()
        if self.keys is None:
            return [",".join(names)] * len(self.rows)
        keys = self.key_texts()
        columns = [[f"{name}[{key}]" for key in keys] for name in names]
        return list(map(",".join, zip(*columns, strict=True)))

    def picked(self, chosen: list[int] | slice | Mask) -> "Entries":
        keys = None if self.keys is None else self.keys[chosen]
        return Entries(self.subjects, self.rows[chosen], keys, {k: v[chosen] for k, v in self.fields.items()})


def _entries(
    subjects: tuple[Quantity | ModelFunction, ...], solution: Solution, listed: Mask, fields: Mapping[str, Floats]
) -> Entries:
    table = subjects[0].table
    keys = None if table is None else solution.layout.binding.keys_of(table)
    return Entries(subjects, np.arange(len(listed)), keys, fields).picked(slice(None) if listed.all() else listed)


def _adjusted_fields(subject: Quantity | ModelFunction, solution: Solution, unit_error: float) -> dict[str, Floats]:
    cofactors = solution.cofactors(subject.name)[0] / subject.error_unit.factor**2
    values = solution.values_in_unit(subject.name)[0]
    return {"value": values, "sigma": unit_error * np.sqrt(cofactors), "cofactor": cofactors}


def estimate_entries(
    subject: Quantity | ModelFunction,
    solution: Solution,
    unit_error: float,
    confidence: Confidence,
    dofs: Floats | None,
) -> Entries:
    """`dofs` are its own degrees of freedom, where the observations state theirs."""
    fields = _adjusted_fields(subject, solution, unit_error)
    if dofs is not None:
        fields["dof"] = dofs
    if confidence.probability is not None:
        factors = confidence.interval_factor if dofs is None else confidence.factors_for(dofs)
        fields["interval"] = factors * fields["sigma"]
    listed = (
        np.ones(len(fields["value"]), bool)
        if isinstance(subject, ModelFunction)
        else (solution.layout.variables[subject.name] >= 0) | solution.layout.held[subject.name]
    )
    entries = _entries((subject,), solution, listed, fields)
    if isinstance(subject, Quantity) and subject.stands_for:
        return replace(entries.picked(~solution.layout.present[subject.stands_for][0]), whole=entries)
    return entries


def observation_entries(
    observation: Quantity, solution: Solution, unit_error: float, detectable: Floats, set_aside: Sequence[Cell]
) -> Entries:
    name = observation.name
    fields = {
        "measured": solution.layout.binding.values[name, observation.table][0],
        "residual": solution.estimate[name][0] / observation.error_unit.factor,
        **_adjusted_fields(observation, solution, unit_error),
        "redundancy": solution.observation_cofactors(name).redundancy[0],
        "normalized": normalized_residuals(solution, name),
        "detectable": detectable / observation.error_unit.factor,
    }
    if observation.loss:
        fields["robust_weight"] = solution.robust_weights(name)[0]
        fields["detectable"] = np.where(fields["robust_weight"] > 0, fields["detectable"], np.nan)
    listed = solution.layout.present[name][0].copy()
    listed[[each.row for each in set_aside if each.name == name]] = False
    return _entries((observation,), solution, listed, fields)


def ellipse_entries(
    first: Quantity | ModelFunction, second: Quantity | ModelFunction, solution: Solution, scale: float
) -> Entries:
    binding = solution.layout.binding
    left, right = solution.gradient(first.name), solution.gradient(second.name)
    xx, yy = solution.cofactors(first.name)[0], solution.cofactors(second.name)[0]
    listed = (left.index >= 0).any(0)
    if first.table and second.table and first.table != second.table:  # two indexed unknowns, each with its own keys
        rows = rows_of(binding.keys_of(second.table), binding.keys_of(first.table))
        right, yy = Rows(right.index[:, rows], right.values[..., rows]), np.where(rows >= 0, yy[rows], np.nan)
    listed = (listed | (right.index >= 0).any(0)) & np.isfinite(xx + yy)
    xy = solution.inverse.cofactors(*(Rows(each.index, np.nan_to_num(each.values)) for each in (left, right)))[0]
    return _entries((first, second), solution, listed, ellipse_fields(xx, xy, yy, scale / first.error_unit.factor))
