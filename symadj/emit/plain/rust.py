"""Plain code in Rust: one problem, with its columns as slices."""

from collections.abc import Iterator
from typing import Any, ClassVar

from symadj.declare.language.functions import names_called, spellings
from symadj.declare.language.unparse import ATOM, bracketed
from symadj.emit.plain.loops import LoopPrinter
from symadj.emit.plain.printer import result_wish, short_real
from symadj.emit.standalone_names import spelled
from symadj.emit.statements import Language, Namer, logic
from symadj.lower.solver.graph import TRUE
from symadj.lower.solver.plain import DETERMINED, M0, SETTLED
from symadj.runtime.descent.contract import Port

_WORDS = """
    as async await break const continue crate dyn else enum extern false fn for gen if impl in let loop match mod move
    mut pub ref return self Self static struct super trait true type unsafe use where while abstract become box do
    final macro override priv try typeof unsized virtual yield None Some Ok Err f64 usize std i fit normal inverse
    places solved matrix_inflation
"""
_RESERVED = {*_WORDS.split(), *names_called("rust")}


class RustPrinter(LoopPrinter):
    dialect, comment = "rust", "//"
    language = Language(
        calls={**spellings("rust"), "measured": "!f64::is_nan({})", "finite": "f64::is_finite({})"},
        constants={"pi": "std::f64::consts::PI", "nan": "f64::NAN", "inf": "f64::INFINITY", "true": "true"},
        identifier=lambda word: own + "_" if (own := spelled(word)) in _RESERVED else own,
        infix=logic(" && ", " || "),
        number=short_real,
        choice="if {} {{ {} }} else {{ {} }}",
    )
    forms: ClassVar = {
        "let": "let {} = {};",
        "let_truth": "let {} = {};",
        "variable": "let mut {} = {};",
        "count": "let {} = {} as f64;",
        "for": "for i in 0..{} {{",
        "repeat": "loop {",
        "if": "if {} {{",
        "copy": "{0}.copy_from_slice(&{1});",
        "clear": "{0}.fill(0.0);",
        "places": "let mut places = 2;",
        "number": "let {0}: Vec<usize> = (places..places + {1}).collect();\nplaces += {1};",
        "number_free": "let mut {0} = vec![1; {1}];\n"
        "for i in (0..{1}).filter(|&i| {2}[i] == 0.0) {{ {0}[i] = places; places += 1; }}",
        "matrix": "let mut normal = vec![0.0; places*places];",
        "solve": "let (inverse, matrix_inflation) = solved(places, &mut normal);",
    }

    def values(self, plan: Any) -> dict[str, Any]:
        namer = Namer(self.language)
        shown = [port for port in self.procedure.outputs if port.kind != "figure"]
        self._members = {port: namer.take(result_wish(port)) for port in (M0, *shown)}
        counted = {name: own for table, name in self.rows.items() if (own := self.length_known_from(table))}
        parameters = [f"{name}: {'&[f64]' if each.data.table else 'f64'}" for each, name in self.ports.items()]
        parameters += [f"{name}: {'&[usize]' if self.sources[e] else 'usize'}" for e, name in self.routes.items()]
        slices = {name: self.rows[each.data.table] for each, name in self.ports.items() if each.data.table}
        slices |= {name: self.rows[source] for each, name in self.routes.items() if (source := self.sources[each])}
        return {
            "arguments": list(self.argument_notes(0)),
            "members": {name: "Vec<f64>" if port.table else "f64" for port, name in self._members.items()},
            "parameters": parameters + [f"{each}: usize" for each in self.rows.values() if each not in counted],
            "counted": counted,
            "lengths": [f"{name}.len() == {rows}" for name, rows in slices.items() if counted.get(rows) != name],
            "rooms": self.rooms(),
            "body": self.body(),
        }

    def give(self, port: Port, text: str) -> str:
        return f"fit.{self._members[port]}.push({text});"

    def conclusion(self) -> Iterator[str]:
        outputs, printed = self.procedure.outputs, self.listing.printed
        for port, failure in ((DETERMINED, "PivotVanished"), (SETTLED, "NotConverged")):
            if outputs[port] is not TRUE:
                yield f"if !{bracketed(printed[outputs[port]], ATOM)} {{ return Err(Failure::{failure}); }}"
        yield from (f"fit.{name} = {printed[outputs[p]][0]};" for p, name in self._members.items() if not p.table)
        yield "return Ok(fit);" if self.procedure.done else "Ok(fit)"
