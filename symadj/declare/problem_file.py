"""Read a problem file. Its keys are those of `Declaration`, so there is little to do beyond TOML."""

import tomllib
from pathlib import Path

from symadj.declare import limits
from symadj.declare.build import Declared, build
from symadj.declare.decoding import read_text
from symadj.runtime.errors import InputError


def read_problem(path: Path, header_only: bool = False) -> Declared:
    if path.is_file() and path.stat().st_size > limits.PROBLEM_FILE_BYTES:
        raise InputError(
            f"{path.name} is larger than the limit of {limits.PROBLEM_FILE_BYTES:,} bytes. Move its data to CSV files."
        )
    text = read_text(path, remedy="Save the problem file as UTF-8.")
    try:
        keys = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path.name} is not valid TOML: {error}.{_remedy(text, error)}") from None
    return build(keys, path.name, path.parent, header_only)


def _remedy(text: str, error: Exception) -> str:
    if isinstance(error, RecursionError):
        return " Its brackets are nested too deeply."
    if any(mark in text for mark in "“”„"):
        return ' Replace typographic quotes with plain ones (").'
    if "\\" in str(error):
        return " Put text with backslashes between single quotes."
    return " Text and names with accents go between quotes, and decimals take a point."
