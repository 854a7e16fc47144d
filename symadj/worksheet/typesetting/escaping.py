"""Users' text as LaTeX that prints it as typed, and the check on a `latex` attribute."""

import re
import unicodedata

from symadj.runtime.errors import InputError

_SPECIAL = {each: "\\" + each for each in "#$%&_{}"}
_SPECIAL |= {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "|": r"\textbar{}"}
_SPECIAL |= {"<": r"\textless{}", ">": r"\textgreater{}", '"': r"\textquotedbl{}", "`": r"\textasciigrave{}"}
_SPECIAL |= {"'": r"\textquotesingle{}", "[": "{[}", "]": "{]}", "*": "{*}"}
_SIGNS = {"−": "-", "·": r"\cdot", "′": "{}'", "″": "{}''", "√": r"\surd", "≤": r"\le", "≥": r"\ge", "≈": r"\approx"}
_SIGNS |= {"→": r"\to", "∞": r"\infty", "≠": r"\ne", "∑": r"\Sigma", "∂": r"\partial"}
_RAISED = dict(zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁻ᵀ", "0123456789-T", strict=True))
_LOWERED = dict(zip("₀₁₂₃₄₅₆₇₈₉ᵢ", "0123456789i", strict=True))
# What both the T1 encoding and CMU Serif hold, and then the Greek and Cyrillic of CMU Serif.
_IN_FONTS = re.compile("[ -~¡-¬®-ĥĨ-ķĹ-ľŁ-ňŊ-ťŨ-žȘ-ț–—‘’‚“”„†‡•…‰€№ΆΈ-ΊΌΎ-ΡΣ-ώЀ-џҐґ]")
_ONLY_IN_LATIN_MODERN = "ĢģĮįĶķĻļŅņŖŗŲų"
_LONGEST_WORD = 20

GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρςστυφχψωΓΔΘΛΞΠΣΥΦΨΩ",
        [
            *["alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "iota", "kappa", "lambda", "mu"],
            *["nu", "xi", "pi", "rho", "varsigma", "sigma", "tau", "upsilon", "phi", "chi", "psi", "omega", "Gamma"],
            *["Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi", "Omega"],
        ],
        strict=True,
    )
)
_MATH_COMMANDS = {*GREEK.values(), "varepsilon", "vartheta", "varphi", "varrho", "varpi", "varkappa", "ell", "hbar"}
_MATH_COMMANDS |= {"prime", "circ", "ast", "star", "dagger", "infty", "partial", "nabla", "perp", "parallel", "angle"}
_MATH_COMMANDS |= {"cdot", "times", "pm", "to", "rightarrow", "odot", "oplus", "triangle", "sphericalangle", "imath"}
_MATH_COMMANDS |= {"max", "min", "log", "ln", "lg", "sin", "cos", "tan", "langle", "rangle", ",", ";", "!", " "}
_WITH_ARGUMENT = {"hat", "bar", "tilde", "vec", "dot", "ddot", "check", "breve", "overline", "underline", "widehat"}
_WITH_ARGUMENT |= {"widetilde", "mathrm", "mathit", "mathbf", "mathsf", "mathtt", "mathcal", "mathbb", "mathfrak"}
_WITH_ARGUMENT |= {"boldsymbol", "text", "textrm", "textit", "operatorname", "sqrt", "frac", "tfrac"}
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|.", re.DOTALL)


def escaped(text: str) -> str:
    """For text mode. A character that the fonts may lack is printed as its code point where they do."""
    text = " ".join(unicodedata.normalize("NFC", text).split())
    return " ".join(map(_word, text.split(" ")))


def _word(word: str) -> str:
    pieces = []
    for place, each in enumerate(word):
        if place and each in "-,–" and word[place - 1] in "-,–":
            pieces.append(r"\kern0pt{}")  # or the pair would become a dash or a quotation mark
        elif len(word) > _LONGEST_WORD and place and (place % 8 == 0 or word[place - 1] == "/"):
            pieces.append(r"\allowbreak{}")
        pieces.append(_character(each))
    return "".join(pieces)


def _character(each: str) -> str:
    if each in _SPECIAL:
        return _SPECIAL[each]
    if each in _SIGNS:
        return f"${{{_SIGNS[each]}}}$"
    if each in _RAISED or each in _LOWERED:
        return f"${{}}^{{{_RAISED[each]}}}$" if each in _RAISED else f"${{}}_{{{_LOWERED[each]}}}$"
    if each in _ONLY_IN_LATIN_MODERN:
        return rf"\symadjlatin{{{each}}}"
    if _IN_FONTS.match(each):
        return each
    return rf"\symadjchar{{{ord(each):04X}}}"


def needs_unicode_fonts(latex: str) -> bool:
    return re.search("[Ͱ-ӿ]", latex) is not None


def vetted(latex: str, owner: str) -> str:
    """A `latex` attribute, if it holds only letters, accents and fonts: nothing that could read a file or run."""
    tokens = [rf"\{GREEK[each]}" if each in GREEK else each for each in _TOKEN.findall(" ".join(latex.split()))]
    fault = _fault(tokens) if len(tokens) <= 200 else "is too long"
    if fault:
        raise InputError(
            f"the 'latex' of '{owner}' {fault}. Write math without dollars, using letters, digits, _ ^ ', Greek"
            r" letters, accents such as \bar{x} and fonts such as \mathrm{ref}."
        )
    return "".join(each + " " * each[1:].isalpha() for each in tokens).replace(" {", "{").strip()


def _fault(tokens: list[str]) -> str:
    visible = [each for each in tokens if each != " "]
    scripts: list[set[str]] = [set()]  # for each open group, the scripts that its last letter has
    for place, (token, following) in enumerate(zip(visible, [*visible[1:], "}"], strict=False)):
        if token.startswith("\\") and token[1:] not in _MATH_COMMANDS | _WITH_ARGUMENT:
            return f"uses {token}, which is not allowed"
        if len(token) == 1 and not re.match(r"[A-Za-z0-9_^{}'()\[\]+\-*/,.:;|=<>!]", token):
            return f"holds '{token}', which is not allowed"
        if (token in "_^" or token[1:] in _WITH_ARGUMENT) and following in "_^}'":
            return f"has nothing after {token}"
        if token in "_^":
            if token in scripts[-1]:
                return f"has a double {token}"
            scripts[-1].add(token)
        elif token == "{":
            scripts.append(set())
        elif token == "}":
            scripts.pop()
            if not scripts:
                return "closes a brace that is not open"
        elif not place or visible[place - 1] not in "_^":
            scripts[-1].clear()
    return "leaves a brace open" if len(scripts) > 1 else "" if visible else "is empty"
