"""Every shape of problem beside NumPy written for it alone, or beside `curve_fit`, in turns on one core.

    python benchmarks/shapes.py [NAME ...]

Both sides give the same values and standard errors. Time and memory are also taken at ten times the size.
"""

import os
import sys
import tempfile
import tracemalloc
from pathlib import Path

from timing import CORES, best_times  # isort: skip
import numpy as np
from scipy.optimize import curve_fit

import symadj

RANDOM = np.random.default_rng(21)


def dots(*pairs):
    return [np.einsum("rp,rp->p", *each) for each in pairs]


def conditions(scale):
    """Flows into and out of a junction, and the share of one branch."""
    a, b, c = RANDOM.normal([[3], [5], [8]], 0.01, (3, 200_000 * scale))

    def peer():
        w = a + b - c
        m0, first, whole = np.abs(w) / 6**0.5, a - w / 6, c + w * (4 / 6)
        by_a, by_c = 1 / whole, -first / whole**2
        cofactor = by_a**2 + 4 * by_c**2 - (by_a - 4 * by_c) ** 2 / 6
        return {"a": (first, m0 * (5 / 6) ** 0.5), "share": (first / whole, m0 * np.sqrt(cofactor))}

    text = """equations = ["a + b = c"]
        functions.share = "a/c"
        observations = { a = { sigma = 1 }, b = { sigma = 1 }, c = { sigma = 2 } }"""
    return text, {"a": a, "b": b, "c": c}, peer


def sums(scale, shape=(20_000, 12)):
    """Closed chains of gauge blocks, and the length reached after each."""
    shape = (shape[0] * scale, *shape[1:])
    s, d = RANDOM.uniform(1, 2, shape), RANDOM.normal(10 / shape[-1], 1e-3, shape)

    def peer():
        spread, length = np.square(s).cumsum(-1), d.cumsum(-1)
        whole, w = spread[..., -1:], length[..., -1:] - 10
        return {"at": (length - w / whole * spread, np.abs(w) / whole * np.sqrt(spread * (whole - spread)))}

    text = """equations = ["sum(d) = 10"]
        tables.chain = { columns = ["d", "s"], observations.d.sigma = "s", functions.at = "cumsum(d)" }"""
    return text, {"chain": {"d": d, "s": s}}, peer


def long_sums(scale):
    return sums(scale, (100_000,))


def propagation(scale):
    """Power from a voltage, a resistance and a phase."""
    u, r, p = RANDOM.uniform([[220], [40], [0.1]], [[240], [60], [1]], (3, 200_000 * scale))

    def peer():
        apparent = u * u / r
        power = apparent * np.cos(p)
        return {
            "P": (power, np.sqrt((0.4 * power / u) ** 2 + (0.1 * power / r) ** 2 + (0.01 * apparent * np.sin(p)) ** 2))
        }

    text = """functions.P = "u^2/r*cos(p)"
        observations = { u.sigma = 0.2, r.sigma = 0.1, p.sigma = 0.01 }"""
    return text, {"u": u, "r": r, "p": p}, peer


def _by_correlates(measured, equations):
    """With unit weights. `equations` gives the misclosures (problems, c) and their slopes (problems, c, m)."""
    v = np.zeros_like(measured)
    while True:
        f, slopes = equations(measured + v)
        w, inverse = f - (slopes @ v[..., None])[..., 0], np.linalg.inv(slopes @ slopes.mT)
        v, before = -(slopes.mT @ (inverse @ w[..., None]))[..., 0], v
        if np.abs(v - before).max() < 1e-8:
            return measured + v, np.sqrt(np.square(v).sum(1, keepdims=True) / f.shape[1]), slopes, inverse


def curved_conditions(scale):
    """Right triangles with their sides and their height measured."""
    a, b = RANDOM.uniform(3, 5, (2, 20_000 * scale))
    measured = RANDOM.normal(np.transpose([a, b, np.hypot(a, b), a * b / np.hypot(a, b)]), 1e-3)

    def equations(sides):
        a, b, c, h = sides.T
        slopes = np.array([[2 * a, 2 * b, -2 * c, 0 * h], [b, a, -h, -c]]).transpose(2, 0, 1)
        return np.transpose([a * a + b * b - c * c, a * b - c * h]), slopes

    def peer():
        adjusted, m0, slopes, inverse = _by_correlates(measured, equations)
        sigmas = m0 * np.sqrt(1 - (slopes * (inverse @ slopes)).sum(1))
        return {name: (adjusted[:, i], sigmas[:, i]) for i, name in enumerate("abch")}

    text = """equations = ["a^2 + b^2 = c^2", "a*b = c*h"]
        observations = { a = {}, b = {}, c = {}, h = {} }"""
    return text, dict(zip("abch", measured.T.copy(), strict=True)), peer


