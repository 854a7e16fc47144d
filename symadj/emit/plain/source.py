"""Choose the language of plain code, and refuse what has no short form."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from symadj.declare.model.checked import Model
from symadj.emit.plain.c import CPrinter
from symadj.emit.plain.octave import RESERVED, OctavePrinter
from symadj.emit.plain.python import PythonPrinter
from symadj.emit.plain.rust import RustPrinter
from symadj.emit.render import render
from symadj.emit.standalone_names import spelled
from symadj.lower.program import lower
from symadj.lower.solver.graph import Uncovered
from symadj.lower.solver.plain import plain_procedure
from symadj.runtime.data.binding import Binding
from symadj.runtime.descent.frame import MOST_DENSE_VARIABLES
from symadj.runtime.errors import InputError
from symadj.version import __version__

PRINTERS: Mapping[str, Any] = {".py": PythonPrinter, ".c": CPrinter, ".m": OctavePrinter, ".rs": RustPrinter}
_MOST_NODES = 6000
_REMEDY = "Generate the full module instead: leave out --plain, and name a .py file."


def plain_source(model: Model, data: Mapping[str, Any], path: Path) -> str:
    """The code allows for missing observations if the problem's own `data` lack some."""
    suffix, name = path.suffix.lower(), spelled(path.stem).rstrip("_")
    if suffix not in PRINTERS:
        raise InputError(f"{path}: the ending tells the language. With --plain, use .py, .c, .m or .rs.")
    if suffix == ".m" and (name != path.stem or name in RESERVED):
        raise InputError(f"{path}: a function file needs a name of its own in MATLAB, such as {name}_fit.m.")
    program, binding = lower(model), None
    with contextlib.suppress(InputError):  # a problem need not have data
        singles = {each.name: 0.0 for each in program.plan.quantities if not each.table and each.role != "function"}
        binding = Binding(program.plan, {**singles, **data})
    observations = program.plan.with_role("observation")
    gaps = bool(binding and any(np.isnan(binding.values[each.name, each.table]).any() for each in observations))
    gaps |= any(each.stands_for for each in model.unknowns)
    try:
        procedure = plain_procedure(program, gaps)
    except Uncovered as reason:
        raise InputError(f"this problem has no plain code, since {reason}. {_REMEDY}") from None
    size = sum(binding.rows[each.table] for each in procedure.dense) if binding else 0
    if size > MOST_DENSE_VARIABLES or len(procedure.nodes) > _MOST_NODES:
        raise InputError(f"this {'network' if size else 'problem'} is too large for plain code. {_REMEDY}")
    printer = PRINTERS[suffix](model, procedure)
    return render(
        f"plain{suffix}.j2",
        **printer.values(program.plan),
        name=name,
        version=__version__,
        heading=printer.heading(),
        helpers=printer.helpers(),
        gaps=gaps,
        iterates=bool(procedure.done),
        dense=bool(procedure.dense),
    )
