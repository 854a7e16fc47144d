"""symadj adjust --stream"""

import itertools
import math
import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np

from symadj.cli.terminal import emphasis
from symadj.declare.model.build import Declared
from symadj.declare.model.checked import Model, ModelFunction, Quantity
from symadj.declare.model.declarations import at_place
from symadj.declare.model.doubts import doubts_about
from symadj.declare.model.problem_file import read_problem
from symadj.host.compiler import Compilation
from symadj.host.files import check_output, write_output
from symadj.host.spill import SpilledTable
from symadj.host.streaming import adjust_streams, check_streamable
from symadj.linearize.kinds import kind_of
from symadj.quality.confidence import Confidence, ellipse_fields
from symadj.report import text_tables as tables
from symadj.report.entries import Entries
from symadj.report.rounding import brief, rounded
from symadj.report.serializing import LabelledRows, csv_text, finite, json_text
from symadj.runtime.errors import InputError, listing
from symadj.runtime.linear.rows import Floats
from symadj.runtime.results.fit import Fit

_CSV_FIELDS = ("value", "sigma", "cofactor", "major", "minor", "angle", "interval")


def adjust_streamed(options: Namespace) -> int:
    declared, output = read_problem(options.file, header_only=True), options.output
    writers: dict[str, Callable[[_Summary], Iterable[str]]] = {".json": _json, ".csv": _csv, ".txt": _report}
    if output:
        if output.suffix.lower() not in writers:
            raise InputError(f"{output}: the ending tells the format. Use .json, .csv or .txt.")
        check_output(output, (options.file, *declared.files))
    with at_place(declared.model.origin):
        summary = _adjusted(declared, options.backend)
    if output:
        write_output(output, writers[output.suffix.lower()](summary), declared.files)
    sys.stdout.writelines(_json(summary) if options.json else _report(summary, emphasis))
    return 0


def _adjusted(declared: Declared, backend: str) -> "_Summary":
    """The files of the tables that have equations are streamed. The other tables are read whole."""
    model, plan = declared.model, Compilation(declared.model).plan(backend)
    check_streamable(plan, "Leave out --stream.")
    if model.variance_components:
        raise InputError("variance components need every row in memory. Leave out --stream, or that key.")
    inputs: dict[str, Any] = {}
    warnings = doubts_about(model)
    with ExitStack() as files:
        for name, (source, use) in declared.sources.items():
            has_equations = any(each.table == name for each in model.equations)
            if source.path and has_equations:
                spilled = SpilledTable(source, use, files.enter_context(tempfile.TemporaryFile()))
                inputs[name], blanks = spilled, dict(spilled.blanks)
            elif source.rows is not None:
                columns = source.columns(use)
                inputs[name] = [columns].copy if has_equations else columns
                blanks = {column: int(np.isnan(columns[column]).sum()) for column in use.numbers if column in columns}
            else:
                continue
            warnings += [
                f"Not measured: {blanks[each.name]:,} of {each.name}. The equations that use them are left out."
                for each in model.observations
                if each.table == name and each.value is None and blanks.get(each.name)
            ]
        return _Summary(model, adjust_streams(plan, inputs, None, {}), warnings)