def running_sums(scale, links=10):
    """Chains of unit links with measured bends, whose ends are known."""
    bends = RANDOM.normal(0, 0.4, (2_000 * scale, links))
    end, measured = np.exp(1j * bends.cumsum(1)).sum(1), RANDOM.normal(bends, 1e-4)

    def joints(bends):
        steps = np.exp(1j * bends.cumsum(1))
        return (z := steps.cumsum(1)), z - steps

    def equations(bends):
        z, before = joints(bends)
        w, slopes = z[:, -1] - end, 1j * (z[:, -1:] - before)
        return np.c_[w.real, w.imag], np.stack([slopes.real, slopes.imag], 1)

    def peer():
        adjusted, m0, slopes, inverse = _by_correlates(measured, equations)
        z, before = joints(adjusted)
        gradients = (z[:, :, None] - before[:, None]).real * np.tri(links)
        along = gradients @ slopes.mT
        return {"y": (z.imag, m0 * np.sqrt(np.abs(np.square(gradients).sum(2) - (along @ inverse * along).sum(2))))}

    text = """equations = ["sum(cos(cumsum(bend))) = X", "sum(sin(cumsum(bend))) = Y"]
        constants = { X = {}, Y = {} }
        tables.links = { columns = ["bend"], observations.bend = {}, functions.y = "cumsum(sin(cumsum(bend)))" }"""
    return text, {"links": {"bend": measured}, "X": end.real.copy(), "Y": end.imag.copy()}, peer


def _fit_file(equation, unknowns, columns):
    return f"""unknowns = {{ {unknowns} }}
        tables.rows = {{ columns = {columns}, observations.y = {{}}, equations = ["y = {equation}"] }}"""


def shared_design(scale):
    """Parabolas through readings at the same times."""
    t = np.linspace(-1, 1, 40)
    y = RANDOM.normal(1 + t * t, 0.01, (60_000 * scale, 40))

    def peer():
        inverse = np.linalg.pinv(design := np.vander(t, 3, True))
        v = (x := y @ inverse.T) @ design.T - y
        m0 = np.sqrt(np.einsum("pr,pr->p", v, v) / 37)
        return {name: (x[:, i], m0 * np.linalg.norm(inverse[i])) for i, name in enumerate("abc")}

    return _fit_file("a + b*t + c*t^2", "a = {}, b = {}, c = {}", ["t", "y"]), {"rows": {"t": t, "y": y}}, peer


def every_row(scale):
    """Short decays, with the adjusted readings too."""
    t = RANDOM.uniform(0, 0.3, (50_000 * scale, 8)).cumsum(1)
    y = RANDOM.normal(2 * np.exp(-t), 0.002)
    times, readings = t.T.copy(), y.T.copy()

    def peer():
        a, b, step = np.full(len(t), 1.8), np.full(len(t), 0.8), 1
        while step > 1e-7:
            by_a = np.exp(-b * times)
            by_b, l = -a * times * by_a, readings - a * by_a
            aa, ab, bb, al, bl = dots((by_a, by_a), (by_a, by_b), (by_b, by_b), (by_a, l), (by_b, l))
            determinant = aa * bb - ab * ab
            da, db = (bb * al - ab * bl) / determinant, (aa * bl - ab * al) / determinant
            a, b, step = a + da, b + db, np.abs(db).max()
        v = by_a * da + by_b * db - l
        unit = dots((v, v))[0] / 6 / determinant
        spread = unit * (by_a * by_a * bb - 2 * by_a * by_b * ab + by_b * by_b * aa)
        return {"b": (b, np.sqrt(unit * aa)), "y": ((readings + v).T, np.sqrt(spread).T)}

    return _fit_file("a*exp(-b*t)", "a = 1.8, b = 0.8", ["t", "y"]), {"rows": {"t": t, "y": y}}, peer


def groups(scale):
    """One frequency for all runs, and an offset for each."""
    run, t = np.repeat(np.arange(4_000 * scale), 100), RANDOM.uniform(0, 2, 400_000 * scale)
    y = RANDOM.normal(np.sin(3 * t) + np.cos(run), 0.05)

    def peer():
        index, w, step = np.unique(run, return_inverse=True)[1], 2.8, 1
        while abs(step) > 1e-7:
            columns = np.array([t * np.cos(w * t), y - np.sin(w * t)])
            totals = np.array([np.bincount(index, each) for each in columns])
            normal = columns @ columns.T - totals / np.bincount(index) @ totals.T
            w += (step := normal[0, 1] / normal[0, 0])
        return {"w": (w, np.sqrt(normal[1, 1] / normal[0, 0] / (len(t) - totals.shape[1] - 1)))}

    text = _fit_file("sin(w*t) + c[run]", "w = 2.8, c.indexed = true", ["run", "t", "y"])
    return text, {"rows": {"run": run, "t": t, "y": y}}, peer


