"""The generated solver of a stand-alone C evaluator. It reads the caller's input, and fills in the caller's result."""

import contextlib
from collections.abc import Iterator
from typing import Any, ClassVar

from symadj.declare.language.expression import Expr
from symadj.declare.model.checked import Model
from symadj.emit.c import C
from symadj.emit.plain.c import C_FORMS
from symadj.emit.plain.loops import LoopPrinter
from symadj.emit.standalone_plan import Tables, double
from symadj.lower.program import Program
from symadj.lower.solver.graph import Procedure, Uncovered
from symadj.lower.solver.procedures import Procedures
from symadj.lower.solver.schedule import PASS, Block
from symadj.runtime.descent.contract import ITERATIONS, MISFIT, PVV, REDUNDANCY, Port, Settings

_SETTINGS = Settings(last_step=1e-6, tolerance=1e-9, brisk_tolerance=1e-9, inflation=1e7)
_MEMBERS = {"value": "value", "sigma": "sigma", "variance": "cofactor", "residual": "residual", "share": "redundancy"}
_MEMBERS |= {"robust": "robust_weight", "dof": "dof"}


def generated_solver(model: Model, program: Program, tables: Tables) -> dict[str, Any] | None:
    """What the template needs. None where keys or columns of unknowns leave the problem to the careful code."""
    if not any(each.table or each.fixed for each in program.plan.with_role("unknown")):
        with contextlib.suppress(Uncovered):
            procedure = Procedures(program).with_all_results(_SETTINGS)
            if not procedure.ways:
                return _SolverPrinter(model, procedure, tables).values()
    return None


class _SolverPrinter(LoopPrinter):
    dialect, comment, language = "c", "//", C
    forms: ClassVar = C_FORMS

    def __init__(self, model: Model, procedure: Procedure, tables: Tables) -> None:
        super().__init__(model, procedure)
        self._tables = tables
        shown = dict.fromkeys(port[1:] for port in procedure.outputs if port.kind in _MEMBERS)
        self._entries = {address: self.listing.namer.take(f"{address[0]}_entry") for address in shown}
        loops = [block.table for block in self.schedule.blocks[PASS]]
        # What only one loop reads is renewed in its place, and the results are then a little nearer to the solution.
        self.following = {port: name for port, name in self.following.items() if loops.count(port.table) > 1}

    def values(self) -> dict[str, Any]:
        tables, specs = self._tables, self._tables.estimated
        lengths = {rows: tables.table_number[table] for table, rows in self.rows.items()}
        inputs = [f"const size_t {r} = input->{tables.paths['table', t, None]}.rows;" for t, r in self.rows.items()]
        for each, name in self.ports.items():
            member = f"input->{tables.paths['number', each.data.name, each.data.table]}"
            inputs.append(f"const double {'*const ' * bool(each.data.table)}{name} = {member};")
        for address, name in self._entries.items():
            kind = "Observation" if specs[address[0]].role == "observation" else "Estimate"
            inputs.append(f"{kind} *const {name} = entries_of(result, {tables.number[address]});")
        body = self.body()
        return {
            "inputs": [each for each in inputs if "size_t" not in each or each.split()[2] in "\n".join(body)],
            "rooms": self.rooms(),
            "room": " + ".join(f"(double)rows[{lengths[each]}]" for each in self.rooms().values()),
            "body": body,
        }

    def cell_of(self, port: Expr) -> str:
        default = self._tables.specs[self._tables.number[port.data[1:]]].value
        return super().cell_of(port) if default is None else f"cell_or({self.ports[port]}, i, {double(default)})"

    def give(self, port: Port, text: str) -> str:
        entry = self._entries[port[1:]]
        return f"if ({entry}) {entry}[i].{_MEMBERS[port.kind]} = {text};"

    def needed_if(self, block: Block) -> str:
        wanted = dict.fromkeys(self._entries[port[1:]] for port in block.given if port.kind in _MEMBERS)
        return "" if block.sums or block.kept else " || ".join(wanted)

    def conclusion(self) -> Iterator[str]:
        outputs = {port: self.listing.text(each) for port, each in self.procedure.outputs.items() if not port.table}
        yield f"const int iterations = (int)({outputs[ITERATIONS]});"
        yield "if (!iterations) return false;"
        misfit = outputs.get(MISFIT, outputs[PVV])
        yield f"write_figures(result, {outputs[PVV]}, {misfit}, (long)({outputs[REDUNDANCY]}), iterations);"
        for port in (each for each in outputs if each.kind in _MEMBERS):
            yield f"{self._entries[port[1:]]}->{_MEMBERS[port.kind]} = {outputs[port]};"
        unknowns = self._tables.plan.with_role("unknown")
        yield from ["if (result->cofactors) {"] * bool(unknowns)
        for i, first in enumerate(unknowns):
            for j, second in list(enumerate(unknowns))[i:]:
                cells = dict.fromkeys(f"result->cofactors[{a * len(unknowns) + b}]" for a, b in ((i, j), (j, i)))
                cofactor = outputs[Port("cofactor", f"{first.name},{second.name}")]
                units = first.error_factor * second.error_factor
                yield f"{' = '.join(cells)} = {cofactor if units == 1 else f'({cofactor})/{double(units)}'};"
        yield from ["}"] * bool(unknowns)
        yield "return true;"
