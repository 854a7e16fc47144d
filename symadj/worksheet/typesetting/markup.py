"""The text of a document before any renderer: plain words, with mathematics as LaTeX between dollars.

Inside mathematics, \\text{…} and \\textit{…} hold words again. Private characters mark emphasis. Users' text enters
only through `literal`, after which none of its characters can act as markup.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence

EMPHASIS, STRONG, END = "\ue004", "\ue005", "\ue006"
TIE, THIN = "\u00a0", "\u202f"  # spaces at which no line breaks
WORDS_IN_MATH = re.compile(r"\\text(it)?\{([^{}]*)\}")

_INERT = {ord(each): 0xE100 + ord(each) for each in "$\\{}_^'&"}
_TYPED = {inert: typed for typed, inert in _INERT.items()} | {ord("'"): ord("’")}
# Controls, our own marks, and what would turn the rest of a line around.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ue000-\ue1ff\u202a-\u202e\u2066-\u2069\ufffe\uffff]")


def literal(text: str) -> str:
    """Users' text, to come out as it was typed."""
    text = " ".join(unicodedata.normalize("NFC", text).split())
    return _UNPRINTABLE.sub(lambda found: f"[U+{ord(found[0]):04X}]", text).translate(_INERT)


def as_printed(words: str) -> str:
    """For a renderer to escape: users' characters as typed, and our own apostrophes curled."""
    return words.translate(_TYPED)


def runs(text: str) -> Iterator[tuple[bool, str]]:
    """(is mathematics, content), in turn."""
    return ((bool(place % 2), each) for place, each in enumerate(text.split("$")) if each)


def math(latex: str) -> str:
    return f"${latex}$" if latex else ""


def emphasized(text: str) -> str:
    return f"{EMPHASIS}{text}{END}"


def strong(text: str) -> str:
    return f"{STRONG}{text}{END}"


def prose(text: str) -> str:
    """One of the engine's sentences, which may quote the user, with its quotation marks curled."""
    quoted = re.sub(r"(?<!\w)'([^']*)'(?!\w)", "‘\\1’", text)
    quoted = re.sub(r"(?<![\w‘\[])(m|sigma)0(?![\w’])", lambda found: f"{found[1]}₀", quoted)
    return literal(quoted.replace("'", "’")).replace("sigma₀", r"$\sigma_0$").replace("m₀", "$m_0$")


def in_words(items: Sequence[str]) -> str:
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else "".join(items)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
