"""symadj derive"""

import json
from argparse import Namespace

from symadj.problem import load
from symadj.report.console import for_console


def run(options: Namespace) -> None:
    formulas = load(options.file).derive(options.route)
    if options.json:
        print(json.dumps(formulas.to_dict(), indent=2, ensure_ascii=False))
    else:
        print(for_console(formulas.text(options.full)).rstrip())
