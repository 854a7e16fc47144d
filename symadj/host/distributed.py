"""Adjust Dask arrays where Dask runs its tasks: a long table as a stream of its chunks, and a batch block by block."""

from __future__ import annotations

import functools
import itertools
import math
import pickle
import threading
from collections.abc import Callable, Iterator, Mapping
from types import SimpleNamespace
from typing import Any

import dask
import dask.array as da
import numpy as np

from symadj.declare.model.checked import Model
from symadj.host.compiler import Compilation
from symadj.host.streamed_rows import PieceJob
from symadj.host.streaming import adjust_streams
from symadj.runtime.data.binding import Binding
from symadj.runtime.data.columns import as_numbers
from symadj.runtime.data.foreign import column_names
from symadj.runtime.data.plan import Plan
from symadj.runtime.descent.contract import ITERATIONS, Port
from symadj.runtime.descent.generated import Found
from symadj.runtime.errors import InputError, NoSolutionError, listing
from symadj.runtime.evaluator import outcome_of
from symadj.runtime.linear.rows import Floats
from symadj.runtime.results.fit import Fit
from symadj.runtime.results.outcome import Cell, Outcome

Slot = tuple[str, str | None]  # a table and its column, or a single quantity and None
_SAMPLE_ROWS = 4096  # fetched to this process, for the starting values
_compiling = threading.Lock()


def adjust_with_dask(model: Model, backend: str, plan: Plan, inputs: Mapping[str, Any]) -> Fit | None:
    """None if the problem reads no Dask array."""
    arrays = dict(_arrays_read(model, inputs))
    lazy = {slot: each for slot, each in arrays.items() if isinstance(each, da.Array)}
    if not lazy:
        return None
    for slot, each in lazy.items():
        if math.isnan(each.size):
            raise InputError(f"the Dask array '{slot[1] or slot[0]}' has no known length. Call compute_chunk_sizes().")
    recipe = pickle.dumps((model, backend))
    arrays = {slot: each if slot in lazy else _as_array(each) for slot, each in arrays.items()}
    if any(_leading(slot, each) for slot, each in arrays.items()):
        return Fit(_BatchOutcome(plan, _Blocks(recipe, inputs, arrays)))
    inputs = _replaced(inputs, {slot: each.compute() for slot, each in lazy.items() if slot[1] is None})
    remote = {
        table: _ChunkStream(recipe, table, {c: a for (t, c), a in arrays.items() if t == table and c})
        for table, column in lazy
        if column
    }
    if remote or any(callable(inputs.get(each.name)) for each in plan.tables):
        return adjust_streams(plan, inputs, 1, remote)
    return Fit(outcome_of(Binding(plan, inputs), 1))


def _arrays_read(model: Model, inputs: Mapping[str, Any]) -> Iterator[tuple[Slot, Any]]:
    tables = {each.name: each for each in model.tables if not each.indexed}
    for name, given in inputs.items():
        if name not in tables:
            yield (name, None), given
        elif hasattr(given, "keys") or getattr(getattr(given, "dtype", None), "names", None):
            own = [each for each in model.quantities if each.table == name]
            read = {tables[name].key, *(word for each in own for word in (each.name, each.fixed, each.datum))}
            read |= {header for _, header in tables[name].headers}
            columns = [column for column in column_names(given) if column in read] or column_names(given)[:1]
            yield from (((name, column), given[column]) for column in columns)


def _as_array(given: Any) -> Any:
    try:
        return np.asanyarray(given)
    except ValueError:
        return as_numbers(given)  # which says what is wrong


def _leading(slot: Slot, array: Any) -> tuple[int, ...]:
    return array.shape if slot[1] is None else array.shape[:-1]


def _replaced(inputs: Mapping[str, Any], arrays: Mapping[Slot, Any]) -> dict[str, Any]:
    """The inputs with these arrays. A table that has any of them keeps no other columns."""
    replaced = {**inputs, **{name: {} for name, column in arrays if column}}
    for (name, column), array in arrays.items():
        if column:
            replaced[name][column] = array
        else:
            replaced[name] = array
    return replaced


@functools.lru_cache(maxsize=16)
def _compiled(recipe: bytes) -> Plan:
    model, backend = pickle.loads(recipe)
    return Compilation(model).plan(backend)


