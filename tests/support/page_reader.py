"""Work through the outline of a derivation as a reader would: line by line, in the first row of the table."""

import re

from support.derive_oracle import OPERATIONS, mp

from symadj.declare.language.parser import parse_expression

_STEPS = ("Definitions", "At the approximate", "Quantities", "Differentials", "Functions")


class PageReader:
    """`values` and `changes` are those of the problem's quantities, by name. It has no lookups or sums over rows."""

    def __init__(self, sections, values, changes):
        self.known, self.changes = {"pi": +mp.pi, **values}, changes
        self.lines = [line for title, lines in sections if title.startswith("Linear") for line in lines]
        for name, change in changes.items():
            self.known |= {f"d({name})": change, f"v({name})": change}
            self.known |= {each: change for each in (f"d{name}", f"v_{name}") if each not in values}
        for line in (line for title, lines in sections if title.startswith(_STEPS) for line in lines):
            if line.startswith("With a function's"):  # matrices follow
                break
            if stated := re.fullmatch(r"(\S+) = (.*)", line):
                self.known[stated[1]] = self.value(stated[2])

    def value(self, text):
        def visit(expr):
            if expr.op == "name":
                return self.known[expr.data]
            if expr.op == "number":
                return mp.mpf(expr.data.numerator) / expr.data.denominator
            if expr.op == "call" and expr.data in ("d", "v"):
                return self.known[f"{expr.data}({expr.args[0].data})"]
            op = expr.data if expr.op == "call" else expr.op
            return (OPERATIONS.get(op) or getattr(mp, op))(*map(visit, expr.args))

        return visit(parse_expression(text))

    def differential(self, name):
        return self.known[f"d({name})" if f"d({name})" in self.known else f"d{name}"]

    def _matrix(self, letter):
        text = re.search(rf"^{letter} = (\[\[.*?\]\]|[^\n]*)", "\n".join(self.lines), re.MULTILINE | re.DOTALL)[1]
        rows = re.findall(r"\[([^\[\]]*)\]", text) or [text]
        return [[self.value(cell) for cell in _cells(row)] for row in rows]

    def linear_equations(self, observations, unknowns):
        """(change, misclosure) of each equation. The misclosure of an observation equation is f(X) - L."""

        def product(letter, names):
            return [mp.fdot(row, [self.changes[each] for each in names]) for row in self._matrix(letter)]

        for line in self.lines:
            if found := re.fullmatch(r"(\S+) = (.*) - (\w+),    \3 = (.*)", line):
                yield self.value(found[2]) - self.value(found[1]), -self.value(found[4])
            elif found := re.fullmatch(r"(.*) \+ (\w+) = 0,    \2 = (.*)", line):
                yield self.value(found[1]), self.value(found[3])
            elif line is not self.lines[0]:  # only that one can be in matrices
                continue
            elif found := re.fullmatch(r"\w+ = (\w+)\*\w+ - (\w+)(?:    .* of (.*))?", line):
                observed = found[3].split(", ") if found[3] else observations
                for change, own, absolute in zip(
                    product(found[1], unknowns), observed, self._matrix(found[2])[0], strict=True
                ):
                    yield change - self.changes[own], -absolute
            elif found := re.fullmatch(r"(\w+)\*\w+ \+ (?:(\w+)\*\w+ \+ )?(\w+) = 0(    .*)?", line):
                parts = [product(found[1], observations), *([product(found[2], unknowns)] if found[2] else [])]
                yield from zip(map(sum, zip(*parts, strict=True)), self._matrix(found[3])[0], strict=True)


def _cells(row):
    cells, depth = [""], 0
    for character in row:
        depth += (character == "(") - (character == ")")
        if character == "," and not depth:
            cells.append("")
        else:
            cells[-1] += character
    return cells
