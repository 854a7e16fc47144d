"""Order a procedure into passes: what is computed how often, in which loop over rows, and what is kept in between.

A value is computed in the outermost phase that it can be. Within a phase, all sums that wait for the same things share
one loop. A row's value that a later loop needs is kept in a column if it is costly, and else computed again.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from symadj.declare.language.expression import Expr, walk
from symadj.declare.language.functions import FUNCTIONS
from symadj.lower.solver.graph import REDUCTIONS, Procedure, Traits
from symadj.runtime.descent.contract import Port

# Once for a batch; once for each problem; in each pass of the descent; and after its last pass.
SHARED, ONCE, PASS, END = PHASES = range(4)
_COSTS = {"neg": 0, "div": 6, "sqrt": 8, "cumsum": 6, "gather": 3, "abs": 1, "max": 1, "min": 1}
_CALL_COST = 30


def phases_of(procedure: Procedure, traits: Traits) -> dict[Expr, int]:
    """A sum that only the results need still joins an earlier loop, if it waits for no other sum."""
    in_descent = set(walk([*procedure.renewed, *(each.start for each in procedure.states)]))
    waits: set[Expr] = set()
    early = []
    for each in procedure.nodes:
        if not waits.isdisjoint(each.args) or each.op in ("scatter", "dense"):
            waits.add(each)
        elif each.op in REDUCTIONS:
            waits.add(each)
            early += [each] if traits.stage(each) < PASS else []
    in_descent |= set(walk(early))
    return {
        each: stage if (stage := traits.stage(each)) == SHARED or each in in_descent or not procedure.done else END
        for each in procedure.nodes
    }


@dataclass
class Block:
    """Straight code, or with a `table` one loop over its rows.

    `nodes` are computed in order. In a loop, each of `sums` takes in this row: they are reductions, sums by key, and
    the dense matrix. `kept` go to their columns, and `given` to outputs and to states: at the start, or as next values.
    """

    table: str | None
    nodes: list[Expr] = field(default_factory=list)
    sums: list[Expr] = field(default_factory=list)
    kept: list[Expr] = field(default_factory=list)
    given: dict[Port, Expr] = field(default_factory=dict)

    def operands(self, total: Expr) -> list[Expr]:
        if total.op != "dense":
            return list(total.args)
        return [each for each, (way, _) in zip(total.args, total.data, strict=True) if way.source == self.table]

    @property
    def roots(self) -> list[Expr]:
        return [*(each for total in self.sums for each in self.operands(total)), *self.kept, *self.given.values()]


class Schedule:
    """`blocks` are by phase, and `columns` are the values kept. `thrift` is the least cost that is worth keeping."""

    def __init__(
        self, procedure: Procedure, shared: Iterable[Port] = (), thrift: float = math.inf, in_lanes: bool = False
    ) -> None:
        self._gathered_in_place = ("state", "scatter") if in_lanes else ("state", "scatter", "port")
        self.procedure, self.traits, self._thrift = procedure, Traits(shared), thrift
        self.phase = phases_of(procedure, self.traits)
        self.columns: dict[Expr, None] = {}
        self._round: dict[Expr, int] = {}
        self._cost: dict[Expr, float] = {}
        self._blocks: dict[tuple[int, int], dict[str | None, Block]] = defaultdict(lambda: {None: Block(None)})
        for each in procedure.nodes:
            self._place(each)
        for leaf, start, following in (each for each in procedure.states if each.leaf.data.table):
            self._block(ONCE, self._ready(start, ONCE), leaf.data.table).given[leaf.data] = start
            self._block(PASS, self._ready(following, PASS), leaf.data.table).given[leaf.data] = following
        last = END if procedure.done else ONCE
        for table in dict.fromkeys(each.table for each in procedure.outputs if each.table):
            own = {name: each for name, each in procedure.outputs.items() if name.table == table}
            self._block(last, max(self._ready(each, last) for each in own.values()), table).given |= own
        self._hoist()
        self.blocks: dict[int, list[Block]] = {phase: [] for phase in PHASES}
        home: dict[Expr, Block] = {}
        for (phase, _), blocks in sorted(self._blocks.items()):
            for block in blocks.values():
                if block.table:
                    self._fill(block, home)
                self.blocks[phase] += [block] if block.nodes or block.table else []

    def in_order(self, phase: int) -> list[Expr]:
        """For whole columns: the phase's nodes round by round, with single values first and sums last."""

        def place(expr: Expr) -> tuple[int, int]:
            if expr.op in (*REDUCTIONS, "dense") or (expr.op == "scatter" and expr.data.source):
                return self._round[expr] - 1, 2
            return self._round[expr], int(bool(self.traits.table(expr)))

        return sorted((each for each in self.procedure.nodes if self.phase[each] == phase), key=place)

    def is_column(self, expr: Expr) -> bool:
        """Whether it lies in memory without being kept."""
        return expr.op in ("port", "state", "scatter")

    def _block(self, phase: int, number: int, table: str | None) -> Block:
        return self._blocks[phase, number].setdefault(table, Block(table))

    def _ready(self, expr: Expr, phase: int) -> int:
        """The number of the phase's rounds of loops that must have run before the value can be computed."""
        return self._round[expr] if self.phase[expr] == phase else 0

    def _place(self, expr: Expr) -> None:
        phase, table = self.phase[expr], self.traits.table(expr)
        ready = max((self._ready(each, phase) for each in expr.args), default=0)
        if expr.op in REDUCTIONS or (expr.op == "scatter" and expr.data.source):
            self._block(phase, ready, expr.data if expr.op in REDUCTIONS else expr.data.source).sums.append(expr)
            ready += 1
        elif expr.op == "dense":
            for source in dict.fromkeys(way.source for way, _ in expr.data):
                self._block(phase, ready, source).sums.append(expr)
            ready += 1
        elif expr.op == "gather" and expr.args[0].op not in self._gathered_in_place:
            self._keep(expr.args[0])
            ready += self.phase[expr.args[0]] == phase
        elif expr.op == "scatter":
            self._block(phase, ready, None).sums.append(expr)
        self._round[expr] = ready
        if table is None and expr.op not in REDUCTIONS:
            self._block(phase, ready, None).nodes.append(expr)
        own = _COSTS.get(expr.op, _CALL_COST if expr.op in FUNCTIONS else 1)
        is_free = table is None or self.is_column(expr)
        self._cost[expr] = 0 if is_free else min(1e3, own + sum(self._cost[each] for each in set(expr.args)))

    def _keep(self, expr: Expr) -> None:
        if expr not in self.columns:
            self.columns[expr] = None
            self._block(self.phase[expr], self._round[expr], self.traits.table(expr)).kept.append(expr)

    def _hoist(self) -> None:
        for phase in (END, PASS, ONCE):
            blocks = [
                b for (own, _), blocks in self._blocks.items() if own == phase for b in blocks.values() if b.table
            ]
            self._keep_costly([root for each in blocks for root in each.roots], before=min(phase, PASS))

    def _keep_costly(self, roots: list[Expr], before: int) -> None:
        for each in walk(roots, lambda e: self.phase[e] < before or self._is_at_hand(e)):
            if self.phase[each] < before and self._cost[each] >= self._thrift:
                self._keep(each)

    def _is_at_hand(self, expr: Expr) -> bool:
        return self.traits.table(expr) is None or self.is_column(expr) or expr.op in ("gather", "cell")

    def _fill(self, block: Block, home: dict[Expr, Block]) -> None:
        """`home` has the first loop that computes each value."""

        def is_read(expr: Expr) -> bool:
            return expr in home and (expr in self.columns or self._cost[expr] >= self._thrift)

        for each in walk(block.roots, lambda e: is_read(e) or self._is_at_hand(e)):
            if is_read(each) and each not in self.columns:
                self.columns[each] = None
                home[each].kept.append(each)
            elif not is_read(each) and self.traits.table(each) and not self.is_column(each):
                block.nodes.append(each)
        for each in block.nodes:
            if each not in self.columns or each in block.kept:
                home.setdefault(each, block)
