"""The examples ship and adjust, and `generated/` is what they generate today."""

import subprocess
import sys
from pathlib import Path

import pytest

import symadj
from symadj.cli import main

ROOT = Path(__file__).parents[1]
EXAMPLES = sorted((ROOT / "examples").glob("*.toml"))


def test_the_examples_cover_every_kind_and_credit_their_sources():
    problems = [symadj.load(path) for path in EXAMPLES]
    kinds = {problem.adjust().model for problem in problems}
    assert kinds == {"observation-equations", "conditions", "constrained", "general", "propagation"}
    assert all(problem._model.source and problem._model.title for problem in problems)
    assert f"lists {len(EXAMPLES)} worked problems" in (ROOT / "README.md").read_text(encoding="utf-8")


def test_listing_and_copying(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["examples"]) == 0
    assert {line.split()[0] for line in capsys.readouterr().out.splitlines()} == {path.stem for path in EXAMPLES}
    assert main(["examples", "circle"]) == 0
    assert Path("circle.toml").read_bytes() == (ROOT / "examples" / "circle.toml").read_bytes()
    Path("circle.toml").write_text("my changes")
    assert (main(["examples", "circle"]), main(["examples", "circel"])) == (2, 2)
    assert Path("circle.toml").read_text() == "my changes"
    assert "Did you mean 'circle'?" in capsys.readouterr().err


def test_generated_files_have_not_drifted(tmp_path):
    subprocess.run([sys.executable, ROOT / "generated" / "rebuild.py", tmp_path], check=True)
    kept = {path.name: path for path in (ROOT / "generated").glob("*.*") if path.name != "rebuild.py"}
    assert {path.name for path in tmp_path.iterdir()} == set(kept)
    drifted = [name for name, path in kept.items() if path.read_bytes() != (tmp_path / name).read_bytes()]
    assert not drifted, "run python generated/rebuild.py"


@pytest.mark.parametrize(("output", "edited"), [("fit.py", "fit.py"), ("fit.c", "fit.h")])
def test_generate_check_finds_drift_and_writes_nothing(output, edited, tmp_path, capsys):
    command = ["generate", str(ROOT / "examples" / "stadia.toml"), "-o", str(tmp_path / output)]
    assert main([*command, "--check"]) == 1
    assert not list(tmp_path.iterdir())
    assert (main(command), main([*command, "--check"])) == (0, 0)
    (tmp_path / edited).write_text("edited")
    assert main([*command, "--check"]) == 1
    assert (tmp_path / edited).read_text() == "edited"
    assert f"{edited} is not what" in capsys.readouterr().err


@pytest.mark.parametrize("command", ["adjust", "generate", "worksheet"])
def test_an_input_is_never_written_over(command, tmp_path, capsys):
    suffix = {"adjust": ".csv", "generate": ".py", "worksheet": ".tex"}[command]
    rows, problem = tmp_path / "rows.csv", tmp_path / "mean.toml"
    rows.write_text("l\n1\n2\n")
    problem.write_text(
        'unknowns.x = {}\n[tables.rows]\nfile = "rows.csv"\nobservations.l = {}\nequations = ["l = x"]\n'
    )
    (tmp_path / f"link{suffix}").symlink_to(rows)
    assert main([command, str(problem), "-o", str(tmp_path / f"link{suffix}")]) == 2
    assert rows.read_text() == "l\n1\n2\n"
    assert "never written over" in capsys.readouterr().err
