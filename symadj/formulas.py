"""The formulas of a problem, as `Problem.derive()` gives them."""

from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any

import sympy

from symadj.derive.parts import Derivation
from symadj.derive.writing.ordinary import with_sums, with_unit_values
from symadj.emit.formula_json import formula_document
from symadj.emit.formula_markdown import formula_markdown
from symadj.emit.formula_text import formula_text
from symadj.report.console import for_console
from symadj.runtime.errors import InputError, suggestion


class Formulas(Mapping[str, Any]):
    """SymPy expressions by the result's paths: `formulas["unknowns/x/value"]`, `formulas["pvv"]`.

    A name is a plain `sympy.Symbol`. An observation's means its measured value, an unknown's its approximate value,
    and a column's the cell of any row. Values and residuals are in SI units and radians. Cofactors, sigmas, pvv and
    m0 are the result's own numbers. `print` shows the derivation.
    """

    def __init__(self, derivation: Derivation) -> None:
        self._shown, self._derivation = derivation, derivation.to_evaluate

    def __getitem__(self, path: str) -> Any:
        if path not in self._derivation.by_result_paths:
            hint = suggestion(str(path), self) or " Print the formulas to see what was derived, and why."
            raise KeyError(f"there is no formula '{path}'.{hint}")
        return with_unit_values(self._derivation, self._derivation.by_result_paths[path])

    def __iter__(self) -> Iterator[str]:
        return iter(self._derivation.by_result_paths)

    def __len__(self) -> int:
        return len(self._derivation.by_result_paths)

    @property
    def formulas(self) -> Mapping[str, Any]:
        """Path -> formula."""
        return MappingProxyType(dict(self))

    @property
    def definitions(self) -> Mapping[str, Any]:
        """What each name stands for, the problem's own included. Each comes after those that it uses."""
        derivation = self._derivation
        entries = {sympy.sstr(each.symbol): each.expression for each in derivation.intermediates}
        return MappingProxyType({name: with_unit_values(derivation, each) for name, each in entries.items()})

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the formulas take for granted, in sentences."""
        return (*self._derivation.assumptions, *self._derivation.estimator)

    @property
    def explicit(self) -> "Formulas | None":
        """The solution for the rows at hand, for a small linear network whose keys shape it."""
        return None if self._derivation.explicit is None else Formulas(self._derivation.explicit)

    def as_sums(self, path: str) -> Any:
        """The formula in plain SymPy, with its definitions written out.

        Brackets are `Sum`s from 1 to the table's length n, columns are `IndexedBase`s, and the current row is `i`.
        """
        try:
            return with_sums(self._derivation, self[path])
        except RecursionError:
            raise InputError("this formula is too deep to write out. Keep it nested, and use 'definitions'.") from None

    def to_dict(self) -> dict[str, Any]:
        """What `symadj derive --json` prints. Its texts can be pasted into another problem."""
        return formula_document(self._derivation)

    def text(self, full: bool = False) -> str:
        """What `symadj derive` prints: the linearization and the results, and with `full` every step."""
        return formula_text(self._shown, full)

    def __str__(self) -> str:
        return for_console(self.text())

    def __repr__(self) -> str:
        return f"<Formulas: {self._derivation.kind}, {len(self)} formulas>"

    def _repr_markdown_(self) -> str:
        return formula_markdown(self._shown)
