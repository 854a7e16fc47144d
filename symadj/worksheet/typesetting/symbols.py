"""How each name is typeset, so that no two look alike: the user's, the derivation's and the worksheet's own."""

import re
from collections.abc import Collection, Iterable

from symadj.declare.language.units import UNITS
from symadj.declare.model.checked import Model
from symadj.derive.parts import Derivation
from symadj.emit.formula_latex import FormulaPrinter
from symadj.worksheet.hand.decimals import with_point
from symadj.worksheet.typesetting.escaping import GREEK, escaped, vetted


def spelled(name: str) -> str:
    """Trailing digits, and what follows an underscore, are subscripts."""
    head, _, tail = name.partition("_")
    stem = head.rstrip("0123456789")
    words = [word for word in (head[len(stem) :], *tail.split("_")) if word]
    return _word(stem) + (f"_{{{','.join(map(_word, words))}}}" if words else "")


def _word(word: str) -> str:
    if word in GREEK or word in GREEK.values():
        return "\\" + GREEK.get(word, word)
    if not word.isascii():
        if all(each in GREEK or each.isascii() for each in word):
            return "{" + " ".join(map(_word, word)) + "}"
        return rf"\text{{\itshape {escaped(word)}}}"
    return word if len(word) == 1 or word.isdigit() else rf"\mathit{{{word}}}"


def subscripted(base: str, index: str) -> str:
    """A second subscript joins the first."""
    if joined := re.fullmatch(r"(\\?[A-Za-z]+(?:\{[A-Za-z]+\})?)_\{([^{}]*)\}", base):
        return f"{joined[1]}_{{{joined[2]},{index}}}"
    return f"{{{base}}}_{{{index}}}" if "_" in base else f"{base}_{{{index}}}"


def key_latex(key: str) -> str:
    return key if key.isascii() and key.isdigit() else rf"\text{{{escaped(key)}}}"


def users_names(model: Model) -> list[str]:
    names = [each.name for each in model.quantities] + [each.name for each in model.functions]
    return list(dict.fromkeys(names + [each.name for each in model.definitions]))


class Names:
    def __init__(self, model: Model, derivation: Derivation | None = None) -> None:
        self.derivation = derivation
        self._looks: dict[str, str] = {}
        for name, latex in [(e.name, e.latex) for e in model.quantities] + [(e.name, e.latex) for e in model.functions]:
            if latex is not None:
                self._looks[name] = vetted(latex, name)
        self._columns = {each.name for each in model.quantities if each.table}
        self._columns |= {each.name for each in model.functions if each.table}
        # Of P_1 and P1, it is the one with the underscore that keeps the subscript.
        for name in sorted(users_names(model), key=lambda each: ("_" not in each, each.isascii())):
            self._looks.setdefault(name, self._distinct(name))
        self._users = frozenset(self._looks.values())

    def _distinct(self, name: str) -> str:
        stem = name.rstrip("0123456789")
        like_a_cell = name[len(stem) :] not in ("", "0") and stem.removesuffix("_") in self._columns
        is_phrase = sum(len(word) > 2 and word not in GREEK.values() for word in name.split("_")) > 1
        look_alike = re.search("[ΑΒΕΖΗΙΚΜΝΟΡΤΧοАВЕКМНОРСТХаеорсух]", stem) and len(stem) == 1
        choices = [spelled(name)] * (not (like_a_cell or look_alike or is_phrase or name.endswith("_")))
        choices += [rf"\mathit{{{name}}}"] * (name.isascii() and name.isalnum())
        choices += [rf"\text{{\itshape {escaped(name)}}}"] * (not look_alike) + [rf"\text{{{escaped(name)}}}"]
        return next((each for each in choices if each not in self._looks.values()), choices[-1])

    def __call__(self, name: str) -> str:
        """A user's name, or one that the derivation chose."""
        if name in self._looks:
            return self._looks[name]
        chosen = self.derivation.latex.get(name) if self.derivation else None
        if chosen is None and name in UNITS:
            return rf"\mathrm{{{name}}}"
        look = spelled(name) if chosen is None or not chosen.isascii() else chosen
        if chosen and not chosen.isascii():
            look = re.sub(r"[^\x00-\x7f]+", lambda letters: "{" + _word(letters[0]) + "}", chosen)
        return rf"\mathsf{{{look}}}" if look in self._users else look

    def own(self, letter: str) -> str:
        """One of the worksheet's letters. It goes sans-serif where the problem uses the same."""
        if letter not in self._users:
            return letter
        return rf"\check{{{letter}}}" if letter.startswith("\\") else rf"\mathsf{{{letter}}}"

    def free_letters(self, alphabet: Iterable[str], taken: Collection[str]) -> list[str]:
        return [each for each in alphabet if each not in self._users and each not in taken]

    def printer(self, reduced_brackets: bool = False) -> FormulaPrinter:
        shown = self.derivation.shown if self.derivation and reduced_brackets else None
        return FormulaPrinter(self, key_latex, shown, self.own("i"), with_point)
