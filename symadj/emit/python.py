"""The NumPy back end: kernels and their plan as Python source, alone or as a stand-alone module with its solver."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from symadj.declare.language.expression import walk
from symadj.declare.language.functions import helpers_for
from symadj.declare.model.checked import Model
from symadj.emit.array_procedure import NUMPY, WIDTH, array_function, enclosed
from symadj.emit.bundle import bundle
from symadj.emit.description import describe, harmless
from symadj.emit.plan_facts import facts_of
from symadj.emit.render import render
from symadj.emit.statements import Namer, function_of, routine_names
from symadj.lower.program import Program
from symadj.lower.routines import Routine
from symadj.lower.solver.graph import Procedure
from symadj.lower.solver.procedures import RESULTS, Procedures
from symadj.runtime.descent.contract import Job, Port
from symadj.version import __version__

_PACKED = (str, int, float, Port)  # several of these share a line


class _Code(NamedTuple):
    """A literal that is already source: a name, or a call of one."""

    name: str
    arguments: tuple[Any, ...] | None = None


def kernel_source(program: Program) -> str:
    """Defines each kernel, and PLAN. It expects the runtime's names, and the plan's quantities as QUANTITIES.

    Those are not printed, since a covariance matrix is slow to print and to parse.
    """
    names = routine_names(program.routines, NUMPY)
    plan = _literal(program.plan._replace(quantities=_Code("QUANTITIES")), names)  # type: ignore[arg-type]
    operations = (each.op for routine in program.routines for each in walk(routine.results))
    return "\n\n".join([*helpers_for(operations, "numpy"), _kernels(names), f"PLAN = {plan}\n"])


def procedure_source(procedure: Procedure) -> str:
    """Defines `procedure`. It expects the runtime's names."""
    return "\n\n".join(
        [*helpers_for((each.op for each in procedure.nodes), "numpy"), array_function(procedure, "procedure")]
    )


def module_source(model: Model, program: Program) -> str:
    names, namer, procedures = routine_names(program.routines, NUMPY), Namer(NUMPY), dict(_procedures(program))
    titles = {job: namer.take(f"{job.purpose}_procedure_{job.table or ''}") for job in procedures}
    runners = {
        job: _Code("ArrayProcedure", (_Code(titles[job]), each.signature, *[_Code("DenseMatrix")] * bool(each.dense)))
        for job, each in procedures.items()
    }
    entries = "".join(f"    {_literal(job, names)}: {_literal(each, names, 4)},\n" for job, each in runners.items())
    in_pieces = [_Code("solved_in_pieces")] * (Job("advance") in procedures)
    solver = _Code("GeneratedSolver", (_Code("PROCEDURES.get"), *in_pieces)) if procedures else None
    plan = program.plan._replace(sparse=_Code("SparseAnalysis") if program.may_be_sparse else None, solver=solver)
    tables = f"PROCEDURES = {{\n{entries}}}\n" * bool(procedures) + f"PLAN = {_literal(plan, names)}"
    operations = [each.op for routine in program.routines for each in walk(routine.results)]
    operations += [each.op for procedure in procedures.values() for each in procedure.nodes]
    functions = [array_function(each, titles[job]) for job, each in procedures.items()]
    kernels = "\n\n".join([*helpers_for(operations, "numpy"), *functions, _kernels(names)])
    facts = facts_of(plan, (each.signature for each in procedures.values()))
    runtime = bundle(f"{kernels}{tables}\nEvaluator(PLAN)", facts)
    return render(
        "module.py.j2",
        description=describe(model),
        version=__version__,
        kernels=kernels,
        tables=tables,
        runtime=runtime,
    )


def _procedures(program: Program) -> Iterator[tuple[Job, Procedure]]:
    """All that a module can come to need."""
    procedures, plan = Procedures(program), program.plan
    if first := procedures.get(Job("solve")):
        has_unknowns = bool(plan.with_role("unknown"))
        jobs = [Job("solve"), *[Job("refine")] * (has_unknowns and not first.done), *map(Job, RESULTS)]
        if has_unknowns and any(plan.tables):
            jobs += [Job("begin"), Job("advance")]
            jobs += [Job(purpose, table=each.name) for each in plan.tables for purpose in ("census", "piece")]
        for job in jobs:
            procedure = procedures.get(job)
            if procedure and (job.purpose not in RESULTS or procedure.outputs.keys() - first.outputs.keys()):
                yield job, procedure


def _kernels(names: Mapping[Routine, str]) -> str:
    return render("kernels.py.j2", kernels=[_kernel(each, name) for each, name in names.items()])


def _kernel(routine: Routine, name: str) -> dict[str, Any]:
    function = function_of(routine, NUMPY)
    return {
        "name": name,
        "summary": [line for each in routine.summary for line in textwrap.wrap(harmless(each), 100)],
        "operations": sum(bool(each.args) for each in walk(routine.results)),
        "arguments": enclosed(function.parameters, 0),
        "assignments": function.assignments,
        "results": enclosed(function.results, 4, "[]"),
    }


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
            by_name = by_name or (field in defaults and not isinstance(value, Port)) or isinstance(each, tuple)
            if field in defaults and each == defaults[field]:
                by_name = True
            else:
                items.append(f"{field}=" * by_name + _literal(each, names, indent + 4))
    else:
        head, items = "", [_literal(each, names, indent + 4) for each in value]
    line = f"{head}({', '.join(items)}{',' * (not head and len(items) == 1)})"
    if len(line) + indent < WIDTH - 12 and "\n" not in line:
        return line
    if not head and not any(type(each) not in _PACKED or "\n" in text for each, text in zip(value, items, strict=True)):
        return enclosed(items, indent) if len(items) > 1 else line
    return head + "(" + "".join(f"\n{' ' * (indent + 4)}{each}," for each in items) + f"\n{' ' * indent})"


def _quoted(text: str, indent: int) -> str:
    parts = [repr(text[start : start + 70]) for start in range(0, len(text), 70)]
    return repr(text) if len(parts) < 2 else f"\n{' ' * indent}".join(parts)
