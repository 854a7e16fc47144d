"""The linear equations and the functions' differentials, by the chain rule through the problem's named steps."""

import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress

from symadj.declare.language.expression import ZERO, Expr, changes_row, unnamed, walk
from symadj.declare.language.parser import parse_expression
from symadj.declare.language.unparse import to_text
from symadj.declare.model.checked import Equation
from symadj.derive.outline.neat_algebra import total
from symadj.derive.outline.steps_shown import PageLine, Shown, ShownSteps, parts_of
from symadj.linearize.kinds import explicit_sides
from symadj.worksheet.sections.sheet import Worksheet
from symadj.worksheet.typesetting.document import Line
from symadj.worksheet.typesetting.expressions import ATOM, PRODUCT, ExpressionPrinter, Printed
from symadj.worksheet.typesetting.symbols import spelled, subscripted

_LONGEST = 3000  # characters of plain text, beyond which no one would follow the formulas
# The steps that keep a differential of their own -> the factor on that page's length. Named steps read better.
_HANDICAPS: dict[Shown, float] = {"all": 1.0, "read": 1.15, "none": 1.4}


class ChainFormulas(ExpressionPrinter):
    """With `explicit`, an observation equation is solved for its correction. Each new name is defined once."""

    def __init__(self, sheet: Worksheet, logarithmic: Collection[Equation], explicit: bool) -> None:
        super().__init__(sheet.model, sheet.names, sheet.i)
        self.sheet, self.logarithmic, self.explicit = sheet, logarithmic, explicit
        self._defined: set[Expr] = set()
        self._steps: ShownSteps | None = None
        self._groups: list[list[PageLine]] = [[], [], []]  # the differentials, the equations, and the functions
        with suppress(RecursionError):
            tried = {each: self._written(ShownSteps(sheet.model, logarithmic, each)) for each in _HANDICAPS}
            self._steps, self._groups = tried[min(tried, key=lambda each: _HANDICAPS[each] * _length(tried[each][1]))]

    def _written(self, steps: ShownSteps) -> tuple[ShownSteps, list[list[PageLine]]]:
        equations = []
        for equation, misclosure in steps.misclosures.items():
            slopes, absolute = steps.slopes[equation], total(misclosure)
            if self._is_solved(equation):
                computed, observed = misclosure.args
                slopes, absolute = steps.differentials.of(computed), total(observed, -computed)
            equations.append(PageLine("", [steps.differentials.written(slopes), absolute]))
        first, second = steps.differential_lines()
        return steps, steps.abbreviated(first, equations, second)

    def _is_solved(self, equation: Equation) -> bool:
        return self.explicit and explicit_sides(equation) is not None

    @property
    def bodies(self) -> dict[Expr, Expr]:
        return self._steps.bodies if self._steps else {}

    def absolute_letter(self, equation: Equation) -> str:
        sheet = self.sheet
        peers = [each for each in sheet.model.equations if self._is_solved(each) == self._is_solved(equation)]
        letter = sheet.l if self._is_solved(equation) else sheet.w
        return subscripted(letter, sheet.equation_index(equation)) if len(peers) > 1 else letter

    def equation_lines(self) -> list[Line]:
        """There are none if they would be too long."""
        sheet, (differentials, equations, _) = self.sheet, self._groups
        if not equations or self._length_with_names([*differentials, *equations]) > _LONGEST:
            return []
        lines = self._differentials(differentials)
        for equation, (_, (linear, absolute), _) in zip(dict.fromkeys(sheet.model.equations), equations, strict=True):
            letter, terms = self.absolute_letter(equation), self(linear) * (linear is not ZERO)
            if self._is_solved(equation) and (sides := explicit_sides(equation)):
                formula = f"{self._increment(unnamed(sides[0]))} = {terms} - {letter}"
            else:
                formula = f"{terms} + {letter} = 0"
            note = sheet.equation_number(equation) + " by its logarithm" * (equation in self.logarithmic)
            lines += [Line(formula, note), *self._where(linear, absolute)]
            lines.append(Line(f"{letter} = {self(absolute)}", "less any whole turns" * equation.periodic, True))
        return lines

    def function_lines(self) -> list[Line]:
        """There are none if they would be too long."""
        return self._differentials(self._groups[2]) if self.has_function_lines else []

    @property
    def has_function_lines(self) -> bool:
        return 0 < self._length_with_names(self._groups[2]) <= _LONGEST

    def steps_read(self, table: str | None) -> list[Expr]:
        """The names in this table's linear equations, or with no equations in the functions' differentials."""
        model, (differentials, equations, of_functions) = self.sheet.model, self._groups
        own = [
            each
            for equation, each in zip(dict.fromkeys(model.equations), equations, strict=False)
            if equation.table == table
        ]
        parts = [each.parts[0] for each in own] + parts_of(differentials if model.equations else of_functions)
        return self._reached(parts, in_row=True)

    def _length_with_names(self, lines: Sequence[PageLine]) -> int:
        names = [each for each in self._reached(parts_of(list(lines))) if not self._is_users(each)]
        return _length([[*lines, PageLine("", [self.bodies[each] for each in names])]])

    def _differentials(self, lines: Iterable[PageLine]) -> list[Line]:
        shown = []
        for _, (left, right), _ in lines:
            shown += [Line(f"{self(left)} = {self(right)}"), *self._where(left, right)]
        return shown

    def _where(self, *parts: Expr) -> list[Line]:
        new = [each for each in self._reached(parts) if each not in self._defined and not self._is_users(each)]
        self._defined.update(new)
        return [Line(f"{self(each)} = {self(self.bodies[each])}", indented=True) for each in new]

    def _reached(self, parts: Iterable[Expr], in_row: bool = False) -> list[Expr]:
        """The steps that they name, and those that our own steps name, each after those that it reads."""
        variables = self._steps.differentials.variables if self._steps and not in_row else {}
        found: dict[Expr, None] = {}
        pending = [(each, False) for each in reversed(list(parts))]
        seen = set()
        while pending:
            current, is_opened = pending.pop()
            if is_opened:
                found[current] = None
            elif current not in seen:
                seen.add(current)
                if current.op == "named":
                    pending.append((current, True))
                    pending += [(self.bodies[current], False)] if not self._is_users(current) else []
                elif current in variables:
                    pending.append((variables[current], False))
                elif not (in_row and changes_row(current)):
                    pending += [(each, False) for each in reversed(current.args)]
        return list(found)

    def _is_users(self, step: Expr) -> bool:
        return step.data.name.partition("(")[0] in self.sheet.names

    def _printed(self, expr: Expr, parts: list[Printed]) -> Printed:
        if self._steps and expr in self._steps.differentials.variables:
            return self._increment(self._steps.differentials.variables[expr]), ATOM
        if expr.op == "named" and not expr.args:
            name = expr.data.name
            return (self.sheet.expression(parse_expression(name)) if self._is_users(expr) else self._look(name)), ATOM
        if expr.op == "constant" and expr.data[0].isdigit():
            return super()._printed(parse_expression(expr.data), [])
        return super()._printed(expr, parts)

    def _increment(self, variable: Expr) -> str:
        base = next(each for each in walk([variable]) if not each.args)
        if base.op == "quantity" and base.data.role == "observation" and self.sheet.model.equations:
            key = variable.args[1] if variable.op == "at" else None
            if key and key.op == "key" and self.sheet.is_gap(base.data.name, key.data):
                return self.sheet.increment(self(variable))
            return self.sheet.correction(base.data.name, self(key) if key else "")
        return self.sheet.increment(self(variable, PRODUCT))

    def _look(self, name: str) -> str:
        """Of a step that the derivation has named."""
        names = self.sheet.names
        stem, _, tail = name.partition("_")
        if name[0] == "D" and name[1:] in names:
            return names.first_free(f"step {name}", [rf"\Delta {names(name[1:])}"])
        if stem in names and re.fullmatch(r"(re|im)(_\d+)?", tail):
            index = tail.partition("_")[2]
            return rf"\operatorname{{{tail[:2].title()}}}" + (subscripted(names(stem), index) if index else names(stem))
        if tail in names and stem.islower() and len(stem) > 2:  # as log_R
            return names.first_free(f"step {name}", [stem[0].upper()])
        if found := re.fullmatch(r"([A-Za-z])((?:\d|_).*|)", name):
            letter = found[1] if found[1] in names else names.first_free(f"steps {found[1]}", [found[1]])
            look = letter + spelled("x" + found[2])[1:]
            if found[1] not in names:
                return look
        else:
            look = spelled(name)
        return names.first_free(f"step {name}", [look, rf"\tilde{{{look}}}"])


def _length(groups: list[list[PageLine]]) -> int:
    return sum(len(to_text(part)) for each in groups for part in parts_of(each))
