"""Tell whoever listens what a long run is doing. Nobody does, unless a program sets a listener."""

from collections.abc import Callable
from contextvars import ContextVar

# Gets what is being done, and the share of it that is done, if that is known.
PROGRESS_LISTENER: ContextVar[Callable[[str, float | None], None] | None] = ContextVar("progress", default=None)


def report_progress(stage: str, share: float | None = None) -> None:
    if listener := PROGRESS_LISTENER.get():
        listener(stage, share)
