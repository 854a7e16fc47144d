"""symadj adjust --by"""

import json
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from typing import Any

from symadj.cli import BAD_INPUT, NO_SOLUTION
from symadj.cli.terminal import complain
from symadj.declare.model.checked import ModelFunction
from symadj.declare.model.declarations import at_place
from symadj.declare.model.doubts import warn_of_doubts
from symadj.declare.model.problem_file import read_problem
from symadj.host.files import check_output, write_output
from symadj.report.by_group import GroupResults, adjust_each_group
from symadj.report.serializing import csv_line, finite
from symadj.runtime.errors import InputError, listing
from symadj.runtime.linear.rows import Floats

_CLOSING_HEADS = ("m0", "redundancy", "converged", "reason")


def adjust_groups(options: Namespace) -> int:
    """The status is 0 unless every group fails."""
    declared, output = read_problem(options.file), options.output
    if output:
        if output.suffix.lower() not in (".csv", ".json", ""):
            raise InputError(f"{output}: the ending tells the format. With --by, use .csv or .json.")
        check_output(output, (options.file, *declared.files))
    warn_of_doubts(declared.model)
    data = declared.data()
    with at_place(declared.model.origin):
        results = adjust_each_group(declared, data, options.by, options.backend)
    if output:
        pieces = _json_pieces(results) if output.suffix.lower() == ".json" else _csv_pieces(results, options.by)
        write_output(output, pieces, declared.files)
    if options.json or not output:
        sys.stdout.writelines(_json_pieces(results) if options.json else _csv_pieces(results, options.by))
    estimated = [each.name for each in declared.model.unknowns] + [each.name for each in declared.model.functions]
    if left_out := [name for name in estimated if all(name != each.name for each in results.subjects)]:
        complain(
            f"--by lists single quantities, and leaves out {listing(left_out)}. Name a row in a function to see it."
        )
    failed = [(key, reason) for key, reason in zip(results.keys, results.reasons, strict=True) if reason]
    if failed:
        complain(
            f"{len(failed):,} of {len(results.keys):,} groups failed. The first is '{failed[0][0]}', {failed[0][1]}"
        )
    if len(failed) < len(results.keys):
        return 0
    return BAD_INPUT if all(reason.startswith("bad input") for _, reason in failed) else NO_SOLUTION


def _cells(values: Floats) -> list[float | None]:
    return list(map(finite, values.tolist()))


def _records(results: GroupResults) -> Iterator[Sequence[Any]]:
    """The key, each value and its sigma, m0, the redundancy, and the reason."""
    figures = [_cells(each) for pair in zip(results.values, results.sigmas, strict=True) for each in pair]
    redundancy = [None if reason else r for r, reason in zip(results.redundancy.tolist(), results.reasons, strict=True)]
    return zip(results.keys, *figures, _cells(results.m0), redundancy, results.reasons, strict=True)


def _csv_pieces(results: GroupResults, column: str) -> Iterator[str]:
    heads: list[str] = []
    for head in (column, *(each.name + ending for each in results.subjects for ending in ("", "_sigma"))):
        while head in heads or head in _CLOSING_HEADS:
            head += "_"
        heads.append(head)
    yield csv_line((*heads, *_CLOSING_HEADS))
    for *cells, reason in _records(results):
        yield csv_line((*cells, "false" if reason else "true", reason))


def _json_pieces(results: GroupResults) -> Iterator[str]:
    """A list with one line for each group."""
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode
    for position, (key, *figures, m0, redundancy, reason) in enumerate(_records(results)):
        group = {"group": key, "converged": not reason, "reason": reason or None, "redundancy": redundancy, "m0": m0}
        group |= {"unknowns": {}, "functions": {}}
        for subject, value, sigma in zip(results.subjects, figures[::2], figures[1::2], strict=True):
            section = "functions" if isinstance(subject, ModelFunction) else "unknowns"
            group[section][subject.name] = {"value": value, "sigma": sigma}
        yield f"{',' if position else '['}\n  {encode(group)}"
    yield "\n]\n"
