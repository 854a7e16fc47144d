"""Take a descent apart at its sums over rows, so that a table can be read in pieces, by threads or from a stream."""

from symadj.declare.language.expression import ONE, Expr, node, walk
from symadj.lower.solver.graph import REDUCTIONS, Procedure, Traits, Uncovered, port, where, with_replaced
from symadj.runtime.descent.contract import DONE, Port


def taken_apart(whole: Procedure) -> dict[tuple[str, str | None], Procedure]:
    """The procedures "begin", "advance", and for each table "census" and "piece". See `Job`."""
    traits, hints = Traits(), dict(whole.hints)
    totals = [each for each in whole.nodes if each.op in REDUCTIONS]
    singles = [each for each in whole.states if not each.leaf.data.table]
    columns = [each for each in whole.states if each.leaf.data.table]
    in_rows = walk([*(arg for each in totals for arg in each.args), *(each.next for each in columns)])
    if (
        any(way.source or way.lookup for way in whole.ways)
        or any(each.op == "cumsum" for each in whole.nodes)
        or any(each.op in (*REDUCTIONS, "dense") for each in in_rows)
        or any(each.table and each.kind != "correction" for each in whole.outputs)
    ):
        raise Uncovered("its rows share more than single unknowns")
    leaves = {each.leaf: node("port", data=each.leaf.data) for each in whole.states}
    leaves |= {each: port("length", each.data) for each in whole.nodes if each.op == "count"}
    # The name tells how the totals of two pieces join.
    names = {each: Port("total", f"{each.op} {number}") for number, each in enumerate(totals)}

    def part(outputs: dict[Port, Expr], replaced: dict[Expr, Expr], has_matrix: bool = False) -> Procedure:
        results = with_replaced(outputs.values(), replaced, hints)
        return Procedure(dict(zip(outputs, results, strict=True)), hints, dense=whole.dense * has_matrix)

    parts: dict[tuple[str, str | None], Procedure] = {}
    for table in dict.fromkeys(each.data for each in totals):
        own = {names[each]: each for each in totals if each.data == table}
        renewed = {each.leaf.data: each.next for each in columns if each.leaf.data.table == table}
        parts["census", table] = part({name: each for name, each in own.items() if traits.stage(each) < 2}, leaves)
        parts["piece", table] = part(
            {name: each for name, each in own.items() if traits.stage(each) == 2} | renewed, leaves
        )
    outputs = {each.leaf.data: each.next for each in singles} | {DONE: where(whole.done, ONE) if whole.done else ONE}
    outputs |= {name: each for name, each in whole.outputs.items() if not name.table}
    parts["advance", None] = part(outputs, leaves | {each: node("port", data=names[each]) for each in totals}, True)
    parts["begin", None] = part({each.leaf.data: each.start for each in singles}, leaves)
    return parts
