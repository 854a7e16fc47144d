"""Copy from the runtime the definitions that a generated module reaches, and no others."""

import ast
import functools
import sys
from collections.abc import Iterable, Mapping
from graphlib import TopologicalSorter
from pathlib import Path
from typing import NamedTuple

from symadj.emit.pruning import pruned

RUNTIME = Path(__file__).parents[1] / "runtime"
_PREFIX = "symadj.runtime."


class _Definition(NamedTuple):
    module: str
    names: frozenset[str]
    reads: frozenset[str]
    source: str
    is_block: bool


class _Runtime(NamedTuple):
    definitions: list[_Definition]  # each module after those that it imports
    imports: dict[str, tuple[str, str]]  # bound name -> (module, what is imported from it, or "")
    summaries: dict[str, str]


class Excerpt(NamedTuple):
    summary: str
    source: str


class Bundle(NamedTuple):
    imports: str
    sections: list[Excerpt]


def bundle(code: str, facts: Mapping[str, bool]) -> Bundle:
    """The imports and runtime definitions that `code` needs, where these attributes of its plan are true or false."""
    runtime = _read_runtime()
    runtime = runtime._replace(definitions=[_pruned(each, tuple(facts.items())) for each in runtime.definitions])
    owner = {name: each for each in runtime.definitions for name in each.names}
    needed: set[str] = set()
    pending = set(_names_read(ast.parse(code)))
    while pending:
        needed.add(name := pending.pop())
        pending |= owner[name].reads - needed if name in owner else set()
    sections = []
    for module, summary in runtime.summaries.items():
        source, after_block = "", False
        for each in runtime.definitions:
            if each.module == module and each.names & needed:
                source += "\n\n" * bool(source and (after_block or each.is_block)) + each.source + "\n"
                after_block = each.is_block
        if source:
            sections.append(Excerpt(summary, source))
    return Bundle(_import_lines((name, *runtime.imports[name]) for name in needed if name in runtime.imports), sections)


@functools.cache
def _pruned(definition: _Definition, facts: tuple[tuple[str, bool], ...]) -> _Definition:
    source = pruned(definition.source, dict(facts))
    return definition._replace(source=source, reads=_names_read(ast.parse(source)))


@functools.cache
def _read_runtime() -> _Runtime:
    sources = {
        ".".join(path.relative_to(RUNTIME).with_suffix("").parts): path.read_text(encoding="utf-8")
        for path in sorted(RUNTIME.rglob("[!_]*.py"))
    }
    trees = {module: ast.parse(source) for module, source in sources.items()}
    graph = {
        module: [
            n.module.removeprefix(_PREFIX)
            for n in tree.body
            if isinstance(n, ast.ImportFrom) and n.module and _is_own(n)
        ]
        for module, tree in trees.items()
    }
    runtime = _Runtime([], {}, {})
    for module in TopologicalSorter(graph).static_order():
        lines, end = sources[module].splitlines(), 0
        runtime.summaries[module] = ast.get_docstring(trees[module]) or ""
        for statement in trees[module].body[1:]:
            if isinstance(statement, ast.Import):
                runtime.imports.update({alias.asname or alias.name: (alias.name, "") for alias in statement.names})
            elif isinstance(statement, ast.ImportFrom) and not _is_own(statement):
                runtime.imports.update({alias.name: (statement.module or "", alias.name) for alias in statement.names})
            elif not isinstance(statement, ast.ImportFrom):
                source = "\n".join(lines[end : statement.end_lineno]).strip("\n")  # with the comments above it
                is_block = isinstance(statement, ast.FunctionDef | ast.ClassDef)
                runtime.definitions.append(
                    _Definition(module, _names_bound(statement), _names_read(statement), source, is_block)
                )
            end = statement.end_lineno or end
    return runtime


def runtime_names() -> list[str]:
    """Every top-level name of the runtime, once for each definition of it."""
    return [name for each in _read_runtime().definitions for name in each.names]


def _is_own(statement: ast.ImportFrom) -> bool:
    return (statement.module or "").startswith(_PREFIX)


def _names_bound(statement: ast.stmt) -> frozenset[str]:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return frozenset([statement.name])
    return frozenset(n.id for n in ast.walk(statement) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store))


def _names_read(tree: ast.AST) -> frozenset[str]:
    """The names that the code takes from outside: those that it reads and does not bind in a function of its own."""
    if isinstance(tree, ast.Name):
        return frozenset([tree.id] if isinstance(tree.ctx, ast.Load) else [])
    read = frozenset().union(*map(_names_read, ast.iter_child_nodes(tree)))
    if isinstance(tree, ast.FunctionDef):
        local = {n.arg for n in ast.walk(tree.args) if isinstance(n, ast.arg)}
        return read - local - {n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    return read


def _import_lines(imports: Iterable[tuple[str, str, str]]) -> str:
    """In the order that linters expect: the standard library first, and plain imports before `from`."""
    members: dict[tuple[bool, bool, str], list[str]] = {}
    for name, module, member in imports:
        is_foreign = module.partition(".")[0] not in sys.stdlib_module_names
        members.setdefault((is_foreign, bool(member), module), []).append(name)
    groups: dict[bool, list[str]] = {}
    for (is_foreign, is_from, module), names in sorted(members.items()):
        names.sort(key=lambda name: (not name.isupper(), not name[0].isupper(), name.lower()))
        alias = f" as {names[0]}" if names[0] != module else ""
        groups.setdefault(is_foreign, []).append(
            f"from {module} import {', '.join(names)}" if is_from else f"import {module}{alias}"
        )
    return "\n\n".join("\n".join(lines) for lines in groups.values())
