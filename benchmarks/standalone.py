"""Time the stand-alone C evaluator, built by `cc -std=c99 -O2`, on the problems of `compare.py`.

python benchmarks/standalone.py
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import workloads

# It reads the columns one after another, and adjusts the problems one by one.
MAIN = """#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include "fit.h"

int main(void) {{
    double *cells = malloc({size} * sizeof *cells), least = 1e9;
    if (!cells || fread(cells, sizeof *cells, {size}, stdin) != {size}) return 1;
    fit_input input = fit_defaults();
    input.rows.rows = {rows};
    const size_t room = fit_work_size(&input);
    double *work = malloc(room * sizeof *work);
    for (int round = 0; round < 7; round++) {{
        const clock_t start = clock();
        for (const double *first = cells; first < cells + {cells}; first += {rows}) {{
            fit_result result = {{0}};
            {columns}
            if (fit_adjust(&input, &result, work, room) != FIT_CONVERGED) return 1;
        }}
        const double seconds = (double)(clock() - start) / CLOCKS_PER_SEC;
        if (seconds < least) least = seconds;
    }}
    printf("%8.1f ms, %zu doubles of work space", 1e3 * least, room);
}}
"""


def timed(workload, folder):
    data = np.array(list(workload.columns.values()))
    columns = " ".join(f"input.rows.{name} = first + {i * data[0].size};" for i, name in enumerate(workload.columns))
    main = MAIN.format(size=data.size, cells=data[0].size, rows=data.shape[-1], columns=columns)
    workload.problem.generate(folder / "fit.c")
    (folder / "main.c").write_text(main)
    subprocess.run(["cc", "-std=c99", "-O2", "main.c", "fit.c", "-lm", "-o", "main"], cwd=folder, check=True)
    return subprocess.check_output([folder / "main"], input=data.tobytes()).decode()


if __name__ == "__main__":
    for make in (workloads.batch, workloads.long, workloads.circle):
        with tempfile.TemporaryDirectory() as name:
            print(f"{make.__name__:8} {timed(make(), Path(name))}", flush=True)