def _on_worker(recipe: bytes, work: Callable[..., Any], *arguments: Any) -> Any:
    """An error comes back as a value, so that the first in order is the one raised, and no worker logs it.

    Any other value is boxed, since Dask's own serialization turns named tuples into plain ones.
    """
    try:
        with _compiling:
            plan = _compiled(recipe)
        with np.errstate(all="ignore"):
            return SimpleNamespace(value=work(plan, *arguments))
    except (InputError, NoSolutionError) as error:
        return error


def _computed(recipe: bytes, work: Callable[..., Any], arguments: list[tuple[Any, ...]]) -> tuple[Any, ...]:
    task = dask.delayed(functools.partial(_on_worker, recipe, work), pure=False)
    results = dask.compute(*(task(*each) for each in arguments))
    for each in results:
        if isinstance(each, Exception):
            raise each
    return tuple(each.value for each in results)


class _ChunkStream:
    """A table whose pieces are the chunks of its first Dask column."""

    def __init__(self, recipe: bytes, table: str, columns: Mapping[str, Any]) -> None:
        self._recipe, self._columns = recipe, columns
        lengths = {name: len(each) for name, each in columns.items() if each.ndim}
        if len(set(lengths.values())) != 1:
            sizes = listing([f"'{name}' has {length}" for name, length in lengths.items()]) or "each is one number"
            raise InputError(f"table '{table}': its columns must have one length, but {sizes}.")
        chunks = next((each.chunks[0] for each in columns.values() if isinstance(each, da.Array) and each.ndim), None)
        chunks = tuple(filter(None, chunks or [max(lengths.values())])) or (0,)
        cut = {name: _cut(each, (chunks,) * each.ndim) for name, each in columns.items()}
        self._pieces = [
            ({name: blocks[(i,) * blocks.ndim] for name, blocks in cut.items()}, start)
            for i, start in enumerate(itertools.accumulate(chunks[:-1], initial=0))
        ]

    def first_rows(self) -> Any:
        return dask.compute({name: c[:_SAMPLE_ROWS] if c.ndim else c for name, c in self._columns.items()})[0]

    def results(self, job: PieceJob) -> tuple[tuple[int, Any], ...]:
        return _computed(self._recipe, functools.partial(_run_job, job), self._pieces)


def _run_job(job: PieceJob, plan: Plan, columns: Any, rows_before: int) -> tuple[int, Any]:
    return job.run(plan, columns, rows_before, 1)  # the cluster's own threads work on several tasks at a time


def _cut(array: Any, chunks: tuple[Any, ...]) -> Any:
    """An array of the blocks, each yet to be computed."""
    lazy = array if isinstance(array, da.Array) else da.from_array(array, chunks=chunks, name=False, asarray=False)
    return lazy.rechunk(chunks).to_delayed()


