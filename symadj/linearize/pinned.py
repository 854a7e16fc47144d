"""Find the parts of an expression that a zero in the data pins to 0 or to infinity, whatever the variables are.

`sqrt(2*D*t)` is 0 for every D in a row with t = 0. Its derivative there is 0, where the chain rule gives 0/0.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from symadj.declare.language.expression import ONE, Expr, node
from symadj.declare.language.functions import FUNCTIONS

Tests = tuple[Expr, ...]  # parts that hold no variable. It is enough that one of them is 0
_LOGARITHMS = ("log", "log10")


class _Pins(NamedTuple):
    zero: Tests = ()
    one: Tests = ()
    infinite: Tests = ()
    extreme: Tests = ()  # 0 or infinite, as a power of 0 is by its exponent's sign. It includes `infinite`


def pinned_parts(order: Sequence[Expr], varying: Collection[Expr], variables: Collection[Expr]) -> dict[Expr, Tests]:
    """The parts whose derivatives need a guard, each with its tests. `order` has arguments first."""
    if not any(each.op in ("div", "pow", "sqrt", "hypot", *_LOGARITHMS) for each in order):
        return {}
    pins: dict[Expr, _Pins] = {}
    from_data: set[Expr] = set()
    by_row: set[Expr] = set()
    for each in order:
        if each in variables or each.op in ("number", "constant"):
            pins[each] = _Pins()
            continue
        if each not in varying and (not each.args or not from_data.isdisjoint(each.args)):
            from_data.add(each)
            if getattr(each.data, "table", None) or not by_row.isdisjoint(each.args):
                by_row.add(each)
        own = _pins(each, [pins[argument] for argument in each.args], by_row) if each.args else _Pins()
        is_own_test = each in from_data and (not own.zero or each.op in ("add", "sub"))
        pins[each] = own._replace(zero=(each,)) if is_own_test else own
    found = {}
    absorbed: set[Expr] = set()  # the parts that may be infinite where the whole is not
    for each in reversed(order):
        if each in varying and each not in variables:
            if each in absorbed or _levels_off(each):
                absorbed.update(each.args)
            elif each.op == "div":
                absorbed.add(each.args[1])
            own = pins[each]
            is_steep = each.op in ("sqrt", "hypot") or (each.op == "pow" and not _at_least(each.args[1], 1))
            if is_steep and (each.op == "hypot" or each.args[0] in varying or pins[each.args[0]].extreme):
                found[each] = _either(own.zero, own.extreme)
            elif each in absorbed:
                found[each] = own.extreme
    return {each: tests for each, tests in found.items() if tests}


def _pins(expr: Expr, parts: list[_Pins], by_row: Collection[Expr]) -> _Pins:
    first, last = parts[0], parts[-1]

    def poles(part: _Pins) -> Tests:
        return tuple(each for each in part.zero if each in by_row)  # nobody divides by a single constant of 0

    match expr.op:
        case "neg" | "sqrt" | "abs":
            return first._replace(one=())
        case "mul":
            return _Pins(*map(_either, first._replace(one=()), last._replace(one=())))
        case "div":
            infinite = _either(first.infinite, poles(last))
            extreme = _either(infinite, first.extreme, last.extreme)
            return _Pins(_either(first.zero, last.infinite), (), infinite, extreme)
        case "add" | "sub" | "hypot":
            zero = tuple(each for each in first.zero if each in last.zero)
            if expr.op == "sub" and ONE in expr.args:
                zero = first.one + last.one
            elif first.zero and last.zero and not zero:
                zero = (node("abs", first.zero[0]) + node("abs", last.zero[0]),)
            infinite = _either(first.infinite, last.infinite)
            return _Pins(zero, (), infinite, infinite)
        case "pow" if _at_least(expr.args[1], 0):
            return first
        case "pow":
            return _Pins(extreme=_either(first.zero, first.extreme))
        case "exp" | "cos" | "cosh":
            return _Pins(one=first.zero, extreme=first.infinite if expr.op == "exp" else ())
        case "capped":
            return _Pins(first.zero)
    if expr.op in _LOGARITHMS:
        infinite = _either(poles(first), first.extreme)
        return _Pins(first.one, (), infinite, infinite)
    return _Pins(first.zero) if expr.op in FUNCTIONS and FUNCTIONS[expr.op].vanishes else _Pins()


def _levels_off(expr: Expr) -> bool:
    return expr.op in ("exp", "expm1", "atan", "atan2", "tanh", "erf", "erfc") or (
        expr.op == "pow" and not _at_least(expr.args[1], 0)
    )


def _at_least(exponent: Expr, least: int) -> bool:
    return exponent.op == "number" and exponent.data >= least


def _either(*tests: Tests) -> Tests:
    return tuple(dict.fromkeys(each for own in tests for each in own))
