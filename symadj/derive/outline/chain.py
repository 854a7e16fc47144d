"""The problem as a chain of named steps, each differentiated by the quantities and the steps that it reads.

It works on the expression graph itself, so it needs no budget, reorders nothing and merges no numbers. Here a step is a
`named` node with no argument, whose meaning is in `Chain.bodies`.
"""

from collections.abc import Hashable, Iterable, Mapping

from symadj.declare.language.expression import AGGREGATES, ZERO, Expr, Label, fold, node, walk
from symadj.declare.language.functions import USERS_FUNCTIONS
from symadj.declare.language.unparse import to_text
from symadj.declare.model.checked import Model
from symadj.derive.outline.calls import general_calls
from symadj.derive.outline.products import SMALL, neat, terms_of, total
from symadj.derive.writing.glossary import Glossary
from symadj.linearize.gradient import gradient

Slopes = dict[Expr, Expr]  # a quantity, a step, a lookup or a sum over rows -> the derivative by it
_LONGEST_ARGUMENT = 3  # operations, beyond which an argument with several variables is a step of its own
_LEAST_SAVING = 12  # characters that an abbreviation must save. A product or a sine must save three times as many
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
        self._general_calls = general_calls(model, roots)
        self._converted: dict[Expr, Expr] = {}
        self._steps: dict[tuple[str, Expr], Expr] = {}
        self._by_body: dict[Expr, Expr] = {}
        self._by_shape: dict[Hashable, Expr] = {}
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
        return expr.op == "named" and (expr.data.name, len(expr.data.arguments)) in self._general_calls

    def _convert(self, expr: Expr, parts: list[Expr]) -> Expr:
        if expr.op == "number" and (expr.data.denominator > 1 or abs(expr.data) > SMALL):
            text = to_text(node("number", data=abs(expr.data)))
            typed = expr if "/" in text else node("constant", data=text)
            return -typed if typed is not expr and expr.data < 0 else typed
        if expr.op == "quantity" and not self.moves(expr):  # so that a definition is one step in all tables
            return node("quantity", data=expr.data._replace(table=None))
        if self._is_general(expr):
            general = self._general_calls[expr.data.name, len(expr.data.arguments)]
            step, call = self._step(to_text(general), self.converted(general.args[0])), _leaf(to_text(expr))
            self.general[call], self._moves[call] = step, self.moves(step)
            return call
        if expr.op == "named":
            return self._step(to_text(expr), parts[0], is_function=expr.data.is_function)
        if expr.op == "pow" and expr.args[1].op == "number":
            return node("pow", parts[0], expr.args[1])
        if expr.op in USERS_FUNCTIONS and expr.op != "wrap":
            parts = [self._argument(each) for each in parts]
        return node(expr.op, *parts, data=expr.data)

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
            if self.size(body) and not is_function and body.op not in _WAVES:
                self._by_body.setdefault(body, step)
                self._by_shape.setdefault(_shape(body), step)
        return self._steps[head, body]

    def _is_variable(self, expr: Expr) -> bool:
        return expr.op in ("quantity", "named", "at", *AGGREGATES) and self.moves(expr)

    def variables(self, expr: Expr) -> list[Expr]:
        return [each for each in walk([expr], self._is_variable) if self._is_variable(each)]

    def slopes(self, expr: Expr, step: Expr | None = None) -> Slopes:
        """The derivatives by what it reads directly. They may use the `step` that it is the body of."""
        own = set(walk([expr]))
        itself = {expr: step, _shape(expr): step} if step and self.size(expr) else {}

        def visit(each: Expr, parts: list[Expr]) -> Expr:
            if each.op in ("is_zero", "if_negative") and each not in own:  # the kernels' guards for special points
                return ZERO if each.op == "is_zero" else parts[-1]
            if known := itself.get(each) or self._by_body.get(each):
                return known
            if each.op == "hypot" and (known := itself.get(_shape(each)) or self._by_shape.get(_shape(each))):
                return known
            if each.op == "pow" and parts[0].op == "hypot" and parts[0] not in own and parts[1].data == 2:
                return total(*(leg ** parts[1] for leg in parts[0].args))
            if each.op in ("add", "sub") and ZERO in parts:
                return parts[0] + parts[1] if each.op == "add" else parts[0] - parts[1]
            return node(each.op, *parts, data=each.data)

        memo: dict[Expr, Expr] = {}
        found = gradient(expr, self._is_variable)
        slopes = {each: self.shortened(fold(slope, visit, memo=memo)) for each, slope in found.items()}
        return {each: slope for each, slope in slopes.items() if slope is not ZERO}

    def shortened(self, *summands: Expr) -> Expr:
        """Their sum, by name if it is a step's value or the opposite."""
        plain = total(*summands)
        if known := self._by_shape.get(_shape(plain)):
            return known
        opposite = self._by_shape.get(_shape(node("neg", plain)))
        return -opposite if opposite else neat(plain)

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
        barred |= {each.args[0] for each in order for ops in _CHAINS if each.op in ops and each.args[0].op in ops}
        for each in reversed(order):
            count, is_whole = uses[each], each.op not in ("mul", "div", "neg", "pow", *_WAVES)
            if count > 1 and self.size(each) and not has_increment[each] and each not in barred:
                length = len(to_text(each)) + 2 * (each.op in ("add", "sub"))
                saving = (count - 1) * length - 2 * count - 8
                if saving >= _LEAST_SAVING * (1 if is_whole else 3) and (is_whole or self.size(each) > 1):
                    chosen.append(each)
                    count = 1
            for part in each.args:
                uses[part] += count
        return {each: _leaf(self.name(*_stems(each))) for each in reversed(chosen)}


def _leaf(head: str, is_function: bool = False) -> Expr:
    return node("named", data=Label(head, is_function=is_function))


def _are_squares(expr: Expr) -> bool:
    return all(term.number == 1 and list(term.powers.values()) == [2] for term in terms_of(expr))


def _shape(expr: Expr) -> Hashable:
    """What is left of an expression without the order of its terms and factors."""
    if expr.op == "hypot":
        return "length", frozenset(expr.args), expr.args[0] is expr.args[1]
    if expr.op == "sqrt" and _are_squares(expr.args[0]):
        return "length", frozenset(base for term in terms_of(expr.args[0]) for base in term.powers), False
    return frozenset((term.number, term.shape) for term in terms_of(expr))


def _stems(expr: Expr) -> list[str]:
    """Names that say what it is: a difference, a distance, a logarithm."""
    inner = [each.args[0] if each.op == "at" else each for each in expr.args]
    names = [each.data.name for each in inner if each.op in ("quantity", "named") and each.data.name.isalnum()]
    if expr.op == "sub" and len(names) == 2:
        return [f"D{min(names, key=len)}", f"D{names[0]}{names[1]}"]
    if expr.op == "hypot" or (expr.op == "sqrt" and _are_squares(expr.args[0])):
        return ["dist", "length"]
    if expr.op in USERS_FUNCTIONS and len(names) == len(expr.args) == 1:
        return [f"{expr.op}_{names[0]}"]
    return (
        ["root"]
        if expr.op == "sqrt"
        else ["E", "F"]
        if expr.op == "exp"
        else [*"UVW", *(f"U{each}" for each in range(1, 10))]
    )
