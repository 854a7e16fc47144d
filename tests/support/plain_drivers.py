"""Call plain code in C, Rust and Octave with a problem's data, and read back what it gives."""

import re
import subprocess

import numpy as np

from symadj.emit.plain.printer import RESULT_NAMES, result_wish
from symadj.emit.plain.source import PRINTERS
from symadj.emit.statements import Namer
from symadj.lower.program import lower
from symadj.lower.solver.plain import M0, plain_procedure
from symadj.runtime.data.binding import Binding
from symadj.runtime.descent.generated import bound_array


class Call:
    """One problem's file, and its arguments in order: (is a column, is a row number, values)."""

    def __init__(self, problem, inputs, path):
        problem.generate(path, plain=True)
        program, self.name = lower(problem._model), path.stem
        binding = Binding(program.plan, {**problem._data, **inputs})
        procedure = plain_procedure(program, "NaN marks" in path.read_text(encoding="utf-8"))
        printer, specs = PRINTERS[path.suffix](problem._model, procedure), program.plan.estimated()
        self.arguments = []
        for port in (each.data for each in printer.ports):
            values = np.broadcast_to(bound_array(port, binding)[0], binding.rows[port.table])
            is_zero = port.kind == "start" and specs[port.name].start == "zero"
            is_zero &= all(port.name != each.outputs[0].name for each in program.plan.starts)
            self.arguments.append((bool(port.table), False, np.nan_to_num(values) if is_zero else values))
        self.arguments += [(bool(printer.sources[each]), True, binding.routes[each].clip(0)) for each in printer.routes]
        self.lengths = [binding.rows[each] for each in printer.rows]
        self.uncounted = [binding.rows[each] for each in printer.rows if not printer.length_known_from(each)]
        namer, shown = Namer(printer.language), [each for each in procedure.outputs if each.kind != "figure"]
        self.members = {port: (namer.take(result_wish(port)), binding.rows[port.table]) for port in (M0, *shown)}

    def literals(self, nan, column, first_row=0):
        for is_column, is_row, values in self.arguments:
            cells = [str(x + first_row) if is_row else nan if x != x else repr(x) for x in values.tolist()]
            yield column(", ".join(cells), is_row) if is_column else cells[0]

    def read(self, line):
        """The status in words, and each port's values."""
        status, *numbers = line.split()
        ends = np.cumsum([rows for _, rows in self.members.values()])
        return status, dict(zip(self.members, np.split(np.array(numbers, float), ends[:-1]), strict=True))


def _run(folder, *command):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def in_c(calls, folder):
    lines = [*(f'#include "{each.name}.c"' for each in calls), "#include <stdio.h>", "int main(void) {"]
    lines.append('const char *words[] = {"converged", "pivot", "unsettled"};')
    for call in calls:
        arguments = call.literals("NAN", lambda cells, is_row: f"({'size_t' if is_row else 'double'}[]){{{cells}}}")
        rooms = (f".{name} = (double[{rows}]){{0}}" for port, (name, rows) in call.members.items() if port.table)
        lines.append(f"{{ struct {call.name}_fit fit = {{{', '.join(['.m0 = 0', *rooms])}}};")
        lines.append(
            f"fputs(words[{call.name}_adjust({', '.join([*map(str, call.lengths), *arguments])}, &fit)], stdout);"
        )
        for port, (name, rows) in call.members.items():
            lines.append(f'for (int i = 0; i < {rows}; i++) printf(" %.17g", fit.{name}{"[i]" * bool(port.table)});')
        lines.append('puts(""); }')
    printed = []
    # Each file is a unit of its own, since their helpers have the same names.
    for call in calls:
        source = (folder / f"{call.name}.c").read_text(encoding="utf-8")
        names = re.findall(r"^static (?:inline )?double (\w+)\(", source, re.MULTILINE)
        printed += [*(f"#define {each} {call.name}_{each}" for each in names), lines.pop(0)]
        printed += [f"#undef {each}" for each in names]
    (folder / "main.c").write_text("\n".join([*printed, *lines, "}\n"]))
    _run(folder, "gcc", "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "main.c", "-o", "main", "-lm")
    return _run(folder, folder / "main")


def in_rust(calls, folder):
    lines = [*(f"mod {each.name};" for each in calls), "fn main() {"]
    for call in calls:
        arguments = [*call.literals("f64::NAN", lambda cells, _: f"&[{cells}]"), *map(str, call.uncounted)]
        cells = (f"fit.{name}" if port.table else f"vec![fit.{name}]" for port, (name, _) in call.members.items())
        lines.append(f"match {call.name}::adjust({', '.join(arguments)}) {{")
        lines.append(
            f'Ok(fit) => {{ print!("converged"); for x in [{", ".join(cells)}].concat() {{ print!(" {{x:e}}"); }} }}'
        )
        lines.append(f'Err(e) if e == {call.name}::Failure::PivotVanished => print!("pivot"),')
        lines.append('Err(_) => print!("unsettled"),')
        lines.append("} println!();")
    (folder / "main.rs").write_text("\n".join([*lines, "}\n"]))
    _run(folder, "rustc", "--edition", "2021", "-D", "warnings", "main.rs")
    return _run(folder, folder / "main")


def in_octave(calls, folder):
    lines = []
    for call in calls:
        arguments = [*call.literals("NaN", lambda cells, _: f"[{cells}]", 1), *map(str, call.uncounted)]
        fields = re.findall(r"^    (fit\.\w+\.\w+) =", (folder / f"{call.name}.m").read_text(encoding="utf-8"), re.M)
        ports = [port for kind in RESULT_NAMES for port in call.members if port.kind == kind]
        field_of = {M0: "fit.m0", **dict(zip(ports, fields, strict=True))}
        lines.append(f"try, fit = {call.name}({', '.join(arguments)});")
        lines.append(f"fprintf('converged'); fprintf(' %.17g', [{'; '.join(map(field_of.get, call.members))}]);")
        lines.append("catch e, if strncmp(e.identifier, 'adjust:', 7), fprintf(words.(e.identifier(8:end)));")
        lines.append("else, rethrow(e); end; end; fprintf('\\n');")
    start = "words = struct('pivot', 'pivot', 'convergence', 'unsettled');"
    (folder / "main.m").write_text("\n".join([start, *lines, ""]))
    return _run(folder, "octave", "--no-gui", "--norc", "--no-history", "--quiet", "main.m")


DRIVERS = {".c": ("gcc", in_c), ".rs": ("rustc", in_rust), ".m": ("octave", in_octave)}
