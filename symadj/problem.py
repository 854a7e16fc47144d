"""The driver: a checked problem, and what can be made of it."""

from __future__ import annotations

import contextlib
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from symadj.declare.model.build import Declared, build
from symadj.declare.model.checked import Model
from symadj.declare.model.declarations import (
    Constant,
    Equations,
    Expression,
    Function,
    Name,
    Observation,
    Table,
    Unknown,
    at_place,
)
from symadj.declare.model.doubts import warn_of_doubts
from symadj.declare.model.problem_file import read_problem
from symadj.emit.description import describe
from symadj.emit.python import module_source
from symadj.host.compiled_evaluator import CompiledEvaluator
from symadj.host.compiler import solution_of
from symadj.host.files import write_output
from symadj.linearize.kinds import kind_of
from symadj.lower.program import lower
from symadj.report import inquiries
from symadj.report.adjustment import adjust
from symadj.report.console import for_console
from symadj.result import Forecast, Result
from symadj.runtime.errors import InputError, NoSolutionError, listing
from symadj.runtime.evaluator import Evaluator

if TYPE_CHECKING:
    from symadj.formulas import Formulas
    from symadj.worksheet.writer import NotebookPage


class Problem:
    """Quantities, and equations between them. The arguments are the keys of a problem file, and mean the same.

    A name is a SymPy symbol or text. An expression is a SymPy expression, text in the file's language, or a number. An
    equation is `sympy.Eq`, also between matrices, an expression that equals zero, or text. Raises `InputError`.
    """

    def __init__(
        self,
        *,
        constants: Mapping[Name, Constant | float | str] | None = None,
        observations: Mapping[Name, Observation | float | str] | None = None,
        unknowns: Mapping[Name, Unknown | float | str] | None = None,
        tables: Mapping[str, Table] | None = None,
        equations: Equations = (),
        definitions: Mapping[Name, Expression] | None = None,
        functions: Mapping[Name, Function | Expression] | None = None,
        correlations: Sequence[tuple[Name, Name, Expression]] = (),
        ellipses: Sequence[tuple[Name, Name]] = (),
        imports: Sequence[str] = (),
        axes: Mapping[str, Name] | None = None,
        sigma0: float = 1,
        errors: str = "a-posteriori",
        probability: float | None = None,
        variance_components: bool = False,
        title: str = "",
        source: str = "",
    ) -> None:
        given = {key: value for key, value in locals().items() if key != "self" and value is not None}
        self._take(build(given))

    def _take(self, declared: Declared) -> None:
        self._model, self._data, self._files = declared.model, declared.data(), declared.files

    def derive(self, route: str | None = None) -> Formulas:
        """The formulas, for any number of rows. `route` asks for "conditions" or "observation-equations"."""
        from symadj.derive.derivation import derive_formulas
        from symadj.formulas import Formulas

        warn_of_doubts(self._model)
        with at_place(self._model.origin):
            return Formulas(derive_formulas(self._model, self._data, route))

    def adjust(self, data: Mapping[str, Any] | None = None, *, backend: str = "auto") -> Result:
        """Adjust the problem's own data, or with the tables and single values in `data` in their place.

        Raises `NoSolutionError` if it is undetermined or contradictory, or does not converge.
        """
        with at_place(self._model.origin):
            return Result(adjust(self._model, self._inputs(data), backend), self._files)

    def plan(self, data: Mapping[str, Any] | None = None, *, probability: float | None = None) -> Forecast:
        """Predict the precision from approximate values and assumed errors. The observations need no values.

        One with no value at all is planned in every row; in a column that has some, an empty cell is left out.
        """
        with at_place(self._model.origin):
            return Forecast(inquiries.plan(self._model, self._inputs(data), probability), self._files)

    def worksheet(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        scheme: str = "gauss",
        notation: str = "brackets",
        exercise: bool = False,
        decimal_comma: bool = False,
        fragment: bool = False,
        templates: str | os.PathLike[str] | None = None,
        blunders: str | None = None,
    ) -> NotebookPage | None:
        """Write the calculation as .html, .tex or .pdf. With no path, return it for a notebook to show.

        `scheme` is "gauss", "square-root" or "successive", and `notation` "brackets" or "matrices". `exercise` also
        writes a version with the computed cells blank. Templates in the folder `templates` override symadj's own.
        `blunders` is "find" to list them, or "remove" to adjust without them.
        """
        from symadj.worksheet.writer import Options, notebook_page, write_worksheet

        folder = Path(templates) if templates else None
        options = Options(scheme, notation, exercise, decimal_comma, fragment, folder, blunders)
        warn_of_doubts(self._model)
        with at_place(self._model.origin):
            if path is None:
                return notebook_page(self._model, self._data, options)
            write_worksheet(self._model, self._data, Path(path), options, self._files)
        return None

    def compile(self, backend: str = "auto", *, threads: int | None = None) -> Evaluator:
        """An evaluator for many calls or large batches, with the interface of a generated module.

        The backend "auto" takes C where there is a compiler, and otherwise "numpy". A table too long for memory may be
        a function that returns its pieces anew on each call, if its rows share nothing but single unknowns.
        """
        _warn_of_evaluator(self._model)
        return CompiledEvaluator(self._model, backend, threads)

    def generate(self, path: str | os.PathLike[str], *, plain: bool = False) -> None:
        """Write a stand-alone evaluator: a Python module, or for a name in .c, C99 and its header.

        `plain` writes the problem's own formulas as one short function instead, in .py, .c, .m or .rs.
        """
        for each, text in generated_files(self._model, self._data, Path(path), plain).items():
            write_output(each, text, self._files)

    def _inputs(self, data: Mapping[str, Any] | None) -> dict[str, Any]:
        return {**self._data, **{str(name): value for name, value in (data or {}).items()}}

    def __repr__(self) -> str:
        return for_console("\n".join(describe(self._model)))

    def _repr_markdown_(self) -> str:
        from symadj.worksheet.display import problem_markdown

        return problem_markdown(self._model, self._data)


