"""Turn a routine's expressions into assignments. What differs between languages is a small `Language`."""

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from symadj.declare.language.expression import Expr, walk
from symadj.declare.language.unparse import ATOM, SIGN, Printed, arithmetic
from symadj.lower.routines import FusedRoutine, Routine
from symadj.runtime.data.plan import ROW_COUNT, Input, Lookup

# What a subexpression depends on, as bits. A fused routine computes each part as rarely as its stage allows.
CONSTANT, DATA, UNKNOWNS, ROW = 0, 1, 2, 3
LONGEST_INLINE = 36  # characters; a longer part gets a line of its own


@dataclass(frozen=True)
class Language:
    """`calls` maps each operation but arithmetic to a format of its operands, which must bind like a call."""

    calls: Mapping[str, str]
    constants: Mapping[str, str]
    identifier: Callable[[str], str]  # a safe identifier for a word of letters, digits and '_'


class Assignment(NamedTuple):
    name: str
    text: str


class Namer:
    """Gives out distinct identifiers, as near to the user's names as the language allows."""

    def __init__(self, language: Language) -> None:
        self._language = language
        self._taken: set[str] = set()
        self._counters: dict[str, itertools.count[int]] = {}

    def take(self, wish: str) -> str:
        word = re.sub(r"\W+", "_", unicodedata.normalize("NFKC", wish)).strip("_")[:40]
        name = self._language.identifier(word if word.isidentifier() else "n" + re.sub(r"\W", "", word, flags=re.ASCII))
        if name in self._taken:
            return self.numbered(word + "_")
        self._taken.add(name)
        return name

    def numbered(self, stem: str) -> str:
        counter = self._counters.setdefault(stem, itertools.count(1 + stem.endswith("_")))
        stem = stem if stem.isidentifier() else "n"
        while (name := self._language.identifier(f"{stem}{next(counter)}")) in self._taken:
            pass
        self._taken.add(name)
        return name


class Listing:
    """A routine as assignments, by stage. `text` has each argument's name, and each result as a short expression."""

    def __init__(self, routine: Routine, language: Language) -> None:
        fused = routine if isinstance(routine, FusedRoutine) else None
        leaves = dict.fromkeys(routine.arguments, DATA)
        if fused:
            leaves |= dict.fromkeys(fused.unknowns, UNKNOWNS) | dict.fromkeys(fused.errors, ROW)
        namer = Namer(language)
        printed: dict[Expr, Printed] = {leaf: (namer.take(_leaf_name(leaf)), ATOM) for leaf in leaves}
        order = list(walk(routine.results))
        self.stage = dict(leaves)
        for each in order:
            for argument in each.args:
                self.stage[each] = self.stage.get(each, CONSTANT) | self.stage[argument]
            self.stage.setdefault(each, CONSTANT)
        last = ROW if fused else DATA
        uses = Counter(itertools.chain(routine.results, *(each.args for each in order)))
        # The values that pass from an earlier stage to the last one.
        crossing = itertools.chain(routine.results, *(each.args for each in order if self.stage[each] == last))
        self.handed_on = dict.fromkeys(each for each in crossing if self.stage[each] not in (CONSTANT, last))
        self.assignments: dict[int, list[Assignment]] = {stage: [] for stage in (CONSTANT, DATA, UNKNOWNS, ROW)}
        for each in order:
            if each not in printed:
                printed[each] = _printed(each, [printed[argument] for argument in each.args], language)
                is_plain = not each.args or (self.stage[each] == CONSTANT and each not in routine.hints)
                is_kept = uses[each] > 1 or each in routine.hints or each in self.handed_on
                if (is_kept and not is_plain) or (each.args and len(printed[each][0]) > LONGEST_INLINE):
                    name = namer.take(routine.hints[each]) if each in routine.hints else namer.numbered("t")
                    self.assignments[self.stage[each]].append(Assignment(name, printed[each][0]))
                    printed[each] = (name, ATOM)
        self.text = {each: text for each, (text, _) in printed.items()}
        self.operations = sum(bool(each.args) and self.stage[each] != CONSTANT for each in order)

    def texts(self, expressions: Iterable[Expr]) -> list[str]:
        return [self.text[each] for each in expressions]


def routine_names(routines: Iterable[Routine], language: Language) -> dict[Routine, str]:
    namer = Namer(language)
    return {each: namer.take(f"{each.purpose}_of_{each.table or 'problem'}") for each in routines}


def _leaf_name(leaf: Expr) -> str:
    if leaf.op == "error":
        return f"error_{leaf.data}"
    argument: Input = leaf.data
    return f"count_{argument.table}" if argument.name == ROW_COUNT else argument.name + _lookup_name(argument.lookup)


def _lookup_name(lookup: Lookup | None) -> str:
    return f"_{lookup.key}{_lookup_name(lookup.via)}" if lookup else ""


def _printed(expr: Expr, operands: list[Printed], language: Language) -> Printed:
    if expr.op == "number":
        return repr(float(expr.data)), SIGN if expr.data < 0 else ATOM
    if expr.op == "constant":
        return language.constants[expr.data], ATOM
    if expr.op in language.calls:
        return language.calls[expr.op].format(*(text for text, _ in operands)), ATOM
    result = arithmetic(expr.op, operands)
    assert result is not None, f"no way to print {expr.op}"
    return result
