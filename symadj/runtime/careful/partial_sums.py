"""Tie sums by key to their terms by short rows. A large group is added up in partial sums, which are variables too."""

import numpy as np

from symadj.runtime.linear.rows import Indices, Rows

MOST_MEMBERS = 6  # of one sum. Each pair of them is an entry of the normal matrix


def members_of_sums(route: Indices, count: int) -> Indices:
    """What each of the `count` sums adds up, and then each partial sum: (members, sums), with -1 for none.

    A member is a row of the route, or from its length on a partial sum.
    """
    members = np.flatnonzero(route >= 0)
    members = members[np.argsort(route[members], kind="stable")]
    owners, placed, made = route[members], [], 0
    while len(members):
        sizes = np.bincount(owners)
        ranks = np.arange(len(owners)) - (sizes.cumsum() - sizes)[owners]
        fits = sizes[owners] <= MOST_MEMBERS
        placed.append((ranks[fits], owners[fits], members[fits]))
        places, owners, members = ranks[~fits] % MOST_MEMBERS, owners[~fits], members[~fits]
        parts = made + np.cumsum(places == 0) - 1
        placed.append((places, count + parts, members))
        owners, members = owners[places == 0], len(route) + parts[places == 0]
        made += len(members)
    table = np.full((max((places.max(initial=0) + 1 for places, _, _ in placed), default=0), count + made), -1)
    for places, sums, members in placed:
        table[places, sums] = members
    return table


def ties_by_key(terms: Rows, members: Indices, sums: Indices) -> Rows:
    """One row for each sum and partial sum, which says that its members less itself are 0. `sums` are variables."""
    own = sums[0] + np.arange(members.shape[1])
    slots, problems, length = terms.values.shape
    width = length + len(own) - len(sums) + 1
    index, values = np.full((slots, width), -1), np.zeros((slots, problems, width))
    index[:, :length], values[..., :length] = terms.index, terms.values
    index[0, length:-1], values[0, :, length:-1] = own[len(sums) :], 1
    values = values[..., members].swapaxes(1, 2).reshape(-1, problems, len(own))
    return Rows(
        np.vstack([index[:, members].reshape(-1, len(own)), own]),
        np.concatenate([values, np.full((1, problems, len(own)), -1.0)]),
    )
