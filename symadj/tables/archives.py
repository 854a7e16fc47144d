"""A workbook's zip archive: its parts, found through their relationships as ECMA-376 lays down."""

import io
import posixpath
import zipfile
from collections.abc import Iterator
from typing import BinaryIO
from xml.etree import ElementTree

from symadj.runtime.errors import InputError

_MOST_UNPACKED_BYTES = 500 * 10**6
_STRICT = b"http://purl.oclc.org/ooxml/"
# Strict Open XML has the same cells under other namespaces, and openpyxl knows only the transitional ones.
_TRANSITIONAL = {
    b"spreadsheetml/main": b"http://schemas.openxmlformats.org/spreadsheetml/2006/main",
    b"officeDocument/relationships": b"http://schemas.openxmlformats.org/officeDocument/2006/relationships",
}


class WorkbookArchive:
    """What openpyxl's read-only mode does not offer. `file` is the workbook in the form that it reads.

    `never_calculated` tells that the writer left the formulas for a spreadsheet to calculate.
    """

    def __init__(self, file: BinaryIO, origin: str) -> None:
        self.file, self._archive = file, zipfile.ZipFile(file)
        if sum(member.file_size for member in self._archive.infolist()) > _MOST_UNPACKED_BYTES:
            raise InputError(f"{origin} unpacks to more than {_MOST_UNPACKED_BYTES // 10**6} MB. Save it as CSV.")
        main = {kind: part for _, kind, part in self._relationships("")}["officeDocument"]
        if _STRICT in self._archive.read(main):
            self._convert()
        workbook = ElementTree.fromstring(self._archive.read(main))
        self.never_calculated = any(each.get("fullCalcOnLoad") in ("1", "true") for each in workbook)
        parts = {identity: part for identity, _, part in self._relationships(main)}
        self._worksheets = {
            sheet.get("name"): parts.get(value, "")
            for sheet in workbook.iterfind("{*}sheets/{*}sheet")
            for attribute, value in sheet.items()
            if attribute.endswith("}id")
        }

    def markup(self, title: str) -> bytes:
        return self._archive.read(self._worksheets[title])

    def _relationships(self, part: str) -> Iterator[tuple[str, str, str]]:
        """The identity, kind and target of each relationship of a part, or of the whole archive."""
        folder, name = posixpath.split(part)
        for each in ElementTree.fromstring(self._archive.read(posixpath.join(folder, "_rels", f"{name}.rels"))):
            target = posixpath.normpath(posixpath.join(folder, each.attrib["Target"])).lstrip("/")
            yield each.attrib["Id"], each.attrib["Type"].rpartition("/")[2], target

    def _convert(self) -> None:
        self.file = io.BytesIO()
        with zipfile.ZipFile(self.file, "w") as converted:
            for name in self._archive.namelist():
                content = self._archive.read(name)
                for strict, transitional in _TRANSITIONAL.items():
                    content = content.replace(_STRICT + strict, transitional)
                converted.writestr(name, content)
        self._archive = zipfile.ZipFile(self.file)
