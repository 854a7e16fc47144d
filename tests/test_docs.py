"""The examples in the README, the manual and the notebook run, and print what they are shown to print."""

import ast
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import symadj
from symadj.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def words(text):
    return [" ".join(line.split()) for line in text.splitlines()]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_a_page_runs(page, tmp_path, monkeypatch, capsys):
    """A TOML block that opens with `# NAME.toml` is that file. A console block shows some of each command's lines, and
    an output block some of those that the page's Python prints."""
    monkeypatch.chdir(tmp_path)
    script = printed = ""
    for language, text in blocks(page):
        named = re.match(r"(?:#|<!--) (\S+\.(?:toml|csv|gkf))(?: -->)?\n", text)
        if named:
            Path(named[1]).write_text(text[named.end() :], encoding="utf-8")
        elif language == "toml" and "observations" in text and "file =" not in text:
            Path("unnamed.toml").write_text(text, encoding="utf-8")
            assert symadj.load("unnamed.toml").compile("numpy")
        elif language == "console":
            for command, shown in re.findall(r"^\$ symadj (.*)\n((?:[^$].*\n)*)", text, re.MULTILINE):
                if ".pdf" not in command:  # the worksheet's own tests compile
                    assert main(shlex.split(command, comments=True)) == 0, capsys.readouterr().err
                    assert set(words(shown)) <= set(words(capsys.readouterr().out)), command
        elif language == "python":
            script += text
        elif language == "output":
            printed += text
    for extra in set(re.findall(r"import (dask|pandas)", script)):
        pytest.importorskip(extra)
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, encoding="utf-8")
    assert run.returncode == 0, run.stderr
    assert set(words(printed)) <= set(words(run.stdout)), run.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", each.lower().replace(" ", "-")) for each in headings]


def test_the_notebook_runs_and_displays(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cells = json.loads((ROOT / "docs" / "python-api.ipynb").read_text(encoding="utf-8"))["cells"]
    names, shown = {}, []
    for cell in (each for each in cells if each["cell_type"] == "code"):
        *statements, last = ast.parse("".join(cell["source"])).body
        exec(compile(ast.Module(statements, []), "cell", "exec"), names)
        value = eval(compile(ast.Expression(last.value), "cell", "eval"), names)
        shown += [
            getattr(value, way)() for way in ("_repr_markdown_", "_repr_html_", "_repr_latex_") if hasattr(value, way)
        ][:1]
    assert len(shown) == 5 and all(shown)
    assert names["fit"].values["F"].std() == pytest.approx(names["result"].sigmas["F"], rel=0.03)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["clock.py", "clock.tex"]
