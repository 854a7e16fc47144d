"""Turn expressions into assignments. What differs between languages is a small `Language`."""

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from symadj.declare.language.expression import Expr, walk
from symadj.declare.language.unparse import ATOM, SIGN, SUM, Printed, arithmetic, bracketed
from symadj.lower.routines import Routine
from symadj.runtime.data.plan import ROW_COUNT, Input, Lookup

LONGEST_INLINE = 36  # characters; a longer part gets a line of its own
CHOICE, EITHER, BOTH, COMPARISON = range(SUM - 4, SUM)
Special = Callable[[Expr, list[Printed]], Printed | None]


@dataclass(frozen=True)
class Language:
    """`calls` maps each operation but arithmetic to a format of its operands, which must bind like a call.

    `infix` maps comparisons and logic to their marks, and how tightly those bind.
    """

    calls: Mapping[str, str]
    constants: Mapping[str, str]
    identifier: Callable[[str], str]  # a safe identifier for a word of letters, digits and '_'
    infix: Mapping[str, tuple[str, int]] = field(default_factory=dict)
    negation: str = "!"
    number: Callable[[float], str] = repr
    choice: str = ""  # a format for "where" that binds least of all, unless that is a call

    def printed(self, expr: Expr, operands: list[Printed]) -> Printed:
        if expr.op == "number":
            text = self.number(float(expr.data))
            return text, SIGN if text.startswith("-") else ATOM
        if expr.op in ("constant", "true"):
            return self.constants[expr.data or expr.op], ATOM
        if expr.op == "alias":
            return operands[0]
        if expr.op == "where" and self.choice:
            return self.choice.format(*(text for text, _ in operands)), CHOICE
        if expr.op in self.calls:
            return self.calls[expr.op].format(*(text for text, _ in operands)), ATOM
        if expr.op == "not":
            return self.negation + bracketed(operands[0], ATOM), SIGN
        if expr.op in self.infix:
            mark, tightness = self.infix[expr.op]
            # Only a chain of one operator goes without brackets, since languages rank these differently.
            least = COMPARISON if tightness != COMPARISON and len(mark.strip()) > 1 else SUM
            sides = (
                text if own == tightness != COMPARISON else bracketed((text, own), least) for text, own in operands
            )
            if tightness == COMPARISON and expr.args[0].op == "number":
                return mark.replace("<", ">").join(reversed(list(sides))), tightness
            return mark.join(sides), tightness
        result = arithmetic(expr.op, operands)
        assert result is not None, f"no way to print {expr.op}"
        return result


def logic(both: str, either: str) -> dict[str, tuple[str, int]]:
    return {
        "less": (" < ", COMPARISON),
        "at_most": (" <= ", COMPARISON),
        "both": (both, BOTH),
        "either": (either, EITHER),
    }


class Assignment(NamedTuple):
    name: str
    text: str
    expr: Expr


class Namer:
    """Gives out distinct identifiers, as near to the user's names as the language allows."""

    def __init__(self, language: Language, taken: Iterable[str] = ()) -> None:
        self._language = language
        self._taken = set(taken)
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
    """What has been printed so far, and by which names. `special` prints the nodes that the language does not know."""

    def __init__(
        self,
        language: Language,
        hints: Mapping[Expr, str],
        special: Special | None = None,
        longest: int = LONGEST_INLINE,
    ) -> None:
        self.language, self.hints, self.namer = language, hints, Namer(language)
        self.printed: dict[Expr, Printed] = {}
        self.is_slight: Callable[[Expr, str], bool] = lambda expr, text: False  # it is better repeated than named
        self.inlined: Collection[Expr] = ()  # these never get a line
        self.wishes: Mapping[Expr, str] = {}  # names for nodes that need not have a line
        self._special, self._longest, self._names = special, longest, dict[Expr, str]()

    def declare(self, expr: Expr, wish: str = "") -> str:
        """A value that a later loop computes again has the same name there."""
        if expr not in self._names:
            wish = wish or self.hints.get(expr) or self.wishes.get(expr, "")
            self._names[expr] = self.namer.take(wish) if wish else self.namer.numbered("t")
        self.printed[expr] = (self._names[expr], ATOM)
        return self.text(expr)

    def text(self, expr: Expr) -> str:
        return self.printed[expr][0]

    def texts(self, expressions: Iterable[Expr]) -> list[str]:
        return [self.text(each) for each in expressions]

    def assignments(
        self, nodes: Sequence[Expr], roots: Iterable[Expr] = (), named: Collection[Expr] = ()
    ) -> list[Assignment]:
        """A node gets a line if it is `named`, has a user's name, is long, or is read twice here or in `roots`."""
        uses = Counter(itertools.chain(roots, *(each.args for each in nodes)))
        lines = []
        for each in nodes:
            operands = [self.printed.get(argument, ("", ATOM)) for argument in each.args]
            special = self._special and self._special(each, operands)
            self.printed[each] = special or self.language.printed(each, operands)
            text = self.text(each)
            is_shared = (uses[each] > 1 or each in named) and not self.is_slight(each, text)
            is_wanted = (is_shared or each in self.hints or len(text) > self._longest) and each not in self.inlined
            if each.args and is_wanted and not text.isidentifier():
                lines.append(Assignment(self.declare(each), text, each))
        return lines


class PrintedRoutine(NamedTuple):
    parameters: list[str]
    assignments: list[Assignment]
    results: list[str]


def function_of(routine: Routine, language: Language) -> PrintedRoutine:
    listing = Listing(language, routine.hints)
    parameters = [listing.declare(each, _input_name(each.data)) for each in routine.arguments]
    assignments = listing.assignments([each for each in walk(routine.results) if each.op != "input"], routine.results)
    return PrintedRoutine(parameters, assignments, listing.texts(routine.results))


def routine_names(routines: Iterable[Routine], language: Language) -> dict[Routine, str]:
    namer = Namer(language)
    return {each: namer.take(f"{each.purpose}_of_{each.table or 'problem'}") for each in routines}


def lookup_name(lookup: Lookup | None) -> str:
    return f"_{lookup.key}{lookup_name(lookup.via)}" if lookup else ""


def _input_name(argument: Input) -> str:
    return f"count_{argument.table}" if argument.name == ROW_COUNT else argument.name + lookup_name(argument.lookup)
