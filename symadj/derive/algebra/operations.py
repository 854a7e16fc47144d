"""The operations of the expression language on formulas."""

import sympy

from symadj.declare.language.expression import Expr, fold, walk
from symadj.declare.language.shapes.signatures import MAKE_SHAPES
from symadj.derive.algebra.notation import FUNCTIONS, ZERO, ByKey, Formula, Key, hypot
from symadj.derive.algebra.powers import is_intricate, is_unwieldy
from symadj.derive.algebra.size import spelling


def applied(op: str, parts: list[Formula]) -> Formula:
    match op:
        case "add" | "sub":
            return parts[0] + parts[1] if op == "add" else parts[0] - parts[1]
        case "mul" | "div":
            return parts[0] * parts[1] if op == "mul" else parts[0] / parts[1]
        case "neg":
            return -parts[0]
        case "pow":
            return parts[0] ** parts[1]
        case "hypot":
            return hypot(*sorted((-each if each.could_extract_minus_sign() else each for each in parts), key=spelling))
        case "unsigned":
            return parts[0]
        case "if_negative":
            return FUNCTIONS["if_less"](parts[0], ZERO, *parts[1:])
        case "atan2" if parts[0] == 0:
            return sympy.atan2(*parts, evaluate=parts[1].is_number)
    return FUNCTIONS[op](*parts)


def root(formula: Formula) -> Formula:
    """SymPy would take numbers out from under the root, as in √2·√x/2."""
    if formula.is_Number and sympy.sqrt(formula).is_Rational:
        return sympy.sqrt(formula)
    return sympy.Pow(formula, sympy.S.Half, evaluate=False)


class UnwritableError(Exception):
    """A call's arguments hold a power that is unwieldy, or what is no real number."""


def as_written(syntax: Expr) -> Formula:
    """A call of a definition, whose arguments are not resolved."""

    def visit(each: Expr, parts: list[Formula]) -> Formula:
        match each.op:
            case "named":
                arguments = [as_written(argument) for argument in each.data.arguments]
                return sympy.Function(each.data.name)(*arguments) if arguments else sympy.Symbol(each.data.name)
            case "name":
                return sympy.Symbol(each.data)
            case "number":
                return sympy.Rational(each.data)
            case "key":
                return Key(each.data)
            case "index":
                return ByKey(parts[0], "", parts[1])
            case "call":
                return sympy.Function(each.data)(*parts)
        if each.op == "pow" and (is_unwieldy(*parts) or (not parts[1].is_Integer and is_intricate(parts[0]))):
            raise UnwritableError
        return applied(each.op, parts)

    for each in walk(syntax.data.arguments if syntax.op == "named" else ()):
        if (each.data if each.op == "call" else each.op) in ("compare", *MAKE_SHAPES):
            raise UnwritableError
    return fold(syntax, visit, lambda each: each.op == "named")
