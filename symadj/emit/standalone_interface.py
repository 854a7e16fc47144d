"""The structs of a generated header: what the caller gives and gets, under the problem's own names."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from symadj.declare.language.unparse import to_text
from symadj.declare.model.checked import Model, ModelFunction, ModelTable, Quantity
from symadj.emit.description import estimator_note, harmless, origin_note
from symadj.emit.standalone_names import member_names

Kind = Literal["number", "key", "flag", "table"]
Address = tuple[Kind, str, str | None]  # with a name and its table

FIGURES = ("pvv", "m0", "redundancy", "iterations", "cofactors", "culprit", "culprit_row", "work_needed")
_TYPES = ("input", "result", "estimate", "observation", "status")
_COLUMN_TYPES = {"number": "const double *", "key": "const char *const *", "flag": "const bool *"}


class Member(NamedTuple):
    declaration: str
    comment: str


class Struct(NamedTuple):
    """The members for one table, in a struct of this `name`, or with no name those that are single."""

    name: str
    comment: str
    members: list[Member]


@dataclass(frozen=True)
class Interface:
    """`paths` lead to the same member in the input and in the result: "staff.d"."""

    paths: dict[Address, str]
    inputs: list[Struct]
    results: list[Struct]


def interface_of(model: Model, prefix: str) -> Interface:
    types = [f"{prefix}_{each}" for each in _TYPES]
    top: list[Address] = [("number", each.name, None) for each in _subjects(model, None)]
    top += [("table", each.name, None) for each in model.tables]
    names = member_names((name.removesuffix("[]") for _, name, _ in top), [*types, *FIGURES])
    paths = dict(zip(top, names, strict=True))
    inputs, results = [], []
    for table in (None, *model.tables):
        owner = table.name if table else None
        notes: dict[Address, str] = dict(_text_columns(model, table)) if table else {}
        subjects = {each.name: each for each in _subjects(model, owner)}
        notes |= {("number", name, owner): _input_note(e) for name, e in subjects.items() if isinstance(e, Quantity)}
        section = paths["table", table.name, None] if table else ""
        if table:
            numbers: list[Address] = [("number", name, owner) for name in subjects]
            own = dict.fromkeys([*notes, *numbers])
            names = member_names((name for _, name, _ in own), [*types, "rows"])
            paths |= {address: f"{section}.{name}" for address, name in zip(own, names, strict=True)}
        given = [Member("size_t rows", "")] * bool(table)
        given += [_member(_COLUMN_TYPES[a[0]] if table else "double ", paths[a], a[1], n) for a, n in notes.items()]
        found = [
            _member(_result_type(each, prefix), paths["number", name, owner], name, _result_note(each))
            for name, each in subjects.items()
            if isinstance(each, ModelFunction) or each.role != "constant"
        ]
        heading = _heading(table, any(each.role == "key" for each in model.quantities)) if table else ""
        inputs += [Struct(section, heading, given)] * bool(given)
        results += [Struct(section, "", found)] * bool(found)
    return Interface(paths, inputs, results)


def key_name(table: ModelTable) -> str | None:
    """The column that names a table's rows. The caller lists the keys of an indexed unknown, too."""
    return "key" if table.indexed else table.key


def _subjects(model: Model, table: str | None) -> list[Quantity | ModelFunction]:
    numbers = (each for each in model.quantities if each.role != "key")
    everything: list[Quantity | ModelFunction] = [*numbers, *model.functions]
    return [each for each in everything if each.table == table]


def _text_columns(model: Model, table: ModelTable) -> Iterator[tuple[Address, str]]:
    own = [each for each in model.quantities if each.table == table.name]
    key = key_name(table)
    if key:
        yield ("key", key, table.name), "the key of each row"
    for each in own:
        if each.role == "key" and each.name != key:
            yield ("key", each.name, table.name), "the key of the row that it refers to"
        for selection in (each.fixed, each.datum):
            if isinstance(selection, str):
                yield ("flag", selection, table.name), "yes or no"


def _heading(table: ModelTable, has_lookups: bool) -> str:
    if table.indexed:
        return harmless(f"The unknown {table.name[:-2]}: list each key that it is indexed with, once and in any order.")
    return 'Its rows have the keys "1", "2" and so on.' if has_lookups and not table.key else ""


def _member(kind: str, path: str, name: str, note: str) -> Member:
    member = path.rpartition(".")[2]
    return Member(kind + member, harmless(note if member == name else f"{name}: {note}"))


def _result_type(subject: Quantity | ModelFunction, prefix: str) -> str:
    is_observed = isinstance(subject, Quantity) and subject.role == "observation"
    return f"{prefix}_{'observation' if is_observed else 'estimate'} {'*' * bool(subject.table)}"


def _unit(subject: Quantity | ModelFunction) -> str:
    name = "decimal degrees" if subject.unit.is_sexagesimal else subject.unit.name
    return f", in {name}" * bool(name)


def _input_note(quantity: Quantity) -> str:
    note = {"unknown": "approximate value of an unknown"}.get(quantity.role, quantity.role) + _unit(quantity)
    note += origin_note(quantity)
    if quantity.sigma:
        note += f", sigma {to_text(quantity.sigma)} {quantity.error_unit.name}".rstrip()
    if quantity.weight:
        note += f", weight {to_text(quantity.weight)}"
    note += estimator_note(quantity)
    if quantity.covariance is not None:
        note += f", with a covariance matrix of {len(quantity.covariance)} rows"
    for word, selection in (("fixed", quantity.fixed), ("in the datum", quantity.datum)):
        if isinstance(selection, str):
            note += f", {word} where {selection} is true"
        elif selection:
            note += f", {word}" + (f" at {', '.join(selection)}" if isinstance(selection, tuple) else "")
    if quantity.value is not None:
        return f"{note}; default {quantity.value!r}"
    return note


def _result_note(subject: Quantity | ModelFunction) -> str:
    role = "function" if isinstance(subject, ModelFunction) else subject.role
    return role + _unit(subject) + f", errors in {subject.error_unit.name}" * (subject.error_unit != subject.unit)
