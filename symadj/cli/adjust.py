"""symadj adjust"""

import sys
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from symadj.cli.predict import deliver_prediction, new_rows
from symadj.cli.terminal import emphasis
from symadj.declare.model.declarations import at_place
from symadj.declare.model.problem_file import read_problem
from symadj.quality.confidence import checked_probability
from symadj.report import inquiries
from symadj.report.adjustment import MOST_TERMS, Adjustment, adjust
from symadj.report.export import json_pieces
from symadj.report.terminal_report import report
from symadj.result import save
from symadj.runtime.errors import InputError


def run(options: Namespace) -> int:
    if options.by is not None or options.stream:
        _refuse_inquiries(options)
    if options.by is not None:
        from symadj.cli.by_column import adjust_groups

        return adjust_groups(options)
    if options.stream:
        from symadj.cli.streamed import adjust_streamed

        return adjust_streamed(options)
    declared = read_problem(options.file)
    model, data, files = declared.model, declared.data(), declared.files
    rows = new_rows(declared, options) if options.predict or options.at else None
    del declared  # with the text of every cell
    if options.probability is not None:
        model = replace(model, probability=checked_probability(options.probability))
    with at_place(model.origin):
        adjustment = adjust(model, data, options.backend)
    adjustment = inquiries.searched(adjustment, options.blunders)
    if options.monte_carlo is not None:
        adjustment = replace(adjustment, simulation=inquiries.monte_carlo(adjustment, options.monte_carlo, seed=0))
    if options.plot:
        from symadj.worksheet.plotting import write_plot

        write_plot(adjustment, options.plot, files)
    if rows is None:
        return deliver(adjustment, options, files)
    deliver_prediction(adjustment, rows, options, files)
    return deliver(adjustment, Namespace(**vars(options) | {"output": None}), files) if options.output else 0


def deliver(adjustment: Adjustment, options: Namespace, inputs: Sequence[Path]) -> int:
    """Add the budgets and relative ellipses that were asked for, and write the result."""
    budgets = [inquiries.budget(adjustment, label, MOST_TERMS) for label in options.budget]
    relative = [each for pair in options.relative for each in inquiries.relative_ellipses(adjustment, *pair)]
    adjustment = replace(adjustment, budgets=tuple(budgets) or adjustment.budgets, relative_ellipses=tuple(relative))
    if options.output:
        save(adjustment, options.output, inputs)
    if options.json:
        sys.stdout.writelines(json_pieces(adjustment))
    else:
        sys.stdout.write(report(adjustment, emphasis, every_budget=bool(budgets)))
    return 0


def _refuse_inquiries(options: Namespace) -> None:
    for name in ("probability", "budget", "relative", "blunders", "monte_carlo", "predict", "at", "plot"):
        if getattr(options, name) not in (None, []):
            raise InputError(f"--{name.replace('_', '-')} is for one adjustment in memory. Leave out --by or --stream.")