def load(path: str | os.PathLike[str]) -> Problem:
    """Read a problem file, and the tables beside it."""
    problem = Problem.__new__(Problem)
    problem._take(read_problem(Path(path)))
    return problem


def generated_files(model: Model, data: Mapping[str, Any], path: Path, plain: bool) -> dict[Path, str]:
    """The text of each file of a stand-alone evaluator."""
    _warn_of_evaluator(model)
    if plain:
        from symadj.emit.plain.source import plain_source

        with at_place(model.origin):
            source = plain_source(model, data, path)
        _warn_of_huge_sigmas(model, data)
        return {path: source}
    if path.suffix.lower() == ".py":
        return {path: module_source(model, lower(model))}
    if path.suffix.lower() == ".c":
        from symadj.emit.standalone import standalone_sources

        with at_place(model.origin):
            source, header = standalone_sources(model, lower(model), path.stem)
        return {path: source, path.with_suffix(".h"): header}
    raise InputError(f"{path}: the ending tells the language. Use .py or .c, or with --plain also .m or .rs.")


def _warn_of_huge_sigmas(model: Model, data: Mapping[str, Any]) -> None:
    """Under conditions, plain code takes an adjusted observation's cofactor as a difference from the stated one."""
    if kind_of(model) not in ("conditions", "general"):
        return
    with contextlib.suppress(InputError, NoSolutionError), np.errstate(all="ignore"):
        solution = solution_of(model, data, "numpy").plain()
        kept = {name: solution.cofactors(name) / each**2 for name, each in solution.layout.errors.items()}
        if names := [name for name, share in kept.items() if ((share > 1e-26) & (share < 1e-11)).any()]:
            warnings.warn(
                f"some sigma of {listing(names)} is so large that plain code loses the digits of its standard error."
                " Make what was not measured an unknown, or generate the full module.",
                RuntimeWarning,
                stacklevel=3,
            )


def _warn_of_evaluator(model: Model) -> None:
    warn_of_doubts(model)
    if model.variance_components:
        warnings.warn(
            "an evaluator estimates no variance components, so its results will differ from those of adjust."
            " Multiply the sigmas by the factors that adjust gives, and remove 'variance_components'.",
            RuntimeWarning,
            stacklevel=3,
        )
