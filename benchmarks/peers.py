"""What one would otherwise use. Each takes a workload, and returns a function that gives (values, standard errors).

The hand-written loops are bare Gauss-Newton, to a step of 1e-8, with no damping and no checks.
"""

import ctypes
import subprocess
import sys
import tempfile
import typing
from pathlib import Path

import numpy as np
import sympy
from scipy.optimize import curve_fit

LAST_STEP = 1e-8
MOST_STEPS = 30

_WRAPPER = """
static inline void evaluate(const double *in, double *out) {
    const auto strides = wf::make_constant_value_pack<1, 1>();
    gen::kernel<double>(wf::make_span(in, wf::make_constant_value_pack<%d, 1>(), strides),
                        wf::make_span(out, wf::make_constant_value_pack<%d, 1>(), strides));
}
extern "C" __attribute__((flatten)) void drive(int count, double **arrays) { %s }
"""


def _wrenfold(formulas, inputs, outputs, driver):
    """wrenfold's C++ for the formulas, inlined into the body `driver`."""
    import wrenfold

    def kernel(given: typing.Annotated[wrenfold.sym.MatrixExpr, wrenfold.Shape(inputs, 1)]):
        results = formulas(wrenfold.sym, [given[i] for i in range(inputs)])
        return [wrenfold.OutputArg(wrenfold.sym.vector(*results), name="results")]

    generator = wrenfold.CppGenerator()
    source = generator.apply_preamble(wrenfold.generate_function(kernel, generator), namespace="gen")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "peer.cc").write_text(source.replace("#pragma once", "") + _WRAPPER % (inputs, outputs, driver))
        includes = [f"-I{each}" for each in Path(sys.prefix).glob("include/site/*")]
        options = ["-std=c++17", "-O3", "-march=native", "-fno-math-errno", "-DNDEBUG", "-shared", "-fPIC", *includes]
        subprocess.run(["g++", *options, "peer.cc", "-o", "peer.so"], cwd=folder, check=True)
        drive = ctypes.CDLL(str(Path(folder, "peer.so"))).drive
    return lambda count, *arrays: drive(count, (ctypes.c_void_p * len(arrays))(*(each.ctypes.data for each in arrays)))


def batch_by_wrenfold(workload):
    """One whole step for 8 ranges is one generated function, with the inverse written out."""

    def whole_step(sym, given):
        point, (X, Y, Z, r, s) = given[:3], (given[3 + 8 * i : 11 + 8 * i] for i in range(5))
        squares = [(point[0] - X[i]) ** 2 + (point[1] - Y[i]) ** 2 + (point[2] - Z[i]) ** 2 for i in range(8)]
        misfits = [(sym.sqrt(squares[i]) - r[i]) / s[i] for i in range(8)]
        rows = sym.jacobian(misfits, point).to_list()
        normal = [[sum(row[i] * row[j] for row in rows) for j in range(3)] for i in range(3)]
        right = [sum(row[i] * misfit for row, misfit in zip(rows, misfits, strict=True)) for i in range(3)]
        adjugate = [
            [
                normal[i - 2][j - 2] * normal[i - 1][j - 1] - normal[i - 2][j - 1] * normal[i - 1][j - 2]
                for j in range(3)
            ]
            for i in range(3)
        ]
        share = 1 / sum(normal[0][j] * adjugate[0][j] for j in range(3))
        step = [share * sum(adjugate[i][j] * right[j] for j in range(3)) for i in range(3)]
        return [*step, sum(each * each for each in misfits), *(share * adjugate[i][i] for i in range(3))]

    driver = f"""
        for (long p = 0; p < count; p++) {{
            double in[43] = {{}}, out[7];
            for (int c = 0; c < 5; c++) for (int i = 0; i < 8; i++) in[3 + 8*c + i] = arrays[c][8*p + i];
            for (int step = 0; step < {MOST_STEPS}; step++) {{
                evaluate(in, out);
                bool done = true;
                for (int j = 0; j < 3; j++) in[j] -= out[j], done &= std::abs(out[j]) < {LAST_STEP};
                if (done) break;
            }}
            for (int j = 0; j < 3; j++)
                arrays[5][j*count + p] = in[j], arrays[6][j*count + p] = std::sqrt(out[3]/5*out[4 + j]);
        }}"""
    drive, count = _wrenfold(whole_step, 43, 7, driver), len(workload.columns["r"])

    def run():
        results = np.empty((3, count)), np.empty((3, count))
        drive(count, *workload.columns.values(), *results)
        return results

    return run


def batch_by_lambdify(workload):
    names = x, y, z, X, Y, Z, r, s = sympy.symbols("x y z X Y Z r s")
    misfit = (sympy.sqrt((x - X) ** 2 + (y - Y) ** 2 + (z - Z) ** 2) - r) / s
    rows_at = sympy.lambdify(names, [misfit.diff(x), misfit.diff(y), misfit.diff(z), misfit], cse=True)

    def run():
        columns = [each.T.copy() for each in workload.columns.values()]
        values = np.zeros((3, columns[0].shape[1]))
        for _ in range(MOST_STEPS):
            rows = np.array(rows_at(*values, *columns))
            sums = np.moveaxis(np.einsum("irp,jrp->ijp", rows, rows), 2, 0)
            step = np.linalg.solve(sums[:, :3, :3], sums[:, :3, 3:])[:, :, 0].T
            values -= step
            if np.abs(step).max() < LAST_STEP:
                break
        return values, np.sqrt(np.einsum("pii->ip", np.linalg.inv(sums[:, :3, :3])) * sums[:, 3, 3] / 5)

    return run


