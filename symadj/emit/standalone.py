"""A stand-alone evaluator in C99: the problem's kernels and tables, with the numerical code that it uses."""

import re
import textwrap
from collections.abc import Mapping
from typing import Any

from symadj.declare.language.expression import walk
from symadj.declare.model.checked import Model
from symadj.emit.c import C_OPERATIONS, C, c_runtime
from symadj.emit.description import harmless, statement
from symadj.emit.render import render
from symadj.emit.standalone_interface import interface_of
from symadj.emit.standalone_names import prefix_of
from symadj.emit.standalone_plan import Tables, braced, double, initializer
from symadj.emit.standalone_solver import generated_solver
from symadj.emit.statements import function_of, routine_names
from symadj.lower.program import Program
from symadj.lower.routines import Routine
from symadj.runtime.data.plan import Kernel
from symadj.runtime.errors import InputError
from symadj.version import __version__

WIDTH = 120
_MOST_UNROLLED_QUANTITIES = 16


def standalone_sources(model: Model, program: Program, stem: str) -> tuple[str, str]:
    """The C file, and the header that it includes as STEM.h."""
    if model.row_correlations:
        raise InputError("stand-alone C cannot hold correlations that name rows. Generate a .py module instead.")
    prefix = prefix_of(stem)
    interface = interface_of(model, prefix)
    tables = Tables(model, program.plan, interface.paths)
    shared: dict[str, Any] = {"prefix": prefix, "version": __version__, "model": model, "plan": program.plan}
    order = ", ".join(interface.paths["number", each.name, each.table] for each in model.unknowns) or "there are none"
    header = render("standalone.h.j2", summary=statement(model), interface=interface, unknown_order=order, **shared)
    return _source(tables, program, stem, shared), header


def _source(tables: Tables, program: Program, stem: str, shared: Mapping[str, Any]) -> str:
    plan, solver = tables.plan, generated_solver(shared["model"], program, tables)
    unknowns = plan.with_role("unknown")
    selects_keys = any(isinstance(selection, tuple) for each in unknowns for selection in (each.fixed, each.datum))
    uses = {
        "KEYS": bool(tables.lookups) or selects_keys or any(each.key for each in plan.tables),
        "SUMS": bool(plan.aggregates),
        "SUMS_BY_KEY": tables.has_sums_by_key,
        "ANGLES": any(each.starts_as_angle for each in unknowns),
        "FUNCTIONS": bool(plan.functions),
        "STARTS": bool(plan.starts),
        "STAND_INS": any(each.stands_for for each in unknowns),
        "CURVES": any(each.curved for each in plan.quantities),
        "KINKS": plan.kinked,
        "SYMMETRIES": bool(plan.symmetries),
        "WIDE_GROUP": tables.grouping.wide is not None,
        "REWEIGHTING": plan.reweighted,
        "LOSSES": plan.robust,
        "BOUNDS": plan.bounded,
        "DOFS": plan.has_dofs,
        "NO_DOFS": not plan.has_dofs,
        "SOLVER": solver is not None,
        "UNROLLING": solver is not None and len(plan.quantities) <= _MOST_UNROLLED_QUANTITIES,
    }
    names = routine_names(program.routines, C)
    kernels = [_kernel(tables, each, names[_routine(each)]) for each in tables.kernels]
    source = render(
        "standalone.c.j2",
        stem=stem,
        uses=uses,
        part=lambda name: _with_features(c_runtime(f"standalone/{name}.h"), uses),
        operations=C_OPERATIONS,
        kernels=kernels,
        names=names,
        tables=list(tables.table_entries()),
        lookups=list(tables.lookup_entries()),
        quantities=list(tables.quantity_entries()),
        groups=list(tables.group_entries()),
        symmetries=list(tables.symmetry_entries()),
        covariances={i: matrix for i, group in enumerate(tables.groups) if (matrix := tables.covariance(group))},
        defaults={
            tables.paths["number", each.name, None]: double(each.value)
            for each in plan.quantities
            if each.table is None and each.role != "function"
        },
        solver=solver,
        entry=lambda members: _folded(initializer(members) + ",", r", (?=\.)"),
        numbers=lambda values: _folded(", ".join(map(double, values)) + ",", ", "),
        braced=braced,
        **shared,
    )
    return _without_unused_operations(source)


def _routine(kernel: Kernel) -> Routine:
    assert isinstance(kernel.function, Routine)
    return kernel.function


def _kernel(tables: Tables, kernel: Kernel, name: str) -> dict[str, Any]:
    routine = _routine(kernel)
    function = function_of(routine, C)
    used = set(walk(routine.results))
    return {
        "name": name,
        "summary": textwrap.wrap(harmless(f"{routine.purpose.capitalize()}: {'; '.join(routine.summary)}"), WIDTH - 6),
        "table": tables.table_number[kernel.table],
        "parameters": {i: function.parameters[i] for i, each in enumerate(routine.arguments) if each in used},
        "assignments": function.assignments,
        "results": function.results,
        "arguments": tables.argument_entries(kernel),
        "outputs": list(tables.output_entries(kernel)),
    }


def _folded(text: str, separator: str) -> str:
    """Break a line of items at separators that stand outside its strings."""
    lines = ["   "]
    for item in re.findall(rf'(?:"[^"]*"|(?!{separator})[^"])+(?:{separator})?', text):
        if len(lines[-1]) + len(item) > WIDTH and lines[-1].strip():
            lines.append("    ")
        lines[-1] += " " + item.rstrip()
    return "\n".join(lines)


def _with_features(text: str, uses: Mapping[str, bool]) -> str:
    """Resolve each `#if USES_...`, so that a reader sees only the code that runs."""
    lines, conditions = [], list[bool | None]()
    for line in text.splitlines():
        if line.startswith("#if"):
            conditions.append(uses.get(line.removeprefix("#if USES_")))
        is_directive_of_ours = line.startswith(("#if", "#endif")) and conditions[-1] is not None
        if False not in conditions and not is_directive_of_ours:
            lines.append(line)
        if line.startswith("#endif"):
            conditions.pop()
    return re.sub(r"\n{3,}", "\n\n", "\n".join(lines)) + "\n"


def _without_unused_operations(source: str) -> str:
    """Clang warns of an inline function that its own file never calls."""
    code = re.sub(r'/\*.*?\*/|"[^"\n]*"', "", source, flags=re.DOTALL)
    return re.sub(
        r"^(?:static inline|INLINED) double (\w+)\([^\n]*(?:\}|\{\n.*?\n\})\n",
        lambda definition: definition[0] if len(re.findall(rf"\b{definition[1]}\(", code)) > 1 else "",
        source,
        flags=re.MULTILINE | re.DOTALL,
    )
