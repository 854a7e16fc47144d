"""What differs between a terminal and a pipe."""

import io
import os
import sys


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
    print(f"symadj: {shown}", file=sys.stderr)
