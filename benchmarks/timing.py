"""What all timings share. Import it before NumPy."""

import os
import sys
import time

if "OPENBLAS_NUM_THREADS" not in os.environ:
    # Libraries read these as they load. The allocator keeps its pages, so that no side pays for the kernel's faults.
    settings = {"OPENBLAS_NUM_THREADS": "1", "MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**34)}
    os.execve(sys.executable, [sys.executable, *sys.argv], os.environ | settings)

CORES = sorted(os.sched_getaffinity(0))


def best_times(*runs, rounds=7):
    """The least time of each, in seconds. They run in turns."""
    least = [float("inf")] * len(runs)
    for _ in range(rounds):
        for i, run in enumerate(runs):
            start = time.perf_counter()
            run()
            least[i] = min(least[i], time.perf_counter() - start)
    return least
