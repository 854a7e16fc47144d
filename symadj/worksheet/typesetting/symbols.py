"""How each name is typeset, so that no two look alike: the user's first, and then the worksheet's own letters."""

import re
from collections import Counter
from collections.abc import Iterable

from symadj.declare.language.expression import Expr, fold, references
from symadj.declare.model.checked import Model
from symadj.quality.blunders import blunder_name
from symadj.worksheet.typesetting.markup import literal
from symadj.worksheet.typesetting.vetting import GREEK, vetted

# A customary letter -> those that stand in where it means something else already.
_STAND_INS = {
    "v": r"\varepsilon e u", "l": r"L \lambda", "w": r"W \omega", "s": r"S \varsigma", "k": r"K \lambda \kappa",
    "p": "P g", "q": r"u \chi", "n": "N", "r": r"f R \nu", "m": r"\mu", "Q": r"\Theta \Gamma",
    "m_{0}": r"s_{0} \mu_{0}", r"\sigma": r"u \tau", r"\sigma_{0}": r"u_{0} \tau_{0}", r"\delta": r"\Delta \partial",
    "f": r"F \psi", "g": r"G \gamma", "h": r"H \eta", "c": r"C \kappa", "P": "W G", "B": r"\beta G", "E": "F G",
    "R": "U T", "i": r"h \mu", "j": r"\eta J", "z": r"\xi \zeta", r"\varphi": r"\theta \psi", r"\rho": r"\varkappa",
    r"\alpha": r"\lambda \gamma", r"\tau": r"\zeta \xi t", r"\varepsilon": r"\eta e",
}  # fmt: skip
_SPARE = r"G H J T U V W Y Z D F K L \Gamma \Lambda \Xi \Phi \Psi \Omega \xi \zeta \eta \psi \chi \kappa \tau"
_GIVE_SHAPES = ("vector", "rotation", "rotation_x", "rotation_y", "rotation_z", "rotation_vector")
_GIVE_SCALARS = ("dot", "norm", "det", "element")
_LOOK_LATIN = "ΑΒΕΖΗΙΚΜΝΟΡΤΧοАВЕКМНОРСТХаеорсух"


def spelled(name: str) -> str:
    """Trailing digits, and what follows an underscore, are subscripts."""
    head, _, tail = name.partition("_")
    stem = head.rstrip("0123456789")
    words = [word for word in (head[len(stem) :], *tail.split("_")) if word]
    return spelled_word(stem) + (f"_{{{','.join(map(spelled_word, words))}}}" if words else "")


def spelled_word(word: str) -> str:
    if word in GREEK or word in GREEK.values():
        return "\\" + GREEK.get(word, word)
    if not word.isascii():
        if all(each in GREEK or each.isascii() for each in word):
            return "{" + " ".join(map(spelled_word, word)) + "}"
        return rf"\textit{{{literal(word)}}}"
    return word if len(word) == 1 or word.isdigit() else rf"\mathit{{{word}}}"


def subscripted(base: str, index: str) -> str:
    """A second subscript joins the first."""
    if joined := re.fullmatch(r"(\\?[A-Za-z]+(?:\{[A-Za-z]+\})?)_\{([^{}]*)\}", base):
        return f"{joined[1]}_{{{joined[2]},{index}}}"
    return f"{{{base}}}_{{{index}}}" if "_" in base else f"{base}_{{{index}}}"


def key_latex(key: str) -> str:
    return key if key.isascii() and key.isdigit() else rf"\text{{{literal(key)}}}"


def glimpse(latex: str) -> str:
    """What a hasty reader sees: neither fonts nor subscripts tell two symbols apart."""
    letters = {name: letter for letter, name in GREEK.items()} | {"ell": "l"}
    latex = re.sub(r"\\(?:math[a-z]+|text[a-z]*|boldsymbol|operatorname)\b", "", latex)
    return re.sub(r"[_{}, ]", "", re.sub(r"\\(?:var)?([A-Za-z]+)", lambda e: letters.get(e[1], e[0]), latex))


def users_names(model: Model) -> list[str]:
    names = [each.name for each in model.quantities] + [each.name for each in model.functions]
    return list(dict.fromkeys(names + [each.name for each in model.definitions]))


