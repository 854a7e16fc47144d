"""Text that Python can print, whatever the encoding of its standard output."""

import sys
import unicodedata

_SPELT = {"≤": "<=", "≥": ">=", "−": "-", "±": "+-", "°": "d", "′": "'", "″": '"', "·": "*", "×": "x", "√": "sqrt"}
_SPELT |= {"ᵀ": "'", "²": "^2", "³": "^3", "⁻": "^-", "½": "1/2"}


def for_console(text: str) -> str:
    """The text, with what a narrow encoding such as cp1252 lacks spelt out."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    lacking = (each for each in set(text) if not each.encode(encoding, "ignore"))
    return text.translate({ord(each): _spelt(each) for each in lacking})


def _spelt(character: str) -> str:
    words = unicodedata.name(character, "").split()
    if len(words) == 4 and words[0] == "GREEK":
        return words[3].lower() if words[1] == "SMALL" else words[3].title()
    plain = unicodedata.normalize("NFKC", character).translate(str.maketrans(_SPELT))
    return _SPELT.get(character) or plain.encode("ascii", "backslashreplace").decode()
