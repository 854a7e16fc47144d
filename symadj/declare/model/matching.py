"""Match the names in a problem to the headers of its tables."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from symadj.declare.language.syntax import column_of
from symadj.declare.language.units import CONSTANTS
from symadj.declare.model.checked import Model, Quantity
from symadj.declare.model.declarations import at_place
from symadj.declare.model.sources import ColumnUse, Source, open_table, with_other_case
from symadj.declare.model.written import Written
from symadj.runtime.errors import InputError


def open_tables(written: Written, folder: Path, header_only: bool) -> dict[str, Source]:
    keys = {}
    for name, table in written.tables.items():
        with at_place("key", name):
            keys[name] = set() if table.key is None else {column_of(table.key)}
    mentioned = written.names_used().union(
        (each.name for each in written.quantities), _flag_columns(written.quantities), *keys.values()
    )
    taken = {*CONSTANTS, *(each.name for each in written.functions)}
    taken |= {each.name for each in written.definitions if not each.parameters}
    taken |= {each.name for each in written.quantities if each.role != "constant" or each.table is None}
    top_level = [each.name for each in written.quantities if each.table not in written.tables]
    sources = {}
    for name, table in written.tables.items():
        source = open_table(name, table, folder, mentioned, header_only)
        own = [each for each in written.quantities if each.table == name]
        wanted = (mentioned - taken).union((each.name for each in own), _flag_columns(own), keys[name])
        # A header H may stand for the observed column h, since a top-level H could not be read from it.
        absent = {
            each.name.casefold() for each in own if each.role == "observation" and each.name not in source.headers
        }
        claimed = mentioned - {each for each in top_level if each.casefold() in absent}
        sources[name] = replace(source, headers=with_other_case(source.headers, wanted, claimed))
    return sources


def _flag_columns(quantities: Iterable[Quantity]) -> list[str]:
    flags = (flag for each in quantities for flag in (each.fixed, each.datum) if isinstance(flag, str))
    return list(dict.fromkeys(flags))


def column_use(model: Model, written: Written, source: Source) -> ColumnUse:
    """How the model reads the table. The columns of keys and of yes or no must be there."""
    own = [each for each in model.quantities if each.table == source.name]
    key = model.table(source.name).key
    keys = list(dict.fromkeys([*(each.name for each in own if each.role == "key"), *([] if key is None else [key])]))
    flags = _flag_columns(own)
    for column in keys:
        with at_place("key" * (column == key)):
            source.header(column)
    for column in flags:
        try:
            source.header(column)
        except InputError as error:
            raise InputError(f"'fixed' or 'datum': {error} Keys go into a list: [\"{column}\"].") from None
    numbers = {each.name: each.unit.name for each in own if each.role != "key"}
    declared = {each.name for each in written.quantities if each.table == source.name}
    for name in numbers:
        # In one letter the case has a meaning: R may be a forgotten constant beside a column r.
        header = source.headers.get(name, name)
        if header != name and (header in source.mentioned or (len(name) == 1 and name not in declared)):
            warnings.warn(
                f"table '{source.name}' has no column '{name}', so that is read from the column '{header}'."
                " If this is meant, spell the two alike.",
                stacklevel=2,
            )
    return ColumnUse(numbers, keys, flags, key)
