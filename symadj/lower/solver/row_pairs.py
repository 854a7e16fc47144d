"""Cofactors of sums over the variables of the dense matrix. They are double sums, and so sums over pairs of rows."""

from collections.abc import Callable
from typing import NamedTuple

from symadj.lower.solver.differentials import Form, Span, Variable, meeting, over_span, seen_through, way_of
from symadj.lower.solver.graph import Uncovered
from symadj.lower.solver.terms import Algebra, Term
from symadj.runtime.data.plan import Lookup
from symadj.runtime.descent.contract import FIRST_OF_PAIR, PAIRS_OF, SECOND_OF_PAIR

_APART = "a function of a network sums over the rows of several tables"


class DenseSum(NamedTuple):
    """A multiple of the sum of a form in the dense matrix's variables."""

    span: Span
    multiple: Term
    form: Form


class RowPairs:
    """`cell` gives an element of the inverse, as a table's rows see its two variables."""

    def __init__(self, algebra: Algebra, cell: Callable[[str | None, Variable, Variable], Term]) -> None:
        self._algebra, self._cell = algebra, cell

    def between(self, left: DenseSum, right: DenseSum) -> Term:
        left, right = (left, right) if left.span.by else (right, left)
        (table, _, by, via), (first, second) = left.span, _steps(left.span.table)
        if right.span.table != table:
            return self._with_other_table(left, right)
        if right.span.by and by and (right.span.by.table, right.span.via) != (by.table, via):
            raise Uncovered(_APART)
        terms = self._algebra.added(
            seen_through(self._algebra, first, c) * self._with_second(each, right) for each, c in left.form.items()
        )
        if by and right.span.by:
            terms *= meeting(self._algebra, _through(by, first), _through(right.span.by, second))
        pairs = Span(f"{PAIRS_OF}{table}", by=by and _through(by, first), via=via)
        return left.multiple * right.multiple * over_span(self._algebra, pairs, terms)

    def with_form(self, total: DenseSum, form: Form, table: str | None) -> Term:
        """The cofactor with a form that a row of the table reads."""
        return total.multiple * self._algebra.added(c * self._with(total, each, table) for each, c in form.items())

    def _with(self, total: DenseSum, variable: Variable, table: str | None) -> Term:
        algebra, span = self._algebra, total.span
        first, second = _steps(span.table)
        if variable.is_single or (span.by and (variable.table, variable.lookup) == (span.by.table, span.via)):
            seen = variable if variable.is_single else variable._replace(lookup=span.by)
            cells = (c * self._cell(span.table, each, seen) for each, c in total.form.items())
            return over_span(algebra, span, algebra.added(cells))
        if span.by and table == span.table:
            is_read = meeting(algebra, _through(span.via, first), _through(span.by, second))
            return algebra.scattered(way_of(first), is_read * self._with_second(variable, total))
        if span.by or variable.table != span.table:
            raise Uncovered(_APART)
        own = algebra.scattered(way_of(first), self._with_second(variable._replace(lookup=None), total))
        return seen_through(algebra, variable.lookup, own)

    def _with_other_table(self, left: DenseSum, right: DenseSum) -> Term:
        if right.span.by:
            raise Uncovered(_APART)
        terms = self._algebra.added(c * self._with(right, each, left.span.table) for each, c in left.form.items())
        return left.multiple * right.multiple * over_span(self._algebra, left.span, terms)

    def _with_second(self, variable: Variable, total: DenseSum) -> Term:
        """For each pair: the cofactor of a variable that its first row sees, and the term of its second."""
        first, second = _steps(total.span.table)
        own = variable._replace(lookup=_through(variable.lookup, first))
        return self._algebra.added(
            seen_through(self._algebra, second, c)
            * self._cell(first.keys_in, own, each._replace(lookup=_through(each.lookup, second)))
            for each, c in total.form.items()
        )


def _steps(table: str) -> tuple[Lookup, Lookup]:
    return Lookup(table, FIRST_OF_PAIR, f"{PAIRS_OF}{table}"), Lookup(table, SECOND_OF_PAIR, f"{PAIRS_OF}{table}")


def _through(lookup: Lookup | None, step: Lookup) -> Lookup:
    """The lookup from one row of a pair."""
    if lookup and lookup.via:
        raise Uncovered("a function of a network sums by a key that is looked up")
    return lookup._replace(via=step) if lookup else step
