"""A direct adjustment in high precision, and the values of formulas that are pasted back into their problem.

Nothing here uses `symadj.derive`: derivatives are differences, and the solution is one bordered matrix inverse.
"""

import copy
import operator
from pathlib import Path

import mpmath

from symadj.declare.language.expression import walk
from symadj.declare.language.parser import parse_expression
from symadj.declare.language.units import UNITS
from symadj.declare.model.build import build

mp = mpmath.mp.clone()
mp.dps = 120
STEP, SOFT, CONVERGED = mp.mpf(10) ** -45, mp.mpf(10) ** -40, mp.mpf(10) ** -19
OPERATIONS = {
    "add": operator.add, "sub": operator.sub, "mul": operator.mul, "div": operator.truediv, "pow": operator.pow,
    "neg": operator.neg, "named": operator.pos, "abs": abs,
    "wrap": lambda x: x - 2 * mp.pi * mp.nint(x / (2 * mp.pi)),
}  # fmt: skip


def opened(keys, folder=Path()):
    """(model, data, headers) of a problem's keys."""
    declared = build(keys, folder=folder)
    sources = declared.sources.items()
    data = {name: source.columns(use) for name, (source, use) in sources if source.rows is not None}
    return declared.model, data, {name: source.headers for name, (source, _) in sources}


def exact(number):
    return mp.mpf(repr(float(number)))


def size_of(unit):
    return mp.mpf(unit.multiple.numerator) / unit.multiple.denominator * (mp.pi if unit.of_pi else 1)


def label(name, key):
    return name if key is None else f"{name}[{key}]"


class Values:
    """Evaluates resolved expressions. `moved` overrides cells, by (name, key)."""

    def __init__(self, model, data):
        self.model, self.data, self.moved, self.memo, self.read = model, data, {}, {}, {}

    def keys(self, table):
        if table is None:
            return [None]
        key = self.model.table(table).key
        if key:
            return [str(each) for each in self.data[table].texts[key]]
        return [str(row + 1) for row in range(len(next(iter(self.data[table].values()))))]

    def given(self, reference, key):
        if (reference, key) not in self.read:
            quantity = self.model.quantity(reference)
            value = quantity.fixed_values.get(key, float("nan"))
            if reference.name in self.data.get(reference.table, ()):
                value = self.data[reference.table][reference.name][self.keys(reference.table).index(key)]
            if value != value and reference.role != "observation":
                value = quantity.value or 0
            value = quantity.value if reference.table is None and reference.role == "observation" else value
            self.read[reference, key] = exact(value) * size_of(quantity.unit)
        return self.read[reference, key]

    def at(self, moved):
        self.moved, self.memo = moved, {}
        return self

    def __call__(self, expr, key=None):
        if (expr, key) not in self.memo:
            self.memo[expr, key] = self.evaluate(expr, key)
        return self.memo[expr, key]

    def evaluate(self, expr, key):
        match expr.op:
            case "number":
                return mp.mpf(expr.data.numerator) / expr.data.denominator
            case "constant":
                return +mp.pi if expr.data == "pi" else size_of(UNITS[expr.data])
            case "key":
                return expr.data
            case "quantity" if expr.data.role == "key":
                return str(self.data[expr.data.table].texts[expr.data.name][self.keys(expr.data.table).index(key)])
            case "quantity":
                cell = (expr.data, key if expr.data.table else None)
                return self.moved[cell] if cell in self.moved else self.given(*cell)
            case "at":
                return self(expr.args[0], self(expr.args[1], key))
            case "count":
                return mp.mpf(len(self.keys(expr.data)))
            case "sum_by":
                body, theirs, mine = expr.args
                return mp.fsum(self(body, row) for row in self.keys(expr.data) if self(theirs, row) == self(mine, key))
            case "sum" | "cumsum":
                keys = self.keys(expr.data)
                return mp.fsum(
                    self(expr.args[0], each) for each in keys[: keys.index(key) + 1 if expr.op == "cumsum" else None]
                )
        return (OPERATIONS.get(expr.op) or getattr(mp, expr.op))(*(self(each, key) for each in expr.args))


