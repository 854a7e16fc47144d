"""Imports run one way, modules keep to themselves, and the public surface is the one that was promised."""

import ast
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import symadj

PACKAGE = Path(symadj.__file__).parent
LAYERS = ["version", "resources", "limits", "runtime", "tables", "declare", "linearize", "derive", "lower", "emit"]
LAYERS += ["host", "starts", "quality", "report", "worksheet", "formulas", "result", "problem", "cli"]
LAYERS += ["__main__", "__init__"]
TREES = {
    ".".join(("symadj", *path.relative_to(PACKAGE).with_suffix("").parts)): ast.parse(path.read_text(encoding="utf-8"))
    for path in PACKAGE.rglob("*.py")
}
# These have an underscore, and are yet the documented interface of named tuples and of SymPy's printers and functions.
PROTOCOLS = {"_replace", "_asdict", "_fields", "_field_defaults", "_make", "_print", "_eval_evalf"}


def imports():
    """Module -> the modules that it imports, also inside functions and for annotations."""
    found = {module: set() for module in TREES}
    for module, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                found[module] |= {node.module} | (TREES.keys() & {f"{node.module}.{each.name}" for each in node.names})
            elif isinstance(node, ast.Import):
                found[module].update(alias.name for alias in node.names)
    return {
        module: {f"{n}.__init__" if f"{n}.__init__" in TREES and n != "symadj" else n for n in names}
        for module, names in found.items()
    }


def private_reaches(tree):
    """The private names that a module imports or reads, and does not define."""
    defined, used = set(), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.ImportFrom):
            used.update(alias.name for alias in node.names)
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("self", "cls", "super()"):
            used.add(node.attr)
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            defined.add(node.attr)
    return {name for name in used - defined - PROTOCOLS if name.startswith("_") and not name.endswith("__")}


def repeated(names):
    return sorted(name for name, count in Counter(names).items() if count > 1)


def test_no_stage_imports_a_later_one():
    backward = [
        (module, imported)
        for module, names in imports().items()
        for imported in names
        if imported.startswith("symadj.") and LAYERS.index(imported.split(".")[1]) > LAYERS.index(module.split(".")[1])
    ]
    assert not backward


def test_the_runtime_stands_alone():
    graph = {module: names for module, names in imports().items() if module.startswith("symadj.runtime.")}
    outside = {name.partition(".")[0] for names in graph.values() for name in names if name not in graph}
    assert outside - sys.stdlib_module_names == {"numpy", "scipy"}


def test_there_is_no_import_circle():
    assert set(TREES) <= set(TopologicalSorter(imports()).static_order())


def test_no_module_reaches_into_anothers_private_members():
    """A subclass may use what it inherits."""
    assert private_reaches(ast.parse("from a import _b\nc._d = e._f\nself._g = h._g")) == {"_b", "_d", "_f"}
    assert not {module: names for module, tree in TREES.items() if (names := private_reaches(tree))}


def test_each_class_and_file_has_a_name_of_its_own():
    """A command's file is named after the command, and a printer of plain code after its language."""
    assert not repeated(node.name for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef))
    modules = [each for each in TREES if not each.startswith(("symadj.cli.", "symadj.emit.plain."))]
    assert repeated(each.rpartition(".")[2] for each in modules) == ["__init__"]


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
