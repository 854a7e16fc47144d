"""How a worksheet is to be set out."""

from dataclasses import dataclass
from pathlib import Path

from symadj.runtime.errors import InputError, suggestion

SCHEMES = ("gauss", "square-root", "successive")
NOTATIONS = ("brackets", "matrices")


@dataclass(frozen=True)
class Options:
    scheme: str = "gauss"
    notation: str = "brackets"
    exercise: bool = False
    decimal_comma: bool = False
    fragment: bool = False
    templates: Path | None = None
    blunders: str | None = None

    def __post_init__(self) -> None:
        for what, given, choices in (("scheme", self.scheme, SCHEMES), ("notation", self.notation, NOTATIONS)):
            if given not in choices:
                hint = suggestion(str(given), choices)
                raise InputError(f"there is no {what} '{given}'.{hint} Choose from {', '.join(choices)}.")
        if self.blunders not in (None, "find", "remove"):
            raise InputError(f"'{self.blunders}' is not what can be done with blunders. Choose from find, remove.")
        if self.templates is not None and not self.templates.is_dir():
            raise InputError(f"{self.templates} is not a folder. Name the folder that holds your *.j2 templates.")
