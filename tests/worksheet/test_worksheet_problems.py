"""Small problems of every kind for the worksheet's tests, and a reader of its tables."""

import re
from decimal import Decimal

import pytest

import symadj

PROBLEMS = {
    # B. Kladivo (1943), chapter III, 9, example 2; data of F. R. Helmert.
    "stadia": """
        title = "Constants of a stadia rangefinder"
        unknowns = { c = 0.37, k = 99.2 }
        [tables.staff]
        observations.D = {}
        equations = ["D = c + k*d"]
        data = "d,D\\n1.2661,126.014\\n1.0830,108.029\\n0.8434,84.049\\n0.6002,60.069\\n0.3593,36.089\\n0.1183,12.109"
    """,
    # A. S. Chebotarev (1928), sections 56 to 58.
    "quadrilateral": """
        [equations]
        triangle1 = "a2 + a3 + a4 + a5 = 180*deg + 0.3*arcsec"
        triangle2 = "a1 + a6 + a7 + a8 = 180*deg + 0.6*arcsec"
        triangle3 = "a1 + a2 + a3 + a8 = 180*deg + 0.4*arcsec"
        side = "sin(a8)*sin(a5 + a6)*sin(a2) / (sin(a1 + a2)*sin(a7)*sin(a5)) = 1"
        [observations]
        a1 = { value = "43 13 58.3", unit = "dms" }
        a2 = { value = "34 00 52.4", unit = "dms" }
        a3 = { value = "70 22 31.0", unit = "dms" }
        a4 = { value = "51 31 32.0", unit = "dms" }
        a5 = { value = "24 04 59.6", unit = "dms" }
        a6 = { value = "56 27 12.4", unit = "dms" }
        a7 = { value = "47 56 13.1", unit = "dms" }
        a8 = { value = "32 22 35.4", unit = "dms" }
        [functions]
        first = { expression = "a1", unit = "dms" }
    """,
    "resection": """
        ellipses = [["x", "y"]]
        [unknowns]
        x = { value = 140, unit = "m", error_unit = "mm" }
        y = { value = 220, unit = "m", error_unit = "mm" }
        z = { unit = "dms", nuisance = true }
        [tables.sights]
        observations.r = { unit = "dms", sigma = 3 }
        equations = ["r = atan2(Y - y, X - x) - z"]
        data = "X,Y,r\\n1200,300,359 58 25.0\\n400,1500,74 08 17.5\\n-900,700,150 06 34.2\\n-300,-1100,246 08 23.5"
    """,
    "constrained": """
        equations = ["l1 = x", "l2 = y", "l3 = x - y", "x + 2*y = 7"]
        unknowns = { x = {}, y = {} }
        observations = { l1 = 3.1, l2 = 1.9, l3 = 0.8 }
        functions.total = "x + y"
    """,
    "general": """
        unknowns = { a = 0, b = 1 }
        functions.top = "a + b*x[4] + y[1]"
        [tables.points]
        observations = { x = { sigma = 0.1 }, y = { sigma = 0.2 } }
        correlations = [["x", "y", 0.3]]
        equations = ["y = a + b*x"]
        data = "x,y\\n0.1,1.0\\n0.9,3.2\\n2.1,4.9\\n3.0,7.1\\n3.9,8.8"
    """,
    "free": """
        [tables.points]
        key = "id"
        unknowns.H = { unit = "m", error_unit = "mm", datum = true }
        data = "id,H\\nA,10\\nB,11\\nC,13"
        [tables.lines]
        observations.h = { unit = "m", error_unit = "mm", weight = "1/L" }
        equations = ["h = H[to] - H[from]"]
        data = "from,to,h,L\\nA,B,1.003,1\\nB,C,1.998,2\\nC,A,-3.006,3\\nA,C,2.999,1.5"
    """,
    "network": """
        probability = 0.95
        [tables.points]
        key = "id"
        unknowns.x = { unit = "m", error_unit = "mm", fixed = ["A", "B"] }
        unknowns.y = { unit = "m", error_unit = "mm", fixed = ["A", "B"] }
        ellipses = [["x", "y"]]
        data = "id,x,y\\nA,0,0\\nB,400,0\\nP,0,300\\nQ,400,300"
        [tables.sides]
        observations.s = { unit = "m", error_unit = "mm", sigma = 3 }
        equations = ["s = hypot(x[to] - x[from], y[to] - y[from])"]
        data = "from,to,s\\nA,P,300.004\\nB,Q,299.998\\nP,Q,400.003\\nA,Q,499.996\\nB,P,500.002\\nP,A,\\nQ,B,300.001"
    """,
    "propagation": """
        correlations = [["A", "B", -0.4]]
        functions.a = { expression = "b*sin(A)/sin(B)", unit = "m", error_unit = "mm" }
        [observations]
        b = { value = 106, unit = "m", error_unit = "mm", sigma = 60 }
        A = { value = "30 15 00", unit = "dms", sigma = 60 }
        B = { value = "29 37 00", unit = "dms", sigma = 120 }
    """,
    "decay": """
        unknowns = { a = 90, k = 0.4 }
        [tables.counts]
        observations.y = { sigma = "0.05*y" }
        equations = ["y = a*exp(-k*t)"]
        data = "t,y\\n0,104\\n2,35.2\\n4,14.1\\n6,4.7\\n8,1.9\\n10,0.66\\n12,0.26"
    """,
    "years": """
        unknowns = { a = {}, b = {} }
        functions.later = "a + b*2030"
        [tables.gauge]
        observations.H = { unit = "m", error_unit = "mm", sigma = 2 }
        equations = ["H = a + b*t"]
        data = "t,H\\n2019,5018101.3012\\n2020,5018101.3065\\n2021,5018101.3071\\n2024,5018101.3162"
    """,
    "vectors": """
        definitions = { R = "rotation_z(a)", P = "[x, y, 0]", "Z(f)" = "where(f > 0, 1/(1 + 2j*f*a), 1)" }
        unknowns = { a = { value = 20, unit = "deg" }, tx = 0, t_x = 0 }
        functions.gain = "abs(Z(2))*norm(inverse([[2, 1], [1, 3]])*[tx, t_x])"
        [tables.marks]
        observations = { u = { sigma = 0.01 }, v = { sigma = 0.01 } }
        equations = ["[u, v] = [[1, 0, 0], [0, 1, 0]]*R*P + [tx, t_x]"]
        data = "x,y,u,v\\n0,0,1.01,2\\n10,0,9.66,7.01\\n0,10,-4.01,10.65"
    """,
    "flows": """
        [tables.pipes]
        observations.Q = { unit = "m^3/h", sigma = 0.5, missing = "unknown" }
        data = "from,to,Q\\nW,A,30.4\\nA,B,\\nA,C,8.2\\nB,C,3.1"
        [tables.nodes]
        key = "node"
        observations.use = { unit = "m^3/h", sigma = 0.3 }
        equations = ["sum(Q, to == node) - sum(Q, from == node) = use"]
        data = "node,use\\nA,10.1\\nB,8.8\\nC,11.0"
    """,
    "robust": """
        unknowns = { R = { value = 1, unit = "kohm", error_unit = "Ω" }, U0 = { unit = "mV", min = 0 } }
        constants.T = { value = 23, unit = "degC" }
        functions.drift = { expression = "R/(T + 1)/1e5", unit = "%" }
        [tables.readings]
        constants.I = { unit = "uA" }
        observations.U = { unit = "mV", sigma = 0.5, loss = "tukey" }
        equations = ["U = U0 + R*I"]
        data = "I,U\\n10,9.1\\n20,19.9\\n30,29.4\\n40,47.0\\n50,50.3\\n60,60.2\\n70,70.9"
    """,
    "budget": """
        probability = 0.99
        functions.total = { expression = "a + 2*b + c", unit_label = "µg & #1" }
        [observations]
        a = { value = 10, sigma = 1, dof = 4 }
        b = { value = 3, limit = 2.5 }
        c = { value = 1, limit = 3, distribution = "triangular", dof = 9 }
    """,
    "symbolic": """
        equations = ["sum(h) = H_B - H_A"]
        constants = { H_A = {}, H_B = {} }
        [tables.line]
        columns = ["h", "L"]
        observations.h = { weight = "1/L" }
    """,
    "markup": r'''
        title = "Łódź, Příbram, Репер, Σημείο: 50% & more_#1 {$} \\input{x} -- ^^5c 北"
        unknowns.H = { indexed = true, unit = "m", error_unit = "mm", fixed = { "BM#1" = 10.0 } }
        [tables.lines]
        observations.h = { unit = "m", error_unit = "mm" }
        equations = ["h = H[to] - H[from]"]
        data = """
from,to,h
BM#1,Репер_2,1.001
Репер_2,[A&B%$\\,2.503
[A&B%$\\,BM#1,-3.498
"""
    ''',
}