class Adjustment:
    """`steps` from the measured and approximate values. `results` has the result's paths, with each row's key."""

    def __init__(self, model, data, logarithmic=(), starts=None, steps=1):
        self.model, self.values, self.logarithmic = model, Values(model, data), logarithmic
        values = self.values
        self.rows = [(each, key) for each in model.equations for key in values.keys(each.table)]
        self.rows = [
            row for row in self.rows if not mp.isnan(values(row[0].left, row[1]) + values(row[0].right, row[1]))
        ]
        self.observed = [(each.reference, key) for each in model.observations for key in values.keys(each.table)]
        self.observed = [each for each in self.observed if not mp.isnan(values.given(*each))]
        self.unknown = [each for each in values.read if each[0].role == "unknown" and not self.picked("fixed", *each)]
        self.cells = self.observed + self.unknown
        self.start = {each: values.given(*each) for each in self.cells}
        for reference, key in self.unknown:
            quantity = model.quantity(reference)
            if (
                quantity.unit.is_angle
                and quantity.value is None
                and not self.start[reference, key]
                and not quantity.datum
            ):
                self.start[reference, key] = (starts or {}).get(f"unknowns/{label(reference.name, key)}/value", mp.zero)
        self.prior = self.cofactors()
        self.results, self.adjusted = {}, self.start
        for _ in range(steps):
            before = self.adjusted
            self.solve()
            self.last_step = max(abs(self.adjusted[each] - before[each]) for each in self.cells)
            if self.last_step < CONVERGED:
                break

    def picked(self, attribute, reference, key):
        selection = getattr(self.model.quantity(reference), attribute)
        if isinstance(selection, str):
            return self.values.data[reference.table][selection][self.values.keys(reference.table).index(key)]
        return selection if isinstance(selection, bool) else key in selection

    def cofactors(self):
        roots = {}
        for reference, key in self.observed:
            quantity, values = self.model.quantity(reference), self.values.at({})
            root = values(quantity.sigma, key) / exact(self.model.sigma0) if quantity.sigma else 1
            root = 1 / mp.sqrt(values(quantity.weight, key)) if quantity.weight else root
            roots[reference.name, key] = root * size_of(quantity.error_unit)
        matrix, places = mp.diag([each**2 for each in roots.values()]), list(roots)
        for each in self.model.correlations:
            for key in self.values.keys(each.table):
                i, j = places.index((each.first, key)), places.index((each.second, key))
                matrix[i, j] = matrix[j, i] = self.values(each.coefficient, key) * roots[places[i]] * roots[places[j]]
        return matrix

    def misclosures(self, values):
        found = []
        for equation, key in self.rows:
            left, right = values(equation.left, key), values(equation.right, key)
            difference = mp.log(left / right) if equation.title in self.logarithmic else left - right
            found.append(OPERATIONS["wrap"](difference) if equation.periodic else difference)
        return found

    def jacobian(self, evaluate, point):
        centre = evaluate(self.values.at(point))
        steps = [evaluate(self.values.at({**point, each: point[each] + STEP})) for each in self.cells]
        return centre, [[(step[row] - centre[row]) / STEP for step in steps] for row in range(len(centre))]

    def solve(self):
        n, u, r = len(self.observed), len(self.unknown), len(self.rows)
        change, spread, pvv, rank = mp.zeros(n + u, 1), mp.eye(n), mp.zero, 0
        if r:
            w, jacobian = self.jacobian(self.misclosures, self.adjusted)
            way_back = [self.start[each] - self.adjusted[each] for each in self.cells]
            w = [value + mp.fdot(row, way_back) for value, row in zip(w, jacobian, strict=True)]
            b = mp.matrix([row[:n] for row in jacobian])
            qb = self.prior * b.T
            m = b * qb
            bordered = mp.zeros(r + u)
            bordered[:r, :r] = m + mp.eye(r) * SOFT * mp.mnorm(m, 1)  # a superfluous condition does no harm
            for j, cell in enumerate(self.unknown):
                bordered[r + j, r + j] = -SOFT / mp.mnorm(m, 1) * bool(self.picked("datum", *cell))
                for i in range(r):
                    bordered[i, r + j] = bordered[r + j, i] = jacobian[i][n + j]
            inverse = -(bordered**-1)[:, :r]
            response = mp.matrix((qb * inverse[:r, :]).tolist() + (inverse[r:, :].tolist() if u else []))
            change, spread = response * mp.matrix(w), response * b
            for i in range(n):
                spread[i, i] += 1
            correlates = inverse[:r, :] * mp.matrix(w)
            pvv = (change[:n, :].T * b.T * correlates)[0]
            rank = int(mp.nint(sum(1 - spread[i, i] for i in range(n))))
        self.spread = spread
        self.results |= {"pvv": pvv, "redundancy": rank} | ({"m0": mp.sqrt(abs(pvv) / rank)} if rank else {})
        self.unit_error = exact(self.model.sigma0) if self.model.a_priori or not rank else self.results["m0"]
        self.gradients = {}
        adjusted = self.adjusted = {cell: self.start[cell] + change[place] for place, cell in enumerate(self.cells)}
        for place, (reference, key) in enumerate(self.cells):
            path = f"{reference.role}s/{label(reference.name, key)}"
            self.add(path, adjusted[reference, key], spread[place, :], self.model.quantity(reference).error_unit)
            if place < n:
                self.results |= {f"{path}/residual": change[place], f"{path}/redundancy": 1 - spread[place, place]}
        self.add_functions(adjusted)
        self.add_pairs()

    def add(self, path, value, gradient, unit):
        gradient = self.gradients[path.partition("/")[2]] = gradient / size_of(unit)
        cofactor = (gradient * self.prior * gradient.T)[0]
        self.results |= {f"{path}/value": value, f"{path}/cofactor": cofactor}
        self.results[f"{path}/sigma"] = self.unit_error * mp.sqrt(abs(cofactor))

    def add_functions(self, adjusted):
        functions = [(each, key) for each in self.model.functions for key in self.values.keys(each.table)]
        if functions:
            found = self.jacobian(lambda values: [values(each.expression, key) for each, key in functions], adjusted)
            for (function, key), value, row in zip(functions, *found, strict=True):
                self.add(
                    f"functions/{label(function.name, key)}", value, mp.matrix([row]) * self.spread, function.error_unit
                )

    def add_pairs(self):
        def cofactor(first, second):
            return (self.gradients[first] * self.prior * self.gradients[second].T)[0]

        singles = [each.name for each in [*self.model.unknowns, *self.model.functions] if each.table is None]
        for a, b in ((a, b) for a in singles for b in singles if len(singles) < 5 and cofactor(a, a) * cofactor(b, b)):
            self.results[f"correlations/{a},{b}/value"] = cofactor(a, b) / mp.sqrt(cofactor(a, a) * cofactor(b, b))
        for a, b in (pair for pair in self.model.ellipses if pair[0] in singles):
            axes, directions = mp.eigsy(mp.matrix([[cofactor(x, y) for x in (a, b)] for y in (a, b)]))
            self.results[f"ellipses/{a},{b}/angle"] = mp.atan2(directions[1, 1], directions[0, 1]) % mp.pi
            for name, axis in zip(("minor", "major"), axes, strict=True):
                self.results[f"ellipses/{a},{b}/{name}"] = self.unit_error * mp.sqrt(axis)


