"""Take out of a definition's source what one plan never runs. The rest keeps its layout and its comments."""

import ast
import functools
import re
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

_EMPTY = {ast.ListComp: "[]", ast.DictComp: "{}", ast.SetComp: "set()", ast.GeneratorExp: "()"}
_BLOCKS = ("body", "orelse", "finalbody")


class _Edit(NamedTuple):
    start: int
    stop: int
    text: bytes


def pruned(source: str, facts: Mapping[str, bool], unused_methods: Collection[str] = ()) -> str:
    """A fact tells whether every attribute of that name is true, or with "name()" the result of every such method."""
    while edits := list(_Pass(source, facts, unused_methods).edits()):
        text = source.encode()
        for start, stop, replacement in sorted(edits, reverse=True):
            text = text[:start] + replacement + text[stop:]
        source = text.decode()
    return source


class _Pass:
    """Its edits do not overlap. Places count bytes, as those of the syntax tree do."""

    def __init__(self, source: str, facts: Mapping[str, bool], unused_methods: Collection[str]) -> None:
        self._tree, self._facts, self._unused_methods = ast.parse(source), facts, unused_methods
        self._source, self._lines = source.encode(), source.encode().split(b"\n")
        self._starts = [0]
        for line in self._lines:
            self._starts.append(self._starts[-1] + len(line) + 1)

    def edits(self, node: ast.AST | None = None, function: ast.AST | None = None) -> Iterator[_Edit]:
        node = node or self._tree
        function = node if isinstance(node, ast.FunctionDef) else function
        if isinstance(node, ast.expr) and (text := self._simplified(node)) is not None:
            yield self._replacement(node, text)
            return
        for field, children in ast.iter_fields(node):
            if field in _BLOCKS and isinstance(children, list):
                yield from self._of_block(children, node, function)
            elif not isinstance(node, ast.JoinedStr):
                for child in children if isinstance(children, list) else [children]:
                    yield from self.edits(child, function) if isinstance(child, ast.AST) else ()

    def _replacement(self, expr: ast.expr, text: bytes) -> _Edit:
        """A mere name needs no brackets round it."""
        start, stop = self._span(expr)
        is_grouped = self._source[start - 2 : start] == b" (" and self._source[stop : stop + 1] == b")"
        is_bare = is_grouped and re.fullmatch(rb"[\w.]+", text) is not None
        return _Edit(start - is_bare, stop + is_bare, text)

    def _of_block(self, block: list[ast.stmt], parent: ast.AST, function: ast.AST | None) -> Iterator[_Edit]:
        """Whole statements go first, and what is inside the others waits for a later pass."""
        ends = (i for i, each in enumerate(block) if isinstance(each, ast.Return | ast.Raise | ast.Continue))
        last = next(ends, len(block))
        dead = [each for i, each in enumerate(block) if i > last or self._is_dead(each, parent, function)]
        if dead and len(dead) == len(block) and not self._is_elif(block[0]):
            yield _Edit(self._span(dead[0])[0], self._span(dead[-1])[1], b"pass")
            return
        for each in block:
            if each in dead:
                yield _Edit(self._start_with_comments(each), self._span(each)[1], b"")
            elif isinstance(each, ast.If) and (truth := self._truth(each.test)) is not None:
                yield self._branch_alone(each, truth)
            else:
                yield from self.edits(each, function)

    def _is_dead(self, statement: ast.stmt, parent: ast.AST, function: ast.AST | None) -> bool:
        match statement:
            case ast.If(test=test, orelse=[]) | ast.While(test=test, orelse=[]) | ast.For(iter=test, orelse=[]):
                return self._truth(test) is False or (isinstance(statement, ast.For) and _is_idle(statement))
            case ast.AugAssign(op=ast.Add() | ast.BitOr(), value=value):
                return ast.unparse(value) in ("[]", "set()", "{}", "0")
            case ast.FunctionDef(name=name) if isinstance(parent, ast.ClassDef):
                return name in self._unused_methods
            case ast.FunctionDef(name=name) | ast.Assign(targets=[ast.Name(id=name)]) | ast.AnnAssign(ast.Name(name)):
                is_unread = function is not None and name not in _variables_read(function)
                return is_unread and not any(isinstance(each, ast.NamedExpr) for each in ast.walk(statement))
        return False

    def _branch_alone(self, choice: ast.If, truth: bool) -> _Edit:
        (start, stop), branch = self._span(choice), choice.body if truth else choice.orelse
        if self._is_elif(branch[0]):
            return _Edit(start, self._span(branch[0])[0] + 2 * (not self._is_elif(choice)), b"")
        lines = self._source[self._start_with_comments(branch[0]) : self._span(branch[-1])[1]]
        if self._is_elif(choice):
            return _Edit(start, stop, b"else:" + lines)
        return _Edit(start, stop, lines.replace(b"\n    ", b"\n").lstrip())

    def _simplified(self, expr: ast.expr) -> bytes | None:
        if isinstance(expr, ast.IfExp) and (truth := self._truth(expr.test)) is not None:
            return self._operand(expr.body if truth else expr.orelse)
        if type(expr) in _EMPTY and self._truth(expr) is False:
            return _EMPTY[type(expr)].encode() if self._has_own_brackets(expr) else None
        if isinstance(expr, ast.BoolOp):
            is_or, kept = isinstance(expr.op, ast.Or), []
            for each in expr.values:
                kept += [each] * (self._truth(each) is not (not is_or) or each is expr.values[-1])
                if self._truth(each) is is_or:
                    break
            if len(kept) < len(expr.values):
                return (b" or " if is_or else b" and ").join(map(self._operand, kept))
        return None

    def _truth(self, expr: ast.expr) -> bool | None:
        """None if it depends on more than the facts, or does more than tell."""
        match expr:
            case ast.Attribute(value=ast.Name(id=owner) | ast.Attribute(attr=owner), attr=name):
                return self._facts.get(f"{owner}.{name}", self._facts.get(name))
            case ast.Call(ast.Name("any"), [ast.GeneratorExp(elt=element)]) if self._truth(element) is False:
                return False
            case ast.Call(func=ast.Name(id="any" | "len"), args=[operand]) | ast.Compare(_, [ast.In()], [operand]):
                return False if self._truth(operand) is False else None
            case ast.Call(func=ast.Attribute(attr=name)):
                return self._facts.get(f"{name}()")
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return None if (truth := self._truth(operand)) is None else not truth
            case ast.BoolOp(op=op, values=values):
                decisive = isinstance(op, ast.Or)
                for each in values:
                    if self._truth(each) is decisive:
                        return decisive
                    if any(isinstance(part, ast.Call | ast.NamedExpr) for part in ast.walk(each)):
                        return None
            case ast.GeneratorExp() | ast.ListComp() | ast.SetComp() | ast.DictComp():
                tests = (test for each in expr.generators for test in (each.iter, *each.ifs))
                return False if any(self._truth(each) is False for each in tests) else None
            case ast.List(elts=[]) | ast.Tuple(elts=[]) if isinstance(expr.ctx, ast.Load):
                return False
        return None

    def _operand(self, expr: ast.expr) -> bytes:
        text = self._source[slice(*self._span(expr))]
        is_loose = isinstance(expr, ast.BoolOp | ast.IfExp | ast.NamedExpr | ast.Lambda)
        return b"(" + text + b")" if is_loose or (b"\n" in text and not isinstance(expr, ast.Call)) else text

    def _has_own_brackets(self, expr: ast.expr) -> bool:
        """A generator that is a call's only argument shares the call's."""
        before = self._source[self._span(expr)[0] - 1 : self._span(expr)[0]]
        return not (isinstance(expr, ast.GeneratorExp) and (before.isalnum() or before in (b"_", b")", b"]")))

    def _is_elif(self, statement: ast.stmt) -> bool:
        return isinstance(statement, ast.If) and self._source.startswith(b"elif", self._span(statement)[0])

    def _span(self, node: ast.expr | ast.stmt) -> tuple[int, int]:
        """A statement's takes in the comment at its end."""
        assert node.end_lineno and node.end_col_offset is not None
        end = len(self._lines[node.end_lineno - 1]) if isinstance(node, ast.stmt) else node.end_col_offset
        return self._starts[node.lineno - 1] + node.col_offset, self._starts[node.end_lineno - 1] + end

    def _start_with_comments(self, statement: ast.stmt) -> int:
        """The end of the last line of code before it."""
        line = min(each.lineno for each in (statement, *getattr(statement, "decorator_list", ()))) - 1
        while self._lines[line - 1].lstrip()[:1] in (b"", b"#"):
            line -= 1
        return self._starts[line] - 1


def _is_idle(loop: ast.For) -> bool:
    return all(isinstance(each, ast.Pass) for each in loop.body)


@functools.lru_cache(maxsize=8)
def _variables_read(function: ast.AST) -> set[str]:
    names = set[str]()
    for each in ast.walk(function):
        match each:
            case ast.Name(name, ast.Load() | ast.Del()) | ast.AugAssign(ast.Name(name)):
                names.add(name)
            case ast.Nonlocal(outer):
                names.update(outer)
    return names
