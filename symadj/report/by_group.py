"""Adjust each group of a table's rows as if it stood alone. Groups of one shape go through the evaluator as a batch."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from symadj.declare.language.syntax import column_of
from symadj.declare.model.build import Declared
from symadj.declare.model.checked import Data, Model, ModelFunction, Quantity
from symadj.declare.model.declarations import at_place
from symadj.host.compiled_evaluator import CompiledEvaluator
from symadj.host.compiler import backend_for
from symadj.lower.program import lower
from symadj.report.adjustment import adjust
from symadj.runtime.data.columns import Columns
from symadj.runtime.data.lookups import Keys, distinct_keys, rows_of
from symadj.runtime.errors import InputError, NoSolutionError, listing, suggestion
from symadj.runtime.linear.rows import Floats, Indices
from symadj.runtime.progress import report_progress
from symadj.runtime.results.fit import Fit
from symadj.starts.verdicts import AMBIGUOUS
from symadj.tables.sources import ColumnUse, Source, answering_names

_BATCH_ROWS = 1 << 20  # of all the groups in one call


@dataclass(frozen=True)
class GroupResults:
    """One element for each group, in order of first appearance. A group that failed is NaN, and has a reason."""

    keys: list[str]
    subjects: tuple[Quantity | ModelFunction, ...]  # the single unknowns and functions
    values: Floats  # (subjects, groups)
    sigmas: Floats
    m0: Floats
    redundancy: Indices
    reasons: Any  # an array of text

    def record(self, groups: Indices, fit: Fit) -> None:
        for i, subject in enumerate(self.subjects):
            self.values[i, groups], self.sigmas[i, groups] = fit.values[subject.name], fit.sigmas[subject.name]
        self.m0[groups], self.redundancy[groups], self.reasons[groups] = fit.m0, fit.redundancy, fit.reasons


class _GroupedTable:
    """A table whose rows are found group by group, each group's in the file's order."""

    def __init__(self, columns: Columns, groups: Indices, count: int) -> None:
        self.columns, self.groups = columns, groups
        self.order = np.argsort(groups, kind="stable")
        self.lengths = np.bincount(groups, minlength=count)
        self.starts = np.cumsum(self.lengths) - self.lengths

    def shapes(self) -> Iterator[bytes]:
        """For each group, what it must share with the others of a batch: its length, its keys, and its flags."""
        shared = [*self.columns.texts.values(), *(each for each in self.columns.values() if each.dtype.kind == "b")]
        codes = [np.unique(each, return_inverse=True)[1][self.order] for each in shared]
        cells = np.column_stack(codes or [np.zeros(len(self.order), bool)])
        for start, length in zip(self.starts.tolist(), self.lengths.tolist(), strict=True):
            yield cells[start : start + length].tobytes()

    def of(self, groups: Indices) -> Columns:
        """Groups of one shape as a batch; or one group, given as a scalar, as a problem of its own."""
        first = groups.flat[0]
        rows = self.order[self.starts[groups][..., None] + np.arange(self.lengths[first])]
        own = self.order[self.starts[first] :][: self.lengths[first]]
        columns = {name: each[rows if each.dtype.kind == "f" else own] for name, each in self.columns.items()}
        texts = {name: each[own] for name, each in self.columns.texts.items()}
        return Columns(columns, texts, f"this group's rows of {self.columns.origin or 'the data'}")

    def drop_key(self, key: str) -> Iterator[tuple[int, str]]:
        """Take out a key that only names rows, and give the groups in which it is empty or repeated, with that key."""
        keys = self.columns.texts[key]
        order = np.lexsort((keys, self.groups))
        repeats = order[1:][(keys[order[1:]] == keys[order[:-1]]) & (np.diff(self.groups[order]) == 0)]
        columns = {name: each for name, each in self.columns.items() if each.dtype.kind != "U"}
        texts = {name: each for name, each in self.columns.texts.items() if name != key}
        self.columns = Columns(columns, texts, self.columns.origin)
        rows = np.concatenate([repeats, np.flatnonzero(keys == "")])
        return zip(self.groups[rows].tolist(), keys[rows].tolist(), strict=True)


def adjust_each_group(declared: Declared, data: Data, column: str, backend: str = "auto") -> GroupResults:
    """The tables that lack the column are shared by all groups."""
    cells = _group_cells({name: declared.sources[name][0] for name in data}, column_of(column))
    keys = distinct_keys([np.concatenate(list(cells.values()))])
    tables = {name: _GroupedTable(data[name], rows_of(keys, each), len(keys)) for name, each in cells.items()}
    subjects: tuple[Quantity | ModelFunction, ...] = (*declared.model.unknowns, *declared.model.functions)
    subjects = tuple(each for each in subjects if not each.table)
    values, sigmas = np.full((2, len(subjects), len(keys)), np.nan)
    m0, redundancy, reasons = np.full(len(keys), np.nan), np.zeros(len(keys), np.intp), np.full(len(keys), "", object)
    results = GroupResults(keys.tolist(), subjects, values, sigmas, m0, redundancy, reasons)
    model = _without_naming_keys(declared.model, tables, reasons)
    numbers = sum(column.size for table in tables.values() for column in table.columns.values())
    # Variance components and approximate values are found for one problem at a time.
    one_by_one = model.variance_components or _lacks_starts(model, data)
    fit_of, done = (_single_adjuster if one_by_one else _batch_adjuster)(model, backend_for(numbers, backend)), 0
    for groups in _batches(tables, np.flatnonzero(reasons == "")):
        for chosen in map(np.array, groups) if one_by_one else [groups]:
            report_progress("groups", done / len(keys))
            try:
                results.record(chosen, fit_of({**data, **{name: each.of(chosen) for name, each in tables.items()}}))
            except (InputError, NoSolutionError) as error:
                reasons[chosen] = f"{getattr(error, 'reason', 'bad input')}: {error}"
            done += chosen.size
    values[:, reasons != ""] = sigmas[:, reasons != ""] = np.nan
    return results


def _group_cells(sources: Mapping[str, Source], column: str) -> dict[str, Keys]:
    """The column's text in each table that has it."""
    cells = {}
    for name, source in sources.items():
        known = answering_names(source.headers, [column], source.mentioned)
        answering = known.get(column) or {header: own for own, header in source.headers.items()}.get(column)
        if answering is None:
            continue
        with at_place(f"table '{name}'"):
            columns = source.columns(ColumnUse({}, [answering], [], None))
        keys = cells[name] = columns.texts[answering].astype(str)
        if not len(keys):
            raise InputError(f"table '{name}' has no rows. Add its data, or remove the table.")
        if (keys == "").any():
            place = f"{columns.origin}{', ' * bool(columns.origin)}table '{name}', row {np.argmax(keys == '') + 1}"
            raise InputError(f"{place}: '{column}' is empty. Name the group in every row.")
    if not cells:
        headers = list(dict.fromkeys(header for source in sources.values() for header in source.headers.values()))
        remedy = f" The columns are {listing(headers)}." if headers else " Give the problem a table with rows."
        raise InputError(f"no table has the column '{column}' to group by.{suggestion(column, headers) or remedy}")
    return cells


