"""The two ways in which an adjustment can fail, and the wording that their messages share."""

import difflib
from collections.abc import Iterable, Sequence


class InputError(ValueError):
    """The problem or its data cannot be read as given. The message names the place and the remedy."""


class NoSolutionError(ArithmeticError):
    """The problem is undetermined, contradictory, not converging, or undefined at its starting values.

    `reason` is the one of those words that applies: "undetermined", "contradictory", "not converging" or "undefined".
    """

    def __init__(self, message: str, reason: str = "undetermined") -> None:
        super().__init__(message)
        self.reason = reason


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, with a leading space, or nothing."""
    by_folded = {choice.casefold(): choice for choice in choices if choice != word}
    nearest = difflib.get_close_matches(word.casefold()[:100], list(by_folded), n=1)
    return f" Did you mean '{by_folded[nearest[0]]}'?" if nearest else ""


def listing(names: Sequence[str], most: int = 12) -> str:
    """Names joined as in a sentence, cut short where there are many."""
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most} more"
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)
