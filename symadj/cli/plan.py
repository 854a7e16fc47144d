"""symadj plan"""

from argparse import Namespace
from dataclasses import replace

from symadj.cli.adjust import deliver
from symadj.problem import load
from symadj.runtime.errors import InputError


def run(options: Namespace) -> int:
    tolerances = [_tolerance(each) for each in options.tolerance]
    problem = load(options.file)
    forecast = problem.plan(probability=options.probability)
    requirements = tuple(forecast.required(*each) for each in tolerances)
    return deliver(replace(forecast._adjustment, requirements=requirements), options, problem._files)


def _tolerance(text: str) -> tuple[str, float]:
    target, _, bound = text.rpartition("=")
    try:
        return target, float(bound if target else "")
    except ValueError:
        raise InputError(
            f"--tolerance '{text}' needs a name and a bare number in its error unit, as in x,y=25 or H[P1]=2."
        ) from None
