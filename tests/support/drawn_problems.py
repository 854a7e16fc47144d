"""Random problems of every shape, with data that fit them.

Each equation is drawn as an expression, and set equal to a constant that holds its value at the true quantities.
"""

import numpy as np

from symadj import Constant, Function, Observation, Problem, Table, Unknown


def total(terms, theirs=None, mine=None):
    if theirs is None:
        return np.sum(terms)
    return np.sum(np.equal.outer(theirs if mine is None else mine, theirs) * terms, -1)


NAMESPACE = {"sum": total, "cumsum": np.cumsum, "sin": np.sin, "exp": np.exp, "sqrt": np.sqrt, "hypot": np.hypot}
NOISE = 1e-3


class Drawing:
    def __init__(self, rng):
        self.rng, self.is_curved = rng, rng.random() < 0.6
        self.rows, self.truth, self.measured = {None: 1}, {}, []
        self.parts = {None: {}}
        self.inputs = {None: {}}
        self.gappy = []

    def table(self, name, rows, **columns):
        self.rows[name], self.inputs[name] = rows, columns
        self.parts[name] = {"key": "id"} if "id" in columns else {}
        self.truth |= columns

    def _true(self, name, table, value=None):
        self.truth[name] = self.rng.uniform(0.8, 1.6, self.rows[table] if table else ()) if value is None else value
        return self.truth[name]

    def _add(self, table, part, name, declaration):
        self.parts[table].setdefault(part, {})[name] = declaration

    def constant(self, name, table=None, value=None):
        self.inputs[table][name] = self._true(name, table, value)
        if not table:
            self._add(None, "constants", name, Constant())

    def observe(self, name, table=None, may_lack=False, **declared):
        unit, factor = [("", 1), ("deg", np.pi / 180), ("mm", 1e-3)][self.rng.integers(3)]
        if not declared:
            self.constant(f"{name}_error", table)
            error = f"{name}_error" if self.rng.random() < 0.7 else "1.3"
            stated = [{"sigma": f"{NOISE / factor}*{error}"}, {"weight": f"{(factor / NOISE) ** 2}/{error}"}]
            declared = {**stated[self.rng.integers(2)], **({"unit": unit, "error_unit": unit} if unit else {})}
        else:
            factor = 1
        self.inputs[table][name] = self._true(name, table) / factor
        self.measured.append((table, name, NOISE / factor))
        self._add(table, "observations", name, Observation(**declared))
        self.gappy += [(table, name)] * may_lack

    def unknown(self, name, table=None, value=None, **declared):
        start = self._true(name, table, value) + self.rng.normal(0, 0.003, self.rows[table] if table else ())
        self.inputs[table][name] = (
            start if "fixed" not in declared else np.where(self.truth["held"], self.truth[name], start)
        )
        self._add(table, "unknowns", name, Unknown(**declared))

    def bent(self, text):
        forms = ["{}", "2*{}"] + ["sqrt({})", "exp({}/3)", "{}^2"] * self.is_curved
        return forms[self.rng.integers(len(forms))].format(text)

    def blend(self, *texts):
        return " + ".join(f"{self.rng.uniform(0.5, 2) * self.rng.choice([-1, 1]):.2f}*{self.bent(t)}" for t in texts)

    def equate(self, text, table=None):
        name = f"closure{len(self.truth)}"
        self.constant(name, table, eval(text.replace("^", "**").replace(" ==", ","), {**NAMESPACE, **self.truth}))
        self.parts[table].setdefault("equations", []).append(f"{text} = {name}")

    def function(self, text, table=None):
        self._add(table, "functions", f"f{len(self.parts[table].get('functions', ()))}{table or ''}", Function(text))

    def correlate(self, first, second, table=None):
        if self.rng.random() < 0.6:
            self.parts[table].setdefault("correlations", []).append(
                (first, second, round(self.rng.uniform(-0.6, 0.6), 2))
            )

    def problem(self, errors=None):
        tables = {name: Table(self.inputs[name], **parts) for name, parts in self.parts.items() if name}
        if errors is None:
            errors = {"errors": "a-priori", "sigma0": 2} if self.rng.random() < 0.2 else {}
        return Problem(tables=tables, **self.parts[None], **errors)

    def data(self, shape=(), with_gaps=False):
        inputs = {table: dict(columns) for table, columns in self.inputs.items()}
        for table, name, noise in self.measured:
            inputs[table][name] = self.rng.normal(inputs[table][name], noise, (*shape, *np.shape(inputs[table][name])))
        for table, name in self.gappy * with_gaps:
            inputs[table][name][(*(slice(None, None, 2),) * len(shape), self.rng.integers(self.rows[table]))] = np.nan
        return {**inputs.pop(None), **inputs}


