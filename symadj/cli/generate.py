"""symadj generate"""

from argparse import Namespace

from symadj.cli.terminal import complain
from symadj.declare.model.problem_file import read_problem
from symadj.problem import generated_files, load

OUT_OF_DATE = 1


def run(options: Namespace) -> int:
    if not options.check:
        load(options.file).generate(options.output, plain=options.plain)
        return 0
    declared = read_problem(options.file)
    files = generated_files(declared.model, declared.data() if options.plain else {}, options.output, options.plain)
    stale = [path for path, text in files.items() if not path.is_file() or path.read_text("utf-8", "replace") != text]
    for path in stale:
        complain(f"{path} is not what {options.file} generates. Run the same command without --check.")
    return OUT_OF_DATE if stale else 0
