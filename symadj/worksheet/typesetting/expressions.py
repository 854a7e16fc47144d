"""Typeset the user's equations as they were written: nothing is reordered or simplified."""

from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction

from symadj.declare.language.expression import Expr, fold
from symadj.declare.language.functions import FUNCTIONS
from symadj.declare.language.units import CONSTANTS
from symadj.declare.model.checked import Definition, Model
from symadj.worksheet.hand.decimals import compact
from symadj.worksheet.typesetting.symbols import key_latex, subscripted, users_names

SUM, SIGN, PRODUCT, CALL, POWER, ATOM = range(6)
Printed = tuple[str, int]  # the LaTeX, and how tightly it binds

_MARKS = {"deg": r"^\circ", "arcmin": "'", "arcsec": "''"}


def bracketed(printed: Printed, tightness: int) -> str:
    return printed[0] if printed[1] >= tightness else rf"\left({printed[0]}\right)"


class ExpressionPrinter:
    """`row` is the index at which a running sum ends."""

    def __init__(self, model: Model, name: Callable[[str], str], row: str = "i") -> None:
        self._name, self._row, self._users = name, row, set(users_names(model))

    def __call__(self, expr: Expr, tightness: int = SUM) -> str:
        return bracketed(fold(expr, self._printed, stop=lambda each: each.op == "named"), tightness)

    def definition(self, definition: Definition) -> str:
        parameters = ", ".join(map(self._name, definition.parameters))
        return f"{self._name(definition.name)}{f'({parameters})' if parameters else ''} = {self(definition.body)}"

    def _printed(self, expr: Expr, parts: list[Printed]) -> Printed:
        match expr.op:
            case "add" | "sub":
                right = bracketed(parts[1], PRODUCT)
                return f"{parts[0][0]} {'+' if expr.op == 'add' else '-'} {right}", SUM
            case "neg":
                return "-" + bracketed(parts[0], PRODUCT), SIGN
            case "mul":
                return self._product(expr, parts)
            case "div":
                return rf"\frac{{{parts[0][0]}}}{{{parts[1][0]}}}", CALL
            case "pow":
                base = bracketed(parts[0], ATOM)
                return (f"{{{base}}}" if "^" in base or "'" in base else base) + f"^{{{parts[1][0]}}}", POWER
            case "number":
                return _number(expr.data)
            case "key":
                return key_latex(expr.data), ATOM
            case "at" | "index":
                return subscripted(bracketed(parts[0], ATOM), parts[1][0]), ATOM
            case "quantity":
                return self._name(expr.data.name), ATOM
            case "name" | "constant":
                if self._unit(expr):
                    return r"\pi" if expr.data == "pi" else rf"\mathrm{{{expr.data}}}", ATOM
                return self._name(expr.data), ATOM
            case "named":
                arguments = ", ".join(map(self, expr.data.arguments))
                return self._name(expr.data.name) + (rf"\left({arguments}\right)" if arguments else ""), ATOM
            case "count":
                return rf"\operatorname{{count}}({key_latex(expr.data)})", CALL
        if expr.op == "call" and expr.data in self._users:
            return rf"{self._name(expr.data)}\left({', '.join(text for text, _ in parts)}\right)", ATOM
        return self._call(expr.data if expr.op == "call" else expr.op, parts)

    def _unit(self, expr: Expr) -> str:
        is_built_in = expr.op == "constant" or (expr.op == "name" and expr.data not in self._users)
        return expr.data if is_built_in and expr.data in CONSTANTS else ""

    def _product(self, expr: Expr, parts: list[Printed]) -> Printed:
        if expr.args[0].op == "number" and parts[0][1] == ATOM and self._unit(expr.args[1]) in _MARKS:
            return parts[0][0] + _MARKS[self._unit(expr.args[1])], POWER
        right = bracketed(parts[1], PRODUCT)
        is_dotted = right[0].isdigit() or (right.startswith(r"\frac") and parts[0][0][-1].isdigit())
        text = bracketed(parts[0], SIGN) + (r" \cdot " if is_dotted else r"\,") + right
        return text, SIGN if parts[0][1] == SIGN else PRODUCT

    def _call(self, function: str, parts: list[Printed]) -> Printed:
        inside = ", ".join(text for text, _ in parts)
        match function:
            case "sum":
                return rf"\left[{inside}\right]", ATOM
            case "cumsum":
                return (self._row, ATOM) if inside == "1" else (rf"\left[{inside}\right]_{{1}}^{{{self._row}}}", POWER)
            case "hypot":
                bases = [bracketed(each, ATOM) for each in parts]
                return rf"\sqrt{{{' + '.join(f'{{{each}}}^{{2}}' for each in bases)}}}", POWER
        if function not in FUNCTIONS or FUNCTIONS[function].arity != len(parts):
            return rf"\operatorname{{{function}}}\left({inside}\right)", CALL
        text = FUNCTIONS[function].spelling["latex"].format(*(text for text, _ in parts))
        return text, {"sqrt": POWER, "abs": ATOM}.get(function, CALL)


def _number(value: Fraction) -> Printed:
    decimal = Decimal(value.numerator) / Decimal(value.denominator)
    if Fraction(decimal) != value and value.denominator != 1:
        return (
            rf"{'-' * (value < 0)}\frac{{{abs(value.numerator)}}}{{{value.denominator}}}",
            SIGN if value < 0 else CALL,
        )
    text = compact(decimal.normalize() if abs(decimal) >= 1e12 else decimal)
    return text, SIGN if value < 0 else PRODUCT if "cdot" in text else ATOM