class _Blocks:
    """A batch, cut along its leading axes where its Dask arrays are. A problem's rows always stay together."""

    def __init__(self, recipe: bytes, inputs: Mapping[str, Any], arrays: Mapping[Slot, Any]) -> None:
        self._recipe, self._inputs, self._arrays = recipe, inputs, arrays
        leading = {slot: _leading(slot, each) for slot, each in arrays.items()}
        try:
            self.shape: tuple[int, ...] = np.broadcast_shapes(*leading.values())
        except ValueError:
            shapes = listing([f"'{slot[1] or slot[0]}' has {shape}" for slot, shape in leading.items() if shape])
            raise InputError(f"the leading axes do not broadcast: {shapes}. They number the problems.") from None
        if not math.prod(self.shape):
            raise InputError(f"the batch of shape {self.shape} has no problems. Give it at least one.")
        chunks = [(length,) for length in self.shape]
        for slot, each in arrays.items():
            for axis, own in enumerate(getattr(each, "chunks", ())[: len(leading[slot])], -len(leading[slot])):
                chunks[axis] = max(chunks[axis], tuple(filter(None, own)), key=len)
        edges = [list(itertools.accumulate(each, initial=0)) for each in chunks]
        indices = list(np.ndindex(*map(len, chunks)))
        self.places = [tuple(slice(e[i], e[i + 1]) for e, i in zip(edges, index, strict=True)) for index in indices]
        blocks = {}
        for slot, each in arrays.items():
            axes = list(enumerate(leading[slot], -len(leading[slot])))
            cut = _cut(each, (*(chunks[axis] if n > 1 else 1 for axis, n in axes), *(-1,) * (each.ndim - len(axes))))
            rows = (0,) * (each.ndim - len(axes))
            blocks[slot] = [cut[(*(index[axis] * (n > 1) for axis, n in axes), *rows)] for index in indices]
        self._arguments = list(zip(*blocks.values(), strict=True))

    def first_problem(self) -> dict[str, Any]:
        first = [each[(0,) * len(_leading(slot, each))] for slot, each in self._arrays.items()]
        return _replaced(self._inputs, dict(zip(self._arrays, dask.compute(*first), strict=True)))

    def read(self, reader: Callable[[Outcome], Any]) -> tuple[Any, ...]:
        """Adjust each block, and read something from its outcome."""
        others = {name: given for name, given in self._inputs.items() if all(name != p[0] for p in self._arrays)}
        work = functools.partial(_read_block, reader, others, list(self._arrays))
        return _computed(self._recipe, work, self._arguments)

    def joined(self, parts: Any) -> Any:
        """One array from those of the blocks. Each has one axis for its problems."""
        whole = np.empty((*self.shape, *parts[0].shape[1:]), parts[0].dtype)
        for place, part in zip(self.places, parts, strict=True):
            whole[place] = part.reshape(whole[place].shape)
        return whole.reshape(math.prod(self.shape), *parts[0].shape[1:])


def _read_block(
    reader: Callable[[Outcome], Any], others: dict[str, Any], slots: list[Slot], plan: Plan, *arrays: Any
) -> Any:
    return reader(outcome_of(Binding(plan, _replaced(others, dict(zip(slots, arrays, strict=True)))), 1))


def _shared_parts(binding: Binding) -> list[Any]:
    """What the problems of a batch must have in common."""
    return [*binding.key_columns.values(), *binding.fixed.values(), *binding.datum.values()]


def _main_results(outcome: Outcome) -> dict[Any, Any]:
    unknowns = outcome.binding.plan.with_role("unknown")
    ports = [port for port in outcome.columns if port.kind == "figure"]
    ports += [Port(kind, each.name, each.table) for each in unknowns for kind in ("value", "sigma")]
    results = {port: outcome.column(port) for port in ports}
    return {**results, "reasons": np.ravel(Fit(outcome).reasons), "shared": _shared_parts(outcome.binding)}


def _matrix_of(free: dict[str, list[int]], outcome: Outcome) -> Floats:
    outcome.free = free  # an indexed unknown may exist in other blocks only
    return outcome.matrix()


class _BatchOutcome(Outcome):
    """It holds the unknowns and their sigmas. Any other result adjusts the blocks again, and fetches only that."""

    def __init__(self, plan: Plan, blocks: _Blocks) -> None:
        self._blocks = blocks
        binding = Binding(plan, blocks.first_problem())
        parts = blocks.read(_main_results)
        if not all(all(map(np.array_equal, each["shared"], _shared_parts(binding))) for each in parts):
            raise InputError("a column of keys, or of yes and no, differs between problems. Adjust those one by one.")
        super().__init__(binding, Found({ITERATIONS: np.ones((1, 1))}))
        binding.shape, binding.count = blocks.shape, math.prod(blocks.shape)
        self.columns = {key: blocks.joined([each[key] for each in parts]) for key in parts[0] if isinstance(key, Port)}
        reasons = blocks.joined([each["reasons"] for each in parts])
        self.reasons = {problem: reasons[problem] for problem in np.flatnonzero(reasons != "").tolist()}

    def column(self, port: Port) -> Floats:
        return self.columns[port] if port in self.columns else self._fetched(lambda outcome: outcome.column(port))

    def matrix(self) -> Floats:
        return self._fetched(functools.partial(_matrix_of, self.free))

    def pair(self, first: Cell, second: Cell) -> Floats:
        return self._fetched(lambda outcome: outcome.pair(first, second))

    def _fetched(self, reader: Callable[[Outcome], Any]) -> Floats:
        return self._blocks.joined(self._blocks.read(reader))
