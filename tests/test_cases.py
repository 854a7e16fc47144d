"""The reference cases give their expected results or refusals, on both back ends."""

import json
import math
import re
import shutil
from pathlib import Path

import pytest

import symadj

CASES = Path(__file__).parent / "cases"
NAMES = sorted(path.relative_to(CASES).with_suffix("").as_posix() for path in CASES.glob("*/*.toml"))
# Each costs a compilation, so C gets one case of each kind.
NAMES_IN_C = [
    "made/levelling-line",
    "made/traverse-by-conditions",
    "pitfalls/circle-at-map-coordinates",
    "pitfalls/constraint-tightens",
    "pitfalls/keys-are-text",
    "pitfalls/large-integers",
    "pitfalls/mean-across-north",
    "pitfalls/names-sympy-owns",
    "pitfalls/not-measured",
    "pitfalls/only-sum-determined",
    "textbook/gustawicz-triangle-side-propagation",
    "textbook/kladivo-trilateration",
]
REFUSALS = {2: symadj.InputError, 3: symadj.NoSolutionError}


def expected_of(name):
    return json.loads((CASES / f"{name}.expected.json").read_text(encoding="utf-8"))


def assert_mentions(text, words):
    for word in words:
        assert re.search(rf"(?<!\w){re.escape(word)}(?!\w)", text, re.IGNORECASE), f"{word!r} is not in {text!r}"


def assert_as_expected(result, name):
    expected = expected_of(name)
    assert_mentions(" ".join(result["warnings"]), expected.get("warns", []))
    for block in ("printed", "exact"):
        for path, (value, tolerance, *turn) in expected.get(block, {}).items():
            group, _, rest = path.partition("/")
            found = result
            for key in filter(None, (group, *rest.rpartition("/")[::2])):
                found = found[key]
            if turn:
                found = value + math.remainder(found - value, *turn)
            assert found == value or abs(found - value) <= tolerance, f"{path} = {found}, {block} {value}"


def check(name, backend):
    path = CASES / f"{name}.toml"
    if refused := expected_of(name).get("refused"):
        with pytest.raises(REFUSALS[refused["status"]]) as error:
            symadj.load(path).adjust(backend=backend)
        assert str(error.value).count(path.name) == 1
        assert_mentions(str(error.value).replace(path.name, ""), refused["mentions"])
    else:
        assert_as_expected(symadj.load(path).adjust(backend=backend).to_dict(), name)


@pytest.mark.filterwarnings("ignore:.*is read from the column")
@pytest.mark.parametrize("name", NAMES)
def test_case_with_numpy(name):
    check(name, "numpy")


@pytest.mark.skipif(not any(map(shutil.which, ["cc", "gcc", "clang"])), reason="there is no C compiler")
@pytest.mark.parametrize("name", NAMES_IN_C)
def test_case_with_c(name, tmp_path_factory, monkeypatch):
    monkeypatch.setenv("SYMADJ_CACHE", str(tmp_path_factory.getbasetemp() / "kernels"))
    check(name, "c")
