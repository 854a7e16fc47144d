"""A derivation for the terminal: its closed forms where they are short, and otherwise its outline in matrices."""

import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate

from symadj.declare.language.unparse import PRODUCT, bracketed, to_text
from symadj.derive.algebra.notation import Formula
from symadj.derive.outline.page import WIDTH, definition_text, outline
from symadj.derive.parts import Derivation, LinearEquation, Statement, System, Term
from symadj.derive.writing.reading import ReadersWriter

KINDS = {
    "propagation": "Propagation of errors",
    "conditions": "Condition equations, solved by correlates",
    "observation-equations": "Observation equations, solved by normal equations",
    "constrained": "Observation equations with constraints",
    "general": "The general model (Gauss-Helmert)",
}
_LARGEST_SYSTEM = 4  # that is written out in full
_LARGEST_IN_LETTERS = 8  # beyond it, the first rows and the last show the pattern

# How many times the outline's length the closed forms may take: those of a solution, and those of one step.
_FOR_A_SOLUTION, _FOR_A_STEP = 1.5, 1.0
_LONG_NUMBER = re.compile(r"(?<![\w.])0*\.?0*[1-9](?:\.?\d){4,}")


def formula_text(derivation: Derivation, full: bool = False) -> str:
    """With `full`, every step of the elimination too."""
    closed = "\n".join(_Page(derivation, full).lines()) + "\n"
    if derivation.weights and (full or derivation.route):
        return closed
    in_matrices = "\n".join(_outlined(derivation)) + "\n"
    model, is_solution = derivation.model, derivation.linear or derivation.exact
    is_whole = derivation.formulas and all(
        f"functions/{each.name}/cofactor" in derivation.formulas for each in model.functions
    )
    is_short = len(closed) <= len(in_matrices) * (_FOR_A_SOLUTION + derivation.exact if is_solution else _FOR_A_STEP)
    has_no_new_numbers = set(_LONG_NUMBER.findall(closed)) <= set(_LONG_NUMBER.findall(in_matrices))
    return closed if is_whole and is_short and has_no_new_numbers else in_matrices


def _outlined(derivation: Derivation) -> Iterator[str]:
    model, redundancy = derivation.model, derivation.formulas.get("redundancy")
    logarithmic = [each.equation for each in derivation.equations if each.logarithmic and each.equation]
    yield from _heading(derivation, "")
    for title, lines in outline(
        model, logarithmic, int(redundancy) if redundancy is not None and redundancy.is_Integer else None
    ):
        yield from ["", *_wrapped(title, 0, 4)] if title else ()
        for line in lines:
            # A long equation breaks before its absolute term's definition, if anywhere.
            parts = line.split(",    ") if len(line) > WIDTH - 2 else [line]
            yield from (each for place, part in enumerate(parts) for each in _wrapped(part, 2 + 2 * place, 4))
    legend = "A name means the measured or approximate value."
    legend += " Angles are in radians and lengths in metres." * any(each.unit.name for each in model.quantities)
    notes = [each.text.removesuffix(", provided that") + "." * bool(each.equations) for each in derivation.remarks]
    notes = [each for each in notes if each.startswith("Equation") or not derivation.weights]
    if derivation.formulas or derivation.explicit:
        notes.append(f"--full solves the equations in symbols{', for the rows at hand' * (not derivation.formulas)}.")
    yield from ("", *_wrapped(" ".join([legend, *notes]), 0))


def _heading(derivation: Derivation, remark: str) -> Iterator[str]:
    yield from _wrapped(derivation.model.title, 0)
    yield KINDS[derivation.kind] + remark


def _wrapped(text: str, indent: int = 2, further: int = 0) -> list[str]:
    first, rest = " " * indent, " " * (indent + further)
    return textwrap.wrap(
        text, WIDTH, initial_indent=first, subsequent_indent=rest, break_long_words=False, break_on_hyphens=False
    )


def _is_quotient(text: str) -> bool:
    """Whether it has a slash outside all brackets."""
    depths = accumulate((each in "([") - (each in ")]") for each in text)
    return any(each == "/" and not depth for each, depth in zip(text, depths, strict=True))


