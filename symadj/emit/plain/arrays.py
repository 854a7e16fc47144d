"""Print a procedure in a language of whole columns."""

from collections.abc import Iterator
from typing import ClassVar

from symadj.declare.language.expression import Expr
from symadj.declare.language.unparse import ATOM, POWER, PRODUCT, SUM, Printed, bracketed
from symadj.emit.plain.printer import Printer
from symadj.lower.solver.graph import REDUCTIONS
from symadj.lower.solver.schedule import END, ONCE, PASS, SHARED
from symadj.runtime.descent.contract import ABSOLUTE, DIAGONAL, OFFSET, PAIRS_OF, Way, from_pairs


class ArrayPrinter(Printer):
    """`forms` are formats, for the operations on rows and for statements."""

    forms: ClassVar[dict[str, str]]

    def renewals(self) -> Iterator[str]:
        raise NotImplementedError

    def starts(self, values: dict[str, str]) -> Iterator[str]:
        raise NotImplementedError

    def body(self) -> Iterator[str]:
        procedure, forms = self.procedure, self.forms
        outputs, starts = list(procedure.outputs.values()), [each.start for each in procedure.states]
        yield from self._phase((SHARED, ONCE), starts if procedure.done else outputs)
        if procedure.done:
            yield from self.starts({self.listing.text(a): self.filled(b, a.data.table) for a, b, _ in procedure.states})
            yield forms["repeat"]
            inside = [*self._phase((PASS,), procedure.renewed)]
            inside += [*forms["leave"].format(self.listing.text(procedure.done)).split("\n"), *self.renewals()]
            yield from (f"    {each}" for each in inside)
            yield from forms["end"].split("\n")
            yield from self._phase((END,), outputs)

    def filled(self, expr: Expr, table: str | None) -> str:
        """With a value for each row, also where they are all the same."""
        if not table or self.table_of(expr):
            return self.listing.text(expr)
        zeros = self.forms["zeros"].format(self.rows[table])
        return zeros if expr.op == "number" and not expr.data else f"{self.listing.text(expr)} + {zeros}"

    def _phase(self, phases: tuple[int, ...], roots: list[Expr]) -> Iterator[str]:
        procedure, phase = self.procedure, self.schedule.phase
        nodes = [e for own in phases for e in self.schedule.in_order(own) if e.op not in ("port", "state")]
        roots = [*roots, *(a for each in nodes if each in self.in_branches for a in each.args)]
        nodes = [each for each in nodes if each not in self.in_branches]
        later = [a for each in procedure.nodes if phase[each] > max(phases) for a in each.args]
        later += procedure.outputs.values() if procedure.done and END not in phases else []
        sums = {each for each in nodes if each.op in ("sum", "dot", "scatter", "dense")}
        # What is read after the loop, or in each of its passes, is worth a name.
        named = sums | {each for each in later if each.args}
        for name, text, expr in self.listing.assignments(nodes, roots, named):
            if expr.op == "dense":
                yield from self._normal_equations(expr)
            yield from self.noted(self.forms["solve" if expr.op == "dense" else "let"].format(name, text), expr)

    def _normal_equations(self, dense: Expr) -> Iterator[str]:
        yield from self.forms["matrix"].split("\n")
        for (first, second), each in zip(dense.data, dense.args, strict=True):
            value = self.listing.printed[each]
            text = f"{bracketed(value, PRODUCT)}/2" if first == second else value[0]
            yield self.forms["entry"].format(self._place(first), self._place(second), text)

    def _place(self, way: Way) -> str:
        if way.family == ABSOLUTE:
            return self.forms["absolute"]
        place = self.places[way.family]
        return self.forms["place"].format(place, self._rows_of(way)) if way.lookup else place

    def _rows_of(self, way: Way) -> str:
        side, lookup = from_pairs(way.lookup)
        if not side:
            assert lookup
            return self.routes[lookup]
        rows = self.rows[str(way.source).removeprefix(PAIRS_OF)]
        return self.forms[side].format(self.routes[lookup] if lookup else self.forms["each_row"].format(rows), rows)

    def special(self, expr: Expr, operands: list[Printed]) -> Printed | None:
        forms, texts = self.forms, [text for text, _ in operands]
        if expr.op == "mul" and expr.args[0] is expr.args[1]:
            return bracketed(operands[0], ATOM) + forms["square"], POWER
        if expr.op == "dot":
            halves = [bracketed(each, PRODUCT) for each in operands]
            is_square = expr.args[0] is expr.args[1]
            square = bracketed(operands[0], ATOM) + forms["square"]
            return forms["sum"].format(square if is_square else forms["times"].join(halves)), ATOM
        if expr.op in REDUCTIONS:
            return forms[expr.op].format(*texts), ATOM
        match expr.op:
            case "count":
                return self.rows[expr.data], ATOM
            case "cumsum":
                return forms["cumsum"].format(self.filled(expr.args[0], expr.data)), ATOM
            case "gather":
                return forms["gather"].format(bracketed(operands[0], ATOM), self._rows_of(expr.data)), ATOM
            case "scatter":
                rows = self.rows[expr.data.lookup.table]
                return forms["scatter"].format(texts[0], self._rows_of(expr.data), rows), ATOM
            case "dense":
                return "solved(normal)", SUM
            case "cell":
                return self._cell(texts[0], *expr.data), ATOM
        return None

    def _cell(self, inverse: str, first: Way, second: Way) -> str:
        own = self._place(first)
        if first.family == ABSOLUTE and second.family not in (ABSOLUTE, OFFSET):
            return "matrix_inflation" if second.family == DIAGONAL else self.language.number(0.0)
        if second.family in (DIAGONAL, OFFSET):
            return self.forms["cell"].format("normal", own, own)
        return self.forms["cell"].format(inverse, own, self._place(second))
