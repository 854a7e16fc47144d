"""The linear equations and the functions' differentials, by the chain rule through the problem's named steps."""

from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

from symadj.declare.language.expression import ZERO, Expr, changes_row, node, walk
from symadj.declare.language.unparse import to_text
from symadj.declare.model.checked import Equation
from symadj.derive.outline.neat_algebra import total
from symadj.derive.outline.recipe import observed_side
from symadj.derive.outline.steps_shown import PageLine, Shown, ShownSteps, is_turned, parts_of
from symadj.derive.outline.whole_steps import WholeSteps
from symadj.linearize.kinds import explicit_sides
from symadj.worksheet.hand.blunder_free import blunders_in
from symadj.worksheet.sections.sheet import Worksheet
from symadj.worksheet.typesetting.document import Block, Display, Line
from symadj.worksheet.typesetting.symbols import bold, subscripted
from symadj.worksheet.worked.step_printer import StepPrinter

_LONGEST = 3000  # characters of plain text, beyond which no one would follow the formulas
# The steps that keep a differential of their own -> the factor on that page's length. Named steps read better.
_HANDICAPS: dict[Shown, float] = {"all": 1.0, "read": 1.15, "none": 1.4}


class _Draft(NamedTuple):
    """Each of the `equations` has its terms, its absolute term, and if it is solved for its correction, that too."""

    steps: ShownSteps | WholeSteps
    differentials: list[PageLine]
    equations: list[PageLine]
    functions: list[PageLine]

    @property
    def length(self) -> int:
        return _length([*self.differentials, *self.equations, *self.functions])


