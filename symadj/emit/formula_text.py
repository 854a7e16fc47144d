"""A derivation for the terminal: its closed forms where they are short, and otherwise its outline in matrices."""

import re
from collections.abc import Iterator

from symadj.derive.algebra.notation import Count
from symadj.derive.outline.page import WIDTH, outline
from symadj.derive.parts import Derivation
from symadj.emit.formula_page import ClosedFormPage, estimator_section, heading, wrapped

# How many times the outline's length the closed forms may take: those of a solution, and those of one step.
_FOR_A_SOLUTION, _FOR_A_STEP = 1.45, 1.0
_WITH_AN_EXACT_SOLUTION = 2.0  # for the outline with that solution at its head
_FOR_CORRELATES = 2.0  # for the correlate equations of conditions that sum by key
_LONG_NUMBER = re.compile(r"(?<![\w.])0*\.?0*[1-9](?:\.?\d){4,}")


def formula_text(derivation: Derivation, full: bool = False) -> str:
    """With `full`, every step of the elimination too."""
    if derivation.weights and (full or derivation.route):
        return _joined(ClosedFormPage(derivation, full).lines())
    outlined = _joined(_outlined(derivation))
    model = derivation.model
    # A propagation's sum of squares is worth some length, but mixed terms and unit factors are better left to matrices.
    is_plain = model.equations or not (model.correlations or _has_unit_factors(derivation))
    is_solution = (derivation.linear or derivation.exact) and is_plain
    candidates: list[tuple[str, float]] = []
    if _is_whole(derivation) and (is_solution or not _has_unit_factors(derivation)):
        closed = _joined(ClosedFormPage(derivation, full=False).lines())
        candidates.append((closed, _FOR_A_SOLUTION if is_solution else _FOR_A_STEP))
    if derivation.by_correlates:
        candidates.append((_joined(ClosedFormPage(derivation, full=False).lines()), _FOR_CORRELATES))
    if derivation.exact:
        candidates.append((_joined(_outlined(derivation, with_solution=True)), _WITH_AN_EXACT_SOLUTION))
    numbers = set(_LONG_NUMBER.findall(outlined))
    short = (text for text, allowance in candidates if len(text) <= allowance * len(outlined))
    return next((text for text in short if numbers.issuperset(_LONG_NUMBER.findall(text))), outlined)


def _joined(lines: Iterator[str]) -> str:
    return "\n".join(lines) + "\n"


def _is_whole(derivation: Derivation) -> bool:
    paths = [f"functions/{each.name}/cofactor" for each in derivation.model.functions]
    return bool(derivation.formulas) and all(each in derivation.formulas for each in paths)


def _has_unit_factors(derivation: Derivation) -> bool:
    return len({each.error_unit for each in derivation.model.observations}) > 1


def _outlined(derivation: Derivation, with_solution: bool = False) -> Iterator[str]:
    model, redundancy = derivation.model, derivation.formulas.get("redundancy")
    logarithmic = [each.equation for each in derivation.equations if each.logarithmic and each.equation]
    count = int(redundancy) if redundancy is not None and redundancy.is_Integer else None
    yield from heading(derivation)
    page = ClosedFormPage(derivation, full=False)
    solution = list(page.exact_solution(", where […] sums over rows")) if with_solution else []
    taken = (
        [str(each) for each in page.defined if type(derivation.definitions[each]) is not Count] if solution else None
    )
    for title, lines in outline(model, logarithmic, count, taken, derivation.linear):
        yield from ["", *wrapped(title, 0, 4)] if title else ()
        for line in lines:
            # A long equation breaks before its absolute term's definition, if anywhere.
            parts = line.split(",    ") if len(line) > WIDTH - 2 else [line]
            yield from (each for place, part in enumerate(parts) for each in wrapped(part, 2 + 2 * place, 4))
        yield from () if title else solution
    yield from estimator_section(derivation)
    notes = ["A name means the measured or approximate value"]
    notes[0] += f", in {model.units_seen}." if model.units_seen else "."
    notes += ["Below the exact solution, an unknown's name stands for its _hat value."] * with_solution
    remarks = [each for each in derivation.remarks if each.text.startswith("Equation") or not derivation.weights]
    notes += [each.text.removesuffix(", provided that") + "." * bool(each.equations) for each in remarks]
    if derivation.exact and not with_solution:
        notes.append("--full gives the exact solution.")
    elif (derivation.formulas or derivation.explicit) and model.equations and not with_solution:
        notes.append(f"--full gives closed forms{' for the rows at hand' * (not derivation.formulas)}.")
    yield from ("", *wrapped(" ".join(notes), 0))
