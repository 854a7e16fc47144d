"""`--by` gives for each group what adjusting that group alone gives."""

import csv
import json

import numpy as np
import pytest

import symadj
from symadj.cli import main
from symadj.host.compiled_evaluator import CompiledEvaluator

LINE = """
[unknowns]
a = {}
b = { unit = "m", error_unit = "mm" }
[functions]
end = "a + 2*b"
[tables.rows]
file = "rows.csv"
observations.y = { sigma = 0.1 }
equations = ["y = a + b*x"]
"""
BEACONS = """
[tables.beacons]
key = "name"
data = "name,u\\nP0,0.5\\nP1,1.5\\nP2,4\\nP3,3\\nP4,7\\nP5,9\\nP6,8"
"""
PROBLEMS = {
    "plain": LINE,
    "count": LINE.replace("a + b*x", "a + b*x/count(x)"),
    "sums": LINE.replace("a + b*x", "a*sum(x) + b*cumsum(x)").replace("2*b", "y[1]"),
    "naming key": LINE + 'key = "serial"',
    "key that is looked up": LINE.replace("2*b", "y['P1']") + 'key = "id"',
    "shared table": LINE.replace("b*x", "b*u[id]") + BEACONS,
    "indexed": LINE.replace("a = {}", "o = { indexed = true }").replace("a + b", "o[kind] + b").replace("a + 2", "2"),
    "components": "variance_components = true\n" + LINE,
}
LENGTHS = {"007": 5, "7": 7, "north, old": 5, "1.0": 6, "B": 5}


def rows_of_groups():
    random = np.random.default_rng(3)
    rows = [
        [group, f"P{(i + (group == 'B')) % 7}", f"{group}/{i}", "ab"[i % 2] + group * (group == "B"), x, y]
        for i in range(7)
        for group, length in LENGTHS.items()
        for x, y in [(i + random.random(), 1 + 2 * i + random.normal())]
        if i < length
    ]
    rows[10][-1] = ""
    return rows


def write(folder, text, rows, header=("Site", "id", "serial", "kind", "x", "y")):
    folder.mkdir(exist_ok=True)
    with (folder / "rows.csv").open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    (folder / "problem.toml").write_text(text)
    return folder / "problem.toml"


def by(path, *more, column="site"):
    return main(["adjust", str(path), "--by", column, "--backend", "numpy", *map(str, more)])


def lines_of(text):
    return list(csv.DictReader(text.splitlines()))


@pytest.mark.parametrize("name", PROBLEMS)
def test_each_group_as_if_alone(name, tmp_path, capsys):
    rows = rows_of_groups()
    assert by(write(tmp_path, PROBLEMS[name], rows)) == 0
    lines = lines_of(capsys.readouterr().out)
    assert [each["site"] for each in lines] == list(LENGTHS)
    for line in lines:
        own = [row for row in rows if row[0] == line["site"]]
        alone = symadj.load(write(tmp_path / "alone", PROBLEMS[name], own)).adjust(backend="numpy")
        assert (line["converged"], line["reason"], int(line["redundancy"])) == ("true", "", alone.redundancy)
        assert float(line["m0"]) == pytest.approx(alone.m0)
        for subject in ("b", "end"):
            assert float(line[subject]) == pytest.approx(alone.values[subject])
            assert float(line[f"{subject}_sigma"]) == pytest.approx(alone.sigmas[subject])


def test_groups_are_batched_by_length_and_never_padded(tmp_path, monkeypatch):
    shapes, adjust = [], CompiledEvaluator.adjust

    def watched(self, **inputs):
        shapes.append(inputs["rows"]["y"].shape)
        return adjust(self, **inputs)

    monkeypatch.setattr(CompiledEvaluator, "adjust", watched)
    assert by(write(tmp_path, PROBLEMS["naming key"], rows_of_groups())) == 0
    assert shapes == [(3, 5), (1, 7), (1, 6)]


def test_a_failed_group_spoils_no_other(tmp_path, capsys):
    rows = [[group, "", serial, "", x, y] for group, serial, x, y in [
        ("good", 1, 0, 1), ("good", 2, 1, 3), ("short", 1, 0, 1), ("flat", 1, 2, 1), ("flat", 2, 2, 3),
        ("=blank", 1, 0, 1), ("=blank", 2, "", 3), ("twice", 1, 0, 1), ("twice", 1, 1, 3),
    ]]  # fmt: skip
    path = write(tmp_path, PROBLEMS["naming key"], rows)
    assert by(path, "-o", tmp_path / "out.csv") == 0
    output, errors = capsys.readouterr()
    assert not output and "4 of 5 groups failed" in errors
    good, *failed = lines_of((tmp_path / "out.csv").read_text())
    assert list(good) == "site a a_sigma b b_sigma end end_sigma m0 redundancy converged reason".split()  # noqa: SIM905
    assert (float(good["end"]), good["m0"], good["redundancy"]) == (pytest.approx(5), "", "0")
    reasons = {each["site"]: each["reason"].partition(":")[0] for each in failed}
    assert reasons == {"short": "undetermined", "flat": "undetermined", "'=blank": "bad input", "twice": "bad input"}
    assert all(each["converged"] == "false" and each["a"] == each["end_sigma"] == "" for each in failed)
    assert by(write(tmp_path, LINE, rows[2:5])) == 3


def test_two_grouped_tables_as_json(tmp_path, capsys):
    priors = '[tables.priors]\ndata = "SITE,p\\nonly here,1\\nB,2"\nobservations.p = {}\nequations = ["p = b"]'
    assert by(write(tmp_path, LINE + priors, rows_of_groups()), "--json") == 0
    groups = {each["group"]: each for each in json.loads(capsys.readouterr().out)}
    assert list(groups) == [*LENGTHS, "only here"]
    assert groups["B"]["redundancy"] == 4 and groups["B"]["functions"]["end"]["sigma"] > 0
    assert "'priors' has no rows" in groups["7"]["reason"] and groups["7"]["unknowns"]["a"]["value"] is None


def test_the_column_may_be_one_of_the_problem(tmp_path, capsys):
    text = '[unknowns]\nm0 = {}\n[tables.rows]\nfile = "rows.csv"\nobservations.y = {}\nequations = ["y = m0*x"]'
    assert by(write(tmp_path, text, [["2.0", 4], ["3", 9], ["2.0", 8]], header="xy"), column="x") == 0
    lines = lines_of(capsys.readouterr().out)
    assert [(each["x"], float(each["m0_"])) for each in lines] == [("2.0", pytest.approx(3)), ("3", pytest.approx(3))]


def test_bad_input(tmp_path, capsys):
    rows = rows_of_groups()
    path = write(tmp_path, LINE, rows)
    for arguments, column, message in [
        ([], "sites", "Did you mean 'Site'"),
        (["-o", tmp_path / "rows.csv"], "site", "never written over"),
        (["-o", tmp_path / "out.xlsx"], "site", "use .csv or .json"),
    ]:
        assert by(path, *arguments, column=column) == 2
        assert message in capsys.readouterr().err
    rows[3][0] = ""
    assert by(write(tmp_path, LINE, rows)) == 2
    assert "row 4: 'site' is empty" in capsys.readouterr().err
