"""Expand definitions where they are used, each under its label."""

from collections.abc import Iterable, Mapping

from symadj.declare import limits
from symadj.declare.expression import Expr, Label, fold, node
from symadj.declare.model import Definition
from symadj.runtime.errors import InputError


class Expander:
    """Definitions are told apart by name and number of parameters. A body sees its own parameters and no caller's."""

    def __init__(self, definitions: Iterable[Definition]) -> None:
        self.definitions = {(each.name, len(each.parameters)): each for each in definitions}
        self.expanded: dict[Label, Expr] = {}
        self.waiting: list[Definition] = []
        self.work = 0

    def expand(self, expr: Expr, arguments: Mapping[str, Expr] | None = None) -> Expr:
        def visit(each: Expr, operands: list[Expr]) -> Expr:
            self._spend()
            if each.op == "name" and arguments and each.data in arguments:
                return arguments[each.data]
            if each.op in ("name", "call") and (each.data, len(operands)) in self.definitions:
                return self._use(Label(each.data, tuple(operands)))
            return node(each.op, *operands, data=each.data)

        return fold(expr, visit)

    def _use(self, label: Label) -> Expr:
        if label not in self.expanded:
            definition = self.definitions[label.name, len(label.arguments)]
            if definition in self.waiting:
                circle = [each.name for each in self.waiting[self.waiting.index(definition) :]]
                raise InputError(
                    f"definition '{label.name}' uses itself ({' → '.join([*circle, label.name])})."
                    " Definitions cannot recurse; for a running total use cumsum()."
                )
            if len(self.waiting) >= limits.DEFINITION_DEPTH:
                raise InputError(
                    f"definition '{label.name}' lies deeper than the limit of {limits.DEFINITION_DEPTH} definitions."
                    " Declare each definition after those that it uses."
                )
            self.waiting.append(definition)
            body = self.expand(definition.body, dict(zip(definition.parameters, label.arguments, strict=True)))
            self.waiting.pop()
            self.expanded[label] = node("named", body, data=label)
        return self.expanded[label]

    def _spend(self) -> None:
        self.work += 1
        if self.work > limits.EXPANDED_NODES:
            culprit = f" in definition '{self.waiting[0].name}'" if self.waiting else ""
            raise InputError(
                f"the problem grows past the limit of {limits.EXPANDED_NODES:,} operations{culprit}."
                " Put repeated terms into a table, and nest fewer definitions."
            )
