"""Files in the encodings and with the line ends that people save."""

import os
import unicodedata
from pathlib import Path

import pytest

from symadj.runtime.errors import InputError
from symadj.tables.decoding import read_text

TEXT = "station,Höhe\nŁódź,1012.50\n"


@pytest.fixture
def saved(tmp_path):
    def save(data):
        path = tmp_path / "points.csv"
        path.write_bytes(data)
        return path

    return save


@pytest.mark.parametrize("codec", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_unicode_needs_no_key(saved, codec, mark, line_end):
    text = mark + unicodedata.normalize("NFD", TEXT).replace("\n", line_end)
    assert read_text(saved(text.encode(codec))) == TEXT


def test_blocks_do_not_split_characters_or_line_ends(saved):
    assert read_text(saved("o\u0308\r\n".encode() * 300_000)) == "ö\n" * 300_000


def test_code_page_is_offered_and_not_guessed(saved):
    path = saved("id\r\nŁódź\r\n".encode("cp1250"))
    with pytest.raises(InputError, match=r"""(?s)points.csv, line 2: .*encoding = "cp1250" [^\n]* reads 'Łódź'"""):
        read_text(path)
    with pytest.raises(InputError, match=r"UTF-8 text\. Save it as UTF-8\.$"):
        read_text(path, remedy="Save it as UTF-8.")
    assert read_text(path, "cp1250") == "id\nŁódź\n"


def test_late_bad_byte_has_its_line(saved):
    with pytest.raises(InputError, match="line 100001:"):
        read_text(saved(b"1.234\n" * 100_000 + b"K\xf6ln\n"))


def test_byte_order_mark_overrules_the_key(saved):
    assert read_text(saved(TEXT.encode("utf-8-sig")), "cp1250") == TEXT


def test_dos_end_of_file_mark_counts_only_at_the_end(saved):
    assert read_text(saved(b"h\r\n1\r\n\x1a")) == "h\n1\n"
    with pytest.raises(InputError, match="U\\+001A"):  # converters put it in place of a minus sign that they lack
        read_text(saved(b"h\n\x1a1.5\n"))


@pytest.mark.parametrize("data", [b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", b"\xd0\xcf\x11\xe0", b"%PDF-1.7", bytes(64)])
def test_binary_files(saved, data):
    with pytest.raises(InputError, match="not a text file"):
        read_text(saved(data))


def test_paths_that_are_no_files(saved):
    folder = saved(b"").parent
    with pytest.raises(InputError, match=r"Did you mean 'points\.csv'"):
        read_text(folder / "point.csv")
    with pytest.raises(InputError, match="directory"):
        read_text(folder)
    with pytest.raises(InputError):
        read_text(Path(os.devnull))
