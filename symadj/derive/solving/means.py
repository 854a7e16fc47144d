"""The names of a coefficient's mean, and of the coefficient reduced to it."""

import sympy

from symadj.derive.algebra.brackets import BracketAlgebra
from symadj.derive.algebra.notation import ONE, ZERO, Bracket, Formula, KeySum, name_of_call
from symadj.derive.algebra.size import size
from symadj.derive.writing.glossary import Glossary, typeset


def _called(column: Formula, otherwise: str) -> str:
    """x, or log_x."""
    if column.is_Function and len(column.args) == 1 and column.args[0].is_Symbol:
        return f"{name_of_call(column)}_{column.args[0].name}"
    return str(column.name) if column.is_Symbol else otherwise


def _coefficient_sums(glossary: Glossary, formula: Formula) -> dict[Formula, Formula]:
    """Name -> meaning, of the chosen names in it that stand for a sum in each row."""
    entries = [glossary.entries[each] for each in sorted(formula.free_symbols & glossary.entries.keys(), key=str)]
    return {e.symbol: e.expression for e in entries if e.stage == "linearization" and e.per_row and e.expression.is_Add}


def without_offset(algebra: BracketAlgebra, mean: Formula) -> tuple[Formula, Formula]:
    """The mean of x − x0 as −x0 and the mean of x, so that x0 drops out of the reduced coefficient."""
    for name, meaning in _coefficient_sums(algebra.glossary, mean).items():
        own = sympy.Add(*filter(algebra.glossary.per_row, meaning.args))
        rest = mean.xreplace({name: own})
        if own.is_Symbol and not (offset := algebra.shortest(mean - rest)).has(Bracket, KeySum):
            return offset, rest
    return ZERO, mean


def named_mean(glossary: Glossary, mean: Formula, letter: str) -> Formula:
    """A multiple of a name, unless the mean has a closed form. `letter` is that of the coefficient."""
    if not mean.has(Bracket, KeySum):
        return mean
    factors = sympy.Mul.make_args(mean)
    scale = sympy.Mul(*(e for e in factors if e.is_Number or not (e.has(Bracket, KeySum) or glossary.is_positive(e))))
    above, below = (mean / scale).as_numer_denom()
    is_sum = isinstance(above, Bracket | KeySum)
    name = _called(above.body / getattr(below, "body", ONE), letter) if is_sum else letter
    note = "the " + "weighted " * below.has(Bracket, KeySum) + "mean" + " in the row's group" * mean.has(KeySum)
    latex = rf"\overline{{{typeset(name)}}}"
    symbol = glossary.named(mean / scale, "solution", f"{name}_mean", latex=latex, note=note)
    glossary.means.add(symbol)
    return scale * symbol


def named_reduced(glossary: Glossary, total: Formula, letter: str) -> Formula:
    """A row's coefficient less its mean, as a multiple of a name. Anything else stays as it is."""
    if not (total.is_Add and glossary.per_row(total)):
        return total
    if meanings := _coefficient_sums(glossary, total):
        terms = [sympy.expand_mul(each, deep=False) for each in total.xreplace(meanings).as_ordered_terms()]
        total = min(total, sympy.Add(*terms), key=size)
    terms = sorted(filter(glossary.per_row, total.args), key=lambda each: bool(each.free_symbols & glossary.means))
    scale, own = glossary.parted(terms[0])
    rest = sympy.Add(*(each / scale for each in total.args))
    if size(rest) > size(total):
        scale, own, rest = ONE, terms[0], total
    name = _called(own, letter)
    note = "reduced to the mean" if total.free_symbols & glossary.means or len(terms) == 1 else "a reduced coefficient"
    return scale * glossary.named(rest, "solution", f"{name}_red", latex=f"{{{typeset(name)}}}'", note=note)
