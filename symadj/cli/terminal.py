"""What differs between a terminal and a pipe."""

import io
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

from symadj.runtime.progress import PROGRESS_LISTENER

_PATIENCE = 1.0  # seconds before progress shows
_BAR = 30


def use_utf8() -> None:
    """Pipes and files get UTF-8 whatever the locale; a terminal keeps its encoding, and escapes what that lacks."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")


def emphasis(text: str) -> str:
    has_colour = sys.stdout.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    return f"\033[1m{text}\033[0m" if has_colour else text


def complain(message: str) -> None:
    shown = "".join(each if each.isprintable() or each == "\n" else " " for each in message)
    clear_progress()
    print(f"symadj: {shown}", file=sys.stderr)


class _ProgressLine:
    def __init__(self) -> None:
        self.start = self.drawn = time.monotonic()
        self.is_shown = False

    def __call__(self, stage: str, share: float | None) -> None:
        now = time.monotonic()
        if now - self.start > _PATIENCE and (share is None or now - self.drawn > 0.1):
            bar = "" if share is None else f" [{'#' * round(_BAR * share):<{_BAR}}] {share:4.0%}"
            print(f"\r\033[K{now - self.start:4.0f} s  {stage[:35]}{bar}", end="", file=sys.stderr, flush=True)
            self.drawn, self.is_shown = now, True


def clear_progress() -> None:
    line = PROGRESS_LISTENER.get()
    if isinstance(line, _ProgressLine) and line.is_shown:
        print("\r\033[K", end="", file=sys.stderr, flush=True)
        line.is_shown = False


class _Output(io.TextIOBase):
    """Standard output, which clears the progress line before it writes on the same terminal."""

    def __init__(self) -> None:
        self._stream = sys.stdout

    def write(self, text: str) -> int:
        clear_progress()
        return self._stream.write(text)

    def isatty(self) -> bool:
        return self._stream.isatty()


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show on one line of a terminal what a long run is doing."""
    if not sys.stderr.isatty() or os.environ.get("TERM") == "dumb":
        yield
        return
    token = PROGRESS_LISTENER.set(_ProgressLine())
    try:
        with redirect_stdout(_Output()):
            yield
    finally:
        clear_progress()
        PROGRESS_LISTENER.reset(token)