def epochs(scale):
    """A small network of distances with two fixed points, measured again and again."""
    start, (i, j) = 50 * np.exp(1j * np.arange(6)), np.triu_indices(6, 1)
    s = RANDOM.normal(np.abs(start[j] - start[i]), 0.01, (1_000 * scale, 15))
    signs = (np.eye(6)[j] - np.eye(6)[i])[:, 2:]

    def peer():
        z, step = np.tile(start, (len(s), 1)), 1
        while np.abs(step).max() > 1e-7:
            length = np.abs(side := z[:, j] - z[:, i])
            along, l = (side / length)[..., None], s - length
            design = np.concatenate([along.real * signs, along.imag * signs], 2)
            inverse = np.linalg.inv(design.mT @ design)
            step = (inverse @ (design.mT @ l[..., None]))[..., 0]
            z[:, 2:] += step[:, :4] + 1j * step[:, 4:]
        variances = np.square(l).sum(1, keepdims=True) / 7 * np.einsum("puu->pu", inverse)[:, :4]
        return {"x": (z.real, np.sqrt(np.pad(variances, ((0, 0), (2, 0)))))}

    text = """tables.points = { columns = ["x", "y"], unknowns = { x.fixed = ["1", "2"], y.fixed = ["1", "2"] } }
        [tables.sides]
        columns = ["a", "b", "s"]
        observations.s = {}
        equations = ["s = hypot(x[b] - x[a], y[b] - y[a])"]"""
    return text, {"points": {"x": start.real, "y": start.imag}, "sides": {"a": i + 1, "b": j + 1, "s": s}}, peer


def _keyed_rows(scale, shuffled):
    """A million rows, ten to a group."""
    count = 100_000 * scale
    group = np.arange(count).repeat(10)
    return count, RANDOM.permutation(group) if shuffled else group, RANDOM.uniform(1, 2, len(group))


def group_conditions(scale, shuffled=False):
    """Many levelling lines in one table, each between its own bench marks."""
    count, line, L = _keyed_rows(scale, shuffled)
    h, rise = RANDOM.normal(1, 1e-3 * L**0.5), np.full(count, 10.0)

    def peer():
        w, length = np.bincount(line, h) - rise, np.bincount(line, L)
        k = w / length
        return {"h": (h - L * k[line], np.sqrt(k @ w / count * L * (1 - L / length[line])))}

    text = """tables.sections = { columns = ["line", "h", "L"], observations.h.weight = "1/L" }
        tables.lines = { columns = ["name", "rise"], key = "name", equations = ["sum(h, line == name) = rise"] }"""
    return text, {"sections": {"line": line, "h": h, "L": L}, "lines": {"name": np.arange(count), "rise": rise}}, peer


def shuffled_groups(scale):
    return group_conditions(scale, shuffled=True)


def group_shares(scale):
    """Each fraction's share of its sample."""
    _, sample, s = _keyed_rows(scale, False)
    y = RANDOM.uniform(50, 100, len(sample))

    def peer():
        q, inverse = s * s, 1 / np.bincount(sample, y)[sample]
        share = y * inverse
        return {"share": (share, inverse * np.sqrt(q * (1 - 2 * share) + share**2 * np.bincount(sample, q)[sample]))}

    text = """[tables.rows]
        columns = ["sample", "y", "s"]
        observations.y.sigma = "s"
        functions.share = "y/sum(y, sample)" """
    return text, {"rows": {"sample": sample, "y": y, "s": s}}, peer


def daily_balances(scale):
    """A network of 6 nodes and 9 metered streams, for many days."""
    start, end = np.array([[-1, 0, 0, 1, 1, 2, 3, 3, 4], [0, 1, 2, 2, 3, 4, 4, 5, 5]])
    incidence, nodes = 1.0 * (end == np.arange(5)[:, None]) - (start == np.arange(5)[:, None]), np.arange(5)
    flows = RANDOM.normal([100, 60, 40, 10, 50, 50, 20, 30, 70], 0.5, (10_000 * scale, 9))

    def peer():
        q = np.square(0.01 * flows)
        spread = incidence * q[:, None]
        gain = np.linalg.inv(spread @ incidence.T) @ spread
        v = -((flows @ incidence.T)[:, None] @ gain)[:, 0]
        return {"F": (flows + v, np.sqrt((v * v / q).sum(1, keepdims=True) / 5 * (q - (gain * spread).sum(1))))}

    text = """tables.streams = { columns = ["from", "to", "F"], observations.F.sigma = "0.01*F" }
        tables.nodes = { columns = ["id"], key = "id", equations = ["sum(F, to == id) = sum(F, from == id)"] }"""
    return text, {"streams": {"from": start, "to": end, "F": flows}, "nodes": {"id": nodes}}, peer


