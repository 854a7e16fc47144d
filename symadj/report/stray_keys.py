"""Rows that a sum by key leaves out. That is right at a network's edge, but a misspelt key would look the same."""

from collections import defaultdict
from collections.abc import Iterator

from symadj.runtime.data.binding import Binding
from symadj.runtime.data.lookups import distinct_keys
from symadj.runtime.errors import listing, suggestion

_MOST_NAMED = 5
_MOST_COMPARED = 20_000


def stray_key_warnings(binding: Binding) -> Iterator[str]:
    groups = {each.name: each.groups for each in binding.plan.tables}
    strays: dict[tuple[str | None, str], dict[str, None]] = defaultdict(dict)
    for way in dict.fromkeys(each.by for each in binding.plan.aggregates if each.by and not each.by.via):
        cells, is_summed = binding.key_columns[way.key, way.keys_in], binding.routes[way] >= 0
        if (keys := groups[way.table]) is None or keys.keys_in:
            found = distinct_keys([cells[~is_summed]]) if not is_summed.all() else ()
            strays[way.keys_in, way.table] |= dict.fromkeys(map(str, found))
        elif not is_summed.any():
            hint = suggestion(keys.key, map(str, cells[:_MOST_COMPARED]))
            yield f"No row of table '{way.keys_in}' has {way.key} == '{keys.key}', so that sum is 0.{hint}"
    for (source, table), own in ((address, own) for address, own in strays.items() if own):
        home = f"table '{keys.keys_in if (keys := groups[table]) else table}'"
        hint = suggestion(next(iter(own)), map(str, binding.keys_of(table)[:_MOST_COMPARED])) * (len(own) == 1)
        yield (
            f"Table '{source}' names {listing([repr(each) for each in own], _MOST_NAMED)}, which {home} lacks."
            f"{hint} No sum by key takes in such a row. Where that is meant, an empty cell says so."
        )
