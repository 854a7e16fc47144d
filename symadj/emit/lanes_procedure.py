"""The C back end: a solver's procedure as one function on vectors of lanes. See lanes.h and `NativeProcedure`."""

import dataclasses
from collections.abc import Collection, Iterator

from symadj.declare.language.expression import Expr, walk
from symadj.declare.language.functions import FUNCTIONS, helpers_for
from symadj.declare.language.unparse import ATOM, Printed
from symadj.emit.c import LIBM, C, c_runtime
from symadj.emit.render import render
from symadj.emit.statements import Listing
from symadj.lower.solver.graph import REDUCTIONS, TRUTHS, Procedure, uses_in
from symadj.lower.solver.schedule import END, ONCE, PASS, SHARED, Block, Schedule
from symadj.runtime.descent import array_matrix
from symadj.runtime.descent.contract import Port, Way

_IN_LANES_H = ("abs", "max", "min", "sqrt")
_LANES = dataclasses.replace(
    C,
    calls={
        **{name: f"lanes_{name}({', '.join(['{}'] * each.arity)})" for name, each in FUNCTIONS.items()},
        "measured": "is_measured({})",
        "finite": "is_finite({})",
        "where": "pick({}, {}, {})",
        "less": "(Truths)({} < {})",
        "at_most": "(Truths)({} <= {})",
        "both": "({} & {})",
        "either": "({} | {})",
    },
    constants={"pi": "all(3.141592653589793)", "nan": "all(NAN)", "inf": "all(INFINITY)", "true": "(~(Truths){0})"},
    negation="~",
    number=lambda value: f"all({value!r})",
)
# What it costs to read a value back, in additions. A batch's columns stay in the cache, and a long table's do not.
_THRIFT_SIDE_BY_SIDE, _THRIFT_ALONG_ROWS = 3, 14


def library_source(
    procedure: Procedure, shared: Collection[Port], along_rows: bool, vectorized: Collection[str] = ()
) -> str:
    """`vectorized` are the functions of which the C library has vector versions."""
    used = [
        each
        for each in FUNCTIONS.values()
        if each.name not in _IN_LANES_H and any(n.op == each.name for n in procedure.nodes)
    ]
    thrift = _THRIFT_ALONG_ROWS if along_rows else _THRIFT_SIDE_BY_SIDE
    printer = _LanesPrinter(Schedule(procedure, shared, thrift, in_lanes=True))
    return render(
        "library.c.j2",
        along_rows=along_rows,
        lanes=c_runtime("lanes.h"),
        helpers=helpers_for((each.name for each in used), "c"),
        functions=[
            (each.name, list("abcd"[: each.arity]), each.spelling["c"], each.name in LIBM.keys() & vectorized)
            for each in used
        ],
        matrix=c_runtime("matrix.h") if procedure.dense else "",
        limits=array_matrix,
        body=list(printer.lines()),
    )