def _one_call(equation, model, rows):
    t = np.linspace(0.2, 4, rows)
    y = RANDOM.normal(model(t, 2, 1.3), 0.02)

    def peer():
        values, covariance = curve_fit(model, t, y, [1.5, 1])
        return dict(zip("ab", zip(values, np.sqrt(covariance.diagonal()), strict=True), strict=True))

    return _fit_file(equation, "a = 1.5, b = 1", ["t", "y"]), {"rows": {"t": t, "y": y}}, peer


def robust_fits(scale):
    """Cooling curves with one reading in twenty spoilt, by Huber's loss. Both sides stop at 1e-6 standard errors."""
    t, count = np.linspace(0, 40, 40), 5_000 * scale
    spikes = np.where(RANDOM.random((count, len(t))) < 0.05, 20, 1)
    y = 21 + 63 * np.exp(-t / RANDOM.uniform(11, 15, (count, 1))) + spikes * RANDOM.normal(0, 0.25, spikes.shape)

    def peer():
        x, inverse, active = np.tile([20.0, 60, 12], (count, 1)), np.empty((count, 3, 3)), np.arange(count)
        while len(active):
            room, excess, tau = x[active].T[..., None]
            decay = np.exp(-t / tau)
            misfit = y[active] - room - excess * decay
            weights = np.minimum(1, 1.345 * 0.25 / np.abs(misfit)) / 0.25**2
            slopes = np.stack([np.ones_like(decay), decay, excess / tau**2 * t * decay], 1)
            weighted = slopes * weights[:, None]
            inverse[active] = cofactors = np.linalg.inv(weighted @ slopes.mT)
            right = weighted @ misfit[..., None]
            step = cofactors @ right
            x[active] += step[..., 0]
            active = active[(step * right).sum((1, 2)) > 1e-12]
        return {name: (x[:, i], np.sqrt(inverse[:, i, i])) for i, name in enumerate(("room", "excess", "tau"))}

    text = """errors = "a-priori"
        unknowns = { room = 20, excess = 60, tau = 12 }
        [tables.log]
        columns = ["t", "y"]
        observations.y = { sigma = 0.25, loss = "huber" }
        equations = ["y = room + excess*exp(-t/tau)"]"""
    return text, {"log": {"t": t, "y": y}}, peer


def one_line(scale):
    return _one_call("a + b*t", lambda t, a, b: a + b * t, 20 * scale)


def one_curve(scale):
    return _one_call("a*t/(b + t)", lambda t, a, b: a * t / (b + t), 50 * scale)


def measured(shape, scale, backend):
    """The times of symadj and of its peer, and symadj's peak of memory beyond the inputs."""
    text, inputs, peer = shape(scale)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "shape.toml").write_text(text)
        evaluator, expected = symadj.load(Path(folder, "shape.toml")).compile(backend, threads=1), peer()

    def ours():
        fit = evaluator.adjust(**inputs)
        return {name: (fit.values[name], fit.sigmas[name]) for name in expected}

    for name, (values, sigmas) in ours().items():
        usual = np.mean(expected[name][1])
        np.testing.assert_allclose(values, expected[name][0], rtol=0, atol=1e-3 * usual)
        np.testing.assert_allclose(sigmas, expected[name][1], rtol=1e-3, atol=1e-3 * usual)
    times = best_times(ours, peer, rounds=3 if scale > 1 else 200 if "one" in shape.__name__ else 15)
    tracemalloc.start()
    ours()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return *times, peak


SHAPES = [conditions, sums, long_sums, propagation, curved_conditions, running_sums, shared_design, every_row, groups]
SHAPES += [epochs, group_conditions, shuffled_groups, group_shares, daily_balances, robust_fits, one_line, one_curve]

if __name__ == "__main__":
    os.sched_setaffinity(0, CORES[:1])
    for shape in (each for each in SHAPES if each.__name__ in sys.argv[1:] or not sys.argv[1:]):
        for backend in ("c", "numpy"):
            (ours, peers, peak), (longer, _, more) = (measured(shape, scale, backend) for scale in (1, 10))
            print(
                f"{shape.__name__:18} {backend:6} {peers / ours:5.1f}x {1e3 * ours:8.3f} ms {peak / 1e6:5.1f} MB;"
                f" ten times the size {1e3 * longer:8.2f} ms {more / 1e6:6.1f} MB",
                flush=True,
            )
