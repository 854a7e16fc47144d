"""Formulas in SymPy's own terms: units as numbers, and brackets as `Sum`s."""

import sympy

from symadj.declare.language.units import CONSTANTS
from symadj.derive.algebra.notation import ONE, Bracket, ByKey, Count, Formula, Key, KeySum, RunningSum
from symadj.derive.parts import Derivation
from symadj.derive.writing.glossary import Glossary
from symadj.runtime.errors import InputError

_MOST_PARTS = 200_000  # of a formula that is written out


def with_unit_values(derivation: Derivation, formula: Formula) -> Formula:
    units = [
        each for each in formula.free_symbols if each.name in CONSTANTS and each.name not in derivation.users_names
    ]
    return formula.xreplace({each: Glossary.unit_value(each.name) for each in units})


def with_sums(derivation: Derivation, formula: Formula) -> Formula:
    """The formula with every definition written out, columns indexed, and sums over rows as `Sum`s."""
    singles = {each.name for each in derivation.model.quantities if each.table is None}
    columns = {each.name for each in derivation.model.quantities} - singles
    lengths = {each.expression: each.symbol for each in derivation.intermediates if type(each.expression) is Count}
    taken = {*singles, *columns, *(each.name for each in lengths.values())}
    done: dict[tuple[Formula, Formula, int], tuple[Formula, int]] = {}

    def index(depth: int) -> Formula:
        name = "ijk"[depth] if depth < 3 else f"k{depth}"
        while name in taken:
            name += "_"
        return sympy.Symbol(name)

    def length(table: str) -> Formula:
        name = "n" if len(derivation.model.tables) == 1 and "n" not in taken else f"n_{table}"
        return next((symbol for count, symbol in lengths.items() if count.table == table), sympy.Symbol(name))

    def convert(part: Formula, row: Formula, depth: int) -> tuple[Formula, int]:
        """The part in this row, inside so many sums, and its size once written out."""
        if (part, row, depth) not in done:
            done[part, row, depth] = converted(part, row, depth)
        return done[part, row, depth]

    def converted(part: Formula, row: Formula, depth: int) -> tuple[Formula, int]:
        if part in derivation.definitions:
            return convert(with_unit_values(derivation, derivation.definitions[part]), row, depth)
        if isinstance(part, KeySum):
            other = index(depth + 1)
            body, count = (ONE, 1) if isinstance(part, Count) else convert(part.body, other, depth + 1)
            column, key = (
                sympy.IndexedBase(each.name)[place] if each.is_Symbol else convert(each, place, depth)[0]
                for each, place in ((part.column, other), (part.key, row))
            )
            return sympy.Sum(body * sympy.KroneckerDelta(column, key), (other, 1, length(part.table))), count + 1
        if isinstance(part, Count | Key):
            return length(part.table) if isinstance(part, Count) else _key(part.text), 1
        if isinstance(part, ByKey):
            return convert(part.body, convert(part.key, row, depth)[0], depth)
        if isinstance(part, Bracket | RunningSum):
            body, count = convert(part.body, index(depth + 1), depth + 1)
            last = length(part.table) if isinstance(part, Bracket) else row
            return last if body is ONE else sympy.Sum(body, (index(depth + 1), 1, last)), count + 1
        if part.is_Atom:
            return sympy.IndexedBase(part.name)[row] if part.is_Symbol and part.name in columns else part, 1
        arguments, counts = zip(*(convert(each, row, depth) for each in part.args), strict=True)
        if sum(counts) > _MOST_PARTS:
            raise InputError("this formula is too long to write out. Keep it nested, and use 'definitions'.")
        return getattr(part, "meaning", part.func)(*arguments), sum(counts) + 1

    return convert(formula, index(0), 0)[0]


def _key(text: str) -> Formula:
    is_number = text.isascii() and text.isdigit() and str(int(text)) == text
    return sympy.Integer(text) if is_number else sympy.Symbol(text)