def load(folder, problem):
    """One of `PROBLEMS`, or a problem file's text."""
    (folder / "problem.toml").write_text(PROBLEMS.get(problem, problem), "utf-8")
    return symadj.load(folder / "problem.toml")


def latex_of(folder, problem, **options):
    load(folder, problem).worksheet(folder / "sheet.tex", **options)
    return (folder / "sheet.tex").read_text("utf-8")


def cell_value(cell):
    """A number, None for an empty cell, and otherwise the text."""
    text = re.sub(r"\\hphantom\{[^}]*\}", "", cell).strip()
    return Decimal(text[1:-1]) if re.fullmatch(r"\$[-+]?[\d.]+\$", text) else text or None


def tables(latex, name):
    """The body of each table with this name, which must not be split."""
    assert f"% table: {name} (continued)" not in latex
    bodies = re.findall(rf"% table: {name}\n(.*?)\\end\{{(?:tabular|longtable)\}}", latex, re.DOTALL)
    return list(map(unfolded, bodies))


def unfolded(text):
    """The rows, with the parts that stand side by side one beneath the other."""
    body = re.split(r"\\endfoot|\\midrule\n", text)[-1]
    lines = [each.removesuffix("*").removesuffix("\\\\") for each in body.splitlines() if " & " in each]
    rows = [[cell_value(cell) for cell in each.split(" & ")] for each in lines]
    width = len(rows[0]) // (1 + text.count("hspace{18pt}"))
    parts = [row[first : first + width] for first in range(0, len(rows[0]), width) for row in rows]
    return [each for each in parts if any(cell is not None for cell in each)]


