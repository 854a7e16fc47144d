"""Print a solver's procedure as a function of NumPy arrays. See `ArrayProcedure` for how it is called."""

import builtins
import keyword
import re
import textwrap
from collections.abc import Iterable

from symadj.declare.language.expression import Expr, node
from symadj.declare.language.functions import names_called, spellings
from symadj.declare.language.unparse import ATOM, Printed
from symadj.emit.array_rewrites import deferred_operands, for_numpy
from symadj.emit.statements import Assignment, Language, Listing, logic, lookup_name
from symadj.lower.solver.graph import REDUCTIONS, Procedure, Traits
from symadj.lower.solver.schedule import END, ONCE, PASS, phases_of
from symadj.runtime.descent.contract import Port, Signature, Way

_RESERVED = {*keyword.kwlist, *dir(builtins), "np", "l", "I", "O", *names_called("numpy")}
_RESERVED |= {"one_pass", "results", "dense", "picked", "picked_late", "collapsed", "and_then", "or_else"}
_RESERVED |= {"is_measured", "is_finite", "sine_from"}
NUMPY = Language(
    calls={
        **spellings("numpy"),
        "measured": "is_measured({})",
        "finite": "is_finite({})",
        "where": "picked({}, {}, {})",
        "square": "np.square({})",
        "sine_from": "sine_from({}, {})",
    },
    constants={"pi": "np.pi", "nan": "np.nan", "inf": "np.inf", "true": "np.True_"},
    identifier=lambda word: word + "_" if word in _RESERVED else word,
    infix=logic(" & ", " | "),
    negation="~",
)
WIDTH = 116
_DEFERRING = {"both": "and_then", "either": "or_else", "where": "picked_late"}


def array_function(procedure: Procedure, name: str) -> str:
    return "\n".join(_Printer(for_numpy(procedure), procedure.signature).lines(name)) + "\n"


def port_name(port: Port) -> str:
    return port.name if port.kind in ("input", "state", "setting", "figure") else f"{port.kind}_{port.name}"


def enclosed(items: list[str], indent: int, marks: str = "()") -> str:
    """Items between brackets: on the line, or filled into lines of their own."""
    if sum(len(each) + 2 for each in items) < 64:
        return marks[0] + ", ".join(items) + marks[1]
    lines = [""]
    for item in items:
        if lines[-1] and indent + len(lines[-1]) + len(item) > WIDTH - 6:
            lines.append("")
        lines[-1] += f" {item},"
    return marks[0] + "".join(f"\n{' ' * (indent + 3)}{line}" for line in lines) + f"\n{' ' * indent}{marks[1]}"


def folded(assignment: str, indent: int) -> list[str]:
    """A line of arithmetic or, where that is too long, several."""
    if indent + len(assignment) <= WIDTH + 4:
        return [assignment]
    name, _, value = assignment.partition(" = ")
    parts = textwrap.wrap(value, WIDTH - indent, break_long_words=False, break_on_hyphens=False)
    return [f"{name} = (", *(f"    {each}" for each in parts), ")"]


