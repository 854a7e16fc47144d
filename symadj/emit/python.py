"""The NumPy back end: kernels and their plan as Python source, alone or as a stand-alone module."""

import builtins
import keyword
import textwrap
from collections.abc import Mapping
from typing import Any, NamedTuple

from symadj.declare.language.expression import ZERO, walk
from symadj.declare.language.functions import helpers_for, names_called, spellings
from symadj.declare.model.checked import Model
from symadj.emit.bundle import bundle
from symadj.emit.description import describe, harmless
from symadj.emit.render import render
from symadj.emit.statements import CONSTANT, DATA, ROW, UNKNOWNS, Language, Listing, routine_names
from symadj.lower.routines import FusedRoutine, Program, Routine
from symadj.runtime.descent.fused_rows import FusedKernel
from symadj.version import __version__

_RESERVED = {*keyword.kwlist, *dir(builtins), "np", "l", "I", "O", "at", *names_called("numpy")}
_RESERVED |= {"is_measured", "only_where", "if_positive", "first_row"}
NUMPY = Language(
    calls={
        **spellings("numpy"),
        "measured": "is_measured({})",
        "first_row": "first_row({})",
        "both": "({} & {})",
        "where": "only_where({}, {}, {})",
        "if_positive": "if_positive({}, {})",
    },
    constants={"pi": "np.pi", "nan": "np.nan"},
    identifier=lambda word: word + "_" if word in _RESERVED else word,
)
_WIDTH = 116


class _Code(NamedTuple):
    """A literal that is already source: a name, or a call of one."""

    name: str
    arguments: tuple[Any, ...] | None = None


def kernel_source(program: Program) -> str:
    """Defines each kernel, and PLAN. It expects the runtime's names, and the plan's quantities as QUANTITIES.

    Those are not printed, since a covariance matrix is slow to print and to parse.
    """
    kernels, plan = _sources(program, _Code("QUANTITIES"))
    return f"{kernels}PLAN = {plan}\n"


def module_source(model: Model, program: Program) -> str:
    kernels, plan = _sources(program, program.plan.quantities)
    runtime = bundle(f"{kernels}Evaluator({plan})")
    description = describe(model)
    return render(
        "module.py.j2", description=description, version=__version__, kernels=kernels, plan=plan, runtime=runtime
    )


def _sources(program: Program, quantities: Any) -> tuple[str, str]:
    """The kernels' definitions, and the plan as an expression."""
    names = routine_names(program.routines + program.fused, NUMPY)
    fused = [
        FusedKernel(each, each.table, tuple(a.data for a in each.arguments), len(each.errors), len(each.constraints))
        for each in program.fused
    ]
    plan = program.plan._replace(
        quantities=quantities,
        sparse=_Code("SparseAnalysis") if program.may_be_sparse else None,
        fused=_Code("Fused", tuple(fused)) if fused else None,
    )
    kernels = render(
        "kernels.py.j2",
        kernels=[_kernel(each, names[each]) for each in program.routines],
        fused=[_fused_kernel(each, names[each]) for each in program.fused],
    )
    used = (each.op for routine in program.routines + program.fused for each in walk(routine.results))
    return "\n\n".join([*helpers_for(used, "numpy"), kernels]), _literal(plan, names)


def _kernel(routine: Routine, name: str) -> dict[str, Any]:
    listing = Listing(routine, NUMPY)
    return {
        "name": name,
        "summary": [line for each in routine.summary for line in textwrap.wrap(harmless(each), 100)],
        "operations": listing.operations,
        "arguments": _enclosed(listing.texts(routine.arguments), 0),
        "assignments": listing.assignments[CONSTANT] + listing.assignments[DATA],
        "results": _enclosed(listing.texts(routine.results), 4, "[]"),
    }


def _fused_kernel(routine: FusedRoutine, name: str) -> dict[str, Any]:
    listing = Listing(routine, NUMPY)
    rows = [_enclosed(["None" if e is ZERO else listing.text[e] for e in row], 12, "[]") for row in routine.rows]
    return {
        "name": name,
        "operations": listing.operations,
        "arguments": _enclosed(listing.texts(routine.arguments), 0),
        "once": listing.assignments[CONSTANT] + listing.assignments[DATA],
        "unknowns": _enclosed(listing.texts(routine.unknowns + routine.errors), 4),
        "each_pass": listing.assignments[UNKNOWNS] + listing.assignments[ROW],
        "matrices": [rows, [_enclosed(listing.texts(row), 12, "[]") for row in routine.constraints]],
        "totals": listing.texts((routine.equations, routine.magnitude)),
        "lists": [_enclosed(listing.texts(each), 12, "[]") for each in (routine.changes, routine.new_errors)],
    }


def _enclosed(items: list[str], indent: int, marks: str = "()") -> str:
    """Items between brackets: on the line, or filled into lines of their own."""
    if sum(len(each) + 2 for each in items) < 64:
        return marks[0] + ", ".join(items) + marks[1]
    lines = [""]
    for item in items:
        if lines[-1] and indent + len(lines[-1]) + len(item) > _WIDTH - 6:
            lines.append("")
        lines[-1] += f" {item},"
    return marks[0] + "".join(f"\n{' ' * (indent + 3)}{line}" for line in lines) + f"\n{' ' * indent}{marks[1]}"


def _literal(value: Any, names: Mapping[Routine, str], indent: int = 0) -> str:
    """Source for a value of the plan. Fields at their defaults are left out, and text is always a quoted string."""
    if isinstance(value, Routine):
        return names[value]
    if not isinstance(value, tuple):
        return _quoted(value, indent) if isinstance(value, str) else repr(value)
    if isinstance(value, _Code):
        if value.arguments is None:
            return value.name
        head, items = value.name, [_literal(each, names, indent + 4) for each in value.arguments]
    elif fields := getattr(value, "_fields", ()):
        head, items, defaults = type(value).__name__, [], type(value)._field_defaults  # type: ignore[attr-defined]
        by_name = False
        for field, each in zip(fields, value, strict=True):
            by_name = by_name or field in defaults or isinstance(each, tuple)
            if field not in defaults or each != defaults[field]:
                items.append(f"{field}=" * by_name + _literal(each, names, indent + 4))
    else:
        head, items = "", [_literal(each, names, indent + 4) for each in value]
    line = f"{head}({', '.join(items)}{',' * (not head and len(items) == 1)})"
    if len(line) + indent < _WIDTH - 12 and "\n" not in line:
        return line
    if not head and not any(isinstance(each, tuple) or "\n" in text for each, text in zip(value, items, strict=True)):
        return _enclosed(items, indent) if len(items) > 1 else line
    return head + "(" + "".join(f"\n{' ' * (indent + 4)}{each}," for each in items) + f"\n{' ' * indent})"


def _quoted(text: str, indent: int) -> str:
    parts = [repr(text[start : start + 70]) for start in range(0, len(text), 70)]
    return repr(text) if len(parts) < 2 else f"\n{' ' * indent}".join(parts)