def table(latex, name):
    return tables(latex, name)[0]


@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_same_text_comes_every_time_and_holds_no_noise(tmp_path, problem):
    latex = latex_of(tmp_path, problem)
    assert latex == latex_of(tmp_path, problem)
    assert "left out, because" not in latex
    assert not re.search(
        r"\de-\d|10\^\{-1\d\}|\bnan\b|\$-?0\.0+\$|'60[.']|[\ue000-\ue1ff]|\$0\$[^&]*& \$..\{.cdot", latex
    )
    assert str(tmp_path) not in latex


def test_computed_starts_are_called_so_and_are_short(tmp_path):
    (tmp_path / "decay.toml").write_text("""
        unknowns = { A = {}, tau = {} }
        [tables.rows]
        observations.y = { sigma = 0.05 }
        equations = ["y = A*exp(-t/tau)"]
        data = "t,y\\n0,5.03\\n1,3.01\\n2,1.88\\n3,1.07\\n4,0.71\\n5,0.38"
    """)
    symadj.load(tmp_path / "decay.toml").worksheet(tmp_path / "decay.tex")
    latex = (tmp_path / "decay.tex").read_text(encoding="utf-8")
    assert "approximate, computed" in latex
    assert not re.search(r"[1-9][\d.]{11}", latex)
