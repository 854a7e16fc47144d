"""Keys are matched as a dict would match them, whatever their type and their spread."""

import numpy as np
import pytest

from symadj.runtime.data.lookups import ABSENT, BLANK, counted_off, distinct_keys, rows_of

SPELLINGS = {
    "small": lambda n: n,
    "short integers": lambda n: (n % 256 - 128).astype(np.int8),
    "shifted": lambda n: n - 10**15,
    "wide": lambda n: (n - 500) * 2**52,
    "unsigned": lambda n: n.astype(np.uint64) + np.uint64(2**63),
    "text": lambda n: np.char.add("Ł", n.astype(str))[::-1],
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("arrange", [np.sort, np.asarray])
@pytest.mark.parametrize("length", [1, 30, 1000, 20_000])
def test_keys_match_as_in_a_dict(spelling, arrange, length):
    cells = SPELLINGS[spelling](arrange(np.random.default_rng(length).integers(1000, size=length)))
    keys = distinct_keys([cells])
    assert keys.tolist() == list(dict.fromkeys(cells.tolist()))
    rows = {key: row for row, key in enumerate(keys[::2].tolist())}
    assert rows_of(keys[::2], cells).tolist() == [rows.get(key, ABSENT) for key in cells.tolist()]


def test_consecutive_keys_are_counted_off():
    keys, wanted = np.arange(-3, 5, dtype=np.int8), np.tile([4, -3, 0], 30_000)
    assert counted_off(keys, wanted).tolist() == rows_of(keys, wanted).tolist()
    for stray in (5, -4, -(2**63)):
        assert counted_off(keys, np.append(wanted, stray)) is None
    assert counted_off(np.array([0, 2, 1, 3]), np.array([1])) is None


def test_columns_are_read_row_by_row_and_blanks_are_no_keys():
    keys = distinct_keys([np.array([7, 2]), np.array(["", "long name"])])
    assert keys.tolist() == ["7", "2", "long name"]
    assert rows_of(keys, np.array(["2", "", "long"])).tolist() == [1, BLANK, ABSENT]
    assert rows_of(keys, np.array([], str)).size == distinct_keys([np.array([], int)]).size == 0
