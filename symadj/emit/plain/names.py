"""Names for the values that the user has not named, made from what they are: sum_ty, cos_z, cum_h."""

from symadj.declare.language.expression import Expr
from symadj.declare.language.functions import FUNCTIONS
from symadj.emit.statements import lookup_name
from symadj.lower.solver.graph import Procedure
from symadj.runtime.descent.contract import Port

_LONGEST = 24
_PREFIXES = {"sum": "sum", "dot": "sum", "cumsum": "cum", "most": "max", "least": "min", "measured": "has"}
_NOUNS = {"sqrt": "root", "hypot": "length", "atan2": "angle", "pow": "power", "max": "larger", "most": "largest"}
_OUTPUTS = {"value": "{}_adjusted", "sigma": "sigma_{}", "residual": "v_{}", "figure": "{}"}


def port_wish(port: Port) -> str:
    return {"start": "{}_start", "fixed": "{}_fixed"}.get(port.kind, "{}").format(port.name.lstrip("#"))


def wishes_for(procedure: Procedure) -> dict[Expr, str]:
    words: dict[Expr, list[str] | None] = {}  # the factors of a product, or one word. None where nothing short fits
    wishes = {
        each: _OUTPUTS.get(port.kind, port.kind + "_{}").format(port.name) for port, each in procedure.outputs.items()
    }
    for each in procedure.nodes:
        own = _words(each, [words[argument] for argument in each.args])
        if each.op == "alias":
            own = []
        elif name := procedure.hints.get(each) or wishes.get(each):
            own = [name]
        words[each] = own if own is None or len(_joined(own)) <= _LONGEST else None
        if own := words[each]:
            wishes.setdefault(each, _joined(own))
        elif each.op in _PREFIXES or each.op in FUNCTIONS:
            wishes.setdefault(each, _NOUNS.get(each.op, f"{_PREFIXES.get(each.op, each.op)}_term"))
    return wishes


def _joined(words: list[str]) -> str:
    return "".join(words) if all(len(each) == 1 for each in words) else "_".join(words)


def _words(expr: Expr, operands: list[list[str] | None]) -> list[str] | None:
    if expr.op in ("port", "state"):
        return [port_wish(expr.data)]
    if expr.op == "count":
        return ["n"]
    known = [each for each in operands if each is not None]
    if len(known) < len(operands):
        return None
    product = sorted((word for each in known for word in each), key=lambda word: word != "p")
    match expr.op:
        case "number" | "constant" | "neg" | "mul":
            return product
        case "where":
            return known[1]
        case "div":
            return None if known[1] and expr.args[0].args else [*known[0], *["per"] * bool(known[1]), *known[1]]
        case "sub":
            return [f"d_{known[0][0]}"] if len(known[0]) == 1 and len(product) <= 2 else None
        case "gather":
            return [_joined(product) + lookup_name(expr.data.lookup)]
        case "scatter":
            return [f"sum_{_joined(product) or 'ones'}_by{lookup_name(expr.data.lookup)}"]
    if expr.op in _PREFIXES or (expr.op in FUNCTIONS and len(known) == 1):
        return [f"{_PREFIXES.get(expr.op, expr.op)}_{_joined(product) or 'ones'}"]
    return None
