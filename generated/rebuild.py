"""Rebuild this folder from the examples: python generated/rebuild.py [FOLDER]"""

import sys
from pathlib import Path

import symadj

HERE = Path(__file__).parent
# Example -> the files made from it.
OUTPUTS = {
    "stadia": (".py", ".tex", ".c"),
    "aneroid": (".py", ".tex"),
    "resection": (".py", ".tex"),
    "levelling-line": (".py", ".tex"),
    "braced-quadrilateral": (".py", ".tex"),
    "plane-network": (".py", ".tex"),
    "circle": (".py", ".tex", ".c"),
    "uncertainty-budget": (".py", ".tex"),
}


def rebuild(folder):
    for name, suffixes in OUTPUTS.items():
        problem = symadj.load(HERE.parent / "examples" / f"{name}.toml")
        for suffix in suffixes:
            write = problem.worksheet if suffix == ".tex" else problem.generate
            write(folder / (name.replace("-", "_") + suffix))


if __name__ == "__main__":
    rebuild(Path(sys.argv[1]) if sys.argv[1:] else HERE)
