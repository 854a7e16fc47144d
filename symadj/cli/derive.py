"""symadj derive"""

import json
from argparse import Namespace

from symadj.problem import load


def run(options: Namespace) -> None:
    formulas = load(options.file).derive(options.route)
    print(json.dumps(formulas.to_dict(), indent=2, ensure_ascii=False) if options.json else str(formulas).rstrip())
