"""The checks that need the whole problem."""

from collections import Counter
from collections.abc import Collection

from symadj.declare.language.expression import Expr, Reference, fold, references, walk
from symadj.declare.language.functions import MARKS
from symadj.declare.language.parser import excerpt
from symadj.declare.language.unparse import to_text
from symadj.declare.model.checked import Model
from symadj.declare.model.declarations import Declaration
from symadj.declare.model.keys import home_of
from symadj.declare.model.written import Written
from symadj.runtime.errors import InputError, suggestion

# The top-level keys whose values would also pass for a quantity or an expression.
_SETTINGS = ("sigma0", "errors", "probability", "variance_components")


def check_written(written: Written) -> None:
    entries: list[tuple[str, str, str | None]] = [(each.name, each.role, each.table) for each in written.quantities]
    entries += [(each.name, "function", each.table) for each in written.functions]
    entries += [(each.name, "definition", None) for each in written.definitions if not each.parameters]
    meanings: dict[tuple[str, str | None], str] = {}
    for name, role, table in entries:
        in_table = table in written.tables
        meaning = f"{role} of table '{table}'" if in_table else role
        # A constant column claims its name in its own table only.
        for scope in {table} if in_table and role == "constant" else {table, None}:
            if (name, scope) in meanings:
                raise InputError(
                    f"'{name}' is declared twice: as {meanings[name, scope]} and as {meaning}. Rename one of them."
                )
            meanings[name, scope] = meaning
        if name in written.tables and not in_table and role not in ("function", "definition"):
            raise InputError(f"'{name}' names a table and also a top-level {role}. Rename one of them.")
    if strays := [(name, role) for name, role, _ in entries if name in _SETTINGS]:
        _check_settings(written, strays)


def _check_settings(written: Written, strays: list[tuple[str, str]]) -> None:
    """TOML puts a key that stands too low into the section above it, where it would be ignored."""
    meant = written.names_used()
    for function in written.functions:
        names = {each.data for each in walk([function.expression]) if each.op == "name"}
        if names and not names & {"priori", "posteriori"}:
            meant.add(function.name)
    for name, role in strays:
        if name not in meant:
            raise InputError(f"'{name}' has landed among the {role}s.{home_of(name, [Declaration])}")


def check_model(model: Model) -> None:
    if not model.observations:
        raise InputError("there are no observations. Declare what was measured under 'observations'.")
    if not 1e-100 < model.sigma0 < 1e100:
        raise InputError(f"sigma0 = {model.sigma0:g} is not a usable standard error. Give a positive number.")
    if model.probability is not None and not 0 < model.probability < 1:
        raise InputError(f"probability = {model.probability:g} must lie between 0 and 1. For 95% write 0.95.")
    pairs = Counter(frozenset(each.labels) for each in (*model.correlations, *model.row_correlations))
    for each in model.row_correlations:
        pairs[frozenset(each.labels)] += len(set(each.keys)) == 1 and frozenset((each.first, each.second)) in pairs
    for pair, count in pairs.items():
        if count > 1:
            raise InputError(f"the correlation of {' and '.join(sorted(pair))} is given twice. Keep one.")
    used = set(references(*(side for each in model.equations for side in (each.left, each.right))))
    for unknown in model.unknowns:
        if unknown.table and model.table(unknown.table).indexed and unknown.reference not in used:
            raise InputError(f"the indexed unknown '{unknown.name}' is in no equation. Use it, or remove it.")
    _check_conditions(model, used)
    known = dict.fromkeys([*(each.name for each in model.unknowns), *(each.name for each in model.functions)])
    for first, second in model.ellipses:
        _check_ellipse(model, first, second, known)


def _check_conditions(model: Model, used: set[Reference]) -> None:
    """Least squares cannot find the place of a jump, which moves no equation until it passes a row."""

    def visit(each: Expr, below: list[frozenset[Reference]]) -> frozenset[Reference]:
        if each.op == "quantity":
            return frozenset([each.data] if each.data.role == "unknown" else [])
        return frozenset().union(*(below[2:] if each.op in MARKS else below))

    sides = [side for each in model.equations for side in (each.left, each.right)]
    if choices := [each for each in walk(sides) if each.op in MARKS]:
        known: dict[Expr, frozenset[Reference]] = {}
        sloped = frozenset[Reference]().union(*(fold(each, visit, memo=known) for each in sides))
        for unknown in (each for each in model.unknowns if each.reference in used - sloped and each.fixed is not True):
            choice = next(each for each in choices if unknown.reference in references(*each.args[:2]))
            raise InputError(
                f"the unknown '{unknown.name}' stands only in the condition of {excerpt(to_text(choice))}, so no"
                " equation has a slope by it. Make it a constant, or write a smooth step such as tanh((t - t0)/width)."
            )


def _check_ellipse(model: Model, first: str, second: str, known: Collection[str]) -> None:
    place = f"ellipse of {first} and {second}"
    for name in (first, second):
        if name not in known:
            hint = suggestion(name, known) or " Declare a function that equals it."
            raise InputError(f"{place}: '{name}' is not an unknown or a function.{hint}")
    a, b = model.estimated(first), model.estimated(second)
    both_indexed = all(each.table and model.table(each.table).indexed for each in (a, b))
    if first == second or (a.table != b.table and not both_indexed):
        raise InputError(f"{place}: name two single quantities, or two columns of one table.")
    if len({a.unit.dimension, b.unit.dimension} - {None}) > 1:
        raise InputError(f"{place}: one is in {a.unit.name} and the other in {b.unit.name}. Name two of one dimension.")
