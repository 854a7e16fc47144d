"""The closed forms of a derivation as a page of text, in Gauss's brackets."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate

import sympy

from symadj.declare.language.unparse import POWER, PRODUCT, bracketed, to_text
from symadj.derive.algebra.notation import Formula, KeySum
from symadj.derive.outline.page import WIDTH, definition_text
from symadj.derive.parts import Derivation, LinearEquation, LinearTerm, NormalSystem, Statement
from symadj.derive.writing.reading import ReadersWriter

KINDS = {
    "propagation": "Propagation of errors",
    "conditions": "Condition equations, solved by correlates",
    "observation-equations": "Observation equations, solved by normal equations",
    "constrained": "Observation equations with constraints",
    "general": "The general model (Gauss-Helmert)",
}
_USUAL = ("No denominator", "The formulas are the exact")  # the assumptions that go without saying
_SPACE = re.compile(r"(?<![ ])(?<! [-+=]) ")  # a sign stays with its term
_LARGEST_SYSTEM = 4  # that is written out in full
_LARGEST_IN_LETTERS = 8  # beyond it, the first rows and the last show the pattern


def heading(derivation: Derivation, remark: str = "") -> Iterator[str]:
    yield from wrapped(derivation.model.title, 0)
    yield KINDS[derivation.kind] + remark


def estimator_section(derivation: Derivation) -> list[str]:
    lines = [line for each in derivation.estimator for line in wrapped(each, 2, 4)]
    return ["", "The estimator", *lines] if lines else []


def wrapped(text: str, indent: int = 2, further: int = 0) -> list[str]:
    """A long formula breaks between its terms, and outside as many brackets as will fill half the line."""
    text = re.sub(r"\s", " ", text).rstrip()
    lines, margin, depths, start = [], indent, _depths(text), 0
    while len(text) - start > WIDTH - margin:
        spaces = [each.start() for each in _SPACE.finditer(text, start + 1, start + 2 * WIDTH)]
        fitting = [each for each in spaces if each - start <= WIDTH - margin] or spaces[:1]
        if not fitting:  # one long word
            fitting = [text.find(" ", start + 2 * WIDTH) % (len(text) + 1)]
        late = [each for each in fitting if each - start >= WIDTH // 2] or fitting[-1:]
        end = max(late, key=lambda each: (-depths[each - 1], each))
        lines.append(" " * margin + text[start:end])
        margin, start = indent + further, len(text) - len(text[end:].lstrip())
    return [*lines, " " * margin + text[start:]] if text[start:] else lines


def _depths(text: str) -> list[int]:
    """The brackets around each character."""
    return list(accumulate((each in "([") - (each in ")]") for each in text))


def _is_quotient(text: str) -> bool:
    """Whether it has a slash outside all brackets."""
    return any(each == "/" and not depth for each, depth in zip(text, _depths(text), strict=True))


class ClosedFormPage:
    """Each name is defined once, beside the first formula that uses it."""

    def __init__(self, derivation: Derivation, full: bool, nested: bool = False) -> None:
        self.derivation, self.model, self.full, self.nested = derivation, derivation.model, full, nested
        self.writer = ReadersWriter(derivation)
        self.text = self.writer.text
        if not self.model.equations:  # nothing is corrected
            self.writer.names |= {e.correction: sympy.Symbol(f"d({e.observation.name})") for e in derivation.weights}
        self.defined: set[Formula] = set()
        terms = (term for each in derivation.equations for term in each.terms)
        # They are defined among the results, and not where an equation first shows them.
        self._increments = {each.increment: sympy.Dummy() for each in terms}
        self.names: dict[Formula, list[Formula]] = {}
        for each in derivation.intermediates:
            self.names.setdefault(each.expression, []).append(each.symbol)

    def lines(self) -> Iterator[str]:
        derivation = self.derivation
        if not self.nested:
            is_step = not (derivation.linear or derivation.exact) and self.model.equations
            yield from heading(derivation, ", one step of the iteration" if is_step else "")
            yield from self._problem()
            yield from self._section("Weights", self._weights() if self.full or self.model.equations else ())
        yield from self.exact_solution() if derivation.exact else ()
        title = "Linear equations" if derivation.linear else "Linearized equations" + " there" * bool(derivation.exact)
        lines = [line for each in derivation.equations for line in self._equation(each)]
        yield from self._section(title, [*lines, *self._statements(e for e in derivation.remarks if e.early)])
        for system in derivation.systems if self.full else ():
            held = ", before the constraints" * (derivation.kind == "constrained" and system.kind == "normal")
            yield from self._section(f"{system.kind.capitalize()} equations{held}", self._system(system))
        yield from self._section("Nuisance unknowns", self._statements(derivation.reductions if self.full else ()))
        yield from self._section("Correlates", self._correlates())
        values = () if derivation.exact else self._values("unknowns")
        yield from self._section(
            "Cofactors" if derivation.exact else "Unknowns", [*values, *self._cofactors("unknowns")]
        )
        title = "Corrections" + ", and cofactors of the adjusted observations" * self.full
        lines = list(self._values("observations"))
        yield from self._section(title, [*lines, *self._cofactors("observations")] if self.full else lines)
        yield from self._section("Sum of squares and error of unit weight", self._totals())
        yield from self._section("Functions", self._functions())
        yield from self._section("Error ellipses", self._ellipses())
        remarks = [each for each in derivation.remarks if not each.early]
        yield from self._section("Remarks" if derivation.formulas else "Solution", self._statements(remarks))
        yield from estimator_section(derivation)
        assumed = [each for each in derivation.assumptions if self.full or not each.startswith(_USUAL)]
        yield from self._section("Assumed", (line for each in assumed for line in wrapped("- " + each, 2, 2)))
        if derivation.explicit and self.full:
            yield from ("", "EXPLICIT SOLUTION FOR THESE ROWS")
            yield from ClosedFormPage(derivation.explicit, full=True, nested=True).lines()
        if not self.nested:
            yield ""
            yield from wrapped(self._legend(), 0)

    def _legend(self) -> str:
        model, formulas = self.model, self.derivation.formulas
        factor = (
            "m0·"
            if ("m0" in formulas or self.derivation.by_correlates) and not model.a_priori
            else "sigma0·" * (model.sigma0 != 1)
        )
        legend = "[…] sums over rows. " * bool(model.tables) + f"A standard error is {factor}√Q."
        if self.full or not self.derivation.linear:
            legend += (
                " A name means the measured or approximate value"
                + ", and _hat the adjusted one" * bool(model.equations)
                + "."
            )
        elif model.unknowns:
            legend += " _hat marks an adjusted value."
        if model.units_seen:
            legend += f" Values are in {model.units_seen}; Q, [pvv] and m0 are in the error units."
        keyed = {part for each in self.derivation.intermediates for part in each.expression.atoms(KeySum)}
        keyed |= {part for each in formulas.values() for part in each.atoms(KeySum)}
        if keyed := {each for each in keyed if each.key.is_Symbol}:
            first = min(keyed, key=str)
            legend += f" sum(…, {first.selection}) runs over the rows whose {first.column} is this row's {first.key}."
        return legend

    def exact_solution(self, remark: str = "") -> Iterator[str]:
        yield from self._section(
            f"Exact solution{remark}", [*wrapped(self.derivation.exact), *self._values("unknowns")]
        )

    @staticmethod
    def _section(title: str, lines: Iterable[str]) -> list[str]:
        body = list(lines)
        return ["", title, *body] if body else []

    def _problem(self) -> Iterator[str]:
        for role, quantities in (("observations", self.model.observations), ("unknowns", self.model.unknowns)):
            names = [each.name + ("[…]" if each.table and each.role == "unknown" else "") for each in quantities]
            yield from wrapped(f"{role}: {', '.join(names)}", 2, 4) if names and self.full else ()
        for each in self.model.definitions:
            yield from wrapped(definition_text(each), 2, 4)
        for equation in self.model.written_equations:
            yield from wrapped(
                equation.text + (f"    in each row of '{equation.table}'" if equation.table else ""), 2, 4
            )

    def _where(self, *formulas: Formula, indent: int = 6) -> Iterator[str]:
        for each in self.writer.names_in(formulas, self.defined):
            self.defined.add(each.symbol)
            left, right = self.text(each.symbol), self.writer.meaning(each)
            yield from wrapped(f"{left} = {right}    {each.note}", indent, 4) if left != right else ()

    def _line(self, left: str, formula: Formula, indent: int = 2) -> Iterator[str]:
        """`left = formula`, and then the names in it that are new."""
        self.defined |= {each for each in self.names.get(formula, ()) if self.text(each) == left}
        yield from wrapped(f"{left} = {self.text(formula)}", indent, 4)
        yield from self._where(formula, indent=indent + 4)

    def _weights(self) -> Iterator[str]:
        derivation, groups = self.derivation, dict[Formula, list[str]]()
        by_weight = derivation.kind in ("observation-equations", "constrained")
        for each in derivation.weights:
            groups.setdefault(each.weight if by_weight else each.cofactor, []).append(each.observation.name)
        letter = (
            derivation.weight_letter if by_weight else f"{derivation.cofactor_letter} = 1/{derivation.weight_letter}"
        )
        if not self.full and set(groups) == {1} and not self.model.correlations:
            return
        for value, names in groups.items():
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

    def _product(self, term: LinearTerm) -> tuple[Formula, str]:
        increment = self.text(term.increment)
        if term.reach in ("here", "other"):
            return term.coefficient, increment
        inner = self._sum([(term.coefficient, increment)])
        return term.factor, f"[{inner}]" if term.reach == "sum" else f"cumsum({inner})"

    def _change(self, term: LinearTerm) -> tuple[Formula, str]:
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
            wrapped(line + note, 2, 4)
            if len(line + note) < WIDTH - 1
            else wrapped(line, 2, 4) + wrapped(note.strip(), 6)
        )
        yield from self._where(
            *(part for each in equation.terms for part in (each.coefficient, each.factor)), equation.absolute
        )

    def _system(self, system: NormalSystem) -> Iterator[str]:
        unknowns, count = [self.text(each) for each in system.unknowns], len(system.unknowns)

        def row(entries: Sequence[Formula], right: Formula) -> list[str]:
            products = list(zip(entries, unknowns, strict=True))
            if system.kind == "correlate":
                return wrapped(f"{self._sum([*products, (right, '')])} = 0", 2, 4)
            return wrapped(f"{self._sum(products)} = {self.text(right)}", 2, 4)

        lettered = [row(*each) for each in zip(system.matrix, system.right, strict=True)]
        own = [row(*each) for each in zip(system.entries, system.right_entries, strict=True)]
        if count > _LARGEST_SYSTEM and own != lettered and own:
            lettered = []
        elif count > _LARGEST_IN_LETTERS and not own:
            lettered = [*lettered[:2], ["  …"], lettered[-1]]
        yield from (line for lines in lettered for line in lines)
        if own and own != lettered:
            yield from wrapped(f"that is,{self._letters(system)}", 2, 4) if lettered else ()
            yield from (line for lines in own for line in lines)
        yield from self._where(*(each for entries in system.entries for each in entries), *system.right_entries)

    def _letters(self, system: NormalSystem) -> str:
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
            yield from wrapped(each.text)
            self.defined |= {left for left, right in each.equations if self.derivation.definitions.get(left) == right}
            for left, right in each.equations:
                yield from wrapped(f"{self.text(left)} = {self.text(right)}", 4, 4)
            if each.early:
                yield from self._where(*(left.xreplace(self._increments) for left, _ in each.equations), indent=8)
            if each in self.derivation.reductions:
                yield from self._where(*(right for _, right in each.equations[1:]), indent=8)

    def _correlates(self) -> Iterator[str]:
        for system in self.derivation.systems:
            for each in reversed(system.unknowns) if system.kind == "correlate" else ():
                yield from self._line(each.name, self.derivation.definitions[each])

    def _names(self, group: str) -> list[str]:
        paths = [path for path in self.derivation.formulas if path.startswith(f"{group}/") and path.endswith("/value")]
        return [path[len(group) + 1 : -len("/value")] for path in paths]

    def _values(self, group: str) -> Iterator[str]:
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
        # An observation equation gives its correction, once the unknowns are known.
        given = {each.correction for each in derivation.equations} if derivation.model.unknowns else set()
        for label, value in solved:
            if self.full or label not in given:
                yield from self._line(self.text(label), value)

    def _cofactors(self, group: str) -> Iterator[str]:
        alike: dict[Formula, list[str]] = {}
        for name in self._names(group):
            alike.setdefault(self.derivation.formulas[f"{group}/{name}/cofactor"], []).append(f"Q_{name}")
        for cofactor, names in alike.items():
            self.defined |= {each for each in self.names.get(cofactor, ()) if self.text(each) in names}
            yield from self._line(" = ".join(names), cofactor)

    def _depth(self, formula: Formula) -> int:
        """Back-substitution comes out last unknown first."""
        increments = {each for system in self.derivation.systems for each in system.unknowns}
        increments |= {each for path, each in self.derivation.symbols.items() if path.startswith("unknowns/")}
        return sum(each.symbol in increments for each in self.derivation.used_by(formula))

    def _totals(self) -> Iterator[str]:
        formulas = self.derivation.formulas if self.model.equations else {}
        for path, label in (("redundancy", "redundancy"), ("pvv", "[pvv]")):
            if path in formulas and (self.full or (path == "pvv") == ("m0" in formulas)):
                yield from self._line(label, formulas[path])
        if "m0" in formulas:
            self.defined |= set(self.names.get(formulas["m0"], ()))
            below = "/" + bracketed(self.writer.printed(formulas["redundancy"]), POWER)
            yield f"  m0 = sqrt([pvv]{below * (below != '/1')})"
            yield from self._where(formulas["redundancy"])

    def _functions(self) -> Iterator[str]:
        derivation = self.derivation
        for each in derivation.differentials:
            for other in self.names.get(each.value, ()):  # the algebra's second name for the function
                self.writer.names[other] = sympy.Symbol(each.name)
                self.defined.add(other)
            yield from self._line(each.name, each.value)
            yield from wrapped(f"d({each.name}) = {self._sum(map(self._change, each.terms))}", 2, 4)
            yield from self._where(*(part for term in each.terms for part in (term.coefficient, term.factor)))
            if f"functions/{each.name}/cofactor" in derivation.formulas:
                yield from self._line(f"Q_{each.name}", derivation.formulas[f"functions/{each.name}/cofactor"])
            budget = derivation.budgets.get(each.name, {}) if self.full else {}
            yield from ["  error budget:"] * (len(budget) > 1)
            for source, term in budget.items() if len(budget) > 1 else ():
                yield from wrapped(f"{source}: {self.text(term)}", 4, 4)
                yield from self._where(term, indent=8)

    def _ellipses(self) -> Iterator[str]:
        for path, formula in self.derivation.formulas.items():
            if path.startswith("ellipses/"):
                pair, _, part = path.removeprefix("ellipses/").rpartition("/")
                yield from self._line(f"{part}({pair})", formula)
