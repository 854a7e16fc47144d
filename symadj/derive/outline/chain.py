"""The problem as a chain of named steps, each differentiated by the quantities and the steps that it reads.

It works on the expression graph itself, so it needs no budget, reorders nothing and merges no numbers. Here a step is a
`named` node with no argument, whose meaning is in `Chain.bodies`.
"""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction

from symadj.declare.language.expression import ROW_CHANGES, TWO, ZERO, Expr, Label, fold, node, walk
from symadj.declare.language.functions import USERS_FUNCTIONS
from symadj.declare.language.unparse import to_text
from symadj.declare.model.checked import Model
from symadj.derive.expansion.rules import plain_gradient
from symadj.derive.outline.calls import general_calls
from symadj.derive.outline.fingerprints import PRIME, Fingerprints
from symadj.derive.outline.neat_algebra import SMALL, neat, terms_of, total
from symadj.derive.writing.glossary import Glossary

Slopes = dict[Expr, Expr]  # a quantity, a step, a lookup or a sum over rows -> the derivative by it
_LONGEST_ARGUMENT = 3  # operations, beyond which an argument with several variables is a step of its own
_LEAST_SAVING = 12  # characters that an abbreviation must save. A product must save three times as many
_WAVES = ("sin", "cos", "tan", "cot")  # these read better than any name for them
_CHAINS = (("add", "sub"), ("mul", "div"))


def function_step(name: str, expression: Expr) -> Expr:
    return node("named", expression, data=Label(name, is_function=True))