def propagation(d):
    for name in "abc":
        d.observe(name)
    d.correlate("a", "c")
    d.table("rows", 11)
    d.observe("u", "rows", may_lack=True)
    d.function(d.blend("a", "b", "c"))
    d.function(f"a*{d.bent('u')}", "rows")


def conditions(d):
    for name in "abcde":
        d.observe(name)
    d.correlate("a", "d")
    d.correlate("d", "e")
    d.equate(d.blend("a", "b", "c"))
    d.equate(d.blend("c", "d", "e"))
    d.function("a*e/b")


def sums(d):
    d.table("rows", int(d.rng.integers(5, 21)))
    d.observe("u", "rows")
    d.observe("w", "rows")
    d.observe("k")
    d.correlate("u", "w", "rows")
    d.equate(f"sum({d.blend('u', 'w')}) + k")
    d.equate("sum(w*sin(cumsum(u)/7))" if d.is_curved else "sum(cumsum(u))")
    d.function("cumsum(w*sin(cumsum(u)/7)) + k", "rows")
    d.function("u - sum(u*w)/9", "rows")
    d.function("sum(u*u) + u[2]")


def _curve(d, rows=None):
    d.table("rows", rows or int(d.rng.integers(9, 26)))
    d.constant("t", "rows", np.linspace(0.2, 3, d.rows["rows"]))
    for name in "abc":
        d.unknown(name)
    return "a*exp(-b*t) + c*t" if d.is_curved else "a + b*t + c*sin(3*t)"


def fit(d):
    model = _curve(d)
    d.observe("y", "rows", may_lack=True)
    d.equate(f"{model} - y", "rows")
    d.function("a/b")
    d.function("y*c", "rows")


def constrained(d):
    fit(d)
    d.equate(d.blend("a", "c"))


def gauss_helmert(d):
    model = _curve(d)
    for name in "uwz":
        d.observe(name, "rows", may_lack=name == "z")
    d.correlate("u", "z", "rows")
    d.equate(f"{model} + {d.blend('u', 'w')}", "rows")
    d.equate(f"{'b*' * d.is_curved}u + {d.blend('z')} + a", "rows")


def shared_observation(d):
    model = _curve(d)
    d.observe("y", "rows", may_lack=True)
    d.observe("k")
    d.equate(f"{model} + {d.bent('k')}*t^3 - y", "rows")
    d.function("k + a")


def full_covariance(d):
    model, t = _curve(d, 8), np.arange(8)
    d.observe("y", "rows", covariance=NOISE**2 * 0.6 ** np.abs(t[:, None] - t))
    d.equate(f"{model} - y", "rows")


def rows_read_a_sum(d):
    model = _curve(d)
    d.observe("y", "rows", may_lack=True)
    d.table("more", 4)
    d.observe("u", "more")
    d.equate(f"{model} + t^3*sum({d.bent('u')}) - y", "rows")


def unknown_in_each_row(d):
    model = _curve(d)
    d.unknown("x", "rows")
    d.observe("u", "rows")
    d.observe("w", "rows")
    d.equate(f"{d.bent('x')} - u", "rows")
    d.equate(f"{model} + x - w", "rows")
    d.function("x*a", "rows")


