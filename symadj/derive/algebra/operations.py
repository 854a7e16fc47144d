"""The operations of the expression language on formulas."""

import sympy

from symadj.declare.language.expression import Expr, fold
from symadj.derive.algebra.notation import FUNCTIONS, ByKey, Formula, Key, hypot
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
        case "atan2" if parts[0] == 0:
            return sympy.atan2(*parts, evaluate=parts[1].is_number)
    return FUNCTIONS[op](*parts)


def root(formula: Formula) -> Formula:
    """SymPy would take numbers out from under the root, as in √2·√x/2."""
    if formula.is_Number and sympy.sqrt(formula).is_Rational:
        return sympy.sqrt(formula)
    return sympy.Pow(formula, sympy.S.Half, evaluate=False)


def as_written(syntax: Expr) -> Formula:
    """A call of a definition, whose arguments are not resolved. A power that is unwieldy overflows."""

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
            raise OverflowError
        return applied(each.op, parts)

    return fold(syntax, visit, lambda each: each.op == "named")
