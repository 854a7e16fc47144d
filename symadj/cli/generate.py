"""symadj generate"""

from argparse import Namespace

from symadj.cli.terminal import complain
from symadj.problem import load

OUT_OF_DATE = 1


def run(options: Namespace) -> int:
    problem = load(options.file)
    if not options.check:
        problem.generate(options.output)
        return 0
    files = problem._generated(options.output)
    stale = [path for path, text in files.items() if not path.is_file() or path.read_text("utf-8", "replace") != text]
    for path in stale:
        complain(f"{path} is not what {options.file} generates. Run the same command without --check.")
    return OUT_OF_DATE if stale else 0
