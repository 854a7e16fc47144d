"""symadj adjust"""

import sys
from argparse import Namespace

from symadj.cli.terminal import emphasis
from symadj.problem import load
from symadj.run.export import json_pieces
from symadj.run.report import report


def run(options: Namespace) -> int:
    if options.by is not None:
        from symadj.cli.groups import adjust_groups

        return adjust_groups(options)
    if options.stream:
        from symadj.cli.streamed import adjust_streamed

        return adjust_streamed(options)
    result = load(options.file).adjust(backend=options.backend)
    if options.output:
        result.save(options.output)
    if options.json:
        sys.stdout.writelines(json_pieces(result._adjustment))
    else:
        sys.stdout.write(report(result._adjustment, emphasis))
    return 0
