"""The command line at the limits of size, where a cost that grows too fast would show.

    python benchmarks/costs.py [NAME ...] [--scale 0.1]

Each job runs in a process of its own. The figures are its processor time and its peak memory.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

RANDOM = np.random.default_rng(0)
LINE = """unknowns = { a = {}, b = {} }
[tables.rows]
file = "rows.csv"
equations = ["y = a + b*t"]
"""
NETWORK = """imports = ["direction", "distance"]
axes = { north = "x", east = "y" }
unknowns.o = { indexed = true, unit = "gon", error_unit = "cc" }
[tables.points]
file = "points.csv"
key = "id"
unknowns.x = { unit = "m", error_unit = "mm", fixed = "known" }
unknowns.y = { unit = "m", error_unit = "mm", fixed = "known" }
ellipses = [["x", "y"]]
[tables.sights]
file = "sights.csv"
observations.r = { unit = "gon", error_unit = "cc", sigma = 10 }
observations.s = { unit = "m", error_unit = "mm", sigma = 3 }
equations = ["r = direction(from, to)", "s = distance(from, to)"]
"""
# The adjustment alone, with every standard error, from arrays in memory.
IN_MEMORY = """import time, symadj
from symadj.declare.model.problem_file import read_problem
from pathlib import Path
data, evaluator = read_problem(Path("problem.toml")).data(), symadj.load("problem.toml").compile()
start = time.process_time()
fit = evaluator.adjust(**data)
dict(fit.sigmas), dict(fit.residuals), dict(fit.redundancies)
print(f"{time.process_time() - start:.1f}")
"""


def save(name, formats, **columns):
    rows = zip(*(each.tolist() for each in columns.values()), strict=True)
    Path(name).write_text(",".join(columns) + "\n" + "".join(formats % row + "\n" for row in rows))


def singles(count, equations, more=""):
    lines = [f"l{i} = {{ value = {1 + RANDOM.normal(0, 0.01):.4f}, sigma = 0.01 }}" for i in range(count)]
    return f"equations = {equations}\n{more}\n[observations]\n" + "\n".join(lines)


def singles_mean(scale):
    count = int(4999 * scale)
    return singles(count, [f"l{i} = x" for i in range(count)], "unknowns.x = {}")


def singles_sum(scale):
    count = int(4999 * scale)
    return singles(count, [" + ".join(f"l{i}" for i in range(count)) + f" = {count}"])


def singles_triangles(scale):
    count = int(4998 * scale) // 3 * 3
    return singles(count, [f"l{i} + l{i + 1} + l{i + 2} = 3" for i in range(0, count, 3)])


def singles_chain(scale):
    count = int(4999 * scale)
    return singles(count, [f"l{i} = l{i + 1}" for i in range(count - 1)])


def singles_function(scale):
    count = int(4999 * scale)
    return singles(count, [], f'functions.total = "{" + ".join(f"l{i}" for i in range(count))}"')


def covariance(scale):
    t = np.arange(int(2000 * scale))
    matrix = 0.9 ** np.abs(t - t[:, None])
    np.savetxt("covariance.csv", matrix, "%.9g", ",")
    save("rows.csv", "%d,%.4f", t=t, y=1 + t + np.linalg.cholesky(matrix) @ RANDOM.normal(size=len(t)))
    return LINE + 'observations.y = { covariance = "covariance.csv" }'


def rows(scale):
    t = RANDOM.uniform(0, 100, int(10**6 * scale))
    save("rows.csv", "%.4f,%.4f", t=t, y=1 + t + RANDOM.normal(size=len(t)))
    return LINE + "observations.y = { sigma = 1 }"


def network(scale):
    count = int(100_000 * scale)
    xy = RANDOM.uniform(0, 300 * count**0.5, (count, 2))
    station, target = np.repeat(np.arange(count), 8), KDTree(xy).query(xy, 9)[1][:, 1:].ravel()
    dx, dy = (xy[target] - xy[station]).T
    r = (np.arctan2(dy, dx) * 200 / np.pi - 37 * station + RANDOM.normal(0, 1e-3, len(dx))) % 400
    s = np.hypot(dx, dy) + RANDOM.normal(0, 0.003, len(dx))
    known = np.arange(count) % 100 == 0
    x, y = (xy + RANDOM.normal(0, 0.05, xy.shape) * ~known[:, None]).T
    save("points.csv", "P%d,%.4f,%.4f,%d", id=np.arange(count), x=x, y=y, known=known)
    save("sights.csv", "P%d,P%d,%.5f,%.4f", **{"from": station, "to": target, "r": r, "s": s})
    return NETWORK


JOBS = {
    **{job.__name__: (job, [[]]) for job in (singles_mean, singles_sum, singles_triangles, singles_chain)},
    "singles_function": (singles_function, [[]]),
    "covariance": (covariance, [[]]),
    "rows": (rows, [[], ["-o", "result.csv"], ["--json"]]),
    "network": (network, [["-o", "result.csv"], ["--json"]]),
}


def measure(options):
    command = [sys.executable, "-m", "symadj", "adjust", "problem.toml", *options]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{' '.join(command)} failed")
    return f"{usage.ru_utime + usage.ru_stime:6.1f} s {usage.ru_maxrss / 1024:6.0f} MB"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(JOBS))
    parser.add_argument("--scale", type=float, default=1, help="a factor on every size")
    arguments = parser.parse_args()
    for name in arguments.names or JOBS:
        make, variants = JOBS[name]
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            Path("problem.toml").write_text(make(arguments.scale))
            for options in variants:
                print(f"{name:18} {' '.join(options):14} {measure(options)}", flush=True)
            if make is network:
                seconds = subprocess.check_output([sys.executable, "-c", IN_MEMORY], text=True).strip()
                print(f"{name:18} {'in memory':14} {seconds:>6} s")


if __name__ == "__main__":
    main()