def groups(d):
    model = _curve(d, 24)
    d.table("sets", 4, id=np.arange(4), held=np.arange(4) == 0)
    d.inputs["rows"]["set"] = d.truth["set"] = d.rng.permutation(24) % 4
    d.unknown("g", "sets", fixed="held")
    d.observe("h", "sets")
    d.observe("y", "rows", may_lack=True)
    d.equate(f"{model} + {d.bent('g[set]')} + h[set]*t^2 - y", "rows")
    d.function("g + a", "sets")
    d.function("g[set]*y", "rows")


def _network(d, **declared):
    first, second = np.triu_indices(5, 1)
    corners = 3 * np.exp(1.25j * np.arange(5)) + d.rng.normal(0, 0.2, 5)
    d.table("points", 5, id=np.arange(5), held=np.arange(5) < 2)
    d.table("sights", 10, start=first, end=second)
    d.unknown("x", "points", corners.real, **declared)
    d.observe("s", "sights", may_lack=True)
    if d.is_curved:
        d.unknown("y", "points", corners.imag, **declared)
    d.equate("hypot(x[end] - x[start], y[end] - y[start]) - s" if d.is_curved else "x[end] - x[start] - s", "sights")
    d.function("x[end] + 2*x[start]", "sights")


def fixed_network(d):
    _network(d, fixed="held")


def free_network(d):
    _network(d, datum=True if d.rng.random() < 0.5 else "held")


def constrained_network(d):
    _network(d, fixed="held")
    d.equate("x[3] + 2*x[4]")


def many_unknowns(d):
    d.table("rows", 60)
    d.constant("t", "rows", np.linspace(0, 3, 60))
    for k in range(16):
        d.unknown(f"a{k}")
    d.observe("y", "rows", may_lack=True)
    d.equate(" + ".join(f"{d.bent(f'a{k}')}*sin({k + 1}*t)" for k in range(16)) + " - y", "rows")


def _members(d):
    """Rows in four sets, and two rows in none."""
    d.table("sets", 4, id=np.arange(4))
    d.table("rows", 22, set=d.rng.permutation(np.append(np.arange(20) % 4, [7, 9])))
    d.observe("u", "rows")
    d.observe("w", "rows")
    d.correlate("u", "w", "rows")


def condition_for_each_group(d):
    _members(d)
    d.unknown("a")
    d.observe("h", "sets", may_lack=True)
    d.equate(f"sum({d.blend('u', 'w')} + a*u_error, set == id) + {d.bent('h')}", "sets")
    d.equate(f"{'h*' * d.is_curved}sum(u, set == id)", "sets")
    d.function("sum(u*w, set == id)/count(u, set == id) + h*a", "sets")
    d.function("sum(u, set == 2)*sum(sum(w, set == id)^2)")


def rows_read_their_group(d):
    _members(d)
    d.unknown("a")
    d.observe("y", "rows", may_lack=True)
    d.equate(f"a*u_error + sum({d.bent('u')}, set)/5 + {d.bent('w')} - y", "rows")
    d.function("u/sum(u*w, set)", "rows")
    d.function("sum((u - sum(u, set)/count(u, set))^2, set) + a", "rows")


def balances(d):
    first, second = np.triu_indices(6, 1)
    d.table("nodes", 5, id=np.arange(5))
    d.table("streams", 16, start=np.append(first, 2), end=np.append(second, 2))
    d.observe("u", "streams")
    d.observe("h", "nodes", may_lack=True)
    d.equate(f"sum({d.bent('u')}, end == id) - sum(u, start == id) + h", "nodes")
    d.function("u/sum(u, start)", "streams")
    d.function("h*sum(u, end == id) - sum(u*u, start == id) + sum(u)", "nodes")
    d.function("u[3]/sum(u, end == 4)")


SHAPES = [propagation, conditions, sums, fit, constrained, gauss_helmert, shared_observation, full_covariance]
SHAPES += [
    rows_read_a_sum,
    unknown_in_each_row,
    groups,
    fixed_network,
    free_network,
    constrained_network,
    many_unknowns,
    condition_for_each_group,
    rows_read_their_group,
    balances,
]


def drawn(shape, seed):
    drawing = Drawing(np.random.default_rng([seed, SHAPES.index(shape)]))
    shape(drawing)
    return drawing
