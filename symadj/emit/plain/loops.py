"""Print a procedure for one problem in a language of loops and braces."""

from collections.abc import Iterable, Iterator
from typing import ClassVar

from symadj.declare.language.expression import Expr
from symadj.declare.language.unparse import ATOM, PRODUCT, SIGN, Printed, bracketed
from symadj.declare.model.checked import Model
from symadj.emit.plain.printer import Printer
from symadj.emit.plain.renewals import assigned_in_turn, by_condition
from symadj.lower.solver.graph import REDUCTIONS, TRUTHS, Procedure, uses_in
from symadj.lower.solver.schedule import END, ONCE, PASS, SHARED, Block
from symadj.runtime.descent.contract import ABSOLUTE, DIAGONAL, FIRST_OF_PAIR, OFFSET, PAIRS_OF, Port, Way, from_pairs


class LoopPrinter(Printer):
    """`forms` are formats of statements. `columns` names the values that need room for each row of a table."""

    forms: ClassVar[dict[str, str]]

    def __init__(self, model: Model, procedure: Procedure) -> None:
        super().__init__(model, procedure)
        take, listing = self.listing.namer.take, self.listing
        held = [e for e in procedure.nodes if e.op in ("state", "scatter") and self.table_of(e)]
        self.columns = {each: listing.declare(each) for each in held}
        self.columns |= {each: take(f"{self._wish(each)}_kept") for each in self.schedule.columns}
        self.following = {e.leaf.data: take(f"next_{listing.text(e.leaf)}") for e in procedure.states if e.leaf in held}
        self.counts = {each.data: take(f"n_{each.data}") for each in procedure.nodes if each.op == "count"}
        uses = uses_in(procedure)
        in_loops = {a for each in procedure.nodes if self.table_of(each) for a in each.args}
        self._worth_names = in_loops | {each for each, count in uses.items() if count > 1}
        self._opened: set[Expr] = set()

    def give(self, port: Port, text: str) -> str:
        """The statement that hands out a result's row i."""
        raise NotImplementedError

    def conclusion(self) -> Iterable[str]:
        """The statements that hand out the single results, and return."""
        raise NotImplementedError

    def cell_of(self, port: Expr) -> str:
        return f"{self.ports[port]}[i]"

    def needed_if(self, block: Block) -> str:
        """The condition for running a loop, if it has one."""
        return ""

    def rooms(self) -> dict[str, str]:
        """The length of each column."""
        tables = {name: self.table_of(each) for each, name in self.columns.items()}
        tables |= {name: port.table for port, name in self.following.items()}
        return {name: self.length(table) for name, table in tables.items() if table}

    def body(self) -> list[str]:
        lines, depth = [], 0
        for line in self._statements():
            depth -= line.startswith("}")
            lines.append("    " * depth + line)
            depth += line.endswith("{")
        return lines

    def _wish(self, expr: Expr) -> str:
        return self.listing.hints.get(expr) or self.listing.wishes.get(expr, "column")

    def _statements(self) -> Iterator[str]:
        forms, text, procedure = self.forms, self.listing.text, self.procedure
        yield from (forms["count"].format(name, self.rows[table]) for table, name in self.counts.items())
        yield from self._numbering()
        yield from (*self._phase(SHARED), *self._phase(ONCE))
        if procedure.done:
            singles = [each for each in procedure.states if not each.leaf.data.table]
            yield from self.joined([forms["variable"].format(text(leaf), text(start)) for leaf, start, _ in singles])
            yield from (forms["repeat"], *self._phase(PASS))
            yield forms["if"].format("!" + bracketed(self.listing.printed[procedure.done], ATOM))
            condition, *values = by_condition(singles)
            common, holds, fails = (list(assigned_in_turn(self.listing, e, forms["let"].format)) for e in values)
            yield from (forms["if"].format(text(condition)), *holds, "} else {", *fails, "}") if condition else ()
            yield from common
            for port, name in self.following.items():
                own = next(column for each, column in self.columns.items() if each.op == "state" and each.data == port)
                yield forms["copy"].format(own, name, self.rows[port.table or ""])
            yield from ("continue;", "}", *self._phase(END))
        yield from self.conclusion()
        yield from ["}"] * bool(procedure.done)

    def _numbering(self) -> Iterator[str]:
        if self.procedure.dense:
            note = "of the normal equations: 0 holds the absolute terms, and 1 whatever is fixed"
            yield f"{self.forms['places']}  {self.comment} {note}"
        for family in self.procedure.dense:
            fixed = next((n for e, n in self.ports.items() if e.data == Port("fixed", *family[:2])), None)
            rows = self.rows[family.table] if family.table else "1"
            yield from (
                self.forms["number_free" if fixed else "number"]
                .format(self.places[family.name], rows, fixed)
                .split("\n")
            )
        yield from self.forms["matrix"].split("\n") if self.procedure.dense else ()

    def _phase(self, phase: int) -> Iterator[str]:
        for block in self.schedule.blocks[phase]:
            yield from self._loop(block, phase) if block.table else self._straight(block)

    def _straight(self, block: Block) -> Iterator[str]:
        own = [each for each in block.nodes if each.op not in ("port", "state") and each not in self.in_branches]
        named = self._worth_names
        matrix = next((i for i, each in enumerate(own) if each.op == "dense"), len(own))
        yield from self._assigned(own[:matrix], (), named)
        for each in own[matrix : matrix + 1]:
            yield from (*self._open(each), *self._added(each, None), self.forms["solve"])
        yield from self._assigned(own[matrix + 1 :], (), named)
        for each in (e for e in block.sums if e.op == "scatter"):
            yield from self._open(each)
            yield f"{self.columns[each]}[{self.routes[each.data.lookup]}] = {self.listing.text(each.args[0])};"

    def _loop(self, block: Block, phase: int) -> Iterator[str]:
        assert block.table
        listing, forms = self.listing, self.forms
        running = {e: listing.namer.take(self._wish(e)) for e in block.nodes if e.op == "cumsum"}
        totals = [line for each in block.sums for line in self._open(each)]
        yield from self.joined([*totals, *(forms["variable"].format(each, "0.0") for each in running.values())])
        condition = self.needed_if(block)
        yield f"if ({condition}) " * bool(condition) + forms["for"].format(self.length(block.table))
        listing.printed |= {each: (self.cell_of(each), ATOM) for each in self.ports if each.data.table}
        listing.printed |= {each: (self._read(each, "i"), ATOM) for each in self.columns}
        nodes, roots = block.nodes, [*block.roots, *(a for each in running for a in each.args)]
        for each, name in running.items():
            before, nodes = nodes[: nodes.index(each)], nodes[nodes.index(each) + 1 :]
            yield from self._assigned(before, [*roots, *(a for later in nodes for a in later.args)])
            yield f"{name} += {listing.text(each.args[0])};"
            listing.printed[each] = (name, ATOM)
        yield from self._assigned(nodes, roots)
        for each in block.sums:
            yield from self._added(each, block.table)
        yield from (f"{self.columns[each]}[i] = {listing.text(each)};" for each in block.kept)
        for port, each in block.given.items():
            if port in self.procedure.outputs:
                yield self.give(port, listing.text(each))
            else:
                own = next(column for e, column in self.columns.items() if e.op == "state" and e.data == port)
                yield f"{self.following.get(port, own) if phase == PASS else own}[i] = {listing.text(each)};"
        yield "}"

    def joined(self, declarations: list[str]) -> Iterable[str]:
        return declarations

    def _read(self, expr: Expr, row: str) -> str:
        return f"{(self.columns.get(expr) or self.ports[expr])}[{row}]"

    def _assigned(self, nodes: list[Expr], roots: Iterable[Expr], named: Iterable[Expr] = ()) -> Iterator[str]:
        for name, text, expr in self.listing.assignments(nodes, roots, set(named)):
            line = self.forms["let_truth" if expr.op in TRUTHS else "let"].format(name, text)
            yield from self.noted(line, expr)

    def _open(self, total: Expr) -> Iterator[str]:
        if total.op in REDUCTIONS:
            infinity = self.language.constants["inf"]
            start = {"most": f"-{infinity}", "least": infinity}.get(total.op, "0.0")
            yield self.forms["variable"].format(self.listing.declare(total), start)
        elif total.op == "scatter":
            yield self.forms["clear"].format(self.columns[total], self.rows[total.data.lookup.table])
        elif total not in self._opened:
            self._opened.add(total)
            yield self.forms["clear"].format("normal", "places*places")

    def _added(self, total: Expr, table: str | None) -> Iterator[str]:
        printed = self.listing.printed
        if total.op == "dense":
            for (first, second), each in zip(total.data, total.args, strict=True):
                if first.source == table:
                    value = f"{bracketed(printed[each], PRODUCT)}/2.0" if first == second else printed[each][0]
                    yield f"{self._cell('normal', first, second)} += {value};"
            return
        name, first = self.listing.text(total), printed[total.args[0]]
        if total.op == "scatter":
            yield f"{self.columns[total]}[{self._row(total.data)}] += {first[0]};"
        elif total.op in ("most", "least"):
            yield f"{name} = {self.language.calls['max' if total.op == 'most' else 'min'].format(name, first[0])};"
        elif total.op == "dot":
            second = printed[total.args[1]]
            yield f"{name} += {bracketed(first, PRODUCT)}*{bracketed(second, SIGN + 1)};"
        else:
            yield f"{name} += {first[0]};"

    def _place(self, way: Way) -> str:
        if way.family == ABSOLUTE:
            return "0"
        if way.lookup:
            return f"{self.places[way.family]}[{self._row(way)}]"
        is_column = next(each.table for each in self.procedure.dense if each.name == way.family)
        return f"{self.places[way.family]}[{'i' if is_column else '0'}]"

    def _row(self, way: Way) -> str:
        (side, lookup), row = from_pairs(way.lookup), "i"
        if side:
            row += f" {'/' if side == FIRST_OF_PAIR else '%'} {self.rows[str(way.source).removeprefix(PAIRS_OF)]}"
        return self.routes[lookup] + f"[{row}]" * bool(way.source) if lookup else row

    def _cell(self, matrix: str, first: Way, second: Way) -> str:
        row, column = self._place(first), self._place(second)
        return f"{matrix}[{column if row == '0' else f'{row}*places' + f' + {column}' * (column != '0')}]"

    def special(self, expr: Expr, operands: list[Printed]) -> Printed | None:
        match expr.op:
            case "count":
                return self.counts[expr.data], ATOM
            case "gather":
                return self._read(expr.args[0], self._row(expr.data)), ATOM
            case "cell":
                first, second = expr.data
                if first.family == ABSOLUTE and second.family not in (ABSOLUTE, OFFSET):
                    return "matrix_inflation" if second.family == DIAGONAL else "0.0", ATOM
                is_normal = second.family in (DIAGONAL, OFFSET)
                return self._cell(*(("normal", first, first) if is_normal else ("inverse", first, second))), ATOM
        return None
