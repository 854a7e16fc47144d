"""Every derived formula, pasted back into its problem, equals a direct adjustment in high precision."""

import tomllib

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support.derive_oracle import Adjustment, differences, opened, pasted_values, with_numbers

from symadj.derive.derivation import derive
from symadj.formulas import Formulas

# Among them are the names that a derivation would like for itself.
NAMES = ["a", "b", "c", "n", "w", "p", "q", "k", "l", "v", "N", "S", "I", "lambda", "dx", "m0", "x_hat", "sum_t", "α"]
BASES = ["{t}", "{t}^2", "1/{t}", "sin({t})", "{u}", "({t} - {c})", "{t}*{u}", "cumsum(1)", "cumsum({u})", "sqrt({u})"]
ERRORS = [{}, {"weight": "{u}"}, {"weight": "1/{t}"}, {"sigma": "{c} + {t}"}, {"sigma": 0.37}, {"sigma": 2}]
UNITS = [{}, {"unit": "m", "error_unit": "mm"}, {"unit": "km", "error_unit": "m"}]
FUNCTIONS = ["{y} + {z}", "cumsum({y})", "sum({y})*{t} - {z}", "{y}*{z}", "cumsum({t}*cumsum({y}))"]
# Single equations, and the equations of each row. B and C are drawn from BASES.
SHAPES = [
    ([], ["{y} = {x} + {X}*B"]),
    ([], ["{y} = {x}*B + {X}*C^3", "{z} = {X} - {x}"]),
    (["{x} + {c}*{X} = 1"], ["{y} = {x} + {X}*B"]),
    (["{g} = {x}*{X}"], ["{y} = {x}*exp({X}*{t})"]),
    ([], ["{y} = {x} + {X}*{z}"]),
    ([], ["hypot({y} - {x}, {z} - {X} + 2) = {c}"]),
    ([], ["{y} = {g}*{x}*B + {X}"]),
    (["sum({y}*B) = {c}", "sum({y} - {z}) + {g} = 0"], []),
    (["sum({y}*cos(cumsum({z}))) = {g}"], []),
    (["sum({y}) = {x}", "sum({z}*B) = {x} + {g}"], []),
    (["sum({y}) = {c}"], ["{y} = {z}*B"]),
    (["sum({y}*{u}) = {g}"], ["{y} = {x} + {X}*B"]),
    ([], ["{y} = {r} + {x}*B", "{z} = {r}*{u}"]),
    ([], []),
]


def assert_agrees(keys, route=None):
    model, data, _ = opened(keys)
    derivation = derive(model, data, route)
    derivation = derivation.explicit or derivation
    assert derivation.formulas
    found = pasted_values(keys, Formulas(derivation).to_dict())
    logarithmic = [each.title for each in derivation.equations if each.logarithmic]
    assert not differences(found, Adjustment(model, data, logarithmic, found).results)
    return derivation


def drawn_problem(generator):
    names = dict(zip("tucyzgxXrFG", generator.sample(NAMES, 11), strict=True))
    singles, in_rows = generator.choice(SHAPES)
    bases = dict(zip("BC", generator.sample(BASES, 2), strict=True))
    used = "".join(singles + in_rows)

    def text(template):
        return template.translate(str.maketrans(bases)).format(**names)

    def observation(errors):
        error = {key: text(each) if isinstance(each, str) else each for key, each in generator.choice(errors).items()}
        return error | generator.choice(UNITS)

    table = {
        "columns": [names[each] for each in "tuyz"],
        "observations": {names[each]: observation(ERRORS) for each in "yz"},
        "unknowns": {names["r"]: {"value": 1}} if "{r}" in used else {},
        "equations": [text(each) for each in in_rows],
        "functions": {names["F"]: text(generator.choice(FUNCTIONS))},
        "correlations": generator.choice([[], [], [[names["y"], names["z"], 0.3]]]),
    }
    unknowns = [each for each in "xX" if f"{{{each}}}" in used]
    keys = {
        "sigma0": generator.choice([1, 1, 2.5]),
        "equations": [text(each) for each in singles],
        "constants": {names["c"]: {}},
        "observations": {names["g"]: observation([{}, {"sigma": "{c}"}])},
        "unknowns": {names[each]: {"nuisance": generator.random() < 0.3} for each in unknowns},
        "functions": {names["G"]: text("{g}*{c} + sum({z})" + "".join(f" + {{{each}}}^2" for each in unknowns))},
        "tables": {"rows": table},
    }
    return with_numbers(keys, generator.randint(4, 6), generator)


