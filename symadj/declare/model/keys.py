"""Check the keys of one part of a declaration: that they belong there, and are of the right type."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from symadj.declare.language.parser import shown
from symadj.declare.model.declarations import Constant, Declaration, Function, Observation, Scope, Table, Unknown
from symadj.runtime.errors import InputError, suggestion

D = TypeVar("D", bound=Constant | Function | Scope)

_KEYS: dict[type, list[str]] = {
    kind: [each.name for each in dataclasses.fields(kind)]
    for kind in (Declaration, Table, Constant, Observation, Unknown, Function)
}
_HOMES = {
    Declaration: "It is a top-level key: move it above the first [section].",
    Table: "It is a key of a table: put it right under [tables.NAME].",
    Constant: "It is an attribute of a quantity: write NAME = {{ {key} = ... }}.",
    Observation: "It is an attribute of an observation: write NAME = {{ {key} = ... }} under 'observations'.",
    Unknown: "It is an attribute of an unknown: write NAME = {{ {key} = ... }} under 'unknowns'.",
    Function: "It is an attribute of a function: declare this under 'functions'.",
}

_TEXTS = ["unit", "error_unit", "unit_label", "latex", "title", "source", "errors"]
_TEXTS += ["encoding", "separator", "decimal", "sheet", "loss", "distribution", "missing"]
_LISTS = ("correlations", "ellipses", "columns", "imports")
_SWITCHES = ("indexed", "nuisance", "variance_components")
_TYPES: dict[str, tuple[Any, str]] = {
    **dict.fromkeys(_TEXTS, (str, "text in quotes")),
    **dict.fromkeys(_SWITCHES, (bool, "true or false, without quotes")),
    **dict.fromkeys(_LISTS, (list, "a list in [brackets]")),
    **dict.fromkeys(["constants", "observations", "unknowns"], (Mapping, "a table of name = value or attributes")),
    **dict.fromkeys(["functions", "definitions"], (Mapping, "a table of name = expression")),
    "tables": (Mapping, "a table of named tables, each headed [tables.NAME]"),
    "axes": (Mapping, 'a table such as { north = "x", east = "y" }'),
    "headers": (Mapping, 'a table such as { T = "Temp (°C)" }'),
    "file": (str | os.PathLike, "a file's name in quotes"),
}


def declared(kind: type[D], given: Any) -> D:
    """`given` as an instance of `kind`, from one, from a mapping of its keys, or from its first key's value alone."""
    keys = _KEYS[kind]
    if type(given) is kind:
        given = {key: getattr(given, key) for key in keys}
    elif isinstance(given, Constant | Function | Scope):
        raise InputError(f"expected {kind.__name__}(...), but found {type(given).__name__}(...).")
    elif not isinstance(given, Mapping):
        if issubclass(kind, Scope):
            raise InputError(f"{shown(given)} is not a table of keys. Head it [tables.NAME], or use Table(...).")
        given = {keys[0]: given}
    for key in given:
        if key not in keys:
            hint = home_of(key) or suggestion(str(key), keys) or f" The keys here are {', '.join(keys)}."
            raise InputError(f"{shown(key)} is not a key here.{hint}")
    return kind(**{key: _typed(key, value) for key, value in given.items() if value is not None})


def home_of(key: Any, kinds: Iterable[type] = _HOMES) -> str:
    """A sentence, with a leading space, on where a key of one of these parts belongs; or nothing."""
    return next((" " + _HOMES[kind].format(key=key) for kind in kinds if key in _KEYS[kind]), "")


def is_list(value: Any) -> bool:
    return (
        isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping) and getattr(value, "ndim", 1) > 0
    )


def _typed(key: str, value: Any) -> Any:
    if key in _LISTS and is_list(value):
        return list(value)
    if key in _SWITCHES and isinstance(value, np.bool_):
        return bool(value)
    if key in _TYPES and not isinstance(value, _TYPES[key][0]):
        raise InputError(f"'{key}' must be {_TYPES[key][1]}, not {shown(value)}.")
    return value
