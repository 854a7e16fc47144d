"""The keys with which a problem file says how a table was saved."""

from dataclasses import dataclass, fields

from symadj.runtime.errors import InputError
from symadj.tables.decoding import codec_name

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}


@dataclass(frozen=True)
class Dialect:
    """What the user has settled. The rest is found from the file, and refused where that is ambiguous."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is not None and not isinstance(value, str):
                raise InputError(f"`{field.name}` must be text in quotes, not {value!r}.")
        if self.encoding is not None:
            codec_name(self.encoding)
        if self.decimal not in (None, ".", ","):
            raise InputError(f'decimal = "{self.decimal}" is not a decimal mark. Write "." or ",".')
        if self.separator is not None:
            separator = _SEPARATOR_NAMES.get(self.separator.lower(), self.separator)
            if not is_separator(separator):
                raise InputError(
                    f'separator = "{self.separator}" cannot separate cells. '
                    'Write one character such as "," or ";", or "tab" or "space".'
                )
            object.__setattr__(self, "separator", separator)


def is_separator(text: str) -> bool:
    """Whether the text is one character that numbers, quotes and comments have no use for."""
    return text == "\t" or (len(text) == 1 and text.isprintable() and not text.isalnum() and text not in '"#.+-')
