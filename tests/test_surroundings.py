"""Signals, closed pipes and narrow encodings."""

import errno
import io
import os
import re
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import symadj
from symadj import cli

TERMINATED = """
import os, pathlib, signal
from symadj.host.files import write_output
def pieces():
    yield "half"
    os.kill(os.getpid(), {})
    yield "the rest"
write_output(pathlib.Path("result.txt"), pieces())
"""


@pytest.mark.skipif(os.name != "posix", reason="it sends POSIX signals")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_leaves_the_old_file_and_no_draft(tmp_path, name):
    (tmp_path / "result.txt").write_text("old")
    script = f"import signal; signal.signal(signal.{name}, signal.SIG_DFL)" + TERMINATED.format(f"signal.{name}")
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == -getattr(signal, name)
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("result.txt", "old")]


def test_a_closed_pipe_is_einval_only_on_windows(monkeypatch):
    error = OSError(errno.EINVAL, "Invalid argument")
    for platform in ("win32", "linux"):
        monkeypatch.setattr(cli, "sys", SimpleNamespace(platform=platform))
        assert cli._is_closed_pipe(error) == (platform == "win32")


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_everything_prints_in_a_narrow_encoding(encoding, monkeypatch):
    problem = symadj.Problem(
        title="Łódź",
        observations={"β": symadj.Observation(1.0, sigma=0.1), "b": symadj.Observation(1.1, sigma=0.1)},
        equations=["β = b"],
    )
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), encoding, write_through=True))
    print(problem, problem.adjust(), problem.plan(), problem.derive())
    printed = console.buffer.getvalue().decode(encoding)
    assert "beta = b" in printed and re.search("(<=|≤) 3.84 by chi", printed)


def test_terminal_and_worksheet_round_a_half_alike(tmp_path):
    table = symadj.Table({"l": [10.0, 10.25]}, observations={"l": symadj.Observation()}, equations=["l = x"])
    problem = symadj.Problem(unknowns={"x": 10}, tables={"readings": table})
    problem.worksheet(tmp_path / "mean.tex")
    assert "x 10.13 0.13" in " ".join(str(problem.adjust()).split())
    assert "10.13" in Path(tmp_path, "mean.tex").read_text("utf-8").replace("$&$", "").replace("&", "")
