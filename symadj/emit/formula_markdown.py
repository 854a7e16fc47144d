"""The closed forms of a derivation for a notebook: Markdown with display mathematics."""

import re
from collections.abc import Iterator

from symadj.derive.algebra.notation import Formula
from symadj.derive.parts import Derivation
from symadj.derive.writing.glossary import typeset
from symadj.emit.formula_latex import FormulaPrinter
from symadj.emit.formula_page import KINDS


def formula_markdown(derivation: Derivation) -> str:
    return "\n\n".join(_paragraphs(derivation))


def _plain(text: str) -> str:
    return re.sub(r"([\\`*_\[\]$#|])", r"\\\1", text).replace("<", "&lt;")


def _paragraphs(derivation: Derivation) -> Iterator[str]:
    printer = FormulaPrinter(lambda name: derivation.latex.get(name) or typeset(name), shown=derivation.shown)
    lines = [
        (printer.doprint(left) if not isinstance(left, str) else left, right) for left, right in _lines(derivation)
    ]
    stated = set(lines)
    names = [(printer.doprint(each.symbol), each.expression) for each in derivation.used_by(*(f for _, f in lines))]
    yield f"**{_plain(derivation.model.title or KINDS[derivation.kind])}**"
    for heading, pairs in (("", lines), ("where", [each for each in names if each not in stated])):
        if pairs:
            rows = " \\\\\n".join(f"{{}}{left} &= {printer.doprint(right)}" for left, right in pairs)
            yield from filter(None, [heading, f"$$\\begin{{aligned}}\n{rows}\n\\end{{aligned}}$$"])
    yield from (_plain(each.text) for each in derivation.remarks if not each.equations)
    yield from map(_plain, derivation.estimator)
    if derivation.assumptions:
        yield "\n".join(f"- {_plain(each)}" for each in derivation.assumptions)
    if derivation.explicit:
        yield "For the rows at hand:"
        yield from list(_paragraphs(derivation.explicit))[1:]


def _lines(derivation: Derivation) -> Iterator[tuple[Formula, Formula]]:
    for each in derivation.equations if not derivation.formulas else ():
        total = sum(term.coefficient * term.increment for term in each.terms if term.reach in ("here", "other"))
        if all(term.reach in ("here", "other") for term in each.terms):
            yield (each.correction, total - each.absolute) if each.observed else ("0", total + each.absolute)
    for path, formula in derivation.formulas.items():
        subject, _, part = path.rpartition("/")
        group, _, name = subject.partition("/")
        if (group, part) in (("unknowns", "value"), ("observations", "residual")):
            yield derivation.symbols[subject], formula
        elif (group, part) == ("functions", "value"):
            yield typeset(name), formula
        elif part == "cofactor":
            yield f"Q_{{{typeset(name)}}}", formula
        elif not subject and derivation.model.equations:
            yield {"pvv": "[pvv]", "m0": "m_0", "redundancy": "r"}[part], formula
