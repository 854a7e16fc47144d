"""The checks that need the whole model."""

from collections import Counter

from symadj.declare.expression import references
from symadj.declare.model import Model
from symadj.runtime.errors import InputError, suggestion


def check_model(model: Model) -> None:
    if not model.observations:
        raise InputError("there are no observations. Declare what was measured under 'observations'.")
    if not 1e-100 < model.sigma0 < 1e100:
        raise InputError(f"sigma0 = {model.sigma0:g} is not a usable standard error. Give a positive number.")
    if model.probability is not None and not 0 < model.probability < 1:
        raise InputError(f"probability = {model.probability:g} must lie between 0 and 1. For 95% write 0.95.")
    for pair, count in Counter(frozenset((each.first, each.second)) for each in model.correlations).items():
        if count > 1:
            raise InputError(f"the correlation of {' and '.join(sorted(pair))} is given twice. Keep one.")
    for table in model.tables:
        if any(each.table is None and each.name == table.name for each in model.quantities):
            raise InputError(f"'{table.name}' names a table and a single quantity. Rename one of them.")
    used = set(references(*(side for each in model.equations for side in (each.left, each.right))))
    for unknown in model.unknowns:
        if unknown.table and model.table(unknown.table).indexed and unknown.reference not in used:
            raise InputError(f"the indexed unknown '{unknown.name}' is in no equation. Use it, or remove it.")
    for first, second in model.ellipses:
        _check_ellipse(model, first, second)


def _check_ellipse(model: Model, first: str, second: str) -> None:
    known = [each.name for each in model.unknowns] + [each.name for each in model.functions]
    place = f"ellipse of {first} and {second}"
    for name in (first, second):
        if name not in known:
            raise InputError(f"{place}: '{name}' is not an unknown or a function.{suggestion(name, known)}")
    a, b = model.estimated(first), model.estimated(second)
    both_indexed = all(each.table and model.table(each.table).indexed for each in (a, b))
    if first == second or (a.table != b.table and not both_indexed):
        raise InputError(f"{place}: name two single quantities, or two columns of one table.")
    if a.unit.is_angle != b.unit.is_angle and a.unit.name and b.unit.name:
        raise InputError(f"{place}: one is an angle and the other a length. Name two of one kind.")
