"""Well-formed problems drawn at random: any expression, in each shape that a problem may have."""

import random
import re

from support.derive_oracle import with_numbers

# Each keeps a positive argument positive and moderate, so that every expression is defined at the drawn numbers.
UNARY = ["sqrt({})", "exp(-{})", "log(2 + {})", "(2 + sin({}))", "(2 - cos({}))", "atan({})", "{}^2", "{}^1.5"]
UNARY += ["tanh({})", "(1/{})", "abs({} - 9)", "log10(2 + {})", "erf({})", "(0.35*{})", "({} + 1e-3)", "2^{}"]
BINARY = ["({} + {})", "({}*{})", "({}/{})", "hypot({}, {})", "atan2({}, {})", "(9 + {} - tanh({}))", "({}*{})"]
ERRORS = [{}, {}, {"sigma": 0.37}, {"sigma": "c"}, {"weight": "1/c"}, {"limit": 0.2}, {"sigma": "0.1 + c"}]
UNITS = [{}, {}, {}, {"unit": "m", "error_unit": "mm"}]
NAMES = ["a", "b", "n", "w", "p", "k", "l", "v", "N", "A", "Q", "dx", "m0", "U", "step", "x_hat", "sigma_y", "α", "d"]
# The single equations, and those of each row. An E is any expression in the constants, and in what follows it.
SHAPES = [
    ([], ["y = E(x) + X*t"]),
    ([], ["y = x*E(t) + X*E(u)", "z = E(x, X, t)"]),
    ([], ["y = E(x)*t + E(X)*u^2"]),
    ([], ["y*E(x) + E(X) = z + t"]),
    ([], ["y = x*cos(X + t) + E(u)"]),
    ([], ["y = x + t*cos(X) - u*sin(X)", "z = E(c) + t*sin(X) + u*cos(X)"]),
    ([], ["y = log(E(x)*t^X)"]),
    ([], ["E(y, t) + z*x = X*u"]),
    ([], ["y = r + x*E(t)", "z = E(r, u) + X"]),
    ([], ["y = o[group] + x*E(t)", "z = X*E(u) - o[group]"]),
    ([], ["y = E(x, t)*o[group] + X*u"]),
    ([], ["cumsum(y*E(t)) = x*cumsum(u) + X*cumsum(E(t))"]),
    ([], ["y = x*E(t[next], t) + X*u[next]^2"]),
    ([], ["y[next] + 2*y = x*E(t) + X*u"]),
    ([], ["E(y, t) = z"]),
    (["x^2 + X^2 = 1"], ["y*x + z*X = E(c)"]),
    (["E(x) + X = 2"], ["y = x*t + E(X, u)"]),
    (["g = E(x, X)", "h = x"], ["y = X*E(t)"]),
    (["g = E(x, X)", "h = x - X", "e = E(X)"], []),
    (["E(g, h) = e", "g + h + e = 3"], []),
    (["sum(E(y, t)) = g", "sum(z*u) = E(h, e)"], []),
    (["sum(E(y, cumsum(z))) = x", "g = x + X", "h = E(X)"], []),
    ([], []),
]
FUNCTIONS = ["E(g, h, e)", "E(g, x, X)", "sum(E(y, z, t))", "E(x, X)", "sum(y*z[next])*E(h)"]


def drawn_problem(seed):
    """The keys of a problem, with numbers."""
    generator = random.Random(seed)
    singles, in_rows = generator.choice(SHAPES)
    read = set(_words(" ".join(singles + in_rows)))
    names = dict(zip("yzghxXt", generator.sample(NAMES, 7), strict=True)) if generator.random() < 0.5 else {}
    definitions = {}

    def expression(leaves, depth):
        """It reads each leaf."""
        if len(leaves) == 1 and generator.random() < 0.5 ** (depth - 1):
            return leaves[0]
        if len(leaves) == 1 and generator.random() < 0.6:
            text = generator.choice(UNARY).format(f"({expression(leaves, depth - 1)})")
        else:
            parts = [leaves[::2], leaves[1::2] or [generator.choice([*leaves, "c", "1.25"])]]
            text = generator.choice(BINARY).format(
                *(expression(each, depth - 1) for each in generator.sample(parts, 2))
            )
        if generator.random() < 0.25:
            definitions[name := f"D{len(definitions)}"] = text
            return name
        return text

    def written(template):
        template = re.sub(r"\b[A-Za-z]\b", lambda each: names.get(each[0], each[0]), template)
        return re.sub(
            r"E\(((?:[^()]|\(\w+\))*)\)",
            lambda each: expression(each[1].split(", "), generator.randint(1, 3)),
            template,
        )

    def observations(letters):
        return {names.get(each, each): generator.choice(ERRORS) | generator.choice(UNITS) for each in letters}

    unknowns = [each for each in "xX" if each in read]
    functions = [each for each in FUNCTIONS if unknowns or "x" not in _words(each)]
    table = {
        "columns": [names.get(each, each) for each in "tuyz"],
        "observations": observations("yz"),
        "unknowns": {"r": {"value": 1}} if "r" in read else {},
        "equations": list(map(written, in_rows)),
        "correlations": [[*observations("yz"), 0.3]] * (generator.random() < 0.2),
    }
    keys = {
        "sigma0": generator.choice([1, 1, 2.5]),
        "errors": generator.choice(["a-priori", "a-posteriori"]) if read else "a-priori",
        "equations": list(map(written, singles)),
        "constants": {"c": {}},
        "observations": observations("ghe"),
        "unknowns": {names.get(each, each): {"nuisance": generator.random() < 0.15} for each in unknowns},
        "functions": {"F": written(generator.choice(functions))},
        "ellipses": [[names.get(each, each) for each in unknowns]] * (bool(unknowns) and generator.random() < 0.3),
        "definitions": definitions,
        "tables": {"rows": table},
    }
    keys = with_numbers(keys, 6, generator)
    keys["unknowns"] |= {"o": {"indexed": True, "value": 1}} if "o" in read else {}
    keys["tables"]["rows"]["key"] = "id"
    keys["tables"]["rows"]["data"] |= {"id": list("PQRSTU"), "next": list("QRSTUP"), "group": list("ABABBA")}
    return keys


def _words(text):
    return re.findall(r"\w+", text)
