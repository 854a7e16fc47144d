"""The derivation in symbols: a whole worksheet without data, and the closed forms at the end of one with data."""

import re
from collections.abc import Iterable, Iterator, Sequence

import sympy

from symadj.declare.language.units import UNITS
from symadj.derive.algebra.notation import Formula
from symadj.derive.parts import Derivation, LinearEquation, LinearTerm, NormalSystem, Statement
from symadj.emit.formula_latex import FormulaPrinter
from symadj.worksheet.hand.decimals import short, with_point
from symadj.worksheet.sections.general_formulas import IN_MATRICES
from symadj.worksheet.sections.sheet import Worksheet, signed_sum
from symadj.worksheet.typesetting.document import Block, Blocks, Display, Heading, Line, Paragraph, formulas, lead
from symadj.worksheet.typesetting.markup import prose
from symadj.worksheet.typesetting.symbols import key_latex, spelled, spelled_word, subscripted

_LARGEST_LETTERED = 4


class Symbolic:
    """Each name is defined once, beneath the first formula that uses it. `level` is that of the headings."""

    def __init__(self, sheet: Worksheet, derivation: Derivation, level: int = 1) -> None:
        self.sheet, self.derivation, self.level = sheet, derivation, level
        shown = None if sheet.in_matrices else derivation.shown
        self.printer = FormulaPrinter(self.names, key_latex, shown, sheet.i, with_point)
        # The standard errors have been stated with the problem.
        stated = ["sigma", "sigma0", *(f"sigma_{each.name}" for each in sheet.model.observations)]
        self.defined: set[Formula] = {sympy.Symbol(each) for each in stated}

    def names(self, name: str) -> str:
        """A user's name, or one that the derivation chose."""
        sheet, derivation, names = self.sheet, self.derivation, self.sheet.names
        customary = {str(derivation.weight_letter): sheet.p, str(derivation.cofactor_letter): sheet.q}
        if name in names or name in customary:
            return names(name) if name in names else customary[name]
        if name not in derivation.latex:
            return rf"\mathrm{{{name}}}" if name in UNITS else spelled(name)
        look = re.sub(r"[^\x00-\x7f]+", lambda letters: "{" + spelled_word(letters[0]) + "}", derivation.latex[name])
        stem = re.split("[_ ]", look)[0]
        if stem in (r"\sigma", r"\delta", "v", "l", "w", "k"):
            return names.own(stem) + look.removeprefix(stem)
        return names.first_free(f"formula {name}", [rf"\tilde{{{look}}}"]) if names.is_users(look) else look

    def show(self, formula: Formula) -> str:
        formula = sympy.sympify(formula, strict=True)
        is_long_decimal = formula.is_Rational and formula.q > 10**9
        return short(float(formula), 15) if is_long_decimal else self.printer.doprint(formula)

    def where(self, *used: Formula) -> list[Line]:
        lines = []
        for each in self.derivation.used_by(*used):
            if each.stage != "given" and each.symbol not in self.defined:
                self.defined.add(each.symbol)
                left, right = self.show(each.symbol), self.show(each.expression)
                lines += [Line(f"{left} = {right}", indented=True)] * (left.replace(" ", "") != right.replace(" ", ""))
        return lines

    def stated(self, left: str, formula: Formula, note: str = "") -> list[Line]:
        intermediates = self.derivation.intermediates
        self.defined |= {e.symbol for e in intermediates if e.expression == formula and self.show(e.symbol) == left}
        if self.show(formula) == left and formula in self.derivation.definitions:
            self.defined.add(formula)
            formula = self.derivation.definitions[formula]
        return [Line(f"{left} = {self.show(formula)}", note), *self.where(formula)]

    def product(self, coefficient: Formula, name: str, scale: str = "") -> tuple[bool, str]:
        """(is negative, magnitude) of scale × coefficient × name."""
        negative = bool(coefficient.as_coeff_Mul()[0] < 0)
        size = -coefficient if negative else coefficient
        text = "" if size == 1 and name else self.show(size)
        text = rf"\left({text}\right)" if size.is_Add and (name or negative) else text
        joint = r" \cdot " if scale and text[:1].isdigit() else r"\,"
        return negative, r"\,".join(filter(None, [joint.join(filter(None, [scale, text])), name]))

    def term(self, term: LinearTerm, increment: str = "", scale: str = "") -> tuple[bool, str]:
        increment = increment or self.show(term.increment)
        if term.reach in ("here", "other"):
            return self.product(
                term.coefficient, rf"\left({increment}\right)" if term.increment.is_Add else increment, scale
            )
        inner = rf"\left[{signed_sum([self.product(term.coefficient, increment)])}\right]"
        return self.product(term.factor, inner + f"_{{1}}^{{{self.printer.row}}}" * (term.reach == "cumsum"), scale)

    def blocks(self) -> Blocks:
        derivation = self.derivation
        yield from self._linearization()
        yield from self._section("The equations to solve", self._systems())
        yield from self._section("Solution", self._solution())
        yield from self._section("Weight coefficients and standard errors", self._cofactors())
        yield from self._section("Functions", self._functions())
        yield from self._section("Error ellipses", self._ellipses())
        remarks = [*self._statements(derivation.remarks), *(Paragraph(prose(e)) for e in derivation.assumptions)]
        yield from self._section("Remarks and assumptions", remarks)

    def _section(self, title: str, blocks: Iterable[Block]) -> Blocks:
        body = list(blocks)
        yield from [Heading(title, self.level), *body] if body else ()

    def _linearization(self) -> Blocks:
        derivation, sheet = self.derivation, self.sheet
        if derivation.equations:
            yield Heading("The linear equations" if derivation.linear else "Linearization", self.level)
            how = (
                "The equations are linear already."
                if derivation.linear
                else "Taylor's series is cut after the first order."
            )
            text = (
                f"{how} An observation's name stands for its measured value, and a correction is adjusted"
                " less measured."
            )
            if derivation.model.unknowns:
                text += f" An unknown's name stands for its approximate value, ${sheet.delta}$ for what is added"
                text += " to it, and a hat for its adjusted value."
            if sheet.model.units_seen:
                text += (
                    f" Values and corrections are in {sheet.model.units_seen}, and a unit's name stands for its size."
                )
            yield lead(text)
            yield Display([line for each in derivation.equations for line in self._equation(each)])
        yield from self._weights()

    def _equation(self, equation: LinearEquation) -> list[Line]:
        absolute = equation.absolute if equation.observed is None else -equation.absolute
        terms = [*map(self.term, equation.terms), *(self.product(e, "") for e in absolute.as_ordered_terms() if e != 0)]
        line = (
            f"{self.show(equation.correction)} = {signed_sum(terms)}"
            if equation.observed
            else f"{signed_sum(terms)} = 0"
        )
        is_own = equation.equation in self.sheet.model.equations
        note = self.sheet.equation_number(equation.equation) if equation.equation and is_own else ""
        used = [part for each in equation.terms for part in (each.coefficient, each.factor)]
        used += [each.increment for each in equation.terms if each.reach == "other"]
        return [Line(line, note + " by its logarithm" * equation.logarithmic), *self.where(*used, equation.absolute)]

    def _weights(self) -> Blocks:
        derivation, groups = self.derivation, dict[Formula, list[str]]()
        by_weight = derivation.kind in ("observation-equations", "constrained")
        for each in derivation.weights:
            if each.cofactor is not None:
                value = each.weight if by_weight else each.cofactor
                groups.setdefault(value, []).append(f"${self.names(each.observation.name)}$")
        letter = derivation.weight_letter if by_weight else derivation.cofactor_letter
        groups.pop(letter, None)
        if set(groups) - {sympy.S.One}:
            unit = f", for corrections counted in ${self.show(derivation.weight_unit)}$" * (derivation.weight_unit != 1)
            yield lead(f"The {'weights are' if by_weight else 'reciprocals of the weights are'}{unit}:")
            stated = [
                self.stated(self.show(letter), value, f"for {', '.join(names)}") for value, names in groups.items()
            ]
            yield Display([line for lines in stated for line in lines])

    def _systems(self) -> Blocks:
        derivation, sheet = self.derivation, self.sheet
        if derivation.equations and (sheet.in_matrices or not derivation.systems):
            yield lead(f"With the coefficients as matrices, the least ${sheet.pvv}$ asks for")
            yield formulas(*IN_MATRICES[derivation.kind])
        for system in derivation.systems:
            yield from self._system(system)
        yield from self._statements(derivation.reductions)

    def _system(self, system: NormalSystem) -> Blocks:
        unknowns = [self.show(each) for each in system.unknowns]

        def row(entries: Sequence[Formula], right: Formula) -> str:
            terms = [self.product(each, name) for each, name in zip(entries, unknowns, strict=True) if each != 0]
            if system.kind == "correlate":
                return f"{signed_sum(terms + [self.product(right, '')] * (right != 0))} = 0"
            return f"{signed_sum(terms)} = {self.show(right)}"

        lettered = [row(*each) for each in zip(system.matrix, system.right, strict=True)]
        own = [row(*each) for each in zip(system.entries, system.right_entries, strict=True)]
        shown = [lettered, own] if own and own != lettered else [lettered]
        shown = shown[-1:] if len(unknowns) > _LARGEST_LETTERED or self.sheet.in_matrices else shown
        if system.kind == "normal":
            yield lead(f"Where ${self.sheet.pvv}$ is least, its derivatives vanish. That gives the normal equations")
        else:
            yield lead(f"Each condition gets a correlate. The least ${self.sheet.pvv}$ gives the correlate equations")
        for place, lines in enumerate(shown):
            yield from [lead("With the coefficients put in for their letters, they read")] * place
            used = [each for entries in (*system.entries, system.right_entries) for each in entries]
            yield Display([*map(Line, lines), *(self.where(*used) if lines is shown[-1] else ())])

    def _statements(self, statements: Iterable[Statement]) -> Blocks:
        for each in statements:
            text = each.text
            for equation in self.sheet.model.equations:
                text = text.replace(f"'{equation.title}'", f"equation {self.sheet.equation_number(equation)}")
            yield Paragraph(prose(text), leads=bool(each.equations))
            self.defined |= {left for left, right in each.equations if self.derivation.definitions.get(left) == right}
            lines = [Line(f"{self.show(left)} = {self.show(right)}") for left, right in each.equations]
            used = [right for _, right in each.equations[1:]] if each in self.derivation.reductions else []
            yield Display(lines + self.where(*(sympy.sympify(right, strict=True) for right in used)))

    def _paths(self, group: str, part: str) -> Iterator[tuple[str, Formula]]:
        for path, formula in self.derivation.formulas.items():
            if path.startswith(f"{group}/") and path.endswith(f"/{part}"):
                yield path[len(group) + 1 : -len(part) - 1], formula

    def _group(self, sentence: str, stated: Iterable[tuple[str, Formula]]) -> Blocks:
        lines = [line for left, formula in stated for line in self.stated(left, formula)]
        yield from (lead(sentence), Display(lines)) if lines else ()

    def _solution(self) -> Blocks:
        derivation, sheet = self.derivation, self.sheet
        correlates = [k for each in derivation.systems if each.kind == "correlate" for k in reversed(each.unknowns)]
        yield from self._group(
            "Elimination gives the correlates, the last one first:" if len(correlates) > 1 else "The correlate is",
            ((self.show(k), derivation.definitions[k]) for k in correlates if k in derivation.definitions),
        )
        increments = {each for system in derivation.systems for each in system.unknowns}
        unknowns = sorted(
            self._paths("unknowns", "value"),
            key=lambda each: sum(used.symbol in increments for used in derivation.used_by(each[1])),
        )
        yield from self._group(
            "Elimination and back-substitution give the unknowns:" if len(unknowns) > 1 else "The unknown is",
            ((self.show(derivation.symbols[f"unknowns/{name}"]), each) for name, each in unknowns),
        )
        if derivation.equations:
            residuals = self._paths("observations", "residual")
            yield from self._group(
                "The corrections follow:",
                ((self.show(derivation.symbols[f"observations/{name}"]), each) for name, each in residuals),
            )
            totals = (("pvv", sheet.pvv), ("redundancy", sheet.r), ("m0", sheet.m0))
            yield from self._group(
                "Their weighted squares and the redundancy give the error of unit weight:",
                ((label, derivation.formulas[path]) for path, label in totals if path in derivation.formulas),
            )

    def _cofactor(self, name: str) -> str:
        return subscripted(self.sheet.Q, self.names(name))

    def _unit_error(self) -> str:
        is_given = self.sheet.model.a_priori or not self.derivation.equations
        return self.sheet.sigma0 if is_given else self.sheet.m0

    def _cofactors(self) -> Blocks:
        q = self.sheet.Q
        meaning = (
            f"A weight coefficient ${q}$ gives the weight $1/{q}$, and the standard error"
            rf" ${self._unit_error()}\sqrt{{{q}}}$."
        )
        for group, whose in (("unknowns", "unknowns"), ("observations", "adjusted observations")):
            stated = [(self._cofactor(name), each) for name, each in self._paths(group, "cofactor")]
            if stated and self.derivation.equations:
                yield from self._group(f"{meaning} Those of the {whose} are", stated)
                meaning = ""

    def _functions(self) -> Blocks:
        derivation = self.derivation
        for each in derivation.differentials:
            name, cofactor = self.names(each.name), derivation.formulas.get(f"functions/{each.name}/cofactor")
            lines = self.stated(name, each.value)
            lines.append(Line(rf"\mathrm{{d}}{name} = {signed_sum(map(self._change, each.terms))}"))
            lines += self.where(*(part for term in each.terms for part in (term.coefficient, term.factor)))
            text = f"The value of ${name}$ and its differential are"
            if cofactor is not None:
                lines += self.stated(self._cofactor(each.name), cofactor)
                error = rf"{self._unit_error()}\sqrt{{{self._cofactor(each.name)}}}"
                text = (
                    f"The differential of ${name}$ leads to its weight coefficient, and to the standard"
                    f" error ${error}$:"
                )
            yield from (lead(text), Display(lines))

    def _change(self, term: LinearTerm) -> tuple[bool, str]:
        """An unknown that starts from zero has its whole value for an increment, which is no differential."""
        is_whole = str(term.increment).endswith("_hat") and term.reach == "here"
        return self.term(term, rf"\mathrm{{d}}{self.show(term.increment)}" if is_whole else "")

    def _ellipses(self) -> Blocks:
        for pair, _ in self._paths("ellipses", "major"):
            parts = [
                (part, self.derivation.formulas.get(f"ellipses/{pair}/{part}")) for part in ("major", "minor", "angle")
            ]
            names = " and ".join(f"${self.names(each)}$" for each in pair.split(","))
            yield from self._group(
                f"The ellipse of {names} has these semi-axes, and this direction of the major one:",
                ((rf"\text{{{part}}}", each) for part, each in parts if each is not None),
            )
