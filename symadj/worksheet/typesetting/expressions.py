"""Typeset the user's equations as they were written: nothing is reordered or simplified."""

import re
from decimal import Decimal
from fractions import Fraction

from symadj.declare.language.expression import ONE, Expr, fold
from symadj.declare.language.functions import CHOICES, FUNCTIONS
from symadj.declare.language.units import CONSTANTS
from symadj.declare.model.checked import Definition, Model
from symadj.worksheet.hand.decimals import typed_number
from symadj.worksheet.typesetting.symbols import Names, key_latex, subscripted
from symadj.worksheet.typesetting.unit_marks import ANGLE_MARKS

SUM, SIGN, PRODUCT, CALL, POWER, ATOM = range(6)
Printed = tuple[str, int]  # the LaTeX, and how tightly it binds

_WORD = re.compile(r"\\(?:mathit|textit)\{")
_ENDS_IN_WORD = re.compile(r"(?<![_,{])\\(?:mathit|textit)\{[^{}]*\}$")
_WAVE = re.compile(r"\\(?:sin|cos|tan|cot)h?(?=\\left)")
_RELATIONS = {"<=": r"\le", ">=": r"\ge", "==": "="}
_OPERATORS = {"re": "Re", "im": "Im", "rotation": "Rot", "rotation_vector": "rotvec"}


def bracketed(printed: Printed, tightness: int) -> str:
    return printed[0] if printed[1] >= tightness else rf"\left({printed[0]}\right)"