class ChainFormulas:
    """With `explicit`, an observation equation is solved for its correction. Each new name is defined once.

    Vectors and complex numbers stay whole, unless their elements take different signs or letters in the tables.
    """

    def __init__(self, sheet: Worksheet, logarithmic: Collection[Equation], explicit: bool) -> None:
        self.sheet, self._logarithmic, self._explicit = sheet, logarithmic, explicit
        self._defined: set[Expr] = set()
        self._draft: _Draft | None = None
        with suppress(RecursionError):
            if self._stays_whole():
                self._draft = self._drafted(WholeSteps(sheet.model, False, ()))
            else:
                tried = {each: self._drafted(ShownSteps(sheet.model, logarithmic, each)) for each in _HANDICAPS}
                self._draft = tried[min(tried, key=lambda each: _HANDICAPS[each] * tried[each].length)]
            self._show = StepPrinter(sheet, self._draft.steps)

    def _stays_whole(self) -> bool:
        model = self.sheet.model
        has_shapes = any(each.whole for each in model.equations) or any(each.whole for each in model.functions)
        if self._logarithmic or blunders_in(model) or not has_shapes:
            return False
        forms = (
            {(self._is_solved(e), _is_right_first(e)) for e in self.sheet.scalar_parts(each)}
            for each in model.written_equations
        )
        return all(len(each) == 1 for each in forms)

    def _is_solved(self, equation: Equation) -> bool:
        return self._explicit and explicit_sides(equation) is not None

    def _drafted(self, steps: ShownSteps | WholeSteps) -> _Draft:
        lines = [self._linear(steps, each) for each in steps.misclosures]
        first, second = ([each for each in group if each.parts] for group in steps.differential_lines())
        return _Draft(steps, *steps.abbreviated(first, lines, second))

    def _linear(self, steps: ShownSteps | WholeSteps, equation: Equation) -> PageLine:
        first_part, misclosure = self.sheet.scalar_parts(equation)[0], steps.misclosures[equation]
        if isinstance(steps, WholeSteps):
            sides = (equation.left, equation.right)[:: -1 if _is_right_first(first_part) else 1]
            (first, second), of = map(steps.chain.converted, sides), steps.differentials.of
            if self._is_solved(first_part):
                return PageLine("", [of(first), node("sub", second, first), of(second)])
            return PageLine("", [of(first) - of(second), first if second is ZERO else node("sub", first, second)])
        differentials = steps.differentials
        if not self._is_solved(equation):
            return PageLine("", [differentials.written(steps.slopes[equation]), total(misclosure)])
        computed, observed = misclosure.args
        correction = differentials.increment(steps.chain.converted(observed_side(equation)))
        return PageLine("", [differentials.written(differentials.of(computed)), total(observed, -computed), correction])

    def absolute_letter(self, equation: Equation, is_whole: bool = False) -> str:
        """Of a scalar equation, or of the whole that it is an element of."""
        sheet = self.sheet
        peers = [each for each in sheet.model.equations if self._is_solved(each) == self._is_solved(equation)]
        letter, index = sheet.l if self._is_solved(equation) else sheet.w, sheet.equation_index(equation)
        if is_whole and equation.element:
            letter, index = bold(letter) if equation.element.isdigit() else letter, index.partition("\\")[0]
        return subscripted(letter, index) if len(peers) > 1 else letter

    def equation_blocks(self) -> list[Block]:
        """There are none if they would be too long."""
        draft = self._draft
        if not draft or not self._is_short([*draft.differentials, *draft.equations]):
            return []
        lines, show = self._differentials(draft.differentials), self._show
        for equation, (_, (linear, absolute, *correction), _) in zip(
            draft.steps.misclosures, draft.equations, strict=True
        ):
            parts = self.sheet.scalar_parts(equation)
            letter, terms = self.absolute_letter(parts[0], len(parts) > 1), show(linear) * (linear is not ZERO)
            formula = f"{show(correction[0])} = {terms} - {letter}" if correction else f"{terms} + {letter} = 0"
            note = self.sheet.equation_numbers(parts) + " by its logarithm" * (equation in self._logarithmic)
            lines += [Line(formula, note), *self._where(linear, absolute)]
            turns = "less any whole turns" * any(each.periodic for each in parts)
            lines.append(Line(f"{letter} = {show(absolute)}", turns, indented=True))
        return [Display(lines), *show.legend(parts_of([*draft.differentials, *draft.equations]))]

    def function_blocks(self) -> list[Block]:
        """There are none if they would be too long."""
        draft = self._draft
        if not draft or not self._is_short(draft.functions):
            return []
        return [Display(self._differentials(draft.functions)), *self._show.legend(parts_of(draft.functions))]

    @property
    def bodies(self) -> dict[Expr, Expr]:
        return self._draft.steps.bodies if self._draft else {}

    def steps_read(self, table: str | None) -> dict[str, Expr]:
        """The names in this table's linear equations, or with no equations in the functions' differentials.

        A vector's or a complex number's name gives way to those of its elements.
        """
        model, draft = self.sheet.model, self._draft
        if not draft or not self._is_short(
            [*draft.differentials, *draft.equations] if model.equations else draft.functions
        ):
            return {}
        pairs = zip(draft.steps.misclosures, draft.equations, strict=True)
        parts = [line.parts[0] for equation, line in pairs if equation.table == table]
        parts += parts_of(draft.differentials if model.equations else draft.functions)
        steps = self._reached(parts, in_row=True)
        scalars = [side for e in model.equations if e.table == table for side in (e.left, e.right)]
        scalars += [each.expression for each in model.functions if not model.equations]
        heads = {each.data.name for each in steps if isinstance(draft.steps, WholeSteps)}
        elements = {
            self.sheet.element(each.data): each
            for each in walk(scalars, changes_row)
            if each.op == "named" and each.data.element and not each.data.is_helper
            if to_text(node("named", data=each.data._replace(element=""))) in heads
        }
        return {self._show(each): each for each in steps} | dict(sorted(elements.items()))

    def _is_short(self, lines: Sequence[PageLine]) -> bool:
        names = [each for each in self._reached(parts_of(list(lines))) if not self._show.is_users(each)]
        return 0 < _length([*lines, PageLine("", [self.bodies[each] for each in names])]) <= _LONGEST

    def _differentials(self, lines: Iterable[PageLine]) -> list[Line]:
        shown = []
        for _, (left, right), _ in lines:
            shown += [Line(f"{self._show(left)} = {self._show(right)}"), *self._where(left, right)]
        return shown

    def _where(self, *parts: Expr) -> list[Line]:
        new = [each for each in self._reached(parts) if each not in self._defined and not self._show.is_users(each)]
        self._defined.update(new)
        return [Line(f"{self._show(each)} = {self._show(self.bodies[each])}", indented=True) for each in new]

    def _reached(self, parts: Iterable[Expr], in_row: bool = False) -> list[Expr]:
        """The steps that they name, and those that our own steps name, each after those that it reads.

        `in_row` asks only for the values that are read in the current row.
        """
        found, seen = [], set()
        pending = [(each, False) for each in reversed(list(parts))]
        while pending:
            current, is_opened = pending.pop()
            if is_opened:
                found.append(current)
            elif current not in seen:
                seen.add(current)
                if current.op == "named":
                    pending.append((current, True))
                    pending += [] if self._show.is_users(current) else [(self.bodies[current], False)]
                elif current.op == "name":
                    pending += [] if in_row else [(each, False) for each in self._show.behind(current)]
                elif not (in_row and changes_row(current)):
                    pending += [(each, False) for each in reversed(current.args)]
        return found


def _is_right_first(equation: Equation) -> bool:
    """Whether the misclosure in the tables is right less left."""
    sides = explicit_sides(equation)
    return sides[0] is equation.left if sides else is_turned(equation)


def _length(lines: list[PageLine]) -> int:
    return sum(len(to_text(part)) for part in parts_of(lines))
