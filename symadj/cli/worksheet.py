"""symadj worksheet"""

from argparse import Namespace

from symadj.problem import load


def run(options: Namespace) -> None:
    load(options.file).worksheet(
        options.output,
        scheme=options.scheme,
        notation=options.notation,
        exercise=options.exercise,
        decimal_comma=options.decimal_comma,
        fragment=options.fragment,
        templates=options.templates,
        blunders=options.blunders,
    )
