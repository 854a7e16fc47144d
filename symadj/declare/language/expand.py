"""Expand definitions where they are used, each under its label."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TypeVar

from symadj import limits
from symadj.declare.language.expression import Expr, Label, fold, node, walk
from symadj.declare.model.checked import Definition
from symadj.runtime.errors import InputError, listing

T = TypeVar("T")
Signature = tuple[str, int]


class Expander:
    """Definitions are told apart by name and number of parameters. A body sees its own parameters and no caller's."""

    def __init__(self, definitions: Iterable[Definition]) -> None:
        self.definitions = {(each.name, len(each.parameters)): each for each in definitions}
        self.expanded: dict[Label, Expr] = {}
        self.waiting: list[str] = []
        self.written_sizes: dict[Expr, tuple[int, int]] = {}
        self.work = 0
        # Each after those that it uses, so that a long chain stays shallow.
        for name, count in in_order_of_use(self.definitions, self._used_by, _refuse_circle):
            if not count:
                self._use(Label(name))

    def expand(self, expr: Expr, arguments: Mapping[str, Expr] | None = None) -> Expr:
        def visit(each: Expr, operands: list[Expr]) -> Expr:
            self._spend()
            if each.op == "name" and arguments and each.data in arguments:
                return arguments[each.data]
            if each.op in ("name", "call") and (each.data, len(operands)) in self.definitions:
                return self._use(Label(each.data, tuple(operands)))
            return node(each.op, *operands, data=each.data)

        return fold(expr, visit)

    def _used_by(self, signature: Signature) -> Iterator[Signature]:
        definition = self.definitions[signature]
        parameters = set(definition.parameters)
        for each in walk([definition.body]):
            is_free = each.op == "call" or (each.op == "name" and each.data not in parameters)
            if is_free and (each.data, len(each.args)) in self.definitions:
                yield each.data, len(each.args)

    def _use(self, label: Label) -> Expr:
        if label not in self.expanded:
            definition = self.definitions[label.name, len(label.arguments)]
            if len(self.waiting) >= limits.DEFINITION_DEPTH:
                raise InputError(
                    f"definition '{self.waiting[0]}' goes deeper than the limit of {limits.DEFINITION_DEPTH}"
                    " definitions with arguments. Join some of them."
                )
            self.waiting.append(label.name)
            self._check_arguments(label)
            body = self.expand(definition.body, dict(zip(definition.parameters, label.arguments, strict=True)))
            self.waiting.pop()
            self.expanded[label] = node("named", body, data=label)
        return self.expanded[label]

    def _check_arguments(self, label: Label) -> None:
        """A label is printed with its arguments written out, and those can double at each level."""

        def measure(each: Expr, below: list[tuple[int, int]]) -> tuple[int, int]:
            if each.op == "named":
                below = [self.written_sizes[argument] for argument in each.data.arguments]
            depth = max((depth for _, depth in below), default=0)
            return 1 + sum(size for size, _ in below), depth + (each.op == "named")

        for argument in label.arguments:
            size, depth = fold(argument, measure, lambda each: each.op == "named", self.written_sizes)
            if size > limits.ARGUMENT_NODES or depth > limits.NESTING:
                raise InputError(
                    f"the arguments that definition '{self.waiting[0]}' hands on grow past the limit of"
                    f" {limits.ARGUMENT_NODES:,} operations or {limits.NESTING} levels. Nest fewer definitions."
                )

    def _spend(self) -> None:
        self.work += 1
        if self.work > limits.EXPANDED_NODES:
            refuse_size(f" in definition '{self.waiting[0]}'" if self.waiting else "")


def refuse_size(culprit: str = "") -> None:
    raise InputError(
        f"the problem grows past the limit of {limits.EXPANDED_NODES:,} operations{culprit}."
        " Put repeated terms into a table, and nest fewer definitions."
    )


def in_order_of_use(
    entries: Iterable[T], used_by: Callable[[T], Iterable[T]], on_circle: Callable[[list[T]], None]
) -> list[T]:
    """The entries, each after those that it uses, without recursion."""
    done: dict[T, None] = {}
    for entry in entries:
        path = {} if entry in done else {entry: iter(used_by(entry))}
        while path:
            last = next(reversed(path))
            following = next(path[last], None)
            if following is None:
                done[path.popitem()[0]] = None
            elif following in path:
                on_circle(list(path)[list(path).index(following) :])
            elif following not in done:
                path[following] = iter(used_by(following))
    return list(done)


def _refuse_circle(circle: list[Signature]) -> None:
    first, *others = (name for name, _ in circle)
    raise InputError(
        f"definition '{first}' uses itself{f' through {listing(others)}' * bool(others)}."
        " Definitions cannot recurse; for a running total use cumsum()."
    )
