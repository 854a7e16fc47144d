"""Put the outline together: the steps, their differentials, the linear equations, and the recipe that solves them."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from typing import get_args

from symadj.declare.language.expression import ZERO, Expr, fold, node, references, walk
from symadj.declare.language.unparse import to_text
from symadj.declare.model.checked import Definition, Equation, Model, Quantity
from symadj.derive.outline.neat_algebra import total
from symadj.derive.outline.recipe import Letters, Recipe, observed_side
from symadj.derive.outline.steps_shown import NamedSteps, PageLine, Shown, ShownSteps, parts_of
from symadj.derive.outline.whole_steps import WholeSteps

WIDTH = 110
Section = tuple[str, list[str]]  # a heading, and its lines
_MOST_GROWTH = 4  # of a problem that is written out in scalars, beyond which that page cannot be the shorter
_FOR_MATRICES = 0.85  # of its length counts against a page that shows each coefficient whole, in a matrix


def outline(
    model: Model,
    logarithmic: Collection[Equation] = (),
    redundancy: int | None = None,
    solved: Collection[str] | None = None,
    is_linear: bool = False,
) -> list[Section]:
    """The page. The equations in `logarithmic` are expanded through the logarithm of left/right.

    Where an exact solution is shown beside it, `solved` are the names that this has taken. A page in scalars finds
    out for itself whether the problem `is_linear`.
    """
    scalar = _operations(model.equations, (each.expression for each in model.functions))
    written = _operations(model.written_equations, (each.as_written for each in model.functions))
    tried: list[_Page] = []
    if scalar <= _MOST_GROWTH * written:
        for shown in get_args(Shown):
            tried.append(_Outline(ShownSteps(model, logarithmic, shown, solved or ()), redundancy, solved is not None))
    if any(each.whole for each in model.equations) or any(each.whole for each in model.functions):
        tried.append(_WholeOutline(WholeSteps(model, is_linear, solved or ()), redundancy, solved is not None))
    pages = [(each.sections(), _FOR_MATRICES if each.fits_matrices else 1) for each in tried]
    return min(pages, key=lambda page: _length(page[0]) * page[1])[0]


def _operations(equations: Iterable[Equation], functions: Iterable[Expr]) -> int:
    return sum(1 for _ in walk([*(side for each in equations for side in (each.left, each.right)), *functions]))


def definition_text(definition: Definition) -> str:
    parameters = f"({', '.join(definition.parameters)})" if definition.parameters else ""
    return f"{definition.name}{parameters} = {to_text(definition.body)}"


def _length(sections: list[Section]) -> int:
    """Its characters. Those that run past the end of a line count thrice."""
    return sum(len(line) + 2 * max(0, len(line) - WIDTH) for title, lines in sections for line in (title, *lines))


class _Page(ABC):
    """What all outlines share: everything but the lines of the linear equations."""

    fits_matrices = from_zero = False

    def __init__(self, steps: NamedSteps, redundancy: int | None, is_solved: bool) -> None:
        self.steps, self.model, self.chain = steps, steps.model, steps.chain
        self.letters = Letters(self.chain)
        if not self.model.unknowns and self.model.equations:  # the correlate equations are the only normal equations
            self.letters["M"] = self.letters["N"]
        self.recipe = Recipe(self.model, self.chain, steps.is_linear, redundancy, is_solved)

    @abstractmethod
    def _rows(self, equations: list[Equation], form: str) -> Iterator[PageLine]:
        """The linear equations of these, which make the matrices of that `form`."""

    def _lettered(self, lines: Iterable[str]) -> list[str]:
        return [each.format_map(self.letters) for each in lines]

    def sections(self) -> list[Section]:
        model, recipe = self.model, self.recipe
        title, equations = self._linear_equations()
        # The recipe comes first, so that it has the customary letters before any abbreviation takes them.
        weights = self._lettered(recipe.weights()) if model.equations else []
        solved: list[Section] = []
        if model.equations:
            heading, lines = recipe.solution()
            solved = [
                (heading, self._lettered(lines)),
                ("Corrections and errors", self._lettered(recipe.corrections())),
            ]
        errors = self._lettered(recipe.function_errors()) if self.steps.functions else []
        ellipses = self._lettered(recipe.ellipses()) if model.ellipses else []
        first, second = self.steps.differential_lines()
        first, equations, second = self.steps.abbreviated(first, equations, second)
        values = self._steps([*self.steps.misclosures.values(), *parts_of(first), *parts_of(equations)])
        functions = self._steps([*self.steps.functions, *parts_of(second)])
        sections = [
            ("", self._problem()),
            (
                "Definitions" if self.steps.is_linear or recipe.is_solved else "At the approximate values",
                [*self._unused(), *values],
            ),
            ("Differentials, each from those above it", _lines(first)),
            (title, [*_lines(equations), *weights]),
            *solved,
        ]
        if model.equations:
            sections.append(("Functions, at the adjusted values", [*functions, *_lines(second), *errors]))
        else:
            sections[1:] = [
                ("Quantities", [*self._unused(), *functions]),
                (sections[2][0], _lines(second)),
                ("Errors", errors),
            ]
        pairs = " and of ".join(", ".join(each) for each in model.ellipses)
        return [each for each in [*sections, (f"Error ellipse of {pairs}", ellipses)] if each[1]]

    def _problem(self) -> list[str]:
        tables = list(dict.fromkeys(each.table for each in self.model.equations))
        lines = []
        for table in tables:
            rows = f"each of the {self.letters['n']} rows" if self.letters.get("n", "rows") != "rows" else "each row"
            lines += [f"For {rows} of '{table}':"] * bool(table)
            lines += ["  " * bool(table) + each.text for each in self.model.written_equations if each.table == table]
        return lines

    def _unused(self) -> Iterator[str]:
        """The definitions that only weights read, or nothing does."""
        shown = {each.data.name.partition("(")[0] for each in self.steps.stated}
        for each in self.model.definitions:
            if each.name not in shown:
                yield definition_text(each)

    def _linear_equations(self) -> tuple[str, list[PageLine]]:
        model, recipe, letters = self.model, self.recipe, self.letters
        if not model.equations:
            return "", []
        if self.from_zero and model.unknowns:
            letters["step"] = letters["x"]
        unknowns = ", ".join(each.name for each in model.unknowns)
        title = "Linear equations" if self.steps.is_linear else "Linearized equations"
        if recipe.is_solved:
            title += f" at that solution, where the {{step}} in {unknowns} is zero"
        elif unknowns:
            title += f", for {{x}} = [{unknowns}]'" if self.from_zero else f", for a {{step}} in {unknowns}"
        form = (
            "{v} = {A}*{step} - {l}"
            if recipe.is_explicit
            else "{B}*{v} + " + "{A}*{step} + " * bool(unknowns) + "{w} = 0"
        )
        entries = list(self._rows(recipe.measured, form))
        if recipe.constraints:
            entries += self._rows(recipe.constraints, "{C}*{step} + {c} = 0")
        if not recipe.is_by_rows and any(each.table for each in model.observations):
            entries.append(PageLine("From here on, the matrices hold all rows together."))
        return title.format_map(letters), entries

    def _steps(self, roots: list[Expr]) -> list[str]:
        return [f"{to_text(each)} = {to_text(self.steps.bodies[each])}" for each in self.steps.newly_stated(roots)]


class _Outline(_Page):
    """In real scalars."""

    def __init__(self, steps: ShownSteps, redundancy: int | None, is_solved: bool) -> None:
        super().__init__(steps, redundancy, is_solved)
        model, chain = self.model, self.chain
        self.differentials, self.slopes, self.kept = steps.differentials, steps.slopes, steps.kept
        self.fits_matrices = self._fits_matrices()
        # Linear equations that read their unknowns directly need no approximate values.
        self.from_zero = (
            self.steps.is_linear
            and self.fits_matrices
            and not (self.recipe.constraints or any(each.periodic for each in model.equations))
            and all(each.op == "quantity" for root in self.steps.misclosures.values() for each in chain.variables(root))
            and not any(each.fixed or each.datum for each in model.unknowns)
        )

    def _fits_matrices(self) -> bool:
        """Whether one small matrix holds the coefficients of all equations that read observations."""
        measured = self.recipe.measured
        slopes = [self.slopes[each] for each in measured]
        if len({each.table for each in measured}) != 1 or any(v.op != "quantity" for each in slopes for v in each):
            return False
        for quantities in (self.model.unknowns, [] if self.recipe.is_explicit else self.model.observations):
            rows = [[each.get(quantity.expr, ZERO) for quantity in quantities] for each in slopes]
            widths = [max(len(to_text(each)) for each in column) + 2 for column in zip(*rows, strict=True)]
            if sum(widths) > WIDTH - 10 and len(rows) > 1:
                return False
        return True

    def _absolute(self, equation: Equation) -> Expr:
        """l = L - f(X) of an observation equation, and otherwise the misclosure."""

        def at_zero(each: Expr, parts: list[Expr]) -> Expr:
            if each.op == "quantity" and each.data.role == "unknown":
                return ZERO
            return ZERO if each.op in ("div", "neg", "mul") and ZERO in parts else node(each.op, *parts, data=each.data)

        value = fold(self.steps.misclosures[equation], at_zero) if self.from_zero else self.steps.misclosures[equation]
        is_observed = self.recipe.is_explicit and equation in self.recipe.measured
        value = (
            total(*value.args[1:], -value.args[0])
            if is_observed and value.op == "sub"
            else total(-value if is_observed else value)
        )
        return node("wrap", value) if equation.periodic else value

    def _matrices(self, form: str) -> Iterator[PageLine]:
        model, letters, measured = self.model, self.letters, self.recipe.measured

        def matrix(letter: str, quantities: list[Quantity]) -> PageLine:
            parts = [self.slopes[row].get(each.expr, ZERO) for row in measured for each in quantities]
            return PageLine(f"{letters[letter]} = ", parts, len(quantities))

        is_explicit = self.recipe.is_explicit
        observed = (
            [to_text(observed_side(each)) for each in measured] if is_explicit else [e.name for e in model.observations]
        )
        note = f"    {letters['v']} holds the corrections of {', '.join(observed)}" * (len(observed) > 1)
        yield PageLine(form.format_map(letters) + note)
        yield from [matrix("B", model.observations)] if not is_explicit else ()
        yield from [matrix("A", model.unknowns)] if model.unknowns else ()
        parts, listed = [self._absolute(each) for each in measured], ", ".join(["{}"] * len(measured))
        yield PageLine(
            f"{letters['l' if is_explicit else 'w']} = " + (f"[{listed}]'" if len(parts) > 1 else listed), parts
        )

    def _rows(self, equations: list[Equation], form: str) -> Iterator[PageLine]:
        if self.fits_matrices and "{c}" not in form:
            yield from self._matrices(form)
            return
        differentials, letters = self.differentials, self.letters
        letter = letters["c" if "{c}" in form else "l" if self.recipe.is_explicit else "w"]
        for place, equation in enumerate(equations, 1):
            slopes, absolute = dict(self.slopes[equation]), self._absolute(equation)
            observed = self.chain.converted(observed_side(equation)) if "{l}" in form else None
            own = [f"{letter}_{observed.data.name}"] if observed and observed.op == "quantity" else []
            name = self.chain.name(*own, f"{letter}{place}", f"{letter}_{place}") if len(equations) > 1 else letter
            if observed:
                correction = differentials.increment(observed, as_corrections=True)
                slopes = differentials.of(self.steps.misclosures[equation].args[0])
                yield PageLine(
                    f"{{}} = {{}} - {name},    {name} = {{}}", [correction, differentials.written(slopes), absolute]
                )
            else:
                linear = differentials.written(slopes, as_corrections=not self.kept)
                yield PageLine(f"{{}} + {name} = 0,    {name} = {{}}", [linear, absolute])
        note = ", and an observation's differential is its correction" * (bool(self.kept) and "{B}" in form)
        yield PageLine(f"Their coefficients make the rows of {form}{note}.".format_map(letters))


class _WholeOutline(_Page):
    """With vectors, matrices and complex numbers as the user wrote them."""

    def __init__(self, steps: WholeSteps, redundancy: int | None, is_solved: bool) -> None:
        super().__init__(steps, redundancy, is_solved)
        self.differentials = steps.differentials

    def _rows(self, equations: list[Equation], form: str) -> Iterator[PageLine]:
        differentials, letters = self.differentials, self.letters
        letter = letters["c" if "{c}" in form else "l" if self.recipe.is_explicit else "w"]
        groups = {
            written: elements
            for written in self.steps.misclosures
            if (elements := [each for each in equations if (each.text, each.table) == (written.text, written.table)])
        }
        has_differentials = False  # of observations
        for place, (written, elements) in enumerate(groups.items(), 1):
            name = self.chain.name(f"{letter}{place}", f"{letter}_{place}") if len(groups) > 1 else letter
            first, second = self.steps.misclosures[written].args
            is_observed = "{l}" in form and _lists_observations(second)
            minuend, subtrahend = (second, first) if "{l}" in form else (first, second)
            is_number = all(self.differentials.chain.shape(each).is_scalar for each in (first, second))
            absolute = total(minuend, -subtrahend) if is_number else minuend - subtrahend
            absolute = node("wrap", absolute) if all(each.periodic for each in elements) else absolute
            if is_observed:
                sides = [differentials.corrections(second), differentials.of(first)]
                yield PageLine(f"{{}} = {{}} - {name},    {name} = {{}}", [*sides, absolute])
            else:
                linear = differentials.of(first) - differentials.of(second)
                has_differentials = "{c}" not in form
                sign = "-" if "{l}" in form else "+"
                yield PageLine(f"{{}} {sign} {name} = 0,    {name} = {{}}", [linear, absolute])
            if len({each.periodic for each in elements}) > 1:
                yield PageLine(f"The angles in {name} are reduced to ±180°.")
        is_split = any(each.element for each in equations)
        subject = "Element by element, their" if is_split else "Their"
        note = ", and an observation's differential is its correction" * has_differentials
        yield PageLine(f"{subject} coefficients make the rows of {form}{note}.".format_map(letters))


def _lists_observations(side: Expr) -> bool:
    """Whether it shows them, under no name and beside no unknown."""
    roles = {each.role for each in references(side)}
    return "observation" in roles and "unknown" not in roles and all(each.op != "named" for each in walk([side]))


def _lines(entries: list[PageLine]) -> list[str]:
    lines = []
    for text, parts, columns in entries:
        cells = [to_text(each) for each in parts]
        if not columns:
            lines.append(text.format(*cells) if cells else text)
        elif len(cells) == columns:
            lines.append(text + (f"[{', '.join(cells)}]" if columns > 1 else cells[0]))
        else:
            widths = [max(map(len, cells[column::columns])) for column in range(columns)]
            rows = [", ".join(map(str.rjust, cells[start:], widths)) for start in range(0, len(cells), columns)]
            between = "],\n" + " " * len(text) + " ["
            lines += f"{text}[[{between.join(rows)}]]".split("\n")
    return lines