def pasted_values(keys, document, folder=Path()):
    """Path with each row's key -> the value of the formula, once it is a function of the problem.

    That of a group's unknown is read in each of the group's rows.
    """
    model, data, _ = opened(keys, folder)
    keys = copy.deepcopy(keys)
    keys.setdefault("definitions", {}).update(document["definitions"])
    tables = {each.name: each.table for each in [*model.observations, *model.unknowns, *model.functions]}
    sides = walk([side for each in model.equations for side in (each.left, each.right)])
    pickers = {each.data: each.args[1] for each in sides if each.op == "at" and model.table(each.data).indexed}
    paths = {}
    for place, (path, text) in enumerate(document["formulas"].items()):
        table = tables.get(path.split("/")[1]) if "/" in path else None
        table = pickers[table].data.table if (picker := pickers.get(table)) else table
        (keys["tables"][table] if table else keys).setdefault("functions", {})[f"pasted{place}"] = text
        paths[f"pasted{place}"] = path, picker
    model, data, _ = opened(keys, folder)
    values, found = Values(model, data), {}
    for function in (each for each in model.functions if each.name in paths):
        path, picker = paths[function.name]
        subject, _, part = path.rpartition("/")
        for row in values.keys(function.table):
            key = values(picker, row) if picker else row
            found[f"{label(subject, key)}/{part}" if subject else part] = values(function.expression, row)
    return found


def differences(found, expected, tolerance=1e-15):
    """The paths whose values differ."""
    wrong = {}
    for path, value in found.items():
        if path.endswith("/angle") and path in expected:  # an axis has two directions
            value -= mp.pi * mp.nint((value - expected[path]) / mp.pi)
        if path not in expected or not abs(value - expected[path]) <= tolerance * (abs(expected[path]) + 1e-1):
            wrong[path] = (mp.nstr(value, 12), mp.nstr(expected.get(path), 12))
    return wrong


def operations(text, definitions):
    """Binary operators and calls, with each definition that is reached counted once."""
    total, seen, pending = 0, set(), [text]
    while pending:
        counts = {}
        for each in walk([parse_expression(pending.pop())]):
            own = each.op in ("add", "sub", "mul", "div", "pow", "call")
            counts[each] = own + sum(counts[argument] for argument in each.args)
            if each.op == "name" and each.data in definitions and each.data not in seen:
                seen.add(each.data)
                pending.append(definitions[each.data])
        total += counts[each]
    return total


def with_numbers(keys, rows, generator):
    """The problem with drawn numbers for all its quantities and columns. Each table has one row more than the last."""

    def draw():
        return round(generator.uniform(0.4, 1.4), 4)

    keys = copy.deepcopy(keys)
    for role in ("constants", "observations", "unknowns"):
        for name, given in keys.get(role, {}).items():
            keys[role][name] = (given if isinstance(given, dict) else {}) | {"value": draw()}
    for place, table in enumerate(keys.get("tables", {}).values()):
        columns = table.pop("columns", None) or table["data"].split()[0].split(",")
        table["data"] = {name: [draw() for _ in range(rows + place)] for name in columns}
    return keys


def too_long(derived, textbook):
    """The formulas that take more than 1.5 times the textbook's operations, plus 4."""
    found = {}
    for path, text in textbook["formulas"].items():
        ours = operations(derived["formulas"][path], derived["definitions"])
        if ours > 1.5 * (theirs := operations(text, textbook["definitions"])) + 4:
            found[path] = f"{ours} against {theirs}: {derived['formulas'][path]}"
    return found
