"""Cells that correlations tie together across rows and tables, arranged as the rows of one group."""

import itertools

import numpy as np

from symadj.runtime.careful.grouping import Group, connected_parts
from symadj.runtime.data.binding import Binding
from symadj.runtime.data.lookups import rows_of
from symadj.runtime.errors import InputError
from symadj.runtime.linear.rows import Floats, Indices

MOST_CLUSTER_NUMBERS = 20_000_000  # in the group's factors


class Clusters:
    """The group's cells are numbered column after column, and a cluster is a set of them that correlations connect.

    `places` (size, rows) holds the cell at each place of the group, or -1. A row is as long as the largest cluster,
    and is filled with whole ones. `pairs` are the cells of each of the group's `correlations`.
    """

    def __init__(self, binding: Binding, group: Group) -> None:
        specs = binding.plan.estimated()
        self._binding, self._tables = binding, {name: specs[name].table for name in group.observations}
        self._names = group.observations
        self._firsts = np.cumsum([0, *(binding.rows[table] for table in self._tables.values())])
        self.correlations = [each for each in binding.plan.row_correlations if each.first in self._tables]
        named = [cell for each in self.correlations for cell in (each[:2], each[2:4])]
        numbers = self._numbers(*map(np.array, zip(*named, strict=True))) if named else np.zeros(0, np.intp)
        self.pairs = numbers.reshape(-1, 2)
        links = list(map(tuple, self.pairs.tolist()))
        for pair in binding.plan.correlations:
            if pair[0] in self._tables:
                links += zip(*(self.cells_of(name).tolist() for name in pair), strict=True)
        parts = connected_parts([*links, *((cell,) for cell in range(self._firsts[-1]))])
        self.parts = sorted(map(sorted, parts))
        size = max(map(len, parts))
        if size * self._firsts[-1] > MOST_CLUSTER_NUMBERS:
            raise InputError(
                f"correlations tie {size:,} observations together, in columns of {self._firsts[-1]:,} in all, which is"
                " too many. Move the correlated rows into tables of their own."
            )
        rows: list[list[int]] = [[]]
        for part in self.parts:
            if len(rows[-1]) + len(part) > size:
                rows.append([])
            rows[-1] += part
        self.places: Indices = np.array([row + [-1] * (size - len(row)) for row in rows]).T
        self._flat_places = np.argsort(self.places, axis=None)[-self._firsts[-1] :]

    def cells_of(self, name: str) -> Indices:
        position = self._names.index(name)
        return np.arange(self._firsts[position], self._firsts[position + 1])

    def cell(self, number: int) -> tuple[str, int]:
        """A cell's observation and row."""
        position = int(np.searchsorted(self._firsts, number, "right")) - 1
        return self._names[position], int(number - self._firsts[position])

    def packed(self, columns: list[Floats], blank: float) -> Floats:
        joined = np.concatenate([*columns, np.full((len(columns[0]), 1), blank, columns[0].dtype)], axis=1)
        return joined[:, self.places].swapaxes(0, 1)

    def unpacked(self, cells: Floats) -> list[Floats]:
        flat = cells.swapaxes(0, 1).reshape(cells.shape[1], -1)
        ordered = flat[:, self._flat_places]
        return [ordered[:, first:end] for first, end in itertools.pairwise(self._firsts.tolist())]

    def set_pairs(self, matrices: Floats, first: Indices, second: Indices, values: Floats) -> None:
        """Enter (problems, pairs) of values into (size, size, problems, rows), on both sides of the diagonal."""
        (i, j), (row, _) = np.divmod(self._flat_places[[first, second]], self.places.shape[1])
        matrices[i, j, :, row] = matrices[j, i, :, row] = values.T

    def _numbers(self, names: Indices, keys: Indices) -> Indices:
        numbers = np.zeros(len(names), np.intp)
        for name, table in self._tables.items():
            if table and (own := names == name).any():
                rows = rows_of(self._binding.keys_of(table), keys[own])
                if (rows < 0).any():
                    key = keys[own][rows.argmin()]
                    raise InputError(f"a correlation names '{name}[{key}]', but table '{table}' has no row '{key}'.")
                numbers[own] = rows
            numbers[names == name] += self.cells_of(name)[0]
        return numbers
