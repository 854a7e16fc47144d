"""A user's names and text as C identifiers and strings, valid in C and C++ beside any standard header."""

import re
import unicodedata
from collections.abc import Collection, Iterable

from symadj.runtime.errors import InputError

_RESERVED = """
    alignas alignof and and_eq asm auto bitand bitor bool break case catch char class co_await co_return co_yield compl
    concept const const_cast consteval constexpr constinit continue decltype default delete do double dynamic_cast else
    enum explicit export extern false float for friend goto if inline int long mutable namespace new noexcept not not_eq
    nullptr operator or or_eq private protected public register reinterpret_cast requires restrict return short signed
    sizeof static static_assert static_cast struct switch template this thread_local throw true try typedef typeid
    typename typeof typeof_unqual union unsigned using virtual void volatile wchar_t while xor xor_eq char8_t char16_t
    char32_t complex errno imaginary math_errhandling noreturn size_t stderr stdin stdout I L_tmpnam L_ctermid P_tmpdir
    M_E i386 linux unix mips sparc sun far near small pascal cdecl interface
"""
RESERVED = frozenset(_RESERVED.split())
_LIKE_A_MACRO = re.compile(r"(?=.{3})[^a-z]*[A-Z]{2}[^a-z]*|(PRI|SCN)[a-z]\w+")
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER ([A-Z]+)")
LONGEST_NAME = 60


def spelled(name: str) -> str:
    """The name in ASCII: a Greek letter by its name, a Latin one without its accent, and any other by its number."""
    word = re.sub(r"_*[^A-Za-z0-9_]\W*|__+", "_", "".join(map(_letter, unicodedata.normalize("NFKD", name))))
    word = word.lstrip("_")[:LONGEST_NAME]
    return word if word[:1].isalpha() else f"n{word}"


def _letter(letter: str) -> str:
    if unicodedata.combining(letter):
        return ""
    if letter.isascii() or not letter.isalnum():
        return letter
    if greek := _GREEK.fullmatch(unicodedata.name(letter, "")):
        word = greek[2].replace("LAMDA", "LAMBDA")
        return word.lower() if greek[1] == "SMALL" else word.title()
    return f"u{ord(letter):04x}"


def member_names(names: Iterable[str], taken: Collection[str]) -> list[str]:
    """A distinct member of one struct for each name. Those that need no change choose first."""
    wishes = list(names)
    used, members = set(taken), [""] * len(wishes)

    def is_safe(word: str) -> bool:
        return word not in RESERVED and (word.endswith("_") or not _LIKE_A_MACRO.fullmatch(word))

    for i in sorted(range(len(wishes)), key=lambda i: spelled(wishes[i]) != wishes[i] or not is_safe(wishes[i])):
        word, count = spelled(wishes[i]), 1
        members[i] = word if is_safe(word) and word not in used else word.rstrip("_") + "_"
        while members[i] in used:
            count += 1
            members[i] = f"{word.rstrip('_')}_{count}_"
        used.add(members[i])
    return members


def prefix_of(stem: str) -> str:
    """What the public names begin with."""
    if not stem.isprintable() or re.search(r"[\"'\\]|\?\?", stem):
        raise InputError(
            f"the header's name {stem + '.h'!r} cannot stand in an #include."
            " Choose a name without quotes, backslashes, '??' or control characters."
        )
    return spelled(stem).rstrip("_")


def string_literal(text: str) -> str:
    """The text's UTF-8 bytes. A question mark could begin a trigraph."""
    plain = range(0x20, 0x7F)
    return '"' + "".join(chr(b) if b in plain and b not in b'"\\?' else f"\\{b:03o}" for b in text.encode()) + '"'