class Chain:
    """`general` gives, for a call that has no body of its own, the step that states its definition."""

    def __init__(self, model: Model, roots: Iterable[Expr]) -> None:
        self.glossary = Glossary(model, {table.name: table.columns for table in model.tables})
        self.bodies: dict[Expr, Expr] = {}  # each after those that it reads
        self.general: dict[Expr, Expr] = {}
        self.parts: dict[Expr, str] = {}  # a step that is an element -> the name of the whole
        self._general_calls = general_calls(model, roots)
        self._converted: dict[Expr, Expr] = {}
        self._steps: dict[tuple[str, Expr], Expr] = {}
        self._by_body: dict[Expr, Expr] = {}
        self._fingerprint = Fingerprints(self.bodies)
        self._by_value: dict[int, Expr] = {}  # the steps, by their fingerprints
        self._lengths: dict[int, Expr] = {}  # the distances in the problem, named or not
        self._moves: dict[Expr, bool] = {}
        self._sizes: dict[Expr, int] = {}

    def name(self, *stems: str) -> str:
        """The first of the names that means nothing else yet."""
        return str(self.glossary.fresh(*stems).name)

    def size(self, expr: Expr) -> int:
        return fold(
            expr, lambda each, parts: sum(parts) + (bool(parts) and each.op not in ("at", "neg")), memo=self._sizes
        )

    def moves(self, expr: Expr) -> bool:
        """Whether it depends on an observation or an unknown."""

        def visit(each: Expr, parts: list[bool]) -> bool:
            return each.data.role in ("observation", "unknown") if each.op == "quantity" else any(parts)

        return fold(expr, visit, memo=self._moves)

    def converted(self, expr: Expr) -> Expr:
        """With a step for each definition and function, and with numbers that no arithmetic will touch."""
        return fold(expr, self._convert, self._is_general, self._converted)

    def _is_general(self, expr: Expr) -> bool:
        is_call = expr.op == "named" and expr.data.is_declared
        return is_call and (expr.data.name, len(expr.data.arguments)) in self._general_calls

    def _convert(self, expr: Expr, parts: list[Expr]) -> Expr:
        if expr.op == "number" and (expr.data.denominator > 1 or abs(expr.data) > SMALL):
            text = _typed(abs(expr.data))
            typed = expr if "/" in text else node("constant", data=text)
            return -typed if typed is not expr and expr.data < 0 else typed
        if expr.op == "quantity" and not self.moves(expr):  # so that a definition is one step in all tables
            return node("quantity", data=expr.data._replace(table=None))
        if self._is_general(expr):
            general = self._general_calls[expr.data.name, len(expr.data.arguments)]
            step, call = self._step(to_text(general), self.converted(general.args[0])), _leaf(to_text(expr))
            self.general[call], self._moves[call] = step, self.moves(step)
            return call
        if expr.op == "named" and not expr.data.is_declared:
            step = self._by_body.get(parts[0]) or self._step(self.name(expr.data.title), parts[0])
            self.parts.setdefault(step, expr.data.name)
            return step
        if expr.op == "named":
            return self._step(to_text(expr), parts[0], is_function=expr.data.is_function)
        if expr.op == "pow" and expr.args[1].op == "number":
            return node("pow", parts[0], expr.args[1])
        if expr.op in USERS_FUNCTIONS and expr.op != "wrap":
            parts = [self._argument(each) for each in parts]
        converted = node(expr.op, *parts, data=expr.data)
        if _is_length(converted):
            self._lengths.setdefault(self._fingerprint(converted), converted)
        return converted

    def _argument(self, expr: Expr) -> Expr:
        is_long = self.size(expr) > _LONGEST_ARGUMENT and len(self.variables(expr)) > 1
        if not is_long or _are_squares(expr) or expr.op == "hypot" or len(terms_of(expr)) == 1:
            return expr
        return self._by_body.get(expr) or self._step(self.name(*"UVW"), expr)

    def _step(self, head: str, body: Expr, is_function: bool = False) -> Expr:
        if (head, body) not in self._steps:
            step = _leaf(head, is_function)
            step = _leaf(self.name(head)) if step in self.bodies else step  # it means something else in another table
            self._steps[head, body], self.bodies[step], self._moves[step] = step, body, self.moves(body)
            value = self._fingerprint(step)
            if self.size(body) and not is_function and body.op not in _WAVES:
                self._by_body.setdefault(body, step)
                self._by_value.setdefault(value, step)
            if _is_length(body) and not is_function:
                self._lengths[value] = step
        return self._steps[head, body]

    def _is_variable(self, expr: Expr) -> bool:
        return expr.op in ("quantity", "named", *ROW_CHANGES) and self.moves(expr)

    def variables(self, expr: Expr) -> list[Expr]:
        return [each for each in walk([expr], self._is_variable) if self._is_variable(each)]

    def slopes(self, expr: Expr, step: Expr | None = None) -> Slopes:
        """The derivatives by what it reads directly. They may use the `step` that it is the body of."""
        own, is_long = set(walk([expr])), bool(step and self.size(expr))

        def visit(each: Expr, parts: list[Expr]) -> Expr:
            rebuilt = node(each.op, *parts, data=each.data)
            if step and is_long and each is expr:
                return step
            if each in own:
                return self._by_body.get(each, rebuilt)
            if each.op == "hypot":
                return self._lengths.get(self._fingerprint(each), rebuilt)
            if each.op == "pow" and parts[0].op == "hypot" and self._fingerprint(parts[0]) not in self._lengths:
                return total(*(leg ** parts[1] for leg in parts[0].args)) if parts[1] is TWO else rebuilt
            if each.op in ("add", "sub"):  # the sweep has met the last term first
                return self.shortened(parts[1] if each.op == "add" else node("neg", parts[1]), parts[0])
            return rebuilt

        memo: dict[Expr, Expr] = {}
        found = plain_gradient(expr, self._is_variable)
        slopes = {each: self.shortened(fold(slope, visit, memo=memo)) for each, slope in found.items()}
        slopes = {each: slope for each, slope in slopes.items() if slope is not ZERO}
        return self._relative(slopes, expr, step) if step and expr.op in ("mul", "div") else slopes

    def _relative(self, slopes: Slopes, product: Expr, step: Expr) -> Slopes:
        """As multiples of the product itself, where that is shorter: recovery/C."""
        relative = {
            each: slope if step in walk([slope]) else neat(node("div", node("mul", step, slope), product))
            for each, slope in slopes.items()
        }
        return min(slopes, relative, key=lambda each: sum(map(self.size, each.values())))

    def shortened(self, *summands: Expr) -> Expr:
        """Their sum with its common factor taken out, and by name where it or its bracket is a step's value."""

        def by_name(expr: Expr) -> Expr:
            value = self._fingerprint(expr)
            if self.size(expr) and (known := self._by_value.get(value) or self._by_value.get(PRIME - value)):
                return known if value in self._by_value else node("neg", known)
            return expr

        def in_factors(each: Expr, parts: list[Expr]) -> Expr:
            return node(each.op, *parts) if parts else by_name(each) if each.op in ("add", "sub") else each

        factored = by_name(neat(*summands))
        named = fold(factored, in_factors, lambda each: each.op not in ("mul", "div", "neg"))
        return factored if named is factored else neat(named)

    def _needs_no_name(self, expr: Expr) -> bool:
        return expr.op in _WAVES

    def _names_for(self, expr: Expr) -> list[str]:
        return _stems(expr)

    def abbreviations(self, steps: Mapping[Expr, Expr], others: list[Expr]) -> dict[Expr, Expr]:
        """Part -> a new step, for the parts that repeat often enough in these bodies and other expressions."""
        order = list(walk([*steps.values(), *others]))
        uses = dict.fromkeys(order, 0)
        has_increment: dict[Expr, bool] = {}
        for each in order:
            has_increment[each] = each.op == "name" or any(has_increment[part] for part in each.args)
        for each in (*steps.values(), *others):
            uses[each] += 1
        # A step has its name already, and the first terms of a longer sum are no part that a reader sees.
        barred, chosen = set(steps.values()), []
        barred |= set(filter(self._needs_no_name, order))
        barred |= {each.args[0] for each in order for ops in _CHAINS if each.op in ops and each.args[0].op in ops}
        for each in reversed(order):
            count, is_whole = uses[each], each.op not in ("mul", "div", "neg", "pow")
            if count > 1 and self.size(each) and not has_increment[each] and each not in barred:
                length = len(to_text(each)) + 2 * (each.op in ("add", "sub"))
                saving = (count - 1) * length - 2 * count - 8
                saving += _LEAST_SAVING * (_is_length(each) or (bool(_differing_names(each)) and "[" in to_text(each)))
                saving += _LEAST_SAVING * (is_whole and self.size(each) > _LONGEST_ARGUMENT)
                if saving >= _LEAST_SAVING * (1 if is_whole else 3) and (is_whole or self.size(each) > 1):
                    chosen.append(each)
                    count = 1
            for part in each.args:
                uses[part] += count
        if any(map(_differing_names, chosen)):  # no reader expects DY and DZ beside X - X0
            chosen += [each for each in order if uses[each] > 1 and _differing_names(each) and each not in barred]
        return {each: _leaf(self.name(*self._names_for(each))) for each in order if each in chosen}


