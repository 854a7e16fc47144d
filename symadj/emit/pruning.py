"""Take out of a definition's source the branches that one plan never enters, and the methods that only they call."""

import ast
import re
from collections.abc import Iterator, Mapping


def pruned(source: str, facts: Mapping[str, bool]) -> str:
    """`facts` tell whether each of some attributes of `plan` is true."""
    while any(f"plan.{each}" in source for each in facts) or source.startswith("class"):
        dead = next(_dead_statements(ast.parse(source), source, facts), None)
        if dead is None:
            break
        lines = source.split("\n")
        first = min(each.lineno for each in (dead[0], *getattr(dead[0], "decorator_list", ()))) - 1
        while lines[first - 1].lstrip().startswith("#") or not lines[first - 1].strip():
            first -= 1
        source = "\n".join(lines[:first] + lines[dead[-1].end_lineno :])
    return source


def _dead_statements(tree: ast.AST, source: str, facts: Mapping[str, bool]) -> Iterator[list[ast.stmt]]:
    for parent in ast.walk(tree):
        body = getattr(parent, "body", None)
        for i, each in enumerate(body if isinstance(body, list) and len(body) > 1 else ()):
            assert isinstance(body, list)
            if isinstance(each, ast.If | ast.For) and not each.orelse:
                truth = _truth(each.test if isinstance(each, ast.If) else each.iter, facts)
                if truth is False:
                    yield [each]
                elif truth and isinstance(each, ast.If) and isinstance(each.body[-1], ast.Return) and body[i + 1 :]:
                    yield body[i + 1 :]
            elif isinstance(each, ast.FunctionDef) and isinstance(parent, ast.ClassDef):
                is_private = re.fullmatch(r"_[a-z]\w*", each.name)
                if is_private and not re.search(rf"\.{each.name}\b", source):
                    yield [each]


def _truth(test: ast.expr, facts: Mapping[str, bool]) -> bool | None:
    """None if it depends on more than the facts."""
    if isinstance(test, ast.BoolOp):
        decisive = isinstance(test.op, ast.Or)
        return decisive if _truth(test.values[0], facts) is decisive else None
    if isinstance(test, ast.Attribute) and re.fullmatch(r"(\w+\.)*plan", ast.unparse(test.value)):
        return facts.get(test.attr)
    return None
