"""Time simulated networks that have three known points and no other coordinates, beside the same with good ones."""

import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.field_books import mesh

NETWORKS = [
    ("directions and distances", ["r", "s"], 100),
    ("directions and distances", ["r", "s"], 10_000),
    ("directions alone", ["r"], 2000),
    ("distances alone", ["s"], 1000),
    ("directions, slope distances and zenith angles", ["r", "d", "zeta"], 2000),
]


def main() -> None:
    print("| observations | points | from good coordinates | from none |\n| --- | --- | --- | --- |")
    for title, kinds, count in NETWORKS:
        book, times, results = mesh(count, kinds, 3, np.random.default_rng(0)), [], []
        for start in book.truth, book.blank():
            problem, began = book.problem(start), time.process_time()
            results.append(book.coordinates(problem.adjust()))
            times.append(time.process_time() - began)
        np.testing.assert_allclose(*results, rtol=0, atol=1e-5)
        print(f"| {title} | {count:,} | {times[0]:.1f} s | {times[1]:.1f} s |", flush=True)


if __name__ == "__main__":
    main()
