"""Rebuild this folder from the examples: python generated/rebuild.py [FOLDER]"""

import sys
from pathlib import Path

import symadj

HERE = Path(__file__).parent
# Example -> its worksheet and plain code.
SHOWN = {
    "stadia": (".tex", ".html", ".py"),
    "aneroid": (".tex", ".py"),
    "trilateration": (".py", ".c", ".m", ".rs"),
    "resection": (".tex", ".py"),
    "levelling-line": (".tex", ".py", ".c", ".m", ".rs"),
    "braced-quadrilateral": (".tex", ".py"),
    "plane-network": (".tex", ".py"),
    "circle": (".tex", ".py"),
    "uncertainty-budget": (".tex", ".py"),
}
FULL_EVALUATORS = ("stadia_module.py", "stadia_evaluator.c")


def rebuild(folder):
    for name, suffixes in SHOWN.items():
        problem = symadj.load(HERE.parent / "examples" / f"{name}.toml")
        for path in (folder / (name.replace("-", "_") + suffix) for suffix in suffixes):
            problem.worksheet(path) if path.suffix in (".tex", ".html") else problem.generate(path, plain=True)
    for name in FULL_EVALUATORS:
        symadj.load(HERE.parent / "examples" / "stadia.toml").generate(folder / name)


if __name__ == "__main__":
    rebuild(Path(sys.argv[1]) if sys.argv[1:] else HERE)
