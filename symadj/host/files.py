"""Write outputs so that nothing is lost: whole or not at all, and never over an input."""

import os
import secrets
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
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
        with cleaning_up_on_termination():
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


@contextmanager
def cleaning_up_on_termination() -> Iterator[None]:
    """Let the `finally` clauses inside run before SIGTERM or SIGHUP ends the process. A caller's own handlers stay."""
    received: list[int] = []

    def unwind(number: int, _: object) -> None:
        received.append(number)
        if len(received) == 1:  # a second signal must not interrupt the cleaning
            raise SystemExit(128 + number)

    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    is_main = threading.current_thread() is threading.main_thread()
    taken = [number for number in numbers if is_main and signal.getsignal(number) == signal.SIG_DFL]
    try:
        for number in taken:
            signal.signal(number, unwind)
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
        if received:
            signal.raise_signal(received[0])
