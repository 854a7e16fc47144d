"""Write outputs so that nothing is lost: whole or not at all, and never over an input."""

import os
import secrets
from collections.abc import Iterable
from pathlib import Path

from symadj.runtime.errors import InputError


def check_output(path: Path, inputs: Iterable[Path]) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file to write.")
    for each in inputs:
        if path.exists() and each.exists() and path.samefile(each):
            raise InputError(f"{path} is one of this problem's inputs, and is never written over. Choose another name.")


def write_output(path: Path, content: Iterable[str] | bytes, inputs: Iterable[Path] = ()) -> None:
    """Write text, given whole or in pieces, or bytes."""
    try:
        check_output(path, inputs)
        pieces = [content] if isinstance(content, str | bytes) else content
        encoded = (each if isinstance(each, bytes) else each.encode() for each in pieces)
        if path.exists() and not path.is_file():  # a pipe or a device must not be replaced by a file
            with path.open("wb") as stream:
                stream.writelines(encoded)
            return
        target = path.resolve()
        draft = target.with_name(f".symadj-{secrets.token_hex(6)}")
        try:
            with draft.open("xb") as stream:
                stream.writelines(encoded)
            if target.exists():
                draft.chmod(target.stat().st_mode)
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Check its folder and its permissions.") from None
