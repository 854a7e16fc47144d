"""What every section needs: the problem, how its names are typeset, and the worksheet's own letters."""

import re
from collections.abc import Iterable, Sequence
from itertools import groupby

import numpy as np

from symadj.declare.language.expression import Label, node, number, references
from symadj.declare.language.units import Unit
from symadj.declare.language.unparse import to_text
from symadj.declare.model.checked import Equation, Model, ModelFunction, Quantity
from symadj.runtime.data.binding import Binding
from symadj.runtime.data.lookups import rows_of
from symadj.worksheet.hand.decimals import given_places
from symadj.worksheet.hand.working_units import WorkingUnit
from symadj.worksheet.options import Options
from symadj.worksheet.typesetting.expressions import ExpressionPrinter
from symadj.worksheet.typesetting.markup import literal, math
from symadj.worksheet.typesetting.symbols import Names, key_latex, subscripted

_LONGEST_SUBSCRIPT = 12
_MOST_SAMPLED = 1000
_LETTERS = ("m_{0}", r"\sigma_{0}", r"\sigma", r"\delta", *"qvlwsknrmQijNME")


class Worksheet:
    """`binding` is None without data."""

    def __init__(self, model: Model, binding: Binding | None, options: Options) -> None:
        self.model, self.binding, self.options = model, binding, options
        self.names = names = Names(model)
        # Those that are free keep their letters, before any other looks for a stand-in.
        for letter in sorted(_LETTERS, key=lambda each: not names.is_free(each)):
            names.own(letter)
        is_weight = any(each.weight and to_text(each.weight) == "p" for each in model.observations)
        read = references(*(side for each in model.equations for side in (each.left, each.right)))
        self.p = "p" if is_weight and all(each.name != "p" for each in read) else names.own("p")
        self.q, self.v, self.l, self.w, self.s, self.k = map(names.own, "qvlwsk")
        self.n, self.r, self.m, self.Q, self.i, self.j = map(names.own, "nrmQij")
        self.m0, self.sigma0, self.sigma, self.delta = map(names.own, _LETTERS[:4])
        self.expression = ExpressionPrinter(model, names, self.i)
        self.in_si_units = f", in {model.units_seen}" * bool(model.units_seen)
        self._numbers = _equation_numbers(model)
        self._typed_places: dict[str, int] = {}
        self.in_matrices = options.notation == "matrices"
        self.pvv = self.either(self.bracket(self.p, self.v, self.v), r"\mathbf v^\top\mathbf P\mathbf v")

    @property
    def dof(self) -> str:
        return self.names.own(r"\nu")

    def indexed(self, text: str) -> str:
        """With free letters for the indices i, j and α, in a text or a formula that holds none of the user's names."""

        def free(found: re.Match[str]) -> str:
            letters = [self.names.own(each) for each in ([found[0]] if found[0][0] == "\\" else found[0])]
            return "".join(each + " " * (len(each) > 1) for each in letters)

        return re.sub(r"(?:(?<![A-Za-z\\])[ij]+|\\alpha)(?![A-Za-z])", free, text)

    def either(self, in_brackets: str, in_matrices: str) -> str:
        return in_matrices if self.in_matrices else in_brackets

    @staticmethod
    def bracket(*letters: str, reductions: int = 0) -> str:
        return f"[{' '.join(letters)}" + (rf"{{\cdot}}{reductions}]" if reductions else "]")

    def key(self, table: str | None, row: int) -> str:
        return self.binding.row_key(table, row) if self.binding and table else ""

    def is_gap(self, observation: str, key: str) -> bool:
        """Whether that cell is empty, and so an unknown."""
        subject = self.model.estimated(observation)
        if self.binding is None or subject.table is None or observation not in self.binding.stands_for.values():
            return False
        row = rows_of(self.binding.keys_of(subject.table), np.array([key]))[0]
        return bool(np.isnan(self.binding.values[observation, subject.table][0, row]))

    def symbol(self, subject: Quantity | ModelFunction, row: int) -> str:
        """For math mode. A key too long for a subscript gives way to the row's number."""
        name, key = self.names(subject.name), self.key(subject.table, row)
        if subject.table is None:
            return name
        return subscripted(name, key_latex(key) if len(key) <= 2 * _LONGEST_SUBSCRIPT else rf"\#{row + 1}")

    def label(self, subject: Quantity | ModelFunction, row: int, with_keys: bool = True) -> str:
        """For a table's first column: the symbol, and the keys that the row points to."""
        key = self.key(subject.table, row)
        if len(key) > _LONGEST_SUBSCRIPT:
            return f"{math(self.names(subject.name))} {literal(key)}"
        return math(self.symbol(subject, row)) + self._pointed_to(subject.table, row) * with_keys

    def result_label(self, label: str) -> str:
        """The same from a name in the result, such as x[P1]."""
        name, _, key = label.removesuffix("]").partition("[")
        subject = self.model.estimated(name)
        if subject.table is None or self.binding is None:
            return self.label(subject, 0)
        return self.label(subject, int(rows_of(self.binding.keys_of(subject.table), np.array([key]))[0]))

    def _pointed_to(self, table: str | None, row: int) -> str:
        if self.binding is None or table is None or table in self.binding.keys:
            return ""
        keys = [literal(str(self.binding.key_columns[name, table][row])) for name in self.key_columns(table)]
        return f" ({', '.join(filter(None, keys))})" if any(keys) else ""

    def key_columns(self, table: str) -> list[str]:
        assert self.binding is not None
        return [name for name, owner in self.binding.key_columns if owner == table]

    def typed_places(self, subject: Quantity | ModelFunction) -> int:
        """The decimals with which a column was typed. Single observations in one unit count as a column."""
        assert self.binding is not None
        if subject.name not in self._typed_places:
            peers: list[Quantity | ModelFunction] = [
                each for each in self.model.observations if each.table is None and each.unit == subject.unit
            ]
            peers = peers if subject in peers and subject.unit.name else [subject]
            values = [
                value for e in peers for value in self.binding.values[e.name, e.table][0, :_MOST_SAMPLED].tolist()
            ]
            self._typed_places[subject.name] = given_places(values, subject.unit)
        return self._typed_places[subject.name]

    def equation_number(self, equation: Equation) -> str:
        return f"({self._numbers[equation]})"

    def scalar_parts(self, written: Equation) -> list[Equation]:
        """Those that an equation between vectors or complex numbers consists of. Any other is its own only part."""
        if written in self._numbers:
            return [written]
        same = (written.whole, written.table, written.name)
        return [each for each in self.model.equations if (each.whole, each.table, each.name) == same]

    def equation_numbers(self, parts: Sequence[Equation]) -> str:
        numbers = list(map(self.equation_number, parts))
        return f"{numbers[0]} to {numbers[-1]}" if len(numbers) > 2 else ", ".join(numbers)

    def element(self, label: Label) -> str:
        """Of a definition that is a vector, a matrix or a complex number."""
        whole = node("named", data=label._replace(element=""))
        if label.element.isdigit():
            return self.expression(node("element", whole, number(int(label.element))))
        return self.expression(node(label.element, whole))

    def equation_index(self, equation: Equation) -> str:
        """Its number as a subscript."""
        return re.sub("([a-z]+)", r"\\mathrm{\1}", self._numbers[equation])

    def equation_label(self, equation: Equation, row: int) -> str:
        own = self.equation_number(equation)
        if equation.table is None:
            return f"{own} {literal(equation.name)}" if equation.name else own
        label = f"row {literal(self.key(equation.table, row))}{self._pointed_to(equation.table, row)}"
        return f"{own} {label}" if len(self.model.equations) > 1 else label

    def increment(self, symbol: str, is_primed: bool = False) -> str:
        return self.delta + "'" * is_primed + f" {symbol}"

    def correction(self, name: str, index: str = "") -> str:
        parts = [self.names(name)] * (len(self.model.observations) > 1)
        inner = subscripted(parts[0], index) if parts and index else "".join(parts) or index
        return f"{self.v}_{{{inner}}}" if inner else self.v


def _equation_numbers(model: Model) -> dict[Equation, str]:
    """The parts of an equation between vectors or complex numbers share its number, and have letters."""
    numbers: dict[Equation, str] = {}
    runs = groupby(enumerate(model.equations), lambda e: (e[1].whole, e[1].table, e[1].name) if e[1].element else e[0])
    for count, (_, run) in enumerate(runs, 1):
        for place, (_, each) in enumerate(run):
            numbers[each] = f"{count}{(chr(ord('a') + place % 26) * (1 + place // 26)) * bool(each.element)}"
    return numbers


def unit_text(unit: Unit) -> str:
    """For a table. Degrees, minutes and seconds carry their own marks."""
    return "" if unit.is_sexagesimal else WorkingUnit(unit).mark


def signed_sum(terms: Iterable[tuple[bool, str]]) -> str:
    """From pairs (is negative, magnitude)."""
    text = " ".join(f"{'-' if negative else '+'} {each}" for negative, each in terms)
    return text.removeprefix("+ ") or "0"