class _Printer:
    def __init__(self, procedure: Procedure, signature: Signature) -> None:
        self.procedure, self.traits = procedure, Traits()
        self.listing = listing = Listing(NUMPY, procedure.hints, self._special, longest=48)
        self.ports = [listing.declare(node("port", data=each), port_name(each)) for each in signature.ports]
        self.states = [listing.declare(each.leaf, port_name(each.leaf.data)) for each in procedure.states]
        self.tables = {each: listing.namer.take(each) for each in signature.tables}
        self.ways = {each: listing.namer.take(_way_name(each)) for each in signature.ways}
        self.conditions = {each.args[0] for each in procedure.nodes if each.op == "where"}
        self.phase = {each: max(phase, ONCE) for each, phase in phases_of(procedure, self.traits).items()}
        self.deferred, listing.inlined = deferred_operands(procedure, self.phase)
        self.outliving = {a for each in procedure.nodes for a in each.args if self.phase[a] != self.phase[each]}
        self.outliving |= {each for each in procedure.outputs.values() if procedure.done and self.phase[each] != END}
        self.outliving |= {each for each in procedure.renewed if self.phase[each] != PASS}

    def lines(self, name: str) -> Iterable[str]:
        procedure, texts = self.procedure, self.listing.texts
        outputs, starts = list(procedure.outputs.values()), [each.start for each in procedure.states]
        yield f"def {name}{enclosed([*self.tables.values(), *self.ways.values(), 'dense', *self.ports], 0)}:"
        if not procedure.done:
            yield from self._body(ONCE, outputs, 4)
            yield f"    return {enclosed(texts(outputs), 4, '[]')}"
            return
        yield from self._body(ONCE, starts, 4)
        yield f"\n    def one_pass{enclosed(self.states, 4)}:"
        yield from self._body(PASS, procedure.renewed, 8)
        yield "\n        def results():"
        yield from self._body(END, outputs, 12)
        yield f"            return {enclosed(texts(outputs), 12, '[]')}\n"
        yield f"        return results, {enclosed(texts(procedure.renewed), 8, '[]')}\n"
        yield f"    return one_pass, {enclosed(texts(starts), 4, '[]')}"

    def _body(self, phase: int, roots: list[Expr], indent: int) -> Iterable[str]:
        nodes = [e for e in self.procedure.nodes if self.phase[e] == phase and e.op not in ("port", "state")]
        lines = self.listing.assignments(nodes, roots, self.outliving)
        last_read = {name: i for i, line in enumerate(lines) for name in re.findall(r"\w+", line.text)}
        final = {name for each in roots for name in re.findall(r"\w+", self.listing.text(each))}
        for line in self._recycled(lines, last_read, final):
            yield from (" " * indent + each for each in folded(line, indent))

    def _recycled(self, lines: list[Assignment], last_read: dict[str, int], final: set[str]) -> Iterable[str]:
        """A temporary's name is used again after its last reading, which frees its array while that is in the cache."""
        renamed: dict[str, str] = {}
        spare: list[str] = []
        ending: dict[int, list[str]] = {}
        for i, (name, text, expr) in enumerate(lines):
            spare += ending.pop(i, [])
            if expr not in self.outliving and expr not in self.procedure.hints and name not in final:
                renamed[name] = spare.pop() if spare else name
                ending.setdefault(last_read.get(name, i + 1), []).append(renamed[name])
            yield re.sub(r"(?<![\w.])\w+", lambda word: renamed.get(word[0], word[0]), f"{name} = {text}")

    def _special(self, expr: Expr, operands: list[Printed]) -> Printed | None:
        texts = [text for text, _ in operands]
        if not self.deferred.isdisjoint(expr.args[1:]):
            texts = [
                f"lambda: {text}" if e in self.deferred else text for e, text in zip(expr.args, texts, strict=True)
            ]
            return f"{_DEFERRING[expr.op]}({', '.join(texts)})", ATOM
        if expr.op in (*REDUCTIONS, "cumsum", "dots"):
            return f"{self.tables[expr.data]}.{expr.op}({', '.join(texts)})", ATOM
        match expr.op:
            case "count":
                return f"{self.tables[expr.data]}.count", ATOM
            case "part":
                return f"{texts[0]}[{expr.data}]", ATOM
            case "combination":
                return f"{self.tables[expr.data[0]]}.combined({expr.data[1]}, {', '.join(texts)})", ATOM
            case "gather" | "scatter":
                return f"{self.ways[expr.data]}.{expr.op}({texts[0]})", ATOM
            case "cell":
                return f"dense.cell({texts[0]}, {self.ways[expr.data[0]]}, {self.ways[expr.data[1]]})", ATOM
            case "dense":
                entries = [
                    f"({self.ways[a]}, {self.ways[b]}, {text})" for (a, b), text in zip(expr.data, texts, strict=True)
                ]
                return f"dense.inverse{enclosed(entries, 8)}", ATOM
        if expr in self.conditions and expr.op not in ("measured", "finite"):
            return f"collapsed({NUMPY.printed(expr, operands)[0]})", ATOM
        return None


def _way_name(way: Way) -> str:
    return f"{way.family or 'row'}{lookup_name(way.lookup)}_in_{way.source or 'problem'}"
