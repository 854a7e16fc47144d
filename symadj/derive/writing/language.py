"""Write a formula in the expression language, or for a reader with Gauss's brackets."""

import sympy

from symadj.declare.language.units import UNITS
from symadj.declare.language.unparse import ATOM, POWER, PRODUCT, SUM, Printed, bracketed, quoted_key, where_text
from symadj.derive.algebra.notation import (
    ONE,
    Bracket,
    ByKey,
    Count,
    Formula,
    GaussBracket,
    Key,
    KeySum,
    RunningSum,
    Where,
    name_of_call,
)
from symadj.derive.algebra.size import common_factor, decimal_text, is_decimal, ordered_factors, quotient, signed_terms


class Writer:
    """Writes what `parse_expression` reads. `names` stand in for whole parts. `pi` is how to write π."""

    def __init__(self, names: dict[Formula, Formula] | None = None, pi: str = "pi") -> None:
        self.names = {} if names is None else names
        self.pi = pi

    def text(self, formula: Formula) -> str:
        return self.printed(formula)[0]

    def printed(self, formula: Formula) -> Printed:
        return self.spelt_out(self.names.get(formula, formula))

    def spelt_out(self, formula: Formula) -> Printed:
        if formula.is_Symbol:
            return formula.name, ATOM
        if formula.is_Rational:
            if formula.is_Integer or is_decimal(formula):
                return str(formula) if formula.is_Integer else decimal_text(formula), SUM if formula < 0 else ATOM
            return str(formula), SUM if formula < 0 else PRODUCT
        if formula is sympy.pi or formula is sympy.E:
            return self.pi if formula is sympy.pi else "exp(1)", ATOM
        if formula.is_Add:
            return self._sum(formula)
        if formula.is_Mul or (formula.is_Pow and formula.exp.is_Number and formula.exp < 0):
            return self._product(formula)
        if formula.is_Pow:
            if formula.exp is sympy.S.Half:
                return f"sqrt({self.text(formula.base)})", ATOM
            return f"{bracketed(self.printed(formula.base), ATOM)}^{bracketed(self.printed(formula.exp), ATOM)}", POWER
        return self._call(formula), ATOM

    def _call(self, formula: Formula) -> str:
        if isinstance(formula, Key):
            return quoted_key(formula.text)
        if isinstance(formula, ByKey):
            return f"{bracketed(self.printed(formula.body), ATOM)}[{self.text(formula.key)}]"
        if isinstance(formula, Bracket):
            return self.bracket(formula)
        if isinstance(formula, KeySum):
            return f"{formula.call}({self.summand(formula)}, {formula.selection})"
        if isinstance(formula, RunningSum | Count):
            return f"{'count' if isinstance(formula, Count) else 'cumsum'}({self.text(formula.body)})"
        if isinstance(formula, Where):
            return where_text(name_of_call(formula), [self.text(each) for each in formula.args])
        if isinstance(formula, GaussBracket):
            return str(formula)
        return f"{name_of_call(formula)}({', '.join(map(self.text, formula.args))})"

    def bracket(self, formula: Formula) -> str:
        return f"sum({self.summand(formula)})"

    def summand(self, formula: Formula) -> str:
        return self.text(formula.body)

    def _product(self, formula: Formula) -> Printed:
        number, rest = formula.as_coeff_Mul()
        if rest.is_Symbol and rest.name in UNITS and number.q == 5:  # 0.6*arcsec, as it was written
            return f"{decimal_text(number)}*{rest.name}", SUM if number < 0 else PRODUCT
        negative, above, below = quotient(formula)
        # The number that a sum gives up joins the product's own, or it would read (a + b)/4/c.
        numbers, others = [], []
        for each in above:
            number, inner = common_factor(each) if each.is_Add else (ONE, each)
            numbers += [number] * (number is not ONE)
            others.append(inner)
        if numbers:
            number = sympy.Mul(*numbers, *(each for each in others if each.is_Rational))
            _, top, bottom = quotient(number / sympy.Mul(*(each for each in below if each.is_Rational)))
            above = [*top, *(each for each in others if not each.is_Rational)]
            below = [*bottom, *(each for each in below if not each.is_Rational)]
        return self._quotient(negative, above, below)

    def terms(self, total: Formula) -> list[tuple[bool, Formula]]:
        return signed_terms(total)

    def _sum(self, formula: Formula) -> Printed:
        number, inner = common_factor(formula)
        if number is not ONE:
            _, above, below = quotient(number)
            negative = all(minus for minus, _ in signed_terms(inner))
            return self._quotient(negative, [*above, -inner if negative else inner], below)
        terms = [
            ("- " if minus else "+ ") + bracketed(self.printed(term), PRODUCT) for minus, term in self.terms(formula)
        ]
        text = " ".join(terms)
        return text[2:] if text[0] == "+" else "-" + text[2:], SUM

    def _quotient(self, negative: bool, above: list[Formula], below: list[Formula]) -> Printed:
        top, bottom = ([self.printed(each) for each in ordered_factors(side)] for side in (above, below))
        text = "*".join(bracketed(each, PRODUCT if len(top) == 1 else POWER) for each in top) or "1"
        if bottom:
            under = "*".join(bracketed(each, POWER) for each in bottom)
            text += f"/({under})" if len(bottom) > 1 else f"/{under}"
        return "-" * negative + text, SUM if negative else PRODUCT


class BracketWriter(Writer):
    """Writes [pab] for a sum over rows."""

    def bracket(self, formula: Formula) -> str:
        powers = [each.as_base_exp() for each in ordered_factors(list(sympy.Mul.make_args(formula.body)))]
        letters = all(base.is_Symbol and len(base.name) == 1 and exponent in (1, 2) for base, exponent in powers)
        if not letters or sum(exponent for _, exponent in powers) > 3:
            return f"[{self.text(formula.body)}]"
        powers.sort(key=lambda power: (power[0].name not in "pq", power[0].name in "lwL"))
        return f"[{''.join(base.name * int(exponent) for base, exponent in powers)}]"
