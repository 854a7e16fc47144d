"""Parse a .gkf file into elements that know their lines, and refuse every name that the format does not have."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn
from xml.parsers import expat

from symadj import limits
from symadj.declare.language.parser import excerpt, normal
from symadj.runtime.errors import InputError, listing, suggestion

_SIGHT = "from to val stdev from_dh to_dh extern"
# Element -> (its attributes, the elements inside it). The document itself is "".
_FORMAT = {
    "": ("", "gama-local"),
    "gama-local": ("version", "network"),
    "network": ("axes-xy angles epoch", "description parameters points-observations"),
    "description": ("", ""),
    "parameters": (
        "sigma-apr sigma-act conf-pr tol-abs algorithm cov-band angular angles language encoding"
        " update-constrained-coordinates",
        "",
    ),
    "points-observations": (
        "distance-stdev direction-stdev angle-stdev zenith-angle-stdev azimuth-stdev",
        "point obs coordinates height-differences vectors",
    ),
    "point": ("id x y z fix adj", ""),
    "obs": ("from orientation from_dh extern", "direction distance angle s-distance z-angle azimuth dh cov-mat"),
    "coordinates": ("extern", "point cov-mat"),
    "height-differences": ("extern", "dh cov-mat"),
    "vectors": ("extern", "vec cov-mat"),
    "direction": ("to val stdev from_dh to_dh extern", ""),
    **dict.fromkeys(("distance", "s-distance", "z-angle", "azimuth"), (_SIGHT, "")),
    "angle": ("from bs fs val stdev from_dh bs_dh fs_dh extern", ""),
    "dh": ("from to val stdev dist extern", ""),
    "vec": ("from to dx dy dz from_dh to_dh extern", ""),
    "cov-mat": ("dim band", ""),
}
_ATTRIBUTES = {name: attributes.split() for name, (attributes, _) in _FORMAT.items()}
_CHILDREN = {name: children.split() for name, (_, children) in _FORMAT.items()}
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]{0,200}?encoding\s*=\s*["']([\w.-]+)["']""")
# Under a DOCTYPE, the parser would drop an unknown entity from an attribute without a word.
_ENTITY = re.compile(r"<!--.*?(?:-->|$)|<!\[CDATA\[.*?(?:]]>|$)|&(?!(?:amp|lt|gt|quot|apos);)([^#;&\s]+);", re.DOTALL)


@dataclass(slots=True)
class Element:
    name: str
    line: int
    attributes: dict[str, str]
    children: list["Element"] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)

    def refuse(self, fault: str) -> NoReturn:
        raise InputError(f"line {self.line}, <{excerpt(self.name)}>: {fault}")

    def only(self, name: str) -> "Element | None":
        found = [each for each in self.children if each.name == name]
        if found[1:]:
            found[1].refuse(f"<{self.name}> has one already, in line {found[0].line}. Keep one of them.")
        return found[0] if found else None

    def text(self, attribute: str, default: str = "") -> str:
        """An attribute that must be there, unless it has a default."""
        if not (text := self.attributes.get(attribute, default)):
            self.refuse(f"'{attribute}' is missing. Add it.")
        return text

    def choice(self, attribute: str, *choices: str) -> str:
        """One of the choices, of which the first is the default."""
        if (text := self.attributes.get(attribute, choices[0])) not in choices:
            self.refuse(
                f'{attribute}="{excerpt(text)}" is not known. Write one of {listing([*filter(None, choices)])}.'
            )
        return text

    def numeral(self, attribute: str, default: str = "") -> str:
        """The text of a number, so that its digits are kept."""
        self.parsed(text := self.text(attribute, default), f"'{attribute}'")
        return text

    def positive(self, attribute: str, default: str = "") -> float:
        if (number := float(self.numeral(attribute, default))) <= 0:
            self.refuse(f"'{attribute}' is {number:g}. It must be positive.")
        return number

    def parsed(self, text: str, subject: str) -> float:
        if len(text) > limits.NUMBER_LENGTH or not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
            self.refuse(f"'{excerpt(text, 40)}' in {subject} is not a number. Write it like 12.345.")
        return float(text)


def read_elements(path: Path) -> Element:
    """The <gama-local> element. Nothing that the file names is fetched."""
    parser = expat.ParserCreate(namespace_separator=" ")
    open_elements = [Element("", 1, {})]

    def start(name: str, given: dict[str, str]) -> None:
        # An attribute of another namespace, such as a schema's location, is not Gama's.
        attributes = {key: " ".join(normal(text).split()) for key, text in given.items() if " " not in key}
        element = Element(name.rpartition(" ")[2], parser.CurrentLineNumber, attributes)
        _check_names(element, open_elements[-1].name)
        element.attributes = {key: text for key, text in attributes.items() if text}
        open_elements[-1].children.append(element)
        open_elements.append(element)

    def characters(text: str) -> None:
        if open_elements[-1].name in ("description", "cov-mat"):
            open_elements[-1].texts.append(text)
        elif text.strip():
            raise InputError(
                f"line {parser.CurrentLineNumber}: the text '{excerpt(text.strip(), 40)}' stands outside any tag."
                " Remove it, or put it between <!-- and -->."
            )

    parser.StartElementHandler, parser.CharacterDataHandler = start, characters
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.EntityDeclHandler = lambda name, *_: _refuse_entity(name, parser.CurrentLineNumber)
    text = _decoded(path)
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(f"line {error.lineno}: this is not valid XML: {expat.ErrorString(error.code)}.") from None
    for found in _ENTITY.finditer(text):
        if found[1]:
            _refuse_entity(found[1], text.count("\n", 0, found.start()) + 1)
    return open_elements[0].children[0]


def _refuse_entity(name: str, line: int) -> None:
    raise InputError(f"line {line}: the entity '{excerpt(name)}' is not supported. Write out its text.")


def _decoded(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            content = stream.read(limits.GAMA_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}. Check its name and its folder.") from None
    if len(content) > limits.GAMA_FILE_BYTES:
        raise InputError(f"it is larger than the limit of {limits.GAMA_FILE_BYTES:,} bytes. Split the network.")
    declared = _DECLARED_ENCODING.match(content)
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else declared[1].decode() if declared else "utf-8"
    try:
        return content.decode(encoding.lower().replace("cp-", "cp")).removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line}: this is not {encoding}. Name the file's encoding in its first line.") from None
    except (LookupError, UnicodeError):
        raise InputError(f"line 1: the encoding '{encoding}' is not known. Save the file as UTF-8.") from None


def _check_names(element: Element, parent: str) -> None:
    if element.name not in (allowed := _CHILDREN[parent]):
        hint = suggestion(element.name, allowed) or (f" It takes {listing(allowed)}." if allowed else " Remove it.")
        element.refuse(f"{f'<{parent}>' if parent else 'a Gama file'} has no such element.{hint}")
    for name in element.attributes:
        if name in ("latitude", "ellipsoid"):
            element.refuse(f"'{name}' is not supported. Reduce the observations to a plane, and remove it.")
        if name not in (known := _ATTRIBUTES[element.name]):
            element.refuse(
                f"the attribute '{excerpt(name)}' is not supported.{suggestion(name, known) or ' Remove it.'}"
            )
