"""Write an expression back in the expression language."""

from decimal import Context, Decimal, localcontext
from fractions import Fraction

from symadj.declare.language.expression import ONE, Expr, fold
from symadj.declare.language.functions import MARKS

SUM, PRODUCT, SIGN, POWER, ATOM = range(5)
_INFIX = {"add": (" + ", SUM), "sub": (" - ", SUM), "mul": ("*", PRODUCT), "div": ("/", PRODUCT)}
_MOST_DIGITS = 100

Printed = tuple[str, int]  # the text, and how tightly it binds


def to_text(expr: Expr) -> str:
    """Text that parses to the same expression. Definitions and functions appear by their names."""
    return fold(expr, _print, stop=lambda each: each.op == "named")[0]


def bracketed(printed: Printed, tightness: int) -> str:
    return printed[0] if printed[1] >= tightness else f"({printed[0]})"


def arithmetic(op: str, operands: list[Printed], power: str = "^") -> Printed | None:
    """An operator between its operands, with the brackets that keep the order of evaluation. None for other nodes."""
    if op in _INFIX:
        mark, tightness = _INFIX[op]
        right = f"({operands[1][0]})" if operands[1][1] == SIGN else bracketed(operands[1], tightness + 1)
        return bracketed(operands[0], tightness) + mark + right, tightness
    if op == "neg":
        return "-" + bracketed(operands[0], POWER), SIGN
    if op == "pow":
        return bracketed(operands[0], ATOM) + power + bracketed(operands[1], ATOM), POWER
    return None


def where_text(choice: str, operands: list[str]) -> str:
    left, right, yes, no = operands
    return f"where({left} {MARKS[choice]} {right}, {yes}, {no})"


def quoted_key(key: str) -> str:
    return "'" + key.replace("'", "''") + "'"


def _print(expr: Expr, operands: list[Printed]) -> Printed:
    if printed := arithmetic(expr.op, operands):
        return printed
    texts = [text for text, _ in operands]
    match expr.op:
        case "number":
            return _number(expr.data)
        case "name" | "constant":
            return expr.data, ATOM
        case "quantity":
            return expr.data.name, ATOM
        case "key":
            return quoted_key(expr.data), ATOM
        case "at" | "index":
            return f"{texts[0]}[{texts[1]}]", ATOM
        case "named":
            arguments = ", ".join(map(to_text, expr.data.arguments))
            return (f"{expr.data.title}({arguments})" if arguments else expr.data.title), ATOM
        case "imaginary":
            return _number(expr.data)[0] + "j", ATOM
        case "vector":
            return f"[{', '.join(texts)}]", ATOM
        case "unsigned":
            return operands[0]
        case "if_negative":
            return where_text("if_less", [texts[0], "0", *texts[1:]]), ATOM
        case choice if choice in MARKS:
            return where_text(choice, texts), ATOM
        case "compare":
            return f" {expr.data} ".join(texts), SUM
        case "sum_by":
            match = texts[1] if texts[1] == texts[2] else f"{texts[1]} == {texts[2]}"
            return f"count({expr.data}, {match})" if expr.args[0] is ONE else f"sum({texts[0]}, {match})", ATOM
        case "own_key":
            return "its key", ATOM
        case "count":
            return f"count({expr.data})", ATOM
    return f"{expr.data if expr.op == 'call' else expr.op}({', '.join(texts)})", ATOM


def _number(value: Fraction) -> Printed:
    with localcontext(Context(prec=_MOST_DIGITS)):
        decimal = (Decimal(value.numerator) / Decimal(value.denominator)).normalize()
    if Fraction(decimal) != value and value.denominator > 1:
        return str(value), PRODUCT
    is_plain = value.denominator == 1 and (abs(value) < 10**21 or Fraction(decimal) != value)
    return str(value if is_plain else decimal).lower(), SIGN if value < 0 else ATOM
