"""Time symadj beside its peers, in turns on one core, after checking that the answers agree.

    python benchmarks/compare.py [peers] [scaling] [network] [large-network]

The first three are the default. It needs Linux, g++, and `pip install ".[benchmarks]"`.
"""

import os
import subprocess
import sys
import tempfile
import time
import tomllib
import tracemalloc
from pathlib import Path

from timing import CORES, best_times  # isort: skip
import numpy as np
import peers
import workloads
from scipy.sparse.linalg import splu

import symadj

CAMERA = Path(__file__).parents[1] / "tests/cases/made/camera-calibration.toml"  # in scalars, which SymPy can read
RIVALS = [
    (workloads.batch, "c", peers.batch_by_wrenfold),
    (workloads.batch, "numpy", peers.batch_by_lambdify),
    (workloads.long, "c", peers.long_by_wrenfold),
    (workloads.long, "numpy", peers.long_by_curve_fit),
    (workloads.circle, "c", peers.circle_by_jax),
    (workloads.circle, "numpy", peers.circle_by_hand),
]


def show(label, ours, theirs):
    print(f"{label:44} {1e3 * ours:9.1f} ms, peer {1e3 * theirs:9.1f} ms: {theirs / ours:5.1f}x", flush=True)


def against_peers():
    for make, backend, peer in RIVALS:
        workload = make()
        ours, theirs = workload.runner(backend, threads=1), peer(workload)
        (values, sigmas), (expected, expected_sigmas) = ours(), theirs()
        assert (np.abs(values - expected) < 1e-3 * expected_sigmas).all()
        np.testing.assert_allclose(sigmas, expected_sigmas, rtol=1e-3)
        show(f"{peer.__name__}, back end {backend}", *best_times(ours, theirs))
    keys = tomllib.loads(CAMERA.read_text(encoding="utf-8"))
    times = best_times(lambda: symadj.load(CAMERA).compile("numpy"), lambda: peers.kernel_by_sympy(keys), rounds=3)
    show("camera from text to kernel, by SymPy", *times)


def scaling():
    """The gain on two cores, and time and memory beyond the inputs, at the usual size and at ten times that."""
    os.sched_setaffinity(0, CORES[:2])
    for make in (workloads.batch, workloads.long, workloads.circle):
        for scale in (1, 10):
            workload = make(scale)
            for backend in ("c", "numpy"):
                runs = [workload.runner(backend, threads) for threads in (1, 2)]
                one, two = best_times(*runs, rounds=5)
                tracemalloc.start()
                runs[0]()
                peak = tracemalloc.get_traced_memory()[1]
                tracemalloc.stop()
                label = f"{make.__name__} × {scale}, back end {backend}"
                print(f"{label:44} {1e3 * one:9.1f} ms, {peak / 1e6:5.0f} MB, two cores {one / two:3.1f}x", flush=True)


def network(count=10_000):
    """The whole adjustment with every standard error and redundancy number, beside one factorization by SuperLU."""
    tables = workloads.network(count)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "network.toml")
        path.write_text(workloads.NETWORK_FILE)
        for name, columns in tables.items():
            cells = np.column_stack(list(columns.values()))
            np.savetxt(Path(folder, f"{name}.csv"), cells, "%.13g", ",", header=",".join(columns), comments="")
        _through_the_command_line(path, count)
        evaluator = symadj.load(path).compile("c")

    def ours():
        fit = evaluator.adjust(**tables)
        assert abs(sum(each.sum() for each in fit.redundancies.values()) - fit.redundancy) < 0.1
        assert abs(fit.m0 - 1) < 0.02 and all(np.isfinite(fit.sigmas[name]).all() for name in "xyo")

    points = tables["points"]
    jacobian = evaluator.jacobian(np.r_[np.zeros(count), points["x"][10:], points["y"][10:]], **tables)
    # Station by station, which suits SuperLU's ordering best.
    order = np.argsort(np.r_[np.arange(count), np.arange(10, count), np.arange(10, count)], kind="stable")
    normal = (jacobian.T @ jacobian)[order][:, order].tocsc()

    def factorization():
        splu(normal, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    show(
        f"network of {count:,} points, by SuperLU", *best_times(ours, factorization, rounds=3 if count < 50_000 else 1)
    )


def _through_the_command_line(path, count):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("MALLOC_")}
    # The command reports its own peak: what the system keeps for a child starts at this process's size.
    script = "import sys, symadj.cli; assert not symadj.cli.main(); sys.stderr.write(open('/proc/self/status').read())"
    command = [sys.executable, "-c", script, "adjust", path, "-o", path.with_suffix(".csv")]
    start = time.perf_counter()
    status = subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stderr
    peak = int(status.partition("VmHWM:")[2].split()[0]) / 1024
    label = f"network of {count:,} points, from CSV to CSV"
    print(f"{label:44} {time.perf_counter() - start:9.1f} s, {peak:6.0f} MB", flush=True)


PARTS = {"peers": against_peers, "scaling": scaling, "network": network, "large-network": lambda: network(100_000)}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(PARTS):
        sys.exit(__doc__)
    for part in sys.argv[1:] or list(PARTS)[:3]:
        os.sched_setaffinity(0, CORES[:1])
        PARTS[part]()