def _leaf(head: str, is_function: bool = False) -> Expr:
    return node("named", data=Label(head, is_function=is_function))


def _are_squares(expr: Expr) -> bool:
    return all(term.number == 1 and list(term.powers.values()) == [2] for term in terms_of(expr))


def _is_length(expr: Expr) -> bool:
    return expr.op in ("hypot", "norm") or (expr.op == "sqrt" and _are_squares(expr.args[0]))


def _differing_names(expr: Expr) -> list[str]:
    """The two names of a plain difference, such as X - X0 or x[to] - x[from]."""
    inner = [each.args[0] if each.op == "at" else each for each in expr.args]
    names = [each.data.name for each in inner if each.op in ("quantity", "named")]
    return names if expr.op == "sub" and len(names) == 2 and all(map(str.isidentifier, names)) else []


def _stems(expr: Expr) -> list[str]:
    """Names that say what it is: a difference, a distance, a logarithm."""
    if names := _differing_names(expr):
        return [f"D{min(names, key=len)}", f"D{names[0]}{names[1]}"]
    if _is_length(expr):
        return ["dist", "length"]
    if expr.op == "add" and _are_squares(expr):
        return ["dist2", "length2"]
    if expr.op in USERS_FUNCTIONS and len(expr.args) == 1 and (inner := to_text(expr.args[0])).isalnum():
        return [f"{expr.op}_{inner}"]
    return {"sqrt": ["root"], "exp": ["E", "F"]}.get(expr.op) or [*"UVW", *(f"U{each}" for each in range(1, 10))]


def _typed(value: Fraction) -> str:
    """1e-6 has not been typed as 0.000001."""
    text = to_text(node("number", data=value))
    if "/" in text or "e" in text or not (text.startswith("0.0000") or text.endswith("00000")):
        return text
    return f"{Decimal(text).normalize():e}".replace("e+", "e")
