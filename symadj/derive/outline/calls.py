"""A definition that is called with several sets of keys or names is stated and differentiated once, for all calls."""

from collections.abc import Iterable, Mapping

from symadj.declare.language.expression import Expr, Reference, fold, node, references, walk
from symadj.declare.model.checked import Model

Signature = tuple[str, int]  # a definition's name, and its number of parameters


def general_calls(model: Model, roots: Iterable[Expr]) -> dict[Signature, Expr]:
    """Each definition's call with its own parameters, where every call is that one with other names put in."""
    calls: dict[Signature, list[Expr]] = {}
    for each in walk(roots):
        if each.op == "named" and each.data.arguments and each.data.is_declared:
            calls.setdefault((each.data.name, len(each.data.arguments)), []).append(each)
    general = {}
    for definition in model.definitions:
        signature = (definition.name, len(definition.parameters))
        found = {_generalized(each, definition.parameters) for each in calls.get(signature, ())}
        if len(found) == 1 and (call := found.pop()):
            general[signature] = call
    is_worthwhile = any(len({each.data for each in calls[signature]}) > 1 for signature in general)
    return general if is_worthwhile else {}


def _generalized(call: Expr, parameters: tuple[str, ...]) -> Expr | None:
    arguments = call.data.arguments
    if any(each.op not in ("name", "key", "number") for each in arguments) or len(set(arguments)) < len(arguments):
        return None
    general = _renamed(call, dict(zip(arguments, parameters, strict=True)))
    return general if set(parameters) <= {each.name for each in references(general)} else None


def _renamed(call: Expr, names: Mapping[Expr, str]) -> Expr:
    keys = {str(each.data): name for each, name in names.items() if each.op != "name"}

    def in_argument(each: Expr, parts: list[Expr]) -> Expr:
        return node("name", data=names[each]) if each in names else node(each.op, *parts, data=each.data)

    def visit(each: Expr, parts: list[Expr]) -> Expr:
        if each.op == "key" and each.data in keys:
            return node("quantity", data=Reference(keys[each.data], None, "key"))
        if each.op == "quantity":
            name = names.get(node("name", data=each.data.name))
            return node("quantity", data=Reference(name, None, each.data.role)) if name else each
        if each.op == "named" and parts:
            arguments = tuple(fold(argument, in_argument) for argument in each.data.arguments)
            return node("named", *parts, data=each.data._replace(arguments=arguments))
        return node(each.op, *parts, data=each.data) if parts else each

    return fold(call, visit, lambda each: each.op == "named" and not each.data.arguments)
