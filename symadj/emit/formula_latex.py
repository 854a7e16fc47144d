"""Typeset the formulas of a `Derivation`."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

from symadj.declare.language.functions import FUNCTIONS
from symadj.derive.algebra.notation import (
    ONE,
    Bracket,
    ByKey,
    Formula,
    GaussBracket,
    Key,
    OverRows,
    RunningSum,
    name_of_call,
)
from symadj.derive.algebra.size import common_factor, decimal_text, is_decimal, ordered_factors, quotient, signed_terms


class FormulaPrinter(LatexPrinter):
    """`name` typesets a symbol's name or a definition's, and `key` the text of a row's key.

    `shown` maps symbols to what is printed in their place, as `Derivation.shown` does. `row` is the index of the
    current row, which a running sum ends at. `number` may restyle the digits of a decimal, as for a decimal comma.
    """

    def __init__(
        self,
        name: Callable[[str], str] | None = None,
        key: Callable[[str], str] | None = None,
        shown: Mapping[Formula, Formula] | None = None,
        row: str = "i",
        number: Callable[[str], str] = str,
    ) -> None:
        super().__init__()
        self.name = name or (lambda text: sympy.latex(sympy.Symbol(text)))
        self.key = key or (lambda text: sympy.latex(Key(text)))
        self.shown = shown or {}
        self.row = row
        self.number = number

    def terms(self, formula: Formula) -> list[str]:
        """The terms of a sum, each but a positive first with its sign. A long line may break between them."""
        printed = [("- " if minus else "+ ") + self._factor(term) for minus, term in signed_terms(formula)]
        return [printed[0].removeprefix("+ "), *printed[1:]]

    def _print(self, expr: Any, **settings: Any) -> str:
        if isinstance(expr, Key):
            return self.key(expr.text)
        if isinstance(expr, ByKey):
            return f"{{{self._base(expr.body)}}}_{{{self._print(expr.key)}}}"
        if isinstance(expr, RunningSum):
            return self.row if expr.body is ONE else f"{self._bracket(expr.body)}_{{1}}^{{{self.row}}}"
        if isinstance(expr, Bracket):
            return self._bracket(expr.body)
        if isinstance(expr, GaussBracket):
            stage = rf"{{\cdot}}{expr.reductions}" if expr.reductions else ""
            return f"[{' '.join(map(self._print, expr.letters))}{stage}]"
        if isinstance(expr, sympy.Function):
            return self._call(expr)
        return super()._print(expr, **settings)

    def _bracket(self, body: Formula) -> str:
        # Gauss writes [pll], not [pl²].
        powers = [factor.as_base_exp() for factor in ordered_factors(list(sympy.Mul.make_args(body)))]
        if all(base.is_Symbol and exponent in (1, 2) for base, exponent in powers) and sum(e for _, e in powers) <= 3:
            weight_first = sorted(powers, key=lambda power: power[0].name not in ("p", "q"))
            return f"[{' '.join(self._print(base) for base, exponent in weight_first for _ in range(exponent))}]"
        return rf"\left[{self._print(body)}\right]"

    def _call(self, call: Formula, exponent: str = "") -> str:
        name, arguments = name_of_call(call), ", ".join(map(self._print, call.args))
        if isinstance(call, AppliedUndef):
            return rf"{self.name(name)}\left({arguments}\right){exponent}"
        if name == "hypot":
            root = rf"\sqrt{{{' + '.join(self._base(each) + '^{2}' for each in call.args)}}}"
            return rf"\left({root}\right){exponent}" if exponent else root
        if name not in FUNCTIONS:
            return rf"\operatorname{{{name}}}{exponent}\left({arguments}\right)"
        text = FUNCTIONS[name].spelling["latex"].format(*map(self._print, call.args))
        operator, opening, rest = text.partition(r"\left(")
        return operator + exponent + opening + rest if text.endswith(r"\right)") else text + exponent

    def _factor(self, formula: Formula) -> str:
        return rf"\left({self._print(formula)}\right)" if formula.is_Add else self._print(formula)

    def _base(self, formula: Formula) -> str:
        printed = self._print(formula)
        closed = isinstance(formula, OverRows) or formula.is_Symbol or isinstance(formula, GaussBracket)
        if closed or formula is sympy.pi or (formula.is_Integer and formula >= 0):
            return f"{{{printed}}}" if "^" in printed or "'" in printed else printed
        return rf"\left({printed}\right)"

    def _print_Symbol(self, expr: Formula, style: str = "plain") -> str:
        return self._print(self.shown[expr]) if expr in self.shown else self.name(expr.name)

    def _print_Rational(self, expr: Formula) -> str:
        return self.number(decimal_text(expr)) if is_decimal(expr) else super()._print_Rational(expr)

    def _print_Add(self, expr: Formula, order: Any = None) -> str:
        number, inner = common_factor(expr)
        if number is ONE:
            return " ".join(self.terms(expr))
        _, above, below = quotient(number)
        return self._fraction([*above, inner], below)

    def _print_Mul(self, expr: Formula) -> str:
        negative, above, below = quotient(expr)
        return "- " * negative + self._fraction(above, below)

    def _print_Pow(self, expr: Formula) -> str:
        if expr.exp.is_Number and expr.exp < 0:
            return self._print_Mul(expr)
        if expr.exp is sympy.S.Half:
            return rf"\sqrt{{{self._print(expr.base)}}}"
        exponent = f"^{{{self._print(expr.exp)}}}"
        if isinstance(expr.base, sympy.Function) and expr.exp.is_Integer:
            return self._call(expr.base, exponent)
        return self._base(expr.base) + exponent

    def _fraction(self, above: list[Formula], below: list[Formula]) -> str:
        if not below:
            return self._product(above)
        top, bottom = (self._print(side[0]) if len(side) == 1 else self._product(side) for side in (above, below))
        return rf"\frac{{{top}}}{{{bottom}}}"

    def _product(self, factors: list[Formula]) -> str:
        text = ""
        for factor in map(self._factor, ordered_factors(factors)):
            text += (r" \cdot " if re.match(r"\d", factor) else r"\,") * bool(text) + factor
        return text or "1"


def formula_latex(formula: Formula, **settings: Any) -> str:
    """One formula, with the settings of `FormulaPrinter`."""
    return FormulaPrinter(**settings).doprint(formula)
