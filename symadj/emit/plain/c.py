"""Plain code in C99: one problem, with its columns as arrays."""

import dataclasses
import re
import textwrap
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar

from symadj.declare.language.functions import names_called
from symadj.declare.language.unparse import ATOM, bracketed
from symadj.emit.c import C
from symadj.emit.plain.loops import LoopPrinter
from symadj.emit.plain.printer import result_wish, short_real
from symadj.emit.standalone_names import RESERVED, spelled
from symadj.emit.statements import Namer
from symadj.lower.solver.graph import TRUE
from symadj.lower.solver.plain import DETERMINED, M0, SETTLED
from symadj.runtime.descent.contract import Port

_OWN = "i fit work status isnan isfinite calloc free memcpy memset normal inverse places solved matrix_inflation"
_TAKEN = {*RESERVED, *_OWN.split(), *names_called("c")}
_MACRO = re.compile(r"M_(E|LN\d+|\w*(PI|LOG|SQRT)\w*)|[A-Z]{2,}_\w+|[A-Z]{3,}\d*")
C_FORMS = {
    "let": "const double {} = {};",
    "let_truth": "const int {} = {};",
    "variable": "double {} = {};",
    "count": "const double {} = (double){};",
    "for": "for (size_t i = 0; i < {}; i++) {{",
    "repeat": "for (;;) {",
    "if": "if ({}) {{",
    "copy": "for (size_t i = 0; i < {2}; i++) {0}[i] = {1}[i];",
    "clear": "for (size_t i = 0; i < {1}; i++) {0}[i] = 0;",
    "places": "size_t places = 2;",
    "number": "size_t {0}[{1}];\nfor (size_t i = 0; i < {1}; i++) {0}[i] = places++;",
    "number_free": "size_t {0}[{1}];\nfor (size_t i = 0; i < {1}; i++) {0}[i] = {2}[i] > 0 ? 1 : places++;",
    "matrix": "double normal[places*places], inverse[places*places];",
    "solve": "const double matrix_inflation = solved(places, normal, inverse);",
}


class CPrinter(LoopPrinter):
    dialect, comment = "c", "//"
    language = dataclasses.replace(
        C,
        constants={**C.constants, "pi": "3.141592653589793"},
        identifier=lambda word: own + "_" if (own := spelled(word)) in _TAKEN or _MACRO.fullmatch(own) else own,
        number=short_real,
        choice="{} ? {} : {}",
    )
    forms: ClassVar = C_FORMS

    def values(self, plan: Any) -> dict[str, Any]:
        namer = Namer(self.language)
        shown = [port for port in self.procedure.outputs if port.kind != "figure"]
        self._members = {port: namer.take(result_wish(port)) for port in (M0, *shown)}
        parameters = [f"size_t {each}" for each in self.rows.values()]
        parameters += [f"const double {name}[]" if e.data.table else f"double {name}" for e, name in self.ports.items()]
        parameters += [f"const size_t {n}[]" if self.sources[e] else f"size_t {n}" for e, n in self.routes.items()]
        members: dict[str | None, list[str]] = {}
        for port, name in self._members.items():
            members.setdefault(port.table, []).append("*" * bool(port.table) + name)
        return {
            "arguments": list(self.argument_notes(0)),
            "members": {table: textwrap.wrap(", ".join(names), 90) for table, names in members.items()},
            "parameters": parameters,
            "rooms": self.rooms(),
            "body": self.body(),
        }

    def joined(self, declarations: list[str]) -> Iterable[str]:
        """Several sums in one declaration."""
        sums = [each.removeprefix("double ")[:-1].replace(" ", "\0") for each in declarations if each[:7] == "double "]
        lines = [f"double {each.rstrip(',')};".replace("\0", " ") for each in textwrap.wrap(", ".join(sums), 96)]
        return [*(each for each in declarations if each[:7] != "double "), *lines]

    def give(self, port: Port, text: str) -> str:
        return f"fit->{self._members[port]}[i] = {text};"

    def conclusion(self) -> Iterator[str]:
        outputs, printed = self.procedure.outputs, self.listing.printed
        yield from (f"fit->{name} = {printed[outputs[p]][0]};" for p, name in self._members.items() if not p.table)
        verdicts = [(outputs[DETERMINED], "PIVOT_VANISHED"), (outputs[SETTLED], "NOT_CONVERGED")]
        status = "".join(f"!{bracketed(printed[e], ATOM)} ? @{word} : " for e, word in verdicts if e is not TRUE)
        if self.rooms():  # the verdict may read them
            yield from (f"const int status = {status}@CONVERGED;", "free(work);")
        yield "return status;" if self.rooms() else f"return {status}@CONVERGED;"
