"""Small simulated problems, one for each way in which a generated C evaluator can go."""

import symadj

POINTS = """
[tables.points]
key = "id"
unknowns.x = {{ unit = "m", error_unit = "mm", {held} }}
unknowns.y = {{ unit = "m", error_unit = "mm", {held} }}
functions.far = "hypot(x - x['A'], y - y['A'] + 1)"
data = '''
id,x,y,known
A,0,0,yes
B,100,0,yes
Č,100.1,99.9,no
D,-0.1,100.2,no
'''
[tables.sights]
observations.r = {{ unit = "gon", error_unit = "cc", sigma = 10 }}
observations.s = {{ unit = "m", error_unit = "mm", sigma = "2 + 0.002*s" }}
equations = ["r = atan2(y[to] - y[from], x[to] - x[from]) - o[from]", "s = hypot(x[to] - x[from], y[to] - y[from])"]
data = '''
from,to,r,s
A,B,370.0004,100.002
A,Č,19.9991,141.420
A,D,70.0012,
Č,A,50.0007,141.424
Č,B,99.9989,99.997
Č,D,0.0003,100.001
D,A,,100.003
B,D,,141.419
'''
[unknowns]
o = {{ indexed = true, unit = "gon", error_unit = "cc" }}
"""

SOLVABLE = {
    "sums by key": """
        functions.delivered = "sum(F, to == 'town')"
        [tables.pipes]
        observations.F = { sigma = "0.01*sum(F, kind)/count(F, kind)" }
        functions.share = "F/sum(F, kind)"
        data = '''
        from,to,kind,F
        ,A,main,100.9
        A,B,main,60.2
        A,town,branch,29.7
        B,town,branch,50.4
        '''
        [tables.nodes]
        key = "node"
        observations.use = { sigma = 0.5 }
        equations = ["sum(F, to == node) = sum(F^2, node == from)/50 + use"]
        data = '''
        node,use
        A,10.3
        B,9.6
        '''
    """,
    "weighted line with gaps": """
        functions.at_ten = { expression = "c + 10*k", unit = "m", error_unit = "mm" }
        functions.spread = "sum(D^2)/count(D)"
        unknowns = { c = {}, k = {} }
        [tables.staff]
        observations.D = { weight = "1/d**2", unit = "m", error_unit = "cm" }
        functions.ratio = "D/d - c"
        equations = ["D = c + k*d"]
        data = "d,D\\n1.2,120.31\\n0.8,80.42\\n0.6,\\n0.4,40.33\\n0.2,20.38"
    """,
    "mean across north": """
        unknowns.t = { unit = "dms" }
        [tables.readings]
        observations.r = { unit = "dms", sigma = 3 }
        equations = ["r = t"]
        data = "r\\n359 59 58\\n0 00 03\\n0 00 01.5"
    """,
    "circle with correlated coordinates": """
        errors = "a-priori"
        sigma0 = 2
        unknowns = { a = 0.4, b = -0.3, r = 4 }
        [tables.points]
        observations = { x = { sigma = 0.1 }, y = { sigma = "0.1 + q/10" } }
        correlations = [["x", "y", "q"]]
        functions.bearing = { expression = "atan2(y - b, x - a)", unit = "deg" }
        equations = ["(x - a)^2 + (y - b)^2 = r^2"]
        data = "x,y,q\\n5.1,0.1,0.3\\n3.4,3.6,-0.2\\n0.1,4.9,0.5\\n-5.1,0.2,0\\n-2.9,-4.1,0.1\\n3.1,-3.9,0.6"
    """,
    "similarity with a half-measured point": """
        unknowns = { a = 1, b = 0, u = {}, w = {} }
        [tables.points]
        observations = { x = {}, y = {}, X = { weight = 2 }, Y = { weight = 3 } }
        correlations = [["X", "Y", 0.4]]
        equations = ["X = u + a*x - b*y", "Y = w + b*x + a*y"]
        data = "x,y,X,Y\\n0,0,5.02,1.01\\n10,0,12.97,7.03\\n10,10,7.01,\\n0,10,-1.03,8.98\\n4,3,6.41,5.77"
    """,
    "constraint": """
        equations = ["a^2 + b^2 = 1"]
        unknowns = { a = 0.5, b = 0.5, c = {} }
        [tables.t]
        observations.y = {}
        equations = ["y = a*x + b*x^2 + c"]
        data = "x,y\\n1,3.42\\n2,6.37\\n3,11.05\\n-1,2.17"
    """,
    "traverse": """
        equations = ["sum(beta - 180*deg) = last", "sum(s*cos(t)) = 236.45", "sum(s*sin(t)) = 145.46"]
        definitions.t = "cumsum(beta - 180*deg)"
        observations.last = { value = 30.002, unit = "deg", error_unit = "arcsec", sigma = 20 }
        [tables.legs]
        observations.beta = { unit = "deg", error_unit = "arcsec", sigma = 20 }
        observations.s = { unit = "m", error_unit = "mm", sigma = "s*count(s)/sum(s)*20" }
        functions.x = { expression = "cumsum(s*cos(t))", unit = "m", error_unit = "mm" }
        data = "beta,s\\n180.003,100.01\\n239.996,115.46\\n150.001,90.9"
    """,
    "loops by row number, one dependent": """
        equations = ["h[1] + h[2] = h[3]", "h[3] + h[4] = h[5]", "h[1] + h[2] + h[4] = h[5]"]
        functions.top = "h[1] + h[2]"
        [tables.lines]
        observations.h = { weight = "1/L" }
        data = "h,L\\n1.002,1\\n2.001,2\\n2.998,1.5\\n0.5,1\\n3.506,3"
    """,
    "dependent conditions in each row": """
        [tables.triples]
        observations = { a = {}, b = {}, c = { weight = 2 } }
        equations = ["a = b", "b = c", "a = c"]
        data = "a,b,c\\n1.0,1.1,0.95\\n2.0,2.2,2.1"
    """,
    "conditions that are dependent only where they hold": """
        equations = ["a*b = 6", "c = a + b", "c^2 = a^2 + b^2 + 12"]
        observations = { a = 2.02, b = 2.99, c = 5.03 }
    """,
    "single observation in every row": """
        observations.c = { value = 0.31, sigma = 0.05 }
        unknowns.k = 90
        [tables.staff]
        observations = { D = { sigma = 0.05 }, d = { sigma = 0.001 } }
        equations = ["D = c + k*d"]
        data = "d,D\\n1.2,120.31\\n0.8,80.42\\n0.4,40.33"
    """,
    "two equations on one observation": """
        unknowns = { a = {}, b = {} }
        [tables.t]
        observations.y = {}
        equations = ["y = a*x", "y = b*z"]
        data = "x,z,y\\n1,2,3.1\\n2,4,5.9\\n3,6,9.2"
    """,
    "covariance matrix with a gap": """
        unknowns.m = {}
        [tables.t]
        observations.y = { covariance = "covariance.csv" }
        equations = ["y = m*x"]
        data = "x,y\\n1,1.1\\n2,\\n3,2.9\\n4,4.3"
    """,
    "propagation": """
        observations = { a = { value = 3, sigma = 0.1 }, b = { value = 4, sigma = 0.2 } }
        correlations = [["a", "b", -0.5]]
        functions = { c = "hypot(a, b)", none = "sqrt(a - b)", size = "abs(a - b)" }
    """,
    "lookup through a lookup": """
        [tables.makers]
        key = "name"
        unknowns.bias = { fixed = ["first"], value = 0 }
        data = "name\\nfirst\\nsecond"
        [tables.tapes]
        key = "tape"
        data = "tape,maker\\nt1,second\\nt2,first\\nt3,second"
        [tables.runs]
        observations.l = {}
        equations = ["l = length + bias[maker[used]]"]
        data = "used,l\\nt1,10.3\\nt2,10.0\\nt3,10.2\\nt2,10.1"
        [unknowns]
        length = {}
    """,
    "network with fixed points": POINTS.format(held='fixed = "known"'),
    "free network": POINTS.format(held='datum = ["A", "B", "D"]'),
}

LINE = """
    unknowns = { a = {}, b = {} }
    [tables.t]
    columns = ["x", "y", "p"]
    observations.y = { weight = "p" }
    equations = ["y = a + b*x"]
"""


def load(text, folder):
    (folder / "covariance.csv").write_text("4,1,1,0\n1,3,1,1\n1,1,2,-1\n0,1,-1,5\n")
    (folder / "problem.toml").write_text(text, encoding="utf-8")
    return symadj.load(folder / "problem.toml")
