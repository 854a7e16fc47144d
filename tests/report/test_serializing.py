"""Long results are written in bulk, and read back as the same numbers and keys."""

import csv
import json
import math

import numpy as np
import pytest

from symadj import Observation, Problem, Table, Unknown
from symadj.report.number_lines import number_lines

RANDOM = np.random.default_rng(3)
POWERS = np.concatenate([10.0 ** np.arange(-320, 309), 2.0 ** np.arange(-1074, 1024)])
NUMBERS = {
    "any bits": RANDOM.integers(0, 2**64, 50_000, np.uint64).view(float),
    "everyday": RANDOM.normal(size=50_000) * 10.0 ** RANDOM.integers(-7, 19, 50_000),
    "typed": RANDOM.integers(-(10**7), 10**7, 50_000) / 10.0 ** RANDOM.integers(0, 12, 50_000),
    "whole": RANDOM.integers(0, 2**62, 20_000) // 10 ** RANDOM.integers(0, 18, 20_000) * 1.0,
    "binary fractions": RANDOM.integers(0, 2**53, 20_000) / 2.0 ** RANDOM.integers(0, 60, 20_000),
    "powers and their neighbours": np.concatenate([POWERS, np.nextafter(POWERS, 0), np.nextafter(POWERS, np.inf)]),
    "no numbers": np.tile([np.nan, np.inf, -np.inf, 0.0, -0.0], 100),
}


@pytest.mark.parametrize("kind", NUMBERS)
def test_numbers_are_written_as_repr_writes_them(kind):
    values = NUMBERS[kind]
    texts = [repr(each + 0.0) if math.isfinite(each) else "null" for each in values.tolist()]
    with np.errstate(invalid="ignore"):
        lines = number_lines("(%s, %s)", [values, values[::-1]], "null")
    assert lines == [f"({a}, {b})" for a, b in zip(texts, texts[::-1], strict=True)]


def test_a_long_table_with_awkward_keys_reads_back(tmp_path):
    keys = [f"P{i}" for i in range(4500)]
    keys[2100:2105] = ["a,b", 'say "x"', "=1+1", "-7", "two\nlines %s é"]
    y = RANDOM.normal(size=len(keys))
    y[17] = np.nan
    rows = Table(data={"id": keys, "y": y}, key="id", observations={"y": Observation()}, equations=["y = a"])
    result = Problem(unknowns={"a": Unknown()}, tables={"rows": rows}).adjust()
    result.save(tmp_path / "out.json")
    result.save(tmp_path / "out.csv")
    assert json.loads((tmp_path / "out.json").read_text(encoding="utf-8")) == result.to_dict()
    with open(tmp_path / "out.csv", encoding="utf-8", newline="") as file:
        read = {row["key"]: float(row["measured"]) for row in csv.DictReader(file) if row["name"] == "y"}
    keys[2102] = "'=1+1"
    assert read == {key: value for key, value in zip(keys, y, strict=True) if key != "P17"}