class ExpressionPrinter:
    """`row` is the index at which a running sum ends."""

    def __init__(self, model: Model, names: Names, row: str = "i") -> None:
        self._name, self._row = names, row
        self._imaginary = "i" if "j" in names else "j"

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
                wave = _WAVE.match(parts[0][0]) if parts[0][1] == CALL and parts[1][0].isdigit() else None
                if wave:
                    return f"{wave[0]}^{{{parts[1][0]}}}{parts[0][0][wave.end() :]}", CALL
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
            case "sum_by":
                match = parts[1][0] if parts[1] == parts[2] else f"{parts[1][0]} = {parts[2][0]}"
                return _by_key(parts[0][0] if expr.args[0] is not ONE else "1", match)
            case "compare":
                return f"{parts[0][0]} {_RELATIONS.get(expr.data, expr.data)} {parts[1][0]}", SUM
            case "imaginary":
                size = f"{_number(expr.data)[0]}\\," * (expr.data != 1)
                return rf"{size}\mathrm{{{self._imaginary}}}", PRODUCT if size else ATOM
            case "vector":
                rows = [
                    list(map(self, e.args)) if e.op == "vector" else [text]
                    for e, (text, _) in zip(expr.args, parts, strict=True)
                ]
                return matrix(rows), ATOM
            case "unsigned":
                return parts[0]
            case "if_negative":
                return self._call(CHOICES["<"], [parts[0], ("0", ATOM), *parts[1:]])
        if expr.op == "call" and expr.data in self._name:
            return rf"{self._name(expr.data)}\left({', '.join(text for text, _ in parts)}\right)", ATOM
        return self._call(expr.data if expr.op == "call" else expr.op, parts)

    def _unit(self, expr: Expr) -> str:
        is_built_in = expr.op == "constant" or (expr.op == "name" and expr.data not in self._name)
        return expr.data if is_built_in and expr.data in CONSTANTS else ""

    def _product(self, expr: Expr, parts: list[Printed]) -> Printed:
        if parts[0][0][0].isdigit() and parts[0][1] == ATOM and self._unit(expr.args[1]) in ANGLE_MARKS:
            return parts[0][0] + ANGLE_MARKS[self._unit(expr.args[1])], POWER
        right = bracketed(parts[1], PRODUCT)
        is_dotted = right[0].isdigit() or (right.startswith(r"\frac") and parts[0][0][-1].isdigit())
        # Or t·x would read as the name tx, and a name before a bracket as a call.
        is_dotted |= bool(
            _ENDS_IN_WORD.search(bracketed(parts[0], SIGN)) or (_WORD.match(right) and not parts[0][0][-1].isdigit())
        )
        text = bracketed(parts[0], SIGN) + (r" \cdot " if is_dotted else r"\,") + right
        return text, SIGN if parts[0][1] == SIGN else PRODUCT

    def _call(self, function: str, parts: list[Printed]) -> Printed:
        inside = ", ".join(text for text, _ in parts)
        match function:
            case "sum" | "count" if len(parts) == 2:
                return _by_key(parts[0][0] if function == "sum" else "1", parts[1][0])
            case "sum":
                return rf"\left[{inside}\right]", ATOM
            case "where" if len(parts) == 3:
                (test, _), (yes, _), (no, _) = parts
                return rf"\begin{{cases}} {yes} & \text{{if }} {test} \\ {no} & \text{{otherwise}} \end{{cases}}", SUM
            case "cumsum":
                return (self._row, ATOM) if inside == "1" else (rf"\left[{inside}\right]_{{1}}^{{{self._row}}}", POWER)
            case "hypot":
                bases = [bracketed(each, ATOM) for each in parts]
                return rf"\sqrt{{{' + '.join(f'{{{each}}}^{{2}}' for each in bases)}}}", POWER
        if shaped := self._of_shapes(function, parts):
            return shaped
        if function not in FUNCTIONS or FUNCTIONS[function].arity != len(parts):
            is_column = len(parts) == 1 and inside.startswith(r"\begin{pmatrix}") and inside.count(r"\begin") == 1
            argument = inside if is_column and parts[0][1] == ATOM else rf"\left({inside}\right)"
            return rf"\operatorname{{{_OPERATORS.get(function, function)}}}{argument}", CALL
        text = FUNCTIONS[function].spelling["latex"].format(*(text for text, _ in parts))
        return text, SUM if function in CHOICES.values() else {"sqrt": POWER, "abs": ATOM}.get(function, CALL)

    def _of_shapes(self, function: str, parts: list[Printed]) -> Printed | None:
        """A function of vectors, matrices, rotations or complex numbers."""
        first, *others = [text for text, _ in parts] or [""]
        match function:
            case "dot" | "cross":
                sign = r" \cdot " if function == "dot" else r" \times "
                return sign.join(bracketed(each, CALL) for each in parts), SIGN
            case "norm":
                return rf"\left\|{first}\right\|", ATOM
            case "transpose" | "inverse" | "conj":
                power = {"transpose": r"\top", "inverse": "-1", "conj": "*"}[function]
                return f"{{{bracketed(parts[0], ATOM)}}}^{{{power}}}", POWER
            case "element":
                return subscripted(
                    bracketed(parts[0], ATOM).replace(r"\boldsymbol", r"\mathit", parts[0][0].count("{") == 1),
                    "".join(others),
                ), ATOM
            case "complex":
                return rf"{first} + \mathrm{{{self._imaginary}}}\,{bracketed(parts[1], PRODUCT)}", SUM
            case "rotation_x" | "rotation_y" | "rotation_z":
                return rf"\operatorname{{Rot}}_{{{function[-1]}}}\left({first}\right)", CALL
        return None


def _by_key(body: str, match: str) -> Printed:
    return rf"\left[{body}\right]_{{{match}}}", POWER


def matrix(rows: list[list[str]]) -> str:
    """In round brackets, since square ones are sums."""
    return (
        r"\begin{pmatrix} "
        + r" \\ ".join(" & ".join(f"{{{cell}}}" for cell in row) for row in rows)
        + r" \end{pmatrix}"
    )


def _number(value: Fraction) -> Printed:
    decimal = Decimal(value.numerator) / Decimal(value.denominator)
    if Fraction(decimal) != value and value.denominator != 1:
        return (
            rf"{'-' * (value < 0)}\frac{{{abs(value.numerator)}}}{{{value.denominator}}}",
            SIGN if value < 0 else CALL,
        )
    text = typed_number(decimal)
    return text, SIGN if value < 0 else PRODUCT if "cdot" in text else POWER if "^" in text else ATOM