class Names:
    def __init__(self, model: Model) -> None:
        self._looks: dict[str, str] = {}
        for name, latex in [(e.name, e.latex) for e in model.quantities] + [(e.name, e.latex) for e in model.functions]:
            if latex is not None:
                self._looks[name] = vetted(latex, name)
        self._columns = {each.name for each in model.quantities if each.table}
        self._columns |= {each.name for each in model.functions if each.table}
        names = users_names(model)
        alike = Counter(glimpse(self._looks.get(each) or spelled(each)) for each in names)
        for name in names:
            self._looks.setdefault(name, self._distinct(name, alike[glimpse(spelled(name))] > 1))
        read = {each.name for equation in model.equations for each in references(equation.right)}
        self._looks |= {
            e.name: self._looks[e.stands_for] for e in model.unknowns if e.stands_for and e.name not in read
        }
        for name in _shaped(model):
            self._looks[name] = bold(self._looks[name])
        blunders = {blunder_name(each.name): rf"\nabla {self._looks[each.name]}" for each in model.observations}
        self._looks |= {name: look for name, look in blunders.items() if name in self._looks}
        self._taken = set(map(glimpse, self._looks.values()))
        # Our letters take numbers as subscripts, and some take names: a user's k1 bars k, and vx beside x bars v.
        self._taken |= {e[0] for e in self._taken if e[1:].isdigit() or (e[0] in "vQσδ" and e[1:] in self._taken)}
        self._users = frozenset(self._taken)
        self._own: dict[str, str] = {}
        self._bold = {glimpse(self._looks[each]) for each in _shaped(model)}

    def _distinct(self, name: str, has_double: bool) -> str:
        stem = name.rstrip("0123456789")
        if len(stem) == 1 and stem in _LOOK_LATIN:
            return rf"\text{{{literal(name)}}}"
        like_a_cell = name[len(stem) :] not in ("", "0") and stem.removesuffix("_") in self._columns
        is_phrase = sum(len(word) > 2 and word not in GREEK.values() for word in name.split("_")) > 1
        if len(name) == 1 or not (has_double or like_a_cell or is_phrase or name.endswith("_")):
            return spelled(name)
        return rf"\mathit{{{name}}}" if name.isascii() and name.isalnum() else rf"\textit{{{literal(name)}}}"

    def __contains__(self, name: str) -> bool:
        return name in self._looks

    def __call__(self, name: str) -> str:
        """A user's name, or a definition's parameter."""
        return self._looks.get(name) or spelled(name)

    def is_users(self, look: str) -> bool:
        return glimpse(look) in self._users

    def is_free(self, look: str) -> bool:
        return glimpse(look) not in self._taken

    def count_free(self, role: str, looks: Iterable[str]) -> int:
        """How many of them are free, or already serve a role that begins so."""
        serving = {look for own, look in self._own.items() if own.startswith(role)}
        return sum(self.is_free(each) or each in serving for each in looks)

    def own(self, letter: str, role: str = "") -> str:
        """The customary letter, or another if that means something else. A `role` tells apart two uses of one."""
        return self.first_free(role or letter, [letter, *_STAND_INS.get(letter, "").split()])

    def first_free(self, role: str, looks: Iterable[str]) -> str:
        """The same role always gets the same letter, and no other role gets it."""
        if role not in self._own:
            looks = list(looks)
            marked = (rf"\{accent}{{{each}}}" for accent in ("check", "breve", "ddot") for each in _SPARE.split())
            self._own[role] = next(filter(self.is_free, [*looks, *_SPARE.split(), *marked]), rf"\mathsf{{{looks[0]}}}")
            self._taken.add(glimpse(self._own[role]))
        return self._own[role]

    def with_free_matrices(self, latex: str) -> str:
        """Our matrices, written \\mathbf A, keep their letters unless one of the user's vectors or matrices has it."""

        def relettered(found: re.Match[str]) -> str:
            letters = "GHJTUVWYZDFKL" if found[1].isupper() else "yuzedcba"
            return rf"\boldsymbol{{{self.first_free(found[0], letters)}}}" if found[1] in self._bold else found[0]

        return re.sub(r"\\mathbf ([A-Za-z])", relettered, latex) if self._bold else latex


def bold(look: str) -> str:
    """As a vector or a matrix. Its subscripts stay light."""
    if look.startswith(r"\mathit"):
        return look.replace(r"\mathit", r"\boldsymbol", 1)
    return re.sub(r"^(\\[A-Za-z]+|[A-Za-z])(?=_|$)", r"\\boldsymbol{\1}", look)


def _shaped(model: Model) -> set[str]:
    """The definitions that are vectors or matrices."""
    found, users = set[str](), set(users_names(model))

    def visit(each: Expr, parts: list[bool]) -> bool:
        op = each.data if each.op in ("name", "call") else each.op
        if each.op != "vector" and op in users:
            return op in found
        return (op in _GIVE_SHAPES and bool(parts)) or (op not in _GIVE_SCALARS and any(parts))

    while new := {each.name for each in model.definitions if fold(each.body, visit)} - found:
        found |= new
    return found
