"""Imports run one way, and the public surface is the one that was promised."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import symadj

PACKAGE = Path(symadj.__file__).parent
LAYERS = ["version", "resources", "limits", "runtime", "tables", "declare", "linearize", "derive", "lower", "emit"]
LAYERS += ["host", "starts", "quality", "report", "worksheet", "formulas", "result", "problem", "cli"]
LAYERS += ["__main__", "__init__"]


def imports():
    """Module -> the modules that it imports, also inside functions."""
    found = {}
    for path in PACKAGE.rglob("*.py"):
        names = found[".".join(("symadj", *path.relative_to(PACKAGE).with_suffix("").parts))] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                names.add(node.module)
            elif isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
    return found


def test_no_stage_imports_a_later_one():
    backward = [
        (module, imported)
        for module, names in imports().items()
        for imported in names
        if imported.startswith("symadj.") and LAYERS.index(imported.split(".")[1]) > LAYERS.index(module.split(".")[1])
    ]
    assert not backward


def test_the_runtime_stands_alone_and_has_no_cycle():
    graph = {module: names for module, names in imports().items() if module.startswith("symadj.runtime.")}
    outside = {name.partition(".")[0] for names in graph.values() for name in names if name not in graph}
    assert outside - sys.stdlib_module_names == {"numpy", "scipy"}
    assert set(graph) <= set(TopologicalSorter(graph).static_order())


def test_the_exported_names():
    promised = (
        "Constant Function InputError NoSolutionError Observation Problem Table Unknown at count cumsum load sum wrap"
    )
    assert symadj.__all__ == promised.split()
    assert all(getattr(symadj, name).__doc__ for name in symadj.__all__)
    assert (PACKAGE / "py.typed").exists()


@pytest.mark.parametrize(
    ("arguments", "spared"),
    [
        (["--help"], {"numpy", "sympy"}),
        (["--version"], {"numpy", "sympy"}),
        (["examples"], {"numpy", "sympy"}),
        (["adjust", str(Path(__file__).parents[1] / "examples" / "stadia.toml")], {"sympy"}),
    ],
)
def test_a_command_imports_only_what_it_needs(arguments, spared):
    command = [sys.executable, "-X", "importtime", "-m", "symadj", *arguments]
    run = subprocess.run(command, capture_output=True, encoding="utf-8", check=True)
    assert run.stdout
    assert not spared & {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