class _Page:
    """Each name is defined once, beside the first formula that uses it."""

    def __init__(self, derivation: Derivation, full: bool, nested: bool = False) -> None:
        self.derivation, self.model, self.full, self.nested = derivation, derivation.model, full, nested
        self.writer = ReadersWriter(derivation)
        self.text = self.writer.text
        self.defined: set[Formula] = set()
        self.names: dict[Formula, list[Formula]] = {}
        for each in derivation.intermediates:
            self.names.setdefault(each.expression, []).append(each.symbol)

    def lines(self) -> Iterator[str]:
        derivation = self.derivation
        if not self.nested:
            is_step = not (derivation.linear or derivation.exact) and self.model.equations
            yield from _heading(derivation, ", one step of the iteration" if is_step else "")
            yield from self._problem()
            yield from self._section("Weights", self._weights())
        title = "Linear equations" if derivation.linear else "Linearized equations"
        yield from self._section(title, (line for each in derivation.equations for line in self._equation(each)))
        for system in derivation.systems if self.full else ():
            held = ", before the constraints" * (derivation.kind == "constrained" and system.kind == "normal")
            yield from self._section(f"{system.kind.capitalize()} equations{held}", self._system(system))
        yield from self._section("Nuisance unknowns", self._statements(derivation.reductions if self.full else ()))
        yield from self._section("Correlates", self._correlates())
        yield from self._section("Unknowns", self._quantities("unknowns"))
        title = "Corrections" + ", and cofactors of the adjusted observations" * self.full
        yield from self._section(title, self._quantities("observations"))
        yield from self._section("Sum of squares and error of unit weight", self._totals())
        yield from self._section("Functions", self._functions())
        yield from self._section("Error ellipses", self._ellipses())
        yield from self._section("Remarks" if derivation.formulas else "Solution", self._statements(derivation.remarks))
        assumed = [each for each in derivation.assumptions if self.full or not each.startswith("No denominator")]
        yield from self._section("Assumed", (line for each in assumed for line in _wrapped("- " + each, 2, 2)))
        if derivation.explicit and self.full:
            yield from ("", "EXPLICIT SOLUTION FOR THESE ROWS")
            yield from _Page(derivation.explicit, full=True, nested=True).lines()
        if not self.nested:
            yield ""
            yield from _wrapped(self._legend(), 0)

    def _legend(self) -> str:
        legend = (
            "[…] is a sum over rows, and Q a cofactor: the standard error is m0·√Q. A name means the measured value"
        )
        legend += ", or an unknown's approximate one, and _hat the adjusted one."
        if any(each.unit.name for each in self.model.quantities):
            legend += " Values and corrections are in radians and metres; Q, [pvv] and m0 are in the error units."
        return legend

    @staticmethod
    def _section(title: str, lines: Iterable[str]) -> list[str]:
        body = list(lines)
        return ["", title, *body] if body else []

    def _problem(self) -> Iterator[str]:
        for role, quantities in (("observations", self.model.observations), ("unknowns", self.model.unknowns)):
            names = [each.name + ("[…]" if each.table and each.role == "unknown" else "") for each in quantities]
            yield from _wrapped(f"{role}: {', '.join(names)}", 2, 4) if names and self.full else ()
        for each in self.model.definitions:
            yield from _wrapped(definition_text(each), 2, 4)
        for equation in self.model.equations:
            yield from _wrapped(
                equation.text + (f"    in each row of '{equation.table}'" if equation.table else ""), 2, 4
            )

    def _where(self, *formulas: Formula, indent: int = 6) -> Iterator[str]:
        for each in self.writer.names_in(formulas, self.defined):
            self.defined.add(each.symbol)
            left, right = self.text(each.symbol), self.writer.meaning(each)
            yield from _wrapped(f"{left} = {right}    {each.note}", indent, 4) if left != right else ()

    def _line(self, left: str, formula: Formula, indent: int = 2) -> Iterator[str]:
        """`left = formula`, and then the names in it that are new."""
        self.defined |= {each for each in self.names.get(formula, ()) if self.text(each) == left}
        yield from _wrapped(f"{left} = {self.text(formula)}", indent, 4)
        yield from self._where(formula, indent=indent + 4)

    def _weights(self) -> Iterator[str]:
        derivation, groups = self.derivation, dict[Formula, list[str]]()
        by_weight = derivation.kind in ("observation-equations", "constrained")
        for each in derivation.weights:
            groups.setdefault(each.weight if by_weight else each.cofactor, []).append(each.observation.name)
        letter = (
            derivation.weight_letter if by_weight else f"{derivation.cofactor_letter} = 1/{derivation.weight_letter}"
        )
        for value, names in groups.items() if self.full or set(groups) != {1} else ():
            if value is None:
                yield f"  {', '.join(names)}: the inverse of the covariance matrix"
            else:
                yield from self._line(
                    f"{', '.join(names)}: {letter}" if value != letter else f"{', '.join(names)}: weight", value
                )
        for pair in self.model.correlations:
            yield f"  {pair.first} and {pair.second}: correlation {to_text(pair.coefficient)}"
        if derivation.weight_unit != 1:
            yield f"  for corrections counted in {self.text(derivation.weight_unit)}"

    def _sum(self, products: Iterable[tuple[Formula, str]]) -> str:
        """Coefficients times names, in the order given."""
        text = ""
        for coefficient, name in products:
            minus = coefficient.as_coeff_Mul()[0] < 0
            magnitude = -coefficient if minus else coefficient
            factor = "" if magnitude == 1 and name else bracketed(self.writer.printed(magnitude), PRODUCT)
            factor = f"({factor})" if name and _is_quotient(factor) and not magnitude.is_Add else factor
            if coefficient != 0:
                text += (" - " if minus else " + ") + "*".join(filter(None, [factor, name]))
        return (text[3:] if text[1] == "+" else "-" + text[3:]) if text else "0"

    def _product(self, term: Term) -> tuple[Formula, str]:
        increment = self.text(term.increment)
        if term.reach in ("here", "other"):
            return term.coefficient, increment
        inner = self._sum([(term.coefficient, increment)])
        return term.factor, f"[{inner}]" if term.reach == "sum" else f"cumsum({inner})"

    def _change(self, term: Term) -> tuple[Formula, str]:
        """A term of a differential. The increment of an unknown that starts from zero would read as its value."""
        coefficient, increment = self._product(term)
        is_value = term.variable.role == "unknown" and increment.startswith(f"{term.variable.name}_")
        return coefficient, f"d({increment})" if is_value else increment

    def _equation(self, equation: LinearEquation) -> Iterator[str]:
        products = [self._product(each) for each in equation.terms]
        absolute = equation.absolute if equation.observed is None else -equation.absolute
        right = self._sum([*products, *((each, "") for each in absolute.as_ordered_terms())])
        line = f"{self.text(equation.correction)} = {right}" if equation.observed else f"{right} = 0"
        named = equation.equation is not None and equation.equation.name and not self.nested
        note = (
            f"    ({equation.title}{', by its logarithm' * equation.logarithmic})"
            if named or equation.logarithmic
            else ""
        )
        yield from (
            _wrapped(line + note, 2, 4)
            if len(line + note) < WIDTH - 1
            else _wrapped(line, 2, 4) + _wrapped(note.strip(), 6)
        )
        yield from self._where(
            *(part for each in equation.terms for part in (each.coefficient, each.factor)), equation.absolute
        )

    def _system(self, system: System) -> Iterator[str]:
        unknowns, count = [self.text(each) for each in system.unknowns], len(system.unknowns)

        def row(entries: Sequence[Formula], right: Formula) -> list[str]:
            products = list(zip(entries, unknowns, strict=True))
            if system.kind == "correlate":
                return _wrapped(f"{self._sum([*products, (right, '')])} = 0", 2, 4)
            return _wrapped(f"{self._sum(products)} = {self.text(right)}", 2, 4)

        lettered = [row(*each) for each in zip(system.matrix, system.right, strict=True)]
        own = [row(*each) for each in zip(system.entries, system.right_entries, strict=True)]
        if count > _LARGEST_SYSTEM and own != lettered and own:
            lettered = []
        elif count > _LARGEST_IN_LETTERS and not own:
            lettered = [*lettered[:2], ["  …"], lettered[-1]]
        yield from (line for lines in lettered for line in lines)
        if own and own != lettered:
            yield from _wrapped(f"that is,{self._letters(system)}", 2, 4) if lettered else ()
            yield from (line for lines in own for line in lines)
        yield from self._where(*(each for entries in system.entries for each in entries), *system.right_entries)

    def _letters(self, system: System) -> str:
        """What the letters in the brackets stand for, where one equation gives them all."""
        equations = [each for each in self.derivation.equations if each.observed or self.derivation.kind == "general"]
        if system.kind != "normal" or len(equations) != 1:
            return ""
        pairs = [(each.letter, each.coefficient) for each in equations[0].terms if each.variable.role == "unknown"]
        pairs.append((equations[0].absolute_letter, equations[0].absolute))
        meanings = [f"{self.text(letter)} = {self.text(meaning)}" for letter, meaning in pairs if letter != meaning]
        return f" with {', '.join(meanings)}:" if meanings else ""

    def _statements(self, statements: Iterable[Statement]) -> Iterator[str]:
        for each in statements:
            yield from _wrapped(each.text)
            self.defined |= {left for left, right in each.equations if self.derivation.definitions.get(left) == right}
            for left, right in each.equations:
                yield from _wrapped(f"{self.text(left)} = {self.text(right)}", 4, 4)
            if each in self.derivation.reductions:
                yield from self._where(*(right for _, right in each.equations[1:]), indent=8)

    def _correlates(self) -> Iterator[str]:
        for system in self.derivation.systems:
            for each in reversed(system.unknowns) if system.kind == "correlate" else ():
                yield from self._line(each.name, self.derivation.definitions[each])

    def _names(self, group: str) -> list[str]:
        paths = [path for path in self.derivation.formulas if path.startswith(f"{group}/") and path.endswith("/value")]
        return [path[len(group) + 1 : -len("/value")] for path in paths]

    def _quantities(self, group: str) -> Iterator[str]:
        derivation, names = self.derivation, self._names(group)
        values = [
            derivation.formulas[f"{group}/{name}/{'value' if group == 'unknowns' else 'residual'}"] for name in names
        ]
        labels = [derivation.symbols[f"{group}/{name}"] for name in names]
        solved = sorted(
            zip(labels, values, strict=True), key=lambda each: self._depth(each[1]) if group == "unknowns" else 0
        )
        if group == "unknowns" and not names:  # those that a route has brought in
            made = [each for system in derivation.systems if system.kind == "normal" for each in system.unknowns]
            solved = [(each, derivation.definitions[each]) for each in made[::-1] if each in derivation.definitions]
        for label, value in solved:
            yield from self._line(self.text(label), value)
        for name in names if self.full or group == "unknowns" else ():
            yield from self._line(f"Q_{name}", derivation.formulas[f"{group}/{name}/cofactor"])

    def _depth(self, formula: Formula) -> int:
        """Back-substitution comes out last unknown first."""
        increments = {each for system in self.derivation.systems for each in system.unknowns}
        return sum(each.symbol in increments for each in self.derivation.used_by(formula))

    def _totals(self) -> Iterator[str]:
        for path, label in (("redundancy", "redundancy"), ("pvv", "[pvv]"), ("m0", "m0")):
            if path in self.derivation.formulas and self.model.equations:
                yield from self._line(label, self.derivation.formulas[path])

    def _functions(self) -> Iterator[str]:
        derivation = self.derivation
        for each in derivation.differentials:
            yield from self._line(each.name, each.value)
            yield from _wrapped(f"d({each.name}) = {self._sum(map(self._change, each.terms))}", 2, 4)
            yield from self._where(*(part for term in each.terms for part in (term.coefficient, term.factor)))
            if f"functions/{each.name}/cofactor" in derivation.formulas:
                yield from self._line(f"Q_{each.name}", derivation.formulas[f"functions/{each.name}/cofactor"])
            budget = derivation.budgets.get(each.name, {}) if self.full else {}
            yield from ["  error budget:"] * (len(budget) > 1)
            for source, term in budget.items() if len(budget) > 1 else ():
                yield from _wrapped(f"{source}: {self.text(term)}", 4, 4)
                yield from self._where(term, indent=8)

    def _ellipses(self) -> Iterator[str]:
        for path, formula in self.derivation.formulas.items():
            if path.startswith("ellipses/"):
                pair, _, part = path.removeprefix("ellipses/").rpartition("/")
                yield from self._line(f"{part}({pair})", formula)