class _Summary:
    """The parts of an adjustment's result that need no rows."""

    def __init__(self, model: Model, fit: Fit, warnings: list[str]) -> None:
        self.model, self.fit, self.warnings = model, fit, warnings
        self.is_estimated = fit.redundancy > 0 and not model.a_priori
        self._unit_error = fit.m0 if self.is_estimated else model.sigma0
        self._confidence = Confidence(model.probability, fit.redundancy if self.is_estimated else None)
        functions = [each for each in model.functions if each.name in fit.values]
        pairs = [pair for pair in model.ellipses if all(name in fit.values for name in pair)]
        self.sections = {
            "unknowns": [self._estimates(each) for each in model.unknowns],
            "functions": [self._estimates(each) for each in functions],
            "ellipses": [self._ellipses(*map(model.estimated, pair)) for pair in pairs],
        }
        singles = [each.name for each in model.unknowns] + [each.name for each in functions if not each.table]
        roots = {name: math.sqrt(fit.cofactor(name, name)) or math.nan for name in singles}
        self.correlations = {
            (a, b): float(np.clip(fit.cofactor(a, b) / (roots[a] * roots[b]), -1, 1))
            for a, b in itertools.combinations(singles, 2)
        }
        if left_out := [each.name for each in model.functions if each.name not in fit.values]:
            warnings.append(f"Left out: {listing(left_out)}. With --stream, functions are of unknowns and constants.")
        if held := [each.name for each in model.unknowns if each.is_bounded and not fit.cofactor(each.name, each.name)]:
            warnings.append(f"A bound binds for {listing(held)}. It counts as a constraint.")
        if undefined := [each.name for each in functions if np.isnan(fit.sigmas[each.name]).any()]:
            warnings.append(f"The value or a derivative of {listing(undefined)} is undefined at the adjusted values.")

    def _entries(self, subjects: tuple[Quantity | ModelFunction, ...], fields: dict[str, Floats]) -> Entries:
        keys = self.fit.keys.get(subjects[0].name)
        return Entries(subjects, np.arange(len(keys or [""])), None if keys is None else np.array(keys), fields)

    def _cofactors(self, first: str, second: str) -> Floats:
        suffixes = [f"[{key}]" for key in self.fit.keys.get(first, ())] or [""]
        return np.array([self.fit.cofactor(first + each, second + each) for each in suffixes])

    def _estimates(self, subject: Quantity | ModelFunction) -> Entries:
        fields = {"value": np.atleast_1d(self.fit.values[subject.name])}
        sigmas = fields["sigma"] = np.atleast_1d(self.fit.sigmas[subject.name])
        is_exact = not self._unit_error
        fields["cofactor"] = (
            self._cofactors(subject.name, subject.name) if is_exact else (sigmas / self._unit_error) ** 2
        )
        if self.model.probability is not None:
            fields["interval"] = self._confidence.interval_factor * sigmas
        return self._entries((subject,), fields)

    def _ellipses(self, first: Quantity | ModelFunction, second: Quantity | ModelFunction) -> Entries:
        ratio = second.error_unit.factor / first.error_unit.factor
        xx, xy, yy = (self._cofactors(a.name, b.name) for a, b in ((first, first), (first, second), (second, second)))
        scale = self._unit_error * self._confidence.ellipse_factor
        return self._entries((first, second), ellipse_fields(xx, xy * ratio, yy * ratio**2, scale))


def _json(summary: _Summary) -> Iterator[str]:
    fit = summary.fit
    result = {"model": kind_of(summary.model), "iterations": fit.iterations, "redundancy": fit.redundancy}
    result |= {"pvv": fit.pvv, "m0": finite(fit.m0)}
    result |= {section: LabelledRows(groups) for section, groups in summary.sections.items()}
    result["correlations"] = {",".join(pair): {"value": finite(value)} for pair, value in summary.correlations.items()}
    return json_text(result | {"warnings": summary.warnings})


def _csv(summary: _Summary) -> Iterator[str]:
    return csv_text({section.removesuffix("s"): groups for section, groups in summary.sections.items()}, _CSV_FIELDS)


def _report(summary: _Summary, heading: Callable[[str], str] = str) -> Iterator[str]:
    fit, model, sections = summary.fit, summary.model, summary.sections
    if model.title:
        yield heading(tables.printable(model.title)) + "\n"
    yield f"Read in pieces: redundancy {fit.redundancy:,}, passes {fit.iterations}\n"
    if fit.redundancy:
        yield f"[pvv] = {brief(fit.pvv, 5)}, m0 = {brief(fit.m0, 4)}\n"
    source = "m0 (a posteriori)" if summary.is_estimated else f"sigma0 = {model.sigma0:g} (a priori)"
    yield f"Standard errors use {source}.\n"
    if model.probability is not None:
        yield f"Intervals and ellipses hold with {100 * model.probability:.10g} %.\n"
    bodies = {
        name.capitalize(): tables.aligned(
            tables.ESTIMATE_HEADS, [line for each in sections[name] for line in tables.estimate_lines(each)]
        )
        for name in ("unknowns", "functions")
    }
    ellipses = [line for each in sections["ellipses"] for line in tables.ellipse_lines(each)]
    bodies["Error ellipses"] = tables.aligned(tables.ELLIPSE_HEADS, ellipses)
    strong = [(pair, value) for pair, value in summary.correlations.items() if abs(value) >= 0.0005]
    strongest = sorted(strong, key=lambda each: -abs(each[1]))[:10]
    lines = [[", ".join(pair), f" {rounded(value, 3):+}"] for pair, value in strongest]
    bodies["Correlations" if len(strong) <= 10 else "Strongest correlations"] = tables.aligned([], lines)
    bodies["Warnings"] = "\n".join(f"  {tables.printable(each)}" for each in summary.warnings)
    yield from (f"\n{heading(title)}\n{body}\n" for title, body in bodies.items() if body)
