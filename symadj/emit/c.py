"""The C back end: the same kernels, as loops that the compiler vectorizes."""

import itertools
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from symadj.declare.language.expression import ZERO
from symadj.declare.language.functions import FUNCTIONS, helpers_for, spellings
from symadj.emit.render import render
from symadj.emit.statements import CONSTANT, DATA, ROW, UNKNOWNS, Language, Listing, routine_names
from symadj.lower.routines import FusedRoutine, Program, Routine
from symadj.runtime.descent import fused_descent

C_RUNTIME = Path(__file__).parents[1] / "runtime" / "c"
# Name -> number of arguments, of the functions that are calls into libm. The others are single instructions.
LIBM = {name: each.arity for name, each in FUNCTIONS.items() if each.spelling["c"].startswith(f"{name}(")}
LIBM = {name: arity for name, arity in LIBM.items() if "c" not in FUNCTIONS[name].helper and name != "sqrt"}
# The operations of kernels that libm lacks.
C_OPERATIONS = "#define HALF_TURN 3.141592653589793\n\n" + "".join(helpers_for(FUNCTIONS, "c"))

C = Language(
    calls={
        **spellings("c"),
        "measured": "is_measured({})",
        "both": "both({}, {})",
        "first_row": "({})",
        "where": "only_where({}, {}, {})",
        "if_positive": "if_positive({}, {})",
    },
    constants={"pi": "HALF_TURN", "nan": "NAN"},
    # No keyword, library name or name of ours ends in '_', so a user's name cannot meet one.
    identifier=lambda word: re.sub(r"[^\x00-\x7f]", lambda letter: f"u{ord(letter[0]):04x}", word) + "_",
)


class _Term(NamedTuple):
    """One sum of the normal equations, by its place in the upper triangle, with the entries that it multiplies."""

    row: int
    column: int
    pairs: list[tuple[int, int]]


def c_runtime(name: str) -> str:
    return (C_RUNTIME / name).read_text(encoding="utf-8")


def library_source(program: Program, vectorized: Collection[str] = ()) -> str:
    """The source of the shared library. `vectorized` are the functions of which the C library has vector versions."""
    names = routine_names(program.routines + program.fused, C)
    fused = [_fused_kernel(each, names[each]) for each in program.fused]
    sizes = {"INPUTS": "arguments", "KEPT": "kept", "SHARED": "shared", "ENTRIES": "entries"}
    return render(
        "library.c.j2",
        vectorized={name: ["double"] * LIBM[name] for name in vectorized},
        operations=C_OPERATIONS,
        kernels=[_kernel(each, names[each]) for each in program.routines],
        unknowns=len(program.plan.with_role("unknown")),
        constraints=sum(len(each.constraints) for each in program.fused),
        limits=fused_descent,
        lanes=c_runtime("lanes.h"),
        fused=fused,
        largest={name: max([1, *(len(each[part]) for each in fused)]) for name, part in sizes.items()},
        descent=c_runtime("fused.h"),
    )


def _kernel(routine: Routine, name: str) -> dict[str, Any]:
    listing = Listing(routine, C)
    return {
        "name": name,
        "arguments": listing.texts(routine.arguments),
        "assignments": listing.assignments[CONSTANT] + listing.assignments[DATA],
        "results": listing.texts(routine.results),
    }


def _fused_kernel(routine: FusedRoutine, name: str) -> dict[str, Any]:
    listing = Listing(routine, C)
    places = [(i, j) for i, row in enumerate(routine.rows) for j, entry in enumerate(row) if entry is not ZERO]
    entries = {place: number for number, place in enumerate(places)}
    terms = []
    for j, k in itertools.combinations_with_replacement(range(len(routine.unknowns) + 1), 2):
        rows = (i for i in range(len(routine.rows)) if (i, j) in entries and (i, k) in entries)
        if pairs := [(entries[i, j], entries[i, k]) for i in rows]:
            terms.append(_Term(j, k, pairs))
    totals = {"equations": routine.equations, "magnitude": routine.magnitude}
    data_totals = {total: each for total, each in totals.items() if listing.stage[each] in (CONSTANT, DATA)}
    pass_totals = {total: listing.text[each] for total, each in totals.items() if total not in data_totals}
    if routine.changes:
        pass_totals["drift"] = " + ".join(f"({each})*({each})" for each in listing.texts(routine.changes))
    read_in_pass = {argument for each, stage in listing.stage.items() if stage == ROW for argument in each.args}
    summed_only = (
        set(data_totals.values())
        - read_in_pass
        - {entry for row in routine.rows + routine.constraints for entry in row}
    )
    return {
        "name": name,
        "constants": listing.assignments[CONSTANT],
        "arguments": listing.texts(routine.arguments),
        "from_data": listing.assignments[DATA],
        "kept": [
            listing.text[each] for each in listing.handed_on if listing.stage[each] == DATA and each not in summed_only
        ],
        "unknowns": listing.texts(routine.unknowns),
        "from_unknowns": listing.assignments[UNKNOWNS],
        "shared": [listing.text[each] for each in listing.handed_on if listing.stage[each] == UNKNOWNS],
        "errors": listing.texts(routine.errors),
        "assignments": listing.assignments[ROW],
        "entries": [listing.text[routine.rows[i][j]] for i, j in entries],
        "terms": terms,
        "constraints": [listing.texts(row) for row in routine.constraints],
        "data_totals": {total: listing.text[each] for total, each in data_totals.items()},
        "pass_totals": pass_totals,
        "new_errors": listing.texts(routine.new_errors),
    }
