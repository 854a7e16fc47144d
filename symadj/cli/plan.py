"""symadj plan"""

from argparse import Namespace
from dataclasses import replace

from symadj.cli.adjust import deliver
from symadj.declare.model.declarations import at_place
from symadj.declare.model.problem_file import read_problem
from symadj.report import inquiries
from symadj.runtime.errors import InputError


def run(options: Namespace) -> int:
    tolerances = [_tolerance(each) for each in options.tolerance]
    declared = read_problem(options.file)
    data = declared.data()
    with at_place(declared.model.origin):
        forecast = inquiries.plan(declared.model, data, options.probability)
    requirements = tuple(inquiries.requirement(forecast, *each) for each in tolerances)
    return deliver(replace(forecast, requirements=requirements), options, declared.files)


def _tolerance(text: str) -> tuple[str, float]:
    target, _, bound = text.rpartition("=")
    try:
        return target, float(bound if target else "")
    except ValueError:
        raise InputError(
            f"--tolerance '{text}' needs a name and a bare number in its error unit, as in x,y=25 or H[P1]=2."
        ) from None
