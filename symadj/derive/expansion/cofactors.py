"""The cofactors of the observations, as formulas."""

from fractions import Fraction

import sympy

from symadj.declare.language.expression import Expr, Reference, node
from symadj.declare.language.units import CONSTANTS, NO_UNIT, Unit
from symadj.declare.model.checked import Model, Quantity
from symadj.derive.algebra.brackets import BracketAlgebra, NoClosedFormError
from symadj.derive.algebra.notation import ONE, ZERO, Formula, Key
from symadj.derive.algebra.size import size
from symadj.derive.expansion.differential import Differentiator, ExpansionPoint
from symadj.derive.expansion.taylor import check_defined, roots_of
from symadj.derive.expansion.unroll import Unroller

_PLAIN = 30  # a ratio of whole numbers up to this is written out
_PLAIN_SIGMA = 5  # standard errors stay numbers only if all are sigma0 times a whole number up to this
_SPELT_UNITS = str.maketrans({"µ": "u", "μ": "u", "Ω": "ohm", "%": "percent", "/": "_per_", "*": "_", "^": ""})


class WeightFormulas:
    """Corrections are counted in `unit`: the error unit if all observations share one, and else SI units."""

    def __init__(self, model: Model, algebra: BracketAlgebra, unroller: Unroller | None, by_cofactor: bool) -> None:
        self.model, self.algebra, self.unroller = model, algebra, unroller
        self.glossary = algebra.glossary
        self.measured = Differentiator(algebra, ExpansionPoint(), roots_of(model))
        units = {each.error_unit for each in model.observations}
        self.unit = units.pop() if len(units) == 1 else NO_UNIT
        self.by_cofactor = by_cofactor
        self.weight_letter = self._letter("p", 1)
        self.cofactor_letter = self._letter("q", -1)
        self._sigmas: dict[tuple[Formula, Unit], Formula] = {}
        self._cofactors: dict[tuple[Reference, Formula | None], Formula] = {}
        self._sigma0 = sympy.Rational(Fraction(repr(model.sigma0)))
        self.sigma0 = self._sigma0
        ratios = [self.measured.value(each.sigma) / self._sigma0 for each in model.observations if each.sigma]
        self._are_plain = all(each.is_Integer and each <= _PLAIN_SIGMA for each in ratios if each.is_Rational)
        if not _is_plain(self._sigma0):
            self.sigma0 = self.glossary.define(self.glossary.fresh("sigma0"), self._sigma0, "linearization")

    def _letter(self, letter: str, exponent: int) -> Formula:
        given = [each.weight and self.measured.value(each.weight) ** exponent for each in self.model.observations]
        if all(each == sympy.Symbol(letter) for each in given):
            return sympy.Symbol(letter)
        return self.glossary.fresh(*("pPg" if exponent > 0 else "qgh"))

    def ratio(self, above: Unit, below: Unit) -> Formula:
        """The size of one unit in another."""
        if above.of_pi == below.of_pi and above.name and below.name:
            return sympy.Rational(above.multiple / below.multiple)
        return self._size(above) / self._size(below)

    def _size(self, unit: Unit) -> Formula:
        """A unit that is no factor in the language is defined among the intermediates."""
        if unit.factor == 1:
            return ONE
        if unit.name in CONSTANTS:
            return self.glossary.constant(unit.name)
        size = sympy.Rational(unit.multiple) * (sympy.pi if unit.of_pi else ONE)
        word = unit.name.translate(_SPELT_UNITS)
        return self._number(size, word if word.isascii() and word.isidentifier() else "unit")

    def partners(self, reference: Reference) -> list[Reference]:
        """The observations that it is correlated with, itself first."""
        pairs = [(each.first, each.second) for each in self.model.correlations]
        others = [
            second if first == reference.name else first for first, second in pairs if reference.name in (first, second)
        ]
        return [reference, *(Reference(each, reference.table, "observation") for each in others)]

    def tied(self, reference: Reference) -> list[Reference]:
        """Itself, and the observations that any chain of correlations leads to."""
        found = [reference]
        for each in found:
            found += [other for other in self.partners(each) if other not in found]
        return found

    def between(self, first: Reference, second: Reference, key: Formula | None = None) -> Formula:
        """The cofactor of two observations in one row."""
        if first == second:
            if (first, key) not in self._cofactors:
                self._cofactors[first, key] = self._accepted(
                    self._cofactor(self.model.quantity(first), key), first, key
                )
            return self._cofactors[first, key]
        for each in self.model.correlations:
            if {each.first, each.second} == {first.name, second.name}:
                coefficient = self._value(each.coefficient, each.table, key)
                if coefficient.is_Rational and coefficient.q > 2:
                    coefficient = self._number(coefficient, f"r_{each.first}_{each.second}")
                return coefficient * self._root(first, key) * self._root(second, key)
        return ZERO

    def _accepted(self, cofactor: Formula, reference: Reference, key: Formula | None) -> Formula:
        """Factors such as 25·arcsec² would run through every bracket, so they go behind a name."""
        check_defined(self.glossary, f"the weight of {reference.name}", cofactor, 1 / cofactor)
        self.glossary.weights.update(each.as_base_exp()[0] for each in sympy.Mul.make_args(cofactor))
        if key is not None or not self.model.equations or not any(map(self.glossary.is_unit, cofactor.free_symbols)):
            return cofactor
        letter, exponent = (self.cofactor_letter, 1) if self.by_cofactor else (self.weight_letter, -1)
        return self.glossary.named(cofactor**exponent, "linearization", f"{letter}_{reference.name}") ** exponent

    def _number(self, value: Formula, name: str) -> Formula:
        label = (sympy.Tuple(value, sympy.Symbol(name)), NO_UNIT)
        if label not in self._sigmas:
            self._sigmas[label] = self.glossary.define(self.glossary.fresh(name), value, "linearization")
            self.glossary.opaque.add(self._sigmas[label])
        return self._sigmas[label]

    def _value(self, expr: Expr, table: str | None, key: Formula | None) -> Formula:
        if isinstance(key, Key) and self.unroller:
            return self.measured.value(self.unroller.in_row(expr, table, key.text))
        return self.measured.value(node("at", expr, node("key", data=key.text), data=table) if key else expr)

    def _root(self, reference: Reference, key: Formula | None) -> Formula:
        quantity = self.model.quantity(reference)
        if quantity.sigma is None:
            return sympy.sqrt(self.between(reference, reference, key))
        sigma = self._value(quantity.sigma, quantity.table, key)
        if sigma.is_Rational and self._are_plain and (sigma / self._sigma0).is_Integer:
            return sigma / self._sigma0 * self.ratio(quantity.error_unit, self.unit)
        if sigma.is_number:
            alike = [each.name for each in self.model.observations if each.sigma is quantity.sigma]
            own = f"sigma_{alike[0]}" if len(alike) < len(self.model.observations) or len(alike) == 1 else "sigma"
            sigma = self._number(sigma, own if key is None or quantity.sigma.op == "number" else f"{own}_{key.text}")
        elif sigma.is_Add and key is None:
            sigma = self.glossary.named(sigma, "linearization", f"sigma_{quantity.name}")
        elif (factor := sigma.as_coeff_Mul()[0]) != 1:  # it stays apart, so that the rest can cancel
            sigma *= self._number(factor, f"c_{quantity.name}") / factor
        return sigma / self.sigma0 * self.ratio(quantity.error_unit, self.unit)

    def _cofactor(self, quantity: Quantity, key: Formula | None) -> Formula:
        if self.model.has_weight_matrix(quantity):
            raise NoClosedFormError(f"the weights of {quantity.name} are a full matrix")
        if quantity.sigma is not None:
            return self._root(quantity.reference, key) ** 2
        weight = ONE if quantity.weight is None else self._value(quantity.weight, quantity.table, key)
        if size(weight) > 1 and weight.has(sympy.Add) and key is None:
            letter = self.cofactor_letter if self.by_cofactor else self.weight_letter
            exponent = -1 if self.by_cofactor else 1
            weight = self.glossary.named(weight**exponent, "linearization", f"{letter}_{quantity.name}") ** exponent
        return self.ratio(quantity.error_unit, self.unit) ** 2 / weight


def _is_plain(number: Formula) -> bool:
    return abs(number.p) <= _PLAIN and number.q <= _PLAIN
