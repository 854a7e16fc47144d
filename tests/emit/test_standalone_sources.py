"""The generated files as a C programmer meets them."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.standalone_driver import STRICT, Built, differences, run
from support.standalone_problems import LINE, SOLVABLE, load

from symadj.emit.c import C_RUNTIME
from symadj.emit.standalone_names import member_names
from symadj.runtime.errors import InputError

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")

MANUAL = Path(__file__).parents[2] / "docs" / "c-evaluator.md"
HEADERS = ["assert", "complex", "errno", "float", "inttypes", "iso646", "limits", "math", "stdio", "stdlib", "time"]
AWKWARD_NAMES = [
    "int",
    "class",
    "NAN",
    "I",
    "errno",
    "α",
    "alpha",
    "ж",
    "rows",
    "pvv",
    "OK",
    "unix",
    "fit_result",
    "_X",
]


def needs(program):
    if not shutil.which(program):
        pytest.skip(f"needs {program}")


def manual_block(language):
    return re.search(rf"```{language}\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL)[1]


@pytest.mark.parametrize(("compiler", "level"), [("gcc", "-O2"), ("clang", "-O0")])
def test_the_manuals_program(compiler, level, tmp_path):
    needs(compiler)
    load(manual_block("toml"), tmp_path).generate(tmp_path / "position.c")
    (tmp_path / "main.c").write_text(manual_block("c"), encoding="utf-8")
    run(compiler, *STRICT, level, "main.c", "position.c", "-lm", "-o", "main", cwd=tmp_path)
    assert run(tmp_path / "main") == manual_block("text")


@pytest.mark.parametrize("name", ["traverse", "free network", "propagation", "circle with correlated coordinates"])
def test_clang_has_no_warning(name, tmp_path):
    needs("clang")
    load(SOLVABLE[name], tmp_path).generate(tmp_path / "fit.c")
    run("clang", *STRICT, "-fsyntax-only", tmp_path / "fit.c")


def test_an_optimizing_gcc_has_no_warning_where_there_are_no_equations(tmp_path):
    load(SOLVABLE["propagation"], tmp_path).generate(tmp_path / "fit.c")
    run("gcc", *STRICT, "-O2", "-c", "fit.c", cwd=tmp_path)


def test_no_allocation_and_no_state(tmp_path):
    needs("nm")
    load(SOLVABLE["free network"], tmp_path).generate(tmp_path / "fit.c")
    run("gcc", *STRICT, "-fno-pic", "-fno-stack-protector", "-c", "fit.c", cwd=tmp_path)
    symbols = [line.split()[-2:] for line in run("nm", tmp_path / "fit.o").splitlines()]
    public = {name for kind, name in symbols if kind == "T"}
    assert public == {"fit_adjust", "fit_defaults", "fit_status_text", "fit_work_size"}
    assert {kind for kind, _ in symbols} <= set("TtrU")
    libm = {"atan2", "copysign", "exp2", "fabs", "floor", "fma", "fmax", "fmin", "log2", "rint", "sqrt"}
    assert {name for kind, name in symbols if kind == "U"} <= libm | {"memcpy", "memset"}


def test_only_the_parts_in_use_are_copied(tmp_path):
    load(LINE, tmp_path).generate(tmp_path / "fit.c")
    assert not re.search("USES_|take_sums|row_with_key|seed_angles|report_function", (tmp_path / "fit.c").read_text())


def test_users_text_stays_text(tmp_path):
    text = "title = " + json.dumps('*/ #error "title" /* ??/\n#error line \\') + "\n[unknowns]\n"
    text += "".join(f'"{name}" = {{}}\n' for name in AWKWARD_NAMES)
    text += "[observations]\n" + "".join(f"l{i} = {i + 1}\n" for i in range(len(AWKWARD_NAMES)))
    text += "[equations]\n" + "".join(f'\'*/ "{i}" ??/ %s \\\' = "l{i} = {n}"\n' for i, n in enumerate(AWKWARD_NAMES))
    text += """
        [tables."struct */"]
        key = "default"
        unknowns.double = { value = 0, fixed = ["*/ ??/ \\\\"] }
        observations.new = {}
        equations = ["new = double + α"]
        data = "default,new\\n*/ ??/ \\\\,6.1\\nπ,2"
    """
    problem = load(text, tmp_path)
    assert differences(Built(problem, tmp_path).adjust(), problem.adjust(backend="numpy").to_dict()) == []
    includes = "".join(f"#include <{each}.h>\n" for each in HEADERS)
    (tmp_path / "user.c").write_text(includes + '#include "fit.h"\nfit_input input;\n')
    run("gcc", "-std=gnu11", "-Wall", "-Werror", "-fsyntax-only", tmp_path / "user.c")
    needs("g++")
    program = '#include "fit.h"\nint main() { fit_result r = {}; return fit_defaults().alpha + r.int_.value > 0; }\n'
    (tmp_path / "user.cpp").write_text(program)
    run("g++", *STRICT[1:], "user.cpp", "fit.so", "-o", "user", cwd=tmp_path)


def test_members_keep_their_names_where_c_allows():
    names = ["H_A", "X0", "λ", "Δx", "délka", "α", "alpha", "int", "int_", "EOF", "rows", "ж", "2 legs"]
    expected = ["H_A", "X0", "lambda", "Deltax", "delka", "alpha_", "alpha", "int_2_", "int_", "EOF_", "rows_", "u0436"]
    assert member_names(names, ["rows"]) == [*expected, "n2_legs"]


@pytest.mark.parametrize("stem", ["2 fits-v1.2", "int", "ořez", "_"])
def test_any_file_name_gives_a_prefix(stem, tmp_path):
    load(LINE, tmp_path).generate(tmp_path / f"{stem}.c")
    run("gcc", *STRICT, "-fsyntax-only", tmp_path / f"{stem}.c")


def test_no_prefix_can_meet_a_private_name():
    endings = "input|result|estimate|observation|status|defaults|work_size|adjust|status_text"
    endings += "|CONVERGED|UNDETERMINED|CONTRADICTORY|NOT_CONVERGING|UNDEFINED|BAD_INPUT|NO_SPACE"
    for path in (C_RUNTIME / "standalone").glob("*.h"):
        assert not re.findall(rf"\w+_(?:{endings})\b", path.read_text(encoding="utf-8"))


@pytest.mark.parametrize("stem", ['a"b', "a\\b", "a\nb", "a??=b"])
def test_a_name_that_cannot_be_included_is_refused(stem, tmp_path):
    with pytest.raises(InputError, match="#include"):
        load(LINE, tmp_path).generate(tmp_path / f"{stem}.c")
    assert not list(tmp_path.glob("*.[ch]"))


def test_fast_math_is_refused(tmp_path):
    load(LINE, tmp_path).generate(tmp_path / "fit.c")
    done = subprocess.run(["gcc", "-ffast-math", "-fsyntax-only", tmp_path / "fit.c"], capture_output=True, text=True)
    assert done.returncode and "without -ffast-math" in done.stderr


def test_output_is_the_same_on_every_run(tmp_path):
    load(SOLVABLE["traverse"], tmp_path).generate(tmp_path / "fit.c")
    command = [sys.executable, "-m", "symadj", "generate", "problem.toml", "-o", "fit.c", "--check"]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONHASHSEED": "7"}, check=True)
