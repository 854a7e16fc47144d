"""What all printers of C share."""

import re
from pathlib import Path

from symadj.declare.language.functions import FUNCTIONS, helpers_for, spellings
from symadj.emit.statements import Language, logic

C_RUNTIME = Path(__file__).parents[1] / "runtime" / "c"
# Name -> number of arguments, of the functions that are calls into libm. The others are single instructions.
LIBM = {name: each.arity for name, each in FUNCTIONS.items() if each.spelling["c"].startswith(f"{name}(")}
LIBM = {name: arity for name, arity in LIBM.items() if "c" not in FUNCTIONS[name].helper and name != "sqrt"}
# The operations of kernels that libm lacks.
C_OPERATIONS = "#define HALF_TURN 3.141592653589793\n\n" + "".join(helpers_for(FUNCTIONS, "c"))


def ascii_word(word: str) -> str:
    return re.sub(r"[^\x00-\x7f]", lambda letter: f"u{ord(letter[0]):04x}", word)


C = Language(
    calls={**spellings("c"), "measured": "!isnan({})", "finite": "isfinite({})", "where": "({} ? {} : {})"},
    constants={"pi": "HALF_TURN", "nan": "NAN", "inf": "HUGE_VAL", "true": "1"},
    # No keyword, library name or name of ours ends in '_', so a user's name cannot meet one.
    identifier=lambda word: ascii_word(word) + "_",
    infix=logic(" && ", " || "),
)


def c_runtime(name: str) -> str:
    return (C_RUNTIME / name).read_text(encoding="utf-8")