@settings(max_examples=12, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(st.randoms(use_true_random=True))
def test_drawn_problems(generator):
    assert_agrees(drawn_problem(generator))


LEVELLING = """
unknowns.H = { indexed = true, unit = "m", error_unit = "mm", %s }
functions.rise = "H['C'] - H['B']"
[tables.lines]
observations.h = { unit = "m", error_unit = "mm", weight = "1/L" }
equations = ["h = H[to] - H[from]"]
data = "from,to,h,L\\nA,B,1.01,1\\nB,C,2.02,2\\nC,D,-1.04,1\\nD,A,-2.01,%s\\nA,C,3.05,3\\nB,D,0.99,1"
"""
PROBLEMS = {
    "levelling net": LEVELLING % ("fixed = { A = 10 }", "1"),
    "levelling net with odd lengths": LEVELLING % ("fixed = { A = 0 }", "1.37"),
    "free levelling net": LEVELLING % ('value = 1, datum = ["A", "C"]', "1"),
    "loops by key": """
        equations = ["h['a'] + h['b'] = h['c']", "h['c'] + h['d'] = 1"]
        functions.total = "h['a'] + h['d']"
        tables.lines.data = "id,h,L\\na,1,2\\nb,2,1.5\\nc,3.1,1\\nd,-2,3"
        tables.lines.key = "id"
        tables.lines.observations.h.weight = "1/L"
    """,
    "pairs": """
        [tables.rows]
        observations = { a = {}, b.weight = "p" }
        equations = ["a = b"]
        data = "a,b,p\\n1,1.1,2\\n2,2.3,3"
    """,
    "line": """
        unknowns = { a = {}, b = {} }
        tables.rows = { observations.y = {}, equations = ["y = a + b*t"], data = "t,y\\n0,1\\n1,2.1\\n2,2.9\\n4,5.2" }
    """,
    "polygon": """
        equations = ["sum(a) = 180*deg"]
        tables.rows = { observations.a.unit = "deg", data = "a\\n50\\n60.1\\n70.2" }
    """,
    "closed horizon": """
        equations = ["AB = B", "BC = C - B", "CA = -C"]
        unknowns = { B.unit = "deg", C.unit = "deg" }
        observations.AB = { value = 100, unit = "deg" }
        observations.BC = { value = 150, unit = "deg" }
        observations.CA = { value = 110.3, unit = "deg" }
    """,
}


@pytest.mark.parametrize("route", ["conditions", "observation-equations"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_both_routes_give_the_adjustment(name, route):
    assert assert_agrees(tomllib.loads(PROBLEMS[name]), route).kind == route


SPECIAL = {
    "directions across north": """
        unknowns.x.unit = "gon"
        tables.rows = { observations.r.unit = "gon", equations = ["r = x"], data = "r\\n399.998\\n0.003\\n0.001" }
    """,
    "columns of one name in two tables": """
        ellipses = [["x", "y"]]
        unknowns = { x = 1, y = 2, z = { unit = "deg", nuisance = true } }
        [tables.outer]
        observations.t.unit = "deg"
        equations = ["t = atan2(y - Y, x - X)"]
        data = "X,Y,t\\n0,0,63\\n5,1,166"
        [tables.inner]
        observations.r.unit = "deg"
        equations = ["r = atan2(Y - y, X - x) - z"]
        data = "X,Y,r\\n0,0,63\\n5,1,166.5\\n3,7,248"
    """,
    "too few rows for the harmonics to close": """
        definitions.phi = "2*pi*cumsum(1)/count(l)"
        unknowns = { a = {}, b = {} }
        tables.rows = { observations.l = {}, equations = ["l = a + b*cos(2*phi)"], data = "l\\n1\\n2\\n1.1\\n2.2" }
    """,
    "a trend and a harmonic with a phase": """
        definitions = { i = "cumsum(1)", phi = "2*pi*i/count(l) + 0.3" }
        unknowns = { a = {}, b = {}, c = {} }
        [tables.rows]
        observations.l = {}
        equations = ["l = a*i + b*cos(phi) + c*sin(phi)"]
        data = "l\\n1\\n2\\n1.1\\n2.2\\n4"
    """,
    "a point on an axis": """
        unknowns = { a = 0, b = 0, R = 1 }
        [tables.rows]
        observations = { x = {}, y = {} }
        equations = ["(x - a)^2 + (y - b)^2 = R^2"]
        data = "x,y\\n1,0\\n0,1.1\\n-1,0\\n0,-0.8\\n0.7,0.7"
    """,
    "tables whose lengths differ": """
        unknowns = { x = {}, y = {} }
        tables.direct = { observations.a = {}, equations = ["a = x + y"], data = "a\\n3\\n3.1" }
        tables.reversed = { observations.b = {}, equations = ["b = x - y"], data = "b\\n1\\n1.2\\n0.9" }
    """,
    "a kink": """
        unknowns = { a = {}, z = 2.5 }
        [tables.rows]
        observations.l = {}
        equations = ["l = a + abs(z - t)"]
        data = "t,l\\n0,2.4\\n1,1.6\\n4,1.4\\n5,2.7"
    """,
    "a factor that is zero": """
        observations = { r = 2, t = 0 }
        functions.y = "r*r*sin(t)*cos(t)*exp(t)"
    """,
    "a superfluous condition": """
        equations = ["a + b = c", "c + d = e", "a + b + d = e", "sin(a)*sin(b)/(sin(c)*sin(d)) = 1"]
        observations = { a = 0.5, b = 0.6, c = 1.12, d = 0.3, e = 1.41 }
    """,
    "hidden constants": """
        equations = ["a + b = pi*deg"]
        constants = { pi = 3, arcsec = 2 }
        observations = { a = { value = "1 30 00", unit = "dms" }, b = { value = "1 30 10", unit = "dms" } }
    """,
}


@pytest.mark.parametrize("name", SPECIAL)
def test_special_problems(name):
    assert_agrees(tomllib.loads(SPECIAL[name]))
