"""What `Problem.adjust` returns."""

import html
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from symadj.run.adjustment import Adjustment
from symadj.run.export import as_dict, csv_pieces, json_pieces
from symadj.run.files import write_output
from symadj.run.report import report
from symadj.runtime.errors import InputError
from symadj.runtime.linear import Floats


class Result:
    """One problem's adjustment. It prints as the terminal report.

    `values`, `sigmas`, `residuals` and `redundancies` map names to numbers, or for a column to an array in the table's
    row order, whose rows `keys` names. Values are in the quantity's unit, and the rest in its error unit.
    """

    def __init__(self, adjustment: Adjustment, inputs: Sequence[Path] = ()) -> None:
        self._adjustment, self._inputs = adjustment, inputs
        fit = adjustment.fit
        self.model: str = adjustment.kind
        self.values: Mapping[str, Any] = fit.values
        self.sigmas: Mapping[str, Any] = fit.sigmas
        self.residuals: Mapping[str, Any] = fit.residuals
        self.redundancies: Mapping[str, Any] = fit.redundancies
        self.pvv: float = fit.pvv
        self.redundancy: int = fit.redundancy
        self.m0: float | None = fit.m0 if fit.redundancy else None
        self.iterations: int = fit.iterations
        self.warnings: list[str] = list(adjustment.warnings)

    @property
    def keys(self) -> Mapping[str, list[str]]:
        return self._adjustment.fit.keys

    @property
    def unknowns(self) -> list[str]:
        """The free unknowns, in the order of `cofactors`."""
        return self._adjustment.fit.unknowns

    @property
    def cofactors(self) -> Floats:
        """The weight coefficients of the free unknowns, in error units squared."""
        return self._adjustment.fit.cofactors

    def cofactor(self, first: str, second: str) -> float:
        """The weight coefficient between any two adjusted quantities, such as "x[P1]" and "y[P7]"."""
        return self._adjustment.fit.cofactor(str(first), str(second))

    def to_dict(self) -> dict[str, Any]:
        """The result as `symadj adjust --json` gives it."""
        return as_dict(self._adjustment)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .json or .csv file, or the report as .txt."""
        writers = {".json": json_pieces, ".csv": csv_pieces, ".txt": report}
        suffix = Path(path).suffix.lower()
        if suffix not in writers:
            raise InputError(f"{path}: the ending tells the format. Use .json, .csv or .txt.")
        write_output(Path(path), writers[suffix](self._adjustment), self._inputs)

    def __repr__(self) -> str:
        return report(self._adjustment)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
