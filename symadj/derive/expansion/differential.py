"""Differentiate as a person would: forward, through the user's definitions, naming Δx and s₀ on the way."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import sympy

from symadj.declare.language.expression import Expr, Label, Reference, fold, node, references, unnamed, walk
from symadj.declare.language.functions import MARKS
from symadj.derive.algebra.brackets import BracketAlgebra
from symadj.derive.algebra.effort import extent, spend
from symadj.derive.algebra.notation import (
    FUNCTIONS,
    ONE,
    ZERO,
    Bracket,
    ByKey,
    Count,
    Formula,
    Key,
    RunningSum,
    hypot,
    key_of_other_table,
)
from symadj.derive.algebra.operations import UnwritableError, applied, as_written
from symadj.derive.algebra.powers import check_exponent, in_range, is_intricate, is_unwieldy, is_unwieldy_exponential
from symadj.derive.algebra.size import size, spelling
from symadj.derive.expansion.forms import Form, Slot, cell, combined, increment_of, is_same_in_every_row
from symadj.derive.expansion.keyed_forms import is_of_own_group, over_rows, summed_by_key
from symadj.derive.expansion.rules import plain_gradient
from symadj.derive.expansion.unroll import in_row
from symadj.derive.writing.glossary import hatted, typeset

_LONGEST_COEFFICIENT = 20  # operations, beyond which a derivative gets a name wherever it arises
_LONGEST_THROUGH_DEFINITION = 3


@dataclass(frozen=True)
class ExpansionPoint:
    """Where derivatives are taken. `value` gives a cell's value there, or None for the value that its name has."""

    value: Callable[[Reference, Formula | None], Formula | None] = lambda *_: None
    is_fixed: Callable[[Reference, Formula], bool] = lambda *_: False
    adjusted: bool = False


