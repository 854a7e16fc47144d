"""What all printers of a procedure for one reader share: its arguments by name, its heading, and its notes."""

import re
from collections.abc import Iterator
from typing import ClassVar

from symadj.declare.language.expression import Expr, node
from symadj.declare.language.functions import helpers_for
from symadj.declare.language.unparse import Printed
from symadj.declare.model.checked import Model
from symadj.emit.description import quantity_note, statement, wrapped
from symadj.emit.plain.names import port_wish, wishes_for
from symadj.emit.plain.renewals import by_condition
from symadj.emit.statements import Language, Listing, lookup_name
from symadj.lower.solver.differentials import way_of
from symadj.lower.solver.graph import Procedure, uses_in
from symadj.lower.solver.schedule import Schedule
from symadj.runtime.data.plan import Lookup
from symadj.runtime.descent.contract import PAIRS_OF, Port, from_pairs, membership

NOTES = {
    "tolerance": "what may remain of the iteration, in standard errors",
    "last_step": "the longest that may be the last, in standard errors",
    "most_inflation": "of N*Q for any unknown; past it a pivot counts as vanished",
    "cost": "[pvv] before this step",
    "size": "the squared length of the step",
    "noise": "the squared length of rounding errors, in the weighted residuals",
    "shortfall": "the cost must fall by a tenth of what the last step promised",
    "closes": "the steps shrink so fast that the rest is negligible",
    "is_reweighted": "new weights change the cost too, in proportion to the step",
    "is_adjusted": "the first weights are those of the measured values",
    "is_final": "Huber's loss comes first",
    "loss_sigma0": "the first step is that of least squares",
    "next_scale": "Huber's second proposal",
    "is_moving": "no step while the scale still falls fast",
    "misfit": "m0^2 times the redundancy: [pvv], corrected for the loss",
    "reach": "the share of the step that stays within the bounds",
    "is_whole": "the step has met no bound, and none lets go",
    "nudge": "off a maximum or a saddle, while the minimum is far",
}
RESULT_NAMES = {
    "value": "values",
    "sigma": "sigmas",
    "residual": "residuals",
    "robust": "robust_weights",
    "dof": "dofs",
}
_WIDTH = 108
_SLIGHT = ("add", "sub", "mul", "div", "neg", "less", "at_most", "not", "max", "abs", "gather", "cell")


