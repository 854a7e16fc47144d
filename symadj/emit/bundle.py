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
_PUBLIC = ("Evaluator", "Fit")


class _Definition(NamedTuple):
    module: str
    names: frozenset[str]
    reads: frozenset[str]
    attributes: frozenset[tuple[str, str]]  # that it reads, each after the method that does, or after ""
    methods: frozenset[str]  # that may go if nothing reads them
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
    """The imports and runtime definitions that `code` needs, given the facts of its plan. See `pruned`."""
    runtime, tree = _read_runtime(), ast.parse(code)
    unused: frozenset[str] = frozenset()
    while True:  # a method that goes may have been the last to use a definition
        needed, kept = _reached(_names_read(tree), facts, unused)
        called = _called(_attributes_read(tree), [pair for each in kept.values() for pair in each.attributes])
        if not (more := frozenset().union(*(each.methods for each in kept.values())) - called):
            break
        unused |= more
    sections = []
    for module, summary in runtime.summaries.items():
        source, after_block = "", False
        for each in (kept[each] for each in runtime.definitions if each.module == module and each in kept):
            source += "\n\n" * bool(source and (after_block or each.is_block)) + each.source + "\n"
            after_block = each.is_block
        if source:
            sections.append(Excerpt(summary, source))
    return Bundle(_import_lines((name, *runtime.imports[name]) for name in needed if name in runtime.imports), sections)


def _called(attributes: Iterable[str], readers: list[tuple[str, str]]) -> set[str]:
    """By name alone, whatever the class."""
    called = {"", *attributes}
    while more := {attribute for method, attribute in readers if method in called} - called:
        called |= more
    return called


def _reached(
    names: Iterable[str], facts: Mapping[str, bool], unused: frozenset[str]
) -> tuple[set[str], dict[_Definition, _Definition]]:
    """All the names that these lead to, and for each definition among them what is left of it."""
    owner = {name: each for each in _read_runtime().definitions for name in each.names}
    needed, pending, kept = set[str](), set(names), {}
    while pending:
        needed.add(name := pending.pop())
        if (whole := owner.get(name)) and whole not in kept:
            read = {attribute for _, attribute in whole.attributes}
            own = tuple(each for each in facts.items() if each[0].rpartition(".")[2].strip("()") in read)
            kept[whole] = _pruned(whole, own, unused & whole.methods)
            pending |= kept[whole].reads - needed
    return needed, kept


@functools.cache
def _pruned(whole: _Definition, facts: tuple[tuple[str, bool], ...], unused: frozenset[str]) -> _Definition:
    source = pruned(whole.source, dict(facts), unused) if facts or unused else whole.source
    return whole if source == whole.source else _definition(whole.module, ast.parse(source).body[0], source)


def _definition(module: str, statement: ast.stmt, source: str) -> _Definition:
    members = statement.body if isinstance(statement, ast.ClassDef) and statement.name not in _PUBLIC else []
    methods: dict[ast.stmt, str] = {e: e.name for e in members if isinstance(e, ast.FunctionDef) and e.name[:2] != "__"}
    attributes = {(methods.get(each, ""), word) for each in members or [statement] for word in _attributes_read(each)}
    is_block = isinstance(statement, ast.FunctionDef | ast.ClassDef)
    names, reads = _names_bound(statement), _names_read(statement)
    return _Definition(module, names, reads, frozenset(attributes), frozenset(methods.values()), source, is_block)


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
        lines, end = sources[module].splitlines(), trees[module].body[0].end_lineno
        runtime.summaries[module] = ast.get_docstring(trees[module]) or ""
        for statement in trees[module].body[1:]:
            if isinstance(statement, ast.Import):
                runtime.imports.update({alias.asname or alias.name: (alias.name, "") for alias in statement.names})
            elif isinstance(statement, ast.ImportFrom) and not _is_own(statement):
                runtime.imports.update({alias.name: (statement.module or "", alias.name) for alias in statement.names})
            elif not isinstance(statement, ast.ImportFrom):
                source = "\n".join(lines[end : statement.end_lineno]).strip("\n")  # with the comments above it
                runtime.definitions.append(_definition(module, statement, source))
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


def _attributes_read(tree: ast.AST) -> frozenset[str]:
    """Also the words that `getattr` may be given."""
    nodes = list(ast.walk(tree))
    words = (each.value for each in nodes if isinstance(each, ast.Constant) and isinstance(each.value, str))
    return frozenset(each.attr for each in nodes if isinstance(each, ast.Attribute)).union(words)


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
