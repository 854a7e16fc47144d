"""Tell beforehand what SymPy would not finish building, so that a name can stand in for it.

It works out powers of numbers exactly, even 12^0.123456789, and multiplies an argument out to find its real part.
"""

import sys
from collections.abc import Sequence
from functools import lru_cache

import sympy
from sympy.core.function import AppliedUndef

from symadj.derive.algebra.effort import MOST_BITS, LimitError, bits, extent, spend
from symadj.derive.algebra.notation import Formula, Notation
from symadj.limits import EXPONENT

_PLAIN_ROOT = 12  # beyond it, a root of a number reads worse than the power as written
_PLAIN_DEGREE = 4  # of a sum in an argument
_HYPERBOLIC = (sympy.sinh, sympy.cosh, sympy.tanh)
_ROOTED_BITS = 200  # a root makes SymPy look for factors


def is_unwieldy(base: Formula, exponent: Formula) -> bool:
    """Whether the power would raise a number in the base to a long or an ugly result."""
    if not exponent.is_Rational:
        return bool(exponent.has(sympy.log)) and is_unwieldy_exponential(exponent)
    for factor in sympy.Mul.make_args(base):
        number, own = factor.as_base_exp()
        if isinstance(factor, sympy.exp) and is_unwieldy_exponential(own * exponent):
            return True
        if number.is_Rational and bits(number) > 1 and (power := own * exponent).is_Rational:
            most = MOST_BITS // 2 if power.is_Integer else _ROOTED_BITS
            if power.q > _PLAIN_ROOT or (abs(power) != 1 and bits(number) * abs(power.p) > most):
                return True
    return False


def is_unwieldy_exponential(argument: Formula) -> bool:
    """SymPy turns exp(c·log a) into a^c, and combines logarithms to find such a form."""
    numbers = argument.atoms(sympy.Rational)
    return bool(argument.has(sympy.log)) and any(abs(each.p) > _PLAIN_ROOT or each.q > _PLAIN_ROOT for each in numbers)


def is_intricate(argument: Formula, function: object = None) -> bool:
    """Whether the real part of an argument, or of the base of a root, would be long."""
    return _intricacy(argument) > (0 if function in _HYPERBOLIC else 4)


@lru_cache(maxsize=100_000)
def _intricacy(formula: Formula) -> int:
    """The calls and powers inside one another. A high power counts as many."""
    if isinstance(formula, Notation | AppliedUndef):
        return 0
    inner = max(map(_intricacy, formula.args), default=0)
    if formula.is_Pow and formula.exp.is_Integer:
        most = _PLAIN_DEGREE if formula.base.is_Add else _PLAIN_ROOT
        return inner + (10 if abs(formula.exp) > most else int(formula.base.is_Add))
    return inner + int(formula.is_Pow or formula.is_Function)


def rebuilt(formula: Formula, parts: Sequence[Formula]) -> Formula:
    """The formula with parts of equal value in place of its own, unless that would set SymPy off."""
    spend(1)
    if tuple(parts) == formula.args or (formula.is_Pow and is_unwieldy(*parts)):
        return formula
    if isinstance(formula, sympy.exp) and is_unwieldy_exponential(parts[0]):
        return formula
    is_call = formula.is_Function or (formula.is_Pow and not formula.exp.is_Integer)
    if is_call and any(
        new != old and is_intricate(new, formula.func) for new, old in zip(parts, formula.args, strict=True)
    ):
        return formula
    spend(6 + sum(map(extent, parts)) / 16)
    return in_range(formula.func(*parts))


def in_range(formula: Formula) -> Formula:
    """Names can cancel, as in 9^(t − t + 9^9), and leave numbers that the problem's text did not show."""
    if formula.is_number and not formula.is_Atom:
        spend(20 * extent(formula))
        value = abs(formula.evalf(5))
        if value.is_Float and value > sys.float_info.max:
            raise LimitError("a number is beyond the limit of double precision, 1.8e308", "Rescale the quantity")
    return formula


def check_exponent(exponent: Formula) -> None:
    if exponent.is_Rational and abs(exponent) > EXPONENT:
        raise LimitError(f"an exponent is beyond the limit of {EXPONENT:,}", "Check the power, or use exp() and log()")
