"""The C back end's compiler, cache and fallback, through the command line as a user meets them."""

import json
import os
import shutil
import subprocess
import sys
import threading
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support.engine_reference import as_batch, assert_agrees, curve

from symadj import InputError
from symadj.host import compiler as compiler_module
from symadj.host import toolchain

STADIA = Path(__file__).parents[1] / "cases" / "textbook" / "kladivo-stadia-both-measured.toml"
EXPECTED = json.loads(STADIA.with_suffix(".expected.json").read_text(encoding="utf-8"))


def started(cache, *options, **environment):
    command = [sys.executable, "-m", "symadj", "adjust", str(STADIA), "--json", *options]
    environment = {**os.environ, "SYMADJ_CACHE": str(cache), **environment}
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def assert_adjusted(process):
    output, errors = process.communicate()
    assert (process.returncode, errors) == (0, "")
    assert json.loads(output)["m0"] == pytest.approx(EXPECTED["exact"]["m0"][0], rel=1e-5)


@pytest.mark.usefixtures("compiler")
def test_concurrent_builds_leave_one_library_and_a_damaged_one_is_rebuilt(tmp_path):
    for process in [started(tmp_path, "--backend", "c") for _ in range(3)]:
        assert_adjusted(process)
    (library,) = tmp_path.iterdir()
    built = library.stat().st_mtime_ns
    assert_adjusted(started(tmp_path, "--backend", "c"))
    assert library.stat().st_mtime_ns == built
    library.write_bytes(library.read_bytes()[:5000])
    assert_adjusted(started(tmp_path, "--backend", "c"))


@pytest.mark.usefixtures("compiler")
def test_a_killed_build_blocks_no_later_one(tmp_path):
    killer = tmp_path / "killer"
    killer.write_text('#!/bin/sh\n[ "$1" = --version ] && exit 0\necho half > kernels.so\nkill -9 $PPID\n')
    killer.chmod(0o755)
    process = started(tmp_path / "cache", "--backend", "c", CC=str(killer))
    process.communicate()
    assert process.returncode == -9
    assert not list((tmp_path / "cache").glob("*.so"))
    assert_adjusted(started(tmp_path / "cache", "--backend", "c"))


@pytest.mark.usefixtures("compiler")
def test_a_cache_that_cannot_be_made_is_done_without(tmp_path):
    (tmp_path / "file").touch()
    assert_adjusted(started(tmp_path / "file" / "cache", "--backend", "c"))


def test_a_small_problem_does_not_look_for_a_compiler(tmp_path):
    assert_adjusted(started(tmp_path, CC="no-such-compiler"))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", ["no-such-compiler", "false"])
def test_without_a_compiler_c_is_an_error_and_the_default_says_so_once(command, monkeypatch):
    monkeypatch.setenv("CC", command)
    monkeypatch.setattr(compiler_module, "_told_of_fallback", threading.Event())
    case = curve(np.random.default_rng(0))
    with pytest.raises(InputError, match="gcc or clang"):
        case.problem.compile("c")
    rows = {**case.inputs["rows"], "y": np.tile(case.inputs["rows"]["y"], (10_000, 1))}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fits = [case.problem.compile().adjust(rows=rows) for _ in range(2)]
    assert [str(each.message).startswith("using NumPy") for each in caught] == [True]
    assert all(fit.converged.all() for fit in fits)


@pytest.mark.parametrize("command", ["gcc", "clang"])
def test_it_builds_without_vector_mathematics(command, monkeypatch):
    if not shutil.which(command):
        pytest.skip(f"{command} is not installed")
    monkeypatch.setenv("CC", command)
    monkeypatch.setattr(toolchain, "_vector_functions", tuple)
    cases = [curve(np.random.default_rng(seed)) for seed in range(3)]
    assert_agrees(cases[0].problem.compile("c").adjust(**as_batch(cases)), cases[2], 2)


def test_options_and_quoting_follow_the_platform(monkeypatch, tmp_path):
    monkeypatch.setattr(toolchain.platform, "machine", lambda: "aarch64")
    assert toolchain._native_flags() == ("-mcpu=native",)
    seen = []

    def run(command, cwd, **_):
        seen.extend([command, Path(cwd, "kernels.c").read_text()])
        return subprocess.CompletedProcess(command, 1, "", "")

    monkeypatch.setattr(toolchain, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(toolchain.subprocess, "run", run)
    assert toolchain._command_words(r'"C:\Program Files\clang.exe" -IC:\x') == [
        r"C:\Program Files\clang.exe",
        r"-IC:\x",
    ]
    toolchain._build(("clang",), "static int f(void) {}\nvoid g(int a,\n int b) {}\n", (), tmp_path / "k.so")
    assert not {"-fPIC", "-lm"} & set(seen[0])
    assert seen[1].startswith("static int f(void) {}\n__declspec(dllexport) void g(")
