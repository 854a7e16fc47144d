"""The numbers of a derivation's named intermediates, such as Δx and s₀, at one set of values."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symadj.declare.language.functions import numerical
from symadj.declare.language.units import CONSTANTS
from symadj.derive.algebra.notation import Bracket, ByKey, Count, Formula, Key, RunningSum, name_of_call
from symadj.derive.parts import Derivation
from symadj.runtime.careful.evaluation import Evaluation
from symadj.runtime.data.lookups import rows_of
from symadj.runtime.linear.rows import Floats

_ARITHMETIC = {"Add": "add", "Mul": "mul", "Pow": "pow"}


class Substitution:
    """Raises `KeyError` for a name that it has no value for."""

    def __init__(self, derivation: Derivation, evaluation: Evaluation) -> None:
        self.derivation, self.evaluation, self.binding = derivation, evaluation, evaluation.binding
        self._known: dict[tuple[Formula, str | None], Floats] = {}

    def values(self, formula: Formula, table: str | None) -> Floats:
        """In each row of the table, in radians and metres."""
        if (formula, table) not in self._known:
            self._known[formula, table] = np.broadcast_to(self._values(formula, table), self.binding.rows[table])
        return self._known[formula, table]

    def _values(self, formula: Formula, table: str | None) -> Any:
        if formula in self.derivation.definitions:
            return self.values(self.derivation.definitions[formula], table)
        if formula.is_Symbol:
            given = [self.evaluation.values.get((formula.name, each)) for each in (table, None)]
            found = [each[0] for each in given if each is not None]
            return found[0] if found else CONSTANTS[formula.name]
        if isinstance(formula, Count):
            return float(self.binding.rows[formula.table])
        if isinstance(formula, Bracket | RunningSum):
            terms = self.values(formula.body, formula.table)
            return terms.sum() if isinstance(formula, Bracket) else terms.cumsum()
        if isinstance(formula, ByKey):
            rows = self._rows(formula, table)
            return np.where(rows < 0, np.nan, self.values(formula.body, formula.table)[rows])
        if not formula.args:
            return float(formula)
        name, operands = name_of_call(formula), [self.values(each, table) for each in formula.args]
        if name in _ARITHMETIC:
            return functools.reduce(numerical(_ARITHMETIC[name]), operands)
        return numerical(name)(*operands)

    def _rows(self, lookup: ByKey, table: str | None) -> NDArray[Any]:
        return rows_of(self.binding.keys_of(lookup.table), self._keys(lookup.key, table))

    def _keys(self, key: Formula, table: str | None) -> NDArray[Any]:
        if isinstance(key, Key):
            return np.array([key.text])
        if isinstance(key, ByKey):
            return self._keys(key.body, key.table)[self._rows(key, table)]
        return self.binding.key_columns[key.name, table]