def _iterated(step_from, workload):
    """`step_from(values)` gives the step, the normal matrix and [pvv]."""
    values, rows = np.array(list(workload.start.values())), len(next(iter(workload.columns.values())))
    for _ in range(MOST_STEPS):
        step, normal, pvv = map(np.asarray, step_from(values))
        values = values + step
        if np.abs(step).max() < LAST_STEP:
            break
    return values, np.sqrt(np.linalg.inv(normal).diagonal() * pvv / (rows - len(values)))


def long_by_wrenfold(workload):
    def weighted_row(sym, given):
        a, b, c, d, e, t, y, weight = given
        misfit = weight * (a * sym.exp(-b * t) * sym.sin(c * t + d) + e - y)
        return [*sym.jacobian([misfit], given[:5]).to_list()[0], misfit]

    driver = """
        double sums[6][6] = {}, in[8], out[6];
        for (int j = 0; j < 5; j++) in[j] = arrays[3][j];
        for (long i = 0; i < count; i++) {
            for (int c = 0; c < 3; c++) in[5 + c] = arrays[c][i];
            evaluate(in, out);
            for (int j = 0; j < 6; j++) for (int k = j; k < 6; k++) sums[j][k] += out[j]*out[k];
        }
        for (int j = 0; j < 6; j++) for (int k = j; k < 6; k++) arrays[4][6*j + k] = arrays[4][6*k + j] = sums[j][k];"""
    drive, (t, y, s) = _wrenfold(weighted_row, 8, 6, driver), workload.columns.values()
    weights, sums = 1 / s, np.empty((6, 6))

    def step_from(values):
        drive(len(t), t, y, weights, values, sums)
        return -np.linalg.solve(sums[:5, :5], sums[:5, 5]), sums[:5, :5], sums[5, 5]

    return lambda: _iterated(step_from, workload)


def long_by_curve_fit(workload):
    def curve(t, a, b, c, d, e):
        return a * np.exp(-b * t) * np.sin(c * t + d) + e

    def slopes(t, a, b, c, d, _):
        decay = np.exp(-b * t)
        by_a, by_d = decay * np.sin(c * t + d), a * decay * np.cos(c * t + d)
        return np.array([by_a, -a * t * by_a, t * by_d, by_d, np.ones(len(t))]).T

    def run():
        t, y, s = workload.columns.values()
        values, covariance = curve_fit(curve, t, y, list(workload.start.values()), s, jac=slopes, check_finite=False)
        return values, np.sqrt(covariance.diagonal())

    return run


def circle_by_hand(workload, arrays=np, compiled=lambda function: function):
    x, y, sx, sy = workload.columns.values()
    data = [arrays.asarray(each) for each in (x, y, sx**2, sy**2)]

    @compiled
    def one_step(values, vx, vy, x, y, qx, qy):
        across, up = x + vx - values[0], y + vy - values[1]
        weight = 1 / (qx * across**2 + qy * up**2)
        misclosure = (across**2 + up**2 - values[2] ** 2) / 2 - across * vx - up * vy
        rows = arrays.array([across, up, arrays.full_like(x, values[2]), misclosure])
        sums = (rows * weight) @ rows.T
        step = arrays.linalg.solve(sums[:3, :3], sums[:3, 3])
        correlate = weight * (step @ rows[:3] - misclosure)
        return step, sums[:3, :3], sums[3, 3] - step @ sums[:3, 3], qx * across * correlate, qy * up * correlate

    def run():
        corrections = [arrays.zeros(len(x))] * 2

        def step_from(values):
            step, normal, pvv, *corrections[:] = one_step(values, *corrections, *data)
            return step, normal, pvv

        return _iterated(step_from, workload)

    return run


def circle_by_jax(workload):
    import jax

    jax.config.update("jax_enable_x64", True)
    return circle_by_hand(workload, jax.numpy, jax.jit)


def kernel_by_sympy(problem_file):
    """From a problem file's definitions and equations to a NumPy function of them and their derivatives."""
    sympy.core.cache.clear_cache()
    (table,) = problem_file["tables"].values()
    symbols = {name: sympy.Symbol(name) for name in (*problem_file["unknowns"], *"XYZ")}
    meanings = dict(symbols)
    for name, text in problem_file["definitions"].items():
        meanings[name] = sympy.sympify(text, meanings)
    sides = [sympy.sympify(each.partition("=")[2], meanings) for each in table["equations"]]
    slopes = [side.diff(symbols[name]) for side in sides for name in problem_file["unknowns"]]
    return sympy.lambdify(list(symbols.values()), sides + slopes, cse=True, docstring_limit=0)