def _without_naming_keys(model: Model, tables: Mapping[str, _GroupedTable], reasons: Any) -> Model:
    """Keys that nothing looks up would only keep groups from sharing a batch. They are checked here, and dropped."""
    plan = lower(model).plan
    needed = {each.table for each in model.quantities if tuple in (type(each.fixed), type(each.datum))}
    for lookup in plan.lookups(plan.kernels) + plan.loose_lookups():
        needed |= {lookup.table, lookup.keys_in}
    with_numbers = {name for name, table in tables.items() if any(c.dtype.kind == "f" for c in table.columns.values())}
    dropped = {each.name: each.key for each in model.tables if each.key and each.name in with_numbers - needed}
    for name, column in dropped.items():
        for group, key in tables[name].drop_key(column):
            fault = f"the key '{key}' stands twice in this group" if key else "a key is empty"
            reasons[group] = f"bad input: table '{name}': {fault}. Give each row its own key."
    return replace(model, tables=tuple(replace(t, key=None) if t.name in dropped else t for t in model.tables))


def _lacks_starts(model: Model, data: Data) -> bool:
    needy = [each for each in lower(model).plan.with_role("unknown") if each.start == "refused" and each.value is None]
    started = {each.name for each in model.unknowns if len(each.starts) > bool(each.stands_for)}
    needy = [each._replace(name=each.stands_for or each.name) for each in needy if each.name not in started]
    columns = (data[each.table].get(each.name) if each.table and each.table in data else None for each in needy)
    return any(each is None or np.isnan(each).any() for each in columns)


def _single_adjuster(model: Model, backend: str) -> Callable[[dict[str, Any]], Fit]:
    def fit_of(inputs: dict[str, Any]) -> Fit:
        adjustment = adjust(model, inputs, backend)
        for note in adjustment.start_notes:
            if note.startswith(AMBIGUOUS):  # a group's row has no room for a warning
                raise NoSolutionError(note)
        return adjustment.fit

    return fit_of


def _batch_adjuster(model: Model, backend: str) -> Callable[[dict[str, Any]], Fit]:
    evaluator = CompiledEvaluator(model, backend)
    return lambda inputs: evaluator.adjust(**inputs)


def _batches(tables: Mapping[str, _GroupedTable], groups: Indices) -> Iterator[Indices]:
    shapes = list(zip(*(each.shapes() for each in tables.values()), strict=True))
    alike: dict[tuple[bytes, ...], list[int]] = {}
    for group in groups.tolist():
        alike.setdefault(shapes[group], []).append(group)
    for members in alike.values():
        length = max(1, _BATCH_ROWS // sum(int(each.lengths[members[0]]) for each in tables.values()))
        yield from np.split(np.array(members), range(length, len(members), length))
