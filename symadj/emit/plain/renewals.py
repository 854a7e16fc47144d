"""Print the renewal of an iteration's states, all of which are to see the old values."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence

from symadj.declare.language.expression import Expr
from symadj.emit.statements import Listing
from symadj.lower.solver.graph import State

Values = dict[Expr, Expr]


def in_safe_order(listing: Listing, *branches: Mapping[Expr, Expr]) -> Iterator[list[Expr]]:
    """Groups of states, each assigned at once. In no branch does a later group read what an earlier one changed."""

    def reads(reader: Expr, leaf: Expr) -> bool:
        texts = (listing.text(each[reader]) for each in branches if reader in each and leaf in each)
        return reader is not leaf and any(listing.text(leaf) in re.findall(r"\w+", each) for each in texts)

    waiting = list(dict.fromkeys(leaf for each in branches for leaf in each))
    while waiting:
        group = [next((a for a in waiting if not any(reads(b, a) for b in waiting)), waiting[0])]
        for member in group:  # it grows by all who read a member
            group += [each for each in waiting if each not in group and reads(each, member)]
        waiting = [each for each in waiting if each not in group]
        yield group


def by_condition(states: Sequence[State]) -> tuple[Expr | None, Values, Values, Values]:
    """The condition that single states choose by, the states that do not, and the changes where it holds and fails."""
    choices = [each for each in states if each.next.op == "where"]
    condition = next((each.next.args[0] for each in choices if not each.leaf.data.table), None)
    chosen = {leaf: following.args[1:] for leaf, _, following in choices if following.args[0] is condition}
    holds, fails = ({leaf: both[i] for leaf, both in chosen.items() if both[i] is not leaf} for i in (0, 1))
    return condition, {leaf: following for leaf, _, following in states if leaf not in chosen}, holds, fails


def assigned_in_turn(listing: Listing, values: Mapping[Expr, Expr], let: Callable[[str, str], str]) -> Iterator[str]:
    """For languages with no assignment of several values at once. `let` declares a new value."""
    for first, *others in in_safe_order(listing, values):
        spares = {each: listing.namer.take(f"next_{listing.text(each)}") for each in others}
        yield from (let(spare, listing.text(values[each])) for each, spare in spares.items())
        yield f"{listing.text(first)} = {listing.text(values[first])};"
        yield from (f"{listing.text(each)} = {spare};" for each, spare in spares.items())