class Printer:
    """`rows` names each table's length as an integer, and `routes` the row numbers that each lookup leads to."""

    language: ClassVar[Language]
    dialect: ClassVar[str]  # its name in the table of functions
    comment: ClassVar[str]

    def __init__(self, model: Model, procedure: Procedure) -> None:
        self.model, self.procedure, self.schedule = model, procedure, Schedule(procedure)
        self.table_of = self.schedule.traits.table
        self.listing = listing = Listing(self.language, procedure.hints, self.special, longest=64)
        listing.wishes, listing.is_slight = wishes_for(procedure), _is_slight
        place = {(each.name, each.table): i for i, each in enumerate(model.quantities)}
        ports = (each for each in procedure.nodes if each.op == "port")
        self.ports = {
            e: listing.declare(e, port_wish(e.data))
            for e in sorted(ports, key=lambda e: place.get(e.data[1:], len(place)))
        }
        for each in procedure.states:
            is_correction = any(own.name == each.leaf.data.name for own in model.observations)
            listing.declare(each.leaf, "v_" * is_correction + port_wish(each.leaf.data))
        _, common, *_ = by_condition(procedure.states)
        uses = uses_in(procedure)
        self.in_branches = {e.next for e in procedure.states if e.leaf not in common and uses[e.next] == 1}
        tables = (each for each in procedure.tables if not each.startswith(PAIRS_OF))
        self.rows = {each: listing.namer.take(f"{each.removesuffix('[]')}_rows") for each in tables}
        lookups = dict.fromkeys(filter(None, (from_pairs(way.lookup)[1] for way in procedure.ways)))
        self.routes = {each: listing.namer.take(f"row{lookup_name(each)}") for each in lookups}
        self.sources = {each: way_of(each).source for each in lookups}
        self.loose = {membership(each): each for each in lookups if node("port", data=membership(each)) in self.ports}
        self.places = {each.name: listing.namer.take(f"place_{each.name.lstrip('#')}") for each in procedure.dense}

    def special(self, expr: Expr, operands: list[Printed]) -> Printed | None:
        raise NotImplementedError

    def length(self, table: str) -> str:
        rows = self.rows[table.removeprefix(PAIRS_OF)]
        return f"{rows}*{rows}" if table.startswith(PAIRS_OF) else rows

    def helpers(self) -> list[str]:
        calls = {"most": "max", "least": "min"} if self.dialect in ("c", "rust") else {}
        return helpers_for((calls.get(each.op, each.op) for each in self.procedure.nodes), self.dialect)

    def heading(self) -> list[str]:
        return statement(self.model, is_brief=True)

    def noted(self, line: str, expr: Expr) -> list[str]:
        if not (note := NOTES.get(self.procedure.hints.get(expr, ""))):
            return [line]
        beside = f"{line}  {self.comment} {note}"
        return [beside] if len(beside) <= _WIDTH else [f"{self.comment} {note}", line]

    def argument_notes(self, first_row: int) -> Iterator[str]:
        """For a language that takes each column as an argument, and row numbers in place of keys."""
        quantities = {(each.name, each.table): each for each in self.model.quantities}
        for each, name in self.ports.items():
            port: Port = each.data
            if lookup := self.loose.get(port):
                note = f"for each row of {port.table}, 1 if {lookup.key} names a row of {_in_words(lookup.table)}"
                yield from wrapped(f"{name}: {note}. Else 0, and any row will do for {self.routes[lookup]}", "    ")
                continue
            note = quantity_note(quantities[port.name, port.table]).partition(": ")[2]
            note = note.replace("dms (text, or decimal degrees)", "decimal degrees")
            note = note.replace("ddd.mmss (results in decimal degrees)", "decimal degrees")
            note = {"fixed": "1 where it is fixed, else 0", "start": f"the start of this {note}"}.get(port.kind, note)
            yield from wrapped(f"{name}: {note}" + f"; for each row of {port.table}" * bool(port.table), "    ")
        for lookup, name in self.routes.items():
            yield from wrapped(f"{name}: {self._led_to(lookup)}, counted from {first_row}", "    ")

    def _led_to(self, lookup: Lookup) -> str:
        if self.sources[lookup] is None:
            return f"the row of {_in_words(lookup.table)} with the key {lookup.key}"
        through = f" (through {lookup.via.key})" if lookup.via else ""
        row = f"the row of {_in_words(lookup.table)} that {lookup.key} names{through}"
        return f"for each row of {self.sources[lookup]}, {row}"

    def length_known_from(self, table: str) -> str | None:
        """An argument that has one element for each of the table's rows."""
        columns = [name for each, name in self.ports.items() if each.data.table == table]
        return next(iter(columns + [name for each, name in self.routes.items() if self.sources[each] == table]), None)

    def results(self, kind: str) -> dict[Port, Expr]:
        return {port: each for port, each in self.procedure.outputs.items() if port.kind == kind}


def _in_words(table: str) -> str:
    """The tables of groups have no name of the user's."""
    name = table.removesuffix("[]")
    if name == table or name.isidentifier():
        return table
    return f"a list of the one key {name}" if name.startswith("'") else f"a list of each {name}"


def _is_slight(expr: Expr, text: str) -> bool:
    operations = len(re.findall(r"\*\*|[-+*/(<]", text))
    return expr.op in _SLIGHT and operations <= 1 + (expr.op in ("mul", "div"))


def result_wish(port: Port) -> str:
    return {"sigma": "sigma_{}", "residual": "v_{}", "robust": "robust_{}", "dof": "dof_{}"}.get(
        port.kind, "{}"
    ).format(port.name)


def short_real(value: float) -> str:
    """As people write it: 1e8 and 1e-5."""
    exponential = re.sub(r"e\+?(-?)0?", r"e\1", f"{value:.0e}")
    return exponential if float(exponential) == value and not 1e-4 < abs(value) < 1e5 and value else repr(value)


def short_number(value: float) -> str:
    return short_real(value).removesuffix(".0") if abs(value) < 1e5 else short_real(value)
