"""The check on a `latex` attribute."""

import re

from symadj.runtime.errors import InputError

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
MATH_COMMANDS = {*GREEK.values(), "varepsilon", "vartheta", "varphi", "varrho", "varpi", "varkappa", "ell", "hbar"}
MATH_COMMANDS |= {"prime", "circ", "ast", "star", "dagger", "infty", "partial", "nabla", "perp", "parallel", "angle"}
MATH_COMMANDS |= {"cdot", "times", "pm", "to", "rightarrow", "odot", "oplus", "triangle", "sphericalangle", "imath"}
MATH_COMMANDS |= {"max", "min", "log", "ln", "lg", "sin", "cos", "tan", "langle", "rangle", ",", ";", "!", " "}
WITH_ARGUMENT = {"hat", "bar", "tilde", "vec", "dot", "ddot", "check", "breve", "overline", "underline", "widehat"}
WITH_ARGUMENT |= {"widetilde", "mathrm", "mathit", "mathbf", "mathsf", "mathtt", "mathcal", "mathbb", "mathfrak"}
WITH_ARGUMENT |= {"boldsymbol", "text", "textrm", "textit", "operatorname", "sqrt", "frac", "tfrac"}
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|.", re.DOTALL)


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
        if token.startswith("\\") and token[1:] not in MATH_COMMANDS | WITH_ARGUMENT:
            return f"uses {token}, which is not allowed"
        if len(token) == 1 and not re.match(r"[A-Za-z0-9_^{}'()\[\]+\-*/,.:;|=<>!]", token):
            return f"holds '{token}', which is not allowed"
        if (token in "_^" or token[1:] in WITH_ARGUMENT) and following in "_^}'":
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