class Differentiator:
    def __init__(self, algebra: BracketAlgebra, point: ExpansionPoint, roots: Iterable[Expr]) -> None:
        self.algebra, self.glossary, self.point = algebra, algebra.glossary, point
        self._values: dict[Expr, Formula] = {}
        self._moved: dict[Expr, bool] = {}
        self._forms: dict[Expr, Form] = {}
        self._titles = {each.args[0]: each for each in walk(roots) if each.op == "named" and each.data.is_declared}
        for body, titled in self._titles.items():  # the user's n and i come before any of ours
            if not titled.data.arguments and not titled.data.is_function and body.op in ("count", "cumsum"):
                if body.op == "count":
                    column = next((q.name for q in self.glossary.model.observations if q.table == body.data), None)
                    self._adopt(titled.data, Count(sympy.Symbol(column or body.data), body.data))
                elif body.args[0].op == "number" and body.args[0].data == 1:
                    self._adopt(titled.data, RunningSum(ONE, body.data))

    def value(self, expr: Expr) -> Formula:
        return fold(expr, self._value, lambda each: each.op == "at", self._values)

    def form(self, expr: Expr) -> Form:
        """The differential."""
        return fold(expr, self._form, lambda each: each.op == "at", self._forms)

    def relative_form(self, expr: Expr) -> Form:
        """The differential of the logarithm, in which a sine gives a cotangent."""
        return combined(*((exponent, self._relative(factor)) for factor, exponent in factors_of(expr)))

    def _relative(self, factor: Expr) -> Form:
        if factor.op in ("sin", "cos", "tan", "exp"):
            x = self.value(factor.args[0])
            slopes = {"sin": sympy.cot(x), "cos": -sympy.tan(x), "tan": 2 / sympy.sin(2 * x), "exp": ONE}
            return combined((slopes[factor.op], self.form(factor.args[0])))
        return combined((1 / self.value(factor), self.form(factor))) if self.form(factor) else {}

    def _value(self, expr: Expr, parts: list[Formula]) -> Formula:
        self._moved[expr] = any(self._moved.get(each, False) for each in expr.args)
        match expr.op:
            case "number":
                return sympy.Rational(expr.data.numerator, expr.data.denominator)
            case "constant":
                return self.glossary.constant(expr.data)
            case "key":
                return Key(expr.data)
            case "quantity":
                return self._cell(expr, expr.data, None)
            case "at":
                return self._looked_up(expr)
            case "count":
                return self.glossary.count(expr.data)
            case "sum" | "cumsum":
                return (self.algebra.total if expr.op == "sum" else self.algebra.running)(parts[0], expr.data)
            case "sum_by":
                return self.algebra.by_key(parts[0], expr.data, *self._match(expr))
            case "named":
                return self._labelled(expr, parts[0])
        return self.operation(expr.op, parts)

    def _match(self, keyed: Expr) -> tuple[Formula, Formula]:
        theirs, mine = keyed.args[1:]
        is_foreign = mine.op == "quantity" and mine.data.table != keyed.data
        return self.value(theirs), key_of_other_table(mine.data.name) if is_foreign else self.value(mine)

    def operation(self, op: str, parts: list[Formula]) -> Formula:
        spend(sum(map(extent, parts)) + (10 if op in ("add", "sub", "mul", "div", "neg") else 200))
        if op == "pow":
            check_exponent(parts[1])
            if is_unwieldy(*parts):
                base, exponent = parts
                parts = [self._closed(base), exponent] if exponent.is_Rational else [base, self._closed(exponent)]
        elif (op == "exp" and is_unwieldy_exponential(parts[0])) or (op == "sqrt" and is_unwieldy(parts[0], ONE / 2)):
            parts = [self._closed(parts[0])]
        if (op in FUNCTIONS and op not in MARKS) or (op == "pow" and not parts[1].is_Integer):
            parts = [self._closed(each) if is_intricate(each, FUNCTIONS.get(op)) else each for each in parts]
        return in_range(applied(op, parts))

    def _closed(self, value: Formula) -> Formula:
        """A name for the value, even for a number, so that SymPy cannot look into it."""
        glossary = self.glossary
        if value not in glossary.by_expression:
            glossary.by_expression[value] = glossary.define(glossary.fresh("u"), value, "linearization")
        return glossary.by_expression[value]

    def _cell(self, expr: Expr, reference: Reference, key: Formula | None) -> Formula:
        moved = self.point.value(reference, key) if reference.role in ("observation", "unknown") else None
        self._moved[expr] = moved is not None
        return cell(reference, key) if moved is None else moved

    def _looked_up(self, expr: Expr) -> Formula:
        body, key = expr.args[0], self.value(expr.args[1])
        if body.op == "quantity":
            return self._cell(expr, body.data, key)
        source = _pushed_in(expr) or body
        value = self.value(source)
        self._moved[expr] = self._moved[source]
        return self.algebra.at(value, expr.data, key) if source is body else value

    def _labelled(self, expr: Expr, meaning: Formula) -> Formula:
        label = expr.data
        if size(meaning) == 0 and not (label.arguments and label.is_declared):
            return meaning
        if not label.is_declared:
            return self._part(label, meaning, self._moved[expr])
        functions = {each.name for each in self.glossary.model.functions}
        mentions_function = any(each.op == "name" and each.data in functions for each in walk(label.arguments))
        if not (label.is_function or mentions_function or self._moved[expr]):
            symbol = self._adopt(label, meaning)
            if symbol is not None:
                return symbol
        return meaning if size(meaning) <= 2 else self._valued(meaning, label.name)

    def _part(self, label: Label, meaning: Formula, is_moved: bool) -> Formula:
        """An element or a helper under its name, which is marked where it is not taken at the names' own values."""
        mark = "" if not is_moved else "_hat" if self.point.adjusted else "_0"
        letter = hatted(label.name) if mark == "_hat" else typeset(label.name)
        subscript = ",".join(filter(None, [*label.element.split("_"), "0" * (mark == "_0")]))
        latex = rf"{{{letter}}}_{{\mathrm{{{subscript}}}}}" if subscript else letter
        return self.glossary.named(meaning, "linearization", label.title + mark, latex=latex)

    def _adopt(self, label: Label, meaning: Formula) -> Formula | None:
        """The user's definition as a name, unless it means something else in another table, or cannot be written."""
        try:
            symbol = as_written(node("named", data=label))
        except UnwritableError:
            return None
        if symbol not in self.glossary.entries:
            self.glossary.define(symbol, meaning, "given")
        return symbol if self.glossary.entries[symbol].expression == meaning else None

    def _valued(self, meaning: Formula, name: str) -> Formula:
        if self.point.adjusted:
            return self.glossary.named(meaning, "linearization", f"{name}_hat", latex=hatted(name))
        return self.glossary.named(meaning, "linearization", f"{name}_0" if name[-1].isdigit() else f"{name}0")

    def title(self, expr: Expr, name: str) -> None:
        """Let the expression's value be called after the function that it is."""
        self._titles.setdefault(expr, node("named", expr, data=Label(name, is_function=True)))

    def handle(self, expr: Expr, name: str) -> Formula:
        """The value under a name: the user's if there is one, and otherwise `name` with a nought."""
        titled = self._titles.get(expr, expr)
        if (
            titled.op == "named"
            and not titled.data.is_function
            and not size(self.glossary.abbreviated(self.value(titled)))
        ):
            return self.glossary.abbreviated(self.value(titled))
        value = self.glossary.abbreviated(self.value(expr))
        return self._valued(value, titled.data.name if titled.op == "named" else name)

    def _difference(self, expr: Expr) -> Formula:
        """The value, called Δx where it is a difference of coordinates."""
        value = self.value(expr)
        moving = [each.name for each in references(expr) if each.role in ("observation", "unknown")]
        if not value.is_Add:
            return value
        value = self.glossary.abbreviated(value)
        if expr.op != "sub" or size(value) > 1 or not references(expr):
            return self.glossary.named(value, "linearization", "u")
        name = moving[0] if moving else references(expr)[0].name
        return self.glossary.named(value, "linearization", f"D{name}", latex=rf"\Delta {typeset(name)}")

    def _length(self, legs: list[Formula], expr: Expr | None = None) -> Formula:
        legs = sorted((-each if each.could_extract_minus_sign() else each for each in legs), key=spelling)
        titled = self._titles.get(expr) if expr else None
        if titled and not titled.data.is_function and not titled.data.arguments and not size(self.value(titled)):
            self.glossary.by_expression[hypot(*legs)] = self.value(titled)
        root = self.glossary.by_expression.get(sympy.sqrt(legs[0] ** 2 + legs[1] ** 2))
        name = titled.data.name if titled and titled.data.is_function else "s"
        return self._valued(hypot(*legs), name) if root is None else root

    def _form(self, expr: Expr, parts: list[Form]) -> Form:
        if expr.op == "quantity":
            return {Slot(expr.data): ONE} if expr.data.role in ("observation", "unknown") else {}
        if expr.op == "at":
            return self._form_at(expr)
        if not any(parts):
            return {}
        if expr.op in ("sum", "cumsum"):
            return combined(*((ONE, self._summed(expr, slot, coefficient)) for slot, coefficient in parts[0].items()))
        if expr.op == "sum_by":
            sums = (summed_by_key(self.algebra, expr.data, self._match(expr), *each) for each in parts[0].items())
            return combined(*((ONE, each) for each in sums))
        if expr.op == "named":
            return self._shortened(parts[0], expr.data.title, _LONGEST_THROUGH_DEFINITION)
        if expr.op in ("if_negative", *MARKS):
            compared, (yes, no) = [self.value(each) for each in expr.args[:-2]], parts[-2:]
            cases = {slot: [*compared, yes.get(slot, ZERO), no.get(slot, ZERO)] for slot in yes | no}
            return {slot: self.operation(expr.op, each) for slot, each in cases.items()}
        if expr.op == "log" and any(each.op in ("sin", "cos", "tan") for each, _ in factors_of(expr.args[0])):
            return self.relative_form(expr.args[0])
        if expr.op in ("atan", "atan2") and (expr.op == "atan2" or expr.args[0].op == "div"):
            legs = expr.args if expr.op == "atan2" else expr.args[0].args
            x, y = self._difference(legs[1]), self._difference(legs[0])
            return combined(*((self._by_rule("atan2", place, [y, x]), self.form(legs[place])) for place in (0, 1)))
        slopes = [(self._slope(expr, place), part) for place, part in enumerate(parts) if part]
        return self._shortened(combined(*slopes), "u", _LONGEST_COEFFICIENT)

    def _shortened(self, form: Form, name: str, longest: int) -> Form:
        shortened = {}
        for slot, coefficient in form.items():
            if size(coefficient) > longest:
                coefficient = self.algebra.tidy(self.glossary.abbreviated(coefficient))
            if size(coefficient) > longest:
                by = slot.variable.name
                latex = rf"\partial_{{{typeset(by)}}} {typeset(name)}"
                coefficient = self.glossary.named(coefficient, "linearization", f"d{name}_d{by}", latex=latex)
            shortened[slot] = coefficient
        return shortened

    def _slope(self, expr: Expr, place: int) -> Formula:
        """The derivative of an operation by one of its arguments, with the names that a person would bring in."""
        own, arguments = expr.args[place], [self.value(each) for each in expr.args]
        if expr.op == "hypot":
            legs = [self._difference(each) for each in expr.args]
            return self._by_rule("hypot", place, legs, self._length(legs, expr))
        if expr.op == "sqrt":
            for each in walk([own], lambda part: part.op not in ("add", "sub")):
                if each.op == "pow" and each.args[0].op == "sub":
                    self._difference(each.args[0])
        if expr.op == "sqrt" or (expr.op == "pow" and not place and arguments[1] is sympy.S.Half):
            return self._by_rule("sqrt", 0, arguments[:1], self.handle(expr, "s"))
        if expr.op == "pow" and not place:
            return self._by_rule("pow", 0, [self._difference(own), arguments[1]])
        if expr.op in FUNCTIONS:
            spend(200 + extent(arguments[place]))
            arguments = [self._closed(each) if is_intricate(each, FUNCTIONS[expr.op]) else each for each in arguments]
        return self._by_rule(expr.op, place, arguments, self.value(expr))

    def _by_rule(self, op: str, place: int, arguments: list[Formula], value: Formula = None) -> Formula:
        """The derivative that the kernels take, for these arguments and this value."""
        call = node(op, *(node("name", data=i) for i in range(len(arguments))))
        known = dict(zip((call, *call.args), (value, *arguments), strict=True))

        def visit(each: Expr, parts: list[Formula]) -> Formula:
            match each.op:
                case "number" | "constant":
                    return self._value(each, parts)
                case "sign":
                    return FUNCTIONS["abs"](parts[0]) / parts[0]
                case "hypot":
                    return self._length(parts)
            return self.operation("pow", parts) if op == each.op == "pow" else applied(each.op, parts)

        return fold(plain_gradient(call, lambda each: each is call.args[place])[call.args[place]], visit, memo=known)

    def _form_at(self, expr: Expr) -> Form:
        if source := _pushed_in(expr):
            return self.form(source)
        key, parts = self.value(expr.args[1]), []
        for slot, coefficient in self.form(expr.args[0]).items():
            if slot.reach == "here" and slot.variable.table is not None:
                slot = slot._replace(key=key if slot.key is None else self.algebra.at(slot.key, expr.data, key))
            elif slot.reach != "here" and not is_same_in_every_row(slot):
                slot = Slot(slot.variable, None, "other", ByKey(increment_of(slot), expr.data, key))
            if not (
                slot.reach == "here" and isinstance(slot.key, Key) and self.point.is_fixed(slot.variable, slot.key)
            ):
                parts.append((self.algebra.at(coefficient, expr.data, key), {slot: ONE}))
        return combined(*parts)

    def _summed(self, expr: Expr, slot: Slot, coefficient: Formula) -> Form:
        table, whole = expr.data, expr.op == "sum"
        add_up = self.algebra.total if whole else self.algebra.running
        if is_same_in_every_row(slot):
            return {slot: add_up(coefficient, table)}
        if slot.reach == "here":
            return {slot._replace(reach="sum" if whole else "cumsum", inner=coefficient, table=table): ONE}
        if whole and is_of_own_group(slot):  # a row counts in the sum of each row of its group
            inner = slot.inner * over_rows(self.algebra, slot, coefficient)
            return {slot._replace(reach="sum", inner=inner, match=()): ONE}
        if slot.reach in ("key", "other"):
            increment = (Bracket if whole else RunningSum)(coefficient * increment_of(slot), table)
            return {Slot(slot.variable, None, "other", increment): ONE}
        # The order of summation is exchanged: row j counts in rows j, j + 1, … up to the last or the current one.
        before = self.algebra.running(coefficient, table) - coefficient
        if whole:
            return {slot._replace(reach="sum", inner=slot.inner * (add_up(coefficient, table) - before)): ONE}
        return combined(
            (add_up(coefficient, table), {slot: ONE}), (-ONE, {slot._replace(inner=slot.inner * before): ONE})
        )


def factors_of(expr: Expr) -> list[tuple[Expr, Formula]]:
    """The expression as a product of powers with numerical exponents, but for its sign."""
    found: list[tuple[Expr, Formula]] = []
    pending = [(expr, ONE)]
    while pending:
        current, exponent = pending.pop()
        body = unnamed(current)
        if body.op in ("mul", "div"):
            pending += [(body.args[1], exponent if body.op == "mul" else -exponent), (body.args[0], exponent)]
        elif body.op in ("neg", "sqrt"):
            pending.append((body.args[0], exponent if body.op == "neg" else exponent / 2))
        elif body.op == "pow" and body.args[1].op == "number" and len(found) + len(pending) < 100:
            pending.append((body.args[0], exponent * sympy.Rational(body.args[1].data)))
        else:
            found.append((body if body.op in ("sin", "cos", "tan", "exp") else current, exponent))
        if len(found) > 100:
            return [(expr, ONE)]
    return found


def _pushed_in(lookup: Expr) -> Expr | None:
    """A definition read in a named row, with the lookup moved onto each of its columns."""
    body, key = lookup.args
    if body.op == "quantity" or key.op != "key" or any(each.op == "cumsum" for each in walk([body])):
        return None
    return in_row(body, lookup.data, key)
