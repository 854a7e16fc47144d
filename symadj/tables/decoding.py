"""From the bytes of a file to text, with no guess at a code page."""

import codecs
import re
import stat
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from symadj.runtime.errors import InputError, suggestion

_BLOCK_BYTES = 1 << 18
# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = {
    "cp1252": "Western European",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "cp852": "DOS Central European",
    "mac-roman": "Macintosh",
}
# Python counts these as text encodings, but no program saves a file in them.
_NOT_CHARACTER_SETS = {"idna", "punycode", "raw-unicode-escape", "undefined", "unicode-escape", "utf-7"}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or an office document",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Office file",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "a rich-text document",
}
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0e-\x1f]")


def read_text(path: Path, encoding: str | None = None, *, remedy: str | None = None) -> str:
    """The file's text in NFC, with every line end as a line feed.

    A byte-order mark overrules `encoding`. `remedy` is the sentence to offer for bytes that cannot be decoded, in place
    of the advice to set the key `encoding`.
    """
    return "".join(text for text, _ in read_blocks(path, encoding, remedy=remedy))


def read_blocks(path: Path, encoding: str | None = None, *, remedy: str | None = None) -> Iterator[tuple[str, float]]:
    """The text of `read_text` in blocks of whole lines, each with the fraction of the file read so far."""
    with open_bytes(path) as file:
        size = path.stat().st_size
        data = file.read(_BLOCK_BYTES)
        codec = _choose_codec(path, data, encoding)
        decoder = codecs.getincrementaldecoder(codec)()
        line, unfinished = 1, ""
        while True:
            try:
                text = unfinished + decoder.decode(data, final=not data)
            except UnicodeDecodeError as error:
                line += normalize(unfinished + error.object[: error.start].decode(codec, "replace")).count("\n")
                raise InputError(f"{path.name}, line {line}: {_undecodable(error, codec, remedy)}") from None
            if not data:
                text = text.rstrip("\x1a")  # the end-of-file mark of DOS
            # A carriage return at the very end may be half of a line end.
            end = max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1 if data else len(text)
            block, unfinished = normalize(text[:end]), text[end:]
            if control := _CONTROL_CHARACTER.search(block):
                line += block.count("\n", 0, control.start())
                raise InputError(
                    f"{path.name}, line {line}: this is not a text file, as it holds the control character "
                    f"U+{ord(control[0]):04X}. Save it as UTF-8 text."
                )
            if block:
                yield block, min(1.0, file.tell() / max(size, 1))
            if not data:
                return
            line += block.count("\n")
            data = file.read(max(_BLOCK_BYTES, len(unfinished)))


def normalize(text: str) -> str:
    """The text in NFC with line feeds, and without byte-order marks."""
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text.replace("\ufeff", ""))


@contextmanager
def open_bytes(path: Path) -> Iterator[BinaryIO]:
    """Open a regular file, and report what the system refuses as bad input."""
    if "\0" in str(path):
        raise InputError(f"{str(path)!r} is not a file name.")
    try:
        mode = path.stat().st_mode
        if not stat.S_ISREG(mode):
            kind = "a directory" if stat.S_ISDIR(mode) else "a device or a pipe"
            raise InputError(f"'{path}' is {kind}, not a file.")
        with path.open("rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"There is no file '{path}'.{suggestion(path.name, _neighbours(path))}") from None
    except OSError as error:
        raise InputError(f"'{path}' cannot be read: {error.strerror or error}.") from None


def codec_name(encoding: str) -> str:
    """Python's name for an encoding that the user gave."""
    try:
        name = codecs.lookup(encoding).name
        "a".encode(name)  # refuses codecs such as base64
    except (LookupError, ValueError):
        name = "undefined"
    if name in _NOT_CHARACTER_SETS:
        raise InputError(f'encoding = "{encoding}" is not a known encoding. Examples: "utf-8", "cp1252", "cp1250".')
    return name


def _neighbours(path: Path) -> list[str]:
    try:
        return [entry.name for entry in path.parent.iterdir()]
    except OSError:
        return []


def _choose_codec(path: Path, start: bytes, encoding: str | None) -> str:
    for signature, description in _OTHER_FORMATS.items():
        if start.startswith(signature):
            raise InputError(f"{path.name} is not a text file: it is {description}. Save it as UTF-8 text.")
    for mark, codec in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return codec
    declared = codec_name(encoding) if encoding else "utf-8"
    if wide := _wide_codec(start[:4096]):
        return wide
    # Without a mark these need a byte order.
    return f"{declared}-le" if declared in ("utf-16", "utf-32") else declared


def _wide_codec(start: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, told by where the zero bytes of digits and separators fall."""
    zeros = [start[offset::4].count(0) for offset in range(4)]
    groups = len(start) // 4
    if groups and zeros[3] == groups and zeros[2] > groups / 2 > zeros[0]:
        return "utf-32-le"
    if groups and zeros[0] >= groups and zeros[1] > groups / 2 > zeros[3]:
        return "utf-32-be"
    even, odd = zeros[0] + zeros[2], zeros[1] + zeros[3]
    if max(even, odd) > max(4 * min(even, odd), len(start) / 10):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _undecodable(error: UnicodeDecodeError, codec: str, remedy: str | None) -> str:
    """The cause and the remedy, with the word at fault as each common code page would read it."""
    data = bytes(error.object)
    if codec.startswith(("utf-16", "utf-32")):
        return f"the text is not valid {codec.upper()}, and may be damaged or cut short. Save it again as UTF-8."
    if b"\0" in data:
        return "this is not a text file. Save it as UTF-8 text."
    word_break = re.compile(rb'[\s,;|"=]')
    before, after = data[max(0, error.start - 20) : error.start], data[error.start : error.start + 20]
    word = word_break.split(before)[-1] + word_break.split(after)[0]
    cause = f"'{word.decode(codec, 'replace')}' is not {codec.upper()} text."
    if remedy is not None:
        return f"{cause} {remedy}"
    readings = [
        f"\n  encoding = \"{page}\" ({region}) reads '{reading}'"
        for page, region in _CODE_PAGES.items()
        if "\ufffd" not in (reading := word.decode(page, "replace"))
    ]
    return f"{cause} Save the file as UTF-8, or give the table its `encoding`:{''.join(readings)}"
