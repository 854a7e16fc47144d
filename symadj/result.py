"""What `Problem.adjust` and `Problem.plan` return.

A label names one adjusted quantity: a single one by its name, and a column's row as in "x[P1]".
"""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from symadj.declare.model.declarations import at_place
from symadj.host.files import write_output
from symadj.quality.budget import Budget
from symadj.quality.confidence import Ellipse, Requirement
from symadj.quality.prediction import Prediction
from symadj.quality.simulation import Simulation, shown
from symadj.quality.testing import Suspect
from symadj.report import inquiries
from symadj.report.adjustment import Adjustment
from symadj.report.console import for_console
from symadj.report.export import as_dict, csv_pieces, json_pieces
from symadj.report.terminal_report import report
from symadj.runtime.errors import InputError
from symadj.runtime.linear.rows import Floats
from symadj.runtime.results.fit import OnFirstUse


class _Assessment:
    """What is known with or without measurements."""

    def __init__(self, adjustment: Adjustment, inputs: Sequence[Path] = ()) -> None:
        self._adjustment, self._inputs = adjustment, inputs
        self._observed = {each.subjects[0].name: each for each in adjustment.observations}
        self.model: str = adjustment.kind
        self.sigmas = self._of_every_quantity("sigma", adjustment.fit.sigmas)
        self.redundancies = self._of_observations("redundancy")
        self.dofs = adjustment.fit.dofs
        self.detectable = self._of_observations("detectable")
        self.redundancy: int = adjustment.fit.redundancy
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

    def probability_within(self, label: str, bound: float) -> float:
        """That the quantity's error stays within ± `bound`, which is in its error unit."""
        return inquiries.probability_within(self._adjustment, label, bound)

    def ellipse(
        self, first: str, second: str, *, relative_to: tuple[str, str] | None = None, probability: float | None = None
    ) -> Ellipse:
        """The error ellipse of two quantities, or of their differences from two others.

        The probability defaults to the problem's, and with none the ellipse is the standard one.
        """
        return inquiries.ellipse(self._adjustment, (first, second), relative_to, probability)

    def budget(self, label: str) -> Budget:
        """Each observation's share in the quantity's variance."""
        return inquiries.budget(self._adjustment, label)

    def to_dict(self) -> dict[str, Any]:
        """The result as the command line gives it with --json."""
        return as_dict(self._adjustment)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .json or .csv file, or the report as .txt."""
        save(self._adjustment, Path(path), self._inputs)

    def __repr__(self) -> str:
        return for_console(report(self._adjustment))

    def _of_observations(self, field: str) -> Mapping[str, Any]:
        return OnFirstUse(self._observed, lambda name: self._column(name, field))

    def _of_every_quantity(self, field: str, others: Mapping[str, Any]) -> Mapping[str, Any]:
        listed = self._observed.keys() - {each.stands_for for each in self._adjustment.model.unknowns}
        return OnFirstUse(others, lambda name: self._column(name, field) if name in listed else others[name])

    def _column(self, name: str, field: str) -> Any:
        entries = self._observed[name]
        table = entries.subjects[0].table
        column = np.full(self._adjustment.solutions.plain().layout.binding.rows[table], np.nan)
        column[entries.rows] = entries.fields[field]
        return shown(column, table)


class Result(_Assessment):
    """One problem's adjustment. It prints as the terminal report.

    `values` and `sigmas`, and for observations `residuals`, `redundancies`, `normalized` and `detectable` (the smallest
    blunder that would be found), map names to numbers, or for a column to an array in the table's row order, whose rows
    `keys` names. Values are in the quantity's unit, and errors in its error unit. `suspect` is the label of the worst
    observation if it fails its test, and `components` has the factor of each estimated variance component.
    `robust_weights` has the factors that a loss has put on the weights, and `dofs` the degrees of freedom of the
    unknowns' and the functions' sigmas.
    """

    def __init__(self, adjustment: Adjustment, inputs: Sequence[Path] = ()) -> None:
        super().__init__(adjustment, inputs)
        fit, suspect = adjustment.fit, adjustment.tests.suspect
        self.values = self._of_every_quantity("value", fit.values)
        self.residuals = self._of_observations("residual")
        self.robust_weights = fit.robust_weights
        self.normalized = self._of_observations("normalized")
        self.pvv: float = fit.pvv
        self.m0: float | None = fit.m0 if fit.redundancy else None
        self.iterations: int = fit.iterations
        self.suspect: str | None = suspect.label if suspect else None
        self.components: dict[str, float] = {each.name: each.factor for each in adjustment.components if each.estimated}

    def _repr_html_(self) -> str:
        from symadj.worksheet.writer import result_html

        return result_html(self._adjustment)

    def interval(self, label: str, probability: float | None = None) -> inquiries.Interval:
        """The confidence interval. The probability defaults to the problem's, or else to 0.95."""
        return inquiries.interval(self._adjustment, label, probability)

    def predict(self, name: str, rows: Mapping[Any, Any], probability: float | None = None) -> Prediction:
        """An observed column, or a function of each row, as fitted at new rows: `predict("y", {"x": grid})`.

        `rows` has the other columns that it depends on, which count as exact. The probability is as in `interval`.
        """
        with at_place(self._adjustment.model.origin):
            return inquiries.prediction(self._adjustment, str(name), rows, probability)

    def blunders(self) -> list[Suspect]:
        """The observations that fail their test, found one at a time. It costs an adjustment for each."""
        return list(inquiries.blunders(self._adjustment).found)

    def without_blunders(self) -> "Result":
        """The adjustment without them. It stops, and warns, at one that the data cannot tell from another."""
        return Result(inquiries.without_blunders(self._adjustment), self._inputs)

    def monte_carlo(self, trials: int | None = None, *, seed: int = 0) -> Simulation:
        """Adjust simulated measurements, to check the standard errors. Default: 10,000 trials, or 200 if large."""
        return inquiries.monte_carlo(self._adjustment, trials, seed)


class Forecast(_Assessment):
    """The precision that a plan would give, from the assumed errors. It is a `Result` less the values."""

    def required(self, target: str, tolerance: float) -> Requirement:
        """The errors, all scaled alike, that keep a quantity ("H[P1]") or an ellipse ("x,y") within the tolerance.

        That is in the error unit, and holds at the plan's probability, or with none for the standard error or ellipse.
        A column's name stands for its worst row.
        """
        return inquiries.requirement(self._adjustment, str(target), tolerance)


def save(adjustment: Adjustment, path: Path, inputs: Sequence[Path]) -> None:
    writers: dict[str, Callable[[Adjustment], Iterable[str]]] = {
        ".json": json_pieces,
        ".csv": csv_pieces,
        ".txt": report,
    }
    if path.suffix.lower() not in writers:
        raise InputError(f"{path}: the ending tells the format. Use .json, .csv or .txt.")
    write_output(path, writers[path.suffix.lower()](adjustment), inputs)
