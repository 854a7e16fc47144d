"""Read a problem file. Its keys are those of `Declaration`, so there is little to do beyond TOML."""

import os
import re
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Any

from symadj import limits
from symadj.declare.language.parser import excerpt
from symadj.declare.model.build import Declared, build
from symadj.runtime.errors import InputError
from symadj.tables.decoding import read_text

_DEEP_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{limits.KEY_PARTS}}}""")
# What is on the line at fault -> the remedy. The first that matches is given.
_REMEDIES = {
    r"^\s*```": "Remove the lines of backticks.",
    r"[“”„‘’]": 'Replace typographic quotes with plain ones (").',
    r"[\u00a0\u2000-\u200b\u202f]": "Replace the non-breaking or invisible space with a plain one.",
    r"\\": "Put text with backslashes between single quotes.",
    r"=\s*[−–]": "Write the minus sign as a plain hyphen.",
    r"=\s*(True|False|TRUE|FALSE|yes|no)\b": "Write true or false, in lower case.",
    r"=\s*[-+]?\d+,\d": "Write decimals with a point.",
    r"=\s*[-+]?\d+[-: °]+\d": "An angle in degrees, minutes and seconds goes between quotes.",
    r"=\s*[-+]?(\.\d|\d+\.(?!\d)|0\d)": "Write a digit on both sides of the point and no leading zero, as in 0.5.",
    r"^[^\"'=]*[^\w\s.\[\]\"'=,{}#-][^\"'=]*=|^[^\"'=]*[^\x00-\x7f]": "Quote a name with accents or brackets.",
    r"\{[^}]*$": "Keep { ... } on one line, and close it.",
}


def read_problem(path: Path, header_only: bool = False) -> Declared:
    if path.suffix.lower() in (".gkf", ".xml"):
        from symadj.declare.gama.conversion import converted

        text, notes = converted(path)
        declared = build(tomllib.loads(text), path.name)
        model = replace(declared.model, notes=(*notes, *declared.model.notes))
        return replace(declared, model=model, files=(path,))
    if os.path.isfile(path) and path.stat().st_size > limits.PROBLEM_FILE_BYTES:
        raise InputError(
            f"{path.name} is larger than the limit of {limits.PROBLEM_FILE_BYTES:,} bytes. Move its data to CSV files."
        )
    text = read_text(path, remedy="Save the problem file as UTF-8.")
    declared = build(_keys(text, path), path.name, path.parent, header_only)
    return replace(declared, files=(*declared.files, path))


def _keys(text: str, path: Path) -> dict[str, Any]:
    # TOML's parser is quick on long strings, slow on all else, and quadratic in the parts of a dotted key.
    syntax = "".join(re.split("\"\"\"|'''", text)[::2])
    if len(syntax) > limits.PROBLEM_FILE_SYNTAX:
        raise InputError(
            f"{path.name} has more than the limit of {limits.PROBLEM_FILE_SYNTAX:,} characters outside inline data."
            " Move repeated quantities and equations into tables."
        )
    if deep := _DEEP_KEY.search(syntax):
        raise InputError(
            f"{path.name}: the key '{excerpt(deep[0], 30)}' has more parts than the limit of {limits.KEY_PARTS}."
            " No key of a problem needs more than six."
        )
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path.name} is not valid TOML: its brackets are nested too deeply. Remove some.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path.name} is not valid TOML: {_explained(str(error), text, path)}") from None
    except ValueError:
        raise InputError(f"{path.name} holds an integer of thousands of digits. Round it.") from None


def _explained(complaint: str, text: str, path: Path) -> str:
    if path.suffix.lower() in (".csv", ".tsv"):
        return "it is a table. Give the problem file that names it."
    position = re.search(r"at line (\d+), column", complaint)
    line = text.split("\n")[int(position[1]) - 1][:500] if position else ""
    if re.match("Cannot (overwrite|declare|redefine|mutate)|Duplicate", complaint):
        remedy = "Give each name and each [section] once."
    else:
        fitting = (remedy for pattern, remedy in _REMEDIES.items() if re.search(pattern, line))
        remedy = next(fitting, "Put text and expressions between quotes, close each bracket, and part items by commas.")
    quoted = f", in '{excerpt(line, 80)}'" if line.strip() else ""
    return f"{excerpt(complaint, 200)}{quoted}. {remedy}"