class _LanesPrinter:
    def __init__(self, schedule: Schedule) -> None:
        self.schedule, self.procedure = schedule, schedule.procedure
        procedure = self.procedure
        self.listing = Listing(_LANES, procedure.hints, self._special, longest=80)
        self.rows = {table: f"rows{i}" for i, table in enumerate(procedure.tables)}
        self.routes = {way: f"route{i}" for i, way in enumerate(procedure.ways)}
        self.outputs = {port: f"output{i}" for i, port in enumerate(procedure.outputs)}
        self.inputs = [each for each in procedure.nodes if each.op == "port"]
        held = [
            *schedule.columns,
            *(e for e in procedure.nodes if e.op in ("scatter", "state") and schedule.traits.table(e)),
        ]
        self.columns = {each: f"column{i}" for i, each in enumerate(held)}
        self.states = {each.leaf.data: self.columns.get(each.leaf, "") for each in procedure.states}
        renewed = (e for e in procedure.states if e.leaf.data.table and e.next in schedule.columns)
        self.stored = {e.next: f"next_{self.columns[e.leaf]}" for e in renewed if schedule.phase[e.next] == PASS}
        self.columns |= self.stored  # a state's next column keeps them already
        self.running = {each: f"so_far{i}" for i, each in enumerate(procedure.nodes) if each.op == "cumsum"}
        self.opened: set[Expr] = set()
        self.guards = _guards_of_roots(schedule)

    def lines(self) -> Iterator[str]:
        yield from self._prologue()
        yield from self._phase(SHARED, "0")
        yield "for (int64_t problem = batch.first; problem < batch.stop; problem += PROBLEMS_AT_A_TIME) {"
        yield from self._phase(ONCE, "problem")
        if done := self.procedure.done:
            singles = [each for each in self.procedure.states if not each.leaf.data.table]
            for leaf, start, _ in singles:
                yield f"Lanes {self.listing.declare(leaf, leaf.data.name)} = {self.listing.text(start)};"
            yield "for (;;) {"
            yield from self._phase(PASS, "problem")
            yield f"if (in_every_lane({self.listing.text(done)})) {{"
            renewals = [
                f"const Lanes next{i} = pick({', '.join(self.listing.texts((done, leaf, following)))});"
                for i, (leaf, _, following) in enumerate(singles)
            ]
            renewals += [f"{self.listing.text(each.leaf)} = next{i};" for i, each in enumerate(singles)]
            for port, column in self.states.items():
                renewals[:0] = (
                    [f"renew(&{column}, &next_{column}, {self._length(port.table)}, {self.listing.text(done)});"]
                    if column
                    else []
                )
            yield from self._phase(END, "problem")
        for port, expr in self.procedure.outputs.items():
            if not port.table:
                yield f"give_one({self.outputs[port]}, problem, {self.listing.text(expr)});"
        if done:
            yield from ("break;", "}", *renewals, "}")
        yield "}"

    def _length(self, table: str | None) -> str:
        assert table
        return f"length_of({self.rows[table]})"

    def _prologue(self) -> Iterator[str]:
        yield from (f"const int64_t {rows} = *call++;" for rows in self.rows.values())
        yield from (
            f"const int64_t *const {route} = (const int64_t *)(uintptr_t)*call++;" for route in self.routes.values()
        )
        yield "const Source *const sources = (const Source *)call;"
        for port, name in self.outputs.items():
            yield f"double *const {name} = outputs;"
            yield f"outputs += {f'room_of_output(batch, {self.rows[port.table]})' if port.table else 'batch.width'};"
        rooms = {name: self._length(self.schedule.traits.table(each)) for each, name in self.columns.items()}
        rooms |= {f"next_{name}": rooms[name] for name in self.states.values() if name}
        rooms |= {
            f"room{i}": f"room_to_fetch({self.rows[e.data.table]})" for i, e in enumerate(self.inputs) if e.data.table
        }
        rooms |= {"matrix": "room_of_matrix(edges)"} if self.procedure.dense else {}
        yield f"Lanes *space = reserved(memory, {' + '.join(['0', *rooms.values()])});"
        yield "if (!space) return 1;"
        yield from (f"Lanes *{name} = claim(&space, {room});" for name, room in rooms.items())

    def _phase(self, phase: int, problem: str) -> Iterator[str]:
        for i, each in enumerate(self.inputs):
            if min(self.schedule.phase[each], ONCE) == phase:
                source, name = (
                    f"sources[{i}], base, batch, {problem}",
                    self.listing.namer.take(each.data.name or "port"),
                )
                if each.data.table:
                    yield f"const Fetched {name} = fetch(room{i}, {source}, {self.rows[each.data.table]});"
                else:
                    yield f"const Lanes {name} = single({source});"
                self.listing.printed[each] = (f"at(&{name}, i)" if each.data.table else name, ATOM)
        for block in self.schedule.blocks[phase]:
            yield from self._loop(block, phase) if block.table else self._straight(block)

    def _straight(self, block: Block) -> Iterator[str]:
        for each in block.nodes:
            if each.op == "dense":
                yield from (*self._open(each), *self._added(each, None), "invert(matrix, edges);")
            elif each.op not in ("port", "state"):
                yield from self._assigned([each], [], [each])
        for each in (e for e in block.sums if e.op == "scatter"):
            yield from self._open(each)
            yield f"scatter_one({self.columns[each]}, *{self.routes[each.data]}, {self.listing.text(each.args[0])});"
            yield f"repeat_last({self.columns[each]}, {self.rows[each.data.lookup.table]});"

    def _loop(self, block: Block, phase: int) -> Iterator[str]:
        assert block.table
        listing, rows = self.listing, self.rows[block.table]
        for each in block.sums:
            yield from self._open(each)
        yield from ("{", *(f"Lanes {self.running[each]} = all(0);" for each in block.nodes if each in self.running))
        yield f"for (int64_t i = 0; i < length_of({rows}); i++) {{"
        yield f"const Truths live = live_lanes(i, {rows});"
        for each, column in self.columns.items():
            if each.op != "port":
                listing.printed[each] = (f"({_type(each)}){column}[i]", ATOM)
        yield from self._assigned(block.nodes, block.roots)
        for each in block.sums:
            yield from self._added(each, block.table)
        for each in (e for e in block.kept if e not in self.stored or e not in block.given.values()):
            yield f"{self.columns[each]}[i] = (Lanes)({listing.text(each)});"
        for port, each in block.given.items():
            if port in self.outputs:
                yield f"give({self.outputs[port]}, batch, problem, i, {rows}, {listing.text(each)});"
            else:
                yield f"{'next_' * (phase == PASS)}{self.states[port]}[i] = {listing.text(each)};"
        yield from ("}", "}")
        for each in block.sums:
            if each.op in REDUCTIONS:
                yield f"{listing.text(each)} = final_{each.op.replace('dot', 'sum')}({listing.text(each)});"
            elif each.op == "scatter":
                yield f"repeat_last({self.columns[each]}, {self.rows[each.data.lookup.table]});"

    def _assigned(self, nodes: list[Expr], roots: list[Expr], named: Collection[Expr] = ()) -> Iterator[str]:
        named = {*named, *(each for each in nodes if each in self.running)}
        return (
            f"const {_type(expr)} {name} = {text};"
            for name, text, expr in self.listing.assignments(nodes, roots, named)
        )

    def _open(self, total: Expr) -> Iterator[str]:
        if total.op in REDUCTIONS:
            start = {"most": "-INFINITY", "least": "INFINITY"}.get(total.op, "0")
            yield f"Lanes {self.listing.declare(total)} = all({start});"
        elif total.op == "scatter":
            yield f"clear({self.columns[total]}, {self._length(total.data.lookup.table)});"
        elif total not in self.opened:
            self.opened.add(total)
            yield "clear(matrix, edges.size*edges.size);"

    def _added(self, total: Expr, table: str | None) -> Iterator[str]:
        if total.op == "dense":
            for (first, second), each in zip(total.data, total.args, strict=True):
                if first.source == table:
                    yield f"{self._cell(first, second)} += ({self.listing.text(each)}){'/2' * (first == second)};"
            return
        first, *others = self.listing.texts(total.args)
        if total.op == "scatter":
            column, route = self.columns[total], self.routes[total.data]
            yield f"scatter({column}, {route}, i, {self.rows[total.data.source]}, {first});"
        elif total.op in ("most", "least"):
            name = self.listing.text(total)
            yield f"{name} = lanes_{'max' if total.op == 'most' else 'min'}({name}, {first});"
        else:
            yield f"{self.listing.text(total)} += counted(live, {first}){''.join(f'*({each})' for each in others)};"

    def _cell(self, first: Way, second: Way) -> str:
        row = "i" if first.source else "0"
        return f"matrix[{self.routes[first]}[{row}]*edges.size + {self.routes[second]}[{row}]]"

    def _special(self, expr: Expr, operands: list[Printed]) -> Printed | None:
        match expr.op:
            case "count":
                return f"all({self.rows[expr.data]})", ATOM
            case "cumsum":
                return f"running(&{self.running[expr]}, counted(live, {operands[0][0]}))", ATOM
            case "gather" if expr.data.source:
                return (
                    f"gather({self.columns[expr.args[0]]}, {self.routes[expr.data]}, i, {self.rows[expr.data.source]})",
                    ATOM,
                )
            case "gather":
                return f"gather_one({self.columns[expr.args[0]]}, *{self.routes[expr.data]})", ATOM
            case "cell":
                return self._cell(*expr.data), ATOM
            case "sqrt" if self.guards.get(expr) in self.listing.printed:
                truth = self.listing.text(self.guards[expr])
                return f"(in_every_lane(~{truth}) ? all(0) : lanes_sqrt({operands[0][0]}))", ATOM
        return None


def _guards_of_roots(schedule: Schedule) -> dict[Expr, Expr]:
    """The single roots that only one truth of a pass asks for. The next pass need not wait for them where it fails."""
    procedure, uses, guards = schedule.procedure, uses_in(schedule.procedure), dict[Expr, Expr]()
    for choice in procedure.nodes:
        if choice.op == "where" and schedule.phase[choice.args[0]] == PASS and not schedule.traits.table(choice):
            own = walk([choice.args[1]], lambda each: uses[each] > 1 or each.op not in ("mul", "div", "neg"))
            guards |= {each: choice.args[0] for each in own if each.op == "sqrt" and uses[each] == 1}
    return guards


def _type(expr: Expr) -> str:
    return "Truths" if expr.op in TRUTHS else "Lanes"
