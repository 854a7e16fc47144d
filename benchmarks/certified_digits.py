"""Count the digits that symadj reaches on problems with certified answers, such as NIST's reference data sets.

    python benchmarks/certified_digits.py FOLDER

Beside each NAME.toml, NAME.expected.json holds {"printed": {"unknowns/b1/value": [certified, tolerance], ...}}.
Digits are -log10 of the relative error, at most 11, for the worst unknown of each problem.
"""

import json
import sys
from pathlib import Path

import numpy as np

import symadj


def digits(fit, certified, field, problem=()):
    found = {"value": fit.values, "sigma": fit.sigmas}[field]
    errors = [
        abs(np.asarray(found[path.split("/")[1]])[problem] / value - 1)
        for path, (value, _) in certified.items()
        if path.startswith("unknowns/") and path.endswith(field) and value
    ]
    return -np.log10(max([*errors, 1e-11])) if errors else np.nan


def main(folder):
    figures = {}
    for path in sorted(folder.glob("*.toml")):
        problem = symadj.load(path)
        certified = json.loads(path.with_suffix(".expected.json").read_text(encoding="utf-8"))["printed"]
        tables = problem._data
        twice = {name: {column: [cells, cells] for column, cells in table.items()} for name, table in tables.items()}
        for backend in ("numpy", "c"):
            evaluator = problem.compile(backend)
            for way, inputs, index in (("alone", tables, ()), ("in a batch", twice, 0)):
                fit = evaluator.adjust(**inputs)
                for field in ("value", "sigma"):
                    figures.setdefault(f"{backend}, {way}, {field}s", {})[path.stem] = digits(
                        fit, certified, field, index
                    )
    for label, by_set in figures.items():
        known = {name: each for name, each in by_set.items() if not np.isnan(each)}
        worst = ", ".join(f"{known[name]:.1f} ({name})" for name in sorted(known, key=known.get)[:3])
        print(f"{label:28} {len(known)} sets, median {np.median(list(known.values())):.1f}, worst {worst}")


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
